"""The loss of a mostly observed tensor, by matrix products on tiles of an unfolding."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import eigh

from .._checks import Array
from ._threads import over_ranges

# A tile of residuals is written once and read twice, so it should stay in the cache.
_TILE_CELLS = 2**15
# Each step damps the noise in a singular vector by the square of their singular values' ratio.
_SUBSPACE_STEPS, _SPARE_VECTORS, _CLEAR = 2, 2, 1.5
# Up to this many rows for each vector, an unfolding's whole Gram matrix costs less than the steps.
_SHORT = 10


def khatri_rao_chain(factors: Sequence[Array]) -> list[Array]:
    """Return the column-wise Kronecker products of the first 1, 2, … factors, in C order."""
    chain = [np.ascontiguousarray(factors[0])]
    for factor in factors[1:]:
        chain.append((chain[-1][:, None, :] * factor).reshape(-1, factor.shape[1]))
    return chain


def back_through_chain(slope: Array, chain: list[Array], factors: Sequence[Array]) -> list[Array]:
    """Turn the partial derivatives in a Khatri–Rao product into those in its factors."""
    partials = []
    for earlier, factor in zip(chain[-2::-1], factors[:0:-1], strict=True):
        cube = slope.reshape(len(earlier), *factor.shape)
        partials.append(np.einsum("ijr,ir->jr", cube, earlier))
        slope = np.einsum("ijr,jr->ir", cube, factor)
    return [slope, *partials[::-1]]


def dense_cost_and_gradient(
    values: Array,
    weights: Array,
    factors: Sequence[Array],
    split: int,
    to_slopes: Callable[[Array, Array, Array], float],
) -> tuple[float, list[Array]]:
    """Return the cost over the flat `values` that are not NaN, and its partial derivatives.

    `to_slopes(model, values, weights)` overwrites a tile of the model and returns twice its cost.
    """
    lefts, rights = khatri_rao_chain(factors[:split]), khatri_rao_chain(factors[split:])
    left, right = lefts[-1], rights[-1]
    columns, height = len(right), max(8, _TILE_CELLS // len(right))
    right_t, left_slope = np.ascontiguousarray(right.T), np.empty_like(left)

    def task(start: int, stop: int) -> tuple[float, Array]:
        twice, right_slope = 0.0, np.zeros_like(right_t)
        buffer = np.empty((min(height, stop - start), columns))
        for top in range(start, stop, height):
            rows = slice(top, min(top + height, stop))
            cells = slice(rows.start * columns, rows.stop * columns)
            tile = np.matmul(left[rows], right_t, out=buffer[: rows.stop - top])
            twice += to_slopes(tile.ravel(), values[cells], weights[cells])
            np.matmul(tile, right_t.T, out=left_slope[rows])
            right_slope += left[rows].T @ tile
        return twice, right_slope

    twice, right_slopes = zip(
        *over_ranges(task, len(left), values.size * left.shape[1]), strict=True
    )
    return sum(twice) / 2, [
        *back_through_chain(left_slope, lefts, factors[:split]),
        *back_through_chain(np.sum(right_slopes, axis=0).T, rights, factors[split:]),
    ]


def dense_row_sums(
    values: Array, weights: Array, factors: Sequence[Array], split: int
) -> list[Array]:
    """Return Σ w h for each factor row, over the flat `values` that are not NaN."""
    lefts, rights = khatri_rao_chain(factors[:split]), khatri_rao_chain(factors[split:])
    left, right = lefts[-1], rights[-1]
    shares = (weights if len(weights) else values == values).reshape(len(left), len(right))
    left_sums, right_sums = np.empty_like(left), np.zeros_like(right)
    height = max(64, _TILE_CELLS // len(right))
    for top in range(0, len(left), height):
        tile = shares[top : top + height].astype(float, copy=False)
        left_sums[top : top + height] = tile @ right
        right_sums += tile.T @ left[top : top + height]
    return [
        *back_through_chain(left_sums, lefts, factors[:split]),
        *back_through_chain(right_sums, rights, factors[split:]),
    ]


def dense_core_product(
    values: Array, weights: Array, bases: Sequence[Array], core: Array | None
) -> Array:
    """Return Σ w t ⊗_k row_k; t is the value, or the cell of the Tucker tensor of `core`."""
    cells = values if core is None else _mode_products(core, [basis.T for basis in bases]).ravel()
    cells = np.where(np.isnan(values), 0, cells * weights if len(weights) else cells)
    return _mode_products(cells, bases).reshape([basis.shape[1] for basis in bases])


def dense_compression(array: Array, rank: int) -> tuple[list[Array], Array] | None:
    """Return up to `rank` leading singular vectors of each unfolding, and the core in them.

    If the last of them does not stand clear of the next, the rank is not evident: return None.
    """
    bases, core, random = [], array, np.random.default_rng(0)
    for size in array.shape:  # Each product moves its mode to the end.
        unfolding = core.reshape(size, -1)
        basis, rows = np.eye(min(size, _SHORT * (rank + _SPARE_VECTORS))), unfolding
        if size > len(basis):
            basis = random.standard_normal((size, rank + _SPARE_VECTORS))
            for _ in range(_SUBSPACE_STEPS):
                basis = np.linalg.qr(unfolding @ (basis.T @ unfolding).T)[0]
            rows = basis.T @ unfolding
        wanted = max(len(rows) - rank - 1, 0), len(rows) - 1
        squares, axes = eigh(_gram(rows), subset_by_index=wanted, check_finite=False)
        squares = np.maximum(squares, 1e-14 * squares[-1])  # The rest is rounding.
        if size > rank and not squares[-rank] > _CLEAR**2 * squares[-rank - 1]:
            return None
        leading = axes[:, : -rank - 1 : -1]
        bases.append(basis @ leading)
        core = rows.T @ leading
    return bases, core.reshape([basis.shape[1] for basis in bases])


def _gram(rows: Array) -> Array:
    def task(start: int, stop: int) -> Array:
        return rows[:, start:stop] @ rows[:, start:stop].T

    return np.sum(over_ranges(task, rows.shape[1], rows.size * len(rows) / 8), axis=0)


def _mode_products(tensor: Array, matrices: Sequence[Array]) -> Array:
    for matrix in matrices:  # Each product moves its mode to the end, so all come round in order.
        tensor = tensor.reshape(len(matrix), -1).T @ matrix
    return tensor
