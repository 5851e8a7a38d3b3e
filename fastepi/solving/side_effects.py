"""Writes to ``y``, and flags that functions set for one another: solved, or caught where they act.

All of SciPy's methods keep what the first call writes. After that LSODA lets a write affect only
the call that makes it, and the others keep it; see `fastepi.tracing.state_writes`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from fastepi.algebra.batch import Values, count_sets, scope_at
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import ZERO, Expr, apply, substitute, symbol
from fastepi.engine.integrate import integrate
from fastepi.engine.options import Options
from fastepi.engine.run import Run
from fastepi.engine.system import System
from fastepi.errors import ModelError
from fastepi.model.declaration import Declaration
from fastepi.model.spec import Spec
from fastepi.tracing.arguments import traced_with_events
from fastepi.tracing.calls import Traced
from fastepi.tracing.containers import KEEPS_STATE
from fastepi.tracing.state_writes import Bound, Writes, changes_the_state

RTOL = "relative tolerance"  # the parameter by which a write is told from the solver's error
_JUST_AHEAD = 1e-9  # of the time: a root, or a failed run's end, is nearer than this to its cause


def just_ahead(t: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """Times a little later in the run than ``t``."""
    return t + math.copysign(_JUST_AHEAD, span[1] - span[0]) * np.maximum(np.abs(t), 1.0)


class SideEffects:
    """The equations with the writes in them, and what is left to do around the run.

    Attributes
    ----------
    nonnegative
        The states that are clamped at zero.
    watched
        Nothing, or two expressions that must stay 0: whether a write acts that ``rates`` do not
        account for, and whether a flag is set. They are the first of the system's maxima.
    """

    def __init__(
        self, states: tuple[str, ...], calls: tuple[Traced, ...], is_lsoda: bool, backward: bool
    ) -> None:
        self.states, self.rates, y = states, calls[0].values, [symbol(name) for name in states]
        written: Sequence[Expr] = y
        for call in calls[:1] if is_lsoda else calls:
            if call.written:
                written = substitute(call.written, dict(zip(states, written, strict=True)))
        self._written, self._bounded = Evaluator(written), None
        self._writes = writes = Writes(states, written)
        unsolved, self.nonnegative = writes.others_act(symbol(RTOL)), list[int]()
        if writes.bounds and not is_lsoda:
            free = writes.after(self.rates)
            if (stuck := writes.stuck(free)) is not ZERO:
                unsolved = apply("max", unsolved, stuck)
            at_zero = Bound(True, ZERO, ZERO)
            self.nonnegative = [i for i, bounds in writes.bounds.items() if at_zero in bounds]
            self.rates = tuple(writes.held(free, backward, or_reached=True))
            self._bounded = Evaluator(writes.after(y))
        self._sets_flag = sum((call.sets_flag for call in calls), ZERO)
        is_watched = unsolved is not ZERO or self._sets_flag is not ZERO
        self.watched = (unsolved, self._sets_flag) if is_watched else ()

    def added_to(self, system: System) -> System:
        """A model's ``system``, in which all that reads a state sees it as it was written."""
        if system.varied:
            raise ModelError(
                "An event writes to y, or sets a flag that another function reads, so there are "
                "no sensitivities. Use a Trigger."
            )
        system = system.mapped(lambda root: self._writes.after([root])[0])
        return replace(
            system,
            parameters=(*system.parameters, RTOL),
            rhs=(*self.rates, *system.rhs[len(self.rates) :]),
            nonnegative=tuple(sorted({*system.nonnegative, *self.nonnegative})),
            maxima=(*self.watched, *system.maxima),
        )

    def run(
        self,
        system: System,
        span: tuple[float, float],
        y0: np.ndarray,
        values: Values,
        options: Options,
        times: np.ndarray | None,
    ) -> tuple[Run, float | None]:
        """`integrate`, and a time at which an unsolved write acted. A set flag is refused."""
        values, n = {**values, RTOL: options.rtol}, len(self.states)
        start = np.array(np.broadcast_to(y0, (count_sets(values, y0), y0.shape[-1])))
        scope = scope_at(self.states, start[:, :n], values) | {"t": span[0]}
        start[:, :n] = self._written(scope, (len(start),))
        run = integrate(system, span, start, values, options, times)
        steps = [run.step_y] if options.record_steps else []
        for y in (run.final, run.y, run.root_y, run.firing_y, *steps):
            by_trajectory = np.moveaxis(y[..., :n], 0, -2)
            by_trajectory[...] = self.bounded(by_trajectory, values)
        if not self.watched:
            return run, None
        written, flagged = (run.maximum_time[run.maximum[:, k] > 0, k] for k in (0, 1))
        run.maximum, run.maximum_time = run.maximum[:, 2:], run.maximum_time[:, 2:]
        flagged = np.append(self._flagged_roots(run, span, values), flagged)
        if flagged.size:
            raise ModelError(
                "cannot compile the events: the result depends on earlier calls, since one "
                f"function changes what another reads, near t = {flagged[0]:.6g}. {KEEPS_STATE}"
            )
        return run, float(written[0]) if written.size else None

    def _flagged_roots(self, run: Run, span: tuple[float, float], values: Values) -> np.ndarray:
        """SciPy calls an event at each root and beyond it, even if the run ends there."""
        t, y = np.moveaxis(run.root_t, 0, -1), np.moveaxis(run.root_y, 0, -2)
        y = y[..., : len(self.states)]

        def at(roots: Sequence[Expr], t: np.ndarray, y: np.ndarray) -> np.ndarray:
            return Evaluator(roots)(scope_at(self.states, y, values) | {"t": t}, t.shape)

        later = just_ahead(t, span)
        beyond = y + (later - t)[..., None] * at(self.rates, t, y)
        flags = at([self._sets_flag], t, y) + at([self._sets_flag], later, beyond)
        return t[(flags[..., 0] > 0) & ~np.isnan(t)]

    def bounded(self, y: np.ndarray, values: Values) -> np.ndarray:
        """States ``(..., n, states)`` with those that a step took past a bound at its value."""
        if self._bounded is None:
            return y
        new = self._bounded(scope_at(self.states, y, values), y.shape[:-1])
        return np.where(np.isnan(y), y, new)


_remembered = lru_cache(maxsize=16)(SideEffects)


def side_effects(
    states: tuple[str, ...], calls: Sequence[Traced], is_lsoda: bool, backward: bool
) -> SideEffects | None:
    """Those of the right-hand side and then of the events, if they have any."""
    if not any(call.written or call.sets_flag is not ZERO for call in calls):
        return None
    return _remembered(states, tuple(calls), is_lsoda, backward)


def integrator_of(
    declaration: Declaration, spec: Spec, events: Sequence[Any], backward: bool
) -> Callable[..., Run]:
    """`integrate` for a model's system, with the side effects of its function and ``events``."""
    traced = traced_with_events(declaration, spec, events)
    effects = side_effects(spec.states, traced, False, backward)
    if effects is None:
        return integrate

    def run_system(system: System, *problem: Any) -> Run:
        run, acted = effects.run(effects.added_to(system), *problem)
        if acted is not None:
            names = ["the model's function", *["an event"] * len(events)]
            writers = (name for name, call in zip(names, traced, strict=True) if call.written)
            raise changes_the_state(list(dict.fromkeys(writers)), acted)
        return run

    return run_system
