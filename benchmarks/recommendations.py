"""The lists of `recommend` beside those of EASE and `implicit`'s ALS, and their time and memory.

python benchmarks/recommendations.py lists ml-1m.zip [--tuned settings.json] [--splits 5]
python benchmarks/recommendations.py lists user_artists.dat --counts
python benchmarks/recommendations.py memory [--ratings 10000000]
"""

import json
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import duration, in_turns, new_parser, peak_bytes, print_header, print_row
from list_peers import LENGTH, PEERS, Split, als, als_model, popular, tune
from scipy import sparse

from pymanopt_segre.files import read_ratings
from pymanopt_segre.recommend import Recommender

# A fit counts as done at this share of the recall that ALS has after its default 15 iterations.
NEARLY = 0.99
ITERATIONS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30)


def our_lists(method: Any, split: Split) -> np.ndarray:
    return np.array([[item for item, _ in row] for row in method(split.judged, LENGTH)])


def tuned_settings(split: Split, path: Path | None) -> dict[str, Any]:
    if path and path.exists():
        return json.loads(path.read_text())
    settings = {peer: tune(peer, split) for peer in PEERS}
    if path:
        path.write_text(json.dumps(settings))
    return settings


def lists(arguments: Any) -> None:
    users, items, values = read_ratings(arguments.path)
    codes = tuple(np.unique(column, return_inverse=True)[1] for column in (users, items))
    matrix = sparse.csr_array((np.ones(len(users)) if values is None else values, codes))
    rated = values is not None and not arguments.counts
    splits = [Split.draw(matrix, 4 if rated else 0, seed) for seed in range(arguments.splits)]
    tuned = tuned_settings(splits[0], arguments.tuned)
    print(f"The peers' settings: {tuned}")

    runs: dict[str, list[list[float]]] = {}
    for split in splits:
        cells, began = split.training.tocoo(), time.perf_counter()
        ours = Recommender().fit(
            cells.row, cells.col, **{"ratings" if rated else "counts": cells.data}
        )
        found = {"`recommend`": our_lists(ours.recommend, split)}
        print(f"Ours: {ours.settings['ranking']}, {duration(time.perf_counter() - began)} in all")
        for peer, (fit, _) in PEERS.items():
            found[peer] = split.lists(fit(split, **tuned[peer]))
        found["The most popular"] = split.lists(popular(split))
        if rated:
            found["`top_n`"] = our_lists(ours.top_n, split)
        for name, rows in found.items():
            runs.setdefault(name, []).append(split.judge(rows))

    means = {name: np.mean(results, axis=0) for name, results in runs.items()}
    print_header("List", "Recall@10", "nDCG@10", "Coverage")
    for name, (recall, gain, coverage) in means.items():
        print_row(name, recall, gain, f"{coverage:.1%}")
    ratios = means["`recommend`"] / np.max([means[peer] for peer in PEERS], axis=0)
    speed = np.nan if arguments.untimed else time_ratio(splits[0], tuned["ALS"])
    print_header("Ours over the peer's", "Measured", "Must", "Aim")
    print_row("Recall@10, over the better peer's", f"{ratios[0]:.3f}", "1.0", "1.08")
    print_row("nDCG@10, over the better peer's", f"{ratios[1]:.3f}", "1.0", "1.08")
    print_row("Time of a fit, over ALS's at the same rank and recall", f"{speed:.2f}", "1.5", "0.5")


def time_ratio(split: Split, tuned: dict[str, Any], rank: int = 64, rounds: int = 3) -> float:
    """Both learn from bare choices, and each takes the fewest iterations that reach the recall."""
    cells, matrix = split.training.tocoo(), split.feedback("all")
    settings = {"rank": rank, "ridge": tuned["ridge"], "alpha": tuned["alpha"]}
    fixed = Recommender(rank=rank).fit(cells.row, cells.col).settings["ranking"]

    def ours(steps: int) -> Recommender:
        return Recommender(ranking=fixed, max_iterations=steps).fit(cells.row, cells.col)

    def recall(name: str, steps: int) -> float:
        if name == "Ours":
            return split.judge(our_lists(ours(steps).recommend, split))[0]
        return split.judge(split.lists(als(split, "all", **settings, iterations=steps)))[0]

    target = NEARLY * recall("ALS", 15)
    needed = {
        name: next((steps for steps in ITERATIONS if recall(name, steps) >= target), 0)
        for name in ("Ours", "ALS")
    }
    if not needed["Ours"]:
        return np.inf
    fits = {"Ours": ours, "ALS": lambda steps: als_model(matrix, **settings, iterations=steps)}
    tasks = {(name, "to the recall"): partial(fits[name], needed[name]) for name in fits}
    tasks |= {
        ("Ours", "by default"): partial(ours, 250),
        ("ALS", "by default"): partial(fits["ALS"], 15),
    }
    seconds = in_turns(tasks, rounds)
    print_header(
        f"Rank {rank}", f"Iterations to a recall of {target:.4f}", "Time", "To its own end"
    )
    for name in fits:
        times = (duration(seconds[name, end]) for end in ("to the recall", "by default"))
        print_row(name, needed[name], *times)
    return seconds["Ours", "to the recall"] / seconds["ALS", "to the recall"]


def memory(arguments: Any) -> None:
    """A hundred ratings per user and per item, in 50 tastes with a long tail of items in each."""
    count, random = arguments.ratings, np.random.default_rng(0)
    size = count // 100
    users = random.integers(size, size=count, dtype=np.int32)
    tastes = np.where(random.random(count) < 0.7, users, random.integers(50, size=count)) % 50
    items = (50 * (size // 50 * random.random(count) ** 2).astype(int) + tastes).astype(np.int32)
    stars = random.normal(3 + (tastes == users % 50) + items % 3 / 2, 0.8).round().clip(1, 5)
    del tastes
    print(f"{count:,} ratings, {size:,} users, {len(np.unique(items)):,} items.")
    print(f"A users × items or items × items matrix of float32 takes {4 * size**2 / 1e9:.3g} GB.")
    model = Recommender(max_iterations=8)  # More would take no more memory.
    steps = {
        "The data": lambda: None,
        "`fit`": lambda: model.fit(users, items, stars),
        "The first list, with the search for settings": lambda: model.recommend(0),
        "1,000 lists": lambda: model.recommend(range(1000)),
        "Similar items for 1,000": lambda: model.similar_items(items[:1000]),
    }
    print_header("After", "Peak memory")
    for name, step in steps.items():
        step()
        print_row(name, f"{peak_bytes() / 1e9:.2f} GB")
    own = [item % 50 == user % 50 for user in range(100) for item, _ in model.recommend(user)[0]]
    print(f"\n{model.settings['ranking']}; {np.mean(own):.0%} of listed items suit the taste.")


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("part", choices=["lists", "memory"])
    parser.add_argument("path", type=Path, nargs="?", help="what read_ratings reads")
    parser.add_argument("--counts", action="store_true", help="the values are counts, all liked")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--untimed", action="store_true", help="lists: skip the race with ALS")
    parser.add_argument("--tuned", type=Path, help="a JSON file that keeps the peers' settings")
    parser.add_argument("--ratings", type=int, default=10**7, help="memory: how many")
    arguments = parser.parse_args()
    if arguments.part == "lists" and arguments.path is None:
        parser.error("lists needs the path of some ratings")
    {"lists": lists, "memory": memory}[arguments.part](arguments)


if __name__ == "__main__":
    main()
