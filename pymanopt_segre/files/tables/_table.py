"""The one table reader: delimited text, workbooks and Parquet, as named columns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import Array
from ..._errors import FileFormatError, FilePath, listed, quoted
from .._marks import NO_MARKS, Marks
from .._options import ReadOptions
from .._source import Source, Text, open_source
from . import _labels
from ._columns import collect_rows, is_blank, parse_regular
from ._delimited import SPACES, Row, find_delimiter, split_rows
from ._header import SAMPLE_ROWS, Start, find_start
from ._numbers import to_numbers
from ._parquet import read_parquet
from ._sheet import read_sheet

_TOTAL_WORDS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "somme", "totaal"}


@dataclass
class Table:
    """Columns of equal length, without the empty rows. Each is converted when its role is known.

    Attributes:
        file: The path, for messages.
        names: The header's cells, or None if there is no header.
        columns: Text as it stands in the file, or Parquet's own types.
        line_of: Gives the line of a row, or is None where there are no lines.
        delimiter: What separated the cells of a text file.
        decimal: The decimal mark, if the user named one.
        marks: What stands for a missing value.
        notes: What the user should know of how the file was read.
    """

    file: str
    names: list[str] | None
    columns: list[pa.ChunkedArray] = field(repr=False)
    line_of: Callable[[int], int] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    marks: Marks = NO_MARKS
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0])

    def name(self, column: int) -> str:
        """Return a column's name, which is empty if it has none."""
        return self.names[column] if self.names else ""

    def error(self, cause: str, row: int, column: int | None = None) -> FileFormatError:
        """Make the error to raise about a row, or about one of its cells."""
        if column is not None:
            name = self.name(column)
            cause = f"in column {quoted(name) if name else column + 1}, {cause}"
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

    def numbers(self, column: int) -> Array:
        """Return a column as finite floats, with NaN for a missing value."""
        cells, fail = self.columns[column], partial(self.error, column=column)
        if _labels.is_text(cells):
            return to_numbers(
                cells, fail, delimiter=self.delimiter, decimal=self.decimal, marks=self.marks
            )
        kinds = (
            pa.types.is_integer,
            pa.types.is_floating,
            pa.types.is_decimal,
            pa.types.is_boolean,
        )
        if not any(test(cells.type) for test in kinds):
            raise fail(f"the values are of type {cells.type}, not numbers", 0)
        numbers = pc.cast(cells, pa.float64(), safe=False).to_numpy()
        if np.isinf(numbers).any():
            raise fail("the value is infinite", int(np.argmax(np.isinf(numbers))))
        return np.where(self.marks.among(numbers), np.nan, numbers)

    def labels(self, column: int) -> tuple[Array, Array]:
        """Return each row's index along a mode, and the mode's labels."""
        codes, distinct = _labels.encode(self.columns[column], partial(self.error, column=column))

        def fail(cause: str, code: int) -> FileFormatError:
            return self.error(cause, int(np.argmax(codes == code)), column)

        labels = None
        if self.line_of is not None:
            labels = _labels.as_numbers(distinct, fail, self.delimiter, self.decimal)
            if labels is None and (code := _labels.odd_one_out(distinct)) is not None:
                self.notes.append(
                    f"The labels in column {quoted(self.name(column) or column + 1)} are text, "
                    f"not numbers, because of {quoted(distinct[code])}."
                )
        return _labels.in_order(codes, _labels.as_array(distinct) if labels is None else labels)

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
        return ids[codes]


def open_table(source: Source, options: ReadOptions, expected: Sequence[str] = ()) -> Table:
    """Read a table. Two or more `expected` names mark a row as the header if it holds them all."""
    line = options.header_line
    if source.kind == "parquet":
        table = Table(source.file, *read_parquet(source))
    elif source.kind == "zip":
        table = _read_workbook(source, options.sheet, line, expected)
    else:
        text = source.table_text(options.encoding)
        table = _read_text(source, text, options.delimiter, line, expected)
    if not table.columns or len(table) == 0:
        raise FileFormatError(source.file, "the table has no rows of data")
    table.decimal, table.marks, table.notes = options.decimal, options.marks, source.notes
    _drop_unnamed_columns(table)
    _refuse_totals(table)
    return table


