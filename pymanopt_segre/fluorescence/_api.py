"""What the other packages may use of `fluorescence`."""

from ._calibration import calibrate_scores, check_concentrations
from ._eem import subset
from ._fit import same_priors
from ._folder import table_files
from ._prepare import prepared_like
from ._ranks import Trial, rank_table, try_rank, validation
from ._spectra import spectra_at
from ._unmixing import within_model

__all__ = [
    "Trial",
    "calibrate_scores",
    "check_concentrations",
    "prepared_like",
    "rank_table",
    "same_priors",
    "spectra_at",
    "subset",
    "table_files",
    "try_rank",
    "validation",
    "within_model",
]
