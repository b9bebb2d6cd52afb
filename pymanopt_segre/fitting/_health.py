"""Signs that a model's terms are not what the data holds. Most need no pass over the entries."""

import numpy as np

from .._checks import Array
from ..entries import Entries, Summary, products_without
from ..geometry import dots, parameter_count
from ..objectives import Curvature, Point, Term, blocks_fit

# Terms cancel once their own norms add up to this many times the norm of their sum.
_CANCELLATION = 8.0
# If more terms than this cancel, and the cells are mostly observed, so would those of a new start.
_MOST_BY_CHANCE, MOSTLY_OBSERVED = 10, 0.3
# Missing cells are like the observed ones, so a model half as large again has left the data.
_RUNAWAY = 1.5
# Two terms this alike are one term in two parts.
_DUPLICATE_COSINE = 0.98
# One term dominates a model if all else is below this share of it.
DOMINATED = 1 / 30
# A term fitted to noise has a worth of 1 or 2.
_LEAST_WORTH = 4.0
# With fewer entries per parameter where it is large, a term is a spike on those entries.
_LEAST_SUPPORT = 0.4
# With fewer than this it may have slipped between them, if they show less than this share of it.
_AMPLE_SUPPORT, _LEAST_SEEN = 3.0, 0.02
# With fewer entries per parameter, wrong models fit too.
FEWEST_PER_PARAMETER = 1.5
# Beyond this, the misfit that would pass for noise may be that of a false minimum.
LARGE_ERROR = 0.1
# The noise is estimated from at least this share of the entries, however many parameters there are.
_LEAST_SPARE = 0.05


def term_cosines(point: Point, summary: Summary) -> Array:
    """Return the inner products of the unit terms, each slice weighted by its coverage."""
    pairs = zip(point[1:], summary.coverage, strict=True)
    return products_without([x.T @ (x * coverage[:, None]) for x, coverage in pairs])


def cancellation(point: Point, summary: Summary) -> float:
    """Return √Σλ² over the norm of the model: near 1 or below unless terms cancel."""
    shares = point[0] / point[0].max()
    cosines = term_cosines(point, summary)
    return float(np.sqrt(shares**2 @ cosines.diagonal() / max(shares @ cosines @ shares, 1e-30)))


def beyond_one_term(point: Point, summary: Summary, relative_error: float) -> float:
    """Return the share of the data that no single term could fit, as far as the model tells.

    That is its error, and what the leading singular vector of some unfolding leaves of it.
    """
    pairs = zip(point[1:], summary.coverage, strict=True)
    grams, shares = [x.T @ (x * c[:, None]) for x, c in pairs], point[0] / summary.norm
    unfolded = [
        shares * g * shares[:, None] @ products_without(grams, k) for k, g in enumerate(grams)
    ]
    squares = np.sort(np.abs(np.linalg.eigvals(unfolded)))
    return float(np.sqrt(squares[:, :-1].sum(axis=1).max() + relative_error**2))


def size_of_detail(point: Point, summary: Summary, relative_error: float) -> float:
    """Return what errors are measured against: 1, but less under a level or a dominant term."""
    return min(1.0, beyond_one_term(point, summary, relative_error) / DOMINATED)


def cancels(point: Point, summary: Summary) -> bool:
    return cancellation(point, summary) > _CANCELLATION


def overshoot(point: Point, summary: Summary) -> float:
    """Return the size of the model over all cells, as a multiple of the observed values' size."""
    shares = point[0] / summary.norm
    return float(np.sqrt(abs(shares @ term_cosines(point, summary) @ shares)))


def runs_away(point: Point, summary: Summary) -> bool:
    return overshoot(point, summary) > _RUNAWAY


def is_lost(entries: Entries, point: Point, relative_error: float) -> bool:
    """Say whether the model runs away for want of entries, not because its peaks are missing."""
    if not runs_away(point, entries.summary):
        return False
    if not blocks_fit(entries, len(point[0])):
        return True
    return expected_error(entries, point, [], relative_error) > LARGE_ERROR


def worth(point: Point, summary: Summary, relative_error: float) -> Array:
    """Return what each term adds beyond the others, in units of what fitting noise would add."""
    cosines = term_cosines(point, summary)
    apart = 1 / np.linalg.inv(cosines + 1e-12 * np.eye(len(cosines))).diagonal()
    parameters = parameter_count(tuple(map(len, point[1:])), 1)
    noise = max(relative_error, 1e-14) ** 2 * parameters / summary.count
    return (point[0] / summary.norm) ** 2 * apart / noise


