"""How a batch of starts is integrated, and the forms in which the engine gets the model.

Time is ``origin + span * t`` in all of them, so that each trajectory has its own horizon.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fastepi.algebra.batch import Values, pick, take
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import Expr, apply, symbol, total
from fastepi.analysis.attractors.coordinates import FLOOR
from fastepi.analysis.attractors.depth import PACE, SHALLOW
from fastepi.analysis.attractors.leg import SPAN, Leg, integrated, joined
from fastepi.analysis.attractors.log_scale import CEILING, HEADROOM, LogScale
from fastepi.analysis.attractors.planes import side_of
from fastepi.analysis.attractors.scales import ESCAPE_FACTOR, Scales
from fastepi.analysis.attractors.settings import (
    KERNEL_SLACK,
    MOST_STEPS,
    STIFF_METHOD,
    TINY,
    Settings,
)
from fastepi.engine.options import Options
from fastepi.engine.status import Status
from fastepi.engine.system import Root, System
from fastepi.engine.transforms import rescaled, with_tangents
from fastepi.model.spec import field_of
from fastepi.model.structure import ORIGIN, Structure
from fastepi.solving.system import system_of

# Each trap that the kernel tests costs time at every step, and few models have more equilibria.
TRAP_SLOTS = 2
# The most loops, or periods of the forcing, that a cycle may take.
MOST_RETURNS = 32
# Repeated jumps come this much late, so that round-off cannot move one into the period before.
_JUMP_LAG = 1e-11
_ESCAPE, _LEVEL = "escape distance", "section level"
# `Flow.advance` or `Flow.advance_stiffly`, with some of the options chosen.
Advance = Callable[..., Leg]


class Flow:
    """The long-run equations ``spec``, which hold from ``origin`` on and may have a ``period``.

    Durations are whole periods if there is one. Each form is compiled only if it is used.
    """

    def __init__(self, structure: Structure, scales: Scales, settings: Settings) -> None:
        timing, self.settings, self._escape = structure.timing, settings, scales.escape
        self.spec, self.origin, self.period = timing.late, timing.origin, timing.period
        self.values = {**structure.values, ORIGIN: _number_or_array(timing.origin)}
        self._normal = [f"section normal {name}" for name in self.spec.states]
        given = system_of(structure.spec)
        given = replace(
            given,
            nonnegative=tuple(np.flatnonzero(scales.nonnegative).tolist()),
            relative=tuple(sorted({*np.flatnonzero(scales.positive).tolist(), *given.relative})),
        )
        late = replace(given, rhs=self.spec.rhs, jumps=self.spec.jumps)
        states = [symbol(name) for name in late.states]
        height = total(symbol(name) * y for name, y in zip(self._normal, states, strict=True))
        self._given, self._coordinates, self._pace = given, scales.coordinates, scales.rate
        self._late, self._laws, self._series = late, scales.laws, False
        self._ceiling = HEADROOM * scales.magnitude.sum(1)
        self._fast = self._halting(scales.coordinates.plain(late))
        self._careful = self._halting(scales.coordinates.stored(late))
        self._watched = replace(self._careful, halt=None, maxima=(*states, *(-y for y in states)))
        self._sectioned = replace(
            self._careful,
            parameters=(*self._careful.parameters, *self._normal, _LEVEL),
            halt=None,
            events=(Root(height - symbol(_LEVEL), direction=1, terminal=MOST_RETURNS),),
        )

    @property
    def forced(self) -> bool:
        """Whether the equations are periodic in time."""
        return self.period is not None

    @cached_property
    def log_scale(self) -> LogScale | None:
        """The equations on a logarithmic scale, if they are smooth there."""
        scale = self._coordinates.logarithmic(self._late)
        return scale and replace(scale, system=self._halting(scale.system, scale.states))

    def under(self, settings: Settings) -> Flow:
        """The same equations with other settings."""
        twin = copy(self)
        twin.settings = settings
        return twin

    def by_series(self) -> Flow:
        """A twin that takes the Taylor method on the plain equations, if they are smooth."""
        smooth, twin = bool(self.log_scale), copy(self)
        twin._series = smooth
        return twin

    def values_at(self, sets: np.ndarray) -> dict[str, Any]:
        """The parameters of each row, and its time."""
        values = take(self.values, sets)
        return values | {"t": values[ORIGIN]}

    def rates(self, sets: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The right-hand side."""
        return field_of(self.spec).rates(y, self.values_at(sets))

    def allowance(self, steps: float) -> float:
        """A limit of ``steps``, unless a run that is cut short could not go on."""
        return MOST_STEPS * max(self.settings.effort, 1) if self.forced else steps

    def lead_in(self, sets: np.ndarray, y: np.ndarray) -> Leg:
        """From time 0 to the origin, on the model as given."""
        values = take(self.values, sets) | {SPAN: self.origin[sets] * (1 - _JUMP_LAG)}
        options = self.settings.options(self.settings.careful_rtol, self.settings.longest_run)
        system = rescaled(self._coordinates.stored(self._given), symbol(SPAN))
        return self._stored(sets, y, values, partial(integrated, system, 1.0, options=options))

    def advance(
        self,
        sets: np.ndarray,
        y: np.ndarray,
        duration: np.ndarray,
        steps: float,
        *,
        fast: bool = False,
        rtol: float | None = None,
        traps: np.ndarray | None = None,
        floor: float = 0.0,
    ) -> Leg:
        """Follow each row for its ``duration``, or until it escapes or is trapped.

        ``traps`` is ``(1 or rows, slots, numbers)``, from `trap_numbers`. A ``fast`` run has the
        user's tolerance and true coordinates, and stops where a group falls below ``floor``. All
        others have the stored coordinates.
        """
        extra = self._trap_values(traps)
        if fast:
            extra[FLOOR] = np.array([floor])
            return self._run(self._fast, sets, y, duration, steps, self.settings.rtol, extra)
        coordinates = self._coordinates
        if coordinates.faces or coordinates.divisors or (deep := coordinates.differ(sets, y)).all():
            return self._run(self._careful, sets, y, duration, steps, rtol, extra)

        def run(system: System, rows: np.ndarray) -> Leg:
            own = {name: pick(x, rows) for name, x in extra.items()} | {FLOOR: np.array([SHALLOW])}
            return self._run(system, sets[rows], y[rows], pick(duration, rows), steps, rtol, own)

        # Above SHALLOW the plain equations are the stored ones, at half the cost.
        leg = run(self._fast, shallow := np.flatnonzero(~deep))
        again = leg.failed | coordinates.lost(sets[shallow], y[shallow], leg.final, SHALLOW)
        deep[shallow] = again
        if not len(rows := np.flatnonzero(deep)):
            return leg
        return joined([leg.take(~again), run(self._careful, rows)], [shallow[~again], rows])

    def advance_stiffly(
        self,
        sets: np.ndarray,
        y: np.ndarray,
        duration: np.ndarray,
        steps: float,
        *,
        rtol: float | None = None,
        traps: np.ndarray,
    ) -> Leg:
        """`advance` by the stiff method on the `log_scale`, for the rows that it can follow."""
        scale = self.log_scale
        assert scale is not None
        ceiling = pick(self._ceiling, sets)
        rest = ~scale.covers(y, ceiling)
        legs, batches = [], []
        if len(rows := np.flatnonzero(~rest)):
            start, top = y[rows], pick(ceiling, rows)
            extra = self._trap_values(pick(traps, rows)) | {CEILING: top}
            stiff = self.under(replace(self.settings, method=STIFF_METHOD))
            run = sets[rows], scale.entered(start, top), pick(duration, rows), steps, rtol, extra
            leg = stiff._run(scale.system, *run)
            leg.final = scale.left(leg.final, top)
            rest[rows] = again = leg.failed | ~scale.covers(leg.final, top)
            if self._laws.matrix.shape[1]:
                going = np.flatnonzero(leg.alive & ~again)
                self._restore_totals(sets[rows[going]], start[going], leg.final, going)
            if not rest.any():
                return leg
            legs, batches = [leg.take(~again)], [rows[~again]]
        rows = np.flatnonzero(rest)
        own = sets[rows], y[rows], pick(duration, rows), steps
        return joined([*legs, self.advance(*own, traps=pick(traps, rows))], [*batches, rows])

    def _restore_totals(
        self, sets: np.ndarray, start: np.ndarray, ends: np.ndarray, rows: np.ndarray
    ) -> None:
        """A conserved sum is not linear on the log scale, so it drifts with the run's error."""
        laws, y = self._laws.take(sets), ends[rows]
        gaps = (start - y)[:, None] @ laws.matrix.mT
        ends[rows] += laws.restoring(gaps, np.abs(y))[:, 0]

    def displaced(
        self, sets: np.ndarray, y: np.ndarray, duration: np.ndarray, steps: float, rtol: float
    ) -> Leg:
        """Follow rows that are a true state and then a tangent; one that gets deep is stopped."""
        system, extra = with_tangents(self._fast, [None]), {FLOOR: np.array([SHALLOW])}
        return self._run(system, sets, y, duration, steps, rtol, extra)

    def crossings(
        self,
        sets: np.ndarray,
        y: np.ndarray,
        duration: np.ndarray,
        steps: float,
        normal: np.ndarray,
        level: np.ndarray,
    ) -> Leg:
        """The points and times at which ``normal @ y`` rises through ``level``; NaN pads."""
        extra = dict(zip(self._normal, normal.T * 1.0, strict=True)) | {_LEVEL: level}
        return self._run(self._sectioned, sets, y, duration, steps, None, extra)

    def watch(
        self,
        sets: np.ndarray,
        y: np.ndarray,
        duration: np.ndarray,
        count: int,
        rtol: float | None = None,
        steps: float | None = None,
    ) -> Leg:
        """The states at the ends of ``count`` equal parts of ``duration``, and their range."""
        steps = steps or self.settings.longest_run
        return self._run(self._watched, sets, y, duration, steps, rtol, {}, count)

    def _run(
        self,
        system: System,
        sets: np.ndarray,
        y: np.ndarray,
        duration: np.ndarray,
        steps: float,
        rtol: float | None,
        extra: dict[str, np.ndarray],
        count: int = 0,
    ) -> Leg:
        series = self._series and system is self._fast
        options = self.settings.options(rtol or self.settings.careful_rtol, steps, series)
        span = duration if self.period is None else pick(self.period, sets)
        values = dict.fromkeys(system.parameters, 0.0) | take(self.values, sets)
        for rule, jump in enumerate(self.spec.jumps):
            assert jump.every is not None
            every = evaluate(jump.every, values)
            for i, time in enumerate(jump.times):
                first = (evaluate(time, values) / every + _JUMP_LAG) % 1 * every
                extra[f"jump phase {rule} {i}"] = first / span
        ball = pick(self._escape, sets) ** 2
        if max(y.max(initial=0), -y.min(initial=0)) > np.sqrt(
            ball.min(initial=np.inf) / y.shape[1]
        ):
            with np.errstate(over="ignore"):  # a row beyond the ball gets a larger one
                size = (y * y).sum(1)
                ball = np.where(size > (1 - KERNEL_SLACK) * ball, size * ESCAPE_FACTOR**2, ball)
        extra |= {_ESCAPE: ball, SPAN: span}
        values |= {name: _number_or_array(array) for name, array in extra.items()}
        run = partial(self._spans, system, sets, duration, options, count)
        if system is self._fast or system.varied or CEILING in extra:
            return run(y, values)
        return self._stored(sets, y, values, run)

    def _stored(
        self, sets: np.ndarray, y: np.ndarray, values: dict[str, Any], run: Callable[..., Leg]
    ) -> Leg:
        """A run from stored states, whose kernel has the gaps to faces as further ones."""
        coordinates = self._coordinates
        z, sides = coordinates.unpacked(sets, y)
        values = values | {side_of(k): side for k, side in enumerate(sides.T)}
        leg = run(z, values | {PACE: _number_or_array(pick(self._pace, sets))})
        leg.final = coordinates.packed(sets, leg.final, sides)
        if leg.points.ndim > 2:
            leg.points = coordinates.packed(sets[:, None], leg.points, sides[:, None])
        return leg

    def _spans(
        self,
        system: System,
        sets: np.ndarray,
        duration: np.ndarray,
        options: Options,
        count: int,
        y: np.ndarray,
        values: Values,
    ) -> Leg:
        if self.period is None:
            leg = integrated(system, 1.0, y, values, options, count)
            leg.alive |= leg.status == Status.TOO_MANY_STEPS
            return leg
        turns = np.rint(duration / self.period[sets])
        batches = [np.flatnonzero(turns == k) for k in np.unique(turns)]
        legs = [
            integrated(system, turns[rows[0]], y[rows], take(values, rows), options, count)
            for rows in batches
        ]
        return joined(legs, batches)

    def _halting(self, system: System, seen: Sequence[Expr] = ()) -> System:
        """In rescaled time, with jumps at phases of the period, and stopped by escape or a trap.

        Those test the states, or what is ``seen`` in their place.
        """
        system = rescaled(system, symbol(SPAN), symbol(ORIGIN))
        states, names, jumps = [*(seen or map(symbol, self.spec.states))], [_ESCAPE], []
        halt = apply("lt", symbol(_ESCAPE), total(y * y for y in states)) + (system.halt or 0)
        for slot in range(0 if self.forced else TRAP_SLOTS):
            names += self._trap_names(slot)
            halt = halt + _in_trap(states, [symbol(name) for name in self._trap_names(slot)])
        for rule, jump in enumerate(system.jumps):
            names += (phases := [f"jump phase {rule} {i}" for i in range(len(jump.times))])
            jumps.append(replace(jump, times=tuple(map(symbol, phases))))
        parameters = (*system.parameters, *names)
        return replace(system, parameters=parameters, jumps=tuple(jumps), halt=halt)

    def _trap_values(self, traps: np.ndarray | None) -> dict[str, np.ndarray]:
        values: dict[str, np.ndarray] = {}
        for slot, numbers in enumerate(() if traps is None else traps.transpose(1, 2, 0)):
            values |= zip(self._trap_names(slot), numbers, strict=True)
        return values

    def _trap_names(self, slot: int) -> list[str]:
        return [f"trap {slot} number {i}" for i in range(2 * len(self.spec.states) + 1)]


def trap_numbers(centre: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Ellipsoids as the kernel takes them: the centre, the reciprocal radii, and 1 if it is set."""
    return np.column_stack([centre, 1 / np.maximum(radii, TINY), np.ones(len(centre))])


def _in_trap(states: list[Expr], numbers: list[Expr]) -> Expr:
    centre, weights = numbers[: len(states)], numbers[len(states) : -1]
    offsets = [(y - c) * w for y, c, w in zip(states, centre, weights, strict=True)]
    return apply("lt", total(offset * offset for offset in offsets), numbers[-1])


def _number_or_array(array: np.ndarray) -> Any:
    return float(array[0]) if len(array) == 1 else np.ascontiguousarray(array)
