"""Delimited text: finding the delimiter, and splitting lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from ...._errors import FileFormatError
from ..._source import Text
from .._numbers import is_number

SPACES = " "
# In order of preference: the later ones are more often part of a cell.
_DELIMITERS = ("\t", ";", "::", "|", ",")
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 2**17
_DECLARATION = re.compile(rb'"?sep=([^\w\n"])"?[,;\t]*\r?\n')
UNIT_SEPARATOR = "\x1f"


class Row(NamedTuple):
    """The stripped cells of one row, and its line in the file, from 1."""

    line: int
    cells: list[str]


def find_delimiter(text: Text) -> str:
    """Return the delimiter that best explains the first lines; `SPACES` is any run of blanks."""
    if declared := _DECLARATION.match(text[:100]):
        return declared[1].decode("latin-1")
    sample = text[:_SAMPLE_BYTES].decode(errors="ignore").replace("\r", "").split("\n")
    lines = list(islice((line for line in sample if line.strip()), _SAMPLE_LINES))
    splits = {
        delimiter: [cells for line in lines if len(cells := _split_line(line, delimiter)) > 1]
        for delimiter in (*_DELIMITERS, SPACES)
    }
    candidates = [delimiter for delimiter in _DELIMITERS if splits[delimiter]]
    others = [other for other in splits if other != ","]
    if _commas_fit_header(lines):
        others.remove(SPACES)
    if any(_commas_are_decimal(splits[other], len(splits[","])) for other in others):
        candidates = [delimiter for delimiter in candidates if delimiter != ","]
    if not candidates:
        return SPACES
    best = max(candidates, key=lambda delimiter: _score(splits[delimiter]))
    rare = 2 * len(splits[best]) <= len(lines)
    if rare and _count_numbers(splits[SPACES]) > _count_numbers(splits[best]):
        return SPACES
    return best


def _split_line(line: str, delimiter: str) -> list[str]:
    line, single = _with_single_delimiter(line, delimiter)
    try:
        cells = next(csv.reader([line], delimiter=single, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _with_single_delimiter(line: str, delimiter: str) -> tuple[str, str]:
    """Rewrite a line for the csv module, whose delimiters are one character."""
    if delimiter == SPACES:
        return line.replace("\t", " ").strip(" \n") + "\n", " "
    if delimiter == "::":
        return line.replace("::", UNIT_SEPARATOR), UNIT_SEPARATOR
    return line, delimiter


def _commas_are_decimal(rows: list[list[str]], lines_with_commas: int) -> bool:
    with_commas = ([cell for cell in cells if "," in cell] for cells in rows)
    explained = sum(bool(cells) and all(map(is_number, cells)) for cells in with_commas)
    return 3 * explained >= 2 * lines_with_commas


def _commas_fit_header(lines: list[str]) -> bool:
    """Whether a row of names has as many commas as each row below it, as above `Lake 1,2`."""
    rows = [_split_line(line, ",") for line in lines]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    start = next((at for at, cells in enumerate(rows) if len(cells) == width), 0)
    if width < 2 or re.search(r"(?<!\w)\d+,\d", lines[start]):
        return False
    # A title may have a comma too, but then a header without any follows it.
    return len(rows) > start + 1 and all(len(cells) == width for cells in rows[start : start + 3])


def _score(rows: list[list[str]]) -> tuple[int, int]:
    with_numbers = sum(any(map(is_number, cells)) for cells in rows)
    return with_numbers, max(Counter(map(len, rows)).values())


def _count_numbers(rows: list[list[str]]) -> int:
    return sum(is_number(cell) for cells in rows for cell in cells)


def split_rows(file: str, text: Text, delimiter: str, quotes: bool = True) -> Iterator[Row]:
    """Yield every row of UTF-8 text, the empty ones too. A quoted cell may span lines."""
    single = _with_single_delimiter("", delimiter)[1]
    record: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.TextIOWrapper(pa.BufferReader(text), encoding="utf-8"):
            # Joining files leaves their byte-order marks at the start of lines.
            record.append(_with_single_delimiter(line.removeprefix("\ufeff"), delimiter)[0])
            yield record[-1]

    # MovieLens's "::" layout knows no quoting.
    quoting: Any = csv.QUOTE_MINIMAL if quotes and delimiter != "::" else csv.QUOTE_NONE
    reader = csv.reader(lines(), delimiter=single, skipinitialspace=True, quoting=quoting)
    line = 1
    try:
        for cells in reader:
            if len(record) > 1 or (cells and cells[-1].endswith("\n")):
                # A lenient parser lets a stray quotation mark swallow the rows after it.
                list(csv.reader(record, delimiter=single, skipinitialspace=True, strict=True))
            declaration = line == 1 and _DECLARATION.match(text[:100])
            yield Row(line, [] if declaration else [cell.strip() for cell in cells])
            line += len(record)
            record.clear()
    except csv.Error as error:
        cause = "a quotation mark is never closed" if '"' in record[0] else str(error)
        raise FileFormatError(file, cause, line) from None
