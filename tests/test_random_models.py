import pytest

import random_models


@pytest.mark.parametrize("seed", range(24))
def test_the_gradient_of_a_random_objective(seed):
    random_models.check(seed)


@pytest.mark.parametrize("seed", [41, 44, 46])
def test_the_same_in_c(seed, quick_builds):
    random_models.check(seed, ["c"])


@pytest.mark.parametrize("seed", range(6))
def test_the_jacobian_of_a_random_objective(seed):
    random_models.check_jacobian(seed)
