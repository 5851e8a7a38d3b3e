"""The solutions that errors are taken against, and a folder that keeps what is slow to find."""

import hashlib
import importlib.util
import json
import math
import os
from functools import cache
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks import workloads
from benchmarks.workloads import CHECKED

FOLDER = Path(os.environ.get("FASTEPI_BENCHMARK_DIR", Path(__file__).parent.parent / ".benchmarks"))
_WORKLOADS_TEXT = Path(workloads.__file__).read_text(encoding="utf-8")


def _file(key):
    return FOLDER / f"{hashlib.sha256(repr((_WORKLOADS_TEXT, key)).encode()).hexdigest()[:24]}.json"


def recall(key):
    """What was stored under ``key`` since the workloads last changed, or ``None``."""
    return json.loads(_file(key).read_text()) if _file(key).exists() else None


def store(key, value):
    """Keep ``value`` for later runs, and return it."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    partial = FOLDER / f"{os.getpid()}.partial"
    partial.write_text(json.dumps(value))
    partial.replace(_file(key))
    return value


def error_of(workload, path):
    """The error of states by (trajectory, time, state): at every time, or at the last alone."""
    expected = reference(workload)[:, -path.shape[1] :]
    error = np.max(np.abs(path[:CHECKED] - expected) / (np.abs(expected) + workload.floor))
    return float(error) if np.isfinite(error) else math.inf


@cache
def reference(workload):
    """The checked trajectories at every time."""
    has_heyoka = importlib.util.find_spec("heyoka") is not None
    solve = by_heyoka if has_heyoka and not workload.stiff else by_scipy
    key = ("reference", workload.name, solve.__name__)
    return np.array(recall(key) or store(key, solve(workload).tolist()))


def heyoka_system(workload):
    """The workload's equations in heyoka's expressions."""
    import heyoka

    heyoka.set_nthreads(1)
    states = np.array(heyoka.make_vars(*(f"y{i}" for i in range(workload.states))))
    parameters = [heyoka.par[k] for k in range(workload.inputs(1)[1].shape[1])]
    return list(zip(states, workload.rhs(heyoka.time, states, parameters, heyoka.cos), strict=True))


def by_heyoka(workload):
    """In long double. Its tolerance is absolute, so it lies far below the workloads' floors."""
    import heyoka

    wide = np.longdouble
    solver = heyoka.taylor_adaptive(
        heyoka_system(workload),
        np.ones(workload.states, wide),
        tol=wide(1e-23),
        fp_type=wide,
        compact_mode=True,
    )
    paths = []
    for y0, p in zip(*workload.inputs(CHECKED), strict=True):
        solver.time, solver.state[:], solver.pars[:] = wide(0), y0, p
        paths.append(solver.propagate_grid(workload.times.astype(wide))[-1])
    return np.array(paths, float)


def by_scipy(workload):
    """At SciPy's tightest tolerance, with the trajectories side by side in one system."""
    y0, p = workload.inputs(CHECKED)

    def rates(t, y):
        return np.ravel(workload.rhs(t, y.reshape(-1, CHECKED), p.T, math.cos))

    options = {"method": "Radau" if workload.stiff else "DOP853", "rtol": 3e-14, "atol": 1e-24}
    if workload.stiff:
        options["jac_sparsity"] = np.kron(np.ones((workload.states,) * 2), np.eye(CHECKED))
    y = solve_ivp(rates, (0, workload.end), y0.T.ravel(), t_eval=workload.times, **options).y
    return y.reshape(workload.states, CHECKED, -1).transpose(1, 2, 0)
