"""Tensors and matrices that share some of their modes, each with a noise level of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._checks import Array, Seed, check_count, find_modes
from .._errors import listed, quoted
from ..entries import as_entries, products_without
from ..fitting import (
    FEWEST_PER_PARAMETER,
    TOLERANCE,
    WHOLE,
    Progress,
    Solver,
    check_peaked,
    noise_share,
    oriented,
)
from ..geometry import dots, lengths, parameter_count, unit
from ..losses import Bernoulli, Poisson
from ..objectives import Point, Ridge
from ..tensors import (
    CPModel,
    Observations,
    as_observations,
    check_mode_names,
    common_labels,
    relabelled,
)
from ._block import Block, strengths_of
from ._rounds import Options, Rounds, each_of

# No block counts as less noisy than this share of the noisiest, or than rounding.
_LEAST_SHARE, _ROUNDING = 1e-3, 1e-12
_FAINT = 1e-3
# A term is needed if it explains this many times what one fitted to noise would.
_BEYOND_LUCK = 3.0
_SAME_NOISE = 0.1
# A slice is in doubt if it may be off by this share of a typical one, and by more than the noise.
_DOUBTFUL = 0.2


@dataclass(frozen=True, eq=False)
class CoupledFit:
    """The result of `complete_coupled`.

    Attributes:
        models: A `CPModel` for each block. They have the same terms in the same order, and equal
            factors and labels in the modes that they share. A weight may be about 0, or negative.
        noise: The standard deviation of each block's noise, at an entry of weight 1. For counts
            and answers it is a multiple of what their law gives, and at least 1.
        relative_errors: Each block's ‖model − data‖ / ‖data‖ on its observed entries.
        converged: Whether the cost stopped falling, and the noise levels settled, before a limit.
        iterations: The conjugate gradient steps on all blocks together.
        warnings: The message of each `FitWarning` that the fit raised.
    """

    models: list[CPModel]
    noise: list[float]
    relative_errors: list[float]
    converged: bool
    iterations: int
    warnings: tuple[str, ...]


def complete_coupled(
    blocks: Sequence[Any],
    rank: int,
    *,
    modes: Sequence[Sequence[str]] | None = None,
    smooth: Sequence[str] | Mapping[str, Any] | None = None,
    nonnegative: bool | Sequence[str] = False,
    unimodal: Sequence[str] | None = None,
    ridge: float | Literal["auto"] | None = None,
    loss: Any = "squared",
    starts: int = 1,
    seed: Seed = 0,
    tolerance: float = TOLERANCE,
    max_iterations: int = 1000,
    max_time: float | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
) -> CoupledFit:
    """Fit the same `rank` terms to several tensors and matrices that share modes.

    Modes of the same name have the same factor. Each block has its own weights and its own noise
    level, which is learnt, so the blocks may be in any units.

    Args:
        blocks: Each in any form that `complete` takes, but not distributed. Shared modes are lined
            up by their labels, and a label that a block lacks is a slice of gaps in it.
        rank: The number of terms in all blocks together.
        modes: For each block, the names of its modes; by default those that it has.
        smooth: The names of the modes whose factors are smooth curves. Their strengths are chosen
            on held-out entries; a mapping from name to strength sets them by hand.
        nonnegative: True, or the names of the modes whose factors must have no negative entry.
        unimodal: The names of the modes whose profiles have one peak and no negative entry.
        ridge: The strength of ½ Σ λ² in each block, or "auto" to choose it on held-out entries.
            By default there is a slight one that vanishes with the noise; 0 rules that out.
        loss: Any that `complete` takes, or a list with one for each block.
        starts, seed, tolerance, max_iterations, max_time, progress: As for `complete`.

    Returns:
        A result with `models`, `noise`, `relative_errors`, `converged`, `iterations` and
        `warnings`. Any reason to doubt it is raised as a `FitWarning`.

    Example:
        >>> import numpy as np
        >>> from pymanopt_segre import complete_coupled
        >>> a, b, c, d = np.random.default_rng(0).random((4, 10, 2))
        >>> cube, table = np.einsum("ir,jr,kr->ijk", a, b, c), a @ d.T
        >>> lost, cube[0] = cube[0].copy(), np.nan
        >>> names = [("sample", "em", "ex"), ("sample", "shift")]
        >>> fit = complete_coupled([cube, table], 2, modes=names)
        >>> np.allclose(fit.models[0].to_array()[0], lost)
        True
    """
    rank = check_count(rank, "rank")
    options = Options.checked(starts, seed, tolerance, max_iterations, max_time, progress)
    given = each_of(blocks, "block", as_observations)
    own = _mode_names(given, modes)
    names = list(dict.fromkeys(name for each in own for name in each))
    labels = {}
    for name in names:
        places = [
            (data, each.index(name)) for data, each in zip(given, own, strict=True) if name in each
        ]
        labels[name] = common_labels(places, f"the mode {quoted(name)}")
    peaked = _named(unimodal, names, "unimodal")
    runs = dict.fromkeys(_named(nonnegative, names, "nonnegative"), ()) | dict.fromkeys(
        peaked, WHOLE
    )
    strengths = strengths_of(smooth, _named(smooth, names, "smooth"), ridge)
    losses = loss if isinstance(loss, list | tuple) else [loss] * len(given)
    if len(losses) != len(given):
        raise ValueError(f"loss must be one for all, or one for each of the {len(given)} blocks")
    parts = []
    for data, each, its_loss in zip(given, own, losses, strict=True):
        entries = as_entries(relabelled(data, [labels[name] for name in each]))
        factors = tuple(1 + names.index(name) for name in each)
        parts.append(Block.checked(entries, factors, its_loss, strengths))
        check_peaked(entries, [k for k, mode in enumerate(factors) if mode in peaked])
        if parts[-1].loss.positive:
            runs = dict.fromkeys((0, *factors), ()) | runs

    def start(number: int) -> _Coupled:
        return _Coupled(parts, _start(parts, rank, runs, options, number), runs, options, ridge)

    best = options.best_of(start, strengths)
    return best.result(labels)


def _mode_names(given: list[Observations], modes: Any) -> list[tuple[str, ...]]:
    if modes is None:
        modes = [data.mode_names for data in given]
        if sum(any(n == f"mode_{k}" for k, n in enumerate(each)) for each in modes) > 1:
            raise ValueError(
                "the blocks' modes have no names, so it is not known which they share: pass "
                "modes=[('sample', 'em', 'ex'), ('sample', 'shift')], or the like"
            )
    if isinstance(modes, str) or len(modes) != len(given):
        raise ValueError(f"modes must hold the names for each of the {len(given)} blocks")
    own = [check_mode_names(each, len(data.shape)) for each, data in zip(modes, given, strict=True)]
    if len(linked := _linked(own, 0)) < len(own):
        apart = min(set(range(len(own))) - set(linked))
        raise ValueError(
            f"block {apart}, with the modes {own[apart]}, is not linked by any shared mode to "
            f"block 0, with {own[0]}"
        )
    return own


def _named(given: Any, names: list[str], what: str) -> list[int]:
    """Return the factors that an option names. A number would not say which block's mode it is."""
    if not (given is None or isinstance(given, bool | str)) and np.array(given).dtype.kind in "iu":
        raise TypeError(f"{what} takes modes by name here, out of {tuple(names)}")
    return [1 + mode for mode in find_modes(given, names, what)]


