import math

import numpy as np
import pytest

from fastepi.algebra.graph import apply, const, symbol
from fastepi.algebra.operations import OPERATIONS
from fastepi.analysis.proofs.integrals import VARIABLE, Integral, Integrals, quadrature
from fastepi.analysis.proofs.precise import evaluate_precisely
from fastepi.analysis.proofs.rounding import evaluate_rounded, rounded

x, y, u = symbol("x"), symbol("y"), symbol(VARIABLE)
BINARY = {"add", "sub", "mul", "div", "pow", "min", "max", "atan2", "lt", "le", "eq"}


@pytest.mark.parametrize("op", sorted(set(OPERATIONS) - {"search", "gather", "select"}))
def test_the_bound_covers_the_true_error_and_is_not_much_wider(op):
    cancelled = (x + 1e6) - 1e6
    root = apply(op, cancelled, y) if op in BINARY else apply(op, cancelled)
    values = {"x": 0.3, "y": 0.7}
    ((value, error),) = evaluate_rounded([root], {k: rounded(v) for k, v in values.items()})
    assert abs(value - evaluate_precisely(root, values, Integrals())) <= error < 1e-8


def test_precise_values_do_not_underflow_or_raise():
    assert evaluate_precisely(apply("exp", -x), {"x": 1e5}, Integrals()) > 0
    assert evaluate_precisely(1 / x, {"x": 0}, Integrals()) == math.inf
    assert math.isnan(evaluate_precisely(apply("log", x), {"x": -1}, Integrals()))


@pytest.mark.parametrize(
    ("integrand", "lower", "exact"),
    [
        ((u - 2) / u, 2, lambda b: b - 2 - 2 * np.log(b / 2)),
        (u**-0.5, 0, lambda b: 2 * np.sqrt(b)),
        (1 / (1 + u), 0, np.log1p),
    ],
)
def test_quadrature_spans_many_decades(integrand, lower, exact):
    upper = np.array([1e-12, 0.5, 2, 1e7])
    value, error = quadrature(Integral(integrand, const(lower), x), {"x": rounded(upper)})
    assert value == pytest.approx(exact(upper), rel=1e-5)
    assert (np.abs(value - exact(upper)) <= 8 * error).all()
