"""What a million-point sweep in memory costs, as a multiple of the bare solve."""

import time

import numpy as np
import pytest

import fastepi as fe

RANGES = {"m": (0.1, 1.5), "mu": (0, 1)}
SPAN, POINTS, ROUNDS, LIMIT = (0, 50), 10**6, 5, 1.25
DESIGNS = {
    "grid": lambda: fe.Design.grid({k: np.linspace(*ends, 1000) for k, ends in RANGES.items()}),
    "random": lambda: fe.Design.random(RANGES, POINTS),
    "Latin hypercube": lambda: fe.Design.latin_hypercube(RANGES, POINTS),
    "Sobol": lambda: fe.Design.sobol(RANGES, POINTS),
    "table": lambda: fe.Design.table(fe.Design.random(RANGES, POINTS).to_pandas()),
}


@pytest.fixture(scope="module")
def rows(request):
    rows = []
    yield rows
    with request.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print("\n\n| design | `solve`, s | `sweep`, s | ratio |\n|---|---|---|---|")
        for name, bare, swept in rows:
            print(f"| {name} | {bare:.2f} | {swept:.2f} | {swept / bare:.2f} |")


@pytest.mark.parametrize("name", DESIGNS)
def test_a_sweep_costs_little_more_than_the_bare_solve(benchmark, rows, name):
    model, design = fe.load("sveir", scenario="endemic"), DESIGNS[name]()
    params = {key: column.to_numpy() for key, column in design.to_pandas().items()}
    bare, swept = [], []

    def timed(times, function, *arguments):
        began = time.perf_counter()
        result = function(model, *arguments)
        times.append(time.perf_counter() - began)
        return result

    def solve():
        timed(bare, fe.solve, SPAN, None, params)

    # Each sweep follows a solve, so that both meet the same state of the machine.
    result = benchmark.pedantic(timed, (swept, fe.sweep, design, SPAN), setup=solve, rounds=ROUNDS)
    expected = fe.solve(model, SPAN, None, params).final
    assert np.array_equal(result["final"].values.reshape(POINTS, -1), expected)
    rows.append((name, min(bare), min(swept)))
    benchmark.extra_info["ratio"] = min(swept) / min(bare)
    assert min(swept) <= LIMIT * min(bare)
