import numpy as np
import pandas as pd
import pytest

from pymanopt_segre import complete, impute, uncertainty
from pymanopt_segre.fluorescence import prepare, study, unmix
from pymanopt_segre.recommend import Recommender
from tests import problems
from tests.fluorescence import synthetic


@pytest.fixture(scope="package")
def data():
    days = np.arange("2024-01-01", "2024-03-01", dtype="datetime64[D]").astype(str)
    labels = [list("abcdef"), days, np.linspace(300, 495, 40)]
    names = ["site", "day", "<nm>"]
    return problems.observe(problems.bells(), 0.5, noise=0.02, labels=labels, mode_names=names)


@pytest.fixture(scope="package")
def eems():
    return prepare(synthetic.mixtures(6)[0])


@pytest.fixture(scope="package")
def results(data, eems):
    fit, unmixing = complete(data, 3, starts=2), unmix(eems, 3, smooth=False)
    random = np.random.default_rng(0)
    waves = np.sin(np.arange(96)[:, None] / 4 + [0, 1, 2]) + 0.05 * random.normal(size=(96, 3))
    frame = pd.DataFrame(waves, pd.date_range("2024-01-01", periods=96, freq="h"), list("xyz"))
    known = dict(zip("uvw", synthetic.mixtures(6)[1].T, strict=True))
    return {
        "fit": fit,
        "model": fit.model,
        "uncertainty": uncertainty(data, fit),
        "imputation": impute(frame.mask(random.random(frame.shape) < 0.2), rank=2, starts=1),
        "unmixing": unmixing,
        "study": study(eems, unmixing, quick=True, concentrations=known),
        "recommender": Recommender(rank=4).fit(*problems.clicks(), titles={0: "Zero & co"}),
    }
