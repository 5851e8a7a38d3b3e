"""Which parameters an output of a sweep depends on: PRCC and Sobol indices."""

from __future__ import annotations

import math
import warnings
import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._memory import require_memory
from fastepi._plain import plain
from fastepi._results import DataFrame, as_dataset
from fastepi.engine.status import Status
from fastepi.errors import AnalysisError, InputError, IntegrationWarning
from fastepi.model.checks import as_number
from fastepi.model.names import resolve
from fastepi.sweep import estimators
from fastepi.sweep.derived import output_of
from fastepi.sweep.layout import free_names
from fastepi.sweep.recipe import read_recipe
from fastepi.sweep.selection import checked, coordinates_by

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

MEASURES = {"prcc": "PRCC", "first_order": "first order", "total_order": "total order"}
_WORKING_COPIES = 6  # of the runs' values, that the estimators hold at once


class Sensitivity:
    """Sensitivity measures of one output, with confidence intervals.

    ``result["prcc"]``, ``["first_order"]`` and ``["total_order"]`` are DataArrays over
    ``parameter`` and any other dimension of the output, such as time. Each has a ``_low`` and a
    ``_high``, and PRCC has a ``p_value``.

    Attributes
    ----------
    output : str
        The output's name.
    confidence : float
        The level of the intervals.
    runs, failed, used : int
        The runs in the design, those that failed or have no value, and those in the estimate.
    """

    def __init__(self, table: xr.Dataset) -> None:
        self._table = table
        self.output: str = table.attrs["output"]
        self.confidence: float = table.attrs["confidence"]
        self.runs: int = table.attrs["runs"]
        self.failed: int = table.attrs["failed"]
        self.used: int = table.attrs["used"]

    def __getitem__(self, measure: str) -> xr.DataArray:
        return self._table[resolve(measure, list(map(str, self._table.data_vars)), "measure")]

    def to_xarray(self) -> xr.Dataset:
        """The measures as variables, with the counts as attributes."""
        return self._table.copy(deep=True)

    def to_pandas(self) -> DataFrame:
        """A row for each parameter and a column for each measure."""
        return self._table.to_dataframe()

    def to_dict(self) -> dict[str, Any]:
        """The counts, the coordinates and the measures, as JSON types."""
        arrays = {name: variable.values for name, variable in self._table.variables.items()}
        return plain(self._table.attrs | {"parameters": arrays.pop("parameter")} | arrays)

    def plot(self, ax: Axes | None = None, *, time_unit: str | None = None) -> Axes:
        """Draw a tornado chart, or a line for each parameter if the output runs over time."""
        from fastepi.plot.sensitivity import plot_sensitivity

        return plot_sensitivity(self._table, ax, time_unit)

    def __repr__(self) -> str:
        title = "Partial rank correlations" if "prcc" in self._table else "Sobol indices"
        lines = [
            f"{title} of {self.output}, with {100 * self.confidence:g}% intervals",
            f"{self.used:,} of {self.runs:,} runs used; {self.failed:,} failed or have no value",
        ]
        if len(self._table.sizes) > 1:
            over = ", ".join(f"{dim} ({n})" for dim, n in self._table.sizes.items())
            return "\n".join([*lines, f"Over {over}: see .to_xarray() or .plot()"])
        return "\n".join([*lines, self._text_table()])

    def _text_table(self) -> str:
        frame = self.to_pandas()
        measures = [name for name in MEASURES if name in frame]
        frame = frame.sort_values(measures[-1], key=abs, ascending=False)
        for name in measures:
            rows = frame[[name, f"{name}_low", f"{name}_high"]].to_numpy()
            frame[MEASURES[name]] = ["{:6.3f} [{:6.3f}, {:6.3f}]".format(*row) for row in rows]
        shown = [MEASURES[name] for name in measures] + ["p_value"] * ("p_value" in frame)
        return frame[shown].rename_axis(None).to_string(float_format="{:.2g}".format)


