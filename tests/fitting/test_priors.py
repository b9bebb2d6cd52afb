"""Prior knowledge, the choice of rank, and the warnings that stand against silent nonsense."""

import warnings

import autograd.numpy as anp
import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import minimize

from pymanopt_segre import FitWarning, Observations, complete
from pymanopt_segre.objectives import Ridge, Smoothness, Term
from tests.problems import bells, error_of, low_rank, observe, outer


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return complete(*arguments, **options)


@pytest.mark.parametrize("seed", range(3))
def test_smoothness_recovers_what_the_entries_alone_cannot(seed):
    tensor = bells()
    data = observe(tensor, 0.03, seed, noise=0.02)
    with pytest.warns(FitWarning, match="add a prior"):
        assert error_of(complete(data, 3).model, tensor) > 0.05
    fit = complete(data, 3, smooth=(1, 2))
    assert error_of(fit.model, tensor) < 0.025
    again = complete(data, 3, smooth=dict(fit.model.settings["smooth"]))
    assert error_of(again.model, fit.model.to_array()) < 2e-3


def test_a_missing_wavelength_is_filled_in_on_an_uneven_axis():
    positions = np.cumsum(np.tile([1.0, 1.0, 5.0], 20)) / 140
    tensor = bells(positions=positions)
    gappy = tensor.copy()
    gappy[:, 31] = np.nan
    errors = []
    for labels in ([None, positions, None], None):
        model = complete(Observations.from_array(gappy, labels=labels), 3, smooth={1: 1e-3}).model
        errors.append(np.abs(model.to_array() - tensor)[:, 31].max() / tensor.max())
    assert errors[0] < 1e-3 < errors[1]


def test_positions_out_of_order_are_refused():
    data = Observations.from_array(np.ones((4, 3)), labels=[[1, 3, 2, 4], None])
    with pytest.raises(ValueError, match="rise or fall"):
        complete(data, 1, smooth=[0])


@pytest.mark.parametrize("modes", [True, [1, 2]])
def test_nonnegative_reaches_the_minimum_that_bounded_quasi_newton_does(modes):
    data = observe(bells((6, 20, 15)), 0.7, noise=0.2)
    fit = complete(data, 3, nonnegative=modes)
    bounded = range(3) if modes is True else modes
    assert all(fit.model.factors[mode].min() >= 0 for mode in bounded)
    assert min(x.min() for x in fit.model.factors[1:]) == 0

    def cost(flat):
        factors = np.split(flat.reshape(-1, 3), [6, 26])
        model = np.einsum("ir,jr,kr->ijk", *factors)
        residual = np.nan_to_num(model - target)
        specs = ["ijk,jr,kr->ir", "ijk,ir,kr->jr", "ijk,ir,jr->kr"]
        slopes = [
            np.einsum(s, residual, *factors[:k], *factors[k + 1 :]) for k, s in enumerate(specs)
        ]
        return np.sum(residual**2) / 2, np.vstack(slopes).ravel()

    target = data.to_array()
    bounds = [
        (0 if k in bounded else None, None) for k, n in enumerate(data.shape) for _ in range(3 * n)
    ]
    starts = np.random.default_rng(0).random((3, len(bounds)))
    least = min(minimize(cost, start, jac=True, bounds=bounds).fun for start in starts)
    assert fit.relative_error <= np.sqrt(2 * least) / np.linalg.norm(data.values) * (1 + 1e-4)


def test_a_ridge_shrinks_a_term_by_the_known_amount():
    tensor = low_rank((5, 6, 7), 1)
    weight = complete(tensor, 1, ridge=0.25, tolerance=1e-12).model.weights[0]
    assert weight == pytest.approx(np.linalg.norm(tensor) / 1.25)


@pytest.mark.parametrize(
    ("shape", "rank", "noise", "options"),
    [
        ((20, 20, 20), 1, 0.1, {}),
        ((20, 25, 30), 4, 0.01, {"cosine": 0.8}),
        ((20, 25, 30), 3, 0.01, {"positive": True}),
        ((30, 30, 30), 7, 0.5, {}),
        ((10, 10, 10, 10), 3, 0.0, {}),
        ((60, 70), 4, 0.05, {}),
    ],
)
def test_auto_finds_the_true_rank(shape, rank, noise, options):
    fit = complete(observe(low_rank(shape, rank, **options), 0.5, noise=noise), "auto")
    assert fit.model.rank == rank
    assert fit.rank_table["rank"].tolist() == list(range(1, len(fit.rank_table) + 1))
    assert fit.rank_table.held_out_error[rank - 1] < 1.3 * noise + 1e-8


def test_diverging_terms_warn():
    a, b = np.random.default_rng(0).standard_normal((2, 6))
    border = outer([a, a, b]) + outer([a, b, a]) + outer([b, a, a])  # No best rank 2 exists.
    with pytest.warns(FitWarning) as caught:
        complete(border, 2, max_iterations=100)
    assert any("diverge and cancel" in str(warning.message) for warning in caught)


