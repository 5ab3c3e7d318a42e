"""The C target: a header, a source file, and a Python module that builds and calls them."""

import functools
import hashlib
import os
import re
import textwrap
import types
from collections.abc import Mapping
from pathlib import Path

from hadvi.compiler.emit import c_runtime
from hadvi.compiler.emit.c_arrays import padded
from hadvi.compiler.emit.c_expressions import string
from hadvi.compiler.emit.c_functions import print_functions
from hadvi.compiler.emit.c_names import PREFIX_MARK, member_names, with_prefix
from hadvi.compiler.emit.c_unit import Unit, c_type, declared
from hadvi.compiler.emit.layout import Layout, templates
from hadvi.compiler.emit.names import ascii_name
from hadvi.compiler.emit.python_module import assembled, attribute_text, load_module
from hadvi.compiler.emit.tables import File, Tables, c_tables
from hadvi.dsl.sparse import SparseMatrix
from hadvi.runtime.arrays import Array
from hadvi.runtime.native import MOST_NAMED_AXES, STATUSES
from hadvi.runtime.pacing import OUT_OF_TIME
from hadvi.runtime.result import AT_THE_EDGE, FINDINGS, explain


def c_files(layout: Layout, stem: str) -> dict[str, File]:
    """The text of each file by its suffix. `stem` is their common name."""
    names = {"params": layout.problem.settable, "options": [option.name for option in layout.method.options]}
    structs = {struct: member_names(given) for struct, given in names.items()}
    members = {
        f"{struct} {name}": member
        for struct in names
        for name, member in zip(names[struct], structs[struct], strict=True)
    }
    unit = Unit(layout.functions, members, [name.lower() for name in layout.tables])
    by_name = {function.name: function for function in layout.functions}
    prototypes, functions = print_functions(unit)
    facts, prefix = types.SimpleNamespace(**layout.attributes), ascii_name(stem) or "solver"
    values: dict[str, object] = layout.values() | {
        "P": prefix,
        "stem": stem,
        "statuses": STATUSES,
        "structs": structs,
        "counts": [len(layout.problem.parts), len(layout.problem.outputs), len(layout.problem.labels)],
        "most_named_axes": MOST_NAMED_AXES,
    }
    source = (
        templates()
        .get_template("solver.c.j2")
        .render(
            **values | {"P": PREFIX_MARK},
            point=list(map(c_type, by_name["start"].results)),
            rank=len(by_name["shape"].results),
            attributes=[declared(c_type(value), name) for value, name in unit.attributes.items()],
            tables={name.lower(): _declaration(array) for name, array in layout.tables.items()},
            prototypes=prototypes,
            most_sums=unit.most_sums,
            functions=functions,
            explanations=[string(explain(facts, status)) for status in (*STATUSES[:6], *FINDINGS)],
            findings=FINDINGS,
            out_of_time=string(OUT_OF_TIME),
            domain_remedy=string(f"choose a point with {facts.DOMAIN}"),
            review_can_fail=unit.can_fail(by_name["review"]),
            named=[(string(name), shape) for name, shape in layout.problem.named],
            length_count=len(by_name["lengths"].results) if "lengths" in by_name else 0,
            at_the_edge=string(AT_THE_EDGE),
            advice=string(facts.ADVICE),
            has_causes="no_value" in by_name,
            has_answers="answers" in by_name,
            has_bound="bound_at" in by_name,
            has_option_point=any("option_point(" in text for text in functions),
        )
    )
    # The marks stand alone at the margin, where no text of the user's can.
    head, model, tables, rest = re.split(r"^@\w+@\n", source, flags=re.MULTILINE)
    runtime, slots = c_runtime.bundle(model + rest)
    types_first = [text for text in runtime.split("\n\n") if re.search(r"^\} recall;", text, re.MULTILINE)]
    runtime = "\n\n".join(text for text in runtime.split("\n\n") if text not in types_first)
    storage = "".join(f"    slot {row.rstrip(',')};\n" for row in textwrap.wrap(", ".join([*unit.slots, *slots]), 106))
    wrapper = (
        templates()
        .get_template("wrapper.py.j2")
        .render(
            **values,
            attributes={name: attribute_text(value) for name, value in layout.attributes.items()},
            names=names,
            tables=layout.tables,
            sparse_names=[p.symbol.name for p in layout.problem.parameters if isinstance(p.default, SparseMatrix)],
            measured_names=dict.fromkeys(size.measures[0] for size in layout.problem.sizes if size.measures),
        )
    )
    source = "".join((head, *(f"\n{text}\n" for text in types_first), model, storage, tables, runtime, "\n", rest))
    return {
        ".py": assembled(wrapper, layout.tables),
        ".h": File(templates().get_template("solver.h.j2").render(**values)),
        ".c": File(with_prefix(source, prefix), functools.partial(c_tables, layout.tables)),
    }


def _declaration(table: Array) -> tuple[int, str]:
    """The length of its C array, which cannot be empty, and its shape."""
    return max(table.size, 1), padded(list(map(str, table.shape)))


def load_native(files: Mapping[str, File], tables: Tables, stem: str) -> types.ModuleType:
    """The module of a solver that was never written anywhere. It holds its C text, so no file has to last."""
    texts = {stem + suffix: files[suffix].code.encode() for suffix in (".c", ".h")}
    digest = hashlib.sha256(b"".join(texts.values())).hexdigest()[:20]
    module = load_module(files[".py"], tables, Path(os.sep, f"<hadvi {digest}>", f"{stem}.py"))
    module.Model.TEXTS = texts
    return module
