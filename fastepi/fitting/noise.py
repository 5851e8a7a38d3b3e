"""How data scatter round the model's value. Log-densities have all their constants.

``y`` and ``mean`` are (sets, cells), and the noise parameter ``scale`` is (sets, 1).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln

from fastepi.fitting.axes import Axis, ReciprocalAxis

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
# A standard deviation lies between these shares of the largest value. Below the first, residuals
# are the solver's error rather than the data's.
_LEAST_SPREAD, _MOST_SPREAD = 1e-6, 1e3
_LEAST_K = 1e-3  # by then nearly every count is zero, whatever the mean
_AS_INFINITE = 1e100  # a k at which formulas give Poisson's values, where infinity gives NaN
_STIRLING_FROM = 100.0  # where two terms of Stirling's series are right to 1e-13


class Noise(ABC):
    """A family of distributions with at most one parameter of its own."""

    name: str
    parameter: str | None = None
    is_positive = True  # whether the model's value must be above zero
    is_discrete = False

    @abstractmethod
    def log_density(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """That of each cell."""

    @abstractmethod
    def scoring(
        self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slope of `log_density` in the mean, and the curvature to expect there."""

    @abstractmethod
    def residuals(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Differences in units of their standard deviation."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """New data."""


class ScaledNoise(Noise):
    """A family with a parameter to estimate."""

    parameter: str

    @abstractmethod
    def axis(self, y: np.ndarray) -> Axis:
        """The range of the parameter for such data."""

    @abstractmethod
    def rough_scale(self, y: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """A value of the parameter from which to start, for each set."""


class Normal(ScaledNoise):
    name, parameter, is_positive = "normal", "sd", False

    def log_density(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return -0.5 * ((y - mean) / scale) ** 2 - (np.log(scale) + _HALF_LOG_TWO_PI)

    def scoring(
        self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return (y - mean) / scale**2, scale**-2

    def residuals(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return (y - mean) / scale

    def sample(self, rng: np.random.Generator, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return rng.normal(mean, scale)

    def axis(self, y: np.ndarray) -> Axis:
        size = float(np.abs(y).max()) or 1.0
        return Axis(_LEAST_SPREAD * size, _MOST_SPREAD * size)

    def rough_scale(self, y: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return np.sqrt(np.mean(self.residuals(y, mean, np.ones(1)) ** 2, axis=-1))


class LogNormal(Normal):
    """The model's value is the median."""

    name, parameter, is_positive = "log-normal", "sdlog", True

    def log_density(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return super().log_density(np.log(y), np.log(mean), scale) - np.log(y)

    def scoring(
        self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.log(y / mean) / (scale**2 * mean), (scale * mean) ** -2

    def residuals(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return np.log(y / mean) / scale

    def sample(self, rng: np.random.Generator, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return rng.lognormal(np.log(mean), scale)

    def axis(self, y: np.ndarray) -> Axis:
        return Axis(_LEAST_SPREAD, _MOST_SPREAD)


class Poisson(Noise):
    name, is_discrete = "poisson", True

    def log_density(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return y * np.log(mean) - mean - gammaln(y + 1)

    def scoring(
        self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # Fisher's curvature, 1/mean, would overshoot without limit from far below the data. The
        # logarithmic mean of the two makes that step log(y/mean), and is the same nearby.
        excess = y / mean - 1
        above = np.maximum(excess, np.finfo(float).eps)
        return excess, above / np.log1p(above) / mean

    def residuals(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return (y - mean) / np.sqrt(mean)

    def sample(self, rng: np.random.Generator, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return rng.poisson(mean).astype(float)


class NegativeBinomial(Poisson, ScaledNoise):
    """The variance is ``mean + mean^2/k``. An infinite ``k`` is allowed, and is Poisson's case."""

    name, parameter = "negative-binomial", "k"

    def log_density(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        k = np.minimum(scale, _AS_INFINITE)
        return _log_rising(y, k) - gammaln(y + 1) + y * np.log(mean) - (y + k) * np.log1p(mean / k)

    def scoring(
        self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        slope, curvature = super().scoring(y, mean, scale)
        inflation = 1 + mean / scale
        return slope / inflation, curvature / inflation

    def residuals(self, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return (y - mean) / np.sqrt(mean * (1 + mean / scale))

    def sample(self, rng: np.random.Generator, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        k = np.minimum(scale, _AS_INFINITE)
        return super().sample(rng, rng.gamma(k, mean / k), scale)

    def axis(self, y: np.ndarray) -> Axis:
        return ReciprocalAxis(_LEAST_K, math.inf, 1 / max(float(y.max()), 1.0))

    def rough_scale(self, y: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return 1 / np.mean(((y - mean) / (0.5 * (y + mean + 1))) ** 2, axis=-1)


def _log_rising(y: np.ndarray, k: np.ndarray) -> np.ndarray:
    """``log(Gamma(y + k) / (Gamma(k) k^y))``, whose terms would cancel for a large ``k``."""
    y, large = np.broadcast_to(y, (len(k), y.shape[-1])), k[:, 0] >= _STIRLING_FROM
    result = np.empty(y.shape)
    x, c = y[~large], k[~large]
    result[~large] = gammaln(x + c) - gammaln(c) - x * np.log(c)
    x, c = y[large], k[large]
    tails = [(1 / 12 - 1 / (360 * z * z)) / z for z in (x + c, c)]
    result[large] = (x + c - 0.5) * np.log1p(x / c) - x + (tails[0] - tails[1])
    return result


NOISES: dict[str, Noise] = {
    noise.name: noise for noise in (Normal(), LogNormal(), Poisson(), NegativeBinomial())
}
