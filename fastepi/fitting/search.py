"""The maximum of the likelihood, with no first guess."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from fastepi.errors import AnalysisError
from fastepi.fitting.axes import values_at
from fastepi.fitting.likelihood import Likelihood
from fastepi.fitting.optimiser import Maxima, maximise

SAME_HEIGHT = 1e-3  # log-likelihoods that differ by less belong to one maximum, or to one ridge
_TRIED_FOR_EACH = 32  # a value costs far less than a climb, so each start is one of so many points
_WORTH_FOLLOWING = 10.0  # a maximum further below the best has no bearing on any interval
_SAMPLE = 32  # enough points to show roughly how far a derived value varies
# Later starts lie between these distances from the best, in the unit cube.
_NEAREST, _FURTHEST, _MOST_ROUNDS = 0.003, 0.3, 10


class Search(NamedTuple):
    """Where all climbs ended, best first, and a ``sample`` of points that can be solved.

    ``heights`` are those that the independent starts reached. Of the points ``tried`` for them,
    some may have ``failed``.
    """

    maxima: Maxima
    heights: np.ndarray
    sample: np.ndarray
    tried: int
    failed: int


def search(likelihood: Likelihood, count: int, seed: int) -> Search:
    """Climb from ``count`` points of the ranges, and then from round the best while that helps.

    Half the starts are the best of many points. The rest are merely spread out, since the best may
    all lie on the plateau where no epidemic happens.
    """
    rng = np.random.default_rng(seed)
    points, heights = likelihood.completed(_spread(likelihood, count * _TRIED_FOR_EACH, rng))
    solved = np.flatnonzero(np.isfinite(heights))
    if not len(solved):
        values = values_at(likelihood.axes[: likelihood.unknowns], points)
        raise AnalysisError(
            f"None of {len(points):,} points within the ranges could be fitted. At the first, "
            f"{likelihood.predictor.failure(values, likelihood.data.intervals)}."
        )
    best = solved[np.argsort(-heights[solved], kind="stable")][: (count + 1) // 2]
    first = climbed(
        likelihood, points[np.append(best, solved[~np.isin(solved, best)][: count // 2])]
    )
    if not np.isfinite(first.value[0]):
        raise AnalysisError("The model has no derivatives by the unknowns at any of the starts.")
    maxima = first
    for _ in range(_MOST_ROUNDS):
        top, nearby = (
            maxima.value[0],
            _scattered(maxima.places[0, : likelihood.unknowns], count, rng),
        )
        maxima = climbed(likelihood, likelihood.completed(nearby)[0], maxima)
        if maxima.value[0] < top + SAME_HEIGHT:
            break
    failed = len(points) - len(solved)
    return Search(maxima, first.value, points[solved[:_SAMPLE]], len(points), failed)


def climbed(likelihood: Likelihood, starts: np.ndarray, known: Maxima | None = None) -> Maxima:
    """The maxima reached from ``starts``, with those already ``known``, best first."""
    top = -np.inf if known is None else known.value[0]
    maxima = maximise(
        lambda places, _: likelihood.local(places),
        starts,
        to_beat=lambda values: max(top, values.max()) - _WORTH_FOLLOWING,
    )
    if known is not None:
        maxima = Maxima(*map(np.concatenate, zip(known, maxima, strict=True)))
    order = np.argsort(-maxima.value, kind="stable")
    return Maxima(*(array[order] for array in maxima))


def _spread(likelihood: Likelihood, count: int, rng: np.random.Generator) -> np.ndarray:
    """Sobol points of the ranges.

    A range does not say whether it is a rate's or a date's, so each coordinate is as often even
    in the value as in its logarithm.
    """
    size = likelihood.unknowns
    places = qmc.Sobol(size, rng=rng).random_base2((count - 1).bit_length())
    for i, axis in enumerate(likelihood.axes[:size]):
        even = axis.place(axis.low + places[:, i] * (axis.high - axis.low))
        places[:, i] = np.where(rng.random(len(places)) < 0.5, even, places[:, i])
    return places


def _scattered(centre: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Half of ``count`` places round ``centre``, each moved in about two coordinates.

    They find the maxima that a switch's date leaves between each two rows of the data, and those
    in which two rates have changed roles.
    """
    shape = (count + 1) // 2, len(centre)
    distances = np.geomspace(_NEAREST, _FURTHEST, shape[0])[:, None]
    is_moved = np.eye(shape[1], dtype=bool)[np.arange(shape[0]) % shape[1]]
    is_moved |= rng.random(shape) < 1 / shape[1]
    return (centre + is_moved * distances * rng.standard_normal(shape)).clip(0, 1)
