"""How much of the time and the memory of `segre impute` goes into reading and writing a table.

    python benchmarks/fill_table.py [--rows 1000000] [--dates ISO|dotted] [--files-only]

The table has a time and 8 columns, with a tenth of its cells empty and some rows absent. The
command runs five times, with a clock on its reader and its writers. For the memory, a second
process fills the same entries and writes the report, but touches no table; the rest of the peak
is what reading and writing add. `--files-only` skips both fits, and takes a few seconds.
"""

import contextlib
import io
import pickle
import tempfile
import time
from pathlib import Path

import numpy as np
from common import duration, in_new_process, new_parser, peak_bytes, print_header, print_row

DATES = {"ISO": "%Y-%m-%d %H:%M", "dotted": "%d.%m.%Y %H:%M"}


def write_table(path: Path, rows: int, dates: str) -> None:
    import pandas as pd

    random = np.random.default_rng(0)
    causes = np.sin(np.arange(rows)[:, None] * 2 * np.pi / [144, 1008, 52_560])
    values = random.normal(causes @ random.normal(size=(3, 8)) * 10 + 50, 1)
    values[random.random(values.shape) < 0.1] = np.nan
    times = pd.date_range("2000", periods=rows, freq="10min").strftime(DATES[dates])
    table = pd.DataFrame(values.round(2), times.rename("time"), list("abcdefgh"))
    table[random.random(rows) > 0.001].to_csv(path)


def read(path: Path) -> tuple:
    from pymanopt_segre.files import ReadOptions, read_tensor_file
    from pymanopt_segre.tables import FillOptions

    return read_tensor_file(path, ReadOptions(filling=FillOptions()))


def files_only(path: Path) -> tuple[float, float, int]:
    """Return the seconds of reading and of writing, and the memory that both add."""
    from pymanopt_segre.files import read_grid, write_tensor  # noqa: F401  # It loads pyarrow.

    before, began = peak_bytes(), time.perf_counter()
    data, layout = read(path)
    middle, values = time.perf_counter(), np.broadcast_to(50.123, data.shape)
    write_tensor(path.parent, "filled", layout, values, data.labels, data.mode_names)
    measured = middle - began, time.perf_counter() - middle, peak_bytes() - before
    path.with_suffix(".entries").write_bytes(pickle.dumps(data))
    return measured


def command(path: Path) -> tuple[dict[str, float], int]:
    began = time.perf_counter()
    from pymanopt_segre.cli import main

    with contextlib.redirect_stdout(io.StringIO()):
        main(["--version"])  # The command chooses Arrow's allocator before anything loads it.
    from pymanopt_segre import files
    from pymanopt_segre.reports import _imputation

    seconds = {}

    def clock(module: object, name: str, title: str) -> None:
        function = getattr(module, name)

        def timed(*arguments: object, **options: object) -> object:
            began = time.perf_counter()
            result = function(*arguments, **options)
            seconds[title] = seconds.get(title, 0) + time.perf_counter() - began
            return result

        setattr(module, name, timed)

    clock(files, "read_tensor_file", "Reading")
    clock(_imputation, "write_tensor", "Writing the copy, and reading it back")
    clock(_imputation, "_write_cells", "Writing fills.csv")
    with contextlib.redirect_stdout(io.StringIO()):
        if status := main(["impute", str(path), "--out", str(path.parent / "out"), "--force"]):
            raise RuntimeError(f"segre impute ended with status {status}")
    seconds["All three"] = sum(seconds.values())
    return seconds | {"The whole command": time.perf_counter() - began}, peak_bytes()


def fit_only(path: Path) -> int:
    from pymanopt_segre import impute
    from pymanopt_segre.tables import Form

    with path.with_suffix(".entries").open("rb") as stream:
        result = impute(Form(pickle.load(stream), columns=1))
    result.write_report(path.with_suffix(".html"))
    return peak_bytes()


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--dates", choices=DATES, default="ISO")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--files-only", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        in_new_process(write_table, path, arguments.rows, arguments.dates)
        print(f"{arguments.rows:,} rows by 8, {path.stat().st_size / 1e6:.0f} MB")
        reading, writing, memory = in_new_process(files_only, path)
        print_header("Reading alone", "Writing alone", "Their memory, with the entries")
        print_row(duration(reading), duration(writing), f"{memory / 1e6:.0f} MB")
        if arguments.files_only:
            return
        runs = [in_new_process(command, path) for _ in range(arguments.runs)]
        without = in_new_process(fit_only, path)
    print_header("Part", "Amount", "Share", "Its range")
    for title in runs[0][0]:
        spent, whole = ([run[0][key] for run in runs] for key in (title, "The whole command"))
        low, share, high = np.quantile(np.divide(spent, whole), [0, 0.5, 1])
        print_row(title, duration(np.median(spent)), f"{share:.0%}", f"{low:.0%} to {high:.0%}")
    peak = max(peak for _, peak in runs)
    for title, size in (
        ("Peak of memory", peak),
        ("Above that of `impute` and its report alone", peak - without),
    ):
        print_row(title, f"{size / 1e6:.0f} MB", f"{size / peak:.0%}", "")


if __name__ == "__main__":
    main()
