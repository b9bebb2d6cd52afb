"""Terms with the same factor in several modes: a descent on the Segre–Veronese manifold.

Once each entry is mirrored, permuting those modes changes neither the cost nor the preconditioner.
So at a symmetric point the free problem's gradient and step are symmetric, and it supplies both.
Starts are found among the free terms, which can pass each other and change sign on their way.
"""

import math
from collections.abc import Iterator
from copy import copy
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import khatri_rao

from .._checks import Array, find_modes
from ..entries import Entries, as_entries, scaled_factors
from ..geometry import SegreProduct, TangentVector, dots, lengths, unit
from ..objectives import Evaluation, Point
from ..tensors import as_observations, mirrored
from ._descent import DescentProblem, Limits
from ._health import FEWEST_PER_PARAMETER
from ._line_search import SearchLine, Trial
from ._terms import BoundedTerms, Terms

_SUBSPACE_STEPS, _SPARE_COLUMNS = 3, 5
# An eigenvalue below this share of the largest is rounding: the tensor has fewer terms.
_EVIDENT = 1e-12
# A start with a larger relative error shows that the tensor is not near this rank.
_USEFUL = 0.5
# The most power steps, and the move at which they end.
_ROUGH, _POLISHED = (50, 1e-4), (200, 1e-14)
_SAME_TERM = 0.9
# A power counts as in the span if it misses it by at most this multiple of what the nearest does.
_AS_CLOSE, _EXACT_GAP = 30.0, 1e-7


def symmetric_entries(data: Any, mask: Any, symmetric: Any) -> Entries:
    """Return the entries, mirrored in the modes that an argument of `complete` names."""
    if symmetric is None or symmetric is False:
        return as_entries(data, mask)
    if isinstance(data, Entries):
        raise ValueError("symmetric takes data that is held here, not distributed data")
    given = as_observations(data, mask)
    modes = tuple(sorted(find_modes(symmetric, given.mode_names, "symmetric")))
    if len(modes) < 2:
        raise ValueError(f"symmetric takes two or more modes, such as (0, 1), not {symmetric!r}")
    entries = copy(as_entries(mirrored(given, modes)))
    entries.symmetric = modes
    return entries


def too_few_cells(entries: Entries, rank: int) -> Iterator[str]:
    """Yield a message if the mirrored entries only seem to be enough."""
    if modes := entries.symmetric:
        size, degree = entries.shape[modes[0]], len(modes)
        distinct = entries.summary.count * math.comb(size + degree - 1, degree) / size**degree
        unknowns = Symmetry(entries).manifold(rank).dim
        if entries.summary.observed_share < 1 and distinct < FEWEST_PER_PARAMETER * unknowns:
            yield (
                f"Mirror images apart, about {distinct:.0f} cells are observed: too few for "
                f"{unknowns} unknowns, however well they fit. Observe more, or lower the rank."
            )


def subspace_start(entries: Entries, rank: int) -> list[Array] | None:
    """Return the terms of a full symmetric tensor of even order 2n, if its flattening shows them.

    The leading eigenvectors of the square flattening span the terms' n-th powers. So the factors
    are the unit vectors whose powers lie in that span, and power iterations climb to them
    (Kileel and Pereira, "Subspace power method for symmetric tensor decomposition").
    """
    size, (half, odd) = entries.shape[0], divmod(len(entries.shape), 2)
    distinct, array = math.comb(size + half - 1, half), getattr(entries, "_array", None)
    if array is None or odd or not 2 < len(entries.symmetric) == 2 * half or rank > distinct - size:
        return None
    # A flattening repeats its rows, once for each order of their indices.
    cells = np.sort(np.indices((size,) * half).reshape(half, -1), axis=0)
    rows, places, repeats = np.unique(
        np.ravel_multi_index(tuple(cells), (size,) * half), return_inverse=True, return_counts=True
    )
    roots = np.sqrt(repeats)
    flat = array.reshape(size**half, -1)[np.ix_(rows, rows)] * np.outer(roots, roots)
    random = np.random.default_rng(0)
    values, axes = _leading_pairs(flat, rank, random)
    span = (axes / roots[:, None])[places]
    if abs(values[-1]) < _EVIDENT * abs(values[0]):
        return None
    weights, factor = np.empty(0), np.empty((size, 0))
    while left := len(values):
        x, within = _nearest_powers(span, half, unit(random.standard_normal((size, left + 4))))
        # Near misses are left for a later round. Of those that reach one term, the best is kept.
        gaps = np.maximum(1 - lengths(within), _EXACT_GAP)
        found = np.argsort(gaps)[: np.sum(gaps <= _AS_CLOSE * gaps.min())]
        alike = np.triu(abs(within[:, found].T @ within[:, found]) > _SAME_TERM, 1)
        found = found[~alike.any(axis=0)][:left]
        x, within = x[:, found], within[:, found]
        if gaps.min() == _EXACT_GAP:  # Without noise, each step here saves one of the descent.
            x, within = _nearest_powers(span, half, x, _POLISHED)
        # What the other terms span is orthogonal to the duals of these.
        duals = within / values[:, None]
        weights = np.append(weights, 1 / dots(within, duals))
        others = np.linalg.qr(duals, mode="complete")[0][:, len(found) :]
        inverses, axes = np.linalg.eigh(others.T @ (others / values[:, None]))
        factor, values, span = np.hstack([factor, x]), 1 / inverses, span @ (others @ axes)
    point = [abs(weights), factor * np.sign(weights), *[factor] * (2 * half - 1)]
    misfit = entries.summary.relative_error(entries.least_squares(scaled_factors(point))[0])
    return point if misfit < _USEFUL else None


