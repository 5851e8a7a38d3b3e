"""Proofs that are found are true by SymPy's derivative, and false claims are never proved."""

import json
from functools import cache

import numpy as np
import pytest
import sympy

import fastepi as fe
from fastepi.analysis.proving import search
from fastepi.checker import Unproved

Model = fe.Model.from_equations
SI = fe.load("si-removal")
SIRS = {"S": "w*R - b*S*I", "I": "b*S*I - g*I", "R": "g*I - w*R"}
STRAINS = Model(
    {"S": "1 - S - 3*S*A - 2*S*B", "A": "3*S*A - A", "B": "2*S*B - B"}, infected=["A", "B"]
)


@cache
def proof_of(name, scenario=None):
    return fe.prove(fe.load(name, scenario))


def rate_of_function(proof, model, points):
    """dW/dt, by SymPy's gradient and the model's own right-hand side."""
    states = sympy.symbols(model.states)
    names = dict(zip(model.states, states, strict=True))
    names |= {f"{x}_star": value for x, value in proof.equilibrium.items()}
    function = sympy.sympify(proof.function, names)
    gradient = sympy.lambdify(states, [function.diff(x) + 1e-300 * x for x in states])
    return (np.array(gradient(*points.T)).T * model.rhs(0, points)).sum(1)


@pytest.mark.parametrize(
    ("name", "scenario", "total", "published"),
    [
        ("sirs-vaccination", "disease-free", 250, (50, 0, 200)),
        ("sirs-vaccination", "endemic", 250, (100.790115, 1.176291, 133.329950)),
        ("seiv", "disease-free", 40, (37.333333, 0, 0, 2.666667)),
        ("seiv", "endemic", 20, (13.668790, 2.198726, 1.099363, 3.033121)),
        ("sivs", "endemic", 2, (1, 0.066667, 0.8)),
        ("sirs-immigration", "infected-immigrants-low", 38.46, (26.034620, 0.757775, 10.736499)),
        ("sveir", "endemic", 12, (6.207572, 0.863555, 0.412605, 0.515218, 3.547184)),
    ],
)
def test_the_published_examples_are_proved_by_functions_that_fall(name, scenario, total, published):
    proof, model = proof_of(name, scenario), fe.load(name, scenario)
    assert proof.proved
    assert list(proof.equilibrium.values()) == pytest.approx(published, abs=1e-6)
    rng, size = np.random.default_rng(0), len(published)
    far = total * np.vstack([rng.dirichlet([a] * (size + 1), 3000)[:, 1:] for a in (0.2, 1)])
    near = published + 10 ** rng.uniform(-3, 0, (len(far), 1)) * (far - published)
    assert (rate_of_function(proof, model, np.vstack([far, near])) < 0).all()


def test_imported_cases_are_proved_for_the_values_after_the_switch():
    proof = proof_of("sirs-immigration", "imported-cases")
    assert list(proof.equilibrium.values()) == pytest.approx((24.440385, 2.194222, 9.126350))
    assert "every start in it converges" in proof.theorem
    assert "b = 0.1, c = 0.1" in proof.notes[0]


def test_a_schedule_may_scale_its_own_parameter():
    proof = fe.prove(SI, {"beta": fe.Schedule([10], ["beta", "beta/2"])})
    assert proof.equilibrium["I"] == pytest.approx((0.45 - 0.3) / (3 * 0.45 + 0.3))


def test_the_disease_free_state_of_sivs_needs_a_trap():
    # The paper's L = I grows wherever S > 1.
    proof = proof_of("sivs", "disease-free")
    assert (proof.function, len(proof.certificate["traps"])) == ("I", 1)
    assert not fe.verify(proof.certificate | {"traps": []}).proved


