"""The term of a sum as a combination of logarithms of points, which a space can add up without forming them."""

import sympy as sp

from hadvi.dsl.terms import Apply, Entry, Expr, Grouped, Where, depends


def is_logarithm(node: Expr) -> bool:
    """Whether it is an entry of one."""
    return isinstance(node, Entry) and isinstance(node.args[0], Apply) and node.args[0].name == "model_log"


def by_logarithms(term: Expr, index: Expr) -> tuple[dict[Expr, Expr], Expr]:
    """The weight of each entry of a logarithm whose points vary with the index, and the rest of the term."""
    if not (depends(term, [index]) and term.has(Apply)):
        return {}, term
    if is_logarithm(term):
        is_fixed_entry = not depends(sp.Tuple(*term.args[1:]), [index])
        return ({term: sp.S.One}, sp.S.Zero) if is_fixed_entry else ({}, term)
    if not (term.is_Add or term.is_Mul or isinstance(term, Where | Grouped)):
        return {}, term
    tests = term.args[:1] if isinstance(term, Where) else ()
    parts = [by_logarithms(arg, index) for arg in term.args[len(tests) :]]
    entries = dict.fromkeys(entry for weights, _ in parts for entry in weights)
    if not entries or (term.is_Mul and sum(bool(weights) for weights, _ in parts) > 1):
        return {}, term

    def weight_of(entry: Expr) -> Expr:
        factors = (rest if term.is_Mul and not weights else weights.get(entry, sp.S.Zero) for weights, rest in parts)
        return term.func(*tests, *factors)

    return {entry: weight_of(entry) for entry in entries}, term.func(*tests, *(rest for _, rest in parts))
