"""The solver of a loss that needs a positive model, which descends on the roots of its terms.

Square μ x_1 ⊗ … ⊗ x_d cell by cell, and the unit vectors become probability vectors and μ² the
term's total. Every non-negative term is such a square, so there is no boundary to respect. For
counts, the metric of the roots is the Fisher information of counts that are labelled by their term,
so that the plain gradient step is that of the EM algorithm.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import entr

from .._checks import Array
from ..entries import Entries
from ..geometry import TangentVector, lengths, tangential
from ..objectives import Evaluation, Objective, Point, from_changes, to_slopes
from . import _starts
from ._health import misplaced_terms
from ._line_search import SearchLine, Trial
from ._solver import ROUGH_ITERATIONS, Solution, Solver
from ._terms import WARM, Terms

# Where a smaller share of the cells is stored, terms hardly overlap, and EM's step is Newton's.
_SPARSE = 0.05
# The derivative of a square vanishes at 0, so a root counts as no smaller than this.
_LEAST_ROOT = 1e-6
# A root that begins this far from 0 can grow to matter within a few steps.
_LIFT = 1e-4


def is_sparse(entries: Entries) -> bool:
    return entries.stored.summary.count < _SPARSE * entries.summary.count


def roots_of(point: Point, lift: float) -> list[Array]:
    """Return the roots of the terms' absolute values.

    A root of 0 could never move, so each term gets the share `lift` of what a slice has in others.
    """
    factors = [np.abs(x) for x in point[1:]]
    totals = np.array([x.sum(axis=0) for x in factors])
    roots = [np.sqrt(point[0] * totals.prod(axis=0))]
    for shares in map(np.divide, factors, totals):
        lifted = shares + lift * (shares.mean(axis=1, keepdims=True) + lift / len(shares))
        roots.append(np.sqrt(lifted / lifted.sum(axis=0)))
    return roots


def squares_of(roots: Point) -> list[Array]:
    """Undo `roots_of`."""
    return _Squares(roots).point


class _Squares:
    def __init__(self, roots: Point) -> None:
        factors = [x * x for x in roots[1:]]
        self.lengths = np.array(list(map(lengths, factors)))
        self.point = [
            roots[0] ** 2 * self.lengths.prod(axis=0),
            *map(np.divide, factors, self.lengths),
        ]
        self.slopes: list[Array] = []  # The cost's derivative in each D_k of that point.


class Roots(Terms):
    """An objective, over the roots of its terms."""

    def __init__(self, objective: Objective, rank: int, damping: float) -> None:
        super().__init__(objective, rank, damping)
        self._plain = is_sparse(objective.entries) and not objective.penalties

    def point_of(self, terms: Point) -> list[Array]:
        return roots_of(terms, _LIFT)

    def terms_at(self, point: Point) -> list[Array]:
        return self.evaluate(point).extra.point

    def compute(self, roots: Point) -> Evaluation:
        squares = _Squares(roots)
        weights, *factors = squares.point
        cost, error, (radial, *partials), _ = self.objective.compute(squares.point)
        pairs = zip(factors, partials, strict=True)
        squares.slopes = [tangential(x, partial) / weights + x * radial for x, partial in pairs]
        parts = zip(roots[1:], squares.slopes, 2 * weights / squares.lengths, strict=True)
        partials = [x * slope * scale for x, slope, scale in parts]
        return Evaluation(cost, error, [2 * weights * radial / roots[0], *partials], squares)

    def precondition(self, roots: Point, gradient: Point) -> Point:
        """Take Gauss and Newton's step in the squares, where the squaring adds a curvature."""
        summary = self.objective.entries.summary
        if self._plain:
            return TangentVector(gradient) / (4 * summary.density)
        squares = self.evaluate(roots).extra
        stretches, diagonals = [], []
        others = squares.lengths.prod(axis=0) / squares.lengths
        for x, scale, slope, coverage in zip(
            roots[1:], others, squares.slopes, summary.coverage, strict=True
        ):
            stretches.append(
                np.copysign(np.maximum(abs(x), _LEAST_ROOT), x) * (2 * roots[0] * scale)
            )
            damping = self._preconditioner.damping * summary.density * np.maximum(coverage, 1e-3)
            diagonals.append(2 * (scale * np.abs(slope) + damping[:, None]) / stretches[-1] ** 2)
        slopes = list(map(np.divide, to_slopes(roots, gradient), stretches))
        changes = self._preconditioner.solve_with(squares.point, slopes, diagonals)
        return from_changes(roots, list(map(np.divide, changes, stretches)))

    def is_within_noise(self, point: Point, gradient: Point, left: float) -> bool:
        return False  # A root near 0 hides its slope, however much its growth would gain.

    def search(self, line: SearchLine) -> Trial:
        reached = super().search(line)
        if self._plain:  # Conjugate directions go several times as far as EM does.
            self.step = max(reached.step, 0.5)
        return reached


