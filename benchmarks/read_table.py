"""Time `read_tensor` against `pandas.read_csv` on a long table.

    python benchmarks/read_table.py [--rows 10000000] [--repeats 5]

pandas only parses the file; `read_tensor` also turns labels into indices and checks the entries.
The two take turns, so that a change in the machine's load meets both.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from common import duration, in_turns, new_parser, print_header, print_row

from pymanopt_segre.files import read_tensor

SHAPE = {"shop": 1000, "product": 20000, "week": 100}


# How a text label is written. The last has a delimiter and a quotation mark inside it.
KINDS = {
    "Numbers": None,
    "Text": "{}_{}",
    "Text in quotes": '"{}_{}"',
    "Quotes after a space": ' "{}_{}"',
    "Quotes within quotes": '"{}, ""{}"""',
}


def write_table(path: Path, rows: int, spelling: str | None) -> None:
    generator = np.random.default_rng(0)
    columns = {}
    for name, size in SHAPE.items():
        labels = [(spelling or "{1}").format(name, index) for index in range(size)]
        columns[name] = pa.array(labels).take(generator.integers(size, size=rows))
    columns["value"] = pa.array(generator.normal(size=rows).round(6)).cast(pa.string())
    lines = pc.binary_join_element_wise(*columns.values(), ",")
    with open(path, "wb") as stream:
        stream.write(",".join(columns).encode() + b"\n")
        for start in range(0, rows, 10**5):
            stream.write("\n".join(lines[start : start + 10**5].to_pylist()).encode() + b"\n")


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--rows", type=int, default=10**7)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()

    print(f"{arguments.rows:,} rows, median of {arguments.repeats}, pandas {pd.__version__}")
    print_header(
        "Labels", "Size", "`pandas.read_csv`", "`read_tensor`", "Ratio", "Beside plain text"
    )
    plain = None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for kind, spelling in KINDS.items():
            write_table(path, arguments.rows, spelling)
            by_pandas = partial(pd.read_csv, path, skipinitialspace="space" in kind)
            np.testing.assert_allclose(read_tensor(path).values, by_pandas()["value"])
            readers = {"pandas": by_pandas, "ours": partial(read_tensor, path)}
            theirs, ours = in_turns(readers, arguments.repeats).values()
            size = f"{path.stat().st_size / 1e6:.0f} MB"
            plain = ours if kind == "Text" else plain
            ratios = f"{ours / theirs:.2f}", f"{ours / plain:.2f}" if plain else ""
            print_row(kind, size, duration(theirs), duration(ours), *ratios)


if __name__ == "__main__":
    main()
