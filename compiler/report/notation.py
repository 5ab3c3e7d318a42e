"""Terms as ordinary SymPy, and SymPy as text or LaTeX."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp
from sympy.printing.str import StrPrinter

from hadvi.dsl.source import printable
from hadvi.dsl.tensor import is_small
from hadvi.dsl.terms import (
    Apply,
    ColumnOf,
    Delta,
    Entry,
    Expr,
    Extremum,
    Flat,
    Index,
    Lookup,
    Packed,
    Quotient,
    RowOf,
    Select,
    Total,
    Where,
    instantiate,
    symbols_in,
)

_LATEX_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "²": r"\textsuperscript{2}",
    **{
        mark: f"${name}$"
        for mark, name in zip("≤≥−·×∞", (r"\le", r"\ge", "-", r"\cdot", r"\times", r"\infty"), strict=True)
    },
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
_GREEK += " upsilon phi chi psi omega"
_GREEK_NAMES = {chr(ord("α") + place): name for place, name in enumerate(_GREEK.split())}
_GREEK_NAMES |= {mark.upper(): _GREEK_NAMES[mark].title() for mark in "γδθλξπσυφψω"}


def plain(expr: Expr) -> Expr:
    """Without the compiler's own kinds of node. An entry with fixed indices becomes a symbol, as in `x_1`."""
    if isinstance(expr, sp.MatrixBase):
        return expr.applyfunc(plain)
    return _plain(expr.xreplace(_told_apart(expr)))


def _told_apart(expr: Expr) -> dict[Expr, Expr]:
    """Other letters for open indices that have the same name."""
    symbols = symbols_in(expr)
    indices = sorted((s for s in symbols if s.is_Dummy and s.name == "i"), key=lambda index: index.dummy_index)
    letters = (letter for letter in "jklpqrs" if all(symbol.name != letter for symbol in symbols))
    return {index: sp.Dummy(letter, **index.assumptions0) for index, letter in zip(indices[1:], letters, strict=False)}


def _plain(expr: Expr) -> Expr:
    if expr.is_Symbol and expr.is_positive and expr.is_integer and (hidden := re.fullmatch(r"(.+)#(\d)", expr.name)):
        return sp.Function("length", integer=True, positive=True)(sp.Symbol(hidden[1]), int(hidden[2]) + 1)
    if isinstance(expr, sp.Dummy | Index) or (expr.is_Symbol and "#" in expr.name):
        return sp.Symbol(
            expr.name.replace("#", "").lstrip("_"), **({"integer": True} if expr.is_integer else {"real": True})
        )
    if not expr.args:
        return expr
    if isinstance(expr, Entry) and len(expr.args) > 1 and isinstance(place := expr.args[1], Flat):
        return _plain(Entry(expr.args[0], *place.args[:2], *expr.args[2:]))
    if isinstance(expr, Lookup):
        return sp.Function("number")(_plain(expr.args[1]))
    if isinstance(expr, Flat | RowOf | ColumnOf):
        return _plain(expr.arithmetic)
    if isinstance(expr, Packed) and len(expr.args[2]) == 1 and expr.args[0].has(Select) and is_small(expr.args[2][0]):
        body, (index,) = expr.opened()
        entries = [_plain(instantiate(body, {index: place})) for place in range(1, expr.args[2][0] + 1)]
        return entries[0] if len(entries) == 1 else sp.Tuple(*entries)
    args = [_plain(arg) for arg in expr.args]
    match expr:
        case Entry() if args[0].is_Symbol and all(index.is_Integer for index in args[1:]):
            return sp.Symbol("_".join([args[0].name, *map(str, args[1:])]), real=True)
        case Entry():
            return (
                sp.Indexed(sp.IndexedBase(args[0].name, real=True), *args[1:])
                if args[0].is_Symbol
                else sp.Function("entry")(*args)
            )
        case Total():
            return sp.Sum(args[0], tuple(args[1:]))
        case Where():
            return sp.Piecewise((args[1], args[0]), (args[2], True), evaluate=False)
        case Select():
            return sp.Piecewise(*((value, sp.Eq(args[0], place)) for place, value in enumerate(args[1:], 1)))
        case Quotient():
            return sp.floor(args[0] / args[1], evaluate=False)
        case Delta():
            return sp.KroneckerDelta(*args)
        case Extremum():
            return (sp.Max if expr.sign > 0 else sp.Min)(*args, evaluate=False)
        case Apply() if expr.name == "block_squared_dist":
            return sp.Function("dist", real=True)(*args[2:]) ** 2
        case Apply():
            return sp.Function(expr.name)(*args[1:])
        case Packed():
            whole = isinstance(args[0], sp.Indexed) and args[0].indices == tuple(args[1])
            return args[0].base.label if whole else args[0]
    return expr.func(*args)


