"""The options of `segre unmix`, in groups. They have the names of the library's arguments."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import click

from ..._options import Decorator, rank_option, seed_option
from ..._reading_options import EXISTING_FILE, comma_separated, missing_option

BANDS = ("rayleigh1", "raman1", "rayleigh2", "raman2")
_MOST_WAVELENGTHS = 10**5
_EXISTING = click.Path(exists=True, path_type=Path)
_POSITIVE = click.FloatRange(min=0, min_open=True)


def _parsed(parse: Callable[[str], Any], form: str) -> Callable[[Any, Any, str | None], Any]:
    def callback(ctx: Any, param: Any, text: str | None) -> Any:
        try:
            return None if text is None else parse(text)
        except (ValueError, ArithmeticError):
            raise click.BadParameter(f"{text!r} is not {form}.") from None

    return callback


def _axis(text: str) -> list[float]:
    if ":" not in text:
        return [float(item) for item in text.split(",")]
    first, last, step = map(float, text.split(":"))
    steps = abs((last - first) / step)
    if abs(steps - round(steps)) > 1e-6 or steps > _MOST_WAVELENGTHS:
        raise ValueError(text)
    return [first + at * math.copysign(step, last - first) for at in range(round(steps) + 1)]


def _range(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return float(low or 0), float(high or math.inf)


def _widths(text: str) -> tuple[float, float] | str:
    if text.lower() == "keep":
        return "keep"
    below, above = text.split(":") if ":" in text else (text, text)
    return float(below), float(above)


def _ranks(text: str) -> range:
    low, high = map(int, text.split(":"))
    if not 1 <= low <= high:
        raise ValueError(text)
    return range(low, high + 1)


def _budgets(text: str) -> list[float]:
    return [
        int(item) if item.isdecimal() else float(item[:-1]) / 100 if "%" in item else float(item)
        for item in map(str.strip, text.split(","))
    ]


def _option(name: str, metavar: str | None, text: str, **more: Any) -> tuple[str, Decorator]:
    key = name.partition("/")[0].replace("-", "_")
    return key, click.option(f"--{name}", key, metavar=metavar, help=text, **more)


AXIS = _parsed(_axis, "FIRST:LAST:STEP in whole steps, or a list such as 250,260,280")
_RANGE = _parsed(_range, "LOW:HIGH in nm")

# fmt: off
READING = dict([
    _option("pattern", "GLOB", "Which files of a folder to read, such as '*PEM.dat'."),
    _option("align", None, "If the files' axes disagree: copy the reference's over wrong headers, "
            "interpolate to them, or merge different scans.",
            type=click.Choice(["copy", "interpolate", "merge"])),
    _option("axes-from", "NAME", "The reference file, if not one with the most common axes."),
    _option("emission", "A:B:STEP", "Wavelengths for files that lack them.", callback=AXIS),
    _option("excitation", "A:B:STEP", "Likewise; Shimadzu's need it.", callback=AXIS),
    _option("rows", None, "What a matrix's rows are, if in doubt.",
            type=click.Choice(["emission", "excitation"])),
    _option("saturation", "X", "Cells at or above this are missing.", type=_POSITIVE),
    _option("variable", "NAME", "The array to take from a .mat or .npz file."),
    _option("include", None, "Keep only what a MATLAB DataSet includes.", is_flag=True,
            default=None),
    ("missing", missing_option),
    _option("decimal", None, "The decimal mark.", type=click.Choice([".", ","])),
    _option("encoding", "NAME", "The encoding of the text, such as cp1250."),
    _option("sheet", "NAME", "The sheet of a workbook."),
])
CORRECTING = dict([
    _option("blank", "PATH", "A blank to subtract, or a folder of them.", type=_EXISTING),
    _option("absorbance", "PATH", "A table or folder of spectra for the inner-filter correction.",
            type=_EXISTING),
    _option("path-length", "CM", "Of the absorbance measurement.  [default: 1]", type=_POSITIVE),
    _option("raman", None, "Divide by the blank's Raman area.", is_flag=True, default=None),
    _option("raman-area", "X", "Divide by this Raman area instead.", type=_POSITIVE),
    _option("dilution", "X", "Multiply every sample by this.", type=_POSITIVE),
    _option("log", "FILE", "A table of each sample's blank, absorbance and dilution.",
            type=EXISTING_FILE),
])
TRIMMING = dict([
    _option("emission-range", "LOW:HIGH", "The wavelengths to keep.", callback=_RANGE),
    _option("excitation-range", "LOW:HIGH", "Likewise.", callback=_RANGE),
    _option("zeros", None, "Whether exact zeros are masks.  [default: auto]",
            type=click.Choice(["auto", "missing", "keep"])),
    _option("normalize", None, "Fit each sample at unit norm.", is_flag=True, default=None),
])
SCATTER = dict([
    *(
        _option(band, "BELOW:ABOVE", f"The width in nm of {order}-order {band[:-1].title()} "
                "scatter, or keep.", callback=_parsed(_widths, "BELOW:ABOVE, one width or keep"))
        for band, order in zip(BANDS, ("first", "first", "second", "second"), strict=True)
    ),
    _option("raman-shift", "X", "The solvent's, in 1/cm.  [default: 3400]", type=_POSITIVE),
    _option("keep-scatter", None, "Leave out no band.", is_flag=True, default=None),
])
FITTING = dict([
    ("rank", rank_option()),
    _option("smooth/--no-smooth", None, "Smooth the spectra.  [default: on]", default=None),
    _option("nonnegative/--no-nonnegative", None, "Keep spectra and scores at or above 0.  "
            "[default: on]", default=None),
    _option("loss", None, "huber resists spikes and leftover scatter.  [default: squared]",
            type=click.Choice(["squared", "huber"])),
    _option("exclude", "NAMES", "Samples to leave out.", multiple=True, callback=comma_separated),
    _option("drop-outliers", None, "Leave out the flagged samples and fit again.", is_flag=True,
            default=None),
])
EFFORT = dict([
    _option("starts", "N", "Keep the best of this many starts.", type=click.IntRange(min=1)),
    ("seed", seed_option),
    _option("max-iterations", "N", "Stop a fit after this many steps.", type=click.IntRange(min=1)),
    _option("max-time", "SECONDS", "Stop a fit after this long.", type=_POSITIVE),
])
STUDYING = dict([
    _option("ranks", "LOW:HIGH", "Compare these ranks, each with split halves. By default those "
            "up to one above the model's are compared without.",
            callback=_parsed(_ranks, "LOW:HIGH, from 1")),
    _option("quick", None, "Skip split halves and other ranks.", is_flag=True, default=None),
    _option("budgets", "LIST", "Replay and plan shorter measurements, such as 20%,10%,5%.",
            callback=_parsed(_budgets, "a list of shares or counts, such as 20%,0.1,500")),
    _option("unit", None, "What a budget buys.  [default: cells]",
            type=click.Choice(["cells", "scans"])),
])
CALIBRATING = dict([
    _option("concentrations", "FILE", "Known concentrations: a column of samples, and one per "
            "analyte.", type=EXISTING_FILE),
    _option("concentrations-variable", "NAME", "Their array, if that file is a .mat or .npz."),
])
# fmt: on


class Groups(NamedTuple):
    """Something for each group of options, by name: their decorators, or the given values."""

    reading: dict[str, Any]
    correcting: dict[str, Any]
    trimming: dict[str, Any]
    scatter: dict[str, Any]
    fitting: dict[str, Any]
    effort: dict[str, Any]
    studying: dict[str, Any]
    calibrating: dict[str, Any]


GROUPS = Groups(READING, CORRECTING, TRIMMING, SCATTER, FITTING, EFFORT, STUDYING, CALIBRATING)


def unmix_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of every group."""
    for option in reversed([option for group in GROUPS for option in group.values()]):
        function = option(function)
    return function


