"""Many maximisations over the unit cube at once, with one batch of trajectories for each step.

Each is Fisher scoring in a trust region of its own (Nocedal and Wright, Numerical Optimization,
chapters 4 and 10). SciPy's optimisers advance one problem at a time, which would leave the kernel
a single trajectory for each call.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastepi.fitting.trust_region import best_step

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
# The likelihood itself jumps where a pulse passes the time of a row. A step so short that it loses
# this much more than its slopes explain, and this share of the value, has met such a jump.
_SHORT, _UNEXPLAINED, _SOLVER_NOISE = 1e-7, 1e-2, 1e-6
_MOST_JUMPS = 2  # that a search can follow at once


class Local(NamedTuple):
    """A value (n,), its gradient (n, q), and minus its expected Hessian (n, q, q)."""

    value: np.ndarray
    gradient: np.ndarray
    information: np.ndarray


class Maxima(NamedTuple):
    """Where each search ended. The value is minus infinity if even its start failed.

    One that is ``at_jump`` was stopped by a jump in the value that it could not follow.
    """

    places: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    at_jump: np.ndarray


# From places, and the numbers of the searches that they belong to.
Objective = Callable[[np.ndarray, np.ndarray], Local]
# From all present values, the value that each search must have a hope of reaching.
Rival = Callable[[np.ndarray], np.ndarray | float]


def maximise(
    objective: Objective,
    starts: np.ndarray,
    held: np.ndarray | None = None,
    to_beat: Rival | None = None,
) -> Maxima:
    """Climb from each row of ``starts``, without moving the coordinates that are ``held``."""
    held = np.zeros(starts.shape, bool) if held is None else held.copy()
    maxima = _climb(objective, starts, held, to_beat)
    for _ in range(_MOST_JUMPS):
        # A jump lies across the axis of a date. Hold each coordinate in turn, to find which.
        is_worth = maxima.value >= (to_beat(maxima.value) - _NEARBY if to_beat else -np.inf)
        rows, axes = np.nonzero((maxima.at_jump & is_worth)[:, None] & ~held)
        if not len(rows):
            break
        more = held[rows] | np.eye(held.shape[1], dtype=bool)[axes]
        again = _climb(partial(_on_behalf, objective, rows), maxima.places[rows], more)
        for k in np.argsort(again.value, kind="stable"):  # the best of each row comes last
            for kept, new in zip((*maxima, held), (*again, more), strict=True):
                kept[rows[k]] = new[k]
    return maxima


def _on_behalf(objective: Objective, owners: np.ndarray, x: np.ndarray, rows: np.ndarray) -> Local:
    return objective(x, owners[rows])


def _climb(
    objective: Objective, starts: np.ndarray, held: np.ndarray, to_beat: Rival | None = None
) -> Maxima:
    places, n, at_jump = starts.copy(), len(starts), np.zeros(len(starts), bool)
    value, gradient, information = _finite(objective(places, np.arange(n)))
    learnt, radius = np.zeros_like(information), np.full(n, _FIRST_RADIUS)
    converged, rows, earlier = np.zeros(n, bool), np.flatnonzero(np.isfinite(value)), value.copy()
    for count in range(1, _MOST_STEPS + 1):
        curvature = information[rows] + learnt[rows]
        room = -places[rows], 1 - places[rows]
        step, promise = best_step(gradient[rows], curvature, radius[rows], *room, held[rows])
        goes_on = (promise > _NEGLIGIBLE_GAIN) & (radius[rows] > _SMALLEST_RADIUS) & ~at_jump[rows]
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
        least = np.minimum(*((slope * step).sum(1) for slope in (gradient[rows], trial.gradient)))
        fell = gain < least - _UNEXPLAINED - _SOLVER_NOISE * np.abs(value[rows])
        at_jump[rows] = fell & (length < _SHORT)
        if (near := (gain < _GOOD * promise) & (promise - gain < _NEARBY) & ~fell).any():
            change = (gradient[rows] - trial.gradient)[near]
            learnt[rows[near]] += _missing_curvature(curvature[near], step[near], change)
        up = gain > 0
        places[rows[up]] = tried[up]
        for kept, new in zip((value, gradient, information), trial, strict=True):
            kept[rows[up]] = new[up]
    return Maxima(places, value, converged, at_jump)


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