class _Text(StrPrinter):
    """The spelling of the problem language."""

    def _print_log(self, expr: Expr) -> str:
        return f"ln({self._print(expr.args[0])})"

    def _print_Abs(self, expr: Expr) -> str:
        return f"abs({self._print(expr.args[0])})"

    def _print_Exp1(self, expr: Expr) -> str:
        return "e"

    def _print_Infinity(self, expr: Expr) -> str:
        return "inf"

    def _print_NegativeInfinity(self, expr: Expr) -> str:
        return "-inf"

    def _print_Sum(self, expr: Expr) -> str:
        ranges = (f" for {self._print(i)} in {self._print(a)}..{self._print(b)}" for i, a, b in expr.limits)
        return f"sum({self._print(expr.function)}{''.join(ranges)})"

    def _print_Piecewise(self, expr: Expr) -> str:
        cases = (f"{self._print(value)} if {self._print(test)} else " for value, test in expr.args[:-1])
        return f"({''.join(cases)}{self._print(expr.args[-1][0])})"

    def _print_Relational(self, expr: Expr) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _print_MatrixBase(self, matrix: Expr) -> str:
        return str(self._print(list(matrix) if matrix.cols == 1 else matrix.tolist()))


def as_text(expr: Expr) -> str:
    return str(_Text().doprint(expr)).replace("**", "^")


def as_latex(expr: Expr) -> str:
    if isinstance(expr, sp.MatrixBase) and expr.shape == (1, 1):
        expr = expr[0]
    names = {symbol: symbol_latex(symbol.name) for symbol in expr.atoms(sp.Symbol)}
    return str(sp.latex(expr, symbol_names=names, ln_notation=True, mat_delim="(", inv_trig_style="full"))


def symbol_latex(name: str) -> str:
    def part(text: str) -> str:
        letters = _GREEK_NAMES.get(text, text)
        if letters in _GREEK_NAMES.values() and len(letters) > 1:
            return f"\\{letters}"
        return letters if len(letters) == 1 or letters.isdigit() else rf"\mathit{{{letters}}}"

    head, *rest = re.findall(r"\d+|[^\W\d_]+", name) or ["?"]
    text = part(head) + (f"_{{{','.join(map(part, rest))}}}" if rest else "")
    return f"{{{text}'}}" if name.endswith("'") else text


def escape_latex(text: str) -> str:
    """Users' text as text."""
    return "".join(
        _LATEX_ESCAPES.get(c) or (f"${symbol_latex(c)}$" if c in _GREEK_NAMES else c) for c in printable(text)
    )


class Typeset(str):
    """A formula that is LaTeX already."""


def _typeset(value: Expr) -> str:
    return value if isinstance(value, Typeset) else as_latex(plain(sp.S(value)))


@dataclass(frozen=True)
class Line:
    """A sentence, or the left side of a formula, with a `{}` for each expression in it."""

    text: str
    values: Sequence[Expr] = ()

    def _filled(self, words: Sequence[str], values: Sequence[str]) -> str:
        return "".join(word + value for word, value in zip(words, [*values, ""], strict=True))

    def _words(self) -> list[str]:
        return self.text.split("{}", len(self.values))

    def __str__(self) -> str:
        return self._filled(self._words(), [as_text(plain(sp.S(value))) for value in self.values])

    def latex(self) -> str:
        formulas = [rf"$\displaystyle {_typeset(value)}$" for value in self.values]
        return self._filled([escape_latex(word) for word in self._words()], formulas)

    def html(self, mathml: Callable[[str], str]) -> str:
        formulas = [mathml(_typeset(value)) for value in self.values]
        return self._filled([html.escape(printable(word)) for word in self._words()], formulas)

    def markdown(self) -> str:
        words = [
            re.sub(r"([\\`*_\[\]$])", r"\\\1", word).replace("&", "&amp;").replace("<", "&lt;")
            for word in self._words()
        ]
        return self._filled(words, [rf"$\displaystyle {_typeset(value)}$" for value in self.values])
