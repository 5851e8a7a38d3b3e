"""Profile-likelihood intervals.

From the maximum, each quantity is walked both ways until the best log-likelihood that it allows has
fallen by the cutoff. All walks advance together, as one batch. A walk is a generator: it yields a
`Request`, and is sent the `Point` that answers it.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fastepi.fitting.likelihood import Likelihood
from fastepi.fitting.optimiser import Local, Maxima
from fastepi.fitting.quantities import Estimated, Point, Quantity, Request, best_points
from fastepi.fitting.search import SAME_HEIGHT
from fastepi.fitting.trust_region import best_step

# Distances are in the root of twice the fall in log-likelihood, which counts standard errors.
_STRIDE, _CLOSE_ENOUGH = 0.55, 1e-3
_LONGEST_STEP, _SHORTEST_STEP = 0.1, 1e-12  # of a quantity's extent
_MOST_STEPS, _MOST_REFINEMENTS, _MOST_FAILURES = 100, 20, 8
_STUCK = 0.05  # a derived value that moves by less than this share of a step is at its extreme
# A walk follows one ridge. So this share beyond its end, other maxima and fresh starts are tried.
_BEYOND, _OTHER_STARTS = 0.003, 3
# An end is owed to another's range if widening that by `_WIDENING` would win back this share of the
# cutoff. If the standard error would then be so many times larger, the data set no limit at all.
_WIDENING, _WON_BACK, _INFLATION = 0.25, 0.2, 3.0
_VAGUE = 1e-2  # information that stands for none: a standard deviation of ten whole ranges


class Ending(Enum):
    """Why a walk stopped."""

    CUTOFF = auto()
    OWN_RANGE = auto()
    OTHER_RANGE = auto()  # it reached the cutoff only because another unknown reached its bound
    LOST = auto()  # trajectories failed, or the likelihood jumps


class Side(NamedTuple):
    """Where a walk stopped, and why. ``leans_on`` are the unknowns whose bounds shaped that."""

    position: float
    ending: Ending
    leans_on: tuple[int, ...] = ()


class Profile(NamedTuple):
    """The points that were visited, in order of position, and the lower and the upper side."""

    points: list[Point]
    sides: tuple[Side, Side]


class BetterPoint(Exception):
    """A walk has come upon a higher likelihood than the supposed maximum."""

    def __init__(self, places: np.ndarray) -> None:
        self.places = places


Walk = Generator[Request, Point, Side]


class Profiler:
    """Profiles about the first of ``maxima``. ``fresh`` are places to start from anew."""

    def __init__(
        self, likelihood: Likelihood, maxima: Maxima, fresh: np.ndarray, cutoff: float
    ) -> None:
        self._likelihood, self._cutoff, self._limit = likelihood, cutoff, math.sqrt(2 * cutoff)
        places, values = (array[np.isfinite(maxima.value)] for array in maxima[:2])
        self._top = float(values[0])
        self._within = [array[values > self._top - cutoff] for array in (places, values)]
        lesser = places[1:][np.diff(values) < -SAME_HEIGHT]
        self._others = np.vstack([places[:1], lesser[:_OTHER_STARTS], fresh[-_OTHER_STARTS:]])
        self._local = likelihood.local(maxima.places[:1])
        self._gain_at_top = self._gain_if_widened(maxima.places[0], self._local, None)

    def profiles(self, quantities: Mapping[str, Quantity], may_object: bool) -> dict[str, Profile]:
        """Each profile, or `BetterPoint` if that ``may_object`` to the maximum."""
        known = {name: self._known_points(quantity) for name, quantity in quantities.items()}
        visited = {name: points[:1] for name, points in known.items()}
        walks = {
            (name, sign): self._walk(quantity, sign, known[name], visited[name])
            for name, quantity in quantities.items()
            for sign in (-1, 1)
        }
        sides, answers = {}, dict.fromkeys(walks)
        while True:
            requests = {}
            for key, answer in answers.items():
                try:
                    requests[key] = walks[key].send(answer)  # type: ignore[arg-type]
                except StopIteration as stop:
                    sides[key] = stop.value
            if not requests:
                break
            points = best_points(self._likelihood, [*requests.values()], self._top - self._cutoff)
            highest = max(points, key=lambda point: point.log_likelihood)
            if may_object and highest.log_likelihood > self._top + SAME_HEIGHT:
                raise BetterPoint(highest.places)
            answers = dict(zip(requests, points, strict=True))
        return {
            name: Profile(
                sorted(
                    (x for x in points if math.isfinite(x.log_likelihood)), key=lambda x: x.position
                ),
                (sides[name, -1], sides[name, 1]),
            )
            for name, points in visited.items()
        }

    def _known_points(self, quantity: Quantity) -> list[Point]:
        """The maxima that are within the cutoff, best first."""
        places, values = self._within
        points = map(Point, quantity.position(places).tolist(), values.tolist(), places)
        return [point for point in points if math.isfinite(point.position)]

    def _distance(self, point: Point) -> float:
        return math.sqrt(2 * max(self._top - point.log_likelihood, 0.0))

    def _walk(self, quantity: Quantity, sign: int, known: list[Point], path: list[Point]) -> Walk:
        """Outwards from the first ``known`` maximum, and on from any other that lies further out.

        The points of the profile are added to ``path``.
        """
        centre, inner = known[0].position, known[0]
        outermost = max(known, key=lambda point: sign * point.position)
        if not quantity.extent:
            return Side(centre, Ending.CUTOFF)  # it does not depend on the unknowns
        error, trend = _standard_error(quantity, inner.places, self._local)
        step, failures = _STRIDE * error, 0
        for _ in range(_MOST_STEPS):
            step = min(max(step, _SHORTEST_STEP * quantity.extent), _LONGEST_STEP * quantity.extent)
            target = quantity.within_range(inner.position + sign * step)
            if target == inner.position:
                return Side(target, Ending.OWN_RANGE)
            nearest = min(known, key=lambda point: abs(point.position - target))
            starts = [inner.places + trend * (target - inner.position), inner.places]
            starts += [nearest.places] * (nearest.log_likelihood < self._top - SAME_HEIGHT)
            point = yield Request(quantity, target, step, np.vstack(starts))
            if not math.isfinite(point.log_likelihood):
                step, failures = step / 3, failures + 1
                if failures == _MOST_FAILURES:
                    break
                continue
            moved = point.position - inner.position
            if self._distance(point) >= self._limit:
                end, nearest = yield from self._crossing(quantity, inner, point)
                beyond = yield self._beyond(quantity, end, end - centre or sign * step, nearest)
                if self._distance(beyond) < self._limit and sign * (beyond.position - end) > 0:
                    point = beyond  # on a higher ridge
                else:
                    is_passed = sign * (outermost.position - point.position) > 0
                    is_last = sign * (outermost.position - end) <= 0
                    path += [nearest, beyond, *[point] * (is_last or is_passed)]
                    if is_last:
                        return self._side(quantity, end, abs(end - centre), nearest)
                    point = outermost
                trend, step = np.zeros_like(trend), _STRIDE * error
            elif sign * moved < _STUCK * abs(target - inner.position):
                furthest = max(inner, outermost, key=lambda x: sign * x.position).position
                return Side(furthest, Ending.OWN_RANGE if point.is_settled else Ending.LOST)
            else:
                trend = (point.places - inner.places) / moved
                rise = self._distance(point) - self._distance(inner)
                step *= max(_STRIDE / max(rise, _STRIDE / 3), 0.5)
            path.append(inner := point)
        return Side(inner.position, Ending.LOST)

    def _crossing(
        self, quantity: Quantity, inner: Point, outer: Point
    ) -> Generator[Request, Point, tuple[float, Point]]:
        """Where the profile meets the cutoff, and the nearest point, by the Illinois method."""
        ends, weights, last = [inner, outer], [1.0, 1.0], -1
        least_slack = max(0.05 * abs(outer.position - inner.position), _SHORTEST_STEP)
        for _ in range(_MOST_REFINEMENTS):
            gaps = [abs(self._distance(end) - self._limit) for end in ends]
            width = ends[1].position - ends[0].position
            if min(gaps) < _CLOSE_ENOUGH or not width:
                break
            share = weights[0] * gaps[0] / (weights[0] * gaps[0] + weights[1] * gaps[1])
            between = ends[0].places + share * (ends[1].places - ends[0].places)
            target, slack = ends[0].position + share * width, max(abs(share * width), least_slack)
            point = yield Request(quantity, target, slack, np.vstack([between, ends[0].places]))
            if not math.isfinite(point.log_likelihood):
                break
            replaced = int(self._distance(point) >= self._limit)
            ends[replaced], weights[replaced] = point, 1.0
            weights[1 - replaced] /= 2 if replaced == last else 1
            last = replaced
        gaps = [abs(self._distance(end) - self._limit) for end in ends]
        width = ends[1].position - ends[0].position
        return ends[0].position + width * gaps[0] / sum(gaps), ends[gaps[1] < gaps[0]]

    def _beyond(self, quantity: Quantity, end: float, reach: float, nearest: Point) -> Request:
        target = quantity.within_range(end + _BEYOND * reach)
        return Request(quantity, target, abs(reach) / 4, np.vstack([nearest.places, self._others]))

    def _side(self, quantity: Quantity, position: float, reach: float, point: Point) -> Side:
        """The end at ``position``, and whether the data or another unknown's range put it there."""
        own = quantity.index if isinstance(quantity, Estimated) else None
        down, up = self._widened(point.places)
        pressed = ((point.places == 0) & (down < 0)) | ((point.places == 1) & (up > 0))
        if not (leans_on := tuple(i for i in np.flatnonzero(pressed).tolist() if i != own)):
            return Side(position, Ending.CUTOFF)
        local = self._likelihood.local(point.places[None])
        gain = self._gain_if_widened(point.places, local, quantity) - self._gain_at_top
        if gain < _WON_BACK * self._cutoff:
            return Side(position, Ending.CUTOFF)
        is_open = (
            self._limit * _standard_error(quantity, point.places, local)[0] > _INFLATION * reach
        )
        return Side(position, Ending.OTHER_RANGE if is_open else Ending.CUTOFF, leans_on)

    def _widened(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The room to move in wider ranges. Zero is nature's bound, and the noise's are ours."""
        axes, count = self._likelihood.axes, self._likelihood.unknowns
        above = _WIDENING * (np.arange(len(axes)) < count)
        return -places - above * [axis.low != 0 for axis in axes], 1 - places + above

    def _gain_if_widened(self, places: np.ndarray, local: Local, kept: Quantity | None) -> float:
        """What the quadratic model would gain in wider ranges, with the quantity ``kept``."""
        gradient, information = local.gradient, local.information
        if kept is not None:  # Project out its direction, and forbid moves in it.
            normal = kept.with_gradient(places[None])[1][0]
            normal = np.nan_to_num(normal / (np.linalg.norm(normal) or 1.0))
            across = np.outer(normal, normal)
            along = np.eye(len(places)) - across
            gradient = gradient @ along
            information = along @ information @ along + np.trace(information[0]) * across
        down, up = self._widened(places)
        free = np.zeros((1, len(places)), bool)
        return float(best_step(gradient, information, np.ones(1), down[None], up[None], free)[1][0])


def _standard_error(
    quantity: Quantity, places: np.ndarray, local: Local
) -> tuple[float, np.ndarray]:
    """That of the quantity's position, and how the places follow the position along the ridge."""
    gradient = np.nan_to_num(quantity.with_gradient(places[None])[1][0])
    sizes, directions = np.linalg.eigh(np.nan_to_num(local.information[0]))
    response = directions @ (gradient @ directions / (sizes.clip(0) + _VAGUE))
    variance = float(gradient @ response)
    return math.sqrt(variance), response / (variance or 1.0)
