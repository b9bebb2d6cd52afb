"""What a call of `complete` is to fit: the entries on their scale, and the loss."""

from dataclasses import dataclass, replace
from typing import Any

from .._checks import find_mode
from ..entries import Entries, check_values, standardized, with_absent
from ..losses import Huber, Loss, as_loss
from ..tensors import Scaling
from ._result import Fit
from ._robust import outliers
from ._solver import relative_misfit

# A fifth of the entries may be gross errors; by three tenths some fits fail.
_MOST_GROSS = 0.25


@dataclass(frozen=True)
class Target:
    """The checked arguments that say what is fitted.

    Attributes:
        given: The entries as the user gave them.
        entries: Those that the terms are fitted to: scaled, or with the zeros of absent cells.
    """

    given: Entries
    entries: Entries
    loss: Loss
    scaling: Scaling | None

    def settings(self) -> dict[str, Any]:
        """Return the options that were used, as a model keeps them."""
        settings = self.loss._settings()
        if self.entries.absent_weight:
            settings |= {"absent": "zero", "absent_weight": self.entries.absent_weight}
        if self.entries.symmetric:
            settings |= {"symmetric": list(self.entries.symmetric)}
        return settings | ({} if self.scaling is None else {"standardize": self.scaling.mode})

    def assess(self, fit: Fit) -> Fit:
        """Complete a fit under another loss with its relative error, and any outliers."""
        point = fit.model.to_point()
        error = relative_misfit(self.entries, point, self.loss.link)
        robust = isinstance(self.loss, Huber)
        listed = outliers(self.entries, point, self.scaling) if robust else None
        if listed is not None and (share := len(listed) / self.entries.summary.count) > _MOST_GROSS:
            message = (
                f"{share:.0%} of the entries were taken for gross errors, so many that the model "
                "may follow the wrong ones. Leave out those that you know, or compare starts."
            )
            fit = replace(fit, warnings=(*fit.warnings, message))
        return replace(fit, relative_error=error, outliers=listed)


def check_target(
    given: Entries, loss: Any, absent: Any, absent_weight: Any, standardize: Any
) -> Target:
    """Turn the arguments of `complete` into a `Target`."""
    if (largest := given.summary.largest) and not 1e-100 <= largest <= 1e100:
        raise ValueError(
            f"the largest value is {largest:g}, and squares must not overflow or vanish: "
            "rescale the data to between 1e-100 and 1e100"
        )
    loss = as_loss(loss)
    entries, scaling = with_absent(given, absent, absent_weight, loss), None
    if standardize is not None:
        mode = find_mode(standardize, given.mode_names, "standardize")
        if mode in given.symmetric:
            raise ValueError(f"standardize would undo the symmetry of mode {mode}")
        if entries.absent_weight:
            raise ValueError(
                "standardize does not go with absent='zero', since centring would fill the absent "
                "cells: scale the values yourself, or give a dense array"
            )
        if loss.positive or loss.link != "identity":
            raise ValueError(
                f"standardize makes negative and fractional values, which the loss {loss._name} "
                "cannot take; it needs no scaling"
            )
        entries, scaling = standardized(given, mode, robust=isinstance(loss, Huber))
    check_values(given if scaling is None else entries, loss)
    return Target(given, entries, loss, scaling)
