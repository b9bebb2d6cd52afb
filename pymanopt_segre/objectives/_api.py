"""What the other packages may use of `objectives`."""

from ._box import BoxPenalty
from ._objective import Objective
from ._preconditioner import Preconditioner, blocks_fit, from_changes, has_thin_rows, to_slopes
from ._priors import NonNegativity, Ridge, Smoothness
from ._problem import to_problem
from ._terms import Curvature, Point, Term

__all__ = [
    "BoxPenalty",
    "Curvature",
    "NonNegativity",
    "Objective",
    "Point",
    "Preconditioner",
    "Ridge",
    "Smoothness",
    "Term",
    "blocks_fit",
    "from_changes",
    "has_thin_rows",
    "to_problem",
    "to_slopes",
]
