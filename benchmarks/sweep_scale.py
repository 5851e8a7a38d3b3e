"""Time and memory of stored sweeps, and the costs per piece that limit a cluster.

    python benchmarks/sweep_scale.py [--millions 1 10 100] [--folder DIR] [--no-cluster]

The stores go to a temporary folder, which needs 57 MB for each million runs.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np

import fastepi as fe
from fastepi._executor import run_tasks
from fastepi.sweep.compute import PieceTask
from fastepi.sweep.store import StoreSink

RANGES = {"m": (0.1, 1.5), "mu": (0, 1)}
SPAN = (0, 50)
PIECE, PIECES = 2**18, 12
MEMORY_LIMIT = 1e9


def sweep(runs, **options):
    model = fe.load("sveir", scenario="endemic")
    return fe.sweep(model, fe.Design.latin_hypercube(RANGES, runs), SPAN, **options)


def stored_sweep(runs, folder):
    """Seconds, peak memory and bytes on disk. Run it in a new process, for the peak's sake."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        sweep(100, store=Path(scratch, "warm-up"))
        store, began = Path(scratch, "store"), time.perf_counter()
        result = sweep(runs, store=store)
        seconds = time.perf_counter() - began
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        check(result, runs)
        size = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024), size


def check(result, runs):
    """Every run succeeded, every stratum has its point, and a sample agrees with `solve`."""
    seen = np.zeros(runs, bool)
    for first in range(0, runs, 10**6):
        block = result[["status", "m", "mu"]].isel(run=slice(first, first + 10**6))
        assert not block["status"].values.any()
        seen[(block["mu"].values * runs).astype(np.int64)] = True
    assert runs - seen.sum() <= 5  # round-off may put a point on the edge of its stratum
    sample = result.isel(run=np.linspace(0, runs - 1, 200).astype(int)).load()
    params = {name: sample[name].values for name in RANGES}
    expected = fe.solve(fe.load("sveir", scenario="endemic"), SPAN, None, params).final
    assert np.array_equal(sample["final"], expected)


def timing(owner, name, seconds):
    """Patch a method to append the duration of each call to ``seconds``."""
    method = getattr(owner, name)

    def timed(*arguments):
        began = time.perf_counter()
        result = method(*arguments)
        seconds.append(time.perf_counter() - began)
        return result

    return mock.patch.object(owner, name, timed)


def piece_costs(folder):
    """Seconds to compute a piece on one thread and to write it, and its bytes."""
    computing, writing = [], []
    with (
        tempfile.TemporaryDirectory(dir=folder) as store,
        timing(PieceTask, "__call__", computing),
        timing(StoreSink, "_write", writing),
    ):
        result = sweep(PIECE * PIECES, store=store, piece_size=PIECE, threads=1)
        return np.median(computing), np.median(writing), result.nbytes // PIECES


def cluster_costs(nbytes):
    """Seconds for each task that does nothing, and for each that only returns a piece's bytes."""
    from distributed import Client, LocalCluster

    def seconds_each(size, count):
        began = time.perf_counter()
        for _ in run_tasks(np.ones, [size // 8] * count, client=client):
            pass
        return (time.perf_counter() - began) / count

    layout = {"n_workers": 2, "threads_per_worker": 1}
    with (
        LocalCluster(**layout, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        seconds_each(8, 20)
        return seconds_each(8, 200), seconds_each(nbytes, 40)


def print_scale(millions, folder):
    print("| runs | time, s | runs a second | peak memory, MB | store, MB |\n|---|---|---|---|---|")
    for runs in (round(size * 10**6) for size in millions):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, peak, size = fresh.submit(stored_sweep, runs, folder).result()
        rate = round(runs / seconds, -4)
        print(f"| {runs:,} | {seconds:.1f} | {rate:,.0f} | {peak / 1e6:.0f} | {size / 1e6:,.0f} |")
        assert peak < MEMORY_LIMIT


def print_piece_costs(folder):
    compute, write, nbytes = piece_costs(folder)
    empty, fetch = cluster_costs(nbytes)
    print(f"\n| one piece: {PIECE:,} runs, {nbytes / 1e6:.0f} MB | |\n|---|---|")
    print(f"| C: compute it on one thread | {1e3 * compute:.0f} ms |")
    print(f"| S: schedule a task that returns nothing | {1e3 * empty:.0f} ms |")
    print(f"| F: schedule it and fetch its result, over loopback | {1e3 * fetch:.0f} ms |")
    print(f"| W: write it to the store | {1e3 * write:.0f} ms |")
    print(f"| worker threads kept busy, C / max(F, W) | {compute / max(fetch, write):.0f} |")
    needed = 300 * max(fetch, write) / PIECE
    print(f"| cost of a run that keeps 300 busy | {1e6 * needed:.0f} µs |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--millions", type=float, nargs="*", default=[1, 10, 100])
    parser.add_argument("--folder", help="where to put the stores (not a folder held in memory)")
    parser.add_argument("--no-cluster", action="store_true")
    arguments = parser.parse_args()
    if arguments.millions:
        print_scale(arguments.millions, arguments.folder)
    if not arguments.no_cluster:
        print_piece_costs(arguments.folder)
