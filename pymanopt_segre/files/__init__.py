"""Readers of other people's formats."""

from .._errors import FileFormatError
from .._warnings import ReadWarning
from ._read_tensor import read_tensor
from .ratings._read_ratings import Ratings, read_ratings

__all__ = ["FileFormatError", "Ratings", "ReadWarning", "read_ratings", "read_tensor"]
