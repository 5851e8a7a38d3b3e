"""A model as text: the contents of its file, and a summary to read."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from fastepi._entries import columns_by_name, split_entry
from fastepi.algebra.graph import Expr
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.algebra.printing import name_parts, number_text, to_text
from fastepi.model.build import triggers_of
from fastepi.model.declaration import Declaration
from fastepi.model.indexed.declaring import needs_its_indices
from fastepi.model.indexed.subscripts import SUBSCRIPTS, indexed_tokens
from fastepi.model.indexed.values import gathered
from fastepi.model.interventions import Jump, Schedule, Table, Trigger
from fastepi.model.spec import About, Constraint, Spec

NEWEST_FORMAT = 3
# A summary is for reading on one screen; `to_toml` has everything.
MOST_LINES, _WIDEST_LINE, _MOST_ENTRIES = 40, 400, 6


def as_text(declaration: Declaration) -> Declaration:
    """``declaration`` with its graphs written out, and their large parts as new definitions."""
    roots: list[Expr] = []
    _with_graphs_as(declaration, lambda root: roots.append(root) or "")  # type: ignore[func-returns-value]
    if not roots:
        return declaration
    names = name_parts(roots, set(declaration.names))
    written = _with_graphs_as(declaration, lambda root: names.get(root) or to_text(root, names))
    parts = {name: to_text(node, names) for node, name in names.items()}
    return replace(written, definitions={**written.definitions, **parts})


def _with_graphs_as(declaration: Declaration, write: Callable[[Expr], str]) -> Declaration:
    def text(value: Any) -> Any:
        if isinstance(value, Constraint):
            return f"({write(value.excess)}) {'==' if value.equality else '<='} 0"
        if isinstance(value, JumpRule):
            changes = {state: write(new) for state, new in value.changes}
            repeats = {"every": text(value.every), "until": text(value.until)}
            return Jump(map(write, value.times), changes, **repeats)
        if isinstance(value, TriggerRule):
            changes = {name: write(new) for name, new in value.changes}
            return Trigger(write(value.condition), changes, at_start=value.at_start)
        return write(value) if isinstance(value, Expr) else value

    return replace(
        declaration,
        equations={name: text(value) for name, value in declaration.equations.items()},
        flows=tuple((source, target, text(rate)) for source, target, rate in declaration.flows),
        definitions={name: text(value) for name, value in declaration.definitions.items()},
        region=tuple(map(text, declaration.region)),
        initial={name: text(value) for name, value in declaration.initial.items()},
        period=text(declaration.period),
        jumps=tuple(map(text, declaration.jumps)),
    )


def equation_texts(declaration: Declaration, spec: Spec) -> dict[str, str]:
    """The right-hand side of each state, by entry if no equations with indices can say it."""
    if texts := written_equations(declaration):
        return texts
    names = {node: name for name, node in spec.definitions.items() if node.args}
    return {
        s: names.get(x) or to_text(x, names) for s, x in zip(spec.states, spec.rhs, strict=True)
    }


def written_equations(declaration: Declaration) -> dict[str, str]:
    """The equations, or the flows summed; empty if some flows join different positions."""
    if not declaration.flows:
        return {state: _formula(value) for state, value in declaration.equations.items()}
    indexing = declaration.indexing
    keys = [indexing.key(name) for name in columns_by_name(declaration.states)]
    terms: dict[str | None, list[str]] = {key: [] for key in (None, *keys)}
    for source, target, rate in declaration.flows:
        if not {source, target} <= terms.keys() or (
            source and target and split_entry(source)[1] != split_entry(target)[1]
        ):
            return {}
        term = _as_term(_formula(rate), declaration)
        terms[source].append(f"- {term}")
        terms[target].append(f"+ {term}")
    sums = {state: " ".join(terms[state]) or "+ 0" for state in keys}
    return {state: text[0].strip("+") + text[2:] for state, text in sums.items()}


def _as_term(text: str, declaration: Declaration) -> str:
    """``text``, in brackets unless it is a product."""
    depth = 0
    for token in indexed_tokens(text, declaration.indexing.names.find):
        depth += (token.kind in "([{") - (token.kind in ")]}")
        is_factor = token.kind in ("name", "number", "*", "/", "^", "end", SUBSCRIPTS, *")]}")
        if depth == 0 and (not is_factor or token.text in ("if", "and", "or", "not")):
            return f"({text})"
    return text


def _formula(value: Any) -> str:
    return " ".join(value.split()) if isinstance(value, str) else number_text(value)


def scenario_changes(parts: Mapping[str, Any]) -> Mapping[str, Any]:
    """A scenario's parameters, definitions, initial values and any jumps in one mapping."""
    keys = ("parameters", "definitions", "initial")
    jumps = {"jumps": parts["jumps"]} if "jumps" in parts else {}
    return MappingProxyType({k: v for key in keys for k, v in parts.get(key, {}).items()} | jumps)


def _format_of(declaration: Declaration) -> int:
    """The oldest format that holds the model, so that as many releases as possible can read it."""
    scenario_about = any("about" in parts for parts in declaration.scenarios.values())
    if declaration.indexing or declaration.about or scenario_about:
        return 3
    scenario_jumps = any("jumps" in parts for parts in declaration.scenarios.values())
    return 2 if scenario_jumps or triggers_of(declaration) else 1


