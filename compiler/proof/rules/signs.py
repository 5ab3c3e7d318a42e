"""The sign of a value at an exact point."""

import sympy as sp

from hadvi.compiler.proof.expansion import is_numeric, sign_of
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.rules.regularity import DEFINED, require_regular
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.terms import Expr


def require_sign(oracle: Oracle, setting: Setting, value: Expr, strict: bool = False) -> None:
    """For a value at an exact point; it may still hold ranged parameters."""
    if value is sp.oo:
        return
    if not is_numeric(value):
        require_regular(oracle, [value], setting.cell, (), DEFINED)
        oracle.positive(value, setting.cell, strict)
    elif value is -sp.oo or sign_of(value) not in ((1,) if strict else (1, 0)):
        raise Stuck("an inequality does not hold at the point")
