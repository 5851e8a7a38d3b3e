"""Equilibria on a threshold across which the equations jump.

Neither side's equations vanish there, but Filippov's blend of them does. Such a point has no
quadratic Lyapunov function, so trial starts show how large its trap may be.

If the switch acts through a further class, as on the infectious in an SEIR model, orbits spiral
into the surface with ever more crossings, until the engine lets them slide. The tighter the
tolerance, the later that is, so the last of the way is followed at the user's, on the plain
equations.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fastepi.algebra.batch import take
from fastepi.analysis.attractors.detectors.equilibrium import Equilibria
from fastepi.analysis.attractors.detectors.interface import Arrival, Examined
from fastepi.analysis.attractors.flow import Advance, trap_numbers
from fastepi.analysis.attractors.leg import Leg
from fastepi.analysis.attractors.limits import new_limits, rank_within, within
from fastepi.analysis.attractors.linear import with_exact_zeros
from fastepi.analysis.attractors.settings import SMALL_MOVE, STEPS_PER_TRIAL, WIDEST_TRAP
from fastepi.analysis.attractors.traps import shell, shell_size
from fastepi.analysis.core.linearisation import linearise
from fastepi.analysis.core.newton import refine
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.analysis.equilibria.sliding import on_thresholds, thresholds_of
from fastepi.model.structure import Laws, Structure

# A trap holds if starts this many times as far out come as many times closer in. It shrinks by that
# factor until it does, so many times at most.
_MARGIN, _TRIES = 4.0, 8
# The e-foldings for which those starts run.
_AMPLE = 30
# The last of a spiral begins at this distance from the surface, in the states' scales, and may take
# so many steps.
_NEAR, _STEPS = 0.01, 4 * STEPS_PER_TRIAL


class SlidingEquilibria(Equilibria):
    """As for any equilibrium, a start belongs to it once it is in the trap."""

    name = "sliding"

    def worth_examining(self, number: int, sets: np.ndarray, moving: np.ndarray) -> np.ndarray:
        return np.full(len(sets), bool(thresholds_of(self.flow.spec)[0]))

    def search(self, rows: Examined, known: np.ndarray) -> Iterator[np.ndarray]:
        values, laws = self.flow.values_at(rows.sets), self.scales.laws.take(rows.sets)
        padded = Laws(np.pad(laws.matrix, ((0, 0), (0, 0), (0, 1))), laws.totals)
        guess = np.column_stack([rows.y, np.full(len(rows.y), 0.5)])
        for surface in thresholds_of(self.flow.spec)[0]:
            point, found = refine(surface.blended, guess, values, padded)
            y = with_exact_zeros(point[:, :-1], self.scales.magnitude[rows.sets])
            found &= surface.holds(y, values) & (np.abs(point[:, -1] - 0.5) < 0.5 + NEGLIGIBLE)
            found &= (self.scales.clipped(y) == y).all(1)
            for mine, theirs in self._pairs(rows.sets, known["set"]):
                found[mine] &= ~self._same(rows.sets[mine], y[mine], known["state"][theirs])
            found[found] = rank_within(rows.sets[found]) == 0
            yield from self.at_equilibria(rows.sets[found], y[found])

    def at_equilibria(self, sets: np.ndarray, points: np.ndarray) -> Iterator[np.ndarray]:
        if not len(sets):
            return
        spec, values = self.flow.spec, take(self.flow.values, sets)
        linear = linearise(spec, points, values, self.scales.laws.take(sets))
        linear, on = on_thresholds(Structure(spec, values, len(sets)), points, linear)
        exponent, unit = linear.eigenvalues[:, 0].real, self.scales.at(sets, points)
        table = new_limits(self.name, sets, points, exponent=exponent, halts=True)
        table["radii"], table["widest"] = SMALL_MOVE * unit, WIDEST_TRAP * unit
        # Where one side's own equilibrium lies on the surface, linearisation decides nothing.
        if len(rows := np.flatnonzero(on & np.isnan(exponent))):
            table["neutral"][rows] = self._draws_in(table[rows], unit[rows])
            table["exponent"][rows], table["widest"][rows] = 0, table["radii"][rows]
            yield table[table["neutral"]]
        table = table[on & linear.stable]
        yield table[self._trapped(table)]

    def holds(self, table: np.ndarray, labels: np.ndarray, y: np.ndarray) -> Arrival:
        held, delay = super().holds(table, labels, y).held, np.zeros(len(y))
        if len(rows := np.flatnonzero(self._spiralling(table["set"][labels], y) & ~held)):
            leg = self._trial(table[labels[rows]], y[rows])
            held[rows] = super().holds(table, labels[rows], leg.final).held
            delay[rows] = leg.elapsed
        return Arrival(held, delay)

    def enters(
        self, limits: np.ndarray, y: np.ndarray, duration: np.ndarray, steps: float, run: Advance
    ) -> np.ndarray:
        return within(self._trial(limits, y).final, limits["state"], limits["radii"])

    def _spiralling(self, sets: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The rows near a surface that orbits can only spiral into."""
        near = np.zeros(len(y), bool)
        for surface in (own for own in thresholds_of(self.flow.spec)[0] if own.order == 2):
            gaps, normals = surface.constraints.linearised(y, self.flow.values_at(sets))
            width = (np.abs(normals[:, 0]) * self.scales.at(sets, y)).sum(1)
            near |= np.abs(gaps[:, 0]) < _NEAR * width
        return near

    def _trial(self, limits: np.ndarray, y: np.ndarray) -> Leg:
        """A run that stops in the trap. A point reached in finite time has no rate of its own."""
        slow = SMALL_MOVE * self.scales.rate[limits["set"]]
        duration = _AMPLE / np.where(limits["neutral"], slow, np.minimum(-limits["exponent"], slow))
        traps = trap_numbers(limits["state"], limits["radii"])[:, None]
        return self.flow.advance(limits["set"], y, duration, _STEPS, fast=True, traps=traps)

    def _trapped(self, table: np.ndarray) -> np.ndarray:
        """Shrink each trap, in place, until trial starts bear it out. Return which do."""
        rows, count = np.arange(len(table)), shell_size(self.scales.width)
        for _ in range(_TRIES):
            if not len(rows):
                break
            starts = shell(self.scales, table[rows], _MARGIN * table["radii"][rows])
            inner = table[rows].repeat(count)
            inner["radii"] /= _MARGIN
            y = starts.reshape(len(inner), -1)
            entered = within(self._trial(inner, y).final, inner["state"], inner["radii"])
            rows = rows[~entered.reshape(-1, count).all(1)]
            table["radii"][rows] /= _MARGIN
        return ~np.isin(np.arange(len(table)), rows)
