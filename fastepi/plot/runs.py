"""The runs of one `Solution` on one pair of axes: curves, bands, final states or orbits."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fastepi._text import brief, counted
from fastepi.analysis.reproduction.effective import EffectiveNumber
from fastepi.errors import InputError
from fastepi.plot.keys import MOST_NAMED, Key, free_colours
from fastepi.plot.style import (
    DASHES,
    LINES,
    PALETTE,
    band_caption,
    draw_band,
    formula_label,
    label,
)
from fastepi.solving.quantities import Quantity, differences
from fastepi.solving.solution import Solution, evaluated_along

_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
MOST_CURVES = 100
_MOST_POINTS = 50_000
# A sample of this size puts a median within about 0.5% in rank, which no eye can see.
_MOST_IN_BANDS = 10_000


def title_of(quantity: Quantity) -> str:
    """Its name on an axis or in a legend."""
    return "total " * quantity.is_total + formula_label(quantity.latex, quantity.name)


def at_most(runs: np.ndarray, most: int) -> tuple[np.ndarray, str]:
    """A fixed random sample, since every k-th run of a grid would be a biased one."""
    if len(runs) <= most:
        return runs, f"{len(runs):,} runs"
    chosen = np.random.default_rng(0).choice(runs, most, replace=False)
    return np.sort(chosen), f"a random {most:,} of {len(runs):,} runs"


class Names(NamedTuple):
    """A name for a whole solution, and one for the start of each run. Either may be missing."""

    whole: str | None
    starts: Sequence[str] | None


class Runs:
    """Those that succeeded, under one ``name`` or none, and with a ``key`` if they are few."""

    def __init__(self, solution: Solution, given: Any, phase: bool) -> None:
        self.solution, self._phase = solution, phase
        self._runs = np.flatnonzero(solution.success)
        self._at_end = solution.y is None or (phase and not solution.y.shape[1])
        self.name, names = _names(given, len(solution))
        of_starts = isinstance(given, Names) and names is not None
        self.key = self._key(names, of_starts) if 0 < len(self._runs) <= MOST_CURVES else None
        self.is_keyed = self.key is not None or self.name is not None

    def _key(self, names: np.ndarray | None, of_starts: bool) -> Key | None:
        runs, numbers = self._runs, self._runs.tolist()
        found = differences(self.solution) if len(self.solution) > 1 else {}
        # A phase portrait shows its starts as they are.
        varied = {
            label(name) + ("" if time is None else f"({time:g})"): values[runs]
            for (name, time), values in found.items()
            if time is None or not (self._phase or of_starts)
        }
        key = None
        if names is not None:
            key = Key.of({"": names[runs]} | (varied if of_starts else {}), numbers)
        has_curves = len(self.solution) > 1 and not (self._phase or self._at_end)
        if key is None and (varied or has_curves):
            key = Key.of(varied, numbers, bar=self.name is None)
        if key is not None and self.name is not None:
            key = Key([f"{self.name}, {name}" for name in key.names])
        return key

    @cached_property
    def _effective(self) -> EffectiveNumber:
        return EffectiveNumber(self.solution)

    def _values(self, quantity: Quantity, runs: np.ndarray, at_end: bool = False) -> np.ndarray:
        if quantity.root is None:
            return self._effective.along(runs, at_end)
        return evaluated_along(self.solution, [quantity.root], runs, at_end)[..., 0]

    def _finals(self, shown: Sequence[Quantity], runs: np.ndarray) -> np.ndarray:
        return np.hstack([self._values(item, runs, at_end=True) for item in shown])

    def _looks(self, free: list[str], count: int) -> list[dict[str, Any]]:
        return (self.key or Key([self.name or ""] * count)).looks(free)

    def draw(self, ax: Axes, shown: Sequence[Quantity]) -> list[str]:
        """Draw them, and return what the title has to say."""
        if self._phase:
            return self._draw_phase(ax, shown)
        return (self._draw_finals if self._at_end else self._draw_series)(ax, shown)

    def _draw_series(self, ax: Axes, shown: Sequence[Quantity]) -> list[str]:
        times, titles, free = self.solution.t, [*map(title_of, shown)], free_colours(ax)
        assert times is not None
        is_alone = not titles[1:] and (not ax.lines or ax.get_ylabel() == titles[0])
        ax.set_ylabel(titles[0] if is_alone else "state" if shown[0].is_state else "value")
        ax.margins(x=0)
        if not (len(self._runs) and len(times)):
            return []
        runs, share = at_most(self._runs, _MOST_IN_BANDS)
        as_bands, has_ended = self.key is None and len(runs) > MOST_NAMED, False
        style: dict[str, Any] = {"marker": "o"} if len(times) == 1 else {}
        style |= {"linewidth": 1} if len(runs) > MOST_NAMED else {}
        lines = [(colour, "-") for colour in free] if len(shown) <= len(free) else LINES
        for i, (item, title, line) in enumerate(zip(shown, titles, cycle(lines))):
            series, name = self._values(item, runs), title
            if self.is_keyed:
                line, name = (free[0], DASHES[i % len(DASHES)]), "" if i else self.name or ""
            if as_bands:
                has_ended |= bool(np.isnan(series).any())
                draw_band(ax, times, _quantiles(series), name, line)
                continue
            key = self.key or Key([name] * len(runs))
            for values, look in zip(
                series, key.looks(free if self.key else [line[0]]), strict=True
            ):
                look |= {"label": None} if self.key and i else {}
                ax.plot(times, values, linestyle=line[1], **style | look)
        if any(item.root is None for item in shown):
            ax.axhline(1, color="0.5", linewidth=0.8, zorder=1)
        return [
            f"{band_caption(_LEVELS)} of {share}",
            *["each until its event"] * has_ended,
        ] * as_bands

    def _draw_finals(self, ax: Axes, shown: Sequence[Quantity]) -> list[str]:
        runs, places, notes = self._runs, np.arange(len(shown)), []
        if self.key is None and len(runs) > MOST_NAMED:
            ax.bxp(
                [_box(self._finals([item], runs)[:, 0]) for item in shown],
                places,
                patch_artist=True,
                boxprops={"facecolor": PALETTE[5]},
                medianprops={"color": "black"},
                flierprops={"marker": ".", "markersize": 4},
            )
            notes = [f"{band_caption(_LEVELS)} and extremes of {len(runs):,} runs"]
        elif len(runs):
            looks = self._looks(free_colours(ax), len(runs))
            for finals, look in zip(self._finals(shown, runs), looks, strict=True):
                ax.plot(places, finals, "o", alpha=0.8, **look)
        step = 1 + len(shown) // 40
        names = [title_of(item) for item in shown[::step]]
        ax.set_xticks(places[::step], names, rotation=90 if len(shown) > 12 else 0)
        ax.set(xlabel="state", ylabel="final value", xlim=(-0.5, len(shown) - 0.5))
        return notes

    def _draw_phase(self, ax: Axes, shown: Sequence[Quantity]) -> list[str]:
        ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), map(title_of, shown), strict=False)))
        if len(shown) == 3:
            ax.set_box_aspect(None, zoom=0.88)  # type: ignore[call-arg]  # room for the third label
            ax.locator_params(nbins=4)
        if not len(self._runs):
            return []
        runs, share = at_most(self._runs, _MOST_POINTS if self._at_end else MOST_CURVES)
        finals, free = self._finals(shown, runs), free_colours(ax)
        if self._at_end:
            crowded: dict[str, Any] = {"markersize": 2, "alpha": 0.5, "rasterized": True}
            groups = finals[:, None] if self.key else finals[None]
            for points, look in zip(groups, self._looks(free, 1), strict=True):
                ax.plot(*points.T, ".", **(crowded if len(runs) > 500 else {}) | look)
            return ["final state" if len(self._runs) == 1 else f"final states of {share}"]
        orbits = np.stack([self._values(item, runs) for item in shown], axis=-1)
        is_first, alpha = not ax.lines, 1 if self.key else max(0.35, min(1, 6 / len(runs)))
        for orbit, look in zip(orbits, self._looks(free, len(runs)), strict=True):
            ax.plot(*orbit.T, linewidth=1, alpha=alpha, **look)
        start, end = ("0.3", "0.3") if self.is_keyed else free[:2]
        ax.plot(*orbits[:, 0].T, "o", color=start, ms=3.5, mfc="white", label="start" * is_first)
        ax.plot(*finals.T, "o", color=end, ms=4, label="end" * is_first)
        return [share] if len(runs) < len(self._runs) else []


def _names(given: Any, count: int) -> tuple[str | None, np.ndarray | None]:
    """The argument ``label`` as a name for all runs, and one for each."""
    if given is None or isinstance(given, str):
        return given and label(given), None
    if isinstance(given, Names):
        return _names(given.whole, count)[0], _names(given.starts, count)[1]
    if not np.iterable(given):
        return label(str(given)), None
    names = [label(str(name)) for name in given]
    if len(names) != count:
        raise InputError(
            f"label must be one text, or one for each of {counted(count, 'run')}: {brief(given)}."
        )
    return None, np.array(names, object)


def _quantiles(series: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # after every run has met its event
        return np.nanquantile(series, _LEVELS, axis=0)


def _box(values: np.ndarray) -> dict[str, Any]:
    keys = ("whislo", "q1", "med", "q3", "whishi")
    box = dict(zip(keys, np.quantile(values, _LEVELS), strict=True))
    return box | {"fliers": [values.min(), values.max()]}
