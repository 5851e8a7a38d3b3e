"""The result of `solve_ivp`, in SciPy's layout."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastepi._results import as_dict
from fastepi.algebra.batch import take
from fastepi.engine.run import Run
from fastepi.engine.status import Status
from fastepi.errors import InputError
from fastepi.solving.ivp.problem import TracedSystem

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_MESSAGES = {
    Status.SUCCESS: "The solver successfully reached the end of the integration interval.",
    Status.TERMINATED: "A termination event occurred.",
}


class DenseSolution:
    """The solution at any time: ``sol(t)`` is ``(states,)``, or ``(states, times)`` for an array.

    ``ts`` holds the ends of the steps, which run from ``t_min`` to ``t_max`` or back. Outside
    them the nearest step's polynomial is extended, as in SciPy; past a failure the result is NaN.
    """

    def __init__(self, run: Run, row: int, bounded: Callable[..., np.ndarray] | None) -> None:
        steps, self._bounded = int(run.steps[row]), bounded
        self.ts = np.append(run.step_t[row, :steps], run.t_end[row])
        self.t_min, self.t_max = float(self.ts.min()), float(self.ts.max())
        self.n_segments, self.ascending = max(steps, 1), bool(self.ts[-1] >= self.ts[0])
        self._failed = not Status(run.status[row]).success
        if steps:
            self._sizes, self._terms = run.step_h[row, :steps], run.step_polynomial[row, :steps]
        else:
            self._sizes, self._terms = np.ones(1), run.final[row][None, None]

    def __call__(self, t: ArrayLike) -> np.ndarray:
        times = np.asarray(t, float)
        if times.ndim > 1:
            raise InputError(f"t must be a number or one-dimensional; got shape {times.shape}")
        sign = np.sign(self._sizes[0])
        step = np.searchsorted(sign * self.ts[1:-1], sign * times)
        fraction = ((times - self.ts[step]) / self._sizes[step])[..., None]
        y = 0.0 * fraction
        for power in reversed(range(self._terms.shape[1])):
            y = y * fraction + self._terms[step, power]
        if self._failed:
            y[(times < self.t_min) | (times > self.t_max)] = np.nan
        return (self._bounded(y) if self._bounded else y).T

    @property
    def interpolants(self) -> list[DenseSolution]:
        """A function for each step, so that runs can be joined in SciPy's ``OdeSolution``."""
        return [self] * self.n_segments

    def __repr__(self) -> str:
        return f"<solution on [{self.t_min:g}, {self.t_max:g}]>"


def _dense(problem: TracedSystem, run: Run, row: int) -> DenseSolution:
    effects = problem.effects
    bounded = partial(effects.bounded, values=take(problem.values, row)) if effects else None
    return DenseSolution(run, row, bounded)


class _NoOutput(np.ndarray):
    """An array with no times in it, which also passes for the empty list that SciPy gives."""

    def __bool__(self) -> bool:
        return bool(self.size) and super().__bool__()

    def __eq__(self, other: Any) -> Any:
        return not self.size if type(other) is list and not other else super().__eq__(other)

    def __ne__(self, other: Any) -> Any:
        return bool(self.size) if type(other) is list and not other else super().__ne__(other)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)


class IvpResult(dict[str, Any]):
    """SciPy's result fields, as attributes and as keys; see `solve_ivp`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"the result has no field {name!r}")
        return self[name]

    __setattr__ = dict.__setitem__

    def __dir__(self) -> list[str]:
        return [*self, "plot", "to_dict", "to_xarray"]

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=8, edgeitems=2):
            texts = {name: str(value) for name, value in self.items()}
            if isinstance(self.sol, list):
                texts["sol"] = f"<{len(self.sol)} solutions>"
        indent = "\n" + " " * 10
        return "\n".join(
            f"{name:>8}: " + text.replace("\n", indent) for name, text in texts.items()
        )

    def to_dict(self) -> dict[str, Any]:
        """Every field but ``sol``, in JSON's types."""
        return as_dict(self, " ".join(self), without="sol")

    def to_xarray(self) -> xarray.DataArray:
        """``y``, with the dimensions ``trajectory`` (in a batch), ``state`` and ``t``."""
        import xarray

        dims = ("trajectory", "state", "t")[-self.y.ndim :]
        return xarray.DataArray(self.y, {"t": self.t}, dims, name="y")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each state against time, and return the axes."""
        from fastepi.plot.ivp import plot_ivp

        return plot_ivp(self.t, self.y, ax)


def single_result(
    problem: TracedSystem, run: Run, t_eval: np.ndarray | None, dense: bool, events: bool
) -> IvpResult:
    """The one trajectory of ``run``, up to where it ended."""
    code = Status(int(run.status[0]))
    if t_eval is None:
        steps = int(run.steps[0])
        steps = max(steps, 1) if code is Status.SUCCESS else steps  # SciPy's empty span
        t = np.append(run.step_t[0, :steps], run.t_end[0])
        y = np.concatenate([run.step_y[0, :steps], run.final])
    else:
        reached = ~np.isnan(run.y[0, :, 0])
        t, y = t_eval[reached], run.y[0, reached]
        if not t.size:
            t, y = t.view(_NoOutput), y.view(_NoOutput)
    counts = list(enumerate(run.root_count[0])) if events else []
    y_events = [run.root_y[0, k, :n] if n else np.empty(0) for k, n in counts]
    status = code.value if code.success else -1
    factorisations = int(run.factorisations[0])
    return IvpResult(
        message=_MESSAGES.get(code) or f"Failed at t = {run.t_end[0]:.6g}: {code.message}.",
        success=status >= 0,
        status=status,
        t=t,
        y=y.T,
        sol=_dense(problem, run, 0) if dense else None,
        t_events=[run.root_t[0, k, :n] for k, n in counts] if events else None,
        y_events=y_events if events else None,
        nfev=int(run.evaluations[0]),
        njev=factorisations,
        nlu=factorisations,
    )


def batch_result(
    problem: TracedSystem, run: Run, t_eval: np.ndarray, dense: bool, events: bool
) -> IvpResult:
    """Every trajectory of ``run``, along a new first axis."""
    status, n = np.where(run.success, run.status.astype(int), -1), len(run.status)
    factorisations = run.factorisations
    messages = np.empty(n, object)
    for code in np.unique(run.status):
        messages[run.status == code] = _MESSAGES.get(code) or f"Failed: {Status(code).message}."
    most = list(enumerate(run.root_count.max(axis=0))) if events else []
    return IvpResult(
        message=messages,
        success=status >= 0,
        status=status,
        t=t_eval,
        y=run.y.transpose(0, 2, 1),
        sol=[_dense(problem, run, row) for row in range(n)] if dense else None,
        t_events=[run.root_t[:, k, :m] for k, m in most] if events else None,
        y_events=[run.root_y[:, k, :m] for k, m in most] if events else None,
        nfev=run.evaluations,
        njev=factorisations,
        nlu=factorisations.copy(),
    )
