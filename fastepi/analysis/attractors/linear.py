"""The equilibrium near a state, and the equations linearised there on the states' own scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastepi.analysis.attractors.flow import Flow
from fastepi.analysis.attractors.scales import Scales
from fastepi.analysis.attractors.settings import (
    CAREFUL_RTOL,
    NOISE,
    RESOLUTION,
    SMALL_MOVE,
    VANISHED,
)
from fastepi.analysis.core.continuum import continuum_dimension
from fastepi.analysis.core.linearisation import linearise
from fastepi.analysis.core.newton import refine
from fastepi.analysis.core.tolerances import NEGLIGIBLE, WEAK
from fastepi.model.structure import generic

# How near a trajectory comes to a non-hyperbolic point before round-off stalls it: at a triple
# root, about the cube root of the rounding error.
NEUTRAL_CORE = 2e-5
# Newton's method gains less than a bit a step at a multiple root.
_ITERATIONS = 80
# A trace that shows only the leading terms of the equations; its fourth power does not underflow.
TRIAL_TRACE = 1e-60


@dataclass(frozen=True)
class Linear:
    """A `Linearisation` as trajectories feel it: `projected`, in units of ``scale``.

    ``growth`` is the largest real part over the fastest rate; 0 where the equations have no
    linearisation. Its sign counts only where an integration can bear it out.
    """

    scale: np.ndarray
    frozen: np.ndarray
    projector: np.ndarray
    jacobian: np.ndarray
    eigenvalues: np.ndarray
    growth: np.ndarray

    def take(self, rows: np.ndarray) -> Linear:
        """Some rows."""
        return Linear(*(part[rows] for part in vars(self).values()))

    @property
    def stable(self) -> np.ndarray:
        """Attracting, fast enough to outweigh the errors of a long run."""
        return self.growth < -WEAK

    @property
    def stiffness_and_damping(self) -> tuple[np.ndarray, np.ndarray]:
        """Where stable: the fastest rate over the slowest decay, and the least damping ratio."""
        free = np.rint(np.trace(self.projector, axis1=1, axis2=2))
        own = np.arange(self.eigenvalues.shape[1]) < free[:, None]  # the others are stand-ins
        speeds, decays = np.abs(self.eigenvalues), -self.eigenvalues.real
        return (speeds * own).max(1) / decays.min(1), (decays / speeds).min(1)

    @property
    def unstable(self) -> np.ndarray:
        """Some direction grows faster than the error of a step."""
        return self.growth > CAREFUL_RTOL

    @property
    def neutral(self) -> np.ndarray:
        """Neither, as far as the linearisation shows."""
        return ~self.stable & ~self.unstable


@dataclass(frozen=True)
class Rest:
    """Newton's method and the linearisation, for the states of an autonomous model."""

    flow: Flow
    scales: Scales
    iterations: int = _ITERATIONS

    def linearised(
        self, sets: np.ndarray, y: np.ndarray, frozen: np.ndarray | None = None
    ) -> Linear:
        """The linearisation at equilibria, with the ``frozen`` states held at zero."""
        flow, scales = self.flow, self.scales
        laws, pace = scales.laws.take(sets), scales.rate[sets]
        found = linearise(flow.spec, y, flow.values_at(sets), laws, frozen, pace)
        scale = np.where(y == 0, scales.magnitude[sets], scales.at(sets, y))
        ruled_out = np.isnan(found.eigenvalues)
        eigenvalues = np.where(ruled_out, -2 * found.fastest[:, None], found.eigenvalues)
        growth = eigenvalues[:, 0].real / found.fastest * found.smooth
        growth[self.singular(sets, y, found.frozen)] = 0
        return Linear(scale, found.frozen, *found.projected(scale), eigenvalues, growth)

    def singular(
        self, sets: np.ndarray, y: np.ndarray, frozen: np.ndarray | bool = False
    ) -> np.ndarray:
        """Where the rates of the states that have vanished are not linear in traces of them."""
        scales, found = self.scales, np.zeros(len(y), bool)
        gone = scales.coordinates.vanishing & (y == 0) & np.logical_not(frozen)
        if len(rows := np.flatnonzero(gone.any(1))):
            unit = TRIAL_TRACE * scales.magnitude[sets[rows]]
            u, v = generic((2, scales.width))[:, None] * unit * gone[rows]
            with np.errstate(all="ignore"):
                rates = self.flow.rates(sets[rows], y[rows] + np.stack([u, v, u + v, 0 * u])) / unit
                error = rates[0] + rates[1] - rates[2] - np.nan_to_num(rates[3], posinf=0, neginf=0)
            allowed = SMALL_MOVE * scales.rate[sets[rows], None] + CAREFUL_RTOL * np.abs(rates[2])
            found[rows] = (gone[rows] & (np.abs(error) > allowed)).any(1)
        return found

    def nearest(self, sets: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The valid equilibrium that Newton's method finds from each row, and its distance.

        The distance is relative to the magnitudes of the states, and infinite where there is none.
        """
        point, distance = self._refined(sets, y)
        # Newton's method would rather move far along a continuum than finish off a dying state.
        dying = self.scales.nonnegative & (y != 0) & (y < NEGLIGIBLE * self.scales.magnitude[sets])
        if len(rows := np.flatnonzero(dying.any(1) & (distance > RESOLUTION))):
            other, gap = self._refined(sets[rows], (y * ~dying)[rows])
            closer = gap < RESOLUTION
            point[rows[closer]], distance[rows[closer]] = other[closer], gap[closer]
        return point, distance

    def seen_from(
        self, sets: np.ndarray, point: np.ndarray, absent: np.ndarray
    ) -> tuple[dict[str, np.ndarray], Linear]:
        """Columns of the table, and the linearisation, for rows that lack the ``absent`` states.

        A row on an invariant face cannot feel an instability that leads out of it.
        """
        point = self._onto_threshold(sets, point)
        whole = self.linearised(sets, point)
        frozen = absent & (point == 0) & ~whole.stable[:, None]
        exponent = np.where(np.abs(whole.growth) < NOISE, 0.0, whole.eigenvalues.real.max(1))
        columns = {"state": point, "exponent": exponent, "stable": ~frozen.any(1)}
        return columns, self.linearised(sets, point, frozen) if frozen.any() else whole

    def on_continuum(self, limits: np.ndarray) -> np.ndarray:
        """Whether there are more equilibria right beside each."""
        sets, flow = limits["set"], self.flow
        values, laws = flow.values_at(sets), self.scales.laws.take(sets)
        return continuum_dimension(flow.spec, limits["state"], values, laws) > 0

    def _refined(self, sets: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flow, scales = self.flow, self.scales
        values, laws = flow.values_at(sets), scales.laws.take(sets)
        point, found = refine(flow.spec, y, values, laws, self.iterations)
        size = np.maximum(scales.magnitude[sets], np.abs(y))
        with np.errstate(invalid="ignore"):
            point = with_exact_zeros(point, size)
            found &= (point[:, scales.nonnegative] >= 0).all(1)
            found &= np.abs(point).max(1) < np.maximum(scales.escape[sets], 2 * size.max(1))
            return point, np.where(found, (np.abs(point - y) / size).max(1), np.inf)

    def _onto_threshold(self, sets: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Replace points by a non-hyperbolic one on a face, if they have only just branched off it.

        On its own scale such a point is all round-off: a second attractor, or a continuum.
        """
        rare = self.scales.rare(sets, point, NEUTRAL_CORE) & (point > 0)
        if not len(rows := np.flatnonzero(rare.any(1))):
            return point
        point = point.copy()
        face, distance = self._refined(sets[rows], (point * ~rare)[rows])
        close = (distance < NEUTRAL_CORE) & ~(face * rare[rows]).any(1)
        if len(rows := rows[close]):
            merged = self.linearised(sets[rows], face[close]).neutral
            merged &= self.linearised(sets[rows], point[rows]).neutral
            point[rows[merged]] = face[close][merged]
        return point


def with_exact_zeros(point: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Equilibria with zeros where only round-off is left."""
    return np.where(np.abs(point) < VANISHED * size, 0.0, point)
