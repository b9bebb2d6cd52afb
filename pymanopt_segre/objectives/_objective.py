"""The squared error plus penalties, evaluated once per point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..entries._api import Entries
from ._least_squares import squared_error, squared_error_hessian
from ._terms import Point, Term


class Evaluation(NamedTuple):
    cost: float
    partials: list[Array]
    error: float  # The part of the cost that is half the squared error,
    error_partials: list[Array]  # and its partial derivatives.


def fingerprint(point: Point) -> list[bytes]:
    """Identify a point by its numbers, since a caller may change an array in place."""
    return [part.tobytes() for part in point]


class Objective:
    """A cost on the Segre manifold, with what Pymanopt asks of one.

    An optimizer asks for the cost of the point that its line search has just tried, and then for
    the gradient there. Both come from the line search's own pass over the entries.
    """

    def __init__(self, entries: Entries, penalties: Sequence[Term] = ()) -> None:
        self.entries = entries
        self.penalties = list(penalties)
        self._recent: list[tuple[list[bytes], Evaluation]] = []

    def evaluate(self, point: Point) -> Evaluation:
        key = fingerprint(point)
        for known, evaluation in self._recent:
            if known == key:
                return evaluation
        error, error_partials = cost, partials = squared_error(self.entries, point)
        for penalty in self.penalties:
            value, more = penalty._evaluate(point)
            cost, partials = cost + value, _add(partials, more)
        # Pymanopt's line searches would accept a NaN.
        evaluation = Evaluation(np.inf if np.isnan(cost) else cost, partials, error, error_partials)
        self._recent = [(key, evaluation), *self._recent[:1]]
        return evaluation

    def forget(self) -> None:
        self._recent = []

    def cost(self, point: Point) -> float:
        return self.evaluate(point).cost

    def partials(self, point: Point) -> list[Array]:
        return [part.copy() for part in self.evaluate(point).partials]

    def hessian_product(self, point: Point, vector: Point) -> list[Array]:
        partials = self.evaluate(point).error_partials
        product = squared_error_hessian(self.entries, point, partials, vector)
        for penalty in self.penalties:
            product = _add(product, penalty._hessian_product(point, vector))
        return product


def _add(first: Point, second: Point) -> list[Array]:
    return [a + b for a, b in zip(first, second, strict=True)]
