import numpy as np
import pytest

from support import HALF_PLANE, close, solver

TEXT = f"param a = 1; {HALF_PLANE}; minimize dist([x, y], [a, 2])^2/3; constraint dist([x, y], [0, 1]) <= 2"


@pytest.mark.parametrize("method", ["tseng_decreasing", "tseng_linesearch", "halfspace_contraction", "halpern", "auto"])
def test_each_member_is_solved_as_it_would_be_alone(method):
    module, random = solver(TEXT, method), np.random.default_rng(1)
    starts, values = random.uniform(0.3, 2, (60, 2)), random.uniform(-1, 1, 60)
    batch = module.solve_batch(starts, params={"a": values}, max_iter=150)
    alone = [module.solve(x0, params={"a": a}, max_iter=150) for x0, a in zip(starts, values, strict=True)]
    assert list(batch.status) == [result.status for result in alone]
    assert np.abs(batch.nit - [result.nit for result in alone]).max() <= 1
    assert close(batch.x, [result.x for result in alone], 1e-7)


def test_a_failure_stays_with_its_member():
    module = solver("param a = 1; coordinates x; domain x > -9; field sqrt(x) - a", "tseng")
    starts, values = np.full(40, 2.0), np.ones(40)
    starts[3], starts[4], values[5], values[6] = -1, -10, np.nan, -1
    batch = module.solve_batch(starts, params={"a": values})
    assert list(np.flatnonzero(~batch.success)) == [3, 4, 5, 6]
    assert close(batch.x[7:], np.ones((33, 1)), 1e-7)
    assert "manifold" in batch[4].message


def test_vectors_as_parameters_and_axes_that_disagree():
    module = solver("size n = 20; param b = ones(n); coordinates x[n]; field x - b")
    values = np.arange(60.0).reshape(3, 20)
    assert close(module.solve_batch(params={"b": values}).x, values, 1e-7)
    with pytest.raises(ValueError, match="one length"):
        module.solve_batch(values[:2], params={"b": values})
