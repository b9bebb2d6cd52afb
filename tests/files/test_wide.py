"""Which columns are modes and which values, and the same layout on the way out."""

import datetime
import io
import shutil
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pymanopt_segre import Observations
from pymanopt_segre.files import (
    FileFormatError,
    Layout,
    ReadOptions,
    ReadWarning,
    read_tensor,
    read_tensor_file,
    write_tensor,
)
from pymanopt_segre.tables import FillOptions

pytestmark = pytest.mark.filterwarnings("ignore::pymanopt_segre.files.ReadWarning")
GENERATOR = np.random.default_rng(0)
TRUTH = (10 + 20 * GENERATOR.random((3, 12, 4))).round(2)
GAPPY = np.where(GENERATOR.random(TRUTH.shape) < 0.85, TRUTH, np.nan)
TIMES = pd.date_range("2024-01-31 18:00", periods=12, freq="h")
INDEX = pd.MultiIndex.from_product([["B", "A", "C"], TIMES], names=["site", "when"])
NAMES = ["temp", "NO", "pH", "depth"]
WIDE = pd.DataFrame(GAPPY.reshape(-1, 4), INDEX, NAMES)
PARTS = {part: getattr(TIMES, part) for part in ("year", "month", "day", "hour")}


def saved(frame, path, **options):
    writer = {".csv": frame.to_csv, ".xlsx": frame.to_excel, ".parquet": frame.to_parquet}
    writer[path.suffix](path, **options)
    return path


def filled(path, fill=None, **options):
    data, layout = read_tensor_file(path, ReadOptions(**options))
    dense = np.where(np.isnan(given := data.to_array()), TRUTH if fill is None else fill, given)
    return write_tensor(path.parent, "filled", layout, dense, data.labels, data.mode_names)


def with_every_hour(path, **options):
    data, layout = read_tensor_file(path, ReadOptions(filling=FillOptions(), **options))
    dense = TRUTH if len(data.shape) == 3 else TRUTH[0]
    return write_tensor(path.parent, "filled", layout, dense, data.labels, data.mode_names)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_keys_and_variables_come_back_with_what_was_not_used(tmp_path, suffix):
    frame = WIDE.reset_index().sample(frac=1, random_state=0, ignore_index=True)
    frame.insert(0, "id", range(100, 136))
    frame.insert(4, "wind", ["N", "-", None] * 12)
    path = saved(frame, tmp_path / f"in{suffix}", index=False)
    with pytest.warns(ReadWarning, match="not used: 'id' .*, 'wind'"):
        data = read_tensor(path)
    assert data.mode_names == ("site", "when", "variable")
    sites = [["B", "A", "C"].index(site) for site in data.labels[0]]
    np.testing.assert_array_equal(data.to_array(), GAPPY[sites])
    read = {".csv": pd.read_csv, ".xlsx": pd.read_excel, ".parquet": pd.read_parquet}[suffix]
    pd.testing.assert_frame_equal(
        read(filled(path, 7.5)), read(path).fillna(dict.fromkeys(NAMES, 7.5))
    )


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
@pytest.mark.parametrize("step", [1, -1])
def test_absent_times_are_put_in_their_place(tmp_path, suffix, step):
    whole = pd.DataFrame(TRUTH[0], TIMES, NAMES)[::step]
    path = with_every_hour(saved(whole.drop(TIMES[[3, 6]]), tmp_path / f"in{suffix}"))
    read = {
        ".csv": lambda: pd.read_csv(path, index_col=0, parse_dates=True),
        ".xlsx": lambda: pd.read_excel(path, index_col=0),
        ".parquet": lambda: pd.read_parquet(path),
    }[suffix]()
    assert read.index.tolist() == whole.index.tolist()
    np.testing.assert_array_equal(read, whole)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("packed", [True, False])
def test_a_file_per_site_with_the_time_in_parts(tmp_path, named, packed):
    (folder := tmp_path / "sites").mkdir()
    (folder / "README.txt").write_text("Hourly values")
    frames = {}
    for site, values in zip("ABC", GAPPY, strict=True):
        frame = pd.DataFrame(
            {"No": range(1, 13), **PARTS, **dict(zip(NAMES, values.T, strict=True))}
        )
        frames[site] = (frame.assign(station=site) if named else frame).drop(5)
        saved(frames[site], folder / f"{site}.csv", index=False)
    path = tmp_path / shutil.make_archive(folder, "zip", folder) if packed else folder
    with pytest.warns(ReadWarning, match="README"):
        data = read_tensor(path)
    assert data.mode_names == ("station" if named else "file", "time", "variable")
    assert (data.labels[0].tolist(), data.labels[1][5]) == (list("ABC"), "2024-02-01 00:00")
    np.testing.assert_array_equal(data.to_array(), np.delete(GAPPY, 5, axis=1))
    with zipfile.ZipFile(with_every_hour(path)) as archive:
        for site, values in zip("ABC", TRUTH, strict=True):
            frame = pd.read_csv(archive.open(f"{site}.csv"))
            assert frame.columns.tolist() == frames[site].columns.tolist()
            np.testing.assert_array_equal(frame[NAMES], values)
            np.testing.assert_array_equal(frame[list(PARTS)], pd.DataFrame(PARTS))
            assert frame["No"].isna().tolist() == [at == 5 for at in range(12)]