_MOST_SPARE = 16
_SORTING_TOLERANCE = 3e-3
# Far from a minimum, a step should be no longer than EM's.
_EM_DAMPING = 1.0
# A count where the model has all but 0 would outweigh every other held-out entry.
_HELD_OUT_LIFT = 1e-2


class PositiveSolver(Solver):
    """Its terms start at random, and neither cancel nor diverge."""

    def _random_start(self, rank: int) -> None:
        return None

    def _faulty(self, solution: Solution) -> list[int]:
        return misplaced_terms(self.entries, solution.point, solution.relative_error)

    def _attempt(self, point: list[Array] | None, rank: int, warm: bool) -> Solution:
        missing, left = rank - (0 if point is None else len(point[0])), 1.0
        if point is not None and not missing:
            return self.refine(point)
        if point is not None and not warm:  # New terms must not outgrow what this one leaves.
            point, _, left, *_ = self.refine(point, _EM_DAMPING)
        # In sparse counts, several terms take root in one place, and none in another. So more are
        # sown than are wanted, and merged again.
        spare = (
            min(max(missing // 2 + 1, 2), _MOST_SPARE)
            if is_sparse(self.entries) and rank > 1
            else 0
        )
        point = self._with_more(point, missing + spare, left)
        if spare:
            limits = self.limits.at_most(_SORTING_TOLERANCE, ROUGH_ITERATIONS)
            objective = self._objective(point, self._usable(point, rank))
            rough = self._descend(objective, point, limits, "start", _EM_DAMPING)
            point = _merged(rough.point, rank)
        return self.refine(point, _EM_DAMPING, self._astray)

    def refine(self, point: list[Array], damping: float = WARM, astray: Any = None) -> Solution:
        """Profiles get their one peak once they have found their places, and then as they are."""
        if self.unimodal:
            point, damping = replace(self, unimodal=()).refine(point, damping).point, WARM
        return super().refine(point, damping, astray)

    def _with_more(self, point: list[Array] | None, count: int, most: float) -> list[Array]:
        """Add random terms, with at `most` this share of the data's total, which all add up to."""
        summary = self.entries.summary
        new = roots_of(_starts.positive_start(summary, count, self.random), 0)
        roots = _starts.join(None if point is None else roots_of(point, 0), new)
        share = min(count / len(roots[0]), most)
        totals = roots[0] ** 2
        for part, wanted in ((totals[:-count], 1 - share), (totals[-count:], share)):
            part *= wanted * abs(summary.total) / summary.density / (part.sum() or 1)
        return squares_of([np.sqrt(totals), *roots[1:]])

    def _problem(self, objective: Objective, rank: int, stage: str, damping: float) -> Terms:
        if not self.unimodal or stage == "start":
            return Roots(objective, rank, damping)
        summary = self.entries.summary
        loss = self.loss._within_bounds(summary.total / summary.weight)
        return super()._problem(replace(objective, loss=loss), rank, stage, damping)

    def linearized(self, point: list[Array] | None) -> Entries:
        return self.entries

    def held_out_cost(self, entries: Entries, point: list[Array]) -> tuple[float, float]:
        return super().held_out_cost(entries, squares_of(roots_of(point, _HELD_OUT_LIFT)))


def _merged(point: list[Array], rank: int) -> list[Array]:
    """Join, pair by pair, the terms whose counts lose the least likelihood by sharing one."""
    roots = roots_of(point, 0)
    totals, order = roots[0] ** 2, len(point) - 1
    # Each row holds a term's counts in every slice of every mode.
    counts = np.vstack(roots[1:]).T ** 2 * totals[:, None]

    def surprise(rows: Array, total: Array) -> Array:
        return entr(rows).sum(axis=-1) - order * entr(total)

    def losses(term: int, others: slice) -> Array:
        together = surprise(counts[term] + counts[others], totals[term] + totals[others])
        return together - own[term] - own[others]

    own, table = surprise(counts, totals), np.full((len(totals),) * 2, np.inf)
    for term in range(1, len(totals)):
        table[term, :term] = table[:term, term] = losses(term, slice(term))
    kept = np.ones(len(totals), dtype=bool)
    while kept.sum() > rank:
        term, gone = map(int, np.unravel_index(table.argmin(), table.shape))
        counts[term] += counts[gone]
        totals[term] += totals[gone]
        own[term], kept[gone] = surprise(counts[term], totals[term]), False
        table[term] = table[:, term] = np.where(kept, losses(term, slice(None)), np.inf)
        table[term, term] = table[gone] = table[:, gone] = np.inf
    shares = np.split(counts[kept].T / totals[kept], np.cumsum([len(x) for x in point[1:-1]]))
    return squares_of([np.sqrt(totals[kept]), *map(np.sqrt, shares)])
