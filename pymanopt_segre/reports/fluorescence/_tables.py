"""The tables of a fluorescence study, each of which becomes a CSV file and part of the page."""

from typing import Any, NamedTuple

import numpy as np

from ...fluorescence import Bands, Calibration, Scores, SplitHalf, Study, Unmixing
from ._wording import component_names, spelled, with_band


class ResultTable(NamedTuple):
    """Headings, and rows of text and numbers."""

    header: list[str]
    rows: list[list[Any]]

    def records(self) -> list[dict[str, Any]]:
        """Return each row by its headings."""
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]


def model_tables(result: Unmixing, halves: SplitHalf | None = None) -> dict[str, ResultTable]:
    """Return the tables of a model alone, by the names of their files."""
    tables = {"scores": score_table(result), "components": _component_table(result, halves)}
    for name in ("emission", "excitation"):
        values = np.column_stack([getattr(result, name), getattr(result, f"{name}_spectra")])
        header = [name, *component_names(result.rank)]
        tables[f"{name}_spectra"] = ResultTable(header, values.tolist())
    return tables


def study_tables(study: Study) -> dict[str, ResultTable]:
    """Return every table that the study has, by the name of its file."""
    result, tables = study.result, model_tables(study.result, study.halves)
    if study.left_out is not None:
        excluded = score_table(study.left_out).rows
        tables["scores"].rows.extend([*row[:-1], "excluded"] for row in excluded)
    # Outside the wavelengths of natural waters, no index applies.
    applies = any(np.isfinite(row[1:]).any() for row in study.indices.tolist())
    optional = {"indices": study.indices if applies else None, "ranks": study.ranks}
    for name, records in (*optional.items(), ("budgets", study.budgets)):
        if records is not None:
            tables[name] = ResultTable(
                list(records.dtype.names or ()), [*map(list, records.tolist())]
            )
    if study.calibration is not None:
        tables["calibration"] = calibration_table(study.calibration)
        tables["concentrations"] = concentration_table(result, study.calibration)
    if study.bands is not None:
        tables["bands"] = _band_table(study.bands, tables)
    return tables


def banded_rows(study: Study, tables: dict[str, ResultTable]) -> dict[str, list[list[Any]]]:
    """Return the rows of the scores and concentrations for people, as value ± band."""
    shown = {}
    for name in {"scores", "concentrations"} & set(tables):
        shown[name] = [list(row) for row in tables[name].rows]
        # Excluded samples follow the fitted ones, and have no band.
        for row, bands in zip(shown[name], getattr(study.bands, name, ()), strict=False):
            for at, band in enumerate(bands, start=1):
                row[at] = with_band(row[at], band)
    return shown


def _band_table(bands: Bands, tables: dict[str, ResultTable]) -> ResultTable:
    """Return a row for each number in the other tables that has a band."""
    rows = [
        [name, row[0], column, value, band]
        for name, table in vars(bands).items()
        if table is not None
        for row, widths in zip(tables[name].rows, table.tolist(), strict=False)
        for column, value, band in zip(tables[name].header[1:], row[1:], widths, strict=False)
    ]
    return ResultTable(["table", "row", "column", "value", "band"], rows)


def score_table(scored: Unmixing | Scores) -> ResultTable:
    """Return each sample's scores and diagnostics."""
    numbers = np.column_stack([scored.scores, scored.leverage, scored.residual]).tolist()
    return ResultTable(
        ["sample", *component_names(scored.scores.shape[1]), "leverage", "residual", "status"],
        [
            [name, *row, "outlier" if name in scored.outliers else ""]
            for name, row in zip(scored.samples, numbers, strict=True)
        ],
    )


def calibration_table(calibration: Calibration) -> ResultTable:
    """Return each analyte's line."""
    fields = ["slope", "intercept", "correlation", "rmse"]
    rows = [
        [name, f"C{calibration.components[at] + 1}", *(getattr(calibration, f)[at] for f in fields)]
        for at, name in enumerate(calibration.analytes)
    ]
    counts = np.count_nonzero(~np.isnan(calibration.known), axis=0).tolist()
    rows = [[*row, count] for row, count in zip(rows, counts, strict=True)]
    return ResultTable(["analyte", "component", *fields, "standards"], rows)


def concentration_table(scored: Unmixing | Scores, calibration: Calibration) -> ResultTable:
    """Return each sample's predicted concentrations."""
    predicted = calibration.predict(scored).tolist()
    rows = [[name, *row] for name, row in zip(scored.samples, predicted, strict=True)]
    return ResultTable(["sample", *calibration.analytes], rows)


def _component_table(result: Unmixing, halves: SplitHalf | None) -> ResultTable:
    congruence = np.full(result.rank, np.nan) if halves is None else halves.congruence
    columns = (
        component_names(result.rank),
        map(spelled, result.excitation_peaks),
        map(spelled, result.emission_peaks),
        result.scores.mean(axis=0),
        congruence,
    )
    header = ["component", "excitation_peaks", "emission_peaks", "mean_score", "split_half"]
    return ResultTable(header, [list(row) for row in zip(*columns, strict=True)])
