"""What the held-out cells say: how to blend the candidates, and how far to trust the blend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from .._estimate import level, sparse_features
from ..candidates._candidates import AnyTraining, ExactTerms, Interpolation, Mean
from ..candidates._training import ArrayTraining
from ..deciding._structure import Structure
from ._blend import BUNDLES, blend
from ._folds import Fold
from ._spread import Spread, distances, fibre_counts, fit_spread

# Within this many steps of observed neighbours, other candidates win than further off.
_NEAR = 2.5
# A smaller share is not worth a fit to all the data.
_LEAST_SHARE = 0.03
# Where noise is nearly all of the error, it decides a blend's weights. So exact terms are used
# alone if their squared error is within this factor of the blend's.
_AS_GOOD = 1.02
_MOST_KINDS = 128
_FEWEST_PIECES = 8


class GuessedCells(NamedTuple):
    """Some cells, with each candidate's guess at them and what lies around them.

    Attributes:
        guesses: A column per candidate, the mean first, within the bounds.
        surroundings: Columns that grow as a cell is further from observed ones.
        kinds: Cells of one kind share the weights of the blend.
    """

    cells: Array
    guesses: Array
    surroundings: Array
    kinds: Array

    @classmethod
    def of(cls, training: AnyTraining, cells: Array, guesses: Sequence[Array]) -> "GuessedCells":
        structure = training.structure
        variable = structure.variable_of(cells)
        bounded = np.clip(np.column_stack(guesses), *structure.limits[:2, variable, None])
        if not isinstance(training, ArrayTraining):
            return cls(cells, bounded, np.empty((len(cells), 0)), np.zeros(len(cells), np.intp))
        observed = training.observed
        steps = [distances(observed, mode)[tuple(cells.T)] for mode in structure.ordered]
        emptiness = [-np.log1p(count) for count in fibre_counts(observed, cells)]
        far = steps[0] > _NEAR if steps else False
        kinds = (
            2 * (variable if 2 * structure.limits.shape[1] <= _MOST_KINDS else 0 * variable) + far
        )
        return cls(cells, bounded, np.column_stack([*np.log1p(steps), *emptiness]), kinds)

    def blended(self, weights: Array, structure: Structure) -> Array:
        mean = self.guesses[:, :1]
        values = mean[:, 0] + np.einsum("ec,ec->e", self.guesses[:, 1:] - mean, weights[self.kinds])
        return np.clip(values, *structure.limits[:2, structure.variable_of(self.cells)])

    def features(self, values: Array, weights: Array, training: AnyTraining) -> Array:
        """Return what the size of an error depends on."""
        limits = training.structure.limits[:, training.structure.variable_of(self.cells)]
        if not isinstance(training, ArrayTraining):
            return sparse_features(values, self.cells, limits, training.given.summary.slice_counts)
        apart = np.abs(self.guesses[:, 1:] - values[:, None]) / limits[3][:, None]
        discord = np.einsum("ec,ec->e", apart, weights[self.kinds])
        floor = 0.2 * np.median(discord) + 1e-12 if len(discord) else 0
        return np.column_stack([level(values, limits), self.surroundings, np.log(discord + floor)])


class HeldOutCells(NamedTuple):
    """The held-out cells of all folds."""

    names: list[str]
    cells: GuessedCells
    truth: Array
    weights: Array
    bundles: Array
    whole: AnyTraining

    @classmethod
    def of(cls, folds: Sequence[Fold], names: list[str], whole: AnyTraining) -> "HeldOutCells":
        nowhere = np.empty((0, whole.order), np.intp)
        parts = [GuessedCells.of(whole, nowhere, [np.empty(0)] * len(names))]
        truth, weights, pieces = [np.empty(0)], [np.empty(0)], [np.empty(0, np.intp)]
        for number, fold in enumerate(folds):
            guesses = [fold.training.guesses[name].at(fold.cells) for name in names]
            parts.append(GuessedCells.of(fold.training, fold.cells, guesses))
            truth.append(fold.truth)
            weights.append(fold.weights)
            pieces.append(fold.pieces * len(folds) + number)
        distinct, piece = np.unique(np.concatenate(pieces), return_inverse=True)
        if len(distinct) < _FEWEST_PIECES:
            distinct = piece = np.arange(len(piece))
        bundles = (whole.random.permutation(len(distinct)) % BUNDLES)[piece]
        cells = GuessedCells(*map(np.concatenate, zip(*parts, strict=True)))
        return cls(names, cells, np.concatenate(truth), np.concatenate(weights), bundles, whole)


class Verdict(NamedTuple):
    """The weights of the blend, by kind of cell and candidate after the mean.

    Attributes:
        values: The blend in each held-out cell, under weights that were found without it.
        baseline: The baseline that is used alone, if nothing beat it.
    """

    held_out: HeldOutCells
    weights: Array
    values: Array
    spread: Spread
    baseline: str | None

    @property
    def shares(self) -> dict[str, float]:
        """Each candidate's mean weight. The mean has what the others leave."""
        kinds = self.held_out.cells.kinds
        means = self.weights[kinds if len(kinds) else [0]].mean(axis=0).tolist()
        return dict(zip(self.held_out.names, [max(1 - sum(means), 0.0), *means], strict=True))


