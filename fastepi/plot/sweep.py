"""Drawings of sweeps: heat maps, quantile bands, and an output against one parameter."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize

from fastepi._entries import columns_by_name
from fastepi._text import counted
from fastepi.engine.status import Status
from fastepi.errors import InputError
from fastepi.model.checks import as_array
from fastepi.model.names import resolve_columns
from fastepi.plot.cells import by_code, draw_cells, draw_contours, draw_threshold, scale_of
from fastepi.plot.keys import MOST_NAMED, Key, free_colours
from fastepi.plot.style import (
    LINES,
    LOG_RANGE,
    PALETTE,
    SIGNED,
    Shown,
    axes,
    band_caption,
    draw_band,
    label,
    legend,
    log_axes,
    make_logarithmic,
    time_label,
)
from fastepi.sweep.derived import output_of
from fastepi.sweep.recipe import read_recipe
from fastepi.sweep.selection import band_of, checked, coordinates_by, flag_names, output_names

_NO_VALUE = "0.8"
_MOST_CELLS = 2000  # along an axis: more than any page can show
_MOST_POINTS = 100_000
_MOST_CURVES = 200
_NO_SIGN = 1e-6  # of the largest value: a solver's error round zero is no change of sign


def plot_heatmap(
    dataset: xr.Dataset,
    output: Any,
    *,
    log: bool = False,
    contours: Any = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw an output over a grid of two parameters, with the line R0 = 1 if there is ``"r0"``.

    The first parameter runs across. An axis with geometric steps is logarithmic. Runs that failed
    are grey, and counted in the legend. An output that changes sign is white at zero.

    Parameters
    ----------
    dataset
        The result of `sweep`. Of a larger grid, select two dimensions first.
    output
        A name such as ``"I"``, ``"r0"``, ``"peak(I)"`` or ``"attractor_kind"``, an expression
        such as ``"final(E + I)"``, or a DataArray.
    log
        Whether the colours follow the logarithm.
    contours
        ``True`` adds labelled contours of R0 at round values, and a list at those values.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import numpy as np
    >>> import fastepi as fe
    >>> grid = {"m": np.linspace(0.1, 1.5, 30), "mu": np.linspace(0, 1, 20)}
    >>> result = fe.sweep(fe.load("sveir"), grid, (0, 50), outputs=["final", "r0"])
    >>> ax = fe.plot_heatmap(result, "I")
    """
    array = output_of(checked(dataset), output).squeeze()
    if array.ndim != 2 or not all(_is_numeric_axis(array, dim) for dim in array.dims):
        raise InputError(
            f"A heat map needs a grid of two parameters, but {array.name} has the dimensions "
            f"{dict(array.sizes)}. Select from a larger grid with .sel() or .isel()."
        )
    r0, is_flag = _r0_under(array, dataset), isinstance(contours, bool | np.bool_ | None)
    levels = None if is_flag else as_array(contours, "contours").ravel()
    if r0 is None and (not is_flag or contours):
        raise InputError('Contours of R0 need "r0" among the outputs of the sweep.')
    ax, plane = axes(ax), _plane(array)
    x, y = (plane[dim] for dim in plane.dims)
    ax.set(xlabel=_name(x), ylabel=_name(y))
    ax.grid(False)
    values = plane.values.astype(float)
    if meanings := flag_names(array):
        present, index = np.unique(values, return_inverse=True)
        colours = [PALETTE[i % len(PALETTE)] for i in range(len(present))]
        draw_cells(ax, x.values, y.values, index.reshape(values.shape), **by_code(colours))
        names = [meanings.get(code, "no value").replace("_", " ") for code in present]
        patches = list(zip(names, colours, strict=True))
    else:
        _draw_values(ax, x.values, y.values, values, log, str(array.name))
        missing = int(np.isnan(values).sum())
        patches = [(f"failed or no value ({missing:,})", _NO_VALUE)] if missing else []
    if r0 is not None and (not is_flag or contours):
        draw_contours(ax, r0[x.name].values, r0[y.name].values, r0.values, levels)
    elif r0 is not None:
        draw_threshold(ax, r0[x.name].values, r0[y.name].values, r0.values)
    legend(ax, "above", patches, ncols=3)
    return ax


def _is_numeric_axis(array: xr.DataArray, dim: Any) -> bool:
    return dim in array.coords and array[dim].dtype.kind in "fiu"


