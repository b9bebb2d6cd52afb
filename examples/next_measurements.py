"""
What to measure next
====================

``uncertainty`` gives a fit's standard errors, and the cells that would lower them most. We start
from 3% of a noisy tensor, and add five rounds of 30 cells.
"""

import numpy as np

from pymanopt_segre import CPModel, complete, plots, uncertainty

random = np.random.default_rng(1)
bells = [np.exp(-25 * (np.linspace(0, 1, n)[:, None] - [0.3, 0.7]) ** 2) for n in (40, 30)]
truth = CPModel(None, [random.uniform(0.2, 1, (8, 2)), *bells]).to_array()
measurable = random.normal(truth, 0.03)
start = random.random(truth.shape) < 0.03


def fitted(known):
    data = np.where(known, measurable, np.nan)
    fit = complete(data, 2, smooth={1: 0.01, 2: 0.01}, nonnegative=True)
    error = np.linalg.norm(fit.model.to_array() - truth) / np.linalg.norm(truth)
    return uncertainty(data, fit), error


spread, error = fitted(start)
print(f"From {start.sum()} cells: an error of {error:.3f}")
plots.factors(spread).savefig("before.png")

# %%
# The choice rests on the model, so each round ends with a new fit. The 90% bands close.
known = start.copy()
for _ in range(5):
    known[tuple(spread.next_cells(30).T)] = True
    spread, error = fitted(known)
print(f"With 150 chosen cells: {error:.3f}")
plots.factors(spread).savefig("after.png")

# %%
# For comparison, as many further cells at random:
known = start.copy()
known.flat[random.choice(np.flatnonzero(~start), 150, replace=False)] = True
print(f"With 150 random cells: {fitted(known)[1]:.3f}")
