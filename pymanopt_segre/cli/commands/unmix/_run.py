"""The steps of `segre unmix`, apart from its options so that `segre --help` stays quick."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...._warnings import FitWarning
from ....files import read_tensor
from ....files._api import write_csv
from ....fluorescence import (
    EEMSet,
    Scatter,
    Unmixing,
    compare_budgets,
    plan_measurement,
    prepare,
    read_eems,
    unmix,
)
from ....fluorescence._api import (
    Trial,
    calibrate_scores,
    check_concentrations,
    prepared_like,
    rank_table,
    same_priors,
    subset,
    table_files,
    try_rank,
    validation,
    within_model,
)
from ....reports._api import Study, calibration_table, concentration_table, score_table, write_study
from ..._output import OutputFolder
from ..._progress import progress_display
from ._options import BANDS
from ._summary import tell_scores, tell_study

Groups = dict[str, dict[str, Any]]


def load_set(source: Path, reading: dict[str, Any], beside: list[Path]) -> EEMSet:
    """Read the samples. A blank or a log that lies among them is not one of them."""
    if source.is_dir():
        files = table_files(source, reading.get("pattern", "*"))[0]
        others = {path.resolve() for path in beside}
        samples = [f for f in files if others.isdisjoint((f.resolve(), f.resolve().parent))]
        if len(samples) < len(files):
            return read_eems(samples, **reading)
    return read_eems(source, **reading)


def run_study(
    source: Path, eems: EEMSet, groups: Groups, folder: OutputFolder, as_json: bool
) -> None:
    """Prepare, unmix, test the model, and write the results."""
    data = prepare(eems, **_corrections(groups), **_trimming(groups["trimming"]))
    known = _concentrations(groups["calibrating"], data)
    with progress_display("Unmixing") as progress:
        options: dict[str, Any] = groups["fitting"] | {"progress": progress}
        study = Study(source.resolve().name, data, unmix(data, **options), notes=list(data.notes))
        for name in ("rank", "exclude", "drop_outliers"):
            options.pop(name, None)
        _score_left_out(study)
        if known is not None:
            study.calibration = study.result.calibrate(known)
        if "budgets" in groups["studying"]:
            _replay_budgets(study, groups["studying"], options)
        if not groups["studying"].get("quick"):
            _test_model(study, groups["studying"].get("ranks"), options)
    with folder.writing() as scratch:
        write_study(scratch, study)
    tell_study(study, folder, as_json)


def run_scoring(
    model: Path, eems: EEMSet, groups: Groups, folder: OutputFolder, as_json: bool
) -> None:
    """Score samples against a saved model. Standards may be among its samples or the new ones."""
    result = Unmixing.load(model)
    data = prepared_like(eems, result._recipe, **_corrections(groups))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        scores = result.score(data)
    tables = {"scores": score_table(scores)}
    if (known := _concentrations(groups["calibrating"], None)) is not None:
        pooled = dict(zip(result.samples, result.scores, strict=True))
        if shared := set(pooled) & set(scores.samples):
            raise ValueError(
                f"the model and the new set both have a sample called {min(shared)}, so the "
                "concentrations could belong to either; rename the new one"
            )
        pooled.update(zip(scores.samples, scores.scores, strict=True))
        names = list(pooled)
        calibration = calibrate_scores(np.array([*pooled.values()]), names, names, known)
        tables["calibration"] = calibration_table(calibration)
        tables["concentrations"] = concentration_table(scores, calibration)
    with folder.writing() as scratch:
        for name, table in tables.items():
            write_csv(scratch / f"{name}.csv", *table)
    tell_scores(scores, data.notes, [str(item.message) for item in caught], folder, as_json)


def _corrections(groups: Groups) -> dict[str, Any]:
    options = dict(groups["correcting"])
    if "raman_area" in options:
        options["raman"] = options.pop("raman_area")
    if "blank" in options:
        # Blanks come from the same instrument, but the samples' file names say nothing of them.
        own = ("pattern", "axes_from", "variable")
        reading = {name: value for name, value in groups["reading"].items() if name not in own}
        options["blank"] = read_eems(options["blank"], **reading)
    return options


def _trimming(given: dict[str, Any]) -> dict[str, Any]:
    options = dict(given)
    widths = {name: options.pop(name) for name in (*BANDS, "raman_shift") if name in options}
    bands: dict[str, Any] = {key: None if item == "keep" else item for key, item in widths.items()}
    options["scatter"] = None if options.pop("keep_scatter", False) else Scatter(**bands)
    return options


def _concentrations(options: dict[str, Any], data: EEMSet | None) -> Any:
    """Read the known concentrations, and check them before time is spent on a fit."""
    known = options.get("concentrations")
    if variable := options.get("concentrations_variable"):
        known = read_tensor(options["concentrations"], variable=variable)
    if known is not None and data is not None:
        check_concentrations(known, data.samples)
    return known


def _score_left_out(study: Study) -> None:
    result = study.result
    cells = np.count_nonzero(~np.isnan(within_model(study.data, result).intensity), axis=(1, 2))
    scorable = np.isin(study.data.samples, result.excluded) & (cells >= result.rank)
    if scorable.any():
        study.left_out = result.score(subset(study.data, np.flatnonzero(scorable)))


def _test_model(study: Study, ranks: range | None, options: dict[str, Any]) -> None:
    result = study.result
    data = study.data.without(result.excluded)
    options = options | same_priors(result)
    study.halves = validation(data, result, options)
    if study.halves is None:
        study.notes.append("Split halves take at least two samples per component, and four in all.")
    fewest_cells = np.count_nonzero(~np.isnan(data.intensity), axis=(1, 2)).min()
    highest = min(result.rank + 1, fewest_cells) if len(data) > 1 else 1
    study.ranks = rank_table(
        Trial(result, study.halves)
        if rank == result.rank
        else try_rank(data, rank, ranks is not None, options)
        for rank in ranks or range(1, highest + 1)
    )


def _replay_budgets(study: Study, asked: dict[str, Any], options: dict[str, Any]) -> None:
    result, unit = study.result, asked.get("unit", "cells")
    data = study.data.without(result.excluded)
    axes = data.samples, data.emission, data.excitation, result.rank
    study.plans = [
        plan_measurement(
            *axes, budget, unit=unit, scatter=result._recipe.scatter, seed=options["seed"]
        )
        for budget in asked["budgets"]
    ]
    study.budgets = compare_budgets(data, result.rank, asked["budgets"], unit=unit, **options)
