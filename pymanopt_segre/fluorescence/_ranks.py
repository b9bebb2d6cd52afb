"""The diagnostics by rank, and the choice of a rank from them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._checks import Seed, check_count
from ..geometry._api import parameter_count
from ._eem import EEMSet
from ._fit import Smooth, check_options, fit_set, measured_part
from ._prepare import as_prepared
from ._read_eems import Samples
from ._split_half import STARTS, SplitHalf, can_split, split_half
from ._unmixing import Unmixing

RANK_FIELDS = [
    ("rank", int),
    ("explained_variance", float),
    ("core_consistency", float),
    ("split_half", float),
    ("converged", bool),
]
_MOST_COMPONENTS = 10
_CONSISTENT = 80.0
# A further component must remove this share of the remaining sum of squares.
_WORTHWHILE = 0.2


class Trial(NamedTuple):
    """One rank's model, with its validation if that was asked for and possible."""

    result: Unmixing
    halves: SplitHalf | None


def compare_ranks(
    eems: Samples,
    ranks: Iterable[int],
    *,
    validate: bool = True,
    smooth: Smooth = True,
    nonnegative: bool = True,
    seed: Seed = 0,
    **options: Any,
) -> np.recarray:
    """Fit several ranks, and tabulate the diagnostics by which one is chosen.

    Args:
        eems: As for `unmix`.
        ranks: The numbers of components to try, such as `range(1, 7)`.
        validate: Whether to run `split_half` at each rank, which takes six more fits.
        smooth, nonnegative, seed, **options: As for `unmix`.

    Returns:
        A record array with a row per rank and the fields `rank`, `explained_variance` and
        `core_consistency` in percent, `split_half` (the lowest congruence, or NaN without
        validation or with too few samples) and `converged`.
    """
    check_options(options, "starts", "progress")
    data = as_prepared(eems)
    options |= {"smooth": smooth, "nonnegative": nonnegative, "seed": seed}
    counts = [check_count(rank, "each rank") for rank in ranks]
    return rank_table([try_rank(data, rank, validate, options) for rank in counts])


def try_rank(data: EEMSet, rank: int, validate: bool, options: dict[str, Any]) -> Trial:
    """Fit one rank."""
    result = fit_set(data, rank, **options)
    return Trial(result, validation(data, result, options) if validate else None)


def validation(data: EEMSet, result: Unmixing, options: dict[str, Any]) -> SplitHalf | None:
    """Run `split_half` with a fit's options; None if the samples are too few."""
    if not can_split(len(result.samples), result.rank):
        return None
    passed = {name: options[name] for name in options if name not in ("smooth", "nonnegative")}
    passed["starts"] = max(STARTS, options.get("starts", 1))
    return split_half(data, result, **passed)


def rank_table(trials: Iterable[Trial]) -> np.recarray:
    """Return the table that `compare_ranks` describes."""
    rows = [
        (
            result.rank,
            result.explained_variance,
            result.core_consistency,
            np.nan if halves is None else halves.congruence.min(),
            result.converged,
        )
        for result, halves in trials
    ]
    return np.array(rows, dtype=RANK_FIELDS).view(np.recarray)


def choose_rank(data: EEMSet, options: dict[str, Any]) -> Unmixing:
    """Return the model of the highest rank that the diagnostics support.

    Held-out error is no guide here: with this many cells it keeps falling as components start
    to model leftover scatter and the instrument's artefacts. A rank is supported if it explains
    clearly more than the ranks below, and is either trilinear by core consistency or found again
    in split halves. The search ends after two ranks in a row that are not.
    """
    cells = np.count_nonzero(~np.isnan(data.intensity), axis=(1, 2))
    shape = measured_part(data).intensity.shape
    most = min(_MOST_COMPONENTS, *shape, cells.min(), cells.sum() // parameter_count(shape, 1))
    best = fit_set(data, 1, **options)
    lowest = best.relative_error
    for rank in range(2, most + 1):
        if rank > best.rank + 2 or lowest < 1e-4:
            break
        result = fit_set(data, rank, **options)
        gains = result.relative_error**2 <= (1 - _WORTHWHILE) * lowest**2
        lowest = min(lowest, result.relative_error)
        if gains and (result.core_consistency >= _CONSISTENT or _recurs(data, result, options)):
            best = result
    return best


def _recurs(data: EEMSet, result: Unmixing, options: dict[str, Any]) -> bool:
    halves = validation(data, result, options)
    return halves is not None and halves.validated
