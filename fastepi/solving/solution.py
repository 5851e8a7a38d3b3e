"""The result of `solve`."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._entries import columns_by_name, total_title, totals
from fastepi._results import DataFrame, Dataset, as_dataset, as_dict, as_table
from fastepi._text import counted, listed, number
from fastepi.algebra.batch import Values
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr, symbol_names
from fastepi.engine.status import Status, Statuses, tally
from fastepi.errors import InputError, ModelError
from fastepi.model.indexed.dimensions import with_indices
from fastepi.model.indexed.indexing import NO_INDICES, Indexing
from fastepi.model.names import canonical, find, picked, resolve
from fastepi.model.parser import scope_of
from fastepi.model.spec import Spec
from fastepi.model.tokens import is_name
from fastepi.solving.events import Occurrences

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUMMARIES = ("peak", "peak_time", "minimum", "minimum_time", "integral")
_STATES_SHOWN, _FIRINGS_SHOWN = 20, 6  # what fits on a screen
_NO_SERIES = "no time series was kept: pass t_eval to solve"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A batch of ``n`` trajectories. ``sol["I"]`` is one state over time, shape (n, times).

    ``sol["N"]`` or ``sol["beta*S*I/N"]`` is the same for any definition, parameter or expression,
    with the values that schedules and triggers gave the parameters at each time. Each index
    of the model that the text leaves free adds an axis: ``sol["I"]`` is then (n, times, groups).

    Attributes
    ----------
    states : tuple of str
    final : ndarray, shape (n, states)
        The state at ``t_end``; NaN for a trajectory that failed.
    t_end : ndarray, shape (n,)
        The end of the span, or the time of a terminal event or of a failure.
    t, y : ndarray or None
        The times ``t_eval``, and the states then, shape (n, times, states); NaN after ``t_end``.
    status : ndarray, shape (n,)
        A `Status` for each trajectory.
    success : ndarray of bool, shape (n,)
    steps, rejected : ndarray, shape (n,)
        The accepted and the rejected steps.
    stiff : ndarray of bool, shape (n,)
        Which trajectories a method for stiff systems solved.
    peak, peak_time, minimum, minimum_time, integral : dict of ndarray, shape (n,)
        The summaries that were asked for, by name; NaN for a trajectory that failed.
    events : dict
        By name, the ``count`` (n,), the times ``t`` (n, most) and the states ``y``
        (n, most, states) of each event, padded with NaN.
    triggers : dict
        The same for each `Trigger`, by its condition, with the states just before it fired.
    final_parameters : dict of ndarray, shape (n,)
        The value at ``t_end`` of each parameter that a trigger sets; NaN after a failure.
    sensitivity : dict of ndarray
        By the name of a parameter, or of a state for its start, the derivative of ``y``, or of
        ``final`` if no times were kept.
    """

    states: tuple[str, ...]
    final: np.ndarray
    t_end: np.ndarray
    t: np.ndarray | None
    y: np.ndarray | None
    status: Statuses
    success: np.ndarray
    steps: np.ndarray
    rejected: np.ndarray
    stiff: np.ndarray
    peak: Mapping[str, np.ndarray]
    peak_time: Mapping[str, np.ndarray]
    minimum: Mapping[str, np.ndarray]
    minimum_time: Mapping[str, np.ndarray]
    integral: Mapping[str, np.ndarray]
    events: Mapping[str, Occurrences]
    triggers: Mapping[str, Occurrences] = field(default_factory=dict)
    final_parameters: Mapping[str, np.ndarray] = field(default_factory=dict)
    _courses: Mapping[str, np.ndarray] = field(default_factory=dict)
    sensitivity: Mapping[str, np.ndarray] = field(default_factory=dict)
    # The model that was solved, and its parameters at the start: each a number or (n,) of them.
    _spec: Spec | None = None
    _values: Values = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.final)

    def __getitem__(self, text: str) -> np.ndarray:
        known, spec = (*self.states, *self._courses), self._spec
        if spec is not None and isinstance(text, str) and text not in known:
            names = [*self.states, *spec.parameters, *spec.definitions]
            name = find(text, [*spec.indexing.dims, *names])
            if name in spec.indexing.dims and name in columns_by_name(self.states):
                if self.y is None:
                    raise InputError(f"{_NO_SERIES}, or read .to_xarray()['final_{name}']")
                return picked(name, self.states, self.y)
            if name not in known:
                return self._evaluated(name or text, spec)
        name = resolve(text, known)
        column = self.states.index(name) if name in self.states else None
        if self.y is None:
            place = f"final_parameters[{name!r}]" if column is None else f"final[:, {column}]"
            raise InputError(f"{_NO_SERIES}, or read the final {text} from .{place}")
        return self._courses[name] if column is None else self.y[:, :, column]

    def _evaluated(self, text: str, spec: Spec) -> np.ndarray:
        roots, shape = _entries_of(text, spec)
        if self.y is None:
            raise InputError(f"{_NO_SERIES}. For {text} at the end alone, give it the end time.")
        series = evaluated_along(self, roots, slice(None))
        return series.reshape(*self.y.shape[:2], *shape)

    @property
    def _indexing(self) -> Indexing:
        return NO_INDICES if self._spec is None else self._spec.indexing

    __iter__ = None  # indexing is by name, so iterating by position would mislead

    def __repr__(self) -> str:
        n = len(self)
        times = "" if self.t is None else f", at {len(self.t):,} time(s)"
        names, finals = totals(self.states, self.final)
        states = ", ".join(map(self._indexing.key, names))
        lines = [f"{counted(n, 'trajectory', 'trajectories')} of {states}{times}"]
        lines += [f"  {count:,}: {status.message}" for status, count in tally(self.status).items()]
        if self.success.any():
            columns = {
                f"final {total_title(name, self.states)}": finals[:, i]
                for i, name in enumerate(names[:_STATES_SHOWN])
            }
            columns |= {f"final {name}": x for name, x in self.final_parameters.items()}
            for name, values in (columns | self._summaries(" ")).items():
                values = values[self.success]
                low, middle, high = (
                    f"{x:.6g}" for x in np.quantile(values, (0, 0.5, 1), method="nearest")
                )
                spread = "" if low == high else f" (median; from {low} to {high})"
                lines.append(f"  {name} = {middle}{spread}")
        for name, event in self.events.items():
            lines.append(f"  event {name}: in {np.count_nonzero(event.count):,} of {n:,}")
        lines += [f"  trigger {name}: {_firings(fired)}" for name, fired in self.triggers.items()]
        return "\n".join(lines)

    def _summaries(self, joint: str) -> dict[str, np.ndarray]:
        return {
            f"{kind}{joint}{name}": values
            for kind in _SUMMARIES
            for name, values in getattr(self, kind).items()
        }

    def _per_run(self) -> dict[str, np.ndarray]:
        """Every value that is one number for a trajectory, apart from the final state."""
        names = np.array([status.name for status in Status])
        columns = {"status": names[np.asarray(self.status)], "success": self.success}
        columns |= {"t_end": self.t_end, "steps": self.steps, **self._summaries("_")}
        for name, event in self.events.items():
            columns |= {f"count_{name}": event.count, f"first_{name}": event.t[:, 0]}
        for name, fired in self.triggers.items():
            columns |= {f"firings_{name}": fired.count, f"first_firing_{name}": fired.t[:, 0]}
        columns |= {f"final_{name}": values for name, values in self.final_parameters.items()}
        return columns

    def to_xarray(self) -> Dataset:
        """The result with the dimensions ``run``, ``state`` and, if kept, ``time``.

        Triggers add ``firing_time`` over ``trigger`` and ``firing``, and the course of what they
        set as ``parameters`` over ``parameter``. Sensitivities add ``sensitivity`` over ``by``.
        An indexed state ``I`` adds ``I`` and ``final_I``, with a dimension for each of its indices.
        """
        variables: dict[str, Any] = {name: ("run", x) for name, x in self._per_run().items()}
        variables["final"] = (("run", "state"), self.final)
        coordinates: dict[str, Any] = {"state": list(self.states)}
        if self.y is not None:
            variables["y"], coordinates["time"] = (("run", "time", "state"), self.y), self.t
        if self.triggers:
            times = np.stack([fired.t for fired in self.triggers.values()], axis=1)
            variables["firing_time"] = (("run", "trigger", "firing"), times)
            coordinates["trigger"] = list(self.triggers)
        if self.y is not None and self._courses:
            courses = np.stack(list(self._courses.values()), axis=2)
            variables["parameters"] = (("run", "time", "parameter"), courses)
            coordinates["parameter"] = list(self._courses)
        if self.sensitivity:
            dims = ("by", *variables["final" if self.y is None else "y"][0])
            variables["sensitivity"] = (dims, np.stack(list(self.sensitivity.values())))
            coordinates["by"] = list(self.sensitivity)
        prefixes = {"y": "", "final": "final_", "sensitivity": "sensitivity_"}
        return with_indices(as_dataset(variables, coordinates), self._indexing, prefixes)

    def to_pandas(self) -> DataFrame:
        """The time series by ``(run, time)``; with no ``t_eval``, one row for each trajectory."""
        if self.y is None:
            finals = zip(self.states, self.final.T, strict=True)
            return as_table(finals, self._per_run()).rename_axis("run")
        import pandas as pd

        index = pd.MultiIndex.from_product([range(len(self)), self.t], names=["run", "time"])
        table = pd.DataFrame(self.y.reshape(-1, len(self.states)), index, list(self.states))
        for name, course in self._courses.items():
            table[name] = course.ravel()
        return table

    def to_dict(self) -> dict[str, Any]:
        """The result in plain JSON types, with ``None`` for NaN."""
        events = {name: vars(event) for name, event in self.events.items()}
        names = [status.name for status in self.status]
        common: dict[str, Any] = {"status": names, "events": events}
        unused = "" if self.sensitivity else "sensitivity"
        if not self.triggers:
            return as_dict(self, without=f"triggers final_parameters {unused}", **common)
        triggers = {name: vars(fired) for name, fired in self.triggers.items()}
        courses = None if self.y is None else self._courses
        return as_dict(self, without=unused, **common, triggers=triggers, parameters=courses)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        states: Any = None,
        phase: bool = False,
        label: str | Sequence[str] | None = None,
        log: bool | str = False,
        time_unit: str | None = None,
    ) -> Axes:
        """Draw the time series, or the final states if none was kept.

        A few runs get a colour each, and a legend of the values in which they differ. More get a
        colour bar if they differ in one value, and otherwise become quantile bands.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Axes that have curves already give the new ones other colours.
        states : str, or list or dict of str, optional
            States, definitions or expressions such as ``"E + I"``, in a dict by their titles; by
            default all the states. ``"Rt"`` is `rt`, or ``"R_eff"`` if the model has its own Rt.
            An indexed name is drawn as its total, and ``"I[a]"`` draws each of its entries.
        phase : bool
            Draw a phase portrait of two or three ``states`` instead.
        label : str or list of str, optional
            The name of this solution in the legend, or a name for each of its runs.
        log : bool or {"x", "y", "xy"}
            Which axes are logarithmic; ``True`` is those that show ``states``.
        time_unit : str, optional
            The model's unit of time, such as ``"days"``, for the axis.

        Returns
        -------
        matplotlib.axes.Axes
            The last panel, if the curves need several and there is no ``ax``.
        """
        from fastepi.plot.solution import plot_solutions

        return plot_solutions([(self, label)], ax, states, phase, log=log, time_unit=time_unit)


