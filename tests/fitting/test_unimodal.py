"""Profiles with one peak, against non-negative least squares over all places of the peak."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from pymanopt_segre import CPModel, Observations, complete, factor_match_score
from pymanopt_segre.fitting._peaks import one_peak
from tests.problems import has_one_peak, observe


def nearest_peak(profile):
    """Profiles that peak at an index are the positive sums of the boxes that cover it."""
    size, fits = len(profile), []
    for top in range(size):
        ends = [(a, b) for a in range(top + 1) for b in range(top, size)]
        boxes = np.array([[a <= i <= b for a, b in ends] for i in range(size)], float)
        heights, misfit = nnls(boxes, profile)
        fits.append((misfit, list(boxes @ heights)))
    return np.array(min(fits)[1])


def peaks(seed):
    random = np.random.default_rng(seed)
    curves = [
        np.exp(-(((np.arange(n)[:, None] - n * np.r_[0.3, 0.5, 0.7]) / 4) ** 2)) for n in (40, 30)
    ]
    return CPModel(None, [random.uniform(0.1, 1, (8, 3)), *curves])


def test_the_projection_is_the_nearest_profile():
    for profile in np.random.default_rng(0).normal(0.5, 1, (30, 9)):
        assert_allclose(one_peak(profile, 9), nearest_peak(profile), atol=1e-12)


def test_a_fitted_profile_is_the_best_for_the_other_factors():
    random = np.random.default_rng(1)
    bump = np.exp(-(((np.arange(14) - 6) / 2) ** 2))
    data = np.outer(random.uniform(1, 2, 5), bump) + 0.1 * random.standard_normal((5, 14))
    (weight,), (x, y) = complete(data, 1, unimodal=[1], tolerance=1e-12).model
    assert not has_one_peak(np.maximum(data.T @ x, 0))
    assert_allclose(weight * y[:, 0], nearest_peak(data.T @ x[:, 0]), atol=1e-6)


def test_noisy_peaks_are_found_better_than_by_non_negativity():
    gains = []
    for seed in range(4):
        data = observe(peaks(seed).to_array(), 0.6, seed, noise=1.0)
        plain, peaked = (
            complete(data, 3, nonnegative=True, unimodal=k).model for k in ([], [1, 2])
        )
        assert all(map(has_one_peak, peaked.factors[1:])) and not has_one_peak(plain.factors[1])
        gains.append(np.diff([factor_match_score(m, peaks(seed)) for m in (plain, peaked)]))
    assert np.min(gains) > 0


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}, {"smooth": {1: 0.01}}], ids=str)
def test_an_unobserved_slice_lies_between_its_neighbours(options):
    data = observe(peaks(0).to_array(), 1, noise=0.1).to_array()
    data[:, 15] = np.nan
    model = complete(data, 3, unimodal=[1], **options).model
    assert has_one_peak(model.factors[1]) and model.settings["unimodal"] == [1]
    assert factor_match_score(model, peaks(0)) > 0.99


def test_with_symmetry():
    amounts, x, _ = peaks(0).factors
    truth = CPModel(None, [x, x, amounts])
    model = complete(
        observe(truth.to_array(), 0.5, noise=0.2), 3, symmetric=(0, 1), unimodal=[1]
    ).model
    assert has_one_peak(model.factors[0]) and factor_match_score(model, truth) > 0.99


def test_refusals():
    with pytest.raises(ValueError, match="sort it first"):
        complete(
            Observations.from_array(np.ones((3, 3)), labels=[None, [1, 3, 2]]), 1, unimodal=[1]
        )


@pytest.mark.parametrize("scale", [2, 50])
def test_counts_have_one_peak_too(scale):
    gains = []
    for seed in range(3):
        random = np.random.default_rng(seed)
        counts = random.poisson(scale * peaks(seed).to_array()).astype(float)
        counts[random.random(counts.shape) < 0.3] = np.nan
        plain, peaked = (complete(counts, 3, loss="poisson", unimodal=k) for k in ([], [1, 2]))
        assert peaked.converged and all(map(has_one_peak, peaked.model.factors[1:]))
        gains.append(np.diff([factor_match_score(f.model, peaks(seed)) for f in (plain, peaked)]))
    assert np.mean(gains) > 0 and np.min(gains) > -1e-4