def choose(held_out: HeldOutCells, structure: Structure, random: np.random.Generator) -> Verdict:
    """Blend the candidates, unless the best baseline or the exact terms do as well alone."""
    cells, names = held_out.cells, held_out.names
    variable = structure.variable_of(cells.cells)
    low, high, _, units = structure.limits[:, variable]

    def loss(values: Array) -> float:
        return float(held_out.weights @ ((values - held_out.truth) / units) ** 2)

    def alone(name: str) -> tuple[Array, Array]:
        weights = np.tile(np.array(names[1:]) == name, (_MOST_KINDS, 1)).astype(float)
        return cells.guesses[:, names.index(name)], weights

    baselines = [name for name in names if name in (Mean.name, Interpolation.name)]
    simplest = min(reversed(baselines), key=lambda name: loss(alone(name)[0]))
    values, weights = alone(simplest)
    baseline: str | None = simplest
    if len(names) > len(baselines) and len(np.unique(held_out.bundles)) > 1:
        best, its_weights = _robust_blend(held_out, units, random)
        best = np.clip(best, low, high)
        if ExactTerms.name in names:
            exact = alone(ExactTerms.name)
            if loss(exact[0]) <= _AS_GOOD * loss(best):
                best, its_weights = exact
        # A gain of less than one cell's error is luck.
        if loss(best) * (1 + 1 / len(best)) < loss(values):
            baseline, values, weights = None, best, its_weights
    features = cells.features(values, weights, held_out.whole)
    errors = (values - held_out.truth) / units
    spread = fit_spread(errors, features, variable, structure.limits.shape[1], features.shape[1])
    return Verdict(held_out, weights, values, spread, baseline)


def _robust_blend(
    held_out: HeldOutCells, units: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return the blend in each cell under weights that never saw it, and the weights by kind."""
    mean, kinds = held_out.cells.guesses[:, 0], held_out.cells.kinds
    guesses = (held_out.cells.guesses[:, 1:] - mean[:, None]) / units[:, None]
    truth = (held_out.truth - mean) / units

    def blend_of(some: Array, emphasis: Array) -> tuple[Array, Array]:
        return blend(some, truth, emphasis, kinds, _MOST_KINDS, held_out.bundles, random)

    # Huber's weights: a few spikes that no candidate foresees say little about them.
    errors = np.abs(blend_of(guesses, held_out.weights)[1] - truth)
    bend = 3.0 * np.sqrt(np.mean(errors**2)) + 1e-300
    emphasis = held_out.weights * bend / np.maximum(errors, bend)

    found = blend_of(guesses, emphasis)[0]
    worth = np.maximum(found[kinds].mean(axis=0), found[np.unique(kinds)].max(axis=0) / 3)
    kept, weights = worth >= min(_LEAST_SHARE, worth.max()), np.zeros_like(found)
    weights[:, kept], unseen = blend_of(guesses[:, kept], emphasis)
    return mean + units * unseen, weights
