import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymanopt_segre.files import FileFormatError
from pymanopt_segre.fluorescence import EEM, read_eem
from tests.fluorescence import synthetic as made
from tests.fluorescence.synthetic import EMISSION, EXCITATION, matrix_rows, text

VALUES = made.mixtures(1)[0].intensity[0].round(5)
ROWS = matrix_rows(VALUES, EMISSION, EXCITATION)
LAYOUTS = {
    "cary": made.cary(VALUES, EMISSION, EXCITATION),
    "cary, excitation scans": made.cary(VALUES.T, EXCITATION, EMISSION, "EM"),
    "cary, renamed scans": made.cary(VALUES, EMISSION, EXCITATION).replace("_EX_", "#"),
    "aqualog": made.aqualog(VALUES, EMISSION, EXCITATION),
    "aqualog, one heading": made.aqualog(VALUES, EMISSION, EXCITATION, units=False),
    "edinburgh": made.edinburgh(VALUES, EMISSION, EXCITATION),
    "fluoromax": text(matrix_rows(VALUES, EMISSION, EXCITATION, "F1"), "\t"),
    "origin": text([["Wavelength"] + ["S1c"] * 21, ["nm"] + ["CPS"] * 21, *ROWS], "\t"),
    "hitachi": made.hitachi(VALUES, EMISSION, EXCITATION),
    "plain": text(ROWS),
    "transposed": text(matrix_rows(VALUES.T, EXCITATION, EMISSION)),
    "falling": text(matrix_rows(VALUES[::-1, ::-1], EMISSION[::-1], EXCITATION[::-1])),
    "zero corner": text(matrix_rows(VALUES, EMISSION, EXCITATION, 0)),
    "nan corner": text(matrix_rows(VALUES, EMISSION, EXCITATION, "NaN")),
    "spaces": text(ROWS, " "),
    "from R": text([[f"X{value:g}" for value in EXCITATION], *ROWS[1:]]),
    "units": text([["Em", *(f"{value:g} nm" for value in EXCITATION)], *ROWS[1:]]),
    "decimal commas": text(ROWS, ";").replace(".", ","),
    "mixed marks": text(
        [[str(row[0]), *(str(v).replace(".", ",") for v in row[1:])] for row in ROWS], "\t"
    ),
    "title and margin": text([["", "Lake 7"], [], *(["", *row] for row in ROWS), [], ["", "end"]]),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "lake.txt").write_text(content)
        return read_eem(tmp_path / "lake.txt", **options)

    return write_and_read


def assert_is_the_sample(eem):
    np.testing.assert_array_equal(eem.emission, EMISSION)
    np.testing.assert_array_equal(eem.excitation, EXCITATION)
    np.testing.assert_array_equal(eem.intensity, VALUES)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_matrix(read, layout):
    eem = read(LAYOUTS[layout])
    assert_is_the_sample(eem)
    assert eem.name == "lake"


@pytest.mark.parametrize("layout", ["cary", "aqualog", "edinburgh", "hitachi", "plain"])
def test_a_file_cut_within_a_row_is_refused(read, layout):
    lines = LAYOUTS[layout].splitlines()[:30]
    with pytest.raises(FileFormatError, match=r"line 30.*cut short"):
        read("\n".join([*lines[:-1], lines[-1][:60].rstrip(",\t-.")]))


@pytest.mark.parametrize("layout", ["cary", "aqualog", "edinburgh", "hitachi", "plain"])
@pytest.mark.parametrize("wavelength", ["280.0", "285.0", "400.0", "500.0"])
def test_a_damaged_wavelength_never_drops_rows(read, layout, wavelength):
    with pytest.raises(FileFormatError):
        read(LAYOUTS[layout].replace(f"\n{wavelength}", "\noops"))


@pytest.mark.parametrize("transposed", [False, True])
def test_workbooks(tmp_path, transposed):
    made.write_workbook(tmp_path / "a.xlsx", zip(*ROWS, strict=True) if transposed else ROWS)
    assert_is_the_sample(read_eem(tmp_path / "a.xlsx"))


def test_stacked_scans_ask_for_their_excitation(read):
    content = made.shimadzu(VALUES, EMISSION)
    with pytest.raises(FileFormatError, match=r"21 excitation wavelengths.*excitation="):
        read(content)
    with pytest.raises(FileFormatError, match="has 21 excitation"):
        read(content, excitation=EXCITATION[1:])
    with pytest.raises(FileFormatError, match="scan 21 covers"):
        read(content[: content.rindex("500.0")], excitation=EXCITATION)
    assert_is_the_sample(read(content, excitation=EXCITATION))
    backwards = made.shimadzu(VALUES[:, ::-1], EMISSION)
    assert_is_the_sample(read(backwards, excitation=EXCITATION[::-1]))


def test_matrices_that_lack_axes(read):
    with pytest.raises(FileFormatError, match="excitation="):
        read(text(ROWS[1:]))
    assert_is_the_sample(read(text(ROWS[1:]), excitation=EXCITATION))
    assert_is_the_sample(read(text(row[1:] for row in ROWS), emission=EMISSION))
    for bare in (VALUES, VALUES.T):
        assert_is_the_sample(read(text(bare), emission=EMISSION, excitation=EXCITATION))


