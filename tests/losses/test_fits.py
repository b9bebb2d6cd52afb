"""Under each loss, planted factors are found again."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.optimizers import TrustRegions
from scipy.special import expit

from pymanopt_segre import (
    CPModel,
    Observations,
    SegreProduct,
    complete,
    factor_match_score,
    masked_cpd,
)
from pymanopt_segre.files import read_tensor
from pymanopt_segre.objectives import Loss
from tests.problems import error_of

RANDOM, SHAPE = np.random.default_rng(0), (14, 20, 22)
WAVES = [np.cos(np.linspace(0, [3, 7], n) + k) for k, n in enumerate(SHAPE)]
SIGNED, POSITIVE = CPModel([5, 4], WAVES), CPModel([3, 2], [1.1 + x for x in WAVES])
SEEN = RANDOM.random(SHAPE) < 0.7
SPIKES = RANDOM.uniform(20, 100, SHAPE) * (RANDOM.random(SHAPE) < 0.05)
SPIKED = RANDOM.normal(POSITIVE.to_array(), 0.1) + SPIKES


def cauchy(model, value):
    return anp.log1p((model - value) ** 2)


class Gamma(Loss):
    positive = True

    def __call__(self, model, value):
        return value / model + anp.log(model)


# The loss, the planted terms, the data, and the error to expect on the expected values.
CASES = {
    "huber": ("huber", POSITIVE, SPIKED, 0.005),
    "poisson": ("poisson", POSITIVE, RANDOM.poisson(POSITIVE.to_array()), 0.08),
    "bernoulli": (
        "bernoulli",
        CPModel(*SIGNED, link="logit"),
        RANDOM.random(SHAPE) < expit(SIGNED.to_array()),
        0.11,
    ),
    "cauchy": (cauchy, POSITIVE, SPIKED, 0.005),
    "gamma": (Gamma(), POSITIVE, POSITIVE.to_array() * RANDOM.gamma(100, 0.01, SHAPE), 0.03),
}


@pytest.mark.parametrize("options", [{}, {"rank": "auto"}, {"smooth": [1], "ridge": "auto"}])
@pytest.mark.parametrize("case", CASES)
def test_planted_factors_are_found(case, options):
    loss, planted, values, error = CASES[case]
    model = complete(values, mask=SEEN, loss=loss, **{"rank": 2} | options).model
    assert factor_match_score(model, planted, weights=False) > 0.95
    assert error_of(model, planted.to_array()) < error


@pytest.mark.parametrize("case", ["huber", "poisson", "bernoulli", "cauchy"])
def test_trust_regions_finds_them_too(case):
    loss, planted, values, error = CASES[case]
    manifold = SegreProduct(SHAPE, 2, seed=0, scale=np.linalg.norm(planted.to_point()[0]))
    problem = masked_cpd(manifold, Observations.from_array(values, SEEN), loss=loss)
    start = manifold.random_point()
    if values is SPIKED:  # Far from the data a robust loss is all but flat, and the way is long.
        start = CPModel(
            planted.weights, [x + np.sin(9 * x) / 2 for x in planted.factors]
        ).to_point()
    optimizer = TrustRegions(verbosity=0, max_iterations=150)
    weights, *factors = optimizer.run(problem, initial_point=start).point
    assert error_of(CPModel(weights, factors, link=planted.link), planted.to_array()) < 1.2 * error


@pytest.mark.parametrize("case", ["poisson", "bernoulli", "cauchy"])
def test_a_weight_counts_as_repeats_do(case):
    loss, planted, values, _ = CASES[case]
    cells, times = np.argwhere(SEEN), 1 + np.arange(SEEN.sum()) % 3
    weighted = Observations(cells, values[SEEN], SHAPE, weights=times)
    repeated = Observations(cells.repeat(times, axis=0), values[SEEN].repeat(times), SHAPE)
    first, second = (
        complete(data, 2, loss=loss, ridge=1e-4, init=planted, tolerance=1e-10).model
        for data in (weighted, repeated)
    )
    assert error_of(first, second.to_array()) < 1e-4


@pytest.mark.parametrize("units", [1, 1e-9])
def test_just_the_gross_errors_are_listed(units):
    values = SPIKED * units
    values[0, 0, 0] = 1e30
    outliers = complete(values, 2, loss="huber").outliers
    assert (
        sorted(outliers["indices"].tolist())
        == np.argwhere(values / units > SPIKED - SPIKES + 1).tolist()
    )
    assert outliers[0]["value"] == 1e30
    expected = units * POSITIVE.predict(outliers["indices"])
    np.testing.assert_allclose(outliers["expected"], expected, atol=0.1 * units)


def test_absent_counts_are_fitted_as_listed_zeros_are():
    counts = np.random.default_rng(1).poisson(POSITIVE.to_array() / 10)
    options = {"loss": "poisson", "init": POSITIVE, "tolerance": 1e-10}
    sparse = complete(counts, 2, mask=counts > 0, absent="zero", **options).model
    assert error_of(sparse, complete(counts, 2, **options).model.to_array()) < 1e-3


@pytest.mark.filterwarnings("ignore::pymanopt_segre.FitWarning")
@pytest.mark.parametrize("options", [{"loss": cauchy}, {"loss": "poisson", "absent": "zero"}])
def test_memory_follows_the_entries(options):
    cells = np.random.default_rng(2).integers(3000, size=(20_000, 3))
    data = Observations(cells, 1 + cells[:, 0] % 3, (3000,) * 3)
    complete(data, 2, max_iterations=1, ridge=0, **options)
    tracemalloc.start()
    complete(data, 2, max_iterations=3, ridge=0, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e7


def test_amino_acids_with_gross_errors(real_data):
    clean = read_tensor(real_data / "fluorescence/claus.mat").to_array()
    random, values = np.random.default_rng(0), np.full(clean.shape, np.nan)
    cells = random.choice(clean.size, 12_000, replace=False)
    values.flat[cells] = clean.flat[cells]
    values.flat[cells[:600]] += clean.max() * random.uniform(1, 5, 600)
    assert error_of(complete(values, 3, loss="huber").model, clean) < 0.029
