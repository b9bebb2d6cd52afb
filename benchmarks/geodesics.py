"""Why a normalising step beats the geodesic from random starts, and what closes the gap.

    python benchmarks/geodesics.py claus.mat

Every run is the paper's recipe, from a random point of norm about 1, with one thing changed. It
succeeds if its relative error on the cells not observed is below 0.05. Nothing is timed.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from amino_acids import GOOD, RANK, UNKNOWNS, Normalising
from common import (
    Problem,
    new_parser,
    print_header,
    print_row,
    split_problem,
    standard_problem,
)
from pymanopt.optimizers import ConjugateGradient

from pymanopt_segre import CPModel, QuadraticLineSearcher, SegreProduct, complete, masked_cpd
from pymanopt_segre.files import read_tensor

MOST_ITERATIONS = 400


class BoundedSweep(SegreProduct):
    """Each term leaves its geodesic early rather than sweep more than this angle."""

    angle = 0.5

    def retraction(self, point: Any, tangent_vector: Any) -> list[np.ndarray]:
        across = point[0] * np.sqrt(sum((u * u).sum(axis=0) for u in tangent_vector[1:]))
        tangent = np.tan(self.angle)
        excess = np.maximum(across - tangent * tangent_vector[0], tangent * point[0])
        return self.exp(point, [part * (tangent * point[0] / excess) for part in tangent_vector])


class GeodesicWeights(Normalising):
    """The factors of the normalising step, with the weights of the geodesic."""

    def retraction(self, point: Any, tangent_vector: Any) -> list[np.ndarray]:
        return [self.exp(point, tangent_vector)[0], *super().retraction(point, tangent_vector)[1:]]


class GeodesicFactors(Normalising):
    """The factors of the geodesic, with the weights of the normalising step."""

    def retraction(self, point: Any, tangent_vector: Any) -> list[np.ndarray]:
        return [super().retraction(point, tangent_vector)[0], *self.exp(point, tangent_vector)[1:]]


STEPS: dict[str, Callable[..., SegreProduct]] = {
    "geodesic": SegreProduct,
    "normalising": Normalising,
    "normalising, but the geodesic's weights": GeodesicWeights,
    "normalising, but the geodesic's factors": GeodesicFactors,
    "geodesic, sweeping at most 0.5": BoundedSweep,
    **{f"warp={warp:g}": partial(SegreProduct, warp=warp) for warp in (2, 0.5, 0.2, 0.1, 0.05)},
}


def path_of(problem: Problem, kind: Callable[..., SegreProduct], seed: int) -> list[CPModel]:
    """Return the iterates, up to the paper's gradient norm of 10, rescaled to other data."""
    manifold = kind(problem.data.shape, problem.rank, seed=seed)
    optimizer = ConjugateGradient(
        line_searcher=QuadraticLineSearcher(),
        min_gradient_norm=7e-4 * np.linalg.norm(problem.data.values),
        max_iterations=MOST_ITERATIONS,
        verbosity=0,
        log_verbosity=1,
    )
    log = optimizer.run(masked_cpd(manifold, problem.data)).log
    return [CPModel.from_point(point) for point in log["iterations"]["point"]]


def size_and_aim(model: CPModel, array: np.ndarray) -> tuple[float, float]:
    """Return the model's norm as a share of the tensor's, and its cosine with the tensor."""
    dense, norm = model.to_array(), np.linalg.norm(array)
    return np.linalg.norm(dense) / norm, np.vdot(dense, array) / np.linalg.norm(dense) / norm


def aim_at_half_size(path: list[CPModel], array: np.ndarray) -> float:
    return next((aim for size, aim in (size_and_aim(m, array) for m in path) if size > 0.5), np.nan)


def within_complete(*groups: list[Problem]) -> None:
    """Swap the step inside `complete`. Its directions are the same under every warp."""
    print_header("Step in `complete`", "Amino acids: found, iterations", "Planted, cosine 0.9")
    for name in ("geodesic", "normalising", "geodesic, sweeping at most 0.5", "warp=0.1"):
        cells, step = [], STEPS[name]((2, 2), 1)
        swapped = partial(type(step).retraction, step)
        for problems in groups:
            found, iterations = 0, []
            for seed, problem in enumerate(problems):
                steps: list[Any] = []
                with patch.object(SegreProduct, "retraction", staticmethod(swapped)):
                    fit = complete(problem.data, problem.rank, seed=seed, progress=steps.append)
                found += problem.error(fit.model) < GOOD
                iterations.append(len(steps))
            cells.append(f"{found} of {len(problems)}, {np.median(iterations):.0f}")
        print_row(name, *cells)


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("path", type=Path, help="claus.mat")
    parser.add_argument("--masks", type=int, default=20)
    arguments = parser.parse_args()
    array, seeds = read_tensor(arguments.path).to_array(), range(arguments.masks)
    amino = [split_problem(array, RANK, 7 * UNKNOWNS, seed) for seed in seeds]
    planted = [standard_problem(30, 0.0, seed, 7 * 880) for seed in seeds]

    print_header("Step", "Cosine at half size", "Amino acids: found, iterations", "Planted")
    aims, errors = {}, {}
    for name, kind in STEPS.items():
        cells = []
        for problems in (amino, planted):
            paths = [path_of(problem, kind, seed) for seed, problem in enumerate(problems)]
            ends = [problem.error(path[-1]) for problem, path in zip(problems, paths, strict=True)]
            found = sum(error < GOOD for error in ends)
            cells.append(f"{found} of {len(ends)}, {np.median(list(map(len, paths))):.0f}")
            if problems is amino:
                aims[name], errors[name] = [aim_at_half_size(p, array) for p in paths], ends
        print_row(name, f"{np.nanmedian(aims[name]):.2f}", *cells)

    pooled = np.array([np.concatenate(list(table.values())) for table in (aims, errors)])
    print_header("Cosine at half size", "Found, over all steps")
    for low, high in ((-1, 0.3), (0.3, 0.5), (0.5, 0.7), (0.7, 1)):
        within = pooled[1, (low < pooled[0]) & (pooled[0] <= high)]
        print_row(f"{low:g} to {high:g}", f"{np.count_nonzero(within < GOOD)} of {len(within)}")
    within_complete(amino, [standard_problem(50, 0.9, seed, 6 * 1480) for seed in seeds])


if __name__ == "__main__":
    main()
