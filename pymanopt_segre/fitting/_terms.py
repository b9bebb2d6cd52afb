"""The descent of rank-1 terms on entries and penalties, under the damped preconditioner.

The manifold has no boundary. Where factors must have no negative entry, a step follows its geodesic
and then sets to 0 what has turned negative, and the optimizer sees no slope where an entry presses
against its bound: Bertsekas's projected Newton method.
"""

import math

import numpy as np

from .._checks import Array, check_amount, check_count
from ..geometry import TangentVector, lengths
from ..objectives import (
    SLIGHT_DAMPING,
    BoundedPreconditioner,
    CompiledSegreProduct,
    Evaluation,
    Objective,
    Point,
    Preconditioner,
    ShiftedBound,
    stacked,
)
from ._descent import DescentProblem, Limits
from ._line_search import SearchLine, Trial, newton_search
from ._starts import oriented

# Below this relative error only rounding is left to fit.
EXACT = 1e-13
# The preconditioner's damping far from a minimum, and near one.
COLD, WARM = 0.1, 1e-3
# At a minimum, Gauss and Newton's model predicts a fall of no more than this many times the
# tolerance, as a share of the cost. No more is asked than of the least tolerance here.
_PREDICTED, _LEAST_TOLERANCE = 100, 1e-10
# By default a descent ends once going on would take less than this share off the variance that the
# noise gives the model.
_OF_NOISE = 3e-4
_VANISHED = 1e-3


class _Default(float):
    """A number that the caller has not chosen."""


TOLERANCE = _Default(1e-6)


def check_limits(tolerance: float, max_iterations: int) -> Limits:
    """Return the limits that these arguments of a public function stand for."""
    share, steps = (
        check_amount(tolerance, "tolerance"),
        check_count(max_iterations, "max_iterations"),
    )
    return Limits(share, steps, within_noise=isinstance(tolerance, _Default))


def noise_share(unknowns: int, count: int) -> float:
    """Return the share of the error that is not worth gaining.

    Noise puts the truth's cost above the minimum's, by an entry's share for each unknown.
    """
    return min(_OF_NOISE * unknowns / count, _PREDICTED * TOLERANCE)


class Terms(DescentProblem):
    """An objective on the Segre manifold."""

    def __init__(self, objective: Objective, rank: int, damping: float) -> None:
        super().__init__(CompiledSegreProduct(objective.entries.shape, rank), objective.baseline)
        self.objective, self._preconditioner = objective, Preconditioner(objective, damping)

    def point_of(self, terms: Point) -> list[Array]:
        """Return where a descent from these terms begins."""
        return stacked(terms)

    def compute(self, arrays: Point) -> Evaluation:
        return self.objective.compute(arrays)

    def precondition(self, point: Point, gradient: Point) -> Point:
        return self._preconditioner(point, gradient)

    def search(self, line: SearchLine) -> Trial:
        reached = newton_search(line, self.step)
        self._preconditioner.adapt(reached.step)
        return reached

    def is_minimum(self, point: Point, gradient: Point, step: Point, limits: Limits) -> bool:
        """Measure the predicted decrease ½⟨g, P g⟩ against the cost, not against the data."""
        cost = abs(self.evaluate(point).cost)
        allowed = _PREDICTED * max(limits.tolerance, _LEAST_TOLERANCE) * cost
        # Rounding hides this much of a sum of squares, and more where absent zeros are taken off.
        hidden = math.sqrt(limits.cost * cost) if self.objective.loss._of_residual else limits.cost
        hidden += EXACT * self.baseline * bool(self.objective.entries.absent_weight)
        return self.manifold.inner_product(point, gradient, step) / 2 <= allowed + hidden

    def is_within_noise(self, point: Point, gradient: Point, left: float) -> bool:
        share = noise_share(self.manifold.dim, self.objective.entries.summary.count)
        allowed = share * self.evaluate(point).error
        if left > allowed or self._preconditioner.damping <= SLIGHT_DAMPING:
            return left <= allowed
        # Damping hides what is left to gain in the directions that the data determines least.
        with self._preconditioner.undamped():
            step = self.precondition(point, gradient)
        return self.manifold.inner_product(point, gradient, step) / 2 <= allowed

    def forget(self) -> None:
        super().forget()
        self._preconditioner.forget()


def holding(point: list[Array], mode: int, density: float) -> ShiftedBound:
    """Return a penalty whose curvature pins the entries that rest on their bound."""
    return ShiftedBound(mode, density, _VANISHED * point[0] * point[1 + mode].max(axis=0))


def clipped(point: Point, modes: tuple[int, ...]) -> list[Array]:
    """Set the negative entries of some modes to 0. A term with no others all but vanishes."""
    result = list(point)
    for mode in modes:
        if (x := point[1 + mode]).min() < 0:
            kept = np.maximum(x, 0)
            if not (alive := kept.any(axis=0)).all():
                kept = np.where(alive, kept, -_VANISHED * x)
            shares = lengths(kept)
            result[0], result[1 + mode] = result[0] * shares, kept / shares
    return result


class _Orthant(CompiledSegreProduct):
    modes: tuple[int, ...]

    def retraction(self, point: Point, tangent_vector: Point) -> list[Array]:
        return stacked(clipped(self.exp(point, tangent_vector), self.modes))

    def transport(self, point_a: Point, point_b: Point, tangent_vector_a: Point) -> TangentVector:
        moved = super().transport(point_a, point_b, tangent_vector_a)
        for mode in self.modes:
            moved[1 + mode] *= point_b[1 + mode] > 0
        return moved


class BoundedTerms(Terms):
    """The same, over terms with no negative entry in some modes."""

    def __init__(
        self, objective: Objective, rank: int, damping: float, modes: tuple[int, ...]
    ) -> None:
        super().__init__(objective, rank, damping)
        self.manifold = _Orthant(objective.entries.shape, rank)
        self._modes = self.manifold.modes = modes
        self._preconditioner = BoundedPreconditioner(modes, objective, damping)

    def point_of(self, terms: Point) -> list[Array]:
        return clipped(oriented(terms, self._modes), self._modes)

    def compute(self, arrays: Point) -> Evaluation:
        evaluation = self.objective.compute(arrays)
        for mode in self._modes:
            slope = evaluation.partials[1 + mode]
            evaluation.partials[1 + mode] = slope * ((arrays[1 + mode] > 0) | (slope < 0))
        return evaluation
