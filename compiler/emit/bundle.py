"""Copies from `runtime/` the definitions that a generated module needs, and no others."""

import ast
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import hadvi.runtime


@dataclass(frozen=True)
class _Definition:
    text: str
    tree: ast.AST | None = field(default=None, compare=False)  # an import has none

    @property
    def is_import(self) -> bool:
        return self.tree is None

    @functools.cached_property
    def uses(self) -> frozenset[str]:
        return frozenset() if self.tree is None else _names(self.tree)


def _names(tree: ast.AST) -> frozenset[str]:
    """Those that the code reads and does not itself assign."""
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    own = {node.id for node in names if isinstance(node.ctx, ast.Store)} if isinstance(tree, ast.FunctionDef) else set()
    return frozenset(node.id for node in names) - own


def _module_definitions(path: Path, seen: set[Path]) -> Iterator[tuple[str, _Definition]]:
    """A module's definitions, after those of the modules that it imports."""
    if path in seen:
        return
    seen.add(path)
    text = path.read_text("utf-8")
    lines = text.split("\n")
    for node in ast.parse(text).body:
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("hadvi."):
            yield from _module_definitions(path.with_name(f"{str(node.module).split('.')[-1]}.py"), seen)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"from {node.module} " if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                yield alias.asname or alias.name, _Definition(f"{prefix}import {ast.unparse(alias)}")
        elif isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Assign):
            name = ast.unparse(node.targets[0]) if isinstance(node, ast.Assign) else node.name
            first = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])
            yield name, _Definition("\n".join(lines[first - 1 : node.end_lineno]), node)


@functools.cache
def definitions() -> dict[str, _Definition]:
    imports = {"itertools": "import itertools", "MappingProxyType": "from types import MappingProxyType"}
    found = {name: _Definition(text) for name, text in imports.items()}
    seen: set[Path] = set()
    for path in sorted(Path(hadvi.runtime.__file__).parent.glob("*.py")):
        for name, definition in _module_definitions(path, seen):
            if found.setdefault(name, definition) != definition:
                raise AssertionError(f"the runtime defines '{name}' twice")
    return found


@functools.cache
def model_members() -> frozenset[str]:
    """What the runtime looks for on a model, or keeps on one for a batch."""
    available = definitions()
    read = re.findall(r"\bmodel(?:_class)?\.(\w+)", "\n".join(definition.text for definition in available.values()))
    return frozenset([*read, *re.findall(r"(?:self\.|def )(\w+)", available["Lanes"].text)])


def bundle(code: str) -> tuple[list[str], list[str]]:
    """The import lines and the definitions that generated code relies on."""
    available, needed = definitions(), set[str]()
    pending = list(_names(ast.parse(code)))
    while pending:
        name = pending.pop()
        if name in available and name not in needed:
            needed.add(name)
            pending += available[name].uses
    chosen = [definition for name, definition in available.items() if name in needed]
    return _merged(sorted(d.text for d in chosen if d.is_import)), [d.text for d in chosen if not d.is_import]


def _merged(imports: list[str]) -> list[str]:
    """Import lines in the order that isort gives them."""
    groups: dict[str, list[str]] = {}
    for line in imports:
        if match := re.fullmatch(r"from (\S+) import (\w+)", line):
            groups.setdefault(match[1], []).append(match[2])
    plain = [line for line in imports if line.startswith("import ") and "numpy" not in line]
    named = [f"from {module} import {', '.join(names)}" for module, names in groups.items()]
    return [*plain, *named, "", "import numpy as np"]
