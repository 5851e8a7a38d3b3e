"""Loading a trajectory into a lane, stepping it, and writing its result."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from fastepi.engine.codegen.flow import Index, Pointer, Var, when
from fastepi.engine.codegen.phases import Phases
from fastepi.engine.codegen.values import Int, Mask, Real, smaller, where
from fastepi.engine.kernel.control import Controller
from fastepi.engine.kernel.crossings import Crossings
from fastepi.engine.kernel.equations import Equations, Expressions
from fastepi.engine.kernel.guards import Guards
from fastepi.engine.kernel.handover import Handover
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.modes import Modes
from fastepi.engine.kernel.noise import Noise
from fastepi.engine.kernel.outputs import Outputs, record_step
from fastepi.engine.kernel.saltation import Saltation
from fastepi.engine.kernel.stops import Stops
from fastepi.engine.kernel.tangent_tolerance import TangentTolerance
from fastepi.engine.kernel.tolerance import Tolerance
from fastepi.engine.kernel.triggers import Triggers
from fastepi.engine.kernel.watch import Path, Watch, watched_expressions
from fastepi.engine.methods.step import Attempt, Polynomial, Step
from fastepi.engine.status import TURNED_STIFF, Status


class Stepper:
    """Puts the parts of the kernel together. Making it reserves the whole frame."""

    def __init__(self, lanes: Lanes, expressions: Expressions) -> None:
        self._lanes = lanes
        system, blueprint = lanes.system, lanes.blueprint
        watched = watched_expressions(system) + ([system.halt] if system.halt else [])
        watched += system.switching.guards if system.switching else []
        self._equations = Equations(lanes, expressions, watched)
        self._handover, noise = Handover(lanes, self._equations), Noise(lanes, self._equations)
        with self._handover.keeping():
            self._tolerance = (
                TangentTolerance(lanes, noise, self._equations)
                if system.varied
                else Tolerance(lanes, noise)
            )
        self._controller = Controller(lanes, self._equations, self._tolerance)
        self._saltation = None
        if system.delays:
            with self._handover.keeping():
                self._saltation = Saltation(lanes, self._equations, system.delays, self._refresh)
        self._stops = Stops(lanes, self._equations, self._tolerance, self._saltation)
        self._polynomial = lanes.space.scratch_block((blueprint.method.degree + 1) * lanes.states)
        with self._handover.keeping():
            self._add_watchers()
        lanes.space.handover_size = self._handover.size
        self._to_refresh = lanes.space.scratch_cell()
        with lanes.space.routine("refresh") as (self._refresh_routine, _):
            self._equations.refresh(self._to_refresh.get() > 0.0)

    def _add_watchers(self) -> None:
        """The parts that follow events, outputs and switches."""
        lanes, system, blueprint = self._lanes, self._lanes.system, self._lanes.blueprint
        self._watch = Watch(lanes) if system.events or system.maxima else None
        self._outputs = None
        if blueprint.has_outputs:
            self._outputs = Outputs(lanes, self._tolerance)
        self._modes, self._crossings = None, None
        if system.switching:
            parts = lanes, self._equations, self._tolerance
            guards = Guards(*parts, system.switching)
            triggers = Triggers(*parts, guards.holds) if system.triggers else None
            self._modes = Modes(
                lanes, guards, triggers, self._tolerance, self._refresh, self._saltation
            )
            if guards.roots:
                self._crossings = Crossings(lanes, self._equations, guards, self._polynomial)

    def _refresh(self, mask: Mask) -> None:
        self._to_refresh.set(where(mask, 1.0, 0.0))
        self._lanes.space.call(self._refresh_routine)

    def load(self, lane: Index, row: Int) -> None:
        """Copy the inputs of trajectory ``row`` into one lane."""
        lanes, arguments = self._lanes, self._lanes.arguments
        lanes.row[lane] = row.from_bits()
        y0 = arguments.array("y0") + row * arguments.integer("y0_stride")
        for i in lanes.each_state():
            lanes.y.address(i)[lane] = y0[i]
        sources = arguments.array("parameters")
        for k in lanes.space.each(range(len(lanes.system.parameters))):
            value = Pointer.at(sources[2 * k])[row * sources[2 * k + 1]]
            self._equations.parameters.address(k)[lane] = value
        self._stops.load(lane, row)
        if self._outputs:
            self._outputs.load(lane, row)

    def start(self) -> None:
        """Make all lanes ready to step, once they are loaded."""
        lanes = self._lanes
        for cell in (lanes.status, lanes.attempts, lanes.rejected):
            cell.set(0.0)
        lanes.t.set(lanes.arguments.real("t0"))
        self._equations.middle.set(self._stops.middle())
        self._tolerance.start()
        if self._modes:
            self._modes.start()
        self._refresh(lanes.running())
        self._controller.start()
        if self._watch:
            self._watch.start(self._equations)
        if lanes.blueprint.method.suits_stiff:
            with when(lanes.arguments.integer("resumes").ne(0)):
                self._handover.load(self._stops)
                self._refresh(lanes.running())
                self._controller.limit_steps(lanes.running())

    def step(self, lanes_in_use: Int) -> None:
        """Try one step in every lane."""
        with (
            self._outputs.writing() if self._outputs else nullcontext(),
            Phases(self._lanes.space, lanes_in_use) as self._lanes.phases,
        ):
            self._step()

    def _step(self) -> None:
        lanes, tolerance = self._lanes, self._tolerance
        at_stop = self._stops.arrived() if lanes.system.has_stops else None
        if self._modes:
            self._modes.settle(at_stop, partial(self._pass_stops, at_stop))
        else:
            self._pass_stops(at_stop)
        t = lanes.t.get()
        t_new = smaller(t + lanes.h.get(), self._stops.next())
        h = t_new - t
        step = Step(
            space=lanes.space,
            states=lanes.states,
            measured=lanes.system.own,
            equations=self._equations,
            t=t,
            h=h,
            t_new=t_new,
            y=lanes.y,
            f=lanes.f,
            moving=self._equations.moving(),
            weigh=partial(tolerance.weigh, t, h),
            nearly_extinct=tolerance.nearly_extinct,
            running=lanes.running,
            next_phase=lanes.phases.next,
        )
        attempt = lanes.blueprint.method.attempt(step)
        given, step = step, attempt.taken or step
        h, t_new, running = step.h, step.t_new, lanes.running()
        if (own := lanes.system.own) < lanes.states:  # the others must not dilute the mean
            attempt = replace(attempt, error=attempt.error * (lanes.states / own))
        if self._crossings:
            attempt.interpolate(self._polynomial)
            good = running & (attempt.error <= 1.0)
            step, attempt, retake = self._crossings.cut_short(step, attempt, good)
            t_new = step.t_new
        error, any_below = tolerance.undershoot(attempt, running)
        accepted = running & (error <= 1.0)
        if self._crossings:
            accepted &= retake.eq(0.0)
        if lanes.blueprint.detects_stiffness:
            self._controller.watch_stiffness(attempt, h, accepted)
        changed = Var(accepted.like(False))
        tolerance.guard(attempt.y, accepted, any_below, changed)
        if self._modes and self._crossings:
            self._modes.note(accepted, changed.get())
        terminate = self._look_inside(given, step, attempt, accepted)

        lanes.t.update(accepted, t_new)
        for i in lanes.each_state():
            lanes.y.update(accepted, i, attempt.y[i])
            lanes.f.update(accepted, i, attempt.f[i])
        landed = accepted & (t_new >= self._stops.next())
        self._controller.adapt(h, error, accepted, landed, is_bound=attempt.taken is not None)
        if self._crossings:
            lanes.h.update(retake > 0.0, retake)
        with when(changed.get(), rare=True):
            tolerance.correct(changed.get())
            self._refresh(changed.get())
        if terminate:
            terminate()
        if self._saltation:
            self._saltation.after_step(accepted)
        if lanes.system.halt:
            halt = self._equations.lowering(lanes.t.get(), lanes.y).truth(lanes.system.halt)
            lanes.end(accepted & halt & lanes.running(), float(Status.TERMINATED))
        finished = lanes.t.get() >= lanes.arguments.real("t1")
        lanes.end(running & finished)
        self._controller.give_up(error, running & ~finished)
        tolerance.watch_round_off(running, finished)

    def _pass_stops(self, arrived: Mask | None) -> None:
        if arrived is None:
            return
        with when(arrived, rare=True):
            self._stops.move_on(arrived)
            self._tolerance.correct(arrived)
            self._refresh(arrived)
            self._controller.limit_steps(arrived)

    def _look_inside(
        self, given: Step, step: Step, attempt: Attempt, accepted: Mask
    ) -> Callable[[], None] | None:
        """Stage all that needs the step's polynomial; return what a terminal event then needs."""
        lanes, watch, outputs = self._lanes, self._watch, self._outputs
        always = bool(watch or self._crossings or lanes.blueprint.recorded_terms)
        reached, terminate = step.t_new, None
        if always and not self._crossings:
            attempt.interpolate(self._polynomial)
        if lanes.blueprint.recorded_terms:
            record_step(lanes, step, self._polynomial, accepted)
        if watch:
            path = Path(lanes, self._equations, step, attempt, self._polynomial)
            cut = watch.search(path, accepted)
            if watch.can_terminate:
                reached, terminate = path.time(cut), partial(watch.terminate, path, cut)
        if outputs:
            due = outputs.due(accepted, reached)
            if attempt.series:
                outputs.note(given, attempt.series, due, reached)
                return terminate
            with when(due):
                if not always:
                    attempt.interpolate(self._polynomial)
                polynomial = Polynomial(
                    self._polynomial, lanes.blueprint.method.degree, lanes.states
                )
                outputs.note(step, polynomial, due, reached)
        return terminate

    def finish(self, lane: Index) -> None:
        """Write the result of one lane."""
        lanes, arguments, row = self._lanes, self._lanes.arguments, self._lanes.row_of(lane)
        final = arguments.array("final") + row * lanes.states
        probe = Var(Real.of(0.0))  # turns NaN if any state is not finite
        for i, *kind in self._tolerance.groups():
            final[i] = value = self._tolerance.reported(lanes.y.address(i)[lane], lane, i, kind)
            probe.set(probe.get() + value * 0.0)
        status = lanes.status[lane]
        overflowed = ~(probe.get() < math.inf) & (status <= float(Status.TERMINATED))
        arguments.array("status")[row] = where(overflowed, float(Status.BLOW_UP), status).to_int()
        arguments.array("t_end")[row] = lanes.t[lane]
        arguments.array("steps")[row] = (lanes.attempts[lane] - lanes.rejected[lane]).to_int()
        arguments.array("rejected")[row] = lanes.rejected[lane].to_int()
        if lanes.blueprint.detects_stiffness:
            self._handover.save(lane, self._stops)
        if self._outputs:
            with when(status.ne(float(TURNED_STIFF))):  # the stiff method writes the rest
                self._outputs.finish(lane, final)
        if self._watch:
            self._watch.finish(lane)
        if self._modes:
            self._modes.finish(lane)
