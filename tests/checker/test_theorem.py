"""Certificates written by hand: true ones pass, and each hypothesis stops a false one."""

import ast
import json
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import fastepi as fe

HEAD = {"kind": "fastepi proof of global stability", "format": 1}
# The endemic state is S = 1/3, I = 1/15, R = 3/5.
SIR = HEAD | {
    "equations": {"S": "mu - f - mu*S", "I": "f - (gamma + mu)*I", "R": "gamma*I - mu*R"},
    "definitions": {"f": "beta*S*I"},
    "parameters": {"mu": "0.1", "gamma": "0.9", "beta": "3"},
    "nonnegative": ["S", "I", "R"],
    "region": ["S + I + R <= 1"],
    "infected": ["I"],
    "equilibrium": {"S": 1 / 3, "I": 1 / 15, "R": 0.6},
    "core": ["S", "I"],
    "function": "S - S_star*ln(S) + 1.1*(I - I_star*ln(I)) + 0.5*(S + I - S_star - I_star)^2",
}
FREE = SIR | {
    "parameters": SIR["parameters"] | {"beta": "0.999"},
    "equilibrium": {"S": 1, "I": 0, "R": 0},
    "core": ["I"],
    "function": "I",
}
# 0 and 1 attract, and 0.3 lies between.
BISTABLE = HEAD | {
    "equations": {"x": "x*(x - 0.3)*(1 - x)"},
    "nonnegative": ["x"],
    "region": ["x <= 2"],
    "equilibrium": {"x": 1},
    "core": ["x"],
    "function": "(x - x_star)^2",
}


def changed(base, **parts):
    return base | {k: base.get(k, {}) | v if isinstance(v, dict) else v for k, v in parts.items()}


def without_beta(base, low, high):
    return base | {"parameters": {"mu": "0.1", "gamma": "0.9"}, "box": {"beta": [low, high]}}


def test_a_true_certificate_gives_the_theorem_and_encloses_the_equilibrium():
    proof = fe.verify(SIR)
    assert proof.proved
    assert "with some infection (I > 0) converges to the endemic equilibrium" in proof.theorem
    for x, true in zip("SIR", [Fraction(1, 3), Fraction(1, 15), Fraction(3, 5)], strict=True):
        low, high = proof.enclosure[x]
        assert low < true < high < low + 1e-12
    assert "every start in it converges to the disease-free" in fe.verify(FREE).theorem
    assert fe.verify(changed(BISTABLE, region=["0.31 <= x", "x <= 2"])).proved


def test_the_theorem_claims_no_more_than_was_checked():
    signed = {"equations": {"x": "-x"}, "nonnegative": [], "region": ["-1 <= x", "x <= 1"]}
    theorem = fe.verify(BISTABLE | signed | {"infected": ["x"], "equilibrium": {"x": 0}}).theorem
    assert theorem.endswith("to the equilibrium x = 0, which is stable within the region.")
    far = {"equations": {"x": "100 - x + 0.2*sin(x)"}, "region": ["x <= 200"]}
    assert not fe.verify(BISTABLE | far | {"equilibrium": {"x": 100}}).proved


def test_a_box_encloses_the_moving_equilibrium():
    proof = fe.verify(without_beta(SIR, "2.9", "3.1"))
    assert proof.proved
    low, high = proof.enclosure["S"]
    assert 1 / 3.11 < low <= 1 / 3.1 < 1 / 2.9 <= high < 1 / 2.89
    assert fe.verify(without_beta(FREE, "0", "0.999999")).proved


