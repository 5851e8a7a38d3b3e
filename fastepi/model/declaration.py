"""A model as its author wrote it, checked for form and with one spelling for each name."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from fastepi._entries import columns_by_name
from fastepi._text import brief
from fastepi.algebra.graph import Expr, symbol
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.algebra.limits import check_size, check_texts
from fastepi.errors import InputError, ModelError
from fastepi.model import parts as read
from fastepi.model.about import described
from fastepi.model.indexed import declaring as indexed
from fastepi.model.indexed.expressions import scope_with
from fastepi.model.indexed.indexing import NO_INDICES, Indexing, indexing_of
from fastepi.model.interventions import Jump, Schedule, Trigger, Varying, terms_of
from fastepi.model.names import Names, canonical, unknown
from fastepi.model.parser import Scope
from fastepi.model.parts import Formula
from fastepi.model.spec import About, Constraint
from fastepi.model.tokens import names_in

FlowRow: TypeAlias = tuple[str | None, str | None, Formula]

_DERIVATIVE = re.compile(r"(\S+?(?:\[.*\])?) *['′’]|d *([^\s/\[]+(?:\[.*\])?) */ *d *t")
_WITH_VARIABLES = re.compile(r"([^\s(]+) *\(([^()]*)\)")
_PARAMETERS = "the parameters' values", '{"beta": 0.3, ...}'
_DEFINITIONS = "the definitions", '{"force": "beta*I", ...}'


@dataclass(frozen=True)
class Declaration:
    """The dynamics are in exactly one of ``equations``, ``flows`` and ``retrace``.

    With indices, ``states``, ``parameters`` and ``infected`` have every entry, such as ``S[0]``.
    All other keys and texts are as they were written, such as ``S[a]``.
    """

    states: tuple[str, ...]
    equations: Mapping[str, Formula] = field(default_factory=dict)
    flows: tuple[FlowRow, ...] = ()
    # Gives the right-hand side as the user's function computes it now; its globals may change.
    # With it comes `written`, which is as in `Spec`.
    retrace: Callable[[], tuple[tuple[Expr, ...], tuple[Expr, ...]]] | None = None
    written: tuple[Expr, ...] = ()
    parameters: Mapping[str, float | Varying] = field(default_factory=dict)
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    infected: tuple[str, ...] = ()
    region: tuple[str | Constraint, ...] = ()
    initial: Mapping[str, Formula] = field(default_factory=dict)
    period: Formula | None = None
    jumps: tuple[Jump | Trigger | JumpRule | TriggerRule, ...] = ()
    name: str = "model"
    description: str = ""
    source: str = ""
    scenarios: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    scenario: str | None = None
    indexing: Indexing = NO_INDICES
    about: Mapping[str, About] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The states, parameters and definitions, without any subscripts."""
        return list(columns_by_name([*self.states, *self.parameters, *self.definitions]))

    def scope(self, opaque: bool = False) -> Scope:
        """A fresh scope in which each name stands for its own symbol, for good if ``opaque``."""
        entries = (entry for name in (*self.names, "t") for entry in self.indexing.entries(name))
        scope = scope_with({entry: symbol(entry) for entry in entries}, self.states, self.indexing)
        if opaque:
            scope.opaque = scope.values.keys() - {*self.states, *self.parameters, "t"}
        return scope

    def texts(self) -> Iterator[str]:
        """Every expression that is given as text."""
        terms: list[Any] = [*self.equations.values(), *(rate for _, _, rate in self.flows)]
        terms += [*self.definitions.values(), *self.region, *self.initial.values(), self.period]
        for jump in self.jumps:
            terms += terms_of(jump) if isinstance(jump, Jump | Trigger) else []
        for value in self.parameters.values():
            if isinstance(value, Schedule):
                terms += [*value.times, *value.values]
        return (term for term in terms if isinstance(term, str))


def of_equations(equations: Any, indices: Any = None) -> Declaration:
    """Dynamics from the right-hand side of each state; a key may be ``S``, ``S'`` or ``dS/dt``."""
    pairs = read.items(equations, "the equations", '{"S": "-beta*S*I", ...}')
    if indexing := indexing_of(indices):
        given = indexed.keyed([(_state_of(key), value) for key, value in pairs], "state")
        indexing, states = indexed.with_states(indexing, given)
        formulas = {key: read.formula(x, f"the equation for {key}") for key, x in given.items()}
        return Declaration(states, equations=formulas, indexing=indexing)
    states = state_names([_state_of(key) for key, _ in pairs])
    formulas = {
        state: read.formula(value, f"the equation for {state}")
        for state, (_, value) in zip(states, pairs, strict=True)
    }
    return Declaration(states, equations=formulas)


