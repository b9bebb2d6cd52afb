"""The squared error of a tensor with no gap, against dense algebra."""

import numpy as np
import pytest

from pymanopt_segre.entries._api import as_entries


@pytest.mark.parametrize("noise", [1.0, 1e-2, 1e-7])
@pytest.mark.parametrize("rank", [3, 14])
def test_cost_and_slopes_keep_their_digits_however_close_the_fit(rank, noise):
    random = np.random.default_rng(0)
    a, b, c = factors = [random.standard_normal((size, rank)) for size in (7, 11, 9)]
    misses = noise * random.standard_normal((7, 11, 9))
    entries = as_entries(np.einsum("ir,jr,kr->ijk", *factors) - misses)
    cost, slopes = entries.least_squares(factors)
    assert cost == pytest.approx((misses**2).sum() / 2, rel=1e-7, abs=0)
    expected = (
        np.einsum("ijk,jr,kr->ir", misses, b, c),
        np.einsum("ijk,ir,kr->jr", misses, a, c),
        np.einsum("ijk,ir,jr->kr", misses, a, b),
    )
    np.testing.assert_allclose(np.vstack(slopes), np.vstack(expected), atol=1e-5 * noise)
