"""Every example in the help and in the manual runs as printed."""

import re
from pathlib import Path

import pytest

from fastepi.cli.app import VERBS

pytestmark = pytest.mark.usefixtures("unrendered")

MANUAL = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
SESSIONS = re.findall(r"```console\n(.*?)```", MANUAL, re.DOTALL)
NUMBER = r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
FINDING = (
    r"\b(?:supported|refuted|inconclusive|inferred|R0|peak|transcritical|incidence|beta|gamma)\b"
)


def _agrees(shown, printed):
    """Whether a printed line has the findings and the numbers shown, in whatever words."""
    wanted, found = ([float(x) for x in re.findall(NUMBER, line)] for line in (shown, printed))
    findings = set(re.findall(FINDING, shown))
    assert findings, f"nothing to check in {shown!r}"
    return findings <= set(re.findall(FINDING, printed)) and all(
        pytest.approx(number, rel=1e-4) in found for number in wanted
    )


@pytest.mark.parametrize("verb", ["", *(verb.__name__ for verb in VERBS)])
def test_help_examples_run(fastepi, verb):
    examples = re.findall(r"^ +fastepi (.*)$", fastepi(f"{verb} --help").out, re.MULTILINE)
    assert len(examples) >= 2
    Path("ill.csv").write_text("day,I\n5,0.03\n10,0.06\n15,0.14\n20,0.25\n30,0.29\n40,0.2\n")
    # One with no option cannot go stale, and the verbs' own tests cover the defaults.
    for example in (text for text in examples if " -" in text):
        is_refuted = example.startswith("check sveir --scenario bistable")
        outcome = fastepi(example, status=3 if is_refuted else 0)
        assert outcome.json if "--json" in example else outcome.out or " -o " in example
        for name in re.findall(r"(?:-o|--csv|--plot|--store) (\S+)", example):
            assert Path(name).stat().st_size


@pytest.mark.parametrize("session", SESSIONS, ids=lambda text: text.split()[2])
def test_manual_sessions_give_the_numbers_they_show(fastepi, session):
    for name, file in re.findall(r"```toml\n# (\S+)\n(.*?)```", MANUAL, re.DOTALL):
        Path(name).write_text(file)
    for entry in session.split("$ fastepi ")[1:]:
        line, *shown = entry.splitlines()
        command, _, status = line.partition("# exit status")
        printed = fastepi(command, status=int(status or 0)).out
        for text in shown:
            assert any(_agrees(text, other) for other in printed.splitlines()), text


def test_the_manual_names_only_options_that_exist(fastepi):
    helps = " ".join(fastepi(f"{verb.__name__} --help").out for verb in VERBS)
    assert set(re.findall(r"--[a-z][a-z-]+", MANUAL)) <= set(re.findall(r"--[a-z-]+", helps))
