"""Systems made from other systems: in another unit of time, or with more states.

New states come last, so the positions and roles of the old ones hold. New names contain a space,
which no name in a model can.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from fastepi.algebra.calculus import displaced
from fastepi.algebra.graph import ONE, TIME, ZERO, Expr, symbol, symbol_names
from fastepi.engine.system import System

DISTANCE = "distance along the tangent"


def rescaled(system: System, unit: Expr, origin: Expr = ZERO) -> System:
    """``system`` in a new time ``t``, for which the old time is ``origin + unit * t``.

    All trajectories of a batch share one span; with a parameter as the ``unit``, which must be
    positive, each has its own horizon. New names in ``unit`` and ``origin`` become parameters.
    """
    system = system.substituted({"t": origin + unit * TIME})
    jumps = (
        replace(
            jump,
            times=tuple((time - origin) / unit for time in jump.times),
            every=jump.every and jump.every / unit,
            until=jump.until and (jump.until - origin) / unit,
        )
        for jump in system.jumps
    )
    names = (*system.parameters, *sorted(symbol_names([unit, origin]) - set(system.parameters)))
    rhs = tuple(unit * rate for rate in system.rhs)
    return replace(system, parameters=names, rhs=rhs, jumps=tuple(jumps))


def with_states(system: System, rates: Mapping[str, Expr]) -> System:
    """``system`` with one more state for each of ``rates``, which no jump changes."""
    return replace(system, states=(*system.states, *rates), rhs=(*system.rhs, *rates.values()))


def with_integrals(system: System, integrands: Iterable[Expr]) -> System:
    """``system`` with each integral as a state, so that its error is controlled. Start it at 0."""
    numbered = enumerate(integrands, len(system.states))
    return with_states(system, {f"integral {position}": rate for position, rate in numbered})


def changed_parameters(system: System) -> list[str]:
    """The parameters that triggers change."""
    changed = {name for rule in system.triggers for name, _ in rule.changes}
    return [name for name in system.parameters if name in changed]


def with_changed_parameters(system: System) -> System:
    """``system`` with each parameter that a trigger changes as a state of rate zero."""
    changed = dict.fromkeys(changed_parameters(system), ZERO)
    system = with_states(system, changed)
    return replace(system, parameters=tuple(p for p in system.parameters if p not in changed))


def with_tangents(system: System, parameters: Sequence[str | None]) -> System:
    """``system`` with a tangent for each of ``parameters``; ``None`` displaces only the start.

    After the states comes each tangent's derivative of them all, and then each tangent's derivative
    of the `changed_parameters`. The plan fills in their rates, and carries them across switches,
    jumps and triggers. So add no state after them.
    """
    changed = changed_parameters(system)
    moving = symbol_names(system.expressions()).difference(changed)
    varied = tuple(symbol(name) if name and name in moving else ZERO for name in parameters)
    labels = range(len(varied))
    names = [f"tangent {j} {x}" for part in (system.states, changed) for j in labels for x in part]
    return replace(with_states(system, dict.fromkeys(names, ZERO)), varied=varied)


def with_one_tangent(system: System, rates: Mapping[str, Expr]) -> System:
    """``system`` with a tangent along which some parameters change at ``rates``.

    With new parameters as the rates, one kernel serves every direction. Give `DISTANCE` as 0.
    """
    moved = {name: symbol(name) + symbol(DISTANCE) * rate for name, rate in rates.items()}
    added = sorted(symbol_names(rates.values()) - set(system.parameters))
    system = replace(system.substituted(moved), parameters=(*system.parameters, *added, DISTANCE))
    return with_tangents(system, [DISTANCE])


def directions(states: Sequence[str], varied: Sequence[Expr], held: int) -> list[dict[str, Expr]]:
    """What each tangent displaces, and by how much. The last ``held`` states are parameters."""
    own, found = len(states) // (1 + len(varied)) - held, []
    displaced_names = [*states[:own], *states[len(states) - held :]]
    for j, parameter in enumerate(varied):
        first, later = (j + 1) * own, (len(varied) + 1) * own + j * held
        parts = map(symbol, [*states[first : first + own], *states[later : later + held]])
        direction = dict(zip(displaced_names, parts, strict=True))
        found.append(direction if parameter is ZERO else direction | {parameter.value: ONE})
    return found


def tangent_equations(system: System, label: str) -> dict[str, Expr]:
    """The rates ``J v`` of a small displacement ``v``, by the names of its components.

    `with_states` adds them to the system. They hold between jumps and switches on the state.
    """
    vector = {name: symbol(f"{label} {name}") for name in system.states}
    rates = displaced(system.rhs, vector)
    return {part.value: rate for part, rate in zip(vector.values(), rates, strict=True)}
