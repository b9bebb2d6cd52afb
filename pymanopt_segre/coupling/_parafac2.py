"""PARAFAC2: slices whose profiles shift, but keep the angles between them.

One on top of the other, the slices are a matrix W Cᵀ of rank-1 terms, with gaps and bounds as any
other. The model asks one thing more: that the columns of W meet at the same angles in every slice.
Lagrange multipliers enforce that, between descents on the augmented cost.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np

from .._checks import Array, Seed, check_count, find_modes
from .._errors import listed
from ..entries import Entries, as_entries
from ..fitting import Progress, check_peaked, is_one_signed, oriented
from ..geometry import dots, ratio
from ..losses import as_loss
from ..objectives import Evaluation, Point, Smoothness, baseline
from ..tensors import (
    CPModel,
    Observations,
    as_observations,
    common_labels,
    library_of,
    relabelled,
    weights_of,
)
from ._block import Block, priors_of, strengths_of
from ._cost import Product
from ._rounds import Options, Rounds, each_of

_TINY = 1e-14
# Beside 1 for the data. Soft at first, so that the terms find their places.
_FIRST_STIFFNESS, _STIFFENING, _GREATEST_STIFFNESS = 0.3, 4.0, 30.0
# The angles agree once the gaps, as a share of the misfit, are this many times the tolerance.
_CLOSED, _LEAST_TOLERANCE, _ROUNDING = 100, 1e-8, 1e-10
# Fewer slices than this do not tell the terms apart by their angles alone.
_FEWEST_SLICES = 4
_MODES = ("slice", "row", "column")


@dataclass(frozen=True, eq=False)
class Parafac2Fit:
    """The result of `parafac2`.

    Attributes:
        factors: `A, Bs, C`, with slice k ≈ `Bs[k] @ diag(A[k]) @ C.T`. The amounts A are never
            negative, the other columns have length 1, and the heaviest term comes first.
        models: The same as a `CPModel` for each slice, with its labels.
        relative_error: ‖model − data‖ / ‖data‖ on the observed entries.
        converged: Whether the cost stopped falling, and the angles agreed, before a limit.
        iterations: The conjugate gradient steps of the start that was kept.
        warnings: The message of each `FitWarning` that the fit raised.
    """

    factors: tuple[Array, list[Array], Array] = field(repr=False)
    models: list[CPModel] = field(repr=False)
    relative_error: float
    converged: bool
    iterations: int
    warnings: tuple[str, ...]

    def to_slices(self) -> list[Array]:
        """Return the model's value in every cell of each slice."""
        return [model.to_array() for model in self.models]


