"""Numbers as people write them: decimal commas, grouped digits and marks for a missing value."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import Array
from ..._errors import quoted
from ...tables import NO_MARKS, Marks, looks_like_mark

_PLAIN = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_SPACERS = " '’\u00a0\u202f"
_ANY_NUMBER = re.compile(
    r"[+\-−]?([0-9]+([.,][0-9]+|\.)?|[.,][0-9]+)([eE][+-]?[0-9]+)?"
    rf"|[+\-−]?[0-9]{{1,3}}([.,{_SPACERS}][0-9]{{3}})+([.,][0-9]+)?"
)
NUMBER_PATTERN = f"^({_ANY_NUMBER.pattern})$"
_QUANTITY = (
    rf"^(?P<before>[$€£¥] ?)?(?P<number>{re.sub(r'[(](?![?])', '(?:', _ANY_NUMBER.pattern)})"
    r"(?P<after>[ \xa0]?[%‰°$€£¥\pL][^\s{}]{0,15})?$"
)

_MOST_DIGITS = 12
# Numbers that spread over fewer of their last digit's steps would lose by rounding to it.
_FINE_STEPS = 10

Fail = Callable[[str, int], Exception]


def is_number(cell: str) -> bool:
    """Whether a stripped cell reads as a finite number under some convention."""
    return _ANY_NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a stripped cell marks a missing value."""
    return NO_MARKS.has(cell)


