import csv
import json
from pathlib import Path

import pytest

from tests.problems import clicks, ratings


@pytest.fixture
def table(segre):
    users, items, values, _ = ratings()
    rows = [f"u{u},{i},{r:.1f},Film {i}" for u, i, r in zip(users, items, values, strict=True)]
    Path("ratings.csv").write_text("\n".join(["user,item,rating,title", *rows]))
    return "ratings.csv"


def test_fit_report_save_and_list(segre, table):
    summary = json.loads(segre("recommend", table, "--out", "out", "--json", "--user", "u3").out)
    assert summary["held_out_rmse"] < 0.7 * summary["baseline_rmse"]
    listed = segre("recommend", "out/recommender.npz", "--user", "u3", "--top", 2)
    assert [line.split("  ")[-1] for line in listed.out.splitlines()[1:]] == [
        row["title"] for row in summary["top"]["u3"][:2]
    ]
    assert "--force" in segre("recommend", table, "--out", "out").err
    assert "biases alone" in segre("recommend", table, "--out", "out", "--force").out
    for arguments, cause in [
        (["--user", "nobody"], "'nobody'"),
        ([], "--user"),
        (["--rank", 3], "--rank"),
    ]:
        refused = segre("recommend", "out/recommender.npz", *arguments)
        assert refused.status != 0
        assert cause in refused.err
        assert refused.err.count("\n") == 1


def test_an_unknown_user_is_refused_before_the_fit(segre, table):
    assert segre("recommend", table, "--user", "nobody").status == 1
    assert not Path("segre-recommender").exists()


def test_the_order_by_rating_and_the_other_lists(segre, table):
    from pymanopt_segre.recommend import Recommender

    segre("recommend", table, "--out", "out", "--holdout", 0)
    model = Recommender.load("out/recommender.npz")
    model.add_user("x", [1, 2])
    for flags, keys, (expected,) in [
        (["--user", "u3"], ["top", "u3"], model.recommend("u3")),
        (["--user", "u3", "--by-rating"], ["top", "u3"], model.top_n("u3")),
        (["--user", "u3", "--keep-seen"], ["top", "u3"], model.recommend("u3", keep_seen=True)),
        (
            ["--stranger", "--candidates", "4,5"],
            ["stranger"],
            model.recommend(0, candidates=[4, 5]),
        ),
        (["--chose", "1,2"], ["new_user"], model.recommend("x")),
        (["--similar", 7], ["similar", "7"], model.similar_items(7)),
    ]:
        found = json.loads(segre("recommend", "out/recommender.npz", "--json", *flags).out)
        for key in keys:
            found = found[key]
        assert [(row["item"], row["score"]) for row in found] == expected
        assert f"Film {expected[0][0]}\n" in segre("recommend", "out/recommender.npz", *flags).out
    assert "no item '999'" in segre("recommend", "out/recommender.npz", "--similar", 999).err


@pytest.mark.parametrize(
    ("header", "end", "flags"),
    [
        ("user,item", "", []),
        ("visitor,page,timestamp", ",1700000000", []),
        ("user,item,plays", ",3", ["--counts"]),
        ("user,item,event", ",view", ["--no-ratings"]),
        ("user,item,place", ",home", ["--context", "place", "--in", "place=home"]),
    ],
)
def test_clicks_and_everyone_s_list(segre, header, end, flags):
    rows = [f"{user},{item}{end}" for user, item in zip(*clicks(), strict=True)]
    Path("log.csv").write_text("\n".join([header, *rows]))
    run = segre("recommend", "log.csv", "--out", "out", "--all-users", "--rank", 8, *flags)
    assert "the most popular items" in run.out and "RMSE" not in run.out
    text = Path("out/recommendations.csv").read_text()
    lists = list(csv.DictReader(text.splitlines()))
    assert list(lists[0]) == ["user", "rank", "item", "score"] and len(lists) == 2000
    assert sum(int(row["user"]) % 4 == int(row["item"]) // 30 for row in lists) > 1900
    segre("recommend", "out/recommender.npz", "--all-users", "--out", "again")
    assert Path("again/recommendations.csv").read_text() == text
    assert (
        "needs ratings"
        in segre("recommend", "out/recommender.npz", "--stranger", "--by-rating").err
    )


def test_equal_ratings_have_no_order_by_rating(segre):
    Path("ones.csv").write_text("user,item,rating\n1,1,1\n2,1,1\n2,2,1\n")
    assert "All ratings are equal" in segre("recommend", "ones.csv", "--out", "out").out
    refused = segre("recommend", "out/recommender.npz", "--user", 1, "--by-rating")
    assert refused.status == 1 and "every rating is 1" in refused.err
