"""Writing a table's fills: as edits of a copy of its file, which is read back and compared."""

import re
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import IO, Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import Array
from ..._errors import FileFormatError, quoted
from ...tables import Cells, Patch, TableForm, zone_offsets
from ...tensors import distinct_names
from .._csv_writer import defuse
from .._layout import Filled
from .._source import members_of
from ._labels import is_text
from ._numbers import is_number, spell_numbers, without_marks, without_unit
from ._table import Edits, Table, take_rising, with_cells
from ._workbook import WorkbookFile, typed

_NEIGHBOURS = 1000


def write_copy(stream: IO[bytes], filled: Filled) -> None:
    """Write the filled copy of a table's file, or a zip archive of those of several."""
    layout, form = filled.layout, filled.layout.form
    if not isinstance(form, TableForm):
        return _write_long_table(stream, filled)
    copies, table = _filled_files(form, filled.values), cast(Any, form.table)
    if layout.format != "files":
        stream.writelines(next(copies))
        return table.original.rest(table)
    source, names = layout.original
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in members_of(source):
            # A name from someone's archive must not lead out of the folder it is unpacked in.
            inside = "/".join(part for part in re.split(r"[\\/:]", name) if part not in ("", ".."))
            if name in names:
                archive.writestr(re.sub(r"(?i)\.(gz|bz2|xz)$", "", inside), b"".join(next(copies)))
            elif source.kind == "zip":  # A folder's other files are still where they were.
                archive.writestr(inside, source.archive.read(name))


def _filled_files(form: TableForm, values: Array) -> Iterator[Iterator[bytes]]:
    """Yield the pieces of the filled copy of a table's file, or of each of its files."""
    table: Any = form.table
    pa.default_memory_pool().release_unused()
    patch = form.patch(values)
    if table.rows_are_variables and not len(patch.added):
        patch = _spelled_by_row(table, form.roles.values, patch)
    changed = range(table.width) if len(patch.added) else patch.cells
    table.columns = list(table.columns)  # If they were let go, they are parsed again once.
    pa.default_memory_pool().release_unused()
    with ThreadPoolExecutor(2) as pool:
        cells = dict(
            zip(changed, pool.map(partial(_new_cells, table, patch), changed), strict=True)
        )
    parts, homes = table.parts or [table], _homes(table, patch, cells)
    start, skipped = 0, table.width - parts[0].width
    for home, part in enumerate(parts):
        own = np.flatnonzero(homes == home)
        if not part.original.inserts_rows:
            own = own[np.argsort(patch.sources[own] < 0, kind="stable")]
        places = np.full(len(homes), -1)
        places[own] = np.arange(len(own))
        edits = Edits(np.maximum(patch.sources[own] - start, -1), {})
        for column, (rows, new) in cells.items():
            if column >= skipped:
                kept = np.flatnonzero(places[rows] >= 0)
                kept = kept[np.argsort(places[rows[kept]], kind="stable")]
                new = new.take(kept).cast(part.columns[column - skipped].type, safe=False)
                edits.cells[part.places[column - skipped]] = places[rows[kept]], new
        yield _checked_copy(part, edits)
        start += len(part)


def _spelled_by_row(table: Table, columns: list[int], patch: Patch) -> Patch:
    """Where each row has its own unit, a fill's neighbours are those beside it."""
    fractions = (
        pc.replace_substring_regex(table.columns[at], r"^[^.]*\.?|\D", "") for at in columns
    )
    decimals = np.max([pc.utf8_length(cells).to_numpy() for cells in fractions], axis=0)
    cells = {}
    for column, new in patch.cells.items():
        texts = map("{:.{}f}".format, new.values.tolist(), decimals[new.rows].tolist())
        cells[column] = Cells("level", new.rows, np.array(list(texts), object))
    return patch._replace(cells=cells)


def _new_cells(table: Table, patch: Patch, column: int) -> tuple[Array, pa.Array]:
    """Return the rows of a column that are added or filled, and their cells."""
    given, new, added = table.columns[column], patch.cells.get(column), patch.added
    filled = added[:0] if new is None else new.rows
    cells = pa.array([], given.type) if new is None else _in_type(table, column, new)
    kept = np.isin(added, filled, assume_unique=True, invert=True)
    if not kept.any():
        return filled, cells
    rows = np.sort(np.append(added[kept], filled))
    sources = np.full(len(rows), -1)
    if column in patch.donors:
        sources[np.searchsorted(rows, added[kept])] = patch.donors[column][kept]
    return rows, with_cells(given, sources, np.searchsorted(rows, filled), cells).combine_chunks()


