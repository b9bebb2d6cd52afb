"""What a call of `complete` is to fit: the entries on their scale, and the loss."""

from dataclasses import dataclass
from typing import Any

from .._checks import find_mode
from ..entries._api import Entries, check_values, standardized, with_absent
from ..losses._api import Huber, Loss, as_loss
from ..tensors._api import Scaling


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
        settings: dict[str, Any] = {}
        if self.entries.absent_weight:
            settings |= {"absent": "zero", "absent_weight": self.entries.absent_weight}
        return settings | ({} if self.scaling is None else {"standardize": self.scaling.mode})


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
    check_values(given, loss)
    return Target(given, entries, loss, scaling)
