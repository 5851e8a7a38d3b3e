import pytest

import fastepi as fe


def test_a_multiplier_far_below_what_differences_resolve():
    """The unit circle attracts at the rate 2k, so its multiplier is exp(-4 pi k), here 4e-10."""
    equations = {"x": "k*x*(1 - x^2 - y^2) - y", "y": "k*y*(1 - x^2 - y^2) + x"}
    model = fe.Model.from_equations(equations, {"k": 1.72}, region=["-2 <= x <= 2", "-2 <= y <= 2"])
    (cycle,) = fe.check_stability(model, n=20).attractors
    assert cycle.exponent == pytest.approx(-3.44, abs=1e-3)
