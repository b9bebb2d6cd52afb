"""CSV files in which no label can become a spreadsheet's formula."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import IO, Any

from .._atomic import atomic_write
from .._errors import FilePath
from ._formulas import defuse


def write_csv(path: FilePath, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Replace a CSV file, atomically. Numbers keep every digit; None and NaN are empty cells."""
    with atomic_write(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", errors="replace", newline="")
        write_rows(text, header, rows)
        text.detach()


def write_rows(stream: IO[str], header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV to an open text stream."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, str):
        return defuse(value)
    return "" if isinstance(value, float) and math.isnan(value) else value