@pytest.mark.parametrize("stems", [("1", "2"), ("2023", "2024"), ("0.5", "1.5"), ("a", "b")])
@pytest.mark.parametrize("start", [0, 20])
def test_the_names_of_files_are_never_values(tmp_path, stems, start):
    values = np.random.default_rng(0).random((2, 20, 2))
    for at, stem in enumerate(stems):
        days = pd.date_range("2024", periods=40, name="time")[at * start :][:20]
        pd.DataFrame(values[at], days, ["p", "q"]).to_csv(tmp_path / f"{stem}.csv")
    data = read_tensor(tmp_path)
    assert data.labels[-1].tolist() == ["p", "q"]
    np.testing.assert_allclose(data.to_array(), values.reshape(40, 2) if start else values)


def test_files_that_continue_one_another_are_one_table(tmp_path):
    for table in (WIDE, WIDE.rename_axis(columns="what").stack().rename("value")):
        for at, rows in enumerate(np.array_split(np.arange(len(table)), 4)):
            table.iloc[rows].to_csv(tmp_path / f"part{at}.csv")
        assert read_tensor(tmp_path).shape == GAPPY.shape
    (tmp_path / "part9.csv").write_text(
        "site,when,what,value\nA,2024-01-31,pH,2\nA,2024-01-30,pH,oops\n"
    )
    with pytest.raises(FileFormatError, match=r"part9\.csv, line 3"):
        read_tensor(tmp_path)
    (tmp_path / "part9.csv").write_text("site,value\nA,1\n")
    with pytest.raises(FileFormatError, match=r"part9\.csv: its columns"):
        read_tensor(tmp_path)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("level", ["site", "when"])
def test_a_header_of_two_rows_as_pandas_writes_it(tmp_path, suffix, level):
    # Not by `unstack(sort=False)`, which scrambles the values in pandas 2.2.
    parts = {label: WIDE.xs(label, level=level) for label in INDEX.unique(level)}
    frame = pd.concat(parts, axis=1, names=[level, "what"]).swaplevel(axis=1)[NAMES]
    path = saved(frame, tmp_path / f"in{suffix}")
    data = read_tensor(path)
    order = [("site", "when", "what").index(name) for name in data.mode_names]
    np.testing.assert_array_equal(data.to_array(), GAPPY.transpose(order))
    np.testing.assert_array_equal(
        read_tensor(filled(path, TRUTH.transpose(order))).to_array(), TRUTH.transpose(order)
    )


def test_merged_cells_and_dates_of_a_workbook(tmp_path):
    path = filled(saved(WIDE, tmp_path / "in.xlsx"))
    np.testing.assert_array_equal(read_tensor(path).to_array(), TRUTH)
    assert openpyxl.load_workbook(path).active["B2"].value == datetime.datetime(2024, 1, 31, 18)


def test_the_spelling_of_a_table_is_kept(tmp_path):
    text = "day;a;b\n;%;°C\n13.01.2024;1,50%;n.d.\n14.01.2024;;-2,0\n15.01.2024;3%;-999\n"
    (path := tmp_path / "in.csv").write_text(text, encoding="utf-8")
    expected = text.replace("n.d.", "0,25").replace(";;", ";0,25%;").replace("-999", "0,25")
    assert filled(path, 0.25, missing=["n.d.", -999]).read_text(encoding="utf-8") == expected


def grid(*sizes):
    return np.indices(sizes).reshape(len(sizes), -1).T


