"""What the other packages may use of `fluorescence`."""

from .model._calibration import check_concentrations, read_standards
from .model._spectra import spectra_at
from .preparing._prepare import prepared_like
from .reading._options import ExportOptions
from .reading._read_eems import read_set

__all__ = [
    "ExportOptions",
    "check_concentrations",
    "prepared_like",
    "read_set",
    "read_standards",
    "spectra_at",
]
