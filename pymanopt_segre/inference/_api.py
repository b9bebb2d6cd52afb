"""What the other packages may use of `inference`."""

from ._condition import condition_number, conditioning
from ._uncertainty import Uncertainty, errors_by_peaks, uncertainty

__all__ = ["Uncertainty", "condition_number", "conditioning", "errors_by_peaks", "uncertainty"]
