"""Firing the triggers whose conditions have just become true."""

from __future__ import annotations

import math

from fastepi.engine.codegen.flow import Index, Var, count, when
from fastepi.engine.codegen.values import Mask, Real, larger, smaller, where
from fastepi.engine.codegen.workspace import Block
from fastepi.engine.kernel.equations import Equations
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.outputs import record_root
from fastepi.engine.kernel.saltation import Saltation
from fastepi.engine.kernel.stops import apply_changes
from fastepi.engine.kernel.tolerance import Tolerance
from fastepi.engine.status import Status

_LONGEST_CASCADE = 100.0  # rounds of firing at one instant
# A trigger chatters if, so many times in a row, the gap between its firings is below this share of
# the time so far, or shrinks so fast that it will be after two more. So a ball that bounces ever
# lower is caught while its bounces are still above round-off.
_HASTY, _MOST_HASTY_FIRINGS = 1e-6, 2.0
_LEAST_ELAPSED_OVER_SPAN = 1e-6


def elapsed(lanes: Lanes) -> Real:
    """The time since the start, as the measure of what is a short time; never zero."""
    t0, t1 = lanes.arguments.real("t0"), lanes.arguments.real("t1")
    return larger(lanes.t.get() - t0, (t1 - t0) * _LEAST_ELAPSED_OVER_SPAN)


class Triggers:
    """Stages the firings. ``holds`` is where the conditions' present values are measured."""

    def __init__(
        self, lanes: Lanes, equations: Equations, tolerance: Tolerance, holds: Block
    ) -> None:
        self._lanes, self._equations, self._tolerance = lanes, equations, tolerance
        self._rules, self._holds, space = lanes.system.triggers, holds, lanes.space
        self.held, self._counts, self._last, self._gap, self._hasty = (
            space.frame_block(len(self._rules)) for _ in range(5)
        )
        self._point = space.scratch_block(1 + lanes.states)

    def start(self) -> None:
        """Read the conditions as written, at the start itself and before any jump there."""
        lanes = self._lanes
        lower = self._equations.lowering(lanes.t.get(), lanes.y, fuse=False, hoisted=False)
        for k, rule in enumerate(self._rules):
            self.held[k] = 0.0 if rule.at_start else lower(rule.condition)
            self._counts[k] = self._hasty[k] = 0.0
            self._last[k] = self._gap[k] = math.nan

    def fire(self, mask: Mask, rounds: Var[Real], saltation: Saltation | None) -> Mask:
        """Fire in order all that are due, counting the ``rounds``; return where any was."""
        lanes, fired = self._lanes, Var(mask.like(False))
        for k, rule in enumerate(self._rules):
            due = mask & self._holds[k].ne(0.0) & self.held[k].eq(0.0) & lanes.running()
            self.held.update(mask, k, self._holds[k])
            with when(due):
                self._record(k, due)
                if saltation:
                    saltation.before_trigger(due, k)
                apply_changes(lanes, self._equations, self._tolerance, rule.changes, due)
                fired.set(fired.get() | due)
        with when(fired.get()):
            self._tolerance.correct(fired.get())
            rounds.set(rounds.get() + where(fired.get(), 1.0, 0.0))
            endless = Var(rounds.get() > _LONGEST_CASCADE)
            for j in count(0, len(self._rules)):
                endless.set(endless.get() | (self._hasty[j] >= _MOST_HASTY_FIRINGS))
            lanes.end(fired.get() & endless.get() & lanes.running(), float(Status.CHATTER))
        return fired.get()

    def _record(self, k: int, mask: Mask) -> None:
        lanes, t = self._lanes, self._lanes.t.get()
        self._point[0] = t
        for i in count(0, lanes.states):
            self._point[i + 1] = lanes.y[i]
        record_root(lanes, len(lanes.system.events) + k, self._counts[k], self._point, mask)
        self._counts.update(mask, k, self._counts[k] + 1.0)
        gap = t - self._last[k]
        shrinking = smaller(gap / self._gap[k], 1.0)
        hasty = gap * shrinking * shrinking < elapsed(lanes) * _HASTY
        self._hasty.update(mask & (gap > 0.0), k, where(hasty, self._hasty[k] + 1.0, 0.0))
        self._gap.update(mask & (gap > 0.0), k, gap)
        self._last.update(mask, k, t)

    def finish(self, lane: Index) -> None:
        """Write one lane's counts."""
        lanes = self._lanes
        first = lanes.row_of(lane) * lanes.system.recorded + len(lanes.system.events)
        for k in count(0, len(self._rules)):
            lanes.arguments.array("root_count")[first + k] = self._counts.address(k)[lane].to_int()
