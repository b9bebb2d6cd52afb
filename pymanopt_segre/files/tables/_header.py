"""Where a table starts: its title, its header and its first row of data."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..._errors import FileFormatError
from ._delimited import Row
from ._numbers import is_missing, is_number

SAMPLE_ROWS = 1000
_MAX_TITLE_ROWS = 100
_FAILED = re.compile(r"(?i)[+-]?inf(inity)?|#[\w/]+[!?]")
_REMEDY = "give the header's line with the option header_line, or 0 if there is none"


class Start(NamedTuple):
    """The header's cells or None, the position of the first data row, and a row's length."""

    names: list[str] | None
    first: int
    width: int


def find_start(
    file: str, rows: list[Row], *, header_line: int | None, expected: Sequence[str], spaced: bool
) -> Start:
    """Tell title, header and data apart in the first rows of a table, none of them empty.

    Args:
        file: The path, for messages.
        rows: The first rows.
        header_line: The header's line, 0 for none, or None to find out.
        expected: Names that mark a row as the header if it holds them all.
        spaced: Whether blanks separate the cells, so that a title falls apart into words.
    """
    sample = _Sample(rows, spaced)
    if header_line is None:
        position = _row_with_names(rows, expected)
        position = sample.find_header(file) if position is None else position
    elif header_line == 0:
        position = None
    else:
        position = next((at for at, row in enumerate(rows) if row.line == header_line), None)
        if position is None:
            raise FileFormatError(file, "this line is empty, so it is not the header", header_line)

    if position is not None:
        names = _trimmed(rows[position].cells)
        names[0] = names[0].removeprefix("# ")
        if len(names) == sample.width - 1 and sample.counts_rows(position + 1):
            names.insert(0, "")  # R leaves the column of row numbers out of the header.
        width = max(len(names), sample.width)
        return Start(names + [""] * (width - len(names)), position + 1, width)

    first = 0
    while first < len(rows) - 1 and sample.is_title(first):
        first += 1
    if first and header_line is None and not spaced:
        line, cells = rows[first - 1]
        if _filled(cells) > 1 and not cells[0].startswith("#"):
            cause = f"this looks like a header of {_filled(cells)} cells, but rows have"
            raise FileFormatError(file, f"{cause} {sample.used}; {_REMEDY}", line)
    return Start(None, first, sample.width)


class _Sample:
    """What the later rows, which are surely data, show of each column."""

    def __init__(self, rows: list[Row], spaced: bool) -> None:
        self.rows, self.spaced = rows, spaced
        later = [row.cells for row in rows[len(rows) // 2 :]]
        self.width = Counter(map(len, reversed(later))).most_common(1)[0][0]
        later = [cells for cells in later if len(cells) == self.width]
        columns = list(zip(*later, strict=True))
        self.occupied = [at for at, cells in enumerate(columns) if any(cells)]
        self.used = self.occupied[-1] + 1
        self.numeric = [at for at, cells in enumerate(columns) if _mostly_numbers(cells)]

    def find_header(self, file: str) -> int | None:
        """Return the last row that reads as a header and has no row of data above it."""
        found = None
        for position, (line, cells) in enumerate(self.rows[:_MAX_TITLE_ROWS]):
            if self._is_header(position):
                if found is not None and not self._outranks(position, found):
                    break
                found = position
                if not self.numeric:
                    break
            elif self._names_unnamed_series(position) and found is None:
                if len(self.numeric) == 1:
                    raise FileFormatError(file, f"this may be data or a header; {_REMEDY}", line)
                return position
            elif self._is_data(cells) or (self._fits(cells) and self._recurs(position)):
                break
        return found

    def is_title(self, position: int) -> bool:
        cells = self.rows[position].cells
        if self._is_data(cells):
            return False
        if cells[0].startswith("#"):
            return not self._recurs(position)
        misshapen = len(cells) != self.width or _filled(cells) == 1 < len(self.occupied)
        return misshapen and not is_number(next(filter(None, cells))) and not self._recurs(position)

    def counts_rows(self, start: int) -> bool:
        numbers = [row.cells[0] for row in self.rows[start:]]
        return len(numbers) > 1 and numbers == [str(count + 1) for count in range(len(numbers))]

    def _outranks(self, position: int, earlier: int) -> bool:
        """Of two rows that read as headers, the second may be data with a faulty value."""
        row, above = self.rows[position], self.rows[earlier]
        if _filled(row.cells) > _filled(above.cells) or above.cells[0].startswith("#"):
            return True
        if len(self.numeric) > 1 or row.line > above.line + 1:
            return True
        if any(character.isdigit() for at in self.numeric for character in row.cells[at]):
            return False
        # Its labels do not come again, which tells only if those of other rows do.
        below = [cells for _, cells in self.rows[position + 1 :] if len(cells) == self.width]
        tallies = [Counter(cells[at] for cells in below) for at in self.occupied]
        return self.spaced or any(
            4 * list(tally.values()).count(1) < len(below)
            for at, tally in zip(self.occupied, tallies, strict=True)
            if at not in self.numeric
        )

    def _fits(self, cells: list[str]) -> bool:
        return self.used <= len(cells) and len(_trimmed(cells)) <= self.width

    def _is_data(self, cells: list[str]) -> bool:
        if not self._fits(cells) or _filled(cells) == 1 < len(self.occupied):
            return False
        if not all(cells[at] for at in self.occupied[:-1]):
            return False
        values = [cells[at] for at in self.numeric]
        return bool(values) and all(is_number(cell) or is_missing(cell) for cell in values)

    def _is_header(self, position: int) -> bool:
        cells = self.rows[position].cells
        if len(cells) == self.width - 1 and self.counts_rows(position + 1):
            cells = ["", *cells]
        if not self._fits(cells) or self._is_data(cells):
            return False
        # One name may be absent, as above a column of row numbers.
        if sum(bool(cells[at]) for at in self.occupied) < max(2, len(self.occupied) - 1):
            return False
        if any(is_number(cells[at]) or _FAILED.fullmatch(cells[at]) for at in self.numeric):
            return False
        return not self._recurs(position)

    def _names_unnamed_series(self, position: int) -> bool:
        """Whether this is how pandas heads a Series without a name: `day,site,0`."""
        cells = self.rows[position].cells
        if len(cells) != self.width or cells[-1] != "0" or len(self.rows) < position + 5:
            return False
        return all(cell and not is_number(cell) for cell in cells[:-1]) and not self._recurs(
            position
        )

    def _recurs(self, position: int) -> bool:
        """Whether a label of this row comes again in a row of data, which a name would not."""
        cells = self.rows[position].cells
        labels = [
            (at, cell)
            for at, cell in enumerate(cells[: self.width])
            if cell and at not in self.numeric
        ]
        return any(
            other[at] == cell
            for _, other in self.rows[position + 1 :]
            if len(other) == self.width and other != cells
            for at, cell in labels
        )


def _row_with_names(rows: list[Row], expected: Sequence[str]) -> int | None:
    wanted = {name.casefold() for name in expected}
    for position, row in enumerate(rows[:_MAX_TITLE_ROWS] if len(wanted) > 1 else []):
        if wanted <= {cell.casefold() for cell in row.cells}:
            return position
    return None


def _mostly_numbers(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return bool(present) and 2 * sum(map(is_number, present)) >= len(present)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