def support(point: Point, summary: Summary) -> Array:
    """Return the entries per parameter in the region where each term is large.

    A term that has shrunk onto a few entries fits them well and nothing else.
    """
    widths = np.array([1 / (x**4).sum(axis=0) for x in point[1:]])
    return summary.observed_share * widths.prod(axis=0) / (widths.sum(axis=0) - len(widths) + 1)


def unseen_terms(entries: Entries, point: Point) -> list[int]:
    """Return the terms that lie almost wholly on missing cells. Only a narrow one can."""
    summary = entries.summary
    if summary.observed_share > 1 - 1e-9 or support(point, summary).min() > _AMPLE_SUPPORT:
        return []
    squares = [x * x for x in point[1:]]
    seen = dots(squares[0], entries.row_sums(squares)[0])
    return np.flatnonzero(
        seen < _LEAST_SEEN * term_cosines(point, summary).diagonal() * summary.density
    ).tolist()


def split_terms(point: Point, summary: Summary, relative_error: float) -> list[int]:
    """Return all terms but the heaviest, if several have shared out one that dominates the data."""
    size = size_of_detail(point, summary, relative_error)
    is_split = size < 1 and np.count_nonzero(point[0] > size * summary.norm) > 1
    return np.argsort(point[0])[:-1].tolist() if is_split else []


def misplaced_terms(entries: Entries, point: Point, relative_error: float) -> list[int]:
    """Return the terms that are faulty even among non-negative ones, which cannot diverge."""
    return split_terms(point, entries.summary, relative_error) or unseen_terms(entries, point)


def faulty_terms(entries: Entries, point: Point, relative_error: float) -> list[int]:
    """Return the terms that are dead or spikes, duplicate or cancel another, or run away."""
    summary, weights = entries.summary, point[0]
    faulty = list(misplaced := misplaced_terms(entries, point, relative_error))
    kept = [term for term in range(len(weights)) if term not in faulty]
    while kept:
        part = [array[..., kept] for array in point]
        worths = worth(part, summary, relative_error)
        cosines = term_cosines(part, summary)
        lengths = np.sqrt(cosines.diagonal() + 1e-300)
        likeness = np.abs(np.triu(cosines / np.outer(lengths, lengths), 1))
        pair = np.array(np.unravel_index(likeness.argmax(), likeness.shape))
        if likeness.max() > _DUPLICATE_COSINE:
            worst = pair[np.argmin(weights[kept][pair])]
        elif runs_away(part, summary) or cancels(part, summary):
            worst = np.argmax(weights[kept])
        elif (supports := support(part, summary)).min() < _LEAST_SUPPORT:
            worst = np.argmin(supports)
        elif worths.min() < _LEAST_WORTH:
            worst = np.argmin(worths)
        else:
            break
        faulty.append(kept.pop(int(worst)))
        too_many = len(faulty) == max(_MOST_BY_CHANCE, len(misplaced)) + 1
        if too_many and _cancels_in_the_data(point, summary):
            return misplaced
    return faulty


def _cancels_in_the_data(point: Point, summary: Summary) -> bool:
    seen = summary.observed_share > MOSTLY_OBSERVED and not runs_away(point, summary)
    return seen and cancels(point, summary)


def expected_error(
    entries: Entries, point: Point, penalties: list[Term], relative_error: float
) -> float:
    """Estimate the relative error over all cells that comes from the rows being uncertain.

    Each row of each factor is a small regression on its own entries, with the spread of its
    column as a prior. The estimate adds up their posterior variances.
    """
    summary, factors, rank = entries.summary, point[1:], len(point[0])
    spare = max(summary.count - parameter_count(entries.shape, rank), _LEAST_SPARE * summary.count)
    shares = point[0] / summary.norm
    noise = (
        max(relative_error, 1e-6 * size_of_detail(point, summary, relative_error)) ** 2
        * summary.density
        / spare
    )
    cosines = [x.T @ x for x in factors]
    curvature, variance = Curvature(point, penalties), 0.0
    for mode, grams in enumerate(entries.row_grams(factors)):
        size = len(grams)
        prior = noise * size / np.maximum(shares, 1e-12) ** 2
        precision = grams + np.eye(rank) * (curvature.whole_diagonal(mode, size) + prior)[:, None]
        seen = summary.slice_counts[mode] > 0
        variance += noise * np.vdot(
            np.linalg.inv(precision[seen]).sum(axis=0), products_without(cosines, mode)
        )
    return float(np.sqrt(max(variance, 0)))
