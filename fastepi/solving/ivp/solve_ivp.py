"""The call that SciPy's users know."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastepi.engine.options import SMALLEST_RTOL, Options
from fastepi.engine.status import tally, warn_of_failures
from fastepi.errors import InputError
from fastepi.model.checks import as_array, as_span
from fastepi.solving.events import Event
from fastepi.solving.ivp.arguments import InputTypeError, not_a_tuple
from fastepi.solving.ivp.problem import checked_problem
from fastepi.solving.ivp.result import IvpResult, batch_result, single_result
from fastepi.solving.options import checked_options, checked_times
from fastepi.tracing.containers import USE_A_TRIGGER

# The Jacobian is derived from the function, and the step may be as small as it needs to be.
_NOT_NEEDED = frozenset({"jac", "jac_sparsity", "lband", "uband", "min_step"})
_ENDLESS = 1e100  # stands for an infinite end time: beyond any event, and far from overflow
_remembered_options = lru_cache(maxsize=16, typed=True)(checked_options)
_LOST_WRITE = (
    "The function writes to y. As in SciPy's LSODA, that changes the rates of that one call, and "
    f"not the state. {USE_A_TRIGGER}"
)


def solve_ivp(
    fun: Callable[..., Any],
    t_span: ArrayLike,
    y0: ArrayLike,
    method: str | type = "RK45",
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Callable[..., Any] | Iterable[Callable[..., Any]] | None = None,
    vectorized: bool = False,
    args: Iterable[Any] | None = None,
    *,
    rtol: ArrayLike = 1e-3,
    atol: ArrayLike | None = None,
    max_step: float = math.inf,
    first_step: float | None = None,
    max_steps: float = 1_000_000,
    threads: int | None = None,
    **options: Any,
) -> IvpResult:
    """Solve an initial value problem as ``scipy.integrate.solve_ivp`` does, but compiled.

    ``fun`` and the events are run on stand-ins for numbers to find their equations, on every
    call. Their side effects, such as printing and counting, do not happen.

    Parameters
    ----------
    fun : callable
        ``fun(t, y, *args)``, which returns the derivative of ``y``.
    t_span : (float, float)
        Start and end. The end may be infinite if an event is terminal.
    y0 : array_like
        ``(states,)``, or ``(n, states)`` for a batch.
    method : str or SciPy solver class
        ``"RK45"``, ``"DOP853"``, ``"Taylor"``, ``"Rosenbrock"`` or ``"auto"``.
        ``"RK23"`` means RK45, and
        ``"Radau"``, ``"BDF"`` and ``"LSODA"`` mean Rosenbrock.
    t_eval : array_like, optional
        Output times. By default the steps, or in a batch the two ends of the span.
    dense_output : bool
        Whether ``sol`` gives the solution at any time.
    events : callable or list of callables, optional
        ``event(t, y, *args)``, whose zeros are located; each may have the attributes
        ``terminal`` and ``direction``.
    vectorized : bool
        Whether ``fun`` takes ``y`` as a column.
    args : tuple, optional
        Further arguments. Wrap one in `PerTrajectory` to vary it over a batch.
    rtol, atol : float or array_like
        Tolerances. With no ``atol``, small infected compartments keep their relative accuracy.
    max_step, first_step : float
        The largest and the first step size.
    max_steps : int
        The number of steps after which a trajectory fails.
    threads : int, optional
        Threads for a batch; by default one for each core.
    **options
        SciPy's ``jac``, ``jac_sparsity``, ``lband``, ``uband`` and ``min_step`` have no effect.

    Returns
    -------
    result
        With ``t``, ``y`` (states, times), ``sol``, ``t_events``, ``y_events``, ``nfev``, ``njev``,
        ``nlu``, ``status``, ``message`` and ``success``. In a batch all but ``t`` gain a first
        axis over the trajectories, and what a trajectory did not reach is NaN.

    Examples
    --------
    >>> import fastepi as fe
    >>> def sir(t, y, beta, gamma):
    ...     S, I, R = y
    ...     return [-beta * S * I, beta * S * I - gamma * I, gamma * I]
    >>> result = fe.solve_ivp(sir, (0, 200), [0.99, 0.01, 0], args=(0.3, 0.1))
    >>> result.y[:, -1].round(2)
    array([0.06, 0.  , 0.94])
    """
    if unknown := sorted(set(options) - _NOT_NEEDED):
        raise InputError(f"solve_ivp has no option {', '.join(unknown)}")
    start = as_array(y0, "y0")
    if start.ndim not in (1, 2) or not start.size:
        raise InputError(f"y0 must have shape (states,) or (n, states); got {start.shape}")
    watched, method = _event_list(events), _method_name(method)
    span = _span(t_span, watched)
    is_lsoda = isinstance(method, str) and method.upper() == "LSODA"
    problem = checked_problem(
        fun,
        start,
        _argument_tuple(args),
        watched,
        vectorized,
        is_lsoda=is_lsoda,
        backward=span[1] < span[0],
    )
    is_batch = start.ndim == 2 or bool(problem.batched)
    times = None if t_eval is None else checked_times(t_eval, span)
    times = np.array(span) if is_batch and times is None else times
    settings = _options(
        start.shape[-1],
        method=method,
        rtol=_relative_tolerance(rtol),
        atol=atol,
        threads=threads,
        max_step=_scalar(max_step),
        first_step=_scalar(first_step),
        max_steps=max_steps,
        progress=None if is_batch else False,
        record_steps=bool(dense_output) or times is None,
        chatter_if_unsolved=True,
    )
    run, error = problem.run(span, start, settings, times)
    if error:
        if not is_lsoda:
            raise error
        warnings.warn(_LOST_WRITE, stacklevel=2)
    if times is None or not is_batch:
        result = single_result(problem, run, times, dense_output, events is not None)
        if not result["success"]:
            result["message"] += problem.cause_of_failure(run, 0, span)
        return result
    if not run.success.all():
        cause = problem.cause_of_failure(run, int(run.success.argmin()), span)
        warn_of_failures(tally(run.status), advice=cause and f".{cause}")
    return batch_result(problem, run, times, dense_output, events is not None)


def _options(states: int, **settings: Any) -> Options:
    """`checked_options`, remembered, since a fit makes the same small call many times."""
    try:
        return _remembered_options(states, **settings)
    except TypeError:  # an array cannot be a key
        return checked_options(states, **settings)


def _event_list(events: Any) -> list[Event]:
    if events is None:
        return []
    listed = list(events) if isinstance(events, Iterable) and not callable(events) else [events]
    if not all(callable(getattr(event, "when", event)) for event in listed):
        raise InputTypeError(
            f"events must be a function or a list of functions; got {events!r:.80}"
        )
    return list(map(_event, listed))


def _event(given: Any) -> Event:
    """An event from a function whose attributes are any kind of number, as SciPy's may be."""
    if isinstance(given, Event):
        return given
    count, direction = getattr(given, "terminal", None) or 0, getattr(given, "direction", 0)
    if isinstance(count, float | np.floating) and count.is_integer():
        count = int(count)
    if isinstance(direction, bool | np.bool_):
        direction = int(direction)
    return Event(given, terminal=count, direction=_scalar(direction))


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _argument_tuple(args: Any) -> tuple[Any, ...]:
    try:
        return () if args is None else tuple(args)
    except TypeError:
        raise not_a_tuple(args) from None


def _span(t_span: Any, events: list[Event]) -> tuple[float, float]:
    if t_span is None or np.isscalar(t_span):
        raise InputTypeError(f"t_span must be two numbers, (start, end); got {t_span!r:.80}")
    if isinstance(t_span, Iterator):
        t_span = tuple(islice(t_span, 3))  # enough to show that there are too many
    if any(event.terminal for event in events) and np.shape(t_span) == (2,):
        start, end = t_span
        if end in (-math.inf, math.inf):
            t_span = start, math.copysign(_ENDLESS, end)
    return as_span(t_span, "t_span")


def _method_name(method: Any) -> Any:
    if isinstance(method, type) and method.__module__.startswith("scipy.integrate"):
        method = method.__name__
    return "RK45" if isinstance(method, str) and method.upper() == "RK23" else method


def _relative_tolerance(rtol: Any) -> float:
    smallest = rtol if type(rtol) is float else float(as_array(rtol, "rtol").min(initial=math.inf))
    if 0 <= smallest < SMALLEST_RTOL:
        warnings.warn(f"rtol is too small; using {SMALLEST_RTOL:.3g}", stacklevel=3)
        return SMALLEST_RTOL
    return smallest
