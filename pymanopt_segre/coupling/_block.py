"""One of several arrays, with the loss and the priors that `complete` would fit it under."""

from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..entries import Entries, check_values
from ..fitting import check_priors, cut_off, deviation
from ..geometry import unit
from ..losses import Huber, Loss, Squared, as_loss
from ..objectives import Objective, Point, Term, linearized

_LIFT = 0.1
# Against gross errors, a start sees the values cut off at this many times their usual size.
_FIRST_WITHIN = 3.0


class Block(NamedTuple):
    """Entries, and how they count.

    Attributes:
        entries: Those that are fitted: the `given` ones, but with any gross errors cut off.
        modes: The factor of each of their modes; factor 0 holds the blocks' weights.
        priors: The "ridge", and the smoothness of a factor under its number.
        precision: The weight of its cost, once the entries are scaled to a norm of 1.
    """

    entries: Entries
    given: Entries
    modes: tuple[int, ...]
    loss: Loss
    priors: Mapping[Any, Any]
    precision: float = 1.0

    @classmethod
    def checked(
        cls, entries: Entries, modes: tuple[int, ...], loss: Any, strengths: Mapping[Any, Any]
    ) -> "Block":
        summary, loss = entries.summary, as_loss(loss)
        if not 1e-100 <= (largest := abs(summary.largest)) <= 1e100:
            raise ValueError(
                f"the largest value is {largest:g}, but must lie between 1e-100 and 1e100"
            )
        check_values(entries, loss)
        loss = loss._within_bounds(summary.total / summary.weight)
        block = cls(entries, entries, modes, loss, priors_of(entries, modes, strengths))
        if not isinstance(loss, Huber):
            return block
        return block._replace(
            entries=cut_off(entries, None, _FIRST_WITHIN * deviation(entries, None))
        )

    @property
    def is_curved(self) -> bool:
        """Whether the loss weighs the entries differently as the model changes."""
        return not isinstance(self.loss, Squared | Huber)

    def terms(self, point: Point, row: int) -> list[Array]:
        """Return its weights, of any sign and in the data's units, and its factors."""
        weights = point[0] * point[1][row] * self.entries.summary.norm
        return [weights, *(point[1 + mode] for mode in self.modes)]

    def objective(self) -> Objective:
        return Objective(self.entries, list(self.priors.values()), self.loss)

    def weighed(self, terms: Point | None) -> Entries:
        """Return entries whose squared error has about the loss's curvature at these terms."""
        return linearized(self.entries, self.loss, terms) if self.is_curved else self.entries

    @property
    def plain(self) -> Entries:
        """The entries that a start is fitted to, by their squared error."""
        return self.entries if self.loss.positive else self.weighed(None)

    def lifted(self, x: Array) -> Array:
        """Return a factor to start from: under a positive loss, one with no entry near 0."""
        return unit(np.maximum(x, _LIFT * abs(x).mean(axis=0))) if self.loss.positive else x

    def scaled(self, key: Any, factor: float) -> "Block":
        """Return the block with one of its priors made stronger, if it has that one."""
        if key not in self.priors:
            return self
        term = copy(self.priors[key])
        term.strength = factor * term.strength
        return self._replace(priors={**self.priors, key: term})

    def settings(self, rank: int, runs: Mapping[int, Any]) -> dict[str, Any]:
        """Return what a model keeps, so that `project` treats new slices as these were."""
        own, priors = list(enumerate(self.modes)), self.priors
        return {
            "rank": rank,
            "smooth": [[k, float(priors[mode].strength)] for k, mode in own if mode in priors],
            "ridge": float(priors["ridge"].strength) if "ridge" in priors else 0.0,
            "nonnegative": [k for k, mode in own if mode in runs],
            "coupled": True,
            **self.loss._settings(),
        }


def priors_of(
    entries: Entries, modes: tuple[int, ...], strengths: Mapping[Any, Any]
) -> dict[Any, Term]:
    """Return the penalties of `complete` for these strengths; for "auto", its first guess."""
    smooth = {k: strengths[mode] for k, mode in enumerate(modes) if mode in strengths}
    terms = check_priors(entries, smooth, None, strengths.get("ridge"), ()).penalties()
    return {modes[term.mode] if hasattr(term, "mode") else "ridge": term for term in terms}


def strengths_of(smooth: Any, modes: list[int], ridge: Any) -> dict[Any, Any]:
    """Return the strength, or "auto", of the ridge and of each factor that `smooth` names."""
    wanted = smooth.values() if isinstance(smooth, Mapping) else ["auto"] * len(modes)
    return dict(zip(modes, wanted, strict=True)) | ({} if ridge is None else {"ridge": ridge})
