"""The regular grid that times lie on, and times that a table spreads over several columns."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..tensors import Observations
from ._times import DAY, is_time, positions_of, spell_like, with_inserted, zone_offsets

# A logger's clock drifts, and summer time moves a day by a 24th.
_JITTER = 0.06
# Where more of the grid is absent than this, the times were never meant to be regular.
_MOST_ABSENT = 0.5
_FEWEST_TIMES = 4
# An hour of the day or a day of the week that is absent from this many cycles is closed, no gap.
_CYCLES_TO_BE_CLOSED = 3
# What stands before each part of a time, from the year to the second.
_JOINTS = ("", "-", "-", " ", ":", ":")


class TimeGrid(NamedTuple):
    """The times of one mode in order, the absent ones included.

    Attributes:
        mode: The mode.
        places: Where each of the data's own indices lies on the grid.
        seconds, labels: Those of the whole grid.
        by_clock: Whether the steps are even on the local clock, as those of days are.
    """

    mode: int
    places: Array
    seconds: Array
    labels: Array
    by_clock: bool = False

    @property
    def added(self) -> int:
        return len(self.labels) - len(self.places)

    def notes(self, mode_names: Sequence[str]) -> list[str]:
        """Return the sentence on the absent times, if there are any."""
        name = mode_names[self.mode]
        return [f"Times absent from the grid of {name}, which are gaps: {self.added:,}."][
            : self.added
        ]

    def spread(self, data: Observations) -> Observations:
        """Return the same entries on the grid."""
        shape, labels = list(data.shape), list(data.labels)
        shape[self.mode], labels[self.mode] = len(self.labels), self.labels
        cells = data.indices.copy()
        cells[:, self.mode] = self.places[cells[:, self.mode]]
        return Observations(
            cells,
            data.values,
            shape,
            weights=data.weights,
            labels=labels,
            mode_names=data.mode_names,
        )


def typed_times(keys: Any, labels: Array, seconds: Array, by_clock: bool) -> Any:
    """Return new times, known by their labels and their seconds, in the type of a pandas index."""
    import pandas

    first = keys[0]
    if isinstance(first, pandas.Period):
        return pandas.PeriodIndex(labels, freq=first.freq, name=keys.name).astype(keys.dtype)
    if not hasattr(first, "isoformat") and not hasattr(first, "total_seconds"):
        kind = keys.categories.dtype if hasattr(keys, "categories") else keys.dtype
        return pandas.Index(labels.tolist(), kind, name=keys.name)
    zone = getattr(first, "tzinfo", None)
    micros = np.round(1e6 * (seconds + by_clock * zone_offsets(labels))).astype(np.int64)
    if hasattr(first, "total_seconds"):
        times = pandas.to_timedelta(micros, unit="us")
    else:
        times = pandas.to_datetime(micros, unit="us")
        if not hasattr(first, "date"):
            times = times.date if hasattr(first, "year") else times.time
        elif zone and by_clock:
            times = times.tz_localize(zone, np.ones(len(times), bool), "shift_forward")
        elif zone:
            times = times.tz_localize("UTC").tz_convert(zone)
    return pandas.Index(times, name=keys.name).astype(getattr(keys, "categories", keys).dtype)


def time_grid(data: Observations | Sequence[Array | None]) -> TimeGrid | None:
    """Return the grid of the longest mode of times, if rows are absent from it or out of order."""
    every: Any = getattr(data, "labels", data)
    modes = [mode for mode, labels in enumerate(every) if is_time(labels)]
    if not modes:
        return None
    mode = max(modes, key=lambda mode: len(every[mode]))
    labels, seconds = every[mode], positions_of(every[mode])
    if seconds is None:
        return None
    is_sorted = bool((seconds[1:] > seconds[:-1]).all())
    order = slice(None) if is_sorted else np.argsort(seconds, kind="stable")
    known, offsets = seconds[order], zone_offsets(labels)[order]
    if not (step := np.diff(known).min(initial=DAY)):
        return None
    by_clock = bool(step > 3600 and offsets.any())
    if by_clock:
        step = np.diff(clock := known + offsets).min(initial=DAY)
        by_clock = bool(step > 0 and np.ptp(clock % step) == 0)
    absent = absent_times(clock if by_clock else known)
    if by_clock:
        absent -= offsets[np.searchsorted(clock, absent) - 1]
    if not len(absent) and is_sorted:
        return None
    new = spell_like(absent, labels) if len(absent) else labels[:0]
    before, places = np.searchsorted(known, absent), np.empty(len(labels), np.int32)
    places[order] = np.arange(len(known)) + np.searchsorted(absent, known)
    names = with_inserted(labels if is_sorted else labels[order], before, new)
    return TimeGrid(mode, places, np.insert(known, before, absent), names, by_clock)


def absent_times(seconds: Array) -> Array:
    """Return the times that a regular grid has between these, which rise."""
    if len(seconds) < _FEWEST_TIMES:
        return np.empty(0)
    steps = np.diff(seconds)
    step = float(np.median(steps[steps <= np.quantile(steps, 0.25) * (1 + 2 * _JITTER)]))
    if step >= 28 * DAY and (months := _absent_months(seconds)) is not None:
        return months
    counts = np.round(steps / step)
    if (np.abs(steps / step - counts) > 2 * _JITTER).any() or counts.min() < 1:
        return np.empty(0)
    if counts.sum() > 100 * len(seconds):  # Not even closing hours would account for that.
        return np.empty(0)
    if step < 1:  # A double holds a date only to 0.2 µs, and each step would add to that error.
        absent = _on_ticks(_between(seconds, counts, steps / counts), seconds)
    else:
        absent = _between(seconds, counts, round(step, 6))
    for unit, cycle in ((step, DAY), (DAY, 7 * DAY)):
        if step <= unit < cycle <= np.ptp(seconds) / (_CYCLES_TO_BE_CLOSED - 1):
            wanted, seen = (
                ((x + _JITTER * step) % cycle / unit).astype(int) for x in (absent, seconds)
            )
            absent = absent[np.isin(wanted, seen)]
    return absent if len(absent) <= _MOST_ABSENT * (len(absent) + len(seconds)) else np.empty(0)


def _absent_months(seconds: Array) -> Array | None:
    """Months, quarters and years are regular by the calendar, from their start or their end."""
    for shift in (0, DAY):
        times = (seconds + shift).astype("datetime64[s]")
        months = times.astype("datetime64[M]")
        into, steps = (times - months).astype(float), np.diff(months).astype(int)
        if np.ptp(into) == 0 and steps.min() > 0 and not (steps % steps.min()).any():
            absent = _between(months.astype(int), steps // steps.min(), steps.min())
            starts = absent.astype("datetime64[M]").astype("datetime64[s]").astype(float)
            return (starts + into[0] - shift)[: len(starts) * (len(starts) <= len(seconds))]
    return None


def _between(times: Array, counts: Array, step: float | Array) -> Array:
    """Return the times that are skipped where one is `counts` steps before the next."""
    skipped = counts.astype(int) - 1
    numbers = np.arange(skipped.sum()) - np.repeat(np.cumsum(skipped) - skipped, skipped) + 1
    steps = np.repeat(np.broadcast_to(step, len(skipped)), skipped)
    return np.repeat(times[:-1], skipped) + numbers * steps


def _on_ticks(times: Array, known: Array) -> Array:
    """Round times to as many decimals as the known ones have."""
    exact = (digits for digits in range(6) if np.abs(known.round(digits) - known).max() < 5e-7)
    return times.round(next(exact, 6))


def joined_times(parts: Sequence[Array], day_of_year: bool) -> Array:
    """Return one label for each row of parts: year, month, day and so on, or date and time."""
    if not is_time(parts[0]):
        with suppress(ValueError):
            year = parts[0].astype(int)
            parts = [np.where(year < 100, (year - 69) % 100 + 1969, year), *parts[1:]]
    if day_of_year:
        first = (parts[0] - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        parts = [(first + parts[1].astype(float).astype(int) - 1).astype(str), *parts[2:]]
    joints = ["", *_JOINTS[3 if is_time(parts[0]) else 1 :]][: len(parts)]
    spelled = [_two_digits(part) for part in parts[: len(joints)]]
    if joints[-1] == " ":
        spelled[-1] = _as_clock(parts[len(joints) - 1])
    return reduce(np.char.add, map(np.char.add, joints, spelled))


def _two_digits(part: Array) -> Array:
    distinct, codes = np.unique(part, return_inverse=True)
    with suppress(ValueError):
        distinct = np.char.mod("%02.10g", distinct.astype(float))
    return distinct[codes]


def _as_clock(part: Array) -> Array:
    """Return times of day with colons, from hours such as 7 or 7.5, or from 730 or 07.30.00."""
    distinct, codes = np.unique(part, return_inverse=True)
    if part.dtype.kind == "U" and ":" in distinct[0] and "day" not in distinct[0]:
        return part
    try:
        if is_time(distinct):
            hours = np.asarray(positions_of(distinct)) / 3600
        elif (hours := distinct.astype(float)).max() >= 100:
            hours = hours // 100 + hours % 100 / 60
    except ValueError:
        return part
    minutes, seconds = np.divmod(np.round(3600 * hours).astype(int), 60)
    ends = np.char.mod(":%02d", seconds) if seconds.any() else ""
    return np.char.add([f"{each // 60:02}:{each % 60:02}" for each in minutes.tolist()], ends)[
        codes
    ]


def calendar_fields(seconds: Array) -> Iterator[Array]:
    """Yield whatever a column may hold as its part of these times."""
    # Midnight begins a day as hour 0, or ends one as hour 24.
    for earlier in (0, 1e-3):
        midnight = (seconds - earlier) // DAY * DAY
        clock, days = seconds - midnight, midnight.astype(np.int64).astype("datetime64[s]")
        year, month, day = (days.astype(f"datetime64[{unit}]") for unit in "YMD")
        yield from (midnight, clock, year.astype(int) + 1970, (year.astype(int) + 70) % 100)
        yield from ((a - b).astype(int) + 1 for a, b in ((month, year), (day, month), (day, year)))
        hour, minute = clock // 3600, clock // 60 % 60
        yield from (hour, clock / 3600, 100 * hour + minute, minute, clock % 60)
