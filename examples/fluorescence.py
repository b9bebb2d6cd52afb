"""
From fluorescence to concentrations
===================================

Twelve made-up mixtures of three dyes have noise, and Rayleigh scatter far brighter than the dyes.
With an instrument's exports, ``read_eems(folder)`` takes the place of the first block.
"""

import numpy as np

from pymanopt_segre import plots
from pymanopt_segre.fluorescence import EEMSet, study, unmix


def bells(axis, peaks, width):
    return np.exp(-0.5 * ((axis[:, None] - peaks) / width) ** 2)


random = np.random.default_rng(1)
emission, excitation = np.arange(280, 501, 4), np.arange(240, 361, 5)
amounts = random.uniform(0.2, 1, (12, 3))
spectra = bells(emission, [340, 400, 448], 22), bells(excitation, [265, 295, 325], 17)
values = np.einsum("sr,mr,xr->smx", amounts, *spectra) + 10 * bells(emission, excitation, 3)
eems = EEMSet(random.normal(values, 0.03), emission, excitation, [f"s{n}" for n in range(1, 13)])

# %%
# ``unmix`` leaves the scatter out. ``study`` adds 90% bands, and calibrates against the first six
# samples, whose concentrations we take as known.
result = unmix(eems, rank=3)
known = {
    dye: dict(zip(eems.samples[:6], column[:6], strict=True))
    for dye, column in zip(["violet", "blue", "cyan"], amounts.T, strict=True)
}
tested = study(eems, result, concentrations=known, quick=True)
plots.spectra(tested).savefig("spectra.png")

# %%
# What the model leaves of a sample should look like noise. The grey cells are scatter.
plots.landscapes(eems, result, "s12").savefig("landscapes.png")

# %%
# The other six samples get their concentrations from the standards.
print(tested.to_pandas()["concentrations"][6:].round(2))
print("True:", amounts[6:].round(2), sep="\n")
