"""Evaluation of expression graphs with NumPy, for everything that is not a trajectory."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastepi.algebra.graph import Expr, flatten
from fastepi.algebra.operations import OPERATIONS


class Evaluator:
    """Evaluates fixed expressions many times, with no compilation.

    Calling it with values by name gives an array whose last axis runs over the expressions and
    whose other axes are the broadcast shape of the values that the expressions use, and of
    ``shape``. Invalid operations give NaN silently.
    """

    def __init__(self, roots: Sequence[Expr]) -> None:
        rows, self._outputs = flatten(roots)
        self._constants = [np.float64(value) if op == "const" else None for op, value, _ in rows]
        self._inputs = [(i, name) for i, (op, name, _) in enumerate(rows) if op == "symbol"]
        last_use = {arg: i for i, (_, _, args) in enumerate(rows) for arg in args}
        for output in self._outputs:
            last_use.pop(output, None)
        self._steps = [
            (
                i,
                op if table is None else partial(OPERATIONS[op], np.frombuffer(table)),
                args,
                [arg for arg in args if last_use.get(arg) == i],
            )
            for i, (op, table, args) in enumerate(rows)
            if args
        ]

    def __call__(self, values: Mapping[str, ArrayLike], shape: tuple[int, ...] = ()) -> np.ndarray:
        slots: list[Any] = list(self._constants)
        for i, name in self._inputs:
            slots[i] = np.asarray(values[name], float)
        shape = np.broadcast_shapes(shape, *{slots[i].shape for i, _ in self._inputs})
        with np.errstate(all="ignore"):
            for i, op, args, spent in self._steps:
                function = OPERATIONS[op] if isinstance(op, str) else op
                slots[i] = function(*[slots[arg] for arg in args])
                for arg in spent:
                    slots[arg] = None
        result = np.empty((len(self._outputs), *shape))
        for row, output in enumerate(self._outputs):
            result[row] = slots[output]
        return np.moveaxis(result, 0, -1)


def evaluate(
    root: Expr, values: Mapping[str, ArrayLike], shape: tuple[int, ...] = ()
) -> np.ndarray:
    """The value of one expression, broadcast to at least ``shape``."""
    return Evaluator([root])(values, shape)[..., 0]