FALSE = {
    "is bounded": changed(FREE, region=["I + R <= 1"]),
    "not linear in the states": changed(FREE, region=["S^2 + I + R <= 1"]),
    "denominator": changed(FREE, definitions={"f": "beta*S*I*(S - 0.5)/(S - 0.5)"}),
    "may be zero": changed(FREE, definitions={"f": "beta*S*I/(S + I + R)"}),
    "fractional power": changed(FREE, definitions={"f": "beta*S*sqrt(I)^2"}),
    "bound S + I + R <= 1 - 1e-30": changed(SIR, region=["S + I + R <= 1 - 1e-30"]),
    "bound R >= 0": changed(SIR, equations={"R": "gamma*I - mu*R - 1e-30"}),
    "bound S + I + R == 1": changed(
        SIR, region=["S + I + R == 1"], equations={"R": "(gamma - 1e-30)*I - mu*R"}
    ),
    "comes to have x >= 0.5": changed(BISTABLE, traps=[["x >= 0.5"]]),
    "comes to have x >= 0.4": changed(BISTABLE, floors=["x >= 0.4"]),
    "comes to have S <= 0.9": changed(FREE, traps=[["S <= 0.9", "R <= 0.5"]]),
    "no equilibrium where": changed(SIR, equilibrium={"S": 0.3334, "R": 1 - 0.3334 - 1 / 15}),
    "is not invariant": changed(FREE, equations={"S": "mu*(1 - 1e-30) - f - mu*S"}),
    "beyond a bound": changed(
        FREE, equilibrium={"S": 1 / 0.999, "I": -0.1 / 999, "R": -0.9 / 999}, core=["S", "I"]
    ),
    "tends to +infinity": changed(SIR, function=f"-({SIR['function']})"),
    "a kink": changed(SIR, function=f"{SIR['function']} + abs(S - 0.5)"),
    "integrand": changed(SIR, function=f"{SIR['function']} + integral(S*u, u, 0, R_star)"),
    "strictly decreases": changed(FREE, parameters={"beta": "1 + 1e-30"}),
    "decreases along": changed(BISTABLE, region=["0.3 <= x", "x <= 2"]),
    "along solutions": changed(SIR, function="(S - S_star)^2 + 3*(S + I - S_star - I_star)^2"),
    "function strictly": changed(BISTABLE, function="0"),
    "at most its majorant": changed(FREE, parameters={"beta": "2"}, majorants={"I": "-I"}),
    "rises with I": changed(FREE, parameters={"beta": "2"}, majorants={"I": "I"}, function="-I"),
    "positive from every start with R > 0": changed(SIR, infected=["I", "R"]),
    "I will be positive from every start": changed(SIR, infected=[]),
    "too small for floating point": changed(  # such a corner must not drop out
        BISTABLE,
        region=["(p/1e6)^64*(1 - x) >= 0"],
        box={"p": ["1e6", "1.01e6"]},
        equilibrium={"x": 0},
        function="x",
    ),
    "under a logarithm": changed(SIR, function=f"{SIR['function']} + ln(S - 5) - ln(5 - S)"),
    "function is defined": changed(
        SIR, function=f"{SIR['function']} + atan(1/(S - 0.5)) + atan(S - 0.5)"
    ),
    "start at the equilibrium": changed(
        SIR, function=f"{SIR['function']} + integral(1/u, u, -1, 1)"
    ),
    "too many digits": changed(BISTABLE, equations={"x": "-x*exp(-1e999^5)"}),
    "eight digits": changed(BISTABLE, equations={"x": "1 - x + sin(1e10)/10"}),
    "not in the core": changed(FREE, function="I + 1e-9*R"),
    "are not linear": changed(FREE, core=[], function="0"),
    "not hyperbolic": changed(
        FREE,
        equations={"D": "0"},
        equilibrium={"D": 0.5},
        region=[*SIR["region"], "D <= 1", "D >= 0"],
    ),
    "dominant negative diagonal": changed(
        BISTABLE,
        equations={"x": "y - x", "y": "x - y"},
        equilibrium={"x": 0, "y": 0},
        nonnegative=["x", "y"],
        region=["x + y <= 1"],
        core=[],
        function="0",
    ),
    "at beta = 1": without_beta(FREE, "0.5", "1.0001"),
    "too high": changed(FREE, definitions={"f": "((((S^60)^60)^60)^60)*I"}),
    "nested too deeply": changed(FREE, function="(" * 5000 + "I" + ")" * 5000),
}


@pytest.mark.parametrize("cause", FALSE)
def test_each_hypothesis_is_needed(cause):
    proof = fe.verify(FALSE[cause])
    assert not proof.proved
    assert cause in proof.reason or proof.reason.startswith(cause.capitalize())
    assert (proof.theorem, proof.function, proof.certificate) == (None, None, None)


MALFORMED = {
    'whose "kind"': [1, 2],
    "its format is 2": SIR | {"format": 2},
    "its format is True": SIR | {"format": True},
    'no entry "function"': {key: value for key, value in SIR.items() if key != "function"},
    "unknown entry 'proved'": SIR | {"proved": True},
    '"0.1" in quotes': changed(SIR, parameters={"mu": 0.1}),
    "a number for each state": changed(SIR, equilibrium={"S": float("nan")}),
    "the same states": SIR | {"equilibrium": {"S": 1}},
    "no control characters": SIR | {"name": "\x1b[2J\ud800"},
    "two meanings": changed(SIR, parameters={"S_star": "1"}),
    "which is not a state": changed(SIR, core=["X"]),
    "not a rational number": changed(SIR, parameters={"mu": "exp(1)"}),
    "runs backwards": without_beta(SIR, "3", "2"),
    "defined by itself": changed(SIR, definitions={"f": "f + 1"}),
    "uses 'I_star'": changed(SIR, definitions={"f": "I_star"}),
    "unexpected end": changed(SIR, function="S +"),
    "no such function": changed(SIR, function="open(S)"),
    'unexpected "\'"': changed(SIR, function="__import__('os')"),
    "exactly one of": changed(SIR, region=["S + I + R < 1"]),
}


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_file_gets_a_clear_error(fault, tmp_path):
    (path := tmp_path / "proof.json").write_text(json.dumps(MALFORMED[fault]))
    with pytest.raises(fe.InputError, match="json is not a valid certificate") as error:
        fe.verify(path)
    assert fault in str(error.value)


@pytest.mark.parametrize("text", ["", "{", '{"format": 1, "format": 1}', "[" * 100_000], ids=len)
def test_what_is_not_json_gets_a_clear_error(text, tmp_path):
    (path := tmp_path / "proof.json").write_text(text)
    with pytest.raises(fe.InputError, match="cannot be read as JSON"):
        fe.verify(path)


def test_the_budgets_end_a_check():
    assert "budget of 1e-09 seconds" in fe.verify(SIR, seconds=1e-9).reason
    assert "budget of 0.001 MB" in fe.verify(SIR, megabytes=0.001).reason


def imported_by(folder):
    for path in (Path(fe.__file__).parent / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_the_checker_shares_nothing_with_the_search():
    used = {name for name in imported_by("checker") if not name.startswith("fastepi.checker")}
    others = {name for name in used if name.split(".")[0] not in sys.stdlib_module_names}
    assert others == {"numpy", "scipy.sparse", "fastepi.errors", "fastepi._text"}
    # The search may ask it for a verdict, but not borrow its arithmetic.
    asked = {name for name in imported_by("analysis") if name.startswith("fastepi.checker")}
    assert asked == {"fastepi.checker"}
