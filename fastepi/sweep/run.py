"""Running a sweep piece by piece, in memory or into a store, here or on a cluster."""

from __future__ import annotations

import math
import warnings
from contextlib import closing, nullcontext, suppress
from typing import Any

import numpy as np

from fastepi._executor import connected, run_tasks, task_threads
from fastepi._memory import require_memory
from fastepi._progress import progress_bar
from fastepi._results import Dataset
from fastepi.engine.status import Status, warn_of_failures
from fastepi.errors import IntegrationWarning, LimitError, StoreError
from fastepi.model.checks import whole_number
from fastepi.sweep import bands
from fastepi.sweep.compute import PieceTask, evaluate_runs, pilot_edges
from fastepi.sweep.inventory import read_attributes
from fastepi.sweep.layout import Layout, layout_of
from fastepi.sweep.recipe import as_begun, attributes, read_recipe, with_methods_of
from fastepi.sweep.releases import warn_of_ignored_schedules, warn_of_wrong_r0
from fastepi.sweep.request import Request
from fastepi.sweep.selection import by_index
from fastepi.sweep.sinks import MemorySink, Sink
from fastepi.sweep.store import store_path, store_sink
from fastepi.sweep.tiling import Tiling
from fastepi.sweep.zarr_format import require_zarr

_MOST_RUNS = 10**12
# A store and a cluster gain from many pieces; in memory each only adds its overhead. These are the
# number of pieces aimed at, and the fewest runs that make one worth its overhead.
_MANY_PIECES, _FEW_PIECES = (64, 1024), (8, 2**15)
# A piece is what an interruption loses, so it is kept to seconds of work. Attractors cost more.
_LARGEST_PIECE, _LARGEST_SLOW_PIECE = 2**18, 2**14
_PIECE_BYTES = 48 * 2**20
_PIECES_HELD = 4  # being computed, encoded and written
_FEWER_TIMES = "fewer times (t_eval, or --points in the shell)"


def run_sweep(
    request: Request, store: Any, client: Any, threads: Any, piece_size: Any, progress: bool | None
) -> Dataset:
    """The result of ``request``."""
    if store is not None:
        store = store_path(store)
        require_zarr()
        with suppress(StoreError):  # there is none yet, or opening it will say what is wrong
            request = as_begun(request, read_recipe(read_attributes(store), store))
            request = with_methods_of(request, read_attributes(store))
    layout = layout_of(request)
    _check_size(request, layout, in_memory=store is None)
    tiling = _tiling(request, layout, piece_size, shared=store is not None or client is not None)
    if store is not None or client is not None:
        # A mistake in the arguments must show before it has a store made for it.
        evaluate_runs(request, np.arange(min(2, request.runs)), threads)
    parts = layout, tiling, attributes(request)
    destination = nullcontext(MemorySink(*parts)) if store is None else store_sink(store, *parts)
    with connected(client) as cluster, destination as sink:
        if store is not None:
            warn_of_wrong_r0(read_attributes(store), lambda: request, store, stacklevel=3)
            warn_of_ignored_schedules(read_attributes(store), request, store)
        if sink.needs_pilot:
            sink.start_bands(pilot_edges(request, threads))
        task = PieceTask(request, sink.tiling, task_threads(threads, cluster), sink.edges)
        _fill(sink, task, cluster, progress)
        dataset = by_index(sink.finish(), request.spec.indexing)
    advice = ". They keep their places as NaN; see the variable 'status'."
    warn_of_failures({s: int(sink.statuses[s]) for s in Status}, "runs", advice, stacklevel=4)
    if "attractor" in request.outputs.names:
        _warn_of_unsettled(sink.attractor_kinds, has_trajectory=request.outputs.t_span is not None)
    return dataset


def _warn_of_unsettled(kinds: np.ndarray, has_trajectory: bool) -> None:
    """Count the runs without an attractor, where their status does not show it."""
    from fastepi.analysis.attractors.long_run import OUTCOMES

    unreported = ("undecided", "diverged", "failed") if has_trajectory else ("undecided",)
    if counts := {kind: n for kind in unreported if (n := kinds[OUTCOMES.index(kind)])}:
        reasons = ", ".join(f"{n:,} {kind}" for kind, n in counts.items())
        warnings.warn(
            f"No attractor was found in {sum(counts.values()):,} of {kinds.sum():,} runs "
            f"({reasons}). They keep their places as NaN; see the variable 'attractor_kind'.",
            IntegrationWarning,
            stacklevel=4,
        )


def _fill(sink: Sink, task: PieceTask, client: Any, progress: bool | None) -> None:
    todo = np.flatnonzero(~sink.finished)
    if not todo.size:
        return
    # The bar covers only what is left, so that a resumed sweep shows its true rate.
    left, done = task.request.runs - int(sink.statuses.sum()), 0
    description = "Resuming" if sink.finished.any() else "Sweeping"
    with (
        progress_bar(left, description, progress) as update,
        closing(run_tasks(task, map(int, todo), client=client)) as pieces,
    ):
        if client is None:
            task.report = lambda within: update(done + within)
        for piece in pieces:
            sink.add(piece)
            done += len(piece.outputs["status"])
            update(done)


def _check_size(request: Request, layout: Layout, in_memory: bool) -> None:
    if in_memory:
        advice = "A store (store='sweep.zarr', or --store in the shell) needs little memory."
        if "series" in request.outputs.names:
            advice += " Or ask for 'bands' instead of 'series'."
        require_memory(layout.nbytes, f"A sweep of {request.runs:,} runs", advice)
    if request.runs > _MOST_RUNS:
        raise LimitError(f"A sweep has at most {_MOST_RUNS:,} runs, not {request.runs:,}.")
    if layout.bands:
        cells = sum(math.prod(layout.variables[name].shape[1:]) for name in layout.bands[::2])
        what = f"Quantile bands of {cells:,} times and states"
        require_memory(cells * bands.BYTES_PER_CELL, what, f"Use {_FEWER_TIMES}.")


def _tiling(request: Request, layout: Layout, piece_size: int | None, shared: bool) -> Tiling:
    run_bytes = _run_bytes(request, layout)
    if piece_size is not None:
        most = whole_number(piece_size, "piece_size", 1)
    else:
        slow = "attractor" in request.outputs.names
        pieces, fewest = _MANY_PIECES if shared or slow else _FEW_PIECES
        largest = min(_LARGEST_SLOW_PIECE if slow else _LARGEST_PIECE, _PIECE_BYTES // run_bytes)
        most = max(1, min(max(fewest, request.runs // pieces), largest))
    tiling = Tiling.of(request.shape, most)
    size = math.prod(tiling.chunk)
    advice = f"Use a smaller piece_size, or {_FEWER_TIMES}."
    require_memory(_PIECES_HELD * size * run_bytes, f"Pieces of {size:,} runs", advice)
    return tiling


def _run_bytes(request: Request, layout: Layout) -> int:
    """The memory that one run takes while its piece is computed."""
    states = len(request.spec.states)
    kept = sum(layout.variables[name].nbytes for name in layout.per_run) // request.runs
    times = layout.variables["band"].shape[1] if layout.bands else 0
    return kept + 8 * (len(request.points.names) + states * (1 + times))
