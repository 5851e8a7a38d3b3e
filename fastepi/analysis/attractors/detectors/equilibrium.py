"""Isolated equilibria of an autonomous model.

Newton's method finds the equilibrium near a trajectory. If it is linearly stable, its trap lies in
a level set of the linearisation's quadratic Lyapunov function (H. K. Khalil, Nonlinear Systems,
2002, on estimating regions of attraction). If the linearisation decides nothing, as at R0 = 1, it
attracts if trial starts on shells round it all come to it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fastepi.analysis.attractors.detectors.interface import Arrival, Detector, Examined
from fastepi.analysis.attractors.flow import Advance, trap_numbers
from fastepi.analysis.attractors.limits import by_set, new_limits, within
from fastepi.analysis.attractors.linear import NEUTRAL_CORE, Rest
from fastepi.analysis.attractors.settings import (
    LONGEST_TIME,
    NOISE,
    STEPS_PER_TRIAL,
    WIDEST_TRAP,
)
from fastepi.analysis.attractors.traps import lyapunov_radii, shell, shell_size
from fastepi.analysis.core.newton import coincide
from fastepi.engine.status import Status

# Trajectories can be relied on to come this close. A slow equilibrium's position is known only to
# the error of its equations over its relative rate, except on a face.
_SMALLEST_TRAP, _EQUATION_ERROR = 1e-10, 1e-14
# Round a non-hyperbolic point: the shells, and the trap, which lies well inside the largest.
_NEUTRAL_SHELLS, _NEUTRAL_TRAP = (1e-2, 1e-3, 1e-4), 3e-3
# Trial starts run in stages that each last this much longer, so that early steps stay resolved.
_STAGES = 1e4 ** np.arange(-2, 1)


class Equilibria(Detector):
    """A start belongs to an equilibrium once it is in the trap, where the kernel can stop it."""

    name, autonomous_only = "equilibrium", True

    def worth_examining(self, number: int, sets: np.ndarray, moving: np.ndarray) -> np.ndarray:
        return np.ones(len(sets), bool)

    def search(self, rows: Examined, known: np.ndarray) -> Iterator[np.ndarray]:
        sets, absent = rows.sets, self.scales.absent(rows.y)
        point, distance = Rest(self.flow, self.scales).nearest(sets, rows.y)
        # A row on a face may lead to a known point that only a trap on that face will hold.
        stable = known[known["stable"]]
        for mine, theirs in self._pairs(sets, stable["set"]):
            trapped = within(point[mine], stable["state"][theirs], stable["radii"][theirs])
            distance[mine[trapped]] = np.inf
        order = np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]
        keys = np.column_stack([sets, np.round(point / self.scales.magnitude[sets] / NOISE)])
        first = np.unique(np.column_stack([keys, absent])[order], axis=0, return_index=True)[1]
        if len(order := order[np.sort(first)]):
            new = self._attracting(sets[order], point[order], absent[order], distance[order])
            yield self._kept_clear(new, known["set"], known["state"])

    def at_equilibria(self, sets: np.ndarray, points: np.ndarray) -> Iterator[np.ndarray]:
        new = self._attracting(sets, points, np.zeros(points.shape, bool), np.zeros(len(sets)))
        yield self._kept_clear(new, sets, points)

    def holds(self, table: np.ndarray, labels: np.ndarray, y: np.ndarray) -> Arrival:
        labels = labels[:1] if (labels == labels[0]).all() else labels  # spares large copies
        return Arrival(within(y, table["state"][labels], table["radii"][labels]))

    def includes(self, table: np.ndarray, labels: np.ndarray, new: np.ndarray) -> np.ndarray:
        # Whatever the size of its trap, an equilibrium must never pass for two.
        same = self._same(new["set"], new["state"], table["state"][labels])
        same &= (new["detector"] == self.name) & table["stable"][labels]
        return same | super().includes(table, labels, new)

    def enters(
        self, limits: np.ndarray, y: np.ndarray, duration: np.ndarray, steps: float, run: Advance
    ) -> np.ndarray:
        traps = trap_numbers(limits["state"], limits["radii"])[:, None]
        leg = run(limits["set"], y, duration, steps, traps=traps)
        near = np.abs(leg.final - limits["state"]) <= 2 * limits["radii"]
        return (leg.status == Status.TERMINATED) & near.all(1)

    def _attracting(
        self, sets: np.ndarray, point: np.ndarray, absent: np.ndarray, distance: np.ndarray
    ) -> np.ndarray:
        """The equilibria that attract rows at ``distance``, with their traps."""
        rest = Rest(self.flow, self.scales)
        columns, linear = rest.seen_from(sets, point, absent)
        regular = ~rest.singular(sets, columns["state"])  # the others are for `Extinction`
        unit, keep = linear.scale * ~linear.frozen, linear.stable & regular
        table = new_limits(self.name, sets, **columns, widest=WIDEST_TRAP * unit, halts=True)
        if keep.any():
            radii = lyapunov_radii(self.flow, self.scales, table[keep], linear.take(keep))
            error = (table["state"][keep] != 0) * _EQUATION_ERROR / -linear.growth[keep, None]
            table["radii"][keep] = np.maximum(radii, error.clip(_SMALLEST_TRAP)) * unit[keep]
            pair = linear.take(keep).stiffness_and_damping
            table["stiffness"][keep], table["damping"][keep] = pair
        if len(rows := np.flatnonzero(regular & linear.neutral & (distance < _NEUTRAL_SHELLS[0]))):
            rows = rows[~rest.on_continuum(table[rows])]
        if len(rows):
            keep[rows] = table["neutral"][rows] = self._draws_in(table[rows], unit[rows])
            table["radii"][rows] = table["widest"][rows] = _NEUTRAL_TRAP * unit[rows]
        # A weakly stable point whose basin is smaller than those shells may still have a trap.
        if len(rows := rows[~keep[rows] & (linear.growth[rows] < -NOISE)]):
            radii = lyapunov_radii(self.flow, self.scales, table[rows], linear.take(rows))
            keep[rows], table["radii"][rows] = radii.max(1) > NOISE, radii * unit[rows]
        return table[keep]

    def _draws_in(self, table: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Whether starts all round an equilibrium end close to it, however slowly."""
        shells = [shell(self.scales, table, radius * unit) for radius in _NEUTRAL_SHELLS]
        y = np.concatenate(shells, axis=1).reshape(-1, self.scales.width)
        owner = np.arange(len(table)).repeat(len(shells) * shell_size(self.scales.width))
        sets, alive = table["set"][owner], np.ones(len(owner), bool)
        for time in _STAGES * LONGEST_TIME:
            leg = self.flow.advance(sets, y, time / self.scales.rate[sets], STEPS_PER_TRIAL)
            alive &= leg.alive
            y = np.where(alive[:, None], leg.final, y)
        arrived = alive & within(y, table["state"][owner], NEUTRAL_CORE * unit[owner])
        return arrived.reshape(len(table), -1).all(1)

    def _same(self, sets: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Whether two equilibria lie on one face, too close for trajectories to tell apart."""
        on_one_face = (self.scales.absent(a) == self.scales.absent(b)).all(1)
        return on_one_face & coincide(a, b, self.scales.at(sets, a))

    def _kept_clear(self, table: np.ndarray, sets: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Shrink hyperbolic traps until the ``others`` of their set are over twice as far out."""
        for rows, theirs in self._pairs(table["set"], sets):
            own, other = table[rows], others[theirs]
            apart = ~self._same(own["set"], own["state"], other) & ~own["neutral"]
            for name in ("radii", "widest"):
                with np.errstate(all="ignore"):
                    reach = np.linalg.norm((other - own["state"]) / own[name], axis=1)
                table[name][rows] *= np.where(apart & (reach < 2), reach / 2, 1)[:, None]
        return table

    def _pairs(self, sets: np.ndarray, others: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Positions in ``sets`` and in ``others`` that share a parameter set, in batches."""
        for slot in by_set(others, np.arange(len(others)), self.scales.size):
            rows = np.flatnonzero(slot[sets] >= 0)
            yield rows, slot[sets[rows]]
