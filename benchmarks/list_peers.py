"""EASE and `implicit`'s ALS, their tuning, and the judging of lists, for recommendations.py.

Nothing here shares code with the package.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

LENGTH = 10
Scorer = Callable[[np.ndarray], np.ndarray]


class Split(NamedTuple):
    """Users × items matrices of the training ratings, and of the test's liked items."""

    training: sparse.csr_array
    wanted: sparse.csr_array
    liked: float

    @classmethod
    def draw(cls, ratings: sparse.csr_array, liked: float, seed: int) -> "Split":
        """Split 80/20 at random."""
        cells = ratings.tocoo()
        test = np.random.default_rng([seed, 80]).permutation(cells.nnz) < cells.nnz // 5
        parts = (
            sparse.csr_array((cells.data[rows], (cells.row[rows], cells.col[rows])), cells.shape)
            for rows in (~test, test & (cells.data >= liked))
        )
        return cls(*parts, liked)

    @property
    def judged(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.wanted.indptr))

    def lists(self, scorer: Scorer) -> np.ndarray:
        """Return the best unseen items of each judged user."""
        found = []
        for users in np.array_split(self.judged, -(-len(self.judged) // 256)):
            scores = np.array(scorer(users))
            scores[self.training[users].nonzero()] = -np.inf
            best = np.argpartition(scores, -LENGTH, axis=1)[:, -LENGTH:]
            order = np.argsort(-np.take_along_axis(scores, best, axis=1), axis=1)
            found.append(np.take_along_axis(best, order, axis=1))
        return np.vstack(found)

    def judge(self, lists: np.ndarray) -> list[float]:
        """Return recall, nDCG, and the share of the catalogue that is in some list."""
        hits = self.wanted[self.judged[:, None], lists].toarray() != 0
        wanted, gains = np.diff(self.wanted.indptr)[self.judged], 1 / np.log2(2 + np.arange(LENGTH))
        ideal = gains.cumsum()[np.minimum(wanted, LENGTH) - 1]
        coverage = len(np.unique(lists)) / self.training.shape[1]
        return [np.mean(hits.sum(axis=1) / wanted), np.mean(hits @ gains / ideal), coverage]

    def feedback(self, kind: str) -> sparse.csr_matrix:
        """Return what a peer learns from: all choices, the liked ones, or the graded ones."""
        matrix = sparse.csr_matrix(self.training, dtype=np.float32, copy=True)
        matrix.indices, matrix.indptr = (
            x.astype(np.int32) for x in (matrix.indices, matrix.indptr)
        )
        values = matrix.data
        graded = values if values.max() <= 10 else np.log1p(values)
        matrix.data[:] = {
            "all": 1,
            "graded": graded / graded.mean(),
            "liked": values >= self.liked,
        }[kind]
        matrix.eliminate_zeros()
        return matrix


def popular(split: Split) -> Scorer:
    counts = split.feedback("all").sum(axis=0)
    return lambda users: np.repeat(counts, len(users), axis=0)


def ease(split: Split, feedback: str, ridge: float) -> Scorer:
    """Steck's closed form: the scores are X − X P / diag P, with P = (XᵀX + ridge)⁻¹."""
    x = split.feedback(feedback).toarray()
    if len(x) < x.shape[1]:  # By Woodbury's identity, on the smaller side.
        xp = linalg.solve(x @ x.T + ridge * np.eye(len(x), dtype="f4"), x, assume_a="pos")
        diagonal = (1 - np.einsum("ui,ui->i", x, xp)) / ridge
        return lambda users: x[users] - xp[users] / diagonal
    p = linalg.inv(x.T @ x + ridge * np.eye(x.shape[1], dtype="f4"))
    return lambda users: x[users] - x[users] @ p / p.diagonal()


def als_model(matrix: Any, rank: int, ridge: float, alpha: float, iterations: int = 15) -> Any:
    from implicit.cpu.als import AlternatingLeastSquares

    with threadpool_limits(1, "blas"):  # As its documentation asks.
        model = AlternatingLeastSquares(
            rank, regularization=ridge, alpha=alpha, iterations=iterations, random_state=0
        )
        model.fit(matrix, show_progress=False)
    return model


def als(split: Split, feedback: str, **settings: Any) -> Scorer:
    model = als_model(split.feedback(feedback), **settings)
    return lambda users: model.user_factors[users] @ model.item_factors.T


_FEEDBACK = ["all", "graded", "liked"]
# Each peer's ladder of values for each setting, and the rung at which the search begins.
PEERS: dict[str, tuple[Callable[..., Scorer], dict[str, tuple[list[Any], int]]]] = {
    "EASE": (ease, {"feedback": (_FEEDBACK, 1), "ridge": ([2**k for k in range(2, 14)], 6)}),
    "ALS": (
        als,
        {
            "feedback": (_FEEDBACK, 1),
            "ridge": ([1, 3, 6, 10, 15, 22, 33, 50, 75, 110, 160, 240, 360], 6),
            "alpha": ([1, 1.5, 2, 3, 5, 8, 12, 20, 32, 50, 80], 3),
            "rank": ([16, 32, 64, 128, 256], 2),
        },
    ),
}


def tune(peer: str, split: Split) -> dict[str, Any]:
    """Climb the ladders, while recall plus nDCG on an inner split of the training data rises."""
    (fit, ladders), inner = PEERS[peer], Split.draw(split.training, split.liked, 99)

    def settings(rungs: tuple[int, ...]) -> dict[str, Any]:
        return {name: ladders[name][0][rung] for name, rung in zip(ladders, rungs, strict=True)}

    @cache
    def merit(rungs: tuple[int, ...]) -> float:
        if not all(0 <= r < len(v) for r, (v, _) in zip(rungs, ladders.values(), strict=True)):
            return -1
        return sum(inner.judge(inner.lists(fit(inner, **settings(rungs))))[:2])

    moves = list(np.eye(len(ladders), dtype=int))
    if peer == "ALS":  # A higher confidence wants a higher ridge.
        moves.append(moves[1] + moves[2])
    best, before = tuple(start for _, start in ladders.values()), None
    while best != before:
        before = best
        for move in (sign * move for move in moves for sign in (1, -1)):
            while merit(following := tuple((best + move).tolist())) > merit(best):
                best = following
    return settings(best)
