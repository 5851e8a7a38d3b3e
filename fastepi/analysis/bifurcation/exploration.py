"""The search for branches of equilibria: find seeds across the range, and follow each new one."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fastepi.analysis.bifurcation.continuation import Curve, follow
from fastepi.analysis.bifurcation.family import Family
from fastepi.analysis.bifurcation.points import special_points
from fastepi.analysis.bifurcation.results import BifurcationPoint
from fastepi.analysis.core.tolerances import GENERIC_SHARE

MOST_BRANCHES = 200
_LARGE = 24  # states, beyond which a search in depth would take longer than the diagram
# In the units of `Family`. Two branches locate their crossing, a singular point, only this well;
# a search this far to either side of it meets them apart.
_SAME_POINT = 1e-5


def grid_of(family: Family) -> np.ndarray:
    """Values to search at. They avoid the ends and round numbers, where models degenerate."""
    (low, high), count = family.span, int(np.clip(600 // family.n, 6, 80))
    shares = (np.arange(count) + GENERIC_SHARE) / count
    grid = low + (high - low) * np.concatenate([shares, [1e-4, 1 - 1e-4]])
    if low >= 0 and high > 30 * low:
        start = low or 1e-4 * high
        grid = np.concatenate([grid, start * (high / start) ** shares[::2]])
    return grid


def seeds_at(
    family: Family, grid: np.ndarray, in_depth: Sequence[float] = (0.1, 0.5, 0.9)
) -> tuple[np.ndarray, bool]:
    """The isolated equilibria on the grid, and whether continua were met.

    The quantiles ``in_depth`` of the grid are searched harder.
    """
    seeds, continua = family.search(grid)
    values = np.quantile(grid, in_depth) if family.n <= _LARGE and not continua else ()
    return np.vstack([seeds, *(family.search_in_depth(x)[0] for x in values)]), continua


def explore(
    family: Family, seeds: np.ndarray, locate: bool = True
) -> tuple[list[Curve], list[BifurcationPoint]]:
    """Every branch through the ``seeds`` or through a crossing, and the bifurcations on them."""
    if len(seeds):
        family.measure_by(seeds)
    curves: list[Curve] = []
    points: list[BifurcationPoint] = []
    while len(seeds):
        known = len(points)
        for seed in seeds:
            free = family.face_of(seed)
            met = any((c.free == free).all() and c.passes(family, seed) for c in curves)
            if len(curves) < MOST_BRANCHES and not met:
                curves.append(follow(family, seed, free))
                for point in special_points(family, curves[-1]) if locate else ():
                    _keep(family, points, point)
        seeds = _beside(family, [p for p in points[known:] if p.kind not in ("fold", "hopf")])
    return curves, sorted(points, key=lambda point: point.value)


def _keep(family: Family, points: list[BifurcationPoint], new: BifurcationPoint) -> None:
    """Both branches have their crossing. That on the smaller face knows what invades there."""
    place = next((i for i, old in enumerate(points) if _same(family, new, old)), None)
    if place is None:
        points.append(new)
    elif np.count_nonzero(new.state) < np.count_nonzero(points[place].state):
        points[place] = new


def _beside(family: Family, crossings: list[BifurcationPoint]) -> np.ndarray:
    """Equilibria beside and between branch points, on branches too short for the grid."""
    beside = [
        point.value + side * _SAME_POINT * family.units(np.append(point.state, point.value))[-1]
        for point in crossings
        for side in (-1, 1)
    ]
    beside += [(a + b) / 2 for a, b in pairwise(sorted(point.value for point in crossings))]
    beside = [value for value in beside if family.low < value < family.high]
    return family.search(np.array(beside))[0] if beside else np.empty(0)


def _same(family: Family, a: BifurcationPoint, b: BifurcationPoint) -> bool:
    here, there = np.append(a.state, a.value), np.append(b.state, b.value)
    return a.kind == b.kind and bool(
        np.abs((here - there) / family.units(here)).max() < _SAME_POINT
    )
