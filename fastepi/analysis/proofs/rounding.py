"""Values of expressions together with a bound on their round-off.

The bound follows the size of the terms that cancel, so it suits any units and any population.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastepi.algebra.graph import Expr, fold
from fastepi.algebra.operations import OPERATIONS, STEPWISE

EPSILON = float(np.finfo(float).eps)
_EXACT = STEPWISE | {"select", "neg", "abs", "min", "max"}


class Rounded(NamedTuple):
    """A computed value, and how far it may lie from the true one."""

    value: Any
    error: Any


def rounded(value: ArrayLike) -> Rounded:
    """An input that is known to its last digit or so."""
    array = np.asarray(value, float)
    return Rounded(array, EPSILON * np.abs(array))


def evaluate_rounded(roots: Sequence[Expr], inputs: Mapping[str, Rounded]) -> list[Rounded]:
    """Each root's value, with the error that its inputs and its own arithmetic can cause."""

    def visit(node: Expr, args: list[Rounded]) -> Rounded:
        if node.op == "symbol":
            return inputs[node.value]
        if node.op == "const":
            exact = node.value.is_integer()
            return Rounded(np.float64(node.value), 0.0) if exact else rounded(node.value)
        function = OPERATIONS[node.op]
        if node.value is not None:
            function = partial(function, node.table)
        value = function(*(arg.value for arg in args))
        error = _inherited_error(node.op, function, value, args)
        return Rounded(value, error if node.op in _EXACT else error + EPSILON * np.abs(value))

    with np.errstate(all="ignore"):
        return fold(roots, visit)


def _inherited_error(op: str, function: Callable[..., Any], value: Any, args: list[Rounded]) -> Any:
    a, b = args[0], args[-1]
    if op in ("add", "sub"):
        return a.error + b.error
    if op == "mul":
        return (np.abs(a.value) + a.error) * b.error + np.abs(b.value) * a.error
    if op == "div":
        return (a.error + np.abs(value) * b.error) / np.maximum(np.abs(b.value) - b.error, 0)
    # Moving each argument by its error needs no derivative, so kinks and sqrt(0) are covered.
    error = 0.0
    values = [arg.value for arg in args]
    for i, arg in enumerate(args):
        below, above = (
            np.abs(function(*values[:i], arg.value + shift, *values[i + 1 :]) - value)
            for shift in (-arg.error, arg.error)
        )
        error = error + np.fmax(np.fmax(below, above), 0)
    return error
