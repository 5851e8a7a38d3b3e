"""Following starts, in rounds of doubling length, until their fates are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastepi.algebra.batch import pick
from fastepi.analysis.attractors import depth
from fastepi.analysis.attractors.atlas import Atlas
from fastepi.analysis.attractors.budget import Budget
from fastepi.analysis.attractors.detectors.interface import Detector, Examined
from fastepi.analysis.attractors.leg import Leg
from fastepi.analysis.attractors.limits import rank_within
from fastepi.analysis.attractors.linear import Rest
from fastepi.analysis.attractors.outcomes import DIVERGED, ESCAPE, FAILED, UNDECIDED, by_label
from fastepi.analysis.attractors.reasons import SETTLED
from fastepi.analysis.attractors.returns import return_map
from fastepi.analysis.attractors.settings import (
    LONGEST_TIME,
    MOST_STEPS,
    RESOLUTION,
    TRACE,
    Settings,
)
from fastepi.analysis.attractors.stiffness import Stiffness, stiffness_of
from fastepi.analysis.attractors.traps import shell_size
from fastepi.engine.status import Status
from fastepi.model.spec import field_of

# The first round, which settles most starts of an ordinary model: in steps, in periods of a
# forcing, and in the model's own time scale.
_FIRST_STEPS, _FIRST_PERIODS, _FIRST_TIME = 256, 8, 300.0
# A round's length is planned from the last one's pace. It is cut short at this many times its
# planned steps, and lasts at most this many times the time so far.
_OVERRUN, _MOST_GROWTH = 8, 100
# A stiff set's rounds last at least so many of its slowest times. The first ends about where
# troughs are deepest, and the others leave time to enter the smallest trap.
_FIRST_SLOW_TIMES, _SLOW_TIMES = 0.25, 30.0
# A row has stalled if all its rounds took under this share of the last one's planned steps.
_STALLED = 0.25
# Rounds at the user's tolerance; whatever is still open may be delicate.
_FAST_ROUNDS = 2
# After these, trial starts that run as long as a round cost too much.
_WIDENING_ROUNDS = range(_FAST_ROUNDS, 8)
# Before this round, a last resort waits if at least this share of a set's open rows just settled.
_PATIENT_ROUNDS, _HEADWAY = 7, 0.1
# The rows of each set that a search looks at, and about the shells that widening a trap tries.
_EXAMINED, _SHELLS = 8, 8


@dataclass
class Fates:
    """Each start's label, and its time and state, in stored coordinates, when that was known.

    Attributes
    ----------
    reason
        For a start that failed or stayed undecided, a key of `REASONS`; otherwise `SETTLED`.
    depth
        The most e-foldings by which a vanishing state or a gap lay below its size at the end of a
        round. The round in which an ordinary start settles is left out.
    plain
        Whether it needed no careful round, and so ran on the equations as written all the way.
    """

    labels: np.ndarray
    time: np.ndarray
    state: np.ndarray
    steps: np.ndarray
    reason: np.ndarray
    depth: np.ndarray
    plain: np.ndarray


def settle(
    atlas: Atlas,
    sets: np.ndarray,
    starts: np.ndarray,
    *,
    alone: bool = False,
    plain: bool = False,
    settings: Settings | None = None,
    at_once: bool = False,
) -> Fates:
    """The fate of each start. The limits that turn up are added to ``atlas``.

    With ``alone`` each set has one start and the atlas will not be asked again: its samples need
    not be kept, nor hold for other starts. With ``plain`` every round runs on the equations as
    written, at the tolerance of the atlas's settings, unless a double cannot hold its states.
    ``settings`` take the place of the atlas's for the rounds, but not for the detectors. With
    ``at_once`` the sets are stiff, and their starts get one long round to reach a known limit.
    """
    settling = _Settling(atlas, sets, starts, alone, plain)
    if settings:
        settling.flow = atlas.flow.under(settings)
        settling.budget = Budget(sets, atlas.stuck, settings.effort)
        settling.is_second_look = True
    fates = settling.run_once() if at_once else settling.run()
    if (ways_out := atlas.table["kind"] == ESCAPE).any():
        fates.labels[by_label(fates.labels, ways_out, False)] = DIVERGED
    return fates


class _Settling:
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

    def run(self) -> Fates:
        rows = np.arange(len(self.sets))
        self._begin(rows)
        rows = batch = self._open(rows)
        while len(batch):
            self.number = int(self.budget.round[batch[0]])
            self._advance(batch)
            if len(left := self._capture(self._open(batch))):
                unexplained = left if self.number else self._without_success(left)
                for detector in self.detectors:
                    waiting = self._open(unexplained)
                    if detector.is_last_resort and self.number < _PATIENT_ROUNDS:
                        waiting = self._without_headway(waiting, batch)
                    self._discover(detector, waiting)
                self._widen(self._open(left))
                self.budget.round[left] += 1
            self._note_depth(batch[self.careful[batch] | (self.labels[batch] == UNDECIDED)])
            if self.number:
                self.budget.credit(batch[self.labels[batch] != UNDECIDED], self.number)
            rows = batch = self._open(rows)
            if len(rows):
                batch = self.budget.next_batch(rows, self._in_time(rows))
        self.reason[rows] = self.budget.limit_met(rows, self._in_time(rows))
        return self._fates()

    def run_once(self) -> Fates:
        self._begin(rows := np.arange(len(self.sets)))
        if len(rows := self._open(rows)):
            time = 2 * _SLOW_TIMES * stiffness_of(self.atlas).time
            self._advance_as_given(rows, time, MOST_STEPS * self.flow.settings.effort)
            self._capture(self._open(rows))
        return self._fates()

    def _fates(self) -> Fates:
        origin = pick(self.flow.origin, self.sets)
        ends = self.labels, self.time + origin, self.y, self.budget.steps, self.reason
        return Fates(*ends, self.depth, ~self.careful)

    def _in_time(self, rows: np.ndarray) -> np.ndarray:
        return self.time[rows] * self.scales.rate[self.sets[rows]] < LONGEST_TIME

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
        if self.number >= _FAST_ROUNDS and not self.plain:
            self.careful[rows] = True
        steps, found = _OVERRUN * self._planned_steps, stiffness_of(self.atlas)
        if found.stiff.any() and not self.is_second_look:
            stiff = found.stiff[self.sets[rows]]
            self._advance_stiffly(rows[stiff], found, steps)
            rows = rows[~stiff]
        self._advance_as_given(rows, None, steps)

    def _advance_stiffly(self, rows: np.ndarray, found: Stiffness, steps: float) -> None:
        time = found.time * (_SLOW_TIMES if self.number else _FIRST_SLOW_TIMES)
        rtols = found.rtol[self.sets[rows]]
        if self.number >= _FAST_ROUNDS:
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

    def _capture(self, rows: np.ndarray, since: int = 0) -> np.ndarray:
        """Label the rows that a known limit holds, and return the others."""
        if not len(rows) or since == len(self.atlas.table):
            return rows
        y = self._states(rows)
        self.labels[rows], delay, ends = self.atlas.capture(self.sets[rows], y, since)
        if delay.any():
            self.time[rows] += delay
        if ends is not y:
            self.y[rows] = ends
        return self._open(rows)

    def _without_success(self, rows: np.ndarray) -> np.ndarray:
        """Where others have settled in the first round, these are most likely just slower."""
        settled = np.bincount(self.sets, self.labels >= 0, self.scales.size)
        return rows[settled[self.sets[rows]] == 0]

    def _without_headway(self, rows: np.ndarray, batch: np.ndarray) -> np.ndarray:
        """The rows of sets in which few of the round's ``batch`` have settled."""
        sets, size = self.sets[batch], self.scales.size
        settled = np.bincount(sets, self.labels[batch] >= 0, size)
        return rows[(settled < _HEADWAY * np.bincount(sets, minlength=size))[self.sets[rows]]]

    def _discover(self, detector: Detector, rows: np.ndarray) -> None:
        """Look for new limits near a few open rows, and label the rows that they hold."""
        atlas, hopeful = self.atlas, np.ones(self.scales.size, bool)
        for attempt in range(detector.attempts):
            sets = self.sets[rows]
            # The forcing keeps a row moving, however few steps it takes.
            moving = self.flow.forced | (self.budget.steps[rows] > _STALLED * self._planned_steps)
            worth = hopeful[sets] & detector.worth_examining(self.number, sets, moving)
            if not worth.any():
                return
            examined = self._examined(rows[worth], detector.attempts * self.number + attempt)
            hopeful[:] = False
            for new in detector.search(examined, atlas.table[atlas.found_by(detector)]):
                since = len(atlas.table)
                atlas.absorb(new)
                rows, added = self._capture(rows, since), atlas.table[since:]
                hopeful[added["set"]] = True
                if self.alone:
                    added["sample"][~np.isin(added["set"], self.sets[rows])] = None

    def _examined(self, rows: np.ndarray, turn: int) -> Examined:
        """A few rows of each set, and other ones at each turn."""
        sets = self.sets[rows]
        rows = rows[(rank_within(sets) + _EXAMINED * turn) % np.bincount(sets)[sets] < _EXAMINED]
        duration = np.broadcast_to(self._duration(rows), len(rows))
        run = duration, _OVERRUN * self._planned_steps, self.pace[rows]
        return Examined(self.number, self.sets[rows], self.y[rows], *run, self.alone)

    def _widen(self, rows: np.ndarray) -> None:
        """Try larger traps while trial starts cost less than the rows that wait for them."""
        # A stiff set's next round is likely its last, so its traps cannot wait.
        stiff, time, _ = stiffness_of(self.atlas)
        stiff &= not self.is_second_look
        due = (stiff & (self.number == 0)) | (self.number in _WIDENING_ROUNDS)
        if not due.any() or not len(rows):
            return
        table, latest = self.atlas.table, np.full(self.scales.size, -1)
        latest[self.sets[rows]] = rows
        waiting = np.bincount(self.sets[self.labels == UNDECIDED], minlength=len(latest))
        worthwhile = due & (waiting > _SHELLS * shell_size(self.scales.width)) & (latest >= 0)
        narrow = (table["radii"] < table["widest"] / 2).any(1)
        labels, grown = np.flatnonzero(narrow & worthwhile[table["set"]]), False
        sets, steps, flow = table["set"][labels], _OVERRUN * self._planned_steps, self.atlas.flow
        if (own := stiff[sets] & (table["damping"][labels] > 0)).any():
            duration = _SLOW_TIMES * time[sets[own]]
            grown = self.atlas.widen(labels[own], duration, steps, flow.advance_stiffly)
        if not own.all() and self.number:
            duration = self._duration(latest[sets[~own]])
            grown |= self.atlas.widen(labels[~own], duration, steps, flow.advance)
        if grown:
            self._capture(rows)
