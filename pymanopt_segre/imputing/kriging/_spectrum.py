"""The ratio of two noisy spectra, as a product of smooth parts: one per mode and pair of modes."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..._checks import Array

# Bands grow geometrically, as variances fall by powers of the frequency or the axis's number. Wide
# bands go first, so that narrow ones are left only what they have the data for.
_WIDE, _NARROW, _IN_PAIRS = 2.0, 1.1, 1.5


def smooth_ratio(top: Array, bottom: Array, modes: Sequence[int], luck: float) -> Array:
    """Return a ratio that varies along `modes`, by one sweep of iterative proportional fitting.

    Both arrays hold squares of about 1. Each band gets `luck` more on both sides, so that one with
    few coefficients stays near 1.
    """
    top, bottom = (_sum_except(x, modes) for x in (top, bottom))
    ratio = np.ones_like(top)
    parts: list[tuple[tuple[int, ...], float]] = [((), _WIDE)]
    parts += [((mode,), growth) for growth in (_WIDE, _NARROW) for mode in modes]
    parts += [(pair, _IN_PAIRS) for pair in combinations(modes, 2)]
    for chosen, growth in parts:
        sums = [_sum_except(x, chosen) for x in (top, bottom * ratio)]
        starts = {mode: _band_starts(top.shape[mode], growth) for mode in chosen}
        for mode, first in starts.items():
            sums = [np.add.reduceat(x, first, axis=mode) for x in sums]
        change = (sums[0] + luck) / (sums[1] + luck)
        for mode, first in starts.items():
            change = np.repeat(change, np.diff(first, append=top.shape[mode]), axis=mode)
        ratio *= change
    return ratio


def _sum_except(x: Array, modes: Sequence[int]) -> Array:
    return x.sum(axis=tuple(k for k in range(x.ndim) if k not in modes), keepdims=True)


def _band_starts(size: int, growth: float) -> Array:
    powers = growth ** np.arange(np.log(size + 1) / np.log(growth))
    return np.unique(powers.astype(int).clip(max=size) - 1)
