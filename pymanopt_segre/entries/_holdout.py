"""Setting entries aside, to see how well a fit predicts them."""

import numpy as np

from .._checks import Array
from ..tensors._api import Observations


def hold_out(data: Observations, share: float, seed: int) -> tuple[Observations, Array]:
    """Return the entries left to fit, and a mask of about `share` of `data` that is set aside.

    The repeats of a cell stay together, or the fit would see the answer. Each index keeps an
    entry, or the fit could know nothing of it.
    """
    order = np.lexsort(data.indices.T)
    ordered = data.indices[order]
    cell = np.empty(len(data), dtype=np.int64)
    cell[order] = np.cumsum(np.r_[False, (ordered[1:] != ordered[:-1]).any(axis=1)])
    count = int(cell.max()) + 1
    # A stream of its own, since the fit draws its start from the same seed.
    chosen = np.random.default_rng([seed, 1]).permutation(count) < round(share * count)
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
