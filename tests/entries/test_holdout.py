"""Setting entries aside."""

import numpy as np
import pytest

from pymanopt_segre import Observations
from pymanopt_segre.entries._holdout import GapShapes, hold_out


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


def test_whole_days_are_held_out_where_whole_days_are_missing():
    days = np.random.default_rng(0).random((20, 30, 1)) < 0.7
    data = Observations.from_array(np.ones((20, 30, 24)), np.broadcast_to(days, (20, 30, 24)))
    kept, aside = hold_out(data, 0.1, seed=0, like_gaps=True)
    assert 0.07 < aside.mean() < 0.12
    assert set(np.count_nonzero(kept.to_array() == 1, axis=2).ravel()) == {0, 24}


def test_scattered_gaps_give_scattered_cells():
    data = Observations.from_array(
        np.ones((40, 40)), np.random.default_rng(0).random((40, 40)) < 0.6
    )
    np.testing.assert_array_equal(
        hold_out(data, 0.1, 0, like_gaps=True)[1], hold_out(data, 0.1, 0)[1]
    )


def test_a_variable_with_few_gaps_is_held_out_too():
    observed = np.ones((5000, 3), dtype=bool)
    observed[:, 0] = np.random.default_rng(0).random(5000) < 0.5
    observed[100:104, 1] = False
    cells, _ = GapShapes(observed, fixed=1).draw(0.1, np.random.default_rng(0))
    counts = np.bincount(cells % 3, minlength=3)
    assert counts[1] > 150 and counts[2] == 0
