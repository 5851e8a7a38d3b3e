"""An ensemble of an SBML model in fastepi and in libRoadRunner, at equal error, on one thread.

    python3 scripts/run.py python -m benchmarks.sbml
    python3 scripts/run.py python -m benchmarks.sbml model.xml beta 200

Both read the same file. One parameter varies by 20% either way, and each run keeps 101 times. The
error is the largest in any state over its largest value, in the first 16 runs, against
libRoadRunner at rtol=1e-13. Each solver gets the loosest tolerance that meets the error, and
libRoadRunner the quickest of its BDF and Adams methods. Run nothing else meanwhile.
"""

import argparse
import math
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import roadrunner

import fastepi as fe
from benchmarks.costs import best_times

ERRORS = (1e-3, 1e-6)
TOLERANCES = 10 ** -np.arange(2, 12.1, 0.25)
CHECKED, THEIR_RUNS, OUR_RUNS = 16, 100, 5000
FACTORS = np.random.default_rng(0).uniform(0.8, 1.2, OUR_RUNS)
ATOL_OVER_RTOL = 1e-3  # for libRoadRunner, which multiplies it by each state's start

SEIR = fe.Model.from_flows(
    [("S", "E", "beta*(1 - 0.8*locked)*S*I"), ("E", "I", "E/4"), ("I", "R", "I/7")],
    {"beta": 0.5, "locked": 0},
    initial={"S": 0.9999, "I": 0.0001},
)
LOCKDOWNS = [fe.Trigger("I > 0.05", {"locked": 1}), fe.Trigger("I < 0.01", {"locked": 0})]
VIRUS = fe.Model.from_flows(
    [
        *[(None, "T", "1e4"), ("T", None, "0.01*T"), ("T", "I", "beta*T*V")],
        *[("I", None, "0.7*I"), (None, "V", "3000*I"), ("V", None, "23*V")],
    ],
    {"beta": 2.4e-8},
    initial={"T": 1e6, "V": 1},
)
MODELS = {
    "SEIR, 300 days": (SEIR, 300),
    "SEIR with triggered lockdowns": (SEIR.replace(jumps=LOCKDOWNS), 300),
    "virus within a host, 200 days": (VIRUS, 200),
}


class Ensemble:
    """The runs of one file, in both solvers."""

    def __init__(self, path, parameter, end):
        self.model, self.runner = fe.load(path), roadrunner.RoadRunner(str(path))
        self.parameter, self.times = parameter, np.linspace(0, end, 101)
        self.values = self.model.parameters[parameter] * FACTORS
        species = self.runner.model.getFloatingSpeciesIds()
        amounts = [id for id in species if self.runner.getHasOnlySubstanceUnits(id)]
        self.runner.timeCourseSelections = [
            f"[{id}]" if id in species and id not in amounts else id for id in self.model.states
        ]
        self.runner.integrator.maximum_num_steps = 10**6
        self.reference = self.theirs(True, 1e-13, CHECKED)

    def ours(self, rtol, runs):
        varied, span = {self.parameter: self.values[:runs]}, self.times[[0, -1]]
        return fe.solve(self.model, span, None, varied, self.times, rtol=rtol, threads=1).y

    def theirs(self, stiff, rtol, runs):
        runner, results = self.runner, []
        runner.integrator.stiff = stiff
        runner.integrator.relative_tolerance = rtol
        runner.integrator.absolute_tolerance = rtol * ATOL_OVER_RTOL
        for value in self.values[:runs]:
            runner.resetAll()
            runner[self.parameter] = value
            results.append(runner.simulate(0, self.times[-1], len(self.times)))
        return np.array(results)

    def error(self, solver, rtol):
        scale = np.abs(self.reference).max(axis=1, keepdims=True).clip(1e-300)
        try:
            return (np.abs(solver(rtol, CHECKED) - self.reference) / scale).max()
        except RuntimeError:  # libRoadRunner gave up
            return math.inf

    def seconds(self, solver, runs, error):
        """For one run, at the loosest tolerance that meets the error."""
        rtol = next((rtol for rtol in TOLERANCES if self.error(solver, rtol) <= error), None)
        if rtol is None:
            return math.inf
        return best_times(partial(solver, rtol, runs), rounds=3)[0] / runs


def print_rows(title, path, parameter, end):
    ensemble = Ensemble(path, parameter, end)
    for error in ERRORS:
        ours = ensemble.seconds(ensemble.ours, OUR_RUNS, error)
        methods = (partial(ensemble.theirs, stiff) for stiff in (True, False))
        theirs = min(ensemble.seconds(method, THEIR_RUNS, error) for method in methods)
        cells = (f"{x:,.1f}" for x in (ours * 1e6, theirs * 1e6, theirs / ours))
        print(f"| {title} | {error:g} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", type=Path, help="by default, three models of our own")
    parser.add_argument("parameter", nargs="?", help="a global one that no initial value uses")
    parser.add_argument("end", nargs="?", type=float, default=100)
    options = parser.parse_args()
    if options.file and not options.parameter:
        parser.error("name the parameter to vary")
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    print("| model | error | fastepi, µs a run | libRoadRunner | ratio |\n|---|--:|--:|--:|--:|")
    if options.file:
        print_rows(options.file.stem, options.file, options.parameter, options.end)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.xml")
        for title, (model, end) in MODELS.items():
            path.write_text(model.to_sbml())
            print_rows(title, path, "beta", end)


if __name__ == "__main__":
    main()