def parafac2(
    slices: Sequence[Any],
    rank: int,
    *,
    smooth: Sequence[int] | Mapping[int, Any] | None = None,
    nonnegative: bool | Sequence[int] = False,
    unimodal: Sequence[int] | None = None,
    ridge: float | Literal["auto"] | None = None,
    loss: Any = "squared",
    starts: int = 1,
    seed: Seed = 0,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    max_time: float | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
) -> Parafac2Fit:
    """Fit slices that share their columns' profiles, while those along their rows may shift.

    Slice k is modelled as `Bs[k] @ diag(A[k]) @ C.T`, with the same `Bs[k].T @ Bs[k]` for all k.
    Mode 0 is that of the slices (A), mode 1 that of the rows (Bs), and mode 2 the columns' (C).

    Args:
        slices: Matrices with any number of rows each and NaN where missing: arrays, DataFrames,
            DataArrays or `Observations`. Labelled columns are lined up by their labels.
        rank: The number of terms.
        smooth: Of modes 1 and 2, those whose profiles are smooth curves. Their strengths are chosen
            on held-out entries; a mapping from mode to strength sets them by hand.
        nonnegative: True, or the modes whose factors must have no negative entry. A never has one.
        unimodal: Of modes 1 and 2, those whose profiles have one peak and no negative entry.
        ridge: The strength of ½ Σ A², or "auto" to choose it on held-out entries. By default there
            is none, unless the loss is Bernoulli's.
        loss: Any that `complete` takes. Under a link, `factors` give the log of the mean or odds.
        tolerance: Stop once two steps in a row each lower the cost by less than this share.
        starts, seed, max_iterations, max_time, progress: As for `complete`.

    Returns:
        A result with `factors`, `models`, `to_slices()`, `relative_error`, `converged`,
        `iterations` and `warnings`. Any reason to doubt it is raised as a `FitWarning`.

    Example:
        >>> import numpy as np
        >>> from pymanopt_segre import parafac2
        >>> peaks = np.exp(-((np.arange(30)[:, None] - [12, 16]) ** 2) / 8)
        >>> amounts, spectra = np.random.default_rng(0).random((2, 8, 2))
        >>> slices = [peaks[k:] * amounts[k] @ spectra.T for k in range(5)]
        >>> A, Bs, C = parafac2(slices, 2, nonnegative=True).factors
        >>> A.shape, Bs[4].shape, C.shape
        ((5, 2), (26, 2), (8, 2))
    """
    rank = check_count(rank, "rank")
    options = Options.checked(starts, seed, tolerance, max_iterations, max_time, progress)
    given = _lined_up(each_of(slices, "slice", _as_matrix), rank)
    rows = [slice(a, b) for a, b in pairwise([0, *accumulate(d.shape[0] for d in given)])]
    peaked = find_modes(unimodal, _MODES, "unimodal")
    smoothed = [1, 2] if smooth is True else list(find_modes(smooth, _MODES, "smooth"))
    if 0 in (*peaked, *smoothed):
        raise ValueError("smooth and unimodal take modes 1 and 2 here: the rows, and the columns")
    for data in given:
        check_peaked(data, [mode - 1 for mode in peaked])
    loss = as_loss(loss)
    bounded = find_modes(loss.positive or nonnegative, _MODES, "nonnegative")
    runs: dict[int, Sequence[slice]] = {k: () for k in bounded if k}
    runs |= {mode: rows if mode == 1 else [slice(None)] for mode in peaked}
    ridge = "auto" if ridge is None and loss.link == "logit" else ridge
    strengths = strengths_of(smooth, smoothed, ridge)
    block = Block.checked(_stacked(given, rows), (1, 2), loss, strengths)
    if 1 in block.priors:
        block = block._replace(priors={**block.priors, 1: _SmoothSlices(given, strengths[1])})
    best = options.best_of(lambda _: _Shifting(block, rows, rank, runs, options), strengths)
    return best.result(given)


def _as_matrix(data: Any) -> Observations:
    if "pandas" in library_of(data) and hasattr(data, "columns"):
        values = data.to_numpy(float, na_value=np.nan)
        axes = data.index, data.columns
        names = [str(axis.name or f"mode_{k}") for k, axis in enumerate(axes)]
        return Observations.from_array(values, labels=axes, mode_names=names)
    return as_observations(data)


def _lined_up(given: list[Observations], rank: int) -> list[Observations]:
    for k, data in enumerate(given):
        if len(data.shape) != 2 or data.shape[0] < rank:
            raise ValueError(
                f"each slice must be a matrix with at least as many rows as the rank, {rank}, "
                f"but slice {k} has shape {data.shape}"
            )
    labels = common_labels([(data, 1) for data in given], "the slices' columns")
    return [relabelled(data, [data.labels[0], labels]) for data in given]


def _stacked(given: list[Observations], rows: list[slice]) -> Entries:
    cells = np.vstack(
        [np.add(d.indices, [run.start, 0]) for d, run in zip(given, rows, strict=True)]
    )
    values, shape = np.concatenate([d.values for d in given]), (rows[-1].stop, given[0].shape[1])
    weighted = any(data.weights is not None for data in given)
    weights = np.concatenate(list(map(weights_of, given))) if weighted else None
    labels = [None, given[0].labels[1]]
    return as_entries(Observations(cells, values, shape, weights=weights, labels=labels))


class _SmoothSlices(Smoothness):
    """The smoothness of each slice's profiles, with no difference taken from one to the next."""

    def __init__(self, given: list[Observations], strength: Any) -> None:
        if short := [k for k, data in enumerate(given) if data.shape[0] < 3]:
            raise ValueError(f"smoothing takes at least 3 rows, and slice {short[0]} has fewer")
        terms: list[Any] = [priors_of(as_entries(data), (1, 2), {1: strength})[1] for data in given]
        super().__init__(0, float(np.mean([term.strength for term in terms])))
        stencils = [np.zeros((3, data.shape[0], 1)) for data in given]
        for stencil, term in zip(stencils, terms, strict=True):
            stencil[:, :-2] = np.reshape(term._stencil, (3, -1, 1))
        self._stencil = np.hstack(stencils)[:, :-2]


