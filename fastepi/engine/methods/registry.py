"""The methods by name. Nothing else in the engine knows a name: it asks the `Method`."""

from collections.abc import Callable
from typing import NamedTuple

from fastepi.engine.kernel.blueprint import NumberedSystem
from fastepi.engine.methods.cost import series_is_cheaper
from fastepi.engine.methods.dop853 import DOP853
from fastepi.engine.methods.rk45 import RK45
from fastepi.engine.methods.rodas5p import RODAS5P
from fastepi.engine.methods.step import Method
from fastepi.engine.methods.taylor import taylor_for

METHODS: dict[str, Method] = {"RK45": RK45, "DOP853": DOP853, "Rosenbrock": RODAS5P}

_HIGH_ORDER_BELOW_RTOL = 1e-7  # about where fewer steps begin to pay for twice the stages

# Names that stand for a choice by rtol: a method to begin with, and one for what turns out stiff.
_CHOICES: dict[str, Callable[[float], tuple[Method, ...]]] = {
    "auto": lambda rtol: methods_for(by_runge_kutta(rtol), rtol),
    "Taylor": lambda rtol: (taylor_for(rtol),),
}


class MethodPair(NamedTuple):
    """The name of a method to begin with, and of one for what turns out stiff."""

    first: str
    if_stiff: str


def method_names() -> list[str]:
    """Every name that `methods_for` takes."""
    return [*_CHOICES, *METHODS]


def names_without_jacobian() -> list[str]:
    """The names that never lead to a method that needs the Jacobian."""
    methods = {name: methods_for(name, _HIGH_ORDER_BELOW_RTOL) for name in method_names()}
    return [name for name, own in methods.items() if not any(m.needs_jacobian for m in own)]


def by_runge_kutta(rtol: float) -> MethodPair:
    """The names of the best methods for a tolerance, with no Taylor series among them."""
    return MethodPair("DOP853" if rtol < _HIGH_ORDER_BELOW_RTOL else "RK45", "Rosenbrock")


def methods_for(
    name: str | tuple[str, str], rtol: float, system: NumberedSystem | None = None
) -> tuple[Method, ...]:
    """The method to begin with, followed by the one that stiff trajectories move to, if any.

    Two names give those two. Only with a ``system`` can ``"auto"`` choose a Taylor series.
    """
    if isinstance(name, tuple):
        return tuple(methods_for(each, rtol)[0] for each in name)
    first, *if_stiff = _CHOICES[name](rtol) if name in _CHOICES else (METHODS[name],)
    if name == "auto" and system and series_is_cheaper(system, taylor_for(rtol), first, rtol):
        first = taylor_for(rtol)
    return first, *if_stiff
