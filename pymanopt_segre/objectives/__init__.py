"""Losses and penalties for `complete` and `masked_cpd`."""

from ..losses._api import Huber, Loss
from ._box import BoxPenalty
from ._priors import NonNegativity, Ridge, Smoothness
from ._terms import Term

__all__ = ["BoxPenalty", "Huber", "Loss", "NonNegativity", "Ridge", "Smoothness", "Term"]
