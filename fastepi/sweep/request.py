"""What a sweep is asked to compute, checked before any work."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fastepi._entries import columns_by_name
from fastepi._text import brief
from fastepi.algebra.graph import symbol, symbol_names
from fastepi.errors import InputError
from fastepi.formats.columns import split_for_model
from fastepi.model import inputs
from fastepi.model.binding import by_name
from fastepi.model.checks import as_array, as_axis, as_span, is_labelled, named_texts
from fastepi.model.indexed.values import given_by_entry
from fastepi.model.model import spec_of
from fastepi.model.names import closest, find, resolve, unknown
from fastepi.model.parser import scope_of
from fastepi.model.spec import Spec
from fastepi.solving.options import checked_options, checked_times
from fastepi.sweep.design import points_of
from fastepi.sweep.points import Columns, Grid, Points, Rows

OUTPUTS = ("final", "series", "bands", "r0", "attractor")
SUMMARIES = ("peaks", "minima", "integrals")
# The variables that each gives for every run, with their dimensions after those of the runs.
VARIABLES: dict[str, dict[str, tuple[str, ...]]] = {
    "r0": {"r0": ()},
    "final": {"final": ("state",)},
    "series": {"series": ("time", "state")},
    "bands": {},
    "peaks": {"peak": ("peak_of",), "peak_time": ("peak_of",)},
    "minima": {"minimum": ("minimum_of",), "minimum_time": ("minimum_of",)},
    "integrals": {"integral": ("integral_of",)},
    "attractor": {
        "attractor_kind": (),
        "attractor_state": ("state",),
        "attractor_low": ("state",),
        "attractor_high": ("state",),
        "attractor_period": (),
    },
}
_DEFAULT_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


@dataclass(frozen=True, eq=False)
class Outputs:
    """The results that are wanted. ``summaries`` maps a keyword to its expressions by name."""

    names: tuple[str, ...]
    t_span: tuple[float, float] | None
    t_eval: np.ndarray | None
    quantiles: np.ndarray | None
    summaries: dict[str, dict[str, str]]


@dataclass(frozen=True, eq=False)
class Request:
    """Everything that decides a sweep's results.

    ``spec`` holds the fixed parameters. ``y0`` holds the states that the user gave, each with one
    value or one for each of several starts. ``without_taylor`` keeps ``"auto"`` to the methods of
    the releases that had none.
    """

    spec: Spec
    points: Points
    y0: Columns
    outputs: Outputs
    solver: dict[str, Any]
    without_taylor: bool = False

    @property
    def starts(self) -> int | None:
        """How many starts each point is crossed with; ``None`` for no such dimension."""
        return next((len(values) for values in self.y0.values() if values.ndim), None)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.points.shape, self.starts) if self.starts else self.points.shape

    @property
    def runs(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def scheduled_in_summaries(self) -> set[str]:
        """The scheduled parameters that the peaks, minima and integrals name themselves."""
        if not self.spec.courses:
            return set()
        spec = self.spec
        scope = scope_of(spec, {name: symbol(name) for name in spec.definitions})
        scope.opaque = set(spec.definitions)
        summaries = self.outputs.summaries.items()
        roots = [
            root
            for kind, texts in summaries
            for text in texts.values()
            for _, root in scope.each(partial(scope.parse, text, kind))
        ]
        return symbol_names(roots) & spec.courses.keys()

    @cached_property
    def totalled(self) -> dict[str, list[int]]:
        """The columns of each indexed state."""
        columns = columns_by_name(self.spec.states).items()
        return {name: own for name, own in columns if name in self.spec.indexing.dims}

    @cached_property
    def spec_from_starts(self) -> Spec:
        """The model with a parameter, `start_name`, as each initial value that the sweep gives."""
        spec = self.spec
        given = [state for state in spec.states if state in self.y0 or state in self.points.names]
        if not given:
            return spec
        parameters = {**spec.parameters, **{start_name(state): 0.0 for state in given}}
        initial = {**spec.initial, **{state: symbol(start_name(state)) for state in given}}
        return replace(spec, parameters=parameters, initial=initial)


def start_name(state: str) -> str:
    """A name for the initial value of ``state`` that no parameter can have."""
    return f"{state}(0)"


def request_of(
    model: Any, design: Any, y0: Any, params: Any, outputs: Outputs, solver: dict[str, Any]
) -> Request:
    """The request that the arguments of `sweep` make."""
    points = for_model(points_of(design), spec_of(model))
    spec = _with_fixed(model, params, points.names)
    given = _given_starts(spec, y0)
    for state in points.names:
        if np.ptp(given.pop(state, 0)) > 0:
            raise InputError(f"{state!r} varies both in the design and in y0. Keep one of them.")
    return Request(spec, points, given, outputs, _checked_solver(solver, len(spec.states)))


def _with_fixed(model: Any, params: Any, swept: tuple[str, ...]) -> Spec:
    spec, values, n = inputs.bind(model, params)
    if n is not None:
        name = next(name for name, value in values.items() if np.ndim(value))
        raise InputError(f"params holds fixed values, but {name!r} is an array. Sweep it instead.")
    params = {} if params is None else params
    fixed = by_name(given_by_entry(spec.indexing, params, values), tuple(values), "parameter")
    # One entry may be swept in a matrix that is otherwise fixed.
    named = {find(key, values) for key, _ in params.items()}
    if both := [name for name in swept if name in named]:
        raise InputError(f"{both[0]!r} is both in the design and in params. Keep one of them.")
    # A number takes the place of any schedule that the model has for a swept parameter.
    numbers = {name: values[name] for name in swept if name in values}
    spec, values, _ = inputs.bind(model, fixed | numbers)
    if values == dict(spec.parameters):
        return spec  # analyses keep their symbolic work on it
    return replace(spec, parameters=values)


def for_model(points: Points, spec: Spec) -> Points:
    """``points`` under the model's own names, with the rest of a table's columns as labels."""
    known = [*spec.parameters, *spec.states]
    if isinstance(points, Rows) and points.source is not None:
        others = dict.fromkeys(spec.definitions, "definition")
        points = Rows(*split_for_model(points.source, known, "parameter or state", others))
    names = [resolve(name, known, "parameter or state") for name in points.names]
    if len(set(names)) < len(names):
        raise InputError(f"The design gives {max(names, key=names.count)!r} twice.")

    def renamed(columns: Mapping[str, Any]) -> dict[str, Any]:
        return dict(zip(names, columns.values(), strict=True))

    if isinstance(points, Grid):
        return Grid(renamed(points.axes))
    if not isinstance(points, Rows):
        return replace(points, distributions=renamed(points.distributions))
    return Rows(renamed(points.columns), points.notes)


def _given_starts(spec: Spec, y0: Any) -> Columns:
    if y0 is None or (isinstance(y0, Mapping) and not y0):
        return {}
    if not is_labelled(y0):
        rows = inputs.starts(spec, y0, dict(spec.parameters))
        y0 = dict(zip(spec.states, rows.T if np.ndim(y0) == 2 else rows[0], strict=True))
    named = by_name(given_by_entry(spec.indexing, y0, spec.states), spec.states, "state")
    given = {state: as_array(x, f"the start of {state}") for state, x in named.items()}
    shapes = {values.shape for values in given.values()} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or 0 in shape for shape in shapes):
        raise InputError(
            f"The values in y0 must be numbers, or lists of one length, not of shapes {shapes}."
        )
    return {state: given[state].copy() for state in spec.states if state in given}


def outputs_of(outputs: Any, t_span: Any, t_eval: Any, quantiles: Any, **summaries: Any) -> Outputs:
    """The outputs that the arguments of `sweep` ask for."""
    texts = {kind: found for kind in SUMMARIES if (found := _texts(kind, summaries.get(kind)))}
    names = _output_names(outputs, t_eval, quantiles)
    over_time = [name for name in names if name in ("series", "bands")]
    integrated = [*(name for name in names if name not in ("r0", "attractor")), *texts]
    if not names and not texts:
        raise InputError(f"outputs is empty. The choices are {', '.join(OUTPUTS)}.")
    if integrated and t_span is None:
        raise InputError(f"t_span is needed for {integrated[0]!r}.")
    if over_time and t_eval is None:
        raise InputError(f"t_eval is needed for {over_time[0]!r}.")
    if t_eval is not None and not over_time:
        raise InputError("t_eval is given, but outputs has neither 'series' nor 'bands'.")
    if quantiles is not None and "bands" not in names:
        raise InputError("quantiles is given, but outputs does not have 'bands'.")
    span = as_span(t_span, "t_span") if integrated else None
    return Outputs(
        names,
        span,
        checked_times(_list_of_numbers(t_eval, "t_eval"), span) if span and over_time else None,
        _levels(quantiles) if "bands" in names else None,
        texts,
    )


def _output_names(outputs: Any, t_eval: Any, quantiles: Any) -> tuple[str, ...]:
    if outputs is None:
        over_time = ["bands"] if quantiles is not None else ["series"] * (t_eval is not None)
        outputs = ["final", *over_time]
    given = list(outputs) if np.iterable(outputs) and not isinstance(outputs, str) else [outputs]
    for name in given:
        if not isinstance(name, str) or name.lower() not in OUTPUTS:
            summary = closest(str(name).partition("(")[0], SUMMARIES)
            hint = f" Ask for {summary} with {summary}=[...]." if summary else ""
            raise InputError(unknown(name, OUTPUTS, "output") + hint)
    return tuple(name for name in OUTPUTS if name in map(str.lower, given))


def _texts(kind: str, given: Any) -> dict[str, str]:
    texts = named_texts(given, kind)
    if not all(isinstance(name, str) for name in texts):
        raise InputError(f"The names in {kind} must be text, not {brief(list(texts))}.")
    return {str(name): text for name, text in texts.items()}


def _list_of_numbers(values: Any, what: str) -> np.ndarray:
    return as_axis(np.atleast_1d(as_array(values, what)), what)


def _levels(quantiles: Any) -> np.ndarray:
    levels = _list_of_numbers(_DEFAULT_QUANTILES if quantiles is None else quantiles, "quantiles")
    if levels.min() < 0 or levels.max() > 1:
        raise InputError(f"quantiles must lie between 0 and 1, not {brief(quantiles)}.")
    return np.unique(levels)


def _checked_solver(settings: dict[str, Any], states: int) -> dict[str, Any]:
    """The settings that affect the results, as the plain numbers that a recipe holds."""
    options = checked_options(states, **settings)
    return {
        "method": options.method,
        "rtol": options.rtol,
        "atol": None if options.atol is None else np.asarray(options.atol).tolist(),
        "max_step": options.max_step,
        "first_step": options.first_step,
        "max_steps": options.step_limit,
    }
