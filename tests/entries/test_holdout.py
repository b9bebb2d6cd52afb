"""Setting entries aside."""

import numpy as np
import pytest

from pymanopt_segre import Observations
from pymanopt_segre.entries._holdout import hold_out


def test_repeats_stay_together_and_every_index_keeps_an_entry():
    cells = [*np.ndindex(10, 10), *((row, 0) for row in range(10, 30))] * 2
    data = Observations(cells, np.arange(len(cells)), (30, 10))
    kept, aside = hold_out(data, 0.5, seed=0)
    assert 0.3 < aside.mean() <= 0.5
    np.testing.assert_array_equal(kept.values, data.values[~aside])
    np.testing.assert_array_equal(*aside.reshape(2, -1))
    assert set(kept.indices[:, 0]) == set(range(30))


def test_too_few_entries():
    with pytest.raises(ValueError, match="too few"):
        hold_out(Observations([[0, 0], [1, 1]], [1, 2], (2, 2)), 0.5, seed=0)
