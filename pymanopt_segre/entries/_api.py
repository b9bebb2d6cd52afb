"""What the other packages may use of `entries`."""

from ._diagnostics import core_consistency, factor_match_score
from ._entries import Entries, Factors, Spectrum, Summary, products_without, scaled_factors
from ._holdout import draw_cells, folds, hold_out, shuffled_fold
from ._local import LocalEntries, as_entries
from ._spectrum import fibre_share, leading_spectrum

__all__ = [
    "Entries",
    "Factors",
    "LocalEntries",
    "Spectrum",
    "Summary",
    "as_entries",
    "core_consistency",
    "draw_cells",
    "factor_match_score",
    "fibre_share",
    "folds",
    "hold_out",
    "leading_spectrum",
    "products_without",
    "scaled_factors",
    "shuffled_fold",
]
