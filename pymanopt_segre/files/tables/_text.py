"""A table in delimited text, and a copy of that text in which only some cells differ.

The copy is spliced from the file's own bytes, so whatever the reader passed over stays as it is.
"""

import mmap
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import Array
from ..._errors import FileFormatError
from .._layout import ReadOptions
from .._source import Source, Text
from ._delimited import (
    SPACES,
    Row,
    collect_rows,
    find_delimiter,
    parse_regular,
    split_line,
    split_rows,
)
from ._header import SAMPLE_ROWS, Start, count_footnotes, find_start
from ._numbers import without_marks
from ._table import Edits, Original, Piece, Table

_HEAD_BYTES, _FOOTER_BYTES = 2**20, 2**14
_BLOCK_BYTES, _BLOCKS_AT_ONCE = 2**20, 8
_STYLE_ROWS = 200
# All but the last few lines of a long comment, which may be the header and the units.
_LONG_COMMENT = re.compile(rb'(?:"?#(?:[ \t\r#].*)?\n){8,}(?=(?:#.*\n){2})')
_ARFF = re.compile(rb"(?i)(?:[ \t]*(?:%.*|\r)?\n)*[ \t]*@relation\s")
_ARFF_COMMENT = re.compile(rb"(?m)^[ \t]*%.*")
_ATTRIBUTE = re.compile(r"""(?im)^\s*@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(\{)?""")
_EUROSTAT = re.compile(rb"(?i)[\w,]+\\time(_period)? *\t")
_OTHER_QUOTES = bytes.maketrans(b"'\"", b"\"'")


def read_text(source: Source, options: ReadOptions, expected: Sequence[str]) -> Table:
    """Read delimited text: plain, or in the dialects of ARFF and of Eurostat."""
    text = source.table_text(options.encoding)
    if _ARFF.match(text[:_HEAD_BYTES]):
        return _read_arff(source, text[:])
    if is_eurostat := _EUROSTAT.match(text[:_FOOTER_BYTES]) is not None:
        options = replace(options, delimiter="\t", header_line=1)
    delimiter = options.delimiter or find_delimiter(_without_comment(text[:_HEAD_BYTES]))
    if options.header_line is None and (comment := _LONG_COMMENT.match(text[:_HEAD_BYTES])):
        text = _without_comment(comment.string) + text[_HEAD_BYTES:]
    text = _without_footer(source, text, delimiter)
    filled = (row for row in split_rows(source.file, text, delimiter) if any(row.cells))
    sample = list(islice(filled, SAMPLE_ROWS))
    start = find_start(source, sample, options, expected, delimiter == SPACES)
    regular = (row.cells for row in sample[start.first :] if len(row.cells) == start.width)
    used = (at + 1 for row in [start.names or [], *regular] for at, cell in enumerate(row) if cell)
    line, needed = sample[start.first].line, max(used, default=start.width)
    if start.width == 1:  # In one series, an empty row is a gap.
        text, line = text[:].rstrip(), start.heading[-1].line + 1 if start.heading else line
    file = TextFile(source, text, delimiter, line, start.width, needed, is_eurostat=is_eurostat)
    return file.table(start)


def _read_arff(source: Source, text: bytes) -> Table:
    found = re.search(rb"(?im)^[ \t]*@data[ \t]*\r?\n", text)
    body = _ARFF_COMMENT.sub(b"", text[found.end() :]) if found else b""
    if found is None or body.lstrip().startswith(b"{"):
        raise FileFormatError(source.file, "of ARFF files, only those with dense rows are read")
    attributes = _ATTRIBUTE.findall(text[: found.start()].decode())
    names, line = [name.strip("'\"") for name, _ in attributes], text.count(b"\n", 0, found.end())
    file = TextFile(source, b"", ",", line + 1, len(names), len(names), is_arff=True)
    file.swaps_quotes = body.count(b"'") > body.count(b'"')
    file.text = b"\n" * line + file._with_our_quotes(body)
    table = file.table(Start(names, 0, len(names), [Row(line, names)]))
    table.categories = {name.strip("'\""): None for name, brace in attributes if brace}
    return table


