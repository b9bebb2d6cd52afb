"""From the options of `segre impute` to the arguments of `impute`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import click

from ...._errors import quoted
from ..._modes import listed_items, typed_mode


@dataclass(frozen=True)
class ImputeFlags:
    """The options as they were typed. None leaves one to the data."""

    ordered: Sequence[str]
    variables: str | None
    bounds: str | None
    period: str | None
    power: float | None
    rank: int | None
    strength: float | None
    kriging: bool | None
    seed: int
    max_time: float | None

    def arguments(self, names: Sequence[str]) -> dict[str, Any]:
        """Return the keywords of `impute`, for data whose modes have these names."""
        plain = ("power", "rank", "strength", "kriging", "seed", "max_time")
        arguments = {name: given for name in plain if (given := getattr(self, name)) is not None}

        def modes(texts: Sequence[str], option: str) -> list[int]:
            chosen = (text for text in texts if text in names or not _is_none(text))
            return [typed_mode(text, names, option) for text in chosen]

        if self.ordered:
            arguments["ordered"] = modes(list(listed_items(self.ordered, names)), "--ordered")
        if self.variables is not None:
            arguments["variables"] = next(iter(modes([self.variables], "--variables")), None)
        if self.period is not None:
            arguments["period"] = _number(self.period, int, "--period")
        if self.bounds is not None:
            ends = ["none", "none"] if _is_none(self.bounds) else self.bounds.split(",")
            if len(ends) != 2:
                raise click.UsageError(f"--bounds: {quoted(self.bounds)} is not LOW,HIGH")
            arguments["bounds"] = tuple(_number(end or "none", float, "--bounds") for end in ends)
        return arguments


def _is_none(text: str) -> bool:
    return text.strip().casefold() == "none"


def _number(text: str, kind: Callable[[str], float], option: str) -> float | None:
    try:
        return None if _is_none(text) else kind(text)
    except ValueError:
        what = "whole number" if kind is int else "number"
        raise click.UsageError(f"{option}: {quoted(text)} is neither a {what} nor none") from None
