"""`impute` on tables of records: beside forests and R's imputers, its draws, and new rows.

    python benchmarks/records.py DATA [numbers mixed dependent draws rows size] [--rscript PATH]

DATA is a folder with records/; docs/benchmarks/records.md names the files. With --rscript, that R
must have the packages mice and missForest.
"""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from common import duration, in_new_process, new_parser, peak_bytes, print_header, print_row
from scipy.special import expit
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor

from pymanopt_segre import impute, pool

Frame = pandas.DataFrame

R_FILL = """
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[2], stringsAsFactors = TRUE, na.strings = "")
set.seed(0)
began <- Sys.time()
if (arguments[1] == "mice") {
  copies <- mice::complete(mice::mice(table, printFlag = FALSE), "all")
  for (name in names(table)) {
    values <- sapply(copies, function(copy) if (is.factor(copy[[name]]))
      as.character(copy[[name]]) else copy[[name]])
    table[[name]] <- if (is.numeric(values)) rowMeans(values) else
      apply(values, 1, function(row) names(which.max(base::table(row))))
  }
} else table <- missForest::missForest(table)$ximp
cat(as.numeric(Sys.time() - began, units = "secs"))
write.csv(table, arguments[2], row.names = FALSE)
"""
R_POOL = """
tables <- read.csv(commandArgs(TRUE)[2])
set.seed(0)
ends <- t(sapply(split(tables[c("x", "z", "y")], tables$run), function(table) {
  copies <- mice::mice(table, m = 20, maxit = 1, printFlag = FALSE)  # One column needs one round.
  mean <- summary(mice::pool(with(copies, lm(x ~ 1))), conf.int = TRUE)
  slope <- summary(mice::pool(with(copies, lm(y ~ x + z))), conf.int = TRUE)
  c(mean[1, "2.5 %"], slope[2, "2.5 %"], mean[1, "97.5 %"], slope[2, "97.5 %"])
}))
write.csv(ends, commandArgs(TRUE)[2], row.names = FALSE)
"""


def in_r(rscript: str, program: str, method: str, table: Frame) -> tuple[Frame, str]:
    with tempfile.TemporaryDirectory() as folder:
        script, file = Path(folder, "run.R"), Path(folder, "table.csv")
        script.write_text(program, encoding="utf-8")
        table.to_csv(file, index=False)
        done = subprocess.run([rscript, script, method, file], capture_output=True, check=True)
        return pandas.read_csv(file), done.stdout.decode()


def read(data: Path, name: str, rows: int | None = None) -> Frame:
    """Return a table with its rows shuffled, so that their order gives nothing away."""
    table = pandas.read_csv(next((data / "records").glob(f"{name}.csv*")))
    if name == "bike":
        table = table.assign(**{code: "c" + table[code].astype(str) for code in table.columns[-3:]})
    return table.sample(frac=1, random_state=0).reset_index(drop=True)[:rows]


def mixed_tables(data: Path) -> dict[str, Frame]:
    return {
        "Penguins": read(data, "penguins"),
        "California, 4,000 rows": read(data, "california", 4000),
        "Bike, 3,000 rows": read(data, "bike", 3000),
        "General Social Survey": read(data, "survey"),
    }


def at_random(table: Frame, share: float) -> Frame:
    return table.mask(np.random.default_rng(1).random(table.shape) < share)


def depending_on_others(table: Frame, share: float) -> Frame:
    """Two columns of numbers stay whole, and their ranks set the chance of the others' gaps."""
    random = np.random.default_rng(1)
    causes = table.select_dtypes("number").isna().mean().sort_values(kind="stable").index[:2]
    scores = (table[causes].rank(pct=True).fillna(0.5).to_numpy() - 0.5) * 12**0.5
    chances = expit(scores @ random.choice([-1, 1], (2, table.shape[1])) - 1.5)
    hidden = random.random(table.shape) < chances * share / chances.mean()
    return table.mask(hidden & ~table.columns.isin(causes))


