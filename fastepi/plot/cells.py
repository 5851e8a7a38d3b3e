"""Values on a grid, drawn as cells: what heat maps, basin maps and stability scans share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

_MOST_LEVELS = 8
_SKEWED = 4  # times the median; beyond that, half of a map lies below the second even step


def scale_of(values: np.ndarray) -> str:
    """``"log"`` for positive values over a decade or more that are more even in the logarithm."""
    low, middle, high = np.min(values), np.median(values), np.max(values)
    if len(values) < 3 or low <= 0 or high < 10 * low:
        return "linear"
    off_centre = abs((middle - low) / (high - low) - 0.5)
    return (
        "log" if 3 * abs(np.log(middle / low) / np.log(high / low) - 0.5) < off_centre else "linear"
    )


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """The edges of cells round ordered values, halfway between them on their `scale_of`."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1)
    log = scale_of(centres) == "log"
    x = np.log(centres) if log else centres
    padded = np.concatenate([[2 * x[0] - x[1]], x, [2 * x[-1] - x[-2]]])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if log else edges


def draw_cells(ax: Axes, xs: np.ndarray, ys: np.ndarray, values: np.ndarray, **shading: Any) -> Any:
    """A cell at ``(xs[i], ys[j])`` for each ``values[i, j]``. Returns the mesh."""
    ax.set(xscale=scale_of(xs), yscale=scale_of(ys))
    return ax.pcolormesh(cell_edges(xs), cell_edges(ys), values.T, rasterized=True, **shading)


def by_code(colours: Sequence[str], first: int = 0) -> dict[str, Any]:
    """The shading that gives the whole numbers from ``first`` on a colour each."""
    low = first - 0.5
    return {"cmap": ListedColormap(colours), "vmin": low, "vmax": low + len(colours)}


def draw_threshold(ax: Axes, xs: np.ndarray, ys: np.ndarray, r0: np.ndarray) -> Any:
    """The line R0 = 1, if it crosses the grid, outlined so that it shows on any colour."""
    if not (min(r0.shape) > 1 and (r0 < 1).any() and (r0 > 1).any()):
        return None
    outline: list[Any] = [withStroke(linewidth=3.5, foreground="black")]
    line = ax.contour(xs, ys, r0.T, [1], colors="white", linewidths=1.8)
    line.set_path_effects(outline)
    ax.plot([], [], color="white", linewidth=1.8, path_effects=outline, label="$R_0 = 1$")
    return line


def draw_contours(
    ax: Axes, xs: np.ndarray, ys: np.ndarray, r0: np.ndarray, levels: np.ndarray | None
) -> None:
    """R0 = 1 and thinner lines at ``levels``, by default round ones, each with its value on it."""
    finite = r0[np.isfinite(r0)]
    if min(r0.shape) < 2 or not finite.size:
        return
    levels = _round_levels(finite) if levels is None else np.unique(levels)
    levels = levels[(levels > finite.min()) & (levels < finite.max()) & ~np.isclose(levels, 1)]
    if threshold := draw_threshold(ax, xs, ys, r0):
        _write_levels(threshold, "$R_0 = %g$")
    if len(levels):
        outline: list[Any] = [withStroke(linewidth=1.6, foreground="0.25")]
        lines = ax.contour(xs, ys, r0.T, levels, colors="white", linewidths=0.7, linestyles="-")
        lines.set_path_effects(outline)
        _write_levels(lines, "%g")
        ax.plot([], [], color="white", lw=0.7, path_effects=outline, label="other values of $R_0$")


def _round_levels(r0: np.ndarray) -> np.ndarray:
    """Even steps, or steps of 1, 2, 5 if those would leave most of the map without a line."""
    low, middle, high = np.quantile(r0, [0.02, 0.5, 0.98])
    if not 0 < _SKEWED * middle < high:
        return np.asarray(MaxNLocator(_MOST_LEVELS, steps=[1, 2, 5, 10]).tick_values(low, high))
    low = max(low, high * 1e-6)
    steps = [1, 2, 5] if high < 10 ** (_MOST_LEVELS / 3) * low else [1]
    return np.outer(10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high)), steps).ravel()


def _write_levels(lines: Any, form: str) -> None:
    for text in lines.clabel(fmt=form, fontsize="small", colors="black", inline_spacing=8):
        text.set_path_effects([withStroke(linewidth=2.5, foreground="white")])
