"""The maximum of the likelihood, with no first guess."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from fastepi.errors import AnalysisError
from fastepi.fitting.axes import values_at
from fastepi.fitting.likelihood import Likelihood
from fastepi.fitting.optimiser import Maxima, maximise

# A value costs far less than a climb, so this many points are tried for each start.
_TRIED_FOR_EACH = 32
_SAMPLE = 32
SAME_HEIGHT = 1e-3  # log-likelihoods that differ by less belong to one maximum, or to one ridge
_WORTH_FOLLOWING = 10.0  # a maximum further below the best has no bearing on any interval


class Search(NamedTuple):
    """Where the starts ended, best first, and a ``sample`` of points that can be solved.

    Of all the points ``tried``, some may have ``failed``.
    """

    maxima: Maxima
    sample: np.ndarray
    tried: int
    failed: int

    def distinct(self) -> Maxima:
        """One search for each height that was reached."""
        value = self.maxima.value[np.isfinite(self.maxima.value)]
        rows = np.flatnonzero(np.diff(value, prepend=np.inf) < -SAME_HEIGHT)
        return Maxima(*(array[rows] for array in self.maxima))


def search(likelihood: Likelihood, count: int, seed: int) -> Search:
    """Climb from ``count`` points: the best of many, and as many again that are merely spread out.

    The best alone may all lie on the plateau where no epidemic happens.
    """
    points, heights = likelihood.completed(_spread(likelihood, count * _TRIED_FOR_EACH, seed))
    solved = np.flatnonzero(np.isfinite(heights))
    if not len(solved):
        values = values_at(likelihood.axes[: likelihood.unknowns], points)
        raise AnalysisError(
            f"None of {len(points):,} points within the ranges could be fitted. At the first, "
            f"{likelihood.predictor.failure(values, likelihood.data.intervals)}."
        )
    best = solved[np.argsort(-heights[solved], kind="stable")][: (count + 1) // 2]
    starts = points[np.append(best, solved[~np.isin(solved, best)][: count // 2])]
    maxima = maximise(
        lambda places, _: likelihood.local(places),
        starts,
        to_beat=lambda values: values.max() - _WORTH_FOLLOWING,
    )
    if not np.isfinite(maxima.value).any():
        raise AnalysisError("The model has no derivatives by the unknowns at any of the starts.")
    order = np.argsort(-maxima.value, kind="stable")
    maxima = Maxima(*(array[order] for array in maxima))
    return Search(maxima, points[solved[:_SAMPLE]], len(points), len(points) - len(solved))


def _spread(likelihood: Likelihood, count: int, seed: int) -> np.ndarray:
    """Sobol points of the ranges.

    A range does not say whether it is a rate's or a date's, so each coordinate is as often even
    in the value as in its logarithm.
    """
    size, rng = likelihood.unknowns, np.random.default_rng(seed)
    places = qmc.Sobol(size, rng=rng).random_base2((count - 1).bit_length())
    for i, axis in enumerate(likelihood.axes[:size]):
        even = axis.place(axis.low + places[:, i] * (axis.high - axis.low))
        places[:, i] = np.where(rng.random(len(places)) < 0.5, even, places[:, i])
    return places
