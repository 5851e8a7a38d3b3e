"""A model with the options of `solve` bound: the one path from a user's call to the engine."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastepi.algebra.batch import Values, copied
from fastepi.engine.integrate import Integrator, integrate
from fastepi.engine.methods.registry import methods_for
from fastepi.engine.options import Options
from fastepi.engine.run import Run
from fastepi.engine.status import Statuses, tally, warn_of_failures
from fastepi.engine.system import System
from fastepi.engine.transforms import with_integrals
from fastepi.model.binding import Built, bind_spec
from fastepi.model.checks import as_span, named_texts
from fastepi.model.declaration import Declaration
from fastepi.model.inputs import starts
from fastepi.model.model import Model, built
from fastepi.model.parser import parse_named
from fastepi.model.spec import Spec
from fastepi.solving.constants import with_constant_entries
from fastepi.solving.events import Event, Occurrences, named_events, root_of, trigger_names
from fastepi.solving.options import checked_options, checked_times
from fastepi.solving.sensitivity import Sensitivities, given_states
from fastepi.solving.solution import Solution
from fastepi.solving.system import system_of

Texts: TypeAlias = str | Iterable[str] | Mapping[str, str] | None
OneEvent: TypeAlias = str | Event | Callable[..., Any]
Events: TypeAlias = OneEvent | Iterable[OneEvent] | Mapping[str, OneEvent] | None


_MOST_SHARED, _MOST_SHARED_TIMES = 16, 10_000  # bounds on the memory that solvers keep


@dataclass(eq=False)
class _Request:
    """The arguments of `solve` that were bound, checked and copied."""

    model: Built
    declaration: Declaration  # with the model's function, if it has one
    span: tuple[float, float]
    times: np.ndarray | None
    options: Options
    events: dict[str, Event]
    texts: dict[str, dict[str, str]]  # those of peaks, minima and integrals that were asked for
    varied: tuple[str, ...]  # the names of the sensitivities

    def key(self) -> tuple[Any, ...] | None:
        """What is equal for requests that one solver can serve; ``None`` if it is not to be kept.

        Functions are not kept, since what they do may have changed by the next request.
        """
        functions = [event.when for event in self.events.values() if callable(event.when)]
        if (
            self.model.spec.written
            or functions
            or not isinstance(self.options.progress, bool | None)
        ):
            return None
        if not all(isinstance(name, str) for name in self.varied):
            return None
        if self.times is not None and len(self.times) > _MOST_SHARED_TIMES:
            return None
        settings = (self.times, *vars(self.options).values())
        return (
            id(self.model),  # which the solver keeps alive
            self.span,
            methods_for(self.options.method, self.options.rtol),
            *[x.tobytes() if isinstance(x, np.ndarray) else x for x in settings],
            self.varied,
            *self.events.items(),
            *[(what, *texts.items()) for what, texts in self.texts.items()],
        )


class Prepared:
    """Solves one model over one span; see `fastepi.prepare`."""

    def __init__(
        self,
        model: Model,
        t_span: ArrayLike,
        t_eval: ArrayLike | None = None,
        *,
        events: Events = None,
        peaks: Texts = None,
        minima: Texts = None,
        integrals: Texts = None,
        sensitivities: str | Iterable[str] | None = None,
        **settings: Any,
    ) -> None:
        graphs = built(model)
        options = checked_options(len(graphs.spec.states), **settings)
        span = as_span(t_span, "t_span")
        times = None if t_eval is None else checked_times(t_eval, span)
        asked = {"peaks": peaks, "minima": minima, "integrals": integrals}
        texts = {what: named_texts(x, what) for what, x in asked.items() if x is not None}
        watched = {} if events is None else named_events(events)
        varied = () if sensitivities is None else _listed(sensitivities)
        bound = span, times, options, watched, texts, varied
        self._request = _Request(graphs, model._declaration, *bound)
        self._own: _Solver | None = None

    def __call__(
        self,
        y0: ArrayLike | Mapping[str, ArrayLike] | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> Solution:
        """Solve from ``y0`` with ``params``, which are as in `fastepi.solve`."""
        solution = self.quietly(y0, params)
        if any_false(solution.success):
            warn_of_failures(tally(solution.status))
        return solution

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or another process, finds its own kernels and memory."""
        return vars(self) | {"_own": None}

    def __repr__(self) -> str:
        request = self._request
        times = "" if request.times is None else f", at {len(request.times):,} time(s)"
        return f"run(y0, params) of {request.model.spec.name} over {request.span}{times}"

    def check(self) -> None:
        """Read the events and the expressions now, and refuse any that are wrong."""
        self._solver(self._request.model.spec)

    def quietly(self, y0: Any = None, params: Mapping[str, Any] | None = None) -> Solution:
        """A call with no warning, for callers that report failures themselves."""
        spec, values, sets = bind_spec(self._request.model, params)
        rows = starts(spec, y0, values)
        if sets is not None and self._request.times is not None:
            values = copied(values)  # a caller may refill its arrays before it reads an expression
        given = tuple(params.keys()) if spec.indexing.declared and params is not None else ()
        return self._solver(spec, given).solve(rows, values, y0)

    def _solver(self, spec: Spec, given: tuple[str, ...] = ()) -> _Solver:
        if spec is not self._request.model.spec:  # this call's schedules are written into it
            return _Solver(self._request, spec, given)
        if self._own is None:
            self._own = _shared_solver(self._request)
        return self._own.varying(given) if given else self._own


