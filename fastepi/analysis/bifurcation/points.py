"""Locating and naming the points of a branch at which an eigenvalue crosses the imaginary axis.

Eigenvalues are followed themselves, not a test function, so a neutral saddle never shows up.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from fastepi.analysis.bifurcation.continuation import Curve
from fastepi.analysis.bifurcation.family import Family
from fastepi.analysis.bifurcation.normal_form import Expansion
from fastepi.analysis.bifurcation.results import BifurcationPoint
from fastepi.analysis.core.tolerances import NEGLIGIBLE, ROUND_OFF, SAME_ROOT

# At a crossing that has been located, a real part above this share of those at the ends of the
# step has jumped across the axis, as it does at a corner of the model.
_JUMP = 1e-4


def special_points(family: Family, curve: Curve) -> list[BifurcationPoint]:
    """The bifurcations on a branch, which are also inserted among its points."""
    # A continuum at one value of the parameter has no side on which to turn or to branch.
    if np.ptp(curve.points[:, -1]) < NEGLIGIBLE * family.units(curve.points[0])[-1]:
        return []
    _resolve_near_misses(family, curve)
    linear, points = family.linearise(curve.points), curve.points
    # At its end on a face, a branch meets another, which has the same point in its interior.
    # If the range ends just there, Newton's method has stopped short of that multiple root.
    at_end = np.isin(points[:, -1], family.span)
    vanished = np.abs(points) <= SAME_ROOT * np.outer(at_end, family.scale)
    usable = linear.smooth & ~(vanished & curve.free & family.positive)[:, :-1].any(1)
    # A real part that is lost in round-off has no sign to change.
    usable &= (linear.neutral == linear.neutral.min()) | at_end
    found, places, inserted = [], [], []
    for i, j in pairwise(np.flatnonzero(usable).tolist()):
        crossings = [
            (*_crossing(family, points[i], points[j], curve.free, rank), rank)
            for rank in range(*sorted(linear.unstable[[i, j]]))
        ]
        last = -1.0
        for share, point, rank in sorted(crossings, key=lambda crossing: crossing[0]):
            together = [r for other, _, r in crossings if abs(other - share) <= SAME_ROOT]
            if share - last > SAME_ROOT:
                places.append(j)
                inserted.append(point)
                size = np.abs(linear.eigenvalues[[i, j], rank].real).max()
                found.append(_named(family, curve, (i, j), point, together, size))
            last = share
    if inserted:
        curve.points = np.insert(points, places, inserted, axis=0)
        curve.critical = [place + earlier for earlier, place in enumerate(places)]
    return [point for point in found if point]


def _resolve_near_misses(family: Family, curve: Curve) -> None:
    """Add points where a real part turns back near zero: it may cross twice within one step."""
    for _ in range(10):
        points, linear = curve.points, family.linearise(curve.points)
        parts = np.where(np.isinf(linear.eigenvalues), np.nan, linear.eigenvalues.real)
        before, middle, after = (parts[i : len(points) - 2 + i] for i in range(3))
        if len(points) < 3:
            return
        turns = (np.abs(middle) < np.minimum(np.abs(before), np.abs(after))) & (before * after > 0)
        turns &= (middle * after > 0) & (np.abs(middle) < np.abs(before + after - 2 * middle))
        centres = np.flatnonzero(turns.any(1) & linear.hyperbolic[1:-1])
        if not len(centres):
            return
        gaps = np.union1d(centres, centres + 1)
        middles = [family.between(points[i], points[i + 1], 0.5, curve.free) for i in gaps]
        curve.points = np.insert(points, gaps + 1, middles, axis=0)


def _crossing(
    family: Family, a: np.ndarray, b: np.ndarray, free: np.ndarray, rank: int
) -> tuple[float, np.ndarray]:
    def real_part(point: np.ndarray) -> float:
        return float(family.linearise(point[None]).eigenvalues[0, rank].real)

    return family.root(real_part, a, b, free)


def _turns(family: Family, curve: Curve, step: tuple[int, int], at_corner: bool) -> bool:
    """Whether the parameter changes direction within a step."""
    i, j = step
    if at_corner:
        values = np.pad(curve.points[:, -1], 1, "edge")
        return bool((values[i + 1] - values[i]) * (values[j + 2] - values[j + 1]) < 0)
    return family.turns(curve.points[i], curve.points[j], curve.free)


def _named(
    family: Family,
    curve: Curve,
    step: tuple[int, int],
    point: np.ndarray,
    ranks: list[int],
    size: float,
) -> BifurcationPoint | None:
    """Where the eigenvalues of these ``ranks`` cross; None if nothing is born there."""
    eigenvalues = family.linearise(point[None]).eigenvalues[0]
    crossing, eigenvalues = eigenvalues[ranks], eigenvalues[np.isfinite(eigenvalues)]
    critical = crossing[np.abs(crossing.imag).argmin()]
    if not np.isfinite(critical):
        return None
    jumps = abs(critical.real) > _JUMP * size
    details: dict[str, Any] = {}
    floored = ~curve.free[:-1] & family.never_negative
    if not jumps and abs(critical.imag) > SAME_ROOT * np.abs(eigenvalues).max():
        # A cycle about an absent state would take it below zero.
        expansion, frequency = Expansion(family, point), abs(critical.imag)
        if expansion.modes(critical, len(ranks) // 2)[floored].any(0).all():
            return None
        kind, details = "hopf", {"period": float(2 * np.pi / frequency)}
        if len(ranks) <= 2:  # two pairs at once have no single coefficient
            details["lyapunov_coefficient"] = expansion.lyapunov_coefficient(frequency)
    elif _turns(family, curve, step, jumps):
        kind = "fold"
        if jumps:
            # The walk stopped right at the corner, so that end of the step reaches furthest.
            approach = curve.points[step[0], -1] - curve.points[max(step[0] - 1, 0), -1]
            point = max(point, *curve.points[list(step)], key=lambda p: p[-1] * approach)
    elif jumps:
        return None
    else:
        expansion = Expansion(family, point)
        modes = expansion.modes(0, len(ranks)).real
        if not _keeps_signs(modes[floored]):
            return None
        kind, details = _branching(family, curve.free, expansion, modes)
    value = float(point[-1]) if abs(point[-1]) > 25 * ROUND_OFF * family.units(point)[-1] else 0.0
    return BifurcationPoint(kind, value, point[:-1], eigenvalues, **details)


def _keeps_signs(modes: np.ndarray) -> bool:
    """Whether some blend of the null vectors takes no absent state, a row each, below zero.

    Only then does a branch start inside the region. That of a second eigenvalue of the
    next-generation matrix does not, nor that of a strain whose mutant could already invade.
    """
    if not modes.any(0).all() or (modes >= 0).all(0).any() or (modes <= 0).all(0).any():
        return True
    if modes.shape[1] == 1:
        return False
    from scipy.optimize import linprog

    nothing, rows = np.zeros(modes.shape[1]), np.zeros(len(modes))
    return bool(linprog(nothing, -modes, rows, [modes.sum(0)], [1], (None, None)).success)


def _branching(
    family: Family, free: np.ndarray, expansion: Expansion, modes: np.ndarray
) -> tuple[str, dict[str, Any]]:
    """The kind and its details, by the quadratic coefficient on the centre manifold.

    If it is positive, the states that invade gain from their own presence, and the new branch
    is unstable and lies on the side where they cannot invade: the bifurcation is backward.
    """
    absent = ~free[:-1]
    one_sided = modes[absent].any() and family.never_negative[absent].all()
    if modes.shape[1] > 1 and one_sided:  # many branches start here, each its own way
        return "transcritical", {}
    crossing = expansion.crossing(absent)
    if crossing.is_degenerate and not one_sided:
        return "pitchfork", {}
    if not crossing.w[absent].any():
        return "transcritical", {}
    v, w = (
        dict(zip(family.spec.states, x.tolist(), strict=True)) for x in (crossing.v, crossing.w)
    )
    details = {"a": 0.0, "b": expansion.crossing_speed(crossing, free), "v": v, "w": w}
    if not crossing.is_degenerate:
        details |= {"a": crossing.a, "direction": "backward" if crossing.a > 0 else "forward"}
    return "transcritical", details
