"""Penalties for `complete` and `masked_cpd`."""

from ._box import BoxPenalty
from ._priors import NonNegativity, Ridge, Smoothness
from ._terms import Term

__all__ = ["BoxPenalty", "NonNegativity", "Ridge", "Smoothness", "Term"]