def test_empty_and_thin_slices_are_named():
    tensor = low_rank((10, 9, 8), 3)
    tensor[4] = np.nan
    tensor[7].flat[2:] = np.nan
    data = Observations.from_array(tensor, labels=[list("abcdefghij"), None, None])
    with pytest.warns(FitWarning) as caught:
        model = complete(data, 3).model.to_array()
    messages = " ".join(str(warning.message) for warning in caught)
    assert "Slice e of mode 0 has no observation" in messages
    assert "Slice h of mode 0 has fewer observations" in messages
    np.testing.assert_allclose(model[4], np.delete(model, 4, axis=0).mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("value", [0.0, 7.0, -2.0])
@pytest.mark.parametrize("options", [{"rank": 3}, {"rank": "auto"}, {"rank": 2, "smooth": (1,)}])
def test_constant_tensors(value, options):
    model = quietly(np.full((6, 7, 8), value), **options).model
    np.testing.assert_allclose(model.to_array(), value, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2, 2), (3, 1, 4), (6, 5, 4)])
@pytest.mark.parametrize("options", [{}, {"nonnegative": True}])
def test_a_rank_far_too_high_gives_a_finite_model(shape, options):
    tensor = low_rank(shape, 1, positive=True)
    assert error_of(quietly(tensor, 9, **options).model, tensor) < 1e-5


def test_nonnegative_factors_of_negative_data_warn():
    with pytest.warns(FitWarning, match="explains little"):
        model = complete(-bells((4, 6, 5)), 2, nonnegative=True).model
    assert np.abs(model.to_array()).max() < 1e-2


@pytest.mark.parametrize("seed", range(3))
def test_a_large_misfit_of_few_entries_warns_and_that_of_many_does_not(seed):
    tensor = low_rank((20, 20, 20), 3, seed)
    few, many = (quietly(observe(tensor, share, seed, noise=0.25), 3) for share in (0.085, 0.4))
    assert any("entries" in message for message in few.warnings)
    assert not many.warnings


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("share", [0.04, 0.07, 0.12])
def test_a_wrong_model_never_goes_without_a_warning(seed, share):
    tensor = low_rank((20, 20, 20), 3, seed)
    fit = quietly(observe(tensor, share, seed, noise=0.01), 3, seed=seed)
    assert fit.warnings or error_of(fit.model, tensor) < 0.1


@pytest.mark.parametrize(
    ("phi", "options", "bound"),
    [
        (7, {"rank": 3}, 0.0295),
        (10, {"rank": "auto"}, 0.028),
        (1, {"rank": 3, "smooth": (1, 2)}, 0.04),
    ],
)
def test_amino_acids(real_data, phi, options, bound):
    tensor = loadmat(real_data / "fluorescence/claus.mat")["X"].reshape((5, 201, 61), order="F")
    fits = [
        complete(observe(tensor, phi * 795 / tensor.size, seed), **options) for seed in range(3)
    ]
    assert [fit.model.rank for fit in fits] == [3, 3, 3]
    assert np.median([error_of(fit.model, tensor) for fit in fits]) < bound


def test_a_penalty_gives_the_fit_of_the_option_that_stands_for_it():
    data = observe(bells(), 0.05, noise=0.05)
    by_option = complete(data, 3, smooth={1: 2.0}, ridge=1e-3)
    by_penalty = complete(data, 3, penalties=[Smoothness(1, 2.0), Ridge(1e-3)])
    np.testing.assert_allclose(by_penalty.model.to_array(), by_option.model.to_array(), atol=1e-12)
    assert by_penalty.model.settings["penalties"] == ["Smoothness", "Ridge"]


class Shrink(Term):
    """A ridge with a strength per term, so it needs all of them to be there."""

    def __call__(self, weights, *factors):
        return anp.dot(anp.full(3, 0.25), weights**2) / 2

    def check(self, shape):
        if len(shape) != 3:
            raise ValueError("Shrink takes three modes")


@pytest.mark.parametrize("penalty", [Shrink(), lambda *point: Shrink()(*point)])
def test_a_users_penalty_shrinks_orthogonal_terms_by_the_known_amount(penalty):
    factors = [np.linalg.qr(np.random.default_rng(n).normal(size=(n, 3)))[0] for n in (7, 8, 9)]
    tensor = np.einsum("r,ir,jr,kr->ijk", [40, 30, 20], *factors)
    fit = complete(tensor, 3, penalties=penalty, tolerance=1e-12)
    assert fit.model.weights == pytest.approx([32, 24, 16], rel=1e-4)


def test_a_users_penalty_checks_the_shape_before_the_fit():
    with pytest.raises(ValueError, match="takes three modes"):
        complete(np.ones((4, 4)), 3, penalties=[Shrink()])


def test_an_empty_slice_that_a_users_penalty_says_nothing_of_is_named_and_averaged():
    tensor = low_rank((7, 8, 9), 3, positive=True)
    tensor[2] = np.nan
    with pytest.warns(FitWarning, match="Slice 2 .* got the average"):
        filled = complete(tensor, 3, penalties=Shrink()).model.to_array()
    np.testing.assert_allclose(filled[2], np.delete(filled, 2, axis=0).mean(axis=0))
