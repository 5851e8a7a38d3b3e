"""Basins of attraction on a two-dimensional slice of the state space."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastepi._executor import connected, task_threads
from fastepi._memory import require_memory
from fastepi._progress import progress_bar
from fastepi.algebra.batch import Values
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr, const, symbol, symbol_names, total
from fastepi.algebra.printing import to_text
from fastepi.analysis.attractors.outcomes import OUTSIDE
from fastepi.analysis.attractors.settings import NOISE, VANISHED, Settings, rows_at_once
from fastepi.analysis.attractors.settle import settle
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.analysis.stability.account import final_sizes, reason_text
from fastepi.analysis.stability.basin_map import BasinMap, FinalSizes
from fastepi.analysis.stability.sampling import PILOT, Batch
from fastepi.analysis.stability.survey import Survey
from fastepi.errors import InputError
from fastepi.model.binding import by_name
from fastepi.model.checks import as_axis, as_number
from fastepi.model.inputs import bind_one
from fastepi.model.model import Model
from fastepi.model.parser import scope_of
from fastepi.model.region import Region
from fastepi.model.spec import Spec
from fastepi.model.structure import Laws, Structure

# Cells are drawn for the rehearsal until this many are valid, or this many have been tried.
_FEWEST_VALID, _MOST_TRIED = 16, 2**20
_CONTOUR_SIDE = 50


def basins(
    model: Model,
    grid: Mapping[str, Any],
    params: Any = None,
    *,
    base: Mapping[str, Any] | None = None,
    method: str = "auto",
    rtol: float = 1e-6,
    effort: float = 1.0,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> BasinMap:
    """Label each start of a grid in two states with the attractor that it reaches.

    Parameters
    ----------
    model : Model
    grid : dict
        Two states, each with its ascending or descending values.
    params : dict, optional
        One value for each parameter to override.
    base : dict, optional
        The other states: numbers, or texts in the two states and the parameters, such as
        ``"1 - S - I"``. By default they have the model's initial values, or 0 if it has none,
        changed as far as it takes to keep a fixed total population.
    method, rtol, effort, threads, client, progress
        As for `check_stability`.

    Returns
    -------
    BasinMap

    Examples
    --------
    >>> import numpy as np
    >>> import fastepi as fe
    >>> model = fe.load("sveir", scenario="bistable")
    >>> grid = {"S": np.linspace(0, 8, 40), "I": np.linspace(0, 1, 30)}
    >>> result = fe.basins(model, grid, base={"E": 0, "R": 0, "V": 3})
    >>> result.labels.shape, len(result.attractors)
    ((40, 30), 2)
    """
    structure = Structure(*bind_one(model, params))
    settings = Settings(method, rtol, task_threads(threads, client), effort)
    plane = plane_of(structure, _axes(structure.spec, grid), base)
    return map_basins(structure, plane, settings, client, progress)


def map_basins(
    structure: Structure, plane: Plane, settings: Settings, client: Any, progress: bool | None
) -> BasinMap:
    """`basins` on a plane that has been checked."""
    spec = structure.spec
    require_memory(4 * plane.size, f"A map of {plane.size:,} starts", "Use a coarser grid.")
    if (spread := plane.spread_out()) is None:
        raise InputError(
            "No start on the grid is a valid state: each has a negative or undefined compartment."
        )
    survey = Survey(structure, spread[1][None], settings, faces_apart=False)
    survey.add_equilibria()
    labels, step = np.full(plane.size, OUTSIDE, np.int16), rows_at_once(len(spec.states))
    pieces = [range(i, min(i + step, plane.size)) for i in range(0, plane.size, step)]
    rehearsal = spread if plane.size > 2 * PILOT else None
    with (
        connected(client) as cluster,
        progress_bar(plane.size, "Mapping basins", progress) as update,
    ):
        found = survey.follow(
            plane, pieces, plane.size, rehearsal=rehearsal, keep=("labels",), client=cluster
        )
        for (own, _), piece in zip(found, pieces, strict=True):
            valid = slice(None) if len(own) == len(piece) else plane.points(np.array(piece))[1]
            labels[piece.start : piece.stop][valid] = own
            update(piece.stop)
    (attractors,) = survey.attractors(with_paths=True)
    labels = survey.positions(labels, attractors).reshape(plane.shape)
    parts = labels, plane.axes, plane.describe(), list(attractors.values()), survey.saddles[1]
    endings = [text for text in map(final_sizes, attractors.values()) if text]
    reasons = (
        reason_text(entry, spec.states, probed=False) for entry in survey.tally.reasons_by_set(1)[0]
    )
    notes = tuple(filter(None, [structure.counters.note, *endings[:1], *reasons]))
    ends = _final_sizes(survey, plane) if endings and sum(n > 1 for n in plane.shape) == 2 else None
    return BasinMap(*parts, spec.states, notes, plane.region is not None, ends)


def _final_sizes(survey: Survey, plane: Plane) -> FinalSizes | None:
    """Where the first state whose end depends on the start ends, on a coarser grid."""
    axes = {
        name: axis[np.unique(np.linspace(0, len(axis) - 1, _CONTOUR_SIDE).astype(int))]
        for name, axis in plane.axes.items()
    }
    coarse, atlas = replace(plane, axes=axes), survey.atlas.copy()
    y, valid = coarse.points(np.arange(coarse.size))
    sets, scales = np.zeros(valid.sum(), np.intp), atlas.scales
    fates = settle(atlas, sets, survey.structure.counters.dropped(y[valid]))
    ends = scales.coordinates.to_true(sets, fates.state)[fates.labels >= 0]
    varies = ends.max(0, initial=0) - ends.min(0, initial=np.inf) > NOISE * scales.magnitude[0]
    if not varies.any():
        return None
    sizes = np.full(coarse.size, np.nan)
    sizes[np.flatnonzero(valid)[fates.labels >= 0]] = ends[:, varies.argmax()]
    return atlas.flow.spec.states[varies.argmax()], [*axes.values()], sizes.reshape(coarse.shape)


def _axes(spec: Spec, grid: Any) -> dict[str, np.ndarray]:
    if not isinstance(grid, Mapping) or len(grid) != 2:
        raise InputError('The grid must name two states, as in {"S": xs, "I": ys}.')
    axes = {}
    for name, given in by_name(grid, spec.states, "state").items():
        axes[name] = axis = as_axis(given, f"the values of {name}")
        if not ((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all()):
            raise InputError(f"The values of {name} must be in ascending or descending order.")
    return axes


def plane_of(structure: Structure, axes: dict[str, np.ndarray], base: Any) -> Plane:
    """The slice that ``base`` gives, with the states that it leaves out making up any totals."""
    spec, values = structure.spec, structure.values
    given = _given(spec, values, tuple(axes), base)
    free = np.array([name not in given for name in spec.states])
    sizes = np.abs(default_state(structure))
    sizes += NEGLIGIBLE * sizes.max() + VANISHED
    plane = Plane(spec, values, axes, _completed(structure, given, free * sizes))
    if free.any() and plane.spread_out() is None:
        # A few first cases cannot make up a total in which some weights are negative.
        coordinates = _completed(structure, given, (free & ~structure.infected).astype(float))
        return replace(plane, coordinates=coordinates)
    return plane


def default_state(structure: Structure) -> np.ndarray:
    """The model's initial values, or 0 where it has none."""
    spec = structure.spec
    return Evaluator([spec.initial.get(name, const(0)) for name in spec.states])(structure.values)


