"""For yes and no."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from .._checks import Array
from ._loss import CompiledLoss, exp, log


class Bernoulli(CompiledLoss):
    """log(1 + eᵐ) − y m: the surprise at y, which is 0 or 1, if m is the log of the odds on 1."""

    link = "logit"

    def __call__(self, model: Any, value: Any) -> Any:
        return anp.logaddexp(0, model) - value * model

    @staticmethod
    def _formula(model: Any, value: Any, _: float) -> tuple[Any, Any, Any]:
        odds = exp(-np.abs(model))  # On the less likely answer.
        likelier = 1 / (1 + odds)
        chance = likelier * np.maximum(odds, 1.0 * (model > 0))
        loss = np.maximum(model, 0.0) - value * model + log(1 + odds)
        return loss, chance - value, odds * likelier * likelier

    def check(self, values: Array) -> None:
        """Raise unless all are 0 or 1."""
        if (wrong := values[(values != 0) & (values != 1)]).size:
            raise ValueError(
                f"the Bernoulli loss takes 0 for no and 1 for yes, but the data holds "
                f"{wrong[0]:.15g}; give repeated answers as weights"
            )
