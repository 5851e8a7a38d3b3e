"""`solve` and `prepare`: many trajectories of a model, in one call or in a loop of calls."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from fastepi.engine.status import tally, warn_of_failures
from fastepi.model.model import Model
from fastepi.solving.prepared import Events, Prepared, Texts, any_false
from fastepi.solving.solution import Solution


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
    sensitivities: str | Iterable[str] | None = None,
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
    method : {"auto", "RK45", "DOP853", "Taylor", "Rosenbrock"}
        ``"auto"`` picks Taylor or a Runge-Kutta pair from the equations and ``rtol``, and goes on
        with Rosenbrock in each trajectory that turns out stiff.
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
    sensitivities : str or list of str, optional
        Parameters, or states for their starts, by which to differentiate the trajectories; see
        `Solution.sensitivity`.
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
        sensitivities=sensitivities,
        max_step=max_step,
        first_step=first_step,
        max_steps=max_steps,
        progress=progress,
    )
    if any_false(solution.success):
        warn_of_failures(tally(solution.status))
    return solution


def solve_quietly(
    model: Model,
    t_span: ArrayLike,
    y0: Any = None,
    params: Mapping[str, Any] | None = None,
    t_eval: ArrayLike | None = None,
    **options: Any,
) -> Solution:
    """`solve` with no warning, for callers that report failures themselves."""
    return Prepared(model, t_span, t_eval, **options).quietly(y0, params)


def prepare(
    model: Model,
    t_span: ArrayLike,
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
    sensitivities: str | Iterable[str] | None = None,
    max_step: float = math.inf,
    first_step: float | None = None,
    max_steps: float = 1_000_000,
    progress: bool | None = None,
) -> Prepared:
    """Bind the options of `solve` once, for a loop of calls such as a sampler's or an optimiser's.

    A model's function and any event functions are read now: a later change to a global that they
    use is not seen, as it is by `solve`. Make what varies a parameter.

    Parameters
    ----------
    model, t_span, t_eval, method, rtol, atol, threads
        As in `solve`.
    events, peaks, minima, integrals, sensitivities, max_step, first_step, max_steps, progress
        As in `solve`.

    Returns
    -------
    callable
        ``run(y0=None, params=None)`` gives the `Solution` that `solve` would, for one trajectory or
        a batch, with the same errors and warnings. Threads may share it, and no call changes the
        result of another.

    Examples
    --------
    >>> import fastepi as fe
    >>> decay = fe.Model.from_equations({"y": "-k*y"}, parameters={"k": 1})
    >>> run = fe.prepare(decay, (0, 2), t_eval=[1, 2])
    >>> run([1.0], {"k": 0.5})["y"].round(4)
    array([[0.6065, 0.3679]])
    """
    prepared = Prepared(
        model,
        t_span,
        t_eval,
        method=method,
        rtol=rtol,
        atol=atol,
        threads=threads,
        events=events,
        peaks=peaks,
        minima=minima,
        integrals=integrals,
        sensitivities=sensitivities,
        max_step=max_step,
        first_step=first_step,
        max_steps=max_steps,
        progress=progress,
    )
    prepared.check()
    return prepared
