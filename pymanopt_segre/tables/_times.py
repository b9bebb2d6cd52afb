"""Labels that are times or durations: where they lie, and how to spell more of them.

Labels stay as they were written. A spelling is a pattern whose groups are named after the fields
of a time, so the one pattern both reads a label and serves as the template for a new one. Labels
that differ only in their digits have their fields in the same places, and are read all at once.
"""

import re
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..tensors import frozen, iso_labels

_EPOCH = datetime(1970, 1, 1)
DAY = 86_400
_CHUNK = 2**16
_TEMPLATES = 1000
# In English, and then in German, French, Spanish, Italian, Portuguese and Dutch where they differ.
_MONTHS = (
    "January januar janv janvier ene enero gen gennaio janeiro januari",
    "February februar févr février febrero febbraio fev fevereiro februari",
    "March mär mrz märz mars marzo março mrt maart",
    "April avr avril abr abril aprile",
    "May mai mayo mag maggio maio mei",
    "June juni juin junio giu giugno junho",
    "July juli juil juillet julio lug luglio julho",
    "August août ago agosto augustus",
    "September septembre set settembre setembro",
    "October okt oktober octobre octubre ott ottobre out outubro",
    "November novembre noviembre novembro",
    "December dez dezember déc décembre dic diciembre dicembre dezembro",
)
_MONTH_NUMBERS = {
    name: at + 1
    for at, names in enumerate(_MONTHS)
    for name in f"{names[:3]} {names[:4]} {names}".lower().split()
}
# Hours east of Greenwich. Where a name has two meanings, the spacing is the same under both.
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_ZONES |= {"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5}
_ZONES |= {"EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_UNIT_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600}
_UNIT_SECONDS |= {"hr": 3600, "hour": 3600, "d": DAY, "day": DAY, "week": 7 * DAY}
# POSIX's rule for a year of two digits.
_FIRST_SHORT_YEAR = 69

_CLOCK = (
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap]m))?"
)
_ZONE = rf" ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?|{'|'.join(_ZONES)})?"
_TIME = rf"(?:(?:T|,? +|_){_CLOCK}{_ZONE})?"
_YEAR, _ANY_YEAR = r"(?P<year>(?:1[5-9]|2\d)\d\d)", r"(?P<year>\d{4}|\d\d)"
_MONTH, _NAME, _DATE = r"(?P<month>\d\d?)", r"(?P<name>[a-zäéûç]{3,9})\.?", r"(?P<day>\d\d?)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"


def _patterns(*spellings: str) -> list[re.Pattern[str]]:
    return [re.compile(spelling, re.IGNORECASE | re.ASCII) for spelling in spellings]


_DAY_FIRST = _patterns(rf"{_DATE}[-/]{_MONTH}[-/]{_ANY_YEAR}{_TIME}")
_MONTH_FIRST = _patterns(rf"{_MONTH}[-/]{_DATE}[-/]{_ANY_YEAR}{_TIME}")
_PLAIN = _patterns(
    # pandas writes a week as its first and its last day.
    rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DATE}{_TIME}(?:/\d{{4}}-\d\d-\d\d)?",
    rf"{_YEAR}[-/M]{_MONTH}",
    rf"{_MONTH}[-/]{_YEAR}",
    # With points, the day comes first everywhere. 1.2.10 is a version.
    rf"(?=\d\d\.\d\d\.|.*\.\d{{4}}){_DATE}\.{_MONTH}\.{_ANY_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_DATE}\.?[- /]?{_NAME}[- /]?{_ANY_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME}[- ]{_DATE}(?:, |[- ]){_ANY_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME} +{_DATE} {_CLOCK}{_ZONE} {_YEAR}",
    rf"{_NAME}[- /]{_ANY_YEAR}",
    rf"{_YEAR}[- /]{_NAME}(?:[- /]{_DATE}{_TIME})?",
    rf"{_YEAR}年{_MONTH}月(?:{_DATE}日{_TIME})?",
    rf"{_YEAR}[- ]?Q(?P<quarter>[1-4])",
    rf"Q(?P<quarter>[1-4])[- /]{_YEAR}",
    rf"{_YEAR}-?W(?P<week>\d\d?)",
    r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"
    r"(?:[T_ :]?(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?Z?)?",
    r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)",
    # Times of day, and durations.
    rf"(?=.*[:m]){_CLOCK}",
    r"(?P<hour>[01]\d|2[0-4])\.(?P<minute>[0-5]\d)\.(?P<second>[0-5]\d)",
    r"(?:(?P<days>-?\d+) days?,? \+?)?(?P<hour>\d+):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:\.\d+)?))?",
    r"P(?=.*\d)(?:(?P<days>\d+)D)?(?:T(?:(?P<hour>\d+)H)?(?:(?P<minute>\d+)M)?"
    r"(?:(?P<second>\d+(?:\.\d+)?)S)?)?",
    rf"(?P<amount>-?\d+(?:\.\d+)?) ?(?-i:(?P<unit>{'|'.join(_UNIT_SECONDS)})s?)",
)


