"""Every enclosure holds the true value, by exact rationals or by mpmath at 150 digits."""

import random
from fractions import Fraction
from itertools import product
from math import prod

import mpmath
import numpy as np
import pytest
from scipy.optimize import linprog

from fastepi.checker import Unproved
from fastepi.checker.functions import derivative, enclosure
from fastepi.checker.intervals import Interval, image
from fastepi.checker.polynomials import Ratio
from fastepi.checker.reading import Reader
from fastepi.checker.taylor import Taylor


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(150):
        yield


def real(x):
    return mpmath.mpf(x.numerator) / x.denominator


def rational(rng, decades=6):
    size = Fraction(10) ** rng.randint(-decades, decades // 3)
    return Fraction(rng.randint(-(10**18), 10**18), rng.randint(10**17, 10**18)) * size


def inside(rng, span):
    share = rng.choice([0, 1, Fraction(rng.randint(0, 999), 999)])
    return span.low + share * (span.high - span.low)


def holds(span, value):
    noise = abs(value) * mpmath.mpf(10) ** -120  # mpmath's own, where an end is exact
    return real(span.low) - noise <= value <= real(span.high) + noise


def read(text, names="xy"):
    return Reader({x: Ratio.of(x) for x in names}, {}).formula(text, "the test")


def test_interval_arithmetic_holds_every_result():
    rng = random.Random(0)
    for _ in range(500):
        a, b = (Interval.of(rational(rng), rational(rng)) for _ in range(2))
        x, y, power = inside(rng, a), inside(rng, b), rng.randint(1, 5)
        assert x + y in a + b
        assert x * y in a * b
        assert x**power in a**power
        assert a.in_floats()[0] <= x <= a.in_floats()[1]
        if 0 in a:
            with pytest.raises(Unproved):
                a.inverse()
        else:
            assert 1 / x in a.inverse()


@pytest.mark.parametrize("name", ["exp", "log", "atan", "sin", "cos", "abs", "pow"])
def test_elementary_functions_are_enclosed_tightly(name):
    rng = random.Random(name)
    for trial in range(40):
        ends = [rational(rng, 30 if trial % 3 == 0 else 2) for _ in range(2)]
        ends = [min(abs(x), 45) * (1 if x > 0 or name in ("log", "pow") else -1) for x in ends]
        exponent = Fraction(rng.randint(-20, 20), 11)
        true = {"abs": abs, "pow": lambda x, q=exponent: x ** real(q)}.get(name)
        true = true or getattr(mpmath, name)
        x = Fraction(inside(rng, span := Interval.of(*ends)))
        assert holds(image(name, span, exponent), true(real(x)))
        point = image(name, Interval.of(x), exponent)
        assert holds(point, true(real(x)))
        assert point.radius <= max(abs(point.middle), 1) * Fraction(1, 10**35)


def test_functions_at_the_ends_of_their_range():
    assert holds(image("exp", Interval.of(-(10**9))), mpmath.exp(-(10**9)))
    assert image("log", Interval.of(1)) == image("atan", Interval.of(0)) == Interval.of(0)
    assert holds(image("sin", Interval.of(10**30)), mpmath.sin(10**30))
    for name, x, exponent in [("exp", 10**4, 1), ("log", 0, 1), ("pow", 0, -0.5), ("pow", -1, 1.5)]:
        with pytest.raises(Unproved):
            image(name, Interval.of(x), Fraction(exponent))


def value_at(model, unknowns):
    terms = model.terms.items()
    return sum(Fraction(float(c)) * prod(unknowns[name] for name in m) for m, c in terms)


@pytest.mark.parametrize("names", ["", "a", "ab", "abc", "abcde"])
def test_taylor_models_hold_the_exact_result_of_long_calculations(names):
    rng = random.Random(names)
    for _ in range(25):
        unknowns = {name: inside(rng, Interval.of(-1, 1)) for name in names}
        pool = [(Taylor.of(x), x) for x in (rational(rng), rational(rng), Fraction(1, 10))]
        for name, place in unknowns.items():
            middle = rational(rng)
            radius = abs(middle) / 10 ** rng.randint(1, 12)
            span = Interval(middle - radius, middle + radius)
            pool.append((Taylor.of(span, name), middle + radius * place))
        for _ in range(8):
            (a, x), (b, y), choice = rng.choice(pool), rng.choice(pool), rng.random()
            if choice < 0.2 and 0 not in a.interval:
                pool.append((a.inverse(), 1 / x))
            elif choice < 0.4:  # all but cancels
                pool.append((a + b + Taylor.of(-1) * a, y))
            else:
                pool.append((a + b, x + y) if choice < 0.7 else (a * b, x * y))
            model, exact = pool[-1]
            assert abs(value_at(model, unknowns) - exact) <= Fraction(float(model.radius))
            assert min(map(float, model.lower_bounds())) <= exact <= float(model.magnitude)
            assert exact in model.interval


def test_one_weighted_mean_of_the_lower_bounds_serves_all_entries():
    a, b = Taylor.of(Interval.of(1, 2), "a"), Taylor.of(Interval.of(-1, 3), "b")
    minus = Taylor.of(-1)
    rows = np.array([*Taylor.stacked([a * a, minus * a * a * b, a * b, minus * b]).lower_bounds()])
    for x, y in product([1, 1.3, 2], [-1, 0.4, 3]):
        ones, exact = np.ones((1, len(rows))), [x * x, -x * x * y, x * y, -y]
        assert linprog(ones[0], rows.T, exact, ones, [1]).success


def test_zero_stays_exact_and_underflow_is_noticed():
    zero = Taylor.of(0) * Taylor.of(Interval.of(1, 2), "a") + Taylor.of(0)
    assert zero.interval == Interval.of(0)
    tiny = Taylor.of(Fraction(1, 10**200))
    with pytest.raises(FloatingPointError):
        tiny * tiny


FORMULAS = {
    "-x^2 + 2^-y*x - x/y/3 + x^2^y": lambda x, y: -(x**2) + 2**-y * x - x / y / 3 + x**2**y,
    "(x*y + x)/(x*(1 + y)^2) - 1/(x + y)": lambda x, y: 1 / (1 + y) - 1 / (x + y),
    "tanh(x*y) + sinh(x)*cosh(y)": lambda x, y: (
        mpmath.tanh(x * y) + mpmath.sinh(x) * mpmath.cosh(y)
    ),
    "exp(-atan(x/y))*log(1 + x, 3)": lambda x, y: (
        mpmath.exp(-mpmath.atan(x / y)) * mpmath.log(1 + x, 3)
    ),
    "sqrt(x) + pow(x + y, 1.5) + expm1(x)*log1p(y)": lambda x, y: (
        mpmath.sqrt(x) + (x + y) ** 1.5 + mpmath.expm1(x) * mpmath.log1p(y)
    ),
    "min(x, y, 1)*max(x, 2*y) + abs(x - y)*sin(x)*cos(x*y)": lambda x, y: (
        min(x, y, 1) * max(x, 2 * y) + abs(x - y) * mpmath.sin(x) * mpmath.cos(x * y)
    ),
}


@pytest.mark.parametrize("text", FORMULAS)
def test_formulas_and_their_derivatives_mean_what_they_say(text):
    rng, ratio, true = random.Random(text), read(text), FORMULAS[text]
    slope = derivative(ratio, "x")
    for _ in range(3):
        at = {name: Fraction(rng.randint(100, 2000), 997) for name in "xy"}
        x, y = map(real, at.values())
        spans = {name: Interval.of(v, v + Fraction(1, 10**6)) for name, v in at.items()}
        forms = {name: Taylor.of(span, name) for name, span in spans.items()}
        for part, value in [(ratio, true(x, y)), (slope, mpmath.diff(true, (x, y), (1, 0)))]:
            for found in (enclosure(part, spans), enclosure(part, forms, Taylor).interval):
                assert holds(found, value)
                assert found.radius < 0.01


def test_numbers_are_read_as_written():
    assert read("0.1 + 0.2 - 0.3").number == 0
    assert read("1e-30 + 1/3").number == Fraction(1, 10**30) + Fraction(1, 3)
