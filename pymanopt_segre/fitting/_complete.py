"""Tensor completion in one call."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Seed, check_amount, check_count, check_rank
from .._warnings import FitWarning
from ..kernels import serial_blas
from ..tensors import as_model
from ._monitor import Checkpoint, Monitor, check_progress
from ._priors import check_priors
from ._result import Fit, Progress
from ._run import Run
from ._symmetric import symmetric_entries
from ._target import check_target
from ._terms import TOLERANCE, check_limits


def complete(
    data: Any,
    rank: int | Literal["auto"],
    *,
    mask: ArrayLike | None = None,
    loss: str | Callable[[Any, Any], Any] = "squared",
    absent: Literal["missing", "zero"] = "missing",
    absent_weight: float | None = None,
    standardize: int | str | None = None,
    smooth: Sequence[int | str] | Mapping[Any, Any] | None = None,
    nonnegative: bool | Sequence[int | str] = False,
    unimodal: Sequence[int | str] | None = None,
    symmetric: bool | Sequence[int | str] | None = None,
    ridge: float | Literal["auto"] | None = None,
    penalties: Sequence[Callable[..., Any]] | Callable[..., Any] = (),
    starts: int = 1,
    init: Any = None,
    seed: Seed = 0,
    tolerance: float = TOLERANCE,
    max_iterations: int = 1000,
    max_time: float | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Fit:
    """Fit a sum of `rank` rank-1 terms to the observed entries of a tensor.

    This is the CP, or PARAFAC, decomposition with missing entries: use it to read the components.
    To fill the gaps of data that only nearly has low rank, `impute` is usually more accurate.

    Args:
        data: An array with NaN where missing, `Observations`, what `Observations` can be made
            from in one call, or distributed observations.
        rank: The number of terms, or "auto" to choose it on held-out entries. A level far from
            0 takes a term of its own.
        mask: With an array, True where an entry is observed.
        loss: "squared"; "huber" against gross errors; "poisson" for counts, with non-negative
            factors; "bernoulli" for 0 and 1; an `objectives.Loss`; or a function of
            `(model, value)` written with autograd.
        absent: What a cell without an entry is: "missing", or an observed "zero". Time and memory
            follow the entries either way.
        absent_weight: How much such a zero counts, beside 1 for an entry. By default as much.
        standardize: A mode, by number or name, whose slices are variables in different units.
            Each is centred and scaled for the fit; predictions are in the data's units.
        smooth: Modes, by number or name, whose factors are smooth curves. Their strengths are
            chosen on held-out entries; a mapping from mode to strength sets them by hand.
            Numeric labels give the positions along a mode.
        nonnegative: True, or the modes whose factors must have no negative entry.
        unimodal: Modes whose profiles each have one peak, and no negative entry.
        symmetric: Two or more modes that share one factor, or True for all. They are lined up by
            their labels, and an entry also counts for its empty mirror images.
        ridge: The strength of ½ Σ λ², or "auto" to choose it on held-out entries. By default
            there is none, unless the fit runs away without it or the loss is Bernoulli's; 0 rules
            it out.
        penalties: Added to the cost, as for `masked_cpd`: instances of `objectives.Term`, or
            functions of `(weights, *factors)` written with autograd.
        starts: How many starts to fit from. The best is kept. Give 4 or more to learn from
            `starts_agree` whether the minimum is only a local one.
        init: A model or fit to go on from. Terms are added if it has fewer than `rank`.
        seed: An int or a NumPy `Generator`, for the starts and the held-out entries.
        tolerance: Stop once two steps in a row each lower the cost by less than this share. If
            none is given, a fit also stops once what is left to gain is small beside the effect
            of the noise. Give one if you need more digits of the factors than the data has.
        max_iterations: The most steps of a descent. Raise it if a warning says so.
        max_time: The seconds after which the fit winds up with its best so far.
        progress: True to print each iteration to standard error, or a function that receives a
            record with the fields `stage`, `iteration`, `cost`, `relative_error` and `seconds`.
        checkpoint: A file that the best model so far is saved to as the fit goes. If it exists,
            the fit resumes from it.

    Returns:
        A `Fit`. Any reason to doubt it is raised as a `FitWarning`, and kept in `warnings`.

    Raises:
        ValueError: If nothing is observed, a value does not suit the loss, or an option does not
            fit the data.
        KeyboardInterrupt: On Ctrl-C. Its attribute `fit` is the best so far, or None if no
            start had been made yet.

    Example:
        >>> import numpy as np
        >>> from pymanopt_segre import complete
        >>> random = np.random.default_rng(0)
        >>> truth = np.einsum("ir,jr,kr->ijk", *random.standard_normal((3, 12, 2)))
        >>> fit = complete(np.where(random.random(truth.shape) < 0.3, truth, np.nan), rank=2)
        >>> fit.converged, np.allclose(fit.model.to_array(), truth)
        (True, True)
        >>> weights, (A, B, C) = fit.model
        >>> weights.shape, A.shape
        ((2,), (12, 2))
    """
    terms, show = check_rank(rank), check_progress(progress)
    run = None
    try:
        entries = symmetric_entries(data, mask, symmetric)
        target = check_target(entries, loss, absent, absent_weight, standardize)
        if target.loss.positive:
            nonnegative = True
        priors = check_priors(target.entries, smooth, nonnegative, ridge, penalties, unimodal)
        run = Run(
            target,
            terms,
            priors,
            check_limits(tolerance, max_iterations),
            check_count(starts, "starts"),
            None if init is None else as_model(init, "init"),
            seed,
            Monitor(show, None if max_time is None else check_amount(max_time, "max_time")),
            None if checkpoint is None else Checkpoint(checkpoint, target.given),
        )
        with serial_blas(), np.errstate(under="ignore"):
            fit = run.fit()
    except (KeyboardInterrupt, ConnectionError) as interruption:
        interruption.fit = run and run.best_so_far()  # type: ignore[union-attr]
        raise
    for message in fit.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return fit
