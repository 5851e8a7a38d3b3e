"""Values that follow from the estimates: R0, and whatever else the user names."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastepi._text import brief
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr, substitute, symbol, symbol_names
from fastepi.analysis.reproduction.generation import Generation, generation_of
from fastepi.errors import AnalysisError, InputError, LimitError
from fastepi.fitting.unknowns import Unknown, bound
from fastepi.model.checks import named_texts
from fastepi.model.names import find
from fastepi.model.parser import parse
from fastepi.model.spec import Spec

R0 = "R0"
_AT_START = "R0 is that of the equations as they stand at the start, before any change."


@dataclass(frozen=True)
class Formula:
    """An expression in parameters, initial values and R0, for each row of the unknowns' values."""

    spec: Spec
    unknowns: Sequence[Unknown]
    evaluator: Evaluator
    generation: Generation | None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        known = bound(self.spec, self.unknowns, values)
        if self.generation is not None:
            numbers, outcome = self.generation.evaluate(known, len(values))
            known["basic reproduction number"] = np.where(outcome, np.nan, numbers)
        return self.evaluator(known, (len(values),))[:, 0]


@dataclass(frozen=True)
class UsersFunction:
    """A function of a dict of the unknowns' values, each (n,)."""

    name: str
    unknowns: Sequence[Unknown]
    function: Callable[[dict[str, np.ndarray]], Any]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        columns = {x.name: values[:, i].copy() for i, x in enumerate(self.unknowns)}
        result = np.asarray(self.function(columns), float)
        if result.shape != (len(values),):
            raise InputError(
                f"The function for {self.name} is given arrays of shape ({len(values)},) and must "
                f"return one, not shape {result.shape}."
            )
        return result


class Derived:
    """``functions`` by name. R0 is among them, unasked, if the model has one."""

    def __init__(self, spec: Spec, unknowns: Sequence[Unknown], given: Any, t0: float) -> None:
        self._spec, self._unknowns = spec, unknowns
        self.functions: dict[str, Callable[[np.ndarray], np.ndarray]] = {}
        self._generation, self._r0_note = _generation(spec, t0)
        items = given if isinstance(given, Mapping) else named_texts(given, "derived")
        self.asked = [str(name) for name in items]
        self._own_r0 = find(R0, [*spec.states, *spec.parameters, *spec.definitions])
        if self._generation and not self._own_r0 and R0 not in items:
            self.functions[R0] = self._formula(R0, R0)
        for name, rule in zip(self.asked, items.values(), strict=True):
            if any(name == x.name for x in unknowns):
                raise InputError(f"{name} is estimated, so give the derived value another name.")
            if not (callable(rule) or isinstance(rule, str)):
                raise InputError(f"Give {name} as text, such as '1/gamma', not {brief(rule)}.")
            self.functions[name] = (
                UsersFunction(name, unknowns, rule) if callable(rule) else self._formula(name, rule)
            )

    def settle(self, values: np.ndarray) -> list[str]:
        """Drop an unasked R0 that has no value at the estimates, (1, unknowns). Returns notes."""
        for name, function in list(self.functions.items()):
            if not np.isfinite(function(values)[0]):
                if name in self.asked:
                    raise AnalysisError(f"The derived value {name} is not finite at the estimates.")
                del self.functions[name]
        uses_r0 = any(getattr(x, "generation", None) for x in self.functions.values())
        return [self._r0_note] if uses_r0 and self._r0_note else []

    def _formula(self, name: str, text: str) -> Formula:
        spec, r0 = self._spec, symbol("basic reproduction number")
        extra: dict[str, Expr] = {} if self._own_r0 else {R0: r0}
        root = parse(text, spec, extra, where=f"the derived value {name}")
        (root,) = substitute([root], spec.initial)
        used = symbol_names([root])
        if "t" in used:
            raise InputError(f"The derived value {name} depends on time, so it is not one number.")
        if r0.value in used and self._generation is None:
            raise AnalysisError(f"The derived value {name} needs R0. {self._r0_note}")
        generation = self._generation if r0.value in used else None
        return Formula(spec, self._unknowns, Evaluator([root]), generation)


def _generation(spec: Spec, t0: float) -> tuple[Generation | None, str]:
    """The model's next generation, or failing that its start's; with a note, or why it has none."""
    at_start = replace(spec.substituted({"t": t0}), jumps=(), triggers=(), period=None)
    reason = ""
    for candidate, note in ((spec, ""), (at_start, _AT_START)):
        try:
            generation = generation_of(candidate, candidate.parameters)
            generation.evaluate(candidate.parameters, 1)
        except (AnalysisError, LimitError) as error:
            reason = str(error)
        else:
            return generation, note
    return None, reason
