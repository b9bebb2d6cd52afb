"""Labels that are times, against the standard library's own spellings."""

from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from pymanopt_segre.tables import AmbiguousDates, in_time_order, is_time, positions_of, spell_like
from pymanopt_segre.tables._time_grid import time_grid

START = datetime(2023, 11, 16, tzinfo=timezone.utc)
DAYS = [START + timedelta(days) for days in (0, 5, 19, 47, 110, 400)]
MOMENTS = [day + timedelta(minutes=335 * at) for at, day in enumerate(DAYS)]
MONTHS = [START.replace(year, month, 1) for year in (2023, 2024) for month in (1, 4, 10)]
MONDAYS = [START + timedelta(7 * weeks - 3) for weeks in (0, 3, 7, 9, 30, 59)]
SPELLINGS = [
    *((DAYS, form) for form in ("%Y-%m-%d", "%m/%d/%Y", "%d/%m/%y", "%d.%m.%Y", "%Y%m%d")),
    *((DAYS, form) for form in ("%d-%b-%y", "%B %d, %Y", "%d %B %Y", "%d%b%Y")),
    *((MOMENTS, form) for form in ("%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ")),
    *((MOMENTS, form) for form in ("%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S.%f", "%Y%m%dT%H%M")),
    *((MONTHS, form) for form in ("%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%YM%m")),
    (MONDAYS, "%G-W%V"),
]


@pytest.mark.parametrize(("times", "form"), SPELLINGS)
def test_a_spelling_is_read_sorted_and_written(times, form):
    labels = np.array([time.strftime(form) for time in times])
    seconds = [time.timestamp() for time in times]
    assert positions_of(labels).tolist() == seconds
    shuffle = np.array([3, 0, 5, 1, 4, 2])
    places, ordered = in_time_order(labels[shuffle])
    assert (places.tolist(), ordered.tolist()) == (shuffle.tolist(), labels.tolist())
    assert spell_like(seconds[2:4], labels[[0, 1, 4, 5]]).tolist() == labels[2:4].tolist()


def test_zones_keep_the_hour_that_comes_twice():
    first = datetime(2023, 10, 28, 23, tzinfo=timezone.utc)
    times = [(first + timedelta(hours=at)).astimezone(ZoneInfo("Europe/Berlin")) for at in range(5)]
    labels = np.array([str(time) for time in times])
    assert np.diff(positions_of(labels)).tolist() == [3600] * 4
    assert spell_like([times[3].timestamp()], labels[[0, 1, 2, 4]]).tolist() == [labels[3]]


@pytest.mark.parametrize(
    ("labels", "hours"),
    [
        ([str(pd.Timedelta(hours=hours)) for hours in (-1, 2, 50)], [-1, 2, 50]),
        ([str(timedelta(hours=hours)) for hours in (2, 24, 50)], [2, 24, 50]),
        (["30 min", "2 h", "1 day"], [0.5, 2, 24]),
        (["PT30M", "P1DT2H"], [0.5, 26]),
        (["12:30 AM", "9:00 AM", "1:15 PM"], [0.5, 9, 13.25]),
        (["2024Q1", "2024Q2"], [473352, 473352 + 91 * 24]),
    ],
)
def test_durations_and_periods(labels, hours):
    assert (positions_of(np.array(labels)) / 3600).tolist() == hours


@pytest.mark.parametrize(
    "labels", [["a", "b"], ["1.2.10", "1.3.10"], ["007", "012"], ["2024-01-01", "x"], ["P1", "P2"]]
)
def test_other_text_has_no_positions(labels):
    assert positions_of(np.array(labels)) is None and not is_time(np.array(labels))


def test_numbers_are_themselves_unless_they_spell_dates():
    assert positions_of(np.array([3, 10])).tolist() == [3, 10]
    assert positions_of(np.array(["01", "10"])).tolist() == [1, 10]
    assert np.diff(positions_of(np.array([20240131, 20240201]))).tolist() == [86400]


def test_the_answer_on_day_and_month_stays_with_the_labels():
    labels = np.array(["01/01/2024", "02/01/2024", "03/01/2024"])
    with pytest.raises(AmbiguousDates):
        in_time_order(labels)
    for day_first, days in ((True, [1, 1]), (False, [31, 29])):
        assert (np.diff(positions_of(in_time_order(labels, day_first)[1])) / 86400).tolist() == days


def test_a_long_grid_has_the_times_that_its_labels_spell():
    times = np.arange(70_000) * np.timedelta64(10, "m") + np.datetime64("2024-01-01T00:00")
    labels = np.delete(times, [5, 6, 69_000]).astype(str)
    labels.flags.writeable = False
    grid = time_grid([labels])
    assert grid.labels.tolist() == times.astype(str).tolist()
    seconds = times.astype("datetime64[s]").astype(float)
    np.testing.assert_array_equal(positions_of(grid.labels), seconds)
    np.testing.assert_array_equal(grid.seconds, seconds)
