"""From text to syntax trees, one for each statement."""

import functools
import itertools
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import lark

from hadvi.dsl.source import MAX_FILE_BYTES, Diagnostic, InputError, Source, Span, error, suggest

MAX_NESTING = 60
MAX_TOKENS = 100_000
MAX_ERRORS = 10

FORMS = {
    "size": "size n = 500",
    "param": "param a = 2 in [1, 5]",
    "let": "let r = x^2",
    "coordinates": "coordinates x, y",
    "domain": "domain y > 0",
    "metric": "metric 1/y^2",
    "point": "point p in hyperboloid(2)",
    "field": "field x*ln(x)",
    "minimize": "minimize (x - 1)^2",
    "maximize": "maximize ln(x) - x",
    "bifunction": "bifunction y: x*(y - x)",
    "player": "player x minimizes x*y",
    "constraint": "constraint 1 <= x <= 100",
    "output": "output total = sum(x)",
    "claim": "claim strongly monotone 2",
    "start": "start [1, 2]",
    "solution": "solution [1, 2]",
    "method": "method tseng(step = 0.5)",
    "stop": "stop residual <= 1e-8",
}
_PROPERTIES = (
    "monotone, pseudomonotone, strongly monotone M, strongly pseudomonotone M, lipschitz L, hadamard, "
    "convex set, convex objective, solution"
)
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="} | dict.fromkeys("·⋅×∗", "*")
)
_CLOSERS = {"(": ")", "[": "]"}
_HABITS = (
    (r"\\", "write plain text, not LaTeX: a/b, sqrt(x), ln(x); a line goes on while a bracket is open"),
    (r"[{}]", "group with round brackets: x^(n + 1)"),
    (r"%", "a comment starts with '#', and a remainder is mod(a, b)"),
    (r"\.T\b", "write transpose(A)"),
    (r"for\b", "a loop goes after what it repeats, with no comma: [... for i in 1..m for j in 1..n], or sum(...)"),
    (r"in\b", "each loop has its own 'for', and runs over a range; a test compares numbers: if kind[j] == 1"),
    (r";", "write one statement a line, and a matrix as [[a, b], [c, d]]"),
    (r"'", "write transpose(A)"),
    (r"\|", "write abs(x), norm(x), or 'or'"),
    (r"&", "write 'and'"),
)


@dataclass(frozen=True)
class Node:
    """A rule of grammar.lark. A leaf has `text`; an optional part that is absent has the kind "absent"."""

    kind: str
    span: Span
    children: tuple["Node", ...] = ()
    text: str = ""

    def __bool__(self) -> bool:
        return self.kind != "absent"

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def signs(self) -> list[int]:
        """Of the terms of a sum."""
        return [1, *(-1 if sign.text.endswith("-") else 1 for sign in self.children[1::2])]


def parse_statements(source: Source) -> list[Node]:
    if len(source.text) > MAX_FILE_BYTES:
        raise error(source.span(), f"the text is longer than {MAX_FILE_BYTES:,} characters", "load() large arrays")
    _require_within_limits(source)
    statements, mistakes = [], list[Diagnostic]()
    try:
        for span in _statement_spans(source):
            try:
                statements.append(_parse(span, "statement", _form(span)))
            except InputError as mistake:
                mistakes += mistake.diagnostics
            if len(mistakes) >= MAX_ERRORS:
                break
    except InputError as mistake:
        mistakes += mistake.diagnostics
    if mistakes:
        raise InputError(*mistakes)
    return statements


def _require_within_limits(source: Source) -> None:
    """Counting is much faster than parsing."""
    code = re.sub("#.*", lambda comment: " " * len(comment[0]), source.text)
    if excess := next(itertools.islice(re.finditer(r"[\w.]+|\S", code), MAX_TOKENS, None), None):
        message = f"the file has more than {MAX_TOKENS:,} names, numbers and signs"
        raise error(source.span(*excess.span()), message, "keep large arrays in a file, and load() it")
    if chain := re.search(rf"(?:[-+−–]\s*+){{{2 * MAX_NESTING}}}", code):
        raise _too_deep(source.span(*chain.span()))


def parse_expression(source: Source) -> Node:
    list(_statement_spans(source))
    return _parse(source.span(0, len(source.text)), "expr", "2.5, 1/(k + 1) or [1, 2]")


@functools.cache
def _parser() -> lark.Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text("utf-8")
    tables = Path(__file__).parent / "__pycache__" / f"grammar.{sys.implementation.cache_tag}"  # Lark checks them
    cache = str(tables) if os.access(tables.parent, os.W_OK) else False
    return lark.Lark(grammar, parser="lalr", start=["statement", "expr"], propagate_positions=True, cache=cache)


def _statement_spans(source: Source) -> Iterator[Span]:
    """Cut the text at the line ends that no bracket spans."""
    opened: list[Span] = []
    start = end = 0
    for match in re.finditer(r"""#.*|"[^"\n]*"|'[^'\n]*'|[^\s\u200b#"'()\[\]]+|[^\s\u200b]|\n|\Z""", source.text):
        token, here = match[0], source.span(*match.span())
        if token in ("\n", ""):
            if end > start and not opened:
                yield source.span(start, end)
                start = end
        elif not token.startswith("#"):
            start, end = match.start() if end == start else start, match.end()
            _match_bracket(token, here, opened)
    if opened:
        bracket = opened[-1].text
        raise error(opened[-1], f"this '{bracket}' is never closed", f"add the matching '{_CLOSERS[bracket]}'")


