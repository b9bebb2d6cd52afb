from functools import reduce

import numpy as np
import pytest

from pymanopt_segre import CPModel, core_consistency, factor_match_score
from tests.problems import observe


def random_model(shape, rank, seed=0):
    random = np.random.default_rng(seed)
    return CPModel(random.random(rank) + 1, [random.standard_normal((n, rank)) for n in shape])


@pytest.mark.parametrize("share", [1.0, 0.5])
@pytest.mark.parametrize(("shape", "rank"), [((6, 7, 8), 3), ((4, 5, 3, 4), 2), ((2, 9, 8), 3)])
def test_core_consistency_is_least_squares_on_the_kronecker_product(shape, rank, share):
    model = random_model(shape, rank)
    data = observe(model.to_array(), share, noise=0.5)
    weights, *factors = model.to_point()
    design = reduce(np.kron, [x * weights ** (1 / len(shape)) for x in factors])
    rows = np.ravel_multi_index(data.indices.T, shape)
    core = np.linalg.lstsq(design[rows], data.values, rcond=1e-10)[0].reshape((rank,) * len(shape))
    core[(range(rank),) * len(shape)] -= 1
    assert core_consistency(data, model) == pytest.approx(100 * (1 - np.sum(core**2) / rank))


def test_an_exact_model_is_consistent():
    model = random_model((6, 7, 8), 3)
    assert core_consistency(observe(model.to_array(), 0.3), tuple(model)) == pytest.approx(100)


def test_factor_match_score():
    model = random_model((6, 7, 8), 3)
    weights, (a, b, c) = model
    shuffled = CPModel(weights[::-1] / 2, [-2 * a[:, ::-1], -b[:, ::-1], c[:, ::-1]])
    assert factor_match_score(model, shuffled) == pytest.approx(1)
    assert factor_match_score(model, (2 * weights, [a, b, c])) == pytest.approx(0.5)
    assert factor_match_score(model, (2 * weights, [a, b, c]), weights=False) == pytest.approx(1)
    assert factor_match_score(
        model, (weights[:2], [a[:, :2], b[:, :2], c[:, :2]])
    ) == pytest.approx(2 / 3)
    assert factor_match_score(model, (-weights, [a, b, c])) < 0.1
    with pytest.raises(ValueError, match="different shapes"):
        factor_match_score(model, random_model((6, 7, 9), 3))
