"""Which samples steer a model, and which it does not explain."""

import numpy as np
from scipy.stats import median_abs_deviation

from ..._checks import Array


def leverage(scores: Array, training: Array) -> Array:
    """Return aᵀ(AᵀA)⁻¹a for each row a of `scores`, where A is `training`.

    For the training samples it is the diagonal of the hat matrix: from 0 to 1, and summing to
    the rank. Near 1, a component exists for that sample alone.
    """
    lengths = np.linalg.norm(training, axis=0)
    lengths[lengths == 0] = 1
    return (((scores / lengths) @ np.linalg.pinv(training / lengths)) ** 2).sum(axis=1)


def leverage_limit(samples: int, rank: int) -> float:
    """Return three times the mean leverage, but at least 0.2, which harms no large set."""
    return max(3 * rank / samples, 0.2)


def residual_limit(residuals: Array, signal: float) -> float:
    """Return the residual above which a sample is unlike the others.

    That is 3.5 robust standard deviations above the median on a log scale, and at least twice
    the median. A residual under a thousandth of the typical `signal` is never remarkable: in
    data without noise, it only shows where the fit stopped.
    """
    floor = max(1e-3 * signal, np.finfo(float).tiny)
    logs = np.log(np.maximum(residuals, floor / 2))
    spread = median_abs_deviation(logs, scale="normal")
    return float(np.exp(np.median(logs) + np.clip(3.5 * spread, np.log(2), 50)))
