"""Giving each sample its blank, its absorbance spectrum and its numbers."""

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..._checks import Array, real_array
from .._axes import check_axis, direction
from .._eem import EEM, EEMSet
from .._names import find_names, listing, require_names
from ..reading._read_eems import read_eems
from ..reading._side_tables import Spectrum, read_absorbance

Choice = Mapping[str, Any] | None


def by_sample(values: Mapping[Any, Any], samples: Sequence[str], what: str) -> list[Any]:
    """Return a mapping's value for each sample, all of which must have one."""
    keys = list(values.keys())
    found = find_names(samples, [str(key) for key in keys])
    if absent := [name for name, at in zip(samples, found, strict=True) if at is None]:
        raise ValueError(f"no {what} is given for {listing(absent)}, only for {listing(keys)}")
    return [values[keys[at]] for at in found if at is not None]


def is_keyed(values: Any) -> bool:
    """Tell a mapping, or a pandas Series indexed by names, from a list in the samples' order."""
    if isinstance(values, Mapping):
        return True
    return hasattr(values, "keys") and type(values.keys()).__name__ != "RangeIndex"


def amounts_for(given: Any, samples: Sequence[str], what: str) -> Array:
    """Return a positive number for each sample, from one number, a list or a mapping."""
    if isinstance(given, Real):
        given = [given] * len(samples)
    amounts = real_array(by_sample(given, samples, what) if is_keyed(given) else given, what)
    if amounts.shape != (len(samples),):
        raise ValueError(
            f"{what} must be a number, or one for each of the {len(samples)} samples, "
            f"but its shape is {amounts.shape}"
        )
    if not (sound := np.isfinite(amounts) & (amounts > 0)).all():
        at = int(np.argmin(sound))
        raise ValueError(f"{what} must be above 0, but that of {samples[at]} is {amounts[at]:g}")
    return amounts


def blanks_for(given: Any, samples: Sequence[str], chosen: Choice) -> list[EEM]:
    """Return each sample's blank. `chosen` is the log's column of blanks, if it has one."""
    if isinstance(given, str | os.PathLike):
        given = read_eems(given)
    if isinstance(given, EEM):
        given = {given.name: given}
    elif isinstance(given, EEMSet):
        given = {blank.name: blank for blank in given}
    elif isinstance(given, Mapping) and all(isinstance(item, EEM) for item in given.values()):
        return by_sample(given, samples, "blank")
    else:
        raise TypeError("blank must be an EEM, an EEMSet, a path, or a mapping of samples to EEMs")
    if len(given) == 1 and chosen is None:
        return list(given.values()) * len(samples)
    return _pick(given, samples, chosen, "blank")


def absorbance_for(given: Any, samples: Sequence[str], chosen: Choice) -> list[Spectrum]:
    """Return each sample's absorbance spectrum, with its wavelengths ascending."""
    if isinstance(given, str | os.PathLike):
        given = read_absorbance(given)
    if not isinstance(given, Mapping):
        raise TypeError("absorbance must be a path, or map samples to (wavelengths, absorbance)")
    if len(given) == len(samples) == 1 and chosen is None:
        return [_check_spectrum(next(iter(given.values())), samples[0])]
    spectra = _pick(given, samples, chosen, "absorbance spectrum")
    return [_check_spectrum(*pair) for pair in zip(spectra, samples, strict=True)]


def _pick(given: Mapping[str, Any], samples: Sequence[str], chosen: Choice, what: str) -> list[Any]:
    if chosen is None:
        try:
            return by_sample(given, samples, what)
        except ValueError as error:
            raise ValueError(f"{error}; a log can say which belongs to which sample") from None
    items = list(given.values())
    wanted = by_sample(chosen, samples, f"{what} in the log")
    return [items[at] for at in require_names(wanted, list(map(str, given)), f"{what} named")]


def _check_spectrum(spectrum: Any, sample: str) -> Spectrum:
    if len(spectrum) != 2:
        raise ValueError(f"the absorbance of {sample} must be a pair (wavelengths, absorbance)")
    wavelengths = check_axis(spectrum[0], f"{sample} absorbance")
    values = real_array(spectrum[1], "absorbance")
    if values.shape != wavelengths.shape or not np.isfinite(values).all():
        raise ValueError(f"the absorbance of {sample} needs a finite value for each wavelength")
    step = direction(wavelengths)
    return wavelengths[::step], values[::step]
