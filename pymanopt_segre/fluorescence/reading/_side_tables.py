"""The tables that come with the matrices: sample logs, absorbance and concentrations."""

from collections import Counter
from pathlib import Path

import numpy as np

from ..._checks import Array
from ..._errors import FilePath, listed, quoted
from ...files._api import Grid, Row, is_missing, is_number, read_grid
from .._axes import axis_fault, direction
from ._folder import sample_name, table_files
from ._raw_matrix import filled_rows, mostly_numbers, require_width, width

Spectrum = tuple[Array, Array]

_SAMPLE_HEADINGS = ("sample", "eem", "name", "file", "id")
_LOG_HEADINGS = {
    "blank": ("blank",),
    "absorbance": ("absorbance", "abs"),
    "dilution": ("dilution",),
}


def read_log(path: FilePath) -> dict[str, dict[str, str | float]]:
    """Return, for each of the columns blank, absorbance and dilution, its value by sample."""
    grid, heading, rows, key = _read_by_sample(path)
    log: dict[str, dict[str, str | float]] = {}
    for role, spellings in _LOG_HEADINGS.items():
        if (column := _find_column(heading, spellings)) is None:
            continue
        cells = [row.cells[column] for row in rows]
        values = grid.numbers(rows, [column])[:, 0].tolist() if role == "dilution" else cells
        log[role] = {
            row.cells[key]: value
            for row, cell, value in zip(rows, cells, values, strict=True)
            if not is_missing(cell)
        }
    if not log:
        raise grid.error(
            f"a log needs a column blank, absorbance or dilution, but has {listed(heading.cells)}",
            heading.line,
        )
    return log


def read_concentrations(path: FilePath) -> dict[str, dict[str, float]]:
    """Return each analyte's known concentrations by sample. An empty cell is unknown."""
    grid, heading, rows, key = _read_by_sample(path)
    columns = [at for at, name in enumerate(heading.cells) if at != key and name]
    _require_distinct(grid, [heading.cells[at] for at in columns], heading.line)
    names = [row.cells[key] for row in rows]
    numbers = grid.numbers(rows, columns)
    return {
        heading.cells[column]: dict(zip(names, values.tolist(), strict=True))
        for column, values in zip(columns, numbers.T, strict=True)
    }


def read_absorbance(path: FilePath) -> dict[str, Spectrum]:
    """Return spectra by name, from a table with a column each or a folder with a file each."""
    if not Path(path).expanduser().is_dir():
        return _read_spectra(path)
    spectra = {}
    for file in table_files(path)[0]:
        columns = _read_spectra(file)
        # Aqualog lists detector currents too, beside a column called Abs.
        named = [name for name in columns if name.casefold() in _LOG_HEADINGS["absorbance"]]
        if len(chosen := named or list(columns)) != 1:
            raise ValueError(
                f"{file} has the columns {listed(columns)}; in a folder, each absorbance file "
                "needs one beside the wavelengths, or one called Abs"
            )
        spectra[sample_name(file)] = columns[chosen[0]]
    return spectra


def _read_spectra(path: FilePath) -> dict[str, Spectrum]:
    grid = read_grid(path)
    rows = filled_rows(grid)
    led = [at for at, row in enumerate(rows) if is_number(row.cells[0]) and width(row) > 1]
    if len(led) < 2:
        raise grid.error("absorbance needs rows that start with a wavelength")
    # A damaged first or last row is kept, so that it is reported and not dropped.
    start, end = led[0], led[-1] + 1
    start -= start > 1 and mostly_numbers(rows[start - 1])
    body = rows[start : end + (end < len(rows) and mostly_numbers(rows[end]))]
    columns = max(map(width, body))
    require_width(grid, body, columns)
    numbers = grid.numbers(body, range(columns))
    wavelengths = numbers[:, 0]
    if fault := axis_fault(wavelengths):
        raise grid.error(f"the wavelength axis {fault}")
    headings = [row for row in rows[:start] if width(row) == columns]
    if columns > 2 and not headings:
        raise grid.error("each column of absorbance needs its sample's name above it")
    names = headings[0].cells[1:columns] if headings else [sample_name(path)]
    _require_distinct(grid, names, headings[0].line if headings else None)
    spectra = {}
    for name, values in zip(names, numbers[:, 1:].T, strict=True):
        known = np.flatnonzero(~np.isnan(values))[:: direction(wavelengths)]
        if len(known):
            spectra[name] = wavelengths[known], values[known]
    return spectra


def _read_by_sample(path: FilePath) -> tuple[Grid, Row, list[Row], int]:
    """Return a table's heading, its rows, and the column that names the samples."""
    grid = read_grid(path)
    rows = filled_rows(grid)
    start = next((at for at, row in enumerate(rows) if sum(map(bool, row.cells)) > 1), None)
    # R and pandas leave the heading of the names empty.
    start = 0 if start is None or (start and width(rows[0]) > 1) else start
    heading, body = rows[start], rows[start + 1 :]
    columns = width(heading)
    if columns < 2 or not body:
        raise grid.error("the table needs headings, a column of sample names and a row for each")
    require_width(grid, body, columns)
    if wide := next((row for row in body if width(row) > columns), None):
        raise grid.error(f"the row has more cells than the {columns} headings", wide.line)
    body = [Row(row.line, row.cells + [""] * (columns - len(row.cells))) for row in body]
    key = _find_column(heading, _SAMPLE_HEADINGS) or 0
    _require_distinct(grid, [row.cells[key] for row in body], None)
    return grid, heading, body, key


def _find_column(heading: Row, spellings: tuple[str, ...]) -> int | None:
    """Find a column by its name, or else by its first word, as in "Dilution factor"."""
    names = [cell.casefold().replace("_", " ").split() for cell in heading.cells]
    for cut in (None, 1):
        for spelling in spellings:
            if [spelling] in (words := [name[:cut] for name in names]):
                return words.index([spelling])
    return None


def _require_distinct(grid: Grid, names: list[str], line: int | None) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise grid.error(f"{quoted(name)} is listed {count} times", line)
