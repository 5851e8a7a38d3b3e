"""A polynomial passes only if it is non-negative, however narrowly it fails to be."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection

from fastepi.checker import Unproved
from fastepi.checker.inequalities import Domain
from fastepi.checker.intervals import Interval
from fastepi.checker.polynomials import Ratio
from fastepi.checker.polytopes import is_bounded, triangulation
from fastepi.checker.reading import Reader
from fastepi.checker.simplices import Apex, Constants

SIMPLEX = ("x >= 0", "y >= 0", "z >= 0", "x + y + z <= 1")
READER = Reader({name: Ratio.of(name) for name in "xyzp"}, {})


def domain(*bounds, p=(1, 2)):
    space = Domain((), ["x", "y", "z"], Constants({}, {}).including({"p": Interval.of(*p)}))
    return space.within(*(h for text in bounds for h in READER.bounds(text, "a bound")))


def passes(text, bounds=SIMPLEX, apex=None, **box):
    try:
        domain(*bounds, **box).require(READER.formula(text, "the test"), apex, 20_000)
    except Unproved:
        return False
    return True


def random_linear(rng, point):
    return " + ".join(
        f"{rng.randint(-9, 9)}*({x} - {at})" for x, at in zip("xyz", point, strict=True)
    )


def test_a_sum_of_squares_passes_just_above_its_minimum_and_never_below():
    rng = random.Random(0)
    for _ in range(8):
        point = [Fraction(rng.randint(0, 30), 97) for _ in "xyz"]
        squares = " + ".join(f"({random_linear(rng, point)})^2" for _ in range(5))
        text = f"({squares})*(1 + x*y)/(2 + z)"
        assert passes(f"{text} + 1e-6")
        assert not passes(f"{text} - 1e-6")
        assert not passes(f"{text} - 1e-25")


def test_a_double_zero_passes_as_an_apex_but_a_saddle_does_not():
    apex = Apex({x: Ratio.of("p") * Ratio.of(Fraction(1, 7)) for x in "xyz"}, frozenset())
    form = "(x - p/7)^2 + (y - p/7)^2 + (z - p/7)^2 - {}*(x - p/7)*(y - p/7)"
    assert passes(form.format("1.999"), apex=apex, p=(1, 1.01))
    assert not passes(form.format("2.000000001"), apex=apex, p=(1, 1))


@pytest.mark.parametrize(
    ("tight", "bounds"),
    [
        ("1 - x - y", SIMPLEX),
        ("x*(1 - x - y - z)*(1 + x - y)", SIMPLEX),
        ("x^2 - x*y + y^2", SIMPLEX),
        ("0.3 - x - y", ("0 <= x", "x <= 0.1", "0 <= y", "y <= 0.2", "z == 0")),
        ("1/p - x*(1 - y)", ("0 <= x", "x <= 1/p", "0 <= y", "y <= 1", "z == x")),
        ("(p - 1)*x", SIMPLEX),
        ("x + y + 2", ("-1 <= x", "x <= 1", "-1 <= y", "y <= x", "z == 0")),
        ("y*(1 - exp(-x))", SIMPLEX),
    ],
)
def test_equality_on_a_face_is_decided_exactly(tight, bounds):
    assert passes(tight, bounds)
    assert not passes(f"{tight} - 1e-40", bounds)


def test_elementary_functions_pass_up_to_their_true_extreme():
    # x*exp(-5x) is greatest at x = 0.2, where it is 0.07357589.
    assert passes("0.0736 - x*exp(-5*x)")
    assert not passes("0.0735758 - x*exp(-5*x)")
    assert passes("abs(x - 0.3) + 0.001 - min(x - 0.3, 0.5)")
    assert not passes("abs(x - 0.3) - 1e-9")


def test_a_parameter_counts_between_the_ends_of_its_range():
    assert passes("(p - 1.4)^2 + 0.3 + x - x^2")
    assert not passes("(p - 1.4)^2 - 1e-6 + x - x^2")


def test_the_sign_of_a_denominator_counts():
    assert passes("-1/(x - 2)")
    assert not passes("1/(x - 2)")
    assert not passes("1/(x - 0.5)")


def test_the_simplices_fill_the_polytope():
    rng = random.Random(1)
    for _ in range(6):
        cuts = [f"{random_linear(rng, ['0.2'] * 3)} <= 1" for _ in range(3)]
        region = domain("x >= -1", "y >= 0", "z >= 0", "x + y + z <= 2", *cuts)
        cells = triangulation(region.bounds, region.states, region.constants.sign)
        corners = np.array([[[float(Ratio(v).number) for v in row] for row in c] for c in cells])
        volume = abs(np.linalg.det(corners / corners[..., -1:])).sum() / math.factorial(3)
        columns = [("x",), ("y",), ("z",), ()]
        planes = np.array([[-float(h.terms.get(m, 0)) for m in columns] for h in region.bounds])
        hull = ConvexHull(HalfspaceIntersection(planes, np.full(3, 0.2)).intersections)
        assert volume == pytest.approx(hull.volume, rel=1e-9)


@pytest.mark.parametrize("dropped", range(4))
def test_a_simplex_without_one_of_its_bounds_is_unbounded(dropped):
    whole, region = domain(*SIMPLEX), domain(*SIMPLEX[:dropped], *SIMPLEX[dropped + 1 :])
    assert is_bounded(whole.bounds, whole.states, whole.constants.sign)
    assert not is_bounded(region.bounds, region.states, region.constants.sign)
