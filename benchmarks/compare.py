"""The default call of fastepi against its peers at equal error: the tables and the figure.

    python3 scripts/run.py --with peers python -m benchmarks.compare

Run nothing else meanwhile. References and calibrated tolerances are kept in .benchmarks/, or in
the folder that FASTEPI_BENCHMARK_DIR names.
"""

import argparse
import importlib.util
import os
import sys
import warnings
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"

import fastepi as fe  # noqa: E402
from benchmarks import report  # noqa: E402
from benchmarks.precision import fastest, measure, timings  # noqa: E402
from benchmarks.solvers import SOLVERS, fastepi_settings  # noqa: E402
from benchmarks.workloads import WORKLOADS  # noqa: E402

ERRORS = (1e-3, 1e-6, 1e-9, 1e-11)
FIGURE = Path("docs/figures/work-precision.png")
ONE_AT_A_TIME = ("W1", "W3", "W6", "W7", "W8")
HOW_TO_GET = {
    "numbalsoda": "It has no wheels, and builds with Fortran and C++ compilers: install them "
    "(on Debian, apt-get install gfortran g++) and run with `scripts/run.py --with peers`.",
    "heyoka": "`scripts/run.py --with peers` installs it if it has a wheel for this machine; "
    "if not, conda-forge has it as heyoka.py.",
    "diffrax": "`scripts/run.py --with peers` installs it if JAX has a wheel for this machine.",
}


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])

    def several(flag, default, meaning, **more):
        parser.add_argument(flag, nargs="*", default=default, help=meaning, **more)

    kinds = ("final", "series", "single")
    several("--only", list(WORKLOADS), "the workloads", choices=WORKLOADS)
    several("--errors", ERRORS, "the errors to time at", type=float)
    several("--kinds", kinds, "final states, series, one trajectory at a time", choices=kinds)
    several("--methods", ["auto"], "fastepi's methods, each with its own table")
    others = ("solve_ivp", "numbalsoda", "diffrax")
    several("--others", others[:2], f"more peers, at {report.USUAL_ERROR:g}", choices=others)
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--reuse-peers", action="store_true", help="take their last times")
    parser.add_argument("--details", action="store_true", help="list settings and tolerances")
    parser.add_argument("--figure", type=Path, help=f"a run of everything draws {FIGURE}")
    arguments = parser.parse_args()
    selection = ("only", "errors", "kinds", "methods")
    if all(getattr(arguments, name) == parser.get_default(name) for name in selection):
        arguments.figure = arguments.figure or FIGURE
    arguments.errors = sorted(arguments.errors, reverse=True)
    return arguments


def entrants(workload, arguments, missing):
    """Yield the name, the settings, the kinds of run and the errors of each solver to time."""
    batches = [kind for kind in arguments.kinds if kind != "single"]
    usual = [error for error in arguments.errors if error == report.USUAL_ERROR]
    # A higher order can be quicker as well as better, so the rival is also timed at finer errors.
    finer = sorted({*arguments.errors, *(e for e in ERRORS if e < arguments.errors[0])})[::-1]
    for method in arguments.methods:
        yield method, fastepi_settings(workload, method), batches, arguments.errors
    for peer in dict.fromkeys([report.rival(workload), *arguments.others]):
        if peer == report.rival(workload) and peer not in missing:
            yield peer, SOLVERS[peer](workload), batches, finer
        elif peer not in missing:
            yield peer, SOLVERS[peer](workload), batches, usual
    if "single" in arguments.kinds and workload.name in ONE_AT_A_TIME:
        for solver in report.SINGLE_SOLVERS:
            yield solver, SOLVERS[solver](workload), ["single"], usual


def compare(workload, arguments, missing):
    """Each solver's best timing at an error or a finer one, by (workload, kind, error, solver)."""
    groups = {}
    for solver, settings, kinds, errors in entrants(workload, arguments, missing):
        for setting in settings:
            for kind in kinds:
                for timing in timings(setting, errors, series=kind != "final"):
                    groups.setdefault((workload, kind, timing.error, solver), []).append(timing)
    measure(groups.values(), arguments.rounds, arguments.reuse_peers)
    return {
        (work, kind, error, solver): fastest(
            timing
            for finer in {error, *ERRORS, *arguments.errors}
            for timing in groups.get((work, kind, finer, solver), ())
            if finer <= error
        )
        for work, kind, error, solver in groups
        if error in arguments.errors
    }


def main():
    arguments = parse_arguments()
    if hasattr(os, "sched_setaffinity"):  # one core, whatever threads a library starts
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore", fe.IntegrationWarning)  # a failure counts as an endless error
    workloads = [WORKLOADS[name] for name in arguments.only]
    peers = {*arguments.others, *map(report.rival, workloads)}
    missing = [name for name in HOW_TO_GET if name in peers and not importlib.util.find_spec(name)]
    if "heyoka" in missing:
        raise SystemExit(
            f"heyoka is not installed, and gives the reference. {HOW_TO_GET['heyoka']}"
        )
    results = {}
    for workload in workloads:
        print(f"Timing {workload.name}", file=sys.stderr)
        results |= compare(workload, arguments, missing)
    for method in arguments.methods:
        report.print_rivals(results, method, arguments.errors)
    report.print_others(results, arguments.methods[0], arguments.others)
    report.print_single(results)
    report.print_losses(results, arguments.methods[0])
    if arguments.details:
        report.print_details(results)
    for name in missing:
        print(f"\n{name} is not installed, and was left out. {HOW_TO_GET[name]}")
    if arguments.figure:
        report.draw(results, arguments.methods[0], arguments.figure)


if __name__ == "__main__":
    main()
