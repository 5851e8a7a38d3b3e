"""The regions into which curves of bifurcations divide a plane, and the equilibria in each."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from fastepi._text import counted, listed
from fastepi.analysis.bifurcation.family import Family
from fastepi.analysis.bifurcation.plane import BifurcationCurve, ParameterRegion, RegionMap
from fastepi.model.spec import infected_mask

_CELLS = 500  # along each axis; a region that is thinner than a cell is not told apart
# Samples of each region, and as many again within so many cells of its edge, where a missing curve
# may cut off a sliver. All must agree with its middle.
_SAMPLES, _EDGE = 16, 8
_CLEARANCE = 2  # cells between a sample and a curve, whose chords are not exact
_WIDE = 100  # a range with ends in this ratio is divided evenly in its logarithm


class Partition:
    """Curves are drawn on a grid, and equilibria are found at a few points of each part.

    Attributes
    ----------
    mixed
        Points of regions that are not the same throughout, so that some curve is missing.
    """

    def __init__(self, plane: Family, curves: Sequence[BifurcationCurve]) -> None:
        self._plane, rng = plane, np.random.default_rng(0)
        logs = [low > 0 and high >= _WIDE * low for low, high in plane.spans.values()]
        axes = [
            (np.geomspace if log else np.linspace)(*span, _CELLS + 1)
            for log, span in zip(logs, plane.spans.values(), strict=True)
        ]
        is_open = ~_drawn(axes, curves)
        parts, count = ndimage.label(is_open)
        depth = ndimage.distance_transform_edt(np.pad(is_open, 1))[1:-1, 1:-1]
        self.mixed: list[np.ndarray] = []
        self.regions: list[ParameterRegion] = []
        numbers = np.full(count + 1, -1)
        for part in range(1, count + 1):
            if not len(cells := np.argwhere((parts == part) & (depth >= _CLEARANCE))):
                continue
            depths = depth[tuple(cells.T)]
            samples = (rng.choice(x, _SAMPLES) for x in (cells, cells[depths <= _EDGE]))
            cells = np.vstack([cells[depths.argmax()], *samples])
            middles = [(x[i] + x[i + 1]) / 2 for x, i in zip(axes, cells.T, strict=True)]
            seen = self._descriptions(np.column_stack(middles))
            if len(seen) == 1:
                numbers[part] = len(self.regions)
                self.regions.append(ParameterRegion(*seen.popitem()))
            self.mixed += [*seen.values()][1:2]
        nearest = ndimage.distance_transform_edt(
            ~is_open, return_distances=False, return_indices=True
        )
        self.map = RegionMap(axes, logs, numbers[parts[tuple(nearest)]])

    @property
    def notes(self) -> list[str]:
        """What the regions show to be missing."""
        places = [f"({x:.4g}, {y:.4g})" for x, y in self.mixed]
        missing = (
            f"The equilibria change across a boundary that was not followed, in the region of "
            f"{listed(places)}, which is left blank. They may leave the model's region there."
        )
        return [missing] * bool(places)

    def _descriptions(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """Up to two, each with a place. What a quick search finds to be new is searched again."""
        plane, seen = self._plane, dict[str, np.ndarray]()
        quick = plane.search(*places.T)[0]
        for place in places:
            own = quick[(quick[:, plane.n :] == place).all(1)]
            if len(seen) < 2 and self._describe(own) not in seen:
                points, is_whole = plane.search_in_depth(*place)
                if is_whole:
                    seen.setdefault(self._describe(points), place)
        return seen

    def _describe(self, points: np.ndarray) -> str:
        """The equilibria at one place."""
        plane, infected = self._plane, infected_mask(self._plane.spec)
        stable = plane.linearise(points).stable if len(points) else np.empty(0, bool)
        return _text(stable, points[:, : plane.n] @ infected != 0, bool(infected.any()))


def _text(stable: np.ndarray, endemic: np.ndarray, is_epidemic: bool) -> str:
    def tally(own: np.ndarray, adjective: str) -> str:
        found = counted(len(own), f"{adjective}equilibrium", f"{adjective}equilibria")
        if len(own) < 2:
            return (
                f"{found}, {'stable' if own[0] else 'unstable'}"
                if len(own)
                else f"no {adjective}equilibrium"
            )
        return f"{found}, {own.sum() or 'none'} stable"

    if not is_epidemic or not len(free := stable[~endemic]):
        return tally(stable, "endemic " * is_epidemic)
    state = "stable" if free.any() else "unstable"
    return f"disease-free {state}; {tally(stable[endemic], 'endemic ')}"


def _drawn(axes: list[np.ndarray], curves: Sequence[BifurcationCurve]) -> np.ndarray:
    """The cells that the curves pass through."""
    drawn = np.zeros((_CELLS, _CELLS), bool)
    for curve in curves:
        places = [
            np.interp(x, edges, np.arange(_CELLS + 1))
            for x, edges in zip(curve.values.T, axes, strict=True)
        ]
        for a, b in pairwise(np.column_stack(places)):
            line = np.linspace(a, b, 2 + int(2 * np.abs(b - a).max()))
            drawn[tuple(line.astype(int).clip(0, _CELLS - 1).T)] = True
    return drawn
