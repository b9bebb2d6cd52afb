"""For counts."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from .._checks import Array
from ._loss import CompiledLoss, log


class Poisson(CompiledLoss):
    """m − y + y log(y / m): half the deviance of a count y whose mean is m.

    Below `floor` the logarithm goes on as its parabola, and a 0 costs a parabola too, so that a
    step to a negative mean has a finite cost and a way back.
    """

    positive = True
    _at_zero = (1.0, 0.0)

    def __init__(self, floor: float = 1e-50) -> None:
        self._parameter = floor

    def __call__(self, model: Any, value: Any) -> Any:
        mean = anp.maximum(model, self._parameter)
        below = (model - mean) / self._parameter
        logarithm = anp.log(mean) - np.log(np.maximum(value, 1e-300)) + below - below**2 / 2
        return model - value - value * logarithm + self._parameter * below**2 / 2

    @staticmethod
    def _formula(model: Any, value: Any, floor: float) -> tuple[Any, Any, Any]:
        mean = np.maximum(model, floor)
        inverse = 1 / mean
        ratio, below = value * inverse, model - mean
        curvature = (ratio + 1.0 * (below < 0)) * inverse
        loss = mean - value + value * log(np.maximum(ratio, 1e-300))
        slope = 1 - ratio
        return (
            loss + below * (slope + 0.5 * curvature * below),
            slope + curvature * below,
            curvature,
        )

    def check(self, values: Array) -> None:
        """Raise unless all are counts."""
        if (wrong := values[(values < 0) | (values != np.floor(values))]).size:
            raise ValueError(
                "the Poisson loss takes counts, which are whole numbers from 0, but the data holds "
                f"{wrong[0]:.15g}; for other amounts use the squared error with nonnegative"
            )