class _Reading(NamedTuple):
    seconds: Array
    offsets: Array
    pattern: re.Pattern[str]


_last: tuple[Any, _Reading] | None = None


class AmbiguousDates(ValueError):
    """Every label is a date with the day first, and another with the month first."""


def positions_of(labels: Array | None) -> Array | None:
    """Return where labels lie along their mode, or None for text that does not say.

    Times and durations give seconds, and so do dates written as integers, such as 20231116. Other
    numbers are themselves, as are months or hours with a leading zero. Dates whose day and month
    could be swapped are read in the way that makes them rise, if there is one.
    """
    if labels is None:
        return None
    found = _settled_reading(labels)
    if found is not None:
        return found.seconds
    return labels.astype(float) if labels.dtype.kind != "U" or _are_padded(labels) else None


def is_time(labels: Array | None) -> bool:
    """Whether labels are times or durations."""
    return labels is not None and bool(_readings(labels))


def clock_times(labels: Array) -> Array | None:
    """Return dates as NumPy's times, on the first label's clock; None for any other labels."""
    found = _settled_reading(labels)
    if found is None or "year" not in found.pattern.groupindex:
        return None
    return np.round(1000 * (found.seconds + found.offsets[0])).astype("datetime64[ms]")


def time_fields(labels: Array) -> set[str]:
    """Return the fields that the first of these times spells, such as year and hour."""
    match: Any = _readings(labels)[0].pattern.fullmatch(str(labels[0]))
    return {name for name, text in match.groupdict().items() if text}


def zone_offsets(labels: Array) -> Array:
    """Return by how many seconds the clock of each label is ahead of UTC."""
    found = _settled_reading(labels)
    return np.zeros(len(labels)) if found is None else found.offsets


def sole_positions(labels: Array, day_first: bool | None) -> Array | None:
    """Return the seconds of times in any order, or None unless there is one way to read them."""
    found = _readings(labels, day_first)
    return found[0].seconds if len(found) == 1 else None


def in_time_order(labels: Array, day_first: bool | None = None) -> tuple[Array, Array]:
    """Sort numbers, and text that has an order of its own; leave other labels as they are.

    Returns:
        The place that each label gets, and the new labels. Two spellings of one time become one.

    Raises:
        AmbiguousDates: If `day_first` is needed.
    """
    if labels.dtype.kind != "U":
        return np.unique(labels, return_inverse=True)[::-1]
    found = _readings(labels, day_first)
    if len(found) > 1 and len(labels) > 1:
        raise AmbiguousDates(f"in dates such as {str(labels[0])!r}, day and month could be swapped")
    if not found and not _are_padded(labels):
        return np.arange(len(labels)), labels
    seconds = found[0].seconds if found else labels.astype(float)
    if day_first is None and (np.diff(seconds) > 0).all():
        return np.arange(len(labels)), labels
    seconds, first, places = np.unique(seconds, return_index=True, return_inverse=True)
    ordered = frozen(labels[first])
    if day_first is not None and not np.array_equal(positions_of(ordered), seconds):  # type: ignore[arg-type]
        # Nothing else would carry the user's answer along with the labels.
        ordered = _as_iso(seconds)
    return places, ordered


