"""What the model says of each series, and its derivatives by the unknowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastepi.algebra.calculus import tangents
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import ZERO, Expr, substitute, symbol, symbol_names
from fastepi.engine.integrate import integrate
from fastepi.engine.options import Options
from fastepi.engine.run import Run
from fastepi.engine.status import Status
from fastepi.engine.transforms import with_integrals
from fastepi.errors import ModelError
from fastepi.fitting.data import Intervals
from fastepi.fitting.unknowns import Unknown, bound, directions
from fastepi.model.model import Model, spec_of
from fastepi.model.parser import parse
from fastepi.model.spec import Spec
from fastepi.solving.system import system_of

# New cases are a difference of two totals, and so are round-off below this share of them.
_RESOLUTION = 1e-14
_DIFFERENCE = 1e-6  # of a range, for a model whose function writes to y and so has no tangents


class Observed(NamedTuple):
    """Expressions by series. In them, the symbol ``new k`` is the integral of ``integrands[k]``."""

    expressions: dict[str, Expr]
    integrands: list[Expr]

    @property
    def increments(self) -> list[str]:
        """The names of those symbols."""
        return [f"new {k}" for k in range(len(self.integrands))]

    @property
    def counting(self) -> list[str]:
        """The series that are new cases since the last row."""
        items = self.expressions.items()
        return [name for name, root in items if symbol_names([root]) & {*self.increments}]


def observed_in(model: Model, texts: Mapping[str, str]) -> Observed:
    """The graphs of ``texts``, in which ``new(x)`` is the integral of ``x`` since the last row."""
    spec = spec_of(model)
    integrands: list[Expr] = []

    def new(*arguments: Expr) -> Expr:
        if len(arguments) > 1 or any(" " in name for name in symbol_names(arguments)):
            raise ModelError("new takes one rate, such as beta*S*I, with no other new in it.")
        if arguments[0] not in integrands:
            integrands.append(arguments[0])
        return symbol(f"new {integrands.index(arguments[0])}")

    roots = [
        parse(text, spec, functions={"new": new}, where=f"the expression for {name}")
        for name, text in texts.items()
    ]
    return Observed(dict(zip(texts, roots, strict=True)), integrands)


class Predictor:
    """Solves a model for batches of its unknowns' values, (n, unknowns).

    Whatever fails is NaN, for that point alone.
    """

    def __init__(
        self,
        model: Model,
        observed: Observed,
        unknowns: Sequence[Unknown],
        t0: float,
        options: Options,
    ) -> None:
        self._model, self._unknowns, self._t0, self._options = model, unknowns, t0, options
        self._spec, self._roots = _with_copies(spec_of(model), [*observed.expressions.values()])
        self._system = with_integrals(system_of(self._spec), observed.integrands)
        self._names = [*self._spec.states, *observed.increments]
        self._parameters = [x.parameter for x in unknowns]
        self.width = len(self._names)
        self._start = Evaluator([self._spec.initial[state] for state in self._spec.states])
        self._value = Evaluator(self._roots)
        self._used = symbol_names(self._roots)
        self._directions = directions([*self._names, *self._parameters])
        self._slope = Evaluator(tangents(self._roots, self._directions))

    def predict(self, values: np.ndarray, intervals: Intervals) -> np.ndarray:
        """Each series at each row, (series, n, rows)."""
        times = intervals.edges
        known, y0, valid = self._inputs(values)
        run = self._integrate(self._system, (self._t0, times[-1]), y0, known, self._options, times)
        scope = self._scope(known, intervals, run.y, None)
        return _series_first(
            self._value(scope, (len(values), len(intervals.times))), valid & run.success
        )

    def with_slopes(
        self, values: np.ndarray, intervals: Intervals
    ) -> tuple[np.ndarray, np.ndarray]:
        """`predict`, and its derivatives, (series, n, unknowns, rows)."""
        return self._by_differences(values, intervals)

    def failure(self, values: np.ndarray, intervals: Intervals) -> str:
        """Why the first of ``values`` has no likelihood."""
        known, y0, valid = self._inputs(values[:1])
        if not valid[0]:
            return "an initial value is negative or not finite"
        span = self._t0, float(intervals.times[-1])
        status = Status(
            self._integrate(self._system, span, y0, known, self._options, None).status[0]
        )
        return "the model's value is negative or not finite" if status.success else status.message

    @cached_property
    def _integrate(self) -> Callable[..., Run]:
        if not self._spec.written:
            return integrate
        from fastepi.solving.side_effects import integrator_of

        return integrator_of(self._model._declaration, self._spec, [], False)

    def _inputs(self, values: np.ndarray) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
        """All parameters, the starts, and which of those can be used; the others are zero."""
        known, y0 = bound(self._spec, self._unknowns, values), np.zeros((len(values), self.width))
        y0[:, : len(self._spec.states)] = self._start(known, (len(values),))
        valid = np.isfinite(y0).all(axis=1)
        if self._spec.infected:
            valid &= y0.min(axis=1) >= -_RESOLUTION * y0.max(axis=1)
        y0[~valid] = 0.0
        return known, y0, valid

    def _scope(
        self,
        known: Mapping[str, Any],
        intervals: Intervals,
        y: np.ndarray,
        dy: np.ndarray | None,
    ) -> dict[str, Any]:
        """Values by name, to broadcast to (n, rows); and derivatives, to (unknowns, n, rows)."""
        scope = {name: np.asarray(known[name])[..., None] for name in self._used & known.keys()}
        scope["t"] = intervals.times
        for i, name in enumerate(self._names):
            if name not in self._used:
                continue
            value, slope = y[:, 1:, i], None if dy is None else dy[:, :, 1:, i]
            if i >= len(self._spec.states):
                earlier = y[:, :-1, i]
                is_resolved = np.abs(value - earlier) > _RESOLUTION * np.abs(earlier)
                value = np.where(is_resolved, value - earlier, _RESOLUTION * value)
                if dy is not None:
                    slope = (slope - dy[:, :, :-1, i]) * is_resolved
            scope[name], scope[self._directions[name].value] = value, slope
        for name, unit in zip(self._parameters, np.eye(len(self._parameters)), strict=True):
            scope[self._directions[name].value] = unit[:, None, None]
        return scope

    def _by_differences(
        self, values: np.ndarray, intervals: Intervals
    ) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._unknowns)
        moved = np.tile(values, (2 * count + 1, 1, 1))
        for i, (_, _, axis) in enumerate(self._unknowns):
            step = _DIFFERENCE * axis.slope(values[:, i]) * np.array([[1], [-1]])
            moved[[i, count + i], :, i] = (values[:, i] + step).clip(axis.low, axis.high)
        means = self.predict(moved.reshape(-1, count), intervals)
        means = means.reshape(len(means), *moved.shape[:2], -1)
        widths = (moved[:count] - moved[count:-1]).sum(axis=2)[..., None]
        return means[:, -1], ((means[:, :count] - means[:, count:-1]) / widths).swapaxes(1, 2)


def _with_copies(spec: Spec, roots: list[Expr]) -> tuple[Spec, list[Expr]]:
    """A state that copies each parameter which triggers set and ``roots`` read, to read instead."""
    changed = {name for rule in spec.triggers for name, _ in rule.changes}
    copies = {x: f"{x} now" for x in spec.parameters if x in changed & symbol_names(roots)}
    if not copies:
        return spec, roots
    triggers = (
        replace(
            rule, changes=(*rule.changes, *((copies[x], y) for x, y in rule.changes if x in copies))
        )
        for rule in spec.triggers
    )
    spec = replace(
        spec,
        states=(*spec.states, *copies.values()),
        rhs=(*spec.rhs, *[ZERO] * len(copies)),
        initial={**spec.initial, **{copy: symbol(name) for name, copy in copies.items()}},
        triggers=tuple(triggers),
    )
    return spec, substitute(roots, {name: symbol(copy) for name, copy in copies.items()})


def _series_first(means: np.ndarray, valid: np.ndarray) -> np.ndarray:
    means[~valid] = np.nan
    return np.moveaxis(means, -1, 0)
