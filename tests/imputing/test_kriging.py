"""Kriging against the conditional mean of a Gaussian whose covariance is known."""

import numpy as np

from pymanopt_segre import impute


def test_it_comes_near_the_conditional_mean_under_the_true_covariance():
    random, steps = np.random.default_rng(0), np.arange(400)
    across = np.cov(random.standard_normal((4, 6))) + 0.1 * np.eye(4)
    covariance = np.kron(0.9 ** np.abs(steps[:, None] - steps), across)
    truth = np.linalg.cholesky(covariance) @ random.standard_normal(len(covariance))
    seen = random.random(len(truth)) < 0.7
    best = covariance[~seen][:, seen] @ np.linalg.solve(covariance[seen][:, seen], truth[seen])

    filled = impute(np.where(seen, truth, np.nan).reshape(400, 4), rank=0).filled.ravel()
    assert np.linalg.norm(filled[~seen] - truth[~seen]) < 1.08 * np.linalg.norm(best - truth[~seen])
