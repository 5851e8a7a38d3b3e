import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastepi.analysis.equilibria.routh import characteristic_polynomial, routh_hurwitz


@pytest.mark.parametrize("real, stable", [(-0.5, True), (0.1, False), (2.0, False)])
def test_quartic_against_the_textbook_conditions(real, stable):
    roots = np.array([real + 2j, real - 2j, -1, -3])
    _, a1, a2, a3, a4 = coefficients = np.poly(roots).real
    assert_allclose(characteristic_polynomial(roots), coefficients)
    third = a1 * a2 * a3 - a3**2 - a1**2 * a4
    test = routh_hurwitz(roots, hyperbolic=True)
    assert_allclose(test.determinants, [a1, a1 * a2 - a3, third, a4 * third], atol=1e-12)
    assert bool(test) == stable


@pytest.mark.parametrize("real", [-1e-6, 1e-6])
def test_high_degree_over_many_time_scales(real):
    roots = np.array([real + 1j, real - 1j, *-np.geomspace(1e-5, 10, 62)])
    assert routh_hurwitz(roots, hyperbolic=True).satisfied == (real < 0)
