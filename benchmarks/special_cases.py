"""What each start and each special case of the solver buys, by switching it off.

    python benchmarks/special_cases.py [--seeds 5] [--only WORD]

Each is tried on a small problem of the kind that it is meant for. Nothing is timed: the work is
counted in passes over the entries, of which a pass over a sample counts as its share.
"""

import statistics
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
import planted
from common import new_parser, print_header, print_row, standard_problem

from pymanopt_segre import CPModel, Observations, complete
from pymanopt_segre.entries import LocalEntries
from pymanopt_segre.fitting._starts import add_terms
from pymanopt_segre.kernels import sums

# A seed gives the data, the arguments of `complete`, and the error of a fit.
Planted = tuple[Observations, dict[str, Any], Callable[[Any], float]]
_PASSES = ("cost_and_slopes", "contraction", "row_grams", "survey")


def standard(size: int, cosine: float, count: int, seed: int, **options: Any) -> Planted:
    problem = standard_problem(size, cosine, seed, count)
    return problem.data, {"rank": problem.rank, **options}, lambda fit: problem.error(fit.model)


def observed(factors: list, share: float, noise: float, random: Any, **options: Any) -> Planted:
    truth = CPModel(None, factors).to_array()
    noisy = random.normal(truth, noise * truth.std())
    data = Observations.from_array(noisy, random.random(truth.shape) < share)

    def error(fit: Any) -> float:
        return float(np.linalg.norm(fit.model.to_array() - truth) / np.linalg.norm(truth))

    return data, {"rank": factors[0].shape[1], **options}, error


def uniform(rank: int, share: float, seed: int, **options: Any) -> Planted:
    random = np.random.default_rng(seed)
    return observed(list(random.random((3, 40, rank))), share, 0.02, random, **options)


def spectra(share: float, seed: int, **options: Any) -> Planted:
    """Four overlapping peaks in six samples, as in the amino acids."""
    random = np.random.default_rng(seed)
    peaks = [np.linspace(0, 1, n)[:, None] - random.uniform(0.1, 0.9, 4) for n in (100, 40)]
    factors = [random.random((6, 4)) ** 2, *(np.exp(-40 * x**2) for x in peaks)]
    return observed(factors, share, 0.02, random, **options)


def skewed(seed: int, **options: Any) -> Planted:
    """Sparse counts from eight terms. The error is the last cost, in thousands."""
    random, shape = np.random.default_rng(seed), (600, 300, 100)
    terms = [[random.dirichlet(np.full(size, 0.05)) for size in shape] for _ in range(8)]
    draws = [np.column_stack([random.choice(len(p), 3000, p=p) for p in term]) for term in terms]
    cells, counts = np.unique(np.vstack(draws), axis=0, return_counts=True)
    options |= {"rank": 8, "absent": "zero"}
    return Observations(cells, counts, shape), options, lambda fit: fit.history.cost[-1] / 1000


def gaussian(size: int, share: float, seed: int) -> Planted:
    random = np.random.default_rng(seed)
    return observed(list(random.normal(size=(3, size, 3))), share, 0.02, random)


def level(seed: int) -> Planted:
    """Two terms on a level of 10⁸. The error is in the data's units, and the noise is 0.1."""
    random = np.random.default_rng(seed)
    truth = 1e8 + CPModel(None, list(random.normal(size=(3, 13, 2)))).to_array()
    data = Observations.from_array(random.normal(truth, 0.1), random.random(truth.shape) < 0.6)
    return data, {"rank": 3}, lambda fit: np.std(fit.model.to_array() - truth)


def dominated_counts(seed: int) -> Planted:
    """One term is 10⁴ times the other two. The error is that of the roots, whose noise is ½."""
    random = np.random.default_rng(seed)
    rates = CPModel([1e6, 100, 100], list(np.abs(random.normal(size=(3, 14, 3))))).to_array()
    data = Observations.from_array(random.poisson(rates), random.random(rates.shape) < 0.6)
    return (
        data,
        {"rank": 3, "loss": "poisson"},
        lambda f: np.std(f.model.to_array() ** 0.5 - rates**0.5),
    )


def spoiled(seed: int) -> Planted:
    """A fifth of the entries are raised by 1 to 5 times the largest."""
    (data, options, error), random = spectra(0.3, seed), np.random.default_rng([seed, 1])
    errors = (random.random(len(data)) < 0.2) * random.uniform(1, 5, len(data)) * data.values.max()
    data = Observations(data.indices, data.values + errors, data.shape)
    return data, options | {"loss": "huber"}, error


def spoiled_and_dominated(seed: int) -> Planted:
    """Those of planted.py with 5% of gross errors and one term 10⁴ times the others."""
    case, given = planted.changed(5 + 140 * seed)
    error = partial(planted.error_of, case=case)
    del case.options["seed"]
    return Observations.from_array(given), case.options, lambda fit: error(fit.model.to_array())


def kinetic(_: int) -> Planted:
    from tensorly.datasets import load_kinetic

    given = load_kinetic()
    data = Observations.from_array(given.tensor, ~given.missing_values_position)
    return data, {"rank": 4}, lambda fit: fit.relative_error


def answers(seed: int) -> Planted:
    random = np.random.default_rng(seed)
    chances = CPModel(None, list(random.normal(size=(3, 60, 2))), link="logit").to_array()
    data = Observations.from_array(1.0 * (random.random(chances.shape) < chances))
    return data, {"rank": 2, "loss": "bernoulli"}, lambda f: np.std(f.model.to_array() - chances)


