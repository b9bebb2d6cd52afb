"""For measurements of which some are gross errors."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from .._checks import check_amount
from ._loss import CompiledLoss

# At this many standard deviations, the bend costs 5% of the efficiency under Gaussian noise.
BEND_IN_DEVIATIONS = 1.345
# The median size of such noise, in standard deviations.
MEDIAN_SIZE = 0.6745


class Huber(CompiledLoss):
    """½ r² for a residual r up to the bend, and from there a straight line.

    Args:
        bend: In the data's units. By default it is 1.345 robust standard deviations of the
            residuals.
    """

    def __init__(self, bend: float | None = None) -> None:
        self.bend = None if bend is None else check_amount(bend, "Huber's bend", zero=False)
        self._parameter = self.bend or np.inf

    def __call__(self, model: Any, value: Any) -> Any:
        residual = model - value
        slope = anp.clip(residual, -self._parameter, self._parameter)
        return slope * (residual - slope / 2)

    @staticmethod
    def _formula(model: Any, value: Any, bend: float) -> tuple[Any, Any, Any]:
        residual = model - value
        slope = np.minimum(np.maximum(residual, -bend), bend)
        return slope * (residual - 0.5 * slope), slope, 1.0 * (slope == residual)

    def _settings(self) -> dict[str, Any]:
        return {"loss": self._name, "bend": self.bend}
