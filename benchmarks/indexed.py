"""A 16-group SEIR from a model file: its speed beside W5, and the cost of its check.

Run it as ``python -m benchmarks.indexed``. Times are CPU seconds on one thread.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import fastepi as fe
from benchmarks.solvers import fastepi_call
from benchmarks.workloads import CONTACTS, W5

RUNS, REPEATS, STARTS = 4000, 7, 2000
MODEL = """
infected = ["E", "I"]
[indices]
a = 16
b = "a"
[parameters]
beta = 0.4
mu = {mu}
C = {{ file = "contacts.csv" }}
[definitions]
"force[a]" = "beta*sum(C[a,b]*I[b], b)"
[equations]
"S[a]" = "{turnover}*(1 - S[a]) - force[a]*S[a]"
"E[a]" = "force[a]*S[a] - (0.2 + {turnover})*E[a]"
"I[a]" = "0.2*E[a] - (1/7 + {turnover})*I[a]"
"R[a]" = "I[a]/7 - {turnover}*R[a]"
[initial]
S = 0.999
E = 0.0005
I = 0.0005
"""


def seir(mu):
    """W5's model, with births and deaths at the rate ``mu`` if that is not zero."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "contacts.csv"), CONTACTS, delimiter=",")
        path = Path(folder, "seir.toml")
        path.write_text(MODEL.format(mu=mu, turnover="mu" if mu else "0"))
        return fe.load(path)


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def main():
    model, (y0, p) = seir(0), W5.inputs(RUNS)
    solve = partial(fe.solve, model, (0, W5.end), y0, threads=1, progress=False)
    calls = {
        "W5": fastepi_call(W5, RUNS),
        "from a file": partial(solve, {"beta": p[:, 0]}),
        "with the matrix in params": partial(solve, {"beta": p[:, 0], "C": CONTACTS}),
    }
    times = [[seconds(call) for call in calls.values()] for _ in range(REPEATS)]
    for name, best in zip(calls, np.min(times, axis=0), strict=True):
        print(f"{name}: {best / RUNS * 1e6:.1f} us for each run")
    for name, mu in {"closed": 0, "a life of 100 days": 0.01, "of 70 years": 1 / 25550}.items():
        check = partial(fe.check_stability, seir(mu), n=STARTS, threads=1, progress=False)
        print(f"check of {STARTS:,} starts, {name}: {seconds(check):.1f} s", flush=True)


if __name__ == "__main__":
    main()
