"""Masked CP decomposition as a Pymanopt problem."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import pymanopt

from ..entries._api import Entries, as_entries, with_absent
from ..geometry._api import SegreProduct
from ..tensors._api import as_observations
from ._least_squares import reference_squared_error, with_explicit_zeros
from ._objective import Objective
from ._preconditioner import Preconditioner
from ._terms import as_terms


def masked_cpd(
    manifold: SegreProduct,
    data: Any,
    *,
    penalties: Sequence[Callable[..., Any]] | Callable[..., Any] = (),
    absent: Literal["missing", "zero"] = "missing",
    absent_weight: float | None = None,
    backend: Literal["numba", "autograd"] = "numba",
    precondition: bool = False,
) -> pymanopt.Problem:
    """Return the problem of minimising ½ Σ w (model − value)² over the observed entries.

    Args:
        manifold: A `SegreProduct` of the data's shape.
        data: `Observations`, an array with NaN where missing, or distributed observations.
        penalties: Added to the cost. Each is one of the classes in `pymanopt_segre.objectives`,
            or a function of `(weights, *factors)` written with autograd.
        absent, absent_weight: As for `complete`.
        backend: "numba" for the compiled kernels, or "autograd" for the slow reference.
        precondition: Whether the problem carries the preconditioner that `complete` uses.
    """
    if not isinstance(manifold, SegreProduct):
        raise TypeError(f"manifold must be a SegreProduct, not {type(manifold).__name__}")
    if backend not in ("numba", "autograd"):
        raise ValueError(f"backend must be 'numba' or 'autograd', not {backend!r}")
    if not isinstance(data, Entries):
        data = as_observations(data)
    elif backend == "autograd":
        raise ValueError("the autograd back end needs local Observations, not distributed ones")
    if data.shape != manifold.shape:
        raise ValueError(f"the data has shape {data.shape}, but the manifold {manifold.shape}")
    terms = as_terms(penalties, manifold.shape)
    entries = with_absent(as_entries(data), absent, absent_weight)
    preconditioner = Preconditioner(entries, terms, warp=manifold.warp) if precondition else None
    if backend == "numba":
        return to_problem(manifold, Objective(entries, terms), preconditioner)

    if entries.absent_weight:
        data = with_explicit_zeros(data, entries.absent_weight)

    @pymanopt.function.autograd(manifold)
    def cost(*point: Any) -> Any:
        value = reference_squared_error(data, *point) + sum(term(*point) for term in terms)
        return value if value == value else np.inf  # Pymanopt's line searches would accept a NaN.

    return pymanopt.Problem(manifold, cost, preconditioner=preconditioner)


def to_problem(
    manifold: SegreProduct, objective: Objective, preconditioner: Callable[..., Any] | None
) -> pymanopt.Problem:
    """Hand an objective to Pymanopt, whose functions take a point's arrays one by one."""
    decorate, length = pymanopt.function.numpy(manifold), manifold.point_layout
    return pymanopt.Problem(
        manifold,
        decorate(lambda *point: objective.cost(point)),
        euclidean_gradient=decorate(lambda *point: objective.partials(point)),
        euclidean_hessian=decorate(
            lambda *both: objective.hessian_product(both[:length], both[length:])
        ),
        preconditioner=preconditioner,
    )
