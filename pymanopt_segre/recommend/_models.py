"""The two fitted models, on numbered users and items.

The last row of each factor stands for a stranger, so that the code `UNKNOWN`, −1, finds it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._checks import Array

RULES = (1, 2, 3, 4)
_CHUNK = 2**14


@dataclass
class Model(ABC):
    """Factors with a row per id, and the other arrays that a kind of model needs."""

    factors: list[Array]
    extras: dict[str, Array]

    def rows(self, codes: Array, columns: Array) -> Array:
        """Multiply the rows that each cell picks from the factors, and apply `columns` to them."""
        result = np.empty((len(codes), columns.shape[1]))
        for start in range(0, len(codes), _CHUNK):
            chunk = codes[start : start + _CHUNK]
            picked = [factor[column] for factor, column in zip(self.factors, chunk.T, strict=True)]
            result[start : start + _CHUNK] = np.prod(picked, axis=0) @ columns
        return result

    def add_user(self, items: Array, ratings: Array | None) -> None:
        row = self._expected_row(items) if ratings is None else self._user_row(items, ratings)
        self.factors[0] = np.insert(self.factors[0], -1, row, axis=0)

    def _expected_row(self, items: Array) -> Array:
        """Return the row of a user who chose these items, and whose ratings are not known."""
        return self.factors[0][-1].copy()

    @abstractmethod
    def predict(self, codes: Array) -> Array:
        """Return the rating of each cell, not yet clipped to the scale."""

    @abstractmethod
    def all_items(self, users: Array, context: list[Array]) -> Array:
        """Return each user's unclipped rating of every known item."""

    @abstractmethod
    def _user_row(self, items: Array, ratings: Array) -> Array:
        """Return the row that best explains a new user's ratings, all else held fixed."""


class BiasedModel(Model):
    """mean + biases + terms. The last columns of the factors hold the biases, one per mode.

    Extras:
        mean: The mean rating.
        pattern_to_row: Summed over a user's items, over the root of their number: the prior mean.
        stiffness: How firmly each column is held to that mean, over the root of the same number.
    """

    def predict(self, codes: Array) -> Array:
        return self.rows(codes, np.ones((self.factors[0].shape[1], 1)))[:, 0] + self.extras["mean"]

    def all_items(self, users: Array, context: list[Array]) -> Array:
        rows = self.factors[0][users]
        for factor, codes in zip(self.factors[2:], context, strict=True):
            rows *= factor[codes]
        rows[:, -len(self.factors)] += self.extras["mean"]  # Added to the user's bias, it is free.
        return rows @ self.factors[1][:-1].T

    def _expected_row(self, items: Array) -> Array:
        row, to_row = self.factors[0][-1].copy(), self.extras["pattern_to_row"]
        row[: to_row.shape[1]] = to_row[np.unique(items)].sum(axis=0) / np.sqrt(len(items))
        return row

    def _user_row(self, items: Array, ratings: Array) -> Array:
        stiffness, root = self.extras["stiffness"], np.sqrt(len(items))
        free = len(stiffness)  # The terms and the user's bias; the other columns stay 1.
        row = self._expected_row(items)
        design = self.factors[1][items] * np.prod([f[-1] for f in self.factors[2:]], axis=0)
        residuals = ratings - self.extras["mean"] - design @ row
        design = design[:, :free]
        normal = design.T @ design + np.diag(root * stiffness)
        row[:free] += np.linalg.solve(normal, design.T @ residuals)
        return row


class OneHotModel(Model):
    """The paper's scores for each level of a pair.

    Extras:
        levels: The ratings that occur, rising.
        level_factor: The third factor.
        rule: Which of the paper's rules turns scores into a rating.
        noise: The mean squared residual of the fit.
    """

    def scores(self, codes: Array) -> Array:
        return self.rows(codes, self.extras["level_factor"].T)

    def predict(self, codes: Array) -> Array:
        return apply_rule(self.scores(codes), self.extras["levels"], int(self.extras["rule"]))

    def all_items(self, users: Array, context: list[Array]) -> Array:
        rows, items = self.factors[0][users], self.factors[1][:-1]
        levels, third, rule = (self.extras[name] for name in ("levels", "level_factor", "rule"))
        if rule == 1:  # It is linear in the scores, so one product serves.
            return (rows * (levels @ third)) @ items.T
        return np.array([apply_rule((items * row) @ third.T, levels, int(rule)) for row in rows])

    def _user_row(self, items: Array, ratings: Array) -> Array:
        """Take the mean and spread of the known users' rows as the prior."""
        levels, third, known = self.extras["levels"], self.extras["level_factor"], self.factors[0]
        if not np.isin(ratings, levels).all():
            raise ValueError(f"the one-hot model knows only the ratings {levels.tolist()}")
        design = (self.factors[1][items][:, None, :] * third).reshape(-1, third.shape[1])
        residuals = (ratings[:, None] == levels).ravel() - design @ known[-1]
        spread = np.atleast_2d(np.cov(known.T, bias=True))
        normal = spread @ design.T @ design + self.extras["noise"] * np.eye(len(spread))
        return known[-1] + np.linalg.solve(normal, spread @ design.T @ residuals)


def apply_rule(scores: Array, levels: Array, rule: int) -> Array:
    """Turn each row of scores into a rating by one of the paper's four rules."""
    if rule == 1:
        return scores @ levels
    if rule == 2:
        sums = scores.sum(axis=1)
        return np.divide(
            scores @ levels, sums, out=np.full(len(sums), levels.mean()), where=sums != 0
        )
    if rule == 3:
        return np.clip(scores, 0, 1) @ levels
    return levels[scores.argmax(axis=1)]


def with_mean_row(factor: Array, counts: Array) -> Array:
    """Append the weighted mean of the rows."""
    return np.vstack([factor, np.average(factor, axis=0, weights=counts)])