def read_table(path: FilePath | Source, **options: Any) -> Table:
    """Do what `open_table` does, given the fields of `ReadOptions`."""
    return open_table(open_source(path), ReadOptions(**options))


def _read_text(
    source: Source,
    text: Text,
    given: str | None,
    header_line: int | None,
    expected: Sequence[str],
) -> Table:
    delimiter = given or find_delimiter(text)

    def rows(skip: int = 0) -> Iterator[Row]:
        filled = (row for row in split_rows(source.file, text, delimiter) if any(row.cells))
        return islice(filled, skip, None)

    sample = list(islice(rows(), SAMPLE_ROWS))
    names, first, width = _find_start(source, sample, header_line, expected, delimiter == SPACES)
    columns = parse_regular(text, sample[first].line, delimiter, width)
    if columns is None:
        regular = (row.cells for row in sample[first:] if len(row.cells) == width)
        needed = max(
            (
                at + 1
                for cells in chain([names or []], regular)
                for at in range(len(cells))
                if cells[at]
            ),
            default=width,
        )
        columns = collect_rows(source.file, rows(first), width, needed)
    # Lines are counted only for a message, so that the fast path need not track them.
    return Table(source.file, names, columns, lambda row: next(rows(first + row)).line, delimiter)


def _read_workbook(
    source: Source, sheet: str | None, header_line: int | None, expected: Sequence[str]
) -> Table:
    rows = [row for row in read_sheet(source, sheet) if any(row.cells)]
    widest = max((len(row.cells) for row in rows[:SAMPLE_ROWS]), default=0)
    sample = [Row(line, cells + [""] * (widest - len(cells))) for line, cells in rows[:SAMPLE_ROWS]]
    names, first, width = _find_start(source, sample, header_line, expected, spaced=False)
    columns = collect_rows(source.file, rows[first:], width, needed=0)
    return Table(source.file, names, columns, lambda row: rows[first + row].line)


def _find_start(
    source: Source, sample: list[Row], line: int | None, expected: Sequence[str], spaced: bool
) -> Start:
    if not sample:
        raise FileFormatError(source.file, "the file is empty")
    start = find_start(source.file, sample, header_line=line, expected=expected, spaced=spaced)
    if start.first == len(sample):
        raise FileFormatError(source.file, "no rows of data follow the header", sample[-1].line)
    above = start.first - (start.names is not None)
    if above:
        source.notes.append(f"The text up to line {sample[above - 1].line} was taken as a title.")
    if start.names is None:
        source.notes.append(f"There is no header: the data starts at line {sample[above].line}.")
    return start


def _drop_unnamed_columns(table: Table) -> None:
    """Leave out empty margins, and the row numbers that pandas and R write."""
    if table.line_of is None:
        return
    kept = [
        at
        for at, column in enumerate(table.columns)
        if table.name(at)
        or not all(pc.all(is_blank(part)).as_py() for part in (column[:1], column))
    ]
    if table.names and len(kept) > 2 and table.names[kept[0]] in ("", "Unnamed: 0"):
        counts = _labels.as_integers(pc.unique(pc.utf8_trim_whitespace(table.columns[kept[0]])))
        if counts is not None and len(counts) == len(table):
            table.notes.append("The unnamed first column numbers the rows, and was left out.")
            kept = kept[1:]
    table.columns = [table.columns[at] for at in kept]
    table.names = table.names and [table.names[at] for at in kept]


def _refuse_totals(table: Table) -> None:
    """A closing row of sums would pass for one huge entry. The word alone may be a true label."""
    last = len(table) - 1
    texts = filter(_labels.is_text, table.columns)
    cells = {str(column[last].as_py()).strip(" :").casefold() for column in texts}
    if cells & _TOTAL_WORDS and any(_ends_in_sum(table, at) for at in range(len(table.columns))):
        raise table.error("this row holds the total of those above it; remove it", last)


def _ends_in_sum(table: Table, column: int) -> bool:
    try:
        numbers = table.numbers(column)
    except FileFormatError:  # A column of text has no sum.
        return False
    above = np.nan_to_num(numbers[:-1])
    adds_up = np.isclose(above.sum(), numbers[-1], rtol=1e-3, atol=0)
    return bool(adds_up and np.count_nonzero(above) > 1)
