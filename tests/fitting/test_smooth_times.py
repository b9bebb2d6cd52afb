"""Smoothing follows the true order and spacing of times, and says when it cannot."""

import numpy as np
import pandas as pd
import pytest

from pymanopt_segre import FitWarning, Observations, complete

DAYS = np.array([0, 1, 2, 30, 31, 45, 46, 90, 91, 92, 120])
DATES = pd.Timestamp("2023-11-15") + pd.to_timedelta(DAYS, "D")
MONTHS = pd.period_range("2015-11", periods=121, freq="M")[DAYS]


def filled(labels):
    """A straight line costs no smoothness, so an empty slice lies on it if the spacing is true."""
    line = np.outer([1.0, 2.0, 3.0], 10 + DAYS)
    line[:, 4] = np.nan
    entries = Observations.from_array(line)
    data = Observations(entries.indices, entries.values, line.shape, labels=[None, list(labels)])
    return complete(data, 1, smooth={1: 1.0}, starts=1).model.predict([[0, 4]])[0]


@pytest.mark.filterwarnings("error::pymanopt_segre.FitWarning")
@pytest.mark.parametrize(
    "labels",
    [
        DATES.strftime("%Y-%m-%d"),
        DATES.strftime("%m/%d/%Y"),
        DATES.strftime("%d %b %y"),
        DATES.strftime("%Y%m%d").astype(int),
        MONTHS.strftime("%Y%m").astype(int),
        [f"{day} min" for day in DAYS],
    ],
)
def test_times_give_the_spacing(labels):
    assert filled(labels) == pytest.approx(41, abs=0.05)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("abcdefghijk", "does not tell its order.*'a', 'b', 'c'"),
        (sorted(DATES.strftime("%m/%d/%Y")), "times out of order"),
    ],
)
def test_an_order_that_is_only_the_datas_is_named(labels, message):
    with pytest.warns(FitWarning, match=message):
        assert filled(labels) > 43