def solved_spec(solution: Solution) -> Spec:
    """The model that was solved, or just its states if the solution was made without one."""
    return solution._spec or Spec(solution.states, {}, ())


def varying_parameters(solution: Solution) -> dict[str, np.ndarray]:
    """The parameters that differ between runs, with their values at the start."""
    return {name: x for name, x in solution._values.items() if np.size(x) and np.ptp(x) > 0}


def values_along(
    solution: Solution, names: Collection[str], runs: Any, at_end: bool = False
) -> tuple[dict[str, Any], np.ndarray]:
    """The states, parameters and time among ``names``, and where those ``runs`` have not ended.

    The values broadcast to (runs, times). With ``at_end`` the one time is each run's last.
    """
    y, times, courses = solution.y, solution.t, solution._courses
    if at_end:
        y, times = solution.final[:, None], solution.t_end[runs, None]
        courses = {name: x[:, None] for name, x in solution.final_parameters.items()}
    assert y is not None
    values: dict[str, Any] = {
        name: np.broadcast_to(x, len(y))[runs, None] if np.ndim(x) else x
        for name, x in solution._values.items()
        if name in names
    }
    values |= {name: x[runs] for name, x in courses.items() if name in names}
    values |= {name: y[runs, :, i] for i, name in enumerate(solution.states) if name in names}
    return values | ({"t": times} if "t" in names else {}), ~np.isnan(y[runs, :, 0])


