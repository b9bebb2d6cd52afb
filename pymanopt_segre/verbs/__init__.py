"""`impute`: it takes the user's data apart, has the gaps filled, and puts the answer back."""

from ._imputation import (
    IMPUTATION_KIND,
    Filling,
    Imputation,
    draws_of,
    filling_like,
    filling_of,
    levels_of,
    new_values,
    values_of,
)
from ._impute import impute
