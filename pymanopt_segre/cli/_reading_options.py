"""The options that say how to read a file. They have the names of `read_tensor`'s arguments."""

import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import reduce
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


def _marks(ctx: Any, param: Any, values: tuple[str, ...]) -> list[str] | None:
    for value in values:
        if re.fullmatch(r"-?9+,9+", value):
            raise click.BadParameter(f"write {value!r} with a point, or repeat the option.")
    return comma_separated(ctx, param, values)


missing_option = click.option(
    "--missing",
    multiple=True,
    callback=_marks,
    metavar="MARKS",
    help="Text or numbers that mark a gap, such as n.d.,-999. Repeat it, or use commas.",
)
wide_option = click.option(
    "--wide/--long",
    default=None,
    help="Whether a table has a column of values per variable, or one in all.",
)
day_first_option = click.option(
    "--day-first/--month-first", default=None, help="How to read a date such as 01/02/2024."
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


_TENSOR_OPTIONS = (
    click.option("--variable", metavar="NAME", help="The array to take, if a file holds several."),
    click.option("--value", metavar="COLUMNS", help="A table's column of values, or several."),
    click.option(
        "--modes",
        multiple=True,
        callback=comma_separated,
        metavar="COLUMNS",
        help="A table's columns of labels.",
    ),
    wide_option,
    click.option(
        "--time",
        multiple=True,
        callback=comma_separated,
        metavar="COLUMNS",
        help="Columns that are one time, such as year,month,day or date,hour.",
    ),
    day_first_option,
    missing_option,
    index_base_option,
    *_TABLE_OPTIONS,
)


def table_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags that find a table in a file, None unless given."""
    return reduce(lambda command, option: option(command), reversed(_TABLE_OPTIONS), function)


def tensor_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add a flag for each field of `ReadOptions`, None unless given."""
    return reduce(lambda command, option: option(command), reversed(_TENSOR_OPTIONS), function)
