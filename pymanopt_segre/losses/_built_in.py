"""The four compiled losses, and the loss that an argument or a saved model names."""

from collections.abc import Callable, Mapping
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._checks import Array, check_amount
from .._links import check_link
from ._loss import CompiledLoss, Loss, exp, log


class Squared(CompiledLoss):
    """½ (m − y)²."""

    _at_zero = (0.0, 1.0)
    _of_residual = True

    def __call__(self, model: Any, value: Any) -> Any:
        return (model - value) ** 2 / 2

    @staticmethod
    def _formula(model: Any, value: Any, _: float) -> tuple[Any, Any, Any]:
        residual = model - value
        return 0.5 * residual * residual, residual, 1.0

    def _settings(self) -> dict[str, Any]:
        return {}


SQUARED = Squared()


# At this many standard deviations, the bend costs 5% of the efficiency under Gaussian noise.
BEND_IN_DEVIATIONS = 1.345
# The median size of such noise, in standard deviations.
MEDIAN_SIZE = 0.6745


class Huber(CompiledLoss):
    """½ r² for a residual r up to the bend, and from there a straight line.

    Args:
        bend: In the data's units. By default it is 1.345 robust standard deviations of the
            residuals.

    Example:
        >>> import numpy as np
        >>> from pymanopt_segre import complete
        >>> from pymanopt_segre.objectives import Huber
        >>> data = np.ones((8, 8, 8))
        >>> data[1, 2, 3] = 9
        >>> complete(data, 1, loss=Huber(0.1)).model.predict([[1, 2, 3]]).round(1)
        array([1.])
    """

    _of_residual = True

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

    def _within_bounds(self, mean: float) -> "Poisson":
        return Poisson(1e-4 * mean) if mean else self

    def check(self, values: Array) -> None:
        """Raise unless all are counts."""
        if (wrong := values[(values < 0) | (values != np.floor(values))]).size:
            raise ValueError(
                "the Poisson loss takes counts, which are whole numbers from 0, but the data holds "
                f"{wrong[0]:.15g}; for other amounts use the squared error with nonnegative"
            )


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


_BY_NAME = {kind.__name__.lower(): kind for kind in (Squared, Huber, Poisson, Bernoulli)}


class _FunctionLoss(Loss):
    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        self._function = function

    def __call__(self, model: Any, value: Any) -> Any:
        return self._function(model, value)

    @property
    def _name(self) -> str:
        return getattr(self._function, "__name__", type(self._function).__name__)


def as_loss(loss: Any) -> Loss:
    """Accept the name of a loss, a `Loss`, or a function of `(model, value)`."""
    if isinstance(loss, str):
        if loss not in _BY_NAME:
            names = ", ".join(map(repr, _BY_NAME))
            raise ValueError(f"loss must be one of {names}, or an objectives.Loss, not {loss!r}")
        return _BY_NAME[loss]()
    if isinstance(loss, type) or not callable(loss):
        raise TypeError(
            "loss must be a name, an instance of objectives.Loss or a function of "
            f"(model, value), not {loss!r}"
        )
    loss = loss if isinstance(loss, Loss) else _FunctionLoss(loss)
    check_link(loss.link)
    return loss


def saved_loss(settings: Mapping[str, Any], remedy: str) -> Loss:
    """Return the loss that a model with these settings was fitted under."""
    if "own_loss" in settings:
        raise ValueError(
            f"a model keeps only the name of the loss {settings['own_loss']}; {remedy}"
        )
    return (
        Huber(settings["bend"]) if "bend" in settings else as_loss(settings.get("loss", "squared"))
    )
