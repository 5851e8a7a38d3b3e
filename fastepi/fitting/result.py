"""The result of `fit`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._results import DataFrame, as_dict, as_table
from fastepi._text import counted, listed, number
from fastepi.errors import InputError
from fastepi.fitting.account import interval_table, level_text
from fastepi.fitting.bootstrap import (
    Bootstrap,
    bands_of,
    percentile_interval,
    plausible_points,
    refitted,
)
from fastepi.fitting.data import Intervals, intervals_of
from fastepi.fitting.estimates import ON_BOUND, RANGE_DEPENDENT, UNDETERMINED, Estimates, cutoff_at
from fastepi.fitting.likelihood import Likelihood
from fastepi.model.binding import by_name
from fastepi.model.checks import is_labelled, one_of, whole_number
from fastepi.model.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PREFIXES = {
    ON_BOUND: "on its bound: ",
    UNDETERMINED: "not determined: ",
    RANGE_DEPENDENT: "depends on a range: ",
}
_CURVE_POINTS, _REFITS_FOR_A_PLOT = 300, 400


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model fitted to data by maximum likelihood. Printing it gives the account.

    Attributes
    ----------
    model : Model
        The model with the estimates as its parameters and initial values.
    values : dict
        The estimates, then the noise parameters, R0 and the other derived values. A state's name
        stands for its initial value.
    intervals : dict
        The profile-likelihood interval ``(low, high)`` of each. A side on which the data set no
        limit within the ranges is infinite.
    status : dict
        For each, ``"determined"``; ``"undetermined"`` or ``"on bound"``, with an open interval; or
        ``"range-dependent"``, if a wider range for another unknown would widen its interval.
    level : float
    log_likelihood, aic : float
        With all constants. AIC counts everything in ``estimated``.
    estimated : tuple of str
        The unknowns and the noise parameters, in the order that `log_likelihood_at` takes.
    observed, noise : dict
        The expression and the kind of noise of each series.
    t0 : float
        The time at which the model's initial values hold.
    converged : bool
    notes : tuple of str
        How the data were taken, and any reason to doubt the result.
    profiles : dict of ndarray, shape (points, 2)
        For each of ``values``, some values of it and the best log-likelihood at each.
    """

    model: Model
    values: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    status: Mapping[str, str]
    level: float
    log_likelihood: float
    aic: float
    estimated: tuple[str, ...]
    observed: Mapping[str, str]
    noise: Mapping[str, str]
    t0: float
    converged: bool
    notes: tuple[str, ...]
    profiles: Mapping[str, np.ndarray]
    _likelihood: Likelihood
    _estimates: Estimates
    _derived: Mapping[str, Callable[[np.ndarray], np.ndarray]]
    _counting: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [f"{self.model.name} fitted to"]
        lines += [
            f"  {name} = {self.observed[name]}: {counted(len(y), 'value')}, {noise.name} noise"
            for name, noise, _, y, _ in self._likelihood.series
        ]
        lines.append(f"Log-likelihood {number(self.log_likelihood, 8)}, AIC {number(self.aic, 7)}")
        shown = {x: f"{x}(0)" if x in self.model.states else x for x in self.values}
        lines += interval_table(
            ("estimate", f"{level_text(self.level)} profile-likelihood interval"),
            {shown[name]: value for name, value in self.values.items()},
            {shown[name]: ends for name, ends in self.intervals.items()},
            {shown[name]: _PREFIXES.get(status, "") for name, status in self.status.items()},
        )
        return "\n".join([*lines, *self.notes])

    def log_likelihood_at(self, points: Any) -> Any:
        """The log-likelihood at many points, solved as one batch.

        It is minus infinity outside the ranges and where a trajectory fails, so it is also a log
        posterior with flat priors. emcee takes it with ``vectorize=True``.

        Parameters
        ----------
        points : array_like or dict
            Shape (n, k) or (k,), in the order of ``estimated``. Or a value or (n,) values by name,
            with the estimate for any that is left out.

        Returns
        -------
        ndarray of shape (n,), or float
        """
        try:
            if is_labelled(points):
                given = self.values | by_name(points, self.estimated, "estimated value")  # type: ignore[operator]
                points = np.stack(np.broadcast_arrays(*(given[x] for x in self.estimated)), -1)
            points = np.asarray(points, float)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError("The points must be numbers, in columns of one length.") from None
        if points.shape[-1:] != (len(self.estimated),):
            raise InputError(
                f"The points have shape {points.shape}, but their last axis must be the "
                f"{len(self.estimated)} values {listed(self.estimated)}."
            )
        rows = points.reshape(-1, len(self.estimated))
        low, high = np.array([(axis.low, axis.high) for axis in self._likelihood.axes]).T
        inside, heights = ((rows >= low) & (rows <= high)).all(axis=1), np.full(len(rows), -np.inf)
        heights[inside] = self._likelihood.at(rows[inside])
        return heights.reshape(points.shape[:-1]) if points.ndim > 1 else float(heights[0])

    def bootstrap(self, n: int = 1000, *, seed: int = 0) -> Bootstrap:
        """Simulate ``n`` data sets from the fit, and fit each of them.

        Returns
        -------
        Bootstrap
            With ``values``, ``intervals``, ``failed``, ``data``, ``to_pandas`` and ``to_dict``.
        """
        likelihood, rng = self._likelihood, np.random.default_rng(whole_number(seed, "seed"))
        refits, simulated = refitted(likelihood, self._estimates, whole_number(n, "n", 1), rng)
        values, good = dict(zip(self.estimated, refits.T, strict=True)), ~np.isnan(refits[:, 0])
        for name, function in self._derived.items():
            values[name] = np.full(len(refits), np.nan)
            values[name][good] = function(refits[good, : likelihood.unknowns])
        intervals = {
            name: percentile_interval(values[name], self.level, ends)
            for name, ends in self.intervals.items()
        }
        data = self._in_rows(simulated)
        return Bootstrap(values, intervals, self.level, int((~good).sum()), data)

    def bands(self, times: Any = None, n: int = 1000, *, seed: int = 0) -> DataFrame:
        """Pointwise bands at the fit's ``level``, from a `bootstrap` of ``n`` refits.

        Parameters
        ----------
        times : array_like, optional
            Ascending times or dates, which may go beyond the data; by default the data's. They
            stand for rows, so ``new(x)`` counts from each to the next.
        n, seed : int

        Returns
        -------
        DataFrame
            For each ``series`` and ``time``: the ``fitted`` value, the band ``curve_low`` to
            ``curve_high`` for the true curve, and ``data_low`` to ``data_high`` for new data.
        """
        intervals, rng = self._intervals(times), np.random.default_rng(whole_number(seed, "seed"))
        refits = plausible_points(self._likelihood, self._estimates, whole_number(n, "n", 1), rng)
        return self._bands(intervals, refits, rng)

    def to_pandas(self) -> DataFrame:
        """For each ``series`` and ``time``: ``observed``, ``fitted``, and the ``residual``.

        A residual is in standard deviations of the noise. Dated data also have a ``date``.
        """
        likelihood, best = self._likelihood, self._best[None]
        residuals = [
            series.noise.residuals(series.y, mean, series.scale(best))[0]
            for series, mean in zip(likelihood.series, likelihood.means(best), strict=True)
        ]
        intervals = likelihood.data.intervals
        columns = {
            "observed": np.array([*likelihood.data.series.values()]),
            "fitted": likelihood.predictor.predict(best[:, : likelihood.unknowns], intervals)[:, 0],
            "residual": np.array([*self._in_rows(residuals).values()]),
        }
        return self._table(intervals, columns)

    def to_dict(self) -> dict[str, Any]:
        """The result in plain JSON types, with ``None`` for what is infinite."""
        return as_dict(self, model=self.model.name)

    def plot(self, ax: Axes | None = None, *, kind: str = "fit", names: Any = None) -> Axes:
        """Draw the data against the fit and its bands, the residuals, or the profiles.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure, with a panel for each series or profile.
        kind : {"fit", "residuals", "profiles"}
        names : str or list of str, optional
            The series, or for profiles the values, to draw; all by default.

        Returns
        -------
        matplotlib.axes.Axes
            The last panel.
        """
        from fastepi.plot.fit import plot_curves, plot_profiles, plot_residuals

        data = self._likelihood.data
        if one_of(kind, "kind", ("fit", "residuals", "profiles")) == "profiles":
            return plot_profiles(self, ax, names, cutoff_at(self.level))
        if kind == "residuals":
            return plot_residuals(self, ax, names, data.time_title)
        rng = np.random.default_rng(0)
        refits = plausible_points(self._likelihood, self._estimates, _REFITS_FOR_A_PLOT, rng)
        dense = np.union1d(
            np.linspace(self.t0, data.intervals.times[-1], _CURVE_POINTS), data.intervals.times
        )
        bands: dict[str, DataFrame] = {}
        for is_count, intervals in ((True, data.intervals), (False, intervals_of(dense, self.t0))):
            # New cases exist only for the data's own rows; anything else is a smooth curve.
            if group := [name for name in self.observed if (name in self._counting) == is_count]:
                bands |= dict.fromkeys(group, self._bands(intervals, refits, rng))
        return plot_curves(self, ax, names, data.time_title, bands)

    @property
    def _best(self) -> np.ndarray:
        return np.array([self.values[name] for name in self.estimated])

    def _intervals(self, given: Any) -> Intervals:
        data = self._likelihood.data
        if given is None:
            return data.intervals
        is_list = np.iterable(given) and not isinstance(given, str)
        times = data.clock.times(list(given) if is_list else [given], "times")
        if not len(times) or (np.diff(times) <= 0).any() or times[0] < self.t0:
            raise InputError(f"The times must ascend, from {data.clock.text(self.t0)} or later.")
        return intervals_of(times, self.t0)

    def _bands(
        self, intervals: Intervals, refits: np.ndarray, rng: np.random.Generator
    ) -> DataFrame:
        columns = bands_of(self._likelihood, self._best, refits, intervals, self.level, rng)
        return self._table(intervals, columns)

    def _in_rows(self, cells: list[np.ndarray]) -> dict[str, np.ndarray]:
        """Values for the used cells of each series, spread over all rows."""
        count, spread = len(self._likelihood.data.intervals.times), {}
        for series, values in zip(self._likelihood.series, cells, strict=True):
            spread[series.name] = np.full((*values.shape[:-1], count), np.nan)
            spread[series.name][..., series.rows] = values
        return spread

    def _table(self, intervals: Intervals, columns: Mapping[str, np.ndarray]) -> DataFrame:
        """``columns``, each (series, rows), as one long table."""
        clock, times = self._likelihood.data.clock, np.tile(intervals.times, len(self.observed))
        labels = {"series": np.repeat([*self.observed], len(intervals.times)), "time": times}
        labels |= {} if clock.origin is None else {"date": clock.dates(times)}
        # A row at the very start counts over no time.
        is_void = np.isin(labels["series"], self._counting) & (times == intervals.edges[0])
        return as_table(
            labels, {x: np.where(is_void, np.nan, y.ravel()) for x, y in columns.items()}
        )
