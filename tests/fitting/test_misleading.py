"""`complete` says when a small error hides bad fills."""

import numpy as np
import pytest

from pymanopt_segre import FitWarning, complete
from tests.problems import bells, low_rank, observe

UNEQUAL = low_rank((30, 20, 4), 6) * [1000, 800, 1, 1]


def test_slices_that_larger_ones_drown_are_named():
    with pytest.warns(
        FitWarning, match=r"mode_2 differ .* ignores '2', '3'.*standardize=2, or impute"
    ):
        complete(observe(UNEQUAL, 0.9), 4)


def test_standardizing_ends_that_warning():
    assert not complete(observe(UNEQUAL, 0.9), 4, standardize=2, ridge=0.01).warnings


def test_the_faint_edges_of_spectra_are_no_cause():
    assert not complete(observe(bells() ** 3, 0.5, noise=0.05), 4, ridge=1e-3).warnings


def test_fills_far_outside_the_data():
    random = np.random.default_rng(0)
    sizes = np.r_[np.ones(39), 4.0]
    data = np.outer(sizes, sizes) + 0.1 * random.standard_normal((40, 40))
    data[-1, -1] = np.nan
    with pytest.warns(FitWarning, match=r"run from .* to 1[56].*far outside.*impute"):
        complete(data, 1)


def test_a_poor_fit_that_a_large_mean_hides():
    with pytest.warns(FitWarning, match="The fit is poor.*impute"):
        fit = complete(1000 + np.random.default_rng(0).standard_normal((20, 20, 20)), 1)
    assert fit.relative_error < 0.002
