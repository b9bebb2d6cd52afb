"""CSV that a spreadsheet can open safely."""

import csv

import numpy as np

from pymanopt_segre.files._csv_writer import write_csv


def test_text_is_defused_and_numbers_are_left_alone(tmp_path):
    texts = ["=A1", "+1", "-x", "@f", " =1", "a;=1", "\x1b[0m", "a-b"]
    write_csv(tmp_path / "t.csv", texts, [[-1, np.float64(-0.1), np.nan, None]])
    with open(tmp_path / "t.csv", newline="") as stream:
        header, row = csv.reader(stream)
    assert header == ["'=A1", "'+1", "'-x", "'@f", "' =1", "a;'=1", "\\x1b[0m", "a-b"]
    assert row == ["-1", "-0.1", "", ""]
