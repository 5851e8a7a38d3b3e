"""Periodic orbits: cycles of an autonomous model, and harmonics or subharmonics of a forced one.

A close return suggests an orbit, shooting closes it, and it attracts if its Floquet multipliers are
inside the unit circle (T. S. Parker and L. O. Chua, Practical Numerical Algorithms for Chaotic
Systems, 1989). Its trap is a small ellipsoid on the section of the return map.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fastepi.analysis.attractors.depth import to_stored, to_true, true_logs
from fastepi.analysis.attractors.detectors.interface import Arrival, Detector, Examined
from fastepi.analysis.attractors.limits import new_limits
from fastepi.analysis.attractors.linear import TRIAL_TRACE, Rest
from fastepi.analysis.attractors.outcomes import CYCLE, EQUILIBRIUM
from fastepi.analysis.attractors.settings import (
    FINEST_RTOL,
    RESOLUTION,
    SMALL_MOVE,
    STEPS_PER_LAP,
    TINY,
    TRACE,
    WIDEST_TRAP,
)
from fastepi.errors import LimitError

# Shooting starts from a return this close: the first that is within a factor of the closest.
_CLOSE_RETURN, _NEARLY_CLOSEST = 0.3, 3
# Differences over this step leave the integration's error at the resolution. Where the map is too
# curved for that, the step shrinks by a factor, while it stays well above that error.
_DIFFERENCE, _SHRINKING = FINEST_RTOL / RESOLUTION, 30
_SMALLEST_DIFFERENCE, _MOST_CURVATURE = FINEST_RTOL / SMALL_MOVE, 1e-2
# A centre's orbits have multiplier 1 and are no attractors, so the margin is well above the error.
_LARGEST_MULTIPLIER = 1 - _DIFFERENCE
# Newton's method: its iterations, those that need not improve, its longest step, and the largest
# change of the period.
_ITERATIONS, _FREE_ITERATIONS, _LONGEST_STEP, _MOST_STRETCH = 30, 6, 0.5, 0.2
# Beyond this gap or slope a guess is hopeless, and products of the matrices could overflow.
_WIDEST_GAP, _STEEPEST = 1e3, 1e50
# A shorter period is at most half of the one found; this share takes that in, and not the whole.
_SHORTER = 0.75
# An infection can grow a great deal within a lap, so a trap on a face is this much thinner.
_GONE, _SEED = 1e-5, 1e-9
# The first trap, and how much more exactly the orbit must close. Both shrink in proportion for an
# orbit below a small size; below the smallest, it cannot be told from a point.
_TRAP, _CLOSURE = 1e-4, 1 / 20
_SMALL_ORBIT, _SMALLEST_ORBIT = 0.1, 1e-6
# Laps in which traces of several states come into proportion, and then show whether they fall.
_TRIAL_LAPS = 16
# Points of a lap, to find its section.
_SAMPLES = 256


class PeriodicOrbits(Detector):
    """A start belongs to an orbit once it crosses the section inside the trap."""

    name = "periodic"

    def worth_examining(self, number: int, sets: np.ndarray, moving: np.ndarray) -> np.ndarray:
        return (self.returns.dimension(sets) >= 2) & (number >= self.returns.first_round)

    def search(self, rows: Examined, known: np.ndarray) -> Iterator[np.ndarray]:
        orbits, absent, dying = self._close_returns(rows)
        closed, monodromy = self._shoot(orbits, absent | dying)
        orbits, absent, monodromy = orbits[closed], absent[closed], monodromy[closed]
        on_face = monodromy * ~absent[:, None] * ~absent[..., None]
        largest, felt = (np.abs(np.linalg.eigvals(m)).max(1) for m in (monodromy, on_face))
        orbits["exponent"] = np.log(np.maximum(largest, TINY)) / orbits["period"]
        orbits["stable"] = largest < _LARGEST_MULTIPLIER
        if (attracts := felt < _LARGEST_MULTIPLIER).any():
            frozen = absent & ~orbits["stable"][:, None]
            orbits = self._described(self._shortened(orbits[attracts]), frozen[attracts])
            yield self._kept_to_face(orbits)

    def holds(self, table: np.ndarray, labels: np.ndarray, y: np.ndarray) -> Arrival:
        delay = self.returns.entry_time(table[labels], y)
        return Arrival(np.isfinite(delay), delay)

    def _close_returns(self, examined: Examined) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Guesses of orbits; the states absent from their rows; those that seem to be dying out."""
        scales, sets, y = self.scales, examined.sets, examined.y
        points, times = self.returns.iterates(sets, y, examined.duration, examined.steps)
        before, after = (
            true_logs(part, scales.coordinates.groups) for part in (y[:, None], points)
        )
        dying = scales.rare(sets, y)[:, None] & (after < before - SMALL_MOVE)
        change = np.abs(points - y[:, None]) / scales.at(sets, y)[:, None]
        distance = np.nan_to_num(np.where(dying, 0.0, change).max(-1), nan=np.inf, posinf=np.inf)
        best = distance.min(1)
        rows = np.flatnonzero(best < _CLOSE_RETURN)
        lap = rows, (distance[rows] <= _NEARLY_CLOSEST * best[rows, None] + RESOLUTION).argmax(1)
        orbits = new_limits(self.name, sets[rows], y[rows] * ~dying[lap], period=times[lap])
        return orbits, scales.absent(y[rows]), dying[lap]

    def _shoot(self, orbits: np.ndarray, face: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Close each orbit, in place. Return which did, and the Jacobians of their return maps."""
        n, width = face.shape
        closed, monodromy = np.zeros(n, bool), np.zeros((n, width, width))
        rows, identity, last_step = np.arange(n), np.eye(width), np.full(n, np.inf)
        nudge = np.full(n, _DIFFERENCE)
        for iteration in range(_ITERATIONS):
            if not len(rows):
                break
            some, frozen = orbits[rows], face[rows]
            scale, along, size = self.returns.frame(some)
            gap, slopes, valid, bent = self._lap(some, scale, frozen, nudge[rows])
            nudge[rows[bent]] /= _SHRINKING
            free = self.scales.laws.take(some["set"]).projector(scale, frozen)
            across = (identity - along[..., None] * along[:, None]) @ free
            transverse, slopes = slopes * frozen[:, None], slopes * ~frozen[:, None]
            step = np.linalg.pinv(identity - across @ slopes @ across) @ across @ gap[..., None]
            # What is left of the gap lies along the orbit, and a change of period takes it up.
            slip = (along[:, None] @ (gap[..., None] + slopes @ step - step))[:, 0, 0]
            stretch = -slip / np.maximum(2 * np.pi * size, TINY)
            step = step[..., 0] * ~frozen
            length = np.maximum(np.abs(step).max(1), np.abs(slip))
            damping = np.minimum(1, _LONGEST_STEP / np.maximum(length, TINY))
            moved = some["state"] + step * damping[:, None] * scale
            orbits["state"][rows] = self.scales.clipped(moved)
            orbits["period"][rows] *= 1 + np.clip(stretch * damping, -_MOST_STRETCH, _MOST_STRETCH)
            # A slow spiral closes only by shrinking onto its equilibrium.
            valid &= (size > _SMALLEST_ORBIT) & (nudge[rows] > _SMALLEST_DIFFERENCE)
            closed[rows] = valid & ~bent & (length < _CLOSURE * _trap(size))
            if (done := closed[rows]).any():
                slopes[done] = self._exact(
                    orbits[rows[done]], scale[done], frozen[done], slopes[done]
                )
            monodromy[rows] = across @ slopes @ across + transverse
            hopeful = (length < last_step[rows]) | (iteration < _FREE_ITERATIONS)
            last_step[rows] = length
            rows = rows[valid & hopeful & ~closed[rows]]
        return closed, monodromy

    def _lap(
        self, orbits: np.ndarray, scale: np.ndarray, face: np.ndarray, nudge: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The gap after a lap, its Jacobian in ``scale``, where they exist, where ``nudge`` is big.

        Differences are enough for Newton's method, work at any depth and need no kernel of their
        own. They are one-sided and of second order, so that no compartment is made negative.
        """
        (n, width), groups = scale.shape, self.scales.coordinates.groups
        nudges = np.where(face, TRACE, nudge[:, None])
        shifts = np.eye(width) * (nudges * scale)[:, None]
        # A group that is fed while at zero has no finite depth, so all get a far smaller share.
        shifts += _SEED * TRACE * (face * scale)[:, None] * face[..., None]
        shifts = np.where(face[..., None], to_stored(shifts, groups), shifts)
        again = shifts * np.where(face, 1, 2)[..., None]
        starts = orbits["state"][:, None] + np.concatenate([0 * shifts[:, :1], shifts, again], 1)
        sets, periods = (orbits[name].repeat(2 * width + 1) for name in ("set", "period"))
        flat = starts.reshape(-1, width)
        leg = self.flow.advance(sets, flat, periods, STEPS_PER_LAP, rtol=FINEST_RTOL)
        valid = np.asarray(leg.complete.reshape(n, -1).all(1))
        ends = np.where(valid[:, None, None], leg.final.reshape(n, -1, width), starts)
        ends = np.where(face[:, None], to_true(ends, groups), ends) / scale[:, None]
        base, once, twice = ends[:, :1], ends[:, 1 : width + 1], ends[:, width + 1 :]
        change = np.where(face[..., None], once, 2 * (once - base) - (twice - base) / 2)
        # The rare states' effect on the others is below round-off, and changes no multiplier.
        slopes = (change * (face[:, None] == face[..., None]) / nudges[..., None]).mT
        valid &= ~(face & (base[:, 0] != 0)).any(1) & np.isfinite(slopes).all((1, 2))
        valid &= (np.abs(slopes) * ~face[:, None] < _STEEPEST).all((1, 2))
        gap = base[:, 0] - orbits["state"] / scale
        valid &= np.abs(gap).max(1) < _WIDEST_GAP
        inner = ~face[:, None] & ~face[..., None]
        steepest = np.abs(slopes * inner).max((1, 2)).clip(1)
        # The slopes' error is about the square of this, over their size.
        curvature = np.abs((twice - 2 * once + base) * inner).max((1, 2)) / nudge
        bent = curvature > _MOST_CURVATURE * np.sqrt(steepest)
        return gap * valid[:, None], slopes * valid[:, None, None], valid, bent

    def _exact(
        self, orbits: np.ndarray, scale: np.ndarray, face: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """``slopes`` again from tangents, except for an orbit that is too deep or has none."""
        exact, followed = (
            slopes.copy(),
            ~self.scales.coordinates.differ(orbits["set"], orbits["state"]),
        )
        rows, columns = np.nonzero(followed[:, None] & ~face)
        if len(rows):
            some, width = orbits[rows], face.shape[1]
            starts = np.hstack([some["state"], np.eye(width)[columns] * scale[rows]])
            with suppress(LimitError):
                leg = self.flow.displaced(
                    some["set"], starts, some["period"], STEPS_PER_LAP, FINEST_RTOL
                )
                exact[rows, :, columns] = leg.final[:, width:] / scale[rows] * ~face[rows]
                followed[rows[~leg.complete]] = False
        return np.where(followed[:, None, None], exact, slopes)

    def _shortened(self, orbits: np.ndarray) -> np.ndarray:
        """The orbits with their shortest periods."""
        sets, y, period = orbits["set"], orbits["state"], orbits["period"]
        points, times = self.returns.iterates(sets, y, _SHORTER * period, STEPS_PER_LAP)
        scale, _, size = self.returns.frame(orbits)
        closed = (np.abs(points - y[:, None]) / scale[:, None]).max(-1) < _trap(size)[:, None]
        laps = np.rint(period / np.where(closed, times, period[:, None]).min(1))
        orbits["period"] = period / np.maximum(laps, 1)
        with np.errstate(over="ignore"):
            orbits["multiplier"] = np.exp(orbits["exponent"] * orbits["period"])
        return orbits

    def _described(self, orbits: np.ndarray, frozen: np.ndarray) -> np.ndarray:
        """The orbits with their ranges, sections and traps."""
        scales, sets = self.scales, orbits["set"]
        leg = self.flow.watch(sets, orbits["state"], orbits["period"], _SAMPLES, FINEST_RTOL)
        orbits["low"], orbits["high"] = low, high = leg.range[:, 0], leg.range[:, 1]
        swing = (high - low) / scales.at(sets, np.maximum(np.abs(low), np.abs(high)))
        constant = swing.max(1) < _SMALLEST_ORBIT
        orbits["kind"] = np.where(constant, EQUILIBRIUM, CYCLE)
        size, y = self.returns.anchor(orbits, leg.points, swing)[:, None], orbits["state"]
        orbits["low"][constant] = orbits["high"][constant] = y[constant]
        scale = scales.at(sets, y)
        scale = np.where(scales.positive, scale, np.maximum(scale, high - low)) * ~frozen
        scale *= np.where(scales.absent(y), _GONE, 1.0)
        orbits["radii"], orbits["widest"] = _trap(size / 2) * scale, WIDEST_TRAP * size * scale
        return orbits[leg.complete & (size[:, 0] > 0)]

    def _kept_to_face(self, orbits: np.ndarray) -> np.ndarray:
        """The orbits, with no trap off their face if the states that they lack grow together.

        Multipliers miss that where there is no linearisation: two sexes multiply, though each alone
        dies out.
        """
        scales, coordinates, sets = self.scales, self.scales.coordinates, orbits["set"]
        gone = coordinates.vanishing & (orbits["high"] < RESOLUTION * scales.magnitude[sets])
        seeded, face = gone & (orbits["radii"] > 0), orbits["state"] * ~gone
        rows = np.flatnonzero((seeded.sum(1) > 1) & Rest(self.flow, scales).singular(sets, face))
        if not len(rows):
            return orbits
        sets, duration = sets[rows], _TRIAL_LAPS * orbits["period"][rows]
        trace = to_stored(TRIAL_TRACE * scales.magnitude[sets] * seeded[rows], coordinates.groups)
        first = self.flow.advance(sets, face[rows] + trace, duration, STEPS_PER_LAP)
        second = self.flow.advance(sets, first.final, duration, STEPS_PER_LAP)
        before, after = (true_logs(leg.final, coordinates.groups) for leg in (first, second))
        left = seeded[rows] & (second.final != 0)
        growth = np.subtract(after, before, out=np.full(left.shape, -np.inf), where=left).max(1)
        grows = ~(growth < -SMALL_MOVE)
        rows = rows[grows]
        orbits["stable"][rows], orbits["exponent"][rows] = False, (growth / duration)[grows]
        with np.errstate(over="ignore"):
            orbits["multiplier"][rows] = np.exp(growth[grows] / _TRIAL_LAPS)
        for name in ("state", "low", "high", "radii", "widest"):
            orbits[name][rows] *= ~gone[rows]
        return orbits


def _trap(radius: np.ndarray) -> np.ndarray:
    return _TRAP * np.minimum(1, radius / _SMALL_ORBIT)