def _without_comment(text: bytes) -> bytes:
    """Blank a long comment. It would fill the sample, and may hold any delimiter or quote."""
    comment = _LONG_COMMENT.match(text)
    return b"\n" * comment[0].count(b"\n") + text[comment.end() :] if comment else text


def _without_footer(source: Source, text: Text, delimiter: str) -> Text:
    tail = text[-_FOOTER_BYTES:]
    lines = tail.splitlines(keepends=True)[len(text) > _FOOTER_BYTES :]
    # Between blanks a sentence falls apart into cells, so only its start can show what it is.
    split = "\t" if delimiter == SPACES else delimiter
    rows = [split_line(line.decode().rstrip("\r\n"), split) or [""] for line in lines]
    count = count_footnotes(source, rows, spaced=delimiter == SPACES)
    return text[: len(text) - sum(map(len, lines[-count:]))] if count else text


@dataclass
class TextFile(Original):
    """Where a table lies in its text.

    Attributes:
        text: As it is parsed: with the file's lines, but without its comments and its footer.
        line: That of the first row of data.
        width, needed: How many cells a row has at the most, and at the least.
        swaps_quotes: Whether cells are quoted by apostrophes, which then trade places with quotes.
    """

    source: Source
    text: Text
    delimiter: str
    line: int
    width: int
    needed: int
    is_arff: bool = False
    is_eurostat: bool = False
    swaps_quotes: bool = False

    def table(self, start: Start) -> Table:
        """Return the table that begins so."""
        # Lines are counted only when they are needed, so that the fast path need not track them.
        return Table(
            self.source.file,
            start.names,
            self._columns(),
            lambda row: next(islice(self._rows(), row, None)).line,
            self.delimiter,
            heading=list(start.heading),
            header_levels=list(start.levels),
            original=self,
            rows_are_variables=self.is_eurostat,
        )

    def _with_our_quotes(self, text: Any) -> Any:
        return bytes(text).translate(_OTHER_QUOTES) if self.swaps_quotes else text

    def _rows(self, blank: bool = False) -> Iterator[Row]:
        rows = split_rows(self.source.file, self.text, self.delimiter)
        blank = blank or self.width == 1
        return (row for row in rows if row.line >= self.line and (blank or any(row.cells)))

    def _columns(self) -> list[pa.ChunkedArray]:
        if self.width == 1:
            return collect_rows(self.source.file, self._rows(), 1, needed=0)
        columns = parse_regular(self.text, self.line, self.delimiter, self.width)
        columns = columns or collect_rows(self.source.file, self._rows(), self.width, self.needed)
        self._drop_pages()
        if self.is_arff:
            return [pc.replace_substring_regex(cells, r"^\s*\?\s*$", "") for cells in columns]
        if self.is_eurostat:  # A colon is a gap, and letters are flags; z is "does not apply".
            flags = r"^ *: *[a-y]* *$| +[a-y]+ *$"
            columns[1:] = [pc.replace_substring_regex(cells, flags, "") for cells in columns[1:]]
        return columns

    def rest(self, table: Table) -> None:
        if isinstance(self.text, mmap.mmap):
            table.columns = _Reparsed(self._columns, table.places)
        self._drop_pages()
        super().rest(table)

    def _drop_pages(self) -> None:
        if isinstance(self.text, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            self.text.madvise(mmap.MADV_DONTNEED)

    def refusal(self, adds_rows: bool) -> str | None:
        return self.source.why_unencodable()

    def patched(self, table: Table, edits: Edits) -> Iterator[Piece]:
        data = np.frombuffer(self._with_our_quotes(self.source.unicode()), np.uint8)
        starts, ends = self._row_spans(data, len(table))
        first = _Rows(data, starts[:_STYLE_ROWS], ends[:_STYLE_ROWS], self.delimiter, self.width)
        cells = {
            place: self._spelled(table, first, place, *edit) for place, edit in edits.cells.items()
        }
        added = np.flatnonzero(edits.sources < 0)
        for place in set(range(self.needed)) - cells.keys():
            cells[place] = added, pa.array([self._blank] * len(added), pa.large_binary())
        edits = Edits(edits.sources, cells)
        line_end = re.match(rb"\r*\n|\r|", data[ends[0] : ends[0] + 4].tobytes())[0] or b"\n"  # type: ignore[index]

        yield self.source.byte_order_mark + self._as_stored(data[: starts[0]].tobytes()), []
        cuts = np.searchsorted(starts, np.arange(starts[0], starts[-1] + 1, _BLOCK_BYTES))
        bounds = [*np.unique(cuts).tolist(), len(starts)]
        tops = [0, *np.flatnonzero(edits.sources >= 0)[bounds[1:-1]], len(edits.sources)]
        limits = [*starts[bounds[:-1]], ends[-1]]

        def piece(at: int) -> Piece:
            (low, high), (left, right) = bounds[at : at + 2], limits[at : at + 2]
            own = edits.within(*tops[at : at + 2])
            spans = starts[low:high] - left, ends[low:high] - left
            longer = _with_rows(data[left:right], *spans, own.sources < 0, line_end)
            text = _Rows(*longer, self.delimiter, self.width).with_cells(own.cells).to_pybytes()
            parsed = Source(self.source.file, text, len(text)).text()
            parsed = _ARFF_COMMENT.sub(b"", parsed) if self.is_arff else parsed
            return self._as_stored(text), replace(self, text=parsed, line=1)._columns()

        blocks = range(len(bounds) - 1)
        with ThreadPoolExecutor(2) as pool:
            for at in blocks[::_BLOCKS_AT_ONCE]:
                self._drop_pages()
                yield from pool.map(piece, blocks[at : at + _BLOCKS_AT_ONCE])
        yield self._as_stored(data[ends[-1] :].tobytes()), []

    def _as_stored(self, text: bytes) -> bytes:
        return self.source.encoded(self._with_our_quotes(text))

    @property
    def _blank(self) -> str:
        return "?" if self.is_arff else "NA" * (self.delimiter == SPACES)

    def _row_spans(self, data: Array, count: int) -> tuple[Array, Array]:
        """Return where each row of the table starts and ends in the file's own text."""
        starts, ends = _line_spans(data)
        stripped = len(self.text[-_FOOTER_BYTES:]) - len(self.text[-_FOOTER_BYTES:].rstrip())
        parsed = np.frombuffer(self.text, np.uint8)[: len(self.text) - stripped]
        feeds = len(_positions(parsed, b"\n"))
        if feeds + 2 - self.line == count:
            lines = slice(self.line - 1, self.line - 1 + count)
            return starts[lines], ends[lines]
        # Some lines are blank, or some rows take several.
        rows = np.array([(row.line, any(row.cells)) for row in self._rows(blank=True)])
        last = np.append(rows[1:, 0] - 1, feeds + 1)
        return starts[rows[rows[:, 1] > 0, 0] - 1], ends[last[rows[:, 1] > 0] - 1]

    def _spelled(
        self, table: Table, first: "_Rows", place: int, rows: Array, cells: pa.Array
    ) -> tuple[Array, pa.Array]:
        """Write new cells as the file has them: in quotes if others are, gaps by their mark."""
        column = table.columns[table.places.index(place)]
        cells, given = (
            pc.utf8_trim_whitespace(cells),
            without_marks(column[:_STYLE_ROWS], table.marks),
        )
        others = first.cell_spans(np.flatnonzero(given.is_valid()), place)[1]
        breaks = r"\s" if self.delimiter == SPACES else re.escape(self.delimiter)
        quoted = pc.match_substring_regex(cells, rf'{breaks}|["\r\n]')
        if len(others) and (first.data[others] == ord('"')).all():
            quoted = pc.not_equal(cells, "")
        if self.delimiter != "::" and pc.any(quoted).as_py():
            within = pc.replace_substring(cells, '"', '""')
            cells = pc.if_else(quoted, pc.binary_join_element_wise('"', within, '"', ""), cells)
        if len(gaps := np.flatnonzero(pc.equal(cells.fill_null(""), ""))):
            mark = pc.utf8_trim_whitespace(
                column.filter(without_marks(column, table.marks).is_null())[:1]
            )
            blank = (mark[0].as_py() if len(mark) else "") or self._blank
            cells = pc.if_else(pa.array(np.isin(np.arange(len(cells)), gaps)), blank, cells)
        return rows, cells.cast(pa.large_binary())


class _Reparsed(Sequence[pa.ChunkedArray]):
    """Columns that are parsed again when one is asked for."""

    def __init__(self, parse: Callable[[], list[pa.ChunkedArray]], places: list[int]) -> None:
        self._parse, self._places = cache(parse), places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, column: Any) -> Any:
        return self._parse()[self._places[column]]