def prcc(
    dataset: xr.Dataset, output: Any, *, confidence: float = 0.95, dummy: bool = False
) -> Sensitivity:
    """Partial rank correlation of an output with each swept parameter.

    It measures monotone dependence, with the other parameters' effects removed.

    Parameters
    ----------
    dataset
        The result of `sweep`, usually on a Latin hypercube.
    output
        A name such as ``"I"``, ``"r0"``, ``"peak(I)"`` or ``"series(I)"``, an expression such
        as ``"final(E + I)"``, or a DataArray computed from the dataset.
    confidence
        The level of the intervals.
    dummy
        Add a parameter, ``dummy``, that is sampled but is not in the model. Its PRCC shows what
        chance alone gives.

    Examples
    --------
    >>> import fastepi as fe
    >>> design = fe.Design.latin_hypercube({"m": (0.1, 1.5), "gamma": (0.1, 1)}, 500)
    >>> result = fe.prcc(fe.sweep(fe.load("sveir"), design, outputs=["r0"]), "r0")
    >>> bool(result["prcc_low"].sel(parameter="m") > 0.9)
    True
    """
    confidence = _level(confidence)
    runs = _Runs.of(dataset, output)
    kept = runs.good.copy()
    if (size := _saltelli_group(dataset)) is not None:
        kept.reshape(-1, size)[:, 2:] = False  # only A and B are independent draws
    runs.require(kept.sum(), len(runs.names) + 3 + bool(dummy))
    x = runs.x[kept]
    varies = np.ptp(x, axis=0) > 0
    if not varies.any():
        raise AnalysisError("No parameter varies in these runs.")
    x, names = x[:, varies], [name for name, keep in zip(runs.names, varies, strict=True) if keep]
    if dummy:
        x, names = (
            np.column_stack([x, _dummy(x)]),
            [*names, *free_names(["dummy"], {*names}).values()],
        )
    measures = estimators.partial_rank_correlations(x, runs.y[kept], confidence)
    return runs.result(names, measures, confidence, int(kept.sum()))


def _dummy(x: np.ndarray) -> np.ndarray:
    """The ranks of an independent draw. No run depends on it, so it can be drawn afterwards."""
    seed = zlib.crc32(np.argsort(x[:, 0], kind="stable").astype("<i8").tobytes())
    return np.random.default_rng(seed).permutation(len(x))


def sobol_indices(dataset: xr.Dataset, output: Any, *, confidence: float = 0.95) -> Sensitivity:
    """First-order and total-order Sobol indices of an output.

    The first is the share of the output's variance due to a parameter alone; the second includes
    its interactions.

    Parameters
    ----------
    dataset
        The result of `sweep` on a `Design.saltelli`.
    output, confidence
        As in `prcc`.

    Examples
    --------
    >>> import fastepi as fe
    >>> model = fe.Model.from_equations({"y": "a + 2*b"}, parameters={"a": 0, "b": 0})
    >>> design = fe.Design.saltelli({"a": (0, 1), "b": (0, 1)}, 1024)
    >>> result = fe.sobol_indices(fe.sweep(model, design, (0, 1), [0]), "y")
    >>> result["first_order"].values.round(2).tolist()
    [0.2, 0.8]
    """
    confidence = _level(confidence)
    runs, size = _Runs.of(dataset, output), _saltelli_group(dataset)
    if size is None:
        raise InputError(
            "Sobol indices need the whole of a sweep on Design.saltelli(ranges, n), in its own "
            "order. For other designs, use prcc."
        )
    whole = runs.good.reshape(-1, size).all(axis=1)
    runs.require(whole.sum() * size, 2 * size)
    groups = runs.y.reshape(whole.size, size, -1)[whole]
    measures = estimators.variance_shares(groups, confidence)
    return runs.result(runs.names, measures, confidence, len(groups) * size)


def _level(confidence: Any) -> float:
    level = as_number(confidence, "confidence")
    if not 0 < level < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {level:g}.")
    return level


