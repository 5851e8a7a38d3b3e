import pickle
from math import isnan

import pytest
from pytest import approx

import fastepi as fe
from fastepi.analysis.overview import analyze

SIS = {"S": "gamma*I - beta*S*I", "I": "beta*S*I - gamma*I"}
VALUES = {"beta": 0.5, "gamma": 2, "N": 10}


def endemic(equations, values, **options):
    return fe.equilibria(fe.Model.from_equations(equations, values, infected=["I"], **options))[-1]


def test_an_open_population_with_a_counter():
    # S = (g + mu)/b and I = A/(g + mu) - mu/b = 10 - 2.
    equations = {"S": "A - b*S*I - mu*S", "I": "b*S*I - (g + mu)*I", "cases": "b*S*I"}
    found = pickle.loads(pickle.dumps(endemic(equations, {"A": 40, "b": 0.5, "g": 3, "mu": 1})))
    assert found.elasticities["S"] == approx({"A": 0, "b": -1, "g": 3 / 4, "mu": 1 / 4})
    assert found.elasticities["I"] == approx(
        {"A": 10 / 8, "b": 2 / 8, "g": -7.5 / 8, "mu": -4.5 / 8}
    )
    assert all(map(isnan, found.elasticities["cases"].values()))


@pytest.mark.parametrize(
    "total", [{}, {"region": "S + I == N"}, {"initial": {"S": "N - 1", "I": 1}}], ids=str
)
def test_a_conserved_total_moves_with_whatever_states_it(total):
    # I = N - gamma/beta = 10 - 4.
    found = endemic(SIS, VALUES, **total).elasticities["I"]
    assert found == approx({"beta": 4 / 6, "gamma": -4 / 6, "N": 10 / 6})


def test_a_law_whose_weights_depend_on_a_parameter():
    # S + c*I is conserved, so I = 1 + (N - gamma/beta)/c = 1 + 6/3.
    equations = SIS | {"S": f"c*({SIS['S']})"}
    found = endemic(equations, VALUES | {"c": 3}, initial={"S": "N", "I": 1}).elasticities["I"]
    assert found == approx({"beta": 4 / 9, "gamma": -4 / 9, "N": 10 / 9, "c": -2 / 3})


@pytest.mark.parametrize(
    "total", [{"initial": {"S": 9, "I": 1}}, {"region": "S + I == 10"}], ids=str
)
def test_none_by_a_parameter_that_breaks_the_law_or_sits_on_a_kink(total):
    equations = {"S": "b*(S + I) - d*S - beta*S*I", "I": "beta*S*I - d*I"}
    found = endemic(equations, {"b": 2, "d": 2, "beta": 0.5}, **total).elasticities["I"]
    assert isnan(found["b"]) and isnan(found["d"]) and found["beta"] == approx(4 / 6)
    capped = {key: text.replace("gamma", "min(gamma, c)") for key, text in SIS.items()}
    found = endemic(capped, VALUES | {"c": 2}, **total).elasticities["I"]
    assert isnan(found["c"]) and isnan(found["gamma"]) and found["beta"] == approx(4 / 6)


def test_none_on_a_continuum():
    assert isnan(endemic(SIS, {"beta": 0.5, "gamma": 2}).elasticities["I"]["beta"])


def test_an_indexed_state_has_those_of_its_entries_and_its_total():
    model = fe.Model.from_equations(
        {"x[a]": "b[a] - k*x[a]"}, {"b": [1, 3], "k": 2}, indices={"a": 2}
    )
    found = fe.equilibria(model)[0].elasticities
    assert found["x[0]"] == approx({"b[0]": 1, "b[1]": 0, "k": -1})
    assert found["x"] == approx({"b[0]": 1 / 4, "b[1]": 3 / 4, "k": -1})


def test_the_overview_has_them_and_the_matrices():
    overview = analyze(fe.Model.from_equations(SIS, VALUES, infected=["I"]))
    assert "I: N +1.667, beta +0.6667, gamma -0.6667" in repr(overview)
    assert "F[I, I] = S*beta\n  V[I, I] = gamma" in repr(overview)
    assert overview.to_dict()["equilibria"][1]["elasticities"]["S"]["gamma"] == 1
    working = fe.next_generation(fe.load("sveir"))
    assert working.F_formula == [["0", "S*m"], ["0", "0"]]
    leaving = "delta0 + delta2 + delta3 + gamma/a"
    assert working.V_formula == [["delta0 + delta1", "0"], ["-delta1", leaving]]
