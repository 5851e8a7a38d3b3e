import io
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from tests.cli.files import SIRS


def entries(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_values_are_compared_and_the_table_has_what_is_drawn(fastepi, unrendered):
    line = "solve sir.toml -t 9 --vary beta=0.2,0.4 --draw 'ever=I + R,Rt' --plot a.png --csv -"
    table = pd.read_csv(io.StringIO(fastepi(line).out))
    assert table["Rt"].values == approx(table["beta"] * table["S"] / 0.1)
    assert table["ever"].values == approx(1 - table["S"])
    (figure,) = unrendered
    assert [ax.get_ylabel() for ax in figure.axes] == ["ever", "$R_t$"]
    assert entries(figure.legends[0]) == [r"$\beta$ = 0.2", r"$\beta$ = 0.4"]


def test_scenarios_and_the_labels_of_starts_name_the_curves(fastepi, unrendered):
    Path("sir.toml").write_text(SIRS + "[scenarios.masks]\nbeta = 0\n")
    Path("starts.csv").write_text("town,S,I\nAyr,0.9,0.1\nEly,0.8,0.2\n")
    line = "solve sir.toml -t 10 --scenario baseline,masks --starts starts.csv"
    table = pd.read_csv(io.StringIO(fastepi(f"{line} --draw I --plot a.png --csv -").out))
    assert table.query("scenario == 'masks'")["I"].values == approx([0.0367879, 0.0735759], 1e-5)
    names = [f"{x}, {town}" for x in ("baseline", "masks") for town in ("Ayr", "Ely")]
    assert entries(unrendered[0].axes[0].get_legend()) == names
    assert list(fastepi(f"{line} --json").json["scenarios"]) == ["baseline", "masks"]


def test_sensitivity_alone_varies_every_parameter(fastepi):
    found = fastepi("sweep sir.toml --sensitivity r0 --dummy --json").json
    prcc = dict(zip(*(found["sensitivity"][x] for x in ("parameters", "prcc")), strict=True))
    assert prcc == approx({"beta": 1, "gamma": -1, "omega": 0, "dummy": 0}, abs=0.1)
    assert [min(found["results"]["beta"]), max(found["results"]["beta"])] == approx(
        [0.24, 0.36], abs=1e-3
    )


def test_a_store_over_one_parameter_still_resumes(fastepi):
    line = "sweep sir.toml -n 20 --outputs r0 --store runs.zarr --json"
    assert fastepi(line).json["results"] == fastepi(f"{line} --sensitivity r0").json["results"]


def test_show_draws_the_flow_diagram(fastepi, unrendered):
    assert "Wrote flows.pdf" in fastepi("show sir.toml --plot flows.pdf").err
    assert r"$\gamma\, I$" in [text.get_text() for text in unrendered[0].axes[0].texts]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve sir.toml --draw R(t) --plot a.png", "two things"),
        ("solve sir.toml --log", "needs --plot"),
        ("solve sir.toml -n 3 --vary I=0.1,0.2", "give I already"),
        ("solve sveir --scenario bistable,bistabel", "bistable"),
        ("sweep sir.toml --spread 20", "percentage"),
        ("sweep sir.toml --ranges", "no range"),
        ("sweep sir.toml --dummy", "needs --sensitivity"),
        ("sweep sir.toml --sensitivity r0 --dummy --design saltelli", "for PRCC"),
        ("sweep sir.toml --contours 2 --plot a.png", "two parameters"),
    ],
)
def test_mistakes(fastepi, line, message):
    assert message in fastepi(line, status=1).err
