"""Which axis of a matrix is emission, from the fact that light is emitted at longer wavelengths."""

import numpy as np

from ..._checks import Array

# Rayleigh scatter lies on the diagonal and is as bright on both sides of it.
_DIAGONAL_NM = 25.0
_BRIGHTER = 2.0


def infer_rows(values: Array, down: Array, across: Array) -> str | None:
    """Say whether the rows are "emission" or "excitation"; None if the evidence is not clear.

    The emission axis reaches further to the red, and its side of the diagonal is the bright one.
    """
    rows, columns = down > 0, across > 0
    if not (rows.any() and columns.any()):
        return None
    values, down, across = values[rows][:, columns], down[rows], across[columns]
    by_range = np.sign(np.sign(down.min() - across.min()) + np.sign(down.max() - across.max()))

    shift = down[:, None] - across
    sides = [values[(side * shift > _DIAGONAL_NM) & ~np.isnan(values)] for side in (1, -1)]
    by_light = 0
    if min(map(len, sides)):
        below, above = (float(np.abs(side).mean()) for side in sides)
        by_light = int(below > _BRIGHTER * above) - int(above > _BRIGHTER * below)
    elif max(map(len, sides)) and not by_range:
        by_light = 1 if len(sides[0]) else -1
    return {1: "emission", -1: "excitation"}.get(int(np.sign(by_range + by_light)))
