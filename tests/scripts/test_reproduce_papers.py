import json
import subprocess
import sys
from pathlib import Path

import pytest

import fastepi as fe

ROOT = Path(__file__).parents[2]

# From the papers' formulas, and from SciPy at rtol 1e-11.
EXPECTED = {
    "sirs-vaccination": {
        "p=0.5: R0": 1.864280,
        "p=0.1: S, I, R": [137.083629, 2.800162, 75.114178],
        "p at which R0 = 1": 0.78975,
    },
    "seiv": {
        "disease-free: S, E, I, V": [37.333333, 0, 0, 2.666667],
        "endemic: p at which R0 = 1": 1.2,
        "endemic: q2": -0.3,
    },
    "sivs": {"q=0.5: S, I, V": [1, 0, 1], "q=0.2: q2": 0.2, "condition-met: q2": 0.02},
    "sirs-immigration": {
        "row 3: S, I, R": [32.747253, 0, 5.714286],
        "imported cases: S, I, R at t=200": [24.326728, 2.226229, 9.266979],
    },
    "sveir": {
        "disease-free: the theorem's bound on R0": 0.910714,
        "its rate at S=9.9, I=0.01": 0.001537,
        "endemic: growth rate of the compound system": -1.002368,
        "endemic: q2 with the paper's weight and norm": 0.829246,
    },
}


@pytest.fixture(scope="module")
def reproduction(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers")
    command = [sys.executable, ROOT / "scripts/reproduce_papers.py", "--quick", "--output", folder]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout, json.loads((folder / "results.json").read_text("utf-8")), folder


def test_the_numbers_are_the_correct_ones(reproduction):
    _, results, _ = reproduction
    for paper, numbers in EXPECTED.items():
        for quantity, value in numbers.items():
            assert results[paper]["numbers"][quantity] == pytest.approx(value, abs=6e-7), quantity
    share = results["sveir"]["numbers"]["share of the region on which it grows"]
    assert 1.5e-6 < share < 2.5e-6


def test_just_the_known_discrepancies_are_marked(reproduction):
    report, _, _ = reproduction
    assert [line.split(" | ")[0][2:] for line in report.splitlines() if "**" in line] == [
        "p=0.5: R0",
        "p=0.5: S, I, R",
        "p=0.1: S, I, R",
        "disease-free: S, E, I, V",
        "q=0.8: L = I",
        "row 2: S, I, R",
        "row 3: S, I, R",
        "row 3: V = I",
        "disease-free: delta1 E + m2 I",
    ]


def test_no_theorem_is_refuted_inside_its_conditions(reproduction):
    _, results, _ = reproduction
    for paper in EXPECTED:
        inside = [it["verdicts"] for it in results[paper]["survey"] if "inside" in it["group"]]
        assert inside and all(it["supported"] >= 3 and not it["refuted"] for it in inside)


def test_the_page_shows_what_the_script_makes(reproduction):
    report, _, folder = reproduction
    page = (ROOT / "docs/papers.md").read_text("utf-8")
    # A witness may move with the processor's round-off.
    rows = [line.split("fails at")[0] for line in report.splitlines() if line.startswith("| ")]
    assert [
        row for row in rows if "`" not in row and "function |" not in row and row not in page
    ] == []
    figures = {path.name for path in (ROOT / "docs/figures/papers").glob("*.png")}
    assert {path.name for path in folder.glob("*.png")} == figures
    assert all(f"figures/papers/{name}" in page for name in figures)


def test_each_paper_has_a_certificate_that_verifies(reproduction):
    _, results, _ = reproduction
    for paper in EXPECTED:
        assert fe.verify(results[paper]["certificates"]["default"]).proved, paper
