"""CSV that a spreadsheet can open safely."""

import csv
import os
import subprocess
import sys

import numpy as np

from pymanopt_segre._atomic import atomic_write
from pymanopt_segre.files._csv_writer import write_columns, write_csv


def test_text_is_defused_and_numbers_are_left_alone(tmp_path):
    texts = ["=A1", "+1", "-x", "@f", " =1", "a;=1", "\x1b[0m", "a-b"]
    write_csv(tmp_path / "t.csv", texts, [[-1, np.float64(-0.1), np.nan, None]])
    with open(tmp_path / "t.csv", newline="") as stream:
        header, row = csv.reader(stream)
    assert header == ["'=A1", "'+1", "'-x", "'@f", "' =1", "a;'=1", "\\x1b[0m", "a-b"]
    assert row == ["-1", "-0.1", "", ""]


def test_the_draft_of_a_killed_run_is_cleared_but_not_that_of_a_running_one(tmp_path):
    script = (
        "import os, sys; from pymanopt_segre._atomic import atomic_write\n"
        "with atomic_write(sys.argv[1]): os._exit(9)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "t.csv"])
    (stale,) = tmp_path.glob(".t.csv.*.part")
    os.utime(stale, (0, 0))  # Windows has no locks that would tell.
    with atomic_write(tmp_path / "t.csv") as stream:
        write_csv(tmp_path / "t.csv", ["a"], [[1]])
        stream.write(b"last")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("t.csv", b"last")]


def test_columns_are_written_as_rows_are(tmp_path):
    columns = [np.array(["=1", "a, b", "c"]), np.arange(3), np.array([0.1, 1e-9, 2.0])]
    write_columns(tmp_path / "a.csv", "xyz", [columns])
    assert (tmp_path / "a.csv").read_text() == 'x,y,z\n\'=1,0,0.1\n"a, b",1,1e-9\nc,2,2\n'
