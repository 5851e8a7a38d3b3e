"""Drawings of a fit: the data with the curve and its bands, the residuals, and the profiles."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from fastepi._results import DataFrame
from fastepi.errors import InputError
from fastepi.fitting.account import level_text
from fastepi.fitting.estimates import DETERMINED
from fastepi.fitting.result import Fit
from fastepi.model.names import resolve
from fastepi.plot.style import PALETTE, axes, label, panels

_WIDE_RATIO = 20  # a profile over more than this factor gets a logarithmic axis
_HEADROOM = 1.8  # how far above the cutoff a profile is shown, as a multiple of it


def plot_curves(
    fit: Fit, ax: Axes | None, names: Any, time_title: str, bands: Mapping[str, DataFrame]
) -> Axes:
    """Each series as points, over the fitted curve and the two bands."""
    table, level, colour = fit.to_pandas(), level_text(fit.level), PALETTE[0]
    drawn = _panels(ax, names, fit.observed, "series")
    for name, ax in drawn.items():
        data, band = (x[x["series"] == name] for x in (table, bands[name]))
        times = _times(band)
        for kind, alpha, text in (("data", 0.15, "new data"), ("curve", 0.35, "the curve")):
            low, high, text = band[f"{kind}_low"], band[f"{kind}_high"], f"{level} for {text}"
            ax.fill_between(times, low, high, color=colour, alpha=alpha, lw=0, label=text)
        ax.plot(times, band["fitted"], color=colour, lw=1.3, label="fit")
        ax.plot(_times(data), data["observed"], "o", color="k", ms=_size(data), label="data")
        _label_time(ax, data, time_title, label(name))
    last = drawn[name]
    handles = last.get_legend_handles_labels()[0][::-1]
    style: dict[str, Any] = {"handles": handles, "frameon": False, "fontsize": "small"}
    if len(drawn) > 1:
        last.figure.legend(loc="outside upper center", ncols=4, **style)
    else:
        last.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, **style)
    return last


def plot_residuals(fit: Fit, ax: Axes | None, names: Any, time_title: str) -> Axes:
    """Residuals over time. About 95% belong between the dotted lines, with no pattern."""
    table = fit.to_pandas()
    for name, panel in _panels(ax, names, fit.observed, "series").items():
        data = table[table["series"] == name]
        for height, dashes in ((0, "-"), (-2, ":"), (2, ":")):
            panel.axhline(height, color="0.5", lw=0.8, ls=dashes)
        panel.plot(_times(data), data["residual"], "o", color=PALETTE[0], ms=_size(data))
        _label_time(panel, data, time_title, "standardised residual")
        panel.set_title(label(name), fontsize="medium")
    return panel


def plot_profiles(fit: Fit, ax: Axes | None, names: Any, cutoff: float) -> Axes:
    """The fall in log-likelihood along each value. The interval is where it is below the line."""
    for name, panel in _panels(ax, names, fit.profiles, "value").items():
        values, heights = fit.profiles[name][np.isfinite(fit.profiles[name][:, 0])].T
        falls, is_determined = fit.log_likelihood - heights, fit.status[name] == DETERMINED
        colour = PALETTE[0 if is_determined else 1]
        panel.plot(values, falls, ".-", color=colour, ms=4)
        panel.axhline(cutoff, color="0.4", lw=0.8, ls="--")
        for end in filter(np.isfinite, fit.intervals[name]):
            panel.vlines(end, 0, cutoff, color="0.4", lw=0.8, ls=":")
        if np.isfinite(fit.values[name]):
            panel.plot(fit.values[name], 0, "o", color="k", ms=4)
        if len(values) and 0 < _WIDE_RATIO * values.min() < values.max():
            panel.set_xscale("log")
            panel.xaxis.set_minor_formatter(ticker.NullFormatter())
        else:
            panel.locator_params("x", nbins=4)
        is_state = name in fit.model.states
        panel.set(xlabel=label(name) + "(0)" * is_state, ylim=(-0.05 * cutoff, _HEADROOM * cutoff))
        panel.set_title("" if is_determined else fit.status[name], fontsize="small", color=colour)
        if ax is not None or panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            panel.set_ylabel("fall in log-likelihood")
    return panel


def _panels(ax: Axes | None, names: Any, known: Collection[str], kind: str) -> dict[str, Axes]:
    given = known if names is None else [names] if isinstance(names, str) else names
    chosen = list(dict.fromkeys(resolve(name, known, kind) for name in given))
    if len(chosen) == 1:
        return {chosen[0]: axes(ax)}
    if ax is not None or not chosen:
        raise InputError(
            f"One Axes shows one {kind}. Choose it, as in names={next(iter(known))!r}."
        )
    return dict(zip(chosen, panels(len(chosen)), strict=True))


def _times(table: DataFrame) -> np.ndarray:
    return table["date" if "date" in table else "time"].to_numpy()


def _size(table: DataFrame) -> float:
    return 4 if len(table) < 60 else 2.5


def _label_time(ax: Axes, table: DataFrame, time_title: str, ylabel: str) -> None:
    ax.set_ylabel(ylabel)
    if "date" in table:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        ax.set_xlabel(label(time_title))