def _plane(array: xr.DataArray) -> xr.DataArray:
    """``array`` with ascending, distinct coordinates, thinned to what can be seen."""
    picks = {}
    for dim in array.dims:
        _, order = np.unique(array[dim].values, return_index=True)
        picks[dim] = order[:: -(-len(order) // _MOST_CELLS)]
    return array.isel(picks).load()


def _name(coordinate: xr.DataArray) -> str:
    return label(str(coordinate.attrs.get("swept", coordinate.name)))


def _draw_values(
    ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, log: bool, name: str
) -> None:
    norm: Normalize | None = None
    colours, extend, finite = colormaps["viridis"], "neither", values[np.isfinite(values)]
    if log:
        if not (positive := values[values > 0]).size:
            raise InputError(f"log=True needs positive values, and {name} has none.")
        floor = max(positive.min(), positive.max() * LOG_RANGE)
        extend = "min" if np.any(values < floor) else "neither"
        norm, values = LogNorm(floor, positive.max()), np.maximum(values, floor)
    elif finite.size and min(finite.max(), -finite.min()) > _NO_SIGN * np.abs(finite).max():
        colours, norm = SIGNED, CenteredNorm(0, np.abs(finite).max())
    mesh = draw_cells(ax, x, y, values, cmap=colours.with_extremes(bad=_NO_VALUE), norm=norm)
    ax.figure.colorbar(mesh, ax=ax, label=output_label(name), extend=extend)


def _r0_under(array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray | None:
    """R0 on the plane of ``array``, which may be a slice of the dataset."""
    r0 = dataset.data_vars.get("r0")
    if r0 is None or not set(array.dims) <= set(r0.dims) <= set(array.coords):
        return None
    r0 = r0.drop_duplicates(...).sel({dim: array[dim].values for dim in r0.dims})
    return _plane(r0.transpose(*array.dims))


def output_label(name: str) -> str:
    """``peak(I)`` as "peak I", with the user's part safe for mathtext."""
    kind, bracket, member = name.partition("(")
    if bracket and member.endswith(")") and kind.isidentifier():
        return f"{kind.replace('_', ' ')} {label(member[:-1])}".removeprefix("series ")
    return {"r0": "$R_0$", "attractor_period": "period"}.get(name) or label(name)


def plot_bands(
    dataset: xr.Dataset,
    states: str | Sequence[str] | None = None,
    *,
    log: bool | str = False,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a sweep's quantile bands over time: the middle quantile as a line, the others shaded.

    ``log`` and ``time_unit`` are as in `Solution.plot`.

    Examples
    --------
    >>> import numpy as np
    >>> import fastepi as fe
    >>> design = fe.Design.sobol({"m": (0.4, 1.2)}, 256)
    >>> times = np.linspace(0, 20, 41)
    >>> result = fe.sweep(fe.load("sveir"), design, (0, 20), t_eval=times, outputs=["bands"])
    >>> ax = fe.plot_bands(result, ["E", "I"])
    """
    band = checked(dataset, "band")["band"]
    known = [str(state) for state in np.ravel(band["state"].values)]
    if states is None:
        states = list(columns_by_name(known)) if "total_band" in dataset.data_vars else known
    names = [
        resolve_columns(x, known)[0] for x in ([states] if isinstance(states, str) else states)
    ]
    ax, times, levels = axes(ax), np.ravel(band["time"].values), np.ravel(band["quantile"].values)
    titles = [Shown.of(name, known).label for name in names]
    for name, title, line in zip(names, titles, cycle(LINES)):
        draw_band(ax, times, band_of(dataset, name).values, title, line)
    ax.set(xlabel=time_label(time_unit), ylabel=titles[0] if len(names) == 1 else "")
    ax.margins(x=0)
    make_logarithmic(ax, log_axes(log))
    failed = int((dataset["status"] > Status.TERMINATED).sum()) if "status" in dataset else 0
    left_out = f"; {counted(failed, 'failed run')} left out" if failed else ""
    ax.set_title(band_caption(levels) + left_out, fontsize="medium")
    if len(names) > 1:
        ax.legend(ncols=1 + len(names) // 10)
    return ax


def plot_sweep(
    dataset: xr.Dataset,
    output: str | None = None,
    ax: Axes | None = None,
    *,
    log: bool = False,
    time_unit: str | None = None,
    contours: Any = None,
) -> Axes:
    """Whichever drawing suits the sweep. By default it shows the last infected state."""
    if output is None and "band" in dataset.data_vars:
        return plot_bands(dataset, log=log, time_unit=time_unit, ax=ax)
    array = output_of(checked(dataset), output or _main_output(dataset))
    flat = array.squeeze()
    if flat.ndim == 2 and all(
        dim in flat.coords and "swept" in flat[dim].attrs for dim in flat.dims
    ):
        contours = "r0" in dataset.data_vars if contours is None else contours
        return plot_heatmap(dataset, array, log=log, contours=contours, ax=ax)
    if "series" in dataset.data_vars and "time" in array.dims:
        ax = _plot_curves(array, axes(ax))
        ax.set_xlabel(time_label(time_unit))
    else:
        ax = _plot_against_first(array, axes(ax))
    make_logarithmic(ax, log_axes(log))
    return ax


def _main_output(dataset: xr.Dataset) -> str:
    names = output_names(dataset)
    infected = list(
        columns_by_name(read_recipe(dataset.attrs, "The dataset")["model"]["infected"])
    )[-1:]
    preferred = [name for name in names if name.startswith(("peak(", "minimum(", "integral("))]
    preferred += [f"{kind}({state})" for kind in ("series", "final") for state in infected]
    return next(name for name in (*preferred, *names, "status") if name in (*names, "status"))


def _thinned(array: xr.DataArray, dims: Sequence[Any], most: int) -> xr.DataArray:
    """At most about ``most`` runs: the first of a sample, or evenly spaced along each axis."""
    runs = np.prod([array.sizes[dim] for dim in dims], dtype=float)
    if runs <= most:
        return array
    if "run" in dims:
        return array.isel(run=slice(max(1, int(most * array.sizes["run"] / runs))))
    step = int(np.ceil((runs / most) ** (1 / len(dims))))
    return array.isel({dim: slice(None, None, step) for dim in dims})


def _plot_curves(array: xr.DataArray, ax: Axes) -> Axes:
    shown = _thinned(array, [dim for dim in array.dims if dim != "time"], _MOST_CURVES)
    shown = shown.transpose(..., "time")
    curves = shown.values.reshape(-1, array.sizes["time"])
    key = _key(shown.isel(time=0, drop=True))
    _draw_lines(ax, array["time"].values, curves, key, linewidth=1.5 if len(curves) < 13 else 1)
    ax.set_ylabel(output_label(str(array.name)))
    ax.margins(x=0)
    return _noting_share(ax, len(curves), array.size // array.sizes["time"])


def _key(runs: xr.DataArray) -> Key | None:
    """What tells these runs apart: the labels of a table's rows, and the values of all else."""

    def flat(coordinate: xr.DataArray) -> np.ndarray:
        return np.asarray(coordinate.variable.set_dims(dict(runs.sizes)).values).ravel()

    varied: dict[str, np.ndarray] = {}
    labelled: set[Any] = set()
    for title, note in coordinates_by(runs, "note").items():
        if labelled.isdisjoint(note.dims) and 1 < len(set(note.values.flat)) <= MOST_NAMED:
            varied[f"label {title}"] = np.array([label(str(x)) for x in flat(note)], object)
            labelled |= set(note.dims)
    for name, values in coordinates_by(runs, "swept").items():
        if values.size > 1 and labelled.isdisjoint(values.dims):
            varied[label(name)] = flat(values)
    if "start" in runs.dims and "start" not in labelled:
        varied["start"] = np.array([f"start {k}" for k in flat(runs["start"])], object)
    return Key.of(varied, range(runs.size)) if runs.size > 1 else None


def _draw_lines(ax: Axes, x: np.ndarray, rows: np.ndarray, key: Key | None, **style: Any) -> None:
    if key is None:
        ax.plot(x, rows.T, color=PALETTE[0], alpha=max(0.15, min(1, 8 / len(rows))), **style)
        return
    for row, look in zip(rows, key.looks(free_colours(ax)), strict=True):
        ax.plot(x, row, **style | look)
    key.draw_bar([ax])
    legend(ax, "right")


def _plot_against_first(array: xr.DataArray, ax: Axes) -> Axes:
    shown = _thinned(array, array.dims, _MOST_POINTS)
    swept = list(coordinates_by(shown, "swept").values())
    first = next((coordinate for coordinate in swept if coordinate.size > 1), swept[0])
    x, y = first.variable.set_dims(dict(shown.sizes)).values.ravel(), shown.values.ravel()
    is_grid = "run" not in shown.dims and first.ndim and not flag_names(array)
    # With two more parameters, no legend of curves would be easy to read.
    has_curves = is_grid and sum(x.size > 1 for x in swept) < 3
    key = _key(shown.isel({first.dims[0]: 0}, drop=True)) if has_curves else None
    if is_grid and (key is not None or shown.size == first.size):
        rows = shown.sortby(first).transpose(..., *first.dims).values.reshape(-1, first.size)
        _draw_lines(ax, np.sort(first.values), rows, key, marker="." if first.size < 30 else "")
    else:
        size = 4 if len(x) < 2000 else 1
        ax.plot(x, y, ".", color=PALETTE[0], markersize=size, alpha=0.6, rasterized=True)
    if meanings := flag_names(array):
        ax.set_yticks(np.unique(y), [meanings[code] for code in np.unique(y)])
    ax.set(xlabel=_name(first), ylabel=output_label(str(array.name)), xscale=scale_of(x))
    return _noting_share(ax, shown.size, array.size)


def _noting_share(ax: Axes, shown: int, runs: int) -> Axes:
    if shown < runs:
        ax.set_title(f"{shown:,} of {runs:,} runs", fontsize="medium")
    return ax
