"""Recovery from the defaults, and what `complete` promises about its input and result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.optimizers import ConjugateGradient

from pymanopt_segre import CPModel, FitWarning, Observations, SegreProduct, complete
from tests.problems import error_of, low_rank, observe

TENSOR = low_rank((12, 11, 10), 3)
DATA = observe(TENSOR, 0.5, noise=0.01)


@pytest.mark.parametrize(
    ("shape", "rank", "share", "options"),
    [
        ((120, 120, 120), 5, 0.015, {}),
        ((120, 120, 120), 5, 0.015, {"cosine": 0.5}),
        ((120, 120, 120), 5, 0.015, {"cosine": 0.9}),
        ((60, 70, 80), 4, 0.05, {"positive": True}),
        ((60, 70, 80), 4, 0.05, {"weights": 10.0 ** -np.arange(4)}),
        ((150, 200), 3, 0.2, {}),
        ((20, 20, 20, 20), 3, 0.04, {}),
        ((8, 9, 7, 8, 6), 2, 0.1, {}),
        ((400, 12, 3), 4, 0.8, {}),
        ((15, 1, 20), 2, 0.8, {}),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_recovery(shape, rank, share, options, seed):
    tensor = low_rank(shape, rank, seed, **options)
    fit = complete(observe(tensor, share, seed, noise=1e-5), rank, seed=seed)
    assert fit.converged
    assert error_of(fit.model, tensor) < 1e-5


def test_long_modes_need_no_square_matrix():
    random, shape = np.random.default_rng(0), (100_000, 12, 12)
    truth = CPModel(None, [random.standard_normal((n, 2)) for n in shape])
    cells = np.column_stack([np.arange(shape[0]).repeat(10), random.integers(12, size=(10**6, 2))])
    fit = complete(Observations(cells, truth.predict(cells), shape), 2)
    assert error_of(fit.model, truth.to_array()) < 1e-6


def test_the_result(capsys):
    fit = complete(DATA, 3)
    residuals = fit.model.predict(DATA.indices) - DATA.values
    assert fit.relative_error == pytest.approx(
        np.linalg.norm(residuals) / np.linalg.norm(DATA.values)
    )
    assert len(fit.history) == fit.iterations
    assert fit.history["cost"][-1] == pytest.approx(residuals @ residuals / 2)
    assert (np.diff(fit.history.cost) <= 0).all()
    assert (np.diff(fit.history.seconds) > 0).all()
    assert (np.diff(fit.model.weights) < 0).all()
    assert_allclose(np.linalg.norm(fit.model.factors[1], axis=0), 1)
    assert capsys.readouterr() == ("", "")
    complete(DATA, 3, progress=True)
    assert "relative error" in capsys.readouterr().err


def test_pymanopt_drives_the_fit(monkeypatch):
    results, run = [], ConjugateGradient.run

    def spy(self, problem, **options):
        assert isinstance(problem.manifold, SegreProduct)
        results.append(run(self, problem, **options))
        return results[-1]

    monkeypatch.setattr(ConjugateGradient, "run", spy)
    model = complete(DATA, 3).model
    assert_allclose(model.to_array(), CPModel.from_point(results[-1].point).to_array(), atol=1e-12)


def test_every_form_of_input_gives_the_same_fit_and_is_left_alone():
    tensor = np.round(20 * TENSOR)
    mask = ~np.isnan(DATA.to_array())
    expected = complete(np.where(mask, tensor, np.nan), 3).model.to_array()
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    for array, given in [
        (tensor.astype(int), mask),
        (tensor.astype(np.float32), mask.astype(int)),
        (np.asfortranarray(tensor), mask.astype(float)),
        (np.where(mask, tensor, np.inf), mask),
        (np.where(mask, tensor, np.nan), mask),
        (np.ma.array(np.where(mask, tensor, 1e300), mask=~mask), None),
    ]:
        before = array.copy()
        assert_array_equal(complete(array, 3, mask=given).model.to_array(), expected)
        assert_array_equal(array, before)
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize("factor", [1e-90, 1e-12, 3e-5, 1e12, 1e90])
@pytest.mark.parametrize("options", [{}, {"smooth": (1,), "nonnegative": True, "ridge": 1e-4}])
def test_units_scale_the_result_and_change_nothing_else(factor, options):
    data = observe(low_rank((12, 11, 10), 3, positive=bool(options)), 0.5, noise=0.01)
    plain = complete(data, 3, **options)
    scaled = complete(Observations(data.indices, factor * data.values, data.shape), 3, **options)
    assert scaled.iterations == plain.iterations
    assert_allclose(scaled.model.to_array() / factor, plain.model.to_array(), atol=1e-8)


def test_a_repeated_cell_counts_as_its_mean_twice():
    twice = np.vstack([DATA.indices, DATA.indices[:50]])
    values = np.concatenate([DATA.values, DATA.values[:50] + 0.2])
    first = np.arange(len(DATA)) < 50
    merged = Observations(DATA.indices, DATA.values + 0.1 * first, DATA.shape, weights=1 + first)
    fits = [
        complete(data, 3, tolerance=1e-12)
        for data in (Observations(twice, values, DATA.shape), merged)
    ]
    assert_allclose(*(fit.model.to_array() for fit in fits), atol=1e-5)


def test_weights_silence_noisy_entries():
    random = np.random.default_rng(0)
    deviation = np.where(random.random(TENSOR.shape) < 0.3, 1.0, 0.01)
    noisy = TENSOR + deviation * random.standard_normal(TENSOR.shape)
    weighted = complete(Observations.from_array(noisy, weights=deviation**-2), 3)
    assert error_of(weighted.model, TENSOR) < error_of(complete(noisy, 3).model, TENSOR) / 10


def test_several_starts_say_whether_they_agree():
    fit = complete(DATA, 3, starts=3)
    assert fit.starts_agree
    assert len(fit.start_table) == 3
    noisy = observe(low_rank((12, 11, 10), 1), 1.0, noise=0.5)
    fit = complete(noisy, 5, starts=4, ridge=0.01)
    assert fit.starts_agree is False
    assert fit.start_table.match[0] == pytest.approx(1)


def test_dead_and_duplicate_terms_are_started_again():
    weights, factors = complete(DATA, 3).model
    for init in [(weights, [x[:, [0, 0, 1]] for x in factors]), (weights * [1, 1, 0], factors)]:
        assert error_of(complete(DATA, 3, init=init).model, TENSOR) < 0.01


@pytest.mark.parametrize("moment", [1, 4, 12])
def test_ctrl_c_keeps_the_best_model_and_init_goes_on(moment):
    seen = []

    def interrupt(progress):
        seen.append(progress.relative_error)
        if len(seen) == moment:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        complete(DATA, 3, progress=interrupt)
    best = caught.value.fit
    residuals = best.model.predict(DATA.indices) - DATA.values
    assert np.linalg.norm(residuals) / np.linalg.norm(DATA.values) == pytest.approx(min(seen))
    assert (best.converged, best.model.rank) == (False, 3)
    assert error_of(complete(DATA, 3, init=best.model).model, TENSOR) < 0.01


def test_a_checkpoint_is_resumed_only_by_its_own_fit(tmp_path):
    path = tmp_path / "fit.npz"
    first = complete(DATA, 3, checkpoint=path)
    assert_array_equal(CPModel.load(path).weights, first.model.weights)
    steps = []
    complete(DATA, 3, checkpoint=path, progress=steps.append)
    assert len(steps) <= 2
    with pytest.raises(ValueError, match="not a checkpoint of this data"):
        complete(observe(TENSOR, 0.6), 3, checkpoint=path)
    with pytest.raises(ValueError, match="rank 3, not 2"):
        complete(DATA, 2, checkpoint=path)


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"max_time": 0}])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_stopping_at_a_limit_warns(limit, nonnegative):
    data = observe(low_rank((12, 11, 10), 3, positive=True), 0.9)
    with pytest.warns(FitWarning) as caught:
        fit = complete(data, 3, nonnegative=nonnegative, **limit)
    assert not fit.converged
    assert f"did not converge: {next(iter(limit))}" in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 0}, "rank must be at least 1"),
        ({"rank": 2.0}, "rank must be an integer"),
        ({"rank": "best"}, "'auto'"),
        ({"smooth": (3,)}, "mode 3"),
        ({"smooth": {1: -1}}, "at least 0"),
        ({"nonnegative": ["time"]}, "'time'"),
        ({"ridge": np.nan}, "ridge"),
        ({"starts": 0}, "starts"),
        ({"progress": "yes"}, "progress"),
        ({"init": CPModel(None, [np.ones((2, 1))] * 3)}, "init has shape"),
        ({"data": TENSOR * 1e200}, "rescale"),
        ({"data": TENSOR * 1j}, "complex"),
        ({"data": TENSOR * np.inf}, "infinite"),
        ({"data": TENSOR * np.nan}, "nothing is observed"),
        ({"data": TENSOR, "mask": np.ones((2, 2))}, "mask has shape"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        complete(**{"data": DATA, "rank": 3, **options})