def _match_bracket(token: str, here: Span, opened: list[Span]) -> None:
    if token in _CLOSERS:
        opened.append(here)
        if len(opened) > MAX_NESTING:
            raise _too_deep(here)
    elif token in (")", "]"):
        if not opened:
            raise error(here, f"this '{token}' closes nothing", "remove it, or add the opening bracket")
        opener = opened.pop()
        if _CLOSERS[opener.text] != token:
            message = f"this '{opener.text}' is closed by '{token}' on line {here.line}"
            raise error(opener, message, f"close it with '{_CLOSERS[opener.text]}'")


def _too_deep(span: Span) -> InputError:
    return error(span, f"the expression is nested more than {MAX_NESTING} deep", "name its parts with 'let'")


def _form(span: Span) -> str:
    """An example of the statement that the line begins."""
    word = re.split(r"\W", span.source.text[span.start : span.end], maxsplit=1)[0]
    if form := FORMS.get(word.lower().replace("imise", "imize")):
        return form
    here = span.source.span(span.start, span.start + len(word))
    if not word:
        remedy = _habit(span.text) or "a line goes on only while a bracket is open: put the expression in ( )"
        raise error(here, f"a statement cannot begin with '{span.text[:1]}'", remedy)
    otherwise = f"begin the line with one of: {', '.join(FORMS)}"
    if re.match(r"\w+\s*(\(.*\))?\s*=", span.text):
        raise error(here, f"'{word}' is not a statement", f"write 'let {word} ...' or 'param {word} = ...'")
    raise error(here, f"'{word[:40]}' is not a statement", suggest(word, FORMS, otherwise))


def _parse(span: Span, start: str, form: str) -> Node:
    text = span.source.text[span.start : span.end]
    try:
        tree = _parser().parse(text, start=start)
    except lark.UnexpectedInput as failure:
        at_end = isinstance(failure, lark.UnexpectedToken) and failure.token.type == "$END"
        raise _explain(span, len(text) if at_end else failure.pos_in_stream or 0, form) from None
    return _convert(tree, span, 0)


def _convert(tree: lark.Tree[lark.Token] | None, whole: Span, depth: int) -> Node:
    if tree is None:
        return Node("absent", whole)
    span = whole.source.span(whole.start + tree.meta.start_pos, whole.start + tree.meta.end_pos)
    if depth > 2 * MAX_NESTING:
        raise _too_deep(span)
    if isinstance(token := tree.children[0], lark.Token):
        text = (
            token.value if tree.data == "string" else unicodedata.normalize("NFKC", token.value).translate(_SPELLINGS)
        )
        return Node(str(tree.data), span, text=text)
    children = (_convert(child, whole, depth + 1) for child in tree.children if not isinstance(child, lark.Token))
    return Node(str(tree.data), span, tuple(children))


def _habit(text: str) -> str | None:
    return next((remedy for pattern, remedy in _HABITS if re.match(pattern, text)), None)


def _explain(span: Span, offset: int, form: str) -> InputError:
    text = span.source.text[span.start : span.end]
    before, rest = text[:offset], text[offset:]
    found = match[0] if (match := re.match(r"[\w.]{1,40}|\S", rest)) else ""
    here = span.source.span(span.start + offset, span.start + offset + len(found))
    if form.startswith("claim") and re.fullmatch(r"\w+\s*(not\s*)?", before, re.IGNORECASE):
        return error(here, "this is not a property that can be claimed", f"write one of: {_PROPERTIES}")
    if re.search(r"\bfor\s+\w+\s+in\s*(\[[^]]*\]|\w+)\s*$", before) and not re.match(r"\.", rest):
        return error(here, "a loop runs over a range", "write: for a in 1..length(nodes), and use nodes[a]")
    if form.startswith("player") and re.match(r"for\b", rest):
        return error(here, "players take one loop", "let each control a row, q[i, :], or declare the array as a vector")
    if form.startswith("point") and found == "," and "[" in before:
        return error(here, "several points take one index", "declare p[m*n], and write: let P(i, j) = p[(i - 1)*n + j]")
    if not found:
        return error(here, "the line ends too early", f"finish it, as in: {form}")
    if remedy := _habit(rest):
        return error(here, f"unexpected '{found}'", remedy)
    left = re.search(r"([\w.]+|[)\]])\s*$", before[-40:])
    if left and re.match(r"[A-Za-z0-9(α-ω]", found) and left[0] != before and form.split()[0] not in _NO_PRODUCTS:
        remedy = f"write {left[1]}*{found}, or put a comma or another operator between them"
        return error(here, f"an operator is missing between '{left[1]}' and '{found}'", remedy)
    return error(here, f"unexpected '{found}'", f"write it as in: {form}")


_NO_PRODUCTS = ("coordinates", "point", "method")
