"""The completed tensor, in the form that the data came in."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._atomic import atomic_write
from ..._checks import Array
from ...files._api import defuse
from ...tensors._api import distinct_names
from ._findings import Completion

MAX_ARRAY_CELLS = 10**8
MAX_TEXT_CELLS = 5 * 10**6
MAX_WORKBOOK_CELLS = 5 * 10**5

Writer = Callable[[IO[bytes], Completion, Array], None]


def write_completed(folder: Path, completion: Completion) -> str | None:
    """Write every cell: the observed value where there is one, and the model's elsewhere.

    Returns:
        None, or a sentence on why nothing was written.
    """
    layout, model = completion.layout, completion.model
    suffix, limit, write = _FORMS[layout.format]
    remedy = "segre predict gives the cells that you need."
    if (cells := math.prod(model.shape)) > limit:
        return (
            f"No completed tensor was written: its {cells:,} cells are over the limit of "
            f"{limit:,} for this format. {remedy}"
        )
    if len(completion.entries) < completion.count:
        return f"No completed tensor was written, as the entries are held elsewhere. {remedy}"
    dense = completion.entries.to_array()
    np.copyto(dense, model.to_array(), where=np.isnan(dense))
    if layout.format == "text" and layout.delimiter in " \t":
        suffix = ".tsv" if layout.delimiter == "\t" else ".txt"
    with atomic_write(folder / f"completed{suffix}") as stream:
        write(stream, completion, dense)
    return None


def _write_npy(stream: IO[bytes], completion: Completion, dense: Array) -> None:
    np.save(stream, dense, allow_pickle=False)


def _variables(completion: Completion, dense: Array) -> dict[str, Any]:
    """Return the tensor under its old name, and beside it the labels of each mode."""
    model = completion.model
    given = (completion.layout.value_name, *model.mode_names)
    # Names that MATLAB accepts, and that are not arguments of `savez`.
    valid = (re.sub(r"^(?![A-Za-z])|^(?=file$|allow_pickle$)", "x", name) for name in given)
    names = distinct_names([re.sub(r"\W", "_", name, flags=re.ASCII)[:50] for name in valid])
    pairs = zip(names, (dense, *model.labels), strict=True)
    return {name: array for name, array in pairs if array is not None}


def _write_npz(stream: IO[bytes], completion: Completion, dense: Array) -> None:
    np.savez(stream, **_variables(completion, dense))


def _write_mat(stream: IO[bytes], completion: Completion, dense: Array) -> None:
    from scipy.io import savemat

    variables = _variables(completion, dense)
    for name, array in variables.items():
        # MATLAB's integer classes round in arithmetic, which nobody expects of an axis.
        variables[name] = array.astype(float, copy=False) if array.dtype.kind != "U" else array
    savemat(stream, variables)


def _write_entries(stream: IO[bytes], completion: Completion, dense: Array) -> None:
    if completion.layout.format == "sptensor":
        stream.write(f"sptensor\n{_shape_lines(dense)}{dense.size}\n".encode())
    rows = _rows(completion, dense, str)
    stream.writelines(f"{' '.join(cell)} {value!r}\n".encode() for cell, value in rows)


def _write_dense_text(stream: IO[bytes], completion: Completion, dense: Array) -> None:
    stream.write(f"tensor\n{_shape_lines(dense)}".encode())
    stream.writelines(f"{value!r}\n".encode() for value in dense.ravel(order="F").tolist())


def _shape_lines(dense: Array) -> str:
    return f"{dense.ndim}\n{' '.join(map(str, dense.shape))}\n"


def _write_text_table(stream: IO[bytes], completion: Completion, dense: Array) -> None:
    layout = completion.layout
    delimiter = layout.delimiter if layout.delimiter in ";|\t " else ","
    decimal = "." if delimiter == "," else layout.decimal

    def spell(cell: Any) -> str:
        return defuse(cell) if isinstance(cell, str) else repr(cell).replace(".", decimal)

    text = io.TextIOWrapper(stream, encoding="utf-8", errors="replace", newline="")
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(spell, _header(completion)))
    writer.writerows((*cell, spell(value)) for cell, value in _rows(completion, dense, spell))
    text.detach()


def _write_workbook(stream: IO[bytes], completion: Completion, dense: Array) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("completed")

    def typed(label: Any) -> Any:
        # A workbook keeps 15 digits of a number, and a longer id needs them all.
        if not isinstance(label, str) and (isinstance(label, float) or abs(label) < 10**15):
            return label
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(label)))
        cell.data_type = "s"  # openpyxl would take text that starts with = for a formula.
        return cell

    sheet.append([typed(name) for name in _header(completion)])
    for cell, value in _rows(completion, dense, lambda label: label):
        sheet.append([*map(typed, cell), value])
    workbook.save(stream)


def _write_parquet(stream: IO[bytes], completion: Completion, dense: Array) -> None:
    import pyarrow
    from pyarrow import parquet

    grids = np.indices(dense.shape, dtype=np.int32).reshape(dense.ndim, -1)
    columns = [pyarrow.array(completion.labels(mode)).take(grid) for mode, grid in enumerate(grids)]
    parquet.write_table(pyarrow.table([*columns, dense.ravel()], names=_header(completion)), stream)


def _header(completion: Completion) -> list[str]:
    return list(distinct_names([*completion.model.mode_names, completion.layout.value_name]))


def _rows(
    completion: Completion, dense: Array, spell: Callable[[Any], Any]
) -> Iterator[tuple[tuple[Any, ...], float]]:
    labels = [list(map(spell, completion.labels(mode).tolist())) for mode in range(dense.ndim)]
    return zip(itertools.product(*labels), dense.ravel().tolist(), strict=True)


_FORMS: dict[str, tuple[str, int, Writer]] = {
    "npy": (".npy", MAX_ARRAY_CELLS, _write_npy),
    "npz": (".npz", MAX_ARRAY_CELLS, _write_npz),
    "mat": (".mat", MAX_ARRAY_CELLS, _write_mat),
    "frostt": (".tns", MAX_TEXT_CELLS, _write_entries),
    "sptensor": (".tns", MAX_TEXT_CELLS, _write_entries),
    "tensor": (".tns", MAX_TEXT_CELLS, _write_dense_text),
    "text": (".csv", MAX_TEXT_CELLS, _write_text_table),
    "xlsx": (".xlsx", MAX_WORKBOOK_CELLS, _write_workbook),
    "parquet": (".parquet", MAX_TEXT_CELLS, _write_parquet),
}