def _linked(modes: Sequence[Sequence[Any]], first: int) -> list[int]:
    """Return the blocks that can be reached from one through shared modes, nearest first."""
    found = [first]
    for block in found:
        found += [k for k, each in enumerate(modes) if k not in found and {*each} & {*modes[block]}]
    return found


def _start(
    blocks: list[Block], rank: int, runs: Mapping[int, Any], options: Options, number: int
) -> list[Array]:
    """Fit the block that tells most about the terms, and regress the others' factors on them."""
    lead = max(blocks, key=lambda block: (len(block.modes) > 2, block.entries.summary.count))
    bounded = tuple(k for k, mode in enumerate(lead.modes) if mode in runs)
    random = options.random
    with options.monitor.selecting("start"):
        solver = options.starter(lead)
        weights, *own = oriented(_needed_terms(solver, rank, first=not number), bounded)
    # The terms that it lacks begin faint in it, and are shaped by the other blocks.
    lacking = rank - len(weights)
    weights = np.append(weights, [_FAINT * weights.min()] * lacking)
    own = [np.hstack([x, unit(random.random((len(x), lacking)))]) for x in own]
    factors, shares = dict(zip(lead.modes, own, strict=True)), np.zeros((len(blocks), rank))
    first, *others = _linked([block.modes for block in blocks], blocks.index(lead))
    shares[first] = weights / lead.entries.summary.norm
    for row in others:
        entries, modes = blocks[row].plain, blocks[row].modes
        new = {k: n for k, n in enumerate(entries.shape) if modes[k] not in factors}
        factors |= {modes[k]: unit(random.random((n, rank))) for k, n in new.items()}
        shares[row] = 0.1 / rank
        for k in new:
            own = [factors[mode] for mode in modes]
            grams = entries.row_grams(own)[k] + 1e-3 * entries.summary.density * np.eye(rank)
            own[k] = np.zeros_like(own[k])
            x = -np.linalg.solve(grams, entries.least_squares(own)[1][k][..., None])[..., 0]
            x += _ROUNDING * entries.summary.norm * factors[modes[k]]
            factors[modes[k]], shares[row] = unit(x), lengths(x) / blocks[row].entries.summary.norm
    for block in blocks:
        factors |= {mode: block.lifted(factors[mode]) for mode in block.modes}
    return [lengths(shares), unit(shares), *(factors[mode] for mode in sorted(factors))]


