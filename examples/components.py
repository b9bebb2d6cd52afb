"""
Components from a twentieth of the cells
========================================

``complete`` asks what the components are. The data are the kinetic fluorescence measurements that
come with TensorLy (Nikolajsen, Booksh, Hansen and Bro, 2003), of which we keep 5%.
"""

import numpy as np
from tensorly.datasets import load_kinetic

from pymanopt_segre import Observations, complete, plots

kinetic = load_kinetic()
values, measured = kinetic.tensor, ~kinetic.missing_values_position
kept = measured & (np.random.default_rng(0).random(values.shape) < 0.05)
names = ["sample", "emission", "excitation", "time"]
data = Observations.from_array(values, kept, mode_names=names)

fit = complete(data, rank=3, nonnegative=True)
print(fit)
plots.factors(fit).savefig("factors.png")

# %%
# The fit never saw the other 95%, so they are a fair test.
hidden = measured & ~kept
errors = (fit.model.to_array() - values)[hidden]
print(f"Relative error: {np.linalg.norm(errors) / np.linalg.norm(values[hidden]):.3f}")
plots.residuals(data, fit).savefig("residuals.png")

# %%
# The factors are also pandas tables, under the names of their modes.
print(fit.to_pandas()["emission"].round(2))
