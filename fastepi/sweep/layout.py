"""The variables, dimensions and coordinates of a sweep's result."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastepi.algebra.surfaces import surfaces
from fastepi.engine.status import Status
from fastepi.model.parser import parse_named
from fastepi.model.spec import Spec
from fastepi.sweep.points import Grid, Rows, Sample
from fastepi.sweep.request import VARIABLES, Request

PENDING = 255  # the code of a run that a store does not have yet
# Each variable of the quantile bands, followed by its error, and the last dimension of both.
BANDS = {
    "band": "state",
    "band_rank_error": "state",
    "total_band": "total_of",
    "total_band_rank_error": "total_of",
}


@dataclass(frozen=True, eq=False)
class Variable:
    """One array of the result. It has ``values`` if they are known before any run."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, Any] = field(default_factory=dict)
    values: np.ndarray | None = None

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables by name, and which of them are filled in by each piece.

    ``sampled`` gives the coordinate of each sampled parameter.
    """

    variables: dict[str, Variable]
    coordinates: tuple[str, ...]
    per_run: tuple[str, ...]
    sampled: dict[str, str]
    bands: tuple[str, ...]

    @property
    def per_piece(self) -> tuple[str, ...]:
        """Those that each piece has a part of. The status is last: it vouches for the rest."""
        return (*self.sampled.values(), *self.per_run)

    @property
    def nbytes(self) -> int:
        return sum(variable.nbytes for variable in self.variables.values())


def layout_of(request: Request) -> Layout:
    """The layout of the result of ``request``."""
    axes, points = _output_axes(request), request.points
    wanted = (*request.outputs.names, *request.outputs.summaries)
    tails = {name: tail for key in wanted for name, tail in VARIABLES[key].items()} | {"status": ()}
    others = ["start", "y0"] * bool(request.starts) + ["run"] * (not isinstance(points, Grid))
    bands = tuple(name for name, dim in BANDS.items() if "quantile" in axes and dim in axes)
    notes = points.notes if isinstance(points, Rows) else {}
    labels = free_names([*points.names, *notes], {*axes, *tails, *others, *bands})

    coordinates = _design_coordinates(request, labels) | axes
    dims = tuple(labels[name] for name in points.names) if isinstance(points, Grid) else ("run",)
    data: dict[str, Variable] = {}
    if request.starts:
        dims += ("start",)
        coordinates["start"] = _known(("start",), np.arange(request.starts))
        data["y0"] = _known(("start", "state"), _start_table(request))
    for name, tail in tails.items():
        shape = (*request.shape, *(axes[dim].shape[0] for dim in tail))
        flags = _flags(name, request.spec)
        data[name] = Variable((*dims, *tail), shape, np.dtype("u1" if flags else "f8"), flags)
    for name in bands:
        over = ("quantile", "time", BANDS[name])
        data[name] = Variable(over, tuple(axes[dim].shape[0] for dim in over), np.dtype("f8"))
    sampled = {name: labels[name] for name in points.names} if isinstance(points, Sample) else {}
    return Layout(coordinates | data, tuple(coordinates), tuple(tails), sampled, bands)


def _known(dims: tuple[str, ...], values: np.ndarray, **attrs: Any) -> Variable:
    return Variable(dims, values.shape, values.dtype, attrs, values)


def _output_axes(request: Request) -> dict[str, Variable]:
    outputs = request.outputs
    axes: dict[str, Any] = {"time": outputs.t_eval, "quantile": outputs.quantiles}
    if request.starts or set(outputs.names) - {"r0"}:
        axes["state"] = np.array(request.spec.states, object)
    if "bands" in outputs.names and request.totalled:
        axes["total_of"] = np.array(list(request.totalled), object)
    for kind, texts in outputs.summaries.items():
        names = list(parse_named(texts, request.spec, kind))
        axes |= {dim: np.array(names, object) for (dim,) in VARIABLES[kind].values()}
    return {dim: _known((dim,), values) for dim, values in axes.items() if values is not None}


def free_names(names: list[str], taken: set[str]) -> dict[str, str]:
    """Each name as it is, or with underscores added if the result has another use for it."""
    labels = {}
    for name in names:
        label = name
        while label in taken or (label != name and label in names):
            label += "_"
        labels[name] = label
        taken.add(label)
    return labels


def _design_coordinates(request: Request, labels: dict[str, str]) -> dict[str, Variable]:
    points, found = request.points, {}
    for position, name in enumerate(points.names):
        label, attrs = labels[name], {"swept": name, "position": position}
        if isinstance(points, Grid):
            found[label] = _known((label,), points.axes[name], **attrs)
        elif isinstance(points, Rows):
            found[label] = _known(("run",), points.columns[name], **attrs)
        else:
            found[label] = Variable(("run",), points.shape, np.dtype("f8"), attrs)
    for name, column in points.notes.items() if isinstance(points, Rows) else ():
        found[labels[name]] = _known(("run",), column, note=name)
    return found


def _start_table(request: Request) -> np.ndarray:
    table = np.full((request.starts or 1, len(request.spec.states)), np.nan)
    for state, values in request.y0.items():
        table[:, request.spec.states.index(state)] = values
    return table


def _flags(name: str, spec: Spec) -> dict[str, Any]:
    """The meanings of a variable's codes, as the CF conventions write them."""
    if name == "status":
        # Other models never have the later codes, and their stores stay as format 1 began.
        has_thresholds = spec.triggers or surfaces(spec.rhs, spec.states)
        last = max(Status) if has_thresholds else Status.UNDERFLOW
        meanings = {int(status): status.name.lower() for status in Status if status <= last}
    elif name == "attractor_kind":
        from fastepi.analysis.attractors.long_run import OUTCOMES

        meanings = dict(enumerate(OUTCOMES))
    else:
        return {}
    meanings[PENDING] = "pending"
    return {"flag_values": list(meanings), "flag_meanings": " ".join(meanings.values())}
