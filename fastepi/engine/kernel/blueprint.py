"""All that decides a kernel's code. A kernel carries only the features that its call uses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from fastepi.algebra.graph import Expr, const, flatten, symbol, walk
from fastepi.engine.kernel.delays import Delays
from fastepi.engine.methods.step import Method
from fastepi.engine.system import System

# The middle of the stretch between two stops. Switches in time read it in place of `t`, so that
# every stage of a step, its ends included, is on the same side of them.
MIDDLE = symbol("middle")
STEP = symbol("next step")


def rate_of(name: str) -> Expr:
    """The symbol for a state's present rate of change."""
    return symbol(f"rate of {name}")


def allowed_error_of(name: str) -> Expr:
    """The symbol for the error that a state may have in a step."""
    return symbol(f"allowed error of {name}")


def mode_symbols(switches: int) -> list[list[Expr]]:
    """The side, the other side and the slot of each switch; see `engine.sliding`."""
    kinds = ("side", "other side", "slot")
    return [[symbol(f"{kind} {k}") for k in range(switches)] for kind in kinds]


@dataclass(frozen=True, eq=False)
class Switching:
    """What a kernel needs to follow switches on the state, and triggers.

    Attributes
    ----------
    guards
        Each switch's function, then the two grips of each slot.
    lows, highs
        The thresholds next to each switch's side.
    rates, pushes, tolerances
        Each function's rate, the rate of what sliding would hold, and the error it may have.
    conditions
        The triggers' conditions, as they read the sides.
    corrections, ambiguous, orders, clusters, first_slots
        See `engine.sliding`.
    nesting
        How deep switches lie within the functions of others.
    """

    guards: tuple[Expr, ...]
    lows: tuple[Expr, ...]
    highs: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    pushes: tuple[Expr, ...]
    tolerances: tuple[Expr, ...]
    conditions: tuple[Expr, ...]
    corrections: tuple[Expr, ...]
    ambiguous: tuple[Expr]
    orders: tuple[int, ...]
    can_jump: tuple[bool, ...]
    clusters: tuple[int, ...]
    first_slots: tuple[int, ...]
    nesting: int

    def _groups(self) -> dict[str, tuple[Expr, ...]]:
        return {f.name: getattr(self, f.name) for f in fields(self) if "Expr" in str(f.type)}

    def expressions(self) -> list[Expr]:
        """Every expression, in a fixed order."""
        return [root for group in self._groups().values() for root in group]

    def mapped(self, change: Callable[[Expr], Expr]) -> Switching:
        """The same with ``change`` applied to every expression, in that order."""
        groups: dict[str, Any] = {k: tuple(map(change, v)) for k, v in self._groups().items()}
        return replace(self, **groups)


@dataclass(frozen=True)
class NumberedSystem(System):
    """A system as a kernel sees it: forward in time, with numbered names and untimed jumps.

    ``longest_step`` bounds steps by the period of any forcing. The last ``held`` states are
    parameters that triggers change.
    """

    longest_step: Expr | None = None
    has_stops: bool = False
    switching: Switching | None = None
    held: int = 0
    delays: Delays | None = None

    def expressions(self) -> list[Expr]:
        roots = super().expressions() + ([self.longest_step] if self.longest_step else [])
        roots += self.delays.expressions() if self.delays else []
        return roots + (self.switching.expressions() if self.switching else [])

    @cached_property
    def modes(self) -> list[Expr]:
        """The symbols that say how a trajectory stands towards its switches."""
        switches = len(self.switching.lows) if self.switching else 0
        modes = [mode for kind in mode_symbols(switches) for mode in kind]
        return modes + (self.delays.symbols(len(self.varied)) if self.delays else [])

    @property
    def own(self) -> int:
        """How many states come before the tangents and the ``held`` parameters."""
        return len(self.states) // (1 + len(self.varied)) - self.held

    @property
    def linearised(self) -> int:
        """How many columns the Jacobian needs: each tangent's own are those of the states."""
        return self.own if self.varied else len(self.states)

    @property
    def recorded(self) -> int:
        """How many lists of roots a trajectory has: the events, then the triggers."""
        return len(self.events) + len(self.triggers)

    @cached_property
    def tables(self) -> list[bytes]:
        """The lookup tables. They are passed in, so other data need no other kernel."""
        lookups = (node for node in walk(self.expressions()) if node.op in ("search", "gather"))
        return list(dict.fromkeys(node.value for node in lookups))


@dataclass(frozen=True)
class Blueprint:
    """A system, a method, and what the call asks for."""

    system: NumberedSystem
    method: Method
    default_atol: bool
    has_outputs: bool
    recorded_terms: int  # the room for each recorded step's polynomial; 0 to record none
    detects_stiffness: bool
    allows_round_off: bool = False

    def description(self) -> str:
        """Text that is the same for two blueprints only if their code is."""
        roots = self.system.expressions()
        rows, outputs = flatten(roots)
        tables = {table: (number, len(table)) for number, table in enumerate(self.system.tables)}
        rows = [(op, tables.get(value, value), args) for op, value, args in rows]
        row_of = {root: const(row) for root, row in zip(roots, outputs, strict=True)}
        return repr((replace(self, system=self.system.mapped(row_of.__getitem__)), rows, outputs))
