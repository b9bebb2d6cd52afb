"""The physical corrections: the inner-filter effect and the Raman area of water."""

import numpy as np
from scipy.integrate import trapezoid

from ..._checks import Array
from .._axes import describe, resample
from .._eem import EEM

# Lawaetz and Stedmon (2009) define Raman units by this excitation and emission window.
RAMAN_EXCITATION = 350.0
RAMAN_WINDOW = (371.0, 428.0)
# The absorbance method is trusted up to this A(excitation) + A(emission), per cm.
MOST_ABSORBANCE = 1.5


def total_absorbance(
    name: str, wavelengths: Array, absorbance: Array, emission: Array, excitation: Array
) -> Array:
    """Return A(emission) + A(excitation) for each cell of a sample's matrix.

    Light crosses half of a 1 cm cuvette on its way in and half on its way out, so the
    inner-filter effect is undone by 10 to the power of half this sum.
    """
    emitted = resample(absorbance, wavelengths, emission)
    excited = resample(absorbance, wavelengths, excitation)
    for axis_name, axis, values in (
        ("emission", emission, emitted),
        ("excitation", excitation, excited),
    ):
        if np.isnan(values).any():
            raise ValueError(
                f"the absorbance of {name} covers {describe(wavelengths)}, but the {axis_name} "
                f"axis is {describe(axis)}: narrow the {axis_name} range to what it covers"
            )
    return emitted[:, None] + excited


def raman_area(blank: EEM) -> float:
    """Return the area under the Raman peak of a water blank, in intensity × nm."""
    low, high = RAMAN_WINDOW
    inside = blank.emission[(blank.emission > low) & (blank.emission < high)]
    window = np.concatenate([[low], inside, [high]])
    scan = resample(blank.intensity, blank.excitation, np.array([RAMAN_EXCITATION]), 1)[:, 0]
    peak = resample(scan, blank.emission, window)
    where = f"emission {low:g}–{high:g} nm at excitation {RAMAN_EXCITATION:g} nm"
    if np.isnan(peak).any():
        raise ValueError(
            f"the blank {blank.name} does not cover water's Raman peak ({where}); "
            "give the Raman area as a number instead"
        )
    area = float(trapezoid(peak, window))
    if area <= 0:
        raise ValueError(
            f"the blank {blank.name} has no Raman peak: its area ({where}) is {area:g}. "
            "Was a blank already subtracted from it?"
        )
    return area
