"""The points and branches of a bifurcation diagram."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from fastepi._results import as_dict
from fastepi._text import with_infection
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.model.names import picked

# A stretch below this share of a branch's extent does not show in a diagram.
_INVISIBLE = 1e-6
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationPoint:
    """A point at which an eigenvalue crosses the imaginary axis, or a multiplier the unit circle.

    Attributes
    ----------
    kind : str
        "fold", "transcritical" or "hopf"; "pitchfork" only where states may change sign or the
        model is symmetric. Of cycles: "cycle-fold", "period-doubling", "torus", "cycle-branching"
        or "infinite-period".
    value : float
        The parameter's value.
    state, eigenvalues : ndarray
        The equilibrium there, and its eigenvalues; or a point of the cycle, and its multipliers.
    direction : str or None
        "forward" or "backward" for a transcritical point at which absent states invade.
    period : float or None
        The period of the cycle, or of those that are born at a Hopf point.
    growth : dict
        The rate at which each counter grows there. Its entry in ``state`` is its start.
    r0 : float or None
        R0 there, if the model has one.
    a, b : float or None
        Castillo-Chavez and Song's coefficients, where absent states invade.
    v, w : dict or None
        Their left and right null vectors, by state. The absent states of ``w`` add up to 1, and
        so does the product of the two.
    lyapunov_coefficient : float or None
        The first one of a Hopf point, for an eigenvector of length 1; 0 if its sign is unknown.
    """

    kind: str
    value: float
    state: np.ndarray
    eigenvalues: np.ndarray
    direction: str | None = None
    period: float | None = None
    growth: dict[str, float] = field(default_factory=dict)
    r0: float | None = None
    a: float | None = None
    b: float | None = None
    v: dict[str, float] | None = None
    w: dict[str, float] | None = None
    lyapunov_coefficient: float | None = None

    @property
    def _is_cycle(self) -> bool:
        return self.period is not None and self.kind != "hopf"

    @property
    def criticality(self) -> str | None:
        """Of a Hopf point: ``"supercritical"``, ``"subcritical"`` or ``"degenerate"``."""
        if (coefficient := self.lyapunov_coefficient) is None:
            return None
        return (
            "supercritical" if coefficient < 0 else "subcritical" if coefficient else "degenerate"
        )

    def __repr__(self) -> str:
        return f"{point_title(self)} at {self.value:.7g}"

    def to_dict(self) -> dict[str, Any]:
        """The point in plain JSON types."""
        optional = ("r0", "a", "b", "v", "w", "lyapunov_coefficient", "criticality")
        applying = [name for name in optional if getattr(self, name) is not None]
        always = "kind value state eigenvalues direction period" + " growth" * bool(self.growth)
        return as_dict(self, " ".join([always, *applying]))


def point_title(point: BifurcationPoint) -> str:
    """The kind, with its direction or period."""
    is_finite = point.period and point.kind != "infinite-period"
    period = f"period {point.period:.6g}" if is_finite else None
    detail = ", ".join(filter(None, (point.direction, point.criticality, period)))
    return point.kind + (f" ({detail})" if detail else "")


def coefficients_text(point: BifurcationPoint, states: Sequence[str]) -> str:
    """Castillo-Chavez and Song's a and b with their normalisation; empty if there are none."""
    if point.w is None:
        return ""
    absent = [
        name for name, x in zip(states, point.state, strict=True) if not x and point.w.get(name)
    ]
    total = (
        " + ".join(absent) if len(absent) <= _MOST_NAMED else f"{absent[0]} + ... + {absent[-1]}"
    )
    return (
        f"Castillo-Chavez and Song's a = {point.a:.6g} and b = {point.b:.6g}, where the right null "
        f"vector has {total} = 1 and its product with the left one is 1."
    )


def runs(path: np.ndarray, stable: np.ndarray) -> list[tuple[slice, bool]]:
    """Stretches of one stability, each with the bifurcation points that end it."""
    stable = stable[:-1] | stable[1:]
    # A vanishing stretch at an end, where the model degenerates, says nothing of the branch.
    moves = (np.abs(np.diff(path, axis=0)) > _INVISIBLE * np.ptp(path, axis=0)).any(1)
    if len(long := np.flatnonzero(moves)):
        stable = stable[np.clip(np.arange(len(stable)), long[0], long[-1])]
    edges = [0, *(np.flatnonzero(np.diff(stable)) + 1), len(stable)]
    return [(slice(a, b + 1), bool(stable[a])) for a, b in pairwise(edges) if a < b]


