"""A model meets other data: labels, gaps and new slices."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, nnls

from pymanopt_segre import CPModel, FitWarning, Observations

RANDOM = np.random.default_rng(0)
FACTORS = [RANDOM.random((n, 2)) + 0.1 for n in (3, 8, 9)]
NAMES = ["site", "nm", "day"]
DAYS = pd.date_range("2024-03-01", periods=9)
LABELS = [["a", "b", "c"], np.arange(8) * 2.5, DAYS.strftime("%Y-%m-%d").tolist()]
SCALING = (1, np.arange(8.0), np.arange(1.0, 9))
MODEL = CPModel([3, 2], FACTORS, labels=LABELS, mode_names=NAMES, scaling=SCALING)
TERMS = np.einsum("r,ir,jr,kr->ijk", [3, 2], *FACTORS)
DENSE = TERMS * SCALING[2][:, None] + SCALING[1][:, None]
DESIGN = np.einsum("r,jr,kr->jkr", [3, 2], *FACTORS[1:])
SEEN = RANDOM.random((8, 9)) < 0.7


def model_with(link="identity", **settings):
    return CPModel([3, 2], FACTORS, link=link, settings=settings)


def test_cells_are_found_by_their_labels():
    expected = [DENSE[2, 1, 0], DENSE[0, 2, 8]]
    rows = [("c", 2.5, "2024-03-01"), ("a", 5, DAYS[8])]
    frame = pd.DataFrame({"day": DAYS[[0, 8]], "other": 0, "nm": [2.5, 5], "site": ["c", "a"]})
    for labels in (rows, frame, frame.set_index("site")):
        assert_allclose(MODEL.predict(labels=labels), expected)
    along = MODEL.predict(labels={"site": "b", "nm": 0, "day": DAYS.to_numpy()})
    assert_allclose(along, DENSE[1, 0])
    assert MODEL.predict(labels=[]).shape == (0,)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([("d", 0, DAYS[0])], "'d' is no label of 'site'"),
        ([("a", 1, DAYS[0])], "no label of 'nm'"),
        ([("a", 0)], "each a label of"),
        ({"site": "a", "nm": 0}, "lacks.*day"),
    ],
)
def test_an_unknown_label_is_named(labels, message):
    with pytest.raises(ValueError, match=message):
        MODEL.predict(labels=labels)


def test_fill_changes_only_the_gaps():
    data = np.where(SEEN, -1.0, np.nan) + np.zeros((3, 1, 1))
    assert_allclose(MODEL.fill(data), np.where(SEEN, -1, DENSE))
    assert np.isnan(data).any()
    chances = model_with("logit").fill(np.ones(data.shape), mask=~np.isnan(data))
    assert_allclose(chances, np.where(SEEN, 1, 1 / (1 + np.exp(-TERMS))))
    with pytest.raises(ValueError, match="2 indices along 'site'"):
        MODEL.fill(data[:2])


def test_fill_takes_a_labelled_part_in_any_order():
    whole = xr.DataArray(DENSE, dict(zip(NAMES, [*LABELS[:2], DAYS], strict=True)), NAMES)
    part = whole.isel(site=[2, 0], nm=[5, 1, 3]).transpose("nm", "day", "site")
    xr.testing.assert_allclose(MODEL.fill(part.where(part.day != DAYS[3])), part)
    series = part.to_series()
    filled = MODEL.fill(series.mask(np.arange(len(series)) % 4 == 0))
    pd.testing.assert_series_equal(filled, series)


def test_projection_gives_back_the_rows_of_the_model_s_own_slices():
    data = np.where(SEEN, DENSE, np.nan)
    assert_allclose(MODEL.project(data), FACTORS[0])
    assert_allclose(MODEL.project(data[1]), FACTORS[0][1])
    assert_allclose(MODEL.project(data[..., :4], "day"), FACTORS[2][:4])
    new = xr.DataArray(DENSE[:1, ::-1], {"site": ["new"], "nm": LABELS[1][::-1]}, NAMES)
    assert_allclose(MODEL.project(new.transpose()), FACTORS[0][:1])
    with pytest.raises(ValueError, match="standardized"):
        MODEL.project(data, "nm")


def test_projection_keeps_to_the_model_s_bounds_and_the_data_s_weights():
    sample, weights = DESIGN @ [1, -0.3], np.linspace(0.1, 5, 72).reshape(1, 8, 9)
    data = Observations.from_array(sample[None], SEEN[None], weights=weights)
    roots = np.sqrt(weights[0][SEEN])
    expected = nnls(DESIGN[SEEN] * roots[:, None], sample[SEEN] * roots)[0]
    assert_allclose(model_with(nonnegative=[0]).project(data)[0], expected)
    assert expected[1] == 0


MEANS = DESIGN @ [2, 1]
COUNTS = np.random.default_rng(1).poisson(MEANS).astype(float)
ANSWERS = 1.0 * (np.random.default_rng(2).random((8, 9)) < 1 / (1 + np.exp(-DESIGN @ [2, -3])))
SPIKED = MEANS + 50 * (np.arange(72).reshape(8, 9) % 11 == 0)


def huber(r):
    return np.where(abs(r) < 0.5, r**2 / 2, (abs(r) - 0.25) / 2)


@pytest.mark.parametrize(
    ("settings", "values", "formula"),
    [
        ({"loss": "huber", "bend": 0.5}, SPIKED, lambda m, y: huber(m - y)),
        ({"loss": "poisson"}, COUNTS, lambda m, y: m - y * np.log(abs(m))),
        ({"loss": "bernoulli", "link": "logit"}, ANSWERS, lambda m, y: np.logaddexp(0, m) - y * m),
        ({"absent": "zero", "absent_weight": 0.3}, COUNTS, lambda m, y: (m - y) ** 2),
        (
            {"loss": "poisson", "absent": "zero", "absent_weight": 0.3},
            COUNTS,
            lambda m, y: m - y * np.log(abs(m)),
        ),
    ],
)
def test_projection_minimises_the_model_s_own_loss(settings, values, formula):
    weights = np.where(SEEN, 1, settings.get("absent_weight", 0))
    best = minimize(
        lambda row: np.sum(weights * formula(DESIGN @ row, values * SEEN)),
        [1.0, 1.0],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-12},
    )
    assert_allclose(model_with(**settings).project(values, mask=SEEN), best.x, rtol=1e-5)


def test_a_slice_with_too_few_entries_gets_no_row():
    data = TERMS.copy()
    data[0], data[1].flat[1:] = np.nan, np.nan
    with pytest.warns(FitWarning, match="Too few entries"):
        rows = model_with().project(data)
    assert_array_equal(np.isnan(rows).all(axis=1), [True, True, False])


def test_a_loss_of_one_s_own_must_be_given_again():
    model = model_with(own_loss="mine")
    with pytest.raises(ValueError, match="pass it as loss"):
        model.project(TERMS)
    assert_allclose(model.project(TERMS, loss=lambda m, y: (m - y) ** 2), FACTORS[0])
    assert_allclose(model.project(SPIKED, loss="huber"), [2, 1], rtol=1e-4)