def forest(given: Frame) -> Frame:
    """Chained ExtraTrees: 100 trees and four rounds on all cores, with classifiers for text."""
    numbers = given.select_dtypes("number").columns
    filled = given.fillna(
        {c: given[c].mean() if c in numbers else given[c].mode()[0] for c in given}
    )
    counts = given.isna().sum().sort_values(kind="stable")
    for name in list(counts.index[counts > 0]) * 4:
        gaps, others = given[name].isna().to_numpy(), filled.drop(columns=name)
        features = pandas.get_dummies(others).to_numpy(np.float32)
        kind = ExtraTreesRegressor if name in numbers else ExtraTreesClassifier
        # Threads only slow a small forest.
        trees = kind(100, random_state=0, n_jobs=-1 if len(given) > 1000 else None)
        trees.fit(features[~gaps], given[name][~gaps].to_numpy())
        filled.loc[gaps, name] = trees.predict(features[gaps])
    return filled


def errors(truth: Frame, given: Frame, filled: Frame) -> tuple[float, float]:
    """Return the RMSE of the numbers in standard deviations, and the share of wrong categories."""
    hidden, numbers = given.isna() & truth.notna(), truth.select_dtypes("number").columns
    scaled = ((filled[numbers] - truth[numbers]) / truth[numbers].std()).to_numpy(float)
    text = truth.columns.difference(numbers)
    wrong = (filled[text] != truth[text]).to_numpy()[hidden[text].to_numpy(bool)]
    rmse = np.sqrt(np.mean(scaled[hidden[numbers].to_numpy()] ** 2))
    return float(rmse), float(wrong.mean()) if len(wrong) else np.nan


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def compare(tables: dict[str, Frame], hide: Callable[[Frame], Frame], rscript: str | None) -> None:
    def shown(figures: Any) -> str:
        return " / ".join(f"{figure:.3f}" for figure in figures if not np.isnan(figure))

    peers = ["mice", "missForest"] if rscript else []
    columns = *(f"`{peer}`" for peer in peers), "Forest", "`impute`", "Over the forest's"
    print_header("Table", *columns, "Time", "Over the forest's")
    ratios = []
    for name, truth in tables.items():
        given, others = hide(truth), []
        for peer in peers:
            filled, _ = in_r(rscript, R_FILL, peer, given)
            others.append(errors(truth, given, filled.set_axis(truth.columns, axis=1)))
        (trees, slow), (own, seconds) = (
            timed(forest, given),
            timed(lambda x: impute(x).filled, given),
        )
        found = errors(truth, given, trees), errors(truth, given, own)
        ratios.append([*np.divide(*found[::-1]), seconds / slow])
        figures = map(shown, (*others, *found, ratios[-1][:2]))
        print_row(name, *figures, duration(seconds), f"{seconds / slow:.2f}")
    means = np.exp(Frame(np.log(ratios)).mean()).to_numpy()
    print_row("Geometric mean", *[""] * (len(peers) + 2), shown(means[:2]), "", f"{means[2]:.2f}")


def numbers(arguments: Any) -> None:
    tables = {name: read(arguments.data, name.lower()) for name in ("Letter", "California")}
    tables = {
        name: own.select_dtypes("number")[: int(0.7 * len(own))] for name, own in tables.items()
    }
    compare(tables, lambda table: at_random(table, 0.3), None)


def mixed(arguments: Any) -> None:
    compare(mixed_tables(arguments.data), lambda table: at_random(table, 0.2), arguments.rscript)


def dependent(arguments: Any) -> None:
    tables = mixed_tables(arguments.data)
    compare(tables, lambda table: depending_on_others(table, 0.2), arguments.rscript)


def _regression(rows: int, run: int) -> Frame:
    """x has the mean 0 and the slope 1. Half of it is missing, the more often the larger y is."""
    random = np.random.default_rng([run, rows, 1])
    z, own, noise = random.standard_normal((3, rows))
    x = 0.5 * z + 0.75**0.5 * own
    y = x + 0.5 * z + noise
    return Frame(
        {"x": np.where(random.random(rows) < expit(y / y.std()), np.nan, x), "z": z, "y": y + 1}
    )