def by_group(options: dict[str, Any]) -> Groups:
    """Sort the options into their groups, leaving out those that were not given."""
    given = {name for name, value in options.items() if value is not None}
    return Groups(*({name: options[name] for name in group if name in given} for group in GROUPS))


def refuse_idle(
    options: Iterable[str], settled: set[str], needs: Iterable[tuple[str, str]] = ()
) -> None:
    """Refuse an option that would have no effect, since its user expects one.

    Args:
        options: The names of the command's options.
        settled: Those that a saved model has settled.
        needs: Pairs whose first takes the second.
    """
    context = click.get_current_context()
    default = click.core.ParameterSource.DEFAULT
    given = {name for name in options if context.get_parameter_source(name) is not default}

    def flag(name: str) -> str:
        return "--" + name.replace("_", "-")

    for name in given & settled:
        raise click.UsageError(f"{flag(name)} does not go with --model, which settles it")
    for name, other in (*needs, ("path_length", "absorbance")):
        if name in given and other not in given:
            raise click.UsageError(f"{flag(name)} needs {flag(other)}")
    widths = (("keep_scatter", name) for name in (*BANDS, "raman_shift"))
    for name, other in (("quick", "ranks"), ("raman", "raman_area"), *widths):
        if {name, other} <= given:
            raise click.UsageError(f"{flag(name)} does not go with {flag(other)}")