def test_a_certificate_is_saved_verified_and_broken_by_changes(tmp_path):
    proof, path = proof_of("sveir", "endemic"), tmp_path / "sveir.proof.json"
    proof.save(path)
    again = fe.verify(path)
    assert path.stat().st_size < 2000
    assert (again.proved, again.theorem, again.latex) == (True, proof.theorem, proof.latex)
    text = path.read_text()
    for old, new in [
        ('"m": "0.8"', '"m": "0.3"'),
        ("delta1*E - (", "delta1*E + ("),
        ("+ eta*V", "+ 3*eta*V"),
        ("*(E - E_star - E", "*1000*(E - E_star - E"),
        ("A/delta0", "0.99*A/delta0"),
    ]:
        assert old in text
        assert not fe.verify(json.loads(text.replace(old, new))).proved


@pytest.mark.parametrize("m", [1.089756, 1.393824])
def test_nothing_is_proved_between_the_fold_and_the_crossing(m):
    model = fe.load("sveir", "bistable")
    proof = fe.prove(model, {"m": m})
    assert not proof.proved
    assert "unstable" not in repr(proof).lower()
    # Nor does the checker take a certificate from either side, moved to any of the equilibria.
    for found in fe.equilibria(model, {"m": m}):
        for certificate in bistable_neighbours():
            point = dict(zip(model.states, found.state.tolist(), strict=True))
            changes = {
                "parameters": certificate["parameters"] | {"m": str(m)},
                "equilibrium": point,
            }
            assert not fe.verify(certificate | changes).proved


@cache
def bistable_neighbours():
    return [fe.prove(fe.load("sveir", "bistable"), {"m": m}).certificate for m in (1.05, 1.42)]


def test_a_proof_comes_only_from_the_checker(monkeypatch):
    def refuse(*_):
        raise Unproved("refused")

    monkeypatch.setattr(search, "check", refuse)
    assert fe.prove(SI).reason == "Refused."


def test_a_box_is_proved_unless_it_crosses_the_threshold():
    # In si-removal, I* = (beta - 0.3)/(3 beta + 0.3 k).
    proof = fe.prove(SI, box={"beta": (0.8, 1), "k": (0, 1)})
    assert "for every beta from 0.8 to 1 and k from 0 to 1" in proof.theorem
    assert proof.enclosure["I"][0] <= 0.5 / 2.7 < 0.7 / 3 <= proof.enclosure["I"][1]
    assert "crosses a threshold" in fe.prove(SI, box={"beta": (0.29, 0.9)}).reason


def test_the_papers_own_function_is_proved_and_a_wrong_one_is_not():
    model = fe.load("sirs-vaccination")
    own = "(N - N*)^2/(2*alpha) + integral((u - I*)/f(u), u, I*, I) + (R - R*)^2/(2*gamma2)"
    proof = fe.prove(model, candidate=own)
    assert proof.proved
    assert r"\int_{{I}^{*}}^{I}" in proof.latex
    assert "strictly decreases" in fe.prove(model, candidate="(N - N*)^2 + (I - I*)^2").reason


@pytest.mark.parametrize(
    "incidence", ["1 - e^(-I)", "arctan(I)", "log(1 + I)", "I/(1 + I^1.5)", "min(I, 0.3)"]
)
def test_elementary_functions(incidence):
    model = SI.replace(definitions={"f": f"beta*S*({incidence})"})
    proof = fe.prove(model)
    points = np.random.default_rng(0).dirichlet([0.3] * 3, 3000)[:, 1:]
    assert (rate_of_function(proof, model, points) < 0).all()


def test_numbers_are_taken_as_written():
    # In floating point 0.1 + 0.2 exceeds 0.3, and the flow would leave the region.
    equations = {"S": "0.1 + 0.2 - 0.3*S - b*S*I", "I": "b*S*I - 0.3*I - g*I"}
    model = Model(equations, {"b": 2, "g": "1/21"}, infected=["I"], region="S + I <= 1")
    certificate = fe.prove(model).certificate
    assert certificate["equations"] == equations
    assert certificate["parameters"] == {"b": "2", "g": "1/21"}
    equations["S"] = equations["S"].replace("0.2", "0.20000000000000000001")
    model = Model(equations, {"b": 2, "g": "1/21"}, infected=["I"], region="S + I <= 1")
    assert "leaves the region" in fe.prove(model).reason


