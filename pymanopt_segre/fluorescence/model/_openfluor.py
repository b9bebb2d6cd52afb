"""The text format in which the OpenFluor database takes spectra."""

from collections.abc import Mapping

import numpy as np

from ..._checks import Array
from .._names import listing
from ._spectra import spectra_at

# In the order of OpenFluor's template.
FIELDS = (
    "name",
    "creator",
    "email",
    "doi",
    "reference",
    "unit",
    "toolbox",
    "date",
    "fluorometer",
    "nSample",
    "constraints",
    "validation",
    "methods",
    "preprocess",
    "sources",
    "ecozones",
    "description",
)
_LONGEST_DESCRIPTION = 256


def openfluor_text(
    details: Mapping[str, object], excitation: tuple[Array, Array], emission: tuple[Array, Array]
) -> str:
    """Return the file's text, from its header fields and two `(wavelengths, spectra)` pairs."""
    if unknown := [name for name in details if name not in FIELDS]:
        raise ValueError(f"OpenFluor has no field {listing(unknown)}, only {listing(FIELDS, 20)}")
    values = {name: " ".join(str(details.get(name, "")).split()) for name in FIELDS}
    if len(values["description"]) > _LONGEST_DESCRIPTION:
        raise ValueError(
            f"OpenFluor takes a description of up to {_LONGEST_DESCRIPTION} characters"
        )
    lines = ["#", "# Fluorescence Model", "#"]
    lines += [f"{name}\t{value}" for name, value in values.items()]
    lines += ["#", "# Excitation/Emission (Ex, Em), wavelength (nm), component[n] (intensity)", "#"]
    for mark, (wavelengths, spectra) in (("Ex", excitation), ("Em", emission)):
        # OpenFluor takes whole nanometres only.
        whole = np.unique(np.floor(wavelengths + 0.5))
        for wavelength, row in zip(whole, spectra_at(spectra, wavelengths, whole), strict=True):
            lines.append("\t".join([mark, f"{wavelength:g}", *(f"{value:.8f}" for value in row)]))
    return "\n".join(lines) + "\n"
