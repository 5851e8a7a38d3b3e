"""Branches of cycles: from Hopf points, from period doublings, and from orbits that settle."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fastepi.analysis.attractors.long_run import long_run
from fastepi.analysis.bifurcation.continuation import Curve, follow, follow_away
from fastepi.analysis.bifurcation.family import Family
from fastepi.analysis.bifurcation.normal_form import Expansion
from fastepi.analysis.bifurcation.results import BifurcationPoint, Branch, CycleBranch
from fastepi.analysis.bifurcation.shooting import SMALLEST_SWING, Shooting
from fastepi.analysis.core.tolerances import GENERIC_SHARE
from fastepi.errors import AnalysisError

_SEARCHED_VALUES, _RANDOM_STARTS, _NUDGE = 7, 12, 0.01
_MOST_DOUBLINGS, _MOST_BRANCHES = 3, 24
# The first cycle of a branch lies within this share of the range from where the branch is born,
# and the last from where it dies, with a period within the same share.
_NEARBY = 0.02
# A multiplier whose logarithm is smaller than this, times the largest one, is lost in the error.
_NEUTRAL = 1e-8
# No orbit would have settled on a cycle with a multiplier this near 1: it started on it.
_ON_CONTINUUM = 1e-6
_SAME_PERIOD, _SAME_MEAN = 1e-4, 0.1  # of two cycles at one value; the mean as a share of the swing


@dataclass
class _Birth:
    """Where a branch starts, with the direction in which it leaves."""

    shooting: Shooting
    origin: np.ndarray
    direction: np.ndarray
    doublings: int = 0
    is_followed: bool = False


class CycleSearch:
    """Finds and follows the cycles of a family whose equilibria are known."""

    def __init__(self, family: Family, equilibria: list[Branch], points: list[BifurcationPoint]):
        self._family = family
        self._shootings: dict[bytes, Shooting] = {}
        self._curves: list[tuple[Shooting, Curve]] = []
        self.branches: list[CycleBranch] = []
        self.points: list[BifurcationPoint] = []
        self._unfinished, self._has_continua = 0, False
        with np.errstate(all="ignore"):
            self._births = [self._at_hopf(point) for point in points if point.kind == "hopf"]
            self._follow_births()
            for shooting, seed in self._settled(equilibria):
                if (np.abs(shooting.multipliers(seed) - 1) < _ON_CONTINUUM).any():
                    self._has_continua = True
                elif len(self.branches) < _MOST_BRANCHES and not self._is_known(shooting, seed):
                    self._add(shooting, follow(shooting, seed, shooting.free), None)
                    self._follow_births()

    @property
    def account(self) -> str:
        """How the cycles were looked for, and what was left."""
        sentences = [
            f"Cycles were followed from each Hopf point, through {_MOST_DOUBLINGS} period "
            f"doublings, and from orbits that settle at {_SEARCHED_VALUES} values of "
            f"{self._family.name}; an unstable branch that meets none of those would be missed."
        ]
        if self._unfinished:
            sentences.append(
                f"{self._unfinished} of their branches could not be followed to the end."
            )
        if self._has_continua:
            sentences.append("There are also continua of neutral cycles, which are left out.")
        if len(self.branches) >= _MOST_BRANCHES:
            sentences.append(f"Only the first {_MOST_BRANCHES} were followed.")
        return " ".join(sentences)

    def _shooting(self, y: np.ndarray, value: float) -> Shooting:
        family = self._family
        present = family.face_of_cycles(np.append(y, value))[:-1]
        in_logs = present & (family.never_negative | family.structure(value).stays_zero & (y > 0))
        if (key := np.append(present, in_logs).tobytes()) not in self._shootings:
            self._shootings[key] = Shooting(family, present, in_logs)
        return self._shootings[key]

    def _at_hopf(self, hopf: BifurcationPoint) -> _Birth:
        assert hopf.period is not None
        family, shooting = self._family, self._shooting(hopf.state, hopf.value)
        expansion = Expansion(family, np.append(hopf.state, hopf.value))
        mode = expansion.modes(2j * np.pi / hopf.period)[:, 0] * family.scale[:-1]
        turns = np.exp(2j * np.pi * np.arange(shooting.segments) / shooting.segments)
        moves = np.outer(turns, mode).real / shooting.stretch(hopf.state) * shooting.present
        origin = shooting.point(np.tile(hopf.state, (len(turns), 1)), hopf.period, hopf.value)
        return _Birth(shooting, origin, np.append(moves, [0, 0]))

    def _follow_births(self) -> None:
        for birth in self._births:  # which grows as period doublings are found
            if birth.is_followed or len(self.branches) >= _MOST_BRANCHES:
                continue
            birth.is_followed, shooting = True, birth.shooting
            if (seed := self._first_cycle(birth)) is None:
                self._unfinished += 1
            else:
                self._add(shooting, follow_away(shooting, birth.origin, seed, shooting.free), birth)

    def _first_cycle(self, birth: _Birth) -> np.ndarray | None:
        shooting, direction = birth.shooting, birth.direction / np.abs(birth.direction).max()
        for swing in SMALLEST_SWING * np.array([2, 0.2, 0.02]):
            guess = birth.origin + swing * direction
            seed = shooting.correct(guess, direction, shooting.free, shooting.units(guess))
            if seed is not None and shooting.contains(seed) and self._is_near(birth, seed):
                return seed
        return None

    def _is_near(self, birth: _Birth, point: np.ndarray) -> bool:
        gap = np.abs(point - birth.origin)[-2:] / [1, self._family.scale[-1]]
        return bool((gap < _NEARBY).all())

    def _settled(self, equilibria: list[Branch]) -> Iterator[tuple[Shooting, np.ndarray]]:
        """The cycles that attract random starts, or starts beside unstable equilibria."""
        family, rng = self._family, np.random.default_rng(0)
        shares = (np.arange(_SEARCHED_VALUES) + GENERIC_SHARE) / _SEARCHED_VALUES
        starts, values = [], []
        for value in family.low + shares * family.scale[-1]:
            near = [b.state[i] for b in equilibria for i in _straddling(b.values, value)]
            own = [y * (1 + _NUDGE * rng.uniform(-1, 1, family.n)) for y in near]
            with suppress(AnalysisError):  # no region to draw from
                own += [*family.structure(value).bounded.region.sample(_RANDOM_STARTS, rng)]
            starts += own
            values += [value] * len(own)
        if not starts:
            return
        run = long_run(family.spec, family.values(np.array(values)), np.array(starts))
        rounded = np.round(np.log(run.period) / _SAME_PERIOD)
        for row in np.unique(np.column_stack([values, rounded]), axis=0, return_index=True)[1]:
            if np.isfinite(run.period[row]):
                shooting = self._shooting(run.state[row], values[row])
                guess = shooting.through(run.state[row], run.period[row], values[row])
                if (seed := _at_its_value(shooting, guess)) is not None:
                    yield shooting, seed

    def _is_known(self, shooting: Shooting, seed: np.ndarray) -> bool:
        for curve in (curve for own, curve in self._curves if own is shooting):
            values = curve.points[:, -1]
            for i in _straddling(values, seed[-1]):
                share = (seed[-1] - values[i]) / (values[i + 1] - values[i])
                guess = curve.points[i] + share * (curve.points[i + 1] - curve.points[i])
                other = _at_its_value(shooting, guess)
                if other is not None and _is_same(shooting, seed, other):
                    return True
        return False

    def _add(self, shooting: Shooting, curve: Curve, birth: _Birth | None) -> None:
        self._unfinished += not curve.finished
        self._curves.append((shooting, curve))
        points = list(curve.points)
        multipliers = [shooting.multipliers(point) for point in points]
        stable = [bool((np.abs(own) < 1 - _NEUTRAL).all()) for own in multipliers]
        for place, point in reversed([*_crossings(shooting, points, multipliers)]):
            own = shooting.multipliers(point)
            self._name(shooting, point, own, (points[place - 1], points[place]), birth)
            points.insert(place, point)
            multipliers.insert(place, own)
            stable.insert(place, False)
        for end, inner in ((0, 1), (-1, -2)) if len(points) > 1 else ():
            if shooting.has_stalled(points[inner], points[end]):
                self._mark("infinite-period", shooting, points[end], multipliers[end])
            elif death := birth if birth and end == 0 else self._death(shooting, points[end]):
                death.is_followed, place = True, len(points) if end else 0
                points.insert(place, death.origin)
                multipliers.insert(place, multipliers[end])
                stable.insert(place, False)
        self.branches.append(_branch(shooting, np.array(points), np.array(multipliers), stable))

    def _death(self, shooting: Shooting, end: np.ndarray) -> _Birth | None:
        """The Hopf point or period doubling at which a branch has ended, if it has."""
        halves = np.subtract(*np.split(shooting.nodes(end), 2))
        if end[-1] in self._family.span or np.abs(halves).max() > _nearly_joined(shooting, end):
            return None
        near = [x for x in self._births if x.shooting is shooting and self._is_near(x, end)]
        return min(near, key=lambda birth: abs(birth.origin - end)[-1], default=None)

    def _name(
        self,
        shooting: Shooting,
        point: np.ndarray,
        multipliers: np.ndarray,
        neighbours: tuple[np.ndarray, np.ndarray],
        birth: _Birth | None,
    ) -> None:
        critical = multipliers[np.abs(np.log(np.abs(multipliers))).argmin()]
        if critical.imag:
            kind = "torus"
        elif critical.real < 0:
            kind, doublings = "period-doubling", 1 + (birth.doublings if birth else 0)
            if doublings <= _MOST_DOUBLINGS:
                self._births.append(_Birth(shooting, *shooting.doubled(point), doublings))
        else:
            # Along canards, or next to a homoclinic orbit, the turn is too slight to measure.
            moved = np.ptp(neighbours, axis=0)[-1] / shooting.units(point)[-1]
            is_fold = moved < shooting.last_step or shooting.turns(*neighbours, shooting.free)
            kind = "cycle-fold" if is_fold else "cycle-branching"
        self._mark(kind, shooting, point, multipliers)

    def _mark(self, kind: str, shooting: Shooting, point: np.ndarray, own: np.ndarray) -> None:
        value, period = float(point[-1]), float(np.exp(point[-2]))
        self.points.append(
            BifurcationPoint(kind, value, shooting.starts(point)[0], own, None, period)
        )


def _nearly_joined(shooting: Shooting, point: np.ndarray) -> float:
    """How far apart the two halves of a cycle may be, one step before they join."""
    return max(2 * SMALLEST_SWING, float(np.ptp(shooting.nodes(point), axis=0).max()) / 2)


def _straddling(values: np.ndarray, value: float) -> np.ndarray:
    return np.flatnonzero(np.diff(values < value))


def _at_its_value(shooting: Shooting, guess: np.ndarray) -> np.ndarray | None:
    return shooting.correct(guess, np.eye(len(guess))[-1], shooting.free, shooting.units(guess))


def _is_same(shooting: Shooting, a: np.ndarray, b: np.ndarray) -> bool:
    nodes = shooting.nodes(np.array([a, b]))
    apart = np.abs(np.diff(nodes.mean(1), axis=0)).max() / np.ptp(nodes[0], axis=0).max()
    return bool(abs(a[-2] - b[-2]) < _SAME_PERIOD and apart < _SAME_MEAN)


def _crossings(
    shooting: Shooting, points: list[np.ndarray], multipliers: list[np.ndarray]
) -> Iterator[tuple[int, np.ndarray]]:
    """Each cycle with a multiplier on the unit circle, and the place at which it belongs."""
    sizes = np.abs(multipliers)
    error = _NEUTRAL * sizes.max(1, initial=1, keepdims=True)
    clear, outside = (np.abs(sizes - 1) > error).all(1), (sizes > 1).sum(1)
    for i, j in pairwise(np.flatnonzero(clear).tolist()):
        ranks = range(*sorted(outside[[i, j]]))
        # The second of a complex pair crosses with the first.
        ranks_apart = [r for r in ranks if r == ranks[0] or sizes[j, r] != sizes[j, r - 1]]
        found = [
            shooting.root(
                lambda x, rank=rank: np.log(abs(shooting.multipliers(x)[rank])),  # type: ignore[misc]
                points[i],
                points[j],
                shooting.free,
            )
            for rank in ranks_apart
        ]
        yield from ((j, point) for _, point in sorted(found, key=lambda root: root[0]))


def _branch(
    shooting: Shooting, points: np.ndarray, multipliers: np.ndarray, stable: list[bool]
) -> CycleBranch:
    values, periods, names = points[:, -1], np.exp(points[:, -2]), shooting.family.spec.states
    ranges = shooting.ranges(points)
    least, most = np.stack([ranges[name] for name in names], axis=-1)
    parts = shooting.starts(points)[:, 0], least, most, names, np.array(stable), multipliers
    return CycleBranch(values, periods, *parts, _ranges=ranges)
