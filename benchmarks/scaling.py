"""Time and memory on one machine, from 10⁵ to 10⁸ entries of a tensor of order 3 and rank 10."""

from typing import Any

import numpy as np
from common import (
    Problem,
    disturbed,
    duration,
    in_new_process,
    new_parser,
    peak_bytes,
    print_header,
    print_row,
    random_entries,
    seconds_per_iteration,
    standard_model,
)

from pymanopt_segre import Observations, complete

MODEL = standard_model(1000, 0.5, seed=0)


def whole_fit(count: int) -> tuple[float, float, int, int]:
    """Return a default fit's seconds and error, and the peak memory before and after the data."""
    complete(random_entries(standard_model(100, 0.5, seed=0), 30_000, seed=0), 10)
    imports, data = peak_bytes(), random_entries(MODEL, count, seed=0)
    fit, cells = complete(data, 10, max_iterations=100), random_entries(MODEL, 10**4, 1).indices
    truth = Observations(cells, MODEL.predict(cells), MODEL.shape)
    return fit.history.seconds[-1], Problem(data, truth, 10).error(fit.model), imports, peak_bytes()


def machine(arguments: Any) -> None:
    """Whole fits run in a process each. The iterations are then timed in turns."""
    powers = range(5, arguments.power + 1)
    fits = [in_new_process(whole_fit, 10**power) for power in powers]
    sets = [random_entries(MODEL, 10**power, seed=0) for power in powers]
    runs = [[seconds_per_iteration(data, disturbed(MODEL)) for data in sets] for _ in range(5)]
    names = "An iteration", "Per entry", "Whole fit", "Error", "Peak memory", "Above imports / data"
    print_header("Entries", *names)
    for data, step, fit in zip(sets, np.median(runs, axis=0), fits, strict=True):
        seconds, error, imports, peak = fit
        times = duration(step), f"{1e9 * step / len(data):.1f} ns", duration(seconds)
        ratio = (peak - imports) / (data.indices.nbytes + data.values.nbytes)
        print_row(f"{len(data):,}", *times, error, f"{peak / 1e9:.2f} GB", f"{ratio:.1f}")


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--power", type=int, default=8, help="the most entries, as 10^x")
    machine(parser.parse_args())


if __name__ == "__main__":
    main()
