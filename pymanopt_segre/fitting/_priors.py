"""The priors that a call of `complete` asks for, checked against its data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._checks import Array, check_amount, check_mode
from ..entries._api import Entries
from ..objectives._api import Ridge, Smoothness, Term

RIDGE = -1
# The search for a strength starts where smoothing spans this share of the mode.
_FIRST_SPAN = 1 / 75


@dataclass(frozen=True)
class Priors:
    """Strengths by mode, the ridge's under the key `RIDGE`.

    Attributes:
        free: The keys whose strength is only a first guess, to be chosen on held-out entries.
    """

    strengths: dict[int, float]
    free: tuple[int, ...]
    positions: dict[int, Array | None]
    nonnegative: tuple[int, ...]

    def penalties(self) -> tuple[Term, ...]:
        return tuple(
            Ridge(strength) if key == RIDGE else Smoothness(key, strength, self.positions[key])
            for key, strength in self.strengths.items()
            if strength > 0
        )

    @property
    def smooth(self) -> dict[int, float]:
        return {key: value for key, value in self.strengths.items() if key != RIDGE and value > 0}

    def settings(self) -> dict[str, Any]:
        return {
            "smooth": [[mode, float(strength)] for mode, strength in self.smooth.items()],
            "ridge": float(self.strengths.get(RIDGE, 0)),
            "nonnegative": list(self.nonnegative),
        }


def first_ridge(entries: Entries) -> float:
    return 1e-3 * entries.summary.density


def check_priors(entries: Entries, smooth: Any, nonnegative: Any, ridge: Any) -> Priors:
    """Turn the arguments of `complete` into `Priors`."""
    modes = _modes(entries, smooth, "smooth")
    given = list(smooth.values()) if isinstance(smooth, Mapping) else ["auto"] * len(modes)
    strengths, free = {}, []
    for key, strength in [*zip(modes, given, strict=True), (RIDGE, ridge)]:
        if isinstance(strength, str) and strength == "auto":
            free.append(key)
            width = _FIRST_SPAN * min(entries.shape[key], 500)
            guess = entries.summary.density * max(width**4, 0.1)
            strengths[key] = first_ridge(entries) if key == RIDGE else guess
        elif strength is not None or key != RIDGE:
            name = "ridge" if key == RIDGE else f"the strength of smooth mode {key}"
            strengths[key] = check_amount(strength, name)

    positions = {}
    for mode in modes:
        labels = entries.labels[mode]
        positions[mode] = None if labels is None or labels.dtype.kind == "U" else labels
        if entries.shape[mode] < 3 and smooth is not True:
            raise ValueError(
                f"mode {mode} has {entries.shape[mode]} indices; smoothing takes at least 3"
            )
    priors = Priors(strengths, tuple(free), positions, _modes(entries, nonnegative, "nonnegative"))
    priors.penalties()  # Positions that are out of order are refused before any work is done.
    return priors


def _modes(entries: Entries, given: Any, name: str) -> tuple[int, ...]:
    """Accept None, a bool for all modes or none, or modes by number or name."""
    order = len(entries.shape)
    if given is None or isinstance(given, bool | np.bool_):
        return tuple(range(order)) if given else ()
    if isinstance(given, Integral | str):
        given = [given]
    if not isinstance(given, Iterable):
        raise TypeError(f"{name} takes a list of modes, not {given!r}")
    modes = []
    for mode in given:
        if isinstance(mode, str):
            if mode not in entries.mode_names:
                raise ValueError(f"{name} names {mode!r}, but the modes are {entries.mode_names}")
            mode = entries.mode_names.index(mode)
        modes.append(check_mode(mode, order, name))
    if len(set(modes)) < len(modes):
        raise ValueError(f"{name} names a mode twice: {modes}")
    return tuple(modes)
