"""The return map, which is all that tells a forced model from an autonomous one to a detector.

A forced model is looked at once a period, and an autonomous one as it crosses a section
(T. S. Parker and L. O. Chua, Practical Numerical Algorithms for Chaotic Systems, 1989).
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from fastepi.algebra.batch import pick
from fastepi.analysis.attractors.flow import MOST_RETURNS, Flow
from fastepi.analysis.attractors.limits import within
from fastepi.analysis.attractors.outcomes import CYCLE
from fastepi.analysis.attractors.scales import Scales
from fastepi.analysis.attractors.settings import FINEST_RTOL, NOISE, STEPS_PER_LAP, TINY

# Laps within which a start near an orbit is sure to cross its section.
_FULL_LAP = 1.25
# A start is worth following towards a forced orbit if no state is off by more than about this many
# e-foldings. If the multiplier promises the trap within these periods, it is followed that far.
_NEAR_ORBIT, _PERIODS_AHEAD = 1.0, 32
# That way is rounded up to about so many periods, since each length is a run of its own.
_PERIODS_AT_ONCE = 6
# For so many starts, the Taylor method saves more on that way than its kernel takes to compile.
_ROWS_FOR_SERIES = 2048


class ReturnMap(ABC):
    """A map whose fixed points are periodic orbits. ``orbits`` are rows of a table of limits.

    Attributes
    ----------
    clocks
        1 if the phase of the forcing is a further coordinate, and otherwise 0.
    first_round
        The first round of settling after which closed orbits are worth looking for.
    """

    clocks: int
    first_round: int

    def __init__(self, flow: Flow, scales: Scales) -> None:
        self.flow, self.scales = flow, scales

    def dimension(self, sets: np.ndarray) -> np.ndarray:
        """The dimension of the space in which each set's trajectories move."""
        return self.scales.freedom(sets) + self.clocks

    @abstractmethod
    def span(self, sets: np.ndarray, time: np.ndarray, periods: int) -> np.ndarray:
        """A duration: ``periods`` of the forcing if there is one, and otherwise ``time``."""

    @abstractmethod
    def iterates(
        self, sets: np.ndarray, y: np.ndarray, duration: np.ndarray, steps: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next returns of each row to a section through itself, and their times; NaN pads."""

    @abstractmethod
    def entry_time(self, orbits: np.ndarray, y: np.ndarray) -> np.ndarray:
        """When each row enters the trap of its orbit if it is about to; otherwise NaN."""

    @abstractmethod
    def frame(self, orbits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each state's scale, the direction in which the phase is free, and the orbit's size."""

    @abstractmethod
    def anchor(self, orbits: np.ndarray, lap: np.ndarray, swing: np.ndarray) -> np.ndarray:
        """Move each orbit's state to a point that does not depend on how the orbit was found.

        ``lap`` samples it, and ``swing`` is its relative range. Return the size that bounds its
        trap, which is zero if it is no fixed point of this map.
        """


class Stroboscope(ReturnMap):
    """The state at whole periods of the forcing."""

    clocks, first_round = 1, 1

    @property
    def period(self) -> np.ndarray:
        """The period of each set."""
        assert self.flow.period is not None
        return self.flow.period

    def span(self, sets: np.ndarray, time: np.ndarray, periods: int) -> np.ndarray:
        return periods * self.period[sets]

    def iterates(
        self, sets: np.ndarray, y: np.ndarray, duration: np.ndarray, steps: float
    ) -> tuple[np.ndarray, np.ndarray]:
        times = self.period[sets, None] * np.arange(1, MOST_RETURNS + 1)
        return self.flow.watch(sets, y, times[:, -1], MOST_RETURNS).points, times

    def entry_time(self, orbits: np.ndarray, y: np.ndarray) -> np.ndarray:
        sets, centre, radii = orbits["set"], orbits["state"], orbits["radii"]
        times, period = np.where(within(y, centre, radii), 0.0, np.nan), self.period[sets]
        turns = np.rint(orbits["period"] / period)
        rows, multiplier = np.flatnonzero(np.isnan(times)), orbits["multiplier"]
        ahead, gap = self._nearest_phase(sets[rows], centre[rows], turns[rows], y[rows])
        rows, ahead = rows[gap < _NEAR_ORBIT], ahead[gap < _NEAR_ORBIT]
        y, elapsed = y[rows], np.zeros(len(rows))
        flow = self.flow.by_series() if len(rows) >= _ROWS_FOR_SERIES else self.flow
        while len(rows):
            complete = np.ones(len(rows), bool)
            if (moves := ahead > 0).any():
                own = rows[moves]
                span = ahead[moves] * period[own]
                leg = flow.advance(sets[own], y[moves], span, STEPS_PER_LAP)
                y[moves], complete[moves], elapsed = leg.final, leg.complete, elapsed + ahead
            inside = complete & within(y, centre[rows], radii[rows])
            times[rows[inside]] = (elapsed * period[rows])[inside]
            laps = _laps_to_trap(y, centre[rows], radii[rows], multiplier[rows])
            together = np.ceil(_PERIODS_AT_ONCE / turns[rows])
            ahead = turns[rows] * together * np.ceil(laps / together)
            going = complete & ~inside & (elapsed + ahead <= _PERIODS_AHEAD)
            rows, y, ahead, elapsed = rows[going], y[going], ahead[going], elapsed[going]
        return times

    def _nearest_phase(
        self, sets: np.ndarray, centre: np.ndarray, turns: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The periods from the orbit's point nearest each row on to ``centre``, and that gap."""
        ahead, gap = np.zeros(len(y)), np.full(len(y), np.inf)
        # Rows in a run share their orbit, whose points are then found once.
        first = np.ones(len(y), bool)
        first[1:] = (sets[1:] != sets[:-1]) | (centre[1:] != centre[:-1]).any(1)
        owner, point, own = np.cumsum(first) - 1, centre[first], sets[first]
        for turn in range(int(turns.max(initial=0))):
            if turn:
                point = self.flow.advance(own, point, self.period[own], STEPS_PER_LAP).final
            scale, near = pick(self.scales.at(own, point), owner), pick(point, owner)
            with np.errstate(all="ignore"):
                change = (y - near) / scale
                change = np.where(self.scales.positive & (near > 0), np.log1p(change), change)
            distance = np.abs(change).max(1)
            closer = (distance < gap) & (turn < turns)
            ahead[closer], gap[closer] = (-turn % turns)[closer], distance[closer]
        return ahead, gap

    def frame(self, orbits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        y = orbits["state"]
        return self.scales.at(orbits["set"], y), np.zeros_like(y), np.ones(len(y))

    def anchor(self, orbits: np.ndarray, lap: np.ndarray, swing: np.ndarray) -> np.ndarray:
        """Of a subharmonic's states at whole periods, take the one with the most infection."""
        sets, best, infected = orbits["set"], orbits["state"], self.scales.infected
        weights = infected if infected.any() else np.eye(len(infected))[0]
        y, period = best.copy(), self.period[sets]
        turns = np.rint(orbits["period"] / period)
        for turn in range(1, int(turns.max())):
            rows = np.flatnonzero(turn < turns)
            batch = sets[rows], y[rows], period[rows]
            leg = self.flow.advance(*batch, STEPS_PER_LAP, rtol=FINEST_RTOL)
            y[rows] = leg.final
            better = rows[leg.complete & (((y - best)[rows] * weights).sum(1) > 0)]
            best[better] = y[better]
        return np.ones(len(orbits))


class Section(ReturnMap):
    """The state at which one coordinate next rises through a level: a Poincaré map."""

    # Most starts of an autonomous model reach an equilibrium in the first two rounds.
    clocks, first_round = 0, 2

    def span(self, sets: np.ndarray, time: np.ndarray, periods: int) -> np.ndarray:
        return time

    def iterates(
        self, sets: np.ndarray, y: np.ndarray, duration: np.ndarray, steps: float
    ) -> tuple[np.ndarray, np.ndarray]:
        rates, scale = self.flow.rates(sets, y), self.scales.at(sets, y)
        # A state that may be dying out would never come back.
        speeds = np.where(self.scales.rare(sets, y), 0.0, np.nan_to_num(rates) / scale)
        axis = self._normal(np.abs(speeds).argmax(1))
        normal = np.sign(speeds) * axis
        just_behind = (normal * y - NOISE * scale * axis).sum(1)
        leg = self.flow.crossings(sets, y, duration, steps, normal, just_behind)
        missing = [(0, 0), (0, MOST_RETURNS - leg.times.shape[1])]
        points = np.pad(leg.points, [*missing, (0, 0)], constant_values=np.nan)
        return points, np.pad(leg.times, missing, constant_values=np.nan)

    def entry_time(self, orbits: np.ndarray, y: np.ndarray) -> np.ndarray:
        centre = orbits["state"]
        points, times = self._crossings(orbits, y, centre[self._normal(orbits["axis"])])
        inside = within(points, centre[:, None], orbits["radii"][:, None])
        return np.fmin.reduce(np.where(inside, times, np.nan), axis=1, initial=np.nan)

    def frame(self, orbits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sets, y = orbits["set"], orbits["state"]
        scale = self.scales.at(sets, y)
        # States that have vanished stand still, even where their rates are 0/0.
        rates = np.nan_to_num(self.flow.rates(sets, y), posinf=0, neginf=0)
        reach = rates * orbits["period"][:, None] / (2 * np.pi)
        # A lap of many loops, or one with a fast phase, is far shorter than its speed suggests.
        swing = np.minimum(np.abs(reach), self.scales.magnitude[sets])
        scale = np.where(self.scales.positive, scale, np.maximum(scale, swing))
        size = np.linalg.norm(reach / scale, axis=1)
        return scale, reach / scale / np.maximum(size, TINY)[:, None], size

    def anchor(self, orbits: np.ndarray, lap: np.ndarray, swing: np.ndarray) -> np.ndarray:
        """Take the point at which the most variable state rises through the middle of its range."""
        orbits["axis"] = axis = swing.argmax(1)
        rows = np.arange(len(orbits))
        middle = (orbits["low"] + orbits["high"])[rows, axis] / 2
        rising = self.flow.rates(orbits["set"][:, None], lap)[rows, :, axis] > 0
        miss = np.where(rising, np.abs(lap[rows, :, axis] - middle[:, None]), np.inf)
        nearest = lap[rows, miss.argmin(1)]
        first = self._crossings(orbits, nearest, middle)[0][:, 0]
        orbits["state"] = np.where(np.isnan(first), nearest, first)
        # An orbit that stands still crosses no section.
        return np.minimum(1, swing.max(1)) * (orbits["kind"] == CYCLE)

    def _normal(self, axis: np.ndarray) -> np.ndarray:
        return axis[:, None] == np.arange(self.scales.width)

    def _crossings(
        self, orbits: np.ndarray, y: np.ndarray, level: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        duration, normal = _FULL_LAP * orbits["period"], self._normal(orbits["axis"])
        leg = self.flow.crossings(orbits["set"], y, duration, STEPS_PER_LAP, normal, level)
        return leg.points, leg.times


def _laps_to_trap(
    y: np.ndarray, centre: np.ndarray, radii: np.ndarray, multiplier: np.ndarray
) -> np.ndarray:
    """As the linearisation has it, at least 1; infinite if the orbit does not attract."""
    with np.errstate(all="ignore"):
        distance = np.linalg.norm((y - centre) / np.maximum(radii, TINY), axis=1)
        laps = np.maximum(np.ceil(np.log(distance) / -np.log(multiplier)), 1)
    return np.where(multiplier < 1, laps, np.inf)


def return_map(flow: Flow, scales: Scales) -> ReturnMap:
    """The map that suits the model."""
    return (Stroboscope if flow.forced else Section)(flow, scales)
