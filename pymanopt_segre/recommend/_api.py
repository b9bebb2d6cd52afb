"""What the other packages may use of `recommend`."""

from ._columns import look_like_counts
from ._evaluation import fit_rows, held_out_errors
from ._ids import UNKNOWN, Ids
from ._recommender import choice_counts, known_ids

__all__ = [
    "UNKNOWN",
    "Ids",
    "choice_counts",
    "fit_rows",
    "held_out_errors",
    "known_ids",
    "look_like_counts",
]
