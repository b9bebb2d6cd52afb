"""What the other packages may use of `recommend`."""

from ._evaluation import held_out_errors
from ._ids import UNKNOWN, Ids

__all__ = ["UNKNOWN", "Ids", "held_out_errors"]
