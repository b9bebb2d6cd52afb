"""A whole tensor, in the form that its data came in."""

import math
from collections.abc import Sequence
from pathlib import Path

from .._atomic import atomic_write
from .._checks import Array
from ._layout import Filled, Layout
from .formats import FORMATS

WRITTEN_SUFFIXES = tuple(dict.fromkeys(end for row in FORMATS.values() for end in row.suffixes))


def why_unwritable(layout: Layout, shape: Sequence[int]) -> str | None:
    """Return why a tensor of this shape is not written in this layout, or None if it is."""
    cells, limit = math.prod(shape), FORMATS[layout.format].max_cells
    if cells > limit:
        return f"its {cells:,} cells are over the limit of {limit:,} for this format"
    return None


def write_tensor(
    folder: Path,
    stem: str,
    layout: Layout,
    values: Array,
    labels: Sequence[Array | None],
    mode_names: Sequence[str],
    *,
    row_per_cell: bool = False,
) -> Path:
    """Write a dense tensor in the form and layout of the file that it was read from.

    Args:
        folder: Where to write.
        stem: The file's name, without the ending.
        layout: What `read_tensor_file` returned.
        values: The tensor, with its modes as they were read.
        labels: Those that were read. A mode along a table's rows may have gained more.
        mode_names: As they were read.
        row_per_cell: Whether a long table gets one row for each cell, in the tensor's order.
            Otherwise the input's rows stay as they were, and absent ones join them.

    Returns:
        The path of the file.
    """
    row = FORMATS[layout.format]
    if row.write is None:
        raise ValueError(f"a tensor cannot be written in this format ({row.title})")
    if reason := why_unwritable(layout, values.shape):
        raise ValueError(f"the tensor cannot be written: {reason}")
    path = folder / f"{stem}{layout.suffix or row.suffixes[0]}"
    filled = Filled(layout, stem, values, tuple(labels), tuple(mode_names), row_per_cell)
    with atomic_write(path) as stream:
        row.write(stream, filled)
    return path
