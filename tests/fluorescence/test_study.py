import numpy as np
import pytest

from pymanopt_segre import FitWarning
from pymanopt_segre.fluorescence import EEM, EEMSet, indices, prepare, study, unmix
from tests.fluorescence import synthetic as made
from tests.fluorescence.synthetic import EMISSION, EXCITATION


def test_indices_of_a_surface_that_interpolation_gets_exactly():
    emission, excitation = np.arange(291.3, 520, 4.7), np.arange(243.0, 380, 7)
    surface = np.outer(600 - emission, excitation)
    eems = EEMSet([surface, 3 * surface], emission, excitation, ["a", "b"])
    table = indices(prepare(eems, scatter=None, normalize=True))
    ratios = [150 / 100, 220 / 170, (600 - 457.5) / (600 - 322.5)]
    peaks = np.array([275 * 290, 275 * 260, 260 * 220, 312 * 220, 350 * 180])
    assert table.dtype.names == ("sample", "fi", "bix", "hix", "b", "t", "a", "m", "c")
    assert table.sample.tolist() == ["a", "b"]
    np.testing.assert_allclose(table[0].tolist()[1:], [*ratios, *peaks])
    np.testing.assert_allclose(table[1].tolist()[1:], [*ratios, *3 * peaks])


def test_peaks_are_the_highest_in_their_windows_and_an_axis_reaches_only_just_beyond_its_end():
    emission, excitation = np.arange(302.0, 521), np.arange(255.0, 400, 5)
    eem = EEM(np.outer(emission, np.ones(29)), emission, excitation)
    found = indices(eem)[0]
    assert (found.a, found.m, found.c) == pytest.approx((460, 420, 480))
    assert found.hix == pytest.approx(sum(range(435, 481)) / (2 * 302 + sum(range(302, 346))))
    for cut in ({"emission_range": (306, 520)}, {"excitation_range": (260, 400)}):
        assert np.isnan(indices(prepare(eem, scatter=None, **cut)).hix[0])


def test_a_study_takes_the_cells_under_the_scatter_from_the_model(unmixed):
    eems, amounts, result = unmixed
    assert np.isnan(indices(prepare(eems)).b).all()
    found = study(eems, result, quick=True, concentrations=amounts)
    true = made.landscapes(amounts, [310, 340], [275])[..., 0]
    np.testing.assert_allclose(np.column_stack([found.indices.b, found.indices.t]), true, atol=0.03)
    assert (found.halves, found.ranks, found.warnings) == (None, None, [])
    assert found.calibration.correlation.min() > 0.999


def test_an_echo_at_twice_the_wavelength_is_warned_of():
    emission = np.arange(280.0, 751, 10)
    spectrum = made.bells(emission, [340], 20) + 0.3 * made.bells(emission, [670], 40)
    values = np.multiply.outer([1, 2], spectrum * made.bells(EXCITATION, [270], 20).T)
    eems = EEMSet(values, emission, EXCITATION)
    with pytest.warns(FitWarning, match=r"670 nm \(twice 340\).*second order"):
        unmix(prepare(eems, scatter=None), 1, smooth=False)
    assert unmix(prepare(eems, emission_range=(0, 550)), 1, smooth=False).warnings == ()


def test_openfluor_gets_whole_nanometres(tmp_path):
    emission = EMISSION + np.linspace(0.2, 0.8, 45)
    eems = EEMSet(made.landscapes([[1, 0, 0]], emission), emission, EXCITATION)
    result = unmix(prepare(eems, scatter=None), 1, smooth=False)
    result.save_openfluor(tmp_path / "a.txt")
    lines = [line.split("\t") for line in (tmp_path / "a.txt").read_text().splitlines()]
    whole, values = zip(*[(int(at), float(y)) for _, at, y in lines[-45:]], strict=True)
    np.testing.assert_allclose(whole, emission, atol=0.5001)
    np.testing.assert_allclose(values, made.bells(whole, [340], 22)[:, 0], atol=1e-3)