def spell_like(positions: Sequence[float] | Array, labels: Array) -> Array:
    """Return labels for these positions, written as `labels` are, which must have positions.

    Where that spelling cannot express a position, as a date cannot express noon, ISO 8601 does.
    """
    wanted = np.asarray(positions, dtype=float)
    found = _settled_reading(labels)
    if found is None:
        if labels.dtype.kind == "U":
            return np.char.mod(f"%0{np.char.str_len(labels).min()}g", wanted)
        return wanted.astype(labels.dtype) if (wanted == np.floor(wanted)).all() else wanted
    pattern, texts, order = found.pattern, labels.astype(str, copy=False), np.argsort(found.seconds)
    by_length = np.argsort(np.char.str_len(texts), kind="stable")
    examples = by_length[np.linspace(0, len(texts) - 1, _TEMPLATES).astype(int)]
    matches = [match for text in texts[np.unique(examples)] if (match := pattern.fullmatch(text))]
    widths = {
        field: min((len(match[field]) for match in matches if match[field]), default=0)
        for field in pattern.groupindex
    }
    # The label before a new one has the zone that is in force.
    before = order[np.maximum(np.searchsorted(found.seconds[order], wanted, "right") - 1, 0)]
    if "year" in widths:
        spelled = _as_iso(wanted).astype(object)
    else:
        spelled = np.char.mod("%g s", wanted).astype(object)
    left = np.arange(len(wanted))
    for templates in (before, np.full(len(wanted), by_length[-1])):
        clocks = wanted[left] + found.offsets[templates[left]]
        pairs = zip(map(pattern.fullmatch, texts[templates[left]]), clocks.tolist(), strict=True)
        drafts = np.array([_respelled(*pair, widths) for pair in pairs], dtype=str)
        with suppress(ValueError):
            right = np.abs(_read(drafts, pattern).seconds - wanted[left]) < 2e-6
            spelled[left[right]], left = drafts[right], left[~right]
    return spelled.astype(str).astype(str if labels.dtype.kind == "U" else labels.dtype)


def with_inserted(labels: Array, before: Array, new: Array) -> Array:
    """Return frozen labels with new ones among them. Many times need not be read again."""
    global _last
    whole = frozen(np.insert(labels.astype(np.result_type(labels, new), copy=False), before, new))
    if (last := _last) is not None and last[0]() is labels:
        with suppress(ValueError):
            pairs = zip(last[1][:2], _read(new, last[1].pattern)[:2], strict=True)
            seconds, offsets = (frozen(np.insert(old, before, more)) for old, more in pairs)
            _last = weakref.ref(whole), _Reading(seconds, offsets, last[1].pattern)
    return whole


def _settled_reading(labels: Array) -> _Reading | None:
    found = _readings(labels)
    if len(found) < 2 or len(labels) < 2:
        return found[0] if found else None
    rising = [reading for reading in found if (np.diff(reading.seconds) > 0).all()]
    return min(rising, key=lambda reading: _unevenness(reading.seconds), default=None)


def _unevenness(seconds: Array) -> float:
    steps = np.diff(seconds)
    return float(steps.max() / steps.min())


def _readings(labels: Array, day_first: bool | None = None) -> list[_Reading]:
    """Return the different ways in which all the labels are times: none, one or two."""
    if len(labels) == 0 or labels.dtype.kind == "f":
        return []
    for reading in _read_all(labels, _PLAIN):
        return [reading]
    patterns = {True: _DAY_FIRST, False: _MONTH_FIRST, None: _DAY_FIRST + _MONTH_FIRST}[day_first]
    found = list(_read_all(labels, patterns))
    return found[:1] if found and np.array_equal(found[0].seconds, found[-1].seconds) else found


def _read_all(labels: Array, patterns: list[re.Pattern[str]]) -> Iterator[_Reading]:
    for pattern in patterns:
        if pattern.fullmatch(str(labels[0])):
            with suppress(ValueError):
                yield _read_once(labels, pattern)


def _read_once(labels: Array, pattern: re.Pattern[str]) -> _Reading:
    """Many labels are asked for their times again and again. Frozen ones cannot have changed."""
    global _last
    if len(labels) < _CHUNK or labels.flags.writeable:
        return _read(labels, pattern)
    if (last := _last) is None or last[0]() is not labels or last[1].pattern is not pattern:
        seconds, offsets, _ = _read(labels, pattern)
        _last = last = weakref.ref(labels), _Reading(frozen(seconds), frozen(offsets), pattern)
    return last[1]


def _read(labels: Array, pattern: re.Pattern[str]) -> _Reading:
    seconds, offsets = np.empty((2, len(labels)))
    for start in range(0, len(labels), _CHUNK):
        texts = np.ascontiguousarray(labels[start : start + _CHUNK], dtype=str)
        letters = texts.view(np.int32).reshape(len(texts), -1)
        shapes = np.where((letters >= ord("0")) & (letters <= ord("9")), 0x30, letters)
        shapes, unread = shapes.view(texts.dtype)[:, 0], np.arange(len(texts))
        while len(unread):
            alike = shapes[unread] == shapes[unread[0]]
            rows, unread = unread[alike], unread[~alike]
            # A pattern also limits digits, as those of a year, so the extremes must fit it.
            ends = (own := texts[rows])[[own.argmin(), own.argmax()]]
            match, other = map(pattern.fullmatch, ends.tolist())
            if match is None or other is None:
                raise ValueError("not a time")
            seconds[start + rows], offsets[start + rows] = _seconds(match, letters[rows] - 0x30)
    return _Reading(seconds, offsets, pattern)