def _in_type(table: Table, column: int, new: Cells) -> pa.Array:
    given, values = table.columns[column], new.values
    kind = given.type
    if pa.types.is_null(kind):  # Such a column can hold nothing.
        return pa.nulls(len(values))
    if new.kind == "time" and pa.types.is_temporal(kind):
        zone = getattr(kind, "tz", None) if new.by_clock else None
        micros = np.round(1e6 * (new.seconds + bool(zone) * zone_offsets(values))).astype(np.int64)
        exact = pa.duration if pa.types.is_duration(kind) else pa.timestamp
        times = pa.array(micros, pa.time64("us") if pa.types.is_time(kind) else exact("us"))
        if zone:
            times = pc.assume_timezone(times, zone, ambiguous="earliest", nonexistent="latest")
        return times.cast(kind, safe=False)
    if new.kind != "number":
        spelled = map(str, values.tolist()) if is_text(given) else values.tolist()
        cells = pa.array(list(spelled)).cast(kind)
        is_fraction = is_text(given) and values.dtype.kind == "f"
        return pc.replace_substring(cells, ".", table.decimal_mark) if is_fraction else cells
    if is_text(given):
        sample = take_rising(given, np.arange(0, len(given), len(given) // _NEIGHBOURS + 1))
        unit = table.units.get(column, "{}")
        sample = without_unit(without_marks(sample, table.marks))[0].drop_null().to_pylist()
        texts = spell_numbers(
            values, list(filter(is_number, sample)), table.decimal_mark, table.marks
        )
        before, _, after = unit.partition("{}")
        return pc.binary_join_element_wise(before, texts, after, "").cast(kind)
    if pa.types.is_boolean(kind):
        return pa.array(values > 0.5)
    if pa.types.is_integer(kind):
        limits = np.iinfo(kind.to_pandas_dtype())
        values = values.round().clip(limits.min, limits.max)
    return pa.array(values).cast(kind, safe=False)


def _homes(table: Table, patch: Patch, cells: dict[int, tuple[Array, pa.Array]]) -> Array:
    """Return each row's file. An added one goes to that which it names, or of the row above."""
    owners = np.repeat(np.arange(len(table.parts) or 1), [len(t) for t in table.parts or [table]])
    homes = owners[np.maximum(np.maximum.accumulate(patch.sources), 0)]
    if table.origin in cells and table.origin not in patch.cells:
        rows, names = cells[table.origin]
        named = pc.index_in(names, pc.unique(table.columns[table.origin]))
        homes[rows] = np.where(named.is_null(), homes[rows], named.fill_null(0))
    return homes


def _checked_copy(table: Table, edits: Edits) -> Iterator[bytes]:
    """Refuse a copy in which a reader finds anything but the given cells and the new ones."""
    assert table.original is not None
    top, refusal = 0, "its filled copy would differ beyond the gaps in {}, and was not written"
    for content, found in table.original.patched(table, edits):
        own = edits.within(top, top := top + (len(found[0]) if found else 0))
        for column, place in enumerate(table.places if found else ()):
            given = table.columns[column]
            if place in own.cells:
                expected = with_cells(given, own.sources, *own.cells[place])
            else:
                expected = given[top - len(found[0]) : top]
            cells = found[place].cast(given.type)
            if len(cells) != len(expected) or not _are_same(expected, cells, table):
                name = quoted(table.name(column) or column + 1)
                raise FileFormatError(table.file, refusal.format(f"column {name}"))
        yield content
    if top != len(edits.sources):
        raise FileFormatError(table.file, refusal.format("its rows"))


def _are_same(expected: pa.ChunkedArray, found: pa.ChunkedArray, table: Table) -> bool:
    if pa.types.is_floating(found.type):
        return np.array_equal(expected.to_numpy(), found.to_numpy(), equal_nan=True)
    if pa.types.is_nested(found.type) or expected.equals(found):
        return bool(pc.is_null(expected).equals(pc.is_null(found)))
    if table.line_of is None:
        return False
    # A new cell may be padded, a gap has the column's mark, and a workbook types its cells.
    differ = pc.not_equal(expected, found).fill_null(True)
    texts = (without_marks(cells.filter(differ), table.marks) for cells in (expected, found))
    if isinstance(table.original, WorkbookFile):
        return len({tuple(_as_held(text) for text in side.to_pylist()) for side in texts}) == 1
    return bool(next(texts).equals(next(texts)))


def _as_held(text: str | None) -> Any:
    """A workbook holds a day as its midnight."""
    return typed(text and text.removesuffix(" 00:00:00").removesuffix(" 00:00"), dated=True)


def _write_long_table(stream: IO[bytes], filled: Filled) -> None:
    """Write a row for each cell, where the input's own rows are on a cluster."""
    import pandas

    layout, modes = filled.layout, map(filled.names_along, range(filled.values.ndim))
    *names, value = distinct_names([*filled.mode_names, layout.value_name])
    cells = pandas.MultiIndex.from_product(list(modes), names=names)
    frame = pandas.DataFrame({value: filled.values.ravel()}, cells)
    if layout.format == "parquet":
        return frame.reset_index().to_parquet(stream, index=False)
    frame = frame.rename(lambda cell: defuse(cell) if isinstance(cell, str) else cell)
    frame = frame.reset_index().rename(columns=defuse)
    if layout.format == "xlsx":
        return frame.to_excel(stream, sheet_name=filled.stem, index=False)
    delimiter = {".tsv": "\t", ".txt": " "}.get(layout.suffix or "", ",")
    frame.to_csv(stream, sep=delimiter, index=False, lineterminator="\n", errors="replace")
