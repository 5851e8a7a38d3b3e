"""Equations with one unknown too many, whose solutions therefore form curves."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from fastepi.analysis.core.tolerances import ROUND_OFF

# The residual that a root may have, since Newton's steps also vanish at a least-squares fit.
_LARGEST_RESIDUAL = 1e-7


class Equations(ABC):
    """What continuation needs. ``free`` marks the coordinates of a point that may change.

    Attributes
    ----------
    lower, upper
        Where each coordinate's range ends; infinite for all but the parameters.
    last_step
        In `units`, a correction after which the next is lost in the error of the equations.
    longest_step
        In `units`, in which a parameter's range is 1. The default draws a smooth curve.
    shortest_step, most_steps
        When to give a curve up.
    """

    lower: np.ndarray
    upper: np.ndarray
    last_step, shortest_step, most_steps = 1e-9, 1e-9, 5000
    longest_step = 0.015

    @abstractmethod
    def units(self, point: np.ndarray) -> np.ndarray:
        """The length that counts as 1 in each coordinate, near ``point``."""

    @abstractmethod
    def rows(self, point: np.ndarray, free: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The Jacobian in ``units``, with the residual as a last column."""

    @abstractmethod
    def last_point(
        self, before: np.ndarray, point: np.ndarray, direction: np.ndarray, free: np.ndarray
    ) -> list[np.ndarray] | None:
        """If the curve ends with the step from ``before`` to ``point``, what to keep of it."""

    def contains(self, point: np.ndarray) -> bool:
        """Whether the curve may go there."""
        return bool(((self.lower <= point) & (point <= self.upper)).all())

    def ends(self, point: np.ndarray, move: np.ndarray) -> bool:
        """Whether a curve that cannot make this short move has reached its end."""
        return not self.contains(point + move)

    def _scaled(self, point: np.ndarray, free: np.ndarray, units: np.ndarray) -> np.ndarray:
        rows = self.rows(point, free, units)[:, np.append(free, True)]
        return rows / np.maximum(np.abs(rows).max(1, keepdims=True), 1e-300)

    def tangent(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The curve's direction, in either sense, of length 1 in the units at ``point``."""
        units, direction = self.units(point), np.zeros(len(point))
        matrix = np.nan_to_num(self._scaled(point, free, units)[:, :-1])
        direction[free] = np.linalg.svd(matrix)[2][-1] if len(matrix) else 1
        return direction * units

    def correct(
        self, guess: np.ndarray, across: np.ndarray, free: np.ndarray, units: np.ndarray
    ) -> np.ndarray | None:
        """The point of the curve in the plane through ``guess`` that is normal to ``across``."""
        point, normal = guess.copy(), (across / units)[free]
        normal /= np.linalg.norm(normal)
        for _ in range(10):
            rows = self._scaled(point, free, units)
            if not np.isfinite(rows).all():
                break
            step = np.linalg.lstsq(np.vstack([rows[:, :-1], normal]), np.append(-rows[:, -1], 0))[0]
            point[free] += step * units[free]
            if np.abs(step).max() < self.last_step:
                limit = max(_LARGEST_RESIDUAL, 10 * self.last_step)
                return point if np.abs(rows[:, -1]).max(initial=0) < limit else None
        return None

    def between(self, a: np.ndarray, b: np.ndarray, share: float, free: np.ndarray) -> np.ndarray:
        """The point of the curve that is ``share`` of the way from ``a`` to its neighbour."""
        guess = a + share * (b - a)
        point = self.correct(guess, b - a, free, self.units(a))
        return guess if point is None else point

    def root(
        self, test: Callable[[np.ndarray], float], a: np.ndarray, b: np.ndarray, free: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Where ``test`` changes sign between neighbours: the share of the way, and the point.

        If it does not, that is the end at which it is smaller.
        """
        from scipy.optimize import brentq

        def along(share: float) -> float:
            return float(np.nan_to_num(test(self.between(a, b, share, free))))

        first, last = along(0), along(1)
        if np.sign(first) * np.sign(last) < 0:
            precision = max(1e-3 * self.last_step, ROUND_OFF)
            share = brentq(along, 0, 1, xtol=precision, disp=False)
        else:
            share = float(abs(last) < abs(first))
        return share, self.between(a, b, share, free)

    def turns(self, a: np.ndarray, b: np.ndarray, free: np.ndarray) -> bool:
        """Whether the last coordinate changes direction between neighbours."""
        chord = (b - a) / self.units(a) ** 2
        slopes = [self.tangent(end, free) for end in (a, b)]
        return bool(np.prod([slope[-1] * np.sign(slope @ chord) for slope in slopes]) < 0)
