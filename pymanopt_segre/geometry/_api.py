"""What the other packages may use of `geometry`."""

from ._segre import SegreProduct, parameter_count
from ._spheres import (
    across,
    combination,
    dots,
    lengths,
    products_without_pairs,
    ratio,
    tangential,
    unit,
)
from ._tangent import TangentVector

__all__ = [
    "SegreProduct",
    "TangentVector",
    "across",
    "combination",
    "dots",
    "lengths",
    "parameter_count",
    "products_without_pairs",
    "ratio",
    "tangential",
    "unit",
]
