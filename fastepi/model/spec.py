"""A model as plain data, which is what the engine and the analyses work on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from fastepi.algebra.batch import Values
from fastepi.algebra.field import Field
from fastepi.algebra.graph import Expr, Operand, substitute
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.model.indexed.indexing import NO_INDICES, Indexing

T = TypeVar("T")


@dataclass(frozen=True)
class Flow:
    """Movement at ``rate`` from one state to another; ``None`` is the outside."""

    source: str | None
    target: str | None
    rate: Expr


@dataclass(frozen=True)
class Constraint:
    """One bound of the region: ``excess <= 0``, or ``excess == 0`` for an equality."""

    excess: Expr
    equality: bool
    text: str
    inferred: bool = False
    # Written with < or >. A region is closed all the same, and sweep stores do not record it.
    strict: bool = field(default=False, compare=False)


class About(NamedTuple):
    """A parameter's meaning, unit, plausible range and source. What is not given is empty."""

    meaning: str = ""
    unit: str = ""
    range: tuple[float, float] | None = None
    source: str = ""

    def to_dict(self) -> dict[str, Any]:
        """The parts that are given."""
        return {key: value for key, value in self._asdict().items() if value}


@dataclass(frozen=True, eq=False)
class Spec:
    """A model with its definitions written out, over the symbols of states, parameters and ``t``.

    It is never changed, and hashes by identity, so results derived from it can be cached on it.
    """

    states: tuple[str, ...]
    parameters: Mapping[str, float]
    rhs: tuple[Expr, ...]
    infected: tuple[str, ...] = ()
    definitions: Mapping[str, Expr] = field(default_factory=dict)
    flows: tuple[Flow, ...] = ()
    region: tuple[Constraint, ...] = ()
    initial: Mapping[str, Expr] = field(default_factory=dict)
    period: Expr | None = None
    jumps: tuple[JumpRule, ...] = ()
    name: str = "model"
    triggers: tuple[TriggerRule, ...] = ()
    # What a model's function leaves in y, where the equations cannot say it; see solving/.
    written: tuple[Expr, ...] = ()
    # ``initial`` before the starts of other states were written out in it, if it names any.
    initial_as_written: Mapping[str, Expr] = field(default_factory=dict)
    # The course in time of each scheduled parameter. The dynamics have it written in already.
    courses: Mapping[str, Expr] = field(default_factory=dict)
    # Which names are entries of a vector or a matrix. Only reading texts and showing results ask.
    indexing: Indexing = NO_INDICES
    about: Mapping[str, About] = field(default_factory=dict)

    def without_triggers(self) -> Spec:
        """The model with no triggers, for questions whose answer they cannot change."""
        return replace(self, triggers=()) if self.triggers else self

    def substituted(self, replacements: Mapping[str, Operand]) -> Spec:
        """The same model with some parameters replaced by expressions, in its dynamics."""

        def swap(*roots: Expr) -> list[Expr]:
            return substitute(roots, replacements)

        def new_values(rule: JumpRule | TriggerRule) -> tuple[tuple[str, Expr], ...]:
            return tuple((name, swap(new)[0]) for name, new in rule.changes)

        return replace(
            self,
            rhs=tuple(swap(*self.rhs)),
            written=tuple(swap(*self.written)),
            definitions=dict(zip(self.definitions, swap(*self.definitions.values()), strict=True)),
            courses=dict(zip(self.courses, swap(*self.courses.values()), strict=True)),
            flows=tuple(replace(flow, rate=swap(flow.rate)[0]) for flow in self.flows),
            jumps=tuple(replace(jump, changes=new_values(jump)) for jump in self.jumps),
            triggers=tuple(
                replace(rule, condition=swap(rule.condition)[0], changes=new_values(rule))
                for rule in self.triggers
            ),
        )


def per_spec(build: Callable[[Spec], T]) -> Callable[[Spec], T]:
    """Cache ``build(spec)`` for as long as the spec lives. The result must not hold the spec."""
    cache: WeakKeyDictionary[Spec, T] = WeakKeyDictionary()

    @wraps(build)
    def cached(spec: Spec) -> T:
        if spec not in cache:
            cache[spec] = build(spec)
        return cache[spec]

    return cached


def typical(spec: Spec, values: Values) -> dict[str, float]:
    """One parameter set that switches on every term that some set of the batch uses."""

    def pick(name: str, value: Any) -> float:
        if not np.ndim(value):
            return float(value)
        return spec.parameters.get(name) or float(value[np.abs(value).argmax()])

    return {name: pick(name, value) for name, value in values.items()}


def infected_mask(spec: Spec) -> np.ndarray:
    """Which states are infected."""
    return np.array([name in spec.infected for name in spec.states])


@per_spec
def field_of(spec: Spec) -> Field:
    """The model's field."""
    return Field(spec.rhs, spec.states)
