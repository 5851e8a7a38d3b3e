"""Following starts, in rounds of doubling length, until their fates are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastepi.algebra.batch import pick
from fastepi.analysis.attractors.atlas import Atlas
from fastepi.analysis.attractors.budget import Budget
from fastepi.analysis.attractors.detectors import OSCILLATIONS
from fastepi.analysis.attractors.detectors.interface import Detector, Examined
from fastepi.analysis.attractors.limits import rank_within
from fastepi.analysis.attractors.outcomes import DIVERGED, ESCAPE, UNDECIDED, by_label
from fastepi.analysis.attractors.rounds import FAST_ROUNDS, OVERRUN, SLOW_TIMES, Rounds
from fastepi.analysis.attractors.settings import (
    LONGEST_TIME,
    MOST_STEPS,
    Settings,
)
from fastepi.analysis.attractors.stiffness import stiffness_of
from fastepi.analysis.attractors.traps import shell_size

# A row has stalled if all its rounds took under this share of the last one's planned steps.
_STALLED = 0.25
# After these, trial starts that run as long as a round cost too much.
_WIDENING_ROUNDS = range(FAST_ROUNDS, 8)
# Before this round a search may wait, as when this share of a set's rows just settled.
_PATIENT_ROUNDS, _HEADWAY = 7, 0.1
# Most starts enter a trap within so many of its slowest times. So many steps cost less than the
# shooting that they spare.
_USUAL_TIMES, _STEPS_WORTH_WAITING = 15.0, 30_000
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


class _Settling(Rounds):
    """Rounds, and between them the search for limits."""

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
                    self._discover(detector, self._overdue(detector, unexplained, batch))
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
            time = 2 * SLOW_TIMES * stiffness_of(self.atlas).time
            self._advance_as_given(rows, time, MOST_STEPS * self.flow.settings.effort)
            self._capture(self._open(rows))
        return self._fates()

    def _fates(self) -> Fates:
        origin = pick(self.flow.origin, self.sets)
        ends = self.labels, self.time + origin, self.y, self.budget.steps, self.reason
        return Fates(*ends, self.depth, ~self.careful)

    def _in_time(self, rows: np.ndarray) -> np.ndarray:
        return self.time[rows] * self.scales.rate[self.sets[rows]] < LONGEST_TIME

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

    def _overdue(self, detector: Detector, rows: np.ndarray, batch: np.ndarray) -> np.ndarray:
        """The open rows, less those that are likely to settle without a search for oscillations.

        A row may not yet have had the time that a known equilibrium needs, and be about to. And
        while the round's ``batch`` is settling, a last resort waits, as does a search that would
        most likely find again what it has found.
        """
        rows = self._open(rows)
        if not isinstance(detector, OSCILLATIONS) or self.number >= _PATIENT_ROUNDS:
            return rows
        remaining = _USUAL_TIMES * stiffness_of(self.atlas).time[self.sets[rows]] - self.time[rows]
        rows = rows[(remaining <= 0) | (remaining > _STEPS_WORTH_WAITING * self.pace[rows])]
        sets, size = self.sets[batch], self.scales.size
        settled = np.bincount(sets, self.labels[batch] >= 0, size)
        waits = settled >= _HEADWAY * np.bincount(sets, minlength=size)
        if not detector.is_last_resort:
            waits &= np.isin(range(size), self.atlas.table["set"][self.atlas.found_by(detector)])
        return rows[~waits[self.sets[rows]]]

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
        run = duration, OVERRUN * self._planned_steps, self.pace[rows]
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
        sets, steps, flow = table["set"][labels], OVERRUN * self._planned_steps, self.atlas.flow
        if (own := stiff[sets] & (table["damping"][labels] > 0)).any():
            duration = SLOW_TIMES * time[sets[own]]
            grown = self.atlas.widen(labels[own], duration, steps, flow.advance_stiffly)
        if not own.all() and self.number:
            duration = self._duration(latest[sets[~own]])
            grown |= self.atlas.widen(labels[~own], duration, steps, flow.advance)
        if grown:
            self._capture(rows)
