"""Integration of a batch: the one way into the kernels."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fastepi._progress import progress_bar
from fastepi.algebra.batch import Values, count_sets, scope_at
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import walk
from fastepi.engine.inputs import Inputs
from fastepi.engine.kernel.arguments import Arguments, address
from fastepi.engine.kernel.blueprint import Blueprint
from fastepi.engine.kernel.compiled import Kernel, kernel_for
from fastepi.engine.kernel.outputs import TIMES_AT_ONCE
from fastepi.engine.kernel.tolerance import REGROWTH, TINY
from fastepi.engine.launch import QUICK_TRAJECTORIES, QuickLauncher, launch
from fastepi.engine.methods.registry import methods_for
from fastepi.engine.options import Options
from fastepi.engine.plan import Plan, plan_for
from fastepi.engine.run import LAST_SUCCESS, Run, Sizes
from fastepi.engine.status import NEEDS_SLOT, TURNED_NOISY, TURNED_STIFF, Status
from fastepi.engine.stop_times import shares
from fastepi.engine.system import System
from fastepi.errors import IntegrationWarning, LimitError

_DEFAULTS = Options()
# A fresh start with a stiff method is worth so many explicit steps, and more in proportion beyond
# so many states, where its factorisations grow costly.
_STIFF_BUDGET, _STIFF_BUDGET_STATES = 1000.0, 32
# The first room for roots and recorded steps: so many for a trajectory, or its share of so many
# for the batch. Too little costs a second run, with the room that the first showed it needs.
_ROOTS_EACH, _ROOTS_IN_ALL, _MOST_TERMINAL_ROOTS = 4, 256, 64
_STEPS_EACH, _STATE_STEPS_IN_ALL = 64, 2**14
_FIRINGS_EACH, _FIRING_STATES_IN_ALL = 32, 2**23  # here the share is an upper bound
# The first kernel cannot slide, so a model whose switches are only crossed does not pay for that.
# The next ones slide on 1, 2, 4, ... coupled surfaces at once, up to this many.
_MOST_SLOTS = 16
_MOST_COPIED_BYTES = 2**18  # copying more results takes longer than setting up a batch anew
_NEVER = np.full(TIMES_AT_ONCE, np.inf)  # follows the output times
_FLOAT, _TOO_MANY_STEPS = frozenset([float]), Status.TOO_MANY_STEPS.value


def integrate(
    system: System,
    span: tuple[float, float],
    y0: np.ndarray,
    values: Values,
    options: Options = _DEFAULTS,
    t_eval: np.ndarray | None = None,
) -> Run:
    """Integrate from ``y0``, of shape (1 or n, states), with each parameter a scalar or (n,).

    The caller has checked that ``span`` is finite, and that ``t_eval`` lies in it, in its order.
    """
    run = Integrator(system, span, options, t_eval).run(y0, values)
    if chattered := run.chattered:
        message = (
            f"{chattered:,} of {len(run.status):,} trajectories slid along several thresholds at "
            "once, and were followed by crossing them back and forth. Their error can be far "
            "above the tolerance."
        )
        warnings.warn(message, IntegrationWarning, stacklevel=4)
    return run


class Integrator:
    """`integrate` with all but the starts and the values bound. Threads may share one."""

    def __init__(
        self, system: System, span: tuple[float, float], options: Options, t_eval: np.ndarray | None
    ) -> None:
        self._problem = _Problem(system, span, options, np.empty(0) if t_eval is None else t_eval)
        # Small batches by their size. A call takes one out, so no two calls write into the same.
        self._idle: dict[int, _Batch] = {}

    def run(self, y0: np.ndarray, values: Values) -> Run:
        """Integrate from ``y0`` with ``values``."""
        y0 = np.ascontiguousarray(y0, float)
        if y0.ndim != 2:
            y0 = y0.reshape(-1, len(self._problem.system.states))
        all_floats = _FLOAT.issuperset(map(type, values.values()))
        n = len(y0) if all_floats else count_sets(values, y0)
        batch = self._idle.pop(n, None) or _Batch(self._problem, n)
        batch.inputs.load(y0, values, all_floats)
        while (run := batch.run()) is None:
            pass
        if batch.is_reused:
            self._idle[n] = batch
        return run


class _Variant(NamedTuple):
    """Which of a problem's kernels a trajectory needs."""

    method: int = 0  # its place among the problem's methods
    slots: int = 0
    is_noisy: bool = False
    chatters: bool = False  # switches are not located


_FIRST = _Variant()


