"""Reading one sample's matrix from whatever an instrument wrote."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._errors import FileFormatError, FilePath
from ..files._api import Grid, open_source, read_grid
from ._axes import AXES, aligned_with, axis_fault, check_axis, describe
from ._eem import EEM
from ._folder import sample_name
from ._layout import Layout, filled_rows
from ._matrix_files import read_bare, read_matrix
from ._orientation import infer_rows
from ._saturation import without_saturated
from ._scan_files import read_paired, read_stacked
from ._set_files import long_heading


@dataclass(frozen=True)
class Export:
    """One file's matrix, emission down the rows, with its axes as listed and not yet checked."""

    file: str
    name: str
    intensity: Array
    emission: Array
    excitation: Array
    notes: tuple[str, ...]

    def faults(self) -> list[str]:
        """Say what is wrong with each axis that is unsound."""
        found = ((name, axis_fault(getattr(self, name))) for name in AXES)
        return [f"the {name} axis {fault}" for name, fault in found if fault]

    def to_eem(self) -> EEM:
        """Return the checked matrix."""
        if faults := self.faults():
            raise FileFormatError(
                self.file,
                f"{'; '.join(faults)}. If the data are sound, give the true wavelengths with the "
                "option emission or excitation",
            )
        return EEM(self.intensity, self.emission, self.excitation, self.name, notes=self.notes)


def read_eem(
    path: FilePath,
    *,
    emission: ArrayLike | None = None,
    excitation: ArrayLike | None = None,
    rows: str | None = None,
    saturation: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> EEM:
    """Read a Cary, Aqualog, Fluoromax, Hitachi or Shimadzu export, or a plain matrix.

    The format and the orientation are told from the content, whatever the file's name.

    Args:
        path: A text file or an .xlsx workbook.
        emission: The wavelengths in nm, for a file that lacks them or states wrong ones. List
            them as the data are stored; they are reversed if the file's own run the other way.
        excitation: Likewise. Shimadzu's stacked scans always need it.
        rows: "emission" or "excitation": what a matrix's rows are, if its content leaves doubt.
        saturation: Cells at or above this become missing. By default those at Hitachi's and
            Cary's full scale do; `math.inf` keeps every cell.
        decimal: "." or ",", if the numbers leave doubt.
        encoding: Of a text file that is neither Unicode nor Windows-1252.
        sheet: The name of a workbook's sheet; by default the first.

    Raises:
        FileFormatError: A `ValueError`, if the file is damaged or ambiguous, lacks an axis, or
            has one that holds 0, repeats or is out of order.
    """
    return read_export(
        path, emission, excitation, rows, saturation, decimal, encoding, sheet
    ).to_eem()


def read_export(
    path: FilePath,
    emission: ArrayLike | None = None,
    excitation: ArrayLike | None = None,
    rows: str | None = None,
    saturation: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Export:
    """Do the work of `read_eem`, short of checking the file's own axes."""
    check_rows(rows)
    given = {
        name: check_axis(axis, name)
        for name, axis in zip(AXES, (emission, excitation), strict=True)
        if axis is not None
    }
    source = open_source(path)
    grid = read_grid(source, encoding=encoding, sheet=sheet)
    layout = _find_layout(grid, given, decimal)
    if (rows or layout.rows or _find_rows(grid, layout, given)) == "excitation":
        layout = replace(layout, values=layout.values.T, down=layout.across, across=layout.down)
    if np.isnan(layout.values).all():
        raise grid.error("every intensity is missing")
    axes = [
        _settle_axis(grid, name, stated, given.get(name), size)
        for name, stated, size in zip(
            AXES, (layout.down, layout.across), layout.values.shape, strict=True
        )
    ]
    intensity, notes = without_saturated(layout.values, saturation, layout.full_scale)
    return Export(
        grid.file, sample_name(path), intensity, axes[0], axes[1], (*source.notes, *notes)
    )


def check_rows(rows: str | None) -> None:
    """Refuse a value that the option `rows` does not take."""
    if rows not in (None, *AXES):
        raise ValueError(f"rows must be 'emission' or 'excitation', not {rows!r}")


def _find_layout(grid: Grid, given: dict[str, Array], decimal: str | None) -> Layout:
    if line := long_heading(grid):
        raise grid.error("this is a long table, not a matrix; give read_eems its path alone", line)
    rows = filled_rows(grid)
    sizes = {len(axis) for axis in given.values()}
    return (
        (read_bare(grid, rows, sizes, decimal) if len(given) == 2 else None)
        or read_paired(grid, rows, decimal)
        or read_stacked(grid, rows, decimal)
        or read_matrix(grid, rows, decimal)
    )


def _find_rows(grid: Grid, layout: Layout, given: dict[str, Array]) -> str:
    """Decide what the rows are: from the axes that were given if they fit one way only."""
    values, stated = layout.values, (layout.down, layout.across)
    possible = [
        names[0]
        for names in (AXES, AXES[::-1])
        if all(
            len(given[name]) == size if name in given else axis is not None
            for name, axis, size in zip(names, stated, values.shape, strict=True)
        )
    ]
    if layout.down is not None and layout.across is not None:
        if found := infer_rows(values, layout.down, layout.across):
            return found
    elif not possible:
        # The axis that a file keeps is nearly always emission, and the other is then asked for.
        return "excitation" if layout.across is not None else "emission"
    if len(possible) == 1:
        return possible[0]
    raise grid.error(
        "the content does not show whether the rows are emission or excitation; "
        "say which with the option rows"
    )


def _settle_axis(
    grid: Grid, name: str, stated: Array | None, given: Array | None, size: int
) -> Array:
    if given is None:
        if stated is None:
            raise grid.error(
                f"the file does not list its {size} {name} wavelengths; "
                f"give them with {name}= (--{name} in the command)"
            )
        return stated
    if len(given) != size:
        raise grid.error(
            f"the file has {size} {name} wavelengths, but {describe(given)} were given"
        )
    return given if stated is None else aligned_with(given, stated)
