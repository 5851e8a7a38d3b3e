"""Exact derivatives of expressions by parameters. A *slope* is by a parameter's logarithm."""

from collections.abc import Sequence

import numpy as np

from fastepi.algebra.batch import Values
from fastepi.algebra.calculus import sparse_jacobian
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr


def gradients(
    roots: Sequence[Expr], names: Sequence[str], scope: Values, weights: np.ndarray | None = None
) -> np.ndarray:
    """The derivatives ``(names, roots)``, or ``(names,)`` of the roots' sum with ``weights``."""
    rows = sparse_jacobian(roots, names)
    places = np.array([(j, i) for i, row in enumerate(rows) for j in row], int).reshape(-1, 2).T
    entries = Evaluator([entry for row in rows for entry in row.values()])(scope)
    if weights is not None:
        return np.bincount(places[0], entries * weights[places[1]], len(names))
    matrix = np.zeros((len(names), len(roots)))
    matrix[*places] = entries
    return matrix


def slopes(roots: Sequence[Expr], names: Sequence[str], scope: Values) -> np.ndarray:
    """The slopes ``(names, roots)`` of some expressions."""
    return gradients(roots, names, scope) * np.array([scope[name] for name in names])[:, None]
