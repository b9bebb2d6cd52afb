"""Points to start from."""

from functools import partial

import numpy as np

from .._checks import Array
from ..entries import Batch, Entries, Summary, ZeroFilled, scaled_factors
from ..geometry import dots, lengths, ratio, tangential, unit
from ..objectives import Point
from ._health import term_cosines
from ._sweeps import swept_terms

# An eigenvalue shows a term if it stands this far above the noise, and is not dwarfed by the first.
_ABOVE_NOISE = 1.3
_SHARE_OF_FIRST = 1e-2
# Every stage reads the same fibres, so they are found and sorted once.
_SAMPLE_SEED = 0
# The squared mean over the mean square: about 1 / count for centred data, and above this even
# for narrow peaks on a floor of zeros.
_ONE_SIGNED = 0.05
# With a smaller share of the cells, few entries meet in a fibre, and unfoldings can miss terms.
FEW_PAIRS = 0.05
# Starts are smaller than what they stand for, as terms grow more readily than they turn.
_POSITIVE_SIZE, _NEW_TERM_SIZE = 0.6, 0.1


def is_one_signed(summary: Summary) -> bool:
    """Say whether the mean is as far from 0 as it is for data that keeps one sign."""
    return summary.total**2 > _ONE_SIGNED * summary.weight * summary.squares


def positive_start(summary: Summary, rank: int, random: np.random.Generator) -> list[Array]:
    """Return random terms with no change of sign, which add up to the size of the data."""
    factors = [unit(random.random((len(c), rank)) * (c > 0)[:, None]) for c in summary.coverage]
    if summary.total < 0:
        factors[0] *= -1
    point = [np.ones(rank), *factors]
    point[0] *= _POSITIVE_SIZE * summary.norm / np.sqrt(term_cosines(point, summary).sum())
    return point


def add_terms(
    entries: Entries,
    point: Point | None,
    relative_error: float,
    rank: int,
    random: np.random.Generator,
    all_at_once: bool,
) -> list[Array]:
    """Add to `point` the terms that its residual shows above the sampling noise, up to `rank`.

    At least one is added. The new factors are a random basis of the leading eigenvectors of each
    unfolding's Gram matrix; which mixtures of those are the terms is left to the descent. Where
    the unfoldings show nothing, terms that overlap the heaviest known one are looked for.
    """
    summary, order = entries.summary, len(entries.shape)
    missing = rank - (0 if point is None else len(point[0]))
    if isinstance(entries, ZeroFilled) and order > 2:  # A matrix has no false minima.
        return join(point, swept_terms(entries, point, missing, random))
    factors = None if point is None else scaled_factors(point)
    spectra = [
        entries.residual_spectrum(factors, mode, rank, _SAMPLE_SEED) for mode in range(order)
    ]
    clear = [
        np.count_nonzero(values > max(_ABOVE_NOISE * noise, _SHARE_OF_FIRST * values[0]))
        for values, _, noise in spectra
    ]
    count = missing if all_at_once else int(np.clip(np.ceil(np.median(clear)), 1, missing))
    bases = [spectrum.vectors[:, :count] for spectrum in spectra]
    centres = [np.zeros((1, 1))] * order
    blind = np.median(clear) < 1 and order > 2 and summary.observed_share < FEW_PAIRS
    if blind and point is not None and not all_at_once:
        overlap = overlap_with(entries, point, missing, random)
        if found := overlap[1][0].shape[1]:
            count, (centres, bases) = found, overlap

    new = []
    for centre, basis, coverage in zip(centres, bases, summary.coverage, strict=True):
        mixing = np.linalg.qr(random.standard_normal((count, count)))[0]
        columns = centre + basis @ mixing[: basis.shape[1]]
        # A trace of noise keeps a column off the exact zeros where a descent cannot begin.
        trace = unit(random.standard_normal(columns.shape) * (coverage > 0)[:, None])
        new.append(unit(ratio(columns, lengths(columns)) + 1e-3 * trace))

    # The slope of the cost in each new weight, at 0, says which sign the term should have.
    probe = [np.zeros_like(new[0]), *new[1:]]
    if factors is not None:
        probe = [np.hstack(pair) for pair in zip(factors, probe, strict=True)]
    slopes = dots(new[0], entries.least_squares(probe)[1][0][:, -count:])
    new[0] *= np.where(slopes > 0, -1, 1)
    size = _NEW_TERM_SIZE * summary.norm * max(relative_error, 1e-14) / np.sqrt(count)
    return join(point, [np.full(count, size), *new])


