"""What the other packages may use of `geometry`."""

from ._segre import SegreProduct, parameter_count
from ._spheres import dots, lengths, products_without_pairs, ratio, tangential, unit
from ._tangent import TangentVector

__all__ = [
    "SegreProduct",
    "TangentVector",
    "dots",
    "lengths",
    "parameter_count",
    "products_without_pairs",
    "ratio",
    "tangential",
    "unit",
]
