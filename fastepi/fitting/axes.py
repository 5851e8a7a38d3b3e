"""Ranges as the unit interval, on which all searching is done.

Rates and sizes act by their ratios, and the ridges that products of them leave in a likelihood are
straight in logarithms. So a range with no negative part is logarithmic.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# A range from zero is logarithmic down to this share of its upper end, and linear below it.
_LINEAR_BELOW = 1e-4


@dataclass(frozen=True)
class Axis:
    """The values from ``low`` to ``high``, at places from 0 to 1."""

    low: float
    high: float

    @property
    def _shift(self) -> float:
        return 0.0 if self.low else _LINEAR_BELOW * self.high

    @property
    def length(self) -> float:
        """The length of the range before it is scaled to 1."""
        if self.low < 0:
            return self.high - self.low
        return math.log(self.high + self._shift) - math.log(self.low + self._shift)

    def value(self, place: np.ndarray) -> np.ndarray:
        """The ends are met exactly."""
        if self.low < 0:
            inside = self.low + place * self.length
        else:
            inside = self.low + (self.low + self._shift) * np.expm1(place * self.length)
        return np.where(place >= 1, self.high, inside)

    def slope(self, value: np.ndarray) -> np.ndarray:
        """The derivative of the value by its place."""
        return self.length * (np.ones_like(value) if self.low < 0 else value + self._shift)

    def place(self, value: np.ndarray) -> np.ndarray:
        """The inverse of `value`, held within 0 and 1."""
        offset = np.clip(value, self.low, self.high) - self.low
        along = offset if self.low < 0 else np.log1p(offset / (self.low + self._shift))
        return np.minimum(along / self.length, 1.0)


@dataclass(frozen=True)
class ReciprocalAxis(Axis):
    """A range up to infinity itself: logarithmic in ``1/value + shift``."""

    shift: float

    @property
    def length(self) -> float:
        return math.log1p(1 / (self.low * self.shift))

    def value(self, place: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            inside = 1 / (self.shift * np.expm1((1 - place) * self.length))
        return np.where(place <= 0, self.low, inside)

    def slope(self, value: np.ndarray) -> np.ndarray:
        return self.length * value * (1 + self.shift * value)

    def place(self, value: np.ndarray) -> np.ndarray:
        along = np.log1p(1 / (np.maximum(value, self.low) * self.shift))
        return np.maximum(1 - along / self.length, 0.0)


def values_at(axes: Sequence[Axis], places: np.ndarray) -> np.ndarray:
    """The values at ``places``, (sets, axes or more), on each of ``axes``."""
    return np.column_stack([axis.value(places[:, i]) for i, axis in enumerate(axes)])