def of_flows(flows: Any, states: Any = None, indices: Any = None) -> Declaration:
    """Dynamics from flows; without ``states``, they are ordered as they first appear."""
    indexing = indexing_of(indices)
    end_of = indexed.key_of if indexing else read.name
    rows = [_flow(row, i, end_of) for i, row in enumerate(read.as_list(flows, "the flows"), 1)]
    if indexing:
        return _of_indexed_flows(rows, states, indexing)
    if states is None:
        ends = [end for source, target, _ in rows for end in (source, target) if end]
        first_spelling = {canonical(end): end for end in reversed(ends)}
        states = list(dict.fromkeys(first_spelling[canonical(end)] for end in ends))
    names = Names(state_names(states))

    def state(end: str | None) -> str | None:
        return end and read.declared(end, names, "state in a flow:")

    rows = [(state(source), state(target), rate) for source, target, rate in rows]
    return Declaration(tuple(names.declared), flows=_going_somewhere(rows))


def _of_indexed_flows(rows: list[FlowRow], states: Any, indexing: Indexing) -> Declaration:
    ends = [end for source, target, _ in rows for end in (source, target) if end]
    indexing, entries = indexed.flow_states(indexing, ends, states)
    known = Names(columns_by_name(entries))

    def state(end: str | None) -> str | None:
        return end and indexed.key_of(end, "state", known)

    rows = [(state(source), state(target), rate) for source, target, rate in rows]
    return Declaration(entries, flows=_going_somewhere(rows), indexing=indexing)


def _going_somewhere(rows: list[FlowRow]) -> tuple[FlowRow, ...]:
    for number, (source, target, _) in enumerate(rows, 1):
        if source == target:
            raise ModelError(f"Flow {number} starts and ends at {source or 'the outside'}.")
    return tuple(rows)


def completed(
    base: Declaration, parameters: Any = None, definitions: Any = None, **parts: Any
) -> Declaration:
    """``base`` with its parameters, its definitions and each other part that is not ``None``."""
    complete = _with_indexed if base.indexing else _with_values
    return _with_about(complete(base, parameters, definitions, parts), parts.get("about"))


def _with_about(base: Declaration, given: Any) -> Declaration:
    if given is None and not base.about:
        return base
    names = columns_by_name(base.parameters)
    return replace(base, about=described(base.about, given, names, base.indexing))


def _with_values(
    base: Declaration, parameters: Any, definitions: Any, parts: dict[str, Any]
) -> Declaration:
    values = parameter_items(parameters)
    formulas = _definition_items(definitions, base)
    read.require_distinct(base.states, [name for name, _ in values], [name for name, _ in formulas])
    base = replace(
        base,
        parameters={name: read.parameter(name, value) for name, value in values},
        definitions={
            name: read.formula(text, f"the definition of {name}") for name, text in formulas
        },
    )
    return _with_parts(base, parts, base.names)


def revised(
    base: Declaration, parameters: Any = None, definitions: Any = None, **parts: Any
) -> Declaration:
    """``base`` with some parameters, definitions and parts changed or added.

    A new name must be used somewhere, so that a misspelling does not pass in silence.
    """
    change = _with_indexed if base.indexing else _with_changes
    result = _with_about(change(base, parameters, definitions, parts), parts.get("about"))
    before = set(base.names)
    added = [name for name in result.names if name not in before]
    used = _names_used(result) if added else set()
    for name in added:
        if name not in used:
            if name in columns_by_name(result.definitions):
                raise InputError(unknown(name, columns_by_name(base.definitions), "definition"))
            raise InputError(unknown(name, columns_by_name(base.parameters), "parameter"))
    return replace(result, scenarios={}, scenario=None)


def _with_indexed(
    base: Declaration, parameters: Any, definitions: Any, parts: dict[str, Any]
) -> Declaration:
    """The parameters come last, since all the texts say which indices each runs over."""
    known = columns_by_name([*base.parameters, *base.definitions])
    values = indexed.keyed(read.items(parameters, *_PARAMETERS), "parameter", known)
    pairs = read.items(definitions, *_DEFINITIONS)
    pairs = [(key if "[" in str(key) else _defined(key, base), text) for key, text in pairs]
    base = indexed.with_definitions(base, indexed.keyed(pairs, "definition", known), values)
    names = [*base.names, *columns_by_name(values)]
    result = indexed.with_parameters(_with_parts(base, parts, names), values)
    # Labelled starts are read again, now that the parameters have put the labels in order.
    initial = parts.get("initial")
    return result if initial is None else indexed.with_initial(result, initial)


def _with_changes(
    base: Declaration, parameters: Any, definitions: Any, parts: dict[str, Any]
) -> Declaration:
    known = Names([*base.parameters, *base.definitions])

    def spelling(name: str) -> str:
        return known.find(name) or name

    values = [(spelling(name), value) for name, value in parameter_items(parameters)]
    formulas = [(spelling(name), text) for name, text in _definition_items(definitions, base)]
    read.require_distinct(base.states, [name for name, _ in values], [name for name, _ in formulas])
    all_values = _updated(base.parameters, dict(values), dict(formulas))
    all_formulas = _updated(base.definitions, dict(formulas), dict(values))
    if base.retrace is not None and (moved := set(base.parameters) - set(all_values)):
        raise InputError(f"{min(moved)} is an argument of the function, so it cannot be defined.")
    return _with_values(base, all_values, all_formulas, parts)


