"""Checking the parameter values and the starts given for a run."""

import sys
from functools import lru_cache
from typing import Any

import numpy as np

from fastepi._text import listed
from fastepi.algebra.batch import Values
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr
from fastepi.errors import InputError
from fastepi.model.binding import bind_spec, by_name, common_length, scalar_or_column
from fastepi.model.checks import as_array, is_labelled
from fastepi.model.indexed.values import given_by_entry
from fastepi.model.model import Model, built
from fastepi.model.spec import Spec

# What `1 - 0.9 - 0.1` leaves below zero, relative to the largest state.
_ROUND_OFF = 4 * np.finfo(float).eps
_NUMBERS, _LARGEST = frozenset([float, int, np.float64]), sys.float_info.max


def bind(model: Model, params: Any = None) -> tuple[Spec, dict[str, Any], int | None]:
    """The model's data form, every parameter's value, and the number of parameter sets.

    Each value is a float or an ``(n,)`` array; ``n`` is ``None`` if all are floats. Schedules and
    tables are written into the data form.
    """
    return bind_spec(built(model), params)


def bind_one(model: Model, params: Any = None) -> tuple[Spec, dict[str, float]]:
    """`bind` for a question about one set of parameter values."""
    spec, values, n = bind(model, params)
    if n is not None:
        arrays = [name for name, value in values.items() if isinstance(value, np.ndarray)]
        raise InputError(f"This takes one value per parameter, not an array for {listed(arrays)}.")
    return spec, values


def _plain_start(spec: Spec, y0: Any) -> np.ndarray | None:
    """As `starts`, if ``y0`` is one row of numbers with nothing to correct; that is far quicker."""
    if type(y0) is np.ndarray and y0.ndim == 1:
        y0 = y0.tolist()
    if type(y0) not in (list, tuple) or len(y0) != len(spec.states):
        return None
    least = 0.0 if spec.infected else -_LARGEST
    for value in y0:
        if type(value) not in _NUMBERS or not least <= value <= _LARGEST:
            return None
    return np.array([y0], float)


def starts(spec: Spec, y0: Any, values: Values) -> np.ndarray:
    """``y0`` as an array with a row per start; the model's initial values fill in what it lacks."""
    if (row := _plain_start(spec, y0)) is not None:
        return row
    if y0 is None or is_labelled(y0):
        y0 = given_by_entry(spec.indexing, y0, spec.states)
        rows = _from_names(spec, {} if y0 is None else by_name(y0, spec.states, "state"), values)
    else:
        rows = _from_array(spec, y0)
    n = common_length(values, "parameters")
    if n not in (None, 1) and len(rows) not in (1, n):
        raise InputError(f"There are {len(rows):,} starts but {n:,} sets of parameter values.")
    return _non_negative(spec, rows) if spec.infected and rows.size else rows


def _from_array(spec: Spec, y0: Any) -> np.ndarray:
    array, size = as_array(y0, "y0"), len(spec.states)
    if array.ndim > 2 or np.atleast_1d(array).shape[-1] != size:
        hint = " Transpose it." if array.ndim == 2 and len(array) == size else ""
        raise InputError(
            f"y0 has shape {array.shape}, but the model has {size} state(s) "
            f"({listed(spec.states)}): give shape ({size},) or (n, {size}).{hint}"
        )
    return np.atleast_2d(array)


def _from_names(spec: Spec, given: dict[str, Any], values: Values) -> np.ndarray:
    missing = [state for state in spec.states if state not in given]
    if missing and not spec.initial:
        lack = f"y0 has no value for {listed(missing)}" if given else "y0 was not given"
        raise InputError(f"{lack}, and the model has no initial values.")
    for state in missing:
        root = spec.initial[state]
        given[state] = root.value if root.op == "const" else _evaluator(root)(values)[..., 0][()]
    columns = {s: scalar_or_column(given[s], f"the start of {s}") for s in spec.states}
    n = common_length(columns, "starts")
    rows = np.empty((1 if n is None else n, len(columns)))
    for index, column in enumerate(columns.values()):
        rows[:, index] = column
    return rows


@lru_cache(maxsize=1024)
def _evaluator(root: Expr) -> Evaluator:
    return Evaluator([root])


def _non_negative(spec: Spec, rows: np.ndarray) -> np.ndarray:
    if rows.min() >= 0:
        return rows
    negative = np.argwhere(rows < -_ROUND_OFF * rows.max(axis=1, keepdims=True).clip(0))
    if len(negative):
        row, column = negative[0]
        place = f" in row {row}" if len(rows) > 1 else ""
        raise InputError(
            f"The start of {spec.states[column]} is {rows[row, column]:g}{place}, but the states "
            "of an epidemic model cannot be negative."
        )
    return rows.clip(0)
