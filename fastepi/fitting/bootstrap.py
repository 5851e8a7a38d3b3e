"""The parametric bootstrap: data are simulated from the fit, and all are refitted as one batch."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastepi._memory import require_memory
from fastepi._results import DataFrame, as_dict, as_table
from fastepi._text import counted
from fastepi.errors import AnalysisError, IntegrationWarning
from fastepi.fitting.account import interval_table, level_text
from fastepi.fitting.axes import values_at
from fastepi.fitting.data import Intervals
from fastepi.fitting.estimates import Estimates
from fastepi.fitting.likelihood import Likelihood, usable
from fastepi.fitting.optimiser import maximise

_DRAWS = 4000  # of new data at each time, which puts a 95% band's share within about 0.3%


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """Refits of ``n`` data sets that were simulated from a fit.

    Attributes
    ----------
    values : dict of ndarray, shape (n,)
        Each refit's value of everything in `Fit.values`; NaN where the refit failed.
    intervals : dict
        The percentile interval of each. A side that the fit leaves open stays open.
    level : float
    failed : int
        How many refits failed or did not converge.
    data : dict of ndarray, shape (n, rows)
        The simulated series, with NaN where the real ones have no value.
    """

    values: Mapping[str, np.ndarray]
    intervals: Mapping[str, tuple[float, float]]
    level: float
    failed: int
    data: Mapping[str, np.ndarray]

    def __repr__(self) -> str:
        n = len(next(iter(self.values.values())))
        medians = {name: quantiles(values, [0.5])[0] for name, values in self.values.items()}
        failures = f", of which {self.failed:,} failed" if self.failed else ""
        titles = "median", f"{level_text(self.level)} percentile interval"
        lines = interval_table(titles, medians, self.intervals, {})
        return "\n".join([f"{counted(n, 'refit')} of simulated data{failures}", *lines])

    def to_pandas(self) -> DataFrame:
        """One row for each refit."""
        return as_table(self.values).rename_axis("refit")

    def to_dict(self) -> dict[str, Any]:
        """The result without the simulated data, in plain JSON types."""
        return as_dict(self, without="data")


def quantiles(values: np.ndarray, shares: Any) -> np.ndarray:
    """Along the first axis, without NaN. Each is one of the values, since some may be infinite."""
    return np.nanquantile(values, shares, axis=0, method="inverted_cdf")


def tails(level: float) -> tuple[float, float]:
    """The shares below the two ends of a central interval."""
    return (1 - level) / 2, (1 + level) / 2


def refitted(
    likelihood: Likelihood,
    estimates: Estimates,
    n: int,
    rng: np.random.Generator,
    truths: np.ndarray | None = None,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The values of ``n`` refits, with rows of NaN for failures, and their data by series.

    Each starts from one of the points that fit the real data best. On a level ridge they would
    otherwise all stay together, and hide what the data leave open. ``truths`` gives each data set
    its own noise parameters.
    """
    cells, size = sum(len(series.y) for series in likelihood.series), len(likelihood.axes)
    require_memory(8 * n * (3 * cells + 8 * size**2), f"{n:,} refits", "Ask for fewer.")
    best = values_at(likelihood.axes, estimates.places[None])
    data = [
        series.noise.sample(
            rng, mean.repeat(n, axis=0), series.scale(best if truths is None else truths)
        )
        for series, mean in zip(likelihood.series, likelihood.means(best), strict=True)
    ]
    maxima = maximise(
        lambda places, rows: likelihood.local(places, [y[rows] for y in data]),
        estimates.as_good[np.arange(n) % len(estimates.as_good)],
    )
    if not maxima.converged.any():
        raise AnalysisError(f"None of the {counted(n, 'refit')} converged.")
    if failed := int((~maxima.converged).sum()):
        message = f"{failed:,} of {n:,} refits failed or did not converge, and are left out."
        warnings.warn(message, IntegrationWarning, stacklevel=3)
    values = values_at(likelihood.axes, maxima.places)
    return np.where(maxima.converged[:, None], values, np.nan), data


def plausible_points(
    likelihood: Likelihood, estimates: Estimates, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Up to ``n`` points for bands, which allow for the noise parameters being estimates too.

    If a refit finds half the noise that was put in, the truth may as well be twice the estimate.
    So the refits are repeated with such noise. For normal noise, that gives Student's t.
    """
    refits, first = refitted(likelihood, estimates, n, rng)[0], likelihood.unknowns
    points = refits[~np.isnan(refits[:, 0])]
    if first < len(likelihood.axes):
        for i, axis in enumerate(likelihood.axes[first:], first):
            points[:, i] = axis.value(
                (2 * estimates.places[i] - axis.place(points[:, i])).clip(0, 1)
            )
        points[:, :first] = refitted(likelihood, estimates, len(points), rng, points)[0][:, :first]
    return points[~np.isnan(points[:, 0])]


def percentile_interval(
    values: np.ndarray, level: float, profile: tuple[float, float]
) -> tuple[float, float]:
    """The central interval of ``values``, open on each side on which the ``profile`` one is."""
    ends = zip(quantiles(values, tails(level)).tolist(), profile, strict=True)
    low, high = (limit if math.isinf(limit) else end for end, limit in ends)
    return low, high


def bands_of(
    likelihood: Likelihood,
    best: np.ndarray,
    points: np.ndarray,
    intervals: Intervals,
    level: float,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Columns (series, rows): the curve at ``best``, its band, and the band of new data."""
    require_memory(
        8 * len(intervals.times) * (len(points) * likelihood.predictor.width + 3 * _DRAWS),
        f"Bands at {len(intervals.times):,} times",
        "Ask for fewer times or refits.",
    )
    unknowns, rows = np.vstack([best, points])[:, : likelihood.unknowns], []
    means = likelihood.predictor.predict(unknowns, intervals)
    for series, mean in zip(likelihood.series, means, strict=True):
        solved = np.flatnonzero(np.isfinite(usable(series.noise, mean[1:])).all(axis=1))
        if len(solved) < len(points):
            message = f"{len(points) - len(solved):,} refits cannot be solved at these times"
            if not len(solved):
                raise AnalysisError(f"All {message}.")
            warnings.warn(f"{message}, and are left out.", IntegrationWarning, stacklevel=3)
        curves, drawn = mean[1:][solved], solved.repeat(-(-_DRAWS // len(solved)))
        centres = usable(series.noise, mean[1:][drawn])
        draws = series.noise.sample(rng, centres, series.scale(points[drawn]))
        rows.append([mean[0], *quantiles(curves, tails(level)), *quantiles(draws, tails(level))])
    titles = "fitted", "curve_low", "curve_high", "data_low", "data_high"
    return dict(zip(titles, np.swapaxes(rows, 0, 1), strict=True))
