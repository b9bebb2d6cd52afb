"""Kriging against the conditional mean of a Gaussian whose covariance is known."""

import numpy as np
import pandas as pd

from pymanopt_segre import impute


def test_it_comes_near_the_conditional_mean_under_the_true_covariance():
    random, steps = np.random.default_rng(0), np.arange(400)
    across = 0.8 * np.outer([1, -1, 1, 1], [1, -1, 1, 1]) + 0.2 * np.eye(4)
    covariance = np.kron(0.9 ** np.abs(steps[:, None] - steps), across)
    truth = np.linalg.cholesky(covariance) @ random.standard_normal(len(covariance))
    seen = random.random(len(truth)) < 0.7
    best = covariance[~seen][:, seen] @ np.linalg.solve(covariance[seen][:, seen], truth[seen])

    given = np.where(seen, truth, np.nan).reshape(400, 4)
    lines = pd.DataFrame(given).interpolate(limit_direction="both").to_numpy()
    fills = best, impute(given, rank=0).filled.ravel()[~seen], lines.ravel()[~seen]
    least, kriged, interpolated = (np.linalg.norm(fill - truth[~seen]) for fill in fills)
    assert kriged < 1.08 * least < 0.8 * interpolated
