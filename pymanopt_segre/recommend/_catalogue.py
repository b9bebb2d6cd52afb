"""Who has rated what, and the best of the rest."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from .._checks import Array

_ENOUGH_RATINGS = 10
_CELLS_AT_ONCE = 2**20
# Fewer, and reading the items' factor would take longer than multiplying by it.
_FEWEST_AT_ONCE = 32


class Catalogue:
    """The items that user u has rated are `items[starts[u] : starts[u + 1]]`."""

    def __init__(self, starts: Array, items: Array, item_count: int) -> None:
        self.starts, self.items = starts.astype(np.intp), items.astype(np.int32)
        self.counts = np.bincount(items, minlength=item_count)
        # Where even the typical rating is of a rare item, less must do.
        self.enough = min(_ENOUGH_RATINGS, np.median(self.counts[items]) / 2)

    @classmethod
    def of(cls, cells: Array, shape: Sequence[int]) -> "Catalogue":
        """Collect the pairs in the first two columns."""
        pairs = cells[:, 0], cells[:, 1]
        pattern = sparse.csr_array((np.ones(len(cells), bool), pairs), shape=shape[:2])
        return cls(pattern.indptr, pattern.indices, shape[1])

    @classmethod
    def by_question(cls, cells: Array, item_count: int) -> "tuple[Array, Catalogue]":
        """Return the distinct rows (user, *contexts), and each one's items as if it were a user."""
        asked, place = np.delete(cells, 1, axis=1), np.zeros(len(cells), np.int64)
        for column in asked.T:
            keys = place * (int(column.max()) + 2) + column
            _, firsts, place = np.unique(keys, return_index=True, return_inverse=True)
        pairs = np.column_stack([place, cells[:, 1]])
        return asked[firsts], cls.of(pairs, (len(firsts), item_count))

    def items_of(self, user: int) -> Array:
        return self.items[self.starts[user] : self.starts[user + 1]]

    def lengths(self, users: Array) -> Array:
        return self.starts[users + 1] - self.starts[users]

    def holds(self, users: Array, lists: Array) -> Array:
        """Say of each item in each user's list whether that user has it."""
        marks = self.hide(users, np.zeros((len(users), len(self.counts)), np.float16))
        return np.take_along_axis(marks, lists, axis=1) != 0

    def add_user(self, items: Array) -> None:
        self.items = np.append(self.items, np.unique(items).astype(np.int32))
        self.starts = np.append(self.starts, len(self.items))

    def hide(self, users: Array, scores: Array) -> Array:
        """Overwrite with −inf each user's scores of the items that they have."""
        for row, user in zip(scores, users.tolist(), strict=True):
            if user >= 0:
                row[self.items_of(user)] = -np.inf
        return scores

    def best(self, ratings: Array, n: int, min_ratings: int | None = 0) -> tuple[Array, Array]:
        """Return the `n` best items of each row and their ratings, −inf once none is left.

        `ratings`, with a column per item, is overwritten.
        """
        least = self.enough if min_ratings is None else min_ratings
        rare = np.flatnonzero(self.counts < least)
        reserve = ratings[:, rare]
        ratings[:, rare] = -np.inf
        n = min(n, ratings.shape[1])
        chosen = np.argpartition(ratings, -n, axis=1)[:, -n:]
        scores = np.take_along_axis(ratings, chosen, axis=1)
        if min_ratings is None:  # By default, rare items fill a list that would be short.
            for row in np.flatnonzero(np.isinf(scores).any(axis=1)):
                gaps = np.flatnonzero(np.isinf(scores[row]))[: len(rare)]
                spare = np.argsort(-reserve[row], kind="stable")[: len(gaps)]
                chosen[row, gaps], scores[row, gaps] = rare[spare], reserve[row, spare]
        order = np.argsort(-scores, axis=1, kind="stable")
        return np.take_along_axis(chosen, order, axis=1), np.take_along_axis(scores, order, axis=1)


def blocks(rows: Array, item_count: int) -> Iterator[Array]:
    """Yield so few rows at a time that their scores of all items take little memory."""
    step = max(_FEWEST_AT_ONCE, _CELLS_AT_ONCE // item_count)
    return (rows[start : start + step] for start in range(0, len(rows), step))


def ndcg(hits: Array, wanted: Array) -> Array:
    """Return Σ hit / log₂(1 + place) for each list, over the most that its wanted items allow."""
    gains = 1 / np.log2(2 + np.arange(hits.shape[1]))
    return hits @ gains / gains.cumsum()[np.minimum(wanted, len(gains)) - 1]