@pytest.mark.parametrize(
    ("position", "value", "fault"),
    [
        (0, 0, "holds 0 at position 1"),
        (9, 0, "holds 0 at position 10"),
        (3, 252, "repeats 252 nm"),
        (3, 400, "is out of order"),
    ],
)
@pytest.mark.parametrize("writer", [made.aqualog, lambda *parts: text(matrix_rows(*parts))])
def test_an_unsound_axis_is_reported_and_can_be_replaced(read, writer, position, value, fault):
    wrong = EXCITATION.copy()
    wrong[position] = value
    content = writer(VALUES, EMISSION, wrong)
    with pytest.raises(FileFormatError, match=f"excitation axis {fault.partition(' at')[0]}"):
        read(content)
    assert_is_the_sample(read(content, excitation=EXCITATION))


def test_a_hitachi_file_is_held_to_its_stated_range(read):
    with pytest.raises(FileFormatError, match="states emission 280–500"):
        read("\n".join(LAYOUTS["hitachi"].splitlines()[:-3]))


@pytest.mark.parametrize(("writer", "limit"), [(made.hitachi, 9999.9), (made.cary, 1000.0)])
@pytest.mark.filterwarnings("ignore:.*far from all others")
def test_saturated_cells_become_missing(read, writer, limit):
    values = VALUES.copy()
    values[4, 2:4] = limit
    content = writer(values, EMISSION, EXCITATION)
    assert np.argwhere(np.isnan(read(content).intensity)).tolist() == [[4, 2], [4, 3]]
    assert "2 saturated" in read(content).notes[0]
    np.testing.assert_array_equal(read(content, saturation=math.inf).intensity, values)
    np.testing.assert_array_equal(np.isnan(read(content, saturation=5).intensity), values >= 5)


def test_an_unknown_plateau_is_pointed_out(read):
    eem = read(text(matrix_rows(VALUES.clip(max=1.5), EMISSION, EXCITATION)))
    assert "1.5" in eem.notes[0]
    assert not np.isnan(eem.intensity).any()


def test_cary_scans_of_different_lengths(read):
    lines = LAYOUTS["cary"].splitlines()
    lines[46] = ",," + lines[46].split(",", 2)[2]
    expected = VALUES.copy()
    expected[-1, 0] = np.nan
    np.testing.assert_array_equal(read("\n".join(lines)).intensity, expected)


def test_an_excitation_range_beyond_the_emission_is_never_transposed(read):
    emission, excitation = np.arange(212.0, 620, 12), np.arange(240.0, 800, 20)
    values = made.landscapes([[1, 1, 1]], emission, excitation)[0] + 0.01
    np.testing.assert_array_equal(
        read(made.aqualog(values, emission, excitation)).intensity, values
    )
    with pytest.raises(FileFormatError, match="option rows"):
        read(text(matrix_rows(values, emission, excitation)))


def test_equal_axes_are_oriented_by_the_stokes_shift(read):
    axis = np.arange(240.0, 501, 10)
    values = made.landscapes([[1, 1, 1]], axis, axis)[0]
    for stored in (values, values.T):
        np.testing.assert_allclose(read(text(matrix_rows(stored, axis, axis))).intensity, values)
    content = text(matrix_rows(np.ones_like(values) + np.eye(27, k=1), axis, axis))
    with pytest.raises(FileFormatError, match="option rows"):
        read(content)
    assert read(content, rows="excitation").intensity[1, 0] == 2


@given(
    st.integers(3, 12),
    st.integers(3, 12),
    st.booleans(),
    st.sampled_from(",;\t"),
    st.integers(0, 99),
)
def test_any_matrix_with_gaps_comes_back(tmp_path_factory, rows, columns, flip, delimiter, seed):
    rng = np.random.default_rng(seed)
    emission = 400 + np.cumsum(rng.uniform(1, 9, rows))
    excitation = 240 + np.cumsum(rng.uniform(1, 9, columns))
    values = np.where(
        rng.random((rows, columns)) < 0.2, np.nan, rng.normal(300, 200, (rows, columns))
    )
    parts = (values.T, excitation, emission) if flip else (values, emission, excitation)
    path = tmp_path_factory.mktemp("matrix") / "a.csv"
    path.write_text(text(matrix_rows(*parts), delimiter).replace("nan", ""))
    eem = read_eem(path)
    np.testing.assert_array_equal(eem.intensity, values)
    np.testing.assert_array_equal(eem.excitation, excitation)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\nc,d\n", "no excitation–emission matrix"),
        (text(ROWS) + "Second sample\n" + text(ROWS), "one matrix"),
        (text(ROWS).replace(str(VALUES[5, 5]), "OVER", 1), "'OVER' is not a number"),
        ("sample,emission,excitation,intensity\na,300,250,1\n", "long table"),
    ],
)
def test_what_is_no_matrix_is_refused(read, content, cause):
    with pytest.raises(FileFormatError, match=cause):
        read(content)


def test_arrays_are_checked():
    with pytest.raises(ValueError, match="shape is"):
        EEM(VALUES.T, EMISSION, EXCITATION)
    with pytest.raises(ValueError, match="repeats 300"):
        EEM(np.ones((2, 1)), [300, 300], [250])


def test_real_exports(real_data):
    folder = real_data / "eem-exports"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        given_axis = np.arange(230, 451, 5) if "shimadzu" in name else None
        eem = read_eem(folder / name, excitation=given_axis, saturation=math.inf)
        assert eem.intensity.shape == (expected["n_em"], expected["n_ex"])
        assert eem.intensity.sum() == pytest.approx(expected["sum"])
        emission, excitation, value = expected["probe"]
        cell = np.abs(eem.emission - emission).argmin(), list(eem.excitation).index(excitation)
        assert eem.intensity[cell] == pytest.approx(value)
