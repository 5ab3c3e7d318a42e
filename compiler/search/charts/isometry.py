"""A map from a few coordinates to a model space that seems to be an isometry."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from hadvi.compiler.search.charts.inverses import root
from hadvi.compiler.search.charts.region import Region
from hadvi.compiler.search.sampling import evaluate_all, evaluate_matrix, mostly_small
from hadvi.compiler.symbolic.algebra import inverse_matrix, shortest
from hadvi.dsl.terms import Expr


@dataclass(frozen=True)
class Isometry:
    model: str
    forward: Sequence[Expr]
    targets: Sequence[Expr]  # the model's coordinates
    backward: Sequence[Expr]
    how: str
    radius: Expr = sp.S.One
    coframe: Expr | None = None  # given where the derivation knows a form without cancellation

    def jacobian(self, coordinates: Sequence[Expr]) -> Expr:
        return sp.Matrix(self.forward).jacobian(coordinates)

    def frames(self, region: Region) -> tuple[Expr, Expr]:
        """The matrices that take a vector into the model's orthonormal frame, and back."""
        if self.coframe is not None:
            return self.coframe, inverse_matrix(self.coframe)
        jacobian, u = self.jacobian(region.coordinates).applyfunc(shortest), sp.Matrix(self.forward)
        if self.model != "hyperboloid":
            coframe = jacobian if self.model == "flat" else (jacobian * self.radius / u[-1]).applyfunc(shortest)
            return coframe, inverse_matrix(coframe)
        time, identity = root(shortest(1 + u.dot(u)), region), sp.eye(len(u))
        boost = u * u.T / (1 + time)
        return self.radius * (identity - boost / time) * jacobian, inverse_matrix(jacobian) * (
            identity + boost
        ) / self.radius

    def pulled_back_metric(self, coordinates: Sequence[Expr]) -> Expr:
        jacobian, u = self.jacobian(coordinates), sp.Matrix(self.forward)
        if self.model == "flat":
            return jacobian.T * jacobian
        if self.model == "half_space":
            return jacobian.T * jacobian * (self.radius / u[-1]) ** 2
        radial = u.T * jacobian
        return (jacobian.T * jacobian - radial.T * radial / (1 + u.dot(u))) * self.radius**2

    def is_plausible(self, metric: Expr, region: Region) -> bool:
        """Whether, at the samples, the model's metric pulls back to the user's and `backward` undoes `forward`."""
        difference = self.pulled_back_metric(region.coordinates) - metric
        if not mostly_small(evaluate_matrix(difference, region.near), evaluate_matrix(metric, region.near), 1e-7):
            return False
        if not np.isfinite(evaluate_all([self.radius, *map(region.at_base, self.forward)], region.samples)).all():
            return False  # the formula fails for some value of a parameter
        mapped, points = (
            region.mapped(self.targets, self.forward).samples,
            evaluate_all(region.coordinates, region.samples),
        )
        return mostly_small(evaluate_all(self.backward, mapped) - points, 1 + abs(points), 1e-7)


def model_symbols(n: int) -> list[Expr]:
    return [sp.Dummy(f"u{i}", real=True) for i in range(1, n + 1)]
