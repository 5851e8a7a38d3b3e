"""A mistake gets one message, an error's status, no output and no file."""

import os
from pathlib import Path

import pytest

import fastepi as fe
from tests.cli.files import SIRS, TWO_WELLS


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("show svier", "Did you mean 'sveir'"),
        ("show sveir --scenario bistabel", "Did you mean 'bistable'"),
        ("show sir.toml --set betta=1", "Did you mean 'beta'"),
        ("show sir.toml --set beta", "NAME=VALUE"),
        ("show sir.toml --set beta=fast", "fast"),
        ("show sir.toml --set 'incidence=beta*S*J'", "unknown name 'J'"),
        ("show sir.toml --set '[/red]=1'", "[/red]"),
        ("show sir.toml --set beta=1,gamma=2", "its own --set"),
        ("show sir.toml --toml --json", "cannot be used together"),
        ("solve sir.toml -t 1:2:3", "START:END"),
        ("solve sir.toml -t 1 --method euler", "RK45"),
        ("solve sir.toml -t 1 --points 1e15", "memory"),
        ("solve sir.toml --starts none.csv", "Cannot read none.csv"),
        ("solve sir.toml --csv - --json", "Keep one"),
        ("solve sir.toml --draw I", "needs --plot"),
        ("solve sir.toml --phase --draw I --plot a.png", "two or three"),
        ("solve wells.toml", "--set x=1"),
        ("analyze sir.toml --threshold delta", "Unknown parameter"),
        ("check sir.toml -n 5 --starts none.csv", "cannot be used together"),
        ("check sir.toml --vary 'beta=norm(1,2)'", "only a sampled sweep"),
        ("basins sir.toml --vary S", "two states"),
        ("bifurcation sir.toml --vary beta=0:1:5", "only the two ends"),
        ("bifurcation sir.toml --vary beta --vary gamma --cycles", "once"),
        ("bifurcation wells.toml", "no parameter"),
        ("sweep sir.toml --vary beta=0:1:0.1", "the count"),
        ("sweep sir.toml --vary beta=0.1-0.5", "LOW:HIGH"),
        ("sweep sir.toml --vary beta=1:0", "LOW below HIGH"),
        ("sweep sir.toml --vary beta=0:1:log", "positive"),
        ("sweep sir.toml --vary beta=1,2 --vary β=3", "twice"),
        ("sweep sir.toml --vary beta=1,2 -n 9", "belongs to a grid"),
        ("sweep sir.toml --vary 'beta=uniform(1,2)' -n 9", "LOW:HIGH"),
        ("sweep sir.toml --vary 'beta=nomal(1,2)' -n 9", "no distribution"),
        ("sweep sir.toml --outputs finl", "Did you mean 'final'"),
        ("sweep sir.toml --outputs r0 --points 5", "series or bands"),
        ("sweep sir.toml -t 1 --sensitivity Q --store s.zarr", "Unknown output"),
        ("sweep sir.toml -t 1 --vary beta=0:1:2e6 --csv a.csv --store s.zarr", "spreadsheet"),
        ("sweep sir.toml -t 1 --vary beta=0:1:1e6 --vary gamma=0:1:1e6", "--store"),
        ("report sir.toml --vary betta", "Did you mean 'beta'"),
    ],
)
def test_bad_input(fastepi, line, message):
    Path("wells.toml").write_text(TWO_WELLS)
    outcome = fastepi(line, status=1)
    assert outcome.err.startswith("Error: ") and outcome.err.count("Error") == 1
    assert message in outcome.err
    assert (outcome.out, sorted(os.listdir())) == ("", ["sir.toml", "wells.toml"])


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("sveir check", "The verb comes first"),
        ("check", "MODEL"),
        ("check sveir --nope", "--nope"),
        ("check sveir --set m=1 -n 0", "whole number"),
        ("check sveir -n 1.5", "whole number"),
        ("check sveir --mu 0.3", "--set NAME=VALUE"),
        ("check sveir --set m=1 mu=0.3", "--set NAME=VALUE"),
        ("check sveir --set m = 1", "--set NAME=VALUE"),
    ],
)
def test_bad_usage_is_no_verdict(fastepi, line, hint):
    outcome = fastepi(line, status=2)
    assert outcome.out == "" and hint in outcome.err.splitlines()[-1]


@pytest.mark.parametrize(
    "line",
    [
        "check sir.toml --plot missing/a.png",
        "check sir.toml --plot a.docx",
        "check sir.toml --csv .",
        "check sir.toml --csv --json",
        "check sir.toml --csv a.xlsx",
        "report sir.toml -o a.pdf",
        "check sir.toml --csv ''",
        "check sir.toml --csv a.png --plot a.png",
        "check sir.toml --csv ./sir.toml",
        "check sir --csv sir.toml",
        "report sir.toml -o missing/a.html",
        "report sir.toml -o sir.toml",
    ],
)
def test_a_bad_path_is_found_before_the_work(fastepi, monkeypatch, line):
    monkeypatch.setattr(fe, "check_stability", lambda *_, **__: pytest.fail("the work began"))
    assert fastepi(line, status=1).err.startswith("Error: Cannot")
    assert (os.listdir(), Path("sir.toml").read_text()) == (["sir.toml"], SIRS)


@pytest.mark.parametrize(
    ("trouble", "status"), [(OSError(28, "No space left on device"), 1), (KeyboardInterrupt, 130)]
)
def test_a_broken_write_leaves_the_old_file(fastepi, monkeypatch, trouble, status):
    def write_half(figure, path, **_):
        Path(path).write_text("half")
        raise trouble

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", write_half)
    Path("a.png").write_text("old")
    outcome = fastepi("solve sir.toml -t 9 --plot a.png", status=status)
    assert (Path("a.png").read_text(), sorted(os.listdir())) == ("old", ["a.png", "sir.toml"])
    assert ("final S" in outcome.out) == (status == 1)
