"""A compiler for variational inequalities and equilibrium problems on Hadamard manifolds.

The names in `__all__` are the library. The submodules are internal.
"""

from hadvi.compiler import VERSION as __version__
from hadvi.dsl.source import InputError
from hadvi.problem import Problem, load, parse
from hadvi.study.sweeps import compare

__all__ = ["InputError", "Problem", "__version__", "compare", "load", "parse"]
