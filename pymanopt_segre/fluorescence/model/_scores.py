"""Scoring samples against known spectra."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from .._eem import EEMSet
from .._names import listing
from ._spectra import solve_scores

# A sample whose cells see less of a component's peak than this gives it an unreliable score.
_LEAST_SEEN = 0.05


@dataclass(frozen=True, eq=False)
class Scores:
    """New samples as a fitted model explains them.

    Attributes:
        samples: Their names.
        scores: Samples × components, on the scale of the model's own.
        leverage: How far each sample's scores lie outside the model's own; it may exceed 1.
        residual: The root mean square of measured − modelled, in the unit of the scores.
        outliers: The samples whose leverage or residual is above the model's limit. A high
            residual often means a fluorophore that the model does not have.
        notes: What reading and preparing the samples found.
    """

    samples: tuple[str, ...]
    scores: Array
    leverage: Array
    residual: Array
    outliers: tuple[str, ...]
    notes: tuple[str, ...] = ()


class Solution(NamedTuple):
    """Scores and residuals in the scale of the fit, before any scaling of samples is undone."""

    scores: Array
    residual: Array
    warning: str | None


def solve_set(
    data: EEMSet, emission: Array, excitation: Array, settings: Mapping[str, Any]
) -> Solution:
    """Fit spectra, given on the set's own wavelengths, to each sample, under a fit's settings."""
    manner = settings["nonnegative"], settings.get("loss") == "huber"
    counts = require_cells(data, emission.shape[1])
    solved = [solve_scores(item, emission, excitation, *manner) for item in data.intensity]
    squares = np.array([residuals @ residuals for _, residuals, _ in solved])
    unseen = [
        f"component {component + 1} in {name}"
        for name, (_, _, seen) in zip(data.samples, solved, strict=True)
        for component in np.flatnonzero(seen < _LEAST_SEEN)
    ]
    warning = (
        f"The scores of {listing(unseen)} are unreliable: no measured cell lies near the "
        "component's peak. Measure closer to it, or lower the rank."
    )
    return Solution(
        np.array([scores for scores, _, _ in solved]),
        np.sqrt(squares / counts),
        warning if unseen else None,
    )


def require_cells(data: EEMSet, rank: int) -> Array:
    """Return each sample's number of measured cells, if all have one per component."""
    counts = np.count_nonzero(~np.isnan(data.intensity), axis=(1, 2))
    if (counts < rank).any():
        raise ValueError(
            f"{rank} scores take at least {rank} measured cells outside the scatter, which "
            f"{listing(np.array(data.samples)[counts < rank])} lack; leave those samples out"
        )
    return counts
