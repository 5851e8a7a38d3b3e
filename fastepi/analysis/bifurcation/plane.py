"""What `bifurcation_curves` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastepi._results import DataFrame, as_dict, as_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _place(values: np.ndarray) -> str:
    return f"({values[0]:.7g}, {values[1]:.7g})"


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationCurve:
    """A curve of bifurcations, in order along it.

    Attributes
    ----------
    kind : {"fold", "hopf", "transcritical"}
    values, state : ndarray
        The two parameters, ``(points, 2)``, and the equilibria, ``(points, states)``.
    coefficient : ndarray
        The first Lyapunov coefficient of a Hopf point, or the ``a`` of a transcritical one. Where
        it is positive the bifurcation is subcritical, or backward. NaN for a fold.
    """

    kind: str
    values: np.ndarray
    state: np.ndarray
    coefficient: np.ndarray

    def __repr__(self) -> str:
        return f"{self.kind} curve from {_place(self.values[0])} to {_place(self.values[-1])}"

    def to_dict(self) -> dict[str, Any]:
        """The curve in plain JSON types."""
        return as_dict(self)


@dataclass(frozen=True, eq=False, repr=False)
class CurvePoint:
    """A bifurcation of codimension two.

    Attributes
    ----------
    kind : {"cusp", "bogdanov-takens", "generalised-hopf", "turns-backward"}
    values, state : ndarray
        The two parameters, and the equilibrium.
    """

    kind: str
    values: np.ndarray
    state: np.ndarray

    def __repr__(self) -> str:
        return f"{self.kind} at {_place(self.values)}"

    def to_dict(self) -> dict[str, Any]:
        """The point in plain JSON types."""
        return as_dict(self)


@dataclass(frozen=True, eq=False, repr=False)
class ParameterRegion:
    """A part of the plane between the curves.

    Attributes
    ----------
    description : str
        Which equilibria there are, and how many are stable.
    values : ndarray
        The two parameters at a point well inside.
    """

    description: str
    values: np.ndarray

    def __repr__(self) -> str:
        return f"about {_place(self.values)}: {self.description}"

    def to_dict(self) -> dict[str, Any]:
        """The region in plain JSON types."""
        return as_dict(self)


class RegionMap(NamedTuple):
    """A grid's edges and scales along each parameter, and each cell's region; -1 is unknown."""

    edges: list[np.ndarray]
    logarithmic: list[bool]
    cells: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationCurves:
    """A bifurcation diagram in two parameters.

    Attributes
    ----------
    parameters : tuple of str
        The two that were varied, over ``spans``.
    states : tuple of str
        The names of the states.
    curves : list of BifurcationCurve
    points : list of CurvePoint
    regions : list of ParameterRegion
    completeness : str
        How the curves were looked for, and what could have been missed.
    """

    parameters: tuple[str, ...]
    spans: tuple[tuple[float, float], ...]
    states: tuple[str, ...]
    curves: list[BifurcationCurve]
    points: list[CurvePoint]
    regions: list[ParameterRegion]
    completeness: str
    _map: RegionMap = field(kw_only=True)

    def __repr__(self) -> str:
        pairs = zip(self.parameters, self.spans, strict=True)
        ranges = " and ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in pairs)
        lines = [f"Bifurcations for {ranges}" if self.curves else f"No bifurcation for {ranges}"]
        lines += [f"  {part!r}" for part in (*self.curves, *self.points)]
        lines += ["Regions", *(f"  {region!r}" for region in self.regions)] * bool(self.regions)
        return "\n".join([*lines, self.completeness])

    def to_dict(self) -> dict[str, Any]:
        """The diagram in plain JSON types."""
        return as_dict(self)

    def to_pandas(self) -> DataFrame:
        """A row for each point of each curve: its number and kind, the parameters and states."""
        rows = [
            [number, curve.kind, *values, *state, coefficient]
            for number, curve in enumerate(self.curves)
            for values, state, coefficient in zip(
                curve.values, curve.state, curve.coefficient, strict=True
            )
        ]
        names = ["curve", "kind", *self.parameters, *self.states, "coefficient"]
        return as_table((name, [row[i] for row in rows]) for i, name in enumerate(names))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curves and their special points over the regions that they bound."""
        from fastepi.plot.bifurcation_curves import plot_curves

        return plot_curves(self, self._map, ax)
