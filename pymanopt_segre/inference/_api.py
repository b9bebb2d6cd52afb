"""What the other packages may use of `inference`."""

from ._condition import condition_number, conditioning
from ._uncertainty import Uncertainty, uncertainty

__all__ = ["Uncertainty", "condition_number", "conditioning", "uncertainty"]
