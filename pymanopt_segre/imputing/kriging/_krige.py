"""Learning a field from data with gaps, by stochastic EM, and filling the gaps under it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from ..._checks import Array
from .._clock import Clock
from ._field import Field

# Axes cost the square of a mode's size for each fibre.
_MOST_AXES = 600
# Modes share one set of axes, which sees how they interact, while each axis has this many samples.
_SAMPLES_TO_MERGE = 15
_ROUNDS, _ROUNDS_PER_AXES = 6, 2
_STEPS_WHILE_LEARNING, _LAST_STEPS = 20, 60
# A slice's own scale counts as much as the common one once it has this many entries.
_ENTRIES_FOR_A_SCALE = 10


class BasisPlan(NamedTuple):
    """The modes that get cosines, and the groups of modes that get the data's own axes."""

    ordered: tuple[int, ...]
    groups: tuple[tuple[int, ...], ...]

    def __bool__(self) -> bool:
        return bool(self.ordered or self.groups)


def plan_for(shape: Sequence[int], count: int, ordered: Sequence[int]) -> BasisPlan:
    """Give axes to the unordered modes that have enough fibres to estimate them from."""
    cells = math.prod(shape)
    short = [
        mode
        for mode, size in enumerate(shape)
        if mode not in ordered and 1 < size <= _MOST_AXES and size**2 <= cells
    ]
    if len(shape) == len(short) == 2:  # Axes on both sides of a matrix would only be its SVD.
        short = short[1:]
    together = math.prod(shape[mode] for mode in short)
    if short and together <= _MOST_AXES and _SAMPLES_TO_MERGE * together**2 <= count:
        return BasisPlan(tuple(ordered), (tuple(short),))
    return BasisPlan(tuple(ordered), tuple((mode,) for mode in short))


def krige(
    start: Array,
    observed: Array,
    plan: BasisPlan,
    random: np.random.Generator,
    clock: Clock,
    known: Sequence[Field] = (),
) -> tuple[Array, Sequence[Field]]:
    """Return an array of mean 0 with better values in its gaps than those that `start` has.

    The fills are the mean of those under the `known` fields, which were learnt on most of the same
    data. Without any, one is learnt. The fields are returned too.
    """
    grouped = [mode for group in plan.groups for mode in group]
    rest = [mode for mode in range(start.ndim) if mode not in (*grouped, *plan.ordered)]
    # The longest transform runs fastest along the last axis.
    order = [*rest, *grouped, *sorted(plan.ordered, key=lambda mode: start.shape[mode])]
    groups = [
        *([rest] if rest else []),
        *plan.groups,
        *([mode] for mode in order[len(rest) + len(grouped) :]),
    ]
    shape = [math.prod(start.shape[mode] for mode in group) for group in groups]
    x, seen = (array.transpose(order).reshape(shape) for array in (start, observed))
    first_ordered = len(shape) - len(plan.ordered)
    scale = _slice_scales(x, seen, range(first_ordered))
    if not scale.all():
        return start, ()
    # A mirror image, gaps and all, brings the last axis to a length that transforms quickly.
    spare = (
        next_fast_len(shape[-1], real=True) - shape[-1] if plan.ordered and shape[-1] > 300 else 0
    )
    widths = [(0, 0)] * (len(shape) - 1) + [(0, spare)]
    x, seen = (np.pad(a, widths, "symmetric") for a in ((x / scale).astype(np.float32), seen))
    x, gaps = np.ascontiguousarray(x), np.flatnonzero(~seen)
    if not known:
        count, axes = int(np.count_nonzero(observed)), range(bool(rest), first_ordered)
        shrinkages = {axis: min(1.0, shape[axis] ** 2 / count) ** 2 for axis in axes}
        x, field = _learn(x, gaps, range(first_ordered, len(shape)), shrinkages, random, clock)
        known = [field]
    x = np.mean([field.fill(x, gaps, _LAST_STEPS, clock) for field in known], axis=0)
    filled = (x[..., : shape[-1]] * scale).reshape([start.shape[mode] for mode in order])
    return filled.transpose(np.argsort(order)), known


def _learn(
    x: Array,
    gaps: Array,
    ordered: Sequence[int],
    shrinkages: dict[int, float],
    random: np.random.Generator,
    clock: Clock,
) -> tuple[Array, Field]:
    """A draw from the field is given the data's gaps, and filled in the same way.

    That shows how to change the variances. And the draw's errors, added to the data's fills, make
    an array with the right roughness everywhere, from which the next axes are estimated.
    """
    noise = random.standard_normal(x.shape, dtype=np.float32)
    field, errors = Field(x, ordered, shrinkages), None
    for turn in range(1, _ROUNDS + 1):
        if clock.out_of_time:
            break
        clock.tick(turn)
        x = field.fill(x, gaps, _STEPS_WHILE_LEARNING, clock)
        draw = field.draw(noise)
        guess = draw.copy() if errors is None else draw - errors
        if errors is None:
            guess.flat[gaps] = 0
        simulated = field.fill(guess, gaps, _STEPS_WHILE_LEARNING, clock)
        field.match(x, simulated)
        errors = draw - simulated
        if shrinkages and turn % _ROUNDS_PER_AXES == 0 and turn < _ROUNDS:
            field = Field(x + errors, ordered, shrinkages, field)
    return x, field


def _slice_scales(x: Array, seen: Array, axes: Sequence[int]) -> Array:
    """Return a product of one scale per slice, under which all slices have a like spread."""
    squares = np.where(seen, x, 0) ** 2
    variances = np.full([1] * x.ndim, squares.sum() / np.count_nonzero(seen))
    for axis in axes if variances.all() else ():
        others = tuple(k for k in range(x.ndim) if k != axis)
        sums, counts = (a.sum(axis=others, keepdims=True) for a in (squares / variances, seen))
        variances = variances * (sums + _ENTRIES_FOR_A_SCALE) / (counts + _ENTRIES_FOR_A_SCALE)
    return np.sqrt(variances)
