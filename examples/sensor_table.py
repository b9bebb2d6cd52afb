"""
Gaps in a table of sensors
==========================

``impute`` asks what belongs in the gaps. Three made-up sensors follow the same weather in their own
units. Each drops single readings, and each is out for a day or more.
"""

import numpy as np
import pandas as pd

from pymanopt_segre import impute, plots

random = np.random.default_rng(0)
hours = pd.date_range("2025-05-01", periods=480, freq="h", name="time")
warmth = np.sin(np.arange(480) * np.pi / 12) + random.normal(0, 0.08, 480).cumsum()
readings = (warmth[:, None] + random.normal(0, 0.15, (480, 3))) * [5, -9, 2] + [14, 60, 11]
truth = pd.DataFrame(readings, hours, ["air (°C)", "humidity (%)", "soil (°C)"])

lost = random.random(truth.shape) < 0.05
lost[60:100, 0] = lost[150:180, 1] = lost[300:350, 2] = True
table = truth.mask(lost)

result = impute(table)
print(*result.decisions, sep="\n")
plots.fills(result).savefig("fills.png")

# %%
# The result knows its own errors, from observed cells that it held out in the shape of the gaps.
plots.errors(result).savefig("errors.png")

# %%
# Here the truth is known, so we can check both the fills and their intervals. The errors
# within one outage go together, so with only three of those the share within can be well off 90%.
for name, filled in {"impute": result.filled, "interpolation": table.interpolate()}.items():
    print(f"Mean absolute error of {name}: {np.nanmean(abs(filled - truth).to_numpy()[lost]):.2f}")
low, high = result.interval(0.9)
print(f"Within the 90% intervals: {((low <= truth) & (truth <= high)).to_numpy()[lost].mean():.0%}")