def _needed_terms(solver: Solver, rank: int, first: bool) -> list[Array]:
    """Fit `rank` terms, or fewer if those do as well. Spare ones would make the rest ambiguous."""
    best, summary = solver.solve(rank, thorough=False, first=first), solver.entries.summary
    luck = _BEYOND_LUCK * parameter_count(solver.entries.shape, 1) / summary.count
    while (count := len(best.point[0])) > 1:
        weights, *factors = best.point
        allowed = min(luck, 1) * max(best.relative_error, _FAINT) ** 2
        # A spare term is faint, or has a factor within the span of the others'.
        alike = [np.linalg.inv(x.T @ x + _ROUNDING * np.eye(count)).diagonal() for x in factors]
        if ((weights / summary.norm) ** 2 / np.max(alike, axis=0)).min() > allowed:
            break
        fewer = solver.solve(count - 1, thorough=False, first=first)
        if fewer.relative_error**2 > best.relative_error**2 + allowed:
            break
        best = fewer
    return best.point


class _Coupled(Rounds):
    """Each block is weighed by its noise, under the ridge that suits that much noise."""

    def __init__(
        self, blocks: list[Block], start: list[Array], runs: Any, options: Options, ridge: Any
    ) -> None:
        super().__init__(blocks, start, runs, options)
        self._steadied = ridge is None
        self._variances = np.full(len(blocks), np.inf)  # As shares of each block's Σ y².
        self._rebend()
        self.retune()

    def is_within_noise(self, point: Point, gradient: Point, left: float) -> bool:
        count = sum(block.entries.summary.count for block in self.blocks)
        self.arrived = left <= noise_share(self.manifold.dim, count) * self.evaluate(point).error
        return self.arrived

    def retune(self) -> bool:
        """Divide each misfit by the entries that the model cannot follow: count less leverage.

        The plain mean would vanish for a narrow block, which the shared factor can fit exactly.
        """
        point, rank = self.point, len(self.point[0])
        errors = np.maximum(self.evaluate(point).extra, _ROUNDING**2)
        grams = np.array([self.row_blocks(point, row) for row in range(len(self.blocks))])
        total = grams.sum(axis=0)
        diagonal = self.prior_curvature(point)[0] + _ROUNDING * total.max()
        inverse = np.linalg.inv(total + diagonal[..., None] * np.eye(rank))
        leverages = np.einsum("irs,birs->b", inverse, grams)
        counts = np.array([block.entries.summary.count for block in self.blocks])
        # Each factor's length is counted in the leverage, and again as a weight.
        spare = counts - leverages + [rank * len(block.modes) for block in self.blocks]
        # Counts and answers vary at least as much as their laws say.
        least = [
            isinstance(b.loss, Poisson | Bernoulli) / b.entries.summary.squares for b in self.blocks
        ]
        before, self._variances = self._variances, np.maximum(errors / np.maximum(spare, 1), least)
        levels = self._variances * counts
        precisions = counts / np.maximum(levels, _LEAST_SHARE**2 * levels.max())
        self._information, precisions = precisions.sum(), precisions / precisions.sum()
        # The squared weight of a term fitted to noise. Each weight is the spread of its own prior.
        self._luck, self._noise = np.zeros((len(self.blocks), 1)), np.zeros(len(self.blocks))
        for row, block in enumerate(self.blocks):
            summary, priors = block.entries.summary, dict(block.priors)
            density = block.weighed(block.terms(point, row)).summary.density
            noise = max(min(errors[row], 1) / summary.count, least[row]) * summary.density / density
            self._noise[row] = np.sqrt(noise * summary.count)  # In the units of the point.
            luck = self._luck[row] = noise * parameter_count(block.entries.shape, 1)
            if self._steadied:
                priors["steadying"] = ridge = Ridge(density)
                ridge.strength *= luck / (luck + (point[0] * point[1][row]) ** 2)
            self.blocks[row] = block._replace(precision=precisions[row], priors=priors)
        moved = np.abs(np.log(before / self._variances)) > 2 * _SAME_NOISE
        return not (moved & (levels > _LEAST_SHARE**2 * levels.max())).any()

    def result(self, labels: dict[str, Array | None]) -> CoupledFit:
        names, (weights, _, *factors) = list(labels), self.point
        order, models, noise = np.argsort(-weights, kind="stable"), [], []
        signs = self._signs()
        for row, block in enumerate(self.blocks):
            modes = [mode - 1 for mode in block.modes]
            own = block.terms(self.point, row)[0] * signs[modes].prod(axis=0)
            models.append(
                CPModel(
                    own[order],
                    [(factors[k] * signs[k])[:, order] for k in modes],
                    labels=[labels[names[k]] for k in modes],
                    mode_names=[names[k] for k in modes],
                    settings=block.settings(len(weights), self.manifold.runs),
                    link=block.loss.link,
                )
            )
            variance = self._variances[row] * block.entries.summary.squares
            noise.append(self.spreads.get(row, float(np.sqrt(variance))))
        errors = list(map(self.misfit, range(len(models))))
        messages = self.warn(errors, self._doubts(models))
        return CoupledFit(models, noise, errors, self.stop.converged, self.steps, messages)

    def _signs(self) -> Array:
        """Make factors mostly positive, and then weights, by a free mode that a block has alone."""
        signs = np.where([dots(x, np.abs(x)) < 0 for x in self.point[2:]], -1.0, 1.0)
        for z, block in zip(self.point[1], self.blocks, strict=True):
            modes = [mode - 1 for mode in block.modes]
            alone = [
                k for k in modes if self._has[:, k].sum() == 1 and 1 + k not in self.manifold.runs
            ]
            if alone:
                signs[alone[0]] *= np.where(z * signs[modes].prod(axis=0) < 0, -1, 1)
        return signs

    def _doubts(self, models: list[CPModel]) -> Iterator[str]:
        """Take each row for a small regression, with the spread of its column as a prior."""
        point = self.point
        count = sum(block.entries.summary.count for block in self.blocks)
        smooth = {mode for block in self.blocks for mode in block.modes if mode in block.priors}
        if count < FEWEST_PER_PARAMETER * self.manifold.dim and not smooth:
            yield (
                f"{count} entries are too few to determine a model with {self.manifold.dim} "
                "unknowns, however well it fits them. Observe more entries, or lower the rank."
            )
        shares = point[1]  # A weight that noise alone could give tells nothing.
        point = [
            point[0],
            shares * ((point[0] * shares) ** 2 > _BEYOND_LUCK * self._luck),
            *point[2:],
        ]
        grams: Any = sum(
            self.row_blocks(point, row, measured=True) for row in range(len(self.blocks))
        )
        for row, (block, model) in enumerate(zip(self.blocks, models, strict=True)):
            cosines = [
                np.outer(shares[row], shares[row]),
                *(point[1 + k].T @ point[1 + k] for k in block.modes),
            ]
            noise = self._noise[row]
            for k, (mode, size) in enumerate(zip(block.modes, model.shape, strict=True)):
                if mode in smooth:  # Its rows are known from their neighbours.
                    continue
                prior = np.maximum(size / point[0] ** 2, _ROUNDING * self._information)
                inverse = np.linalg.inv(self._information * grams[self.rows[mode]] + np.diag(prior))
                doubts = size * np.einsum("irs,rs->i", inverse, products_without(cosines, 1 + k))
                if (lost := np.flatnonzero(doubts > max(_DOUBTFUL, noise) ** 2)).size:
                    shown = lost if (labels := model.labels[k]) is None else labels[lost]
                    worst = min(doubts.max(), 1) ** 0.5
                    yield (
                        f"The entries do not determine block {row} at {model.mode_names[k]} "
                        f"{listed(shown.tolist())}: it may be off by {worst:.0%} "
                        "there. Observe more of those, in a block that holds the same terms."
                    )
