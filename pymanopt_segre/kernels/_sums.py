"""Sums over observed entries that are the same under every loss.

The factor matrices are stacked into one, `factors`, with mode k from row `offsets[k]` on and the
rank padded with zeros. An empty `weights` stands for ones.
"""

from .._checks import Array
from ._compile import kernel
from ._rows import add_to, filled, gather, item, load, product, total

Ints = tuple[int, ...]


@kernel
def residuals(
    cells: Array, values: Array, factors: Array, offsets: Ints, lanes: Ints, out: Array
) -> None:
    """Write value − model for each entry."""
    for entry in range(len(values)):
        rows = gather(factors, cells, entry, offsets, lanes)
        out[entry] = values[entry] - total(product(rows, -1))


@kernel
def row_grams(
    cells: Array, weights: Array, factors: Array, offsets: Ints, lanes: Ints, rank: int, out: Array
) -> None:
    """Add Σ w h hᵀ to `rank` rows of `out` per factor row; h is the product over other modes."""
    for entry in range(len(cells)):
        rows = gather(factors, cells, entry, offsets, lanes)
        weight = weights[entry] if len(weights) else 1.0
        for mode in range(len(offsets)):
            rest = product(rows, mode)
            block = (offsets[mode] + cells[entry, mode]) * rank
            for term in range(rank):
                add_to(out, block + term, (weight * item(rest, term)) * rest)


@kernel
def row_sums(
    cells: Array, weights: Array, factors: Array, offsets: Ints, lanes: Ints, out: Array
) -> None:
    """Add Σ w h to each factor row's place in `out`."""
    for entry in range(len(cells)):
        rows = gather(factors, cells, entry, offsets, lanes)
        weight = weights[entry] if len(weights) else 1.0
        for mode in range(len(offsets)):
            add_to(out, offsets[mode] + cells[entry, mode], weight * product(rows, mode))


@kernel
def contraction(
    cells: Array, values: Array, factors: Array, offsets: Ints, lanes: Ints, out: Array, mode: int
) -> None:
    """Add Σ y h to each row of `out`, which has a row per index of one mode."""
    entry = 0
    while entry < len(values):
        # The sum over a run of entries with the same index stays in registers.
        index, run = cells[entry, mode], filled(0.0, lanes)
        while entry < len(values) and cells[entry, mode] == index:
            run = run + values[entry] * product(gather(factors, cells, entry, offsets, lanes), mode)
            entry += 1
        add_to(out, index, run)


@kernel
def fibre_squares(
    fibres: Array, values: Array, factors: Array, offsets: Ints, lanes: Ints, gradient: Array
) -> float:
    """Return half the squared error of whole fibres, and add its partials to `gradient`.

    The fibres run along the last mode, with NaN where missing, and `fibres` has their indices in
    the others. Two at a time share the loads and stores of the last mode's rows.
    """
    cost, length = 0.0, values.shape[1]
    last = len(factors) - length
    for a in range(0, len(fibres), 2):
        b = min(a + 1, len(fibres) - 1)
        rest_a = product(gather(factors, fibres, a, offsets, lanes), -1)
        rest_b = product(gather(factors, fibres, b, offsets, lanes), -1) * (1.0 * (b - a))
        sum_a, sum_b, cost_a, cost_b = filled(0.0, lanes), filled(0.0, lanes), 0.0, 0.0
        for at in range(length):
            row = load(factors, last + at, lanes)
            miss_a, miss_b = (
                total(rest_a * row) - values[a, at],
                total(rest_b * row) - values[b, at],
            )
            # This turns NaN into 0 with no branch for random gaps to mispredict.
            miss_a = (miss_a if miss_a > 0 else 0.0) + (miss_a if miss_a < 0 else 0.0)
            miss_b = (miss_b if miss_b > 0 else 0.0) + (miss_b if miss_b < 0 else 0.0)
            cost_a, cost_b = cost_a + miss_a * miss_a, cost_b + miss_b * miss_b
            sum_a, sum_b = sum_a + miss_a * row, sum_b + miss_b * row
            add_to(gradient, last + at, miss_a * rest_a + miss_b * rest_b)
        for fibre in range(a, b + 1):
            rows = gather(factors, fibres, fibre, offsets, lanes)
            along = sum_a if fibre == a else sum_b
            for mode in range(len(offsets)):
                add_to(gradient, offsets[mode] + fibres[fibre, mode], along * product(rows, mode))
            cost += cost_a if fibre == a else cost_b
    return cost / 2
