"""What a header settles, files of several samples, and an instrument's own folders."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from pymanopt_segre._warnings import ReadWarning
from pymanopt_segre.files import FileFormatError
from pymanopt_segre.fluorescence import prepare, read_eem, read_eems
from tests.fluorescence import synthetic as made
from tests.fluorescence.synthetic import EMISSION, EXCITATION, matrix_rows, text

EXPORTS = Path(__file__).with_name("exports")
VALUES = made.mixtures(2)[0].intensity.round(5)


def cell(eem, emission, excitation):
    return eem.intensity[list(eem.emission).index(emission), list(eem.excitation).index(excitation)]


@pytest.fixture
def file(tmp_path):
    def write(content, name="lake.txt"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "shape", "probe", "missing"),
    [
        ("aqualog_wavelength_header.dat", (15, 15), (223.6, 594, -1.212), 0),
        ("rows_are_excitation.txt", (17, 6), (262, 255, 2.5092), 0),
        ("edinburgh_map.txt", (19, 4), (420, 300, 4800), 9),
        ("hitachi_shift_jis.TXT", (11, 6), (420, 300, 96.031), 0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*was read as")
def test_exports(name, shape, probe, missing):
    eem = read_eem(EXPORTS / name)
    assert (eem.intensity.shape, cell(eem, *probe[:2])) == (shape, probe[2])
    assert np.isnan(eem.intensity).sum() == missing


@pytest.mark.parametrize(
    ("down", "across"),
    [
        (np.arange(250.0, 276, 5), np.arange(250.0, 267)),  # Nearly the same range.
        (
            np.arange(214.0, 260, 3.2),
            np.arange(558.0, 601, 3),
        ),  # A detector's pixels as excitation.
        (np.arange(250.0, 451, 10), np.arange(250.0, 401, 2)),  # Excitation in the finer steps.
    ],
)
def test_weak_evidence_is_asked_about_and_a_header_settles_it(file, down, across):
    values = np.random.default_rng(0).uniform(1, 2, (len(down), len(across))).round(4)
    heading, *body = matrix_rows(values, down, across)
    with pytest.raises(FileFormatError, match="option rows"):
        read_eem(file(text([heading, *body])))
    for labels, expected in (
        (["Em\\Ex", *across], values),
        (["Ex (nm) \\ Em (nm)", *across], values.T),
        (["", *(f"Ex {value:g}" for value in across)], values),
        (["", *(f"Em_{value:g}" for value in across)], values.T),
    ):
        np.testing.assert_array_equal(read_eem(file(text([labels, *body]))).intensity, expected)


def test_a_word_in_the_corner_does_not_overrule_the_light(file):
    rows = matrix_rows(VALUES[0].T[:, ::-1], EXCITATION, EMISSION[::-1], "Wavelength")
    np.testing.assert_array_equal(read_eem(file(text(rows))).intensity, VALUES[0])


@pytest.mark.parametrize("kind", ["Emission", "Excitation"])
def test_edinburgh_maps_of_either_kind(file, kind):
    parts = (VALUES[0], EMISSION, EXCITATION)
    content = made.edinburgh(*(parts if kind == "Emission" else (VALUES[0].T, *parts[:0:-1])), kind)
    np.testing.assert_array_equal(read_eem(file(content)).intensity, VALUES[0])
    with pytest.raises(FileFormatError, match="cut short"):
        read_eem(file("\n".join(content.splitlines()[:-1])))
    with pytest.raises(FileFormatError, match="synchronous scan"):
        read_eem(file(content.replace(kind, "Synchronous")))


def test_a_cary_file_of_several_samples(tmp_path):
    eems = read_eems(EXPORTS / "cary_two_samples.csv")
    assert (eems.samples, eems.intensity.shape) == (("riverA", "riverB"), (2, 11, 6))
    assert (cell(eems["riverA"], 420, 300), cell(eems["riverB"], 420, 300)) == (96.19, 38.589)
    with pytest.raises(FileFormatError, match="riverA, riverB; read_eems"):
        read_eem(EXPORTS / "cary_two_samples.csv")
    for day in ("mon", "tue"):
        shutil.copy(EXPORTS / "cary_two_samples.csv", tmp_path / f"{day}.csv")
    assert read_eems(tmp_path).samples == ("mon riverA", "mon riverB", "tue riverA", "tue riverB")


def test_cary_scans_of_one_sample_under_two_names(file):
    eem = read_eem(file(made.cary(VALUES[0], EMISSION, EXCITATION).replace("lake_EX_3", "b_EX_3")))
    np.testing.assert_array_equal(eem.intensity, VALUES[0])
    assert "lake, b share no wavelength" in eem.notes[0]


@pytest.mark.parametrize("manual", [False, True])
def test_an_aqualog_folder_pairs_its_files_by_name(tmp_path, manual):
    folder = shutil.copytree(EXPORTS / "sampleq", tmp_path / "run")
    shutil.copy(folder / "B1S1pondSEM.dat", folder / "B1S1pondPEM.dat")
    endings = {
        "SEM": " - Waterfall Plot Sample",
        "BEM": " - Waterfall Plot Blank",
        "ABS": " - Abs Spectra Graphs",
        "PEM": " - Sample - Blank Waterfall Plot",
    }
    for path in sorted(folder.iterdir()) if manual else ():
        path.rename(folder / f"{path.stem[:-3]}{endings[path.stem[-3:]]}.dat")
    eems = read_eems(folder)
    assert eems.samples == ("B1S1pond", "B1S2brook")
    assert all(word in " ".join(eems.notes) for word in ("option blank", "option abs", "B1S1pond"))
    data = prepare(eems, blank=folder, absorbance=folder)
    assert cell(data["B1S2brook"], 420.9, 300) == pytest.approx(121.258, abs=1e-3)
    assert len(data.notes) == 1


def test_an_aqualog_folder_by_patterns():
    folder = EXPORTS / "sampleq"
    samples, blanks = (read_eems(folder, pattern=f"*{end}.dat") for end in ("SEM", "BEM"))
    data = prepare(samples, blank=blanks, absorbance=folder)
    assert (data.intensity.shape, data.notes) == ((2, 20, 6), ())
    for name in ("B1S2brook", "B1S2brookSEM.dat"):
        assert cell(data[name], 420.9, 300) == pytest.approx(121.258, abs=1e-3)


def test_marks_for_a_gap(file):
    values = VALUES[0].copy()
    values[3, 4:6], values[9, 0] = -999, 12345
    content = text(matrix_rows(values, EMISSION, EXCITATION)).replace("12345.0", "OVER")
    expected = np.where(np.abs(values) > 900, np.nan, values)
    for read in (read_eem, lambda *path, **options: read_eems(*path, **options)[0]):
        found = read(file(content), missing=["over", -999])
        np.testing.assert_array_equal(found.intensity, expected)
        with pytest.warns(ReadWarning, match="-999, in 2 cells"):
            read(file(content), missing="OVER")
    rows = "em,ex,intensity\n300,250,1\n310,250,n.d.\n320,250,-1\n"
    found = read_eems(file(rows), missing=["n.d.", -1]).intensity
    np.testing.assert_array_equal(found.ravel(), [1, np.nan, np.nan])


def test_an_undeclared_mark_is_not_taken_for_light(file):
    axis = np.arange(240.0, 501, 10)
    values = np.where(axis[:, None] < axis, -999, made.landscapes([[1, 1, 1]], axis, axis)[0])
    with pytest.warns(ReadWarning, match="-999"):
        found = read_eem(file(text(matrix_rows(values, axis, axis))))
    np.testing.assert_allclose(found.intensity, values)


def test_processed_aqualog_matrices_are_not_offered_their_blank_again(tmp_path):
    for path in (EXPORTS / "sampleq").iterdir():
        shutil.copy(path, tmp_path / path.name.replace("SEM", "PEM"))
    eems = read_eems(tmp_path)
    assert eems.samples == ("B1S1pondPEM", "B1S2brookPEM")
    (note,) = eems.notes
    assert "B1S1pondBEM.dat" in note and "option" not in note


def test_a_dark_file_lies_as_the_others_of_its_folder(file, tmp_path):
    emission, excitation = np.arange(250.0, 501, 10), np.arange(240.0, 401, 4)
    dark = np.random.default_rng(0).uniform(1, 2, (26, 41))
    with pytest.raises(FileFormatError, match="option rows"):
        read_eems(file(text(matrix_rows(dark.T, excitation, emission)), "a.csv"))
    bright = made.landscapes([[1, 1, 1]], emission, excitation)[0]
    file(text(matrix_rows(bright.T, excitation, emission)), "b.csv")
    np.testing.assert_array_equal(read_eems(tmp_path).intensity, [dark, bright])
