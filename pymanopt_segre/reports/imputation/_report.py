"""The files that `segre impute` writes beside the model: filled data, fills and report."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ..._errors import FilePath
from ...files._api import why_unwritable, write_csv, write_tensor
from ...imputing._api import Filling, Imputation, filling_of
from ...tensors._api import distinct_names
from .._figures import embed, new_figure, plot_style
from .._page import write_page
from . import _plots as plots
from ._findings import FilledFile, headline_errors

_MOST_DRAWN_CELLS = 3 * 10**7
_MOST_LISTED_VARIABLES = 200


def write_fills(folder: Path, findings: FilledFile) -> None:
    """Write the filled file, the table of its filled cells and the report into `folder`."""
    result, layout, filling = findings.result, findings.layout, findings.filling
    if filling is None:
        findings.notes.append(
            f"No filled file was written: {why_unwritable(layout, result.shape)}. "
            "segre predict gives the cells that you need."
        )
    else:
        write_tensor(folder, "filled", layout, filling.values, result.labels, result.mode_names)
        _write_cells(folder / "fills.csv", result, filling)
    name = PurePath(findings.file).name
    # The folders above the file are the sender's business, not the reader's.
    facts = replace(findings, file=name).describe_data()
    remarks = findings.warnings, findings.plain_notes
    write_imputation_report(folder / "report.html", result, findings.level, name, facts, *remarks)


def _write_cells(path: Path, result: Imputation, filling: Filling) -> None:
    gaps = np.nonzero(~filling.observed)
    columns = [plots.names_along(result, mode)[index].tolist() for mode, index in enumerate(gaps)]
    columns += [array[gaps].tolist() for array in (filling.values, filling.low, filling.high)]
    header = distinct_names([*result.mode_names, "fill", "low", "high"])
    write_csv(path, header, zip(*columns, strict=True))


def write_imputation_report(
    path: FilePath,
    result: Imputation,
    level: float = 0.9,
    name: str = "the data",
    facts: Sequence[tuple[str, str]] = (),
    warnings: Sequence[str] | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Write the report, which needs nothing but the result."""
    errors, unit = headline_errors(result)
    variables = result.validation.by_variable
    variables = variables[variables.cells > 0]
    write_page(
        path,
        "imputation.html",
        name=name,
        result=result,
        level=level,
        errors=errors,
        unit=unit,
        variables=variables[:_MOST_LISTED_VARIABLES].tolist(),
        unlisted=max(len(variables) - _MOST_LISTED_VARIABLES, 0),
        facts=facts,
        warnings=result.warnings if warnings is None else warnings,
        notes=notes,
        **_figures(result, level),
    )


@plot_style()
def _figures(result: Imputation, level: float) -> dict[str, Any]:
    images: dict[str, Any] = {"series": None, "picture": None, "by_variable": None}
    if math.prod(result.shape) <= _MOST_DRAWN_CELLS:
        filling = filling_of(result, level)
        if series := plots.choose_series(result, filling):
            figure = new_figure(height=0.5 + 1.7 * len(series))
            plots.draw_series(figure, result, filling, series, level)
            images["series"] = embed(figure)
            figure = new_figure(height=3.4)
            place = plots.draw_picture(figure, result, filling)
            images["picture"] = (embed(figure), place)
    if (count := int(np.count_nonzero(result.validation.by_variable.cells))) > 1:
        figure = new_figure(height=1.2 + 0.24 * min(count, plots.MAX_VARIABLES))
        plots.draw_errors(figure.subplots(), result.validation.by_variable)
        images["by_variable"] = embed(figure)
    return images
