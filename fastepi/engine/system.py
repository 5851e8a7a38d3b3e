"""What the engine integrates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from fastepi.algebra.graph import Expr, substitute
from fastepi.algebra.jumps import JumpRule, TriggerRule


@dataclass(frozen=True)
class Root:
    """Zeros of ``function`` to locate: rising (1), falling (-1) or both (0).

    The trajectory stops at root number ``terminal``, or never if that is 0.
    """

    function: Expr
    direction: int = 0
    terminal: int = 0


@dataclass(frozen=True)
class System:
    """Equations over named states, parameters and ``t``, and what to watch on the way.

    Attributes
    ----------
    nonnegative
        States, by position, that are kept at or above zero.
    relative
        States that keep relative accuracy however small they get, when no ``atol`` is given.
    maxima
        Expressions whose largest value is located.
    halt
        Stops a trajectory after the first step at whose end it is not zero.
    triggers
        They fire after the jumps that are due at the same time, in this order.
    unlocated
        Comparisons and kinks in ``rhs`` that steps may pass with no notice.
    varied
        For each tangent, the parameter that it varies, or zero; see `transforms.with_tangents`.
    """

    states: tuple[str, ...]
    parameters: tuple[str, ...]
    rhs: tuple[Expr, ...]
    nonnegative: tuple[int, ...] = ()
    relative: tuple[int, ...] = ()
    jumps: tuple[JumpRule, ...] = ()
    events: tuple[Root, ...] = ()
    maxima: tuple[Expr, ...] = ()
    halt: Expr | None = None
    triggers: tuple[TriggerRule, ...] = ()
    unlocated: tuple[Expr, ...] = ()
    varied: tuple[Expr, ...] = ()

    def __post_init__(self) -> None:
        for name, value in vars(self).items():  # a system is a cache key, so it must hash
            if isinstance(value, Iterable):
                object.__setattr__(self, name, tuple(value))

    def mapped(self, change: Callable[[Expr], Expr]) -> Self:
        """The system with ``change`` applied to every expression in it."""

        def new_values(rule: JumpRule | TriggerRule) -> tuple[tuple[str, Expr], ...]:
            return tuple((name, change(value)) for name, value in rule.changes)

        def changed(jump: JumpRule) -> JumpRule:
            changes = new_values(jump)
            every, until = (root and change(root) for root in (jump.every, jump.until))
            return JumpRule(changes, tuple(map(change, jump.times)), every, until)

        return replace(
            self,
            rhs=tuple(map(change, self.rhs)),
            jumps=tuple(map(changed, self.jumps)),
            events=tuple(replace(event, function=change(event.function)) for event in self.events),
            maxima=tuple(map(change, self.maxima)),
            halt=self.halt and change(self.halt),
            triggers=tuple(
                replace(rule, condition=change(rule.condition), changes=new_values(rule))
                for rule in self.triggers
            ),
            unlocated=tuple(map(change, self.unlocated)),
            varied=tuple(map(change, self.varied)),
        )

    def expressions(self) -> list[Expr]:
        """Every distinct expression, in a fixed order."""
        found: dict[Expr, Expr] = {}
        self.mapped(lambda root: found.setdefault(root, root))
        return list(found)

    def substituted(self, replacements: Mapping[str, Expr]) -> Self:
        """The system with named symbols replaced in every expression."""
        roots = self.expressions()
        new = dict(zip(roots, substitute(roots, replacements), strict=True))
        return self.mapped(new.__getitem__)
