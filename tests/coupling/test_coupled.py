"""`complete_coupled`, against planted blocks."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_segre import CPModel, FitWarning, Observations, complete, complete_coupled
from tests.problems import error_of, has_one_peak

MODES = [("sample", "em", "ex"), ("sample", "shift")]


def planted(seed=0, noise=(0.05, 0.05), in_cube=1, in_table=1, columns=30):
    random = np.random.default_rng([seed, 5])
    a, b, c, d = (random.standard_normal((n, 3)) for n in (20, 30, 40, columns))
    truths = [np.einsum("ir,jr,kr->ijk", a * in_cube, b, c), 1e6 * a * in_table @ d.T]
    return truths, [
        random.normal(t, share * t.std()) for t, share in zip(truths, noise, strict=True)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_samples_that_a_sparse_block_lacks_are_predicted(seed):
    (truth, _), (cube, table) = planted(seed)
    cube[np.random.default_rng(seed).random(cube.shape) < 0.95] = cube[:3] = np.nan
    fit = complete_coupled([cube, table], 3, modes=MODES)
    assert fit.converged
    assert np.linalg.norm(fit.models[0].to_array()[:3] - truth[:3]) < 0.1 * np.linalg.norm(
        truth[:3]
    )
    assert_array_equal(fit.models[0].factors[0], fit.models[1].factors[0])


@pytest.mark.parametrize(("noise", "columns"), [((0.02, 0.4), 30), ((0.5, 0.05), 3)])
def test_each_block_gets_its_own_noise_even_if_it_could_be_fitted_exactly(noise, columns):
    truths, blocks = planted(noise=noise, columns=columns)
    fit = complete_coupled(blocks, 3, modes=MODES)
    assert_allclose(fit.noise, [t.std() * n for t, n in zip(truths, noise, strict=True)], rtol=0.3)
    assert_allclose(fit.relative_errors, list(map(error_of, fit.models, blocks)))


def test_a_term_may_be_absent_from_a_block():
    truths, blocks = planted(in_cube=[1, 1, 0], in_table=[0, 1, 1])
    fit = complete_coupled(blocks, 3, modes=MODES)
    assert max(map(error_of, fit.models, truths)) < 0.03
    assert np.abs(fit.models[0].weights).min() < 0.01 * fit.models[0].weights.max()


def test_a_term_that_no_block_shows_for_a_sample_is_a_warning():
    _, (cube, table) = planted(in_table=[0, 1, 1])
    cube[4] = np.nan
    with pytest.warns(FitWarning, match="block 0 at sample '4':"):
        complete_coupled([cube, table], 3, modes=MODES)


def test_a_chain_of_blocks_lines_up_by_labels(tmp_path):
    (cube, table), _ = planted()
    names, loadings = [f"s{k}" for k in range(20)], np.linalg.svd(table)[2][:3]
    blocks = [
        xr.DataArray(table[::-1].T, {"sample": names[::-1]}, ("shift", "sample")),
        xr.DataArray(loadings.T @ np.vander([1.0, 2, 3], 4), dims=("shift", "band")),
        xr.DataArray(cube[2:], {"sample": names[2:]}, MODES[0]),
    ]
    fit = complete_coupled(blocks, 3)
    fit.models[2].save(tmp_path / "cube")
    filled = CPModel.load(tmp_path / "cube").fill(blocks[2].reindex(sample=names))
    assert_allclose(filled, cube, atol=1e-6)
    assert max(fit.relative_errors) < 1e-8


def test_memory_follows_the_entries():
    random = np.random.default_rng(0)
    factors = random.uniform(1, 2, (5, 1000, 1))
    blocks = []
    for own in (factors[:3], factors[2:]):
        cells = random.integers(1000, size=(20_000, 3))
        blocks.append(Observations(cells, CPModel(None, own).predict(cells), (1000,) * 3))
    fit = complete_coupled(blocks, 1, modes=[("a", "b", "c"), ("c", "d", "e")])
    assert_allclose(fit.models[1].factors[2], factors[4] / np.linalg.norm(factors[4]), rtol=1e-6)


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_shapes_and_gross_errors(loss):
    random = np.random.default_rng(2)
    a, b, c = (random.random((n, 2)) ** 2 for n in (12, 10, 14))
    peaks = np.exp(-(((np.arange(30)[:, None] - [10, 18]) / 4) ** 2))
    truths = [np.einsum("ir,jr,kr->ijk", a, b, c), a @ peaks.T]
    blocks = [random.normal(t, 0.05 * t.std()) for t in truths]
    for block in blocks if loss == "huber" else ():
        block[random.random(block.shape) < 0.05] += 1e6 * block.std()
    fit = complete_coupled(blocks, 2, modes=MODES, nonnegative=True, unimodal=["shift"], loss=loss)
    assert min(x.min() for x in fit.models[0].factors) >= 0
    assert has_one_peak(fit.models[1].factors[1])
    assert max(map(error_of, fit.models, truths)) < 0.03


@pytest.mark.parametrize(
    "options",
    [
        {"loss": "poisson", "ridge": 0},
        {"smooth": {"em": 3.0}, "ridge": 0.05},
        {"loss": "bernoulli"},
    ],
)
def test_a_block_coupled_with_itself_has_the_minimum_of_complete(options):
    random = np.random.default_rng(3)
    cube = np.einsum("ir,jr,kr->ijk", *(random.gamma(1, 1, (n, 2)) for n in (9, 10, 11)))
    cube = 1.0 * random.poisson(2 * cube)
    if options.get("loss") == "bernoulli":
        cube, options = 1.0 * (cube > 2), {**options, "ridge": 0.02}
    cube[random.random(cube.shape) < 0.2] = np.nan
    fit = complete_coupled([cube, cube], 2, modes=[MODES[0]] * 2, tolerance=1e-12, **options)
    data = Observations.from_array(cube, mode_names=MODES[0])
    alone = complete(data, 2, init=fit.models[0], tolerance=1e-12, **options)
    assert error_of(fit.models[1], alone.model.to_array()) < 1e-3
    assert fit.relative_errors[0] == pytest.approx(alone.relative_error, rel=1e-3)


def test_each_block_may_have_a_loss_of_its_own(tmp_path):
    (cube, table), (noisy, _) = planted(columns=12)
    chances = 1 / (1 + np.exp(-table / 1e6))
    answers = np.random.default_rng(0).binomial(1, chances)
    own = complete_coupled([noisy, answers], 3, modes=MODES, loss=["squared", "bernoulli"]).models
    own[1].save(tmp_path / "answers")
    alone = complete(answers, 3, loss="bernoulli").model
    assert error_of(CPModel.load(tmp_path / "answers"), chances) < 0.8 * error_of(alone, chances)
    assert error_of(own[0], cube) < 0.01


def test_smoothness_is_chosen_and_fills_slices_that_no_block_has():
    random = np.random.default_rng(1)
    a, c, d = (random.random((n, 2)) for n in (12, 10, 14))
    places = np.sort(random.uniform(0, 30, 40))
    truth = np.einsum("ir,jr,kr->ijk", a, np.exp(-(((places[:, None] - [10, 18]) / 6) ** 2)), c)
    cube, table = random.normal(truth, 0.1), random.normal(1e3 * a @ d.T, 10)
    cube[:, 15:18] = np.nan
    blocks = [xr.DataArray(cube, {"em": places}, MODES[0]), xr.DataArray(table, dims=MODES[1])]
    with pytest.warns(FitWarning, match="block 0 at em"):
        plain = complete_coupled(blocks, 2).models[0]
    smooth = complete_coupled(blocks, 2, smooth=["em"]).models[0]
    assert error_of(smooth, truth) < 0.07 < error_of(plain, truth)
    assert [mode for mode, _ in smooth.settings["smooth"]] == [1]


def test_limits_are_reported():
    with pytest.warns(FitWarning, match="max_iterations"):
        fit = complete_coupled(planted()[1], 3, modes=MODES, max_iterations=1, starts=2)
    assert not fit.converged and fit.iterations == 1


def test_refusals():
    cube, table = planted()[1]
    numbered, named = (
        Observations.from_array(table[:2], labels=[labels, None]) for labels in ([1, 2], ["1", "2"])
    )
    for blocks, options, cause in [
        ([cube, table], {}, "pass modes="),
        ([cube], {"modes": MODES[:1]}, "at least two"),
        ([cube, table[1:]], {"modes": MODES}, "'sample' cannot be lined up"),
        ([numbered, named], {"modes": [("a", "b"), ("a", "c")]}, "do not match"),
        ([cube, table], {"modes": [MODES[0], ("Sample", "shift")]}, "not linked"),
        ([cube, table * np.nan], {"modes": MODES}, "block 1: nothing is observed"),
        ([cube, table * 0], {"modes": MODES}, "largest value is 0"),
        ([cube, table], {"modes": MODES, "nonnegative": [0]}, "by name"),
        ([cube, table], {"modes": MODES, "loss": "poisson"}, "takes counts"),
        ([cube, table], {"modes": MODES, "loss": ["huber"]}, "each of the 2 blocks"),
        ([cube, table], {"modes": MODES, "smooth": {"em": -1}}, "strength"),
        ([cube[:2, :3, :4], table[:2]], {"modes": MODES, "smooth": ["em"]}, "too few to hold"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            complete_coupled(blocks, 3, **options)


def test_by_default_a_fit_stops_once_the_rest_is_noise():
    blocks = planted()[1]
    early, late = (
        complete_coupled(blocks, 3, modes=MODES, **k) for k in ({}, {"tolerance": 1e-12})
    )
    assert early.converged and early.iterations < late.iterations
    assert_allclose(early.relative_errors, late.relative_errors, rtol=1e-3)
