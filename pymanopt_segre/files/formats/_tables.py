"""Tables: delimited text, workbooks and Parquet. They need pyarrow, which is imported late."""

import csv
import io
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from ..._errors import FileFormatError, import_extra
from ...tensors._api import distinct_names
from .._formulas import defuse
from .._layout import Filled, TensorFile
from .._options import ReadOptions
from .._source import Source
from ._format import MAX_TEXT_CELLS, MAX_WORKBOOK_CELLS, Format


def _read(key: str, source: Source, options: ReadOptions) -> TensorFile:
    import_extra("pyarrow", "reading a table")
    from ..tables._long_table import read_long_table
    from ..tables._table import open_table

    try:
        return read_long_table(open_table(source, options), key, options.value, options.modes)
    except FileFormatError as error:
        if key != "xlsx" or not source.notes:
            raise
        # The fault may well be that another sheet was meant, which the notes then say.
        raise FileFormatError(
            source.file, f"{error.cause}. {' '.join(source.notes)}", error.line
        ) from None


def _write_text(stream: IO[bytes], filled: Filled) -> None:
    delimiter, decimal = filled.layout.original
    delimiter = delimiter if delimiter in ";|\t " else ","
    decimal = "." if delimiter == "," else decimal

    def spell(cell: Any) -> str:
        return defuse(cell) if isinstance(cell, str) else repr(cell).replace(".", decimal)

    text = io.TextIOWrapper(stream, encoding="utf-8", errors="replace", newline="")
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(spell, _header(filled)))
    writer.writerows((*cell, spell(value)) for cell, value in _rows(filled, spell))
    text.detach()


def _write_workbook(stream: IO[bytes], filled: Filled) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet(filled.stem)

    def typed(label: Any) -> Any:
        # A workbook keeps 15 digits of a number, and a longer id needs them all.
        if not isinstance(label, str) and (isinstance(label, float) or abs(label) < 10**15):
            return label
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(label)))
        cell.data_type = "s"  # openpyxl would take text that starts with = for a formula.
        return cell

    sheet.append([typed(name) for name in _header(filled)])
    for cell, value in _rows(filled, lambda label: label):
        sheet.append([*map(typed, cell), value])
    workbook.save(stream)


def _write_parquet(stream: IO[bytes], filled: Filled) -> None:
    import pyarrow
    from pyarrow import parquet

    dense = filled.values
    grids = np.indices(dense.shape, dtype=np.int32).reshape(dense.ndim, -1)
    columns = [pyarrow.array(filled.names_along(at)).take(grid) for at, grid in enumerate(grids)]
    parquet.write_table(pyarrow.table([*columns, dense.ravel()], names=_header(filled)), stream)


def _header(filled: Filled) -> list[str]:
    return list(distinct_names([*filled.mode_names, filled.layout.value_name]))


def _rows(filled: Filled, spell: Callable[[Any], Any]) -> Iterator[tuple[tuple[Any, ...], float]]:
    dense = filled.values
    labels = [list(map(spell, filled.names_along(mode).tolist())) for mode in range(dense.ndim)]
    return zip(itertools.product(*labels), dense.ravel().tolist(), strict=True)


_COLUMN_OPTIONS = ("value", "modes")
_CELL_OPTIONS = (*_COLUMN_OPTIONS, "header_line", "decimal")

WORKBOOK = Format(
    key="xlsx",
    title="workbook",
    recognises=lambda source, _: source.is_workbook,
    options=(*_CELL_OPTIONS, "sheet"),
    read=partial(_read, "xlsx"),
    write=_write_workbook,
    suffixes=(".xlsx",),
    max_cells=MAX_WORKBOOK_CELLS,
)
PARQUET = Format(
    key="parquet",
    title="Parquet table",
    recognises=lambda source, _: (
        source.kind == "parquet" or source.claims(".parquet", "a Parquet file")
    ),
    options=_COLUMN_OPTIONS,
    read=partial(_read, "parquet"),
    write=_write_parquet,
    suffixes=(".parquet",),
    max_cells=MAX_TEXT_CELLS,
)
TEXT_TABLE = Format(
    key="text",
    title="text table",
    recognises=lambda source, _: source.kind in ("text", "xls"),
    options=(*_CELL_OPTIONS, "delimiter", "encoding"),
    read=partial(_read, "text"),
    write=_write_text,
    suffixes=(".csv", ".tsv", ".txt"),
    max_cells=MAX_TEXT_CELLS,
)
