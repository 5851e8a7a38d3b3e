"""What a million starts cost, as multiples of a plain million-trajectory solve to t = 50."""

import time
import tracemalloc

import numpy as np
import pytest

import fastepi as fe

STARTS, ROUNDS = 10**6, 3
GRID = {"S": np.linspace(0, 12, 1000), "I": np.linspace(0, 3, 1000)}


@pytest.fixture(scope="module")
def report(request):
    lines = []
    yield lines.append
    with request.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print("\n", *lines, sep="\n")


@pytest.fixture(scope="module")
def plain_solve():
    # Uniform in the region, S + E + I + R + V <= 12.
    starts = 12 * np.random.default_rng(0).dirichlet(np.ones(6), STARTS)[:, :5].copy()
    model = fe.load("sveir")
    return lambda: fe.solve(model, (0, 50), starts)


def against_solve(benchmark, plain_solve, work):
    """The result of ``work`` and the best times of both, taken in turns."""
    times = {plain_solve: [], work: []}

    def timed(function):
        began = time.perf_counter()
        result = function()
        times[function].append(time.perf_counter() - began)
        return result

    def setup():
        timed(plain_solve)

    result = benchmark.pedantic(timed, (work,), setup=setup, rounds=ROUNDS, warmup_rounds=1)
    return result, min(times[plain_solve]), min(times[work])


def test_a_million_start_check_costs_at_most_two_solves(benchmark, plain_solve, report):
    model = fe.load("sveir")
    result, solve, check = against_solve(
        benchmark, plain_solve, lambda: fe.check_stability(model, n=STARTS)
    )
    report(f"check: {check:.2f} s; solve: {solve:.2f} s; ratio {check / solve:.2f}")
    assert (result.verdict, result.attractors[0].count) == ("supported", STARTS)
    assert check <= 2 * solve


def test_a_million_cell_basin_map_costs_at_most_four_solves(benchmark, plain_solve, report):
    model = fe.load("sveir", scenario="bistable")
    result, solve, mapped = against_solve(
        benchmark, plain_solve, lambda: fe.basins(model, GRID, base={"E": 0, "R": 0, "V": 0})
    )
    report(f"basins: {mapped:.2f} s; solve: {solve:.2f} s; ratio {mapped / solve:.2f}")
    assert np.unique(result.labels).tolist() == [0, 1]
    assert mapped <= 4 * solve


def test_memory_does_not_grow_with_the_number_of_starts(report):
    model, peaks = fe.load("sveir"), {}
    fe.check_stability(model)
    for n in (STARTS // 10, 2 * STARTS):
        tracemalloc.start()
        fe.check_stability(model, n=n, threads=1)
        peaks[n] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        report(f"peak allocation for {n:,} starts on one thread: {peaks[n] / 1e6:.1f} MB")
    assert peaks[2 * STARTS] <= 1.2 * peaks[STARTS // 10]
