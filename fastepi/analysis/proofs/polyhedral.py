"""Norms that are a largest of absolute linear forms, and their Lozinskii measure.

For ``|z| = max_k |a_k z|`` the measure of B is the largest ``a_k B z`` over each face
``a_k z = 1`` of the unit ball. That is a linear programme, whose optimum is at a vertex. The ball
is the same for every B, so its vertices are found once.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import HalfspaceIntersection, QhullError

from fastepi.algebra.calculus import is_linear, jacobian
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr, symbol
from fastepi.errors import InputError, LimitError, ModelError
from fastepi.model.parser import Scope
from fastepi.model.tokens import names_in

# Vertices multiply with both. Ten components are the compound of five states.
_MOST_COUPLED, _MOST_FORMS = 10, 64
# A vertex this near a face counts as on it, which can only raise the measure.
_ON_FACE = 1e-9


def component_order(names: Iterable[str]) -> list[str]:
    """The names in a norm's text, in the order of the components: ``z2`` before ``z10``."""
    return sorted(names, key=lambda name: (len(name), name))


def written_forms(text: str) -> np.ndarray:
    """The rows a_k of a text such as ``max(|z1|, |z1 - 2*z2|, |z2| + |z3|)``."""
    text = re.sub(r"\|([^|]*)\|", r" abs(\1)", text)
    names = component_order(names_in(text))
    try:
        norm = Scope({name: symbol(name) for name in names}).parse(text, "the norm")
    except ModelError as error:
        raise InputError(str(error)) from None
    return _forms(norm, names)


def _forms(norm: Expr, names: list[str]) -> np.ndarray:
    constants = [arg.value for arg in norm.args if arg.op == "const" and arg.value > 0]
    parts = [arg for arg in norm.args if arg.op != "const"]
    if norm.op == "abs" and is_linear(parts, names):
        offset, *row = Evaluator([*parts, *jacobian(parts, names)[0]])(dict.fromkeys(names, 0.0))
        if offset == 0:
            return np.array([row])
    elif norm.op in ("max", "add") and len(parts) == 2:
        a, b = (_forms(part, names) for part in parts)
        # |a| + |b| is the larger of |a + b| and |a - b|.
        rows = [a, b] if norm.op == "max" else [*(a[:, None] + b), *(a[:, None] - b)]
        return _few(np.vstack(rows))
    elif norm.op == "mul" and constants:
        return _forms(parts[0], names) * constants[0]
    elif norm.op == "div" and constants and norm.args[1].op == "const":
        return _forms(parts[0], names) / constants[0]
    raise InputError(
        "A written norm is made of absolute values of linear forms, such as |z1 - 2*z2|, joined "
        "by max, by + and by positive factors."
    )


def _few(forms: np.ndarray) -> np.ndarray:
    if np.count_nonzero(np.count_nonzero(forms, axis=1) > 1) > _MOST_FORMS:
        raise LimitError(f"The norm has more than {_MOST_FORMS} forms of several components.")
    return forms


@dataclass(frozen=True)
class _Ball:
    """The unit ball of components that no form ties to the others."""

    components: np.ndarray
    forms: np.ndarray  # over all the components
    vertices: np.ndarray  # (own components, vertices)
    on_face: np.ndarray  # (forms, vertices)


class PolyhedralMeasure:
    """The Lozinskii measure, over the last two axes, for the norm ``max |forms @ z|``."""

    def __init__(self, forms: np.ndarray) -> None:
        if not np.isfinite(forms).all():
            raise InputError("The norm has a coefficient that is not a finite number.")
        sizes = np.abs(_few(forms)).max(0)
        if not sizes.all() or np.linalg.matrix_rank(forms / sizes) < len(sizes):
            raise InputError("That is no norm: its forms all vanish on a vector that is not zero.")
        used = forms != 0
        count, labels = connected_components(used.T @ used)
        self._balls = [_ball(forms, np.flatnonzero(labels == i)) for i in range(count)]

    def __call__(self, matrices: np.ndarray) -> np.ndarray:
        measure = np.full(matrices.shape[:-2], -np.inf)
        for own in self._balls:
            for form, on_face in zip(own.forms, own.on_face, strict=True):
                slopes, rate = form @ matrices, 0
                for ball in self._balls:
                    vertices = ball.vertices[:, on_face] if ball is own else ball.vertices
                    rate += (slopes[..., ball.components] @ vertices).max(-1)
                measure = np.maximum(measure, rate)
        return measure


def _ball(forms: np.ndarray, components: np.ndarray) -> _Ball:
    if len(components) > _MOST_COUPLED:
        raise LimitError(
            f"The norm's forms tie {len(components)} components together; the limit is "
            f"{_MOST_COUPLED}. Reduce the model with `states` or `eliminate`."
        )
    forms = forms[forms[:, components].any(1)]
    # Components may differ in size by many powers of ten, which Qhull must not see.
    sizes = np.abs(forms[:, components]).max(0)
    scaled = forms[:, components] / sizes
    vertices = _vertices(scaled).T
    on_face = scaled @ vertices > 1 - _ON_FACE
    touches = on_face.any(1)
    return _Ball(components, forms[touches], vertices / sizes[:, None], on_face[touches])


def _vertices(forms: np.ndarray) -> np.ndarray:
    if forms.shape[1] == 1:
        return np.array([[1.0], [-1.0]])
    halfspaces = np.column_stack([np.vstack([forms, -forms]), -np.ones(2 * len(forms))])
    try:
        return HalfspaceIntersection(halfspaces, np.zeros(forms.shape[1])).intersections
    except QhullError:
        raise InputError("The norm's unit ball is too thin for its vertices to be found.") from None
