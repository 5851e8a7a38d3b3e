"""The work on one piece of a sweep: a pure function, run here or on a cluster's worker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastepi.engine.methods.registry import by_runge_kutta
from fastepi.engine.status import Status
from fastepi.model import inputs
from fastepi.model.model import model_of
from fastepi.solving.options import checked_options
from fastepi.solving.solve import solve_quietly
from fastepi.sweep import bands
from fastepi.sweep.points import Columns, Sample, split_index
from fastepi.sweep.request import VARIABLES, Request, start_name
from fastepi.sweep.tiling import Tiling

Report = Callable[[int], None] | None


@dataclass(eq=False)
class Piece:
    """One row for each run in ``outputs``, and one for each point in ``sampled``."""

    number: int
    outputs: Columns
    sampled: Columns
    ranks: bands.RankCounts | None


@dataclass(eq=False)
class PieceTask:
    """Computes a piece from its number. ``report`` hears how many of its runs are done."""

    request: Request
    tiling: Tiling
    threads: int | None
    edges: np.ndarray | None = field(default=None, repr=False)
    report: Report = None

    def __call__(self, number: int) -> Piece:
        request, runs = self.request, self.tiling.runs(number)
        index = np.arange(runs.start, runs.stop)
        outputs, swept = evaluate_runs(request, index, self.threads, self.report)
        ranks = None
        if self.edges is not None:
            ranks = bands.RankCounts.of(_complete_series(request, outputs), self.edges)
            if "series" not in request.outputs.names:
                del outputs["series"]
        sampled = swept if isinstance(request.points, Sample) else {}
        each = request.starts or 1
        return Piece(number, outputs, {name: x[::each] for name, x in sampled.items()}, ranks)


def pilot_edges(request: Request, threads: int | None) -> np.ndarray:
    """The bin edges of the quantile bands."""
    outputs, _ = evaluate_runs(request, bands.pilot_index(request.runs), threads)
    return bands.sorted_cells(_complete_series(request, outputs))


def _complete_series(request: Request, outputs: Columns) -> np.ndarray:
    """The totals of indexed states come last, since their quantiles are no sums of quantiles."""
    succeeded = outputs["status"] <= Status.TERMINATED
    series = outputs["series"] if succeeded.all() else outputs["series"][succeeded]
    # Added one by one, so that a run's total does not depend on the layout of its piece.
    totals = [sum(series[..., [column]] for column in own) for own in request.totalled.values()]
    return np.concatenate([series, *totals], axis=-1) if totals else series


def evaluate_runs(
    request: Request, index: np.ndarray, threads: int | None, report: Report = None
) -> tuple[Columns, Columns]:
    """The outputs of the runs with these flat indices, and the design's values for them.

    The status is the trajectory's if there is one, else the search's for the attractor, else R0's.
    """
    spec, y0 = request.spec, request.y0
    if request.starts:
        index, start = split_index(index, request.starts)
        y0 = {state: values.take(start) if values.ndim else values for state, values in y0.items()}
    swept = request.points.at(index, checked_options(threads=threads).thread_count)
    params = {name: values for name, values in swept.items() if name in spec.parameters}
    y0 = y0 | {name: values for name, values in swept.items() if name not in params}
    outputs: Columns = {}
    if "r0" in request.outputs.names:
        outputs |= _r0(request, y0, params, len(index))
    if "attractor" in request.outputs.names:
        outputs |= _attractors(request, y0, params, threads)
    if request.outputs.t_span is not None:
        outputs |= _trajectories(request, y0, params, threads, report)
    return outputs, swept


def _trajectories(
    request: Request, y0: Columns, params: Columns, threads: int | None, report: Report
) -> Columns:
    wanted = request.outputs
    options: dict[str, Any] = {**request.solver, **wanted.summaries, "t_span": wanted.t_span}
    if request.without_taylor:
        options["method"] = by_runge_kutta(options["rtol"])
    solution = solve_quietly(
        model_of(request.spec),
        y0=y0 or None,
        params=params,
        t_eval=wanted.t_eval,
        threads=threads,
        progress=report or False,
        record_firings=False,  # one run with thousands would need that room for every run
        **options,
    )
    outputs = {"final": solution.final} if "final" in wanted.names else {}
    if solution.y is not None:
        outputs["series"] = solution.y
    for kind in wanted.summaries:
        for name in VARIABLES[kind]:
            outputs[name] = np.column_stack(list(getattr(solution, name).values()))
    status = np.asarray(solution.status, np.uint8)
    if (failed := np.flatnonzero(status > Status.TERMINATED)).size:
        for values in outputs.values():
            values[failed] = np.nan
    return outputs | {"status": status}


def _r0(request: Request, y0: Columns, params: Columns, n: int) -> Columns:
    """A closed population has the size of its start, and R0 may depend on that."""
    from fastepi.analysis.reproduction.r0 import r0_values

    starts = {start_name(state): x if x.ndim else float(x) for state, x in y0.items()}
    values = {**request.spec.parameters, **params, **starts}
    r0 = np.broadcast_to(r0_values(request.spec_from_starts, values), n)
    status = np.where(np.isnan(r0), Status.NOT_FINITE, Status.SUCCESS)
    return {"r0": r0, "status": status.astype(np.uint8)}


def _attractors(request: Request, y0: Columns, params: Columns, threads: int | None) -> Columns:
    from fastepi.analysis.attractors.long_run import OUTCOMES, long_run

    spec, solver = request.spec, request.solver
    values = {**spec.parameters, **params}
    starts = inputs.starts(spec, y0 or None, values)
    found = long_run(
        spec, values, starts, method=solver["method"], rtol=solver["rtol"], threads=threads
    )
    status = np.zeros(len(found.outcome), np.uint8)
    status[found.outcome == OUTCOMES.index("diverged")] = Status.BLOW_UP
    status[found.outcome == OUTCOMES.index("failed")] = Status.NOT_FINITE
    return {
        "attractor_kind": found.outcome,
        "attractor_state": found.state,
        "attractor_low": found.range[:, 0],
        "attractor_high": found.range[:, 1],
        "attractor_period": found.period,
        "status": status,
    }
