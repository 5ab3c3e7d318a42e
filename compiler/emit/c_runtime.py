"""Copies from `runtime/c/` the definitions that a generated source file needs, and no others."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path

import hadvi.runtime

# Each uses only those before it.
_FILES = (
    *("arrays", "sums", "special", "inputs", "dense", "linear"),
    *("entries", "krylov", "condensed", "bands", "factors", "elimination", "borders", "blocks"),
    *("ordering", "supernodes", "systems", "colouring", "pivoting"),
    *("rows", "central_path", "polyhedra", "sets"),
    *("sparse", "places", "geodesics", "eigen", "matrices", "spd", "spd_pairs", "clouds"),
)
_OPTIONAL = re.compile(r"^(.*) /\* only with (\w+) \*/\n", re.MULTILINE)


@dataclass(frozen=True)
class Definition:
    text: str
    can_fail: bool  # a function that returns a status


def _code(text: str) -> str:
    return re.sub(r'/\*.*?\*/|"(?:\\.|[^"\\])*"', "", text, flags=re.DOTALL)


@functools.cache
def definitions() -> dict[str, Definition]:
    found = {}
    for name in _FILES:
        for text in (Path(hadvi.runtime.__file__).with_name("c") / f"{name}.c").read_text("utf-8").split("\n\n\n")[1:]:
            code = _code(text).strip()
            match = re.match(r"static [^(]*?(\w+)\(|typedef \w+ \(\*(\w+)\)|typedef.*\} (\w+);", code, re.DOTALL)
            assert match
            found[match[match.lastindex or 0]] = Definition(
                text.strip(), bool(re.match(r"static (inline |SHARED |KERNEL |SELDOM )?int ", code))
            )
    return found


def _text_with(name: str, needed: set[str]) -> str:
    """A line that ends in `/* only with NAME */` is left out unless something else needs that definition."""
    return _OPTIONAL.sub(lambda line: f"{line[1]}\n" if line[2] in needed else "", definitions()[name].text)


def bundle(code: str) -> tuple[str, list[str]]:
    """The definitions that the code relies on, and the slots that they use."""
    available, needed, text = definitions(), set[str](), ""
    while new := set(re.findall(r"(?<![.>\w])\w+", _code(text or code))) & available.keys() - needed:
        needed |= new
        text = "\n\n".join(_text_with(name, needed) for name in available if name in needed)
    return text, sorted(set(re.findall(r"m->(\w+_work)\b", text + code)))