class _Rows:
    """Rows of delimited text, and where their cells lie."""

    def __init__(self, data: Array, starts: Array, ends: Array, delimiter: str, width: int) -> None:
        self.data, self.starts, self.ends = data, starts, ends
        self._delimiter = delimiter.encode()
        bare = data[: ends[-1]]
        self._find_delimiters(bare)
        # A row can have one within quotes only if it has too many, or seems to.
        quotes = _positions(bare, b'"' if delimiter != "::" else b"\0")
        quoted = np.searchsorted(quotes, ends) > np.searchsorted(quotes, starts)
        if len(
            odd := np.flatnonzero(quoted & ((self._counts != width - 1) | (delimiter == SPACES)))
        ):
            bare, before = (
                bare.copy(),
                rb"[ \t]" if delimiter == SPACES else re.escape(self._delimiter),
            )
            pattern = re.compile(rb"(?:^|" + before + rb') *("(?:[^"]|"")*")')
            for start, end in zip(starts[odd].tolist(), ends[odd].tolist(), strict=True):
                for cell in pattern.finditer(data[start:end].tobytes()):
                    bare[start + cell.start(1) : start + cell.end(1)] = ord('"')
            self._find_delimiters(bare)

    def _find_delimiters(self, bare: Array) -> None:
        if self._delimiter == SPACES.encode():
            blank = (bare == ord(" ")) | (bare == ord("\t"))
            marks = np.flatnonzero(blank[1:] & ~blank[:-1]) + 1
            self._first = np.searchsorted(marks, self.starts, "right")
        else:
            marks = _positions(bare, self._delimiter)
            self._first = np.searchsorted(marks, self.starts)
        self._counts = np.searchsorted(marks, self.ends) - self._first
        self._marks = np.append(marks, 0)

    def cell_spans(self, rows: Array, place: int) -> tuple[Array, Array, Array]:
        """Return where a column's cells start, with their blanks and without, and end."""
        marks, first, counts = self._marks, self._first[rows], self._counts[rows]
        left = self.starts[rows]
        if place:
            after = marks.take(first + place - 1, mode="clip") + len(self._delimiter)
            left = np.where(place <= counts, after, self.ends[rows])
        end = np.where(place < counts, marks.take(first + place, mode="clip"), self.ends[rows])
        start = left.copy()
        while (blank := (start < end) & (self.data.take(start, mode="clip") <= ord(" "))).any():
            start += blank
        while (blank := (start < end) & (self.data[end - 1] <= ord(" "))).any():
            end -= blank
        return left, start, end

    def with_cells(self, cells: dict[int, tuple[Array, pa.Array]]) -> pa.Buffer:
        """Return the text with these cells replaced. Those after blanks keep their right edge."""
        lefts, ends, texts = (
            [np.empty(0, int)],
            [np.empty(0, int)],
            [pa.array([], pa.large_binary())],
        )
        for place, (rows, new) in cells.items():
            left, start, end = self.cell_spans(rows, place)
            if (start > left).any():
                room = end - left - pc.binary_length(new).to_numpy()
                # Between runs of blanks, the delimiter is one of them.
                kept = np.minimum(start - left, int(self._delimiter != SPACES.encode()))
                blanks = np.where(start > left, np.maximum(room, kept), 0)
                padding = pc.binary_repeat(pa.scalar(b" ", new.type), pa.array(blanks))
                new = pc.binary_join_element_wise(padding, new, pa.scalar(b"", new.type))
            lefts.append(left)
            ends.append(end)
            texts.append(new)
        return _splice(
            self.data, np.concatenate(lefts), np.concatenate(ends), pa.concat_arrays(texts)
        )


