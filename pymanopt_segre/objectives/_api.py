"""What the other packages may use of `objectives`."""

from ._blocks import restrict_diagonal
from ._box import BoxPenalty
from ._memory import PointMemory
from ._objective import Objective
from ._preconditioner import Preconditioner, blocks_fit, from_changes, has_thin_rows, to_slopes
from ._priors import Ridge, ShiftedBound, Smoothness
from ._problem import to_problem
from ._terms import Curvature, Point, Term, as_terms, is_built_in, name_of

__all__ = [
    "BoxPenalty",
    "Curvature",
    "Objective",
    "Point",
    "PointMemory",
    "Preconditioner",
    "Ridge",
    "ShiftedBound",
    "Smoothness",
    "Term",
    "as_terms",
    "blocks_fit",
    "from_changes",
    "has_thin_rows",
    "is_built_in",
    "name_of",
    "restrict_diagonal",
    "to_problem",
    "to_slopes",
]
