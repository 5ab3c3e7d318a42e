"""Source text, places in it, and the messages that point at them."""

import codecs
import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

MAX_FILE_BYTES = 2_000_000
_EXCERPT_WIDTH = 100

Data: TypeAlias = np.ndarray[Any, Any]  # the numbers of a data file
Json: TypeAlias = Any  # what json.loads gives; nothing about its form is known until it is checked


@dataclass(frozen=True)
class Source:
    """A problem file, or an expression given on the command line."""

    name: str
    text: str
    folder: Path = Path()

    def span(self, start: int = 0, end: int = 0) -> "Span":
        return Span(self, start, end)


@dataclass(frozen=True)
class Span:
    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        """The text on one line, without comments."""
        return " ".join(re.sub(r'("[^"\n]*")|#.*', r"\1", self.source.text[self.start : self.end]).split())

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


@dataclass(frozen=True)
class Diagnostic:
    """What is wrong, where, and how to mend it."""

    message: str
    remedy: str
    span: Span | None = None

    def __str__(self) -> str:
        lines = [f"{self.span}: error: {self.message}", *_excerpt(self.span)] if self.span else []
        lines = lines or [f"error: {self.message}"]
        return "\n".join(printable(line) for line in [*lines, f"  help: {self.remedy}"])


@dataclass(frozen=True)
class Note:
    """A warning about a place in the file."""

    text: str
    span: Span | None = None

    def __str__(self) -> str:
        return f"line {self.span.line}: {self.text}" if self.span else self.text


class InputError(ValueError):
    """Bad input. `str(error)` gives each mistake with its place and remedy."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def error(span: Span | None, message: str, remedy: str) -> InputError:
    return InputError(Diagnostic(message, remedy, span))


def suggest(word: str, known: Iterable[str], otherwise: str) -> str:
    """A remedy that names the nearest known word, if one is near."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f"did you mean '{by_lower[near[0]]}'?" if near else otherwise


def printable(text: str) -> str:
    """Text without control characters, which a terminal or a compiler would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def _excerpt(span: Span) -> list[str]:
    line, offset = span.source.text.split("\n")[span.line - 1], span.column - 1
    first = max(0, offset - _EXCERPT_WIDTH // 2) if len(line) > _EXCERPT_WIDTH else 0
    shown, offset = line[first : first + _EXCERPT_WIDTH], offset - first
    width = max(1, min(span.end - span.start, len(shown) - offset))
    return [f"  {shown}", f"  {' ' * offset}{'^' * width}"]


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or Windows-1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    head = data[:200]
    if head.count(0) > len(head) // 4:
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def from_text(text: str, name: str, folder: Path = Path()) -> Source:
    return Source(name, re.sub("\r\n?|[\x85\u2028\u2029]", "\n", text.removeprefix("\ufeff")), folder)


def read_bytes(path: Path, limit: int, span: Span | None, remedy: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as failure:
        raise error(span, f"cannot read '{path}': {getattr(failure, 'strerror', failure)}", remedy) from None
    if len(data) > limit:
        raise error(span, f"'{path}' is larger than {limit:,} bytes", "keep large arrays in a .npy file and load() it")
    return data


def from_file(path: Path) -> Source:
    data = read_bytes(path, MAX_FILE_BYTES, None, "check the path; 'hadvi examples' lists the bundled problems")
    return from_text(decode(data), str(path), path.parent)
