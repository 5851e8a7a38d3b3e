"""Events as users give them, and the times at which they were found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from fastepi.algebra.graph import ONE, ZERO, Expr, symbol, walk
from fastepi.engine.system import Root
from fastepi.errors import InputError
from fastepi.model.parser import parse
from fastepi.model.spec import Spec


@dataclass(frozen=True)
class Event:
    """A moment to locate in each trajectory.

    Parameters
    ----------
    when : str or callable
        A condition such as ``"I > 0.1"``, which is met each time it becomes true; or an
        expression or a function ``(t, y, *parameters)``, which is met where it is zero.
    terminal : bool or int
        Whether the trajectory stops there, or at which occurrence.
    direction : {0, 1, -1}
        For an expression or function: any zero, rising ones, or falling ones.

    Examples
    --------
    >>> import fastepi as fe
    >>> decay = fe.Model.from_equations({"y": "-y"})
    >>> sol = fe.solve(decay, (0, 9), [2], events=fe.Event("y < 1", terminal=True))
    >>> round(float(sol.t_end[0]), 4)
    0.6931
    """

    when: str | Callable[..., Any]
    _: KW_ONLY
    terminal: bool | int = False
    direction: float = 0

    def __post_init__(self) -> None:
        if not (isinstance(self.when, str) or callable(self.when)):
            raise InputError(f"an event is a text or a function; got {self.when!r}")
        if not isinstance(self.terminal, Integral | np.bool_) or self.terminal < 0:
            raise InputError(f"terminal must be True, False or a count; got {self.terminal!r}")
        if not isinstance(self.direction, Real) or np.isnan(self.direction):
            raise InputError(f"direction must be 0, 1 or -1; got {self.direction!r}")


def as_event(given: Any) -> Event:
    """An event from itself, a text, or a function with SciPy's attributes."""
    if isinstance(given, Event):
        return given
    terminal, direction = getattr(given, "terminal", None), getattr(given, "direction", 0)
    return Event(given, terminal=terminal or False, direction=direction)


def root_of(event: Event, spec: Spec) -> Root:
    """The function whose zeros are the event."""
    direction, terminal = int(np.sign(event.direction)), int(event.terminal)
    if not isinstance(event.when, str):
        from fastepi.model.tracing.trace import trace

        arguments = [symbol(name) for name in spec.parameters]
        return Root(trace(event.when, spec.states, arguments, outputs=1)[0], direction, terminal)
    function = parse(event.when, spec, where="the event")
    if function.op == "eq":
        return Root(function.args[0] - function.args[1], direction, terminal)
    if not _is_condition(function):
        return Root(function, direction, terminal)
    if direction:
        raise InputError(
            f"the event {event.when!r} is a condition, met when it becomes true, so it takes no "
            "direction; reverse the condition instead"
        )
    if function.op in ("lt", "le"):
        return Root(function.args[1] - function.args[0], 1, terminal)
    return Root(function - 0.5, 1, terminal)


def _is_condition(root: Expr) -> bool:
    truths = {ZERO, ONE}
    for node in walk([root]):
        joined = node.op in ("select", "mul", "min", "max") and truths.issuperset(node.args[-2:])
        if joined or node.op in ("lt", "le", "eq"):
            truths.add(node)
    return root in truths and root.op != "const"


@dataclass(frozen=True, eq=False)
class Occurrences:
    """When one event happened in each trajectory.

    Attributes
    ----------
    count : ndarray, shape (n,)
    t : ndarray, shape (n, most)
        The times in order, padded with NaN. There is always at least one column.
    y : ndarray, shape (n, most, states)
        The states at those times.
    """

    count: np.ndarray
    t: np.ndarray
    y: np.ndarray
