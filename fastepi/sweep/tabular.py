"""A sweep as a table, and in summary."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._csv import write_frame
from fastepi._plain import plain
from fastepi._results import DataFrame, as_table
from fastepi.engine.status import Status
from fastepi.errors import LimitError
from fastepi.sweep.layout import PENDING
from fastepi.sweep.selection import (
    all_outputs,
    checked,
    coordinates_by,
    flag_names,
    main_outputs,
    summed,
)
from fastepi.sweep.tiling import Tiling

if TYPE_CHECKING:
    import xarray as xr

SPREADSHEET_ROWS = 2**20 - 1
_BLOCK_VALUES = 2**22


def write_csv(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a small sweep as CSV, with a row for each run, or for each run and time of a series.

    A dataset whose only output is the bands, such as ``dataset[["band"]]``, gets a row for each
    time and quantile. Text that a spreadsheet would take for a formula gets an apostrophe.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import fastepi as fe
    >>> result = fe.sweep(fe.load("sveir"), {"m": [0.5, 1.0]}, outputs=["r0"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fe.write_csv(result, path := pathlib.Path(folder, "r0.csv"))
    ...     path.read_text().splitlines()[0]
    'm,status,r0'
    """
    write_frame(to_frame(dataset), path)


def to_frame(dataset: xr.Dataset, totals: bool = False) -> DataFrame:
    """The table that `write_csv` writes, or with the ``totals`` of indexed states."""
    import pandas as pd

    bands_only = "band" in getattr(dataset, "data_vars", ()) and not all_outputs(dataset)
    columns = _band_columns(dataset) if bands_only else _run_columns(checked(dataset), totals)
    sizes = {dim: n for _, column in columns for dim, n in column.sizes.items()}
    order = dataset["band"].dims[::-1] if bands_only else dataset["status"].dims
    sizes = {dim: sizes[dim] for dim in (*order, *sizes) if dim in sizes}
    check_rows(math.prod(sizes.values()))
    cells = []
    for name, column in columns:
        values = column.variable.set_dims(sizes).values.ravel()
        meanings = flag_names(column)
        cells.append((name, pd.Series(values).map(meanings) if meanings else values))
    return as_table(cells)


def check_rows(rows: int) -> None:
    """Refuse a table that a spreadsheet would cut short in silence."""
    if rows > SPREADSHEET_ROWS:
        raise LimitError(
            f"The table would have {rows:,} rows, and a spreadsheet holds {SPREADSHEET_ROWS:,}. "
            "Keep the sweep in a store, or select a part of it."
        )


def _run_columns(dataset: xr.Dataset, totals: bool) -> list[tuple[str, xr.DataArray]]:
    design = [*coordinates_by(dataset, "note").values(), *coordinates_by(dataset, "swept").values()]
    columns = [(str(coordinate.name), coordinate) for coordinate in design]
    of_starts = [(name, x) for name, x in columns if "note" in x.attrs and x.dims == ("start",)]
    columns = [pair for pair in columns if pair[0] not in dict(of_starts)]
    if "y0" in dataset.data_vars:
        columns.append(("start", dataset["start"]))
        columns += [pair for pair in _by_state(dataset, "y0") if pair[1].notnull().any()]
    if "series" in dataset.data_vars:
        columns.append(("time", dataset["time"]))
    outputs = main_outputs(dataset) if totals else all_outputs(dataset)
    columns += [("status", dataset["status"]), *((name, summed(x)) for name, x in outputs.items())]
    return [*columns, *of_starts]


def _band_columns(dataset: xr.Dataset) -> list[tuple[str, xr.DataArray]]:
    axes = [(dim, dataset[dim]) for dim in ("time", "quantile")]
    return [*axes, *_by_state(dataset, "band")]


def _by_state(dataset: xr.Dataset, name: str) -> list[tuple[str, xr.DataArray]]:
    array = dataset[name] if "state" in dataset[name].dims else dataset[name].expand_dims("state")
    return [(f"{name}({state})", array.sel(state=state)) for state in array["state"].values]


def summary(dataset: xr.Dataset) -> dict[str, Any]:
    """Sizes, counts by status and each output's range, as JSON types. Reads a block at a time."""
    status = checked(dataset)["status"]
    codes = _counts(status)
    outputs = {
        name: _named_counts(array, _counts(array)) if flag_names(array) else _range(array)
        for name, array in main_outputs(dataset).items()
    }
    return plain(
        {
            "model": dataset.attrs.get("model"),
            "swept": list(coordinates_by(dataset, "swept")),
            "dims": dict(status.sizes),
            "runs": status.size,
            "failed": codes[Status.TERMINATED + 1 : PENDING].sum(),
            "pending": codes[PENDING],
            "statuses": _named_counts(status, codes),
            "outputs": outputs,
        }
    )


def _blocks(array: xr.DataArray) -> Iterator[np.ndarray]:
    entries = array.sizes.get("state", 1)
    tiling = Tiling.of(
        array.shape[: array.ndim - ("state" in array.dims)], _BLOCK_VALUES // entries
    )
    for number in range(len(tiling)):
        yield array.variable[tiling.slices(number)].values.reshape(-1, entries).sum(1, array.dtype)


def _counts(array: xr.DataArray) -> np.ndarray:
    counts = np.zeros(PENDING + 1, np.int64)
    for block in _blocks(array):
        counts += np.bincount(block, minlength=len(counts))
    return counts


def _named_counts(array: xr.DataArray, counts: np.ndarray) -> dict[str, int]:
    return {name: int(counts[code]) for code, name in flag_names(array).items() if counts[code]}


def _range(array: xr.DataArray) -> dict[str, float]:
    least, most, total, count = math.nan, math.nan, 0.0, 0
    for block in _blocks(array):
        if (values := block[~np.isnan(block)]).size:
            least, most = np.fmin(least, values.min()), np.fmax(most, values.max())
            total, count = total + values.sum(), count + values.size
    return {"min": least, "mean": total / count if count else math.nan, "max": most}
