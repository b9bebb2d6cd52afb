"""From the options of `segre complete` to the arguments of `complete`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from ...._errors import quoted
from ..._modes import listed_items, typed_mode

MAX_FACTOR_BYTES = 2**30
_MAX_INDICES_PER_ENTRY = 100


@dataclass(frozen=True)
class FitFlags:
    """The options of the fit, as they were typed. None leaves one to `complete`."""

    rank: int | str
    loss: str | None
    absent: str | None
    absent_weight: float | None
    standardize: str | None
    smooth: Sequence[str]
    nonnegative: bool
    nonnegative_modes: Sequence[str]
    ridge: str | None
    holdout: float
    starts: int | None
    seed: int
    max_iterations: int | None
    max_time: float | None
    checkpoint: Path | None

    def __post_init__(self) -> None:
        if self.absent_weight is not None and self.absent != "zero":
            raise click.UsageError("--absent-weight needs --absent zero")
        if self.holdout and self.absent == "zero":
            raise click.UsageError(
                "--holdout does not go with --absent zero, which would fit the held-out entries as "
                "zeros; --rank auto reports a held-out error for each rank"
            )

    def arguments(self, shape: Sequence[int], names: Sequence[str], count: int) -> dict[str, Any]:
        """Return the keywords of `complete`, for data of this shape with `count` entries."""
        _check_model_size(shape, self.rank, count)
        chosen = listed_items(self.nonnegative_modes, names)
        modes = sorted({typed_mode(item, names, "--nonnegative-modes") for item in chosen})
        scaled = self.standardize
        arguments = {
            "rank": self.rank,
            "loss": self.loss,
            "absent": self.absent,
            "absent_weight": self.absent_weight,
            "standardize": None if scaled is None else typed_mode(scaled, names, "--standardize"),
            "smooth": _smoothness(self.smooth, names),
            "nonnegative": self.nonnegative or modes or False,
            "ridge": None if self.ridge is None else _strength(self.ridge, "--ridge"),
            "starts": self.starts,
            "seed": self.seed,
            "max_iterations": self.max_iterations,
            "max_time": self.max_time,
            "checkpoint": self.checkpoint,
        }
        return {name: value for name, value in arguments.items() if value is not None}


def _check_model_size(shape: Sequence[int], rank: int | str, count: int) -> None:
    rows = sum(shape)
    if rows > max(10**6, _MAX_INDICES_PER_ENTRY * count):
        raise click.ClickException(
            f"a shape of {tuple(shape)} for {count:,} entries is over the limit of "
            f"{_MAX_INDICES_PER_ENTRY} indices per entry; if the indices are ids, save the "
            "entries as a .csv table"
        )
    if isinstance(rank, int) and 8 * rank * max(rows, rank) > MAX_FACTOR_BYTES:
        raise click.ClickException(
            f"a model of rank {rank:,} for shape {tuple(shape)} is over the limit of "
            f"{MAX_FACTOR_BYTES // 2**30} GiB; lower --rank"
        )


def _smoothness(values: Sequence[str], names: Sequence[str]) -> dict[int, float | str] | None:
    strengths = {}
    for item in listed_items(values, names):
        mode, sign, strength = item.rpartition("=")
        if not sign or item in names:
            mode, strength = item, "auto"
        strengths[typed_mode(mode, names, "--smooth")] = _strength(strength, "--smooth")
    return strengths or None


def _strength(text: str, option: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise click.UsageError(f"{option}: {quoted(text)} is neither a number nor 'auto'") from None
