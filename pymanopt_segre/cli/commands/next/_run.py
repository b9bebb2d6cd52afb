"""The steps of `segre next`, apart from its options so that `segre --help` stays quick."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

from ...._warnings import FitWarning
from ....fluorescence import Plan, Unmixing, plan_new_sample, plan_next
from ..._messages import print_json, print_summary
from ..._output import OutputFolder
from ..._progress import progress_display
from ..unmix._options import Groups
from ..unmix._run import load_set, prepared

# A longer list is left to the file.
_MOST_SHOWN = 12


class Advice(NamedTuple):
    """A plan, and what its user should know."""

    plan: Plan
    notes: list[str]
    warnings: list[str]


def for_same_samples(
    source: Path, beside: list[Path], groups: Groups, count: int, unit: str, axes: dict[str, Any]
) -> Advice:
    """Plan the next round for the samples measured so far."""
    data, fitting = prepared(load_set(source, groups.reading, beside), groups), dict(groups.fitting)
    data = data.without(fitting.pop("exclude", ()))
    with progress_display() as progress, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        plan = plan_next(
            data, count=count, unit=unit, progress=progress, **axes, **fitting, **groups.effort
        )
    notes = [
        f"Only the {len(getattr(data, name))} {name} wavelengths in the data were considered; "
        f"--{name}s gives all that the instrument can measure."
        for name, given in axes.items()
        if given is None and (unit == "cells" or name == "excitation")
    ]
    return Advice(plan, [*data.notes, *notes], [str(item.message) for item in caught])


def for_new_sample(model: Path, count: int, unit: str) -> Advice:
    """Plan the short measurement of a further sample."""
    return Advice(plan_new_sample(Unmixing.load(model), count, unit=unit), [], [])


def tell(advice: Advice, folder: OutputFolder, as_json: bool) -> None:
    """Print the summary."""
    plan, notes = advice.plan, [*advice.notes, *folder.notes]
    names = (
        ("sample", "excitation") if plan.unit == "scans" else ("sample", "emission", "excitation")
    )
    items = plan.scans if plan.unit == "scans" else plan.cells
    if as_json:
        listed = [dict(zip(names, item, strict=True)) for item in items]
        closing = {"notes": notes, "warnings": advice.warnings, "files": sorted(folder.written)}
        print_json({"unit": plan.unit, "next": listed, **closing})
        return
    rows = [
        (
            "Measure",
            ", ".join([sample, *(f"{n} {w:g} nm" for n, w in zip(names[1:], at, strict=True))]),
        )
        for sample, *at in items[:_MOST_SHOWN]
    ]
    if len(items) > _MOST_SHOWN:
        rows.append(("Measure", f"and {len(items) - _MOST_SHOWN} more"))
    rows += [("Note", note) for note in notes]
    rows += [("Warning", message) for message in advice.warnings]
    print_summary([*rows, ("Results", f"{folder.path}: next.csv")])
