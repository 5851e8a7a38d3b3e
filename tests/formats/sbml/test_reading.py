"""What the ids of an SBML model mean, against closed forms."""

import math

import numpy as np
import pytest

import fastepi as fe
from tests.formats.sbml.documents import (
    SIR,
    compartment,
    function,
    initial,
    load,
    parameters,
    rate,
    reaction,
    rule,
    species,
)
from tests.formats.sbml.documents import math as mathml

TIMES = np.array([0.0, 0.5, 2.0])


def at_start(model, params=None):
    """Every quantity of a model with no states of its own; these all share one kernel."""
    return fe.solve(model, (0, 1), params=params, t_eval=[0])


def test_species_are_concentrations_unless_they_are_amounts(tmp_path):
    model = load(
        tmp_path,
        compartment("town", 4),
        compartment("cell", 1),
        species("A", 8, "Amount"),
        species("B", 3, amount=True, more='conversionFactor="factor"'),
        species("fixed", 6, "Amount", boundary=True),
        species("C", 5, place="cell"),
        species("inert", 6, place="cell"),
        parameters(k=100, factor=10),
        function("first_order", "lambda(k, x, k*x)"),
        rate("cell", 1),
        reaction("decay", {"A": 2, "fixed": 1}, {"B": 1}, "first_order(k, A)", k=2),
        reaction("loss", {"C": 1}, {}, "cell*k*C", k=0.5),
    )
    sol, t = fe.solve(model, (0, 2), t_eval=TIMES, rtol=1e-9), TIMES
    expected = {
        "A": 2 * np.exp(-t),
        "decay": 4 * np.exp(-t),
        "B": 12 + 40 * (1 - np.exp(-t)),
        "fixed": 1.5 + 0 * t,
        "C": 5 * np.exp(-t / 2) / (1 + t),
        "inert": 6 / (1 + t),
        "k": 100 + 0 * t,
    }
    for id, values in expected.items():
        assert sol[id][0] == pytest.approx(values, rel=1e-7), id
    assert (model.parameters["decay_k"], model.parameters["loss_k"]) == (2, 0.5)


def test_a_changed_parameter_flows_through_initial_assignments(tmp_path):
    model = load(
        tmp_path,
        parameters(R0=3, gamma=0.1, beta=99, seed=5, x=None, y=2, twice=None, total=None),
        initial("beta", "R0*gamma"),
        initial("x", "twice + time"),
        rule("twice", "2*seed*y"),
        initial("total", "x + y"),
        rate("x", "beta*total"),
        rate("y", 1),
    )
    assert dict(model.initial) == {"x": 20, "y": 2}
    assert model.rhs(0, [7, 7])[0] == pytest.approx(0.3 * 22)
    changed = model.replace(parameters={"R0": 5, "seed": 1, "y_start": 3})
    assert dict(changed.initial) == {"x": 6, "y": 3}
    assert changed.rhs(0, [7, 7])[0] == pytest.approx(0.5 * 9)


def test_ids_that_are_our_words_or_pythons(tmp_path):
    ids = ["t", "lambda", "not", "if", "and", "sum", "e", "exp", "p_i", "k1", "k_1", "_", "clock"]
    values = {id: k + 1.0 for k, id in enumerate(ids)}
    terms = "".join(f"<ci>{id}</ci>" for id in ids)
    total = mathml("a + b").replace("<ci> a </ci>", terms).replace("<ci> b </ci>", "<pi/>")
    model = load(
        tmp_path,
        parameters(**values, all=None, max=None, piecewise=None, test=None),
        ("Rules", f'<assignmentRule variable="all">{total}</assignmentRule>'),
        rule("max", "exp(time) + 2*t"),
        rule("piecewise", "max(time, time)"),
        rule("test", "piecewise(7, !(k1 > k_1), 8)"),
    )
    sol = at_start(model, {"t": 101})
    assert {id: sol[id][0, 0] for id in ids} == values | {"t": 101}
    assert sol["all"][0, 0] == pytest.approx(sum(values.values()) + 100 + math.pi)
    assert [sol[id][0, 0] for id in ("max", "piecewise", "test")] == [203, 0, 7]


