import json
import pickle

import pytest

import fastepi as fe
from fastepi.formats.catalog import catalog_names

RATE = {"meaning": 'a "rate" \\ 病', "unit": "1/day", "range": (0.25, 2.0), "source": "<b>Röst</b>"}
PLAIN = fe.Model.from_equations({"x": "b - κ*x"}, {"b": 1, "κ": 0.5}, initial={"x": 1})
MODEL = PLAIN.replace(about={"kappa": RATE | {"range": ["1/4", 2]}})


def loaded(tmp_path, text, scenario=None):
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    return fe.load(tmp_path / "m.toml", scenario)


def test_descriptions_survive_a_file_and_only_they_raise_its_format(tmp_path):
    assert PLAIN.about == {} and PLAIN.to_dict()["format"] == 1
    assert MODEL.to_dict()["format"] == 3
    assert MODEL.to_dict()["parameters"] == {"b": 1, "κ": 0.5}
    for copy in (loaded(tmp_path, MODEL.to_toml()), pickle.loads(pickle.dumps(MODEL))):
        assert {name: about._asdict() for name, about in copy.about.items()} == {"κ": RATE}


def test_replace_changes_the_parts_that_it_names():
    changed = MODEL.replace(parameters={"κ": 9}, about={"κ": {"range": None}, "b": "births"})
    assert changed.about["κ"]._asdict() == RATE | {"range": None}
    assert changed.about["b"] == ("births", "", None, "")
    assert PLAIN.replace(about=MODEL.about).about == MODEL.about
    assert MODEL.replace(definitions={"κ": "2*b"}).about == {}


def test_a_scenario_keeps_them_and_describes_its_own_parameters(tmp_path):
    text = MODEL.to_toml() + '[scenarios.s]\nc = 2\nabout = { c = "new" }\ndefinitions.b = "c*t"'
    again = loaded(tmp_path, loaded(tmp_path, text).to_toml(), "s")
    assert (again.about["κ"].unit, again.about["c"].meaning) == ("1/day", "new")


def test_an_indexed_parameter_is_described_whole():
    ages = fe.load("seir-age")
    assert ages.replace(about={"u[a]": {"range": (0, 1)}}).about["u"].range == (0, 1)
    with pytest.raises(fe.ModelError, match="all of u at once"):
        ages.replace(about={"u[65+]": "frailty"})


@pytest.mark.parametrize(
    ("about", "message"),
    [
        ({"x": "a state"}, "Unknown parameter in 'about': 'x'"),
        ({"b": {"units": "1"}}, "Did you mean 'unit'"),
        ({"b": {"range": (2, 1)}}, "low < high"),
        ({"b": {"range": (1, 2, 3)}}, "low < high"),
        ({"b": {"range": "wide"}}, "range of b"),
        ({"b": {"unit": 1}}, "unit of b should be text"),
        ({"κ": "one", "kappa": "two"}, "twice"),
        ({"b": 3}, "about b"),
    ],
)
def test_mistakes(about, message):
    with pytest.raises(fe.ModelError, match=message):
        PLAIN.replace(about=about)


def test_a_description_beside_the_value_is_sent_to_its_place(tmp_path):
    with pytest.raises(fe.ModelError, match=r"under \[about\]"):
        loaded(tmp_path, '[parameters]\nb = { value = 1, unit = "kg" }\n[equations]\nx = "b"')


def test_the_catalog_describes_every_parameter():
    for model in map(fe.load, catalog_names()):
        described = {name for name, about in model.about.items() if about.meaning}
        assert described == {name.partition("[")[0] for name in model.parameters}


def test_a_sweep_records_them_and_resumes_without_them(tmp_path):
    options = {"design": {"b": [1, 2]}, "t_span": (0, 1)}
    result = fe.rerun_sweep(fe.sweep(MODEL, **options))
    assert json.loads(result.attrs["fastepi_about"]) == {"κ": RATE | {"range": [0.25, 2]}}
    before = fe.sweep(PLAIN, store=tmp_path / "s.zarr", **options)
    assert "fastepi_about" not in before.attrs
    assert fe.sweep(MODEL, store=tmp_path / "s.zarr", **options).equals(before)
