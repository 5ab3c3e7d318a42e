"""A compiler for variational inequalities and equilibrium problems on Hadamard manifolds.

The names in `__all__` are the library. The submodules are internal.
"""

import gc as _gc

_collecting = _gc.isenabled()
_gc.disable()  # importing SymPy makes many objects and no garbage
try:
    from hadvi.compiler import VERSION as __version__
    from hadvi.dsl.source import InputError
    from hadvi.problem import Problem, load, parse
    from hadvi.study.sweeps import compare
finally:
    if _collecting:
        _gc.enable()

__all__ = ["InputError", "Problem", "__version__", "compare", "load", "parse"]
