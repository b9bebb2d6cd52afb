"""The loss that an argument, or a saved model, names."""

from collections.abc import Callable, Mapping
from typing import Any

from .._links import check_link
from ._bernoulli import Bernoulli
from ._huber import Huber
from ._loss import Loss
from ._poisson import Poisson
from ._squared import Squared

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
