"""Horiba Aqualog: a matrix under one to three header lines, its excitation falling."""

import re
from dataclasses import replace

from ....files._api import Grid, Row
from ..._axes import direction
from .._raw_matrix import RawMatrix
from ._plain import read_matrix

_MARK = re.compile(r"sample - blank$|normalized by|nm$", re.IGNORECASE)


def read(grid: Grid, rows: list[Row], decimal: str | None) -> RawMatrix | None:
    """Read a matrix with Aqualog's header; None if the file is otherwise."""
    if not any(_MARK.match(row.cells[0]) for row in rows):
        return None
    matrix = read_matrix(grid, rows, decimal)
    marked = any(_MARK.match(row.cells[0]) for row in matrix.header[-3:])
    if not marked or matrix.across is None or direction(matrix.across) > 0:
        return None
    # An Aqualog may excite further to the red than it detects, so its ranges would mislead.
    return replace(matrix, rows="emission")
