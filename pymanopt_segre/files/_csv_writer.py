"""CSV files in which no label can become a spreadsheet's formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import IO, Any

import numpy as np

from .._atomic import atomic_write
from .._checks import Array
from .._errors import FilePath

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# A spreadsheet set to another delimiter starts a new cell after a semicolon or a comma.
_FORMULA_START = re.compile(r"(^|[;,])(?=[\s\"]*[=+\-@])")
_RISKY = re.compile(r"^\W|[;,\x00-\x1f\x7f-\x9f]")


def write_csv(path: FilePath, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Replace a CSV file, atomically. Numbers keep every digit; None and NaN are empty cells."""
    with atomic_write(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", errors="replace", newline="")
        write_rows(text, header, rows)
        text.detach()


def write_columns(path: FilePath, header: Sequence[Any], blocks: Iterable[Sequence[Array]]) -> None:
    """Like `write_csv`, for many rows, as blocks of columns. Those of numbers must have no NaN."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def spelled(part: Array) -> pa.Array:
        if part.dtype.kind in "iuf":
            return pa.array(part).cast(pa.string())
        texts = np.ascontiguousarray(part, dtype=str)
        letters = texts.view(np.uint32).reshape(len(texts), -1).clip(max=127).astype(np.uint8)
        plain = pa.array(letters.view(f"S{letters.shape[1]}")[:, 0]).cast(pa.string())
        odd = pc.match_substring_regex(plain, r'^\W|[;,"\x00-\x1f\x7f]')
        cells = part[odd.to_numpy(zero_copy_only=False)].tolist()
        own = map(cache(lambda cell: _line([cell])[:-1]), cells)
        return pc.replace_with_mask(plain, odd, pa.array(own, pa.string()))

    with atomic_write(path) as stream, ThreadPoolExecutor(2) as pool:
        stream.write(_line(header).encode(errors="replace"))
        for columns in blocks:
            lines = pc.binary_join_element_wise(*pool.map(spelled, columns), ",")
            text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
            stream.writelines([text[0].as_buffer(), b"\n"])


def _line(cells: Iterable[Any]) -> str:
    write_rows(text := io.StringIO(), list(cells), ())
    return text.getvalue()


def write_rows(
    stream: IO[str], header: Sequence[Any], rows: Iterable[Sequence[Any]], delimiter: str = ","
) -> None:
    """Write CSV to an open text stream."""
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, str):
        return defuse(value)
    return "" if isinstance(value, float) and math.isnan(value) else value


def defuse(text: str) -> str:
    """Spell out control characters, and put an apostrophe where a formula could start."""
    if not _RISKY.search(text):
        return text
    text = _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)
    return _FORMULA_START.sub(r"\1'", text)
