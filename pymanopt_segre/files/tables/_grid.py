"""Every row of a text file or a workbook, for layouts that are not one plain table."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..._checks import Array
from ..._errors import FileFormatError, FilePath
from .._source import Source, open_source
from ._numbers import is_missing, is_number, to_numbers
from .parsers._delimited import Row, find_delimiter, split_rows
from .parsers._sheet import read_sheet

__all__ = ["Grid", "Row", "is_missing", "is_number", "read_grid"]


@dataclass(frozen=True)
class Grid:
    """Rows of stripped text cells. Rows may differ in length, and an empty row has no cells.

    Attributes:
        file: The path, for messages.
        rows: Each row with its line. Empty cells at the end of a row are kept.
        delimiter: What separated the cells, or None for a workbook.
    """

    file: str
    rows: list[Row]
    delimiter: str | None

    def error(self, cause: str, line: int | None = None) -> FileFormatError:
        """Make the error to raise about this file."""
        return FileFormatError(self.file, cause, line)

    def numbers(
        self, rows: Sequence[Row], columns: Sequence[int], decimal: str | None = None
    ) -> Array:
        """Return a block of cells as a float matrix, with NaN for a missing value.

        A cell beyond the end of its row is missing, as in a workbook: where that means a cut
        file, check the lengths first. The decimal mark is told from the whole block, so convert
        as much as possible at once.
        """
        cells = [
            row.cells[column] if column < len(row.cells) else ""
            for row in rows
            for column in columns
        ]

        def fail(cause: str, position: int) -> FileFormatError:
            row, column = divmod(position, len(columns))
            return self.error(f"in column {columns[column] + 1}, {cause}", rows[row].line)

        numbers = to_numbers(cells, fail, delimiter=self.delimiter, decimal=decimal)
        return numbers.reshape(len(rows), len(columns)).copy()


def read_grid(
    path: FilePath | Source,
    *,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Grid:
    """Read a text file or one sheet of a workbook, plain or gzipped."""
    source = open_source(path)
    if source.kind == "zip":
        rows, delimiter = read_sheet(source, sheet), None
    else:
        text = source.text(encoding)
        delimiter = delimiter or find_delimiter(text)
        rows = list(split_rows(source.file, text, delimiter))
    return Grid(
        source.file, [row if any(row.cells) else Row(row.line, []) for row in rows], delimiter
    )
