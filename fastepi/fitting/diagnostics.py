"""Reasons to doubt a fit: residuals that belie the noise, and a start that the model rules out."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc, stdtr

from fastepi._text import counted, number
from fastepi.algebra.evaluate import Evaluator
from fastepi.errors import AnalysisError
from fastepi.fitting.estimates import cutoff_at
from fastepi.fitting.likelihood import NO_CASES, Likelihood, Series
from fastepi.model.model import Model, spec_of

# A sign is mentioned if right assumptions would give it less often than this; the second is the
# same chance in standard deviations.
_BY_CHANCE, _BY_CHANCE_IN_SD = 1e-3, 3.1
_FEW_CASES = 1.0  # Pearson's statistic is not chi-squared in cells that expect fewer
_SHORTFALL = 0.015  # of coverage, from which it is worth a mention
_ON_THE_REGION = 1e-6  # of the largest initial value


def start_notes(fitted: Model, t0: float) -> list[str]:
    """What to know before the fitted model is solved or analysed."""
    spec, start = spec_of(fitted), dict(fitted.initial)
    excesses = Evaluator([bound.excess for bound in spec.region])({**spec.parameters, **start})
    tolerance = _ON_THE_REGION * max(map(abs, start.values()))
    notes = [
        f"The initial values break the region's {bound.text}. To keep a total, write one of them "
        "in terms of the others, as in S = N - I."
        for bound, excess in zip(spec.region, excesses, strict=True)
        if bound.equality and abs(excess) > tolerance
    ]
    return notes + [f"Solve the fitted model from t = {number(t0)}, not from 0."] * (t0 != 0)


def small_sample_notes(likelihood: Likelihood, values: np.ndarray, level: float) -> list[str]:
    """The chi-squared cutoff is too low if noise is estimated from few values.

    The true coverage is worked out for a linear model with normal noise, by Student's t.
    """
    sizes = [len(x.y) for x in likelihood.series if np.isfinite(x.scale(values[None])).all()]
    if not sizes:
        return []
    n, cells = min(sizes), sum(len(series.y) for series in likelihood.series)
    freedom = n * (1 - likelihood.unknowns / cells)
    covered = 2 * stdtr(freedom, math.sqrt(freedom * math.expm1(2 * cutoff_at(level) / n))) - 1
    if level - covered < _SHORTFALL:
        return []
    return [
        f"With the noise estimated from only {counted(n, 'value')}, such intervals hold the truth "
        f"about {covered:.0%} of the time."
    ]


def residual_notes(likelihood: Likelihood, places: np.ndarray, values: np.ndarray) -> list[str]:
    """Notes on each series at the estimates; an error if the model cannot give some cell at all."""
    notes = []
    for series, (mean,) in zip(likelihood.series, likelihood.means(values[None]), strict=True):
        if series.noise.is_positive and (ruled_out := (mean <= NO_CASES) & (series.y > 0)).any():
            cell = int(ruled_out.argmax())
            place = likelihood.data.places[series.rows[cell]]
            raise AnalysisError(
                f"The best fit gives 0 for {series.name} in {place}, but the data have "
                f"{number(series.y[cell])}. Check the initial values and the start, t0."
            )
        residuals = series.noise.residuals(series.y, mean, series.scale(values[None])[0])
        if series.position is None:
            notes += _dispersion_notes(series, mean, residuals, likelihood.unknowns)
        elif places[series.position] == 0 and not series.noise.is_discrete:
            notes.append(
                f"The model reproduces {series.name} to within rounding, so the data show no noise "
                "and the intervals mean little."
            )
            continue
        correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1.0)
        if correlation * math.sqrt(len(residuals)) > _BY_CHANCE_IN_SD:
            notes.append(
                f"Successive residuals of {series.name} are correlated ({correlation:.2f}): the "
                "model misses a pattern, and the intervals are too narrow."
            )
    return notes


def _dispersion_notes(
    series: Series, mean: np.ndarray, residuals: np.ndarray, unknowns: int
) -> list[str]:
    usable = residuals[mean >= _FEW_CASES]
    freedom, pearson = len(usable) - unknowns, float(usable @ usable)
    if freedom < 1 or chdtrc(freedom, pearson) > _BY_CHANCE:
        return []
    return [
        f"The variance of {series.name} about the fit is {number(pearson / freedom, 3)} times "
        "Poisson's, so the intervals are too narrow. Try negative-binomial noise."
    ]