def _leading_pairs(matrix: Array, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Return the eigenvalues of largest size and their vectors; if few, by subspace iteration.

    A wide gap follows them, so the Krylov method of the residual's spectrum would only be slower.
    """
    if is_few := 3 * (count + _SPARE_COLUMNS) < len(matrix):
        basis = random.standard_normal((len(matrix), count + _SPARE_COLUMNS))
        for _ in range(_SUBSPACE_STEPS):
            basis = np.linalg.qr(matrix @ basis)[0]
        matrix = basis.T @ matrix @ basis
    values, axes = np.linalg.eigh(matrix + matrix.T)
    leading = np.argsort(-abs(values))[:count]
    return values[leading] / 2, basis @ axes[:, leading] if is_few else axes[:, leading]


def _nearest_powers(
    span: Array, degree: int, x: Array, limits: tuple[int, float] = _ROUGH
) -> tuple[Array, Array]:
    """Move each column until its power is nearest to a span; return them, and their coordinates."""
    steps, still = limits
    for _ in range(steps):
        lower = reduce(khatri_rao, [x] * (degree - 1))
        within = span.T @ khatri_rao(lower, x)
        pull = np.einsum("jir,jr->ir", (span @ within).reshape(len(lower), *x.shape), lower)
        x, before = unit(pull), x
        if abs(x - before).max() < still:
            break
    return x, within


class Symmetry:
    """The way between free terms, and points that hold the factor of some `modes` only once.

    A term's sign goes to a factor of odd degree that is not `bounded`. If there is no odd degree at
    all, it goes to the weight.
    """

    def __init__(self, entries: Entries, bounded: tuple[int, ...] = ()) -> None:
        shape, modes = self._shape, self._modes = entries.shape, entries.symmetric
        self._kept = [k for k in range(len(shape)) if k not in modes[1:]]
        self._place = 1 + self._kept.index(modes[0])
        self._odd = [k for k in self._kept if k not in modes or len(modes) % 2]
        self._signed_modes = [k for k in self._odd if k not in bounded]

    def manifold(self, rank: int, kind: type[SegreProduct] = SegreProduct) -> Any:
        degrees = [len(self._modes) if k in self._modes else 1 for k in self._kept]
        return kind([self._shape[k] for k in self._kept], rank, seed=0, degrees=degrees)

    def repeated(self, arrays: Point) -> list[Array]:
        """Write the shared factor, or its velocity, in each of its modes."""
        own = dict(zip(self._kept, arrays[1:], strict=True))
        return [arrays[0], *(own.get(k, arrays[self._place]) for k in range(len(self._shape)))]

    def lifted(self, point: Point, arrays: Point) -> TangentVector:
        """Write a point, or a vector at it, as free terms do: with the sign in a factor."""
        return self._signed(point, self.repeated(arrays))

    def lowered(self, point: Point, arrays: Point, mean: bool = True) -> TangentVector:
        """Undo `lifted`, by the mean over the shared modes; or for partial derivatives, the sum."""
        weights, *factors = self._signed(point, arrays)
        total: Any = sum(factors[k] for k in self._modes)
        factors[self._modes[0]] = total / len(self._modes) if mean else total
        return TangentVector([weights, *(factors[k] for k in self._kept)])

    def _signed(self, point: Point, arrays: Point) -> TangentVector:
        if self._odd:
            return TangentVector(arrays)
        signs = np.sign(point[0])
        return TangentVector([arrays[0] * signs, arrays[1] * signs, *arrays[2:]])

    def nearest(self, terms: Point) -> list[Array]:
        """Return the point of free terms that are nearly symmetric."""
        weights, *factors = terms
        model = factors[self._modes[-1]]
        signs = [np.where(dots(model, factors[k]) < 0, -1, 1) for k in self._modes]
        shared: Any = sum(sign * factors[k] for sign, k in zip(signs, self._modes, strict=True))
        factors[self._modes[0]], sign = unit(shared), np.prod(signs, axis=0)
        for mode in self._signed_modes[-1:]:
            factors[mode] = factors[mode] * sign
        return [weights if self._odd else weights * sign, *(factors[k] for k in self._kept)]

    def symmetrized(self, terms: Point) -> list[Array]:
        """Return free terms that are symmetric, and add up to about the same."""
        weights, *factors = terms
        if len(factors) == 2 and not np.array_equal(abs(factors[0]), abs(factors[1])):
            # A matrix has no terms of its own, but the eigenvectors are symmetric ones.
            basis = np.linalg.qr(np.hstack(factors))[0]
            core = (basis.T @ factors[0] * weights) @ (factors[1].T @ basis)
            values, axes = np.linalg.eigh(core + core.T)
            heaviest = np.argsort(-np.abs(values))[: len(weights)]
            if len(heaviest) == len(weights) and values[heaviest].all():
                point = [values[heaviest] / 2, basis @ axes[:, heaviest]]
                return self.lifted(point, point)
        point = self.nearest(terms)
        return self.lifted(point, point)


class _Bounded(SegreProduct):
    """Steps are confined as those of the free terms, whose geodesics are the same."""

    free: SegreProduct
    symmetry: Symmetry

    def retraction(self, point: Point, tangent_vector: Point) -> list[Array]:
        lifted = (self.symmetry.lifted(point, arrays) for arrays in (point, tangent_vector))
        return self.symmetry.nearest(self.free.retraction(*lifted))

    def transport(self, point_a: Point, point_b: Point, tangent_vector_a: Point) -> TangentVector:
        pairs = ((point_a, point_a), (point_b, point_b), (point_a, tangent_vector_a))
        moved = self.free.transport(*(self.symmetry.lifted(*pair) for pair in pairs))
        return self.symmetry.lowered(point_b, moved)


class SymmetricTerms(DescentProblem):
    """A problem over free terms, kept to the symmetric ones."""

    def __init__(self, free: Terms, nonnegative: tuple[int, ...]) -> None:
        self._free, self._symmetry = free, Symmetry(free.objective.entries, nonnegative)
        bounded = isinstance(free, BoundedTerms)
        manifold = self._symmetry.manifold(
            free.manifold.rank, _Bounded if bounded else SegreProduct
        )
        if bounded:
            manifold.free, manifold.symmetry = free.manifold, self._symmetry
        self._positive = free.objective.entries.symmetric[0] in nonnegative
        super().__init__(manifold, free.baseline)

    def point_of(self, terms: Point) -> list[Array]:
        terms = terms if self._positive else self._symmetry.symmetrized(terms)
        return self._symmetry.nearest(self._free.point_of(terms))

    def terms_at(self, point: Point) -> list[Array]:
        return list(self._free.terms_at(self.evaluate(point).extra))

    def compute(self, arrays: Point) -> Evaluation:
        lifted = self._symmetry.lifted(arrays, arrays)
        cost, error, partials, _ = self._free.evaluate(lifted)
        return Evaluation(cost, error, self._symmetry.lowered(arrays, partials, False), lifted)

    def precondition(self, point: Point, gradient: Point) -> Point:
        lifted = self.evaluate(point).extra, self._symmetry.lifted(point, gradient)
        return self._symmetry.lowered(point, self._free.precondition(*lifted))

    def search(self, line: SearchLine) -> Trial:
        return self._free.search(line)

    def is_minimum(self, point: Point, gradient: Point, step: Point, limits: Limits) -> bool:
        lifted, gradient, step = (self._symmetry.lifted(point, v) for v in (point, gradient, step))
        return self._free.is_minimum(lifted, gradient, step, limits)

    def is_within_noise(self, point: Point, gradient: Point, left: float) -> bool:
        lifted = self.evaluate(point).extra, self._symmetry.lifted(point, gradient)
        return self._free.is_within_noise(*lifted, left)

    def forget(self) -> None:
        super().forget()
        self._free.forget()
