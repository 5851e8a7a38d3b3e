"""The engine against SciPy and a scalar numba loop, on one thread at equal achieved error.

python3 scripts/run.py pytest benchmarks/test_engine.py -s
"""

import pytest

from benchmarks.precision import fastest, measure, timings
from benchmarks.solvers import SOLVERS, fastepi_settings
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
    ours = "Rosenbrock" if workload.stiff else method  # like against like
    theirs = [setting for setting in SOLVERS[peer](workload) if setting.name.startswith(method)]
    groups = [
        [timing for setting in settings for timing in timings(setting, [error], series=False)]
        for settings in (fastepi_settings(workload, ours), theirs)
    ]
    measure(groups, 15)
    fast, slow = map(fastest, groups)
    ratio, point = slow.seconds / fast.seconds, fast.points[-1]
    benchmark.extra_info.update(ratio=ratio, trajectories=point.setting.batch, error=point.error)
    benchmark.pedantic(point.run, rounds=10)
    print(
        f"\n{workload.name}, error {error:g}: fastepi {ours} is {ratio:,.1f} times {peer} {method}"
    )
    assert ratio >= least
