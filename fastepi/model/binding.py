"""Combining a model's own parameter values with those given for one call."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastepi._entries import columns_by_name, split_entry
from fastepi._text import brief
from fastepi.algebra.batch import Values
from fastepi.errors import InputError
from fastepi.model.build import varying_of
from fastepi.model.checks import as_array
from fastepi.model.declaration import Declaration
from fastepi.model.indexed.values import given_by_entry
from fastepi.model.interventions import Schedule, Table
from fastepi.model.names import Names, find
from fastepi.model.spec import Spec
from fastepi.model.varying import with_varying


class Built(NamedTuple):
    """A declaration with any function traced, and its graphs without and with its schedules."""

    declaration: Declaration
    plain: Spec
    spec: Spec


def bind_spec(built: Built, params: Any) -> tuple[Spec, dict[str, Any], int | None]:
    """The graphs to run, every parameter's value, and the length of those that are arrays."""
    if built.spec is built.plain and (values := _with_numbers(built.spec.parameters, params)):
        return built.spec, values, None
    given = _by_declared_name(params, built.spec)
    varying = {k: v for k, v in given.items() if isinstance(v, Schedule | Table)}
    numbers = {name: _value(name, value) for name, value in given.items() if name not in varying}
    own, spec = varying_of(built.declaration), built.spec
    if varying or not own.keys().isdisjoint(numbers):
        kept = {name: value for name, value in own.items() if name not in numbers}
        spec = with_varying(built.plain, kept | varying, frozenset(kept))
    values = {**spec.parameters, **numbers}
    return spec, values, common_length(numbers, "parameters")


def _with_numbers(own: Values, params: Any) -> dict[str, Any] | None:
    """``own`` with ``params`` if, as in most loops, they are finite numbers under exact names."""
    if type(params) is not dict:
        return {**own} if params is None else None
    values = {**own}
    for name, value in params.items():
        if name not in values or not (isinstance(value, float) and math.isfinite(value)):
            return None
        values[name] = float(value)
    return values


def common_length(values: Values, what: str) -> int | None:
    """The one length of the arrays among ``values``, or ``None`` if there are none."""
    lengths = {len(v): name for name, v in values.items() if isinstance(v, np.ndarray)}
    if len(lengths) > 1:
        sizes = ", ".join(f"{name} has {length:,}" for length, name in lengths.items())
        raise InputError(f"Arrays of {what} must have one length, but {sizes}.")
    return next(iter(lengths), None)


def by_name(given: Any, known: tuple[str, ...], kind: str) -> dict[str, Any]:
    """The items of a dict or data frame, under the spellings in ``known``."""
    items = dict(given.items())
    if all(key in known for key in items):
        return items
    names, found = Names(known), {}
    for key, value in items.items():
        name = names.resolve(key, kind)
        if name in found:
            raise InputError(f"The {kind} {name} is given twice, once as {key!r}.")
        found[name] = value
    return found


def scalar_or_column(value: Any, what: str) -> Any:
    """``value`` as a float or as a float64 array of one dimension."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    array = as_array(value, what)
    if array.ndim > 1:
        raise InputError(
            f"Expected a number or an array of shape (n,) for {what}, not shape {array.shape}. "
            "Flatten a grid with .ravel(), or use fastepi.sweep."
        )
    return array if array.ndim else float(array)


def _value(name: str, value: Any) -> Any:
    if callable(value):
        raise InputError(
            f"The parameter {name} cannot be a function. For a value that changes with time, give "
            "a fastepi.Schedule or fastepi.Table, or make it a definition in terms of t."
        )
    return scalar_or_column(value, f"the parameter {name}")


def _by_declared_name(params: Any, spec: Spec) -> dict[str, Any]:
    if params is None:
        return {}
    if not hasattr(params, "items"):
        raise InputError(f"Give params by name, as {{'beta': 0.3}}, not {brief(params)}.")
    try:
        given = given_by_entry(spec.indexing, params, spec.parameters)
        return by_name(given, tuple(spec.parameters), "parameter")
    except InputError:
        for key in params.keys():  # noqa: SIM118 (iterating a Series gives its values)
            _explain_other_kind(str(key), spec)
        raise


def _explain_other_kind(name: str, spec: Spec) -> None:
    name = split_entry(name)[0]
    if find(name, columns_by_name(spec.parameters)):
        return
    if find(name, columns_by_name(spec.states)):
        raise InputError(
            f"{name!r} is a state, not a parameter: its start belongs in y0."
        ) from None
    if find(name, columns_by_name(spec.definitions)):
        raise InputError(
            f"{name!r} is a definition, not a parameter: change it with "
            f"model.replace(definitions={{{name!r}: ...}})."
        ) from None
