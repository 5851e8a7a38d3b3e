"""Pseudo-arclength continuation of one curve, within the face that it lies on."""

from dataclasses import dataclass, field

import numpy as np

from fastepi.analysis.bifurcation.equations import Equations

# Lengths are in the units of the `Equations`.
# A step that turns by more than this angle, or is corrected by more than this share of its length,
# may have landed on another branch.
_SHARPEST_TURN = 0.2
_STRAIGHT_ENOUGH = np.cos(_SHARPEST_TURN)
# A kink lies within a few of the shortest steps: look this far past it, and go on with this step.
_PAST_KINK, _STEP_FROM_KINK = 1e-7, 1e-5

Step = tuple[np.ndarray, np.ndarray]


@dataclass
class Curve:
    """Points in order along a branch. ``finished`` is false if it could not be followed further."""

    points: np.ndarray
    free: np.ndarray
    finished: bool
    critical: list[int] = field(default_factory=list)

    def passes(self, family: Equations, point: np.ndarray) -> bool:
        """Whether an equilibrium of this branch's face lies on the branch."""
        # The chord of a step strays from the branch by less than this.
        stray = family.longest_step * _SHARPEST_TURN / 2
        return bool(_distances((self.points - point) / family.units(point)).min() < stray)


def _distances(line: np.ndarray) -> np.ndarray:
    """From the origin to each segment of a polyline."""
    start, along = line, np.diff(line, axis=0, append=line[-1:])
    share = -(start * along).sum(1) / np.maximum((along * along).sum(1), 1e-300)
    return np.linalg.norm(start + np.clip(share, 0, 1)[:, None] * along, axis=1)


def follow(family: Equations, seed: np.ndarray, free: np.ndarray) -> Curve:
    """The whole branch through ``seed``, from its end with the lower parameter value."""
    with np.errstate(all="ignore"):
        direction = family.tangent(seed, free)
        points, finished = _Walk(family, free).run(seed, direction)
        if len(points) == 1 or points[-1] is not seed:
            back, also = _Walk(family, free).run(seed, -direction)
            points, finished = back[:0:-1] + points, finished and also
    return Curve(np.array(points[:: -1 if points[0][-1] > points[-1][-1] else 1]), free, finished)


def follow_away(family: Equations, origin: np.ndarray, seed: np.ndarray, free: np.ndarray) -> Curve:
    """The branch that is born at ``origin``, from its first point ``seed`` on."""
    with np.errstate(all="ignore"):
        direction = family.tangent(seed, free)
        direction *= np.sign(direction @ ((seed - origin) / family.units(seed) ** 2))
        points, finished = _Walk(family, free).run(seed, direction)
    return Curve(np.array(points), free, finished)


class _Walk:
    def __init__(self, family: Equations, free: np.ndarray) -> None:
        self.family, self.free = family, free

    def run(self, seed: np.ndarray, direction: np.ndarray) -> tuple[list[np.ndarray], bool]:
        """The points from ``seed`` on, and whether they end where the branch does."""
        family, points, length = self.family, [seed], self.family.longest_step / 4
        for _ in range(family.most_steps):
            point = points[-1]
            step = self._advance(point, direction, length)
            if step is None and length <= family.shortest_step:
                step, length = self._round_corner(point, direction), _STEP_FROM_KINK
                if step is None:
                    return points, family.ends(point, 10 * _PAST_KINK * direction)
            elif step is None:
                length /= 3
                continue
            new, direction = step
            if len(points) > 5 and self._closes(seed, point, new):
                return [*points, seed], True
            if (last := family.last_point(point, new, direction, self.free)) is not None:
                return points + last, True
            points.append(new)
            length = min(family.longest_step, 1.6 * length)
            if (new == family.lower).any() or (new == family.upper).any():
                return points, True
        return points, False

    def _advance(self, point: np.ndarray, direction: np.ndarray, length: float) -> Step | None:
        family, units = self.family, self.family.units(point)
        ends = np.where(direction > 0, family.upper, family.lower)
        room = np.where(direction != 0, (ends - point) / direction, np.inf)
        at_end = (room == room.min()) & (room < length)
        guess = point + min(length, room.min()) * direction
        new = family.correct(guess, at_end * 1.0 if at_end.any() else direction, self.free, units)
        if new is None or np.linalg.norm((new - guess) / units) > _SHARPEST_TURN * length:
            return None
        new[at_end] = ends[at_end]
        onward = family.tangent(new, self.free)
        cosine = self._cosine(onward, direction, units)
        if abs(cosine) < _STRAIGHT_ENOUGH or not family.contains(new):
            return None
        return new, onward * np.sign(cosine)

    def _round_corner(self, point: np.ndarray, direction: np.ndarray) -> Step | None:
        """At a kink, as where treatment reaches its capacity, go on along the other side."""
        beyond = point + _PAST_KINK * direction
        onward = self.family.tangent(beyond, self.free)
        if abs(self._cosine(onward, direction, self.family.units(point))) > _STRAIGHT_ENOUGH:
            return None
        step = self._advance(beyond, onward, _STEP_FROM_KINK)
        return step or self._advance(beyond, -onward, _STEP_FROM_KINK)

    @staticmethod
    def _cosine(a: np.ndarray, b: np.ndarray, units: np.ndarray) -> float:
        return float(
            (a / units) @ (b / units) / np.linalg.norm(a / units) / np.linalg.norm(b / units)
        )

    def _closes(self, seed: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
        ends = (np.array([before, after]) - seed) / self.family.units(seed)
        return bool(_distances(ends)[0] < _SHARPEST_TURN / 4 * np.linalg.norm(ends[1] - ends[0]))