class _Solver:
    """The engine's system for a request on ``spec``, and the reading of its runs."""

    def __init__(self, request: _Request, spec: Spec, given: tuple[str, ...] = ()) -> None:
        self._others: dict[tuple[str, ...], _Solver] = {}
        self._request, self._spec, options = request, spec, request.options
        self._roots = {name: root_of(event, spec) for name, event in request.events.items()}
        self._highest, self._lowest, self._summed = (
            parse_named(request.texts[what], spec, what) if what in request.texts else {}
            for what in ("peaks", "minima", "integrals")
        )
        self._fired = trigger_names(request.model.declaration) if spec.triggers else []
        system = system_of(spec)
        if self._roots or self._highest or self._lowest:
            maxima = (*self._highest.values(), *(-root for root in self._lowest.values()))
            system = replace(system, events=tuple(self._roots.values()), maxima=maxima)
        if self._summed:
            system = with_integrals(system, self._summed.values())
            if options.atol is not None:
                atol = np.pad(options.atol, (0, len(self._summed)), "maximum")
                options = replace(options, atol=atol)
        if spec.indexing:
            system = with_constant_entries(system, spec, (*given, *request.varied))
        self._derivatives = None
        if request.varied:
            self._derivatives = Sensitivities(spec, system, request.varied)
            system, options = self._derivatives.system, self._derivatives.options(options)
        self._has_more_states = len(system.states) > len(spec.states)
        self._integrate = _integrator(request, spec, system, options)

    def varying(self, given: tuple[str, ...]) -> _Solver:
        """The solver for calls whose ``params`` have these keys, which may name entries."""
        if (solver := self._others.get(given)) is None:
            if len(self._others) >= _MOST_SHARED:
                self._others.clear()
            solver = self._others[given] = _Solver(self._request, self._spec, given)
        return solver

    def solve(self, y0: np.ndarray, values: Values, given: Any) -> Solution:
        """The solution from checked starts and values; ``given`` is the user's own ``y0``."""
        if self._summed:
            y0 = np.concatenate([y0, np.zeros((len(y0), len(self._summed)))], axis=1)
        if derivatives := self._derivatives:
            y0 = derivatives.starts(y0, values, given_states(self._spec, given))
        run = self._integrate(y0, values)
        success, n = run.success, len(self._spec.states)
        if any_false(success):
            for array in (run.final, run.maximum, run.maximum_time, *run.changed_final.values()):
                array[~success] = np.nan
        final, y, times = run.final, run.y, self._request.times
        if self._has_more_states:
            final, y = final[:, :n], y[:, :, :n]
        highest, lowest, summed = self._highest, self._lowest, self._summed
        # The __init__ of a frozen dataclass would take a third as long as a short trajectory.
        solution = object.__new__(Solution)
        vars(solution).update(
            states=self._spec.states,
            final=final,
            t_end=run.t_end,
            t=None if times is None else times.copy(),
            y=None if times is None else y,
            status=run.status.view(Statuses),
            success=success,
            steps=run.steps,
            rejected=run.rejected,
            stiff=run.stiff,
            peak=_columns(highest, run.maximum) if highest else {},
            peak_time=_columns(highest, run.maximum_time) if highest else {},
            minimum=_columns(lowest, 0.0 - run.maximum, len(highest)) if lowest else {},
            minimum_time=_columns(lowest, run.maximum_time, len(highest)) if lowest else {},
            integral=_columns(summed, run.final, n) if summed else {},
            events=self._events(run) if self._roots else {},
            triggers=self._triggers(run) if self._fired else {},
            final_parameters=run.changed_final,
            _courses=run.changed_y,
            sensitivity=derivatives.by_name(run, times is not None) if derivatives else {},
            _spec=self._spec,
            _values=values,
        )
        return solution

    def _events(self, run: Run) -> dict[str, Occurrences]:
        return self._occurrences(self._roots, run.root_count, run.root_t, run.root_y)

    def _triggers(self, run: Run) -> dict[str, Occurrences]:
        return self._occurrences(self._fired, run.firing_count, run.firing_t, run.firing_y)

    def _occurrences(
        self, names: Iterable[str], count: np.ndarray, t: np.ndarray, y: np.ndarray
    ) -> dict[str, Occurrences]:
        y = y[..., : len(self._spec.states)]
        return {name: Occurrences(count[:, k], t[:, k], y[:, k]) for k, name in enumerate(names)}


_shared: dict[Hashable, _Solver] = {}


def _shared_solver(request: _Request) -> _Solver:
    """The solver of a recent request that was the same, as in a loop over `solve`, or a new one."""
    if (key := request.key()) is None:
        return _Solver(request, request.model.spec)
    if (solver := _shared.get(key)) is None:
        if len(_shared) >= _MOST_SHARED:
            _shared.clear()
        solver = _shared[key] = _Solver(request, request.model.spec)
    return solver


def any_false(flags: np.ndarray) -> bool:
    """``not flags.all()``, in a tenth of the time for a short array."""
    return 0 in flags.tobytes()


def _columns(names: Iterable[str], array: np.ndarray, first: int = 0) -> dict[str, np.ndarray]:
    return {name: array[:, k] for k, name in enumerate(names, first)}


def _listed(names: Any) -> tuple[Any, ...]:
    """One name or several, which `Sensitivities` checks."""
    return tuple(names) if np.iterable(names) and not isinstance(names, str) else (names,)


def _integrator(
    request: _Request, spec: Spec, system: System, options: Options
) -> Callable[[np.ndarray, Values], Run]:
    """What integrates ``system``, with the side effects of any functions in the request."""
    span, times = request.span, request.times
    functions = [event.when for event in request.events.values() if callable(event.when)]
    if functions or spec.written:
        from fastepi.solving.side_effects import integrator_of

        run = integrator_of(request.declaration, spec, functions, span[1] < span[0])
        if run is not integrate:
            return lambda y0, values: run(system, span, y0, values, options, times)
    return Integrator(system, span, options, times).run
