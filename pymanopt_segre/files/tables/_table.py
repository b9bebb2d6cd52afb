"""A table as named columns, each converted once its role is known."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import Array
from ..._errors import FileFormatError, listed, quoted
from ..._warnings import Doubt
from ...tables import (
    EXAMPLES,
    NO_MARKS,
    AmbiguousDates,
    Column,
    Levels,
    Marks,
    Mode,
    Tabular,
    as_list,
    in_time_order,
    is_time,
)
from ...tensors import distinct_names, frozen
from .._layout import DAY_FIRST_REMEDY
from . import _labels
from ._delimited import Row
from ._header import Level
from ._labels import is_text
from ._numbers import (
    NUMBER_PATTERN,
    all_in_thousands,
    read_numbers,
    stray_words,
    without_marks,
    without_unit,
)


class Edits(NamedTuple):
    """What differs between a file and its filled copy. Rows count as in the copy.

    Attributes:
        sources: For each row, the table's own that it is, or -1 if it is added.
        cells: By a column's place in the file, rising rows and their new cells; null is a gap.
    """

    sources: Array
    cells: dict[int, tuple[Array, pa.Array]]

    def within(self, top: int, bottom: int) -> "Edits":
        """Return the edits of some rows, which count from the first of them."""
        cells = {
            place: (rows[low:high] - top, new[low:high])
            for place, (rows, new) in self.cells.items()
            for low, high in [np.searchsorted(rows, [top, bottom])]
        }
        return Edits(self.sources[top:bottom], cells)


# A piece of a copy, and the columns that a reader finds in it, by their places.
Piece = tuple[bytes, Sequence[pa.ChunkedArray]]


class Original(ABC):
    """The file that a table came from, which can make a copy of itself with some cells changed."""

    @abstractmethod
    def patched(self, table: "Table", edits: Edits) -> Iterator[Piece]:
        """Yield the copy, whole or a few rows at a time."""

    def refusal(self, adds_rows: bool) -> str | None:
        """Return why no faithful copy can be made, or None if one can."""
        return None

    def rest(self, table: "Table") -> None:
        """Give up whatever memory can be had again from the file. A fit cannot use Arrow's."""
        pa.default_memory_pool().release_unused()

    @property
    def inserts_rows(self) -> bool:
        """Whether rows can move down to make room, or else new ones go below the table."""
        return True


