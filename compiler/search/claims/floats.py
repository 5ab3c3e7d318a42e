"""The problem in floating point, on the model's coordinates. It only suggests where to look."""

from collections.abc import Callable, Mapping

import numpy as np

from hadvi.compiler.emit.python_module import load_model
from hadvi.compiler.ir.passes import finish
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.packed import Explorer, exploring_functions, packed_function
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.terms import Expr
from hadvi.runtime.arrays import Array


def float_model(setting: Setting) -> Callable[[Mapping[str, Array]], Explorer]:
    model = Model(setting.translator, setting.feasible)
    program, space, problem = model.context.program, model.context.space, setting.problem
    functions = [*exploring_functions(model), packed_function(model, "carry", space.transport, 3)]
    if problem.goal:
        functions.append(packed_function(model, "vector", model.field, 1))
    return load_model(finish(program, functions), program.tables, {"DOMAIN": ""})  # type: ignore[no-any-return]


def parameter_arrays(setting: Setting, pinned: Mapping[str, Expr]) -> dict[str, Array]:
    """The values of the ranged parameters, from the values of their entries."""
    values = {}
    for parameter in setting.ranged:
        name, shape = parameter.symbol.name, [setting.problem.current(n) for n in parameter.shape]
        entries = [f"{name}[{', '.join(str(i + 1) for i in place)}]" if place else name for place in np.ndindex(*shape)]
        values[name] = np.array([float(pinned[entry]) for entry in entries]).reshape(shape)
    return values
