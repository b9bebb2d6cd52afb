"""The squared error on the observed entries."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from .._checks import Array
from ..entries._api import Entries, scaled_factors
from ..geometry._api import dots
from ..tensors._api import Observations
from ._terms import Point


def reference_squared_error(data: Observations, weights: Any, *factors: Any) -> Any:
    """½ Σ w (model − y)² in autograd: the reference that the kernels are tested against."""
    rows = weights
    for factor, indices in zip(factors, data.indices.T, strict=True):
        rows = rows * factor[indices]
    squares = (anp.sum(rows, axis=1) - data.values) ** 2
    return anp.sum(squares if data.weights is None else data.weights * squares) / 2


def with_explicit_zeros(data: Observations, weight: float) -> Observations:
    """List a 0 for each absent cell, as the reference must."""
    absent = np.argwhere(np.isnan(data.to_array()))
    weights = np.ones(len(data)) if data.weights is None else data.weights
    return Observations(
        np.vstack([data.indices, absent]),
        np.append(data.values, np.zeros(len(absent))),
        data.shape,
        weights=np.append(weights, np.full(len(absent), weight)),
    )


def squared_error(entries: Entries, point: Point) -> tuple[float, list[Array]]:
    """Return ½ Σ w (model − y)² and its partial derivatives, from one pass over the entries."""
    value, slopes = entries.least_squares(scaled_factors(point))
    return value, point_partials(point, slopes)


def point_partials(point: Point, slopes: Point) -> list[Array]:
    """Turn the partial derivatives in `scaled_factors(point)` into those in the point's arrays."""
    return [dots(point[1], slopes[0]), slopes[0] * point[0], *slopes[1:]]


def squared_error_hessian(
    entries: Entries, point: Point, partials: Point, vector: Point
) -> list[Array]:
    """Return the derivative of `partials` along `vector`: the chain rule through λ X_1."""
    weights, x, radial, u = point[0], point[1], vector[0], vector[1]
    first = partials[1] / weights
    change, *others = entries.hessian_product(
        scaled_factors(point), [u * weights + x * radial, *vector[2:]]
    )
    return [dots(u, first) + dots(x, change), first * radial + change * weights, *others]
