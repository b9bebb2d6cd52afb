"""Measuring where the model knows least.

A measurement of weight w in a cell with slopes j turns Σ into Σ − v vᵀ, with
v = Σ j / √(1/w + jᵀ Σ j), whatever value it finds. So a whole round can be chosen beforehand: take
the cell of greatest w jᵀ Σ j, which shrinks the errors' ellipsoid most, update, and repeat.
"""

import numpy as np

from .._checks import Array
from ._covariance import Covariance

# This many evenly spaced cells stand for a longer scan, sharing its weight.
_PROBES = 32


class Forecast:
    """The variances of some cells, as they will be once some of them are measured."""

    def __init__(self, covariance: Covariance, cells: Array, most: int) -> None:
        self.variances = covariance.of_cells(cells)
        self._covariance, self._jacobian = covariance, covariance.tangent.jacobian(cells)
        self._updates, self._count = np.empty((most, covariance.tangent.size)), 0

    def measure(self, cell: int, weight: float) -> None:
        jacobian, updates = self._jacobian, self._updates[: self._count]
        span = slice(*jacobian.indptr[cell : cell + 2])
        places, slopes = jacobian.indices[span], jacobian.data[span]
        dense = np.zeros((jacobian.shape[1], 1))
        dense[places, 0] = slopes
        update = self._covariance.times(dense)[:, 0] - (updates[:, places] @ slopes) @ updates
        update *= np.sqrt(weight / (1 + weight * max(update[places] @ slopes, 0)))
        self.variances -= np.square(jacobian @ update)
        self._updates[self._count] = update
        self._count += 1


def best_cells(covariance: Covariance, cells: Array, weights: Array, count: int) -> Array:
    """Return the places of `count` of the cells, most useful first."""
    forecast, chosen = Forecast(covariance, cells, count), np.empty(count, dtype=np.intp)
    for turn in range(count):
        gains = weights * forecast.variances
        gains[chosen[:turn]] = -np.inf
        chosen[turn] = best = gains.argmax()
        forecast.measure(int(best), weights[best])
    return chosen


def best_scans(
    covariance: Covariance, cells: Array, weights: Array, starts: Array, count: int
) -> Array:
    """Return the places of the cells of `count` scans, given where each scan's cells start."""
    sizes = np.diff(starts, append=len(cells))
    kept = np.minimum(sizes, _PROBES)
    scans, firsts = np.repeat(np.arange(len(starts)), kept), np.cumsum(kept) - kept
    spacing = (sizes / kept)[scans]
    probes = starts[scans] + ((np.arange(len(scans)) - firsts[scans] + 0.5) * spacing).astype(int)
    shares = weights[probes] * spacing

    forecast = Forecast(covariance, cells[probes], count * _PROBES)
    chosen: list[int] = []
    for _ in range(count):
        gains = np.add.reduceat(shares * forecast.variances, firsts)
        gains[chosen] = -np.inf
        chosen.append(best := int(gains.argmax()))
        for probe in range(firsts[best], firsts[best] + kept[best]):
            forecast.measure(probe, shares[probe])
    return np.concatenate([starts[scan] + np.arange(sizes[scan]) for scan in chosen])
