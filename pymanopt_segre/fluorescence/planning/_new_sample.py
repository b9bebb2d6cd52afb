"""The few measurements that best determine a new sample's scores, once the spectra are known.

The scores then follow by least squares. With H the components' intensities in the measured cells
and K the covariance of their errors, the scores have the covariance (HᵀH)⁻¹ HᵀKH (HᵀH)⁻¹. The plan
makes its trace least (it is A-optimal), with each score in units of its typical size, so that a
faint component counts as much as a bright one.
"""

import numpy as np
from scipy.spatial.distance import cdist

from ..._checks import Array, check_count
from ..model._unmixing import Unmixing
from ._plan import Plan, check_unit, worth_measuring

# What a real sample has beyond the model is smooth: neighbouring cells share this part of their
# error's variance, over about so many nm. Without that a plan piles up on a few spots.
_SHARED, _REACH_NM = 0.75, 10.0
# This share of the best cell's information makes HᵀH invertible before there are enough cells.
_PRIOR = 1e-7
# Exchanges gain next to nothing after a few sweeps.
_MOST_SWEEPS = 4
_SAMPLE = "new"


def plan_new_sample(result: Unmixing, count: int, *, unit: str = "cells") -> Plan:
    """Choose the wavelength pairs that best determine the concentrations in a further sample.

    Args:
        result: A model of samples like it. `result.score` then takes the short measurement.
        count: How many pairs or scans. With no more pairs than components, nothing is left over to
            show a fluorophore that the model lacks.
        unit: "cells" for pairs of wavelengths, or "scans" for whole emission spectra.

    Returns:
        A plan for one sample, called "new", on the model's wavelengths.
    """
    count, unit = check_count(count, "count"), check_unit(unit)
    allowed = worth_measuring(result.emission, result.excitation, result._recipe.scatter)
    # Below the diagonal a model's product of spectra may be large, but nothing shines.
    allowed &= result.emission[:, None] > result.excitation
    typical = np.sqrt(np.mean(result.scores**2, axis=0))
    shine = result.emission_spectra[:, None] * result.excitation_spectra * typical
    if unit == "cells":
        usable, designs, least = allowed, shine[allowed][:, None], result.rank
        places = np.stack(np.meshgrid(result.emission, result.excitation, indexing="ij"), axis=-1)
    else:
        usable, places, least = np.asarray(allowed.any(axis=0)), result.excitation[:, None], 1
        designs = (shine * allowed[..., None]).transpose(1, 0, 2)[usable]
    if not least <= count <= len(designs):
        raise ValueError(
            f"{result.rank} components take from {least} to the {len(designs)} {unit} that lie "
            f"outside the scatter, not {count}"
        )
    chosen = np.zeros(usable.shape, dtype=bool)
    chosen.flat[np.flatnonzero(usable)[_a_optimal(designs, places[usable], count)]] = True
    mask = (chosen & allowed)[None]
    return Plan(
        mask, (_SAMPLE,), result.emission, result.excitation, unit, mask.sum() / result.rank
    )


def _a_optimal(designs: Array, places: Array, count: int) -> list[int]:
    """Add the best of these blocks of H one by one, then swap each for a better (Fedorov)."""
    designs = designs / np.abs(designs).max()
    own, prior = designs.transpose(0, 2, 1) @ designs, _PRIOR * np.eye(designs.shape[2])

    def best_beside(others: list[int]) -> int:
        shared = _SHARED * np.exp(-cdist(places, places[others], "sqeuclidean") / 2 / _REACH_NM**2)
        shared[others, range(len(others))] = 1
        cross = designs.transpose(0, 2, 1) @ np.tensordot(shared, designs[others], 1)
        spread = prior + cross[others].sum(axis=0) + own + cross + cross.transpose(0, 2, 1)
        inverse = np.linalg.inv(prior + own[others].sum(axis=0) + own)
        traces = np.einsum("crs,csr->c", inverse @ spread, inverse)
        traces[others] = np.inf
        return int(traces.argmin())

    chosen: list[int] = []
    while len(chosen) < count:
        chosen.append(best_beside(chosen))
    for _ in range(_MOST_SWEEPS):
        before = set(chosen)
        for _ in range(count):
            chosen = [*chosen[1:], best_beside(chosen[1:])]
        if set(chosen) == before:
            break
    return chosen