def _saltelli_group(dataset: xr.Dataset) -> int | None:
    """The number of runs in a group, if the runs are in whole groups of Saltelli's scheme."""
    if "fastepi_recipe" not in dataset.attrs:
        return None
    design = read_recipe(dataset.attrs, "The dataset")["design"]
    columns = [np.ravel(column.values) for column in coordinates_by(dataset, "swept").values()]
    size = len(columns) + 2
    if design["kind"] != "saltelli" or len(columns[0]) % size:
        return None
    for j, column in enumerate(columns):
        groups = column.reshape(-1, size)
        groups = groups[~np.isnan(groups).any(axis=1)]  # pending in an unfinished store
        source = [0, 1, *(int(k == j) for k in range(len(columns)))]
        if not np.array_equal(groups, groups[:, source]):
            return None
    return size


@dataclass(frozen=True, eq=False)
class _Runs:
    """Parameters ``x`` and outputs ``y`` with a row for each point of the design."""

    names: list[str]
    x: np.ndarray
    y: np.ndarray
    good: np.ndarray
    output: xr.DataArray
    others: dict[Hashable, int]

    @classmethod
    def of(cls, dataset: xr.Dataset, output: Any) -> _Runs:
        swept = coordinates_by(checked(dataset), "swept")
        sizes = {dim: n for column in swept.values() for dim, n in column.sizes.items()}
        array = output_of(dataset, output)
        if not sizes or not _same_points(dataset, array, sizes):
            raise InputError(
                f"The output must have a value at each point of the design, {sizes}, in order, but "
                f"has the shape {dict(array.sizes)}. Select from the whole dataset instead."
            )
        others = {dim: n for dim, n in array.sizes.items() if dim not in sizes}
        points = math.prod(sizes.values())
        nbytes = 8 * _WORKING_COPIES * (array.size + points * len(swept))
        require_memory(nbytes, f"The sensitivity of {points:,} runs", "Select fewer of them.")
        x = np.column_stack([c.variable.set_dims(sizes).values.ravel() for c in swept.values()])
        y = array.transpose(*sizes, *others).values.reshape(points, -1).astype(float)
        failed = _status_of(dataset, array).transpose(*sizes, ...).values > Status.TERMINATED
        good = np.isfinite(y).all(axis=1) & ~failed.reshape(points, -1).any(axis=1)
        return cls(list(swept), x, y, good, array, others)

    def require(self, usable: int, least: int) -> None:
        if usable < least:
            raise AnalysisError(
                f"Only {usable:,} of the {len(self.good):,} runs can be used "
                f"({np.sum(~self.good):,} failed or have no value); {least} are needed."
            )

    def result(
        self, names: list[str], measures: dict[str, np.ndarray], confidence: float, used: int
    ) -> Sensitivity:
        if all(np.isnan(values).all() for values in measures.values()):
            raise AnalysisError(f"{self.output.name} is the same in every run.")
        runs, failed = len(self.good), int(np.sum(~self.good))
        if failed:
            warnings.warn(
                f"{failed:,} of {runs:,} runs failed or have no value of {self.output.name}. The "
                f"measures rest on {used:,} runs, and are biased unless failure is random.",
                IntegrationWarning,
                stacklevel=3,
            )
        dims, shape = ("parameter", *self.others), (len(names), *self.others.values())
        labelled = [dim for dim in self.others if dim in self.output.coords]
        variables = {name: (dims, values.reshape(shape)) for name, values in measures.items()}
        coords = {"parameter": names} | {str(dim): self.output[dim].values for dim in labelled}
        facts = {"confidence": confidence, "runs": runs, "failed": failed, "used": used}
        return Sensitivity(as_dataset(variables, coords, output=self.output.name, **facts))


def _same_points(dataset: xr.Dataset, array: xr.DataArray, sizes: dict[Hashable, int]) -> bool:
    if any(array.sizes.get(dim) != n for dim, n in sizes.items()):
        return False
    swept = coordinates_by(array, "swept").values()
    return all(
        c.name in dataset.coords and c.variable.equals(dataset[c.name].variable) for c in swept
    )


def _status_of(dataset: xr.Dataset, array: xr.DataArray) -> xr.DataArray:
    """The status of the runs behind ``array``, which may be those of only some starts."""
    status = dataset["status"]
    if "y0" in dataset.data_vars and "start" in status.dims and "start" in array.coords:
        return status.sel(start=array["start"].values)
    return status
