"""`segre unmix`: from fluorescence measurements to spectra, scores and a report."""

from pathlib import Path
from typing import Any

import click

from ..._options import force_option, json_option, out_option
from ..._output import OutputFolder
from ..._reading_options import EXISTING_FILE
from ._options import by_group, refuse_idle, unmix_options

_SCORING_RESULTS = ("scores.csv", "calibration.csv", "concentrations.csv")
_RESULTS = (
    *_SCORING_RESULTS,
    "model.npz",
    "report.html",
    "openfluor.txt",
    "components.csv",
    "bands.csv",
    "e*_spectra.csv",
    "indices.csv",
    "ranks.csv",
    "budgets.csv",
    "plan_[0-9]*.csv",
)
_EXAMPLES = """\b
Examples:
  segre unmix exports --out results
  segre unmix amino.mat --rank 3 --budgets 20%,10%,5%
  segre unmix eem --blank blanks --log log.xlsx --raman --normalize --rank 5 --drop-outliers
  segre unmix aqualog --blank aqualog --absorbance aqualog --raman
  segre unmix today --model results/model.npz --concentrations standards.csv --out scored
"""


@click.command("unmix", epilog=_EXAMPLES, short_help="Find the components of fluorescence data.")
@click.argument("source", metavar="FOLDER_OR_FILE", type=click.Path(exists=True, path_type=Path))
@out_option("segre-results")
@force_option
@json_option
@click.option("--model", type=EXISTING_FILE, help="Score the samples against this saved model.")
@unmix_options
def command(
    source: Path, out: Path, force: bool, as_json: bool, model: Path | None, **options: Any
) -> None:
    """Unmix excitation-emission matrices into spectra and scores.

    FOLDER_OR_FILE is a folder of Cary, Aqualog, Edinburgh, Fluoromax, Hitachi or Shimadzu exports
    or plain matrices, a long table of sample, emission, excitation and intensity, or a .mat file.
    The results are the model, its spectra, scores and indices as CSV, a file for OpenFluor and an
    HTML report.
    """
    _check_combination(options, scoring=model is not None)
    if source.is_dir() and out.exists() and out.samefile(source):
        raise click.UsageError("--out must be another folder, or the results would be read as data")
    beside = [value for value in (model, *options.values()) if isinstance(value, Path)]
    results = _RESULTS if model is None else _SCORING_RESULTS
    folder = OutputFolder(out, results, force=force, inputs=[source, *beside])

    from ._run import load_set, run_scoring, run_study

    groups = by_group(options)
    eems = load_set(source, groups.reading, beside)
    if model is None:
        run_study(source, eems, groups, folder, as_json)
    else:
        run_scoring(model, eems, groups, folder, as_json)


def _check_combination(options: dict[str, Any], scoring: bool) -> None:
    groups = by_group(options)
    fixed = groups.trimming, groups.scatter, groups.fitting, groups.effort, groups.studying
    needs = ("unit", "budgets"), ("concentrations_variable", "concentrations")
    refuse_idle(options, set().union(*fixed) if scoring else set(), needs)