def join(first: Point | None, second: Point) -> list[Array]:
    """Return the terms of both points as one point."""
    if first is None:
        return list(second)
    return [np.concatenate(pair, axis=-1) for pair in zip(first, second, strict=True)]


def without(point: Point, terms: list[int]) -> list[Array] | None:
    """Return the point without some terms, or None if none is left."""
    return (
        [np.delete(part, terms, axis=-1) for part in point] if len(terms) < len(point[0]) else None
    )


def oriented(point: Point, modes: tuple[int, ...] = ()) -> list[Array]:
    """Write the same terms with signs that make their factors most nearly positive.

    Where one factor of a term must take the other sign, it is one outside `modes` if possible.
    """
    positivity = np.array([dots(x, np.abs(x)) for x in point[1:]])
    flipped = positivity < 0
    # Only an even number of flips keeps a term. The first mode makes up for an odd one or, under
    # bounds, the mode whose sign is least clear.
    reluctance = np.abs(positivity)
    reluctance[list(modes)] += 2  # A positivity is at most 1.
    yielding = reluctance.argmin(axis=0) if modes else 0
    flipped[yielding, np.arange(len(point[0]))] ^= flipped.sum(axis=0) % 2 == 1
    return [point[0], *(np.where(flip, -x, x) for flip, x in zip(flipped, point[1:], strict=True))]


_SUBSPACE_STEPS, _SPARE_COLUMNS = 6, 2
# A singular value shows a term if it stands this far above the largest under random signs.
_ABOVE_RANDOM_SIGNS = 1.05


def overlap_with(
    entries: Entries, point: Point, most: int, random: np.random.Generator
) -> tuple[list[Array], list[Array]]:
    """Find up to `most` directions beside the heaviest term: those that stand clear of noise.

    An unfolding's Gram matrix learns only from pairs of entries that share a fibre. But contracted
    with a known term in all modes but two, the residual is a matrix to which every entry adds. Its
    singular vectors span the factors of all terms that are not orthogonal to the known one.

    Returns:
        For each mode, the known term's factor; and the directions in which others differ from it.
    """
    known, factors = [x[:, [point[0].argmax()]] for x in point[1:]], scaled_factors(point)
    blocks = [random.standard_normal((size, most + _SPARE_COLUMNS)) for size in entries.shape]
    draws = [random.standard_normal(size) for size in entries.shape]
    values, bases = _leading(entries.rewritten(partial(_residuals, []), factors), known, blocks)
    noises, _ = _leading(entries.rewritten(partial(_residuals, draws), factors), known, blocks)
    clear = [
        np.sum(v > _ABOVE_RANDOM_SIGNS * noise[0]) for v, noise in zip(values, noises, strict=True)
    ]
    return known, [basis[:, : min(most, int(np.median(clear)))] for basis in bases]


def _residuals(draws: list[Array], batch: Batch) -> tuple[Array, Array]:
    """With a random number for each index, scramble their signs, so that only noise is left."""
    residuals = (batch.values - batch.model) * batch.weights
    if draws:
        keys = sum(draw[index] for draw, index in zip(draws, batch.indices.T, strict=True))
        residuals *= np.sign(np.sin(1e4 * keys))
    return residuals, np.ones(len(residuals))


def _leading(
    residuals: Entries, known: list[Array], blocks: list[Array]
) -> tuple[list[Array], list[Array]]:
    """Return singular values and vectors by subspace iteration, in all modes in turn."""
    width, blocks = blocks[0].shape[1], list(blocks)
    tiled, values = [np.tile(x, width) for x in known], list(blocks)
    for _ in range(_SUBSPACE_STEPS):
        for mode, own in enumerate(tiled):
            images = (
                residuals.contraction([*tiled[:other], block, *tiled[other + 1 :]], mode)
                for other, block in enumerate(blocks)
                if other != mode
            )
            side_by_side = np.hstack([tangential(own, image) for image in images])
            left, values[mode], _ = np.linalg.svd(side_by_side, full_matrices=False)
            blocks[mode] = np.pad(left[:, :width], [(0, 0), (0, max(width - len(left), 0))])
    return values, blocks
