"""The coefficients that say what happens at a bifurcation, from exact derivatives.

C. Castillo-Chavez and B. Song, Math. Biosci. Eng. 1 (2004), theorem 4.1; Yu. A. Kuznetsov,
Elements of Applied Bifurcation Theory, for the first Lyapunov coefficient.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from fastepi.algebra.calculus import tangents
from fastepi.algebra.field import Field, Functions
from fastepi.algebra.graph import Expr, symbol
from fastepi.analysis.bifurcation.family import Family
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.model.spec import Spec, field_of, per_spec

# A coefficient below this share of its terms is zero, given the error of the point.
_DEGENERATE = 1e-8
# The Lyapunov coefficient needs less: slow births leave it far below the terms of a fast disease.
_NO_CURVATURE = 1e-12


def _along(roots: list[Expr], spec: Spec, order: int) -> list[Expr]:
    return tangents(roots, {name: symbol(f"{order} {name}") for name in spec.states})


@per_spec
def _second_derivative(spec: Spec) -> Field:
    return Field(_along(_along(list(spec.rhs), spec, 0), spec, 1), spec.states)


@per_spec
def _third_derivative(spec: Spec) -> Field:
    return Field(_along(_second_derivative(spec).rates.roots, spec, 2), spec.states)


def eigenvectors(matrix: np.ndarray, eigenvalue: complex, count: int = 1) -> np.ndarray:
    """As columns, the eigenvectors of the ``count`` eigenvalues nearest to ``eigenvalue``."""
    eigenvalues, vectors = np.linalg.eig(matrix)
    return vectors[:, np.abs(eigenvalues - eigenvalue).argsort()[: max(count, 1)]]


@dataclass(frozen=True)
class Crossing:
    """The quadratic coefficient ``a`` at a zero eigenvalue, with its null vectors.

    ``w`` is the right one, whose absent states add up to 1 if it has any, and ``v @ w`` is 1.
    """

    a: float
    v: np.ndarray
    w: np.ndarray
    is_degenerate: bool


class Expansion:
    """A model's Taylor expansion about an equilibrium, on the subspace that its laws leave."""

    def __init__(self, family: Family, point: np.ndarray) -> None:
        self._family, self._point = family, point
        self._y, self._values = point[: family.n], family.values(*point[family.n :])
        self.matrix, self.basis = family.linearise(point[None]).reduced(0)

    @cached_property
    def _coordinates(self) -> np.ndarray:
        return np.linalg.pinv(self.basis)

    def derivative(self, *vectors: np.ndarray, sizes: bool = False) -> np.ndarray:
        """The second or third derivative along moves of the states, which may be complex.

        With ``sizes``, the scale of its round-off.
        """
        spec = self._family.spec
        field = (_second_derivative if len(vectors) == 2 else _third_derivative)(spec)
        picks = np.array([*product((0, 1), repeat=len(vectors))])  # real or imaginary part
        scope = {
            f"{order} {name}": np.where(picks[:, order], part.imag, part.real)
            for order, vector in enumerate(vectors)
            for name, part in zip(spec.states, vector, strict=True)
        }
        y = np.tile(self._y, (len(picks), 1))
        parts = (field.sizes if sizes else field.rates)(y, {**self._values, **scope})
        return parts.sum(0) if sizes else 1j ** picks.sum(1) @ parts

    def modes(self, eigenvalue: complex, count: int = 1) -> np.ndarray:
        """``(states, count)``: the eigenvectors nearest ``eigenvalue``, in the states' scales."""
        modes = self.basis @ eigenvectors(self.matrix, eigenvalue, count)
        modes /= self._family.scale[: len(modes), None]
        modes /= np.abs(modes).max(0)
        return np.where(np.abs(modes) < NEGLIGIBLE, 0, modes)

    def crossing(self, absent: np.ndarray) -> Crossing:
        """At a simple zero eigenvalue, where the ``absent`` states are zero along the branch."""
        w = self.modes(0)[:, 0].real * self._family.scale[: len(absent)]
        if w[absent].any():
            w /= w[absent].sum() or 1.0
            # Nothing feeds the absent states, so v is zero in the others, as papers have it.
            block = field_of(self._family.spec).jacobian(self._y, self._values)[absent][:, absent]
            v = np.zeros(len(w))
            v[absent] = eigenvectors(block.T, 0)[:, 0].real
        else:
            v = eigenvectors(self.matrix.T, 0)[:, 0].real @ self._coordinates
        v /= v @ w
        a = float(v @ self.derivative(w, w).real)
        size = np.abs(v) @ self.derivative(w, w, sizes=True)
        return Crossing(a, v + 0.0, w + 0.0, not abs(a) > _DEGENERATE * size)

    def crossing_speed(self, crossing: Crossing, free: np.ndarray) -> float:
        """``b``: how fast the zero eigenvalue grows with the parameter, along its branch."""
        family, spec = self._family, self._family.spec
        slopes = Functions(_along(list(spec.rhs), spec, 0), (*spec.states, family.name))
        scope = {f"0 {name}": part for name, part in zip(spec.states, crossing.w, strict=True)}
        along = family.tangent(self._point, free)
        change = slopes.linearised(self._point, {**self._values, **scope})[1][:, free] @ along[free]
        return float(crossing.v @ change / along[-1])

    def lyapunov_coefficient(self, frequency: float) -> float:
        """The first one, for an eigenvector of length 1. It is 0 if round-off hides its sign."""
        matrix, basis, pole = self.matrix, self.basis, 1j * frequency
        q = basis @ eigenvectors(matrix, pole)[:, 0]
        q /= np.linalg.norm(q)
        p = eigenvectors(matrix.T, pole)[:, 0] @ self._coordinates
        p /= p @ q

        def response(shift: complex, forcing: np.ndarray) -> np.ndarray:
            shifted = shift * np.eye(len(matrix)) - matrix
            return basis @ np.linalg.solve(shifted, self._coordinates @ forcing)

        try:
            mean = response(0, self.derivative(q, q.conj()))
            harmonic = response(2 * pole, self.derivative(q, q))
        except np.linalg.LinAlgError:  # a further eigenvalue is zero
            return 0.0
        terms = [(q, q, q.conj()), (q, 2 * mean), (q.conj(), harmonic)]
        total = sum((p @ self.derivative(*term)).real for term in terms)
        size = sum(np.abs(p) @ self.derivative(*term, sizes=True) for term in terms)
        return float(total / (2 * frequency)) if abs(total) > _NO_CURVATURE * size else 0.0
