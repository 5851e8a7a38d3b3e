import numpy as np
import pytest

from fastepi.algebra import graph
from fastepi.algebra.calculus import derivative, jacobian, sparse_jacobian, tangents
from fastepi.algebra.evaluate import Evaluator, evaluate
from fastepi.algebra.graph import ZERO, apply, symbol
from fastepi.algebra.operations import OPERATIONS

x, y = symbol("x"), symbol("y")
BINARY = {"add", "sub", "mul", "div", "pow", "min", "max", "atan2", "lt", "le", "eq"}
SPECIAL = {
    "select": graph.select(apply("lt", x, y), x * x * y, x / y),
    "search": graph.search([0.3, 0.6], x) * y,
    "gather": graph.interpolate(x * y, [0, 0.2, 0.5, 1], [1, 3, 2, 7]),
    "abs": abs(x - y),
}


@pytest.mark.parametrize("op", OPERATIONS)
def test_every_operation_against_central_differences(op):
    root = SPECIAL.get(op) or apply(op, *((x * y, y * y) if op in BINARY else (x * y,)))
    point = dict(zip("xy", np.random.default_rng(1).uniform(0.1, 0.9, (2, 50)), strict=True))
    for name, entry in zip("xy", jacobian([root], "xy")[0], strict=True):
        up, down = (evaluate(root, point | {name: point[name] + h}) for h in (1e-6, -1e-6))
        for exact in (entry, derivative(root, name)):
            found = evaluate(exact, point, (50,))
            np.testing.assert_allclose(found, (up - down) / 2e-6, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("root", [apply("max", x, 0), apply("max", 0, x), abs(x)])
def test_clipping_at_zero_keeps_the_growth_rate_there(root):
    assert evaluate(derivative(root, "x"), {"x": 0}) == 1


@pytest.mark.parametrize(("power", "slope"), [(0, 0), (1, 1), (2, 0)])
def test_powers_at_zero(power, slope):
    point = {"x": 0, "y": power}
    assert evaluate(derivative(x**y, "x"), point) == slope
    assert evaluate(derivative(x ** (y + 1), "y"), point) == 0


def test_tangents_give_the_rate_along_a_flow():
    (rate,) = tangents([x * x + y * y], {"x": -y, "y": x + y})
    assert evaluate(rate, {"x": 3, "y": 5}) == 2 * 5**2


def test_the_jacobian_keeps_its_zeros():
    assert [list(row) for row in sparse_jacobian([2 * y, x + y, ZERO], "xy")] == [[1], [0, 1], []]
    np.testing.assert_array_equal(Evaluator(jacobian([x - 3 * y], "xy")[0])({}), [1, -3])