def fixed_sums(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """The weights, without counters, and the totals of the sums that every start must keep."""
    laws = structure.without_counters.fixed_totals[0]
    fixed = np.isfinite(laws.totals[0]) & laws.matrix[0].any(1)
    return laws.matrix[0, fixed], laws.totals[0, fixed]


def _given(spec: Spec, values: Values, axes: tuple[str, ...], base: Any) -> dict[str, Expr]:
    """The states that the user gave, as expressions of those on the axes."""
    if base is not None and not isinstance(base, Mapping):
        raise InputError('base must be a dict of states, as in {"R": "1 - S - I"}.')
    given = {name: symbol(name) for name in axes}
    for name, value in by_name(base or {}, spec.states, "state").items():
        if name in axes:
            raise InputError(f"{name} is on an axis of the grid, so base cannot fix it.")
        what = f"the base value of {name}"
        node = scope_of(spec).parse(value, what) if isinstance(value, str) else None
        if node is not None and (used := symbol_names([node]) - {*axes, *values}):
            raise InputError(
                f"The base value of {name} may use {' and '.join(axes)}, not {min(used)}."
            )
        given[name] = node or const(as_number(value, what))
    return given


def _completed(structure: Structure, given: dict[str, Expr], sizes: np.ndarray) -> dict[str, Expr]:
    """Every state as an expression. What a total lacks is shared in proportion to ``sizes``."""
    spec = structure.spec
    starts = zip(spec.states, default_state(structure), strict=True)
    nodes = [given.get(name, const(y)) for name, y in starts]
    own, totals = fixed_sums(structure)
    matrix = np.zeros((len(totals), len(nodes)))
    matrix[:, ~structure.counters.mask] = own
    each = np.eye(len(totals))[None]
    shares = Laws(matrix[None], totals[None]).restoring(each, np.sqrt(sizes)[None])[0].T
    lacking = [
        float(wanted) - total(float(weight) * node for weight, node in zip(row, nodes, strict=True))
        for row, wanted in zip(matrix, totals, strict=True)
    ]
    return {
        name: node + total(float(share) * gap for share, gap in zip(row, lacking, strict=True))
        for name, node, row in zip(spec.states, nodes, shares, strict=True)
    }


@dataclass(frozen=True)
class Plane:
    """The starts of a grid, by their position in its flattened form.

    If there is a ``region``, of the states that are no counters, only its points are starts.
    """

    spec: Spec
    values: Values
    axes: dict[str, np.ndarray]
    coordinates: dict[str, Expr]
    region: Region | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def points(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starts, and which are valid states of the model."""
        places = zip(self.axes.items(), np.unravel_index(cells, self.shape), strict=True)
        scope = {**self.values, **{name: axis[at] for (name, axis), at in places}}
        columns = Evaluator(list(self.coordinates.values()))(scope, cells.shape).T
        valid = np.isfinite(columns).all(0)
        if self.spec.infected and not columns.min() >= 0:
            valid &= columns.min(0) >= -NOISE * np.abs(columns).max(0)
            columns = columns.clip(0)
        if self.region is not None:
            kept = [name in self.region.spec.states for name in self.spec.states]
            valid &= self.region.contains(columns[kept].T)
        return np.ascontiguousarray(columns.T), valid

    def __call__(self, piece: range) -> Batch:
        y, valid = self.points(np.arange(piece.start, piece.stop))
        return np.zeros(np.count_nonzero(valid), np.intp), y if valid.all() else y[valid]

    def spread_out(self) -> Batch | None:
        """Valid starts from all over the grid, its corners included, if there are any."""
        rng, height = np.random.default_rng(0), self.shape[-1]
        corners = [0, height - 1, self.size - height, self.size - 1]
        for count in (PILOT, _MOST_TRIED):
            cells = rng.choice(self.size, min(count, self.size), replace=False)
            y, valid = self.points(np.concatenate([corners, cells]))
            if valid.sum() >= min(_FEWEST_VALID, self.size) or (count > PILOT and valid.any()):
                return np.zeros(len(y := y[valid][:PILOT]), np.intp), y
        return None

    def describe(self) -> dict[str, float | str]:
        """The other states: a number, or a text in the two on the axes."""
        return {
            name: to_text(node)
            if symbol_names([node]) & self.axes.keys()
            else float(Evaluator([node])(self.values)[0])
            for name, node in self.coordinates.items()
            if name not in self.axes
        }
