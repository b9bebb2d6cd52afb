"""Choices and ratings of items by users: recommendations and predictions."""

from ._one_hot import one_hot
from ._recommender import Recommender

__all__ = ["Recommender", "one_hot"]
