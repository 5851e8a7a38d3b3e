"""The likelihood's maximum with one quantity kept at a chosen value, for many such at once.

An estimated quantity is simply held. A derived one is pulled to its target by a quadratic penalty,
and the value that it reaches is what counts: no point with that same value can be more likely,
so the result lies on the profile exactly, however soft the pull.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastepi.fitting.axes import Axis, values_at
from fastepi.fitting.likelihood import Likelihood
from fastepi.fitting.optimiser import Local, maximise

_DIFFERENCE = 1e-5  # of the unit cube; central differences then keep about eight digits
_CONSTANT = 1e-7  # a value that varies by a smaller share of itself shows only numerical error
# The penalty for missing by a whole `Request.slack`: far above any interval's fall in likelihood.
_PULL = 200.0


@dataclass(frozen=True)
class Estimated:
    """A coordinate of the point. Its position is its place on its axis."""

    index: int
    axis: Axis
    extent = 1.0

    def position(self, places: np.ndarray) -> np.ndarray:
        return places[:, self.index]

    def with_gradient(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.position(places), np.eye(places.shape[1])[[self.index] * len(places)]

    def value(self, position: np.ndarray) -> np.ndarray:
        return self.axis.value(position)

    def within_range(self, position: float) -> float:
        return min(max(position, 0.0), 1.0)


class Computed:
    """A function of the unknowns. Its position is its logarithm, if it seems always positive.

    ``extent`` is how far the position varies over the ``sample`` of places.
    """

    def __init__(
        self, function: Callable[[np.ndarray], np.ndarray], axes: Sequence[Axis], sample: np.ndarray
    ) -> None:
        self._function, self._axes = function, axes
        values = function(values_at(axes, sample))
        values = values[np.isfinite(values)]
        self._is_logarithmic = bool((values > 0).all())
        self.extent = float(np.ptp(np.log(values) if self._is_logarithmic else values))
        if np.ptp(values) <= _CONSTANT * np.abs(values).max():
            self.extent = 0.0

    def position(self, places: np.ndarray) -> np.ndarray:
        values = self._function(values_at(self._axes, places))
        with np.errstate(all="ignore"):
            return np.log(values) if self._is_logarithmic else values

    def with_gradient(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._axes)
        moves = _DIFFERENCE * np.eye(count, places.shape[1])
        moved = (places + np.vstack([moves, -moves, 0 * moves[:1]])[:, None]).clip(0, 1)
        found = self.position(moved.reshape(-1, places.shape[1])).reshape(len(moved), -1)
        gradient, widths = np.zeros_like(places), (moved[:count] - moved[count:-1]).sum(axis=2)
        with np.errstate(invalid="ignore"):
            gradient[:, :count] = ((found[:count] - found[count:-1]) / widths).T
        return found[-1], gradient

    def value(self, position: np.ndarray) -> np.ndarray:
        return np.exp(position) if self._is_logarithmic else position

    def within_range(self, position: float) -> float:
        """Its range is not known: a pull beyond it just fails to move it."""
        return position


Quantity = Estimated | Computed


class Request(NamedTuple):
    """The best point with ``quantity`` at ``target``, or within a small part of ``slack`` of it."""

    quantity: Quantity
    target: float
    slack: float
    starts: np.ndarray


class Point(NamedTuple):
    """A point of a profile. The log-likelihood is minus infinity if none could be found.

    Unless its search ``is_settled``, the profile may lie higher.
    """

    position: float
    log_likelihood: float
    places: np.ndarray
    is_settled: bool = True


def best_points(likelihood: Likelihood, requests: Sequence[Request], floor: float) -> list[Point]:
    """One point for each request.

    Its starts other than the best are dropped once they have no hope of overtaking that and of
    reaching the log-likelihood ``floor``.
    """
    owner = np.repeat(np.arange(len(requests)), [len(request.starts) for request in requests])
    starts = np.vstack([request.starts for request in requests]).clip(0, 1)
    held = np.zeros(starts.shape, bool)
    targets = np.array([request.target for request in requests])[owner]
    weights = np.array([2 * _PULL / request.slack**2 for request in requests])[owner]
    pulled: dict[Computed, np.ndarray] = {}
    for k, (quantity, target, _, _) in enumerate(requests):
        if isinstance(quantity, Estimated):
            starts[owner == k, quantity.index], held[owner == k, quantity.index] = target, True
        else:
            pulled[quantity] = pulled.get(quantity, False) | (owner == k)

    def penalised(places: np.ndarray, rows: np.ndarray) -> Local:
        value, gradient, information = local = likelihood.local(places)
        for quantity, is_own in pulled.items():
            if len(own := np.flatnonzero(is_own[rows])):
                position, slope = quantity.with_gradient(places[own])
                miss, weight = position - targets[rows[own]], weights[rows[own]]
                with np.errstate(all="ignore"):
                    value[own] -= 0.5 * weight * miss**2
                    gradient[own] -= (weight * miss)[:, None] * slope
                    information[own] += weight[:, None, None] * slope[:, :, None] * slope[:, None]
        return local

    firsts = np.searchsorted(owner, np.arange(len(requests)))

    def to_beat(values: np.ndarray) -> np.ndarray:
        best = np.maximum.reduceat(values, firsts)[owner]
        return np.where(values < best, np.maximum(best, floor), best)

    places, values, converged, at_jump = maximise(penalised, starts, held, to_beat)
    points = []
    for first, (quantity, target, _, own) in zip(firsts, requests, strict=True):
        row = first + int(values[first : first + len(own)].argmax())
        position, value = float(quantity.position(places[[row]])[0]), float(values[row])
        if np.isfinite(value):
            value += 0.5 * weights[row] * (position - target) ** 2
        points.append(Point(position, value, places[row], converged[row] and not at_jump[row]))
    return points
