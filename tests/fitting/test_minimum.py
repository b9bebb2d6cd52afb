"""`complete` reaches the minimum, whichever way the data is told, or says that it did not."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.tracer import getval
from scipy.optimize import lsq_linear
from scipy.special import expit, xlogy

from benchmarks import planted
from pymanopt_segre import CPModel, FitWarning, Observations, complete, uncertainty
from pymanopt_segre.entries import as_entries
from pymanopt_segre.fitting import _health
from pymanopt_segre.objectives import Huber, Loss


def tensor(factors):
    return np.einsum("ir,jr,kr->ijk", *factors)


@pytest.mark.parametrize(
    "number", [*range(20, 40), 372, 20_389, 30_070], ids=lambda n: "-".join(planted.describe(n))
)
def test_a_planted_problem_is_solved_after_its_change(number):
    verdict = planted.judge(*planted.changed(number))
    assert verdict.outcome == "right", (verdict.error, verdict.warnings)


@pytest.mark.parametrize("number", [446, 617, 10_085, 20_368, 20_528, 21_040])
def test_a_hard_planted_problem_is_not_wrong_in_silence(number):
    assert planted.judge(*planted.changed(number)).outcome != "wrong in silence"


def test_a_fit_that_has_taken_in_a_gross_error_says_that_it_hangs_on_it():
    case, given = planted.changed(21_885)
    with pytest.warns(FitWarning, match="hangs on a few entries"):
        fit = complete(given, **case.options)
    assert fit.converged and planted.error_of(fit.model.to_array(), case) > 4


@pytest.mark.parametrize("number", [0, 1, 10, 15])
def test_the_answer_does_not_depend_on_how_the_data_is_told(number):
    case, random = planted.plant(number), np.random.default_rng(number)
    data, first = case.data, planted.judge(case).values
    order, cells = random.permutation(len(data)), random.permutation(np.argwhere(~np.isnan(data)))
    told = [
        (data.T, np.transpose),
        (data[order], lambda values: values[np.argsort(order)]),
        (data.astype(np.float32), np.asarray),
        (Observations(cells, data[tuple(cells.T)], data.shape), np.asarray),
    ]
    if case.options["loss"] in ("squared", "huber"):
        told += [(unit * data, lambda values, unit=unit: values / unit) for unit in (1e-12, 1e12)]
    for given, back in told:
        values = back(complete(given, **case.options).model.to_array())
        assert np.std(values - first) < 0.5 * np.std(first - case.truth)


@pytest.mark.parametrize("options", [{}, {"ridge": "auto"}, {"rank": "auto"}])
@pytest.mark.parametrize("level", [1e2, 101_325.0, 1e8])
def test_small_changes_on_a_high_level(level, options):
    for seed in range(1 if options else 5):
        random = np.random.default_rng(seed)
        truth = level + tensor([random.normal(size=(n, 2)) for n in (12, 13, 14)])
        gaps = random.random(truth.shape) < 0.4
        data = np.where(gaps, np.nan, random.normal(truth, 0.1))
        model = complete(data, **{"rank": 3, "seed": seed} | options).model
        assert np.sqrt(np.mean((model.to_array() - truth)[gaps] ** 2)) < 0.06


class Counts(Loss):
    positive = True

    def __call__(self, model, value):
        return model - value * anp.log(model + 1e-50)


@pytest.mark.parametrize(("loss", "seed"), [("poisson", 0), ("poisson", 1), (Counts(), 2)])
def test_counts_with_true_zeros_reach_the_minimum_of_their_sparse_form(loss, seed):
    random = np.random.default_rng(seed)
    factors = [random.random((n, 3)) * (random.random((n, 3)) < 0.5) for n in (12, 10, 8)]
    counts = random.poisson(20 * tensor(factors)).astype(float)
    dense = complete(counts, 3, loss=loss).model.to_array()
    sparse = complete(counts, 3, mask=counts > 0, loss="poisson", absent="zero").model.to_array()
    assert dense.sum() == pytest.approx(counts.sum(), rel=2e-3)
    deviances = [
        np.sum(m - counts + xlogy(counts, counts) - xlogy(counts, m)) for m in (dense, sparse)
    ]
    assert deviances[0] == pytest.approx(deviances[1], rel=1e-3)


def test_a_given_bend_is_kept():
    data = np.random.default_rng(0).normal(np.ones((8, 8, 8)), 0.01)
    assert complete(data, 1, loss=Huber(0.5)).model.settings["bend"] == 0.5


def spoiled(share, seed):
    random = np.random.default_rng(seed)
    truth = tensor([random.random((n, 3)) ** 3 for n in (6, 60, 40)])
    data = random.normal(truth, 0.005)
    data += (random.random(truth.shape) < share) * random.uniform(1, 5, truth.shape) * truth.max()
    return truth, np.where(random.random(truth.shape) < 0.7, np.nan, data)


@pytest.mark.parametrize("seed", range(4))
def test_a_fifth_of_the_cells_may_be_gross_errors(seed):
    truth, data = spoiled(0.2, seed)
    values = complete(data, 3, loss="huber", seed=seed).model.to_array()
    assert np.linalg.norm(values - truth) < 0.05 * np.linalg.norm(truth)


def test_more_gross_errors_give_a_warning():
    with pytest.warns(FitWarning, match="taken for gross errors"):
        complete(spoiled(0.3, 0)[1], 3, loss="huber")


@pytest.mark.parametrize("absent", ["missing", "zero"])
def test_counts_that_are_all_zero_have_no_standard_errors(absent):
    zeros = np.zeros((5, 4, 3))
    with pytest.raises(ValueError, match="every count is zero"):
        uncertainty(zeros, complete(zeros, 1, loss="poisson", absent=absent))


@pytest.mark.parametrize("kind", ["squared", "bounded", "level", "poisson", "bernoulli"])
def test_a_dense_gauss_newton_step_gains_next_to_nothing_on_a_converged_fit(kind):
    random = np.random.default_rng(3)
    least = 0 if kind in ("bounded", "poisson") else -1
    truth = tensor([random.normal(size=(n, 2)).clip(least, 1.2) for n in (20, 18, 16)])
    data, options = {
        "squared": (random.normal(truth, 0.1), {}),
        "bounded": (random.normal(truth, 0.1), {"nonnegative": True}),
        "level": (random.normal(truth + 1e5, 0.1), {"rank": 3}),
        "poisson": (random.poisson(20 * abs(truth) + 1), {"loss": kind, "rank": 3}),
        "bernoulli": (random.random(truth.shape) < expit(2 * truth), {"loss": kind, "ridge": 0}),
    }[kind]
    cells = np.nonzero(seen := random.random(truth.shape) < 0.8)
    fit = complete(1.0 * data, mask=seen, **{"rank": 2} | options)
    assert fit.converged

    factors = [x * fit.model.weights ** (1 / 3) for x in fit.model.factors]
    rows = [x[index] for x, index in zip(factors, cells, strict=True)]
    columns = [
        np.eye(len(factors[k]))[cells[k]][:, :, None] * (rows[k - 1] * rows[k - 2])[:, None]
        for k in range(3)
    ]
    mean = fit.model.to_array()[cells]
    variance = {"poisson": mean, "bernoulli": mean * (1 - mean)}.get(kind, np.ones_like(mean))
    roots = np.sqrt(variance) if kind != "poisson" else variance**-0.5
    jacobian = roots[:, None] * np.hstack([part.reshape(len(mean), -1) for part in columns])
    residuals = (data[cells] - mean) / np.sqrt(variance)
    lowest = -np.vstack(factors).ravel() if kind in ("bounded", "poisson") else -np.inf
    jacobian = np.vstack([jacobian, 1e-6 * np.eye(jacobian.shape[1])])  # It fixes the scaling.
    padded = np.pad(residuals, (0, jacobian.shape[1]))
    left = lsq_linear(jacobian, padded, (lowest, np.inf), method="bvls").cost
    assert residuals @ residuals / 2 - left < 1e-4 * fit.history.cost[-1]


def test_a_descent_that_stalls_is_not_called_converged():
    def staircase(model, value):  # Its slope is a parabola's, and promises what no step gives.
        squares = (model - value) ** 2 / 2
        return squares + np.ceil(getval(squares)) - getval(squares)

    random = np.random.default_rng(0)
    data = random.uniform(0.5, 1, (8, 7, 6))
    start = CPModel([0.4], [np.ones((n, 1)) for n in data.shape])
    with pytest.warns(FitWarning, match="did not converge: the cost stopped falling short"):
        assert not complete(data, 1, loss=staircase, init=start).converged


def test_a_term_between_the_entries_is_found_out():
    random = np.random.default_rng(0)
    factors = [np.column_stack([random.normal(size=n), np.eye(n)[0]]) for n in (6, 7, 8)]
    array, point = tensor(factors), CPModel(None, factors).to_point()
    array[1, 1, 1] = np.nan
    assert _health.unseen_terms(as_entries(array), point) == []
    array[0, 0, 0] = np.nan
    assert _health.unseen_terms(as_entries(array), point) == [1]


def test_the_kinetic_tensor_ends_in_its_best_minimum():
    kinetic = pytest.importorskip("tensorly.datasets").load_kinetic()
    data = Observations.from_array(kinetic.tensor, ~kinetic.missing_values_position)
    # The other minimum has 0.0289, and random terms end there from the seeds 1 and 5.
    assert max(complete(data, 4, seed=seed).relative_error for seed in (1, 5)) < 0.0287
