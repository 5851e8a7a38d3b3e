"""The arrays that kernels fill, and the result that is read from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastepi._memory import require_memory
from fastepi.engine.methods.step import Method
from fastepi.engine.plan import Plan
from fastepi.engine.status import Status

LAST_SUCCESS = Status.TERMINATED.value  # every higher code is a failure
_LAST_SUCCESS_CODE = np.array(LAST_SUCCESS, np.uint8)  # compares in half the time
_ADVICE = "Ask for fewer trajectories or output times, or use fastepi.sweep with a store."
_SAME_TIME_ULPS = 16  # two events at one instant are each located only to a few of these


class Sizes(NamedTuple):
    """How much each trajectory produces, and how many roots and steps there is room for."""

    trajectories: int
    states: int
    times: int
    events: int
    triggers: int
    maxima: int
    roots: int
    steps: int
    terms: int  # of a recorded step's polynomial

    def allocate(self) -> tuple[dict[str, np.ndarray], int]:
        """Uninitialised arrays by their names in the kernel, and their bytes, if they fit."""
        n = self.trajectories
        layout, each = _layout(*self[1:])
        require_memory(n * each, f"The output of {n:,} trajectories", _ADVICE)
        return {name: np.empty((n, *shape), kind) for name, shape, kind in layout}, n * each


@lru_cache(maxsize=64)
def _layout(
    states: int,
    times: int,
    events: int,
    triggers: int,
    maxima: int,
    roots: int,
    steps: int,
    terms: int,
) -> tuple[list[tuple[str, tuple[int, ...], np.dtype]], int]:
    """The name, shape and type of each array of one trajectory, and the bytes of them all."""
    arrays: dict[str, tuple[tuple[int, ...], type]] = {
        "final": ((states,), np.float64),
        "t_end": ((), np.float64),
        "status": ((), np.uint8),
        "steps": ((), np.int32),
        "rejected": ((), np.int32),
        "sliding": ((), np.int32),
        "outputs": ((states, times), np.float64),
        "maximum": ((maxima,), np.float64),
        "maximum_time": ((maxima,), np.float64),
        "root_count": ((events + triggers,), np.int64),
        "roots": ((events + triggers, roots, 1 + states), np.float64),
        "step_records": ((steps, 2 + terms * states), np.float64),
    }
    layout = [(name, shape, np.dtype(kind)) for name, (shape, kind) in arrays.items()]
    return layout, sum(math.prod(shape) * kind.itemsize for _, shape, kind in layout)


def _part_of_roots(kind: int, part: int) -> Any:
    return property(lambda run: run._roots[kind][part])


class Run:
    """What `integrate` found, with the trajectory as the first axis of every array.

    ``final`` and ``t_end`` are the last good state and time, for a failure too. Outputs that were
    not reached are NaN, as is the padding of roots and recorded steps. Step ``i`` is
    ``sum(step_polynomial[i, k] * ((t - step_t[i]) / step_h[i]) ** k)``.

    The ``firing_`` arrays are to triggers what the ``root_`` ones are to events, with the states
    just before each firing. ``changed_final`` and ``changed_y`` hold, by name, the parameters that
    triggers change. ``sliding`` is the number of surfaces on which a trajectory slid at its end.
    ``chattered`` counts the trajectories that needed `Options.chatter_if_unsolved`.
    """

    def __init__(
        self,
        arrays: dict[str, np.ndarray],
        direction: float,
        methods: Sequence[Method],
        stiff: np.ndarray,
        handed: np.ndarray | None,
        plan: Plan,
        chattered: int,
    ) -> None:
        self.final, self.t_end, self.status = arrays["final"], arrays["t_end"], arrays["status"]
        self.steps, self.rejected = arrays["steps"], arrays["rejected"]
        self.y = arrays["outputs"].transpose(0, 2, 1)
        self.maximum, self.maximum_time = arrays["maximum"], arrays["maximum_time"]
        self.stiff, self.methods, self.chattered = stiff, methods, chattered
        self._handed = handed
        self.sliding, self._arrays, self._plan = arrays["sliding"], arrays, plan
        if not plan.system.switching:
            self.sliding.fill(0)
        own = self.final.shape[1] - len(plan.changed)
        times = [self.t_end, self.maximum_time]
        if arrays["root_count"].size:
            times.append(self._roots[0][1])  # read now, while t_end is as the kernel left it
        if arrays["step_records"].shape[1]:
            self._read_steps(arrays["step_records"], own)
            times += [self.step_t, self.step_h]
        self.changed_final: dict[str, np.ndarray] = {}
        self.changed_y: dict[str, np.ndarray] = {}
        if plan.changed:
            for i, name in enumerate(plan.changed, own):
                self.changed_final[name], self.changed_y[name] = self.final[:, i], self.y[..., i]
            self.final, self.y = self.final[:, :own], self.y[..., :own]
        if direction < 0:
            for array in times:
                np.subtract(0.0, array, out=array)

    @cached_property
    def _roots(self) -> tuple[tuple[np.ndarray, ...], ...]:
        """The counts, times and states of the events, and those of the triggers."""
        system, counts = self._plan.system, self._arrays["root_count"]
        events, roots = len(system.events), self._arrays["roots"]
        roots = roots[..., : 1 + len(system.states) - system.held]
        found = self._read(counts[:, :events], roots[:, :events])
        _, *firings = self._read(counts[:, events:], roots[:, events:])
        return found, (counts[:, events:], *firings)

    root_count, root_t, root_y = (_part_of_roots(0, k) for k in range(3))
    firing_count, firing_t, firing_y = (_part_of_roots(1, k) for k in range(3))

    @property
    def success(self) -> np.ndarray:
        """Which trajectories are results."""
        return self.status <= _LAST_SUCCESS_CODE

    @property
    def before_stiff(self) -> tuple[np.ndarray, np.ndarray]:
        """The accepted and the rejected steps before any by a stiff method."""
        steps, rejected = (0, 0) if self._handed is None else self._handed.T
        stiff = self.stiff
        return np.where(stiff, steps, self.steps), np.where(stiff, rejected, self.rejected)

    @property
    def factorisations(self) -> np.ndarray:
        """The steps that a stiff method tried."""
        steps, rejected = self.before_stiff
        return np.asarray(self.steps - steps + (self.rejected - rejected))

    @property
    def evaluations(self) -> np.ndarray:
        """Evaluations of the right-hand side in the steps that were tried."""
        tried, stiff = self.steps.astype(np.int64) + self.rejected, self.factorisations
        usual, if_stiff = self.methods[0].evaluations, self.methods[-1].evaluations
        return 1 + usual * (tried - stiff) + if_stiff * stiff.astype(np.int64)

    def _read(self, counts: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, ...]:
        """The counts, times and states of some lists of roots."""
        if counts.size:
            roots = roots[:, :, : counts.max(initial=1)]
            # A step is searched to its end, so it may hold roots that come after a terminal one.
            valid = np.arange(roots.shape[2]) < counts[..., None]
            end = self.t_end + _SAME_TIME_ULPS * np.spacing(np.abs(self.t_end))
            valid &= roots[..., 0] <= end[:, None, None]
            roots[~valid] = np.nan
            counts = valid.sum(axis=2)
        roots = roots[:, :, : counts.max(initial=1) if counts.size else 1]
        return counts, roots[..., 0], roots[..., 1:]

    def _read_steps(self, records: np.ndarray, own: int) -> None:
        n, states = self.final.shape
        terms = (records.shape[2] - 2) // states
        records = records[:, : self.steps.max(initial=0) + 1].copy()
        records[np.arange(records.shape[1]) >= self.steps[:, None]] = np.nan
        self.step_t, self.step_h = records[..., 0], records[:, :-1, 1]
        polynomials = records[..., 2:].reshape(n, records.shape[1], terms, states)[..., :own]
        self.step_polynomial, self.step_y = polynomials[:, :-1], polynomials[:, :, 0].copy()
        self.step_t[np.arange(n), self.steps] = self.t_end
        self.step_y[np.arange(n), self.steps] = self.final[:, :own]