def _stretches_text(values: np.ndarray, stretches: list[tuple[slice, bool]]) -> str:
    return ", ".join(
        f"{'stable' if stable else 'unstable'} from {values[run][0]:.7g} to {values[run][-1]:.7g}"
        for run, stable in stretches
    )


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """A curve of equilibria, in order along the curve. ``branch["I"]`` is one coordinate.

    Attributes
    ----------
    values : ndarray
        The parameter, ``(points,)``. It turns back at a fold.
    state : ndarray
        The equilibria, ``(points, states)``.
    states : tuple of str
        The names of the columns of ``state``.
    stable : ndarray
        Whether each is stable.
    eigenvalues : ndarray
        A row for each point, by falling real part.
    disease_free : bool or None
        Whether nobody is infected along it; None if the model declares no infected states.
    growth : dict
        Each counter's rate of growth, ``(points,)``. Its column of ``state`` is its start.
    sliding : bool
        Whether it runs along a threshold across which the equations jump. The eigenvalue across
        that is infinite if orbits reach or leave it in finite time.
    r0 : ndarray or None
        R0 at each point, if the model has one.
    """

    values: np.ndarray
    state: np.ndarray
    states: tuple[str, ...]
    stable: np.ndarray
    eigenvalues: np.ndarray
    disease_free: bool | None
    growth: dict[str, np.ndarray] = field(default_factory=dict)
    sliding: bool = False
    r0: np.ndarray | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        return picked(name, self.states, self.state)

    def _runs(self) -> list[tuple[slice, bool]]:
        return runs(np.column_stack([self.values, self.state]), self.stable)

    def __repr__(self) -> str:
        noun = "sliding branch" if self.sliding else "branch"
        return with_infection(
            f"{noun}: {_stretches_text(self.values, self._runs())}", self.disease_free
        )

    def to_dict(self) -> dict[str, Any]:
        """The branch in plain JSON types, without its eigenvalues."""
        state = dict(zip(self.states, self.state.T, strict=True))
        extra = " growth" * bool(self.growth) + " sliding" * self.sliding
        extra += " r0" * (self.r0 is not None)
        return as_dict(self, "values state stable disease_free" + extra, state=state)


@dataclass(frozen=True, eq=False, repr=False)
class CycleBranch:
    """A family of periodic orbits, in order along it. ``branch["I"]`` is ``(minimum, maximum)``.

    Attributes
    ----------
    values, period : ndarray
        The parameter and the period, ``(points,)``.
    state, minimum, maximum : ndarray
        A point of each cycle, and its range, ``(points, states)``. A counter is at its start.
    states : tuple of str
        The names of their columns.
    stable : ndarray
        Whether each is stable.
    multipliers : ndarray
        The Floquet multipliers by falling size, but for the 1 along the orbit.
    r0 : ndarray or None
        R0 at each point, if the model has one.
    """

    values: np.ndarray
    period: np.ndarray
    state: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    states: tuple[str, ...]
    stable: np.ndarray
    multipliers: np.ndarray
    r0: np.ndarray | None = None
    # The range of each state, and of the total of each indexed one.
    _ranges: dict[str, np.ndarray] = field(kw_only=True)

    def __getitem__(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return picked(name, self.states, self.minimum), picked(name, self.states, self.maximum)

    def _is_at(self, point: BifurcationPoint) -> np.ndarray:
        """Which of the cycles is that of the bifurcation. Its period may be that of them all."""
        is_same = np.isclose(self.period, point.period or 0, rtol=NEGLIGIBLE, atol=0)
        return is_same & (self.values == point.value)

    def _runs(self) -> list[tuple[slice, bool]]:
        return runs(np.column_stack([self.values, self.maximum]), self.stable)

    def __repr__(self) -> str:
        periods = f"period {self.period.min():.6g} to {self.period.max():.6g}"
        return f"cycles of {periods}: {_stretches_text(self.values, self._runs())}"

    def to_dict(self) -> dict[str, Any]:
        """The branch in plain JSON types, without its multipliers."""
        columns = {
            name: dict(zip(self.states, getattr(self, name).T, strict=True))
            for name in ("state", "minimum", "maximum")
        }
        return as_dict(self, without="states multipliers" + " r0" * (self.r0 is None), **columns)
