"""Integration of a batch: the one way into the kernels."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from fastepi._progress import progress_bar
from fastepi.algebra.batch import Values, count_sets, scope_at
from fastepi.algebra.evaluate import Evaluator
from fastepi.engine.inputs import Inputs
from fastepi.engine.kernel.arguments import Arguments, address
from fastepi.engine.kernel.compiled import Kernel
from fastepi.engine.launch import QUICK_STEPS, QUICK_TRAJECTORIES, QuickLauncher, launch
from fastepi.engine.options import Options
from fastepi.engine.plan import Plan
from fastepi.engine.problem import Problem, Variant
from fastepi.engine.run import LAST_SUCCESS, Run, Sizes
from fastepi.engine.status import NEEDS_SLOT, TURNED_NOISY, TURNED_STIFF, Status
from fastepi.engine.stop_times import shares
from fastepi.engine.system import System
from fastepi.errors import IntegrationWarning, LimitError

_DEFAULTS, _FIRST = Options(), Variant()
# The first kernel cannot slide, so a model whose switches are only crossed does not pay for that.
# The next ones slide on 1, 2, 4, ... coupled surfaces at once, up to this many.
_MOST_SLOTS = 16
_MOST_COPIED_BYTES = 2**18  # copying more results takes longer than setting up a batch anew
_MOST_IDLE = 4  # sizes of batch that an integrator keeps
_MOST_LIGHT_MEMORY = 2**17  # doubles; a kernel that works in more may take milliseconds for a step
# The room for trajectories that wait for the stiff method. Those beyond it are taken in turns.
_HANDOVER_DOUBLES = 2**23
# Failures that may be those of a series alone, as next to the branch point of a root.
_WORTH_A_SECOND_TRY = (
    Status.NOT_FINITE,
    Status.STEP_UNDERFLOW,
    Status.TOO_MANY_STEPS,
    Status.NEGATIVE,
)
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
        self._problem = Problem(system, span, options, np.empty(0) if t_eval is None else t_eval)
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
            if len(self._idle) >= _MOST_IDLE:
                self._idle.clear()
            self._idle[n] = batch
        return run


class _Batch:
    """The arrays of ``n`` trajectories, and the kernels' turns at them.

    Setting up a small batch takes longer than solving it. So it ``is_reused``, and each call gets
    copies of its results. The methods that run rows return the batch's highest status.
    """

    def __init__(self, problem: Problem, n: int) -> None:
        self._problem, self._n, self._arguments = problem, n, Arguments()
        self._arguments.set_numbers(problem.numbers)
        self._arguments.set_arrays(problem.arrays)
        self.inputs = Inputs(problem.plan, self._arguments)
        self._quick = QuickLauncher(self._arguments, problem.options.step_limit)
        self._kernel: Kernel | None = None  # which the arguments are set for
        self._handover = np.empty((0, 0))
        self._was_brief = False  # whether the last run on threads would not have needed them
        self._handed: np.ndarray | None = None  # steps and rejections before a change of method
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
        self._handed = None
        self._stiff = (np.ones if problem.methods[0].suits_stiff else np.zeros)(self._n, bool)
        if problem.span[0] == problem.span[1] or not self._n:
            self._stay()
        else:
            worst = self._by_each_method(_FIRST, None)
            if problem.options.chatter_if_unsolved and worst == Status.SLIDING:
                chattered = self._chatter()
        if (results["root_count"].size or self._sizes.steps) and self._grows():
            return None
        if self.is_reused:
            results = results.copy()
            for name in self._filled:
                results[name] = results[name].copy()
        return Run(
            results,
            problem.direction,
            problem.methods,
            self._stiff,
            self._handed,
            problem.plan,
            chattered,
        )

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
        system, t = self._problem.system, self._problem.span[0]
        arrays, y0 = self._results, self.inputs.y0
        for name in ("status", "steps", "rejected", "root_count", "sliding"):
            arrays[name][...] = 0
        arrays["final"][...], arrays["outputs"][...] = y0, y0[..., None]
        arrays["t_end"][...] = arrays["maximum_time"][...] = t
        known = scope_at(system.states, y0, self.inputs.values) | {"t": t}
        arrays["maximum"][...] = Evaluator(system.maxima)(known, (self._n,))

    def _chatter(self) -> int:
        """Run again, with switches not located, what could not slide; count those that succeed."""
        unsolved = np.flatnonzero(self._status == Status.SLIDING.value)
        self._by_each_method(Variant(chatters=True), unsolved)
        if (failed := unsolved[self._status[unsolved] > LAST_SUCCESS]).size:
            self._by_each_method(_FIRST, failed)  # as it was
        return len(unsolved) - len(failed)

    def _by_each_method(self, variant: Variant, rows: np.ndarray | None) -> int:
        """Run ``rows``. Those that fail start again with a pair, and then with the stiff method."""
        methods, status = self._problem.methods, self._status
        if rows is not None:
            self._stiff[rows] = methods[0].suits_stiff
            self._note_handover(rows, 0)
        worst = self._solve(variant, rows)
        if worst > LAST_SUCCESS and self._problem.has_second_try:
            among = np.arange(self._n) if rows is None else rows
            if (failed := among[np.isin(status[among], _WORTH_A_SECOND_TRY)]).size:
                worst = self._solve(variant._replace(second_try=True), failed)
        if worst < _TOO_MANY_STEPS or len(methods) == 1:
            return worst
        left = ~self._stiff & ((status == TURNED_STIFF) | (status == _TOO_MANY_STEPS))
        if (again := np.flatnonzero(left)).size:
            self._stiff[again] = True
            self._note_handover(again, 0)
            worst = self._solve(variant._replace(method=1), again)
        return worst

    def _go_on_stiffly(self, variant: Variant, rows: np.ndarray) -> None:
        """Finish the ``rows`` that ``variant`` found stiff. Any that this cannot stay so marked."""
        arguments, status, results = self._arguments, self._status, self._results
        stiff, (room, size) = variant._replace(method=1, is_noisy=False), self._handover.shape
        try:
            _, kernel = self._problem.kernel(stiff)
        except LimitError:  # the run from the start meets it again, and deals with it
            return
        assert kernel.handover_size == size
        counts = [results[name][rows] for name in ("steps", "rejected")]
        self._note_handover(rows, np.column_stack(counts))
        for turn in np.split(rows, np.flatnonzero(np.diff(rows // room)) + 1):
            arguments.set_integer("handover_first", first := int(turn[0]) // room * room)
            if first:  # there was no room for their records, so make them again
                self._launch(variant, turn)
            arguments.set_integer("resumes", 1)
            self._launch(stiff, turn)
            if (noisy := turn[status[turn] == TURNED_NOISY]).size:
                self._launch(stiff._replace(is_noisy=True), noisy)
            arguments.set_numbers({"resumes": 0, "handover_first": 0})
        finished = status[rows] <= LAST_SUCCESS
        self._stiff[rows], status[rows[~finished]] = finished, TURNED_STIFF

    def _note_handover(self, rows: np.ndarray, steps: np.ndarray | int) -> None:
        if self._handed is None:
            self._handed = np.zeros((self._n, 2), np.int32)
        self._handed[rows] = steps

    def _solve(self, variant: Variant, rows: np.ndarray | None) -> int:
        """Run ``rows``, and with other kernels those that turn stiff, slide or meet round-off."""
        status = self._status
        try:
            worst = self._launch(variant, rows)
        except LimitError:
            if not variant.slots:
                raise
            status[rows] = Status.SLIDING
            return self._worst()
        if worst < TURNED_STIFF:
            return worst
        rows = np.arange(self._n) if rows is None else rows
        codes = status[rows]
        stiff, sliding, noisy = (rows[codes == c] for c in (TURNED_STIFF, NEEDS_SLOT, TURNED_NOISY))
        if stiff.size and self._problem.methods[1].suits_stiff:
            self._go_on_stiffly(variant, stiff)
        if noisy.size:
            self._solve(variant._replace(is_noisy=True), noisy)
        if variant.slots == _MOST_SLOTS:
            status[sliding] = Status.SLIDING
        elif sliding.size:
            self._solve(variant._replace(slots=max(2 * variant.slots, 1)), sliding)
        return self._worst()

    def _launch(self, variant: Variant, rows: np.ndarray | None) -> int:
        """Run ``rows`` in one kernel."""
        problem, arguments = self._problem, self._arguments
        plan, kernel = problem.kernel(variant)
        if kernel is not self._kernel:
            self._set_for(variant, plan, kernel)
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
        if self.is_reused and _is_light(kernel, count):
            tried = self._results["steps"] + self._results["rejected"]
            self._was_brief = bool(tried.max() < QUICK_STEPS)
        return self._worst()

    def _set_for(self, variant: Variant, plan: Plan, kernel: Kernel) -> None:
        """Give a kernel its tables, and room for the trajectories that it finds stiff."""
        arguments, self._kernel, size = self._arguments, kernel, kernel.handover_size
        tables = [address(np.frombuffer(table)) for table in plan.system.tables]
        arguments.set_array("tables", np.array(tables, np.uint64) if tables else None)
        if variant.method + 1 < len(self._problem.methods) and size != self._handover.shape[1]:
            self._handover = np.empty((min(self._n, max(_HANDOVER_DOUBLES // size, 1)), size))
            arguments.set_array("handover", self._handover)
            arguments.set_integer("handover_rows", len(self._handover))

    def _launch_quickly(self, kernel: Kernel, count: int, rows: np.ndarray | None) -> int | None:
        """Run ``rows`` on this thread; ``None`` if they are too much work for that."""
        if count > QUICK_TRAJECTORIES:
            return None
        # A try that runs out of steps is wasted, so a larger kernel needs a reason to hope.
        if not (kernel.is_small or (self._was_brief and _is_light(kernel, count))):
            return None
        self._arguments.set_integer("count", count)
        self._quick.run(kernel)
        codes = (self._status if rows is None else self._status[rows]).tobytes()
        if _TOO_MANY_STEPS in codes:
            return None
        return max(codes) if rows is None else self._worst()


def _is_light(kernel: Kernel, count: int) -> bool:
    """Whether there is work for only one thread, in steps short enough for Ctrl-C to wait."""
    return count <= kernel.width and kernel.memory <= _MOST_LIGHT_MEMORY


def _report(update: Callable[[int], None], before: int, finished: int) -> None:
    update(before + finished)
