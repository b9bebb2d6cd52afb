"""Cells in which the detector was saturated."""

import numpy as np

from ..._checks import Array

# Hitachi's mark for a saturated cell, which survives pasting into a plain table.
_OVER_RANGE = 9999.9
_PLATEAU_CELLS = 5


def without_saturated(
    values: Array, saturation: float | None, full_scale: float | None = None
) -> tuple[Array, list[str]]:
    """Return the values with NaN where the detector was saturated, and notes on that."""
    highest = np.nanmax(values)
    if saturation is not None:
        if not saturation > 0:
            raise ValueError(f"saturation must be above 0, not {saturation}")
        saturated = values >= saturation
    elif highest == _OVER_RANGE or (full_scale and np.isclose(highest, full_scale, rtol=1e-4)):
        saturated = values >= highest * (1 if highest == _OVER_RANGE else 1 - 1e-4)
    else:
        count = np.count_nonzero(values == highest)
        flat = highest > 0 and _PLATEAU_CELLS <= count < values.size / 2
        note = (
            f"{count} cells read exactly the highest value, {highest:g}; if that is the "
            "detector's limit, give it as the option saturation."
        )
        return values, [note] if flat else []
    count = np.count_nonzero(saturated)
    notes = [f"{count} saturated cells are treated as missing."] if count else []
    return np.where(saturated, np.nan, values), notes
