"""Events as users give them, and the times at which they were found."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from fastepi.algebra.graph import ONE, ZERO, Expr, apply, fold, symbol
from fastepi.engine.system import Root
from fastepi.errors import InputError
from fastepi.model.build import conditions_of
from fastepi.model.declaration import Declaration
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


def named_events(given: Any) -> dict[str, Event]:
    """No event, one, several, or several by name, as a dict. A text is its own name."""
    if isinstance(given, Mapping):
        return {name: as_event(event) for name, event in given.items()}
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [] if given is None else [given]
    events = [as_event(event) for event in given]
    return dict(zip(_distinct_names(event.when for event in events), events, strict=True))


def trigger_names(declaration: Declaration) -> list[str]:
    """The name of each trigger in a solution: its condition, as it was written."""
    return _distinct_names(conditions_of(declaration))


def _distinct_names(conditions: Iterable[Any]) -> list[str]:
    names: list[str] = []
    for number, when in enumerate(conditions):
        name = when if isinstance(when, str) else getattr(when, "__name__", "events")
        names.append(f"{name} ({number})" if name in names else name)
    return names


def root_of(event: Event, spec: Spec) -> Root:
    """The function whose zeros are the event."""
    direction, terminal = int(np.sign(event.direction)), int(event.terminal)
    if not isinstance(event.when, str):
        from fastepi.tracing.trace import trace

        arguments = [symbol(name) for name in spec.parameters]
        return Root(trace(event.when, spec.states, arguments, outputs=1)[0], direction, terminal)
    function = parse(event.when, spec, where="the event")
    if function.op == "eq" and fold(function.args, _margin)[0] is None:
        return Root(function.args[0] - function.args[1], direction, terminal)
    margin = fold([function], _margin)[0]
    if margin is None or function.op == "const":
        return Root(function, direction, terminal)
    if direction:
        raise InputError(
            f"the event {event.when!r} is a condition, met when it becomes true, so it takes no "
            "direction; reverse the condition instead"
        )
    return Root(margin, 1, terminal)


def _margin(node: Expr, margins: list[Expr | None]) -> Expr | None:
    """For a condition, a continuous function that is positive where it holds; else ``None``."""
    if node.op in ("lt", "le"):
        return node.args[1] - node.args[0]
    if node is ONE or node is ZERO:
        return node - 0.5
    known = [margin for margin in margins if margin is not None]
    if node.op == "eq":
        is_negation = margins[0] is not None and node.args[1] is ZERO
        return -known[0] if is_negation else node - 0.5
    if node.op not in ("select", "mul", "min", "max") or len(known) < len(margins):
        return None
    if node.op != "select":
        return apply("max" if node.op == "max" else "min", *known)
    if node.args[2] is ZERO:
        return apply("min", known[0], known[1])
    return apply("max", known[0], known[2]) if node.args[1] is ONE else node - 0.5


@dataclass(frozen=True, eq=False)
class Occurrences:
    """When one event happened, or one trigger fired, in each trajectory.

    Attributes
    ----------
    count : ndarray, shape (n,)
    t : ndarray, shape (n, most)
        The times in order, padded with NaN. There is always at least one column.
    y : ndarray, shape (n, most, states)
        The states at those times; for a trigger, just before it fired.
    """

    count: np.ndarray
    t: np.ndarray
    y: np.ndarray
