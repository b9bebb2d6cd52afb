"""What every loss has: its value, slope, curvature and link."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import autograd
import numpy as np

from .._checks import Array
from .._links import LINKS

# The value, slope and curvature of a loss, given the model, the observed value and a parameter.
Formula = Callable[[Any, Any, float], tuple[Any, Any, Any]]
# Where a formula has 0 · log 0 at a perfect fit, its limit is taken from this close by.
_NEAR_PERFECT = 1e-15


class Loss(ABC):
    """The base class of losses, for `complete` and `masked_cpd`.

    A subclass writes its formula in `__call__`, and autograd gives the slope and the curvature.
    The loss of a perfect fit is subtracted, so constants make no difference.

    Attributes:
        link: How the sum of the terms gives the expected value: "identity", "log" or "logit".
        positive: Whether that sum must be positive. `complete` then keeps all factors
            non-negative.

    Example:
        >>> import autograd.numpy as np
        >>> from pymanopt_segre import complete
        >>> from pymanopt_segre.objectives import Loss
        >>> class LogLinear(Loss):
        ...     link = "log"
        ...     def __call__(self, model, value):
        ...         return np.exp(model) - value * model
        >>> means = 2.0 ** np.outer([1, 2, 3], [1, 1, 2])
        >>> complete(means, 1, loss=LogLinear()).model.predict([[2, 2]]).round()
        array([64.])
    """

    link = "identity"
    positive = False
    # The (a, b) for which an observed 0 costs a m + ½ b m². Sums over all cells are then short.
    _at_zero: ClassVar[tuple[float, float] | None] = None
    # Whether it is a short formula in model − value, which keeps all the digits of that.
    _of_residual: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, model: Any, value: Any) -> Any:
        """Return the loss of each entry, given the sum of the terms there and its value."""

    def check(self, values: Array) -> None:  # noqa: B027
        """Raise a `ValueError` if the loss cannot take these values. It runs before the fit.

        Args:
            values: The observed values, or a part of them.
        """

    def _admit(self, values: Array) -> None:
        """Run `check`, and refuse the values at which the formula itself gives no number."""
        self.check(values)
        with np.errstate(all="ignore"):
            least = self._least(values)
        if np.shape(least) != values.shape:
            raise ValueError(
                f"the loss {self._name} must return a number for each entry, not their sum"
            )
        if (wrong := values[~np.isfinite(least)]).size:
            raise ValueError(f"the loss {self._name} is not finite at the value {wrong[0]:.15g}")

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _within_bounds(self, mean: float) -> Loss:
        """Return the loss for steps that may end on a bound, where its cost must stay mild."""
        return self

    def _settings(self) -> dict[str, Any]:
        """Return what a model keeps of its loss."""
        return {"own_loss": self._name}

    def _derivatives(self, model: Array, values: Array) -> tuple[Array, Array, Array]:
        """Return each entry's loss, slope and curvature."""

        def slopes_of(sums: Array) -> Array:
            # The zero keeps the result a function of the input when the loss is linear.
            return autograd.elementwise_grad(self)(sums, values) + 0 * sums

        with np.errstate(all="ignore"):
            curvatures = autograd.elementwise_grad(slopes_of)(model)
        return *self._value_and_slope(model, values), curvatures

    def _value_and_slope(self, model: Array, values: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):  # A long trial step may leave the formula's domain.
            backward, losses = autograd.make_vjp(self)(model, values)
            return losses - self._least(values), backward(np.ones_like(model))

    def _least(self, values: Array) -> Array | float:
        """Return the loss of a perfect fit."""
        perfect = LINKS[self.link].inverse(values)
        return self(np.where(perfect == 0, _NEAR_PERFECT, perfect), values)

    def _parabola(
        self, model: Array, values: Array, above_zero: bool = False
    ) -> tuple[Array, Array]:
        """Return the lowest point and the curvature of a parabola that touches each entry's loss.

        It is Newton's, unless that would dip below 0, as on the straight part of a robust loss.
        If a bound keeps the model `above_zero`, a 0 has Newton's curvature, even if that is none.
        """
        losses, slopes, curvatures = self._derivatives(model, values)
        zeros = np.zeros_like(model)
        may_dip = (losses > _NEAR_PERFECT) & ((values != 0) | (not above_zero))
        least = np.divide(slopes**2, 2 * losses, out=zeros.copy(), where=may_dip)
        curvatures = np.fmax(curvatures, least)
        return model - np.divide(slopes, curvatures, out=zeros, where=curvatures > 0), curvatures


class CompiledLoss(Loss):
    """A loss whose `_formula` is compiled into the kernels. It is 0 at a perfect fit.

    The formula runs on numbers there and on arrays here, so it has no branches. `__call__` is the
    reference that it is tested against.
    """

    _parameter = 0.0

    @staticmethod
    @abstractmethod
    def _formula(model: Any, value: Any, parameter: float, /) -> tuple[Any, Any, Any]:
        """Return the value, slope and curvature."""

    def _admit(self, values: Array) -> None:
        self.check(values)

    @property
    def _name(self) -> str:
        return type(self).__name__.lower()

    def _settings(self) -> dict[str, Any]:
        return {"loss": self._name}

    def _derivatives(self, model: Array, values: Array) -> tuple[Array, Array, Array]:
        losses, slopes, curvatures = type(self)._formula(model, values, self._parameter)
        return losses, slopes, curvatures + np.zeros_like(model)

    def _value_and_slope(self, model: Array, values: Array) -> tuple[Array, Array]:
        return self._derivatives(model, values)[:2]

    def _least(self, values: Array) -> float:
        return 0.0


def exp(x: Any) -> Any:
    """NumPy's, for x ≤ 0. In a kernel it becomes a polynomial, which can be vectorised."""
    return np.exp(x)


def log(x: Any) -> Any:
    """NumPy's, for x > 0. In a kernel it becomes a polynomial, which can be vectorised."""
    return np.log(x)
