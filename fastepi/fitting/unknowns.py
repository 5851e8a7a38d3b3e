"""What is estimated: parameters and initial values of the model, each within a range."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from fastepi._text import brief, listed
from fastepi.errors import InputError
from fastepi.fitting.axes import Axis
from fastepi.fitting.data import Clock, is_date
from fastepi.fitting.noise import NOISES
from fastepi.model.checks import is_labelled
from fastepi.model.model import Model, built, spec_of
from fastepi.model.names import Names, find, resolve_columns, unknown
from fastepi.model.spec import Spec


class Unknown(NamedTuple):
    """``name`` is a parameter or a state. A state's start is a new ``parameter`` while fitting."""

    name: str
    parameter: str
    axis: Axis
    is_dated: bool

    @property
    def is_state(self) -> bool:
        return self.name != self.parameter


def with_fixed(model: Model, params: Any, y0: Any, estimate: Any) -> Model:
    """``model`` with the values that the call fixes. None of them is also to be estimated."""
    spec = spec_of(model)
    if not isinstance(estimate, Mapping) or not estimate:
        raise InputError(
            f"Give each unknown with its range, as {{'beta': (0.1, 10)}}, not {brief(estimate)}."
        )
    names = [*spec.parameters, *spec.states]
    given = [key for part in (params, y0) if is_labelled(part) for key, _ in part.items()]
    fixed, free = ({find(str(key), names) for key in keys} - {None} for keys in (given, estimate))
    if both := fixed & free:
        raise InputError(f"{min(map(str, both))} cannot be both fixed and estimated.")
    if not spec.initial and (y0 is None or is_labelled(y0)):
        known = {name for key in (*given, *estimate) for name in _entries(spec, key)}
        if missing := [state for state in spec.states if state not in known]:
            raise InputError(
                f"The model has no initial values. Give those of {listed(missing)} in y0 (with "
                "--set in the shell), or estimate them."
            )
    return model if params is None and y0 is None else model.replace(parameters=params, initial=y0)


def unknowns_of(model: Model, estimate: Mapping[str, Any], clock: Clock) -> list[Unknown]:
    """The ``estimate`` argument of `fit`, checked. An indexed name stands for each entry."""
    spec, found = spec_of(model), dict[str, Unknown]()
    taken = Names(built(model).declaration.names)
    spare = (f"start{k}" for k in itertools.count(1) if not taken.find(f"start{k}"))
    for key, ends in estimate.items():
        for name in _entries(spec, key) or _refuse(spec, key):
            if name in found:
                raise InputError(f"{name} is to be estimated twice, once as {key!r}.")
            if name in spec.courses:
                raise InputError(
                    f"{name} changes with time, so it has no one value to estimate. Name the parts "
                    "of its schedule, as in Schedule(['day'], ['high', 'low']), and estimate those."
                )
            (axis, is_dated), is_state = _axis(name, ends, clock), name in spec.states
            if is_state and spec.infected and axis.low < 0:
                raise InputError(f"The range of {name} starts below 0, where a compartment cannot.")
            found[name] = Unknown(name, next(spare) if is_state else name, axis, is_dated)
    return list(found.values())


def _entries(spec: Spec, key: Any) -> list[str]:
    """The parameters or states that ``key`` names. ``I(0)`` is another way to write ``I``."""
    text = str(key).strip()
    known = spec.states if text.endswith("(0)") else (*spec.parameters, *spec.states)
    try:
        return [known[i] for i in resolve_columns(text.removesuffix("(0)"), known)[1]]
    except InputError:
        return []


def _refuse(spec: Spec, key: Any) -> NoReturn:
    if find(str(key), spec.definitions):
        raise InputError(f"{key!r} is a definition. Estimate the parameters that it uses.")
    message = unknown(key, [*spec.parameters, *spec.states], "parameter or state to estimate:")
    if any(key == noise.parameter for noise in NOISES.values()):
        message += " The noise's own parameter is estimated without being named."
    raise InputError(message)


def _axis(name: str, ends: Any, clock: Clock) -> tuple[Axis, bool]:
    """The range, and whether it was given as dates."""
    what = f"the range of {name}"
    pair = list(ends) if np.iterable(ends) and not isinstance(ends, str | Mapping) else []
    if len(pair) != 2:
        raise InputError(f"Give {what} as (low, high), not {brief(ends)}. It needs no first guess.")
    low, high = clock.times(pair, what).tolist()
    if not low < high:
        raise InputError(f"In {what}, low must be below high, not {brief(ends)}.")
    return Axis(low, high), is_date(pair[0])


def with_unknowns(model: Model, unknowns: Sequence[Unknown]) -> Model:
    """``model`` with a parameter for each unknown, at a value inside its range.

    Other initial values that are written in terms of an unknown one then follow it.
    """
    middles = {x.parameter: float(x.axis.value(np.array(0.6))) for x in unknowns}
    starts = {x.name: x.parameter for x in unknowns if x.is_state}
    return model.replace(parameters=middles, initial=starts or None)


def with_values(model: Model, unknowns: Sequence[Unknown], values: np.ndarray) -> Model:
    """``model`` with the unknowns at ``values``."""
    pairs = list(zip(unknowns, values.tolist(), strict=False))
    parameters = {x.name: value for x, value in pairs if not x.is_state}
    starts = {x.name: value for x, value in pairs if x.is_state}
    return model.replace(parameters=parameters, initial=starts or None)


def bound(spec: Spec, unknowns: Sequence[Unknown], values: np.ndarray) -> dict[str, Any]:
    """Every parameter of ``spec``, with the unknowns as the columns of ``values``."""
    return {**spec.parameters, **{x.parameter: values[:, i] for i, x in enumerate(unknowns)}}
