"""A result's values and multipliers by name. They are cut out only when asked for, so a tiny solve pays nothing.

A model's PARTS, OUTPUTS and LABELS list each name with its rank, and the last two also with their line.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array

Naming = tuple[Any, Sequence[int], Any]  # the model's class, its `lengths`, and its `answers` at x or None


def named_shapes(model: Any, lengths: Sequence[int]) -> list[list[tuple[int, ...]]]:
    """Those of the parts, those of the outputs, and those of the labels."""
    rest = iter(lengths)
    groups = model.PARTS, model.OUTPUTS, model.LABELS
    return [[tuple(itertools.islice(rest, entry[1])) for entry in group] for group in groups]


def answer_count(model: Any, lengths: Sequence[int]) -> int:
    """The entries of the outputs and the multipliers."""
    _, outputs, labels = named_shapes(model, lengths)
    return sum(map(math.prod, outputs + labels))


def cut_into(names: Sequence[Any], shapes: Sequence[tuple[int, ...]], entries: Array) -> dict[str, Any]:
    """Views of the last axis. A scalar is a number, unless there is a batch's axis before that."""
    found, start = {}, 0
    for entry, shape in zip(names, shapes, strict=True):
        stop = start + math.prod(shape)
        value = entries[..., start:stop].reshape(entries.shape[:-1] + shape)
        found[entry[0]], start = value if value.ndim else float(value), stop
    return found


class Answers:
    """What a result and a batch give by name. In a batch, each has a leading axis."""

    x: Array
    _naming: Naming | None

    @functools.cached_property
    def values(self) -> dict[str, Any]:
        """Each block, point and output, in its shape."""
        if self._naming is None:
            return {}
        model, lengths, entries = self._naming
        parts, outputs, _ = named_shapes(model, lengths)
        name, rank = model.PARTS[0]
        found = {name: self.x} if rank and len(parts) == 1 else cut_into(model.PARTS, parts, self.x)
        return found | cut_into(model.OUTPUTS, outputs, entries)

    @functools.cached_property
    def multipliers(self) -> dict[str, Any]:
        """Those of each labelled constraint, in its shape."""
        if self._naming is None or not self._naming[0].LABELS:
            return {}
        model, lengths, entries = self._naming
        _, outputs, labels = named_shapes(model, lengths)
        return cut_into(model.LABELS, labels, entries[..., sum(map(math.prod, outputs)) :])


def warnings_about(naming: Naming, x: Array) -> tuple[str, ...]:
    """The model's own, and one for each answer that is NaN. A member of a batch that has no x does not count."""
    model, lengths, entries = naming
    if entries is None or not np.isnan(entries).any():
        return tuple(model.WARNINGS)
    has_x = ~np.isnan(x.reshape(*entries.shape[:-1], -1)[..., :1])
    is_missing = np.atleast_2d(np.isnan(entries) & has_x).any(axis=0)
    _, outputs, labels = named_shapes(model, lengths)
    texts = [f"line {line}: the output '{name}' has no finite value at this point" for name, _, line in model.OUTPUTS]
    texts += [f"line {line}: no multipliers of '{name}' were found at this point" for name, _, line in model.LABELS]
    ends = list(itertools.accumulate(map(math.prod, outputs + labels)))
    found = (text for text, part in zip(texts, np.split(is_missing, ends[:-1]), strict=True) if part.any())
    return (*model.WARNINGS, *found)
