"""Advancing starts by one round: for how long, by which method and in which coordinates."""

from __future__ import annotations

import numpy as np

from fastepi.algebra.batch import pick
from fastepi.analysis.attractors import depth
from fastepi.analysis.attractors.atlas import Atlas
from fastepi.analysis.attractors.budget import Budget
from fastepi.analysis.attractors.leg import Leg
from fastepi.analysis.attractors.linear import Rest
from fastepi.analysis.attractors.outcomes import FAILED, UNDECIDED
from fastepi.analysis.attractors.reasons import SETTLED
from fastepi.analysis.attractors.returns import return_map
from fastepi.analysis.attractors.settings import (
    RESOLUTION,
    TRACE,
)
from fastepi.analysis.attractors.stiffness import Stiffness, stiffness_of
from fastepi.engine.status import Status
from fastepi.model.spec import field_of

# The first round, which settles most starts of an ordinary model: in steps, in periods of a
# forcing, and in the model's own time scale.
_FIRST_STEPS, _FIRST_PERIODS, _FIRST_TIME = 256, 8, 300.0
# A round's length is planned from the last one's pace. It is cut short at this many times its
# planned steps, and lasts at most this many times the time so far.
OVERRUN, _MOST_GROWTH = 8, 100
# A stiff set's rounds last at least so many of its slowest times. The first ends about where
# troughs are deepest, and the others leave time to enter the smallest trap.
_FIRST_SLOW_TIMES, SLOW_TIMES = 0.25, 30.0
# Rounds at the user's tolerance; whatever is still open may be delicate.
FAST_ROUNDS = 2


