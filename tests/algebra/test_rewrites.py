"""Rewritten expressions keep their values, and enclosures hold theirs."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import apply, const, dependents, interpolate, select, symbol, walk
from fastepi.algebra.intervals import enclose
from fastepi.algebra.streamline import gather_coefficients, multiply_out_powers

x, y, a, b = map(symbol, "xyab")
LEAVES = st.sampled_from([x, y, a, b, const(-2), const(0.75)])
UNARY = [
    "neg",
    "abs",
    "exp",
    "sin",
    "cos",
    "tan",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "sqrt",
    "log",
    "asin",
    "acos",
    "floor",
]


def arithmetic(parts):
    binary = st.builds(apply, st.sampled_from(["add", "sub", "mul"]), parts, parts)
    quotient = st.builds(lambda p, q: p / (1 + q * q), parts, parts)
    power = st.builds(lambda p, k: (1 + abs(p)) ** k, parts, st.sampled_from([-1.5, -1, 0.5, 2, 3]))
    return binary | quotient | power | parts.map(lambda p: -p) | parts.map(lambda p: p / b)


def anything(parts):
    binary = st.sampled_from(["add", "sub", "mul", "div", "min", "max", "lt", "eq", "atan2"])
    return (
        st.builds(apply, st.sampled_from(UNARY), parts)
        | st.builds(apply, binary, parts, parts)
        | st.builds(lambda p, k: p**k, parts, st.sampled_from([-2, -1, 0.5, 2, 3]))
        | st.builds(lambda c, p, q: select(apply("lt", c, 0), p, q), parts, parts, parts)
        | parts.map(lambda p: interpolate(p, [-1, 0, 2], [1, -1, 3]))
    )


@settings(max_examples=200)
@given(st.recursive(LEAVES, arithmetic, max_leaves=12))
def test_streamlining_keeps_the_value(root):
    values = dict(zip("xyab", np.random.default_rng(0).uniform(0.5, 2, (4, 5)), strict=True))
    (rewritten,) = gather_coefficients(multiply_out_powers([root]), "xy")
    np.testing.assert_allclose(
        evaluate(rewritten, values, (5,)), evaluate(root, values, (5,)), rtol=1e-10, atol=1e-11
    )


def test_streamlining_leaves_few_operations_that_vary():
    (rewritten,) = gather_coefficients([-a * x * y / b - a * x - x * b], "xy")
    varying = dependents([rewritten], "xy")
    operations = [node.op for node in walk([rewritten]) if node in varying and node.args]
    assert "div" not in operations
    assert operations.count("mul") == 3


@settings(max_examples=300)
@given(st.recursive(LEAVES, anything, max_leaves=5), st.floats(-4, 4), st.floats(0.01, 4))
def test_enclosures_hold_every_value(root, low, width):
    fixed = {"y": 0.3, "a": -1.7, "b": 2.2}
    values = evaluate(root, {**fixed, "x": np.linspace(low, low + width, 50)}, (50,))
    bounds = {name: (value, value) for name, value in fixed.items()} | {"x": (low, low + width)}
    ((lower, upper),) = enclose([root], bounds)
    if np.isfinite(values).all():
        slack = 1e-12 * (1 + np.abs(values))
        assert ((lower <= values + slack) & (values - slack <= upper)).all()
