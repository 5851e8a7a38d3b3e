"""The choice of step sizes, and the end of trajectories for which there is none."""

from __future__ import annotations

import math
import sys

from fastepi.engine.codegen.flow import Var, when
from fastepi.engine.codegen.values import Mask, Real, larger, smaller, where
from fastepi.engine.codegen.vector_math import rough_power
from fastepi.engine.kernel.equations import Equations
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.tolerance import TINY, Tolerance
from fastepi.engine.methods.step import Attempt
from fastepi.engine.status import TURNED_STIFF, Status

_SAFETY = 0.92  # aim a little below the tolerance, since a rejected step is wasted
_MOST_SHRINKING, _MOST_GROWTH = 0.1, 10.0  # beyond these the error estimate predicts nothing
# The factor is safety * error^-(proportional/q) * previous^(memory/q) for an estimate of order q.
# The memory damps the swing of step sizes at the edge of stability, which wastes rejected steps.
_PROPORTIONAL, _MEMORY = 0.75, 0.3
# A method that finds its own step size is rejected only where the solution is not smooth, so its
# order then promises too much.
_BOUND_OVER_STEP, _RETREAT = 4.0, 0.5
_SMALLEST_REMEMBERED_ERROR = 1e-8  # or one exact step would hold back the next
_SHORTEST_STEP_OVER_TIME = 8 * sys.float_info.epsilon  # stages of a shorter one share their times
# The first step. A state that starts at zero changes relative to this share of the largest one;
# and however slow the start, the step covers only this share of the span.
_LEAST_SIZE, _FIRST_SHARE_OF_SPAN = 0.1, 0.01
# A trajectory that can take no step has blown up if it has grown by this factor. If the trial step
# was not finite, a NaN from the model is the likelier cause, unless the state is near overflow.
_BLOW_UP_FACTOR, _NEAR_OVERFLOW = 1e4, 1e100
# Stiffness is looked for once the start is over, if so many times the steps taken still lie ahead.
# Each step that looks stiff scores 1 and any other takes some off, until the count is reached.
_STARTING_STEPS, _AHEAD_OVER_TAKEN, _NOT_STIFF, _STIFF_STEPS = 32.0, 4.0, -0.5, 15
# With so many times the budget of steps ahead, it is looked for sooner and each look counts more.
_FAR_AHEAD, _HASTE = 1000.0, 4.0


