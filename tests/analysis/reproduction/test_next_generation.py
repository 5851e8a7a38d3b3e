import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastepi as fe
from tests.analysis import epidemics
from tests.analysis.epidemics import closed, model, open_sir

PAPERS = {
    "sirs-vaccination": "lambda*beta*(mu*(1-p) + delta)"
    "/(mu*(mu + delta)*(mu + gamma1 + gamma2 + alpha))",
    "seiv": "A*beta*sigma*((1-p)*mu + theta)/(mu*(mu + gamma)*(mu + sigma)*(mu + theta))",
    "sivs": "beta*Lambda*(mu*(1-q) + theta)/(mu*(mu + gamma + alpha)*(mu + phi + theta))",
    "sveir": "delta1*m*(delta0 + eta)*A/(delta0^2 + (mu + eta)*delta0)"
    "/((delta0 + delta1)*(delta0 + delta2 + delta3 + gamma/a))",
}


def value_of(text, values):
    return model({"y": text}, values).rhs(0, [0.0])[0]


@pytest.mark.parametrize("name", PAPERS)
def test_the_formula_is_the_papers_and_no_longer(name):
    published = fe.load(name)
    formula = fe.next_generation(published).formula
    rng = np.random.default_rng(0)
    values = {key: rng.uniform(0.1, 0.9) for key in published.parameters}
    assert value_of(formula, values) == pytest.approx(value_of(PAPERS[name], values))
    assert len(formula) <= len(PAPERS[name]) + 5


@pytest.mark.parametrize(
    "build, formula",
    [
        (lambda: closed(region="S + I + R == 1"), "beta/gamma"),
        (epidemics.ross_macdonald, "sqrt(a^2*b*c*m/(mu*r))"),
        (epidemics.two_strains, "max(b1/g1, b2/g2)"),
        (epidemics.logistic, "K*beta*(r - d)/(gamma*r)"),
        (lambda: epidemics.logistic("r*S*exp(-S/K) - d*S"), "S*beta/gamma"),
    ],
)
def test_short_formulas(build, formula):
    assert fe.next_generation(build()).formula == formula


def test_treatment_is_a_transition():
    working = fe.next_generation(fe.load("sveir"))
    assert working.new_infections == {"E": "m*S*I/(1 + n*I)"}
    assert_allclose(working.F, [[0, 0.8 * 4.2 / 0.55], [0, 0]])
    assert_allclose(working.V, [[1.3, 0], [-0.8, 1.7]])
    assert working.latex.startswith(r"\frac")
    assert fe.r0(fe.load("sveir"), new_infections=working.new_infections) == working.r0


def test_elasticities():
    expected = {"A": 1, "beta": 1, "gamma": -0.1 / 0.12, "d": -1 - 0.02 / 0.12}
    assert fe.next_generation(open_sir()).elasticities == pytest.approx(expected, abs=1e-9)


def test_a_long_chain_gives_a_number_and_no_unreadable_formula():
    stages = range(1, 31)
    force = " + ".join(f"b{i}*I{i}" for i in stages)
    equations = {f"I{i}": f"g{i - 1}*I{i - 1} - (g{i} + d)*I{i}" for i in stages[1:]}
    equations |= {"I1": f"({force})*S - (g1 + d)*I1", "S": f"d - d*S - ({force})*S"}
    values = {"d": 0.1} | {f"b{i}": 0.5 for i in stages} | {f"g{i}": 0.9 for i in stages}
    working = fe.next_generation(model(equations, values, infected=[f"I{i}" for i in stages]))
    assert working.r0 == pytest.approx(5 * (1 - 0.9**30))
    assert json.loads(json.dumps(working.to_dict(), allow_nan=False))["formula"] is None
