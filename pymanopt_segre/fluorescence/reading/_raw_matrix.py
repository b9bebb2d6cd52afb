"""A matrix as a file lays it out, before anyone has said which axis is which."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._errors import FileFormatError
from ...files._api import Grid, Row, is_number


@dataclass(frozen=True)
class RawMatrix:
    """The numbers of one export, in the file's order and unchecked.

    Attributes:
        values: The intensities.
        down: The wavelength of each row, or None if the file does not give them.
        across: Likewise for the columns.
        rows: "emission" or "excitation", if the format settles what the rows are.
        full_scale: What the instrument writes when its detector is saturated, if that is known.
        header: The file's rows above the numbers.
    """

    values: Array
    down: Array | None
    across: Array | None
    rows: str | None = None
    full_scale: float | None = None
    header: Sequence[Row] = ()


def filled_rows(grid: Grid) -> list[Row]:
    """Return the rows that hold anything, less the empty columns to the left of them all."""
    rows = [row for row in grid.rows if row.cells]
    if not rows:
        raise grid.error("the file is empty")
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows)
    return [Row(row.line, row.cells[margin:]) for row in rows]


def width(row: Row) -> int:
    """Count a row's cells up to its last filled one."""
    count = len(row.cells)
    while count and not row.cells[count - 1]:
        count -= 1
    return count


def mostly_numbers(row: Row) -> bool:
    """Tell whether a row holds data, even if one of its cells is damaged."""
    filled = [cell for cell in row.cells if cell]
    numbers = sum(map(is_number, filled))
    return numbers >= 2 and 2 * numbers > len(filled)


def labelled_numbers(grid: Grid, rows: list[Row], columns: int, decimal: str | None) -> Array:
    """Convert rows that start with a wavelength, which may have a decimal mark of its own."""
    try:
        return grid.numbers(rows, range(columns), decimal)
    except FileFormatError:
        values = grid.numbers(rows, range(1, columns), decimal)
        return np.hstack([grid.numbers(rows, [0]), values])


def require_width(grid: Grid, rows: list[Row], columns: int) -> None:
    """Refuse text rows that stop short. A workbook just leaves its last empty cells out."""
    for row in rows if grid.delimiter else ():
        if len(row.cells) < columns:
            raise grid.error(
                f"the row has {len(row.cells)} cells where {columns} are expected; "
                "was the file cut short?",
                row.line,
            )
