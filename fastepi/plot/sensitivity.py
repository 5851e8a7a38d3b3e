"""Tornado charts of sensitivity measures, and their course in time."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fastepi.errors import InputError
from fastepi.plot.style import (
    LINES,
    PALETTE,
    axes,
    draw_band,
    label,
    legend,
    name_bars,
    sign_colours,
    time_label,
)
from fastepi.plot.sweep import output_label
from fastepi.sweep.sensitivity import MEASURES

_UNSIGNED = PALETTE[2], PALETTE[3]  # shares of variance have no sign


def plot_sensitivity(
    table: xr.Dataset, ax: Axes | None = None, time_unit: str | None = None
) -> Axes:
    """Bars for one output; a line for each parameter if it runs over one more dimension."""
    table = table.squeeze([dim for dim, n in table.sizes.items() if n == 1 and dim != "parameter"])
    others = [dim for dim in table.sizes if dim != "parameter"]
    if len(others) > 1 or any(table[dim].dtype.kind not in "fiu" for dim in others):
        raise InputError(
            f"These measures run over {', '.join(map(str, others))}. To draw them, choose one "
            "output, such as 'final(I)' or 'series(I)'."
        )
    ax, attrs = axes(ax), table.attrs
    measures = [name for name in MEASURES if name in table]
    kind = "PRCC with" if "prcc" in table else "Sobol index of"
    if others:
        _draw_lines(ax, table, measures[-1], str(others[0]))
        ax.set_xlabel(time_label(time_unit) if others == ["time"] else label(str(others[0])))
        ax.set_ylabel(
            f"{'' if 'prcc' in table else 'total '}{kind} {output_label(attrs['output'])}"
        )
    else:
        _draw_tornado(ax, table, measures)
        ax.set_xlabel(f"{kind} {output_label(attrs['output'])}")
    failed = f"; {attrs['failed']:,} failed" if attrs["failed"] else ""
    caption = f"{attrs['used']:,} runs, {100 * attrs['confidence']:g}% intervals{failed}"
    ax.set_title(caption, fontsize="medium")
    return ax


def _draw_tornado(ax: Axes, table: xr.Dataset, measures: list[str]) -> None:
    table = table.isel(parameter=np.argsort(np.abs(table[measures[-1]].values), kind="stable"))
    rows, height = np.arange(table.sizes["parameter"]), 0.75 / len(measures)
    for i, name in enumerate(measures):
        value, low, high = (table[name + end].values for end in ("", "_low", "_high"))
        ax.barh(
            rows + height * ((len(measures) - 1) / 2 - i),
            value,
            height,
            xerr=np.abs([value - low, high - value]),
            color=sign_colours(value) if name == "prcc" else _UNSIGNED[i],
            error_kw={"linewidth": 1, "capsize": 2},
            label=MEASURES[name],
        )
    name_bars(ax, [str(name) for name in table["parameter"].values])
    ax.axvline(0, color="0.2", linewidth=0.8)
    if len(measures) > 1:
        ax.legend(loc="lower right")
    else:
        ax.set_xlim(-1.05, 1.05)


def _draw_lines(ax: Axes, table: xr.Dataset, measure: str, dim: str) -> None:
    for parameter, line in zip(table["parameter"].values, cycle(LINES)):
        rows = [table[measure + end].sel(parameter=parameter) for end in ("_low", "", "_high")]
        draw_band(ax, table[dim].values, np.array(rows), label(str(parameter)), line)
    ax.axhline(0, color="0.2", linewidth=0.8)
    legend(ax, "right")
