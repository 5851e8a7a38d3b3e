"""Growth without bound.

A trajectory has escaped once the engine finds that it blows up in finite time, or once it is beyond
a ball far larger than the starts, where the kernel stops it, and goes on growing from there.
Attractors.jl counts a trajectory as diverged by such a distance too (G. Datseris and A. Wagemakers,
Chaos 32, 023104, 2022).

The way to the ball can be dear, as when an oscillation quickens with the growth. One trajectory
then goes all the way, and stands for those that are as far out in its direction and still growing.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fastepi.algebra.batch import pick
from fastepi.analysis.attractors.detectors.interface import Arrival, Detector, Examined
from fastepi.analysis.attractors.flow import MOST_RETURNS
from fastepi.analysis.attractors.leg import Leg
from fastepi.analysis.attractors.limits import new_limits, rank_within
from fastepi.analysis.attractors.outcomes import DIVERGED, ESCAPE
from fastepi.analysis.attractors.settings import (
    KERNEL_SLACK,
    RESOLUTION,
    STEPS_PER_LAP,
    STEPS_PER_TRIAL,
)
from fastepi.engine.status import Status

# Growth must go on in stretches of these multiples of the time so far, as far as their steps last.
_FURTHER = (1e3, 1e6)
# After these rounds a trajectory goes ahead, if it is so many times the size of the starts.
_ROUNDS, _FAR_OUT = (2, 5, 8), 1e3
# The cosine of the angle within which another has its direction.
_ALIGNED = 0.99


class Escape(Detector):
    """A row in the table is a way out: ``state`` is where it began, and ``period`` a short time."""

    name, attempts = "escape", 2

    def stopped(self, sets: np.ndarray, leg: Leg) -> dict[int, np.ndarray]:
        edge = (1 - KERNEL_SLACK) * pick(self.scales.escape, sets) ** 2
        with np.errstate(over="ignore"):
            far = np.einsum("ij,ij->i", leg.final, leg.final) > edge
        if len(rows := np.flatnonzero(far & (leg.alive | (leg.status == Status.TERMINATED)))):
            far[rows] = self._keeps_growing(sets[rows], leg.final[rows], leg.elapsed[rows])
        return {DIVERGED: far | (leg.status == Status.BLOW_UP)}

    def worth_examining(self, number: int, sets: np.ndarray, moving: np.ndarray) -> np.ndarray:
        return moving & (number in _ROUNDS)

    def search(self, rows: Examined, known: np.ndarray) -> Iterator[np.ndarray]:
        far = _size(rows.y) > _FAR_OUT * _size(self.scales.magnitude[rows.sets])
        for way in known:  # those that are behind on a known way will catch up
            along = rows.y @ way["state"] / np.linalg.norm(way["state"])
            far &= (rows.sets != way["set"]) | (along < _ALIGNED * _size(rows.y))
        far[far] = rank_within(rows.sets[far]) == 0
        if rows.alone or not far.any():
            return
        sets, y, time = rows.sets[far], rows.y[far], rows.duration[far]
        duration = self.returns.span(sets, _FURTHER[0] * time, STEPS_PER_TRIAL)
        leg = self.flow.advance(sets, y, duration, 2 * self.flow.settings.longest_run)
        dear = self.stopped(sets, leg)[DIVERGED] & (leg.steps > STEPS_PER_LAP)
        yield new_limits(self.name, sets, y, kind=ESCAPE, period=time, stable=False)[dear]

    def holds(self, table: np.ndarray, labels: np.ndarray, y: np.ndarray) -> Arrival:
        way = table[labels]
        along = (y * way["state"]).sum(1) / _size(way["state"])
        held = along >= _ALIGNED * np.maximum(_size(y), _size(way["state"]))
        if held.any():
            held[held] = self._keeps_growing(way["set"][held], y[held], way["period"][held])
        return Arrival(held)

    def _keeps_growing(self, sets: np.ndarray, y: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Which rows are no mere large transient: they neither turn back nor level off."""
        growing, rows = np.ones(len(y), bool), np.arange(len(y))
        for factor in _FURTHER:
            duration = self.returns.span(sets[rows], factor * time[rows], MOST_RETURNS)
            leg = self.flow.advance(sets[rows], y, duration, self.flow.allowance(STEPS_PER_TRIAL))
            growing[rows] = ~(_size(leg.final) < (1 + RESOLUTION) * _size(y))
            going = growing[rows] & leg.alive
            if not len(rows := rows[going]):
                break
            y = leg.final[going]
        return growing


def _size(y: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.linalg.norm(y, axis=1)
