"""The steps of `segre recommend`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import click
import numpy as np

from ...._errors import quoted
from ...._warnings import Doubt
from ....files import Ratings
from ....files._api import RatingColumns, ReadOptions, load_ratings
from ....recommend import Recommender
from ....recommend._api import UNKNOWN, Ids, held_out_errors
from ....tensors._api import archive_kind
from ..._messages import print_json, print_summary, say
from ..._output import OutputFolder
from ..._progress import progress_display

_MODEL_FILE = "recommender.npz"
Summary = dict[str, Any]


@dataclass(frozen=True)
class FitFlags:
    """The options that go with ratings, and not with a saved model."""

    model: Literal["biased", "one-hot"]
    rank: int | Literal["auto"]
    holdout: float
    seed: int
    out: Path
    force: bool
    user_column: str | None
    item_column: str | None
    rating_column: str | None
    context: Sequence[str] | None


def is_saved_model(file: Path) -> bool:
    return file.is_file() and (file.suffix == ".npz" or archive_kind(file) is not None)


def load_model(file: Path, users: Sequence[str]) -> tuple[Recommender, Summary]:
    recommender = Recommender.load(file)
    _require_known(file, users, recommender.knows_users(list(users)))
    return recommender, {"file": str(file), "settings": recommender.settings}


def fit_ratings(
    file: Path, users: Sequence[str], reading: ReadOptions, flags: FitFlags
) -> tuple[Recommender, Summary]:
    """Fit all ratings and save the model; then fit again without some, to measure the error."""
    folder = OutputFolder(flags.out, [_MODEL_FILE], force=flags.force, inputs=[file])
    columns = flags.user_column, flags.item_column, flags.rating_column, flags.context or ()
    data = load_ratings(file, RatingColumns(*columns), reading)
    _require_known(file, users, Ids.learn(data.users, "users")[0].codes(list(users)) != UNKNOWN)

    with progress_display("Fitting") as progress:
        recommender = Recommender(model=flags.model, rank=flags.rank, seed=flags.seed).fit(
            *data, context=data.context, titles=data.titles, progress=progress
        )
    with folder.writing() as scratch:
        recommender.save(scratch / _MODEL_FILE)
    summary = {"file": str(file), **_describe(data), "settings": recommender.settings}
    if flags.holdout:
        check = Recommender(model=flags.model, rank=recommender.settings["rank"], seed=flags.seed)
        with progress_display("Checking") as progress:
            summary |= held_out_errors(check, data, flags.holdout, flags.seed, progress)
    return recommender, {**summary, "files": folder.written}


def _describe(data: Ratings) -> Summary:
    return {
        "ratings": len(data.ratings),
        "users": len(np.unique(data.users)),
        "items": len(np.unique(data.items)),
        "scale": [data.ratings.min(), data.ratings.max()],
        "missing_rows": data.missing,
        "notes": data.notes,
    }


def _require_known(file: Path, users: Sequence[str], known: Any) -> None:
    for user, is_known in zip(users, known, strict=True):
        if not is_known:
            raise click.ClickException(f"{file} has no ratings by user {quoted(user)}")


def print_results(
    recommender: Recommender, summary: Summary, users: Sequence[str], top: int, as_json: bool
) -> None:
    titles = recommender.titles
    lists = dict(zip(users, recommender.top_n(list(users), top), strict=True))
    if as_json:
        tops = {
            user: [{"item": item, "title": titles.get(item), "rating": r} for item, r in best]
            for user, best in lists.items()
        }
        print_json({**summary, "top": tops})
        return
    if "ratings" in summary:
        print_summary(_rows(summary))
    for user, best in lists.items():
        say(f"Top items for user {user}" if best else f"User {user} has rated every item")
        for place, (item, rating) in enumerate(best, start=1):
            say(f"{place:4d}.  {rating:5.2f}  {titles.get(item, item)}")


def _rows(summary: Summary) -> list[tuple[str, str]]:
    ratings = "{ratings:,} by {users:,} users of {items:,} items, from {scale[0]:g} to {scale[1]:g}"
    rows = [("File", summary["file"]), ("Ratings", ratings.format(**summary))]
    if summary["missing_rows"]:
        rows.append(("Missing", f"rows without a rating: {summary['missing_rows']:,}"))
    rows.append(("Model", "{model}, rank {rank}".format(**summary["settings"])))
    if summary.get("held_out_entries"):
        errors = (
            "{held_out_rmse:.4f} on {held_out_entries:,} ratings; biases alone: {baseline_rmse:.4f}"
        )
        rows.append(("Held-out RMSE", errors.format(**summary)))
    elif "held_out_entries" in summary:
        rows.append(("Held-out RMSE", "not measured: too few ratings to hold some out"))
    rows += [("Warning" if isinstance(note, Doubt) else "Note", note) for note in summary["notes"]]
    return [*rows, ("Saved", str(summary["files"][0]))]
