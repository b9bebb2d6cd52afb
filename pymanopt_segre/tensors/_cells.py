"""Checks of what addresses a tensor's cells: indices, labels and the names of modes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Array

Labels = tuple[Array | None, ...]

MAX_DENSE_BYTES = 8 * 2**30


def frozen(array: Array) -> Array:
    """Mark an array that we own as read-only, so that what was checked stays true."""
    array.flags.writeable = False
    return array


def indices_where(chosen: Array) -> Array:
    """Return `np.argwhere(chosen)` in 32 bits, with no array of 64-bit ones on the way."""
    indices = np.empty((np.count_nonzero(chosen), chosen.ndim), dtype=np.int32)
    grids: tuple[Array, ...] = np.indices(chosen.shape, np.int32, sparse=True)
    for mode, grid in enumerate(grids):
        indices[:, mode] = np.broadcast_to(grid, chosen.shape)[chosen]
    return indices


def check_indices(indices: Any, shape: tuple[int, ...]) -> Array:
    """Return a checked copy of `(count, order)` indices, in 32 bits where they fit."""
    array = np.asarray(indices)
    if array.size == 0:
        array = np.empty((0, len(shape)), dtype=np.int32)
    if array.ndim != 2 or array.shape[1] != len(shape):
        raise ValueError(
            f"indices must have a row per entry and a column for each of the {len(shape)} "
            f"modes, but their shape is {array.shape}"
        )
    if array.dtype.kind not in "iuf":
        raise TypeError(f"indices must be integers, not of type {array.dtype}")
    if array.dtype.kind == "f" and not (array == np.floor(array)).all():
        raise ValueError("indices must be whole numbers, but some are fractions or NaN")
    for mode, (column, size) in enumerate(zip(array.T, shape, strict=True)):
        if len(column) and (column.min() < 0 or column.max() >= size):
            entry = int(np.argmax((column < 0) | (column >= size)))
            fault = "negative" if column[entry] < 0 else "out of range"
            raise ValueError(
                f"index {column[entry]} of entry {entry} is {fault}: "
                f"mode {mode} runs from 0 to {size - 1}"
            )
    return np.array(array, dtype=np.int32 if max(shape) < 2**31 else np.int64, order="C")


def check_labels(labels: Sequence[Any] | None, shape: tuple[int, ...]) -> Labels:
    """Return, per mode, None or an array of distinct numbers or strings, one for each index."""
    if labels is None:
        return (None,) * len(shape)
    if len(labels) != len(shape):
        raise ValueError(f"labels must have an item per mode ({len(shape)}), not {len(labels)}")
    return tuple(
        None if given is None else _check_mode_labels(given, mode, size)
        for mode, (given, size) in enumerate(zip(labels, shape, strict=True))
    )


def _check_mode_labels(given: Any, mode: int, size: int) -> Array:
    array = np.array(given)
    if array.dtype.kind == "O":
        array = np.array(array.tolist())
    if array.dtype.kind not in "iufU":
        array = array.astype(str)
    if array.shape != (size,):
        raise ValueError(f"mode {mode} needs {size} labels, but they have shape {array.shape}")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError(f"the labels of mode {mode} must be finite")
    distinct, counts = np.unique(array, return_counts=True)
    if len(distinct) < size:
        raise ValueError(f"mode {mode} has the label {distinct[counts > 1][0].item()!r} twice")
    return frozen(array)


def check_mode_names(names: Sequence[str] | None, order: int) -> tuple[str, ...]:
    """Return a distinct name for each mode."""
    if names is None:
        return tuple(f"mode_{mode}" for mode in range(order))
    checked = tuple(str(name) for name in names)
    if isinstance(names, str) or len(checked) != order or len(set(checked)) != order:
        raise ValueError(f"mode_names must be {order} different names, not {names!r}")
    return checked


def distinct_names(given: Sequence[Any]) -> tuple[str, ...]:
    """Return mode names from elsewhere, with the absent ones filled and repeats told apart."""
    names: list[str] = []
    for mode, item in enumerate(given):
        name = f"mode_{mode}" if item is None or item == "" else str(item)
        while name in names:
            name += f"_{mode}"
        names.append(name)
    return tuple(names)


def check_dense_size(shape: tuple[int, ...], remedy: str) -> None:
    """Refuse a dense array that would not fit in memory."""
    size = 8 * math.prod(shape)
    if size > MAX_DENSE_BYTES:
        raise ValueError(
            f"a dense array of shape {shape} takes {size / 2**30:.3g} GiB, "
            f"over the limit of {MAX_DENSE_BYTES // 2**30} GiB; {remedy}"
        )
