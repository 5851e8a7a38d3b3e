"""From a likelihood to estimates, intervals, and what the data leave open."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from fastepi._text import listed, number
from fastepi.fitting.derived import Derived
from fastepi.fitting.likelihood import Likelihood
from fastepi.fitting.profiles import BetterPoint, Ending, Profile, Profiler
from fastepi.fitting.quantities import Computed, Estimated, Quantity
from fastepi.fitting.search import SAME_HEIGHT, Search, climbed

DETERMINED, UNDETERMINED = "determined", "undetermined"
ON_BOUND, RANGE_DEPENDENT = "on bound", "range-dependent"
_MOST_RESTARTS = 8
_CLEARLY_BELOW = 0.01  # the points that locate a limit may be below the cutoff by less


class Estimate(NamedTuple):
    """One quantity. ``profile`` is (points, 2): its values, and the log-likelihoods there."""

    value: float
    interval: tuple[float, float]
    status: str
    profile: np.ndarray
    notes: list[str]


class Estimates(NamedTuple):
    """The maximum, each quantity, and the places found to be ``as_good`` as the maximum."""

    places: np.ndarray
    log_likelihood: float
    converged: bool
    quantities: dict[str, Estimate]
    as_good: np.ndarray
    notes: list[str]


def cutoff_at(level: float) -> float:
    """How far the log-likelihood may fall within an interval: half a chi-squared quantile."""
    return float(chdtri(1, 1 - level)) / 2


def estimates_of(
    likelihood: Likelihood, names: Sequence[str], derived: Derived, found: Search, level: float
) -> Estimates:
    """Profile each of the coordinates ``names`` and each derived value, about the best maximum."""
    maxima, axes, cutoff = (
        found.maxima,
        likelihood.axes[: likelihood.unknowns],
        cutoff_at(level),
    )
    for restarts in range(_MOST_RESTARTS + 1):
        best = maxima.places[:1]
        notes = derived.settle(np.array([[x.value(best[0, i]) for i, x in enumerate(axes)]]))
        quantities: dict[str, Quantity] = {
            name: Estimated(i, likelihood.axes[i]) for i, name in enumerate(names)
        }
        for name, function in derived.functions.items():
            quantities[name] = Computed(function, axes, np.vstack([best, found.sample]))
        try:
            profiler = Profiler(likelihood, maxima, found.sample, cutoff)
            profiles = profiler.profiles(quantities, restarts < _MOST_RESTARTS)
            break
        except BetterPoint as better:
            maxima = climbed(likelihood, better.places[None], maxima)
    height = float(maxima.value[0])
    points = [point for profile in profiles.values() for point in profile.points]
    as_good = [x.places for x in points if x.log_likelihood > height - SAME_HEIGHT]
    is_top = max(x.log_likelihood for x in points) <= height + SAME_HEIGHT
    results = {
        name: _estimate(name, quantities[name], profile, best, names, height - cutoff)
        for name, profile in profiles.items()
    }
    nearby = [x for x in points if x.log_likelihood > height - cutoff - _CLEARLY_BELOW]
    if maxima.at_jump[0] or not all(point.is_settled for point in nearby):
        notes.append(
            "Some searches stopped short, as they do where the likelihood jumps because a trigger "
            "fires at the time of a row. The intervals may be too narrow."
        )
    converged = is_top and bool(maxima.converged[0])
    return Estimates(best[0], height, converged, results, np.array(as_good), notes)


def _estimate(
    name: str,
    quantity: Quantity,
    profile: Profile,
    best: np.ndarray,
    names: Sequence[str],
    floor: float,
) -> Estimate:
    position, ends, notes = quantity.position(best), [-math.inf, math.inf], []
    for k, (side, word) in enumerate(zip(profile.sides, ("lower", "upper"), strict=True)):
        value = float(quantity.value(np.array(side.position)))
        others = listed([names[i] for i in side.leans_on])
        if side.ending is Ending.CUTOFF:
            ends[k] = value
            if others:
                notes.append(f"The {word} limit of {name} depends on the range of {others}.")
        elif side.ending is Ending.OTHER_RANGE:
            notes.append(
                f"Only the range of {others} gives {name} a{'n' * k} {word} limit, {number(value)}."
            )
        elif side.ending is Ending.LOST:
            notes.append(f"The profile of {name} could not be followed beyond {number(value)}.")
    status = RANGE_DEPENDENT if any(side.leans_on for side in profile.sides) else DETERMINED
    if open_sides := sum(map(math.isinf, ends)):
        # If both are open, the search may just have drifted to a bound along a level ridge.
        is_pressed = isinstance(quantity, Estimated) and position[0] in (0, 1) and open_sides == 1
        status = ON_BOUND if is_pressed else UNDETERMINED
    positions, heights = np.array([point[:2] for point in profile.points]).T
    within = np.flatnonzero(heights > floor)
    if (heights[within[0] : within[-1]] < floor - _CLEARLY_BELOW).any():
        notes.append(f"The likelihood has separate peaks in {name}; its interval spans them all.")
    curve = np.column_stack([quantity.value(positions), heights])
    return Estimate(float(quantity.value(position)[0]), (ends[0], ends[1]), status, curve, notes)
