import pickle

import numpy as np
import pytest

from fastepi.algebra import graph
from fastepi.algebra.calculus import derivative
from fastepi.algebra.evaluate import Evaluator, evaluate
from fastepi.algebra.graph import ONE, ZERO, apply, symbol

x, y = symbol("x"), symbol("y")


def test_equal_expressions_are_one_object():
    assert (x + 2) * y is (x + 2.0) * y
    assert x - y is not y - x


def test_constants_and_identities_fold():
    assert graph.const(2) * 3 + 1 is graph.const(7)
    assert (x * 1 + 0) ** 1 / 1 is x
    assert x * 0 is ZERO
    assert x**0 is ONE
    assert graph.select(1, x, y) is x


def test_substitution_is_simultaneous():
    assert graph.substitute([x - y], {"x": y, "y": x}) == [y - x]


def test_dependents_and_names():
    root = apply("exp", y) * x
    assert graph.symbol_names([root]) == {"x", "y"}
    assert graph.dependents([root], ["x"]) == {x, root}


def test_modulo_has_pythons_sign():
    points = np.array([-7.5, -3, 0, 2.25, 9])
    for divisor in (3, -3):
        np.testing.assert_array_equal(
            evaluate(graph.modulo(x, divisor), {"x": points}), points % divisor
        )


@pytest.mark.parametrize("ends", [{}, {"left": -1.0}, {"left": 7.0, "right": 9.0}])
@pytest.mark.parametrize("knots", [[0, 1, 2.5, 6], [0, 1, 1, 6], [2]])
def test_interpolation_matches_numpy(knots, ends):
    values = [3, -1, 4, 2][: len(knots)]
    points = np.concatenate([np.linspace(-1, 7, 41), knots])
    found = evaluate(graph.interpolate(x, knots, values, **ends), {"x": points})
    np.testing.assert_allclose(found, np.interp(points, knots, values, **ends), atol=1e-14)


def test_gather_outside_the_table_is_nan():
    found = evaluate(graph.gather([5, 6], x), {"x": [-1, 0, 1, 2]})
    np.testing.assert_array_equal(found, [np.nan, 5, 6, np.nan])


def test_the_branch_not_taken_does_no_harm():
    root = graph.select(apply("lt", 0, x), apply("log", x), -1)
    np.testing.assert_array_equal(evaluate(root, {"x": [-2, 1]}), [-1, 0])


def test_evaluator_broadcasts_and_puts_expressions_last():
    found = Evaluator([x + y, ONE, x])({"x": [[1], [2]], "y": [10, 20, 30]})
    assert found.shape == (2, 3, 3)
    np.testing.assert_array_equal(found[1, 2], [32, 1, 2])


def test_pickling_returns_the_same_node():
    root = graph.interpolate(x, [0, 1], [2, 3]) * apply("sin", y)
    assert pickle.loads(pickle.dumps(root)) is root


def test_a_very_deep_graph_needs_no_recursion():
    root, depth = x, 5_000
    for _ in range(depth):
        root = root * y
    assert pickle.loads(pickle.dumps(root)) is root
    assert evaluate(derivative(root, "x"), {"y": 1.0001}) == pytest.approx(1.0001**depth)
