"""From the rows and columns of a table to entries, and from fills back to its cells.

Files and frames take this one path. Each kind of table supplies its cells through `Tabular`, and
gets back a `Patch`: the rows to add and the cells to set, which it applies to a copy of itself.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np

from .._checks import Array
from .._errors import quoted
from ..tensors import Kind, Observations, adopt_entries, distinct_names
from ._evidence import Column, is_remark_name, time_parts_of
from ._form import FillOptions, Form, Like
from ._kinds import (
    Levels,
    coded,
    doubt_levels,
    kind_of_levels,
    kind_of_numbers,
    notes_on_kinds,
    plain_key,
)
from ._marks import Marks, doubt_marks_by_column, doubt_words
from ._roles import ROW_NUMBER, Roles
from ._time_grid import calendar_fields, joined_times, time_grid
from ._times import is_time, positions_of, spell_like

# A clock that is put back, or a row entered late, leaves a table sorted.
_MOST_UNSORTED = 0.02
# The indices of this many cells are made at a time, so that they stay in the cache.
_BLOCK_CELLS = 2**16


class Mode(NamedTuple):
    """A mode's name, the index along it of each row or column, and its labels."""

    name: str | None
    codes: Array
    labels: Array | None


class Tabular(ABC):
    """Columns of equal length, known by their positions, and notes on how they were read."""

    notes: list[str]
    marks: Marks

    @property
    @abstractmethod
    def width(self) -> int:
        """How many columns there are."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def name(self, column: int) -> str:
        """Return a column's name, which is empty if it has none."""

    @abstractmethod
    def find_all(self, names: Any) -> list[int]:
        """Return the positions of the columns that an option names."""

    def fixed_rows(self, column: int) -> Array:
        """Return the rows whose cells must stay though they hold no value, as formulas must."""
        return np.empty(0, int)

    def mode_name(self, column: int) -> str:
        """Return the name of the mode whose labels a column holds."""
        return self.name(column)

    @abstractmethod
    def describe(self, sample: Array, all_rows: bool) -> list[Column]:
        """Return each column as the sampled rows show it, with the codes of those or of all."""

    @abstractmethod
    def codes(self, column: int) -> Array:
        """Return a number from 0 for each row, the same for equal cells."""

    @abstractmethod
    def block(self, columns: Sequence[int]) -> Array:
        """Return columns as a matrix of finite floats, with NaN for a gap."""

    @abstractmethod
    def block_beside_words(self, columns: Sequence[int]) -> tuple[Array, dict[int, Levels]]:
        """Like `block`, but words are NaN too, and are returned by column."""

    @abstractmethod
    def levels(self, column: int) -> Levels:
        """Return a column as categories."""

    @abstractmethod
    def labels(self, column: int) -> tuple[Array, Array]:
        """Return each row's index along a mode, and the mode's labels."""

    @abstractmethod
    def in_order(self, codes: Array, labels: Array, column: int) -> tuple[Array, Array]:
        """Sort numbers and times; other text keeps the order in which it first appears."""

    @abstractmethod
    def numbered_rows(self) -> Mode:
        """Return the mode of rows that no column tells apart."""

    @abstractmethod
    def across(self, columns: Sequence[int]) -> list[Mode]:
        """Return a mode for each row of the header above these columns."""

    @abstractmethod
    def error(self, cause: str, row: int, column: int | None = None) -> ValueError:
        """Make the error to raise about a row, or about one of its cells."""


class Cells(NamedTuple):
    """New cells of one column: numbers, its own levels, or labels of times with their seconds."""

    kind: Literal["number", "level", "time"]
    rows: Array
    values: Array
    seconds: Array = np.empty(0)
    by_clock: bool = False


class Patch(NamedTuple):
    """All that differs between a table and its filled copy. Rows count as in the copy.

    Attributes:
        sources: For each row, the table's own that it is, or -1 if it is added.
        donors: By column, the table's row whose cell each added row repeats, or -1.
        cells: By column, the cells that are new.
    """

    sources: Array
    donors: dict[int, Array]
    cells: dict[int, Cells]

    @property
    def added(self) -> Array:
        """The rows that are added."""
        return np.flatnonzero(self.sources < 0)

    def taken(self, column: int) -> Array:
        """Return for each row the table's row that has its cell, or -1."""
        taken = self.sources.copy()
        taken[taken < 0] = self.donors.get(column, -1)
        return taken


