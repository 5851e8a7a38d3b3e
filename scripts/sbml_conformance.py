"""Run a copy of the SBML Test Suite (github.com/sbmlteam/sbml-test-suite) through fastepi.

    python scripts/sbml_conformance.py PATH/cases/semantic [--tag EventNoDelay] [--case 26]

Each case passes, is refused with an error, fails with a status that says so, or is wrong. The exit
status is 1 if any case is wrong, or if fewer than 95% of those in scope pass.
"""

import argparse
import re
import sys
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np

import fastepi as fe

OUT_OF_SCOPE = {"AlgebraicRule", "CSymbolDelay", "EventWithDelay", "FastReaction", "EventPriority"}
OUTCOMES = ("passed", "refused", "failed", "wrong")
LEAST_SHARE = 0.95
RTOL = 1e-9


def fields(path):
    """The lines of the form ``name: a, b`` in one of the suite's files."""
    lines = re.findall(r"^(\w+):(.*)$", path.read_text(errors="replace"), re.MULTILINE)
    return {name: text.replace(",", " ").split() for name, text in reversed(lines)}


class Case:
    """One folder of the suite."""

    def __init__(self, folder):
        self.folder, self.name = folder, folder.name
        described = fields(folder / f"{self.name}-model.m")
        self.tags = {*described.get("componentTags", ()), *described.get("testTags", ())}
        has_package = any(":" in tag for tag in self.tags)
        is_time_course = described["testType"] == ["TimeCourse"]
        self.in_scope = is_time_course and not has_package and not self.tags & OUT_OF_SCOPE

    def file(self, level):
        """The model in the newest version of SBML whose name starts with ``level``."""
        return max(self.folder.glob(f"{self.name}-sbml-{level}*[0-9].xml"), default=None)

    def run(self, path):
        """The outcome, and what there is to say about it."""
        try:
            model = fe.load(path)
            settings = fields(self.folder / f"{self.name}-settings.txt")
            table = np.loadtxt(self.folder / f"{self.name}-results.csv", delimiter=",", skiprows=1)
            times, expected = table[:, 0], table[:, 1:]
            solution = fe.solve(model, (0, times[-1]), t_eval=times, rtol=RTOL)
        except fe.FastepiError as error:
            return "refused", str(error).removeprefix(f"{path}: ")
        if not solution.success[0]:
            return "failed", solution.status[0].message
        found = np.stack(list(columns(solution, path, settings)), axis=1)
        absolute, relative = (float(settings[name][0]) for name in ("absolute", "relative"))
        agrees = np.isclose(found, expected, relative, absolute, equal_nan=True)
        if agrees.all():
            return "passed", ""
        row, column = np.argwhere(~agrees)[0]
        name = settings["variables"][column]
        return (
            "wrong",
            f"{name}({times[row]:g}) is {found[row, column]}, not {expected[row, column]}",
        )


def columns(solution, path, settings):
    """The variables that the case asks for, with each species as an amount or a concentration."""
    document = libsbml.readSBMLFromFile(str(path))
    model = document.getModel()
    for name in settings["variables"]:
        values, species = solution[name][0], model.getSpecies(name)
        if species is not None:
            compartment = species.getCompartment()
            size = solution[compartment][0]
            is_point = model.getCompartment(compartment).getSpatialDimensionsAsDouble() == 0
            is_amount = species.getHasOnlySubstanceUnits() or is_point
            if name in settings["amount"] and not is_amount:
                values = values * size
            elif name in settings["concentration"] and is_amount:
                values = values / size
        yield values


def main(arguments=None):
    """Print each case in scope that does not pass, each that is wrong, and the counts."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suite", type=Path, help="the suite, or its folder cases/semantic")
    parser.add_argument("--tag", action="append", help="only cases with one of these tags")
    parser.add_argument("--case", type=int, nargs="+", help="only these cases")
    parser.add_argument("--level", default="", help="such as l2v4; by default, each case's newest")
    parser.add_argument("--verbose", action="store_true", help="print every case")
    options = parser.parse_args(arguments)
    folders = sorted(path.parent for path in options.suite.rglob("[0-9]*-model.m"))
    counts = {True: Counter(), False: Counter()}
    for case in (Case(folder) for folder in folders if folder.parent.name != "stochastic"):
        path = case.file(options.level)
        is_chosen = not options.case or int(case.name) in options.case
        if path is None or not is_chosen or (options.tag and case.tags.isdisjoint(options.tag)):
            continue
        with warnings.catch_warnings(action="ignore", category=fe.IntegrationWarning):
            outcome, detail = case.run(path)
        counts[case.in_scope][outcome] += 1
        if options.verbose or outcome == "wrong" or (case.in_scope and outcome != "passed"):
            print(case.name, outcome, detail, flush=True)
    if not counts[True] and not counts[False]:
        parser.error(f"{options.suite} has no such cases")
    print(f"\n| cases | all | {' | '.join(OUTCOMES)} |\n|---|---|{'---|' * len(OUTCOMES)}")
    for title, count in (("in scope", counts[True]), ("others", counts[False])):
        print(f"| {title} | {count.total()} | {' | '.join(str(count[o]) for o in OUTCOMES)} |")
    is_wrong = any(count["wrong"] for count in counts.values())
    return int(is_wrong or counts[True]["passed"] < LEAST_SHARE * counts[True].total())


if __name__ == "__main__":
    sys.exit(main())
