"""Derivatives by parameters and by starts: what to integrate, and how to read the result."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastepi._text import brief
from fastepi.algebra.batch import Values, count_sets
from fastepi.algebra.calculus import displaced
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import ONE, ZERO, Expr, substitute, symbol, symbol_names
from fastepi.algebra.limits import MAX_STATES
from fastepi.engine.options import Options
from fastepi.engine.run import Run
from fastepi.engine.status import Status
from fastepi.engine.system import System
from fastepi.engine.transforms import changed_parameters, with_tangents
from fastepi.errors import InputError, LimitError, ModelError
from fastepi.model.binding import by_name
from fastepi.model.checks import is_labelled
from fastepi.model.indexed.values import given_by_entry
from fastepi.model.names import Names
from fastepi.model.spec import Spec

_MOST = 2 * MAX_STATES  # what a kernel takes


def given_states(spec: Spec, y0: Any) -> tuple[str, ...]:
    """The states whose start is in ``y0``, and so does not follow the model's initial values."""
    if y0 is None:
        return ()
    y0 = given_by_entry(spec.indexing, y0, spec.states)
    return tuple(by_name(y0, spec.states, "state")) if is_labelled(y0) else spec.states


class Sensitivities:
    """The derivatives of a model's ``system``, which may have more states than the model.

    ``names`` are parameters, or states for their starts.
    """

    def __init__(self, spec: Spec, system: System, names: Any) -> None:
        self._spelled = _checked_names(names, spec)
        self.names = tuple(dict.fromkeys(self._spelled.values()))
        self._spec, self._states, self._changed = spec, system.states, changed_parameters(system)
        self._starts: dict[tuple[str, ...], Evaluator] = {}
        _check_model(spec, self.names)
        if (size := (len(system.states) + len(self._changed)) * (1 + len(self.names))) > _MOST:
            raise LimitError(
                f"{len(self.names):,} sensitivities of {len(system.states):,} states make {size:,} "
                f"equations, and the limit is {_MOST:,}. Ask for fewer at a time."
            )
        varied = [name if name in spec.parameters else None for name in self.names]
        self.system = with_tangents(system, varied)

    def options(self, options: Options) -> Options:
        """``options`` for the longer system. A tangent's tolerance follows from its state's."""
        if not isinstance(options.atol, np.ndarray):
            return options
        added = len(self.system.states) - len(self._states)
        return replace(options, atol=np.pad(options.atol, (0, added)))

    def starts(self, y0: np.ndarray, values: Values, given: Collection[str] = ()) -> np.ndarray:
        """The rows ``y0`` with their derivatives. Only ``given`` states ignore the model's."""
        if (key := tuple(given)) not in self._starts:
            self._starts[key] = Evaluator(self._start_tangents(key))
        tangents = np.atleast_2d(self._starts[key](values))
        rows = np.empty((count_sets({"starts": tangents}, y0), len(self.system.states)))
        rows[:, : len(self._states)], rows[:, len(self._states) :] = y0, tangents
        return rows

    def _start_tangents(self, given: Collection[str]) -> list[Expr]:
        spec, tangents = self._spec, []
        following = [state for state in spec.initial if state not in given]
        for name in self.names:
            moved = {name: ONE}
            if name in spec.parameters or name in following:
                formulas = _initial_values(spec, name)
                slopes = displaced([formulas[state] for state in following], moved)
                moved |= zip(following, substitute(slopes, spec.initial), strict=True)
            tangents += [moved.get(state, ZERO) for state in self._states]
        return tangents + [ONE if a == b else ZERO for a in self.names for b in self._changed]

    def split(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states ``(..., n)`` in a run's array, and their derivatives ``(..., names, n)``."""
        n, m = len(self._states), len(self.names)
        return array[..., :n], array[..., n : n * (1 + m)].reshape(*array.shape[:-1], m, n)

    def of_changed(self, array: np.ndarray) -> dict[str, np.ndarray]:
        """The derivatives ``(..., names)`` of each parameter that a trigger sets, from the same."""
        first = len(self._states) * (1 + len(self.names))
        step = len(self._changed)
        return {name: array[..., first + k :: step] for k, name in enumerate(self._changed)}

    def by_name(self, run: Run, at_outputs: bool) -> dict[str, np.ndarray]:
        """The derivatives of the model's states, under the names as they were asked for."""
        derivatives = self.split(run.y if at_outputs else run.final)[1]
        derivatives[run.status == Status.NO_DERIVATIVE] = np.nan  # it may have been seen late
        own = derivatives[..., : len(self._spec.states)]
        return {key: own[..., self.names.index(name), :] for key, name in self._spelled.items()}


def _initial_values(spec: Spec, name: str) -> dict[str, Expr]:
    """The initial values in terms of the parameters and of ``name``, which may be a state."""
    if name in spec.parameters:
        return dict(spec.initial)
    formulas = dict(spec.initial_as_written or spec.initial) | {name: symbol(name)}
    while symbol_names(formulas.values()).intersection(spec.states) - {name}:
        formulas = dict(zip(formulas, substitute(list(formulas.values()), formulas), strict=True))
    return formulas


def _checked_names(given: Any, spec: Spec) -> dict[str, str]:
    """The declared spelling of each name."""
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            "sensitivities takes names of parameters, or of states for their starts, such as "
            f"['beta', 'I'], not {brief(given)}."
        )
    known, whole = Names([*spec.parameters, *spec.states]), spec.indexing.names
    names = [x for name in names for x in spec.indexing.entries(whole.find(name) or name)]
    for name in names:
        if not known.find(name) and Names(spec.definitions).find(name):
            raise InputError(
                f"{name!r} is a definition: ask for the sensitivities to the parameters in it."
            )
    return {str(name): known.resolve(name, "parameter or state") for name in names}


def _check_model(spec: Spec, names: Sequence[str]) -> None:
    if spec.written:
        raise ModelError(
            "The model's function changes the state by writing to y, so it has no sensitivities. "
            "Remove the write, or make it a Jump or a Trigger."
        )
    for name in names:
        if name in spec.courses and name not in symbol_names([spec.courses[name]]):
            raise InputError(
                f"{name} follows a schedule or a table, so it has no one value to vary. Ask for a "
                f"parameter in a Schedule's times or values, or for one that multiplies {name}."
            )
