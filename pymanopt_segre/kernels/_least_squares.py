"""Sums over observed entries: the squared error and its derivatives.

The factor matrices are stacked into one, `factors`, with mode k from row `offsets[k]` on and the
rank padded with zeros. An empty `weights` stands for ones.
"""

from .._checks import Array
from ._compile import kernel
from ._rows import add_to, filled, gather, item, product, total

Ints = tuple[int, ...]


@kernel
def cost_and_gradient(
    cells: Array,
    values: Array,
    weights: Array,
    factors: Array,
    offsets: Ints,
    lanes: Ints,
    gradient: Array,
) -> float:
    """Return ½ Σ w (model − value)², and add its partial derivatives to `gradient`."""
    cost, entry, weighted = 0.0, 0, len(weights) > 0
    while entry < len(values):
        # Along a run of entries with the same first index, that row's sum stays in registers.
        first, run_gradient, run_cost = cells[entry, 0], filled(0.0, lanes), 0.0
        while entry < len(values) and cells[entry, 0] == first:
            rows = gather(factors, cells, entry, offsets, lanes)
            rest = product(rows, 0)
            residual = total(rows[0] * rest) - values[entry]
            slope = residual * weights[entry] if weighted else residual
            run_cost += slope * residual
            run_gradient = run_gradient + slope * rest
            for mode in range(1, len(offsets)):
                add_to(gradient, offsets[mode] + cells[entry, mode], slope * product(rows, mode))
            entry += 1
        add_to(gradient, offsets[0] + first, run_gradient)
        cost += run_cost
    return cost / 2


@kernel
def residuals(
    cells: Array, values: Array, factors: Array, offsets: Ints, lanes: Ints, out: Array
) -> None:
    """Write value − model for each entry."""
    for entry in range(len(values)):
        rows = gather(factors, cells, entry, offsets, lanes)
        out[entry] = values[entry] - total(product(rows, -1))


@kernel
def hessian_product(
    cells: Array,
    values: Array,
    weights: Array,
    factors: Array,
    offsets: Ints,
    lanes: Ints,
    directions: Array,
    out: Array,
) -> None:
    """Add the derivative of the gradient along `directions` to `out`."""
    for entry in range(len(values)):
        rows = gather(factors, cells, entry, offsets, lanes)
        velocities = gather(directions, cells, entry, offsets, lanes)
        weight = weights[entry] if len(weights) else 1.0
        residual = total(product(rows, -1)) - values[entry]
        for mode in range(len(offsets)):
            # The product over the other modes, and its velocity by Leibniz's rule.
            rest, rest_velocity = filled(1.0, lanes), filled(0.0, lanes)
            for other in range(len(offsets)):
                if other != mode:
                    rest_velocity = rest_velocity * rows[other] + rest * velocities[other]
                    rest = rest * rows[other]
            change = total(rest_velocity * rows[mode] + rest * velocities[mode])
            row = weight * (change * rest + residual * rest_velocity)
            add_to(out, offsets[mode] + cells[entry, mode], row)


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
