"""The error of a recommender on ratings it has not seen, beside that of biases alone."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from .._checks import Array
from ..entries._api import draw_cells
from ..files import Ratings
from ._ids import Ids
from ._objective import BIAS_STRENGTH
from ._recommender import Recommender


def held_out_errors(
    recommender: Recommender,
    data: Ratings,
    share: float,
    seed: int,
    progress: Any = None,
) -> dict[str, Any]:
    """Fit without a random share of the ratings, and return both RMSEs on that share."""
    users, items, ratings = data
    codes = np.column_stack([Ids.learn(users, "users")[1], Ids.learn(items, "items")[1]])
    chosen, pair = draw_cells(codes[:, ::-1], share, seed)
    aside = chosen[pair]
    if aside.all() or not aside.any():
        return {"held_out_entries": 0, "held_out_rmse": None, "baseline_rmse": None}

    def where(rows: Array) -> dict[str, Array]:
        return {name: column[rows] for name, column in data.context.items()}

    kept = ~aside
    recommender.fit(users[kept], items[kept], ratings[kept], context=where(kept), progress=progress)
    predicted = recommender.predict(users[aside], items[aside], context=where(aside))
    baseline = _biases_alone(codes, ratings, kept)[aside]
    return {
        "held_out_entries": int(aside.sum()),
        "held_out_rmse": float(np.sqrt(np.mean((predicted - ratings[aside]) ** 2))),
        "baseline_rmse": float(np.sqrt(np.mean((baseline - ratings[aside]) ** 2))),
    }


def _biases_alone(codes: Array, ratings: Array, kept: Array) -> Array:
    """Predict every pair by the mean and two biases, a ridge regression on the kept ratings."""
    columns = codes + np.array([0, codes[:, 0].max() + 1])
    design = sparse.csr_array(
        (np.ones(codes.size), columns.ravel(), np.arange(0, codes.size + 1, 2))
    )
    known = ratings[kept]
    biases = lsqr(design[kept], known - known.mean(), damp=BIAS_STRENGTH**0.5, atol=1e-5)[0]
    return np.clip(known.mean() + design @ biases, known.min(), known.max())
