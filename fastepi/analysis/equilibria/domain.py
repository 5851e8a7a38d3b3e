"""Where equilibria are looked for. Unlike a region to sample, it may be missing or unbounded."""

import numpy as np

from fastepi.algebra.graph import symbol_names
from fastepi.analysis.equilibria.field import Field, Values, count_sets, field_of, per_spec
from fastepi.model.spec import Spec

_TOLERANCE = 1e-9


@per_spec
def _excess(spec: Spec) -> Field:
    return Field([constraint.excess for constraint in spec.region], spec.states)


@per_spec
def _linear(spec: Spec) -> np.ndarray:
    rows = _excess(spec).rates.derivatives
    return np.array([symbol_names(row.values()).isdisjoint(spec.states) for row in rows], bool)


def linear_constraints(spec: Spec, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Slopes ``(1 or n, k, states)``, limits ``(1 or n, k)``, and which are equalities."""
    excess, slopes = _excess(spec).rates.linearised(np.zeros((1, len(spec.states))), values)
    linear = _linear(spec)
    equality = np.array([constraint.equality for constraint in spec.region], bool)
    return slopes[:, linear], -excess[:, linear], equality[linear]


@per_spec
def nonnegative(spec: Spec) -> np.ndarray:
    """The states that cannot be negative.

    These are all states of an epidemic model, and otherwise those that the region bounds from
    above only, as in ``S + I + R <= 1``.
    """
    if spec.infected:
        return np.ones(len(spec.states), bool)
    slopes, _, equality = linear_constraints(spec, spec.parameters)
    from_below = (slopes[0, ~equality] < 0).any(0)
    return (slopes[0] != 0).any(0) & ~from_below


def inside(spec: Spec, y: np.ndarray, values: Values) -> np.ndarray:
    """Which rows of ``y`` have valid signs and lie in the region, up to round-off."""
    valid = np.isfinite(y).all(-1) & (y[..., nonnegative(spec)] >= 0).all(-1)
    if not spec.region:
        return valid
    excess, sizes = _excess(spec).rates(y, values), _excess(spec).sizes(y, values)
    equality = [constraint.equality for constraint in spec.region]
    return valid & (np.where(equality, np.abs(excess), excess) <= _TOLERANCE * sizes).all(-1)


def bounding_box(spec: Spec, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Bounds ``(n, states)`` that single constraints imply; infinite where there is none."""
    slopes, limits, equality = linear_constraints(spec, values)
    slopes = np.concatenate([slopes, -slopes[:, equality]], axis=1)
    limits = np.concatenate([limits, -limits[:, equality]], axis=1)
    with np.errstate(all="ignore"):
        reach = limits[..., None] / slopes
    alone = (slopes != 0).sum(-1, keepdims=True) == 1
    caps = (slopes > 0) & (slopes >= 0).all(-1, keepdims=True)
    upper = np.where(caps, reach, np.inf).min(1, initial=np.inf)
    lower = np.where(alone & (slopes < 0), reach, -np.inf).max(1, initial=-np.inf)
    lower = np.where(nonnegative(spec), np.maximum(lower, 0.0), lower)
    shape = (count_sets(values), len(spec.states))
    return np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)


def points_on(supports: np.ndarray) -> np.ndarray:
    """An unremarkable point on each face; small, so that factors like ``1 - x`` stay positive."""
    return supports * np.random.default_rng(1).uniform(0.5, 1, supports.shape[-1]) * 1e-3


def closure(spec: Spec, supports: np.ndarray, values: Values) -> np.ndarray:
    """For each set of states that are present, the smallest invariant face that holds it."""
    while True:
        grown = supports | (np.abs(field_of(spec).rates(points_on(supports), values)) > 0)
        if (grown == supports).all():
            return supports
        supports = grown


def invariant_faces(spec: Spec, values: Values, limit: int) -> tuple[np.ndarray, bool]:
    """Invariant faces of the positive orthant, smallest first, and whether that is all of them."""
    width = len(spec.states)
    frontier = closure(spec, np.zeros((1, width), bool), values)
    faces = {frontier[0].tobytes(): frontier[0]}
    while len(frontier) and len(faces) <= limit:
        larger = (frontier[:, None] | np.eye(width, dtype=bool))[~frontier]
        new = {face.tobytes(): face for face in closure(spec, larger, values)}
        frontier = np.array([face for key, face in new.items() if key not in faces], bool)
        faces |= new
    return np.array(list(faces.values())[:limit]), len(faces) <= limit
