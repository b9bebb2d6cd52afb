"""What `segre recommend` prints."""

from typing import Any

from ...._warnings import Doubt
from ..._messages import print_summary, say

Summary = dict[str, Any]


def print_results(summary: Summary, by_rating: bool) -> None:
    if "ratings" in summary:
        print_summary(_rows(summary))
    elif "files" in summary:
        print_summary([("Saved", summary["files"][0])])
    lists = {f"Top items for user {user}": best for user, best in summary["top"].items()}
    for key, whom in (("stranger", "a stranger"), ("new_user", "the new user")):
        lists |= {f"Top items for {whom}": summary[key]} if key in summary else {}
    lists |= {f"Items like {item}": best for item, best in summary.get("similar", {}).items()}
    for heading, best in lists.items():
        say(heading if best else f"{heading}: none is left")
        for place, row in enumerate(best, start=1):
            figures = [] if by_rating and "rating" in row else [f"{row['score']:5.3f}"]
            if row.get("rating") is not None:
                figures.append(
                    f"{row['rating']:5.2f}" if by_rating else f"rating {row['rating']:.2f}"
                )
            say("  ".join([f"{place:4d}.", *figures, str(row["title"] or row["item"])]))


def _rows(summary: Summary) -> list[tuple[str, str]]:
    settings, size = summary["settings"], "{ratings:,} by {users:,} users of {items:,} items"
    rated = settings["model"] != "choices"
    if summary["scale"]:
        size += ", from {scale[0]:g} to {scale[1]:g}"
    rows = [("File", summary["file"]), ("Ratings" if rated else "Choices", size.format(**summary))]
    if summary["missing_rows"]:
        rows.append(("Missing", f"rows without a rating: {summary['missing_rows']:,}"))
    if rated:
        rows.append(("Model", "{model}, rank {rank}".format(**settings)))
    ranking = (f"{name.replace('_', ' ')} {value:g}" for name, value in settings["ranking"].items())
    rows.append(("Ranking", ", ".join(ranking)))
    if summary.get("held_out_entries") == 0:
        rows.append(("Held-out RMSE" if rated else "Held-out", "not measured: too few to hold out"))
    if summary.get("held_out_rmse") is not None:
        errors = (
            "{held_out_rmse:.4f} on {held_out_entries:,} ratings; biases alone: {baseline_rmse:.4f}"
        )
        rows.append(("Held-out RMSE", errors.format(**summary)))
    if lists := summary.get("lists"):
        for key, name in (("recall", "Recall"), ("ndcg", "nDCG")):
            text = f"{lists[key]:.4f}; the most popular items: {lists[f'popular_{key}']:.4f}"
            rows.append((f"{name}@{lists['length']}", text))
        rows.append(
            ("Coverage", "{coverage:.1%} of the items, in {judged:,} lists".format(**lists))
        )
    rows += [("Warning" if isinstance(note, Doubt) else "Note", note) for note in summary["notes"]]
    return [*rows, *(("Saved", str(file)) for file in summary["files"])]
