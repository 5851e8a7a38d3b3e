"""Intervals with exact rational ends, and enclosures of the elementary functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from functools import lru_cache

from fastepi.checker.budget import Unproved

_DIGITS = 40
_DOWN, _UP = Context(_DIGITS, ROUND_FLOOR), Context(_DIGITS, ROUND_CEILING)
_NEGLIGIBLE = Fraction(1, 10**_DIGITS)
# Beyond this the exponential is not evaluated: it is all but zero, or too large to use.
_LARGEST_EXPONENT = 200


@dataclass(frozen=True)
class Interval:
    """The numbers from ``low`` to ``high``. Arithmetic on them is exact."""

    low: Fraction
    high: Fraction

    @staticmethod
    def of(*values: Fraction | float) -> Interval:
        """The least interval that holds ``values``."""
        return Interval(Fraction(min(values)), Fraction(max(values)))

    @property
    def middle(self) -> Fraction:
        """Half way between the ends."""
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Fraction:
        """Half the width."""
        return (self.high - self.low) / 2

    def in_floats(self) -> tuple[float, float]:
        """The ends, rounded outwards."""
        low, high = float(self.low), float(self.high)
        return (
            low if low <= self.low else math.nextafter(low, -math.inf),
            high if high >= self.high else math.nextafter(high, math.inf),
        )

    def __contains__(self, value: Fraction | int) -> bool:
        return self.low <= value <= self.high

    def __or__(self, other: Interval) -> Interval:
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def __add__(self, other: Interval) -> Interval:
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: Interval) -> Interval:
        return Interval.of(*(a * b for a in {self.low, self.high} for b in {other.low, other.high}))

    def __pow__(self, power: int) -> Interval:
        return Interval.of(self.low**power, self.high**power, *[0] * (0 in self))

    def inverse(self) -> Interval:
        """``1/self``."""
        if 0 in self:
            raise Unproved("a denominator may be zero")
        return Interval(1 / self.high, 1 / self.low)


def image(function: str, x: Interval, exponent: Fraction = Fraction(1)) -> Interval:
    """An interval that holds ``function`` of every number in ``x``; ``exponent`` is for "pow"."""
    match function:
        case "exp":
            return _exp(x.low) | _exp(x.high)
        case "log" if x.low > 0:
            return _by_decimal(Context.ln, x.low) | _by_decimal(Context.ln, x.high)
        case "pow" if x.low > 0 or (x.low == 0 and exponent > 0):
            return _power(x.low, exponent) | _power(x.high, exponent)
        case "atan":
            return _atan(x.low) | _atan(x.high)
        case "sin" | "cos":
            quarter = _atan(Fraction(1))  # of pi
            x += Interval.of(-8 * round(x.middle / (8 * quarter.middle))) * quarter
            near = _wave(x.middle, function == "sin") + Interval(-x.radius, x.radius)
            return Interval(max(near.low, Fraction(-1)), min(near.high, Fraction(1)))
        case "abs":
            return Interval.of(abs(x.low), abs(x.high), *[0] * (0 in x))
        case "sign":  # the slopes of abs between two points of x
            return Interval.of(1 if x.low >= 0 else -1, -1 if x.low < 0 >= x.high else 1)
    raise Unproved(f"{function} cannot be bounded from {float(x.low):g} to {float(x.high):g}")


def _by_decimal(rising: Callable[[Context, Decimal], Decimal], x: Fraction) -> Interval:
    """Python's decimal rounds exp and ln correctly, so the next numbers out are bounds."""
    low, high = (rising(side, side.divide(x.numerator, x.denominator)) for side in (_DOWN, _UP))
    # A result of zero is exact, and its neighbours have a million digits.
    return Interval(Fraction(low and _DOWN.next_minus(low)), Fraction(high and _UP.next_plus(high)))


def _outwards(x: Interval) -> Interval:
    low = _DOWN.divide(x.low.numerator, x.low.denominator)
    return Interval(Fraction(low), Fraction(_UP.divide(x.high.numerator, x.high.denominator)))


def _exp(x: Fraction) -> Interval:
    if x > _LARGEST_EXPONENT:
        raise Unproved("an exponential is too large to bound")
    if x < -_LARGEST_EXPONENT:
        return Interval(Fraction(0), _exp(Fraction(-_LARGEST_EXPONENT)).high)
    return _by_decimal(Context.exp, x)


def _power(x: Fraction, exponent: Fraction) -> Interval:
    if x == 0:
        return Interval.of(0)
    return image("exp", Interval.of(exponent) * _by_decimal(Context.ln, x))


@lru_cache(256)
def _atan(x: Fraction) -> Interval:
    """Euler's series, whose terms are positive and at least halve if ``0 <= x <= 1``."""
    minus = Interval.of(-1)
    if x < 0:
        return minus * _atan(-x)
    if x > 1:
        return Interval.of(2) * _atan(Fraction(1)) + minus * _atan(1 / x)
    ratio = _outwards(Interval.of(x * x / (1 + x * x)))
    found, term, n = Interval.of(0), _outwards(Interval.of(x / (1 + x * x))), 0
    while term.high > _NEGLIGIBLE * x:
        found, n = found + term, n + 2
        term = _outwards(term * ratio * Interval.of(Fraction(n, n + 1)))
    return found + Interval.of(0, 2 * term.high)


def _wave(x: Fraction, is_sine: bool) -> Interval:
    """Taylor's series. No derivative exceeds 1, so the first term left out bounds the rest."""
    near = _outwards(Interval.of(x))
    found, n = Fraction(0), int(is_sine)
    while abs(term := near.low**n / math.factorial(n)) > _NEGLIGIBLE:
        found, n = found + (-1) ** (n // 2) * term, n + 2
    error = abs(term) + 2 * near.radius
    return _outwards(Interval(found - error, found + error))
