"""The problem typeset as the user wrote it."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hadvi.compiler.report.notation import Line, Typeset, symbol_latex
from hadvi.dsl.source import Source
from hadvi.dsl.sparse import SparseMatrix
from hadvi.dsl.syntax import Node, parse_statements
from hadvi.runtime.arrays import Array

_LONGEST = 2000  # characters of a statement
_LABELS = {"domain": "Domain:", "minimize": "Minimise", "maximize": "Maximise"}
_DOTTED = {".*": r" \odot ", "./": r" \oslash "}
_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "<": r"\lt", ">": r"\gt"}
_WRAPPED = {"sqrt": r"\sqrt{%s}", "abs": r"\left|%s\right|", "norm": r"\left\|%s\right\|"}
_WRAPPED |= {"floor": r"\left\lfloor %s \right\rfloor", "ceil": r"\left\lceil %s \right\rceil"}
_BIG_OPERATORS = {"sum": r"\sum", "prod": r"\prod"}


def problem_lines(source: Source, overrides: Mapping[str, Node | Array | SparseMatrix]) -> Iterator[Line]:
    """`overrides` has the values that replace those of the file."""
    for node in parse_statements(source):
        if node.kind in ("claim", "start", "solution", "method", "stop"):
            continue
        if len(node.span.text) > _LONGEST:
            yield Line(f"{node.span.text[:200]} ...")
        else:
            label, formula = _statement(node.kind, node.children, overrides)
            yield Line(f"{label} {{}}", [Typeset(formula)])


def _statement(
    kind: str, parts: Sequence[Node], overrides: Mapping[str, Node | Array | SparseMatrix]
) -> tuple[str, str]:
    texts = list(map(_bare, parts))
    match kind:
        case "size" | "param":
            given = overrides.get(parts[0].text, parts[1])
            shown = _given(given)
            ends = rf" \in \left[{texts[2]}, {texts[3]}\right]" if kind == "param" and parts[2] else ""
            return "Size" if kind == "size" else "Parameter", f"{texts[0]} = {shown}{ends}"
        case "let" | "function":
            return "Let", f"{texts[0]}{_round(texts[1]) if kind == 'function' else ''} = {texts[-1]}"
        case "coordinates":
            return "Coordinates", ", ".join(texts)
        case "point":
            return "Point", rf"{texts[0]} \in {_word(parts[1].text)}{_round(texts[2])}"
        case "points":
            members = rf"{{{texts[0]}}}_{{1}}, \ldots, {{{texts[0]}}}_{{{texts[1]}}}"
            return "Points", rf"{members} \in {_word(parts[2].text)}{_round(texts[3])}"
        case "metric":
            return "Metric:", f"g_{{{_latex(parts[0].children[0])}}} = {texts[1]}" if parts[1:] else texts[0]
        case "constraint":
            label = rf"{_word(parts[0].children[0].text)}: \quad " if parts[0].kind == "label" else ""
            return "Subject to", label + r", \quad ".join(texts[bool(label) :])
        case "output":
            return "Output", f"{texts[0]} = {texts[1]}"
        case "field":
            return "Field:", f"F{f'_{{{texts[0]}}}' if parts[0] else ''} = {texts[1]}"
        case "bifunction":
            return "Bifunction:", rf"S(\cdot, {texts[0]}) = {texts[1]}"
        case "player" | "maximizing_player":
            loop = rf", \quad {texts[2]}" if parts[2] else ""
            return "Player:", rf"\{'min' if kind == 'player' else 'max'}_{{{texts[0]}}}\; {texts[1]}{loop}"
    return _LABELS[kind], r", \quad ".join(texts)


def _given(value: Node | Array | SparseMatrix) -> str:
    if isinstance(value, SparseMatrix):
        return r"\text{{a sparse }} {} \times {} \text{{ matrix}}".format(*value.shape)
    return _bare(value) if isinstance(value, Node) else np.array2string(value, separator=", ", threshold=8)


def _round(text: str) -> str:
    return rf"\left({text}\right)"


def _word(name: str) -> str:
    return rf"\mathrm{{{name.replace('_', '-')}}}"


def _bare(node: Node) -> str:
    return _bare(node.children[0]) if node.kind == "group" else _latex(node)


def _latex(node: Node) -> str:
    parts = node.children
    match node.kind:
        case "name":
            return r"\infty" if node.text == "∞" else symbol_latex(node.text)
        case "number":
            return re.sub(r"[eE]\+?(.*)", r" \\cdot 10^{\1}", node.text)
        case "string":
            return _word(re.sub(r"[^A-Za-z0-9.]+", "-", node.text[1:-1]))
        case "group":
            return _round(_latex(parts[0]))
        case "product":
            return _product(parts)
        case "power" | "dotted_power":
            scientific = parts[0].kind == "number" and "e" in parts[0].text.lower()
            exponent = _bare(parts[1]) if node.kind == "power" else rf"\circ {_latex(parts[1])}"
            return f"{{{(_round if scientific else str)(_latex(parts[0]))}}}^{{{exponent}}}"
        case "index":
            return f"{{{_latex(parts[0])}}}_{{{', '.join(map(_bare, parts[1:]))}}}"
        case "vector":
            rows = (row.children if row.kind == "vector" else [row] for row in parts)
            entries = r" \\ ".join(" & ".join(map(_bare, row)) for row in rows)
            return _round(rf"\begin{{matrix}}{entries}\end{{matrix}}")
        case "call":
            return _call(parts[0].text, [part for part in parts[1:] if part])
        case "dotted_call":
            return f"{_function(parts[0].text)}.{_round(', '.join(map(_bare, parts[1:])))}"
        case "slice":
            return "{:}".join(map(_bare, parts))
        case "filter":
            return _bare(parts[0])
        case "generator":
            return rf"{_bare(parts[0])} \mid " + "; ".join(map(_bare, parts[1:]))
        case "sign":
            return node.text.removeprefix(".")
        case "conditional":
            then, test, otherwise = map(_bare, parts)
            return rf"\begin{{cases}}{then} & \text{{if }} {test} \\ {otherwise} & \text{{otherwise}}\end{{cases}}"
        case "comprehension":
            body, *ranges = map(_bare, parts[0].children)
            return f"{_round(body)}_{{{'; '.join(ranges)}}}"
        case "range":
            return r"{} = {}, \ldots, {}".format(*map(_bare, parts))
        case "coordinate":
            lengths = r" \times ".join(
                _round(_latex(n)) if n.kind == "sum" and parts[2:] else _bare(n) for n in parts[1:]
            )
            return _latex(parts[0]) + (rf" \in \mathbb{{R}}^{{{lengths}}}" if parts[1] else "")
        case "negation":
            return r"\neg"
    joints = {"conjunction": r" \wedge ", "disjunction": r" \vee ", "names": ", "}
    return joints.get(node.kind, " ").join(map(_latex, parts)) if parts else _SIGNS.get(node.text, node.text)


def _product(parts: Sequence[Node]) -> str:
    text = _latex(parts[0])
    for place in range(1, len(parts), 2):
        sign, factor = parts[place].text, parts[place + 1]
        if sign == "/":
            text = rf"\frac{{{_bare(parts[0]) if place == 1 else text}}}{{{_bare(factor)}}}"
        else:
            right = _round(_latex(factor)) if factor.kind == "signed" else _latex(factor)
            text += (r" \, " if sign == "@" else _DOTTED.get(sign, r" \cdot ")) + right
    return text


def _call(name: str, arguments: Sequence[Node]) -> str:
    if name in _BIG_OPERATORS and [argument.kind for argument in arguments] == ["generator"]:
        body, *clauses = arguments[0].children
        signs = "".join(_big_operator(_BIG_OPERATORS[name], loop, tests) for loop, tests in _filtered_loops(clauses))
        return _round(signs + (_round(_latex(body)) if body.kind == "sum" else _latex(body)))
    listed = ", ".join(map(_bare, arguments))
    return _WRAPPED[name] % listed if name in _WRAPPED else _function(name) + _round(listed)


def _function(name: str) -> str:
    return _word(name) if len(name) > 1 and name.isascii() else symbol_latex(name)


def _filtered_loops(clauses: Sequence[Node]) -> Iterator[tuple[Node, list[Node]]]:
    for place, clause in enumerate(clauses):
        if clause.kind == "range":
            yield clause, list(itertools.takewhile(lambda later: later.kind == "filter", clauses[place + 1 :]))


def _big_operator(sign: str, loop: Node, tests: Sequence[Node]) -> str:
    index, first, last = map(_bare, loop.children)
    below = r",\; ".join([f"{index} = {first}", *map(_bare, tests)])
    return f"{sign}_{{{below}}}^{{{last}}} "
