"""Legal, distinct names for values, as near to the user's as the target allows."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from hadvi.compiler.ir.nodes import Value


class Namer:
    def __init__(self, reserved: Iterable[str], spelling: Callable[[str], str] | None = None) -> None:
        self._taken, self._spelling = set(reserved), spelling or ascii_name
        self._names: dict[Value, str] = {}

    def __contains__(self, value: Value) -> bool:
        return value in self._names

    def alias(self, value: Value, name: str) -> None:
        self._names[value] = name

    def __call__(self, value: Value) -> str:
        if value not in self._names:
            stem = self._spelling(value.name)
            name, count = stem or "t1", 1
            while name in self._taken:
                count += 1
                name = f"{stem}_{count}" if stem else f"t{count}"
            self._taken.add(name)
            self._names[value] = name
        return self._names[value]


def ascii_name(name: str) -> str:
    """Greek letters are spelt out; leading underscores belong to Python and C."""

    def spelt(match: re.Match[str]) -> str:
        return re.sub(r"\W", "", unicodedata.name(match[0], "u").split(" WITH ")[0].split()[-1].lower())

    text = re.sub(r"[^A-Za-z0-9_]", spelt, name).lstrip("_")[:40]
    return f"v{text}" if text[:1].isdigit() else text
