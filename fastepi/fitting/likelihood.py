"""The log-likelihood of the data, for a batch of points.

A point holds the model's unknowns, and then the noise parameter of each series that has one. It is
given by its values, or by its places on the `Axis` of each.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastepi.fitting.axes import Axis, values_at
from fastepi.fitting.data import Data
from fastepi.fitting.noise import Noise, ScaledNoise
from fastepi.fitting.optimiser import Local
from fastepi.fitting.predictions import Predictor

# Stands for a mean of zero, so that a start under which some count is impossible can still climb.
NO_CASES = 1e-100
_ROUND_OFF = 1e-9  # a mean so far below zero, as a share of the series' largest, is zero
# The noise parameter is differenced, since that needs no trajectory. This is the step in its
# logarithm, and the most that the logarithm may be moved at once.
_SCALE_STEP, _LARGEST_SCALE_MOVE = 2e-3, 1.5
_NUMBERS_AT_ONCE = 2**23


class Series(NamedTuple):
    """One column: the rows that have values, and the position of its noise parameter in a point."""

    name: str
    noise: Noise
    rows: np.ndarray
    y: np.ndarray
    position: int | None

    def scale(self, values: np.ndarray) -> np.ndarray:
        """The noise parameter of each point, (n, 1); NaN if the noise has none."""
        return np.full((1, 1), np.nan) if self.position is None else values[:, [self.position]]


class Likelihood:
    """``axes`` are those of a whole point, and the first ``unknowns`` of them are the model's."""

    def __init__(
        self, predictor: Predictor, data: Data, noises: Mapping[str, Noise], axes: Sequence[Axis]
    ) -> None:
        self.predictor, self.data, self.axes, self.unknowns = predictor, data, [*axes], len(axes)
        self.series: list[Series] = []
        for name, column in data.series.items():
            rows, noise, position = np.flatnonzero(~np.isnan(column)), noises[name], None
            if isinstance(noise, ScaledNoise):
                position = len(self.axes)
                self.axes.append(noise.axis(column[rows]))
            self.series.append(Series(name, noise, rows, column[rows], position))

    def means(self, values: np.ndarray) -> list[np.ndarray]:
        """The model's value for each used cell, by series; NaN for a point that failed."""
        means = self.predictor.predict(values[:, : self.unknowns], self.data.intervals)
        return [
            usable(s.noise, mean[:, s.rows]) for s, mean in zip(self.series, means, strict=True)
        ]

    def at(self, values: np.ndarray) -> np.ndarray:
        """The log-likelihood of each point, or minus infinity where the trajectory fails."""
        total = np.zeros(len(values))
        for part in self._blocks(len(values)):
            for series, mean in zip(self.series, self.means(values[part]), strict=True):
                total[part] += _total(series, series.y, mean, series.scale(values[part]))
        return np.where(np.isnan(total), -np.inf, total)

    def completed(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places of the unknowns with suitable noise parameters added, and the log-likelihoods."""
        places = np.pad(unknowns, ((0, 0), (0, len(self.axes) - self.unknowns)))
        total = np.zeros(len(places))
        for part in self._blocks(len(places)):
            means = self.means(values_at(self.axes, places[part]))
            for series, mean in zip(self.series, means, strict=True):
                if isinstance(series.noise, ScaledNoise) and series.position is not None:
                    with np.errstate(all="ignore"):
                        scale = np.nan_to_num(series.noise.rough_scale(series.y, mean))
                        places[part, series.position] = self.axes[series.position].place(scale)
                scales = series.scale(values_at(self.axes, places[part]))
                total[part] += _total(series, series.y, mean, scales)
        return places, np.where(np.isnan(total), -np.inf, total)

    def local(self, places: np.ndarray, data: Sequence[np.ndarray] | None = None) -> Local:
        """The value and its derivatives by the places. ``data`` gives each point its own."""
        n, size = places.shape
        whole = Local(np.zeros(n), np.zeros((n, size)), np.zeros((n, size, size)))
        for part in self._blocks(n):
            own = [series.y for series in self.series] if data is None else [y[part] for y in data]
            with np.errstate(all="ignore"):
                self._add(Local(*(array[part] for array in whole)), places[part], own)
        return whole

    def _add(self, sums: Local, places: np.ndarray, data: Sequence[np.ndarray]) -> None:
        (value, gradient, information), count = sums, self.unknowns
        values = values_at(self.axes, places)
        stretch = np.column_stack([self.axes[i].slope(values[:, i]) for i in range(count)])
        predicted = self.predictor.with_slopes(values[:, :count], self.data.intervals)
        for series, y, mean, slopes in zip(self.series, data, *predicted, strict=True):
            mean, scale = usable(series.noise, mean[:, series.rows]), series.scale(values)
            slopes = slopes[:, :, series.rows] * stretch[:, :, None]
            if series.noise.is_positive:
                slopes *= (mean > NO_CASES)[:, None]
            score, weight = series.noise.scoring(y, mean, scale)
            value += _total(series, y, mean, scale)
            gradient[:, :count] += np.einsum("nic,nc->ni", slopes, score)
            information[:, :count, :count] += (slopes * weight[:, None]) @ slopes.mT
            if (i := series.position) is not None:
                terms = _scale_terms(series, y, mean, self.axes[i], places[:, [i]])
                gradient[:, i], information[:, i, i] = terms

    def _blocks(self, n: int) -> Iterator[slice]:
        each = self.predictor.width * (self.unknowns + 1) * (len(self.data.intervals.times) + 1)
        size = max(1, _NUMBERS_AT_ONCE // each)
        return (slice(start, start + size) for start in range(0, n, size))


def usable(noise: Noise, mean: np.ndarray) -> np.ndarray:
    """``mean`` as ``noise`` can take it: NaN where it must be positive and is truly negative."""
    if not noise.is_positive:
        return mean
    is_negative = mean < -_ROUND_OFF * np.abs(mean).max(axis=-1, keepdims=True)
    return np.where(is_negative, np.nan, np.maximum(mean, NO_CASES))


def _total(series: Series, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return series.noise.log_density(y, mean, scale).sum(axis=1)


def _scale_terms(
    series: Series, y: np.ndarray, mean: np.ndarray, axis: Axis, place: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the curvature in the noise parameter, from a parabola within its range."""
    step = _SCALE_STEP / axis.length
    middle = place.clip(step, 1 - step)
    below, at, above = (
        _total(series, y, mean, axis.value(np.minimum(middle + k * step, 1))) for k in (-1, 0, 1)
    )
    curvature = (2 * at - below - above) / step**2
    slope = (above - below) / (2 * step) - curvature * (place - middle)[:, 0]
    return slope, np.maximum(curvature, np.abs(slope) * axis.length / _LARGEST_SCALE_MOVE)