FORMULAS = {
    "log(x)": math.log10(0.5),
    "log(2, x) + ln(x)": -1 + math.log(0.5),
    "root(3, x) + sqrt(x)": 0.5 ** (1 / 3) + 0.5**0.5,
    "sec(x) + coth(x)": 1 / math.cos(0.5) + 1 / math.tanh(0.5),
    "arccsc(1/x) + arcsech(x)": math.asin(0.5) + math.acosh(2),
    "factorial(8*x) + ceil(x)": 25,
    "10*rem(-14*x, 3) + quotient(-14*x, 3)": -12,
    "piecewise(1, lt(0, x, 0.4), 2, xor(x > 0, x > 1, false), 3)": 2,
    "piecewise(1, implies(x > 0, x > 1) || x != x, 2, x)": 2,
    "(x > 0) + (x && true) - -x^2": 2.25,
    "min(x, 2, -1)*max(x)": -0.5,
    "delay(x, 0) + rateOf(x) + rateOf(squared)": 0.5,
    "avogadro": 6.02214179e23,
    "1.47e-9": 1.47e-9,
    "-INF": -math.inf,
    "x/0": math.inf,
    "piecewise(1, x > 1)": math.nan,
}


def test_mathematics_also_survives_the_model_file(tmp_path):
    rules = [rule(f"y{k}", formula) for k, formula in enumerate(FORMULAS)]
    unset = dict.fromkeys(f"y{k}" for k in range(len(rules)))
    model = load(tmp_path, parameters(x=0.5, squared=0, **unset), rule("squared", "time^2"), *rules)
    (tmp_path / "model.toml").write_text(model.to_toml())
    for sol in map(at_start, (model, fe.load(tmp_path / "model.toml"))):
        found = {formula: sol[id][0, 0] for id, formula in zip(unset, FORMULAS, strict=True)}
        assert found == pytest.approx(FORMULAS, rel=1e-14, abs=0, nan_ok=True)


def test_copasis_stand_in_for_rate_of_is_a_derivative(tmp_path):
    meaning = (
        '<symbols xmlns="http://sbml.org/annotations/symbols" '
        'definition="http://en.wikipedia.org/wiki/Derivative"/>'
    )
    parts = function("slope", "lambda(a, NaN)", meaning), parameters(x=0), rate("x", "slope(I)")
    model = load(tmp_path, *SIR, *parts)
    assert model.rhs(0, [500, 100, 0, 0])[-1] == pytest.approx(0.3 * 50 - 10)


def test_level_2_with_its_defaults_and_stoichiometry_as_a_formula(tmp_path):
    model = load(
        tmp_path,
        f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
        <model name="Two steps"><listOfCompartments><compartment id="c"/></listOfCompartments>
        <listOfSpecies><species id="s1" name="Virus" compartment="c" initialAmount="3"/>
        <species id="s2" compartment="c" initialAmount="0"/></listOfSpecies>
        <listOfReactions><reaction id="r">
        <listOfReactants><speciesReference species="s1"/></listOfReactants>
        <listOfProducts><speciesReference species="s2">
        <stoichiometryMath>{mathml("1 + time")}</stoichiometryMath></speciesReference>
        </listOfProducts><kineticLaw>{mathml("k*s1")}
        <listOfParameters><parameter id="k" value="2"/></listOfParameters></kineticLaw>
        </reaction></listOfReactions></model></sbml>""",
    )
    assert model.rhs(4, [3, 0]).tolist() == [-6, 30]
    assert (model.name, model.description) == ("Two steps", "s1 is Virus.")


def test_the_infected_are_suggested_and_give_r0(tmp_path):
    model = load(tmp_path, *SIR)
    with pytest.raises(fe.AnalysisError, match=r'infected=\["I"\], which is what its equations'):
        fe.r0(model)
    assert fe.r0(model.replace(infected=["I"])) == pytest.approx(3)
