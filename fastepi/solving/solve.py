"""`solve`: many trajectories of a model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastepi.algebra.batch import copied
from fastepi.engine.integrate import integrate
from fastepi.engine.status import Statuses, tally, warn_of_failures
from fastepi.engine.transforms import with_integrals
from fastepi.model.checks import as_span, named_texts
from fastepi.model.inputs import bind, starts
from fastepi.model.model import Model, built
from fastepi.model.parser import parse
from fastepi.solving.events import Event, Occurrences, named_events, root_of, trigger_names
from fastepi.solving.options import checked_options, checked_times
from fastepi.solving.solution import Solution
from fastepi.solving.system import system_of

Texts: TypeAlias = str | Iterable[str] | Mapping[str, str] | None
OneEvent: TypeAlias = str | Event | Callable[..., Any]
Events: TypeAlias = OneEvent | Iterable[OneEvent] | Mapping[str, OneEvent] | None


def solve(
    model: Model,
    t_span: ArrayLike,
    y0: ArrayLike | Mapping[str, ArrayLike] | None = None,
    params: Mapping[str, Any] | None = None,
    t_eval: ArrayLike | None = None,
    method: str = "auto",
    rtol: float = 1e-6,
    atol: ArrayLike | None = None,
    threads: int | None = None,
    *,
    events: Events = None,
    peaks: Texts = None,
    minima: Texts = None,
    integrals: Texts = None,
    max_step: float = math.inf,
    first_step: float | None = None,
    max_steps: float = 1_000_000,
    progress: bool | None = None,
) -> Solution:
    """Integrate one trajectory of a model, or millions.

    Parameters
    ----------
    model : Model
    t_span : (float, float)
        The start and the end, which may be the earlier.
    y0 : array_like or dict, optional
        Shape (states,) or (n, states), or a value or (n,) values by name. By default the model's
        initial values.
    params : dict, optional
        Values that override the model's: each a number, (n,) numbers, a `Schedule` or a `Table`.
        For a parameter that a `Trigger` sets, this is its value at the start.
    t_eval : array_like, optional
        Times at which to keep the states, in the direction of the span.
    method : {"auto", "RK45", "DOP853", "Rosenbrock"}
        ``"auto"`` picks an explicit method by ``rtol``, and solves with Rosenbrock each
        trajectory that turns out stiff.
    rtol : float
    atol : float or array_like of shape (states,), optional
        If given, each step's error is held to ``atol + rtol * abs(y)``, as in SciPy. By default,
        infected states keep their relative accuracy however small they get.
    threads : int, optional
        By default all cores. The results do not depend on it.
    events : str, Event or callable, or a list or dict of them, optional
        Moments to locate; see `Event`.
    peaks, minima, integrals : str, or a list or dict of str, optional
        Expressions, such as ``"I"`` or ``{"cases": "beta*S*I"}``, whose largest value, smallest
        value or integral over time is found without storing trajectories.
    max_step, first_step : float, optional
    max_steps : int
        A trajectory that has tried this many steps fails.
    progress : bool, optional
        Whether a long run shows a bar on standard error; by default, on a terminal.

    Returns
    -------
    Solution

    Warns
    -----
    IntegrationWarning
        Once, if any trajectory failed. The others are not affected.

    Examples
    --------
    >>> import fastepi as fe
    >>> sir = fe.Model.from_equations(
    ...     {"S": "-beta*S*I", "I": "beta*S*I - I/10"}, parameters={"beta": 0.3}, infected=["I"]
    ... )
    >>> sol = fe.solve(sir, (0, 200), [0.99, 0.01], {"beta": [0.2, 0.3]}, peaks="I")
    >>> sol.peak["I"].round(4)
    array([0.1585, 0.3038])
    """
    solution = solve_quietly(
        model,
        t_span,
        y0,
        params,
        t_eval,
        method=method,
        rtol=rtol,
        atol=atol,
        threads=threads,
        events=events,
        peaks=peaks,
        minima=minima,
        integrals=integrals,
        max_step=max_step,
        first_step=first_step,
        max_steps=max_steps,
        progress=progress,
    )
    if not solution.success.all():
        warn_of_failures(tally(solution.status))
    return solution


def solve_quietly(
    model: Model,
    t_span: ArrayLike,
    y0: Any = None,
    params: Mapping[str, Any] | None = None,
    t_eval: ArrayLike | None = None,
    *,
    events: Events = None,
    peaks: Texts = None,
    minima: Texts = None,
    integrals: Texts = None,
    **settings: Any,
) -> Solution:
    """`solve` with no warning, for callers that report failures themselves."""
    spec, values, sets = bind(model, params)
    n = len(spec.states)
    options, span = checked_options(n, **settings), as_span(t_span, "t_span")
    times = None if t_eval is None else checked_times(t_eval, span)
    y0 = starts(spec, y0, values)
    watched = named_events(events)
    functions = [event.when for event in watched.values() if callable(event.when)]
    roots = {name: root_of(event, spec) for name, event in watched.items()}
    highest, lowest, summed = (
        {name: parse(text, spec, where=what) for name, text in named_texts(texts, what).items()}
        for texts, what in ((peaks, "peaks"), (minima, "minima"), (integrals, "integrals"))
    )
    system = system_of(spec)
    if roots or highest or lowest:
        maxima = (*highest.values(), *(-root for root in lowest.values()))
        system = replace(system, events=tuple(roots.values()), maxima=maxima)
    if summed:
        added = (0, len(summed))
        system, y0 = with_integrals(system, summed.values()), np.pad(y0, ((0, 0), added))
        if options.atol is not None:
            options = replace(options, atol=np.pad(options.atol, added, "maximum"))
    run_system = integrate
    if functions or spec.written:
        from fastepi.solving.side_effects import integrator_of

        run_system = integrator_of(model._declaration, spec, functions, span[1] < span[0])
    run = run_system(system, span, y0, values, options, times)
    success = run.success
    if not success.all():
        for array in (run.final, run.maximum, run.maximum_time, *run.changed_final.values()):
            array[~success] = np.nan

    def columns(names: Iterable[str], array: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(names, array.T, strict=False))

    fired = trigger_names(built(model).declaration) if spec.triggers else []
    return Solution(
        states=spec.states,
        final=run.final[:, :n],
        t_end=run.t_end,
        t=times,
        y=None if times is None else run.y[:, :, :n],
        status=run.status.view(Statuses),
        success=success,
        steps=run.steps,
        rejected=run.rejected,
        stiff=run.stiff,
        peak=columns(highest, run.maximum),
        peak_time=columns(highest, run.maximum_time),
        minimum=columns(lowest, 0.0 - run.maximum[:, len(highest) :]),
        minimum_time=columns(lowest, run.maximum_time[:, len(highest) :]),
        integral=columns(summed, run.final[:, n:]),
        events={
            name: Occurrences(run.root_count[:, k], run.root_t[:, k], run.root_y[:, k, :, :n])
            for k, name in enumerate(roots)
        },
        triggers={
            name: Occurrences(run.firing_count[:, k], run.firing_t[:, k], run.firing_y[:, k, :, :n])
            for k, name in enumerate(fired)
        },
        final_parameters=run.changed_final,
        _courses=run.changed_y,
        _spec=spec,
        # Copies, since a caller may refill its arrays before it reads an expression.
        _values=values if sets is None or times is None else copied(values),
    )
