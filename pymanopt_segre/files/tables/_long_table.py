"""A tensor from a table with a column per mode and one of values."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import Array
from ..._errors import FileFormatError, blaming, quoted
from ..._limits import MAX_ORDER
from ...tensors._api import adopt_entries, distinct_names
from .._layout import Layout, TensorFile
from ._table import Table

_FEW_ROWS = 20


def read_long_table(
    table: Table, form: str, value: str | int | None, modes: Sequence[str | int] | None
) -> TensorFile:
    """Return the entries. A row without a value is missing, but its labels still count."""
    value_column, mode_columns = _choose_columns(table, value, modes)
    indices = np.empty((len(table), len(mode_columns)), dtype=np.int32)

    def convert(mode: int) -> Array:
        indices[:, mode], labels = table.labels(mode_columns[mode])
        return labels

    # Arrow and NumPy release the GIL, so the columns convert side by side.
    with ThreadPoolExecutor(min(len(mode_columns) + 1, pa.cpu_count())) as pool:
        numbers = pool.submit(table.numbers, value_column)
        converted = pool.map(convert, range(len(mode_columns)))
        values, labels = numbers.result(), list(converted)
    for column, mode_labels in zip(mode_columns, labels, strict=True):
        measured = mode_labels.dtype.kind == "f" and len(mode_labels) == len(table) > _FEW_ROWS
        if measured and modes is None:
            raise FileFormatError(
                table.file,
                f"column {quoted(table.name(column) or column + 1)} looks like measurements, not "
                "labels; a table has a column per mode and one of values, which the options "
                "modes and value can name",
            )

    missing = np.isnan(values)
    if missing.any():
        indices, values = indices[~missing], values[~missing]
    with blaming(table.file):
        names = distinct_names([table.name(column) for column in mode_columns])
        data = adopt_entries(indices, values, labels, names)
    return data, Layout(
        form,
        value_name=table.name(value_column) or "value",
        suffix={"\t": ".tsv", " ": ".txt"}.get(table.delimiter or ""),
        original=(table.delimiter or ",", table.decimal or _decimal_in_use(table, value_column)),
        missing_rows=len(table) - len(data),
        notes=sorted(table.notes),
    )


def _choose_columns(
    table: Table, value: str | int | None, modes: Sequence[str | int] | None
) -> tuple[int, list[int]]:
    chosen = [table.find(mode) for mode in modes or ()]
    others = [column for column in range(len(table.columns)) if column not in chosen]
    if value is not None:
        value_column = table.find(value)
    else:
        named = [column for column in table.matches("value") if column in others]
        value_column = (named or others or chosen)[-1]
    if modes is None:
        chosen = [column for column in others if column != value_column]
    if value_column in chosen or len(set(chosen)) < len(chosen):
        raise ValueError("each column can be one mode or the values, not several of these")
    if not 2 <= len(chosen) <= MAX_ORDER:
        raise FileFormatError(
            table.file,
            f"a tensor needs a column of values and one for each of 2 to {MAX_ORDER} modes (the "
            f"limit), but the columns number {len(chosen) + 1}",
        )
    return value_column, chosen


def _decimal_in_use(table: Table, column: int) -> str:
    if table.delimiter in (None, ","):
        return "."
    head = table.columns[column][:1000]
    return "," if pc.any(pc.match_substring_regex(head, r",[^.]*$")).as_py() else "."
