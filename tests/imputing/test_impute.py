"""`impute` on planted data, beside what a user would do instead."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray

from pymanopt_segre import FitWarning, Imputation, Observations, complete, impute
from pymanopt_segre.files import FileFormatError
from tests.problems import low_rank, observe

UNITS = {"hPa": (1000, 8), "°C": (12, 5), "V": (3.3, 0.01), "ppm": (40_000, 9000), "m": (0, 1)}


def sensors(rows=24 * 40, seed=0):
    """Five hourly variables in their own units, which share a daily cycle and slow weather."""
    random = np.random.default_rng(seed)
    slow = scipy.signal.lfilter([0.3], [1, -0.95], random.standard_normal((rows, 7)), axis=0)
    shared = np.column_stack([slow[:, :2], np.sin(np.arange(rows) * np.pi / 12)])
    standard = shared @ random.standard_normal((3, 5)) + 0.2 * slow[:, 2:]
    standard += 0.05 * random.standard_normal(standard.shape)
    centres, spreads = np.transpose(list(UNITS.values()))
    times = pd.date_range("2024-03-01", periods=rows, freq="h", name="time")
    return pd.DataFrame(centres + spreads * standard, times, list(UNITS))


def with_gaps(frame, seed=1):
    random = np.random.default_rng(seed)
    runs = np.repeat(random.random((len(frame) // 12, frame.shape[1])) < 0.1, 12, axis=0)
    return frame.mask(runs | (random.random(frame.shape) < 0.08))


def rms(errors):
    return np.sqrt(np.nanmean(np.square(np.asarray(errors, float)), axis=0))


@pytest.fixture(scope="module")
def weather():
    truth = sensors()
    given = with_gaps(truth)
    return truth, given, impute(given)


def test_mixed_units_are_filled_better_than_by_interpolation(weather):
    truth, given, result = weather
    lines = given.interpolate(limit_direction="both")
    assert (rms(result.filled - truth) < rms(lines - truth) * [0.4, 0.4, 0.8, 0.4, 0.4]).all()
    pd.testing.assert_frame_equal(result.filled.mask(given.isna()), given, check_exact=True)
    decided = {name: result.settings[name] for name in ("variables", "ordered", "period")}
    assert decided == {"variables": 1, "ordered": [0], "period": 24}
    assert any("cycles of 24" in sentence for sentence in result.decisions)


def test_a_bare_array_shows_its_order_its_period_and_its_units():
    result = impute(with_gaps(sensors()).to_numpy().T, rank=0)
    assert [result.settings[name] for name in ("variables", "ordered", "period")] == [0, [1], 24]


def test_the_expected_errors_are_those_of_the_real_gaps(weather):
    truth, given, result = weather
    rows = result.validation.by_variable
    assert rows.variable.tolist() == list(UNITS)
    np.testing.assert_allclose(rows.rmse, rms((result.filled - truth)[given.isna()]), rtol=0.5)
    lines = rms((given.interpolate(limit_direction="both") - truth)[given.isna()])
    assert np.mean(rows.interpolation_rmse / lines) == pytest.approx(1, abs=0.2)
    assert result.validation.overall.method[:3].tolist() == ["impute", "mean", "interpolation"]


def test_intervals_hold_their_share_and_widen_in_long_gaps(weather):
    truth, given, result = weather
    gaps = given.isna().to_numpy()
    for level in (0.5, 0.9):
        low, high = result.interval(level)
        assert abs(((low <= truth) & (truth <= high)).to_numpy()[gaps].mean() - level) < 0.06
    widths = ((high - low) / truth.std()).to_numpy()
    deep = given.isna().rolling(7, center=True).min().to_numpy() == 1
    alone = gaps & ~np.roll(gaps, 1, 0) & ~np.roll(gaps, -1, 0)
    assert widths[deep].mean() > 1.2 * widths[alone].mean()
    assert (widths[~gaps] == 0).all()
    with pytest.raises(ValueError, match="share between 0 and 1"):
        result.interval(90)


def test_counts_get_a_root_no_negative_fill_and_wider_intervals_where_larger():
    rates = 60 * low_rank((20, 15, 12), 2, positive=True) ** 2
    counts = np.random.default_rng(0).poisson(rates)
    given = observe(counts, 0.6).to_array()
    result, gaps = impute(given), np.isnan(given)
    low, high = result.interval(0.9)
    assert set(result.settings["power"]) == {0.5} and low.min() >= 0
    assert rms((result.filled - rates)[gaps]) < 0.6 * rms((counts - rates)[gaps])
    large = rates[gaps] > np.median(rates)
    assert (high - low)[gaps][large].mean() > 1.5 * (high - low)[gaps][~large].mean()


def test_data_of_exactly_low_rank_is_filled_as_well_as_by_complete():
    truth = low_rank((20, 18, 16), 3)
    data = observe(truth, 0.3, noise=0.001)
    gaps = np.isnan(data.to_array())
    reference = rms((complete(data, 3).model.to_array() - truth)[gaps])
    assert rms((impute(data.to_array()).filled - truth)[gaps]) < 1.05 * reference


def test_a_sparse_tensor_too_large_to_hold_works_through_predict(tmp_path):
    random = np.random.default_rng(0)
    factors = [1 + random.random(400) for _ in range(4)]
    cells = random.integers(400, size=(21_000, 4))
    values = np.prod([f[index] for f, index in zip(factors, cells.T, strict=True)], axis=0)
    noisy = values + 0.05 * random.standard_normal(len(values))
    result = impute(Observations(cells[1000:], noisy[1000:], (400,) * 4), rank=2)
    assert rms(result.predict(cells[:1000]) - values[:1000]) < 0.03
    np.testing.assert_array_equal(result.predict(cells[1000:1100]), noisy[1000:1100])
    low, high = result.interval(0.9, cells[:1000])
    assert 0.85 < np.mean((low <= noisy[:1000]) & (noisy[:1000] <= high)) < 0.95
    with pytest.raises(ValueError, match="use predict"):
        _ = result.filled
    result.save(tmp_path / "model")
    np.testing.assert_array_equal(
        Imputation.load(tmp_path / "model").interval(0.9, cells[:1000]), (low, high)
    )


def test_rows_absent_from_a_time_grid_are_gaps():
    truth = sensors(240)
    result = impute(truth.drop(truth.index[[5, 100, 101]]), rank=0)
    assert result.filled.index.equals(truth.index)
    lines = truth.drop(truth.index[[5, 100, 101]]).reindex(truth.index).interpolate()
    assert (
        rms((result.filled - truth) / truth.std()).sum()
        < 1.2 * rms((lines - truth) / truth.std()).sum()
    )


def test_integer_columns_labels_and_types_come_back():
    table = (100 * sensors(120)).round().astype("Int64").reset_index(drop=True)
    table.iloc[7::9, 1] = pd.NA
    filled = impute(table, rank=0).filled
    assert filled.shape == table.shape and filled.notna().all(axis=None)
    pd.testing.assert_frame_equal(filled.drop(columns="°C"), table.drop(columns="°C"))
    array = xarray.DataArray(with_gaps(sensors(240)), attrs={"site": "roof"})
    filled = impute(array, rank=0).filled
    xarray.testing.assert_identical(filled.where(array.notnull()), array)
    assert filled.notnull().all()


def test_options_override_each_decision():
    given = with_gaps(sensors(240)).abs()
    options = {"variables": None, "ordered": None, "period": None, "power": 0.5, "kriging": False}
    result = impute(given, bounds=(2, 4e4), rank=1, strength=2, starts=1, **options)
    fills = result.filled.to_numpy()[given.isna()]
    assert (fills.min(), fills.max()) == (2, 4e4)
    assert [result.settings[name] for name in list(options)[:4]] == [None, [], None, [0.5]]
    assert not any("krig" in method for method in result.validation.overall.method)
    assert {terms["rank"] for terms in result.settings["terms"].values()} == {1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ordered": 1, "variables": 1}, "both ordered and the variables"),
        ({"ordered": "depth"}, "depth"),
        ({"bounds": (3, 1)}, "low at most high"),
        ({"bounds": 3}, "bounds must be"),
        ({"bounds": ([1, 2], None)}, "each of the 5 variables"),
        ({"power": 0.5}, "at least 0"),
        ({"power": 2}, "at most 1"),
        ({"ordered": None, "period": 24}, "there is none"),
        ({"rank": -1}, "rank"),
        ({"kriging": "yes"}, "kriging must be"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        impute(with_gaps(sensors(48)), **options)


def test_noise_is_filled_by_the_mean_and_it_says_so():
    noise = np.random.default_rng(0).standard_normal((60, 30))
    with pytest.warns(FitWarning, match="better than (by )?the mean"):
        result = impute(observe(noise, 0.8).to_array())
    assert np.abs(result.filled - noise).max() > 2 and result.filled.std() < 0.92
    assert result.validation.rmse == pytest.approx(1, abs=0.1)


def test_a_variable_never_observed_stays_empty():
    given = with_gaps(sensors(240)).assign(dead=np.nan)
    with pytest.warns(FitWarning, match="'?dead'? of .* stay empty"):
        filled = impute(given, rank=2).filled
    assert filled["dead"].isna().all() and filled[list(UNITS)].notna().all(axis=None)


@pytest.mark.filterwarnings("ignore::pymanopt_segre.FitWarning")
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([[1.0, 2], [3, 4]], [[1, 2], [3, 4]]),
        ([[7.0, 7, 7], [7, np.nan, 7], [7, 7, 7]], np.full((3, 3), 7)),
        ([[0.0, 0], [0, np.nan]], np.zeros((2, 2))),
        ([[5.0, np.nan], [np.nan, np.nan]], np.full((2, 2), 5)),
        ([[0.0, 1, 2, 3, 4, np.nan, 6, 7, 8, 9, 10, 11]], [np.arange(12)]),
    ],
)
def test_the_smallest_data(given, expected):
    np.testing.assert_allclose(impute(np.array(given)).filled, expected, atol=1e-6)


@pytest.mark.parametrize("factor", [2.0**-460, 2.0**460])
def test_fills_follow_a_change_of_unit(factor):
    given = observe(low_rank((12, 10, 8), 2), 0.6, noise=0.1).to_array()
    one, other = (impute(x, rank=3).filled for x in (given, given * factor))
    np.testing.assert_allclose(other / factor, one, atol=1e-9)


def test_entries_of_little_weight_mislead_little():
    truth = low_rank((14, 12, 10), 1)
    random = np.random.default_rng(0)
    poor, seen = random.random((2, *truth.shape)) < 0.5
    noisy = truth + np.where(poor, 2, 0.02) * random.standard_normal(truth.shape)
    data = Observations.from_array(noisy, seen, weights=np.where(poor, 1e-4, 1))
    assert rms(impute(data, rank=2).predict(np.argwhere(~seen)) - truth[~seen]) < 0.05


def test_a_time_limit_gives_the_best_so_far():
    given = with_gaps(sensors())
    with pytest.warns(FitWarning, match="max_time"):
        result = impute(given, max_time=1e-6)
    np.testing.assert_allclose(result.filled, given.interpolate(limit_direction="both"), rtol=1e-9)


def test_ctrl_c_carries_the_best_so_far():
    truth = sensors(240)
    given = with_gaps(truth)

    def interrupt(step):
        if step.stage.startswith("loose"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        impute(given, progress=interrupt)
    best, lines = caught.value.fit, given.interpolate(limit_direction="both")
    assert "interrupted" in best.warnings[0] and "kriged terms" in best.settings["blend"]
    assert (
        rms((best.filled - truth) / truth.std()).mean() < rms((lines - truth) / truth.std()).mean()
    )


def test_a_seed_repeats_the_result_and_leaves_the_data_alone():
    given = observe(low_rank((12, 10, 8), 2), 0.6, noise=0.1).to_array()
    before = given.copy()
    first, again, other = (impute(given, seed=seed, rank=3).filled for seed in (4, 4, 5))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()
    np.testing.assert_array_equal(given, before)


def test_a_result_is_saved_loaded_and_pickled_whole(weather, tmp_path):
    result, path = weather[2], tmp_path / "model.npz"
    result.save(path)
    loaded = Imputation.load(path)
    np.testing.assert_array_equal(loaded.filled, result.filled)
    np.testing.assert_array_equal(loaded.interval(0.8), result.interval(0.8))
    assert (loaded.settings, loaded.decisions) == (result.settings, result.decisions)
    assert loaded.labels[1].tolist() == list(UNITS)
    np.testing.assert_array_equal(loaded.validation.by_variable, result.validation.by_variable)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).filled, result.filled)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(FileFormatError):
        Imputation.load(path)


def test_a_stray_value_is_kept_and_named_but_spoils_no_fill():
    truth = sensors(240)
    given = with_gaps(truth)
    given.iloc[100, 0] = 101_325
    with pytest.warns(FitWarning, match=r"101325 at \(2024-03-05.04.*, hPa\) is far from all"):
        filled = impute(given, rank=0).filled
    assert filled.iloc[100, 0] == 101_325
    assert rms((filled - truth)[given.isna()])[0] < 0.5 * truth["hPa"].std()


def test_a_single_series_is_filled_along_its_index():
    truth = pd.Series(np.sin(np.arange(200) / 8), pd.date_range("2024", periods=200), name="tide")
    given = truth.mask(np.arange(200) % 10 == 4)
    pd.testing.assert_series_equal(impute(given, rank=0).filled, truth, atol=0.01, check_freq=False)


@pytest.mark.filterwarnings("ignore:Nothing filled")  # Without terms, lines may win.
def test_columns_of_like_spread_but_other_levels_are_variables():
    standard = (sensors(120) - sensors(120).mean()) / sensors(120).std()
    result = impute(with_gaps(standard[["hPa", "°C"]] * [4, 6] + [12, 60]), rank=0)
    assert result.settings["variables"] == 1
    assert (result.validation.by_variable.mean_rmse < 9).all()
