"""Blocks of entries that share factors, as one cost on the Segre manifold.

A point is `[λ, Z, X_1, …, X_d]`, with a factor for every distinct mode and a row of Z for every
block. Block b holds the terms λ z_b ⊗ x_k ⊗ …, over its own modes k. So each block is an ordinary
tensor with one more mode, of size 1, and the Gauss–Newton matrix is the sum of theirs: a block for
each row of each factor, and couplings that only see the factors' spans. Products with it are cheap,
so it is solved by a few inner steps of conjugate gradients, on the face of any bounds.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._checks import Array
from ..fitting import DescentProblem, SearchLine, ShapedTerms, Trial, newton_search
from ..geometry import TangentVector, dots, products_without_pairs, tangential
from ..objectives import Curvature, Evaluation, Point, RowBlocks, has_thin_rows, next_damping
from ._block import Block

Product = Callable[[Array], Array]

_INNER_STEPS, _INNER_TOLERANCE = 30, 1e-3
# An entry is held to its bound if this share of a plain step would take it there.
_SHORT_STEP = 0.4
# A row with no entries is damped as if it had this share of the mean row's.
_UNSEEN, _FLOOR = 1e-2, 1e-9
_PIN, _NEGLIGIBLE = 1e6, 1e-100


class CoupledTerms(DescentProblem):
    """The weighted sum of the blocks' losses. Its steps stack the changes λ ∂X of all factors."""

    def __init__(
        self, blocks: Sequence[Block], point: Point, runs: Mapping[int, Sequence[slice]]
    ) -> None:
        shape = [len(x) for x in point[1:]]
        super().__init__(ShapedTerms(shape, len(point[0]), runs), baseline=0.5)
        self.blocks, self.damping = list(blocks), 0.1
        self.rows = [slice(a, b) for a, b in pairwise([0, *accumulate(shape)])]
        self._has = np.array([[k in b.modes for k in range(1, len(shape))] for b in blocks], float)

    def compute(self, arrays: Point) -> Evaluation:
        evaluation = self.unbounded(arrays)
        return evaluation._replace(partials=self.manifold.unopposed(arrays, evaluation.partials))

    def unbounded(self, point: Point) -> Evaluation:
        """Return the cost and its partials, and as `extra` each block's relative squared error."""
        partials, errors, total = [np.zeros_like(part) for part in point], [], 0.0
        for row, block in enumerate(self.blocks):
            cost, loss, (radial, *slopes), _ = block.objective().compute(block.terms(point, row))
            summary = block.entries.summary
            scale = block.precision / summary.squares
            partials[1][row] = scale * summary.norm * radial
            for mode, slope in zip(block.modes, slopes, strict=True):
                partials[1 + mode] += scale * slope
            errors.append(2 * loss / summary.squares)
            total += scale * cost
        partials[:2] = dots(point[1], partials[1]), partials[1] * point[0]
        error = np.dot(errors, [block.precision for block in self.blocks]) / 2
        return Evaluation(total, error, partials, np.array(errors))

    def row_blocks(self, point: Point, row: int, measured: bool = False) -> Array:
        """Return what one block's entries add to the matrix of each stacked row."""
        block, rank = self.blocks[row], len(point[0])
        result = np.zeros((self.rows[-1].stop, rank, rank))
        if block.is_curved or (measured and has_thin_rows(block.entries, rank)):
            terms, z = block.terms(point, row), point[1][row]
            own = block.weighed(terms).row_grams(terms[1:])
            result[row] = np.einsum("ir,irs,is->rs", terms[1], own[0], terms[1])
            for mode, matrices in zip(block.modes, own, strict=True):
                result[self.rows[mode]] = matrices * np.outer(z, z)
            return result * (block.precision / block.entries.summary.density)
        seen, grams = self._moments(point, row)
        for k, (rows, coverage) in enumerate(seen):
            result[rows] = coverage[:, :, None] * grams[k, k]
        return result

    def prior_curvature(self, point: Point) -> tuple[Array, Array]:
        """Return what the priors add to each stacked entry, and between it and the next two."""
        added = np.zeros((3, self.rows[-1].stop, len(point[0])))
        for row, block in enumerate(self.blocks):
            curvature = Curvature(block.terms(point, row), list(block.priors.values()))
            scale = block.precision / block.entries.summary.density
            added[0, row], squares = scale * curvature.uniform.max(axis=0), point[1][row] ** 2
            for k, mode in enumerate(block.modes):
                own = added[:, self.rows[mode]]
                own[0] += scale * squares * (curvature.uniform[k] + curvature.diagonal.get(k, 0))
                if k in curvature.bands:
                    own[1:] += scale * squares * curvature.bands[k][..., None]
        return added[0], added[1:]

    def _moments(self, point: Point, row: int) -> tuple[list[tuple[slice, Array]], Array]:
        """Return a block's rows and their coverage, and the products of its other cosines."""
        block, stacked = self.blocks[row], np.vstack(point[1:])
        coverage = (np.ones(1), *block.entries.summary.coverage)
        places = (slice(row, row + 1), *(self.rows[mode] for mode in block.modes))
        seen = [(rows, share[:, None]) for rows, share in zip(places, coverage, strict=True)]
        cosines = np.array([stacked[rows].T @ (stacked[rows] * share) for rows, share in seen])
        return seen, block.precision * products_without_pairs(cosines)

    def couplings(self, point: Point) -> Product:
        """Return the product with all of the matrix but its row blocks."""
        stacked, rank = np.vstack(point[1:]), len(point[0])
        even = [row for row, block in enumerate(self.blocks) if not block.is_curved]
        uneven = [self._measured(point, row) for row in range(len(self.blocks)) if row not in even]
        count = sum(1 + len(self.blocks[row].modes) for row in even)
        spans, between = np.zeros((len(stacked), count, rank)), np.zeros((count, count, rank, rank))
        at = 0
        for row in even:
            seen, grams = self._moments(point, row)
            between[at : at + len(seen), at : at + len(seen)] = grams
            for rows, coverage in seen:
                spans[rows, at], between[at, at] = stacked[rows] * coverage, 0
                at += 1
        basis = spans.reshape(len(stacked), -1)

        def product(change: Array) -> Array:
            moved = (basis.T @ change).reshape(count, rank, rank)
            image = basis @ np.einsum("klst,lts->kst", between, moved).reshape(-1, rank)
            return sum((each(change) for each in uneven), image)

        return product

    def _measured(self, point: Point, row: int) -> Product:
        """Return a block's couplings by a pass over its entries, which weigh too unevenly."""
        block, z, own = self.blocks[row], point[1][row], self.row_blocks(point, row)
        terms, scale = block.terms(point, row), block.precision / block.entries.summary.density
        # Without a residual, the Hessian is Gauss and Newton's matrix.
        exact = block.weighed(terms).rewritten(lambda b: (b.model, b.weights), terms[1:])

        def product(change: Array) -> Array:
            first, *others = (z * change[self.rows[mode]] for mode in block.modes)
            parts = exact.hessian_product(terms[1:], [first + terms[1] * change[row], *others])
            image = -np.einsum("irs,is->ir", own, change)
            image[row] += scale * dots(terms[1], parts[0])
            for mode, part in zip(block.modes, parts, strict=True):
                image[self.rows[mode]] += scale * z * part
            return image

        return product

    def precondition(self, point: Point, gradient: Point) -> Point:
        weights, z, factors = point[0], point[1], point[2:]
        # A factor that grows makes only its own blocks heavier.
        of_z = weights * gradient[1] + gradient[0] * z
        parts = zip(factors, gradient[2:], self._has.T @ (z * of_z), strict=True)
        slopes = np.vstack([of_z, *(weights * u + along * x for x, u, along in parts)])
        first, *changes = map(self._solve(point, slopes).__getitem__, self.rows)
        first = first + z * (self._has @ list(map(dots, factors, changes)))
        turns = (
            tangential(x, d) / weights for x, d in zip(point[1:], [first, *changes], strict=True)
        )
        return TangentVector([dots(z, first), *turns])

    def _solve(self, point: Point, slopes: Array) -> Array:
        """Return the damped Gauss–Newton change, with what is about to meet a bound put on it."""
        grams: Any = sum(self.row_blocks(point, row) for row in range(len(self.blocks)))
        own, couplings = np.einsum("irr->ir", grams).copy(), self.couplings(point)
        for rows in self.rows[1:]:
            own[rows] += _UNSEEN * own[rows].mean(axis=0)
        own += _FLOOR * own.max()
        diagonal, bands = self.prior_curvature(point)
        added, own, smooth = self.damping * own + diagonal, own + diagonal, bands.any()
        pins, closing, faces = np.zeros_like(own), np.zeros_like(slopes), {}
        for mode in self.manifold.runs:
            rows, x = self.rows[mode], point[0] * point[1 + mode]
            ahead = self.manifold.nearest(
                mode, x - _SHORT_STEP * slopes[rows] / own[rows].max(axis=0)
            )
            face = faces[mode] = self.manifold.face(mode, ahead)
            closing[rows], pins[rows] = x - face.project(x), _PIN * own[rows] * ~face.free

        def on_face(change: Array) -> Array:
            for mode, face in faces.items():
                change[self.rows[mode]] = face.project(change[self.rows[mode]])
            return change

        def product(change: Array) -> Array:
            image = np.einsum("irs,is->ir", grams, change) + added * change + couplings(change)
            for gap, band in enumerate(bands if smooth else (), start=1):
                image[:-gap] += band[:-gap] * change[gap:]
                image[gap:] += band[:-gap] * change[:-gap]
            return image

        rowwise = self._rowwise(grams, added + pins, bands)
        return closing + _conjugate_gradients(
            lambda change: on_face(product(change)),
            lambda residual: on_face(rowwise(residual)),
            on_face(slopes - product(closing)),
        )

    def _rowwise(self, grams: Array, diagonal: Array, bands: Array) -> Product:
        """Return the solver of row blocks and bands, in units where all terms share the bands."""
        if not bands.any():
            return RowBlocks(grams, diagonal, None).solve
        squares = np.ones_like(diagonal)
        for rows in self.rows:
            if (sizes := -bands[0, rows].sum(axis=0)).any():
                squares[rows] = np.maximum(sizes / sizes.sum(), _NEGLIGIBLE)
        units = np.sqrt(squares)
        scaled = grams / units[:, None] / units[..., None]
        blocks = RowBlocks(scaled, diagonal / squares, bands.sum(axis=2))
        return lambda residual: blocks.solve(residual / units) / units

    def search(self, line: SearchLine) -> Trial:
        reached = newton_search(line)
        self.damping = next_damping(self.damping, reached.step)
        return reached


def _conjugate_gradients(product: Product, precondition: Product, residual: Array) -> Array:
    """Solve roughly. SciPy's would judge the residual in a norm that depends on the units."""
    solution, direction, sizes = np.zeros_like(residual), np.zeros_like(residual), [np.inf]
    for _ in range(_INNER_STEPS):
        solved = precondition(residual)
        sizes.append(float(np.vdot(solved, residual)))
        if sizes[-1] <= _INNER_TOLERANCE * sizes[1]:
            break
        direction = solved + sizes[-1] / sizes[-2] * direction
        image = product(direction)
        length = sizes[-1] / np.vdot(direction, image)
        solution, residual = solution + length * direction, residual - length * image
    return solution
