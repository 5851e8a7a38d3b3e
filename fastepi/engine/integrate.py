"""Integration of a batch: the one way into the kernels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastepi._progress import progress_bar
from fastepi.algebra.evaluate import Evaluator
from fastepi.engine.kernel.arguments import address
from fastepi.engine.kernel.blueprint import Blueprint
from fastepi.engine.kernel.compiled import kernel_for
from fastepi.engine.kernel.outputs import TIMES_AT_ONCE
from fastepi.engine.kernel.tolerance import REGROWTH, TINY
from fastepi.engine.launch import launch
from fastepi.engine.options import Options, checked_span, checked_times
from fastepi.engine.plan import plan_for
from fastepi.engine.run import Run, Sizes
from fastepi.engine.status import TURNED_STIFF, Status
from fastepi.engine.stop_times import (
    MOST_STOPS,
    TooManyStops,
    shared_stop_table,
    stop_table,
    timing_parameters,
)
from fastepi.engine.system import System
from fastepi.errors import InputError

_DEFAULTS = Options()
_HIGH_ORDER_BELOW_RTOL = 1e-7
_STIFF_BUDGET = 1000.0
_FIRST_ROOTS, _FIRST_RECORD_BYTES = 4, 2**20
_FIRST_SHARE, _LARGEST_SHARE = 1024, 2**16


def integrate(
    system: System,
    t_span: Any,
    y0: np.ndarray,
    values: Mapping[str, ArrayLike],
    options: Options = _DEFAULTS,
    t_eval: ArrayLike | None = None,
) -> Run:
    """Integrate from ``y0``, of shape (1 or n, states), with each parameter a scalar or (n,)."""
    batch = _Batch(system, checked_span(t_span), y0, values, options, t_eval)
    sizes = batch.sizes
    while True:
        run, needed = batch.run(sizes)
        if run is not None:
            return run
        sizes = needed  # more roots or steps than there was room for


class _Batch:
    """One call's inputs, in the forward time and the plain arrays that kernels read."""

    def __init__(
        self,
        system: System,
        span: tuple[float, float],
        y0: np.ndarray,
        values: Mapping[str, ArrayLike],
        options: Options,
        t_eval: ArrayLike | None,
    ) -> None:
        self._system, self._options, self._values = system, options, values
        self._direction = -1.0 if span[1] < span[0] else 1.0
        self._span = (self._direction * span[0], self._direction * span[1])
        states = len(system.states)
        self._atol = options.absolute_tolerances(states)
        self._times = np.empty(0) if t_eval is None else checked_times(t_eval, span)
        self._y0 = np.ascontiguousarray(y0, float).reshape(-1, states)
        n = _batch_size(self._y0, values)
        self._plan = plan_for(system, self._direction < 0)
        self._parameters = [np.asarray(values[name], float) for name in self._plan.parameters]
        steps = max(_FIRST_RECORD_BYTES // (64 * states * max(n, 1)), 64) * options.record_steps
        roots = max(_FIRST_ROOTS, 256 // max(n, 1), *(min(e.terminal, 64) for e in system.events))
        self.sizes = Sizes(
            n, states, len(self._times), len(system.events), len(system.maxima), roots, steps
        )

    def run(self, sizes: Sizes) -> tuple[Run | None, Sizes]:
        """The result, or the sizes that it needs."""
        options, arrays = self._options, sizes.allocate()
        method = options.method
        if method == "auto":
            method = "DOP853" if options.rtol < _HIGH_ORDER_BELOW_RTOL else "RK45"
        stiff = np.full(sizes.trajectories, method == "Rosenbrock")
        if self._span[0] == self._span[1]:
            self._stay(arrays)
        elif sizes.trajectories:
            self._launch(method, None, sizes, arrays)
            status = arrays["status"]
            if options.method == "auto" and status.max() >= Status.TOO_MANY_STEPS.value:
                stiff = (status == TURNED_STIFF) | (status == Status.TOO_MANY_STEPS.value)
                if stiff.any():
                    self._launch("Rosenbrock", np.flatnonzero(stiff), sizes, arrays)
        roots = int(arrays["root_count"].max(initial=0))
        steps = int(arrays["steps"].max(initial=0)) + 1 if sizes.steps else 0
        if roots > sizes.roots or steps > sizes.steps:
            return None, replace(sizes, roots=roots, steps=steps)
        return Run(arrays, self._direction, method, stiff), sizes

    def _stay(self, arrays: dict[str, np.ndarray]) -> None:
        """The result over an empty span."""
        system, n, t = self._system, self.sizes.trajectories, self._span[0]
        for name in ("status", "steps", "rejected", "root_count"):
            arrays[name][...] = 0
        arrays["final"][...], arrays["outputs"][...] = self._y0, self._y0[..., None]
        arrays["t_end"][...] = arrays["maximum_time"][...] = t
        known = {**self._values, **dict(zip(system.states, self._y0.T, strict=True)), "t": t}
        arrays["maximum"][...] = Evaluator(system.maxima)(known, (n,))

    def _launch(
        self, method: str, rows: np.ndarray | None, sizes: Sizes, results: dict[str, np.ndarray]
    ) -> None:
        options, problem = self._options, self._plan.problem
        blueprint = Blueprint(
            problem,
            method,
            default_atol=self._atol is None,
            has_outputs=len(self._times) > 0,
            records_steps=options.record_steps,
            detects_stiffness=options.method == "auto" and method != "Rosenbrock",
        )
        tables = [np.frombuffer(table) for table in problem.tables]
        inputs = self._inputs(tables) | results
        count = sizes.trajectories if rows is None else len(rows)
        description = "Integrating" if rows is None else "Integrating the stiff ones"
        with progress_bar(count, description, options.progress) as update:
            done = 0
            for share, numbers, arrays in self._shares(rows, count):
                numbers |= self._numbers(sizes)
                kernel, report = kernel_for(blueprint), partial(_report, update, done)
                launch(kernel, share, numbers, inputs | arrays, options.thread_count, report)
                done += share
                update(done)

    def _inputs(self, tables: list[np.ndarray]) -> dict[str, np.ndarray]:
        self._parameters = [
            p if p.size == 1 else np.require(p, float, ["A", "C"]) for p in self._parameters
        ]
        sources = [(address(values), values.size > 1) for values in self._parameters]
        return {
            "y0": self._y0,
            "parameters": np.array(sources, np.uint64),
            "tables": np.array([address(table) for table in tables], np.uint64),
            "atol": np.maximum(0.0 if self._atol is None else self._atol, [TINY]),
            "times": np.append(self._direction * self._times, [np.inf] * TIMES_AT_ONCE),
        }

    def _numbers(self, sizes: Sizes) -> dict[str, float]:
        options = self._options
        return {
            "y0_stride": sizes.states if len(self._y0) > 1 else 0,
            "time_count": sizes.times,
            "root_capacity": sizes.roots,
            "step_capacity": sizes.steps,
            "t0": self._span[0],
            "t1": self._span[1],
            "rtol": options.rtol,
            "max_step": options.max_step,
            "first_step": options.first_step or 0.0,
            "max_steps": options.step_limit,
            "stiff_budget": _STIFF_BUDGET * max(1.0, sizes.states / 32),
            "underflow_cutoff": 0.0 if options.keep_underflow else REGROWTH,
        }

    def _shares(
        self, rows: np.ndarray | None, count: int
    ) -> Iterator[tuple[int, dict[str, float], dict[str, np.ndarray]]]:
        """Shares of the batch with their stops: all at once, unless the stops differ by row."""
        plan, chosen = self._plan, {} if rows is None else {"rows": rows}
        if not plan.problem.has_stops:
            yield count, {}, chosen
            return
        timing = timing_parameters(plan)
        values = {
            name: values if values.size > 1 else float(values.item())
            for name, values in zip(plan.problem.parameters, self._parameters, strict=True)
            if name in timing
        }
        scalars = tuple((name, value) for name, value in values.items() if isinstance(value, float))
        if len(scalars) == len(values):
            table = shared_stop_table(plan, self._span, scalars)
            yield count, {}, chosen | table.arrays()
            return
        rows = np.arange(count) if rows is None else rows
        first_stop = np.empty(self.sizes.trajectories, np.int64)
        size = _FIRST_SHARE
        while len(rows):
            share = rows[:size]
            own = {k: v[share] if isinstance(v, np.ndarray) else v for k, v in values.items()}
            try:
                table = stop_table(plan, self._span, own, len(share))
            except TooManyStops:
                if len(share) == 1:
                    raise
                size = len(share) // 16 + 1 if len(share) > 2 else 1
                continue
            first_stop[share] = table.first
            arrays = table.arrays() | {"first_stop": first_stop, "rows": share}
            yield len(share), {"stops_stride": 1}, arrays
            rows = rows[size:]
            room = len(share) * (MOST_STOPS // 40) // len(table.times)
            size = max(min(room, _LARGEST_SHARE, 4 * size), 1)


def _report(update: Callable[[int], None], before: int, finished: int) -> None:
    update(before + finished)


def _batch_size(y0: np.ndarray, values: Mapping[str, ArrayLike]) -> int:
    lengths = {"y0": len(y0)} | {
        f"parameter {name}": len(value)  # type: ignore[arg-type]
        for name, value in values.items()
        if not isinstance(value, float) and np.ndim(value)
    }
    varying = {name: length for name, length in lengths.items() if length != 1}
    if len(set(varying.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in varying.items())
        raise InputError(f"the inputs disagree on the number of trajectories: {sizes}")
    return next(iter(varying.values()), 1)