class _Problem:
    """What calls share, in the forward time that kernels run in."""

    def __init__(
        self, system: System, span: tuple[float, float], options: Options, times: np.ndarray
    ) -> None:
        self.system, self.options, self._times = system, options, len(times)
        self.direction = -1.0 if span[1] < span[0] else 1.0
        self.span = (self.direction * span[0], self.direction * span[1])
        self.plan = plan_for(system, self.direction < 0)
        self.methods = methods_for(options.method, options.rtol, self.plan.system)
        self._kernels: dict[_Variant, tuple[Plan, Kernel]] = {}
        self._states = states = len(self.plan.system.states)
        self.arrays = {"times": np.concatenate([-times if self.direction < 0 else times, _NEVER])}
        if (atol := options.atol) is not None:
            if self.plan.changed and isinstance(atol, np.ndarray):
                atol = np.append(atol, np.zeros(len(self.plan.changed)))
            self.arrays["atol"] = np.maximum(atol, np.full(states, TINY))
        self.numbers = {
            "time_count": len(times),
            "t0": self.span[0],
            "t1": self.span[1],
            "rtol": options.rtol,
            "max_step": options.max_step,
            "first_step": options.first_step or 0.0,
            "stiff_budget": _STIFF_BUDGET * max(1.0, states / _STIFF_BUDGET_STATES),
            "underflow_cutoff": 0.0 if options.keep_underflow else REGROWTH,
        }
        records = options.record_steps
        self._terms = 1 + max(method.degree for method in self.methods) if records else 0

    def sizes(self, n: int) -> Sizes:
        """The first room for the results of ``n`` trajectories."""
        system, options, states, rows = self.system, self.options, self._states, max(n, 1)
        terminal = [min(event.terminal, _MOST_TERMINAL_ROOTS) for event in system.events]
        roots, steps = max(_ROOTS_EACH, _ROOTS_IN_ALL // rows, *terminal), 0
        if system.triggers and options.record_firings:
            lists = rows * self.plan.system.recorded
            roots = max(roots, min(_FIRINGS_EACH, _FIRING_STATES_IN_ALL // (lists * states)))
        if options.record_steps:
            steps = max(_STEPS_EACH, _STATE_STEPS_IN_ALL // (states * rows))
        watched = len(system.events), len(system.triggers), len(system.maxima)
        return Sizes(n, states, self._times, *watched, roots, steps, self._terms)

    def kernel(self, variant: _Variant) -> tuple[Plan, Kernel]:
        """A kernel and its plan, compiled when first needed."""
        if variant not in self._kernels:
            system, plan = self.system, self.plan
            if variant.chatters:
                system = replace(system, unlocated=tuple(walk(system.rhs)))
            if variant.slots or variant.chatters:
                plan = plan_for(system, self.direction < 0, variant.slots)
            blueprint = Blueprint(
                plan.system,
                self.methods[variant.method],
                default_atol=self.options.atol is None,
                has_outputs=self._times > 0,
                recorded_terms=self._terms,
                detects_stiffness=variant.method + 1 < len(self.methods),
                allows_round_off=variant.is_noisy,
            )
            self._kernels[variant] = plan, kernel_for(blueprint)
        return self._kernels[variant]


class _Batch:
    """The arrays of ``n`` trajectories, and the kernels' turns at them.

    Setting up a small batch takes longer than solving it. So it ``is_reused``, and each call gets
    copies of its results. The methods that run rows return the batch's highest status.
    """

    def __init__(self, problem: _Problem, n: int) -> None:
        self._problem, self._n, self._arguments = problem, n, Arguments()
        self._arguments.set_numbers(problem.numbers)
        self._arguments.set_arrays(problem.arrays)
        self.inputs = Inputs(problem.plan, self._arguments)
        self._quick = QuickLauncher(self._arguments, problem.options.step_limit)
        self._plan: Plan | None = None  # whose tables the arguments point at
        self._make_room(problem.sizes(n))

    def _make_room(self, sizes: Sizes) -> None:
        self._sizes, (self._results, nbytes) = sizes, sizes.allocate()
        self._status = self._results["status"]
        self._arguments.set_arrays(self._results)
        self._arguments.set_numbers({"root_capacity": sizes.roots, "step_capacity": sizes.steps})
        self.is_reused = self._n <= QUICK_TRAJECTORIES and nbytes <= _MOST_COPIED_BYTES
        self._filled = [name for name, array in self._results.items() if array.size]

    def run(self) -> Run | None:
        """The result, or ``None`` after making room for roots or steps that did not fit."""
        problem, results, chattered = self._problem, self._results, 0
        stiff = (np.ones if problem.methods[0].suits_stiff else np.zeros)(self._n, bool)
        if problem.span[0] == problem.span[1] or not self._n:
            self._stay()
        else:
            worst = self._by_each_method(_FIRST, None, stiff)
            if problem.options.chatter_if_unsolved and worst == Status.SLIDING:
                chattered = self._chatter(stiff)
        if (results["root_count"].size or self._sizes.steps) and self._grows():
            return None
        if self.is_reused:
            results = results.copy()
            for name in self._filled:
                results[name] = results[name].copy()
        return Run(results, problem.direction, problem.methods, stiff, problem.plan, chattered)

    def _worst(self) -> int:
        """The highest status."""
        is_short = self._n <= QUICK_TRAJECTORIES
        return max(self._status.tobytes()) if is_short else int(self._status.max())

    def _grows(self) -> bool:
        """Make room for the roots and the steps that were counted, if there was too little."""
        sizes, results = self._sizes, self._results
        kept = sizes.events + sizes.triggers * self._problem.options.record_firings
        roots = int(results["root_count"][:, :kept].max(initial=sizes.roots))
        steps = int(results["steps"].max(initial=sizes.steps - 1)) + 1 if sizes.steps else 0
        if (roots, steps) == (sizes.roots, sizes.steps):
            return False
        self._make_room(sizes._replace(roots=roots, steps=steps))
        return True

    def _stay(self) -> None:
        """The result over an empty span."""
        system, t, arrays, y0 = (
            self._problem.system,
            self._problem.span[0],
            self._results,
            self.inputs.y0,
        )
        for name in ("status", "steps", "rejected", "root_count", "sliding"):
            arrays[name][...] = 0
        arrays["final"][...], arrays["outputs"][...] = y0, y0[..., None]
        arrays["t_end"][...] = arrays["maximum_time"][...] = t
        known = scope_at(system.states, y0, self.inputs.values) | {"t": t}
        arrays["maximum"][...] = Evaluator(system.maxima)(known, (self._n,))

    def _chatter(self, stiff: np.ndarray) -> int:
        """Run again, with switches not located, what could not slide; count those that succeed."""
        unsolved = np.flatnonzero(self._status == Status.SLIDING.value)
        self._by_each_method(_Variant(chatters=True), unsolved, stiff)
        if (failed := unsolved[self._status[unsolved] > LAST_SUCCESS]).size:
            self._by_each_method(_FIRST, failed, stiff)  # as it was
        return len(unsolved) - len(failed)

    def _by_each_method(self, variant: _Variant, rows: np.ndarray | None, stiff: np.ndarray) -> int:
        """Run ``rows``, and with a stiff method those that it then marks in ``stiff``."""
        methods, status = self._problem.methods, self._status
        worst = self._solve(variant, rows)
        if rows is not None:
            stiff[rows] = methods[0].suits_stiff
        if worst < _TOO_MANY_STEPS or len(methods) == 1:
            return worst
        turned = ~stiff & ((status == TURNED_STIFF) | (status == _TOO_MANY_STEPS))
        if turned.any():
            stiff |= turned
            worst = self._solve(variant._replace(method=1), np.flatnonzero(turned))
        return worst

    def _solve(self, variant: _Variant, rows: np.ndarray | None) -> int:
        """Run ``rows``, and again with other kernels those that slide or meet round-off."""
        status = self._status
        try:
            worst = self._launch(variant, rows)
        except LimitError:
            if not variant.slots:
                raise
            status[rows] = Status.SLIDING
            return self._worst()
        if worst < NEEDS_SLOT:
            return worst
        rows = np.arange(self._n) if rows is None else rows
        sliding, noisy = (rows[status[rows] == code] for code in (NEEDS_SLOT, TURNED_NOISY))
        if noisy.size:
            self._solve(variant._replace(is_noisy=True), noisy)
        if variant.slots == _MOST_SLOTS:
            status[sliding] = Status.SLIDING
        elif sliding.size:
            self._solve(variant._replace(slots=max(2 * variant.slots, 1)), sliding)
        return self._worst()

    def _launch(self, variant: _Variant, rows: np.ndarray | None) -> int:
        """Run ``rows`` in one kernel."""
        problem, arguments = self._problem, self._arguments
        plan, kernel = problem.kernel(variant)
        if plan is not self._plan:
            tables = [address(np.frombuffer(table)) for table in plan.system.tables]
            arguments.set_array("tables", np.array(tables, np.uint64) if tables else None)
            self._plan = plan
        count, options = self._n if rows is None else len(rows), problem.options
        is_whole = not plan.system.has_stops  # otherwise it may go in several shares
        arguments.set_array("rows", rows)
        if is_whole and (worst := self._launch_quickly(kernel, count, rows)) is not None:
            if callable(options.progress):
                options.progress(count)
            return worst
        description = "Integrating" if rows is None else "Integrating some again"
        parameters = {} if is_whole else self.inputs.parameters()
        with progress_bar(count, description, options.progress) as bar:
            done = 0
            for share in shares(plan, problem.span, parameters, self._n, rows):
                arguments.set_numbers({"stops_stride": 0} | share.numbers)
                arguments.set_arrays(share.arrays)
                own = share.arrays.get("rows")
                if is_whole or self._launch_quickly(kernel, share.size, own) is None:
                    limits = options.step_limit, options.thread_count
                    launch(kernel, share.size, arguments, *limits, partial(_report, bar, done))
                done += share.size
                bar(done)
        return self._worst()

    def _launch_quickly(self, kernel: Kernel, count: int, rows: np.ndarray | None) -> int | None:
        """Run ``rows`` on this thread; ``None`` if they are too much work for that."""
        if count > QUICK_TRAJECTORIES or not kernel.is_small:
            return None
        self._arguments.set_integer("count", count)
        self._quick.run(kernel)
        codes = (self._status if rows is None else self._status[rows]).tobytes()
        if _TOO_MANY_STEPS in codes:
            return None
        return max(codes) if rows is None else self._worst()


def _report(update: Callable[[int], None], before: int, finished: int) -> None:
    update(before + finished)
