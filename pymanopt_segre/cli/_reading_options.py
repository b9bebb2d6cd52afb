"""The options that say how to read a file. They have the names of `read_tensor`'s arguments."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import click

EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}

Options = TypeVar("Options")


def gather(kind: type[Options], flags: Mapping[str, Any]) -> Options:
    """Return a dataclass of options, from those of a command's flags that are its fields."""
    names = (item.name for item in fields(kind))  # type: ignore[arg-type]
    return kind(**{name: flags[name] for name in names if name in flags})


def comma_separated(ctx: Any, param: Any, values: tuple[str, ...]) -> list[str] | None:
    """Gather an option that may be repeated, or list several items with commas."""
    return [item.strip() for value in values for item in value.split(",")] or None


def _index_base(ctx: Any, param: Any, value: str | None) -> list[int] | None:
    if value is None:
        return None
    bases = [item.strip() for item in value.split(",")]
    if not set(bases) <= {"0", "1"}:
        raise click.BadParameter(f"{value!r} is not 0, 1 or a list such as 1,1,0.")
    return [int(base) for base in bases]


index_base_option = click.option(
    "--index-base",
    metavar="0|1",
    callback=_index_base,
    help="The first index in text, or one per mode, such as 1,1,0.",
)

_TABLE_OPTIONS = (
    click.option(
        "--header-line",
        type=click.IntRange(min=0),
        metavar="N",
        help="The line of a table's header, or 0 for none.",
    ),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=lambda ctx, param, value: _DELIMITER_NAMES.get(value, value),
        help="What separates cells: a character, tab or space.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The encoding of the text, such as cp1250."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)


def table_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add `header_line`, `delimiter`, `decimal`, `encoding` and `sheet`, None unless given."""
    for option in reversed(_TABLE_OPTIONS):
        function = option(function)
    return function