def _are_padded(labels: Array) -> bool:
    """Whether they are numbers such as 01 to 12. Longer ones are codes."""
    return all(re.fullmatch("[0-9]{2}", str(label)) for label in labels)


def _seconds(match: re.Match[str], digits: Array) -> tuple[Any, Any]:
    """Return the seconds and the zones' offsets of labels whose fields lie as in this match."""
    field = {name: text for name, text in match.groupdict().items() if text}

    def number(name: str, default: int = 0) -> Any:
        if name not in field:
            return default
        text = field[name].replace(",", ".")
        places = [at for at, letter in enumerate(text, match.start(name)) if letter.isdigit()]
        whole = digits[:, places] @ 10.0 ** np.arange(len(places))[::-1]
        return (-whole if text[0] == "-" else whole) / 10 ** len(text.partition(".")[2])

    if "unit" in field:
        return number("amount") * _UNIT_SECONDS[field["unit"]], 0
    hour, minute, second = number("hour"), number("minute"), number("second")
    if "half" in field:
        hour = hour % 12 + 12 * (field["half"].lower() == "pm")
    clock = 3600 * hour + 60 * minute + second
    if "year" not in field:
        return DAY * number("days") + clock, 0

    year = number("year")
    if len(field["year"]) == 2:
        year += np.where(year >= _FIRST_SHORT_YEAR, 1900, 2000)
    month = 3 * number("quarter") - 2 if "quarter" in field else number("month", 1)
    if "name" in field:
        month = _MONTH_NUMBERS.get(field["name"].lower(), 0)
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = ((months + step).astype("datetime64[D]").astype(float) for step in (0, 1))
    day, week = first + number("day", 1) - 1, number("week", 1)
    sound = (year > 0) & (month >= 1) & (month <= 12) & (day >= first) & (day < following)
    if not (
        sound & (week >= 1) & (week <= 53) & (hour <= 24) & (minute < 60) & (second < 61)
    ).all():
        raise ValueError("not in the calendar")
    if "week" in field:  # The first week holds 4 January, and 1970 began on a Thursday.
        day += 3 - (day + 6) % 7 + 7 * (week - 1)

    zone = field.get("zone", "")
    if zone.isalpha():
        offset = 3600 * _ZONES[zone.upper()]
    else:
        stated = number("zone") * (100 if len(zone) == 3 else 1)
        offset = 3600 * np.trunc(stated / 100) + 60 * np.fmod(stated, 100)
    return DAY * day + clock - offset, offset


def _respelled(template: Any, position: float, widths: dict[str, int]) -> str:
    """Return a label with its fields replaced by those of another time on its own clock."""
    given = {name: text for name, text in template.groupdict().items() if text}
    time = _EPOCH + timedelta(seconds=position)
    days, hour = (time - _EPOCH).days, time.hour
    if "half" in given:
        hour = (hour + 11) % 12 + 1
    elif "year" not in given and "days" not in given:
        hour += 24 * days
    year = time.isocalendar().year if "week" in given else time.year
    numbers = {
        "year": year % 100 if widths.get("year") == 2 else year,
        "quarter": (time.month + 2) // 3,
        "month": time.month,
        "week": time.isocalendar().week,
        "day": time.day,
        "days": days,
        "hour": hour,
        "minute": time.minute,
    }
    new = {name: f"{number:0{widths.get(name, 0)}}" for name, number in numbers.items()}
    digits = len(given.get("second", "")[3:])
    new["second"] = f"{time.second + time.microsecond / 1e6:0{digits + 2 + bool(digits)}.{digits}f}"
    if _MONTH_NUMBERS.get(name := given.get("name", "").lower()) != time.month:
        new["name"] = _MONTHS[time.month - 1].split()[0][: 3 if len(name) <= 3 else None]
    new["half"] = "AM" if time.hour < 12 else "PM"
    new["amount"] = f"{position / _UNIT_SECONDS[given.get('unit', 's')]:.12g}"
    text = template[0]
    for name in sorted(given.keys() & new.keys(), key=template.start, reverse=True):
        case = str.lower if given[name].islower() else str.upper if given[name].isupper() else str
        text = text[: template.start(name)] + case(new[name]) + text[template.end(name) :]
    return text


def _as_iso(seconds: Array) -> Array:
    return iso_labels(np.round(seconds * 1e6).astype("datetime64[us]"))
