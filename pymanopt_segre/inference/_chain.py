"""The inverse of a matrix with a block for each row of a factor, and bands between the rows."""

import numpy as np

from .._checks import Array


class SeparateRows:
    """Without bands, each block is inverted alone.

    Attributes:
        blocks: The diagonal blocks of the inverse.
    """

    def __init__(self, blocks: Array) -> None:
        self.blocks = np.linalg.inv(blocks)

    def solve(self, right: Array) -> Array:
        return self.blocks @ right


class ChainedRows:
    """Bands reach two rows far, so pairs of rows form a chain: Kalman's filter and smoother.

    Attributes:
        blocks: The diagonal blocks of the inverse.
    """

    def __init__(self, blocks: Array, bands: Array) -> None:
        (count, rank, _), eye = blocks.shape, np.eye(blocks.shape[1])
        blocks = np.concatenate([blocks, eye[None][: count % 2]])
        near, far = np.pad(bands, ((0, 0), (0, count % 2)))
        own = np.kron(near[::2, None, None] * [[0, 1], [1, 0]], eye)
        own[:, :rank, :rank], own[:, rank:, rank:] = blocks[::2], blocks[1::2]
        corners = np.column_stack([far[::2], 0 * far[::2], near[1::2], far[1::2]])
        links = np.kron(corners.reshape(-1, 2, 2), eye)

        self._pivots, self._gains = np.empty_like(own), np.empty_like(own)
        passed = np.zeros_like(own[0])
        for pair, link in enumerate(links):
            self._pivots[pair] = np.linalg.inv(own[pair] - passed)
            self._gains[pair] = self._pivots[pair] @ link
            passed = link.T @ self._gains[pair]
        inverse = self._pivots.copy()
        for pair in reversed(range(len(own) - 1)):
            inverse[pair] += self._gains[pair] @ inverse[pair + 1] @ self._gains[pair].T
        halves = np.stack([inverse[:, :rank, :rank], inverse[:, rank:, rank:]], axis=1)
        self.blocks = halves.reshape(-1, rank, rank)[:count]

    def solve(self, right: Array) -> Array:
        count, rank, width = right.shape
        pairs = np.pad(right, ((0, count % 2), (0, 0), (0, 0))).reshape(-1, 2 * rank, width)
        for pair in range(1, len(pairs)):
            pairs[pair] -= self._gains[pair - 1].T @ pairs[pair - 1]
        pairs = self._pivots @ pairs
        for pair in reversed(range(len(pairs) - 1)):
            pairs[pair] -= self._gains[pair] @ pairs[pair + 1]
        return pairs.reshape(-1, rank, width)[:count]
