"""Every column, row and name beside the samples is used, or is named as unused."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from pymanopt_segre._warnings import ReadWarning
from pymanopt_segre.fluorescence import EEM, EEMSet, prepare, read_eems
from tests.fluorescence import synthetic as made
from tests.fluorescence.synthetic import EMISSION, EXCITATION, text

ONES = EEMSet(np.ones((2, 45, 21)), EMISSION, EXCITATION, ["Lake 1", "River 2"])
pytestmark = pytest.mark.filterwarnings("error::pymanopt_segre._warnings.ReadWarning")


@pytest.fixture
def table(tmp_path):
    def write(rows):
        (tmp_path / "table.csv").write_text(text(rows), encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def levels(data):
    return np.nanmax(data.intensity, axis=(1, 2)).tolist()


@pytest.mark.parametrize(
    "heading", ["dilution", "Dil. factor", "DF", "DilFac", "dil", "Sample dilution", "Dilution (x)"]
)
def test_dilution_as_people_head_it(table, heading):
    data = prepare(ONES, log=table([["sample", heading], ["Lake 1", 10], ["River 2", 2]]))
    assert (levels(data), data.notes) == ([10, 2], ())


def test_the_rest_of_a_log_is_named(table):
    rows = [["Project:", "Lakes", "2024"], ["Sample ID", "dilution", "Verdünnt"], ["", "x", ""]]
    rows += [["Lake 1", 3, 5], ["River 2", 2, 5], ["Bog 5", 2, 5]]
    with pytest.warns(ReadWarning) as caught:
        data = prepare(ONES, log=table(rows))
    assert levels(data) == [3, 2]
    assert "Verdünnt" in str(caught[-1].message)
    assert all(word in " ".join(data.notes) for word in ("line 1", "line 3", "Verdünnt", "Bog 5"))


def test_spare_blanks_spectra_and_factors_are_named(table, tmp_path):
    blanks = EEMSet(np.full((3, 45, 21), 0.5), EMISSION, EXCITATION, [*ONES.samples, "spare"])
    folder = made.write_folder(tmp_path / "blanks", blanks)
    (folder / "old").mkdir()
    rows = [["nm", "River 2", "Well 3", "remark", "Lake 1"], [200, 0, 1, "ok", 1]]
    rows += [[300, "n.d.", 1, "", -999], [600, 0, 1, "", 1]]
    data = prepare(
        ONES,
        blank=folder,
        absorbance=table(rows),
        dilution={"Lake 1": 1, "River 2": 2, "Pond 4": 3},
        missing=["n.d.", -999],
    )
    assert levels(data) == [9.5, 1]
    told = " ".join(data.notes)
    assert all(word in told for word in ("spare", ": old", "Well 3", "remark", "Pond 4"))


def test_two_spectra_of_one_name_are_refused(tmp_path):
    for name in ("a.csv", "a.txt"):
        (tmp_path / name).write_text("200,0\n600,0\n")
    with pytest.raises(ValueError, match="more than one absorbance file named a"):
        prepare(EEM(ONES.intensity[0], EMISSION, EXCITATION, "a"), absorbance=tmp_path)


@pytest.mark.parametrize("as_frame", [False, True])
def test_the_rest_of_the_standards_is_named(unmixed, table, as_frame):
    _, amounts, result = unmixed
    rows = [[at + 1, f"s{at + 1}", "checked", 7 * amounts[at, 0]] for at in (5, 0, 3, 2, 8)]
    path = table([["No.", "sample", "remarks", "Tryptophan (uM)"], *rows, [7, "s_7", "", 1]])
    with pytest.warns(ReadWarning) as caught:
        found = result.calibrate(pd.read_csv(path) if as_frame else path)
    assert found.analytes == ("Tryptophan (uM)",)
    np.testing.assert_allclose(found.predict(result)[:, 0], 7 * amounts[:, 0], rtol=0.02)
    assert "'No.', 'remarks'" in found.notes[0] and "s_7" in found.notes[1]
    assert len(caught) == 2


def test_marks_among_the_standards(unmixed, table):
    rows = [["sample", "a"], ["s1", 1], ["s2", 0], ["s3", 3], ["s4", "n.d."], ["s5", -999]]
    with pytest.raises(ValueError, match=r"line 5.*'n\.d\.'"):
        unmixed[2].calibrate(table(rows))
    with pytest.warns(ReadWarning, match="-999"):
        unmixed[2].calibrate(table(rows), missing="n.d.")
    known = unmixed[2].calibrate(table(rows), missing=["n.d.", -999]).known
    np.testing.assert_array_equal(known[:5, 0], [1, 0, 3, np.nan, np.nan])


def test_a_long_table_names_its_other_columns(table):
    rows = [["sample", "em", "ex", "intensity", "gain"], ["a", 300, 250, 1, 2]]
    with pytest.warns(ReadWarning, match="'gain'"):
        assert read_eems(table(rows)).intensity.tolist() == [[[1]]]


def test_a_dataset_s_ranges_are_an_option(tmp_path):
    def cells(*items):
        array = np.empty((3, 1), dtype=object)
        array[:, 0] = items
        return array

    eems = made.mixtures(4)[0]
    dataset = {
        "data": eems.intensity.transpose(0, 2, 1),
        "axisscale": cells(np.empty(0), EXCITATION, EMISSION),
        "include": cells(np.array([1, 3, 4]), np.arange(1, 22), np.arange(3, 41)),
    }
    savemat(tmp_path / "a.mat", {"EEM": dataset})
    whole = read_eems(tmp_path / "a.mat")
    assert len(whole) == 4 and "option include" in whole.notes[-1]
    part = read_eems(tmp_path / "a.mat", include=True)
    assert (part.samples, part.notes) == (("1", "3", "4"), ("Not used, as the DataSet says: 2.",))
    np.testing.assert_array_equal(part.emission, EMISSION[2:40])
    np.testing.assert_array_equal(part.intensity, eems.intensity[[0, 2, 3], 2:40])
    with pytest.raises(ValueError, match="needs a MATLAB DataSet"):
        read_eems(made.write_folder(tmp_path / "eems", eems), include=True)


def test_the_wavelengths_of_absorbance_are_found_by_their_heading(table):
    rows = [["Lake\u00a01", "River 2", "Wavelength (nm)"], [1, 0, 200], [1, 0, 600]]
    assert levels(prepare(ONES, absorbance=table(rows))) == [10, 1]
    with pytest.raises(ValueError, match="column 1 holds no wavelengths"):
        prepare(ONES, absorbance=table([["Lake 1", "River 2", "x"], [1, 0, 200], [2, 0, 600]]))


def test_a_row_of_standards_never_becomes_the_headings(unmixed, table):
    rows = [["bottle", "dye"], ["s1", 1, "ok"], ["s2", 2, "ok"], ["s3", 3, "ok"], ["s4", 4, "ok"]]
    with pytest.raises(ValueError, match=r"line 2.*more cells than the 2 headings"):
        unmixed[2].calibrate(table(rows))


def test_a_sample_called_sample_is_no_heading(table):
    eems = EEMSet(ONES.intensity, EMISSION, EXCITATION, ["Sample 1", "Sample 2"])
    blanks = EEMSet(ONES.intensity * [[[0.5]], [[0.25]]], EMISSION, EXCITATION, ["a", "b"])
    log = table([["bottle", "blank"], ["Sample 1", "b"], ["Sample 2", "a"]])
    assert levels(prepare(eems, blank=blanks, log=log)) == [0.75, 0.5]
