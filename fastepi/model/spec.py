"""A model as plain data, which is what the engine and the analyses work on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from fastepi.algebra.graph import Expr, Operand, substitute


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


@dataclass(frozen=True)
class JumpRule:
    """New values of some states, all computed from the old ones, at each of ``times``.

    With ``every``, each time repeats at that interval, up to and including ``until``. The three
    depend on parameters alone.
    """

    changes: tuple[tuple[str, Expr], ...]
    times: tuple[Expr, ...]
    every: Expr | None = None
    until: Expr | None = None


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

    def substituted(self, replacements: Mapping[str, Operand]) -> Spec:
        """The same model with some parameters replaced by expressions, in its dynamics."""

        def swap(*roots: Expr) -> list[Expr]:
            return substitute(roots, replacements)

        return replace(
            self,
            rhs=tuple(swap(*self.rhs)),
            definitions=dict(zip(self.definitions, swap(*self.definitions.values()), strict=True)),
            flows=tuple(replace(flow, rate=swap(flow.rate)[0]) for flow in self.flows),
            jumps=tuple(
                replace(jump, changes=tuple((name, swap(new)[0]) for name, new in jump.changes))
                for jump in self.jumps
            ),
        )