def _start(block: Block, rank: int, bounded: tuple[int, ...], options: Options) -> list[Array]:
    """Fit the stacked slices freely. One term goes first, or all would share a dominant one."""
    modes = tuple(mode - 1 for mode in bounded)
    with options.monitor.selecting("start"):
        solver = replace(options.starter(block), nonnegative=modes)
        first = solver.solve(1, thorough=False).point
        weights, *factors = oriented(solver.solve(rank, first, thorough=False).point, modes)
    factors = list(map(block.lifted, factors))
    return [weights / block.entries.summary.norm, np.ones((1, rank)), *factors]


class _Angles:
    """How far the columns of each slice are from the common angles θ.

    For two columns of lengths a and b, the gap is ab (θ_k − θ) / √(a² + b²). That is about the
    distance by which they must move, so a term that is absent from a slice costs nothing there.
    """

    def __init__(self, stacked: Array, sizes: Array, shift: Array | float) -> None:
        self._stacked, self._sizes, self._firsts = stacked, sizes, np.cumsum(sizes) - sizes
        grams, apart = self._grams(stacked), 1 - np.eye(stacked.shape[1])
        squares = np.einsum("krr->kr", grams)[:, :, None] + _TINY**2
        self.amounts = np.sqrt(squares[:, :, 0])
        sums, products = squares + squares.swapaxes(1, 2), np.sqrt(squares * squares.swapaxes(1, 2))
        cosines = np.clip(grams / products, _TINY - 1, 1 - _TINY)
        self._levers = apart * products / np.sqrt(sums)
        arcs = self._levers * np.arccos(cosines)
        self.common = self._common(arcs + shift)
        self.gaps = arcs - self._levers * self.common
        # A gap's derivatives in the columns' inner product, and with the other sign in a².
        self._scales = -self._levers / products / np.sqrt(1 - cosines**2)
        self._stretches = ((self._scales * grams - self.gaps) / squares + self.gaps / sums) / 2

    def _grams(self, other: Array) -> Array:
        return np.add.reduceat(self._stacked[:, :, None] * other[:, None, :], self._firsts)

    def _common(self, gaps: Array) -> Array:
        """Return the change of θ that closes most of these gaps."""
        return (self._levers * gaps).sum(axis=0) / ((self._levers**2).sum(axis=0) + _TINY**2)

    def forward(self, change: Array) -> Array:
        """Return the derivative of the gaps along a change of the columns."""
        grams = self._grams(change)
        half = grams * self._scales - 2 * self._stretches * np.einsum("krr->kr", grams)[:, :, None]
        gaps = half + half.swapaxes(1, 2)
        return gaps - self._levers * self._common(gaps)

    def backward(self, gaps: Array) -> Array:
        """Return half the adjoint of that, as each pair of columns is counted twice."""
        mixing = gaps * self._scales
        np.einsum("krr->kr", mixing)[:] = -2 * (gaps * self._stretches).sum(axis=2)
        return np.einsum("ir,irs->is", self._stacked, np.repeat(mixing, self._sizes, axis=0))


