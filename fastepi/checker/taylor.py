"""Taylor models: arrays of uncertain numbers in floating point, with all rounding accounted for.

An entry is a polynomial in some unknowns, give or take ``radius``. Each unknown lies from -1 to 1,
and is a parameter's place in its range, say. So what cancels for every value of the parameters
cancels here, up to a high order. An exact zero stays exact. The error bounds are relative, and hold
unless a result underflows or overflows, which NumPy is told to raise as an error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, product
from typing import Any

import numpy as np

from fastepi.checker.budget import Unproved
from fastepi.checker.intervals import Interval

# The order up to which products are kept, by the number of unknowns; otherwise 1.
_ORDERS, _MOST_TERMS = {1: 4, 2: 3, 3: 2}, 64
# Twice what one rounding can err by, as a share of its result.
_ROUNDING = 2.0**-52
# A radius is a sum of products of non-negative numbers, with fewer than 2**13 roundings in all.
_UPWARDS = 1 + 2.0**-39
_SMALLEST = Fraction(1, 2**1000)

strictly = np.errstate(all="raise")


@dataclass(frozen=True)
class Taylor:
    """``terms`` has an array for each monomial in the unknowns, the empty one included."""

    terms: Mapping[tuple[str, ...], Any]
    radius: Any

    def __post_init__(self) -> None:
        if len(self.terms) > _MOST_TERMS:
            raise Unproved("too many parameters and functions are uncertain at once")

    @staticmethod
    def exactly(values: Any) -> Taylor:
        """Floating-point numbers, as they are."""
        return Taylor({(): np.asarray(values, float)}, np.zeros(np.shape(values)))

    @staticmethod
    @strictly
    def of_numbers(values: Sequence[Any]) -> Taylor:
        """An array of rational numbers."""
        if any(value and abs(value) < _SMALLEST for value in values):
            raise FloatingPointError("underflow")
        middle = np.array([float(value) for value in values])
        return Taylor({(): middle}, _ROUNDING * abs(middle))

    @staticmethod
    @strictly
    def of(value: Interval | Fraction | int, unknown: str | None = None) -> Taylor:
        """A number or an interval; with ``unknown``, that says where in the interval it is."""
        if not isinstance(value, Interval):
            return Taylor.of_numbers([value])[0]
        parts = Taylor.of_numbers([value.middle, value.radius])
        (middle, half), error = parts.middle, parts.radius.sum()
        if unknown and half:
            return Taylor({(): middle, (unknown,): half}, error)
        return Taylor({(): middle}, (half + error) * _UPWARDS)

    @staticmethod
    def stacked(items: list[Taylor]) -> Taylor:
        """``items`` along a new first axis."""
        monomials = dict.fromkeys(m for item in items for m in item.terms)
        terms = {m: np.array([x.terms.get(m, 0 * x.radius) for x in items]) for m in monomials}
        return Taylor(terms, np.array([item.radius for item in items]))

    def __getitem__(self, index: Any) -> Taylor:
        return Taylor({m: term[index] for m, term in self.terms.items()}, self.radius[index])

    @property
    def middle(self) -> Any:
        """The constant term."""
        return self.terms[()]

    @property
    def _size(self) -> Any:
        return sum(map(abs, self.terms.values()))

    @property
    @strictly
    def magnitude(self) -> Any:
        """An upper bound on the absolute value."""
        return (self._size + self.radius) * _UPWARDS

    @property
    def interval(self) -> Interval:
        """The range of a single number."""
        parts = [self.radius, *(term for m, term in self.terms.items() if m)]
        spread = sum(abs(Fraction(float(part))) for part in parts)
        return Interval.of(float(self.middle)) + Interval.of(-spread, spread)

    @strictly
    def __add__(self, other: Taylor) -> Taylor:
        a, b = 0 * self.radius, 0 * other.radius
        terms = {
            m: self.terms.get(m, a) + other.terms.get(m, b) for m in {**self.terms, **other.terms}
        }
        error = _ROUNDING * sum(map(abs, terms.values()))
        return Taylor(terms, (self.radius + other.radius + error) * _UPWARDS)

    @strictly
    def __mul__(self, other: Taylor) -> Taylor:
        order = _ORDERS.get(len({name for m in (*self.terms, *other.terms) for name in m}), 1)
        a, b = self._size, other._size
        radius = (a + self.radius) * other.radius + b * self.radius
        radius = radius + _ROUNDING * len(self.terms) * a * b
        terms: dict[tuple[str, ...], Any] = {}
        for (m, x), (n, y) in product(self.terms.items(), other.terms.items()):
            if len(key := tuple(sorted(m + n))) > order:
                radius = radius + abs(x * y)
            else:
                terms[key] = terms[key] + x * y if key in terms else x * y
        return Taylor(terms, radius * _UPWARDS)

    def __pow__(self, power: int) -> Taylor:
        return self if power == 1 else self * self ** (power - 1)

    def through(self, at_middle: Interval, slope: Taylor) -> Taylor:
        """A function of a single number, from the slope of its chord from the middle."""
        offset = Taylor({**self.terms, (): 0 * self.middle}, self.radius)
        return Taylor.of(at_middle) + slope * offset

    def inverse(self) -> Taylor:
        """``1/self``, of a single number. The chord from ``m`` to ``x`` has slope ``-1/(m*x)``."""
        found, start = Taylor.of(self.interval.inverse()), 1 / Fraction(float(self.middle))
        for _ in range(1 + max(_ORDERS.values()) if len(self.terms) > 1 else 0):
            found = self.through(Interval.of(start), Taylor.of(-start) * found)
        return found

    def lower_bounds(self) -> Iterator[np.ndarray]:
        """Arrays such that, whatever the unknowns, some weighted mean of them is below this one.

        They are its Bernstein coefficients in the unknowns, less the radius.
        """
        names = sorted({name for m in self.terms for name in m})
        degrees = [max(m.count(name) for m in self.terms) for name in names]
        for place in product(*(range(degree + 1) for degree in degrees)):
            axes = list(zip(names, degrees, place, strict=True))
            yield self._below(
                [math.prod(_polar(m.count(x), n, k) for x, n, k in axes) for m in self.terms]
            )

    @strictly
    def _below(self, weights: list[Any]) -> np.ndarray:
        value = sum(float(w) * term for w, term in zip(weights, self.terms.values(), strict=True))
        return value - (self.radius + _ROUNDING * (len(weights) + 4) * self.magnitude)


def _polar(power: int, degree: int, k: int) -> Fraction:
    """The k-th Bernstein coefficient, at that degree, of a power on the range from -1 to 1."""
    products = [*map(math.prod, combinations([1] * k + [-1] * (degree - k), power))]
    return Fraction(sum(products), len(products))
