"""The role of each column of a table, decided here for files and DataFrames alike.

A table is long, with a column per mode and one of values, or wide, with key columns and then a
column of values per variable. One question tells them apart: which columns does it take to tell
the rows apart? Those are modes. Any other column says something *about* a row, so it holds values
if it is numbers, and is left out if it is not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._checks import Array
from .._errors import quoted
from .._warnings import Doubt
from ._evidence import FEW_ROWS, NEARLY_ALL, TIME_PARTS, Column, Keys

# Enough to show that a table is plainly long; any other verdict is checked on all rows.
_SAMPLE_ROWS = 20_000
# Tensors of a higher order hardly come as tables, and matrices of this width often do.
_USUAL_ORDER = 6
_NAMES_SHOWN = 12
# Keys form a grid if rows fill this share of it. Sparser ones, down to the second share, are still
# modes if no chance explains them, but the cells that they lack are not rows that anyone misses.
FULL_GRID, _SPARSE_GRID = 0.5, 0.1
ROW_NUMBER: tuple[int, ...] = ()


class UnclearTable(ValueError):
    """A table could be long or wide. The message has the evidence; the caller adds the remedy."""


@dataclass(frozen=True)
class Choice:
    """What is known beforehand. Columns are given by position.

    Attributes:
        values, modes, time, wide: What the user said, as for `read_tensor`.
        origin: The column that tells which of several files a row is from.
        origin_is_added: Whether that column holds the files' names, and is in none of them.
        is_part: Whether other rows lie elsewhere, so that a constant column may vary there.
        ignored: Columns to pass over without a word.
        keys: Columns that label the rows by their type, as an index does.
        variables: Columns whose kind the user has stated, and which therefore hold values.
        index: How many columns at the left are a frame's index, which never holds values.
    """

    values: Sequence[int] | None = None
    modes: Sequence[int] | None = None
    time: Sequence[int] | None = None
    wide: bool | None = None
    origin: int | None = None
    origin_is_added: bool = False
    is_part: bool = False
    ignored: Sequence[int] = ()
    keys: Sequence[int] | None = None
    variables: Sequence[int] = ()
    index: int = 0


@dataclass
class Roles:
    """What each column is for.

    Attributes:
        modes: The columns of each mode along the rows: one, the parts of a time, or `ROW_NUMBER`.
        values: The columns of values.
        wide: Whether those columns are a mode too.
        reasons: Why a column is in neither list, where there is more to say than that.
        times: The columns that hold times or parts of them, whether or not they are modes.
        categories: Those columns of values that hold categories.
        is_grid: Whether each cell of the modes should have a row.
        is_calendar: Whether the modes are one time from coarse to fine, such as year and quarter,
            so that no cell before the first row or after the last is absent.
        notes: The decision and its evidence, as sentences.
    """

    modes: list[tuple[int, ...]]
    values: list[int]
    wide: bool = False
    reasons: dict[int, str] = field(default_factory=dict)
    times: list[int] = field(default_factory=list)
    categories: list[int] = field(default_factory=list)
    is_grid: bool = True
    is_calendar: bool = False
    notes: list[str] = field(default_factory=list)


def assign_roles(
    describe: Callable[[Array, bool], list[Column]],
    rows: int,
    choice: Choice,
    finder: "type[RoleFinder] | None" = None,
) -> Roles:
    """Decide the role of every column.

    Args:
        describe: Given a sample of the rows, returns the columns. Their codes cover just those
            rows, or with `True` all.
        rows: How many rows there are.
        choice: What is known beforehand.
        finder: What weighs the evidence, if not a `RoleFinder`.
    """
    finder = finder or RoleFinder
    if rows <= _SAMPLE_ROWS:
        return finder(describe(np.arange(rows), True), rows, choice).roles()
    sample = np.sort(np.random.default_rng(0).choice(rows, _SAMPLE_ROWS, replace=False))
    try:
        roles = finder(describe(sample, False), len(sample), choice).roles()
        if choice.origin is None and not roles.wide and not roles.reasons:
            return roles
    except UnclearTable:
        pass
    return finder(describe(sample, True), rows, choice).roles()


class RoleFinder:
    """Weighs the evidence of a table's columns, to read it as a tensor of numbers."""

    def __init__(self, columns: list[Column], rows: int, choice: Choice) -> None:
        self.columns, self.rows, self.choice = columns, rows, choice
        self.named = {*(choice.modes or ()), *(choice.time or ())}
        self.present = [at for at in range(len(columns)) if at not in choice.ignored]
        self.free = [at for at in self.present if at not in self.named]
        self.labels = self._plain_labels()
        self.numeric = [
            at for at in self.free if columns[at].numbers is not None and at not in self.labels
        ]

    def roles(self) -> Roles:
        choice = self.choice
        given = [*(choice.values or ()), *(choice.modes or ())]
        if len(set(given)) < len(given) or set(choice.values or ()) & self.named:
            raise ValueError("each column can be one mode or the values, not several of these")
        if choice.wide is False and len(choice.values or ()) > 1:
            raise ValueError("a long table has one column of values")
        roles = self._decide()
        self._write_notes(roles)
        roles.times = [
            at for at, each in enumerate(self.columns) if each.is_time or each.time_parts
        ]
        return roles

    def _decide(self) -> Roles:
        found = self._as_wide()
        return self._crossed(*found) if found else self._with_modes_joined(self._long())

    def _crossed(self, keys: list[int], evidence: str) -> Roles:
        """Read a wide table with its keys as modes, or as records if they form no grid."""
        roles = self._with_modes_joined(self._wide(keys, evidence))
        if self.choice.modes is not None or self.choice.is_part or ROW_NUMBER in roles.modes:
            return roles
        together = Keys(self.columns, self.rows, [at for mode in roles.modes for at in mode])
        share = together.share_of(roles.modes)
        roles.is_grid = share >= FULL_GRID and not self._lack_their_year(roles.modes)
        if share >= FULL_GRID or (share >= _SPARSE_GRID and together.identify_by_design):
            return roles
        roles = self._with_modes_joined(self._wide([], evidence))
        part = f"only {100 * share:.2g}%" if share else "too little"
        roles.notes.append(
            f"The rows take {part} of the grid of {self._names(keys)}, so they "
            "were not crossed into one. The option modes does that."
        )
        return roles

    def _lack_their_year(self, modes: list[tuple[int, ...]]) -> bool:
        """Whether a month and a day are modes apart, whose grid would have a 30 February."""
        return {"month", "day"} <= {
            part for mode in modes for part in self.columns[mode[0]].time_parts
        }

    def _with_modes_joined(self, roles: Roles) -> Roles:
        if self.choice.origin is not None and self.choice.modes is None:
            self._place_file_mode(roles, self.choice.origin)
        if parts := list(self.choice.time or self._guessed_time(roles)):
            places = [place for place, mode in enumerate(roles.modes) if set(mode) & set(parts)]
            roles.modes = [mode for mode in roles.modes if not set(mode) & set(parts)]
            roles.modes.insert(places[0] if places else len(roles.modes), tuple(parts))
            roles.notes.append(f"The columns {self._names(parts)} are one time.")
        return roles

    def _guessed_time(self, roles: Roles) -> list[int]:
        """Return the columns of a wide table that are one time, if any of them is a mode."""
        parts = self._calendar() if roles.wide and self.choice.modes is None else []
        return parts if any((at,) in roles.modes for at in parts) else []

    def _calendar(self, among: Sequence[int] | None = None) -> list[int]:
        """Return the columns that are named like year, month and so on, if there are several."""
        among = self.labels if among is None else among
        by_number = any("day of year" in self.columns[at].time_parts for at in among)
        skipped = ("month", "day") if by_number else ("day of year",)
        parts: list[int] = []
        for part in (part for part in TIME_PARTS if part not in skipped):
            named = (at for at in among if self.columns[at].may_be(part))
            at = next((at for at in named if at not in parts), None)
            if at is None or self.columns[at].gaps:
                break
            parts.append(at)
        return parts if len(parts) > 1 else []

    def _plain_labels(self) -> list[int]:
        """Return the columns that cannot be values: text, ids, and keys by name at the left."""
        labels, leading = [], True
        for at in self.free:
            column = self.columns[at]
            first = at == self.present[0] and column.name is not None
            axis = first and column.is_axis and self.rows >= FEW_ROWS
            place = column.is_place and not self.columns[self.free[-1]].is_place
            named = column.is_named_as_key or column.is_code or axis or place
            stamp = bool(column.name) and (column.is_counter or column.name == "timestamp")
            plain = column.numbers is None or (column.is_time and at != self.free[-1])
            plain = plain or at == self.choice.origin  # Files may be called 1.csv and 2.csv.
            if plain or (named and leading) or (stamp and not column.gaps):
                labels.append(at)
            else:
                leading = False
        return labels

    def _keys(self, among: Sequence[int]) -> Keys:
        """Prefer times, which have an order, and take a running number as the last resort."""

        def rank(at: int) -> int:
            column = self.columns[at]
            if at == self.choice.origin:
                return 3 if self.choice.origin_is_added else 0
            if at in self.named or column.is_time or column.time_parts:
                return 0
            if column.has_fractions or (self.numeric and at > self.numeric[-1]):
                return 2
            return 4 if column.is_counter and column.never_repeats else 1

        return Keys(self.columns, self.rows, sorted(among, key=rank)).pruned()

    def _as_wide(self) -> tuple[list[int], str] | None:
        """Return the key columns and the evidence, or None if the table is long."""
        choice, columns, numeric = self.choice, self.columns, self.numeric
        told = choice.wide or len(choice.values or ()) > 1
        if choice.wide is False or (not told and (choice.values or self._called_value())):
            return None
        if choice.modes is not None:
            return (list(choice.modes), "") if told or len(choice.modes) == 1 else None
        if not told and (len(numeric) < 2 or self._is_grid(numeric[-1]) or self._early_values()):
            return None

        candidates = [at for at in self.labels if not columns[at].gaps] + sorted(self.named)
        keys = self._keys([at for at in candidates if at not in (choice.values or ())])
        if told:
            return keys.chosen if keys.identify_rows else [], ""
        # Numbers at the left are labels for as long as they are needed and could be.
        for at in numeric[:-1]:
            if keys.identify_rows or columns[at].gaps or columns[at].is_scattered:
                break
            keys.offer(at)
        spare = [at for at in numeric[:-1] if at not in keys.chosen]
        if len(numeric) > _USUAL_ORDER or sum(bool(columns[at].gaps) for at in numeric[:-1]) > 1:
            # Among so many values, a few are bound to tell the rows apart.
            taken = [at for at in keys.chosen if at in numeric]
            if len(taken) > 1 or (taken and not keys.identify_by_design):
                keys, spare = self._keys(candidates), numeric[:-1]
        evidence = self._evidence_for_wide(keys, spare)
        if evidence is None:
            return None
        guessed = any(at in numeric for at in keys.chosen)
        sound = keys.identify_by_design if guessed else keys.identify_rows
        return keys.chosen if sound else [], evidence

    def _early_values(self) -> list[int]:
        """Return the one column of measurements, if it stands before some of a grid's labels."""
        if sum(bool(self.columns[at].gaps) for at in self.numeric) > 1:  # Labels have none.
            return []
        measured = [at for at in self.numeric if self.columns[at].is_scattered]
        early = len(measured) == 1 and measured[0] != self.numeric[-1]
        return measured if early and self._is_grid(measured[0]) else []

    def _is_grid(self, value: int) -> bool:
        """Whether all columns of numbers but this one are needed, and by design, for a cell."""
        columns, inner = self.columns, [at for at in self.numeric if at != value]
        if len(inner) > _USUAL_ORDER or any(columns[at].is_scattered for at in inner):
            return False
        end = inner[-1] if value > inner[-1] else len(columns)
        labels = [at for at in self.labels if at < end and not columns[at].never_repeats]
        keys = Keys(columns, self.rows, [*labels, *inner])
        return keys.identify_by_design and len(keys.chosen) > 1 and set(inner) <= set(keys.chosen)

    def _evidence_for_wide(self, keys: Keys, spare: list[int]) -> str | None:
        """Weigh the columns of numbers that a long table would have as modes, but need not."""
        columns = self.columns
        varying = [at for at in spare if columns[at].gaps or columns[at].distinct > 1]
        if not varying:
            return None
        gappy = [at for at in varying if columns[at].gaps]
        scattered = (at for at in varying if columns[at].is_scattered)
        if gappy:
            many = len(gappy) > 1 or len(self.numeric) > _USUAL_ORDER
            if keys.identify_rows or many or next(scattered, None) is not None:
                return f"{self._name(gappy[0])} has gaps, which labels cannot"
            if self.labels:
                return None  # The empty label will be reported, with its place.
            raise UnclearTable(f"column {self._name(gappy[0])} has gaps, but looks like labels")
        if any(columns[at].gaps for at in self.labels if columns[at].numbers is not None):
            return None

        has_header = columns[-1].name is not None
        one_key = len(keys.chosen) == 1 and keys.identify_rows
        plain_key = one_key and keys.chosen[0] not in self.numeric
        if (measured := next(scattered, None)) is not None:
            evidence = f"{self._name(measured)} looks like measurements, not labels"
        elif keys.identify_by_design or (plain_key and len(spare) > 1 and self.rows > 2):
            evidence = f"no two rows have the same {self._names(sorted(keys.chosen))}"
        elif has_header and not self.labels and self._nothing_repeats():
            return "no column repeats a label"
        elif len(self.numeric) > _USUAL_ORDER and has_header:
            return f"it has {len(self.numeric)} columns of numbers"
        else:
            return None
        # One spare column beside several keys may as well be a further mode.
        added = self.choice.origin if self.choice.origin_is_added else None
        own_keys = sum(at != added for at in keys.chosen)
        if (len(spare) == 1 and own_keys > 1) or not (has_header or self.labels):
            measured = next((at for at in varying if columns[at].has_fractions), None)
            if measured is None:
                return None
            raise self._unclear(measured)
        whole = not any(columns[at].has_fractions for at in varying)
        after_id = one_key and columns[keys.chosen[0]].is_counter and 1 < len(spare) < _USUAL_ORDER
        if after_id and whole and columns[self.numeric[-1]].has_fractions:
            raise UnclearTable(f"{self._names(spare)} may be labels or values")
        return evidence

    def _nothing_repeats(self) -> bool:
        inner = self.numeric[:-1]
        return self.rows >= FEW_ROWS // 2 and all(self.columns[at].never_repeats for at in inner)

    def _wide(self, keys: list[int], evidence: str) -> Roles:
        choice, columns = self.choice, self.columns
        values = list(choice.values or self._values_beside(keys))
        totals = not choice.values and self._ends_in_totals(values)
        if choice.modes is None:
            keys = sorted(keys)
        modes: list[tuple[int, ...]] = [(at,) for at in keys] or [ROW_NUMBER]
        if choice.is_part and choice.modes is None:
            texts = (at for at in self.labels if columns[at].numbers is None and at not in keys)
            modes[:0] = [(at,) for at in texts if columns[at].distinct == 1]
        roles = Roles(modes, values, wide=True)
        for at in self.labels:
            roles.reasons[at] = "not numbers" if columns[at].numbers is None else "a label"
        if totals:
            roles.reasons[values.pop()] = "the total of the others"
        because = f", since {evidence}" if evidence else ""
        roles.notes.append(f"The table was read as wide{because}.")
        return roles

    def _values_beside(self, keys: list[int]) -> list[int]:
        return [at for at in self.numeric if at not in keys]

    def _ends_in_totals(self, values: list[int]) -> bool:
        """Where a row has a gap, its total is too small, and would mislead the fit."""
        if len(values) < 3 or not self.columns[values[-1]].is_named_as_total:
            return False
        *parts, total = (self.columns[at].numbers for at in values)
        if total is None or not (parts := [part for part in parts if part is not None]):
            return False
        return bool(np.isclose(np.nansum(np.array(parts), axis=0), total, rtol=0.01).mean() > 0.5)

    def _called_value(self) -> list[int]:
        return [at for at in self.free if (self.columns[at].name or "").casefold() == "value"]

    def _value_column(self) -> int:
        if named := self.choice.values or self._called_value() or self._early_values():
            return named[-1]
        last = (self.free or sorted(self.named))[-1]
        column = self.columns[last]
        if self.numeric and last in self.labels:
            # Otherwise the last column is meant, and its first word will be reported.
            beside = column.gaps or column.is_counter or column.name == "timestamp"
            if beside or self.columns[self.numeric[-1]].has_fractions:
                return self.numeric[-1]
        return last

    def _long(self) -> Roles:
        value = self._value_column()
        if self.choice.modes is not None:
            return Roles([(at,) for at in self.choice.modes], [value])
        modes = [at for at in self.present if at != value]
        reasons: dict[int, str] = {}
        for at in reversed(modes.copy()):
            if len(modes) > 2 and (reason := self._why_no_mode(at, modes)):
                reasons[at] = reason
                modes.remove(at)
        if len(modes) > 2:
            reasons |= self._needless(modes, value)
        modes = [at for at in modes if at not in reasons]
        for at in modes:
            if self.rows > 2 * FEW_ROWS and self.columns[at].is_scattered and not self._is_told(at):
                raise self._unclear(at)
        return Roles([(at,) for at in modes], [value], reasons=reasons)

    def _is_told(self, at: int) -> bool:
        """Whether the user has called the table long, and this column repeats some label."""
        told = self.choice.wide is False or self.choice.values or self.columns[at].is_named_as_key
        return bool(told) and not self.columns[at].never_repeats

    def _why_no_mode(self, at: int, modes: list[int]) -> str | None:
        column = self.columns[at]
        if at in self.named:
            return None
        if column.is_remark or column.gaps == 1:
            return "remarks" if column.gaps < 1 else "empty"
        if column.has_fractions or not column.never_repeats:
            return None
        others = [self.columns[other] for other in modes if other != at]
        repeating = sum(1 < other.distinct <= self.rows / 2 for other in others)
        # Among very many labels a few rows have one each, but then the other modes' do too.
        enough = self.rows > 2 * FEW_ROWS and (column.is_axis or column.numbers is None)
        named = column.is_counter or column.name == "timestamp"
        if repeating >= 2 and (named or (enough and not column.is_time)):
            return "different in every row"
        return None

    def _needless(self, modes: list[int], value: int) -> dict[int, str]:
        """Return the columns that only describe a cell which other modes have already fixed."""
        before = [at for at in modes if at < value and not self.columns[at].gaps]
        keys = self._keys(before)
        if not keys.fill_their_grid or modes[-1] < value:
            keys = self._keys([at for at in modes if not self.columns[at].gaps])
            if not keys.identify_by_design:
                return {}
        if len(keys.chosen) < 2:
            return {}
        kept = {*keys.chosen, *self.named, self.choice.origin}
        spare = [at for at in modes if at not in kept and self.columns[at].distinct > 1]
        return dict.fromkeys(spare, f"each cell is already fixed by {self._names(keys.chosen)}")

    def _place_file_mode(self, roles: Roles, origin: int) -> None:
        """Make the file the first mode, unless the files only continue one another."""
        others = [mode for mode in roles.modes if mode != (origin,)]
        keys = [at for mode in others for at in mode]
        apart, together = (Keys(self.columns, self.rows, [*keys, *at]) for at in ([origin], []))
        continued = ROW_NUMBER not in others and together.distinct >= NEARLY_ALL * apart.distinct
        if (
            continued
            and len(others) + roles.wide >= 2
            and (roles.wide or self.choice.origin_is_added)
        ):
            roles.modes = others
            roles.notes.append("The files continue one another, and were read as one table.")
        else:
            roles.modes = [(origin,), *others]

    def _write_notes(self, roles: Roles) -> None:
        """Name every column: in a wide table those that are used, and in any those that are not."""
        keys = [at for mode in roles.modes for at in mode]
        if roles.wide:
            rows = [self._names(keys)] * bool(keys) + ["its number"] * (ROW_NUMBER in roles.modes)
            roles.notes[0] += (
                f" A row is known by {' and '.join(rows)}, "
                f"and the values are in {self._names(roles.values)}."
            )
        used = {*keys, *roles.values, self.choice.origin}
        unused = [
            self._name(at) + (f" ({roles.reasons[at]})" if at in roles.reasons else "")
            for at in self.present
            if at not in used
        ]
        if unused:
            roles.notes.append(self._note_unused(f"Columns not used: {', '.join(unused)}."))

    def _note_unused(self, note: str) -> str:
        told = self.choice.modes is not None and (self.choice.values or self.choice.wide)
        return note if told else Doubt(f"{note} The options modes and value choose the columns.")

    def _unclear(self, at: int) -> UnclearTable:
        return UnclearTable(f"column {self._name(at)} looks like measurements, not labels")

    def _name(self, at: int) -> str:
        return quoted(self.columns[at].name or at + 1)

    def _names(self, columns: Sequence[int]) -> str:
        names = ", ".join(map(self._name, columns[:_NAMES_SHOWN]))
        more = len(columns) - _NAMES_SHOWN
        return f"{names} and {more:,} more" if more > 0 else names
