"""The operations of the expression graph, each defined by its NumPy form."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


def _gather(table: np.ndarray, index: Any) -> Any:
    inside = (index >= 0) & (index < len(table))
    return np.where(inside, table[np.where(inside, index, 0).astype(np.intp)], np.nan)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": _erf,
    "floor": np.floor,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "select": lambda condition, a, b: np.where(condition != 0, a, b),
    # These two take the node's table first.
    "search": lambda knots, x: np.searchsorted(knots, x, side="right") * 1.0,
    "gather": _gather,
}

# Constant between jumps, so their derivative is zero.
STEPWISE = frozenset({"floor", "lt", "le", "eq", "search", "gather"})
