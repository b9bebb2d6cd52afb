"""Checks of the columns that a recommender is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import Array, real_array


def check_ratings(ratings: Any, name: str = "ratings", /, **columns: Array) -> Array:
    """Return finite ratings, one for each row of the named columns."""
    values = np.atleast_1d(real_array(ratings, name))
    if values.ndim != 1 or any(len(column) != len(values) for column in columns.values()):
        found = ", ".join(f"{len(column)} {label}" for label, column in columns.items())
        raise ValueError(f"the columns differ in length: {found}, {name} of shape {values.shape}")
    if not len(values):
        raise ValueError(f"there are no {name}")
    if (wrong := np.flatnonzero(~np.isfinite(values) | np.ma.getmask(ratings))).size:
        raise ValueError(
            f"{name} must be finite, but row {wrong[0]} has {values[wrong[0]]}; "
            f"leave out the rows that have no {name[:-1]}"
        )
    return values


def check_counts(counts: Any, **columns: Array) -> Array:
    """Return how often each row's item was chosen: once, if there are no `counts`."""
    if counts is None:
        lengths = {len(column) for column in columns.values()}
        if len(lengths) > 1:
            found = ", ".join(f"{len(column)} {label}" for label, column in columns.items())
            raise ValueError(f"the columns differ in length: {found}")
        if lengths == {0}:
            raise ValueError("there are no choices")
        return np.ones(lengths.pop())
    values = check_ratings(counts, "counts", **columns)
    if values.min() < 0:
        raise ValueError(f"counts cannot be negative, but row {values.argmin()} has {values.min()}")
    if not values.any():
        raise ValueError("there are no choices: every count is 0")
    return values


def look_like_counts(ratings: Array) -> bool:
    """Say whether these are whole numbers with a long upper tail, which no scale of stars has."""
    if ratings.min() < 0 or ratings.max() <= 10 or (ratings % 1).any() or not np.ptp(ratings):
        return False
    return bool(np.mean((ratings - ratings.mean()) ** 3) > ratings.std() ** 3)


def context_columns(context: Any) -> dict[str, Any]:
    """Accept None, a mapping from name to column, or a DataFrame."""
    if context is None:
        return {}
    if not isinstance(context, Mapping) and not hasattr(context, "columns"):
        raise TypeError("context must map each name to a column, such as {'place': places}")
    return {str(name): context[name] for name in context}


def side_by_side(columns: list[Array]) -> Array:
    """Stack columns of codes; a single id serves for every row."""
    try:
        return np.column_stack(np.broadcast_arrays(*columns))
    except ValueError:
        raise ValueError(f"the columns differ in length: {[len(c) for c in columns]}") from None