def _updated(old: Mapping[str, Any], new: dict[str, Any], moved: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in old.items() if name not in moved} | new


def _names_used(declaration: Declaration) -> set[str | None]:
    names = Names(declaration.names)
    return {names.find(word) for text in declaration.texts() for word in names_in(text)}


def _with_parts(base: Declaration, parts: dict[str, Any], names: list[str]) -> Declaration:
    states = Names(columns_by_name(base.states))
    key_of = indexed.declared_key if base.indexing else read.declared
    readers: dict[str, Callable[[Any], Any]] = {
        "infected": lambda value: _infected(value, states),
        "region": read.region,
        "initial": lambda value: {**base.initial, **read.initial(value, states)},
        "period": lambda value: read.formula(value, "the period"),
        "jumps": lambda value: tuple(_jump(x, key_of, states, names) for x in jump_list(value)),
        "name": lambda value: read.prose(value, "name"),
        "description": lambda value: read.prose(value, "description"),
        "source": lambda value: read.prose(value, "source"),
        "about": lambda _: base.about,  # read last, when the parameters are known
    }
    if base.indexing:
        readers["infected"] = lambda value: indexed.infected_of(base, value)
        readers["initial"] = lambda value: indexed.with_initial(base, value).initial
    for key in parts.keys() - readers.keys():
        raise InputError(unknown(key, readers, "option"))
    given = {key: readers[key](value) for key, value in parts.items() if value is not None}
    result = replace(base, **given)
    check_texts(result.texts())
    return result


def parameter_items(parameters: Any) -> list[tuple[str, Any]]:
    """The name and the value of each parameter; only the names are checked."""
    items = read.items(parameters, *_PARAMETERS)
    return [(read.name(key, "parameter"), value) for key, value in items]


def _definition_items(definitions: Any, base: Declaration) -> list[tuple[str, Any]]:
    items = read.items(definitions, *_DEFINITIONS)
    return [(_defined(key, base), text) for key, text in items]


def _state_of(key: Any) -> Any:
    match = _DERIVATIVE.fullmatch(key.strip()) if isinstance(key, str) else None
    return match[1] or match[2] if match else key


def _defined(key: Any, base: Declaration) -> str:
    """The name in a key such as ``f`` or ``f(S, I)``."""
    match = _WITH_VARIABLES.fullmatch(key.strip()) if isinstance(key, str) else None
    if match is None:
        return read.name(key, "definition")
    variables = Names([*base.states, "t"])
    if not all(variables.find(word) for word in match[2].split(",")):
        raise ModelError(f"The definition {brief(key)} can only be in terms of the states and t.")
    return read.name(match[1], "definition")


def state_names(names: Any) -> tuple[str, ...]:
    """Distinct names from a list, or from a text with commas or spaces."""
    given = read.words(names, "states")
    if not given:
        raise ModelError("A model needs at least one state.")
    check_size(len(given))
    states = tuple(read.name(name, "state") for name in given)
    read.require_distinct(states, [], [])
    return states


def _flow(row: Any, number: int, end_of: Callable[[Any, str], str]) -> FlowRow:
    if isinstance(row, Mapping) and row.keys() - {"from", "to"} == {"rate"}:  # as in a file
        row = row.get("from"), row.get("to"), row["rate"]
    if not isinstance(row, tuple | list) or len(row) != 3:
        raise ModelError(
            f"Flow {number} should be (from, to, rate), with None for the outside, not "
            f"{brief(row)}."
        )
    source, target = (None if end in (None, "") else end_of(end, "state") for end in row[:2])
    return source, target, read.formula(row[2], f"the rate of flow {number}")


def _infected(value: Any, states: Names) -> tuple[str, ...]:
    given = read.words(value, "infected")
    return tuple(dict.fromkeys(read.declared(name, states, "infected state") for name in given))


def jump_list(value: Any) -> list[Any]:
    """One jump or trigger, or several, as a list."""
    return [value] if isinstance(value, Jump | Trigger) else read.as_list(value, "the jumps")


def _jump(jump: Any, key_of: Callable[..., str], states: Names, names: list[str]) -> Jump | Trigger:
    if isinstance(jump, Jump):
        changes = {key_of(k, states, "state in a jump:"): v for k, v in jump.changes.items()}
        return Jump(jump.times, changes, every=jump.every, until=jump.until)
    if not isinstance(jump, Trigger):
        raise ModelError(f"Expected a fastepi.Jump or Trigger among the jumps, not {brief(jump)}.")
    known = Names(names)
    changes = {key_of(k, known, "name set by a trigger:"): v for k, v in jump.changes.items()}
    if len(changes) < len(jump.changes):
        raise ModelError(f"The trigger {jump.when!r} sets one name twice, in two spellings.")
    return Trigger(jump.when, changes, at_start=jump.at_start)
