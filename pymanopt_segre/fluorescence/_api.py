"""What the other packages may use of `fluorescence`."""

from .model._calibration import check_concentrations
from .model._spectra import spectra_at
from .reading._folder import table_files

__all__ = ["check_concentrations", "spectra_at", "table_files"]
