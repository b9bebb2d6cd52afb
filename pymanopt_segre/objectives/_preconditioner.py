"""An approximate inverse of the Gauss–Newton matrix.

A tangent vector changes the factors by D_k = λ u_k + ν x_k. In those coordinates the matrix has a
block per row of each factor, which alternating least squares inverts, and couplings between the
modes, which it ignores. Where terms are alike, it is the couplings that make a fit crawl. They act
on the few changes D_k = X_k M_k that stay within the factors' own spans, so that small space gets
a solve of its own:

    P = B⁻¹ − Z (Zᵀ B Z)⁻¹ Zᵀ + Z H⁻¹ Zᵀ,

with B the row blocks, Z a basis of the small space and H the whole matrix on it. P is positive
definite, and for a fully observed tensor it is the exact inverse.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise

import numpy as np

from .._checks import Array
from ..entries import Entries
from ..geometry import TangentVector, products_without_pairs
from ..kernels import couplings
from ..losses import Squared
from ._blocks import RowBlocks, SharedBlock, restrict_diagonal, solve_positive
from ._objective import Objective, PointMemory, linearized
from ._stacked import from_changes, to_slopes
from ._terms import Curvature, Point

# With fewer entries per row and term than this, a row's block is measured from its own entries.
_FEW_PER_TERM = 50
# Work and memory that any problem may spend, however few its entries.
_FREE_FLOPS = 3e7
_FREE_NUMBERS = 4e6
# Where the small space is too large to factorise, it is solved by iteration, in no more steps
# than cost as much as a pass over the entries.
_FEWEST_INNER_STEPS, _MOST_INNER_STEPS, _INNER_TOLERANCE = 4, 8, 1e-3
# Weighing the entries takes several passes, so it is done ever more rarely, down to this often.
_LONGEST_UNWEIGHED = 16
# A sample is weighed instead if it is a smaller share, and leaves no slice with few entries.
_LARGEST_SAMPLE, _LEAST_SAMPLED_COVERAGE = 0.25, 0.2
# As in Levenberg and Marquardt's method, damping falls after a nearly full step and rises after a
# short one. Beyond 1 it would outweigh the data.
_FULL_STEP, _SHORT_STEP = 0.7, 0.4
_DAMPING_FACTOR = 2.5
_LEAST_DAMPING, SLIGHT_DAMPING, _GREATEST_DAMPING = 1e-10, 1e-7, 1.0


def has_thin_rows(entries: Entries, rank: int) -> bool:
    """Say whether rows have so few entries that their own blocks matter, and fit in memory."""
    count = entries.summary.count
    thin = count < _FEW_PER_TERM * rank * max(entries.shape) and count < math.prod(entries.shape)
    return thin and not entries.absent_weight and blocks_fit(entries, rank)


def _rows_differ(entries: Entries, rank: int) -> bool:
    """The more of their cells rows have, the less it matters which."""
    summary = entries.summary
    unseen = 1 - summary.observed_share if summary.weight == summary.count else 1
    differ = summary.count < _FEW_PER_TERM * rank * max(entries.shape) * unseen
    return differ and has_thin_rows(entries, rank)


def blocks_fit(entries: Entries, rank: int) -> bool:
    return sum(entries.shape) * rank**2 <= _FREE_NUMBERS + entries.stored.summary.count


def next_damping(damping: float, step: float) -> float:
    """Return the damping after a search that took this share of the step."""
    if step >= _FULL_STEP:
        return max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
    return min(damping * _DAMPING_FACTOR, _GREATEST_DAMPING) if step < _SHORT_STEP else damping


class Preconditioner:
    """A Pymanopt preconditioner for a loss plus penalties.

    Under another loss than the squared error, each entry is weighed by its curvature.

    Attributes:
        damping: The multiple of the metric that is added, in units of the data's density.
        warp: That of the metric in which gradients are given. The step does not depend on it.
    """

    def __init__(
        self, objective: Objective, damping: float = 1e-3, warp: float = 1.0, trusted: bool = True
    ) -> None:
        self.damping, self.warp = damping, warp
        self._entries = self._weighed = objective.entries
        self._penalties, self._loss = objective.penalties, objective.loss
        self._points = self._next_weighing = 0
        self._sample: Entries | None = None
        self._memory = PointMemory[Inverse](1, trusted)

    def __call__(self, point: Point, vector: Point) -> TangentVector:
        inverse = self._memory.get(point, self._inverse)
        return from_changes(point, inverse.apply(to_slopes(point, vector, self.warp)))

    def solve_with(self, point: Point, slopes: list[Array], diagonals: Point) -> list[Array]:
        """Return the changes D_k for these slopes, with a diagonal in place of the damping."""
        curvature = Curvature(point, self._penalties)
        for mode, diagonal in enumerate(diagonals):
            curvature.add_to_rows(mode, diagonal)
        return self._build(point, curvature, _LEAST_DAMPING).apply(slopes)

    def adapt(self, step: float) -> None:
        self.damping = next_damping(self.damping, step)

    @contextmanager
    def undamped(self) -> Iterator[None]:
        damping, self.damping = self.damping, SLIGHT_DAMPING
        self._memory.forget()
        yield
        self.damping = damping

    def _inverse(self, point: Point) -> "Inverse":
        return self._build(point, Curvature(point, self._penalties), self.damping)

    def _build(self, point: Point, curvature: Curvature, damping: float) -> "Inverse":
        if not isinstance(self._loss, Squared) and self._points == self._next_weighing:
            self._weighed = linearized(self._to_weigh(len(point[0])), self._loss, point)
            self._next_weighing += min(1 + self._points, _LONGEST_UNWEIGHED)
        self._points += 1
        count = self._entries.stored.summary.count
        return self._kind(self._weighed, point[1:], curvature, damping, count)

    @property
    def _kind(self) -> "type[Inverse]":
        return Inverse

    def _to_weigh(self, rank: int) -> Entries:
        """Return the entries or, if only their sums by slice will be used, a sample of them."""
        if self._sample is None:
            entries = self._sample = self._entries
            needed = 2 * _FEW_PER_TERM * rank * max(entries.shape)
            share = needed / entries.summary.count
            fair = min(c.min() for c in entries.summary.coverage) > _LEAST_SAMPLED_COVERAGE
            if share < _LARGEST_SAMPLE and fair and not entries.absent_weight:
                drawn = entries.thinned(share)
                self._sample = drawn.rewritten(lambda batch: (batch.values, batch.weights / share))
        return self._sample

    def forget(self) -> None:
        self._memory.forget()
        self._weighed, self._next_weighing = self._entries, self._points
        self._sample = None


class Inverse:
    """P at one point.

    Where nothing is measured, a cell is taken to be observed with a chance proportional to the
    coverage of each slice it lies in. The sums over entries then split into sums over rows.
    """

    def __init__(
        self, entries: Entries, factors: Point, curvature: Curvature, damping: float, count: int
    ) -> None:
        rank, summary = factors[0].shape[1], entries.summary
        coverage = self._coverage = summary.coverage_columns
        self._curvature = curvature
        self._density, self._damping = summary.density, damping * summary.density
        cosines = np.array([x.T.dot(x * c) for x, c in zip(factors, coverage, strict=True)])
        # grams[k, l] multiplies the cosines of all modes but k and l.
        grams = self._density * products_without_pairs(cosines)
        self._grams = grams.diagonal().transpose(2, 0, 1)
        added = curvature.uniform + self._damping
        self._shared_grams = self._grams.copy()
        self._shared_grams.reshape(len(factors), -1)[:, :: rank + 1] += added
        self._measured = entries.row_grams(factors) if _rows_differ(entries, rank) else None
        self._roomy = blocks_fit(entries, rank)
        self._factors, self._cosines, self._pair_grams, self._count = factors, cosines, grams, count
        self._bases: list[Array] = []
        self._factorize()

    def _factorize(self) -> None:
        curvature, factors = self._curvature, self._factors
        self._blocks = [self._block(mode, curvature) for mode in range(len(factors))]
        own_rows = sum(
            len(x) for x, b in zip(factors, self._blocks, strict=True) if isinstance(b, RowBlocks)
        )
        plain = not curvature.diagonal and not curvature.uniform.any()
        if self._affords_coupling(own_rows) and (self._roomy or plain):
            self._coupled = self._couplings(self._shared_grams)
            for mode, diagonal in curvature.diagonal.items():
                span, bands = self._spans[mode], curvature.bands.get(mode)
                self._coupled[span, span] += restrict_diagonal(
                    self._bases[mode], diagonal + np.zeros(factors[0].shape[1]), bands
                )

    def _affords_coupling(self, own_rows: int) -> bool:
        order, rank, _ = self._cosines.shape
        size = rank * sum(min(len(x), rank) for x in self._factors)
        return size**3 / 3 + own_rows * rank**4 <= _FREE_FLOPS + 20 * self._count * order * rank

    def _block(self, mode: int, curvature: Curvature) -> RowBlocks | SharedBlock:
        coverage, measured = self._coverage[mode], self._measured
        gram, plain = self._shared_grams[mode], measured is None and mode not in curvature.diagonal
        if plain and (not curvature.uniform[mode].any() or coverage.min() > 0.5):
            return SharedBlock(gram, np.sqrt(coverage))
        diagonal = curvature.whole_diagonal(mode, len(coverage)) + self._damping * coverage
        if self._roomy or mode in curvature.bands:
            grams = measured[mode] if measured else coverage[:, :, None] * self._grams[mode]
            return RowBlocks(grams, diagonal, curvature.bands.get(mode))
        diagonal += coverage * self._grams[mode].diagonal()
        return SharedBlock(gram, np.sqrt(diagonal / gram.diagonal()))

    def _couplings(self, own: Array) -> Array:
        """Choose orthonormal bases of the factors' spans, and return H in them.

        `own` has the block of a row for each mode.
        """
        order, rank, _ = own.shape
        coordinates, mixings = np.zeros((2, order * rank, rank))
        modes: list[int] = []
        self._spans = []
        for mode, (x, cosines) in enumerate(zip(self._factors, self._cosines, strict=True)):
            first = len(modes)
            size = couplings.span(cosines, min(len(x), rank), coordinates[first:], mixings[first:])
            modes += [mode] * size
            self._bases.append(x.dot(mixings[first : first + size].T))
            self._spans.append(slice(first * rank, len(modes) * rank))
        matrix = np.empty((len(modes), rank) * 2)
        own, places = np.ascontiguousarray(own), np.array(modes)
        couplings.assemble(coordinates[: len(modes)], places, self._pair_grams, own, matrix)
        return matrix.reshape(len(modes) * rank, -1)

    def apply(self, slopes: list[Array]) -> list[Array]:
        if not self._bases:
            return self._iterate(self._blocks, slopes)
        changes = [block.solve(slope) for block, slope in zip(self._blocks, slopes, strict=True)]
        within = [basis.T.dot(slope) for basis, slope in zip(self._bases, slopes, strict=True)]
        coupled = solve_positive(self._coupled, np.concatenate(within).ravel())
        for change, block, basis, right, span in zip(
            changes, self._blocks, self._bases, within, self._spans, strict=True
        ):
            apart = block.solve_within(basis, right)
            change += basis.dot(coupled[span].reshape(right.shape) - apart)
        return changes

    def _iterate(self, blocks: Sequence[RowBlocks | SharedBlock], slopes: Point) -> list[Array]:
        """Solve roughly with B and the couplings, by conjugate gradients that B preconditions."""
        pairs = list(zip(self._factors, self._coverage, strict=True))
        rows, rank = sum(map(len, slopes)), slopes[0].shape[1]
        steps = min(_MOST_INNER_STEPS, self._count // (rows * rank))
        if steps < _FEWEST_INNER_STEPS or self._measured:
            return [block.solve(slope) for block, slope in zip(blocks, slopes, strict=True)]
        seen, ends = [x * c for x, c in pairs], accumulate(map(len, slopes), initial=0)
        parts = [slice(a, b) for a, b in pairwise(ends)]
        between = self._pair_grams * (1 - np.eye(len(seen)))[..., None, None]
        residual = np.concatenate(slopes)
        change, direction, pushed = (np.zeros_like(residual) for _ in range(3))
        first = previous = np.inf
        for step in range(steps):
            solved = np.concatenate(
                [b.solve(residual[p]) for b, p in zip(blocks, parts, strict=True)]
            )
            size = np.vdot(solved, residual)
            first = first if step else size
            if size <= _INNER_TOLERANCE * first:
                break
            direction = solved + size / previous * direction
            pushed = residual + size / previous * pushed  # B times the direction.
            moved = np.array([direction[part].T @ x for x, part in zip(seen, parts, strict=True)])
            felt = np.einsum("klst,lst->kst", between, moved)
            image = pushed + np.concatenate(list(map(np.matmul, seen, felt)))
            if not (curvature := np.vdot(direction, image)) > 0:
                change = change if step else solved
                break
            change += size / curvature * direction
            residual, previous = residual - size / curvature * image, size
        return [change[part] for part in parts]
