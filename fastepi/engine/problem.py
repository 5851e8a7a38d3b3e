"""What the calls of one integrator share: its plan, its kernels and its settings."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastepi.algebra.graph import walk
from fastepi.engine.kernel.blueprint import Blueprint
from fastepi.engine.kernel.compiled import Kernel, kernel_for
from fastepi.engine.kernel.outputs import TIMES_AT_ONCE
from fastepi.engine.kernel.tolerance import REGROWTH, TINY
from fastepi.engine.methods.registry import methods_for
from fastepi.engine.options import Options
from fastepi.engine.plan import Plan, plan_for
from fastepi.engine.run import Sizes
from fastepi.engine.system import System

# A change to a stiff method is worth so many explicit steps, and more in proportion beyond
# so many states, where its factorisations grow costly.
_STIFF_BUDGET, _STIFF_BUDGET_STATES = 1000.0, 32
# The first room for roots and recorded steps: so many for a trajectory, or its share of so many
# for the batch. Too little costs a second run, with the room that the first showed it needs.
_ROOTS_EACH, _ROOTS_IN_ALL, _MOST_TERMINAL_ROOTS = 4, 256, 64
_STEPS_EACH, _STATE_STEPS_IN_ALL = 64, 2**14
_FIRINGS_EACH, _FIRING_STATES_IN_ALL = 32, 2**23  # here the share is an upper bound
_NEVER = np.full(TIMES_AT_ONCE, np.inf)  # follows the output times


class Variant(NamedTuple):
    """Which of a problem's kernels a trajectory needs."""

    method: int = 0  # its place among the problem's methods
    slots: int = 0
    is_noisy: bool = False
    chatters: bool = False  # switches are not located
    second_try: bool = False  # a pair takes the place of a series that failed


class Problem:
    """What calls share, in the forward time that kernels run in."""

    def __init__(
        self, system: System, span: tuple[float, float], options: Options, times: np.ndarray
    ) -> None:
        self.system, self.options, self._times = system, options, len(times)
        self.direction = -1.0 if span[1] < span[0] else 1.0
        self.span = (self.direction * span[0], self.direction * span[1])
        self.plan = plan_for(system, self.direction < 0)
        self.methods = methods_for(options.method, options.rtol, self.plan.system)
        self._without_series = methods_for(options.method, options.rtol)
        self.has_second_try = self._without_series != self.methods
        self._kernels: dict[Variant, tuple[Plan, Kernel]] = {}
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

    def kernel(self, variant: Variant) -> tuple[Plan, Kernel]:
        """A kernel and its plan, compiled when first needed."""
        if variant not in self._kernels:
            system, plan = self.system, self.plan
            if variant.chatters:
                system = replace(system, unlocated=tuple(walk(system.rhs)))
            if variant.slots or variant.chatters:
                plan = plan_for(system, self.direction < 0, variant.slots)
            methods = self._without_series if variant.second_try else self.methods
            blueprint = Blueprint(
                plan.system,
                methods[variant.method],
                default_atol=self.options.atol is None,
                has_outputs=self._times > 0,
                recorded_terms=self._terms,
                detects_stiffness=variant.method + 1 < len(methods),
                allows_round_off=variant.is_noisy,
            )
            self._kernels[variant] = plan, kernel_for(blueprint)
        return self._kernels[variant]
