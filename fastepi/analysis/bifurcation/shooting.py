"""Periodic orbits as the solutions of multiple shooting, with the period and a parameter unknown.

The segments are one batch of the engine. Positive states are taken in logarithms, so a trough of
1e-30 is resolved as well as a peak.
"""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from fastepi._entries import columns_by_name
from fastepi.algebra.graph import symbol, total
from fastepi.analysis.bifurcation.equations import Equations
from fastepi.analysis.bifurcation.family import Family
from fastepi.engine.integrate import integrate
from fastepi.engine.options import Options
from fastepi.engine.system import System
from fastepi.engine.transforms import rescaled, with_tangents
from fastepi.model.spec import field_of
from fastepi.solving.system import system_at

_DURATION = "duration of a segment"
# A trial that needs more steps than this has strayed, and a shorter one is tried.
_OPTIONS = Options(rtol=1e-10, threads=1, max_steps=20_000, keep_underflow=True)
# Newton's matrix is dense, so larger models get fewer segments.
_UNKNOWNS, _FEWEST_SEGMENTS, _MOST_SEGMENTS = 96, 8, 24
# A step of continuation changes the period, and each state over its swing, by a few percent.
_SWINGS_IN_A_UNIT = 5.0
# A shrinking cycle has reached its Hopf point when no logarithm swings by more than this.
SMALLEST_SWING = 5e-3
# The period is on its way to infinity when its logarithm moves the parameter by less than this
# share of its range, and at its slowest the orbit would cover this share of itself in a period.
_SETTLED, _STALLED = 1e-5, 0.05
# A state dies out if its peak is below this share of its scale, and falls at a settled parameter.
_DYING_OUT = 1e-5


