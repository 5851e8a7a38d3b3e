"""How an equilibrium and a leading eigenvalue move with the parameters, to first order.

A *slope* here is the derivative by the logarithm of a parameter. It is NaN where these rules do
not hold.
"""

import numpy as np

from fastepi.algebra.batch import Values
from fastepi.analysis.core.slopes import slopes
from fastepi.analysis.core.tolerances import NEGLIGIBLE, SAME_ROOT
from fastepi.analysis.equilibria.disease_free import DiseaseFree
from fastepi.model.spec import field_of
from fastepi.model.structure import Structure, generic


def rest_slopes(rest: DiseaseFree, y: np.ndarray, values: Values, names: list[str]) -> np.ndarray:
    """The slopes ``(names, states)`` of the disease-free state ``y``, which keeps its totals."""
    spec, values = rest.subsystem, {**dict.fromkeys(rest.unknown, 1.0), **values}
    if not y.size:
        return np.zeros((len(names), 0))
    laws = Structure(spec, values).laws.matrix[0]
    laws = laws[laws.any(1)]
    pushes, anywhere = (
        slopes(spec.rhs, names, {**values, **dict(zip(spec.states, point, strict=True))})
        for point in (y, generic(len(y)))
    )
    corner = np.zeros((len(laws),) * 2)
    bordered = np.block([[field_of(spec).jacobian(y, values), laws.T], [laws, corner]])
    right = np.hstack([-pushes, slopes(rest.start, names, values) @ laws.T])
    try:
        moves = np.linalg.solve(bordered, right.T).T[:, : len(y)]
    except np.linalg.LinAlgError:
        return np.full(pushes.shape, np.nan)
    changes_law = np.abs(anywhere @ laws.T) > NEGLIGIBLE * (np.abs(anywhere) @ np.abs(laws.T))
    return np.where(changes_law.any(1, keepdims=True), np.nan, moves)


def leading_vectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left and right eigenvectors of a simple Perron root, with product 1; otherwise NaN."""
    nothing = np.full(len(matrix), np.nan)
    if not matrix.size or not np.isfinite(matrix).all():
        return nothing, nothing
    (roots, right), (others, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    root = roots[k := roots.real.argmax()]
    if np.count_nonzero(np.abs(roots - root) <= SAME_ROOT * abs(root)) > 1:
        return nothing, nothing
    left, right = left[:, others.real.argmax()].real, right[:, k].real
    return left / (left @ right), right
