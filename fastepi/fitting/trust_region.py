"""The step that climbs a quadratic model furthest, within a radius and within bounds."""

import numpy as np

_SINGULAR = 1e-15  # the eigenvalues of a matrix are known to this share of its largest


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
