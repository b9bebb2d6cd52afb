"""Variables in different units."""

import json

import numpy as np
import pytest
import tensorly

from pymanopt_segre import CPModel, complete
from tests.problems import low_rank

TERMS = low_rank((20, 5, 12), 2)
SCALES, OFFSETS = np.array([[1e-3, 1, 1e4, 7, 0], [0, -5, 1e9, 100, 0.1]])[..., None]
TRUTH = OFFSETS + SCALES * TERMS
SEEN = np.random.default_rng(0).random(TRUTH.shape) < 0.6


@pytest.fixture(scope="module")
def model():
    # Centring by the observed mean leaves a constant in each slice, which is one more term.
    return complete(TRUTH, 3, mask=SEEN, standardize=1).model


def test_every_variable_is_recovered_in_its_own_units(model):
    assert (np.abs(model.to_array() - TRUTH) <= 1e-4 * SCALES + 1e-15).all()
    np.testing.assert_allclose(model.predict(np.argwhere(SEEN)), model.to_array()[SEEN], rtol=1e-9)
    observed = np.where(SEEN, TRUTH, np.nan)
    np.testing.assert_allclose(model.scaling.offsets, np.nanmean(observed, axis=(0, 2)))
    np.testing.assert_allclose(model.scaling.scales, np.nanstd(observed, axis=(0, 2)), atol=1e-15)


def version_of(path):
    return json.loads(np.load(path)["pymanopt_segre"].item())["version"]


def test_only_a_model_that_format_1_would_garble_is_format_2(model, tmp_path):
    terms, path = (model.weights, model.factors), tmp_path / "model.npz"
    for saved, version in ((model, 2), (CPModel(*terms, link="logit"), 2), (CPModel(*terms), 1)):
        saved.save(path)
        assert version_of(path) == version
        np.testing.assert_array_equal(CPModel.load(path).to_array(), saved.to_array())


def test_conversions_keep_the_scaling_and_refuse_a_link(model):
    for dense in (tensorly.cp_to_tensor(model.to_tensorly()), model.to_pyttb().full().data):
        np.testing.assert_allclose(dense, model.to_array(), rtol=1e-9)
    linked = CPModel(model.weights, model.factors, link="logit")
    for convert in (linked.to_tensorly, linked.to_pyttb):
        with pytest.raises(ValueError, match="logit"):
            convert()
