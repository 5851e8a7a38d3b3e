import numpy as np
import pytest
import sympy

import fastepi as fe
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import symbol
from fastepi.algebra.operations import OPERATIONS
from fastepi.model.functions import FUNCTIONS
from fastepi.model.parser import Scope
from fastepi.model.symbolic import latex, latex_name, to_sympy


def graph(text):
    return Scope({name: symbol(name) for name in ("x", "y", "I", "E", "lambda")}).parse(text, "it")


ONE_ARGUMENT = [f"{f}(x)" for f in OPERATIONS if f in FUNCTIONS and FUNCTIONS[f].most == 1]
OTHERS = "-x^y/(x - 2*y); min(x, y) + max(x, 1/2); atan2(x, y); log(x); (x <= y) + (x == y)"
CHOICES = "x if 0.3 < x < 0.6 or not y > x else y; interp(x, [0.3, 0.6, 1], [1, 5, 2])"


@pytest.mark.parametrize("text", [*ONE_ARGUMENT, *f"{OTHERS}; {CHOICES}".split("; ")])
def test_sympy_has_the_same_values(text):
    (expression,) = to_sympy([graph(text)])
    for x, y in [(0.2, 0.7), (0.5, 0.5), (0.8, 0.9)]:
        found = float(expression.subs({sympy.Symbol("x"): x, sympy.Symbol("y"): y}))
        np.testing.assert_allclose(found, evaluate(graph(text), {"x": x, "y": y}), rtol=1e-12)


def test_names_stay_symbols_and_numbers_stay_simple():
    I, E, lam = map(sympy.Symbol, ("I", "E", "lambda"))
    expected = I**2 / 21 + E / 10 + 2 * sympy.pi * lam
    assert to_sympy([graph("1/21*I^2 + 0.1*E + 2*pi*lambda")]) == [expected]


def test_a_graph_that_would_explode_is_refused():
    root = symbol("x")
    for _ in range(40):
        root = root * root + 1
    with pytest.raises(fe.LimitError):
        to_sympy([root])
    assert len(latex(root)) < 5000


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("delta0", r"\delta_{0}"),
        ("δ₀", r"\delta_{0}"),
        ("Lambda", r"\Lambda"),
        ("βh", r"\beta_{h}"),
        ("S_h_1", "S_{h,1}"),
        ("input", r"\mathrm{input}"),
        ("_k", r"\mathrm{\_k}"),
        ("I*", "{I}^{*}"),
        (r"\def$%", r"\mathrm{?def??}"),
    ],
)
def test_names_in_latex(name, expected):
    assert latex_name(name) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y - (x - 1)*2", r"y - \left(x - 1\right) \cdot 2"),
        ("(-x)^2 - -y", r"{\left(-x\right)}^{2} - \left(-y\right)"),
        ("lambda*x/(1 + y)", r"\frac{\lambda\, x}{1 + y}"),
        (
            "cos(2*pi*x) + 1/21 + 3e-7",
            r"\cos\left(2\pi\, x\right) + \frac{1}{21} + 3 \times 10^{-7}",
        ),
    ],
)
def test_latex_keeps_the_authors_order(text, expected):
    assert latex(graph(text)) == expected


def test_a_model_shows_as_latex():
    model = fe.Model.from_equations({"S": "-f(S)"}, {"mu": 1}, definitions={"f(S)": "mu*S"})
    assert r"\frac{dS}{dt} &= -f \\" + "\n" + r"f &= \mu\, S" in model._repr_latex_()
    assert latex(sympy.Symbol("beta_h") ** 2) == r"\beta_{h}^{2}"