class TableForm(Form):
    """A table as a tensor. Row i of the j-th column of values is the cell `rows[i], across[j]`.

    Args:
        table, roles: The table, and what its columns are for.
        filling: What `impute` was told, or None for a tensor of the numbers as they stand.
        observed: False for each cell of the columns of values that a mask hides.
    """

    def __init__(
        self,
        table: Tabular,
        roles: Roles,
        filling: FillOptions | None = None,
        observed: Array | None = None,
    ) -> None:
        self.table, self.roles, self._filling = table, roles, filling
        self._own_levels: dict[int, Array] = {}
        like = filling.like if filling and filling.like and filling.like.has_variables else None
        # Arrow and NumPy release the GIL, so labels and values convert side by side.
        with ThreadPoolExecutor(min(len(roles.modes) + 1, 8)) as pool:
            laid_out = pool.submit(self._modes, pool.map(self._row_mode, roles.modes), like)
            numbers, kinds, notes = self._variables(observed)
            known = ~np.isnan(numbers)
            values = numbers[known] if roles.wide or not known.all() else numbers[:, 0]
            del numbers
            modes = laid_out.result()
        for at, column in enumerate(roles.values):
            self.gaps[table.fixed_rows(column), at] = False
        order = len(roles.modes)
        self._rows = np.stack([mode.codes for mode in modes[:order]], axis=1, dtype=np.int32)
        across = np.array([mode.codes for mode in modes[order:]], np.int32)
        self._across = across.reshape(-1, len(roles.values)).T
        data = self._entries(modes, known, values)
        super().__init__(data, len(modes) - 1 if roles.wide else None)
        if filling and len(modes) == order + 1:
            stated = dict(zip(modes[-1].codes.tolist(), kinds, strict=True))
            self.kinds = tuple(stated.get(at, Kind()) for at in range(data.shape[-1]))
            self.kinds = tuple(like.kinds) if like and like.kinds else self.kinds
        wanted = filling is None or filling.add_rows
        self._adds_rows = wanted and roles.is_grid and ROW_NUMBER not in roles.modes
        self.notes = data.notes = [*sorted(table.notes), *roles.notes, *notes]
        self.notes += self.notes_on_rows() if filling else []

    def notes_on_rows(self) -> list[str]:
        """Say which times are absent, and how many rows are added."""
        notes = self._grid.notes(self.observations.mode_names) if self._grid else []
        if self.added:
            remedy = " The option add_rows prevents that." * bool(self._filling)
            notes.append(f"Rows added to the {len(self.table):,} given: {self.added:,}.{remedy}")
        return notes

    def _variables(self, observed: Array | None) -> tuple[Array, list[Kind], list[str]]:
        """Return the columns of values as numbers and codes, their kinds, and notes on them."""
        table, columns, filling = self.table, self.roles.values, self._filling
        names = [table.name(column) or str(column + 1) for column in columns]
        if filling is None:
            numbers = table.block(columns)
            numbers = numbers if observed is None else np.where(observed, numbers, np.nan)
            self.gaps = np.isnan(numbers)
            return numbers, [], doubt_marks_by_column(numbers, names) if len(names) > 1 else []
        kinds = self._stated_kinds(filling)
        stated = {column for column, kind in kinds.items() if kind.levels}
        coded_ones = stated | {column for column in self.roles.categories if column not in kinds}
        plain = [at for at, column in enumerate(columns) if column not in coded_ones]
        numbers, words = table.block_beside_words([columns[at] for at in plain])
        if observed is not None:
            numbers = np.where(observed[:, plain], numbers, np.nan)
        notes = doubt_marks_by_column(numbers, [names[at] for at in plain])
        if coded_ones:
            numbers, read = np.empty((len(table), len(columns)), order="F"), numbers
            numbers[:, plain] = read
        self.gaps = np.isnan(numbers)
        strays: dict[str, list[str]] = {}
        for at, column in enumerate(columns):
            if column in coded_ones:
                levels = table.levels(column)
                if observed is not None:
                    levels = _among(levels, observed[:, at])
                kind = kinds.setdefault(column, kind_of_levels(levels))
                numbers[:, at], self._own_levels[column] = coded(levels, kind)
                self.gaps[:, at] = (levels.codes < 0) & bool(kind.levels)
                notes += doubt_levels(names[at], kind)
            elif column in words:
                self.gaps[:, at] &= words[column].codes < 0
                for word in words[column].cells:
                    strays.setdefault(word, []).append(names[at])
            kinds.setdefault(column, kind_of_numbers(names[at], numbers[:, at]))
        found = [kinds[column] for column in columns]
        return numbers, found, [*notes_on_kinds(names, found), *doubt_words(strays), *notes]

    def _stated_kinds(self, filling: FillOptions) -> dict[int, Kind]:
        table, like, columns = self.table, filling.like, self.roles.values
        if like is not None and like.has_variables and like.kinds:
            if (labels := like.labels[-1]) is None:
                return dict(zip(columns, like.kinds, strict=False))
            known = dict(zip(map(plain_key, labels.tolist()), like.kinds, strict=True))
            return {column: known[plain_key(table.name(column))] for column in columns}
        periods = filling.circular or {}
        pairs = zip(table.find_all(list(periods)), periods.values(), strict=True)
        # Points of the compass have their own period.
        numeric = (pair for pair in pairs if pair[0] not in self.roles.categories)
        return {column: Kind("circular", period=float(period)) for column, period in numeric}

    def _modes(self, down: Iterable[Mode], like: Like | None) -> list[Mode]:
        """Return the modes down the rows and across the columns, with any time on its grid."""
        modes = [*down, *(self.table.across(self.roles.values) if self.roles.wide else ())]
        if like is not None and len(modes) == len(like.labels):
            modes[-1] = _as_before(modes[-1], like.labels[-1], like.kinds)
        self._grid = grid = time_grid([mode.labels for mode in modes]) if self._filling else None
        if grid is not None:
            name, codes, _ = modes[grid.mode]
            modes[grid.mode] = Mode(name, grid.places[codes], grid.labels)
        return modes

    def _row_mode(self, columns: tuple[int, ...]) -> Mode:
        table = self.table
        if columns == ROW_NUMBER:
            return table.numbered_rows()
        if len(columns) == 1:
            return Mode(table.mode_name(columns[0]), *table.labels(columns[0]))
        parts, codes = [table.labels(column) for column in columns], np.zeros(len(table), np.int64)
        for indices, labels in parts:
            _, rows, codes = np.unique(codes * len(labels) + indices, True, True)
        day_of_year = "day of year" in time_parts_of(table.name(columns[1]))
        texts = joined_times([labels[indices[rows]] for indices, labels in parts], day_of_year)
        if not is_time(texts):
            wrong = next((at for at in range(len(texts)) if not is_time(texts[[0, at]])), 0)
            raise table.error(f"{quoted(texts[wrong])} is no time", int(rows[wrong]))
        return Mode("time", *table.in_order(codes, texts, columns[0]))

    def _entries(self, modes: list[Mode], known: Array, values: Array) -> Observations:
        if not len(values) and not (self._filling and self._filling.like):
            raise ValueError("nothing is observed: every entry is missing")
        indices, order, end = self._rows, len(self.roles.modes), 0
        if self.roles.wide or not known.all():
            indices = np.empty((len(values), len(modes)), np.int32)
            for top in range(0, len(known), step := _BLOCK_CELLS // known.shape[1] + 1):
                rows, columns = np.nonzero(known[top : top + step])
                own = indices[end : (end := end + len(rows))]
                own[:, :order] = self._rows[top:].take(rows, axis=0)
                own[:, order:] = self._across.take(columns, axis=0)
        shape = [codes.max() + 1 if labels is None else len(labels) for _, codes, labels in modes]
        names = distinct_names([mode.name for mode in modes])
        # A grid's labels are known to differ, and a million are dear to check and to copy.
        on_grid = self._grid.mode if self._grid else None
        labels = [None if at == on_grid else mode.labels for at, mode in enumerate(modes)]
        data = adopt_entries(indices, values, shape, labels, names)
        if self._grid is not None:
            at = self._grid.mode
            data.labels = (*data.labels[:at], self._grid.labels, *data.labels[at + 1 :])
        return data

    def patch(self, values: Array) -> Patch:
        """Return what puts these values into the table's gaps. Under NaN a gap stays."""
        sources, rows = self._filled_rows
        donors, cells = self._keys_of_added_rows
        cells = dict(cells)
        for column, gaps, place in zip(self.roles.values, self.gaps.T, self._across, strict=True):
            wanted = np.flatnonzero(gaps[sources] | (sources < 0))
            fills = values[(*rows[wanted].T, *place)]
            if not (found := ~np.isnan(fills)).any():
                continue
            wanted, fills = wanted[found], fills[found].astype(float)
            period = self.kinds[place[0]].period if self.kinds else None
            if (own := self._own_levels.get(column)) is None:
                cells[column] = Cells("number", wanted, fills % period if period else fills)
            else:
                codes = fills.round().astype(int)
                cells[column] = Cells(
                    "level", wanted, own.take(codes, mode="wrap" if period else "clip")
                )
        return Patch(sources, donors, cells)

    def reopen(self, cells: Array) -> None:
        super().reopen(cells)
        for gaps, place in zip(self.gaps.T, self._across, strict=True):
            gaps |= cells[(*self._rows.T, *place)]

    def filled_rows(self) -> tuple[Array, Any]:
        return self._filled_rows[1], None

    def fillable(self) -> Array:
        sources, rows = self._filled_rows
        fillable = np.zeros(self.observations.shape, bool)
        for gaps, place in zip(self.gaps.T, self._across, strict=True):
            fillable[(*rows[gaps[sources] | (sources < 0)].T, *place)] = True
        fillable[tuple(self.observations.indices.T)] = True
        return fillable

    @cached_property
    def added(self) -> int:
        """How many rows the filled table gains."""
        shape = self.observations.shape[: self._rows.shape[1]]
        if not self._adds_rows:
            return 0
        if math.prod(shape) >= 2**62:
            return math.prod(shape) - len(np.unique(self._rows, axis=0))
        cells = np.sort(np.ravel_multi_index(tuple(self._rows.T), shape))
        span = int(np.ptp(cells)) if self.roles.is_calendar else math.prod(shape) - 1
        return span - int(np.count_nonzero(np.diff(cells)))

    @cached_property
    def _filled_rows(self) -> tuple[Array, Array]:
        """Return the sources of the filled table's rows, and their indices along the modes.

        Absent rows go where they belong if the table is sorted in some way, or else to its end.
        """
        given, shape = self._rows, self.observations.shape[: self._rows.shape[1]]
        if not self.added:
            return np.arange(len(given)), given
        present = np.zeros(shape, bool)
        present[tuple(given.T)] = True
        if self.roles.is_calendar:
            first, last = np.flatnonzero(present)[[0, -1]]
            present.flat[:first] = present.flat[last:] = True
        rows = np.concatenate([given, np.argwhere(~present)], dtype=np.int32)
        steps, keys = np.diff(given, axis=0), np.zeros(len(rows), np.int64)
        for mode in np.argsort(np.count_nonzero(steps, axis=0), kind="stable"):
            within = np.diff(keys[: len(given)]) == 0
            falls = np.sign(steps[within, mode]).sum() < 0
            keys = keys * shape[mode] + (
                shape[mode] - 1 - rows[:, mode] if falls else rows[:, mode]
            )
        known, absent = np.split(keys, [len(given)])
        follows = np.full(len(absent), len(given))
        if np.count_nonzero(np.diff(known) < 0) <= _MOST_UNSORTED * len(given):
            ranks = np.append(-1, np.argsort(known, kind="stable"))
            follows = ranks[np.searchsorted(known[ranks[1:]], absent)]
        order = np.lexsort(
            (keys, np.arange(len(rows)) >= len(given), np.append(np.arange(len(given)), follows))
        )
        return np.where(order < len(given), order, -1), rows[order]

    @cached_property
    def _keys_of_added_rows(self) -> tuple[dict[int, Array], dict[int, Cells]]:
        """An added row has its keys, and whatever follows from one of them, as a site's region."""
        sources, rows = self._filled_rows
        added = np.flatnonzero(sources < 0)
        donors: dict[int, Array] = {}
        cells: dict[int, Cells] = {}
        firsts = [
            _first_rows(codes, size)
            for codes, size in zip(self._rows.T, self.observations.shape, strict=False)
        ]
        for column in range(self.table.width if len(added) else 0):
            if column in self.roles.values or (mode := self._decided_by(column, firsts)) is None:
                continue
            donors[column] = firsts[mode][rows[added, mode]]
            if not len(fresh := added[donors[column] < 0]):
                continue
            if times := self._new_times(column, firsts[mode], fresh, rows[fresh, mode]):
                cells[column] = times
            elif not self.table.codes(column).any():
                donors[column][:] = 0
        return donors, cells

    def _decided_by(self, column: int, firsts: list[Array]) -> int | None:
        for mode, columns in enumerate(self.roles.modes):
            if column in columns:
                return mode
        if column < self.roles.values[0] or not is_remark_name(self.table.name(column)):
            codes = self.table.codes(column)
            for mode, first in enumerate(firsts):
                if (codes == codes[first[self._rows[:, mode]]]).all():
                    return mode
        return None

    def _new_times(self, column: int, first: Array, rows: Array, places: Array) -> Cells | None:
        """Continue a column that is the grid's time, a part of it, or a fixed while after it."""
        grid = self._grid
        if grid is None or column not in {*self.roles.times, *self.roles.modes[grid.mode]}:
            return None
        with suppress(ValueError):  # A column with gaps or stray words follows no rule.
            if self.roles.modes[grid.mode] == (column,):
                return Cells("time", rows, grid.labels[places], grid.seconds[places], grid.by_clock)
            codes, labels = self.table.labels(column)
            positions = positions_of(labels)
            own = (labels.astype(float) if positions is None else positions)[
                codes[first[grid.places]]
            ]
            later = [grid.seconds + (own[0] - grid.seconds[grid.places[0]])] * is_time(labels)
            for field in chain(later, calendar_fields(grid.seconds)):
                if np.abs(field[grid.places] - own).max() < 1e-5:
                    seconds, which = np.unique(field[places], return_inverse=True)
                    spelled = spell_like(seconds, labels)[which]
                    return Cells("time", rows, spelled, seconds[which], grid.by_clock)
        return None


def _as_before(mode: Mode, labels: Array | None, kinds: Sequence[Kind] | None) -> Mode:
    """Return the mode of the columns with the labels of earlier data."""
    if labels is None or mode.labels is None:
        count = len(mode.codes) if labels is None else len(labels)
        if len(mode.codes) != (count := len(kinds) if kinds else count):
            raise ValueError(f"the data has {len(mode.codes)} columns of values, not {count}")
        return Mode(mode.name, np.arange(count), labels)
    places = {plain_key(label): at for at, label in enumerate(labels.tolist())}
    codes = np.array([places[plain_key(label)] for label in mode.labels.tolist()])
    return Mode(mode.name, codes[mode.codes], labels)


def _among(levels: Levels, chosen: Array) -> Levels:
    """Return the levels of some rows. The others are gaps, and tell nothing."""
    codes = np.where(chosen, levels.codes, -1)
    present = np.unique(codes[codes >= 0])
    codes = np.where(codes < 0, -1, np.searchsorted(present, codes))
    return Levels(codes, [levels.cells[at] for at in present], levels.ordered)


def _first_rows(codes: Array, count: int) -> Array:
    """Return the first row that has each code, or -1."""
    first = np.full(count, -1)
    present, rows = np.unique(codes, return_index=True)
    first[present] = rows
    return first
