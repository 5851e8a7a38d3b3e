import pytest

import fastepi as fe
from fastepi.algebra.graph import symbol
from fastepi.model.parser import Scope
from fastepi.model.typesetting import latex_name, typeset


def graph(text):
    return Scope({name: symbol(name) for name in ("x", "y", "I", "E", "lambda")}).parse(text, "it")


def test_a_graph_that_would_explode_stays_short():
    root = symbol("x")
    for _ in range(40):
        root = root * root + 1
    assert len(typeset(root)) < 5000


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("delta0", r"\delta_{0}"),
        ("δ₀", r"\delta_{0}"),
        ("Lambda", r"\Lambda"),
        ("βh", r"\beta_{h}"),
        ("S_h_1", "S_{h,1}"),
        ("beta_hat", r"\hat{\beta}"),
        ("β̂", r"\hat{\beta}"),
        ("xbar", r"\bar{x}"),
        ("ā_1", r"\bar{a}_{1}"),
        ("beta_v_tilde[a]", r"\tilde{\beta}_{v,a}"),
        ("mu_prime", r"{\mu}^{\prime}"),
        ("Sʹʹ", r"{S}^{\prime\prime}"),
        ("I_star[0]", "{I}_{0}^{*}"),
        ("crowbar", r"\mathrm{crowbar}"),
        ("año", r"\mathrm{año}"),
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
        ("(0.1 + 0.2)*x", r"0.3\, x"),
        ("lambda*x/(1 + y)", r"\frac{\lambda\, x}{1 + y}"),
        (
            "cos(2*pi*x) + 1/21 + 3e-7",
            r"\cos\left(2\pi\, x\right) + \frac{1}{21} + 3 \times 10^{-7}",
        ),
    ],
)
def test_latex_keeps_the_authors_order(text, expected):
    assert typeset(graph(text)) == expected


def test_a_model_shows_as_latex():
    model = fe.Model.from_equations({"S": "-f(S)"}, {"mu": 1}, definitions={"f(S)": "mu*S"})
    assert r"\frac{dS}{dt} &= -f \\" + "\n" + r"f &= \mu\, S" in model._repr_latex_()
