"""Points and tangent vectors while they are compiled."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator

from hadvi.compiler.ir.nodes import ACTIVE, Staged, Tree, rank_of


class Vector:
    """A sequence of parts, each a scalar or a whole array. With scalars only, it becomes plain floats."""

    def __init__(self, parts: Iterable[Staged]) -> None:
        self.parts = tuple(parts)

    @property
    def unrolled(self) -> bool:
        return not any(map(rank_of, self.parts))

    def __len__(self) -> int:
        return len(self.parts)

    def __iter__(self) -> Iterator[Staged]:
        return iter(self.parts)

    def __getitem__(self, key: int | slice) -> Staged:
        return Vector(self.parts[key]) if isinstance(key, slice) else self.parts[key]

    def with_parts(self, parts: Iterable[Staged]) -> "Vector":
        """The result of an operation on it."""
        return Vector(parts)

    def appended(self, last: Staged) -> "Vector":
        return Vector([*self.parts, last])

    def _zip(self, function: Callable[[Staged, Staged], Staged], other: Staged) -> "Vector":
        others = other.parts if isinstance(other, Vector) else (other,) * len(self)
        return self.with_parts(function(a, b) for a, b in zip(self.parts, others, strict=True))

    def __add__(self, other: "Vector") -> "Vector":
        return self._zip(operator.add, other)

    def __sub__(self, other: "Vector") -> "Vector":
        return self._zip(operator.sub, other)

    def __mul__(self, other: "float | Vector") -> "Vector":
        return self._zip(operator.mul, other)

    def __rmul__(self, other: float) -> "Vector":
        return self._zip(lambda part, factor: factor * part, other)

    def __truediv__(self, other: "float | Vector") -> "Vector":
        return self._zip(operator.truediv, other)

    def __neg__(self) -> "Vector":
        return self.with_parts(-part for part in self.parts)

    def __matmul__(self, other: "Vector") -> Staged:
        return functools.reduce(operator.add, self._zip(ACTIVE.get().inner, other), 0.0)


def join(vectors: Iterable[Vector]) -> Vector:
    return Vector(part for vector in vectors for part in vector)


def leaves(tree: Tree) -> list[Staged]:
    """The operands in nested tuples and vectors."""
    return [leaf for item in tree for leaf in leaves(item)] if isinstance(tree, tuple | Vector) else [tree]


def map_leaves(function: Callable[..., Tree], *trees: Tree, name: str = "") -> Tree:
    """Call `function(name, *leaves)` on the matching leaves of trees of one shape."""
    first = trees[0]
    if not isinstance(first, tuple | Vector):
        return function(name, *trees)
    rebuilt = first.with_parts if isinstance(first, Vector) else getattr(first, "_make", tuple)
    parts = zip(_part_names(first, name), zip(*trees, strict=True), strict=True)
    return rebuilt(map_leaves(function, *items, name=own) for own, items in parts)


def _part_names(tree: tuple[Tree, ...] | Vector, name: str) -> list[str]:
    """A named tuple's parts go by their fields, and others by their places."""
    if fields := getattr(tree, "_fields", ()):
        return [f"{name}_{field}" if name else field for field in fields]
    separator = "_" if name[-1:].isdigit() else ""
    return [f"{name}{separator}{place}" if name and len(tree) > 1 else name for place in range(1, len(tree) + 1)]
