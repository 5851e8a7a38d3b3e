"""The engine against SciPy and a scalar numba loop, on one thread at equal achieved error.

python3 scripts/run.py pytest benchmarks/test_engine.py -s
"""

import pytest

from benchmarks.precision import best, contenders, measure_in_turn, trace_curves
from benchmarks.workloads import W1, W2


@pytest.mark.parametrize(
    ("workload", "error", "peer", "method", "least"),
    [
        (W1, 1e-6, "solve_ivp", "RK45", 1500),
        (W1, 1e-6, "scalar numba", "RK45", 3.5),
        (W2, 1e-5, "solve_ivp", "LSODA", 1000),
    ],
    ids=["W1-solve_ivp", "W1-scalar", "W2-solve_ivp"],
)
def test_speed_at_equal_error(benchmark, workload, error, peer, method, least):
    curves = trace_curves(workload, ["fastepi", peer], error)
    ours = "Rosenbrock" if workload.stiff else method  # like against like
    curves = [c for c in curves if c.setting.startswith(method if c.solver == peer else ours)]
    measure_in_turn([point for curve in curves for point in curve.bracket(error)], 2)
    measure_in_turn(contenders(curves, [error]), 15)
    (fast,), (slow,) = best(curves, "fastepi", error), best(curves, peer, error)
    ratio = slow.seconds_at(error) / fast.seconds_at(error)
    point = fast.bracket(error)[-1]
    benchmark.extra_info.update(ratio=ratio, trajectories=point.batch, error=point.error)
    benchmark.pedantic(point.run, rounds=10)
    print(
        f"\n{workload.name}, error {error:g}: fastepi {ours} is {ratio:,.1f} times {peer} {method}"
    )
    assert ratio >= least
