"""What the columns of a table show of themselves, alone and together. `_roles` weighs it."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from ._times import is_time

# Below this many rows, any pattern may be chance.
FEW_ROWS = 8
# A clock that is put back, or a row entered twice, must not spoil a key.
NEARLY_ALL = 0.9
# Chance spares rows this many expected clashes less than once in a hundred times.
_TELLING_CLASHES = 5

_HALVES = (250_000, 500_000, 750_000)

TIME_PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "jahr", "année", "annee", "año", "ano", "anno", "jaar"),
    "month": ("month", "mon", "mo", "mm", "mnth", "month_nu", "monat", "mois", "mes", "maand"),
    "day": ("day", "dy", "dd", "day_nu", "day_of_month", "date_of_month", "jour", "dia", "día"),
    "day of year": ("doy", "yday", "jday", "day_of_year", "dayofyear"),
    "hour": ("hour", "hr", "hh", "hhmm", "hrmn", "hour_minute", "hora", "heure", "stunde", "uur"),
    "minute": ("minute", "min", "mn", "mm"),
    "second": ("second", "sec", "ss"),
}
# An hour may come with its minutes, as in 2330.
_LARGEST_PART = dict(zip(TIME_PARTS, (2999, 12, 31, 366, 2400, 59, 61), strict=True))
TOTAL_WORDS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "somme", "totaal"}
# NO is a gas.
_COUNTER = re.compile(
    r"(?i:|#|nr\.?|id|idx|index|row|record|unnamed: 0|.*[\W_]id)|[Nn]o\.?|.*[a-z]I[dD]"
)
_KEY = re.compile(
    r"(?i)[ijkt]|col(umn)?|mode.?\d|(time|date|year|month|week|day|hour|step|period|sample|site|"
    r"station|subject|patient|user|item|movie|product|shop|store|run|rep|replicate|batch|trial|"
    r"timestamp|datetime|country|name|wavelength|yr|yy|yyyy|mm|mo|dd|hh|minute|doy|hhmm|"
    r"yyyymmdd|quarter)( ?[(\[].*)?"
)
_PLACE = re.compile(r"(?i)(lat|latitude|long?|lng|longitude|elev|elevation)( ?[(\[].*)?")
_REMARK = re.compile(r"(?i).*((?P<plainly>comment|remark)|note|flag)s?")
_QUALIFIER = re.compile(r"(?i).*(_cd|qualifiers?|obs_status|_attributes|_qc|_flag_w)|qc_?\w+")
MEASURE_NAME = re.compile(r"(?i)indicator|series|unit|variable|measure|element|subject|param")
_CALENDAR = re.compile(r"(?i)quarter|qtr|week|period")
_TIME_NAME = re.compile(r"(?i).*(time|dat[eoau]|month|period|fecha|yyyy).*")
# Whether a column is times shows in a few cells; all are read once it is a mode.
EXAMPLES = 50


def is_key_name(name: str) -> bool:
    """Whether columns of this name label rows, and hardly ever hold measurements."""
    return bool(_COUNTER.fullmatch(name) or _KEY.fullmatch(name.lstrip("#")))


def is_remark_name(name: str) -> bool:
    """Whether columns of this name say something of their own row alone."""
    return _REMARK.fullmatch(name) is not None or is_qualifier_name(name)


def is_qualifier_name(name: str) -> bool:
    """Whether columns of this name vouch for the quality of another column's values."""
    return _QUALIFIER.fullmatch(name) is not None


def time_parts_of(name: str) -> list[str]:
    """Return the parts of a time that a column's name can mean: mm is a month or a minute."""
    return [part for part, names in TIME_PARTS.items() if name.casefold().lstrip("#") in names]


