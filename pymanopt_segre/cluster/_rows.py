"""The rows of the factors that some entries touch, which are all that has to travel."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Array

# For each mode, a range of rows or a rising list of them.
Rows = tuple[slice | Array, ...]

# With this share of a range in use, picking rows out costs more than sending them all.
_NEARLY_ALL = 0.9


def rows_where(used: Iterable[Array]) -> Rows:
    """Return the rows that are not 0 in an array for each mode."""
    rows: list[slice | Array] = []
    for places in map(np.flatnonzero, used):
        start, stop = (int(places[0]), int(places[-1]) + 1) if len(places) else (0, 0)
        whole = len(places) >= _NEARLY_ALL * (stop - start)
        rows.append(slice(start, stop) if whole else places.astype(np.uint32))
    return tuple(rows)


def union(parts: Sequence[Rows], shape: tuple[int, ...]) -> Rows:
    used = [np.zeros(size, bool) for size in shape]
    for rows in parts:
        for marks, taken in zip(used, rows, strict=True):
            marks[taken] = True
    return rows_where(used)


@dataclass
class Excerpt:
    """Some rows of the arrays of some modes. The other rows count as 0."""

    rows: Rows
    arrays: Mapping[int, Array]

    @classmethod
    def of(cls, arrays: Mapping[int, Array], rows: Rows) -> "Excerpt":
        # Only a contiguous array is sent without a copy in the pickle.
        return cls(rows, {k: np.ascontiguousarray(x[rows[k]]) for k, x in arrays.items()})


def assemble(excerpts: Iterable[Excerpt], shape: tuple[int, ...]) -> dict[int, Array]:
    """Add excerpts in the order given. Rows that none of them has take no time or memory."""
    totals: dict[int, Array] = {}
    for excerpt in excerpts:
        for mode, part in excerpt.arrays.items():
            if mode in totals:
                totals[mode][excerpt.rows[mode]] += part
            else:
                totals[mode] = np.zeros((shape[mode], *part.shape[1:]))
                totals[mode][excerpt.rows[mode]] = part
    return totals
