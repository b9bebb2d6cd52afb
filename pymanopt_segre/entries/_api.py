"""What the other packages may use of `entries`."""

from ._diagnostics import core_consistency, factor_match_score
from ._entries import (
    Batch,
    Entries,
    Factors,
    Rewrite,
    Spectrum,
    Summary,
    Survey,
    check_values,
    products_without,
    scaled_factors,
)
from ._given import as_entries
from ._holdout import (
    GapShapes,
    draw_cells,
    folds,
    hold_out,
    nearest_observed,
    shuffled_fold,
    suits_an_array,
)
from ._local import LocalEntries
from ._scaling import on_scale, standardized
from ._spectrum import fibre_share, leading_spectrum
from ._window import Window
from ._zeros import ZeroFilled, with_absent

__all__ = [
    "Batch",
    "Entries",
    "Factors",
    "GapShapes",
    "LocalEntries",
    "Rewrite",
    "Spectrum",
    "Summary",
    "Survey",
    "Window",
    "ZeroFilled",
    "as_entries",
    "check_values",
    "core_consistency",
    "draw_cells",
    "factor_match_score",
    "fibre_share",
    "folds",
    "hold_out",
    "leading_spectrum",
    "nearest_observed",
    "on_scale",
    "products_without",
    "scaled_factors",
    "shuffled_fold",
    "standardized",
    "suits_an_array",
    "with_absent",
]
