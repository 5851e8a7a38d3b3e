"""How much error a tangent may have, and its guard at the end of the range.

Each component is held to ``rtol`` of itself. Since it may pass through zero, it also gets a small
multiple of the error allowed to its own state, and no absolute term beyond that. So it keeps its
relative accuracy in a deep trough, and where its state is exactly zero, if that state would.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from typing import Any

from fastepi.algebra.graph import ZERO
from fastepi.engine.codegen.flow import Var, count, when
from fastepi.engine.codegen.values import Mask, Real, larger, smaller, where
from fastepi.engine.codegen.workspace import Array
from fastepi.engine.kernel.equations import Equations
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.noise import Noise
from fastepi.engine.kernel.tolerance import FLOOR, REGROWTH, SEEDING, TINY, Tolerance
from fastepi.engine.status import Status

# A component keeps its relative accuracy down to this share of what is usual for its state.
_SHARE = 1e-3
_ROUND_OFF = 100 * sys.float_info.epsilon  # that share of rtol is no less than this


class TangentTolerance(Tolerance):
    """The tolerance of a system with tangents.

    The tangent of a relative state that is exactly zero can underflow by itself. It is then held at
    the floor, as a state would be, so that it cannot grow back unnoticed.
    """

    def __init__(self, lanes: Lanes, noise: Noise, equations: Equations) -> None:
        super().__init__(lanes, noise)
        self._equations, self._own = equations, lanes.system.own
        self._held = lanes.space.frame_block(lanes.states)  # the floor, with a sign, or else 0

    def _relative_tangents(self) -> Iterator[tuple[Any, Any]]:
        """Loop over the tangents of the relative states, each with its state first."""
        for j in self._lanes.space.each(range(1, 1 + len(self._lanes.system.varied))):
            for i in self._lanes.space.each(self._relative):
                yield i, i + j * self._own

    def start(self) -> None:
        super().start()
        for k in count(0, self._lanes.states):
            self._held[k] = 0.0

    def _weights(self, t: Real, h: Real, y_new: Array, allowance: Array | None) -> Array:
        weights = super()._weights(t, h, y_new, allowance)
        lanes, space, own, rtol = self._lanes, self._lanes.space, self._own, self._rtol()
        size, share = (
            larger(lanes.largest_state(), self.size.get()),
            larger(_ROUND_OFF / rtol, _SHARE),
        )
        per_size, allowed = 1.0 / size, space.array(own)
        for i in space.each(range(own)):
            allowed[i] = share / weights[i]
        for i in space.each(self._relative):  # a state that is held at the floor counts as zero
            allowed[i] = allowed[i] + self._underflowed[i] * REGROWTH
        lower = self._equations.lowering(lanes.t.get(), lanes.y, hoisted=False)
        for j, parameter in enumerate(lanes.system.varied, 1):
            largest = Var(space.real(0.0))
            for k in space.each(range(j * own, (j + 1) * own)):
                largest.set(larger(abs(lanes.y[k]), largest.get()))
            # The usual ratio of tangent to state, and one for a tangent that is still zero.
            unit = size if parameter is ZERO else abs(lower(parameter))
            ratio = larger(largest.get() * per_size, 1.0 / larger(unit, 1.0))
            for i in space.each(range(own)):
                k = i + j * own
                atol = allowed[i] * ratio + larger(abs(self._held[k]), TINY)
                if allowance:
                    atol = atol + allowance[k]
                weights[k] = 1.0 / (larger(abs(y_new[k]), abs(lanes.y[k])) * rtol + atol)
        return weights

    def guard(
        self, y_new: Array, accepted: Mask, any_below: Mask | None, changed: Var[Mask]
    ) -> None:
        super().guard(y_new, accepted, any_below, changed)
        lanes, lowest = self._lanes, Var(self._lanes.space.real(math.inf))
        for i, k in self._relative_tangents():
            size = where(y_new[i].eq(0.0) & lanes.y[k].ne(0.0), abs(y_new[k]), math.inf)
            lowest.set(smaller(where(self._held[k].ne(0.0), 0.0, size), lowest.get()))
        with when(accepted & (lowest.get() < FLOOR), rare=True):
            for i, k in self._relative_tangents():
                old, new, alone = abs(lanes.y[k]), abs(y_new[k]), y_new[i].eq(0.0)
                near = alone & (old > 0.0) & (old <= FLOOR * REGROWTH)
                falls = accepted & near & (old >= FLOOR) & (new < FLOOR)
                risen = accepted & self._held[k].ne(0.0) & (~near | (new > FLOOR * REGROWTH))
                lanes.end(risen & near & (new <= old * SEEDING), float(Status.UNDERFLOW))
                self._held.update(falls, k, where(lanes.y[k] < 0.0, -FLOOR, FLOOR))
                self._held.update(risen, k, 0.0)
                changed.set(changed.get() | falls)

    def correct(self, mask: Mask) -> None:
        super().correct(mask)
        y = self._lanes.y
        for _, k in self._relative_tangents():
            y.update(mask & self._held[k].ne(0.0) & (abs(y[k]) < FLOOR), k, self._held[k])
