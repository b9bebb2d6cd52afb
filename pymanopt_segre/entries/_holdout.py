"""Setting entries aside, to see how well a fit predicts them."""

import numpy as np

from .._checks import Array
from ..tensors._api import Observations
from ._entries import Entries

_FOLDS = 5
# One fifth of few entries gives a noisy error, so below each count this many fifths take turns.
_FOLDS_BELOW = ((3000, 5), (20_000, 3))


def folds(entries: Entries, seed: int) -> list[tuple[Entries, Entries]]:
    """Return kept and held-out entries, for as many of five folds as the data's size calls for."""
    used = next((used for count, used in _FOLDS_BELOW if entries.summary.count < count), 1)
    return [entries.split(seed, k / _FOLDS, (k + 1) / _FOLDS) for k in range(used)]


def shuffled_fold(count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Return the rows of a table that are kept and the fifth that is held out, as in the paper."""
    held_out, kept = np.split(random.permutation(count), [count // _FOLDS])
    return kept, held_out


def draw_cells(indices: Array, share: float, seed: int) -> tuple[Array, Array]:
    """Return which distinct cells are in a random share, and the cell of each row of `indices`.

    The repeats of a cell stay together, or the fit would see the answer. Cells are numbered with
    the last index changing slowest.
    """
    order = np.lexsort(indices.T)
    ordered = indices[order]
    cell = np.empty(len(indices), dtype=np.int64)
    cell[order] = np.cumsum(np.r_[False, (ordered[1:] != ordered[:-1]).any(axis=1)])
    count = int(cell.max()) + 1
    # A stream of its own, since the fit draws its start from the same seed.
    return np.random.default_rng([seed, 1]).permutation(count) < round(share * count), cell


def hold_out(data: Observations, share: float, seed: int) -> tuple[Observations, Array]:
    """Return the entries left to fit, and a mask of about `share` of `data` that is set aside.

    Each index keeps an entry, or the fit could know nothing of it.
    """
    chosen, cell = draw_cells(data.indices, share, seed)
    for column, size in zip(data.indices.T, data.shape, strict=True):
        unseen = np.bincount(column[~chosen[cell]], minlength=size)[column] == 0
        first = np.unique(column[unseen], return_index=True)[1]
        chosen[cell[unseen][first]] = False
    aside = chosen[cell]
    if not aside.any():
        raise ValueError(f"{len(data):,} entries are too few to hold out a share of {share}")
    kept = Observations(
        data.indices[~aside],
        data.values[~aside],
        data.shape,
        weights=None if data.weights is None else data.weights[~aside],
        labels=data.labels,
        mode_names=data.mode_names,
    )
    return kept, aside