def read_numbers(
    cells: Sequence[str] | pa.Array | pa.ChunkedArray,
    fail: Fail,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    marks: Marks = NO_MARKS,
    columns: int = 1,
) -> tuple[Array, str]:
    """Turn cells that share one convention into finite floats, with NaN for the missing.

    Their decimal mark is returned too.

    Args:
        cells: The text of each cell.
        fail: Makes the error to raise, from the cause and the position of the cell.
        delimiter: What separated the cells. A semicolon implies that commas are decimal.
        decimal: "." or ",", or None to tell from the cells.
        marks: What stands for a missing value.
        columns: How many columns the cells are, one after another.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    text = cells if isinstance(cells, pa.Array | pa.ChunkedArray) else pa.array(cells, pa.string())
    numbers, mark = None if decimal == "," else _cast(text, marks), "."
    if numbers is None or (marks != NO_MARKS and np.isinf(numbers).any()):
        text = without_marks(text, marks)
        numbers = None if decimal == "," else _cast(text)
    if numbers is None:
        mark, grouped = (
            (decimal, True) if decimal else _find_decimal(text, fail, delimiter, columns)
        )
        numbers = _convert_spelled(text, fail, mark, grouped)
    elif decimal is None and delimiter is not None:
        _refuse_grouping_points(text, numbers, fail, delimiter, marks)
    if np.isinf(numbers).any():
        position = int(np.argmax(np.isinf(numbers)))
        raise fail(f"{quoted(text[position].as_py())} is infinite", position)
    return np.where(marks.among(numbers), np.nan, numbers) if marks.numbers else numbers, mark


def to_numbers(cells: Sequence[str] | pa.Array, fail: Fail, **options: Any) -> Array:
    """Return just the numbers of `read_numbers`."""
    return read_numbers(cells, fail, **options)[0]


def spell_numbers(values: Array, given: Sequence[str], mark: str, avoided: Marks) -> pa.Array:
    """Write numbers as the given ones are written, with one more decimal if those are coarse."""
    other = "," if mark == "." else "."
    plain = [re.sub(f"[{_SPACERS}{other}]", "", cell).replace(mark, ".") for cell in given]
    parts = [cell.replace("−", "-").upper().partition("E") for cell in plain]
    if not parts:
        return pa.array([f"{value:.6g}".replace(".", mark) for value in values.tolist()])
    written = np.array([len(digits.partition(".")[2]) for digits, _, _ in parts])
    powers = np.array([int(power or 0) for _, _, power in parts])
    if 2 * sum(bool(letter) for _, letter, _ in parts) > len(parts):
        form = f"{{:.{written.max()}{'E' if any('E' in cell for cell in given) else 'e'}}}"
        return pa.array([form.format(value).replace(".", mark) for value in values.tolist()])
    # A double's last digits are noise, also in a number that a program printed in full.
    is_rounded = np.array([len(part[0].lstrip("+-0.")) <= _MOST_DIGITS for part in parts])
    places = (written - powers)[is_rounded if is_rounded.mean() > 0.5 else ...]
    decimals = max(int(places.max()), 0)
    is_padded = is_rounded.all() and (written == decimals).all()
    spread = np.array(["".join(part) for part in parts], dtype=float).std()
    extra = int(spread < _FINE_STEPS * 10.0**-decimals)
    sizes = np.ceil(np.log10(np.abs(values), where=values != 0, out=np.zeros(len(values))))
    shown = (_MOST_DIGITS - sizes).clip(decimals * is_padded, decimals + extra).astype(int)
    steps = 10.0**-shown
    rounded = np.round(values * 10.0**shown) / 10.0**shown + 0.0
    rounded += np.where(avoided.among(rounded), np.where(values < rounded, -steps, steps), 0)
    distinct, first, places = np.unique(rounded, return_index=True, return_inverse=True)
    texts = pa.array(map("{:.{}f}".format, distinct.tolist(), shown[first].tolist()), pa.string())
    # Zeros at the end are kept as far as the given numbers have them.
    least = decimals if is_padded else int(written.min())
    if least < decimals + extra:
        ending = rf"(\.\d{{{least}}}\d*?)0+$"
        texts = pc.utf8_rtrim(pc.replace_substring_regex(texts, ending, r"\1"), ".")
    return pc.replace_substring(texts, ".", mark).take(places)


def stray_words(text: pa.Array, marks: Marks) -> pa.Array:
    """Return the cells that are neither gaps nor numbers in one unit, and null elsewhere."""
    text = without_marks(text, marks)
    quantities = pc.if_else(_matches(text, _QUANTITY), text, None)
    sound = _matches(without_unit(quantities)[0], NUMBER_PATTERN).fill_null(False)
    return pc.if_else(sound, None, text)


def without_marks(text: pa.Array, marks: Marks) -> pa.Array:
    """Return text stripped, and null where it marks a missing value."""
    text = pc.utf8_trim_whitespace(text)
    missing = pc.is_in(pc.utf8_lower(text), pa.array(marks.words))
    return pc.if_else(missing, pa.scalar(None, text.type), text)


def without_unit(text: pa.Array) -> tuple[pa.Array, str | None]:
    """If all cells are numbers with one unit, return them bare, and a format that adds it."""
    if _cast(text) is not None:
        return text, None
    parts = pc.extract_regex(text, _QUANTITY)
    if parts.null_count > text.null_count:
        return text, None
    before, after = (pc.unique(pc.struct_field(parts, side)).drop_null() for side in (0, 2))
    signs = [{sign.strip() for sign in side.to_pylist()} for side in (before, after)]
    if any(len(side) != 1 for side in signs) or signs == [{""}, {""}]:
        return text, None
    return pc.struct_field(parts, 1), f"{before[0]}{{}}{after[0]}"


def all_in_thousands(text: pa.Array) -> bool:
    """Whether there are points, and each could separate thousands."""
    return all(
        _all_could_be_thousands(part.filter(pc.match_substring(part, ".")), ".")
        for part in (text[:1000], text)
    )


def _cast(text: pa.Array, marks: Marks | None = None) -> Array | None:
    """Convert plain numbers, with any marks among them, and copy only a chunk at a time."""
    whole, end = np.empty(len(text)), 0
    for chunk in getattr(text, "chunks", [text]):
        numbers = _cast_chunk(chunk if marks is None else _without_empty(chunk))
        if numbers is None and marks is not None:
            numbers = _cast_chunk(without_marks(chunk, marks))
        if numbers is None:
            return None
        whole[end : end + len(chunk)] = numbers.to_numpy(zero_copy_only=False)
        end += len(chunk)
    return whole


def _without_empty(chunk: pa.Array) -> pa.Array:
    """Most gaps are empty cells, which a new mask makes null without a copy of the text."""
    if chunk.offset or chunk.null_count:
        return chunk
    given = pc.cast(pc.binary_length(chunk), pa.bool_()).buffers()[1]
    return pa.Array.from_buffers(chunk.type, len(chunk), [given, *chunk.buffers()[1:]])


def _cast_chunk(chunk: pa.Array) -> pa.Array | None:
    try:
        # Arrow words an error for every cell that fails, so a sample goes first.
        pc.cast(chunk[:1000], pa.float64())
        return pc.cast(chunk, pa.float64())
    except pa.ArrowInvalid:
        return None


def _first(flags: pa.Array) -> int:
    return int(pc.index(flags, True).as_py())


def _matches(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, pattern)


def _convert_spelled(text: pa.Array, fail: Fail, mark: str, grouped: bool) -> Array:
    other = "." if mark == "," else ","
    has_other = pc.any(pc.match_substring(text, other)).as_py()
    if not has_other and (numbers := _cast(pc.replace_substring(text, mark, "."))) is not None:
        return numbers

    spacers = _SPACERS + (other if grouped else "")
    plain = pc.replace_substring(text, "−", "-")
    in_groups = _matches(plain, rf"^[+-]?[1-9][0-9]{{0,2}}([{spacers}][0-9]{{3}})+([{mark}]\d*)?$")
    plain = pc.if_else(in_groups, pc.replace_substring_regex(plain, f"[{spacers}]", ""), plain)
    stray = pc.match_substring(plain, other)
    plain = pc.replace_substring(plain, mark, ".")
    position = _first(pc.or_(stray, pc.invert(_matches(plain, _PLAIN))))
    if position >= 0:
        cell = text[position].as_py()
        if is_number(cell) and other in cell:
            raise fail(f"{quoted(cell)} does not fit the decimal mark {mark!r} in use", position)
        infinite = cell.lower().lstrip("+-") in ("inf", "infinity")
        remedy = "; if it marks a gap, say so with the option missing" * looks_like_mark(cell)
        cause = "infinite" if infinite else f"not a number{remedy}"
        raise fail(f"{quoted(cell)} is {cause}", position)
    return pc.cast(plain, pa.float64()).to_numpy(zero_copy_only=False)


def _find_decimal(
    text: pa.Array, fail: Fail, delimiter: str | None, columns: int
) -> tuple[str, bool]:
    """Return the decimal mark, and whether the cells prove that the other mark groups digits."""
    for mark, other in (".,", ",."):  # No number has two decimal marks.
        if pc.any(_matches(text, rf"^[+-]?[1-9][0-9]{{0,2}}([{other}][0-9]{{3}}){{2,}}$")).as_py():
            return mark, True
    commas = pc.match_substring(text, ",")
    if not pc.any(commas).as_py():
        return ".", False
    points = pc.match_substring(text, ".")
    if (both := _first(pc.and_(commas, points))) >= 0:
        cell = text[both].as_py()
        return ("," if cell.rfind(",") > cell.rfind(".") else "."), True
    # Counts such as 3,750 may stand beside a column of fractions such as 39.1.
    homes = [np.reshape(own.fill_null(False), (columns, -1)).any(1) for own in (points, commas)]
    if homes[0].any() and not (homes[0] & homes[1]).any():
        by_points = _all_could_be_thousands(text.filter(points), ".")
        if by_points != _all_could_be_thousands(text.filter(commas), ","):
            return ("," if by_points else "."), True
    if pc.sum(points).as_py() > pc.sum(commas).as_py():
        return ".", False
    if delimiter != ";" and _all_could_be_thousands(text.filter(commas), ","):
        raise _ambiguous(text, _first(commas), fail)
    return ",", False


def _refuse_grouping_points(
    text: pa.Array, numbers: Array, fail: Fail, delimiter: str, marks: Marks
) -> None:
    """A column such as 950, 1.200 may well hold whole numbers, above all among semicolons."""
    head = without_marks(text[:1000], marks)
    if not _all_could_be_thousands(head.filter(pc.match_substring(head, ".")), ".", empty=True):
        return
    text = without_marks(text, marks)
    points = pc.match_substring(text, ".")
    pointed = points.fill_null(False).to_numpy(zero_copy_only=False)
    whole = np.abs(numbers[~pointed & ~np.isnan(numbers)])
    if not len(whole) or not _all_could_be_thousands(text.filter(points), "."):
        return
    # Whole numbers that are the smaller ones as written would be the far larger ones as read.
    if delimiter == ";" or 1000 > np.median(whole) > 5 * np.median(np.abs(numbers[pointed])):
        raise _ambiguous(text, _first(points), fail)


def _all_could_be_thousands(text: pa.Array, mark: str, empty: bool = False) -> bool:
    if len(text) == 0:
        return empty
    return bool(pc.all(_matches(text, rf"^[+-]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+$")).as_py())


def _ambiguous(text: pa.Array, position: int, fail: Fail) -> Exception:
    return fail(
        f"{quoted(text[position].as_py())} could hold a decimal mark or a thousands separator; "
        "say which mark is decimal with the option decimal",
        position,
    )
