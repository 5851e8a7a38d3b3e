"""Linear bounds as numbers, and their split into groups of states that do not interact."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastepi.algebra.calculus import sparse_jacobian
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr, dependents, substitute
from fastepi.errors import AnalysisError
from fastepi.model.spec import Constraint

ROUND_OFF = 1e-12


class Row(NamedTuple):
    """``sum(weights * states[columns]) <= limit``, or ``==``.

    The last axis of ``weights`` and ``limit`` runs over parameter sets, and may have length one.
    """

    columns: list[int]
    weights: np.ndarray
    limit: np.ndarray
    equality: bool


def empty_region() -> AnalysisError:
    """The error for bounds that contradict each other."""
    return AnalysisError("The region is empty: no state meets all its bounds at these parameters.")


def is_linear(root: Expr, states: Sequence[str]) -> bool:
    """Whether ``root`` is built from the states by sums and constant multiples alone."""
    moving = dependents([root], states)
    for node in moving:
        is_multiple = node.op == "mul" and not moving.issuperset(node.args)
        is_share = node.op == "div" and node.args[1] not in moving
        if not (node.op in ("symbol", "add", "sub", "neg") or is_multiple or is_share):
            return False
    return True


def row_of(bound: Constraint, states: Sequence[str], values: Mapping[str, Any]) -> Row:
    """The numbers of a linear ``bound``."""
    slopes = sparse_jacobian([bound.excess], states)[0]
    weights = np.atleast_2d(Evaluator(list(slopes.values()))(values)).T
    at_origin = substitute([bound.excess], dict.fromkeys(states, 0.0))
    limit = -Evaluator(at_origin)(values).reshape(-1)
    if not (np.isfinite(weights).all() and np.isfinite(limit).all()):
        raise AnalysisError(
            f"The region's bound {bound.text!r} is not finite at these parameter values. Give "
            "the model another region."
        )
    used = weights.any(axis=1)
    return Row(np.array(list(slopes), int)[used].tolist(), weights[used], limit, bound.equality)


def separate(rows: list[Row], floor: list[float]) -> tuple[list[Any], list[Any], list[Row]]:
    """Each state's own lower and upper bound, and the rows that add something to those."""
    lower, upper = [np.array([x]) for x in floor], [np.array([np.inf])] * len(floor)
    for row in rows:
        if len(row.columns) == 1:
            column, weight = row.columns[0], row.weights[0]
            with np.errstate(all="ignore"):
                edge = row.limit / weight + 0.0
            raises = (weight < 0) | (row.equality & (weight != 0))
            caps = (weight > 0) | (row.equality & (weight != 0))
            lower[column] = np.maximum(lower[column], np.where(raises, edge, -np.inf))
            upper[column] = np.minimum(upper[column], np.where(caps, edge, np.inf))
        elif not row.columns and np.any(row.limit != 0 if row.equality else row.limit < 0):
            raise empty_region()
    joint = [row for row in rows if len(row.columns) > 1 and not _is_implied(row, lower, upper)]
    return lower, upper, joint


def _is_implied(row: Row, lower: list[Any], upper: list[Any]) -> bool:
    with np.errstate(invalid="ignore"):
        largest = sum(
            weight * np.where(weight > 0, upper[column], lower[column])
            for column, weight in zip(row.columns, row.weights, strict=True)
        )
    return not row.equality and bool(np.all(largest <= row.limit))


def groups(rows: list[Row], size: int) -> list[tuple[list[int], list[Row]]]:
    """The sets of states that ``rows`` tie together, each with its rows."""
    label = np.arange(size)
    for row in rows:
        label[np.isin(label, label[row.columns])] = label[row.columns].min()
    return [
        (np.flatnonzero(label == k).tolist(), [r for r in rows if label[r.columns[0]] == k])
        for k in np.unique(label)
    ]


def enclosing_box(rows: list[Row], floor: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on each state that follow from one row at a time, for one parameter set."""
    own_lower, own_upper, joint = separate(rows, floor)
    lower, upper = np.concatenate(own_lower), np.concatenate(own_upper)
    for row in joint * 2:
        for sign in (1, -1) if row.equality else (1,):
            columns, weights = np.array(row.columns), sign * row.weights[:, 0]
            corner = np.where(weights > 0, lower[columns], upper[columns])
            if np.isfinite(corner).all():
                reach = corner + (sign * row.limit[0] - weights @ corner) / weights
                upper[columns] = np.minimum(upper[columns], np.where(weights > 0, reach, np.inf))
                lower[columns] = np.maximum(lower[columns], np.where(weights < 0, reach, -np.inf))
    return lower, upper
