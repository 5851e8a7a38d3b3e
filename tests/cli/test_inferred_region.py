"""Verbs that need a region run on a file that gives none, and say which they took."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

from tests.cli.files import GROWING, INFERRED, OPEN


@pytest.mark.parametrize("name", INFERRED)
@pytest.mark.parametrize("verb", ["check -n 100", "basins", "solve -n 20 -t 1 --points 2"])
def test_the_output_names_the_region(fastepi, name, verb):
    file, bounds = INFERRED[name]
    Path("m.toml").write_text(file)
    assert f"inferred: {bounds}." in " ".join(fastepi(f"{verb} m.toml").out.split())


def test_data_come_from_that_region_and_name_it_too(fastepi):
    Path("m.toml").write_text(OPEN)
    runs = fastepi("solve m.toml -n 200 -t 1 --points 2 --json").json
    assert 95 < np.array(runs["y"])[:, 0, :2].sum(1).max() <= 100
    basins = fastepi("basins m.toml --vary S --vary I=1:2:3 --json").json
    assert basins["axes"]["S"][-1] == pytest.approx(100)
    for result in (runs, basins, fastepi("check m.toml -n 100 --json").json):
        assert "S + I <= 100" in result["notes"][0]
    assert "S + I <= 100" in fastepi("solve m.toml -n 2 -t 1 --csv -").err


def test_the_report_names_it_with_the_model(fastepi, unrendered):
    Path("m.toml").write_text(INFERRED["closed"][0])
    out = fastepi("report m.toml -n 100 -o m.html").out
    assert "inferred: S + I + R == 1" in out and "supported" in out
    model = Path("m.html").read_text(encoding="utf-8").split('id="model"')[1].split("</section>")[0]
    assert "inferred: S+I+R=1" in html.unescape(re.sub("<.*?>", "", model))


def test_a_counter_has_no_range_for_an_axis(fastepi):
    Path("m.toml").write_text(OPEN + 'cases = "incidence"')
    assert "--vary cases=LOW:HIGH" in fastepi("basins m.toml --vary S --vary cases", status=1).err


def test_a_scan_says_where_the_epidemic_is_closed(fastepi):
    out = fastepi("check sir.toml --vary omega=0,0.02 -n 20", status=3).out
    assert "ends where its start decides at 1 parameter set." in out


def test_a_region_that_is_given_needs_no_note(fastepi):
    assert "notes" not in fastepi("solve sir.toml -n 2 -t 1 --json").json


@pytest.mark.parametrize("verb", ["check", "basins", "solve -n 5"])
def test_unbounded_states_are_named(fastepi, verb):
    Path("m.toml").write_text(GROWING)
    assert "no upper bound for S, I, R." in fastepi(f"{verb} m.toml", status=1).err
