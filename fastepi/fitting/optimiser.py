"""Many maximisations over the unit cube at once, with one batch of trajectories for each step.

Each is Fisher scoring in a trust region of its own (Nocedal and Wright, Numerical Optimization,
chapters 4 and 10). SciPy's optimisers advance one problem at a time, which would leave the kernel
a single trajectory for each call.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.1, 0.5, 1e-13
_MOST_STEPS = 400
# A search ends when a step promises less log-likelihood than this, which puts it within 1e-4
# standard errors of the top.
_NEGLIGIBLE_GAIN = 2e-9
# The usual ratios of real to promised gain, at which the region shrinks and grows.
_POOR, _GOOD = 0.25, 0.75
# Fisher's curvature misses kinks, and the effect of large residuals. A step that disappoints by
# less than this much log-likelihood is near enough for its change of gradient to supply them.
_NEARBY, _MEMORY = 5.0, 0.5
# A search is dropped if, over so many steps, it made up less than this share of what it lacks.
_PATIENCE, _HOPELESS = 10, 0.02
_SINGULAR = 1e-15  # the eigenvalues of a matrix are known to this share of its largest


class Local(NamedTuple):
    """A value (n,), its gradient (n, q), and minus its expected Hessian (n, q, q)."""

    value: np.ndarray
    gradient: np.ndarray
    information: np.ndarray


class Maxima(NamedTuple):
    """Where each search ended. The value is minus infinity if even its start failed."""

    places: np.ndarray
    value: np.ndarray
    converged: np.ndarray


# From places, and the numbers of the searches that they belong to.
Objective = Callable[[np.ndarray, np.ndarray], Local]


def maximise(
    objective: Objective,
    starts: np.ndarray,
    held: np.ndarray | None = None,
    to_beat: Callable[[np.ndarray], np.ndarray | float] | None = None,
) -> Maxima:
    """Climb from each row of ``starts``, without moving the coordinates that are ``held``.

    ``to_beat`` says, from all present values, which value a search must have a hope of reaching.
    """
    places, n = starts.copy(), len(starts)
    held = np.zeros(places.shape, bool) if held is None else held
    value, gradient, information = _finite(objective(places, np.arange(n)))
    learnt, radius = np.zeros_like(information), np.full(n, _FIRST_RADIUS)
    converged, rows, earlier = np.zeros(n, bool), np.flatnonzero(np.isfinite(value)), value.copy()
    for count in range(1, _MOST_STEPS + 1):
        curvature = information[rows] + learnt[rows]
        room = -places[rows], 1 - places[rows]
        step, promise = best_step(gradient[rows], curvature, radius[rows], *room, held[rows])
        goes_on = (promise > _NEGLIGIBLE_GAIN) & (radius[rows] > _SMALLEST_RADIUS)
        converged[rows[~goes_on]] = True
        if to_beat is not None and count % _PATIENCE == 0:
            lack = (to_beat(value) - value)[rows]
            goes_on &= value[rows] - earlier[rows] >= _HOPELESS * lack
            earlier = value.copy()
        rows, step, promise, curvature = (x[goes_on] for x in (rows, step, promise, curvature))
        if not len(rows):
            break
        tried = np.where(step >= 1 - places[rows], 1.0, np.maximum(places[rows] + step, 0.0))
        trial = _finite(objective(tried, rows))
        gain, length = trial.value - value[rows], np.linalg.norm(step, axis=1)
        poor = gain < _POOR * promise
        grown = np.maximum(radius[rows], 2 * length * (gain > _GOOD * promise))
        radius[rows] = np.where(poor, length / 3, np.minimum(grown, _LARGEST_RADIUS))
        learnt[rows[~poor]] *= _MEMORY
        if (near := (gain < _GOOD * promise) & (promise - gain < _NEARBY)).any():
            change = (gradient[rows] - trial.gradient)[near]
            learnt[rows[near]] += _missing_curvature(curvature[near], step[near], change)
        up = gain > 0
        places[rows[up]] = tried[up]
        for kept, new in zip((value, gradient, information), trial, strict=True):
            kept[rows[up]] = new[up]
    return Maxima(places, value, converged)


def _finite(local: Local) -> Local:
    """With a value of minus infinity wherever anything failed."""
    value, gradient, information = local
    with np.errstate(all="ignore"):
        failed = ~np.isfinite(value + (gradient**2).sum(1) + (information**2).sum((1, 2)))
    value[failed], gradient[failed], information[failed] = -np.inf, 0.0, 0.0
    return local


def _missing_curvature(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The symmetric rank-one update, where it adds curvature and is well defined."""
    missing = change - np.einsum("nij,nj->ni", curvature, step)
    along = (missing * step).sum(1)
    sound = along > 1e-3 * np.linalg.norm(missing, axis=1) * np.linalg.norm(step, axis=1)
    scale = np.divide(1.0, along, out=np.zeros_like(along), where=sound)
    return scale[:, None, None] * missing[:, :, None] * missing[:, None, :]


def best_step(
    gradient: np.ndarray,
    curvature: np.ndarray,
    radius: np.ndarray,
    down: np.ndarray,
    up: np.ndarray,
    held: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A step between ``down`` and ``up`` that climbs the quadratic model, and the gain there.

    It goes towards the top until it meets a bound, and on from there along that bound.
    """
    held = held | ((down >= 0) & (gradient < 0)) | ((up <= 0) & (gradient > 0))
    step, rows = np.zeros_like(gradient), np.arange(len(gradient))
    while len(rows):
        slope = gradient[rows] - np.einsum("nij,nj->ni", curvature[rows], step[rows])
        move = _within_radius(slope, curvature[rows], radius[rows], held[rows])
        bound = np.where(move > 0, up[rows], down[rows])
        with np.errstate(over="ignore"):
            reach = np.divide(bound - step[rows], move, out=np.full_like(move, 2), where=move != 0)
        share = reach.min(axis=1, keepdims=True).clip(0, 1)
        meets = reach <= share
        step[rows] = np.where(meets, bound, step[rows] + share * move)
        held[rows] |= meets
        rows = rows[meets.any(axis=1)]
    bent = np.einsum("nij,nj->ni", curvature, step)
    return step, (step * (gradient - 0.5 * bent)).sum(axis=1)


def _within_radius(
    gradient: np.ndarray, curvature: np.ndarray, radius: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """The top of the quadratic model in a ball, by Newton's method on the damping."""
    free = ~held
    sizes, directions = np.linalg.eigh(curvature * (free[:, :, None] & free[:, None, :]))
    sizes = np.maximum(sizes, _SINGULAR * sizes[:, -1:] + 1e-100)
    slopes, radius = np.einsum("nij,ni->nj", directions, gradient * free), radius[:, None]
    damping = (np.abs(slopes) / radius - sizes).max(axis=1, keepdims=True).clip(0)
    for _ in range(3):  # from this lower bound, that leaves the length within a few per cent
        squares = (slopes / (sizes + damping)) ** 2
        total, rate = (x.sum(axis=1, keepdims=True) for x in (squares, squares / (sizes + damping)))
        damping += (np.sqrt(total) / radius - 1).clip(0) * total / (rate + 1e-300)
    return np.einsum("nij,nj->ni", directions, slopes / (sizes + damping)) * free