class Rounds:
    """Where each start is, and what is known of it, after the rounds so far."""

    def __init__(
        self, atlas: Atlas, sets: np.ndarray, starts: np.ndarray, alone: bool, plain: bool
    ) -> None:
        self.atlas, self.sets, self.alone, n = atlas, sets, alone, len(sets)
        self.flow, self.scales, self.detectors = atlas.flow, atlas.scales, atlas.detectors
        self.budget = Budget(sets, atlas.stuck, atlas.flow.settings.effort)
        self.y, self.time, self.labels = np.array(starts, float), np.zeros(n), np.full(n, UNDECIDED)
        self.returns = return_map(atlas.flow, atlas.scales)
        self.pace, self.careful, self.number = np.zeros(n), np.zeros(n, bool), 0
        self.coordinates = atlas.scales.coordinates
        # The user's tolerance leaves no digits of a small gap.
        self.careful[:] = bool(self.coordinates.faces) and not plain
        self.plain, self.reason = plain, np.full(n, SETTLED, np.uint8)
        self.depth, self.is_second_look = np.zeros(n), False

    @property
    def _planned_steps(self) -> int:
        return _FIRST_STEPS << self.number

    def _open(self, rows: np.ndarray) -> np.ndarray:
        return rows[self.labels[rows] == UNDECIDED]

    def _states(self, rows: np.ndarray) -> np.ndarray:
        return self.y if len(rows) == len(self.y) else self.y[rows]

    def _begin(self, rows: np.ndarray) -> None:
        self._store(rows)
        if self.flow.origin.any() and len(rows := rows[self.flow.origin[self.sets] > 0]):
            self.careful[rows] |= not self.plain
            leg = self.flow.lead_in(self.sets[rows], self.y[rows])
            self.y[rows] = leg.final
            self._mark_stopped(rows, leg)

    def _store(self, rows: np.ndarray) -> None:
        """Put true states in stored coordinates. The rows that this changes need more care."""
        sets = self.sets if len(rows) == len(self.y) else self.sets[rows]
        if len(rows := rows[self.coordinates.differ(sets, self._states(rows))]):
            sets, y = self.sets[rows], self.y[rows]
            self.careful[rows] = self.coordinates.lost(sets, y, y, TRACE) | (not self.plain)
            self.y[rows] = self.coordinates.to_stored(sets, y)

    def _duration(self, rows: np.ndarray) -> np.ndarray:
        """Whole periods, or the time that the round's steps should cover at the last pace."""
        sets = self.sets[rows]
        time = _FIRST_TIME / pick(self.scales.rate, sets)
        if self.number:
            longest = _MOST_GROWTH * self.time[rows] + time
            time = np.minimum(self.pace[rows] * self._planned_steps, longest)
        return self.returns.span(sets, time, _FIRST_PERIODS << self.number)

    def _advance(self, rows: np.ndarray) -> None:
        if self.number >= FAST_ROUNDS and not self.plain:
            self.careful[rows] = True
        steps, found = OVERRUN * self._planned_steps, stiffness_of(self.atlas)
        if found.stiff.any() and not self.is_second_look:
            stiff = found.stiff[self.sets[rows]]
            self._advance_stiffly(rows[stiff], found, steps)
            rows = rows[~stiff]
        self._advance_as_given(rows, None, steps)

    def _advance_stiffly(self, rows: np.ndarray, found: Stiffness, steps: float) -> None:
        time = found.time * (SLOW_TIMES if self.number else _FIRST_SLOW_TIMES)
        rtols = found.rtol[self.sets[rows]]
        if self.number >= FAST_ROUNDS:
            rtols[:] = self.flow.settings.careful_rtol
        for rtol in np.unique(rtols).tolist():
            own = rows[rtols == rtol]
            sets, y = self.sets[own], self._states(own)
            duration = np.maximum(self._duration(own), pick(time, sets))
            traps = pick(self.atlas.kernel_traps(), sets)
            leg = self.flow.advance_stiffly(sets, y, duration, steps, rtol=rtol, traps=traps)
            self.careful[own] |= self.coordinates.differ(sets, leg.final)
            self._record(own, leg)

    def _advance_as_given(self, rows: np.ndarray, time: np.ndarray | None, steps: float) -> None:
        """By the method of the settings, for each set's ``time`` or else as planned."""
        careful = self.careful[rows]
        if len(quick := rows[~careful]):
            leg = self._leg(quick, time, steps, fast=True)
            # A failure, or a state too near a face, gets a second try in stored coordinates.
            lost = self.coordinates.lost(self.sets[quick], self._states(quick), leg.final, TRACE)
            if (again := leg.failed | lost).any():
                careful[~careful] = again
                quick, leg = quick[~again], leg.take(~again)
            self._record(quick, leg)
            self._store(quick)
        if len(rows := rows[careful]):
            self.careful[rows] = True
            leg = self._leg(rows, time, steps, fast=False)
            if (cut_short := leg.status == Status.TOO_MANY_STEPS).any():
                sets, y = self.sets[rows[cut_short]], leg.final[cut_short]
                leg.alive[cut_short] &= ~self._too_stiff(sets, y)
            self._undo_underflow(self.sets[rows], self.y[rows], leg.final)
            self._record(rows, leg)

    def _too_stiff(self, sets: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Where a state grows ever stiffer as it vanishes, as under a square-root loss.

        Round-off in its flows then outweighs it, and further steps are spent on the spot.
        """
        with np.errstate(all="ignore"):
            slopes = field_of(self.flow.spec).jacobian(y, self.flow.values_at(sets))
            decay = -np.diagonal(slopes, axis1=1, axis2=2) / self.scales.rate[sets, None]
        return (self.coordinates.vanishing & (y != 0) & (decay > 1 / RESOLUTION)).any(1)

    def _note_depth(self, rows: np.ndarray) -> None:
        now = self.scales.depths(self.sets[rows], self.y[rows]).max(1)
        self.depth[rows] = np.maximum(self.depth[rows], now)

    def _leg(self, rows: np.ndarray, time: np.ndarray | None, steps: float, fast: bool) -> Leg:
        sets, steps = self.sets[rows], self.flow.allowance(steps)
        y, traps = self._states(rows), pick(self.atlas.kernel_traps(), sets)
        y = self.coordinates.to_true(sets, y) if fast and self.plain else y
        duration = self._duration(rows) if time is None else pick(time, sets)
        return self.flow.advance(sets, y, duration, steps, fast=fast, traps=traps, floor=TRACE)

    def _record(self, rows: np.ndarray, leg: Leg) -> None:
        place = slice(None) if len(rows) == len(self.y) else rows
        if len(rows) == len(self.y):
            self.y = leg.final  # spares a large copy
        else:
            self.y[rows] = leg.final
        self.time[place] += leg.elapsed
        self.budget.steps[place] += leg.steps
        # A row that made no headway still needs a positive span.
        self.pace[place] = np.maximum(leg.elapsed, TRACE) / np.maximum(leg.steps, 1)
        self._mark_stopped(rows, leg)

    def _undo_underflow(self, sets: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
        """Keep rows off the faces that they can only approach, where a saddle would hold them."""
        spec = self.flow.spec
        jumping = {spec.states.index(name) for jump in spec.jumps for name, _ in jump.changes}
        for group in map(list, filter(jumping.isdisjoint, self.scales.groups)):
            if len(rows := np.flatnonzero(before[:, group].any(1) & ~after[:, group].any(1))):
                rows = rows[~Rest(self.flow, self.scales).singular(sets[rows], after[rows])]
                trace = np.zeros((len(rows), self.scales.width))
                trace[:, group] = TRACE * (before[rows][:, group] > 0)
                after[rows] += depth.to_stored(trace, self.coordinates.groups)

    def _mark_stopped(self, rows: np.ndarray, leg: Leg) -> None:
        """A row that the engine gave up on has failed, unless a detector knows its fate."""
        failed = ~leg.alive & (leg.status != Status.TERMINATED)
        self.labels[rows[failed]], self.reason[rows[failed]] = FAILED, leg.status[failed]
        for detector in self.detectors:
            for code, stopped in detector.stopped(self.sets[rows], leg).items():
                self.labels[rows[stopped]], self.reason[rows[stopped]] = code, SETTLED
