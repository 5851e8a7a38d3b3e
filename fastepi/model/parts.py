"""The single parts of a model as users give them: names, formulas, values and lists."""

import re
from collections.abc import Iterable, Mapping, Sized
from typing import Any, TypeAlias

from fastepi._entries import split_entry
from fastepi._text import brief
from fastepi.algebra.graph import Expr
from fastepi.algebra.limits import check_nodes
from fastepi.errors import InputError, ModelError
from fastepi.model.checks import as_number
from fastepi.model.interventions import Schedule, Table, Varying
from fastepi.model.names import Names, canonical
from fastepi.model.tokens import is_name, names_in

# A graph stands in for text where a model was traced or derived.
Formula: TypeAlias = str | float | Expr
_WORD = re.compile(r'(?:\[(?:"[^"]*"|[^\[\]"])*\]|[^\s,])+')


def items(mapping: Any, what: str, example: str) -> list[tuple[Any, Any]]:
    """The pairs of a dict, if one was given."""
    if mapping is None:
        return []
    if not hasattr(mapping, "items"):
        raise ModelError(f"Give {what} by name, as {example}, not {brief(mapping)}.")
    check_nodes(len(mapping))
    return list(mapping.items())


def as_list(values: Any, what: str) -> list[Any]:
    """Any collection but a text or a dict."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise ModelError(f"Expected a list for {what}, not {brief(values)}.")
    return list(values)


def words(names: Any, what: str) -> list[Any]:
    """A list, or the names in a text with commas or spaces."""
    return _WORD.findall(names) if isinstance(names, str) else as_list(names, what)


def name(key: Any, kind: str) -> str:
    """The name of a ``kind`` of thing."""
    name = key.strip() if isinstance(key, str) else ""
    if subscripts := split_entry(name)[1]:
        raise ModelError(
            f"{brief(key)} cannot name a {kind} of a model with no indices. Declare them, as in "
            f"indices={{{brief(subscripts[0])}: 3}}, or in a file under [indices]."
        )
    if not is_name(name):
        raise ModelError(
            f"{brief(key)} cannot name a {kind}: use letters, digits and underscores, starting "
            "with a letter."
        )
    if canonical(name) == "t":
        raise ModelError(f"'t' is time, so it cannot name a {kind}. Choose another name.")
    return str(name)


def require_distinct(*groups: Iterable[str]) -> None:
    """Refuse a name that is twice among the states, the parameters and the definitions."""
    seen: dict[str, tuple[str, str]] = {}
    for kind, names in zip(("state", "parameter", "definition"), groups, strict=True):
        for name in names:
            if earlier := seen.get(canonical(name)):
                raise ModelError(
                    f"The name {name!r} is declared twice: as the {earlier[0]} {earlier[1]!r} "
                    f"and as a {kind}."
                )
            seen[canonical(name)] = kind, name


def declared(name: Any, names: Names, kind: str) -> str:
    """The spelling that ``name`` has among ``names``."""
    try:
        return names.resolve(name, kind)
    except InputError as error:
        raise ModelError(str(error)) from None


def formula(value: Any, what: str) -> Formula:
    """A text, a graph or a number."""
    return value if isinstance(value, str | Expr) else as_number(value, what)


def parameter(name: str, value: Any) -> float | Varying:
    """A parameter's value."""
    if isinstance(value, Schedule | Table):
        return value
    try:
        return as_number(value, f"the parameter {name}")
    except InputError as error:
        advice = ""
        if isinstance(value, str) and names_in(value) - {"pi", "π", "e"}:
            advice = "\nA value that depends on other names belongs among the definitions."
        elif isinstance(value, Sized) and not isinstance(value, str | Mapping):
            advice = " To run many values, pass them as `params` when you solve."
        raise ModelError(f"{error}{advice}") from None


def region(value: Any) -> tuple[str, ...]:
    """The texts of the bounds."""
    bounds = [value] if isinstance(value, str) else as_list(value, "the region")
    for bound in bounds:
        if not isinstance(bound, str):
            raise ModelError(f"A bound of the region is text, as 'S + I <= 1', not {brief(bound)}.")
    return tuple(bounds)


def initial(value: Any, states: Names) -> dict[str, Formula]:
    """Initial values by state, from a dict or from a list in the order of the states."""
    if not hasattr(value, "items"):
        given = as_list(value, "the initial values")
        if len(given) != len(states.declared):
            raise ModelError(
                f"There are {len(given)} initial values for {len(states.declared)} states."
            )
        value = dict(zip(states.declared, given, strict=True))
    return {
        declared(key, states, "state in the initial values:"): formula(
            x, f"the initial value of {key}"
        )
        for key, x in value.items()
    }


def prose(value: Any, what: str) -> str:
    """A text that is only shown."""
    if not isinstance(value, str):
        raise ModelError(f"The model's {what} should be text, not {brief(value)}.")
    return value.strip()
