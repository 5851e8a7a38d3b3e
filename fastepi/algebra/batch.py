"""Parameter values for many runs at once: each is one number for all, or an array over them."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from fastepi.errors import InputError

Values: TypeAlias = Mapping[str, Any]


def take(values: Values, rows: Any) -> dict[str, Any]:
    """The values of some rows of a batch; scalars stay scalars."""
    return {
        name: value[rows] if isinstance(value, np.ndarray) and value.ndim else value
        for name, value in values.items()
    }


def copied(values: Values) -> dict[str, Any]:
    """``values`` with arrays of their own."""
    return {name: x.copy() if isinstance(x, np.ndarray) else x for name, x in values.items()}


def zeros_among(values: Values) -> dict[str, float]:
    """The values that are zero in every run, for substitution."""
    return {name: 0.0 for name, value in values.items() if not np.any(value)}


def pick(array: np.ndarray, rows: Any) -> np.ndarray:
    """``array[rows]``, or its only row, to be broadcast."""
    return array if len(array) == 1 else array[rows]


def count_sets(values: Values, y0: np.ndarray | None = None) -> int:
    """How many runs ``values`` and the rows of ``y0`` make. A single row serves them all."""
    lengths = {} if y0 is None else {"y0": len(y0)}
    for name, value in values.items():
        if not isinstance(value, float) and np.ndim(value):
            lengths[f"parameter {name}"] = len(value)
    varying = {name: length for name, length in lengths.items() if length != 1}
    if len(set(varying.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in varying.items())
        raise InputError(f"the inputs disagree on the number of trajectories: {sizes}")
    return next(iter(varying.values()), 1)


def scope_at(states: Any, y: np.ndarray, values: Values) -> dict[str, Any]:
    """``values`` with each of the names ``states`` bound to its column of ``y``; ``t`` is 0."""
    return {"t": 0.0, **values, **{name: y[..., i] for i, name in enumerate(states)}}
