"""A Gaussian field whose covariance one change of basis per mode makes diagonal.

Along an ordered mode the basis is the cosines, and along any other the data's own axes. Each
coefficient is then independent, with a variance s that changes smoothly from one to the next. So
the precision Q = Wᵀ s⁻¹ W is quick to apply, and conjugate gradients on the gaps alone find the
fills that minimise xᵀ Q x: their conditional mean.
"""

from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from .._clock import Clock
from ._bases import Axes, Basis, Cosines, along
from ._spectrum import smooth_ratio

# Single precision resolves no wider a range of variances.
_LEAST_VARIANCE = 1e-6
# A long gap has slow directions, in which a small residual hides a large error.
_TOLERANCE = 1e-6
# A band of the spectrum is trusted as far as it has more coefficients than this.
_LUCK = 10.0


class Field:
    """The field that best describes a whole array.

    Args:
        whole: Values without gaps, in single precision.
        ordered: The modes that get cosines.
        shrinkages: For each mode that gets the data's own axes, how far to distrust them.
        earlier: A field whose variances weigh the cells evenly while the axes are estimated.
    """

    def __init__(
        self,
        whole: Array,
        ordered: Sequence[int],
        shrinkages: dict[int, float],
        earlier: "Field | None" = None,
    ) -> None:
        self._ordered, self._shrinkages = ordered, shrinkages
        self._modes = sorted([*ordered, *shrinkages])
        self._axes = {mode: self._find_axes(whole, mode, earlier) for mode in shrinkages}
        self._bases: dict[int, Basis] = {**dict.fromkeys(ordered, Cosines()), **self._axes}
        squares = self._analyse(whole) ** 2
        variances = np.ones([1] * whole.ndim, np.float32)
        for _ in range(3):
            ratio = smooth_ratio(squares / variances, np.ones_like(squares), self._modes, 1.0)
            variances = variances * ratio
        self._adopt(variances)

    def _find_axes(self, whole: Array, mode: int, earlier: "Field | None") -> Axes:
        if earlier is None:
            return Axes.principal(whole, mode)
        even = earlier._analyse(whole, skipped=mode)
        even = even / np.sqrt(earlier._variances.mean(axis=mode, keepdims=True))
        if self._ordered:
            return Axes.of_both(whole, even, mode, self._shrinkages[mode])
        return Axes.principal(even, mode)

    def _adopt(self, variances: Array) -> None:
        for mode in self._ordered:
            # Centring empties the constant, which must not hold the fills to a sum of 0.
            by_frequency = np.moveaxis(variances, mode, 0)
            by_frequency[0] = by_frequency[:2].max(axis=0)
        for mode, shrinkage in self._shrinkages.items():
            # The weakest axes were picked for being weak in this sample.
            variances = np.maximum(variances, shrinkage * variances.mean(axis=mode, keepdims=True))
        self._variances = np.maximum(variances, _LEAST_VARIANCE * variances.mean())
        self._precisions = 1 / self._variances
        diagonal = self._precisions.mean(axis=tuple(self._ordered), keepdims=True)
        for mode, axes in self._axes.items():
            diagonal = along(axes.matrix.T**2, diagonal, mode)
        self._inverse_diagonal = 1 / diagonal

    def match(self, data: Array, simulated: Array) -> None:
        """Raise the variances where a draw, filled as the data was, comes out weaker than it.

        The two agree at the maximum of the likelihood. This is MacKay's update, which gets there
        in far fewer rounds than EM when much is missing.
        """
        top, bottom = (self._analyse(x) ** 2 * self._precisions for x in (data, simulated))
        self._adopt(self._variances * smooth_ratio(top, bottom, self._modes, _LUCK))

    def draw(self, noise: Array) -> Array:
        """Turn independent standard normal numbers into a sample of the field."""
        x = noise * np.sqrt(self._variances)
        for mode, basis in self._bases.items():
            x = basis.synthesise(x, mode)
        return x

    def fill(self, start: Array, gaps: Array, steps: int, clock: Clock) -> Array:
        """Move the values of `start` at the flat indices `gaps` to their conditional mean."""
        inverse = np.broadcast_to(self._inverse_diagonal, start.shape).ravel()[gaps]
        x, residual = start.ravel()[gaps], -self._precision(start).ravel()[gaps]
        direction, whole = residual * inverse, np.zeros(start.size, start.dtype)
        size = np.vdot(residual, direction)
        for _ in range(steps):
            if size <= _TOLERANCE * len(gaps) or clock.out_of_time:
                break
            whole[gaps] = direction
            image = self._precision(whole.reshape(start.shape)).ravel()[gaps]
            step = size / np.vdot(direction, image)
            x += step * direction
            residual -= step * image
            scaled = residual * inverse
            size, previous = np.vdot(residual, scaled), size
            direction = scaled + size / previous * direction
        filled = start.copy()
        filled.flat[gaps] = x
        return filled

    def _analyse(self, x: Array, skipped: int | None = None) -> Array:
        for mode, basis in self._bases.items():
            x = x if mode == skipped else basis.analyse(x, mode)
        return x

    def _precision(self, x: Array) -> Array:
        x = self._analyse(x)
        x *= self._precisions
        for mode, basis in self._bases.items():
            x = basis.adjoint(x, mode)
        return x