@dataclass
class Column:
    """One column, as a sample of its cells shows it.

    Attributes:
        name: Its header, or "" if it is blank, or None in a table without a header.
        numbers: The sample as floats with NaN for a gap, or None if the cells are not numbers.
        gaps: The share of cells that are missing.
        encode: Returns a number from 0 for each row, the same for equal cells.
        examples: A few cells as text, if they are not numbers.
        has_levels: Whether their type says that they are categories, or true and false.
        is_integer: Whether they are integers by their type or their spelling.
        is_opaque: Whether they are lists, bytes or the like, which only pass through.
        blanks: The share of cells such as NA among words, or a word among numbers, which are
            labels in a key and otherwise no values.
        is_code: Whether they are digits that do not count anything, such as 007.
        is_axis: Whether they are numbers that rise, or fall, from each row to the next.
    """

    name: str | None
    numbers: Array | None
    gaps: float
    encode: Callable[[], Array]
    examples: Sequence[str] = ()
    has_levels: bool = False
    is_integer: bool = False
    is_opaque: bool = False
    blanks: float = 0
    is_code: bool = False
    is_axis: bool = False

    @cached_property
    def codes(self) -> Array:
        return self.encode()

    @cached_property
    def distinct(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def times(self) -> Array | None:
        """A few of its cells, if they are dates, times or durations, also as in 20240131."""
        cells = np.array(self.examples, dtype=str)
        if self.numbers is not None and not self.gaps and not self.has_fractions:
            is_long = len(self.numbers) >= FEW_ROWS and self.numbers.min() > 10**7
            if (is_long or _TIME_NAME.fullmatch(self.name or "")) and self.numbers.max() < 10**15:
                cells = self.numbers[:: len(self.numbers) // EXAMPLES + 1].astype(np.int64)
        return cells if is_time(cells) else None

    @property
    def is_time(self) -> bool:
        return self.times is not None

    @cached_property
    def has_fractions(self) -> bool:
        return self.numbers is not None and bool((np.abs(self.numbers) % 1 > 0).any())

    @property
    def never_repeats(self) -> bool:
        return self.distinct == len(self.codes)

    @property
    def is_scattered(self) -> bool:
        """Whether it holds fractions that hardly repeat, as measurements do and labels do not."""
        if not self.has_fractions or len(self.codes) < FEW_ROWS // 2:
            return False
        if self.never_repeats or len(self.codes) <= 2 * FEW_ROWS:
            return self.never_repeats
        once = np.count_nonzero(np.bincount(self.codes) == 1)
        return bool(2 * once > self.distinct > len(self.codes) / 3) and not self._has_round_step

    @property
    def _has_round_step(self) -> bool:
        """Whether all are multiples of a step such as 2.5, which no rounding to digits explains."""
        millionths = 1e6 * np.nan_to_num(np.asarray(self.numbers)).clip(-1e9, 1e9)
        return int(np.gcd.reduce(millionths.round().astype(np.int64))) % 10**6 in _HALVES

    @property
    def is_counter(self) -> bool:
        """Whether it is named like a running number or an id."""
        return self.name is not None and _COUNTER.fullmatch(self.name) is not None

    @property
    def is_named_as_key(self) -> bool:
        is_temperature = self.name == "T" and self.has_fractions and not self.is_axis
        return self.name is not None and is_key_name(self.name) and not is_temperature

    @property
    def is_named_as_total(self) -> bool:
        return (self.name or "").casefold() in TOTAL_WORDS

    @property
    def is_place(self) -> bool:
        """Whether it is named like a coordinate on the map."""
        return _PLACE.fullmatch(self.name or "") is not None

    @property
    def is_remark(self) -> bool:
        """Whether it is text that is named like a comment, or is blank throughout."""
        if self.numbers is not None or not (named := _REMARK.fullmatch(self.name or "")):
            return self.numbers is None and self.gaps == 1
        # Notes and flags can be what a table is about.
        return bool(named["plainly"]) or self.gaps > 0 or self.distinct == 1

    def may_be(self, part: str) -> bool:
        """Whether it is named like this part of a time, and its numbers could be that."""
        if self.numbers is None or part not in self.time_parts:
            return part in self.time_parts
        fits = (self.numbers >= 0) & (self.numbers <= _LARGEST_PART[part])
        return bool(fits.all()) and (part in ("hour", "second") or not self.has_fractions)

    @property
    def is_of_calendar(self) -> bool:
        return bool(self.time_parts or _CALENDAR.fullmatch(self.name or ""))

    @property
    def time_parts(self) -> list[str]:
        return time_parts_of(self.name or "")


class Keys:
    """Columns that together tell rows apart, gathered one at a time."""

    def __init__(self, columns: Sequence[Column], rows: int, tried: Sequence[int] = ()) -> None:
        self._columns, self._rows = columns, rows
        self._groups, self.distinct = np.zeros(rows, np.int64), 1
        self.chosen: list[int] = []
        for at in tried:
            self.offer(at)

    def offer(self, at: int) -> None:
        """Take a column if it tells more rows apart."""
        if self.distinct == self._rows:
            return
        column = self._columns[at]
        groups = column.codes
        if self.chosen:
            pairs = self._groups.astype(np.int64) * column.distinct + groups
            groups = np.unique(pairs, return_inverse=True)[1]
        if groups.max() >= self.distinct:
            self._groups, self.distinct = groups, int(groups.max()) + 1
            self.chosen.append(at)

    def pruned(self) -> "Keys":
        """Leave out what later columns have made needless, as a site does its region."""
        for at in self.chosen[:-1]:
            fewer = Keys(self._columns, self._rows, [key for key in self.chosen if key != at])
            if fewer.distinct == self.distinct:
                return fewer.pruned()
        return self

    @property
    def identify_rows(self) -> bool:
        return bool(self.chosen) and self.distinct >= NEARLY_ALL * self._rows

    def share_of(self, modes: Sequence[Sequence[int]]) -> float:
        """Return the share of its cells that the rows take in a grid of these groups of keys.

        It is 0 if one of them hardly repeats: that fills half a grid with any key of two labels.
        """
        sizes = [Keys(self._columns, self._rows, mode).distinct for mode in modes]
        is_alone = 0.75 * self.distinct < max(sizes) < math.prod(sizes)
        return 0 if is_alone else self.distinct / math.prod(sizes)

    @property
    def repeat_evenly(self) -> bool:
        """Whether nearly all cells have as many rows as one another, which chance would not do."""
        return bool(np.bincount(np.bincount(self._groups)).max() >= NEARLY_ALL * self.distinct)

    @property
    def fill_their_grid(self) -> bool:
        return self._cells == self._rows == self.distinct

    @property
    def identify_by_design(self) -> bool:
        """Whether rows would have clashed, had they been drawn from the keys' grid by chance."""
        expected = self._rows**2 / (2 * self._cells)
        if self._rows < 0.75 * self._cells:
            # Labels that are rare show only a part of a far larger grid, and hardly clash.
            pairs = self._rows * (self._rows - 1)
            counts = (np.bincount(self._columns[at].codes) for at in self.chosen)
            expected = pairs / 2 * math.prod(float(n @ (n - 1)) / pairs for n in counts)
        clashes = self._rows - self.distinct
        return self.identify_rows and expected >= _TELLING_CLASHES and clashes <= expected / 25

    @property
    def _cells(self) -> int:
        return math.prod(self._columns[at].distinct for at in self.chosen)
