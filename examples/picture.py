"""
Holes in a picture
==================

A photograph only nearly has low rank, and its neighbouring pixels are alike. ``impute`` finds that
out by itself. The portrait of Grace Hopper comes with matplotlib.
"""

import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.image import imread

from pymanopt_segre import impute, plots

with get_sample_data("grace_hopper.jpg") as stream:
    photograph = imread(stream, "jpg")[:400].mean(axis=2)
truth = photograph.reshape(100, 4, 128, 4).mean(axis=(1, 3))
lost = np.random.default_rng(0).random(truth.shape) < 0.5

result = impute(np.where(lost, np.nan, truth))
plots.gaps(result).savefig("picture.png")

# %%
# The expected error is in grey levels, of which there are 256.
actual = np.sqrt(np.mean((result.filled - truth)[lost] ** 2))
print(f"RMSE: expected {result.validation.rmse:.1f}, actual {actual:.1f}")
print(*result.decisions, sep="\n")
