"""`segre recommend`: from ratings to a saved model and a user's top items."""

from pathlib import Path
from typing import Any

import click

from ..._options import force_option, json_option, out_option, rank_option, seed_option
from ..._reading_options import comma_separated, gather, missing_option, table_options, wide_option

_EXAMPLES = """\b
Examples:
  segre recommend ml-1m.zip --out movies
  segre recommend movies/recommender.npz --user 196
  segre recommend ratings.csv --context weekday --user alice --top 5
"""


@click.command("recommend", epilog=_EXAMPLES, short_help="Fit a recommender, or list top items.")
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.option("--user", "users", multiple=True, metavar="ID", help="List this user's top items.")
@click.option(
    "--top", type=click.IntRange(min=1), default=10, show_default=True, help="How many items."
)
@click.option(
    "--model",
    type=click.Choice(["biased", "one-hot"]),
    default="biased",
    show_default=True,
    help="Biases plus low-rank terms, or the paper's model.",
)
@rank_option()
@click.option(
    "--holdout",
    type=click.FloatRange(0, 1, max_open=True),
    default=0.2,
    show_default=True,
    metavar="SHARE",
    help="Fit once more without this share of the ratings, and report the error on them.",
)
@seed_option
@out_option("segre-recommender")
@force_option
@json_option
@click.option("--user-column", metavar="COLUMN", help="The column of users, if not found.")
@click.option("--item-column", metavar="COLUMN", help="The column of items.")
@click.option("--rating-column", metavar="COLUMN", help="The column of ratings.")
@click.option(
    "--context",
    multiple=True,
    callback=comma_separated,
    metavar="COLUMNS",
    help="Further columns to use as modes, such as the time of day.",
)
@wide_option
@missing_option
@table_options
def command(file: Path, users: tuple[str, ...], top: int, as_json: bool, **flags: Any) -> None:
    """Fit a recommender to the ratings in FILE, and save it.

    FILE is a MovieLens download (zip or folder), or a table of user, item and rating, or of users
    by items. It may also be a recommender.npz from an earlier run, which --user then reads without
    fitting.
    """
    from ....files._api import ReadOptions
    from ._run import FitFlags, fit_ratings, is_saved_model, load_model, print_results

    if is_saved_model(file):
        context = click.get_current_context()
        for name in flags:
            if context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE:
                raise click.UsageError(f"--{name.replace('_', '-')} is for ratings, not a model")
        if not users:
            raise click.UsageError("a saved model needs --user, whose top items it then lists")
        recommender, summary = load_model(file, users)
    else:
        reading, fitting = gather(ReadOptions, flags), gather(FitFlags, flags)
        recommender, summary = fit_ratings(file, users, reading, fitting)
    print_results(recommender, summary, users, top, as_json)
