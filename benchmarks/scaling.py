"""Time and memory as the entries grow, on one machine and on Dask.

    python benchmarks/scaling.py machine      # 10⁵ to 10⁸ entries
    python benchmarks/scaling.py workers      # 3·10⁷ entries on one and two workers
    python benchmarks/scaling.py projection   # a model of 16 to 256 workers

All tensors have order 3 and rank 10.
"""

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    Problem,
    disturbed,
    duration,
    in_new_process,
    in_turns,
    new_parser,
    peak_bytes,
    print_header,
    print_row,
    random_entries,
    seconds_per_iteration,
    standard_model,
)

from pymanopt_segre import CPModel, Observations, complete
from pymanopt_segre.entries._local import as_entries
from pymanopt_segre.kernels._threads import thread_limit

MODEL = standard_model(1000, 0.5, seed=0)
PART = 3 * 10**6
NETWORK_BYTES_PER_SECOND = 1.25e9
# Dask's processes watch themselves many times a second, here on the cores that the workers need.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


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


@contextmanager
def local_cluster(count: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": None}
    with (
        dask.config.set(QUIET),
        LocalCluster(n_workers=count, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def client_peak(files: list[Path]) -> int:
    from pymanopt_segre.cluster import distribute

    with local_cluster(2) as client:
        complete(distribute(files, client, shape=MODEL.shape), 10)
    return peak_bytes()


def workers(arguments: Any) -> None:
    """A shared host slows a core for seconds at a time, hence many rounds and the best times."""
    from pyarrow import parquet, table

    from pymanopt_segre.cluster import distribute

    data, rounds = random_entries(MODEL, 10 * PART, seed=0), range(arguments.rounds)
    with ExitStack() as stack:
        one, two = (distribute(data, stack.enter_context(local_cluster(n))) for n in (1, 2))
        sources = {
            "one local thread": (data, 1),
            "two local threads": (data, 2),
            "one worker": (one, 1),
            "two workers": (two, 1),
        }

        def time_one(source: Any, threads: int) -> float:
            thread_limit.set(threads)
            return seconds_per_iteration(source, disturbed(MODEL), steps=3)

        runs = np.array([[time_one(*source) for source in sources.values()] for _ in rounds])
        print_header("3·10⁷ entries on", "Best", "Median", "Ratio to two workers", "Quartiles")
        for name, times in zip(sources, runs.T, strict=True):
            low, ratio, high = np.percentile(times / runs[:, -1], (25, 50, 75))
            best, median = map(duration, np.percentile(times, (0, 50)))
            print_row(name, best, median, f"{ratio:.2f}", f"{low:.2f}–{high:.2f}")

    print_header("Entries that two workers read from Parquet", "The client's peak memory in a fit")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{part}.parquet") for part in range(10)]
        for start, path in zip(range(0, len(data), PART), files, strict=True):
            columns = [*data.indices[start : start + PART].T, data.values[start : start + PART]]
            parquet.write_table(table(columns, names=["i", "j", "k", "value"]), path)
        for count in (2, 10):
            peak = in_new_process(client_peak, files[:count])
            print_row(f"{count * PART:,}", f"{peak / 1e6:.0f} MB")


def measure_costs(shape: tuple[int, ...], client: Any) -> tuple[float, float, float, int]:
    """Return the seconds per entry, per worker and on the client, and the factors' bytes."""
    from pymanopt_segre.cluster import distribute

    random = np.random.default_rng(0)
    model = CPModel(None, [random.standard_normal((size, 10)) for size in shape])
    few, many = (random_entries(model, count, seed=0) for count in (1000, 3 * 10**7))
    sources = {"few": as_entries(few), "many": as_entries(many), "sent": distribute(few, client)}
    tasks = {name: partial(each.least_squares, model.factors) for name, each in sources.items()}
    in_turns(tasks, 1)
    fixed, evaluation, sent = in_turns(tasks, 7).values()
    size = sum(factor.nbytes for factor in model.factors)
    exchange = max(sent - fixed, 2 * size / NETWORK_BYTES_PER_SECOND)
    own = seconds_per_iteration(many, disturbed(model)) - evaluation
    return (evaluation - fixed) / len(many), exchange, max(own, 0) + fixed, size


def projection(_: Any) -> None:
    """An iteration takes N·c/W + W·s + o, as the client serves its W workers one by one."""
    shapes, counts = [(10**4,) * 3, (10**6, 10**5, 10**3)], (16, 32, 64, 128, 256)
    thread_limit.set(1)
    with local_cluster(1) as client:
        costs = {shape: measure_costs(shape, client) for shape in shapes}
    print_header("Shape", "Factors", "c, per entry", "s, per worker", "o, once")
    for shape, (entry, exchange, own, size) in costs.items():
        cells = f"{size / 1e6:.1f} MB", f"{1e9 * entry:.1f} ns", duration(exchange), duration(own)
        print_row(shape, *cells)
    print_header("Projected: shape", "N", *(f"W = {n}" for n in counts), "Sending dominates from")
    for shape, (entry, exchange, own, _size) in costs.items():
        for name, entries in (("10⁹", 1e9), ("10¹⁰", 1e10)):
            times = [duration(entries * entry / n + n * exchange + own) for n in counts]
            print_row(
                shape, name, *times, f"W = {math.ceil(math.sqrt(entries * entry / exchange))}"
            )


def main() -> None:
    parts = {part.__name__: part for part in (machine, workers, projection)}
    parser = new_parser(__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--power", type=int, default=8, help="machine: the most entries, as 10^x")
    parser.add_argument("--rounds", type=int, default=60, help="workers: turns of each")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