def _splice(data: Array, starts: Array, ends: Array, texts: pa.Array) -> pa.Buffer:
    """Return the bytes with each span, of which none overlaps another, replaced by its text."""
    order, count = np.argsort(starts, kind="stable"), len(starts)
    cuts = np.concatenate([[0], np.column_stack([starts, ends])[order].ravel(), [len(data)]])
    buffers = [None, pa.py_buffer(cuts.astype(np.int64)), pa.py_buffer(data)]
    pieces = pa.Array.from_buffers(pa.large_binary(), 2 * count + 1, buffers)
    taken = np.arange(2 * count + 1)
    taken[1::2] = len(pieces) + order
    _, offsets, joined = pa.concat_arrays([pieces, texts]).take(taken).buffers()
    return joined[: int(np.frombuffer(offsets, np.int64)[len(taken)])]


def _with_rows(
    data: Array, starts: Array, ends: Array, added: Array, line_end: bytes
) -> tuple[Array, Array, Array]:
    """Add rows as copies of the row above them. Return the text, and the spans of all its rows."""
    above = np.cumsum(~added) - 1
    starts, ends, is_first = starts[np.maximum(above, 0)], ends[np.maximum(above, 0)], above < 0
    copies = [
        data[start:end].tobytes().join((b"", line_end) if first else (line_end, b""))
        for start, end, first in zip(starts[added], ends[added], is_first[added], strict=True)
    ]
    at, lengths = np.where(is_first, starts, ends), ends - starts
    longer = _splice(data, at[added], at[added], pa.array(copies, pa.large_binary()))
    moved = np.cumsum(added * (lengths + len(line_end)))
    ends = np.where(is_first, at - len(line_end), ends) + moved
    return np.frombuffer(longer, np.uint8), ends - lengths, ends