@dataclass
class Table(Tabular):
    """Columns of equal length, without the empty rows.

    Attributes:
        file: The path, for messages.
        names: The header's cells, or None if there is no header.
        columns: Text as it stands in the file, or Parquet's own types.
        line_of: Gives the line of a row, or is None where there are no lines.
        delimiter: What separated the cells of a text file.
        decimal, day_first, marks: What the user said of numbers, dates and gaps.
        notes: What the user should know of how the file was read.
        heading: The rows of the header as they were written, that of units included.
        header_levels: The modes across a header of several rows.
        row_numbers: An unnamed first column that numbers the rows, and is not among the others.
        units: For a column whose values all have one unit, a format that adds it.
        dated: The columns of a workbook that hold date cells.
        parts: The tables of several files, whose rows these are in turn.
        origin: The column that tells those files apart.
        is_part: Whether further rows are read elsewhere, so that the labels' order must wait.
        original: The file, unless the table is joined from several or made of a frame.
        places: Where each column stands in that file.
        formulas: By a column's place, the rows in which a workbook computes it.
        categories: By name, the columns that the file declares as such, with any order of theirs.
        decimal_mark: That of the numbers which were last converted.
        rows_are_variables: Whether each row has a unit of its own, and the columns are times.
    """

    file: str
    names: list[str] | None
    columns: Sequence[pa.ChunkedArray] = field(repr=False)
    line_of: Callable[[int], int] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    marks: Marks = NO_MARKS
    notes: list[str] = field(default_factory=list)
    heading: list[Row] = field(default_factory=list)
    header_levels: list[Level] = field(default_factory=list)
    row_numbers: pa.ChunkedArray | None = field(default=None, repr=False)
    units: dict[int, str] = field(default_factory=dict)
    dated: frozenset[int] = frozenset()
    parts: list["Table"] = field(default_factory=list, repr=False)
    origin: int | None = None
    is_part: bool = False
    original: Original | None = field(default=None, repr=False)
    places: list[int] = field(default_factory=list)
    formulas: dict[int, Array] = field(default_factory=dict)
    categories: dict[str, list[Any] | None] = field(default_factory=dict)
    decimal_mark: str = "."
    rows_are_variables: bool = False

    def __post_init__(self) -> None:
        self.places = self.places or list(range(len(self.columns)))
        self._rows = len(self.columns[0]) if self.columns else 0

    @property
    def width(self) -> int:
        return len(self.columns)

    def __len__(self) -> int:
        return self._rows

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def mode_name(self, column: int) -> str:
        return self.name(column) or ("file" if column == self.origin else "")

    def selected(self, kept: Sequence[int | None], added: pa.ChunkedArray | None = None) -> "Table":
        """Return the table of these columns, with `added`, unnamed, where `kept` has None."""

        def pick(cells: list[str]) -> list[str]:
            return ["" if at is None or at >= len(cells) else cells[at] for at in kept]

        return replace(
            self,
            names=self.names and pick(self.names),
            columns=[added if at is None else self.columns[at] for at in kept],
            heading=[Row(line, pick(cells)) for line, cells in self.heading],
            header_levels=[Level(name, pick(cells)) for name, cells in self.header_levels],
            places=[-1 if at is None else self.places[at] for at in kept],
            dated=frozenset(place for place, at in enumerate(kept) if at in self.dated),
        )

    def with_row_numbers(self) -> "Table":
        """Return the table with its row numbers as the first column again."""
        self.notes[:] = [note for note in self.notes if "numbers the rows" not in note]
        return self.selected([None, *range(len(self.columns))], self.row_numbers)

    def error(self, cause: str, row: int, column: int | None = None) -> FileFormatError:
        if column is not None:
            name = self.name(column)
            cause = f"in column {quoted(name) if name else column + 1}, {cause}"
        for part in self.parts:
            if row < len(part):
                return part.error(cause, row)
            row -= len(part)
        if self.line_of is None:
            return FileFormatError(self.file, f"row {row + 1}: {cause}")
        return FileFormatError(self.file, cause, self.line_of(row))

    def matches(self, name: str) -> list[int]:
        """Return the columns of this name; letter case matters only between two that fit."""
        names = self.names or []
        exact = [at for at, given in enumerate(names) if given == name]
        return exact or [
            at for at, given in enumerate(names) if given.casefold() == name.casefold()
        ]

    def find(self, column: str | int) -> int:
        """Return the position of a column given by name, or by number from 0."""
        found = self.matches(column.strip()) if isinstance(column, str) else []
        if len(found) > 1:
            raise FileFormatError(self.file, f"several columns are called {quoted(column)}")
        if found:
            return found[0]
        if str(column).isdecimal() and int(column) < len(self.columns):
            return int(column)
        known = listed(self.names) if self.names else f"numbered 0 to {len(self.columns) - 1}"
        raise FileFormatError(self.file, f"no column {quoted(column)}: the columns are {known}")

    def find_all(self, names: Any) -> list[int]:
        if isinstance(names, str) and not self.matches(names.strip()):
            names = names.split(",")  # Unless a name holds a comma itself.
        return [self.find(name) for name in as_list(names)]

    def fixed_rows(self, column: int) -> Array:
        added, start, found = self.width - (self.parts or [self])[0].width, 0, []
        for part in self.parts or [self]:
            found.append(start + part.formulas.get(part.places[column - added], np.empty(0, int)))
            start += len(part)
        return np.concatenate(found)

    def holds_numbers(self, column: int) -> bool:
        """Whether a column is numbers by its type, as text is not."""
        kind = self.columns[column].type
        tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        return any(test(kind) for test in (*tests, pa.types.is_boolean, pa.types.is_null))

    def numbers(self, column: int) -> Array:
        """Return a column as finite floats, with NaN for a missing value."""
        return self.block([column])[:, 0]

    def block(self, columns: Sequence[int]) -> Array:
        """Return columns as a matrix. Those of text share one decimal mark, which any may show."""
        if not all(_labels.is_text(self.columns[column]) for column in columns):
            return np.column_stack([self._typed_numbers(column) for column in columns])

        def fail(cause: str, position: int) -> FileFormatError:
            return self.error(cause, position % len(self), columns[position // len(self)])

        texts = [self._without_unit(column) for column in columns]
        text = pa.chunked_array([part.cast(texts[0].type) for one in texts for part in one.chunks])
        read = partial(read_numbers, delimiter=self.delimiter, decimal=self.decimal)
        numbers, self.decimal_mark = read(text, fail, marks=self.marks, columns=len(columns))
        if self.delimiter == ";" and self.decimal is None and all_in_thousands(text):
            self._note(
                Doubt(
                    "Every value has three digits after its point, which was taken as decimal. "
                    "If it separates thousands, give ',' as the option decimal."
                )
            )
        return numbers.reshape(len(columns), -1).T

    def block_beside_words(self, columns: Sequence[int]) -> tuple[Array, dict[int, Levels]]:
        if not columns:
            return np.empty((len(self), 0)), {}
        with suppress(FileFormatError):
            return self.block(columns), {}
        words, texts = {}, list(self.columns)
        for at in (at for at in columns if is_text(self.columns[at])):
            strays = stray_words(self.columns[at], self.marks)
            if strays.null_count < len(strays):
                words[at] = _as_levels(strays)
                texts[at] = pc.if_else(pc.is_null(strays), self.columns[at], "")
        cleared = replace(self, columns=texts)
        numbers, self.decimal_mark = cleared.block(columns), cleared.decimal_mark
        return numbers, words

    def levels(self, column: int) -> Levels:
        cells = self.columns[column]
        if is_text(cells):
            # In Parquet a gap is null, and any text is meant.
            words = self.marks.among_words if self.line_of else self.marks.declared_words
            cells = pc.utf8_trim_whitespace(cells) if self.line_of else cells
            gaps = pc.is_in(pc.utf8_lower(cells), pa.array(words, pa.string()))
        else:
            gaps = pa.array(np.isnan(self.numbers(column))) if self.holds_numbers(column) else False
        levels = _as_levels(pc.if_else(gaps, None, cells))
        if (order := self.categories.get(self.name(column))) is None:
            return levels
        present = [cell for cell in order if cell in levels.cells]
        places = np.array([*map(present.index, levels.cells), -1])
        return Levels(places[levels.codes], present, ordered=True)

    def _typed_numbers(self, column: int) -> Array:
        cells, fail = self.columns[column], partial(self.error, column=column)
        if _labels.is_text(cells):
            return self.numbers(column)
        if not self.holds_numbers(column):
            raise fail(f"the values are of type {cells.type}, not numbers", 0)
        numbers = pc.cast(cells, pa.float64(), safe=False).to_numpy()
        if self.marks.numbers:
            numbers = np.where(self.marks.among(numbers), np.nan, numbers)
        if np.isinf(numbers).any():
            raise fail("the value is infinite", int(np.argmax(np.isinf(numbers))))
        return numbers

    def _without_unit(self, column: int) -> pa.ChunkedArray:
        cells = self.columns[column]
        head = without_marks(cells[:1000], self.marks)
        if head.null_count < len(head) and without_unit(head)[1] is None:
            return cells
        bare, unit = without_unit(without_marks(cells, self.marks))
        if unit is not None:
            self.units[column] = unit
            name, sign = quoted(self.name(column) or column + 1), quoted(unit.format("").strip())
            self._note(f"The values in {name} all have the unit {sign}, and are read in it.")
        return bare

    def labels(self, column: int) -> tuple[Array, Array]:
        codes, distinct = self.texts(column)

        def fail(cause: str, code: int) -> FileFormatError:
            return self.error(cause, int(np.argmax(codes == code)), column)

        labels, name = None, quoted(self.name(column) or column + 1)
        if self.line_of is not None:
            labels = _labels.as_numbers(distinct, fail, self.delimiter, self.decimal)
            if labels is None and (code := _labels.odd_one_out(distinct)) is not None:
                because = f"because of {quoted(distinct[code])}"
                self._note(Doubt(f"The labels in column {name} are text, not numbers, {because}."))
        labels = frozen(_labels.as_array(distinct)) if labels is None else labels
        if labels.dtype.kind in "if" and _labels.are_serial_dates(labels, self.name(column)):
            fault = f"The labels in {name} look like a spreadsheet's serial numbers for dates"
            self._note(
                Doubt(f"{fault}. They count as plain numbers until they are saved as dates.")
            )
        if labels.dtype.kind == "U":
            if self.is_part:
                return codes, labels
            if not is_time(labels[:1]):
                self._doubt_case(distinct, column)
        codes, ordered = self.in_order(codes, labels, column)
        if labels.dtype.kind == "U" and (note := _labels.note_on_times(labels, ordered, name)):
            self._note(note)
        return codes, ordered

    def in_order(self, codes: Array, labels: Array, column: int) -> tuple[Array, Array]:
        try:
            places, ordered = in_time_order(labels, self.day_first)
        except AmbiguousDates as error:
            raise self.error(f"{error}; {DAY_FIRST_REMEDY}", 0, column) from None
        if ordered is labels or np.array_equal(ordered, labels):
            return codes, labels
        return pc.take(places.astype(np.int32), codes, boundscheck=False).to_numpy(), ordered

    def numbered_rows(self) -> Mode:
        if self.row_numbers is not None:
            return Mode(None, *self.with_row_numbers().labels(0))
        counts = [np.arange(len(part)) for part in self.parts or [self]]
        return Mode("row", np.concatenate(counts), None)

    def across(self, columns: Sequence[int]) -> list[Mode]:
        if self.names is None:
            return [Mode("variable", np.arange(len(columns)), None)]
        levels = [(name, [cells[at] for at in columns]) for name, cells in self.header_levels]
        if not levels:
            names = [self.names[at] or f"column {at + 1}" for at in columns]
            if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
                self._note(f"Several columns are called {listed(repeated)}; they got numbers.")
            levels = [("variable", list(distinct_names(names)))]
        header = Table(
            self.file,
            [name or "variable" for name, _ in levels],
            [pa.chunked_array([cells], pa.string()) for _, cells in levels],
            lambda _: self.heading[0].line if self.heading else 1,
            # These are names: between semicolons, 1.250 is no less clear than 1.25.
            decimal=self.decimal,
            day_first=self.day_first,
            is_part=self.is_part,
            notes=self.notes,
        )
        return [Mode(header.name(at), *header.labels(at)) for at in range(len(levels))]

    def codes(self, column: int) -> Array:
        cells = self.columns[column]
        return np.arange(len(cells)) if pa.types.is_nested(cells.type) else _codes(cells)

    def describe(self, sample: Array, all_rows: bool) -> list[Column]:
        columns = []
        for at, whole in enumerate(self.columns):
            cells = take_rising(whole, sample)
            name = None if self.names is None else self.names[at]
            encode = partial(_codes, whole if all_rows else pa.chunked_array([cells]))
            column = Column(name, None, cells.null_count / len(cells), encode)
            is_boolean = pa.types.is_boolean(cells.type)
            column.has_levels = is_boolean or name in self.categories
            column.is_integer = pa.types.is_integer(cells.type)
            if is_text(cells):
                _read_text(column, cells, self)
            elif self.holds_numbers(at):
                column.numbers = pc.cast(cells, pa.float64(), safe=False).to_numpy(
                    zero_copy_only=False
                )
            elif pa.types.is_temporal(cells.type):
                with suppress(OverflowError, ValueError):  # Beyond Python's dates.
                    column.examples = _labels.as_array(_few(cells.drop_null())).tolist()
            else:
                column.is_opaque = True
            if column.numbers is not None:
                numbers = np.where(self.marks.among(column.numbers), np.nan, column.numbers)
                column.numbers = np.where(np.isinf(numbers), 0, numbers)
                # A declared mark such as 0 may well be a label too.
                column.gaps = (
                    column.gaps if is_text(cells) else float(np.isnan(column.numbers).mean())
                )
                later, earlier = column.numbers[1:], column.numbers[:-1]
                column.is_axis = bool((later > earlier).all() or (later < earlier).all())
            columns.append(column)
        return columns

    def texts(self, column: int) -> tuple[Array, pa.Array]:
        """Return each row's code and the distinct cells, unconverted. None may be empty."""
        return _labels.encode(self.columns[column], partial(self.error, column=column))

    def ids(self, column: int) -> Array:
        """Return each row's id: integers if all are plain integers, otherwise text as given."""
        codes, distinct = self.texts(column)
        ids = _labels.as_ids(distinct) if self.line_of is not None else None
        ids = _labels.as_array(distinct) if ids is None else ids
        if ids.dtype.kind == "f" and (ids == np.floor(ids)).all() and np.abs(ids).max() < 2**53:
            ids = ids.astype(np.int64)
        if ids.dtype.kind == "U":
            self._doubt_case(distinct, column)
        return ids[codes]

    def _doubt_case(self, distinct: pa.Array, column: int) -> None:
        if alike := _labels.alike_but_for_case(distinct):
            name = quoted(self.name(column) or column + 1)
            self._note(
                Doubt(f"In {name}, {listed(alike, 6)} differ only in case, and were kept apart.")
            )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _read_text(column: Column, cells: pa.Array, table: Table) -> None:
    text = pc.utf8_trim_whitespace(cells.fill_null(""))
    # NA is a gap among numbers, and a label among words.
    words = [word for word in table.marks.words if not word.lstrip("-").isdecimal()]
    missing = pc.is_in(pc.utf8_lower(text), pa.array(words))
    bare = without_unit(pc.if_else(missing, None, text))[0]
    distinct = pc.unique(bare).drop_null()
    numeric = pc.sum(pc.match_substring_regex(distinct, NUMBER_PATTERN)).as_py() or 0
    # Parquet's strings are text by their type.
    if 2 * numeric < len(distinct) or (table.line_of is None and len(distinct)):
        column.gaps = pc.mean(pc.equal(text, "")).as_py()
        words = pa.array(table.marks.among_words if table.line_of else [], pa.string())
        column.blanks = pc.mean(pc.is_in(pc.utf8_lower(text), words)).as_py()
        column.examples = _few(distinct).to_pylist()
        return
    column.is_integer = not pc.any(pc.match_substring_regex(distinct, "[.,eE]")).as_py()
    column.gaps = pc.mean(missing).as_py()
    column.blanks = (
        1 - pc.mean(pc.match_substring_regex(bare.fill_null(""), NUMBER_PATTERN)).as_py()
    )
    column.is_code = bool(pc.any(pc.match_substring_regex(distinct, r"^0[0-9]+$")).as_py())
    # Roughly: only whether they have fractions, and rise, matters here.
    plain = pc.replace_substring(bare, ",", ".")
    sound = pc.match_substring_regex(plain, r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$")
    numbers = pc.cast(pc.if_else(sound, plain, None), pa.float64())
    column.numbers = numbers.to_numpy(zero_copy_only=False)


def with_cells(
    column: pa.ChunkedArray, sources: Array, rows: Array, new: pa.Array
) -> pa.ChunkedArray:
    """Return the cells of these source rows, or null for -1, but with new ones in some rows."""
    first = sources.min(where=sources >= 0, initial=len(column))
    column, taken = column[first : sources.max(initial=0) + 1], sources - first
    taken[rows] = len(column) + np.arange(len(rows))
    joined = pa.chunked_array([*column.chunks, new], column.type)
    return joined.take(pa.array(taken, mask=taken < 0))


def _few(cells: pa.Array) -> pa.Array:
    return cells[:: len(cells) // EXAMPLES + 1]


def _as_levels(cells: pa.ChunkedArray) -> Levels:
    codes, distinct = _labels.factorized(cells, "mask")
    return Levels(codes, distinct.to_pylist())


def take_rising(column: pa.ChunkedArray, rows: Array) -> pa.Array:
    """Return the cells of rising rows, chunk by chunk, as Arrow would first join all the chunks."""
    ends = np.cumsum([0, *map(len, column.chunks)])
    cuts = np.searchsorted(rows, ends)
    return pa.concat_arrays(
        [
            chunk.take(rows[cuts[at] : cuts[at + 1]] - ends[at])
            for at, chunk in enumerate(column.chunks)
        ]
    )


def _codes(column: pa.ChunkedArray) -> Array:
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        return np.zeros(len(column), np.int32)
    return _labels.factorized(pc.utf8_trim_whitespace(column) if is_text(column) else column)[0]
