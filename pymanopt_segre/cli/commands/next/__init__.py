"""`segre next`: from the fluorescence measured so far to a list of what to measure next."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..._options import force_option, json_option, out_option
from ..._output import OutputFolder
from ..._reading_options import EXISTING_FILE
from ..unmix._options import AXIS, GROUPS, by_group, refuse_idle

_EXAMPLES = """\b
Examples:
  segre next measured.csv --rank 3 --count 25 --emissions 250:450:1 --excitations 240:300:1
  segre next scans --align merge --rank 4 --count 10 --unit scans --excitations 230:315:5
  segre next --model results/model.npz --count 8
"""


def _options_of_unmix(function: Callable[..., Any]) -> Callable[..., Any]:
    fitting = {name: GROUPS.fitting[name] for name in ("smooth", "nonnegative", "exclude")}
    groups = GROUPS.reading, GROUPS.correcting, GROUPS.trimming, GROUPS.scatter
    for option in reversed([o for g in (*groups, fitting, GROUPS.effort) for o in g.values()]):
        function = option(function)
    return function


@click.command("next", epilog=_EXAMPLES, short_help="Choose the fluorescence to measure next.")
@click.argument(
    "source",
    metavar="[FOLDER_OR_FILE]",
    required=False,
    type=click.Path(exists=True, path_type=Path),
)
@click.option(
    "--count", type=click.IntRange(min=1), required=True, metavar="N", help="How many to list."
)
@click.option(
    "--unit",
    type=click.Choice(["cells", "scans"]),
    default="cells",
    show_default=True,
    help="Single pairs of wavelengths, or whole emission scans.",
)
@click.option("--rank", type=click.IntRange(min=1), metavar="N", help="The fluorophores expected.")
@click.option(
    "--emissions",
    metavar="A:B:STEP",
    callback=AXIS,
    help="The wavelengths that the instrument can measure.  [default: those in the data]",
)
@click.option("--excitations", metavar="A:B:STEP", callback=AXIS, help="Likewise.")
@click.option("--model", type=EXISTING_FILE, help="Plan for a new sample from this saved model.")
@out_option("segre-next")
@force_option
@json_option
@_options_of_unmix
def command(
    source: Path | None,
    count: int,
    unit: str,
    model: Path | None,
    out: Path,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """List the measurements that would teach most, in next.csv.

    Given the measurements so far, in any form that segre unmix reads, it lists the further ones of
    which a model knows least. Measure them, add them to the data, and ask again.

    Given --model instead, it lists the few that best determine the concentrations in a new sample.
    Measure them, and score them with segre unmix --model.
    """
    if (source is None) == (model is None):
        raise click.UsageError("give either the measurements so far, or --model for a new sample")
    refuse_idle(options, set(options) if model else set())
    if source and options["rank"] is None:
        raise click.UsageError("--rank is needed: a few measurements cannot tell it reliably")
    if source and source.is_dir() and out.exists() and out.samefile(source):
        raise click.UsageError("--out must be another folder, or the list would be read as data")
    inputs = [path for path in (source, model, *options.values()) if isinstance(path, Path)]
    folder = OutputFolder(out, ["next.csv"], force=force, inputs=inputs)

    from ._run import for_new_sample, for_same_samples, tell

    if source:
        axes = {"emission": options["emissions"], "excitation": options["excitations"]}
        advice = for_same_samples(source, inputs[1:], by_group(options), count, unit, axes)
    else:
        advice = for_new_sample(inputs[0], count, unit)
    with folder.writing() as scratch:
        advice.plan.save(scratch / "next.csv")
    tell(advice, folder, as_json)
