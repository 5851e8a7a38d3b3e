"""Allowing for round-off in the rates, under the default tolerances; see `engine.round_off`.

An ordinary kernel only looks now and then whether that round-off has reached the tolerance, and a
model with no such difference has not even that. A trajectory in which it has is run again by a
kernel that adds it to the tolerance of every step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from fastepi.algebra.graph import symbol
from fastepi.engine.codegen.flow import Index, Var, count, when
from fastepi.engine.codegen.values import Mask, Real, where
from fastepi.engine.codegen.workspace import Array, Block
from fastepi.engine.kernel.blueprint import STEP, rate_of
from fastepi.engine.kernel.equations import Equations, Loaders
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.methods.step import differentiates
from fastepi.engine.round_off import COUNTS_ZEROS, round_off
from fastepi.engine.status import TURNED_NOISY

_STEPS_BETWEEN_LOOKS = 128
# A state fed by a noisy one is noisy too. Each link smooths it, and the third needs no allowance.
_LINKS = 2
# A difference flickers between zero and its last bit, so a zero counts for this long after it.
_FLICKERING_STEPS = 16.0


class Noise:
    """Stages the look, or the allowance."""

    def __init__(self, lanes: Lanes, equations: Equations) -> None:
        self._lanes, self._equations = lanes, equations
        system, space = lanes.system, lanes.space
        self.is_allowed = lanes.blueprint.allows_round_off
        self._inherited = {name: symbol(f"noise in {name}") for name in system.states}
        self._until = space.frame_block(lanes.states if self.is_allowed else 0)
        self.errors = {}
        if lanes.blueprint.default_atol:
            is_compartmental = bool(system.nonnegative or system.relative)
            inherited = self._inherited if self.is_allowed else {}
            linearised = differentiates(lanes.blueprint.method)
            self.errors = round_off(
                system.rhs, system.states, is_compartmental, inherited, linearised
            )
        if self.errors:
            self._h, self._counts_zeros = space.scratch_cell(), space.scratch_cell()
            self._point, self._found, self._passed, self._allowance = (
                space.scratch_block(lanes.states) for _ in range(4)
            )

    def start(self) -> None:
        """Set up lanes that have just been loaded."""
        if self.is_allowed:
            for i in self._lanes.each_state():
                self._until[i] = 0.0

    def _evaluate(self, t: Real, y: Block, counts_zeros: float = 0.0) -> None:
        self._counts_zeros.set(counts_zeros)
        also: Loaders = {STEP: self._h.get, COUNTS_ZEROS: self._counts_zeros.get}
        for i, (name, noise) in enumerate(self._inherited.items()):
            also[noise] = partial(self._passed.__getitem__, i)
            also[rate_of(name)] = partial(self._lanes.f.__getitem__, i)
        self._equations.call("round-off", self.errors, t, y, self._found, False, also)

    def _finite(self, i: Index) -> Real:
        return where(self._found[i] < math.inf, self._found[i], 0.0)

    def look(self, running: Mask, tolerance_of: Callable[[Index, bool], Real]) -> None:
        """End the lanes in which round-off has reached the tolerance of a state."""
        lanes = self._lanes
        attempts = lanes.attempts.get().to_int()
        due = running & (attempts & (_STEPS_BETWEEN_LOOKS - 1)).eq(0)
        with when(due, rare=True):
            self._h.set(lanes.h.get())
            self._evaluate(lanes.t.get(), lanes.y)
            noisy = Var(due.like(False))
            for i, relative in lanes.by_role(lanes.system.relative, among=self.errors):
                noisy.set(noisy.get() | (self._finite(i) > tolerance_of(i, relative)))
            lanes.end(due & noisy.get() & lanes.running(), float(TURNED_NOISY))

    def allowance(self, t: Real, h: Real, y_new: Array) -> Block:
        """For each state, the round-off that it may gather in the step that is being tried."""
        lanes, noisy = self._lanes, list(self.errors)
        self._h.set(h)
        for i in lanes.each_state():
            self._point[i] = y_new[i]
        for counts_zeros in (0.0, 1.0):
            for i in lanes.each_state():
                self._allowance[i], self._passed[i] = self._passed[i] if counts_zeros else 0.0, 0.0
            for _ in count(0, 1 + _LINKS):
                self._evaluate(t + h, self._point, counts_zeros)
                for i in lanes.space.each(noisy):
                    self._passed[i] = self._finite(i)
        attempts = lanes.attempts.get()
        for i in lanes.space.each(noisy):
            actual, possible = self._allowance[i], self._passed[i]
            self._until.update(actual * 2.0 > possible, i, attempts + _FLICKERING_STEPS)
            self._allowance[i] = where(attempts < self._until[i], possible, actual)
        return self._allowance
