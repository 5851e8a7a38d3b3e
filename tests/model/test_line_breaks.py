import re

import pytest

from fastepi.algebra.graph import ZERO, symbol, total
from fastepi.model.abbreviation import with_named_parts
from fastepi.model.line_breaks import LINE, broken, width_of
from fastepi.model.typesetting import typeset
from tests.model.test_typesetting import graph

SUM = " + ".join(f"{i}*x*y" for i in range(2, 30))


def test_widths_are_near_those_of_computer_modern():
    # An x is 0.57 em wide and a plus 0.78, with 0.22 on either side of it.
    assert width_of("x + x") == pytest.approx(2.36, rel=0.1)
    assert width_of(r"\frac{x + x}{x}") == pytest.approx(2.36 + 0.24, rel=0.1)
    assert broken("x + x", 10) == ["x + x"]


@pytest.mark.parametrize(
    "text",
    [
        SUM,
        f"I*({SUM})^2",
        f"sqrt(({SUM})/(1 + I))",
        f"exp(-abs({SUM}))",
        f"({SUM}) if I < 1 else 0",
    ],
)
def test_a_long_formula_is_broken_into_whole_lines_that_keep_every_term(text):
    latex = typeset(graph(text))
    lines = broken(latex, 25)
    assert len(lines) > 2 and max(map(width_of, lines)) <= 25
    for line in lines:
        assert line.count("{") == line.count("}") and line.count(r"\left") == line.count(r"\right")
    assert re.findall(r"\d+\\, x", "".join(lines)) == re.findall(r"\d+\\, x", latex)


def test_a_product_goes_on_with_a_times_sign():
    assert (
        broken(r"\left(x + y\right)\, \left(x - y\right)", 7)[1] == r"{}\times  \left(x - y\right)"
    )


def test_parts_are_named_only_if_the_formula_is_long_and_never_like_a_parameter():
    first, second = (total(symbol(f"{letter}{i}") for i in range(6)) for letter in "ab")
    assert with_named_parts(first / symbol("c"), {}, []).parts == []
    shown = with_named_parts(
        first * second / (first * symbol("c") + 1), {"V": [[first, ZERO]]}, ["k_1"]
    )
    assert shown.parts == [("K_{1}", typeset(first))]
    assert shown.formula == rf"\frac{{K_{{1}}\, \left({typeset(second)}\right)}}{{K_{{1}}\, c + 1}}"
    assert shown.matrices == {"V": [["K_{1}", "0"]]} and width_of(shown.formula) < LINE