def test_constants_that_the_model_folds_stay_as_written():
    model = Model({"x": "where(1, 1, 2) - log10(1 + x) - x"}, region="0 <= x <= 2")
    assert fe.prove(model).certificate["equations"] == {"x": "1 - log(1 + x)/log(10) - x"}


def test_standard_incidence_counters_and_dead_ends():
    model = Model(
        {
            "S": "10 - 0.1*S - 2*S*I/(S + I)",
            "I": "2*S*I/(S + I) - 0.6*I",
            "H": "0.2*I - H",
            "cases": "2*S*I/(S + I)",
        },
        infected=["I", "H"],
    )
    proof = fe.prove(model)
    assert proof.equilibrium == pytest.approx({"S": 20 / 3, "I": 140 / 9, "H": 28 / 9})
    assert "some infection (I > 0) and no denominator at zero" in proof.theorem
    assert all(word in " ".join(proof.notes) for word in ("cases", "inferred", "from H alone"))


def test_hosts_recover_from_a_start_with_only_infected_vectors():
    equations = {
        "S": "1 - S - 4*S*V/(S + I)",
        "I": "4*S*V/(S + I) - 2*I",
        "V": "(1 - V)*I/(S + I) - V",
    }
    proof = fe.prove(Model(equations, infected=["I", "V"], region=["S + I <= 1", "V <= 1"]))
    assert "some infection (I + V > 0)" in proof.theorem


def test_a_conserved_total_and_a_model_from_a_function():
    def sirs(t, y, b, g, w):
        return [w * y[2] - b * y[0] * y[1], b * y[0] * y[1] - g * y[1], g * y[1] - w * y[2]]

    values, parts = {"b": 0.5, "g": 0.1, "w": 0.1}, {"infected": ["I"], "initial": [0.9, 0.1, 0]}
    for model in (
        Model(SIRS, values, **parts),
        fe.Model.from_function(sirs, [*SIRS], values, **parts),
    ):
        proof = fe.prove(model)
        assert proof.equilibrium == pytest.approx({"S": 0.2, "I": 0.4, "R": 0.4})
        assert "S + I + R == 1" in proof.theorem


def test_a_total_that_moves_with_the_box_is_not_taken_for_constant():
    equations = {"S": "I - 2*S*I", "I": "2*S*I - I"}
    model = Model(equations, {"S0": 1}, infected=["I"], initial={"S": "S0", "I": 0.1})
    assert "states the total" in fe.prove(model, box={"S0": (0.1, 1.9)}).reason
    assert fe.prove(model.replace(region="S + I == S0 + 0.1"), box={"S0": (0.9, 1.1)}).proved


def test_a_start_with_only_the_weaker_strain_has_to_be_left_out():
    assert "positive=['A']" in fe.prove(STRAINS).reason
    proof = fe.prove(STRAINS, positive="A")
    assert "with A > 0 converges" in proof.theorem
    assert proof.equilibrium == pytest.approx({"S": 1 / 3, "A": 2 / 3, "B": 0})


@pytest.mark.parametrize("divisor", ["1", "(S[a] + I[a])"])
def test_a_large_model_goes_by_comparison_up_to_its_threshold(divisor):
    contacts = np.random.default_rng(0).integers(1, 9, (11, 11))
    model = Model(
        {"S[a]": "1 - S[a] - force[a]*S[a]", "I[a]": "force[a]*S[a] - 2*I[a]"},
        {"beta": 1, "C": contacts},
        indices={"a": 11, "b": "a"},
        definitions={"force[a]": f"beta*sum(C[a,b]*I[b], b)/{divisor}"},
        infected=["I"],
        region="S[a] + I[a] <= 1",
    )
    critical = 2 / np.linalg.eigvals(contacts).real.max()
    proof = fe.prove(model, {"beta": 0.999 * critical})
    assert "disease-free equilibrium" in proof.theorem
    assert "comparison" in fe.prove(model, {"beta": 1.001 * critical}).reason
    above = proof.certificate["parameters"] | {"beta": str(1.001 * critical)}
    assert not fe.verify(proof.certificate | {"parameters": above}).proved


