"""Points of a polytope at every scale: near its faces, near the equilibrium, and in between."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from fastepi.algebra.field import Functions
from fastepi.algebra.graph import Expr
from fastepi.model.spec import field_of
from fastepi.model.structure import Structure

# Closer to the equilibrium than this share of each state, round-off would show in the rates.
_NEAREST = 1e-5
# Points keep this share of the equilibrium, so that no logarithm meets zero.
_INSIDE = 1e-12
_PARENTS, _CHILDREN, _SHARE_RELAXED = 24, 30, 0.3


class Cloud:
    """Draws points of the region within ``bounds``, at one parameter set.

    ``centre`` is the equilibrium, from which every point differs in a state of ``core``.
    Each of ``bounds`` is linear, and at most zero inside.
    """

    def __init__(
        self, structure: Structure, centre: np.ndarray, bounds: Sequence[Expr], core: np.ndarray
    ) -> None:
        self.structure, self.centre, self.rng = structure, centre, np.random.default_rng(0)
        self.core = core
        spec, self.values = structure.spec, structure.values
        excesses = [*(bound.excess for bound in spec.region if not bound.equality), *bounds]
        at_centre, slopes = Functions(excesses, spec.states).linearised(centre, self.values)
        signed = structure.region.nonnegative
        self.normals = np.vstack([slopes, -np.eye(len(centre))[signed]])
        self.room = np.maximum(np.concatenate([-at_centre, centre[signed]]), 0)
        self.laws = structure.region.equalities[0][0]
        self.fastest = abs(np.diag(field_of(spec).jacobian(centre, self.values))).max()
        self.width = np.subtract(*structure.region.bounds[::-1])
        self.scale = np.where(centre == 0, self.width, np.minimum(abs(centre), self.width))

    def rates(self, points: np.ndarray) -> np.ndarray:
        """The right-hand side at each point."""
        return field_of(self.structure.spec).rates(points, self.values)

    def draw(self, n: int) -> np.ndarray:
        """About ``n`` points."""
        region, rng, size = self.structure.region, self.rng, n // 8
        far = np.vstack([region.sample(size, rng), region.sample_faces(size, rng), region.vertices])
        far = finite(self.pulled_in(far))
        shares = 10 ** rng.uniform(-4, 0, (len(far), 1))
        spreads = 10 ** rng.uniform(-2, 1, (size, 1))
        around = self.centre * np.exp(spreads * rng.normal(size=(size, len(self.centre))))
        nearer = self.centre + shares * (far - self.centre)
        parts = [far, self.pulled_in(nearer), self.pulled_in(around), self.moved(far[::2])]
        parts.append(self.relaxed(finite(np.vstack(parts))[::3]))
        return finite(np.vstack(parts))

    def along_edges(self, n: int) -> np.ndarray:
        """Up to ``n`` points between two corners of the region, where a linear rate is extreme."""
        corners = self.structure.region.vertices
        a, b = corners[self.rng.integers(len(corners), size=(2, n))]
        return finite(self.pulled_in(a + self.rng.random((n, 1)) ** 3 * (b - a)))

    def moved(self, points: np.ndarray) -> np.ndarray:
        """A random step from each point, in logarithms or relative to the equilibrium."""
        rng, offsets = self.rng, points - self.centre
        steps = 10 ** rng.uniform(-2.5, 0.7, (len(points), 1)) * rng.normal(size=points.shape)
        steps *= rng.random(points.shape) < rng.uniform(0.3, 1.2, (len(points), 1))
        distance = abs(offsets / self.scale).max(1, keepdims=True)
        kinds = [
            points * np.exp(steps),
            points + offsets * steps,
            points + distance * self.scale * steps,
            self.centre + offsets * np.exp(steps[:, :1]),
            points * np.exp(steps[:, :1] * self.structure.infected),
        ]
        found = self.pulled_in(np.choose(rng.integers(len(kinds), size=(len(points), 1)), kinds))
        some = np.isfinite(found).all(1) & (rng.random(len(points)) < _SHARE_RELAXED)
        found[some] = self.relaxed(found[some])
        return found

    def relaxed(self, points: np.ndarray) -> np.ndarray:
        """An implicit Euler step of random length, which leaves only the slow rates.

        That is where a function falls least, in valleys too narrow to meet by chance.
        """
        rates, slopes = field_of(self.structure.spec).rates.linearised(points, self.values)
        speeds = self.fastest * 10 ** self.rng.uniform(-3, 0.5, (len(points), 1, 1))
        with suppress(np.linalg.LinAlgError):
            steps = np.linalg.solve(speeds * np.eye(len(self.centre)) - slopes, rates[..., None])
            points = points + np.nan_to_num(steps[..., 0])
        return self.pulled_in(points)

    def pulled_in(self, points: np.ndarray) -> np.ndarray:
        """``points`` drawn towards the centre until they are inside; NaN if they reach it."""
        if len(self.laws):  # each state gives way in proportion to its size
            weighted = self.laws * (abs(points) + _INSIDE * self.scale)[:, None]
            excess = (points - self.centre) @ self.laws.T
            shares = np.linalg.pinv(weighted @ self.laws.T) @ excess[..., None]
            points = points - (shares * weighted).sum(1)
        outwards = (points - self.centre) @ self.normals.T
        noise = _INSIDE * (abs(points - self.centre) @ abs(self.normals.T))
        with np.errstate(all="ignore"):
            limits = np.where(outwards > noise, self.room / outwards, 1)
        share = (1 - _INSIDE) * limits.min(1, keepdims=True, initial=1)
        points = (1 - share) * self.centre + share * points
        sizes = np.where(self.centre == 0, _NEAREST * self.scale, self.scale)
        is_apart = (abs(points - self.centre) > _NEAREST * sizes)[:, self.core].any(1)
        return np.where(is_apart[:, None], points, np.nan)

    def lowest(
        self, score: Callable[[np.ndarray], np.ndarray], points: np.ndarray, rounds: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Low points of ``score``, and its values, by random descent from some of ``points``."""
        values = np.nan_to_num(score(points), nan=np.inf)
        # Some of the parents are only low among a few, so that they are not all in one valley.
        groups = np.array_split(np.arange(len(points)), min(_PARENTS, len(points)))
        chosen = np.unique([*values.argsort()[:4], *(g[values[g].argmin()] for g in groups)])
        points, values = points[chosen], values[chosen]
        for _ in range(rounds):
            children = self.moved(np.repeat(points, _CHILDREN, 0))
            scores = np.nan_to_num(score(children), nan=np.inf)
            best = scores.reshape(-1, _CHILDREN).argmin(1) + _CHILDREN * np.arange(len(points))
            is_lower = scores[best] < values
            points[is_lower], values[is_lower] = children[best[is_lower]], scores[best[is_lower]]
        return points, values


def finite(points: np.ndarray) -> np.ndarray:
    """The rows without NaN."""
    return points[np.isfinite(points).all(1)]
