"""What must stay within bounds for a lane's modes to hold, and how the switches stand now.

The guards are the switches' functions, then the two grips of each slot; see `engine.sliding`.
A guard is named in a lane by its position plus 1, negated for its lower bound.
"""

from __future__ import annotations

import math
import sys
from functools import partial

from fastepi.algebra.sides import PAST_THRESHOLD, PAST_ZERO
from fastepi.engine.codegen.flow import Index, count
from fastepi.engine.codegen.values import Int, Mask, Real, larger, where
from fastepi.engine.kernel.blueprint import STEP, Switching, allowed_error_of, rate_of
from fastepi.engine.kernel.equations import Equations, Loaders
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.tolerance import TINY, Tolerance

# A threshold is crossed once it is passed by this share, so a state that only tends to it is not.
_ROUND_OFF = 16 * sys.float_info.epsilon
# In tolerances from its surface: a sliding state is put back beyond the one, and is no longer on it
# beyond the other.
_PUT_BACK, _LET_GO = 0.01, 4.0


class Guards:
    """A lane's modes and bounds. `measure` fills the scratch blocks from ``value`` on."""

    def __init__(
        self, lanes: Lanes, equations: Equations, tolerance: Tolerance, switching: Switching
    ) -> None:
        self._lanes, self._equations, self._tolerance = lanes, equations, tolerance
        space, self.switching = lanes.space, switching
        self.roots, self.slots = switching.guards, switching.first_slots[-1]
        n = self.switches = len(switching.lows)
        self.side, self.other, self.slot = (equations.modes.part(k * n) for k in range(3))
        self.bounds = space.frame_block(2 * len(self.roots))  # the lower ones first
        # How far a function may be below or above the thresholds about its side.
        self._slack = space.frame_block(n), space.frame_block(n)
        self._put_back = space.frame_block(len(self.roots) if self.slots else 0)
        self.found, self.drifted = space.scratch_cell(), space.scratch_cell()  # in this step
        self._allowed = space.scratch_block(lanes.states)
        self._last_value = space.scratch_block(n)
        self.value = space.scratch_block(len(self.roots))
        names = ("lows", "highs", "rates", "pushes", "tolerances", "conditions", "ambiguous")
        groups = [getattr(switching, name) for name in names]
        # One routine fills the blocks below, which lie one after another.
        self._measured = dict(enumerate(root for group in groups for root in group))
        self.low, self.high, self.rate, self.push, self._tolerances, self.holds, self.ambiguous = (
            space.scratch_block(len(group)) for group in groups
        )

    def start(self) -> None:
        """Take the sides of a loaded state, from the innermost switches outwards."""
        for k in count(0, self.switches):
            for block in (self.side, self.other, self.slot, *self._slack):
                block[k] = 0.0
        for _ in count(0, self.switching.nesting):
            self._evaluate()
            for k in count(0, self.switches):
                self.side[k] = self.value[k]
        if self.slots:
            for g in count(self.switches, len(self.roots)):
                self.bounds[g] = 0.0
                self.bounds[g + len(self.roots)] = self._put_back[g] = math.inf

    def _evaluate(self) -> None:
        lanes, roots = self._lanes, dict(enumerate(self.roots))
        self._equations.call("guards now", roots, lanes.t.get(), lanes.y, self.value, hoisted=False)

    def remember(self) -> None:
        """Note the functions' values, to see later which of them a jump has moved."""
        self._evaluate()
        for k in count(0, self.switches):
            self._last_value[k] = self.value[k]

    def has_moved_off(self, k: Index) -> Mask:
        """Where a switch must take its function's value for its side. Asking notes that value.

        A function that has jumped gets no slack: on a threshold, it is read as written. With
        tangents, one that has come there by itself is left to the next step, which finds its delay.
        """
        value = self.value[k]
        jumped = value.ne(self._last_value[k]) & ((value <= self.low[k]) | (value >= self.high[k]))
        self._last_value[k] = value
        outside = self.is_outside(k)
        if self._lanes.system.varied:
            outside &= value.ne(value) | self.side[k].ne(self.side[k])
        return self.slot[k].eq(0.0) & (jumped | outside)

    def weigh(self) -> None:
        """Work out the error that each state may have, for `measure`."""
        lanes = self._lanes
        weights = self._tolerance.weigh(lanes.t.get(), lanes.h.get(), lanes.y, is_trial=False)
        for i in lanes.each_state():
            self._allowed[i] = 1.0 / weights[i]

    def measure(self) -> None:
        """Evaluate all about the switches, once the lanes' slopes are fresh."""
        lanes = self._lanes
        also: Loaders = {}
        for i, name in enumerate(lanes.system.states):
            also[rate_of(name)] = partial(lanes.f.__getitem__, i)
            also[allowed_error_of(name)] = partial(self._allowed.__getitem__, i)
        self._evaluate()
        self._equations.call(
            "measure", self._measured, lanes.t.get(), lanes.y, self.low, hoisted=False, also=also
        )

    def put_back(self, mask: Mask) -> None:
        """Move sliding states back onto their surfaces."""
        lanes, moves = self._lanes, self._lanes.space.scratch_block(self._lanes.states)
        roots, also = dict(enumerate(self.switching.corrections)), {STEP: lanes.h.get}
        self._equations.call("put back", roots, lanes.t.get(), lanes.y, moves, False, also)
        for i in count(0, lanes.states):
            lanes.y.update(mask, i, lanes.y[i] + moves[i])

    def tolerance(self, k: Index) -> Real:
        """The error that a switch's function may have."""
        return where(self._tolerances[k] < math.inf, self._tolerances[k], 0.0)

    def level(self, k: Index) -> Real:
        """The threshold on which a switch slides."""
        return (self.side[k] + self.other[k]) * 0.5

    def limits(self, k: Index) -> tuple[Real, Real]:
        """The range of a switch's function in which its mode holds."""
        low, high = self.low[k], self.high[k]
        if self.slots:
            slides, width = self.slot[k].ne(0.0), self.tolerance(k) * _LET_GO
            low = where(slides, self.level(k) - width, low)
            high = where(slides, self.level(k) + width, high)
        return (
            low - (abs(low) * _ROUND_OFF + TINY + self._slack[0][k]),
            high + (abs(high) * _ROUND_OFF + TINY + self._slack[1][k]),
        )

    def is_outside(self, k: Index) -> Mask:
        """Where a switch's mode no longer holds."""
        (low, high), value, side = self.limits(k), self.value[k], self.side[k]
        return (value < low) | (value > high) | (value.ne(value) ^ side.ne(side))

    def take_side(self, mask: Mask, k: Index, side: Real, level: Real | None = None) -> None:
        """Change a side. One just past a ``level`` gets slack if the function is still short of it.

        The threshold ahead never gets any, or each late crossing would make the next one later.
        """
        self.side.update(mask, k, side)
        for slack, sense in zip(self._slack, (1.0, -1.0), strict=True):
            needed: Real | float = 0.0
            if level is not None:
                short = larger((side - self.value[k]) * (2 * sense), 0.0)
                needed = where((side - level) * sense > 0.0, short, 0.0)
            slack.update(mask, k, needed)

    def cross(self, mask: Mask, k: Index, level: Real, direction: Real) -> None:
        """Take the side just past ``level``, and note the other."""
        past = (abs(level) * PAST_THRESHOLD + PAST_ZERO) * direction
        self.take_side(mask, k, level + past, level)
        self.other.update(mask, k, level - past)

    def loosen(self, mask: Mask, k: Index) -> None:
        """Keep a side although the function is at or past its end, by up to the tolerance."""
        value = self.value[k]
        for slack, beyond in zip(
            self._slack, (self.low[k] - value, value - self.high[k]), strict=True
        ):
            tolerance = self.tolerance(k)
            slack.update(mask & (beyond >= -tolerance), k, larger(beyond * 2.0, tolerance))

    def hold(self, mask: Mask, k: Index, slot: Real) -> None:
        """Begin to slide."""
        self.slot.update(mask, k, slot)
        for slack in self._slack:
            slack.update(mask, k, abs(self.value[k] - self.level(k)) * 2.0)

    def set_bounds(self, mask: Mask) -> None:
        """Fix the switches' bounds for the steps to come."""
        for k in count(0, self.switches):
            for offset, limit in zip((0, len(self.roots)), self.limits(k), strict=True):
                self.bounds.update(mask, k + offset, limit)
            if self.slots:
                distance = where(self.slot[k] > 0.0, self.tolerance(k) * _PUT_BACK, math.inf)
                self._put_back.update(mask, k, distance)

    def has_drifted(self, g: Index, value: Real) -> Mask:
        """Where a guard that is held on a surface has moved too far from it."""
        middle = (self.bounds[g] + self.bounds[g + len(self.roots)]) * 0.5
        return abs(value - middle) > self._put_back[g]


def name_of(g: Int) -> Real:
    """A guard's name in a lane, for its upper bound."""
    return (g + 1).to_real()
