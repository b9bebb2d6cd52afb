"""Entries that lie within a box of a larger tensor, at a cost that follows the box."""

import numpy as np

from .._checks import Array
from ._local import LocalEntries


class Window(LocalEntries):
    """Factors, and sums by row, have only the rows of the `box`.

    A cell keeps the indices and the lot that it has in the `whole` shape.
    """

    def __init__(
        self,
        cells: Array,
        values: Array,
        weights: Array,
        *,
        box: tuple[slice, ...],
        whole: tuple[int, ...],
        modes: Array,
    ) -> None:
        super().__init__(cells, values, weights, tuple(b.stop - b.start for b in box), modes)
        self.box, self.whole = box, whole
        self._origin = np.array([box[mode].start for mode in modes], cells.dtype)

    @classmethod
    def around(
        cls, indices: Array, values: Array, weights: Array | None, shape: tuple[int, ...]
    ) -> "Window":
        """Copy checked entries into the smallest box that holds them."""
        entries = LocalEntries.arrange(indices, values, weights, shape)
        box = tuple(
            slice(int(column.min()), int(column.max()) + 1) if len(column) else slice(0, 1)
            for column in indices.T
        )
        arranged = entries._cells, entries._values, entries._weights
        window = cls(*arranged, box=box, whole=shape, modes=entries._modes)
        window._cells -= window._origin
        return window

    @property
    def _longest(self) -> int:
        return max(self.whole)

    def _placed(self, cells: Array) -> Array:
        return cells + self._origin

    def _like(self, cells: Array, values: Array, weights: Array) -> "Window":
        return Window(cells, values, weights, box=self.box, whole=self.whole, modes=self._modes)

    def __sizeof__(self) -> int:
        return self.nbytes
