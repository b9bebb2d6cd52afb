"""Matching the names of samples across files, logs and arguments."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

_EXTENSION = re.compile(r"\.(csv|tsv|txt|dat|asc|xlsx|xlsm|xls)$", re.IGNORECASE)
# A log may cover years of samples, and a note should still fit on a screen.
_MOST_UNUSED = 40
# How Aqualog ends the names of one measurement's files: from SampleQ, and in a manual export.
_ROLE_ENDINGS = {
    "sample": re.compile(r"(.+?)(SEM| - Waterfall Plot Sample)"),
    "processed": re.compile(r"(.+?)(PEM| - Sample - Blank Waterfall Plot| - Processed Graph.*)"),
    "blank": re.compile(r"(.+?)(BEM| - Waterfall Plot Blank)"),
    "absorbance": re.compile(r"(.+?)(ABS| - Abs Spectra Graphs)"),
    "transmittance": re.compile(r"(.+?)(PCT)"),
}


def split_role(name: str) -> tuple[str, str | None]:
    """Return a file's name less any ending of Aqualog's, and what that ending says it holds."""
    for role, ending in _ROLE_ENDINGS.items():
        if match := ending.fullmatch(name):
            return match[1], role
    return name, None


def composed(name: str) -> str:
    """Join accents to their letters; macOS keeps them apart in the names of files.

    A no-break space, as pasted from a web page, becomes a plain one.
    """
    return unicodedata.normalize("NFC", name).replace("\u00a0", " ")


def _loose(name: str) -> str:
    return _EXTENSION.sub("", composed(name).strip()).casefold()


def _measurement(name: str) -> str:
    return _loose(split_role(_EXTENSION.sub("", name.strip()))[0])


def find_names(wanted: Iterable[object], names: Sequence[str]) -> list[int | None]:
    """Return where each wanted name stands in `names`, or None.

    Logs are typed and file systems often ignore case, so where there is no exact match, case
    and a file's extension are ignored, and then Aqualog's endings, which pairs a sample's files.
    """
    spellings: tuple[Callable[[str], str], ...] = (str, _loose, _measurement)
    places: list[dict[str, list[int]]] = [{} for _ in spellings]
    for spell, spelled in zip(spellings, places, strict=True):
        for position, name in enumerate(names):
            spelled.setdefault(spell(name), []).append(position)
    found: list[int | None] = []
    for name in map(str, wanted):
        tries = (spelled.get(spell(name)) for spell, spelled in zip(spellings, places, strict=True))
        matches = next(filter(None, tries), [])
        if len(matches) > 1:
            raise ValueError(f"{name!r} could be any of {listing(names[at] for at in matches)}")
        found.append(matches[0] if matches else None)
    return found


def require_names(wanted: Iterable[object], names: Sequence[str], what: str) -> list[int]:
    """As `find_names`, but refuse a name that is absent. `what` is the thing looked for."""
    asked = [str(name) for name in wanted]
    found = find_names(asked, names)
    absent = dict.fromkeys(name for name, at in zip(asked, found, strict=True) if at is None)
    if absent:
        raise ValueError(f"there is no {what} {listing(absent)}; the names are {listing(names)}")
    return [at for at in found if at is not None]


def listing(names: Iterable[object], most: int = 8) -> str:
    """List names for a message, cutting a long list short."""
    items = [str(name) for name in names]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def unused(what: str, names: Iterable[object], kind: type[str] = str) -> list[str]:
    """Return the note that names everything of one kind that was not used, if there is any.

    `kind` is `Doubt` where the user has probably counted on them.
    """
    items = list(names)
    return [kind(f"Not used, {what}: {listing(items, _MOST_UNUSED)}.")] if items else []


def unmatched(names: Sequence[str], wanted: Iterable[object]) -> list[str]:
    """Return the names that `find_names` finds for nothing that is wanted."""
    found = set(find_names(wanted, names))
    return [name for at, name in enumerate(names) if at not in found]
