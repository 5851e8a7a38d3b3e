"""libRoadRunner, an independent simulator, runs what `to_sbml` writes to the same values."""

import libsbml
import numpy as np
import pytest

import fastepi as fe
from fastepi.formats.sbml.export import sbml_ids
from fastepi.model.model import spec_of
from tests.formats.sbml.documents import load

TIMES = np.linspace(0, 120, 25)
MODELS = {
    "schedules": fe.Model.from_flows(
        [("S", "I", "force*S"), ("I", "R", "γ*I"), (None, "S", "births"), ("R", None, "R/100")],
        {
            "β": fe.Schedule([20, "end"], [0.4, 0.1, 0.3]),
            "γ": fe.Table([0, 50, 100], [0.1, 0.2, 0.15]),
            "births": fe.Schedule([*range(5, 50, 5), 82, 82.01], [0, 1e-3] * 5 + [5, 0]),
            "end": 45,
            "seed": 0.01,
        },
        definitions={"force": "β*I*(1 + 0.1*atan2(sin(t/9), 2))", "again": "force"},
        initial={"S": "1 - I", "I": "seed"},
        jumps=[
            fe.Jump([-25, 10], {"S": "0.9*S", "R": "R + 0.1*S"}, every=30, until=70),
            fe.Jump(0, {"I": "2*I"}),
        ],
        name='<A & "B">',
    ),
    "triggers": fe.Model.from_equations(
        {"S": "-beta*S*I", "I": "beta*S*I - I/10"},
        {"locked": 0, "waves": 0, "begun": 0, "copy": 0},
        definitions={"beta": "0.05 if locked else 0.3"},
        initial={"S": 0.999, "I": 0.001},
        jumps=[
            fe.Trigger("I > 0.05", {"locked": 1, "waves": "waves + 1"}),
            fe.Trigger("locked and I < 0.01", {"locked": 0}),
            fe.Trigger("S > 0.5", {"begun": 1}),
            fe.Trigger("t >= 60", {"begun": 5}),
            fe.Trigger("t >= 60", {"copy": "2*begun"}),
        ],
    ),
    "indexed": fe.Model.from_equations(
        {"S[a]": "-force[a]*S[a]", "I[a]": "force[a]*S[a] - I[a]/10"},
        {"C": [[0.3, 0.1], [0.05, 0.2]]},
        indices={"a": ["0-4", "5+"], "b": "a"},
        definitions={"force[a]": "sum(C[a,b]*I[b], b)"},
        initial={"S[a]": "1 - I[a]", "I[a]": 0.01},
    ),
}


def names_and_values(model):
    sol = fe.solve(model, (0, TIMES[-1]), t_eval=TIMES, rtol=1e-10)
    spec = spec_of(model)
    names = [*spec.states, *spec.parameters, *spec.definitions]
    return names, np.stack([sol[name][0] for name in names], axis=1)


@pytest.mark.parametrize("name", MODELS)
def test_roadrunner_gives_the_same_values(name):
    roadrunner = pytest.importorskip("roadrunner")
    names, expected = names_and_values(MODELS[name])
    runner = roadrunner.RoadRunner(MODELS[name].to_sbml())
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    found = runner.simulate(times=TIMES, selections=list(sbml_ids(names).values()))
    assert np.asarray(found) == pytest.approx(expected, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_the_file_is_valid(name):
    document = libsbml.readSBMLFromString(MODELS[name].to_sbml())
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [error.getMessage() for error in errors if error.isError()] == []
    assert document.getModel().getName() == MODELS[name].name


def test_a_file_is_read_back(tmp_path):
    names, expected = names_and_values(MODELS["triggers"])
    again = load(tmp_path, MODELS["triggers"].to_sbml())
    sol = fe.solve(again, (0, TIMES[-1]), t_eval=TIMES, rtol=1e-10)
    assert np.stack([sol[name][0] for name in names], axis=1) == pytest.approx(expected, rel=1e-6)


def test_names_become_distinct_ids():
    names = ["S[0]", "S_0", 'C["[0,5)",old]', "β", "beta", "δ₀", "é", "感染"]
    ids = ["S_0_2", "S_0", "C_0_5_old", "beta_2", "beta", "delta0", "e", "_"]
    assert list(sbml_ids(names).values()) == ids


def test_a_function_that_sbml_lacks_is_named():
    with pytest.raises(fe.ModelError, match="no function erf"):
        fe.Model.from_equations({"x": "erf(x)"}).to_sbml()
