"""Checks of the small arguments that every layer takes."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | None


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def check_rank(rank: Any) -> int | None:
    """Return a number of terms, or None for "auto"."""
    if isinstance(rank, str) and rank != "auto":
        raise ValueError(f"rank must be an integer or 'auto', not {rank!r}")
    return None if isinstance(rank, str) else check_count(rank, "rank")


def check_amount(value: Any, name: str, *, zero: bool = True) -> float:
    """Return `value` as a float, if it is finite and positive, or an allowed zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    amount = float(value)
    if not math.isfinite(amount) or amount < 0 or (amount == 0 and not zero):
        bound = "at least 0" if zero else "above 0"
        raise ValueError(f"{name} must be finite and {bound}, not {value}")
    return amount


def check_shape(shape: Any) -> tuple[int, ...]:
    """Return the shape of a tensor of order 2 or more as a tuple of ints."""
    if not isinstance(shape, Iterable):
        raise TypeError(f"shape must be a sequence of mode sizes, not {shape!r}")
    sizes = tuple(check_count(size, "each size in shape") for size in shape)
    if len(sizes) < 2:
        raise ValueError(f"a tensor needs at least 2 modes, but the shape is {sizes}")
    return sizes


def check_mode(mode: Any, order: int, name: str) -> int:
    """Return a mode's number from 0; negative numbers count from the last, as NumPy's axes do."""
    if isinstance(mode, bool) or not isinstance(mode, Integral):
        raise TypeError(f"{name} takes modes by number, not {mode!r}")
    if not -order <= int(mode) < order:
        raise ValueError(f"{name} names mode {mode}, but the modes are 0 to {order - 1}")
    return int(mode) % order


def find_mode(given: Any, mode_names: Sequence[str], what: str) -> int:
    """Return the number of a mode that is given by its number or its name."""
    if not isinstance(given, str):
        return check_mode(given, len(mode_names), what)
    if given not in mode_names:
        raise ValueError(f"{what} names {given!r}, but the modes are {tuple(mode_names)}")
    return list(mode_names).index(given)


def find_modes(given: Any, mode_names: Sequence[str], what: str) -> tuple[int, ...]:
    """Accept None, a bool for all modes or none, one mode or several."""
    if given is None or isinstance(given, bool | np.bool_):
        return tuple(range(len(mode_names))) if given else ()
    if isinstance(given, Integral | str):
        given = [given]
    if not isinstance(given, Iterable):
        raise TypeError(f"{what} takes a list of modes, not {given!r}")
    modes = [find_mode(mode, mode_names, what) for mode in given]
    if len(set(modes)) < len(modes):
        raise ValueError(f"{what} names a mode twice: {modes}")
    return tuple(modes)


def real_array(values: Any, name: str) -> Array:
    """Return `values` as a float64 array, which may share the caller's memory."""
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if array.dtype.kind == "O":
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must be real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not of type {array.dtype}")
    return array.astype(np.float64, copy=False)