class Shooting(Equations):
    """A point is the start of each segment, the logarithm of the period, and the parameter."""

    last_step, shortest_step, most_steps = 1e-6, 1e-6, 1000

    def __init__(self, family: Family, present: np.ndarray, in_logs: np.ndarray) -> None:
        self.family, self.present, n = family, present, family.n
        self.segments = 2 * int(np.clip(_UNKNOWNS // n, _FEWEST_SEGMENTS, _MOST_SEGMENTS) // 2)
        self.free = np.append(np.tile(present, self.segments), [True, True])
        self.lower = np.append(np.full(len(self.free) - 1, -np.inf), family.low)
        self.upper = np.append(np.full(len(self.free) - 1, np.inf), family.high)
        self._in_logs, self._scale = in_logs, family.scale[:n]
        middle = family.values((family.low + family.high) / 2)
        self._system = rescaled(system_at(family.spec, middle), symbol(_DURATION))
        self._with_tangents = with_tangents(self._system, [*[None] * n, _DURATION, family.name])

    def point(self, starts: np.ndarray, period: float, value: float) -> np.ndarray:
        """The point with these starts of the segments."""
        return np.append(self._coordinates(starts), [np.log(period), value])

    def nodes(self, point: np.ndarray) -> np.ndarray:
        """The coordinates of the starts, ``(..., segments, states)``."""
        return point[..., :-2].reshape(*point.shape[:-1], self.segments, -1)

    def starts(self, point: np.ndarray) -> np.ndarray:
        """The starts themselves."""
        nodes = self.nodes(point)
        return np.where(self._in_logs, np.exp(nodes * self._in_logs), nodes * self._scale)

    def _coordinates(self, y: np.ndarray) -> np.ndarray:
        return np.where(self._in_logs, np.log(np.where(self._in_logs, y, 1)), y / self._scale)

    def stretch(self, y: np.ndarray) -> np.ndarray:
        """How far each state moves for a unit of its coordinate."""
        return np.where(self._in_logs, y, self._scale)

    def _run(self, system: System, y0: np.ndarray, period: Any, value: Any) -> np.ndarray:
        values = {**self.family.values(value), _DURATION: period / self.segments}
        run = integrate(system, (0.0, 1.0), y0, values, _OPTIONS)
        return np.where(run.success[:, None], run.maximum if system.maxima else run.final, np.nan)

    def through(self, y: np.ndarray, period: float, value: float) -> np.ndarray:
        """The point whose first segment starts at ``y``."""
        laps = period * np.arange(1, self.segments)
        later = self._run(self._system, y[None], laps, value)
        return self.point(np.vstack([y, later]), period, value)

    def _shoot(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each segment ends, and its slopes by its start, the period and the parameter."""
        y, n, period = self.starts(point), self.family.n, np.exp(point[-2])
        seeds = np.eye(n + 2, n) * self.stretch(y)[:, None]
        y0 = np.column_stack([y, seeds.reshape(len(y), -1)])
        if not (np.isfinite(y0).all() and 0 < period < np.inf):
            return np.nan * y, np.nan * seeds.mT
        final = self._run(self._with_tangents, y0, period, point[-1]).reshape(len(y), -1, n)
        slopes = final[:, 1:].mT / self.stretch(final[:, 0])[..., None]
        slopes[..., n] *= period / self.segments
        return self._coordinates(final[:, 0]), slopes

    def _velocities(self, point: np.ndarray) -> np.ndarray:
        return field_of(self.family.spec).rates(self.starts(point), self.family.values(point[-1]))

    def units(self, point: np.ndarray) -> np.ndarray:
        swings = np.ptp(self.nodes(point), axis=0)
        swings = np.tile(swings + 0.1 * swings.max(), self.segments) * self.segments**0.5
        of_parameter = self.family.units(np.append(self._scale, point[-1]))[-1]
        return np.append(_SWINGS_IN_A_UNIT * np.append(swings, 1), of_parameter)

    def rows(self, point: np.ndarray, free: np.ndarray, units: np.ndarray) -> np.ndarray:
        (ends, slopes), y, n = self._shoot(point), self.starts(point), self.family.n
        count, size = self.segments, self.segments * n
        own = np.einsum("ik,iab->iakb", np.eye(count), slopes[..., :n]).reshape(size, size)
        joins = np.column_stack([own - np.roll(np.eye(size), n, 1), slopes[..., n:].reshape(-1, 2)])
        gaps = (ends - np.roll(self.nodes(point), -1, 0)).ravel()
        # No correction moves the starts along the orbit, which fixes the phase.
        phase = np.append((self._velocities(point) / self.stretch(y)).ravel() / units[:-2], [0] * 3)
        first = np.append(self.stretch(y[0]) * units[:n], units[-1])
        held = self.family.law_rows(np.append(y[0], point[-1]), first)
        laws = np.column_stack([held[:, :n], np.zeros((len(held), size - n + 1)), held[:, n:]])
        return np.vstack([np.column_stack([joins * units, gaps])[free[:-2]], phase, laws])

    def contains(self, point: np.ndarray) -> bool:
        region = self.family.structure(point[-1]).region
        return super().contains(point) and bool(np.all(region.contains(self.starts(point))))

    def has_rejoined(self, before: np.ndarray, point: np.ndarray) -> bool:
        """Whether the cycle has shrunk to an equilibrium, or become two laps of another."""
        old, new = (np.subtract(*np.split(self.nodes(x), 2)) for x in (before, point))
        is_shrinking = np.abs(new).max() < min(SMALLEST_SWING, np.abs(old).max())
        return bool(is_shrinking or (old * new).sum() < 0)

    def has_stalled(self, before: np.ndarray, point: np.ndarray) -> bool:
        """Whether the period grows without bound, as the cycle meets an equilibrium."""
        longer, moved = (point - before)[-2], abs(point - before)[-1] / self.units(point)[-1]
        if not moved < _SETTLED * longer:
            return False
        swings = np.ptp(self.starts(point), axis=0)
        speeds = np.abs(self._velocities(point))[:, swings > 0] / swings[swings > 0]
        return bool(speeds.max(1).min() * np.exp(point[-2]) < _STALLED)

    def _is_dying_out(self, before: np.ndarray, point: np.ndarray) -> bool:
        """Whether the branch is about to meet one on a face, which no logarithm reaches."""
        old, new = (self.starts(x).max(0) / self._scale for x in (before, point))
        is_settled = abs(point - before)[-1] < _SETTLED * self.units(point)[-1]
        return bool(is_settled and (self._in_logs & (new < np.minimum(old, _DYING_OUT))).any())

    def last_point(
        self, before: np.ndarray, point: np.ndarray, direction: np.ndarray, free: np.ndarray
    ) -> list[np.ndarray] | None:
        if self.has_rejoined(before, point):
            return []
        is_last = self.has_stalled(before, point) or self._is_dying_out(before, point)
        return [point] if is_last else None

    def multipliers(self, point: np.ndarray) -> np.ndarray:
        """The Floquet multipliers by falling size, but for the 1s of the phase and of each law."""
        y, n = self.starts(point), self.family.n
        stretch, laws = self.stretch(y), self.family.laws(point[-1]).matrix[0]
        laws = laws[laws.any(1)]
        along = (self._velocities(point) / stretch)[:, None]
        ruled_out = np.concatenate([along, laws * stretch[:, None]], axis=1)
        frames = np.linalg.qr(ruled_out.mT, "complete").Q[..., 1 + len(laws) :]
        steps = np.roll(frames, -1, 0).mT @ self._shoot(point)[1][..., :n] @ frames
        monodromy = reduce(lambda so_far, step: step @ so_far, steps)
        if not np.isfinite(monodromy).all():
            return np.full(len(monodromy), np.nan, complex)
        found = np.linalg.eigvals(monodromy).astype(complex)
        return found[np.argsort(-np.abs(found), kind="stable")]

    def doubled(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two laps as one point, and the direction in which a multiplier of -1 parts them."""
        steps = self._shoot(point)[1][..., : self.family.n]
        sizes, vectors = np.linalg.eig(reduce(lambda so_far, step: step @ so_far, steps))
        moves = [vectors[:, np.abs(sizes + 1).argmin()].real]
        for step in steps[:-1]:
            moves.append(step @ moves[-1])
        laps = np.tile(self.nodes(point)[::2], (2, 1))
        parting = np.vstack([moves[::2], -np.array(moves[::2])])
        return np.append(laps, [point[-2] + np.log(2), point[-1]]), np.append(parting, [0, 0])

    def ranges(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The range, ``(2, cycles)``, of each state and of each indexed state's total."""
        names = self._system.states
        parts = {name: [i] for i, name in enumerate(names)} | columns_by_name(names)
        sums = [total(symbol(names[i]) for i in own) for own in parts.values()]
        watched = replace(self._system, maxima=(*(-x for x in sums), *sums))
        periods, values = np.repeat(points[:, -2:], self.segments, 0).T
        starts = self.starts(points).reshape(len(values), -1)
        largest = self._run(watched, starts, np.exp(periods), values)
        ends = largest.reshape(len(points), self.segments, 2, -1).max(1) * [[-1], [1]] + 0.0
        return dict(zip(parts, ends.T, strict=True))