class Controller:
    """Stages the first and the next step size."""

    def __init__(self, lanes: Lanes, equations: Equations, tolerance: Tolerance) -> None:
        self._lanes, self._equations, self._tolerance = lanes, equations, tolerance
        self._previous_error = lanes.space.frame_cell()
        self._longest = lanes.space.frame_cell()
        if lanes.blueprint.detects_stiffness:
            self._stiff_steps = lanes.space.frame_cell()

    def start(self) -> None:
        """Choose the first step from the fastest relative rate of change."""
        lanes, arguments = self._lanes, self._lanes.arguments
        rate = Var(lanes.space.real(0.0))
        for i in lanes.space.each(range(lanes.system.own)):
            speed, size = abs(lanes.f[i]), abs(lanes.y[i])
            rate.set(larger(speed / (size + self._tolerance.size.get() * _LEAST_SIZE), rate.get()))
        exponent = 1 / lanes.blueprint.method.error_exponent
        reach = rough_power(1.0, (arguments.real("rtol"), exponent))
        t0, given = arguments.real("t0"), arguments.real("first_step")
        h = smaller(reach / rate.get(), (arguments.real("t1") - t0) * _FIRST_SHARE_OF_SPAN)
        h = larger(h, abs(t0) * (8 * _SHORTEST_STEP_OVER_TIME) + TINY)
        self.limit_steps()
        lanes.h.set(smaller(where(given > 0.0, given, h), self._longest.get()))
        self._previous_error.set(1.0)
        if lanes.blueprint.detects_stiffness:
            self._stiff_steps.set(0.0)

    def limit_steps(self, mask: Mask | None = None) -> None:
        """Work out the longest step, which a switch may have changed."""
        lanes = self._lanes
        longest = lanes.space.real(lanes.arguments.real("max_step"))
        if lanes.system.longest_step is not None:
            lower = self._equations.lowering(lanes.t.get(), lanes.y, fuse=False)
            longest = smaller(lower(lanes.system.longest_step), longest)
        if mask is None:
            self._longest.set(longest)
        else:
            self._longest.update(mask, longest)
            lanes.h.set(smaller(lanes.h.get(), self._longest.get()))

    def adapt(self, h: Real, error: Real, accepted: Mask, landed: Mask, is_bound: bool) -> None:
        """Choose the next step after a trial of size ``h``, and count the trial.

        For a method that finds its own step size, this only ``is_bound`` to it.
        """
        lanes = self._lanes
        # The errors are squares, hence the 2.
        order = 2 * lanes.blueprint.method.error_exponent
        present = error, -_PROPORTIONAL / order  # NaN gives a tiny factor
        if is_bound:
            factor = where(accepted, _BOUND_OVER_STEP, rough_power(_RETREAT, present))
        else:
            factor = rough_power(_SAFETY, (self._previous_error.get(), _MEMORY / order), present)
            self._previous_error.update(accepted, larger(error, _SMALLEST_REMEMBERED_ERROR))
        h_next = h * larger(smaller(factor, _MOST_GROWTH), _MOST_SHRINKING)
        if lanes.system.has_stops:  # a step cut short by a stop says little about the next
            h_next = where(landed, larger(h_next, lanes.h.get()), h_next)
        lanes.h.set(smaller(h_next, self._longest.get()))
        lanes.attempts.set(lanes.attempts.get() + 1.0)
        lanes.rejected.set(lanes.rejected.get() + where(accepted, 0.0, 1.0))

    def watch_stiffness(self, attempt: Attempt, h: Real, accepted: Mask) -> None:
        """Note for `give_up` the lanes that stability holds to short steps, far from the end."""
        lanes, arguments = self._lanes, self._lanes.arguments
        if attempt.looks_stiff is None:
            return
        attempts, ahead = lanes.attempts.get(), arguments.real("t1") - lanes.t.get()
        budget = arguments.real("stiff_budget")
        haste = where(ahead > h * (budget * _FAR_AHEAD), _HASTE, 1.0)
        slow = accepted & (attempts * haste >= _STARTING_STEPS)
        slow &= ahead > h * (attempts * _AHEAD_OVER_TAKEN + budget)
        with when(slow, rare=True):
            score = self._stiff_steps.get() + where(attempt.looks_stiff(), haste, _NOT_STIFF)
            self._stiff_steps.update(slow, larger(score, 0.0))

    def give_up(self, error: Real, unfinished: Mask) -> None:
        """End the lanes that have run out of steps or of step sizes, or have turned stiff.

        This comes last in a step, so a stiff method never goes on past a terminal event.
        """
        lanes = self._lanes
        stuck = lanes.h.get() < abs(lanes.t.get()) * _SHORTEST_STEP_OVER_TIME + TINY
        spent = lanes.attempts.get() >= lanes.arguments.real("max_steps")
        failed = unfinished & (stuck | spent)
        if lanes.blueprint.detects_stiffness:
            stiff = unfinished & (self._stiff_steps.get() >= float(_STIFF_STEPS))
            failed |= stiff
        with when(failed, rare=True):
            if lanes.blueprint.detects_stiffness:
                lanes.end(stiff & lanes.running(), float(TURNED_STIFF))
            largest, finite = lanes.largest_state(), error < math.inf
            grown = larger(self._tolerance.size.get(), 1.0) * _BLOW_UP_FACTOR
            bound = where(finite, grown, _NEAR_OVERFLOW)
            reason = where(finite, float(Status.STEP_UNDERFLOW), float(Status.NOT_FINITE))
            reason = where(largest > bound, float(Status.BLOW_UP), reason)
            lanes.end(failed & lanes.running(), where(stuck, reason, float(Status.TOO_MANY_STEPS)))