def _pooled_ends(table: Frame, seed: int) -> np.ndarray:
    estimates, variances, rows = [], [], len(table)
    for copy in impute(table).draws(20, seed):
        design = np.column_stack([np.ones(rows), copy["x"], copy["z"]])
        slopes, squares = np.linalg.lstsq(design, copy["y"], rcond=None)[:2]
        estimates.append([copy["x"].mean(), slopes[1]])
        of_slope = squares[0] / (rows - 3) * np.linalg.inv(design.T @ design)[1, 1]
        variances.append([copy["x"].var() / rows, of_slope])
    return np.ravel(pool(estimates, variances, rows - 3).interval(0.95))


def draws(arguments: Any) -> None:
    print_header("Rows", "Method", "Mean: covered", "Width", "Slope: covered", "Width")
    for rows in arguments.rows:
        tables = [_regression(rows, run) for run in range(arguments.runs)]
        found = {"`draws`": np.array([*map(_pooled_ends, tables, range(len(tables)))])}
        if arguments.rscript:
            joined = pandas.concat(tables, keys=range(len(tables)), names=["run"]).reset_index(
                "run"
            )
            found["`mice`"] = in_r(arguments.rscript, R_POOL, "", joined)[0].to_numpy()
        for method, ends in found.items():
            low, high = np.split(ends, 2, axis=1)
            both = ((low < [0, 1]) & (high > [0, 1])).mean(axis=0), (high - low).mean(axis=0)
            figures = [(f"{share:.1%}", f"{width:.3f}") for share, width in zip(*both, strict=True)]
            print_row(f"{rows:,}", method, *figures[0], *figures[1])


def rows(arguments: Any) -> None:
    """The last tenth of the rows comes after the fit. Of records, each tenth does so in turn."""
    print_header("Table", "`fill`", "A refit", "Ratio", "The worst tenth", "Time over the refit's")
    truths = mixed_tables(arguments.data)
    ground = arguments.data / "gaps" / "pm25_ground.txt"
    truths[series := "AQI-36, a series"] = pandas.read_csv(ground, index_col=0, parse_dates=True)
    for name, truth in truths.items():
        given, found = at_random(truth, 0.2), []
        again, slow = timed(lambda table: impute(table).filled, given)
        for tenth in np.array_split(truth.index, 10)[9 * (name == series) :]:
            filled, seconds = timed(impute(given.drop(tenth)).fill, given.loc[tenth])
            both = (
                errors(truth.loc[tenth], given.loc[tenth], x)[0] for x in (filled, again.loc[tenth])
            )
            found.append([*both, seconds / slow])
        own, refit, time = np.sqrt(np.mean(np.square(found), axis=0))
        worst = max(own / refit for own, refit, _ in found)
        figures = f"{own:.3f}", f"{refit:.3f}", f"{own / refit:.2f}", f"{worst:.2f}", f"{time:.3f}"
        print_row(name, *figures)


def _million_rows() -> tuple[float, int]:
    random, count = np.random.default_rng(0), 10**6
    hidden, table = random.standard_normal((count, 4)), {}
    for column in range(20):
        values = np.tanh(hidden @ random.standard_normal(4)) + random.normal(0, 0.2, count)
        values = pandas.Series(values).mask(random.random(count) < 0.1)
        table[f"x{column}"] = pandas.qcut(values, 4, labels=list("abcd")) if column < 2 else values
    table = Frame(table)
    table["name"] = pandas.Categorical.from_codes(
        random.integers(5000, size=count), [f"n{k}" for k in range(5000)]
    )
    return timed(lambda: impute(table).filled)[1], peak_bytes()


def size(arguments: Any) -> None:
    seconds, memory = in_new_process(_million_rows)
    print(
        f"A million rows by 20, and 5,000 names: {duration(seconds)}, {memory / 1e9:.2f} GB in all."
    )


def main() -> None:
    tables = {table.__name__: table for table in (numbers, mixed, dependent, draws, rows, size)}
    parser = new_parser(__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", help="by default, all")
    parser.add_argument("--rscript", help="the program Rscript")
    parser.add_argument("--runs", type=int, default=500, help="of the test of the draws")
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 1000], help="likewise")
    arguments = parser.parse_args()
    for name in ("california", "survey"):  # Loads the kernels.
        impute(at_random(read(arguments.data, name, 200), 0.2))
    for name in arguments.tables or tables:
        tables[name](arguments)


if __name__ == "__main__":
    main()
