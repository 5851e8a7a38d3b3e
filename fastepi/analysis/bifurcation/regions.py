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
_SAMPLES = 5  # in each region besides its middle; all must agree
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
            cells = np.vstack([cells[depth[tuple(cells.T)].argmax()], rng.choice(cells, _SAMPLES)])
            middles = [(x[i] + x[i + 1]) / 2 for x, i in zip(axes, cells.T, strict=True)]
            seen: dict[str, np.ndarray] = {}
            for place in np.column_stack(middles):
                seen.setdefault(self._describe(place), place)
            seen.pop("", None)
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

    def _describe(self, values: np.ndarray) -> str:
        """The equilibria at one point; empty if some were surely missed."""
        plane = self._plane
        points, is_whole = plane.search_in_depth(*values)
        stable = plane.linearise(points).stable if len(points) else np.empty(0, bool)
        endemic = points[:, : plane.n][:, infected_mask(plane.spec)].sum(1) != 0
        return _text(stable, endemic, bool(plane.spec.infected)) * is_whole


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
