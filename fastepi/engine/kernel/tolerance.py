"""How much error each state may have, and the guards at zero and at the end of the range.

With an explicit ``atol`` the scale is SciPy's, ``atol + rtol * max(|y|, |y_new|)``. Without one,
relative states have no absolute term at all, and the others a very small one. Nor is the
tolerance then below the round-off of a state's rate.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from fastepi.engine.codegen.flow import Index, Var, when
from fastepi.engine.codegen.values import Mask, Real, larger, smaller, where
from fastepi.engine.codegen.workspace import Array
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.noise import Noise
from fastepi.engine.methods.step import Attempt
from fastepi.engine.status import Status

TINY = 1e-300  # in place of a zero tolerance or step; its reciprocal is still finite
# A relative state that falls to the floor is held there, as an upper bound on its true value, and
# is then marked as underflowed. If it grows back by this factor, the trajectory is unknown.
FLOOR = 1e-290
REGROWTH = 1e10
# No step within tolerance multiplies a state by this much: something else has seeded it.
SEEDING = 1e6

# Shares of the largest starting value. A start so little below zero is round-off, and is taken as
# zero. A state so small weighs too little in the error for a wrong growth rate to show.
_ROUND_OFF_BELOW_ZERO, _NEARLY_EXTINCT = 1e-9, 1e-6

_DEFAULT_ATOL_OVER_RTOL = 1e-6  # one person in a million keeps the accuracy that was asked for
# Pure relative control would shrink steps for ever where a state reaches or leaves zero like a
# power of time. Steps too short to matter therefore get an absolute tolerance.
_SHORT_STEP_OVER_TIME = 2e-12
_SHORT_STEP_OVER_SPAN = 1e-16
_SHORT_STEP_ATOL_OVER_RTOL = 1e-3


class Tolerance:
    """Stages the error weights and the guards."""

    def __init__(self, lanes: Lanes, noise: Noise) -> None:
        self._lanes, self._noise, space = lanes, noise, lanes.space
        self._default = lanes.blueprint.default_atol
        self._nonnegative = lanes.system.nonnegative
        self._relative = lanes.system.relative if self._default else ()
        self.size = space.frame_cell()  # the largest state at the start
        if self._default:
            self._atol = space.frame_cell()
            self._relative_atol = space.frame_cell()
            # FLOOR for a state that is held there, and otherwise 0.
            self._underflowed = space.frame_block(lanes.states if self._relative else 0)

    def groups(self) -> Iterator[tuple[Any, bool, bool]]:
        """Loop over the states: each with whether it is non-negative, and whether relative."""
        return self._lanes.by_role(self._nonnegative, self._relative)

    def start(self) -> None:
        """Set up lanes whose state has just been loaded."""
        lanes, space, y = self._lanes, self._lanes.space, self._lanes.y
        largest = lanes.largest_state()
        self.size.set(where(largest > 0.0, largest, 1.0))
        for i in space.each(self._nonnegative):
            outside = y[i] < self.size.get() * -_ROUND_OFF_BELOW_ZERO
            y.update(y[i] < 0.0, i, where(outside, float("nan"), 0.0))
        if not self._default:
            return
        self._noise.start()
        atol = smaller(self.size.get(), 1.0) * (self._rtol() * _DEFAULT_ATOL_OVER_RTOL)
        self._atol.set(larger(atol, TINY))
        self._relative_atol.set(TINY)
        for i in space.each(self._relative):
            self._relative_atol.update(y[i] < 0.0, self._atol.get())  # no compartments after all
            below = (y[i].bits() > 0) & (y[i] < FLOOR)  # by bits, as denormals compare as zero
            self._underflowed[i] = where(below, FLOOR, 0.0)
            y.update(below, i, FLOOR)

    def _rtol(self) -> Real:
        return self._lanes.arguments.real("rtol")

    def _coarse_atol(self) -> Real:
        return self.size.get() * (self._rtol() * _SHORT_STEP_ATOL_OVER_RTOL)

    def weigh(self, t: Real, h: Real, y_new: Array, is_trial: bool = True) -> Array:
        """The reciprocal of the error that each state may have in a step."""
        is_noisy = is_trial and self._noise.is_allowed and self._noise.errors
        return self._weights(t, h, y_new, self._noise.allowance(t, h, y_new) if is_noisy else None)

    def _weights(self, t: Real, h: Real, y_new: Array, allowance: Array | None) -> Array:
        lanes, arguments = self._lanes, self._lanes.arguments
        if self._default:
            span = arguments.real("t1") - arguments.real("t0")
            short = h < abs(t) * _SHORT_STEP_OVER_TIME + span * _SHORT_STEP_OVER_SPAN
            least = where(short, self._coarse_atol(), 0.0)
            plain_atol, relative_atol = (
                larger(cell.get(), least) for cell in (self._atol, self._relative_atol)
            )
        weights = lanes.space.array(lanes.states)
        for i, nonnegative, relative in self.groups():
            if not self._default:
                atol = arguments.array("atol")[i]
            else:
                atol = relative_atol + self._underflowed[i] if relative else plain_atol
            if allowance:
                atol = atol + allowance[i]
            y = lanes.y[i] if nonnegative else abs(lanes.y[i])
            weights[i] = 1.0 / (larger(abs(y_new[i]), y) * self._rtol() + atol)
        return weights

    def watch_round_off(self, running: Mask, finished: Mask) -> None:
        """End the lanes whose rates have more round-off than this kernel allows for."""

        def tolerance_of(i: Index, relative: bool) -> Real:
            atol = self._relative_atol if relative else self._atol
            return abs(self._lanes.y[i]) * self._rtol() + atol.get()

        if self._noise.errors and not self._noise.is_allowed:
            self._noise.look(running & ~finished, tolerance_of)

    def nearly_extinct(self) -> Iterator[tuple[Any, Mask]]:
        """Loop over the relative states, with the lanes where each is all but zero."""
        for i in self._lanes.space.each(self._relative):
            y = self._lanes.y[i]
            yield i, (y > 0.0) & (y < self.size.get() * _NEARLY_EXTINCT)

    def undershoot(self, attempt: Attempt, running: Mask) -> tuple[Real, Mask | None]:
        """The error, counting any fall below zero, and whether any lane has one.

        A state that is at zero and pushed further down is the model's doing, not the step's.
        """
        lanes, space = self._lanes, self._lanes.space
        if not self._nonnegative:
            return attempt.error, None
        lowest = Var(attempt.y[self._nonnegative[0]])
        for i in space.each(self._nonnegative[1:]):
            lowest.set(smaller(attempt.y[i], lowest.get()))
        error, any_below = Var(attempt.error), ((lowest.get() < 0.0) & running).any()
        with when(any_below, rare=True):
            good = running & (attempt.error <= 1.0)
            for i in space.each(self._nonnegative):
                pushed = lanes.y[i].eq(0.0) & (lanes.f[i] < 0.0)
                far = -attempt.y[i] > self._coarse_atol() + self._explicit_atol(i)
                lanes.end(good & pushed & far, float(Status.NEGATIVE))
                depth = where(pushed, 0.0, smaller(attempt.y[i], 0.0) * attempt.weights[i])
                error.set(larger(depth * depth, error.get()))
        return error.get(), any_below

    def _explicit_atol(self, i: Index) -> Real | float:
        return 0.0 if self._default else self._lanes.arguments.array("atol")[i]

    def guard(
        self, y_new: Array, accepted: Mask, any_below: Mask | None, changed: Var[Mask]
    ) -> None:
        """Stage the check of the range, before the step is stored.

        Marks in ``changed`` the lanes in which `correct` will have to alter the stored state.
        """
        lanes, space = self._lanes, self._lanes.space
        if self._relative:
            lowest = Var(space.real(float("inf")))
            for i in space.each(self._relative):
                # An underflowed state counts however far it has grown; one at zero does not.
                y = where(self._underflowed[i] > 0.0, 0.0, y_new[i])
                lowest.set(smaller(where(lanes.y[i] > 0.0, y, float("inf")), lowest.get()))
            with when(accepted & (lowest.get() < FLOOR), rare=True):
                for i in space.each(self._relative):
                    self._follow_underflow(i, y_new[i], accepted, changed)
        if any_below is not None:
            with when(any_below, rare=True):
                for i in space.each(self._nonnegative):
                    changed.set(changed.get() | (accepted & (y_new[i] < 0.0)))

    def _follow_underflow(self, i: Index, new: Real, accepted: Mask, changed: Var[Mask]) -> None:
        old, was_held = self._lanes.y[i], self._underflowed[i] > 0.0
        falls = (old >= FLOOR) & (old < FLOOR * REGROWTH) & (new < FLOOR)
        risen = accepted & was_held & (new > FLOOR * REGROWTH)
        seeded = new > old * SEEDING
        self._lanes.end(risen & ~seeded, float(Status.UNDERFLOW))
        self._underflowed.update(accepted & falls, i, FLOOR)
        self._underflowed.update(risen, i, 0.0)
        changed.set(changed.get() | (accepted & falls))

    def correct(self, mask: Mask) -> None:
        """Lift the stored state to zero, or to the floor where it has underflowed."""
        y = self._lanes.y
        for i, nonnegative, relative in self.groups():
            if relative:
                y.update(mask & (self._underflowed[i] > 0.0), i, larger(y[i], FLOOR))
            if nonnegative:
                y.update(mask & (y[i] < 0.0), i, 0.0)

    def after_jump(self, mask: Mask, state: int) -> None:
        """Check a state that a jump has set. One set to zero or seeded is no longer held."""
        y = self._lanes.y[state]
        if state in self._nonnegative:
            self._lanes.end(mask & (-y > self._coarse_atol()), float(Status.NEGATIVE))
        if state in self._relative:
            self._underflowed.update(
                mask & (y.eq(0.0) | (y > FLOOR * REGROWTH * SEEDING)), state, 0.0
            )

    def reported(self, value: Real, lane: Index, i: Index, kind: Sequence[bool]) -> Real:
        """A value of state ``i`` in one lane, as the user gets it; ``kind`` is from `groups`."""
        nonnegative, relative = kind
        if relative:
            cutoff = self._underflowed.address(i)[lane] * self._lanes.arguments.real(
                "underflow_cutoff"
            )
            return where((value if nonnegative else abs(value)) <= cutoff, 0.0, value)
        return larger(value.like(0.0), value) if nonnegative else value
