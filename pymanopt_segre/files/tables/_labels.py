"""A column of labels as codes: numbers where that loses nothing, otherwise the text as given."""

import re
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import Array
from ..._errors import quoted
from ..._limits import MAX_LABEL_LENGTH
from ..._warnings import Doubt
from ...tables import is_time
from ...tensors import iso_labels
from ._numbers import Fail, to_numbers

_INTEGER = r"^(0|-?[1-9][0-9]{0,18})$"
# No leading zero and no plus sign: 007 and +44 are names. Nor is 1E3, a well's name, a number.
_NUMBER = r"^[-−]?((0|[1-9][0-9]{0,14})([.,][0-9]*)?|[.,][0-9]+)([eE][+-][0-9]+)?$"
_SPREADSHEET_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
_TRIED_LABELS = 50
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x200B: "", 0xAD: ""}


def factorized(column: pa.ChunkedArray, nulls: str = "encode") -> tuple[Array, pa.Array]:
    """Return each row's code and the distinct cells. With "mask", a null has the code -1."""
    rising = (pc.all(pc.less(part[:-1], part[1:])).as_py() for part in (column[:100], column))
    if is_text(column) and not column.null_count and all(rising):  # As a logger's times are.
        return np.arange(len(column), dtype=np.int32), column.combine_chunks()
    # The chunks come back with one dictionary between them.
    chunks = pc.dictionary_encode(column, null_encoding=nulls).chunks
    codes = pa.concat_arrays([chunk.indices for chunk in chunks]).fill_null(-1)
    return codes.to_numpy(), chunks[-1].dictionary


def encode(column: pa.Array, fail: Fail) -> tuple[Array, pa.Array]:
    """Return each row's code and the distinct cells, stripped, in order of first appearance."""
    codes, distinct = factorized(column)
    empty = pc.is_null(distinct, nan_is_null=True)
    if is_text(distinct) and not _are_plain(distinct):
        # Joining files leaves their byte-order marks at the start of lines.
        trimmed = pc.utf8_trim_whitespace(pc.utf8_ltrim(distinct, "\ufeff"))
        if not (trimmed := _with_one_form(trimmed.fill_null(""))).equals(distinct):
            stripped = pc.dictionary_encode(trimmed)
            codes, distinct = stripped.indices.to_numpy()[codes], stripped.dictionary
        empty = pc.equal(distinct, "")
        too_long = pc.greater(pc.utf8_length(distinct), MAX_LABEL_LENGTH)
        _refuse(too_long, codes, fail, f"the label is over the limit of {MAX_LABEL_LENGTH} letters")
        # Two stray quotation marks would otherwise hide the rows between them in one label.
        swallowed = pc.match_substring_regex(distinct, r"[,;\t|].*\n")
        _refuse(swallowed, codes, fail, "the label runs over several rows; check its quotes")
        failed = pc.is_in(distinct, pa.array(_SPREADSHEET_ERRORS))
        _refuse(failed, codes, fail, "a spreadsheet's error stands where a label should")
    _refuse(empty, codes, fail, "the label is empty")
    return codes, distinct


