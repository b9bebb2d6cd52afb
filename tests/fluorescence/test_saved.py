"""`format_1_unmixing.npz` was saved by release 0.1.0. It opens whole, for good."""

import json
import math
from pathlib import Path

import numpy as np

from pymanopt_segre.fluorescence import EEM, EEMSet, Scatter, Unmixing
from tests.fluorescence.synthetic import EMISSION, EXCITATION, mixtures

SAVED = Path(__file__).with_name("format_1_unmixing.npz")


def test_it_opens_whole():
    result = Unmixing.load(SAVED)
    assert result.samples == ("s1", "s2", "s3", "s5", "s6", "s7")
    assert (result.excluded, result.notes) == (("s4",), ("Measured in Zürich.",))
    assert (result.settings["smooth"], result.unit) == ([[1, 0.001]], "RU")
    assert (result.core_consistency, result.leverage_limit) == (99.94376019801415, 1.5)
    assert result._recipe.scatter == Scatter((20, 14), None, (18, math.inf), raman_shift=3380)
    assert result.preparation[:2] == ["emission 290 to inf nm", "excitation 240 to 355 nm"]
    # Listed in the order of the whole set, so the excluded sample's place must have been kept.
    slopes = result.calibrate(mixtures(7)[1]).slope
    np.testing.assert_allclose(slopes, [28.141223099517, 27.904058753939, 28.181585426103])


def test_it_scores_new_samples_as_it_did():
    new = mixtures(2, seed=7, prefix="new")[0]
    found = Unmixing.load(SAVED).score(
        EEMSet(new.intensity + 1, EMISSION, EXCITATION, new.samples),
        blank=EEM(np.ones((45, 21)), EMISSION, EXCITATION),
        absorbance=dict.fromkeys(new.samples, ([200, 600], [0.02, 0.02])),
        dilution=2,
    )
    scores = [[0.075985233, 0.038705168, 0.066379289], [0.041950656, 0.042527431, 0.032397236]]
    np.testing.assert_allclose(found.scores, scores)
    np.testing.assert_allclose(found.leverage, [6.851743899914, 8.98606194603])
    np.testing.assert_allclose(found.residual, [0.00027601233, 0.000243997763])


def test_saving_writes_the_same_keys_and_values(tmp_path):
    Unmixing.load(SAVED).save(tmp_path / "again.npz")
    with np.load(SAVED) as old, np.load(tmp_path / "again.npz") as new:
        assert set(old) == set(new)
        assert json.loads(old["pymanopt_segre"].item()) == json.loads(new["pymanopt_segre"].item())
        for name in set(old) - {"pymanopt_segre"}:
            np.testing.assert_array_equal(new[name], old[name])
