"""Where the engine's time goes: threads, the processor's peak, lanes, batch size and start-up.

    python3 scripts/run.py --with peers python -m benchmarks.costs

Without the extra "peers" it leaves out diffrax. Run nothing else meanwhile.
"""

import importlib.util
import math
import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import fastepi as fe
from benchmarks.peak import operations_per_step, peak_loop
from benchmarks.solvers import fastepi_call
from benchmarks.workloads import W1

TOLERANCES = {"rtol": 1e-6, "atol": 1e-9}


def best_times(*calls, rounds=15):
    """The best time of each call, taken in turn, after one run that compiles."""
    times = [math.inf] * len(calls)
    for call in calls:
        call()
    for _ in range(rounds):
        for i, call in enumerate(calls):
            started = time.perf_counter()
            call()
            times[i] = min(times[i], time.perf_counter() - started)
    return times


def row(what, measured):
    print(f"| {what} | {measured} |", flush=True)


def w1(n, workload=W1, **options):
    return fastepi_call(workload, n, **TOLERANCES | options)


def threads_and_outputs():
    one, two = best_times(w1(100_000), w1(100_000, threads=2), rounds=60)
    row("two threads against one", f"{one / two:.2f}x")
    costs = []
    for method in ("RK45", "DOP853", "Taylor", "Rosenbrock"):
        plain, dense = best_times(w1(20_000, method=method), w1(20_000, series=True, method=method))
        costs.append(f"{method} {dense / plain:.1f}x")
    row("the time of 101 outputs against that of final states", ", ".join(costs))


def share_of_peak():
    loop = peak_loop()
    for method in ("RK45", "DOP853"):
        run = w1(20_000, method=method, rtol=1e-10, atol=1e-13)
        sol, (seconds,) = run(), best_times(run)
        peak = max(loop() for _ in range(30))
        steps = int(sol.steps.sum()) + int(sol.rejected.sum())
        rate = operations_per_step(method) * steps / seconds
        row(
            f"one {method} step of one trajectory, at `rtol=1e-10`",
            f"{seconds / steps * 1e9:.0f} ns, {rate / 1e9:.0f} GFLOP/s: {rate / peak:.0%} of the "
            f"{peak / 1e9:.0f} that a loop of multiply-adds reaches",
        )


def lane_occupancy():
    """The time of a step when step counts differ, against that when they are all the same."""
    model = fe.Model.from_equations({"x": "w*v", "v": "-w*x"}, parameters={"w": 1})
    mixed = np.random.default_rng(0).permutation(np.geomspace(1, 120, 4000))
    runs = [
        partial(fe.solve, model, (0, 10), [0, 1], {"w": w}, method="RK45", threads=1, **TOLERANCES)
        for w in (mixed, np.full(4000, mixed.mean()))
    ]
    steps = [sol.steps + sol.rejected for sol in (run() for run in runs)]
    uneven, even = (t / count.sum() for t, count in zip(best_times(*runs), steps, strict=True))
    unrefilled = steps[0].mean() / steps[0].reshape(-1, 16).max(axis=1).mean()
    row(
        f"lane occupancy with {steps[0].min()} to {steps[0].max():,} steps, as time per step "
        "against an even batch",
        f"{even / uneven:.0%}; {unrefilled:.0%} if 16 lanes were not refilled",
    )


def small_batches():
    (y0,), (p,) = W1.inputs(1)
    call = {"t_span": (0, 50), "y0": y0, "args": (p.tolist(), math.cos), **TOLERANCES}
    function, rk45, lsoda = best_times(
        partial(fe.solve_ivp, W1.rhs, **call),
        partial(solve_ivp, W1.rhs, **call),
        partial(solve_ivp, W1.rhs, **call, method="LSODA"),
        rounds=100,
    )
    row(
        "one warm solve of a Python function, which is traced in each call",
        f"`fe.solve_ivp` {function * 1e3:.2f} ms; SciPy RK45 {rk45 * 1e3:.1f} ms, "
        f"LSODA {lsoda * 1e3:.1f} ms",
    )
    return lsoda


def in_new_process(code, cache=""):
    """What a program prints, as numbers."""
    environment = os.environ | {"FASTEPI_CACHE_DIR": cache}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    return [float(word) for word in output.split()]


SIZE = """
import time, psutil
from benchmarks.costs import w1
w1(100)()
run = w1({n})
before = psutil.Process().memory_info().rss
started = time.perf_counter()
sol = run()
print(time.perf_counter() - started, psutil.Process().memory_info().rss - before)
"""


def sizes(cache):
    print("\n| trajectories | time | µs each | memory added, MB |\n|--:|--:|--:|--:|")
    for n in (1, 100, 10**4, 10**6, 10**7):
        seconds, memory = min(in_new_process(SIZE.format(n=n), cache) for _ in range(3))
        print(
            f"| {n:,} | {seconds * 1e3:,.2f} ms | {seconds / n * 1e6:,.2f} | {memory / 1e6:,.1f} |"
        )
    print()


# Libraries are imported before the clock starts, for both.
FIRST_SOLVE = """
import time, numba, fastepi as fe
from benchmarks.costs import w1
from benchmarks.workloads import W1, W5
fe.solve, fe.load
run = w1(64, {workload}, method="{method}")
started = time.perf_counter()
run()
print(time.perf_counter() - started)
"""
FIRST_DIFFRAX = """
import time
from benchmarks.solvers import diffrax_solver
from benchmarks.workloads import W1
solver, inputs = diffrax_solver(W1, "Dopri5"), W1.inputs(64)
started = time.perf_counter()
solver(1e-6, 1e-9, *inputs).block_until_ready()
print(time.perf_counter() - started)
"""
WHOLE_PROGRAM = "import fastepi as fe; fe.solve(fe.load('sveir'), (0, 50))"


def start_up(cache, scipy_seconds):
    def first(code):
        return min(in_new_process(code)[0] for _ in range(3))

    def first_solve(workload, method):
        return f"{first(FIRST_SOLVE.format(workload=workload, method=method)):.2f}"

    print("| start-up | seconds |\n|---|--:|")
    row("first solve of W1, with libraries imported", first_solve("W1", "auto"))
    if importlib.util.find_spec("diffrax"):
        row("the same in diffrax", f"{first(FIRST_DIFFRAX):.2f}")
    methods = ("RK45", "DOP853", "Taylor", "Rosenbrock")
    each = ", ".join(first_solve("W5", method) for method in methods)
    row(f"first solve of W5: {', '.join(methods)}", each)
    cold, warm, help_text = best_times(
        partial(in_new_process, WHOLE_PROGRAM),
        partial(in_new_process, WHOLE_PROGRAM, cache),
        partial(subprocess.check_output, [sys.executable, "-m", "fastepi", "--help"]),
        rounds=3,
    )
    for what, seconds in (
        ("a whole program of one solve", cold),
        ("again, from the disk cache", warm),
    ):
        solves = seconds / scipy_seconds
        row(f"{what}; SciPy's LSODA solves W1 {solves:.0f} times meanwhile", f"{seconds:.2f}")
    row("`fastepi --help`", f"{help_text:.2f}")


def main():
    print("| what | measured |\n|---|---|")
    threads_and_outputs()
    share_of_peak()
    lane_occupancy()
    scipy_seconds = small_batches()
    with tempfile.TemporaryDirectory() as cache:
        sizes(cache)
        start_up(cache, scipy_seconds)


if __name__ == "__main__":
    main()