# Each problem, and the error below which a fit is right.
PROBLEMS: dict[str, tuple[Callable[[int], Planted], float]] = {
    "full": (partial(uniform, 6, 1.0), 0.003),
    "rank 20": (partial(uniform, 20, 0.9), 0.003),
    "positive": (partial(uniform, 6, 0.2), 0.01),
    "spectra": (partial(spectra, 0.12), 0.05),
    "kinetic": (kinetic, 0.0287),
    "level": (level, 0.06),
    "dominated counts": (dominated_counts, 0.5),
    "spoiled": (spoiled, 0.05),
    "spoiled and dominated": (spoiled_and_dominated, 1),
    "small": (partial(gaussian, 15, 0.09), 0.05),
    "too thin": (partial(gaussian, 20, 0.045), 0.1),
    "thin": (partial(standard, 50, 0, 4500), 0.03),
    "thin and alike": (partial(standard, 50, 0.9, 4500), 0.03),
    "sparse and alike": (partial(standard, 200, 0.5, 18_000, ridge=0, max_iterations=60), 0.03),
    "barely enough": (partial(standard, 200, 0.5, 14_000, ridge=0, max_iterations=60), 0.03),
    "ample": (partial(standard, 150, 0.5, 400_000), 0.01),
    "zeros": (skewed, np.inf),
    "zeros, one step": (partial(skewed, max_iterations=1), np.inf),
    "counts": (partial(skewed, loss="poisson"), np.inf),
    "answers": (answers, 0.05),
}


def all_at_once(add: Callable[..., Any], *arguments: Any) -> Any:
    return add(*arguments[:-1], True)


def nothing(*_: Any) -> None:
    return None


# What is switched off, by setting which name to what, and the problem that it is tried on.
SWITCHES: list[tuple[str, str, Any, str]] = [
    ("The pencil start", "fitting._solver.pencil_start", nothing, "full"),
    ("The positive start", "fitting._starts._ONE_SIGNED", 2, "positive"),
    ("The last terms singly", "fitting._solver._AMPLE", np.inf, "kinetic"),
    ("Stages", "fitting._starts.add_terms", partial(all_at_once, add_terms), "thin and alike"),
    ("Fitting a stage again", "fitting._solver._STEEP_FALL", 0, "level"),
    ("Overlapping terms", "fitting._starts.FEW_PAIRS", 0, "sparse and alike"),
    ("A start on a sample", "fitting._solver._LARGEST_SAMPLE", 0, "ample"),
    ("The warm-up under a ridge", "fitting._solver._THIN", 0, "small"),
    ("Sweeps from single entries", "fitting._starts.ZeroFilled", int, "zeros, one step"),
    ("Spare terms in the sweeps", "fitting._sweeps._MOST_SPARE", 0, "zeros"),
    ("Spare terms for counts", "fitting._positive._MOST_SPARE", 0, "counts"),
    ("Repair", "fitting._health.faulty_terms", nothing, "thin"),
    ("Further repairs", "fitting._solver._REPAIRS_BY_LUCK", 1, "barely enough"),
    ("Repair of a split term", "fitting._health.split_terms", lambda *_: [], "dominated counts"),
    ("Looking for faults on the way", "fitting._solver.Solver._astray", nothing, "thin"),
    ("Doubting an overlarge model", "fitting._solver._FAIR_OVERSHOOT", np.inf, "too thin"),
    ("Less weight on gross errors", "fitting._robust._TRUSTED_WITHIN", np.inf, "spoiled"),
    ("A dominant term first", "fitting._robust.DOMINATED", 0, "spoiled and dominated"),
    ("Inner steps", "objectives._preconditioner._MOST_INNER_STEPS", 0, "rank 20"),
    ("Measured row blocks", "objectives._preconditioner._rows_differ", nothing, "spectra"),
    ("Weighing a sample", "objectives._preconditioner._LARGEST_SAMPLE", 0, "answers"),
]


@contextmanager
def counting() -> Iterator[list[int]]:
    """Yield a list that gets the number of entries in each pass."""
    visited: list[int] = []

    def counted(method: Any) -> Any:
        return lambda self, *a, **k: visited.append(self._count) or method(self, *a, **k)

    def product(*arguments: Any, multiply: Any = sums.gram_product) -> None:
        visited.append(len(arguments[2]))
        multiply(*arguments)

    methods = {name: counted(getattr(LocalEntries, name)) for name in _PASSES}
    with (
        mock.patch.multiple(LocalEntries, **methods),
        mock.patch.object(sums, "gram_product", product),
    ):
        yield visited


def measure(problem: str, seeds: int) -> tuple[str, str, str]:
    """Return how many fits are right, their median error, and their mean passes."""
    (plant, limit), errors, passes = PROBLEMS[problem], [], []
    for seed in range(seeds):
        data, options, error = plant(seed)
        with counting() as visited:
            errors.append(error(complete(data, seed=seed, **options)))
        passes.append(sum(visited) / len(data))
    right = "" if np.isinf(limit) else str(sum(error < limit for error in errors))
    return right, f"{statistics.median(errors):.3g}", f"{statistics.mean(passes):.0f}"


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", default="", help="the rows whose first column has this text")
    arguments = parser.parse_args()
    with_all = cache(measure)
    print_header("Without", "Problem", f"Right of {arguments.seeds}", "Median error", "Passes")
    for name, target, value, problem in SWITCHES:
        if arguments.only in name:
            before = with_all(problem, arguments.seeds)
            with mock.patch(f"pymanopt_segre.{target}", value):
                after = measure(problem, arguments.seeds)
            pairs = zip(before, after, strict=True)
            print_row(name, problem, *(a and f"{a} → {b}" for a, b in pairs))


if __name__ == "__main__":
    main()
