"""Filling a row on its own, from the rank-1 terms of a table that `impute` has filled.

A row is L z + noise, with standard normal scores z. Its observed cells give the scores by a ridge
regression, and the scores give its gaps.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array

_MOST_TERMS = 150
# What is added to the noise, in variances of a column; held-out cells choose among these.
_SHRINKAGES = (1e-8, 1e-5, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 30.0)
_FOLDS, _MOST_TRIED_ROWS = 4, 100
_HIDDEN_SHARE = 0.15


class RowModel(NamedTuple):
    """Each column's mean, its row of L and the variance of its noise."""

    means: Array
    loadings: Array
    noise: Array

    def fill(self, rows: Array) -> Array:
        """Return a copy with each gap at its conditional mean."""
        filled, gaps = rows.copy(), np.isnan(rows)
        weighted = self.loadings / self.noise[:, None]
        pulls = np.where(gaps, 0, rows - self.means) @ weighted
        wanting = np.flatnonzero(gaps.any(axis=1))
        patterns, which = np.unique(gaps[wanting], axis=0, return_inverse=True)
        order = np.argsort(which.ravel(), kind="stable")
        groups = np.split(wanting[order], np.cumsum(np.bincount(which.ravel()))[:-1])
        for absent, members in zip(patterns, groups, strict=False):
            precision = np.eye(weighted.shape[1]) + weighted[~absent].T @ self.loadings[~absent]
            scores = np.linalg.solve(precision, pulls[members].T)
            filled[np.ix_(members, absent)] = (
                self.means[absent] + (self.loadings[absent] @ scores).T
            )
        return filled

    def shrunk(self, shrinkage: float) -> "RowModel":
        return self._replace(noise=self.noise + shrinkage)


def learn_rows(given: Array, filled: Array, doubt: Array, random: np.random.Generator) -> RowModel:
    """Return the model of a table with columns of unit variance.

    Args:
        given: The table with its gaps.
        filled: The same without them.
        doubt: The variance of each cell's error, which the fills themselves do not show.
    """
    errors = np.zeros(len(_SHRINKAGES))
    for aside in np.array_split(random.permutation(len(given)), _FOLDS):
        if 0 < len(aside) < len(given):
            model = _of_table(np.delete(filled, aside, 0), np.delete(doubt, aside, 0))
            truth = np.resize(given[aside], (_MOST_TRIED_ROWS, given.shape[1]))
            shown = np.where(random.random(truth.shape) < _HIDDEN_SHARE, np.nan, truth)
            errors += [np.nansum((model.shrunk(s).fill(shown) - truth) ** 2) for s in _SHRINKAGES]
    return _of_table(filled, doubt).shrunk(_SHRINKAGES[int(errors.argmin())])


def _of_table(filled: Array, doubt: Array) -> RowModel:
    means = filled.mean(axis=0)
    _, sizes, axes = np.linalg.svd((filled - means) / np.sqrt(len(filled)), full_matrices=False)
    loadings, rest = np.split(axes.T * sizes, [_MOST_TERMS], axis=1)
    return RowModel(means, loadings, doubt.mean(axis=0) + (rest**2).sum(axis=1))