def is_text(column: pa.Array) -> bool:
    """Whether a column holds strings."""
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def as_integers(distinct: pa.Array) -> Array | None:
    """Return text as integers, if each is an integer written in the one plain way."""
    if not _all_match(distinct, _INTEGER):
        return None
    try:
        return pc.cast(distinct, pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def as_ids(distinct: pa.Array) -> Array | None:
    """Like `as_integers`, but also for a column that went through floats and ends in .0."""
    if _all_match(distinct, r"[.,]0$"):
        distinct = pc.utf8_slice_codeunits(distinct, 0, -2)
    return as_integers(distinct)


def odd_one_out(distinct: pa.Array) -> int | None:
    """Return the code of the first label that is no number, if most of the others are."""
    pattern, few = f"{_NUMBER}|^[0-9]+$", distinct[:: len(distinct) // _TRIED_LABELS + 1]
    if not pc.any(pc.match_substring_regex(few, pattern)).as_py():
        return None
    numeric = pc.match_substring_regex(distinct, pattern)
    code = pc.index(numeric, False).as_py()
    return code if code >= 0 and 2 * pc.sum(numeric).as_py() > len(distinct) else None


def as_numbers(
    distinct: pa.Array, fail: Fail, delimiter: str | None, decimal: str | None
) -> Array | None:
    """Return text as numbers, unless it is not all numbers or two labels would become one."""
    if (integers := as_integers(distinct)) is not None:
        return integers
    if not _all_match(distinct, _NUMBER):
        return None
    numbers = to_numbers(distinct, fail, delimiter=delimiter, decimal=decimal)
    # 2 and 2.0 are one position, but 1.1 and 1.10 may be two versions.
    fractions = numbers[numbers != np.floor(numbers)]
    return numbers if len(np.unique(fractions)) == len(fractions) else None


def as_array(distinct: pa.Array) -> Array:
    """Return typed labels as numbers or strings. Dates become ISO text."""
    if pa.types.is_decimal(distinct.type):
        distinct = pc.cast(distinct, pa.float64())
    if pa.types.is_integer(distinct.type) or pa.types.is_floating(distinct.type):
        return distinct.to_numpy()
    if pa.types.is_timestamp(distinct.type) and distinct.type.tz is None:
        return iso_labels(distinct.to_numpy())
    if is_text(distinct) and len(distinct) and pc.all(pc.string_is_ascii(distinct)).as_py():
        # Padded to one width, the bytes are NumPy's letters, and need not pass through Python.
        width = pc.max(pc.binary_length(distinct)).as_py() or 1
        padded = pc.ascii_rpad(distinct, width, "\0").buffers()[2]
        return np.frombuffer(padded, np.uint8, width * len(distinct)).astype("u4").view(f"U{width}")
    pieces = (distinct[start : start + 2**16] for start in range(0, len(distinct) or 1, 2**16))
    return np.concatenate([np.array(list(map(str, piece.to_pylist())), str) for piece in pieces])


def are_serial_dates(labels: Array, name: str) -> bool:
    """Whether numbers could be a spreadsheet's days from 1954 to 2064, and are called so."""
    named = re.search(r"(?i)date|datum|timestamp|^time$", name) is not None
    return named and bool(labels.min() > 20_000 and labels.max() < 60_000)


def note_on_times(labels: Array, ordered: Array, name: str) -> str | None:
    """Say what sorting has done to text beyond its order, or why times could not be sorted."""
    if len(ordered) < len(labels):
        return f"In {name}, different spellings of one time were made one label."
    if ordered[0] not in labels:
        return f"The dates in {name} became ISO dates, as their own spelling could be misread."
    few = labels[:: len(labels) // _TRIED_LABELS + 1]
    if not is_time(labels) and 2 * sum(map(is_time, few[:, None])) > len(few):
        odd = next((at for at in range(len(few)) if not is_time(few[[0, at]])), None)
        example = "" if odd is None else f", as {quoted(few[odd])} shows"
        return Doubt(
            f"The labels in {name} are not all times of one spelling{example}. "
            "They were taken as text, in the order of the file."
        )
    return None


def alike_but_for_case(distinct: pa.Array) -> list[str]:
    """Return the labels that differ from another only in letter case."""
    if not is_text(distinct):
        return []
    groups = pc.dictionary_encode(pc.utf8_lower(distinct)).indices.to_numpy()
    alike = np.flatnonzero(np.bincount(groups)[groups] > 1)
    return list(distinct.take(alike[np.argsort(groups[alike], kind="stable")]).to_pylist())


def _are_plain(text: pa.Array) -> bool:
    """Whether all are short ASCII from one letter or digit to another, as a million times are."""
    lengths = pc.binary_length(text).fill_null(0).to_numpy()
    if not len(text) or not 0 < lengths.min() <= lengths.max() <= MAX_LABEL_LENGTH or text.offset:
        return False
    ends = np.cumsum(lengths)
    letters = np.frombuffer(text.buffers()[2], np.uint8, ends[-1])
    edges = min(letters[ends - lengths].min(), letters[ends - 1].min())
    return bool(edges >= ord("0") and letters.min() >= ord(" ") and letters.max() < 128)


def _with_one_form(text: pa.Array) -> pa.Array:
    """Spell each label as the first that looks the same, whatever its accents and spaces are."""
    if pc.all(pc.string_is_ascii(text)).as_py():
        return text
    first: dict[str, str] = {}
    labels = [
        first.setdefault(normalize("NFC", label).translate(_INVISIBLE), label)
        for label in text.to_pylist()
    ]
    return pa.array(labels, text.type)


def _all_match(text: pa.Array, pattern: str) -> bool:
    return all(pc.all(pc.match_substring_regex(own, pattern)).as_py() for own in (text[:9], text))


def _refuse(faulty: pa.Array, codes: Array, fail: Fail, cause: str) -> None:
    if (code := pc.index(faulty, True).as_py()) >= 0:
        raise fail(cause, int(np.argmax(codes == code)))
