"""Every result has a report, labelled tables, a short repr and a notebook's view, and pickles."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from pymanopt_segre import CPModel, complete
from pymanopt_segre.recommend import Recommender

KINDS = ["fit", "model", "uncertainty", "imputation", "unmixing", "study", "recommender"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickled_result_has_its_tables_its_view_and_its_report(results, kind, tmp_path):
    original, result = results[kind], pickle.loads(pickle.dumps(results[kind]))
    assert repr(result) == repr(original) and len(repr(result)) < 100
    tables = result.to_pandas()
    assert tables
    for name, table in original.to_pandas().items():
        pd.testing.assert_frame_equal(tables[name], table)
    view = result._repr_html_()
    assert "<img" in view and "<nm>" not in view and "<style" not in view
    result.write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<figure>" in page and "<nm>" not in page


def test_with_its_data_a_report_sets_the_model_beside_it(results, data, eems, tmp_path):
    path = tmp_path / "report.html"
    for kind, given, text in (
        ("fit", data, "A well-observed slice"),
        ("model", data, "<h2>Fit</h2>"),
        ("unmixing", eems, "<h2>Landscapes</h2>"),
    ):
        results[kind].write_report(path, given)
        assert text in path.read_text(encoding="utf-8")
    with pytest.raises(TypeError, match="takes no data"):
        results["imputation"].write_report(path, data)


def test_factors_come_under_their_modes_names_with_their_labels(results):
    model, tables = results["model"], results["fit"].to_pandas()
    assert list(tables) == ["site", "day", "<nm>", "weights", "history", "starts"]
    assert tables["site"].loc["c", "term_2"] == model.factors[0][2, 1]
    assert tables["day"].loc[pd.Timestamp("2024-02-01"), "term_1"] == model.factors[1][31, 0]
    errors = results["uncertainty"].to_pandas()["<nm>"]
    assert errors.loc[305.0, "term_3"] == results["uncertainty"].factors[2][1, 2]


def test_a_mode_may_be_called_as_a_table_is():
    model = CPModel([2], [[[1], [3]], [[4], [5]]], mode_names=["weights", "b"])
    assert [frame.iloc[-1, 0] for frame in model.to_pandas().values()] == [3, 5, 2]
    assert model.to_pandas()["weights"].index.tolist() == [0, 1]


def test_times_with_an_offset_keep_their_moments():
    labels = ["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"]
    model = CPModel(None, [np.ones((2, 1))] * 2, labels=[labels, None])
    assert model.to_pandas()["mode_0"].index.tolist() == [pd.Timestamp(x) for x in labels]


def test_outliers_are_listed_by_label(data):
    values = data.to_array()
    values[2, 31, 1] = 50
    spiked = type(data).from_array(values, labels=data.labels, mode_names=data.mode_names)
    worst = complete(spiked, 3, loss="huber").to_pandas()["outliers"].iloc[0]
    assert worst.tolist()[:4] == ["c", "2024-02-01", 305, 50]


def test_a_recommender_counts_choices_and_has_a_view_before_its_fit():
    recommender = Recommender(rank=1)
    assert "not fitted" in recommender._repr_html_()
    recommender.fit(list("aabbc"), [1, 2, 1, 3, 1], [5, 4, 3, 2, 1], titles={1: "One"})
    assert recommender.to_pandas()["items"].loc[1].tolist() == ["One", 3]


def test_without_matplotlib_a_notebook_falls_back_and_a_report_says_what_to_install():
    script = """
import sys
sys.modules["matplotlib"] = None
from pymanopt_segre import CPModel
model = CPModel(None, [[[1]], [[1]]])
assert model._repr_html_() is None
model.write_report("report.html")
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "write_report needs matplotlib: run pip install" in run.stderr
