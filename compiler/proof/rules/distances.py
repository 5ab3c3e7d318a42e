"""A Lipschitz constant for a sum of squared distances on a ball, by comparison with constant curvature."""

import sympy as sp

from hadvi.compiler.proof.expansion import approximate
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.rules.convexity import Convexity
from hadvi.compiler.proof.rules.signs import require_sign
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl import tensor
from hadvi.dsl.terms import Apply, Expr, depends


def _centre(setting: Setting, node: Expr) -> Expr:
    """The fixed point of a squared distance from the point."""
    (block,), unknowns = setting.geometry.blocks, setting.problem.unknowns
    ends = node.args[2:] if isinstance(node, Apply) and node.name == "block_squared_dist" else ()
    fixed = [end for end in ends if not depends(end, unknowns)]
    if len(fixed) != 1 or not any(tensor.unpack(end).body == block.coordinates.body for end in ends):
        raise Stuck("")
    return fixed[0]


def lipschitz_on_a_ball(oracle: Oracle, setting: Setting, potential: Expr, constant: Expr) -> None:
    """Where the curvature is at least -1/R^2, the Hessian of d^2/2 lies between 1 and (d/R) coth(d/R)."""
    (block, *others), unknowns = setting.geometry.blocks, setting.problem.unknowns
    balls = [
        piece.excess.at(1).as_independent(*unknowns, as_Add=True)
        for piece in setting.feasible.pieces
        if piece.excess.shape == (1,)
    ]
    balls = [(offset, node) for offset, node in balls if isinstance(node, Apply)]
    if others or block.chart.model in ("flat", "numerical") or not balls:
        raise Stuck("")
    (offset, ball), scale = (
        balls[0],
        sp.sqrt(2) if block.chart.model == "spd" else setting.constants(block.chart.radius),
    )
    centre, bound = _centre(setting, ball), sp.S.Zero
    Convexity(oracle, setting).convex(ball)
    for term in sp.Add.make_args(sp.expand_mul(tensor.unroll(potential, 200))):
        weight, node = term.as_independent(*unknowns, as_Add=False)
        if node != 1:
            Convexity(oracle, setting).convex(term)
            apart = setting.constants(Apply("block_squared_dist", block.number, centre, _centre(setting, node)))
            reach = (sp.sqrt(setting.constants(-offset)) + sp.sqrt(apart)) / scale
            bound += 2 * setting.constants(weight) * reach / sp.tanh(reach)
    require_sign(oracle, setting, constant - bound)
    oracle.say(
        "By the triangle inequality in the ball and Hessian comparison, the Hessian is at most {}.", approximate(bound)
    )
