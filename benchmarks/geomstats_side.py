"""Runs in geomstats' own environment. Given only a metric, it times exp and log and prints them as JSON."""

import json
import sys
import timeit

import geomstats.backend as gs
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.numerics.geodesic import ExpODESolver, LogShootingSolver
from geomstats.numerics.ivp import ScipySolveIVP
from geomstats.numerics.optimization import ScipyMinimize

METRICS = {
    "half-plane": lambda x, y: [[1 / y**2, 0 * x], [0 * x, 1 / y**2]],
    "Rosenbrock": lambda x, y: [[1 + 4 * x**2, -2 * x], [-2 * x, 1 + 0 * x]],
    "saddle": lambda x, y: [[1 + y**2, x * y], [x * y, 1 + x**2]],
    "warped": lambda x, y: [[1 + 0 * x, 0 * x], [0 * x, (1 + x**2) ** 2]],
}


def main() -> None:
    name, precise, *points = json.loads(sys.argv[1])
    x, v, y = map(gs.array, points)

    class Given(RiemannianMetric):
        def metric_matrix(self, base_point=None):
            rows = METRICS[name](base_point[..., 0], base_point[..., 1])
            return gs.stack([gs.stack(row, axis=-1) for row in rows], axis=-2)

    space = Euclidean(2, equip=False).equip_with_metric(Given)
    metric = space.metric
    integrator = ScipySolveIVP(method="DOP853", rtol=1e-10, atol=1e-10) if precise else None
    metric.exp_solver = ExpODESolver(space, integrator=integrator)
    optimizer = ScipyMinimize(tol=1e-20, options={"gtol": 1e-10, "maxiter": 30}) if precise else None
    metric.log_solver = LogShootingSolver(space, optimizer=optimizer)
    report = {}
    for label, call in (("exp", lambda: metric.exp(v, x)), ("log", lambda: metric.log(y, x))):
        values = []
        seconds = timeit.repeat(lambda call=call, values=values: values.append(call()), number=1, repeat=2)
        report[label] = [min(seconds), values[0].tolist()]
    print(json.dumps(report))


if __name__ == "__main__":
    main()