COUNTS = GENERATOR.poisson(20, (30, 8))
CELLS = np.column_stack([grid(4, 5, 6), GENERATOR.poisson(9, 120)])
SPARSE = np.column_stack([GENERATOR.integers(0, 40, (60, 3)), GENERATOR.random(60)])
SITES = [f"s{at}" for at in range(30)]
LONG = pd.DataFrame(CELLS, columns=["a", "b", "c", "n"])
TABLES = {
    "counts by site": (pd.DataFrame(COUNTS[:, :2], SITES, list("ab")).reset_index(), (30, 2)),
    "counts alone": (pd.DataFrame(COUNTS, columns=list("abcdefgh")), (30, 8)),
    "measurements alone": (pd.DataFrame(TRUTH.reshape(-1, 4), columns=NAMES), (36, 4)),
    "measurements and a class": (
        pd.DataFrame(TRUTH.reshape(-1, 4), columns=NAMES).assign(kind=list("xyz") * 12),
        (36, 4),
    ),
    "years across": (pd.DataFrame(COUNTS, SITES, range(2001, 2009)).reset_index(), (30, 8)),
    "ids across": (
        pd.DataFrame(COUNTS % 5, pd.Index(range(30), name="userId"), [7, 3, 9, 1, 12, 5, 2, 4])
        .reset_index()
        .rename(columns=str),
        (30, 8),
    ),
    "a grid": (LONG, (4, 5, 6)),
    "a grid with an id": (LONG.rename_axis("id").reset_index(), (4, 5, 6)),
    "a grid with a region": (LONG.assign(r=LONG.a // 2)[["r", *LONG]], (4, 5, 6)),
    "a grid with a comment last": (LONG.assign(why=["ok", None, None] * 40), (4, 5, 6)),
    "a grid measured twice": (pd.concat([LONG, LONG], ignore_index=True), (4, 5, 6)),
    "a grid of fractions": (LONG.assign(b=LONG.b / 4, c=1.5**LONG.c), (4, 5, 6)),
    "a constant mode": (LONG.assign(k="x")[["k", *LONG]], (1, 4, 5, 6)),
    "sparse": (
        pd.DataFrame(SPARSE, columns=list("abcv")).astype(dict.fromkeys("abc", int)),
        tuple(len(set(column)) for column in SPARSE.T[:3]),
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_files_and_frames_get_the_same_roles(tmp_path, name):
    frame, shape = TABLES[name]
    assert read_tensor(saved(frame, tmp_path / "t.csv", index=False)).shape == shape
    assert Observations.from_pandas(frame).shape == shape


def test_a_sample_of_a_long_series_does_not_make_it_wide(tmp_path):
    frame = pd.DataFrame(grid(150_000, 2), columns=["moment", "probe"]).assign(v=1.5)
    assert read_tensor(saved(frame, tmp_path / "t.parquet")).shape == (150_000, 2)


def test_spectra_have_their_wavelengths_across(tmp_path):
    frame = pd.DataFrame(TRUTH[0], SITES[:12], [400, 402.5, 405, 410]).rename_axis("specimen")
    data = read_tensor(saved(frame, tmp_path / "t.csv"))
    assert data.labels[1].tolist() == [400, 402.5, 405, 410]


def test_a_matrix_without_a_header(tmp_path):
    np.savetxt(path := tmp_path / "m.csv", GAPPY[0], delimiter=",")
    np.testing.assert_array_equal(np.loadtxt(filled(path, TRUTH[0]), delimiter=","), TRUTH[0])
    np.savetxt(path, TRUTH[0], delimiter=",")
    np.testing.assert_array_equal(read_tensor(path, wide=True).to_array(), TRUTH[0])


def test_a_date_and_a_time_of_day_can_be_one_mode(tmp_path):
    frame = pd.DataFrame(TRUTH[0], columns=NAMES)
    frame.insert(0, "Time", TIMES.strftime("%H:%M"))
    frame.insert(0, "Date", TIMES.strftime("%d/%m/%Y"))
    path = saved(frame.drop(6), tmp_path / "t.csv", index=False)
    written = with_every_hour(path, time=["date", "time"])
    pd.testing.assert_frame_equal(pd.read_csv(written), frame)


def test_day_and_month_are_asked_for(tmp_path):
    (path := tmp_path / "t.csv").write_text("site,date,v\na,03/04/2024,1\na,04/03/2024,2\n")
    with pytest.raises(FileFormatError, match=r"line 2: .*day_first"):
        read_tensor(path)
    assert read_tensor(path, day_first=True).to_array().tolist() == [[2, 1]]
    assert read_tensor(path, day_first=False).to_array().tolist() == [[1, 2]]


def test_an_empty_label_does_not_make_a_table_wide(tmp_path):
    text = LONG.to_csv(index=False).replace("\n2,3,1,", "\n2,,1,")
    (path := tmp_path / "t.csv").write_text(text)
    with pytest.raises(FileFormatError, match="'b', the label is empty"):
        read_tensor(path)


def test_periods_come_back_as_periods(tmp_path):
    frame = pd.DataFrame(GAPPY[0], pd.period_range("2023Q3", periods=12, freq="Q"), NAMES)
    written = filled(saved(frame, tmp_path / "t.parquet"), 1.0)
    pd.testing.assert_frame_equal(pd.read_parquet(written), frame.fillna(1.0))


def test_real_wide_tables(real_data):
    path = real_data / "gaps" / "pm25_missing.txt"
    np.testing.assert_array_equal(read_tensor(path).to_array(), pd.read_csv(path, index_col=0))
    data = read_tensor(path := path.with_name("beijing-2013.zip"))
    frame = pd.read_csv(io.BytesIO(zipfile.ZipFile(path).read("Dingling.csv")))
    np.testing.assert_array_equal(data.to_array()[2], frame[data.labels[2]])
    assert data.shape == (12, 8760, 11)


@pytest.mark.parametrize(("key", "read"), [("text", pd.read_csv), ("xlsx", pd.read_excel)])
def test_without_the_inputs_rows_every_cell_gets_one(tmp_path, key, read):
    labels, values = [np.array(["=a", "b"]), None], np.array([[1.5, 2], [3, 4]])
    back = read(write_tensor(tmp_path, "all", Layout(key), values, labels, ["site", "step"]))
    assert back.columns.tolist() == ["site", "step", "value"]
    assert back.to_numpy().tolist() == [["'=a", 1, 1.5], ["'=a", 2, 2], ["b", 1, 3], ["b", 2, 4]]