@pytest.mark.parametrize(
    ("cause", "model"),
    [
        ("depend on time", SI.replace(definitions={"f": "beta*(1 + cos(t)/2)*S*I"})),
        ("a switch", SI.replace(definitions={"f": "beta*S*I*(0.5 if I > 0.1 else 1)"})),
        ("no enclosure of the function erf", SI.replace(definitions={"f": "beta*S*erf(I)"})),
        ("function tan", SI.replace(definitions={"f": "tan(0.7)*S*I"})),
        ("holds a state fixed", SI.replace(region=["S <= 1", "I == 0"])),
        ("fractional power", SI.replace(definitions={"f": "beta*S*sqrt(I)"})),
        (
            "region depends on k",
            SI.replace(region="S + I <= k", parameters={"k": fe.Schedule([9], [2, 1])}),
        ),
        ("jumps", SI.replace(jumps=[fe.Trigger("I > 0.5", {"beta": 0.1})])),
        ("leaves the region", SI.replace(region="S + I <= 0.9")),
        ("hyperbolic", fe.load("sivs", "critical")),
        ("continuum", Model(SIRS, {"b": 1, "g": 0.1, "w": 0}, infected=["I"], initial=[1, 0, 0])),
    ],
)
def test_what_is_beyond_the_method_gets_its_reason(cause, model, tmp_path):
    proof = fe.prove(model)
    assert not proof
    assert cause in proof.reason
    assert repr(proof).startswith("Not proved.")
    with pytest.raises(fe.AnalysisError, match="no certificate"):
        proof.save(tmp_path / "proof.json")


def test_budgets_and_progress():
    assert "budget of 1e-06 seconds" in fe.prove(SI, seconds=1e-6).reason
    assert "budget of 0.001 MB" in fe.prove(SI, megabytes=0.001).reason
    seen = []
    assert fe.prove(SI, progress=seen.append).proved
    assert seen[0] >= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"box": {"betta": (1, 2)}}, "Did you mean 'beta'"),
        ({"box": {"beta": (2, 1)}}, "must rise"),
        ({"box": {"beta": 1}}, "two finite numbers"),
        ({"box": [1, 2]}, "by name"),
        ({"box": {"beta": (1, 2)}, "params": {"beta": 1}}, "both a value and a range"),
        ({"params": {"beta": [1, 2]}}, "one value per parameter"),
        ({"candidate": len}, "as text"),
        ({"candidate": "I + X"}, "X"),
        ({"positive": ["X"]}, "Unknown state"),
        ({"seconds": 0}, "positive number"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((fe.InputError, fe.ModelError), match=message):
        fe.prove(SI, **options)


def test_a_result_as_text_json_and_latex():
    proof = proof_of("sivs", "endemic")
    assert repr(proof).startswith("Proved. In sivs (endemic), no solution leaves the region")
    assert json.loads(json.dumps(proof.to_dict(), allow_nan=False))["function"] == proof.function
    assert r"\ln\left(\frac{I}{{I}^{*}}\right)" in proof.latex
    shown = fe.verify(proof.certificate | {"name": r"<b>$\evil$"})._repr_latex_()
    assert not any(word in shown for word in ("<b>", r"\evil"))


def test_the_function_does_not_share_a_state_s_name():
    equations = {"S": "1 - S*W/2 - S", "W": "S*W/2 - W"}
    proof = fe.prove(fe.Model.from_equations(equations, infected=["W"], region="S + W <= 1"))
    assert "function L " in proof.reason and "\nL = " in repr(proof)
