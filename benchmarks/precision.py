"""Time against achieved error, with the solvers measured in turn so that noise hits all alike."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from benchmarks.solvers import SOLVERS
from benchmarks.workloads import CHECKED

# Batches that take each solver some tens of milliseconds on W1, which is past its overheads.
BATCH = {"fastepi": 32768, "solve_ivp": 8, "scalar numba": 2048, "numbalsoda": 1024}
BATCH |= {"heyoka": 2048, "diffrax": 512}
HEAVINESS = {"W1": 1, "W2": 2, "W3": 4, "W4": 2, "W5": 8}
# Looser tolerances are far from the target here, and each costs a long compilation.
FIRST_DIGITS = {("heyoka", "W5"): 8}


@dataclass
class Point:
    """One setting of a solver at one tolerance; ``seconds`` is its best time per trajectory."""

    tolerance: float
    error: float
    run: Callable
    batch: int
    seconds: float = math.inf

    def measure(self):
        started = time.perf_counter()
        self.run()
        self.seconds = min(self.seconds, (time.perf_counter() - started) / self.batch)


@dataclass
class Curve:
    """One setting of a solver, from loose tolerances to tight ones."""

    solver: str
    setting: str
    points: list[Point]

    def bracket(self, error):
        """The first point that reaches ``error`` and the one before, if they exist."""
        if self.points and self.points[0].error <= error:
            return self.points[:1]
        return next(([a, b] for a, b in pairwise(self.points) if b.error <= error), [])

    def seconds_at(self, error):
        """The time per trajectory at ``error``, interpolated on logarithmic axes."""
        points = self.bracket(error)
        if len(points) < 2 or not math.isfinite(points[0].error):
            return points[-1].seconds if points else math.inf
        a, b = points
        share = math.log(a.error / error) / math.log(a.error / b.error)
        return a.seconds * (b.seconds / a.seconds) ** share


def trace_curves(workload, solvers, finest_error):
    """Each setting's errors at tolerances a decade apart. This also compiles everything."""
    curves = []
    for solver in solvers:
        batch = max(
            BATCH[solver] // HEAVINESS[workload.name], 4 if solver == "solve_ivp" else CHECKED
        )
        timed, checked = workload.inputs(batch), workload.inputs(max(batch, CHECKED))
        for setting, run in SOLVERS[solver](workload):
            print(f"{workload.name}: {solver}, {setting}", file=sys.stderr)
            curves.append(Curve(solver, setting, []))
            for tolerance in (
                10.0**-digits for digits in range(FIRST_DIGITS.get((solver, workload.name), 3), 14)
            ):
                error = workload.error(run(tolerance, *checked))
                call = partial(run, tolerance, *timed)
                curves[-1].points.append(Point(tolerance, error, call, batch))
                if error <= finest_error:
                    break
    return curves


def best(curves, solver, error, count=1):
    """The solver's fastest settings at ``error``."""
    own = [curve for curve in curves if curve.solver == solver and curve.bracket(error)]
    return sorted(own, key=lambda curve: curve.seconds_at(error))[:count]


def contenders(curves, errors):
    """The points that decide each solver's time at these errors."""
    solvers = dict.fromkeys(curve.solver for curve in curves)
    chosen = {
        id(point): point
        for solver in solvers
        for error in errors
        for curve in best(curves, solver, error, 2)
        for point in curve.bracket(error)
    }
    return list(chosen.values())


def measure_in_turn(points, rounds):
    """Time each point once per round."""
    for _ in range(rounds):
        for point in points:
            point.measure()
