from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastepi as fe
from fastepi.analysis.reproduction.effective import rt
from fastepi.model.inputs import bind_one

TIMES = np.linspace(0, 40, 9)


def at(model, y, **params):
    """The number at one state, with no kernel to compile."""
    spec, values = bind_one(model, params)
    parts = dict.fromkeys(field.name for field in fields(fe.Solution))
    y = np.array([[y]], float)
    parts |= {"states": model.states, "t": np.zeros(1), "y": y, "final": y[0], "_courses": {}}
    return rt(fe.Solution(**parts | {"_spec": spec, "_values": values})).item()


def test_schedules_forcing_triggers_and_the_infected_in_the_population_all_count():
    model = fe.Model.from_flows(
        [("S", "E", "b*c*(1 + cos(t)/2)*S*I/N"), ("E", "I", "E/2"), ("I", "R", "g*I")],
        {"b": 1, "c": fe.Schedule([12], [1, 0.6]), "g": 0.2},
        definitions={"N": "S + E + I + R"},
        infected=["E", "I"],
        jumps=[fe.Trigger("t > 22", {"g": 0.4})],
    )
    sol = fe.solve(model, (0, 40), [90, 0, 10, 0], {"b": [0.3, 0.9]}, TIMES)
    contact = np.where(TIMES < 12, 1, 0.6) * (1 + np.cos(TIMES) / 2) * [[0.3], [0.9]]
    assert_allclose(rt(sol), contact * sol["S"] / 100 / np.where(TIMES < 22, 0.2, 0.4), 1e-9)


def test_age_groups_give_the_radius_of_the_contact_matrix():
    model, S = fe.load("seir-age"), np.array([40, 60, 300, 190])
    p = model.parameters
    matrix = p["beta"] * (p["u"] * S)[:, None] * p["C"] / p["N"] / p["gamma"]
    found = at(model, [*S, *[1, 2, 3, 4] * 2, *(p["N"] - S - [2, 4, 6, 8])])
    assert found == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max())


@pytest.mark.parametrize("name", ["sveir", "sivs", "seiv"])
def test_it_is_r0_with_nobody_infected_and_one_at_an_endemic_state(name):
    model = fe.load(name)
    found = {
        any(point[x] > 0 for x in model.infected): at(model, [point[x] for x in model.states])
        for point in fe.equilibria(model)
    }
    assert found == pytest.approx({False: fe.r0(model), True: 1})


@pytest.mark.parametrize(
    ("equations", "state", "expected"),
    [
        ({"I": "3*(1 - I)*I - I"}, [0.25], 2.25),
        ({"S": "-S*(1 - exp(-2*I))", "I": "S*(1 - exp(-2*I)) - I"}, [3, 1], 3 - 3 * np.exp(-2)),
        ({"S": "-S*(1 - exp(-2*I))", "I": "S*(1 - exp(-2*I)) - I"}, [3, 1e-30], 6),
        ({"S": "-S*(2*I + 5)", "I": "S*(2*I + 5) - I"}, [3, 1], 6),  # imports do not count
        ({"S": "-S*I", "I": "S*I - I - min(2*I, 1)"}, [3, 2], 2),
        ({"S": "-S*I^2", "I": "S*I^2 - I"}, [3, 2], 6),
        # Reinfection hastens E to I, which 7 in 8 then reach.
        ({"S": "-S*I", "E": "S*I - 2*E - 3*E*I", "I": "E + 3*E*I - I"}, [4, 1, 2], 3.5),
        ({"S": "-S*V", "I": "S*V - I", "U": "-U*I", "V": "U*I - V"}, [2, 1, 8, 1], 4),
    ],
)
def test_rates_are_those_per_head_at_the_present_state(equations, state, expected):
    model = fe.Model.from_equations(equations, infected=[x for x in "EIV" if x in equations])
    assert at(model, state) == pytest.approx(expected)


def test_where_it_is_not_defined_it_says_so():
    model = fe.Model.from_equations({"S": "-b*S*I", "I": "b*S*I - I"}, {"b": 1}, infected=["I"])
    with pytest.warns(RuntimeWarning, match="NaN at 1 of 1"):
        assert np.isnan(at(model, [1, 1], b=-1))
    with pytest.raises(fe.AnalysisError, match="infected"):
        at(fe.Model.from_equations({"x": "-x"}), [1])
    with pytest.raises(fe.InputError, match="takes the result of"):
        rt(model)
