"""Arrays of uncertain numbers in floating point, with every rounding error accounted for.

An entry is ``middle + sum(slopes[k]*e[k])``, give or take ``radius``, where each ``e[k]`` is one
unknown number from -1 to 1, such as a parameter's place in its range. So what cancels to first
order in the parameters cancels here. An exact zero stays exact. The error bounds are relative, and
hold unless a result underflows or overflows, which NumPy is told to raise as an error.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from fastepi.checker.budget import Unproved
from fastepi.checker.intervals import Interval

MOST_UNKNOWNS = 16
# One rounding errs by at most 2**-53 of its result; a middle or a slope takes up to three.
_ROUNDING = 2.0**-51
# A radius is a sum of products of non-negative numbers, with fewer than 100 roundings in all.
_UPWARDS = 1 + 2.0**-45
_SMALLEST = Fraction(1, 2**1000)

strictly = np.errstate(all="raise")


@dataclass(frozen=True)
class Affine:
    """See the module's description. All three parts have one shape."""

    middle: Any
    slopes: Mapping[str, Any]
    radius: Any

    def __post_init__(self) -> None:
        if len(self.slopes) > MOST_UNKNOWNS:
            raise Unproved(f"more than {MOST_UNKNOWNS} parameters and functions are uncertain")

    @staticmethod
    def exactly(values: Any) -> Affine:
        """Floating-point numbers, as they are."""
        return Affine(np.asarray(values, float), {}, np.zeros(np.shape(values)))

    @staticmethod
    @strictly
    def of(value: Interval | Fraction | int, unknown: str | None = None) -> Affine:
        """A number or an interval; with ``unknown``, that says where in the interval it is."""
        span = value if isinstance(value, Interval) else Interval.of(value)
        if any(0 < abs(part) < _SMALLEST for part in (span.middle, span.radius)):
            raise FloatingPointError("underflow")
        middle, half = np.float64(span.middle), np.float64(span.radius)
        error = _ROUNDING * (abs(middle) + half)
        if unknown and half:
            return Affine(middle, {unknown: half}, error)
        return Affine(middle, {}, (half + error) * _UPWARDS)

    @staticmethod
    @strictly
    def of_numbers(values: Sequence[Fraction | int]) -> Affine:
        """An array of rational numbers."""
        if any(value and abs(value) < _SMALLEST for value in values):
            raise FloatingPointError("underflow")
        middle = np.array([float(value) for value in values])
        return Affine(middle, {}, _ROUNDING * abs(middle))

    @staticmethod
    def stacked(items: list[Affine]) -> Affine:
        """``items`` along a new first axis."""
        names = {name for item in items for name in item.slopes}
        slopes = {k: np.array([x.slopes.get(k, 0 * x.radius) for x in items]) for k in names}
        middle = np.array([item.middle for item in items])
        return Affine(middle, slopes, np.array([item.radius for item in items]))

    def __getitem__(self, index: Any) -> Affine:
        slopes = {name: slope[index] for name, slope in self.slopes.items()}
        return Affine(self.middle[index], slopes, self.radius[index])

    @property
    def _spread(self) -> Any:
        return sum(map(abs, self.slopes.values()), self.radius)

    @property
    @strictly
    def magnitude(self) -> Any:
        """An upper bound on the absolute value."""
        return (abs(self.middle) + self._spread) * _UPWARDS

    @property
    def interval(self) -> Interval:
        """The range of a single number."""
        spread = sum(abs(Fraction(float(part))) for part in (self.radius, *self.slopes.values()))
        return Interval.of(float(self.middle)) + Interval.of(-spread, spread)

    @strictly
    def __add__(self, other: Affine) -> Affine:
        middle = self.middle + other.middle
        slopes = {
            name: self.slopes.get(name, 0.0) + other.slopes.get(name, 0.0) + 0 * middle
            for name in {*self.slopes, *other.slopes}
        }
        error = _ROUNDING * sum(map(abs, slopes.values()), abs(middle))
        return Affine(middle, slopes, (self.radius + other.radius + error) * _UPWARDS)

    @strictly
    def __mul__(self, other: Affine) -> Affine:
        slopes = {
            name: self.middle * other.slopes.get(name, 0) + other.middle * self.slopes.get(name, 0)
            for name in {*self.slopes, *other.slopes}
        }
        a, b, spread_a, spread_b = abs(self.middle), abs(other.middle), self._spread, other._spread
        error = _ROUNDING * (a + spread_a) * (b + spread_b)
        radius = spread_a * spread_b + a * other.radius + b * self.radius + error
        return Affine(self.middle * other.middle, slopes, radius * _UPWARDS)

    def __pow__(self, power: int) -> Affine:
        return self if power == 1 else self * self ** (power - 1)

    def through(self, at_middle: Interval, slope: Interval) -> Affine:
        """A function of a single number, by the mean value theorem."""
        offset = Affine(0 * self.middle, self.slopes, self.radius)
        return Affine.of(at_middle) + Affine.of(slope) * offset

    def inverse(self) -> Affine:
        """``1/self``, of a single number."""
        slope = Interval.of(-1) * self.interval.inverse() ** 2
        return self.through(Interval.of(float(self.middle)).inverse(), slope)

    def lower_bounds(self) -> Iterator[np.ndarray]:
        """Arrays such that, whatever the unknowns, some weighted mean of them is below this one.

        There is one for each corner of the unknowns' cube.
        """
        for signs in product((-1.0, 1.0), repeat=len(self.slopes)):
            yield self._below(signs)

    @strictly
    def _below(self, signs: tuple[float, ...]) -> np.ndarray:
        moves = (sign * slope for sign, slope in zip(signs, self.slopes.values(), strict=True))
        error = _ROUNDING * (len(signs) + 1) * self.magnitude
        return sum(moves, self.middle) - (self.radius + error)
