"""What the other packages may use of `imputing`."""

from ._impute import impute
from ._result import Filling, Imputation, filling_of
from ._saved import KIND as IMPUTATION_KIND

__all__ = ["IMPUTATION_KIND", "Filling", "Imputation", "filling_of", "impute"]
