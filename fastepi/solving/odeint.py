"""SciPy's ``odeint`` on the compiled engine."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastepi._text import brief
from fastepi.algebra.graph import TIME, search
from fastepi.engine.methods.registry import by_runge_kutta
from fastepi.engine.options import SMALLEST_RTOL, Options
from fastepi.engine.run import Run
from fastepi.engine.status import Status
from fastepi.errors import InputError, IntegrationWarning
from fastepi.model.checks import as_array, as_number, as_span, whole_number
from fastepi.solving.ivp.arguments import not_a_tuple
from fastepi.solving.ivp.problem import checked_problem
from fastepi.solving.options import checked_options

_SCIPY_TOLERANCE = 1.49012e-8
_SCIPY_MXSTEP = 500
_SUCCESS = "Integration successful."
_NOTHING_DONE = "Nothing was done; the integration time was 0."


def odeint(
    func: Callable[..., Any],
    y0: ArrayLike,
    t: ArrayLike,
    args: tuple[Any, ...] = (),
    Dfun: Callable[..., Any] | None = None,
    col_deriv: int = 0,
    full_output: int = 0,
    ml: int | None = None,
    mu: int | None = None,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    tcrit: ArrayLike | None = None,
    h0: float = 0.0,
    hmax: float = 0.0,
    hmin: float = 0.0,
    ixpr: int = 0,
    mxstep: int = 0,
    mxhnil: int = 0,
    mxordn: int = 12,
    mxords: int = 5,
    printmessg: int = 0,
    tfirst: bool = False,
    *,
    threads: int | None = None,
) -> Any:
    """Solve an initial value problem as ``scipy.integrate.odeint`` does, but compiled.

    ``func`` is read as `solve_ivp` reads its function. A trajectory that turns out stiff is
    solved with a stiff method. One that fails is NaN from there on, with a warning that is both
    an `IntegrationWarning` and SciPy's ``ODEintWarning``.

    Parameters
    ----------
    func : callable
        ``func(y, t, *args)``, which returns the derivative of ``y``.
    y0 : array_like
        A number, ``(states,)``, or ``(n, states)`` for a batch.
    t : array_like
        Output times, the first of which is the start. They rise or fall, and may repeat.
    args : tuple, optional
        Further arguments. Wrap one in `PerTrajectory` to vary it over a batch.
    Dfun, col_deriv, ml, mu : optional
        No effect: the exact Jacobian is derived from ``func``.
    full_output : bool
        Whether to return ``info`` too.
    rtol, atol : float or array_like, optional
        Tolerances. ``rtol`` is 1.49012e-8 by default. With no ``atol`` it is tighter than SciPy's,
        and small infected compartments keep their relative accuracy.
    tcrit : array_like, optional
        Times that no step crosses. The switches in ``func`` are found without it.
    h0, hmax : float
        The first and the largest step size; 0 leaves them to the solver.
    hmin, ixpr, mxhnil, mxordn, mxords : optional
        No effect: they set details of LSODA.
    mxstep : int
        Steps allowed for each output time, on average. Unless it is below SciPy's default of 500,
        a run may take a million steps in any case.
    printmessg : bool
        Whether to report success with a warning too.
    tfirst : bool
        Whether the order is ``func(t, y, *args)``.
    threads : int, optional
        Threads for a batch; by default one for each core.

    Returns
    -------
    y : ndarray
        ``(times, states)``, or ``(n, times, states)`` for a batch.
    info : dict
        Only with ``full_output``. For each time after the first: ``hu`` and ``tcur``, the size
        and end of the step that reached it; ``nst``, ``nfe`` and ``nje``, the steps, evaluations
        and Jacobians so far, those of rejected steps being counted with the last step; ``nqu``,
        the order; ``mused``, 2 for the stiff method and otherwise 1; and ``tsw``, the time at which
        that took over, or the start. Also ``message``; and ``tolsf`` (0), ``imxer``
        (-1), ``lenrw`` and ``leniw`` (0), which do not apply. A batch adds a first axis.

    Examples
    --------
    >>> import fastepi as fe
    >>> def sir(y, t, beta, gamma):
    ...     S, I, R = y
    ...     return -beta * S * I, beta * S * I - gamma * I, gamma * I
    >>> fe.odeint(sir, [0.99, 0.01, 0], [0, 200], args=(0.3, 0.1)).round(2)
    array([[0.99, 0.01, 0.  ],
           [0.06, 0.  , 0.94]])
    """
    if not isinstance(args, tuple):
        raise not_a_tuple(args)
    start, times = np.atleast_1d(as_array(y0, "y0")), _times(t)
    if start.ndim > 2 or not start.size:
        raise InputError(f"y0 must be a number, (states,) or (n, states); got shape {start.shape}")
    span = as_span((times[0], times[-1]), "the range of t") if times.size else (0.0, 0.0)
    problem = checked_problem(func, start, args, tfirst=bool(tfirst), is_lsoda=True)
    if tcrit is not None:  # the engine steps onto every switch in time of what it watches
        passed = search(np.unique(as_array(tcrit, "tcrit")), TIME)
        problem.system = replace(problem.system, maxima=(*problem.system.maxima, passed))
    is_batch = start.ndim == 2 or bool(problem.batched)
    options = checked_options(
        start.shape[-1],
        **_tolerances(rtol, atol),
        **_step_limits(h0, hmax, mxstep, len(times)),
        threads=threads,
        progress=None if is_batch else False,
        record_steps=bool(full_output),
        chatter_if_unsolved=True,
    )
    # Switches may have to be crossed unlocated, and callers expect an order within LSODA's.
    options = replace(options, method=by_runge_kutta(options.rtol))
    run, error = problem.run(span, start, options, times)
    if error:
        raise error
    y = np.ascontiguousarray(run.y)
    y[:, : np.count_nonzero(times == span[0])] = start[..., None, :]
    failed = np.flatnonzero(~run.success)
    if failed.size:
        row = int(failed[0])
        count = f"{len(failed):,} of {len(y):,} trajectories failed. Number {row}: " * is_batch
        cause = problem.cause_of_failure(run, row, span)
        _warn(f"{count}{_message(run, row)}{cause} The rows that were not reached are NaN.", True)
    elif printmessg:
        _warn(_message(run, 0) if len(y) else _NOTHING_DONE, False)
    if not full_output:
        return y if is_batch else y[0]
    info = _information(run, times)
    if not is_batch:
        y, info = y[0], {key: value[0] for key, value in info.items()}
    return y, info | {"imxer": -1, "lenrw": 0, "leniw": 0}


def _times(t: ArrayLike) -> np.ndarray:
    times = as_array(t, "t")
    if times.ndim != 1:
        raise InputError(f"t must be a one-dimensional list of times; got shape {times.shape}")
    if not ((times[1:] >= times[:-1]).all() or (times[1:] <= times[:-1]).all()):
        raise InputError(
            "The values in t must be monotonically increasing or monotonically decreasing; "
            "they may repeat."
        )
    return times


def _tolerances(rtol: Any, atol: Any) -> dict[str, Any]:
    if rtol is None:
        return {"rtol": _SCIPY_TOLERANCE, "atol": atol}
    smallest = float(as_array(rtol, "rtol").min(initial=math.inf))
    if 0 <= smallest < SMALLEST_RTOL:  # this asks for absolute control alone
        return {"rtol": SMALLEST_RTOL, "atol": _SCIPY_TOLERANCE if atol is None else atol}
    return {"rtol": smallest, "atol": atol}


def _step_limits(h0: Any, hmax: Any, mxstep: Any, times: int) -> dict[str, float]:
    limits = {}
    if h0:
        limits["first_step"] = abs(as_number(h0, "h0"))  # it is negative for falling times
    if hmax and hmax != math.inf:
        limits["max_step"] = as_number(hmax, "hmax")
        if limits["max_step"] < 0:
            raise InputError(f"hmax must not be negative; got {brief(hmax)}")
    if mxstep:
        # A limit that was raised to suit LSODA says nothing of the steps that other methods need.
        each = whole_number(mxstep, "mxstep")
        least = Options.max_steps if each >= _SCIPY_MXSTEP else 1
        limits["max_steps"] = max(each * (times - 1), least)
    return limits


def _message(run: Run, row: int) -> str:
    status = Status(int(run.status[row]))
    if status.success:
        return _SUCCESS if run.steps[row] else _NOTHING_DONE
    reason = status.message
    if status is Status.TOO_MANY_STEPS:
        reason = "Excess work done on this call; raise mxstep"
    return f"Failed at t = {run.t_end[row]:.6g}: {reason}."


@cache
def _warning_classes() -> tuple[type[Warning], type[Warning]]:
    """SciPy's warning, and ours for a failure. SciPy's integrators take long to import."""
    from scipy.integrate import ODEintWarning

    return ODEintWarning, type("IntegrationWarning", (IntegrationWarning, ODEintWarning), {})


def _warn(message: str, is_failure: bool) -> None:
    warnings.warn(message, _warning_classes()[is_failure], stacklevel=3)


def _information(run: Run, times: np.ndarray) -> dict[str, np.ndarray]:
    """SciPy's ``infodict``, with a row for each trajectory."""
    n, later = len(run.steps), times[1:]
    sign = -1.0 if later.size and later[-1] < times[0] else 1.0
    taken = np.empty((n, len(later)), np.int32)
    for row, steps in enumerate(run.steps):
        taken[row] = np.searchsorted(sign * run.step_t[row, :steps], sign * later)
    reached, before = (np.take_along_axis(run.step_t, np.maximum(taken - k, 0), 1) for k in (0, 1))
    methods, (explicit, rejected) = run.methods, (x[:, None] for x in run.before_stiff)
    stiff = run.stiff[:, None] & ((taken > explicit) | (explicit == 0))
    is_last = taken == run.steps[:, None]
    tried = taken + np.where(is_last, run.rejected[:, None], 0)
    jacobians = np.where(stiff, tried - explicit - np.where(is_last, rejected, 0), 0)
    usual, if_stiff = methods[0].evaluations, methods[-1].evaluations
    switched = np.take_along_axis(run.step_t, explicit, 1)

    def by_method(usual: Any, if_stiff: Any) -> np.ndarray:
        return np.broadcast_to(np.where(stiff, if_stiff, usual), taken.shape).astype(np.int32)

    return {
        "hu": reached - before,
        "tcur": reached,
        "tolsf": np.zeros(taken.shape),
        "tsw": np.where(stiff, switched, times[0] if times.size else 0.0),
        "nst": taken,
        "nfe": (tried > 0) + (tried - jacobians) * usual + jacobians * if_stiff,
        "nje": jacobians,
        "nqu": by_method(*(method.error_exponent for method in methods)),
        "mused": by_method(1, 2),
        "message": np.array([_message(run, row) for row in range(n)], object),
    }
