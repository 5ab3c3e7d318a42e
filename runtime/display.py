"""A result as text, and typeset for a notebook."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array

NAME_COLUMNS = 13  # at least; they hold the longest of a result's own headings
LONE_ENTRIES = 24  # that are shown in full of a point with nothing beside it: a few lines
NAMED_ENTRIES = 100  # the same for one array among several; a table of ten by ten is still read at a glance
SHOWN_SCALARS = 40  # rows, which about fill a screen
TYPESET_LENGTH = 8  # of an axis that fits a notebook's cell
IN_LIBRARY = 'see result.values and result.multipliers, or result.save("answer.json")'


def is_lone(result: Any) -> bool:
    """Whether the point is all that there is to show."""
    return len(result.values) <= 1 and not result.multipliers


def abridged(values: dict[str, Any]) -> list[tuple[str, Any]]:
    """Of very many scalars, the first and the last, where the outputs are. The rest become one line of text."""
    scalars, ends = [name for name, value in values.items() if not np.ndim(value)], SHOWN_SCALARS // 2
    hidden = scalars[ends:-ends] if len(scalars) > SHOWN_SCALARS + 1 else []
    skipped = set(hidden[1:])
    return [
        ("...", f"{len(hidden)} more") if hidden and name == hidden[0] else (name, value)
        for name, value in values.items()
        if name not in skipped
    ]


def result_rows(result: Any, is_long: Callable[[Array], bool], remedy: str) -> list[tuple[str, Any]]:
    """Each heading with its text, its number or its array."""
    named = [(next(iter(result.values), "x"), result.x)] if is_lone(result) else abridged(result.values)
    if result.multipliers:
        named += [("multipliers", ""), *((f"  {name}", value) for name, value in abridged(result.multipliers))]
    is_cut = any(name.strip() == "..." or (isinstance(value, np.ndarray) and is_long(value)) for name, value in named)
    return [
        ("status", f"{result.status}: {result.message}"),
        *named,
        *([("for the rest", remedy)] if is_cut else []),
        ("residual", f"{result.residual:.3g}"),
        *([] if result.error_bound is None else [("error bound", f"{result.error_bound:.3g}")]),
        ("method", result.method),
        ("iterations", f"{result.nit} ({result.nfev} field evaluations)"),
    ]


def result_text(result: Any, remedy: str = IN_LIBRARY) -> str:
    """`remedy` says how to see what is cut."""
    most = LONE_ENTRIES if is_lone(result) else NAMED_ENTRIES
    rows = result_rows(result, lambda array: array.size > most and max(array.shape) > 6, remedy)  # NumPy keeps 3 and 3
    width = max(NAME_COLUMNS, *(len(name) + 1 for name, _ in rows))

    def text(value: Any) -> str:
        if isinstance(value, np.ndarray):
            return np.array2string(value, precision=10, threshold=most, separator=", ", prefix=" " * width, edgeitems=3)
        return value if isinstance(value, str) else f"{value:.10g}"

    return "\n".join(f"{name:<{width}}{text(value)}".rstrip() for name, value in rows)


def typeset(value: Array | float) -> str:
    """LaTeX for a number, a vector as a row, a matrix, or matrices side by side."""
    if not isinstance(value, np.ndarray) or not value.ndim:
        digits, _, power = f"{value:.8g}".partition("e")
        return r"\mathrm{NaN}" if math.isnan(value) else digits + (rf" \cdot 10^{{{int(power)}}}" if power else "")

    def joined(separator: str, entries: Array, show: Callable[[Any], str], gap: str) -> str:
        if len(entries) <= TYPESET_LENGTH:
            return separator.join(map(show, entries))
        return separator.join([*map(show, entries[:4]), gap, *map(show, entries[-2:])])

    if value.ndim > 2:
        return joined(r",\ ", value, typeset, r"\cdots")
    matrix = joined(r" \\ ", np.atleast_2d(value), lambda row: joined(" & ", row, typeset, r"\cdots"), r"\cdots")
    return rf"\begin{{pmatrix}} {matrix} \end{{pmatrix}}"


def result_markdown(result: Any) -> str:
    def line(name: str, value: Any) -> str:
        heading = name.replace("  ", "&emsp;").replace("_", r"\_")
        return f"| {heading} | {value if isinstance(value, str) else f'${typeset(value)}$'} |"

    first, *rest = result_rows(result, lambda array: max(array.shape) > TYPESET_LENGTH, IN_LIBRARY)
    return "\n".join([line(*first), "|---|---|", *(line(*row) for row in rest)])