def evaluated_along(
    solution: Solution, roots: Sequence[Expr], runs: Any, at_end: bool = False
) -> np.ndarray:
    """The expressions at `values_along`, with shape (runs, times, roots)."""
    values, is_live = values_along(solution, symbol_names(roots), runs, at_end)
    series = Evaluator(roots)(values, is_live.shape)
    # A parameter or a condition would have a value even where the trajectory has ended.
    series[~is_live] = np.nan
    return series


def _entries_of(text: str, spec: Spec) -> tuple[list[Expr], tuple[int, ...]]:
    """The graph of ``text`` at each position of its indices, and the lengths of those."""
    scope, indexing = scope_of(spec, spec.courses, bare="entry"), spec.indexing
    if text in indexing.dims:
        return [scope.values[x] for x in indexing.entries(text)], indexing.shape(
            indexing.dims[text]
        )
    if is_name(text.strip()) and canonical(text) not in ("pi", "π", *indexing.declared):
        scope.names.resolve(text, "name")
    try:
        found = scope.each(lambda: scope.parse(text, "the expression"))
    except ModelError as error:
        raise InputError(str(error)) from None
    return [root for _, root in found], indexing.shape(found[0][0])


def _firings(fired: Occurrences) -> str:
    """The times for one trajectory, and how often for many."""
    most = int(fired.count.max(initial=0))
    if not most:
        return "never"
    if len(fired.count) == 1:
        return f"at t = {listed([number(t) for t in fired.t[0, :most]], _FIRINGS_SHOWN)}"
    share = f"{np.count_nonzero(fired.count):,} of {len(fired.count):,}"
    return f"in {share}, at most {counted(most, 'time')}"
