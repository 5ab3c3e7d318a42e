"""The set, the field and the paths of a two-dimensional problem; in the Poincaré disc if it is hyperbolic."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon

from hadvi.compiler.report.notation import symbol_latex
from hadvi.runtime.arrays import Array
from hadvi.study.runs import Task

_FAILURES = (ArithmeticError, ValueError)


class _Chart:
    """The user's own coordinates. Points and vectors are flat here, whatever their `shape` in the solver."""

    def __init__(self, solver: Any, params: Any, shape: tuple[int, ...]) -> None:
        def flat(name: str, *arrays: Array) -> Any:
            result = getattr(solver, name)(*(array.reshape(shape) for array in arrays), params=params)
            return result.ravel() if isinstance(result, np.ndarray) else result

        self.exp, self.log, self.dist, self.inner, self.field, self.project = (
            functools.partial(flat, name) for name in ("exp", "log", "dist", "inner", "field", "project")
        )

    def place(self, x: Array) -> Array:
        return x

    def point(self, place: Array) -> Array:
        return place

    def descent(self, place: Array) -> Array:
        """The place, and the direction of -F there."""
        x = self.point(place)
        field = self.field(x)
        step = self.place(self.exp(x, -1e-4 * field / math.sqrt(self.inner(x, field, field)))) - place
        return np.array([*place, *(step / math.hypot(*step))])

    def nearest(self, place: Array, centre: Array) -> Array:
        """The projection of a place; of the last one toward the centre, if it is outside the chart."""
        inside, outside = centre, place
        for _ in range(12):
            with contextlib.suppress(*_FAILURES):
                self.exp(x := self.point(place), 0 * x)
                inside = place
            if inside is outside:
                break
            outside = outside if inside is place else place
            place = (inside + outside) / 2
        return self.place(self.project(self.point(inside)))


class _Disc(_Chart):
    def __init__(self, solver: Any, params: Any, inside: Array) -> None:
        super().__init__(solver, params, inside.shape)
        inside = inside.ravel()
        natural = np.array([[0.0, 0, 1]] if len(inside) == 3 else [[0.0, 0], [0, 1]])
        self.centre = next(iter(_defined(lambda x: self.exp(x, 0 * x), natural)), inside)
        first, second = np.eye(len(inside))[:2]
        first = first / math.sqrt(self.inner(self.centre, first, first))
        second = second - self.inner(self.centre, first, second) * first
        self.frame = np.array([first, second / math.sqrt(self.inner(self.centre, second, second))])
        # The hypotenuse of a right triangle with unit legs gives the radius: cosh(c/R) = cosh(1/R)^2.
        hypotenuse, radii = (self.dist(*(self.exp(self.centre, v) for v in self.frame)), np.geomspace(1e3, 1e-2, 4000))
        self.radius = float(np.interp(hypotenuse, radii * np.arccosh(np.cosh(1 / radii) ** 2), radii))

    def place(self, x: Array) -> Array:
        v = self.log(self.centre, x)
        w = np.array([self.inner(self.centre, v, axis) for axis in self.frame])
        length = math.hypot(*w)
        return np.asarray(w * math.tanh(length / (2 * self.radius)) / (length or 1.0))

    def point(self, place: Array) -> Array:
        length = math.hypot(*place)
        x: Array = self.exp(self.centre, 2 * self.radius * math.atanh(length) / (length or 1.0) * place @ self.frame)
        return x


def _defined(function: Callable[[Array], Array], arguments: Iterable[Array]) -> Array:
    values = []
    for argument in arguments:
        with contextlib.suppress(*_FAILURES), np.errstate(all="raise", under="ignore"):
            values.append(function(argument))
    return np.array(values)


def draw_plane(axes: Axes, task: Task, paths: Sequence[tuple[Array, Mapping[str, Any]]]) -> None:
    analysis = task.problem._analysis
    with task.problem._solver(task.method, task.params, task.options, task.target) as (solver, params, _):
        in_disc = analysis.geometry.kind == "hyperbolic"
        first = paths[0][0][0]
        view = _Disc(solver, params, first) if in_disc else _Chart(solver, params, first.shape)
    paths = [(path.reshape(len(path), -1), style) for path, style in paths]
    lines = [(places, style) for path, style in paths if len(places := _defined(view.place, path[:2000]))]
    turns = np.linspace(0, 2 * math.pi, 720 if analysis.geometry.closed_form else 90)
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    if in_disc:
        centre, half, rim = np.zeros(2), np.ones(2), 0.998 * circle
        axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
        axes.set(aspect="equal", xlim=(-1.02, 1.02), ylim=(-1.02, 1.02), xticks=[], yticks=[], frame_on=False)
        axes.set_xlabel("Poincaré disc; arrows show $-F$")
    else:
        centre, half = _window([places for places, _ in lines])
        rim = centre + 3 * half * circle
        names = [f"${symbol_latex(part.name)}$" for part in analysis.problem.parts]
        x, y = names if len(names) == 2 else (f"${{{names[0][1:-1]}}}_{i}$" for i in (1, 2))
        low, high = centre - half, centre + half
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=f"{x} (arrows show $-F$)", ylabel=y)
    outline = _defined(lambda place: view.nearest(place, lines[0][0][0]), rim) if analysis.problem.constraints else ()
    if len(outline):
        axes.add_patch(Polygon(outline, facecolor="#e8eef4", edgecolor="#6b7f92", linewidth=0.8))
    ticks = np.linspace(-0.92, 0.92, 14)
    grid = (centre + half * (a, b) for a in ticks for b in ticks if not in_disc or math.hypot(a, b) < 0.94)
    if len(arrows := _defined(view.descent, grid)):
        steps = arrows[:, 2:] * 0.08 / np.hypot(*(arrows[:, 2:] / half).T)[:, None]
        axes.quiver(*arrows[:, :2].T, *steps.T, angles="xy", scale_units="xy", scale=1, color="0.65", pivot="middle")
    for places, style in lines:
        axes.plot(*places.T, linewidth=1.0, **{**style, "markersize": 2.2})
        axes.plot(*places[0], "o", color="white", markeredgecolor="black", markersize=4.5, zorder=3)


def _window(paths: Sequence[Array]) -> tuple[Array, Array]:
    """The centre and the half-widths. A path that runs off is cut."""
    starts = np.array([path[0] for path in paths])
    reach = 20 * (1 + np.abs(starts).max())
    near = np.vstack([starts, *(path[(np.abs(path - starts[0]) < reach).all(axis=1)] for path in paths)])
    low, high = near.min(axis=0), near.max(axis=0)
    return (low + high) / 2, 0.75 * np.maximum(high - low, 0.2 * (high - low).max() or 1.0)
