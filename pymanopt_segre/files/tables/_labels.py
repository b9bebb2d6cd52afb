"""A column of labels as codes: numbers where that loses nothing, otherwise the text as given."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import Array
from ..._limits import MAX_LABEL_LENGTH
from ._numbers import Fail, to_numbers

_INTEGER = r"^(0|-?[1-9][0-9]{0,18})$"
# No leading zero and no plus sign: 007 and +44 are names. Nor is 1E3, a well's name, a number.
_NUMBER = r"^[-−]?((0|[1-9][0-9]{0,14})([.,][0-9]*)?|[.,][0-9]+)([eE][+-][0-9]+)?$"
_SPREADSHEET_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?")


def encode(column: pa.Array, fail: Fail) -> tuple[Array, pa.Array]:
    """Return each row's code and the distinct cells, stripped, in order of first appearance."""
    # The chunks come back with one dictionary between them.
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    codes = pa.concat_arrays([chunk.indices for chunk in encoded.chunks]).to_numpy()
    distinct = encoded.chunks[-1].dictionary
    empty = pc.is_null(distinct, nan_is_null=True)
    if is_text(distinct):
        # Joining files leaves their byte-order marks at the start of lines.
        trimmed = pc.utf8_trim_whitespace(pc.utf8_ltrim(distinct, "\ufeff"))
        stripped = pc.dictionary_encode(trimmed.fill_null(""))
        if len(stripped.dictionary) < len(distinct):
            codes = stripped.indices.to_numpy()[codes]
        distinct = stripped.dictionary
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
    numeric = pc.match_substring_regex(distinct, _NUMBER)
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
        return np.datetime_as_string(distinct.to_numpy(), unit="auto")
    return np.array([str(label) for label in distinct.to_pylist()])


def in_order(codes: Array, labels: Array) -> tuple[Array, Array]:
    """Sort numbers and ISO dates; other text keeps the order in which it first appears."""
    if labels.dtype.kind == "U" and not all(map(_ISO_DATE.fullmatch, labels.tolist())):
        return codes, labels
    ordered, places = np.unique(labels, return_inverse=True)
    return pc.take(places.astype(np.int32), codes, boundscheck=False).to_numpy(), ordered


def _all_match(text: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(text, pattern)).as_py())


def _refuse(faulty: pa.Array, codes: Array, fail: Fail, cause: str) -> None:
    if (code := pc.index(faulty, True).as_py()) >= 0:
        raise fail(cause, int(np.argmax(codes == code)))
