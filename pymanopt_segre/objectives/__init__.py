"""Losses and penalties for `complete` and `masked_cpd`."""

from ..losses import Huber, Loss
from ._blocks import RowBlocks, restrict_diagonal
from ._bounds import BoundedPreconditioner
from ._objective import (
    Evaluation,
    Objective,
    PointMemory,
    baseline,
    linearized,
    reference_misfit,
    with_explicit_zeros,
)
from ._preconditioner import SLIGHT_DAMPING, Preconditioner, blocks_fit, has_thin_rows, next_damping
from ._priors import BoxPenalty, NonNegativity, Ridge, ShiftedBound, Smoothness
from ._stacked import CompiledSegreProduct, from_changes, stacked, to_slopes
from ._terms import Curvature, Point, Term, as_terms, is_built_in, name_of

__all__ = ["BoxPenalty", "Huber", "Loss", "NonNegativity", "Ridge", "Smoothness", "Term"]