class _Shifting(Rounds):
    """The stacked slices, and ½ stiffness Σ (gap + shift)² over the pairs of columns."""

    def __init__(
        self,
        block: Block,
        rows: list[slice],
        rank: int,
        runs: dict[int, Sequence[slice]],
        options: Options,
    ) -> None:
        summary, link = block.entries.summary, block.loss.link
        positive = is_one_signed(summary) or -summary.lowest < summary.highest / 10
        # Such data likely has positive terms too, and free ones drift into false minima.
        bounded = (1, 2) if positive and summary.total > 0 and link == "identity" else tuple(runs)
        # Under any loss, knowing nothing costs ½.
        block = block._replace(precision=summary.squares / 2 / baseline(block.entries, block.loss))
        super().__init__([block], _start(block, rank, bounded, options), runs, options)
        self.first_bounds = bounded
        self._slices, self._sizes = rows, np.array([run.stop - run.start for run in rows])
        self._stiffness, self._shift = _FIRST_STIFFNESS, np.zeros((len(rows), rank, rank))

    def unbounded(self, point: Point) -> Evaluation:
        cost, error, partials, _ = super().unbounded(point)
        angles = _Angles(point[0] * point[2], self._sizes, self._shift)
        gaps = angles.gaps + self._shift
        slope = self._stiffness * angles.backward(gaps)
        partials[0] += dots(point[2], slope)
        partials[2] += point[0] * slope
        penalty = self._stiffness * np.vdot(gaps, gaps) / 4
        return Evaluation(cost + penalty, error, partials, angles)

    def couplings(self, point: Point) -> Product:
        others, angles, rows = super().couplings(point), self.evaluate(point).extra, self.rows[1]

        def product(change: Array) -> Array:
            image = others(change)
            image[rows] += self._stiffness * angles.backward(angles.forward(change[rows]))
            return image

        return product

    def retune(self) -> bool:
        """Move the multipliers, stiffness × shift, by the forces that the gaps exert."""
        gaps, error = self.evaluate(self.point).extra.gaps, self.relative_error(self.point)
        stiffer = min(self._stiffness * _STIFFENING, _GREATEST_STIFFNESS)
        self._shift, self._stiffness = (self._shift + gaps) * self._stiffness / stiffer, stiffer
        share = _CLOSED * max(self.options.limits.tolerance, _LEAST_TOLERANCE)
        return bool(np.linalg.norm(gaps) <= share * error + _ROUNDING)

    def result(self, given: list[Observations]) -> Parafac2Fit:
        (block,), angles = self.blocks, self.evaluate(self.point).extra
        weights, stacked, spectra = block.terms(self.point, 0)
        signs = np.where(dots(spectra, np.abs(spectra)) < 0, -1, 1) if not self.manifold.runs else 1
        stacked, spectra = stacked * weights * signs, spectra * signs
        order = np.argsort(-np.abs(weights), kind="stable")
        amounts = np.array([np.linalg.norm(stacked[rows], axis=0) for rows in self._slices])
        profiles = [ratio(stacked[rows], a) for rows, a in zip(self._slices, amounts, strict=True)]
        if 1 not in self.manifold.runs and self.stop.converged:
            cosines = np.cos(angles.common) * np.outer(signs, signs)
            profiles = [
                _at_angles(b * a**2, cosines) for b, a in zip(profiles, amounts, strict=True)
            ]
        A, Bs, C = amounts[:, order], [b[:, order] for b in profiles], spectra[:, order]
        settings, link = block.settings(len(weights), self.manifold.runs), block.loss.link
        models = [
            CPModel(
                a,
                [b, C],
                labels=data.labels,
                mode_names=data.mode_names,
                settings=settings,
                link=link,
            )
            for a, b, data in zip(A, Bs, given, strict=True)
        ]
        error = self.misfit(0)
        messages = self.warn([error], self._doubts(len(weights)))
        return Parafac2Fit((A, Bs, C), models, error, self.stop.converged, self.steps, messages)

    def _doubts(self, rank: int) -> Iterator[str]:
        rows, columns = self.blocks[0].entries.summary.slice_counts
        priors = self.blocks[0].priors  # A smooth profile is known from its neighbours.
        fewest = 0 if 1 in priors else min(rank, len(columns))
        if thin := [k for k, run in enumerate(self._slices) if rows[run].min() < fewest]:
            yield (
                f"Some rows of the slices {listed(thin)} (counting from 0) have fewer entries than "
                f"the rank, {rank}, too few to determine the profiles there. Leave those rows out."
            )
        if (few := np.flatnonzero(columns < rank)).size and 2 not in priors:
            yield (
                f"The columns {listed(few.tolist())} (counting from 0) have fewer entries than the "
                f"rank, {rank}, too few to determine the model there. Leave them out."
            )
        if rank > 1 and len(self._slices) < _FEWEST_SLICES and not self.manifold.runs:
            yield (
                f"With fewer than {_FEWEST_SLICES} slices, other terms may fit as well as these. "
                "Add slices, or use nonnegative or unimodal."
            )


def _at_angles(pulls: Array, cosines: Array) -> Array:
    """Return the unit columns with these cosines that follow `pulls` best: Procrustes's problem."""
    squares, axes = np.linalg.eigh(cosines)
    root = (axes * np.sqrt(np.maximum(squares, 0))).T
    left, _, right = np.linalg.svd(pulls @ root.T, full_matrices=False)
    return left @ right @ root
