"""The view of an imputation, and the files of `segre impute`."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..files import why_unwritable, write_columns, write_tensor
from ..tensors import distinct_names
from ..verbs import Filling, Imputation, filling_of, levels_of, values_of
from . import _imputation_plots as plots
from ._axes import labels_of, rulers_of
from ._view import (
    Facts,
    Figures,
    Frames,
    Table,
    View,
    describe_shape,
    format_number,
    format_percent,
)

_MOST_DRAWN_CELLS = 3 * 10**7
_SERIES_IN_A_NOTEBOOK = 2
_ROWS_AT_ONCE = 2**15


@dataclass
class ImputationView(View[Imputation]):
    """An imputation. `level` is the share of the true values that its intervals hold."""

    level: float = 0.9
    ancillary: bool = False
    title = "Filled gaps"
    template = "imputation.html"

    @cached_property
    def filling(self) -> Filling:
        return filling_of(self.result, self.level)

    @cached_property
    def filled_cells(self) -> int | None:
        """How many cells the filled file gains, if one can be written."""
        if self.file is None or why_unwritable(self.file.layout, self.result.shape):
            return None
        return int(np.count_nonzero(~self.filling.observed & ~np.isnan(self.filling.values)))

    @property
    def unit(self) -> str:
        """The unit of `errors`, if it is not the data's own."""
        return "" if self.result.settings["variables"] is None else "standard deviations"

    @property
    def errors(self) -> dict[str, float]:
        """The RMSE of the blend and of the baselines."""
        return {
            str(row.method): float(row.scaled_rmse if self.unit else row.rmse)
            for row in self.result.validation.overall
            if row.method in ("impute", "mean", "interpolation")
        }

    def describe_data(self, *, folders: bool = True) -> Facts:
        shape = describe_shape(self.result)
        if self.file is None:
            return [shape]
        rows = [
            self.file.fact(folders=folders),
            shape,
            ("Observed", f"{self.file.count:,} entries"),
        ]
        if (filled := self.filled_cells) is not None:
            share = format_percent(filled / math.prod(self.result.shape))
            rows.append(("Filled", f"{filled:,} cells, {share}"))
        return rows

    def facts(self) -> Facts:
        validation, errors = self.result.validation, self.errors
        rows = [*self.describe_data(), *(("Decided", text) for text in self.result.decisions)]
        if validation.cells:
            spread = self.unit or f"± {format_number(validation.standard_error, 2)}"
            own = f"{format_number(errors.pop('impute'))} {spread}"
            others = ", ".join(f"{name} {format_number(error)}" for name, error in errors.items())
            basis = f"from {validation.cells:,} held-out cells"
            rows.append(("Expected RMSE", f"{own}, {basis} ({others})"))
        return rows

    def frames(self) -> Frames:
        return {name: table.frame() for name, table in self._tables().items()}

    def figures(self, most_series: int | None = None) -> Figures:
        result, rulers = self.result, rulers_of(self.result, self.base)
        drawable = math.prod(result.shape) <= _MOST_DRAWN_CELLS
        mode, ordered = result.settings["variables"], result.settings["ordered"]
        is_records = len(result.shape) == 2 and not ordered
        if drawable and mode is not None and (is_records or levels_of(result)):
            figure = plots.column_figure(result, self.filling, mode, rulers[mode])
            yield from [("Columns", figure, "")] if figure else []
            drawable = not is_records
        if drawable and (series := plots.choose_series(result, self.filling)[:most_series]):
            if plane := result.settings.get("plane"):
                yield "Map", *plots.picture_figure(result, self.filling, rulers)
            yield "Fills", plots.series_figure(result, self.filling, series, rulers, self.level), ""
            if not plane:
                yield "Slice", *plots.picture_figure(result, self.filling, rulers)
        if np.count_nonzero(result.validation.by_variable.cells) > 1:
            yield "Errors", plots.error_figure(result.validation.by_variable), ""

    def fragment(self) -> str:
        return self._render("notebook.html", islice(self.figures(_SERIES_IN_A_NOTEBOOK), 1))

    def summary(self) -> dict[str, Any]:
        """Return the command's summary for programs."""
        assert self.file is not None
        result, validation = self.result, self.result.validation
        return self.file.summary(result) | {
            "filled": self.filled_cells,
            "level": self.level,
            "validation": {
                "cells": validation.cells,
                "rmse": validation.rmse,
                "standard_error": validation.standard_error,
                "mae": validation.mae,
                **{name: table.records() for name, table in self._tables().items()},
            },
            "decisions": result.decisions,
            "settings": result.settings,
            "warnings": self.warnings,
            "notes": self.notes,
        }

    def write_files(self, folder: Path) -> None:
        """Write the filled file, the table of its filled cells and the report into `folder`."""
        assert self.file is not None
        result, layout = self.result, self.file.layout
        if reason := why_unwritable(layout, result.shape):
            self.notes.append(
                f"No filled file was written: {reason}. "
                "segre predict gives the cells that you need."
            )
        else:
            # The intervals wait until the copy is written, which is when memory peaks.
            values = values_of(result)
            interval = (*self.filling[1:3], self.level) if self.ancillary else None
            write_tensor(
                folder, "filled", layout, values, result.labels, result.mode_names, interval
            )
            _write_cells(folder / "fills.csv", result, self.filling)
        if len(suspects := result.suspects):
            places = zip(labels_of(result, 1), suspects.cell.T, strict=True)
            names = "value", "expected", "reason"
            columns = [labels[at] for labels, at in places] + [suspects[name] for name in names]
            write_columns(
                folder / "suspects.csv", distinct_names([*result.mode_names, *names]), [columns]
            )
        self.write(folder / "report.html")

    def _tables(self) -> dict[str, Table]:
        names = "overall", "by_variable"
        return {name: Table.of_records(getattr(self.result.validation, name)) for name in names}


def _write_cells(path: Path, result: Imputation, filling: Filling) -> None:
    filled = np.flatnonzero(~filling.observed & ~np.isnan(filling.values))
    labels, levels = labels_of(result, 1), levels_of(result)

    def block(top: int) -> list[Any]:
        gaps = np.unravel_index(filled[top : top + _ROWS_AT_ONCE], result.shape)
        columns = [names[at] for names, at in zip(labels, gaps, strict=True)]
        for array in filling.values, filling.low, filling.high:
            cells = array[gaps].astype(object if levels else float)
            for place, names in levels.items():
                own = gaps[result.settings["variables"]] == place
                cells[own] = [names.get(code, "") for code in cells[own]]
            columns.append(cells)
        return columns

    header = distinct_names([*result.mode_names, "fill", "low", "high"])
    write_columns(path, header, map(block, range(0, len(filled), _ROWS_AT_ONCE)))