def document(declaration: Declaration) -> dict[str, Any]:
    """The contents of the model's file."""
    indexing = declaration.indexing
    states = list(map(indexing.key, columns_by_name(declaration.states)))
    contents = {
        "format": _format_of(declaration),
        "name": declaration.name,
        "description": declaration.description,
        "source": declaration.source,
        "states": states if declaration.flows else (),
        "infected": infected_keys(declaration),
        "region": declaration.region[0] if len(declaration.region) == 1 else declaration.region,
        "period": declaration.period,
        "indices": indexing.as_given(),
        "parameters": _parameters(declaration),
        "definitions": declaration.definitions,
        "equations": declaration.equations,
        "flows": [_given({"from": a, "to": b, "rate": rate}) for a, b, rate in declaration.flows],
        "jumps": declaration.jumps,
        "initial": _initial(declaration),
        "about": declaration.about,
        "scenarios": {
            name: _scenario(parts, declaration) for name, parts in declaration.scenarios.items()
        },
    }
    return dict(_as_data(_given(contents)))


def infected_keys(declaration: Declaration) -> list[str]:
    """The infected states; an indexed one by its name alone, if all its entries are."""
    infected = declaration.infected
    return [
        key
        for name, own in columns_by_name(infected).items()
        for key in (
            [name]
            if len(own) == len(declaration.indexing.entries(name))
            else [infected[i] for i in own]
        )
    ]


def _parameters(declaration: Declaration) -> dict[str, Any]:
    """Each vector or matrix as a list, or as one value if all its entries have that."""
    indexing, found = declaration.indexing, dict[str, Any]()
    for name in columns_by_name(declaration.parameters):
        values = {declaration.parameters[entry] for entry in indexing.entries(name)}
        is_told = name not in indexing.dims or not needs_its_indices(declaration, name)
        found[name if is_told else indexing.key(name)] = (
            gathered(indexing, name, declaration.parameters) if len(values) > 1 else values.pop()
        )
    return found


def _initial(declaration: Declaration) -> dict[str, Any]:
    """The initial values, with a list for a state that has a number for each entry."""
    indexing, given, found = declaration.indexing, declaration.initial, dict[str, Any]()
    for name, columns in columns_by_name(keys := list(given)).items():
        if name in indexing.dims and all(
            isinstance(given.get(x), float) for x in indexing.entries(name)
        ):
            found[name] = gathered(indexing, name, given)
        else:
            found |= {keys[column]: given[keys[column]] for column in columns}
    return found


def _scenario(parts: Mapping[str, Any], declaration: Declaration) -> dict[str, Any]:
    """Values of the model's own parameters stand directly under the scenario, as people write."""
    values = parts.get("parameters", {})
    lines = parts
    if (
        columns_by_name(values).keys()
        <= columns_by_name(declaration.parameters).keys() - parts.keys()
    ):
        lines = {"description": parts.get("description"), **values, **parts, "parameters": None}
    # An empty list of jumps says that the scenario has none.
    return _given(lines) | ({"jumps": parts["jumps"]} if "jumps" in parts else {})


def _given(contents: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in contents.items() if value or value == 0}


def _as_data(value: Any) -> Any:
    if isinstance(value, About):
        value = value.to_dict()
    elif isinstance(value, Table):
        value = {**vars(value), "interpolation": "linear"}
    elif isinstance(value, Schedule | Jump):
        value = _given(vars(value))
    elif isinstance(value, Trigger):
        value = _given({**vars(value), "at_start": None if value.at_start else False})
    if isinstance(value, Mapping):
        return {key: _as_data(item) for key, item in value.items()}
    return [_as_data(item) for item in value] if isinstance(value, list | tuple) else value


def summary(declaration: Declaration) -> str:
    """The model's equations and values, cut short where they are very long."""
    title = f"Model {declaration.name}"
    if declaration.scenario:
        title += f", scenario {declaration.scenario}"
    indexing = declaration.indexing
    lines = _first(
        [f"{state}' = {text}" for state, text in written_equations(declaration).items()]
        or [f"{a or 'outside'} -> {b or 'outside'}: {_formula(x)}" for a, b, x in declaration.flows]
    )
    lines += _first([f"{name} = {_formula(v)}" for name, v in declaration.definitions.items()])
    lines += _first([repr(jump) for jump in declaration.jumps])
    facts = {
        "indices": [
            f"{index} (as {given})" if isinstance(given, str) else indexing.described([index])
            for index, given in indexing.declared.items()
        ],
        "parameters": [f"{name}={_value(v)}" for name, v in _parameters(declaration).items()],
        "infected": infected_keys(declaration),
        "region": [_formula(bound) for bound in declaration.region],
        "initial": [f"{name}={_value(v)}" for name, v in _initial(declaration).items()],
        "period": [] if declaration.period is None else [_value(declaration.period)],
        "scenarios": list(declaration.scenarios),
    }
    for label, items in facts.items():
        if items:
            text = f"{label}: {', '.join(items)}"
            lines += textwrap.wrap(
                text[:2000], 96, subsequent_indent="  ", max_lines=8, break_on_hyphens=False
            )
    return "\n  ".join([title, *lines])


def _value(value: Any) -> str:
    if isinstance(value, list):
        if (array := np.array(value, object)).size > _MOST_ENTRIES:
            return f"({' x '.join(map(str, array.shape))} values)"
        return f"[{', '.join(map(_value, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _first(lines: list[str]) -> list[str]:
    shown = [s if len(s) <= _WIDEST_LINE else s[:_WIDEST_LINE] + "..." for s in lines[:MOST_LINES]]
    hidden = len(lines) - len(shown)
    return [*shown, f"... and {hidden} more"] if hidden else shown