def _line_spans(data: Array) -> tuple[Array, Array]:
    """Return where lines start and end. A feed takes up to two returns before it, as in reading."""
    feeds, returns = _positions(data, b"\n"), _positions(data, b"\r")
    ends = feeds.copy()
    for _ in range(2):
        ends -= (data[ends - 1] == ord("\r")) & (ends > 0)
    if len(returns) > (feeds - ends).sum():
        alone = np.setdiff1d(returns, np.concatenate([ends, feeds - 1]))
        feeds, ends = np.sort(np.append(feeds, alone)), np.sort(np.append(ends, alone))
    return np.append(0, feeds + 1), np.append(ends, len(data) - (data[-1] == 0x1A))


def _positions(data: Array, mark: bytes) -> Array:
    """Return where some bytes stand, without overlap. It takes little memory besides."""
    found = [
        start + np.flatnonzero(data[start : start + _BLOCK_BYTES] == mark[0])
        for start in range(0, len(data), _BLOCK_BYTES)
    ]
    places = np.concatenate([np.empty(0, int), *found])
    for offset, byte in enumerate(mark[1:], start=1):
        places = places[places + offset < len(data)]
        places = places[data[places + offset] == byte]
    if len(mark) > 1:  # Of colons in a row, every second starts a delimiter.
        count = np.arange(len(places))
        run = np.maximum.accumulate(np.where(np.diff(places, prepend=-2) > 1, count, 0))
        places = places[(count - run) % 2 == 0]
    return places
