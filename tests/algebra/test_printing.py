import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastepi.algebra import graph
from fastepi.algebra.graph import apply, const, symbol
from fastepi.algebra.printing import name_parts, to_text
from fastepi.model.parser import Scope

x, y = symbol("x"), symbol("y")


def combine(parts):
    binary = ["add", "sub", "mul", "div", "pow", "min", "lt", "le", "eq", "atan2"]
    return st.one_of(
        st.builds(apply, st.sampled_from(binary), parts, parts),
        st.builds(apply, st.sampled_from(["neg", "exp", "abs", "log", "floor"]), parts),
        st.builds(graph.select, parts, parts, parts),
        st.builds(graph.interpolate, parts, st.just([-1, 2]), st.just([0.1, -3])),
    )


LEAVES = st.sampled_from([x, y, x, y, const(2), const(-1.5), const(1e-7), const(1 / 3)])


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.recursive(LEAVES, combine, max_leaves=8))
def test_text_parses_back_to_the_same_graph(root):
    nodes = graph.walk([root])
    is_finite = all(math.isfinite(node.value) for node in nodes if node.op == "const")
    if is_finite and not any(node.op == "div" and node.args[1] is graph.ZERO for node in nodes):
        assert Scope({"x": x, "y": y}).parse(to_text(root), "the text") is root


@pytest.mark.parametrize(
    ("root", "text"),
    [
        (x - (y - 1), "x - (y - 1)"),
        (x / (2 * y) * x, "x/(2*y)*x"),
        (-(x**2), "-x^2"),
        ((-x) ** 2, "(-x)^2"),
        ((x**y) ** 0.5, "(x^y)^0.5"),
    ],
)
def test_brackets_stand_only_where_needed(root, text):
    assert to_text(root) == text


def test_a_graph_that_doubles_is_cut_short_or_named():
    root = x
    for _ in range(200):
        root = root * root + y
    assert len(to_text(root, longest=500)) == 503
    names = name_parts([root], taken={"part1"})
    assert "part1" not in names.values()
    assert max(len(to_text(node, names)) for node in [root, *names]) < 200
