"""Modes as they are typed: by a name in any letter case, or by a number from 0."""

from collections.abc import Iterator, Sequence

import click

from .._checks import find_mode
from .._errors import listed, quoted


def listed_items(values: Sequence[str], names: Sequence[str]) -> Iterator[str]:
    """Yield the items of an option that may be repeated, or list several with commas."""
    for value in values:
        # A name may hold a comma itself.
        whole = value in names or value.rpartition("=")[0] in names
        yield from [value] if whole else (item.strip() for item in value.split(","))


def typed_mode(text: str, names: Sequence[str], option: str) -> int:
    alike = [name for name in names if name.casefold() == text.casefold()]
    number = int(text) if text.isdecimal() and not alike else text
    try:
        return find_mode(alike[0] if len(alike) == 1 else number, names, option)
    except ValueError:
        known = f"the modes are {listed(names)}, or 0 to {len(names) - 1}"
        raise click.UsageError(f"{option}: no mode {quoted(text)}; {known}") from None
