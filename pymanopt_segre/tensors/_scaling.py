"""The offset and the scale of each slice of one mode."""

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, check_mode, real_array


class Scaling(NamedTuple):
    """A value in slice i of `mode` is `offsets[i] + scales[i] ·` the value on the fitted scale."""

    mode: int
    offsets: Array
    scales: Array

    def to_units(self, values: Array, indices: Array) -> Array:
        rows = indices[:, self.mode]
        return self.offsets[rows] + self.scales[rows] * values

    def from_units(self, values: Array, indices: Array) -> Array:
        rows = indices[:, self.mode]
        return (values - self.offsets[rows]) / np.where(self.scales > 0, self.scales, np.inf)[rows]


def check_scaling(scaling: Any, shape: tuple[int, ...]) -> Scaling | None:
    """Return a checked copy of None or `(mode, offsets, scales)`."""
    if scaling is None:
        return None
    mode, *given = scaling
    mode = check_mode(mode, len(shape), "scaling")
    offsets, scales = (real_array(array, "offsets and scales").copy() for array in given)
    if not all(x.shape == (shape[mode],) and np.isfinite(x).all() for x in (offsets, scales)):
        raise ValueError(f"scaling mode {mode} takes {shape[mode]} finite offsets, and scales")
    return Scaling(mode, offsets, scales)
