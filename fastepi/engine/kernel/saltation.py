"""Carrying tangents across switches, jumps, triggers and terminal events.

A displaced trajectory meets a change later, by the change's *delay*. To compare the two at their
own times of change, each tangent is moved on by the rates times the delay. The change is made, and
the tangent moved back with the new rates. For a lone switch that is the saltation matrix
(di Bernardo, Budd, Champneys and Kowalczyk, Piecewise-smooth Dynamical Systems, 2008).

What a change sets off shares its delay. Changes that only happen to coincide are made one after
another, each with its own. If their order matters, the result is the derivative from one side.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial

from fastepi.algebra.graph import Expr
from fastepi.engine.codegen.flow import Index, Var, count, loop, when
from fastepi.engine.codegen.values import Mask, Real, where
from fastepi.engine.codegen.workspace import Block
from fastepi.engine.kernel.blueprint import rate_of
from fastepi.engine.kernel.delays import Delays
from fastepi.engine.kernel.equations import Equations, Loaders
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.status import Status

# A tangent that cancels to this share is zero, or it would regrow from a state that has died out.
_CANCELLED = 16 * sys.float_info.epsilon
_SAME_DELAY = 1e-9  # as a share: one date, written in two ways
_SAME_SURFACE = 1e-3  # the same for thresholds on the state, whose delays have the tangents' error
_AT_THE_EVENT = 1e-6  # of the span: an event whose zero is further off has jumped across it


class Saltation:
    """Stages the moves. ``refresh`` recomputes the rates of some lanes."""

    def __init__(
        self, lanes: Lanes, equations: Equations, delays: Delays, refresh: Callable[[Mask], None]
    ) -> None:
        self._lanes, self._equations, self._refresh = lanes, equations, refresh
        self._delays, space, system = delays, lanes.space, lanes.system
        m = self._tangents = len(system.varied)
        self._delay = equations.modes.part(len(system.modes) - len(delays.symbols(m)))
        self._settings = self._delay.part(m)
        self._last_change = space.frame_cell()  # its time
        # Whether any change has been made at this time, and whether some had different delays.
        self._made, self._differed = space.scratch_cell(), space.frame_cell()
        # The same among jumps, or triggers, that are made together before their outcome is seen.
        self._applied, self._mixed = space.scratch_cell(), space.scratch_cell()
        self._found = space.scratch_block(
            max(len(delays.jumps), len(delays.settings) * (2 + m), 1 + len(delays.ending))
        )
        self._crossings = space.scratch_block(len(delays.crossings))
        self._holding = space.scratch_block(len(system.triggers))
        self._causes = space.scratch_block(m * len(system.triggers))

    def start(self) -> None:
        """Set up lanes that have just been loaded."""
        self._last_change.set(math.nan)
        self._evaluate("settings", self._delays.settings, self._settings)

    def begin(self, mask: Mask, holding: Block | None) -> None:
        """Before all changes at one time; ``holding`` is which triggers' conditions held so far."""
        self._refresh(mask)
        self._evaluate("undefined", self._delays.undefined, self._found)
        self.give_up(mask & self._found[0].ne(0.0))
        for j in count(0, self._tangents):
            self._delay.update(mask, j, 0.0)
        for cell in (self._made, self._applied, self._mixed):
            cell.set(0.0)
        self._differed.update(mask, 0.0)
        self._last_change.update(mask, self._lanes.t.get())
        if holding:
            for k in count(0, len(self._lanes.system.triggers)):
                self._holding[k] = holding[k]

    def end(self, mask: Mask) -> None:
        """After all changes at one time, once the rates are fresh: move the tangents back."""
        for j in count(0, self._tangents):
            self._move(mask, j, -self._delay[j])
        self._refresh(mask)

    def give_up(self, mask: Mask) -> None:
        """End the running lanes of ``mask``, whose derivatives cannot be found."""
        self._lanes.end(mask & self._lanes.running(), float(Status.NO_DERIVATIVE))

    def before_jump(self, mask: Mask, kind: int) -> None:
        """Move the tangents to the time of a jump."""
        self._evaluate("jump delays", self._delays.jumps, self._found)
        self._before_new_values(mask, self._found.part(kind * self._tangents))

    def before_trigger(self, mask: Mask, k: int) -> None:
        """Move the tangents to the time at which a trigger's condition became true."""
        self._before_new_values(mask, self._causes.part(k * self._tangents))

    def _before_new_values(self, mask: Mask, delays: Block) -> None:
        self._refresh(mask)
        self._mixed.update(mask & (self._applied.get() > 0.0) & self._differ(delays), 1.0)
        self._applied.update(mask, 1.0)
        self._move_to(mask, delays)

    def set_off(self, mask: Mask) -> None:
        """Note lanes in which the last changes have set off another, which needs one delay."""
        self.give_up(mask & (self._mixed.get() > 0.0))

    def measure_crossings(self) -> None:
        """Work out the delays of the switches on the state, before any of them is crossed."""
        self._evaluate("crossing delays", self._delays.crossings, self._crossings)

    def before_crossing(self, mask: Mask, k: Index) -> None:
        """Move the tangents to the time at which a switch on the state is crossed."""
        self._move_to(mask, self._crossings.part(k * self._tangents))

    def joins(self, mask: Mask, k: Index) -> None:
        """Check that a switch on the surface just crossed is displaced as that surface is."""
        self.give_up(mask & self._differ(self._crossings.part(k * self._tangents), _SAME_SURFACE))

    def note_conditions(self, mask: Mask, holds: Block) -> None:
        """Once a change has had all its effects, keep its delays for the triggers it made due."""
        for k in count(0, len(self._lanes.system.triggers)):
            rises = mask & holds[k].ne(0.0) & self._holding[k].eq(0.0)
            self._holding.update(mask, k, holds[k])
            self.set_off(rises)
            for j in count(0, self._tangents):
                self._causes.update(rises, k * self._tangents + j, self._delay[j])
        for cell in (self._applied, self._mixed):
            cell.update(mask, 0.0)

    def pass_dates(self, mask: Mask) -> Mask:
        """Change the next switches in time that share their delays; return where any was."""
        delays, passed = self._delays, Var(mask.like(False))
        if not (switches := len(delays.settings)):
            return passed.get()
        values, due, dates = (self._found.part(k * switches) for k in range(3))
        with loop() as leave_if:
            self._evaluate("dates", (*delays.settings, *delays.due, *delays.dates), self._found)
            changed = Var(mask.like(False))
            for k in count(0, switches):
                waits = due[k].eq(2.0) & self._differ(dates.part(k * self._tangents))
                changes = mask & (due[k] > 0.0) & ~waits
                self._settings.update(changes, k, values[k])
                changed.set(changed.get() | changes)
            for k in count(0, switches):
                leads = mask & (due[k] > 0.0) & ~(changed.get() | passed.get())
                with when(leads):
                    self._move_to(leads, dates.part(k * self._tangents))
                    self._settings.update(leads, k, values[k])
                    changed.set(changed.get() | leads)
            self._made.update(changed.get(), 1.0)
            passed.set(passed.get() | changed.get())
            leave_if(~changed.get().any())
        return passed.get()

    def after_step(self, stepped: Mask) -> None:
        """Check the lanes that have ended, and give those at an event the derivative of its state.

        Outputs are at fixed times, so with outputs the tangents stay as they are.
        """
        lanes, arguments = self._lanes, self._lanes.arguments
        at_event = stepped & lanes.status.get().eq(float(Status.TERMINATED))
        ended = at_event | (stepped & lanes.running() & (lanes.t.get() >= arguments.real("t1")))
        with when(ended, rare=True):
            self._refresh(ended)
            self._evaluate("at the end", self._delays.undefined + self._delays.ending, self._found)
            unknown = Var(ended & self._found[0].ne(0.0))
            if self._delays.ending and not lanes.blueprint.has_outputs:
                reached = (
                    self._found[1] < (arguments.real("t1") - arguments.real("t0")) * _AT_THE_EVENT
                )
                set_off = lanes.t.get().eq(self._last_change.get()) & self._differed.get().eq(0.0)
                for j in count(0, self._tangents):
                    delay = where(set_off, self._delay[j], math.nan)
                    delay = where(reached, self._found[j + 2], delay)
                    unknown.set(unknown.get() | (at_event & ~(abs(delay) < math.inf)))
                    self._move(at_event, j, delay)
            lanes.end(unknown.get(), float(Status.NO_DERIVATIVE))

    def _differ(self, delays: Block, share: float = _SAME_DELAY) -> Mask:
        """Where ``delays`` are not the present ones."""
        differ = Var(self._lanes.running().like(False))
        for j in count(0, self._tangents):
            new, old = delays[j], self._delay[j]
            same = (abs(new - old) <= abs(old) * share) & (abs(new) < math.inf)
            differ.set(differ.get() | ~same)
        return differ.get()

    def _move_to(self, mask: Mask, delays: Block) -> None:
        self._differed.update(mask & (self._made.get() > 0.0) & self._differ(delays), 1.0)
        self._made.update(mask, 1.0)
        for j in count(0, self._tangents):
            self.give_up(mask & ~(abs(delays[j]) < math.inf))
            self._move(mask, j, delays[j] - self._delay[j])
            self._delay.update(mask, j, delays[j])

    def _move(self, mask: Mask, j: Index, time: Real) -> None:
        lanes, own = self._lanes, self._lanes.system.own
        tangent = lanes.y.part((j + 1) * own)
        for i in count(0, own):
            new = tangent[i] + lanes.f[i].times(time)
            new = where(abs(new) <= abs(tangent[i]) * _CANCELLED, 0.0, new)
            tangent.update(mask & time.ne(0.0), i, new)

    def _evaluate(self, name: str, roots: Sequence[Expr], target: Block) -> None:
        lanes = self._lanes
        rates: Loaders = {
            rate_of(state): partial(lanes.f.__getitem__, i)
            for i, state in enumerate(lanes.system.states)
        }
        numbered = dict(enumerate(roots))
        self._equations.call(name, numbered, lanes.t.get(), lanes.y, target, False, rates)
