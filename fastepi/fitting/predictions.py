"""What the model says of each series, and its derivatives by the unknowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastepi.algebra.calculus import tangents
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr, symbol, symbol_names
from fastepi.engine.integrate import integrate
from fastepi.engine.options import Options
from fastepi.engine.run import Run
from fastepi.engine.status import Status
from fastepi.engine.transforms import with_integrals
from fastepi.errors import LimitError, ModelError
from fastepi.fitting.data import Intervals
from fastepi.fitting.unknowns import Unknown, bound
from fastepi.model.model import Model, spec_of
from fastepi.model.parser import parse
from fastepi.solving.sensitivity import Sensitivities
from fastepi.solving.system import system_of

# New cases are a difference of two totals, and so are round-off below this share of them.
_RESOLUTION = 1e-14
_DIFFERENCE = 1e-6  # of a range, where the kernel has no sensitivities to give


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
        self._spec, roots = spec_of(model), [*observed.expressions.values()]
        self._system = with_integrals(system_of(self._spec), observed.integrands)
        self._names = [*self._spec.states, *observed.increments]
        self._parameters = [x.parameter for x in unknowns]
        self.width = len(self._names)
        self._start = Evaluator([self._spec.initial[state] for state in self._spec.states])
        self._used = symbol_names(roots)
        slopes = {name: symbol(f"slope of {name}") for name in self._used - {"t"}}
        self._value, self._slope = Evaluator(roots), Evaluator(tangents(roots, slopes))
        try:
            self._wanted: Sensitivities | None = Sensitivities(
                self._spec, self._system, self._parameters
            )
        except (LimitError, ModelError):  # it is very large, or its function writes to y
            self._wanted = None

    def predict(self, values: np.ndarray, intervals: Intervals) -> np.ndarray:
        """Each series at each row, (series, n, rows)."""
        (known, y0, valid), span = self._inputs(values), (self._t0, intervals.edges[-1])
        run = self._integrate(self._system, span, y0, known, self._options, intervals.edges)
        return self._means(self._scope(known, run, intervals), valid & run.success)

    def with_slopes(
        self, values: np.ndarray, intervals: Intervals
    ) -> tuple[np.ndarray, np.ndarray]:
        """`predict`, and its derivatives, (series, n, unknowns, rows)."""
        if (wanted := self._wanted) is None:
            return self._by_differences(values, intervals)
        (known, y0, valid), span = self._inputs(values), (self._t0, intervals.edges[-1])
        start, options = wanted.starts(y0, known), wanted.options(self._options)
        run = integrate(wanted.system, span, start, known, options, intervals.edges)
        scope = self._scope(known, run, intervals)
        means = self._means(scope, valid & run.success)
        scope |= self._slope_scope(run, wanted)
        slopes = self._slope(scope, (len(self._parameters), *means.shape[1:])).transpose(3, 1, 0, 2)
        slopes[np.isnan(slopes)] = 0.0  # such as that of sqrt(I) where I stays 0
        if (rough := run.status == Status.NO_DERIVATIVE.value).any():
            means[:, rough], slopes[:, rough] = self._by_differences(values[rough], intervals)
        return means, slopes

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
        valid = np.asarray(np.isfinite(y0).all(axis=1))
        if self._spec.infected:
            valid &= y0.min(axis=1) >= -_RESOLUTION * y0.max(axis=1)
        y0[~valid] = 0.0
        return known, y0, valid

    def _scope(self, known: Mapping[str, Any], run: Run, intervals: Intervals) -> dict[str, Any]:
        """The value of each name that the series use, to broadcast to (n, rows)."""
        scope = {name: np.asarray(known[name])[..., None] for name in self._used & known.keys()}
        scope |= {name: course[:, 1:] for name, course in run.changed_y.items()}
        for i, name in enumerate(self._names):
            scope[name] = run.y[:, 1:, i]
            if i >= len(self._spec.states):
                total = run.y[..., i]
                scope[name] = np.where(
                    _is_resolved(total), np.diff(total), _RESOLUTION * total[:, 1:]
                )
        return scope | {"t": intervals.times}

    def _slope_scope(self, run: Run, wanted: Sensitivities) -> dict[str, Any]:
        """Their derivatives, to broadcast to (unknowns, n, rows)."""
        slopes: dict[str, Any] = dict.fromkeys(self._used, 0.0)
        slopes |= zip(self._parameters, np.eye(len(self._parameters))[..., None, None], strict=True)
        slopes |= {
            name: x.transpose(2, 0, 1)[..., 1:] for name, x in wanted.of_changed(run.y).items()
        }
        for i, (name, x) in enumerate(
            zip(self._names, wanted.split(run.y)[1].transpose(3, 2, 0, 1), strict=True)
        ):
            is_state = i < len(self._spec.states)
            slopes[name] = x[..., 1:] if is_state else np.diff(x) * _is_resolved(run.y[..., i])
        return {f"slope of {name}": slopes[name] for name in self._used}

    def _means(self, scope: Mapping[str, Any], valid: np.ndarray) -> np.ndarray:
        means = self._value(scope, (len(valid), len(scope["t"])))
        means[~valid] = np.nan
        return np.moveaxis(means, -1, 0)

    def _by_differences(
        self, values: np.ndarray, intervals: Intervals
    ) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._unknowns)
        moved = np.tile(values, (2 * count + 1, 1, 1))
        for i, axis in enumerate(x.axis for x in self._unknowns):
            step = _DIFFERENCE * axis.slope(values[:, i]) * np.array([[1], [-1]])
            moved[[i, count + i], :, i] = (values[:, i] + step).clip(axis.low, axis.high)
        means = self.predict(moved.reshape(-1, count), intervals)
        means = means.reshape(len(means), *moved.shape[:2], -1)
        widths = (moved[:count] - moved[count:-1]).sum(axis=2)[..., None]
        return means[:, -1], ((means[:, :count] - means[:, count:-1]) / widths).swapaxes(1, 2)


def _is_resolved(total: np.ndarray) -> np.ndarray:
    """Which increments of ``total``, (n, edges), are more than its round-off."""
    return np.abs(np.diff(total)) > _RESOLUTION * np.abs(total[:, :-1])
