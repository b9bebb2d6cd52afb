"""One fit of the model of choices, at given settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ...entries._api import Entries, LocalEntries, products_without, scaled_factors
from ...fitting._api import Limits, Monitor, descend
from .._models import with_mean_row
from ._model import ChoiceModel, Choices, confidence
from ._objective import ChoiceObjective
from ._start import start_factors

# Lists stop improving long before the cost does.
_TOLERANCE = 1e-3


class Fitter:
    """Fits the same choices under any settings, always from their leading singular vectors."""

    def __init__(
        self, choices: Choices, shape: tuple[int, ...], random: np.random.Generator
    ) -> None:
        self._choices, self._shape = choices, shape
        self._typical = np.log1p(choices.counts).mean() if len(choices.counts) else np.log(2)
        self._plain = self._arrange(None)
        self._random, self._starts = random, dict[int, list[Array]]()

    def _arrange(self, weights: Array | None) -> Entries:
        cells = self._choices.cells
        return LocalEntries.arrange(cells, np.ones(len(cells)), weights, self._shape)

    def fit(
        self, settings: Mapping[str, Any], max_iterations: int, monitor: Monitor, stage: str
    ) -> ChoiceModel:
        """Return the terms alone, with no share for popularity."""
        weight, counts, chosen = settings["absent_weight"], self._choices.counts, self._plain
        if len(counts):
            chosen = self._arrange(weight + (1 - weight) * confidence(counts, self._typical))
        if (rank := settings["rank"]) not in self._starts:
            self._starts[rank] = start_factors(self._plain, self._choices.cells, rank, self._random)
        start = self._starts[rank]
        strengths = settings["strength"], settings.get("context_strength", 1)
        objective = ChoiceObjective(chosen, start[0].shape[1], weight, *strengths)
        start = [objective.best_weights(start), *start]
        point = descend(objective, start, Limits(_TOLERANCE, max_iterations), monitor, stage).point

        factors, absent = scaled_factors(point), objective.entries.absent_weight
        norm, stiffness = objective.norms[0], objective.stiffness(point)[0]
        gram = products_without([x.T @ x for x in factors], 0)
        extras = {
            "popular": np.zeros(self._shape[1]),
            "personal": np.array(1.0),
            "sizes": point[0],
            "even": absent * gram + np.diag(norm.even * stiffness),
            "growing": norm.growing * stiffness,
            "weights": np.array([absent, 1 - absent, self._typical]),
        }
        factors = [with_mean_row(x, np.ones(len(x))) for x in factors]
        factors[0][:-1][norm.counts == 0] = factors[0][-1]
        return ChoiceModel(factors, extras)

    def with_popularity(self, model: ChoiceModel, share: float) -> ChoiceModel:
        """Leave a share of each score to the item's popularity."""
        summary = self._plain.summary
        popular = share * summary.slice_counts[1] / self._shape[0]
        extras = {**model.extras, "popular": popular, "personal": np.array(1 - share)}
        factors = [(1 - share) * model.factors[0], *model.factors[1:]]
        return replace(model, factors=factors, extras=extras)
