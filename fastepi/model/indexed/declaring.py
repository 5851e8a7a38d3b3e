"""The parts of an indexed model, checked for form. Keys and texts keep their indices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._entries import Labels, columns_by_name, entry_name, position_of, split_entry
from fastepi.algebra.limits import check_nodes, check_size
from fastepi.errors import InputError, ModelError
from fastepi.model import parts as read
from fastepi.model.indexed.arrays import Arranger, ArraySource
from fastepi.model.indexed.indexing import Indexing
from fastepi.model.indexed.subscripts import (
    SUBSCRIPTS,
    indexed_tokens,
    indices_in,
    reach_of,
    require_all,
    subscripts_in,
)
from fastepi.model.indexed.values import entries_of, is_array, spread
from fastepi.model.interventions import Schedule
from fastepi.model.names import Names, canonical

if TYPE_CHECKING:
    from fastepi.model.declaration import Declaration


def key_of(key: Any, kind: str, known: Names | None = None) -> str:
    """A key such as ``S[a, r]``, without spaces and with the spelling that its name has."""
    name, subscripts = split_entry(key) if isinstance(key, str) else (key, ())
    name = read.name(name, kind)
    return entry_name((known and known.find(name)) or name, subscripts)


def declared_key(key: Any, known: Names, kind: str) -> str:
    """`key_of` a name that must be ``known``."""
    name, subscripts = split_entry(key) if isinstance(key, str) else (key, ())
    return entry_name(read.declared(name, known, kind), subscripts)


def keyed(pairs: Iterable[tuple[Any, Any]], kind: str, known: Iterable[str] = ()) -> dict[str, Any]:
    """``pairs`` under `key_of` their keys."""
    names, found = Names(known), {}
    for key, value in pairs:
        if (own := key_of(key, kind, names)) in found:
            raise ModelError(f"The {kind} {own} is given twice.")
        found[own] = value
    return found


def _subscripts_by_name(keys: Iterable[str]) -> dict[str, list[Labels]]:
    found: dict[str, list[Labels]] = {}
    for name, subscripts in map(split_entry, keys):
        found.setdefault(name, []).append(subscripts)
    return found


def _dims(indexing: Indexing, name: str, uses: Sequence[Labels]) -> list[str]:
    """The indices that ``name`` runs over, from the subscripts that it is written with."""
    first = uses[0]
    if other := [entry_name(name, use) for use in uses if len(use) != len(first)]:
        raise ModelError(f"{name} is written both as {entry_name(name, first)} and as {other[0]}.")
    dims = []
    for axis in map(dict.fromkeys, zip(*uses, strict=True)):
        found = [index for subscript in axis for index in indices_in(indexing, subscript)]
        if not found:  # only labels, which may belong to just one index
            originals = dict.fromkeys(map(indexing.original, indexing.declared))
            found = [
                index
                for index in originals
                if all(position_of(x, indexing.labels(index)) is not None for x in axis)
            ]
            whole = [index for index in found if len(indexing.labels(index)) == len(axis)]
            if len(found := whole or found) != 1:
                raise ModelError(
                    f"Nothing says which index {entry_name(name, first)} runs over. The indices "
                    f"are {', '.join(map(indexing.described, zip(originals, strict=True)))}."
                )
        dims.append(found[0])
    return dims


def with_states(indexing: Indexing, keys: Iterable[str]) -> tuple[Indexing, tuple[str, ...]]:
    """The indices with those of the states in ``keys``, and all the states' entries."""
    uses = _subscripts_by_name(keys)
    if not uses:
        raise ModelError("A model needs at least one state.")
    read.require_distinct(uses, [], [])
    for name, own in uses.items():
        indexing = indexing.with_dims(name, _dims(indexing, name, own))
    check_size(
        sum(int(np.prod(indexing.shape(indexing.dims.get(x, ())), dtype=float)) for x in uses)
    )
    return indexing, tuple(entry for name in uses for entry in indexing.entries(name))


def flow_states(
    indexing: Indexing, ends: Sequence[str], states: Any
) -> tuple[Indexing, tuple[str, ...]]:
    """`with_states` for flows, in the order of ``states`` if that is given."""
    if states is None:
        return with_states(indexing, ends)
    keys = [key_of(key, "state") for key in read.words(states, "states")]
    order = list(_subscripts_by_name(keys))
    known = Names(order)
    keys = [key for key in keys if "[" in key] + [
        declared_key(x, known, "state in a flow:") for x in ends
    ]
    keys += [name for name in order if name not in _subscripts_by_name(keys)]
    return with_states(indexing, sorted(keys, key=lambda key: order.index(split_entry(key)[0])))


def infected_of(base: Declaration, value: Any) -> tuple[str, ...]:
    """The entries of the infected states."""
    states = Names(columns_by_name(base.states))
    keys = [declared_key(key, states, "infected state") for key in read.words(value, "infected")]
    return tuple(entries_of(base.indexing, keys))


def with_initial(base: Declaration, value: Any) -> Declaration:
    """``base`` with the initial values in ``value``. An array becomes its entries."""
    indexing, states = base.indexing, Names(columns_by_name(base.states))
    if not hasattr(value, "items"):
        return replace(base, initial=read.initial(value, Names(base.states)))
    given = {declared_key(k, states, "state in the initial values:"): v for k, v in value.items()}
    arrays = {key: x for key, x in given.items() if is_array(x)}
    new = {key: x for key, x in given.items() if key not in arrays}
    # An entry of an array gets a key of its own, unless a narrower key gives it a formula.
    values = spread(arranger := Arranger(indexing), arrays | dict.fromkeys(new, ...))
    new |= {entry: item for entry, item in values.items() if item is not ...}
    formulas = {key: read.formula(x, f"the initial value of {key}") for key, x in new.items()}
    initial = _updated(indexing, base.initial, formulas)
    return replace(base, initial=initial, indexing=arranger.indexing)


def _updated(indexing: Indexing, old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """``old`` and ``new``, but for the keys of ``old`` whose entries are all given anew."""
    anew = set(entries_of(indexing, new))
    kept = [key for key in old if key in new or not reach_of(indexing, key).entries.keys() <= anew]
    return {key: old[key] for key in kept} | dict(new)


def with_definitions(
    base: Declaration, given: Mapping[str, Any], moved: Iterable[str]
) -> Declaration:
    """``base`` with these definitions, and without those that ``moved`` makes parameters."""
    indexing, uses, gone = base.indexing, _subscripts_by_name(given), _subscripts_by_name(moved)
    defined = _subscripts_by_name(base.definitions)
    valued = columns_by_name(base.parameters)
    read.require_distinct(columns_by_name(base.states), gone, uses)
    for keys, others, kind in ((given, valued, "parameter"), (moved, defined, "definition")):
        for name in _subscripts_by_name(keys).keys() & others.keys() & indexing.dims.keys():
            own = entries_of(indexing, [key for key in keys if split_entry(key)[0] == name])
            if len(own) < len(indexing.entries(name)):
                raise InputError(
                    f"{name} is a {kind}, and {own[0]} alone cannot be another kind. Change all of "
                    f"{indexing.key(name)}."
                )
    for name in uses:
        if name not in indexing.dims:
            indexing = indexing.with_dims(name, _dims(indexing, name, uses[name]))
    new = {key: read.formula(x, f"the definition of {key}") for key, x in given.items()}
    old = {key: x for key, x in base.definitions.items() if split_entry(key)[0] not in gone}
    definitions = _updated(indexing, old, new)
    require_all(indexing, uses, entries_of(indexing, definitions), "definition")
    parameters = {k: x for k, x in base.parameters.items() if split_entry(k)[0] not in uses}
    return replace(base, indexing=indexing, definitions=definitions, parameters=parameters)


def with_parameters(base: Declaration, given: Mapping[str, Any]) -> Declaration:
    """``base`` with these values. A parameter runs over the indices that the texts give it."""
    indexing, keys = base.indexing, _subscripts_by_name(given)
    old = columns_by_name(base.parameters)
    schedules = [x for x in given.values() if isinstance(x, Schedule)]
    terms = [x for own in schedules for x in (*own.times, *own.values) if isinstance(x, str)]
    uses = _uses([*base.texts(), *terms], Names([*base.names, *keys]))
    for name, own in keys.items():
        written = [x for x in own if x] + uses.get(name, [])
        if name in indexing.dims:
            continue
        if written:
            indexing = indexing.with_dims(name, _dims(indexing, name, written))
        elif is_array(given[name]):
            indexing = indexing.with_dims(name, _dims_by_shape(indexing, name, given[name]))
    check_nodes(int(sum(np.prod(indexing.shape(x), dtype=float) for x in indexing.dims.values())))
    try:
        values = {**base.parameters, **spread(arranger := Arranger(indexing), given)}
    except InputError as error:
        raise ModelError(str(error)) from None
    require_all(indexing, keys, values, "value")
    entries = [entry for name in {**old, **keys} for entry in indexing.entries(name)]
    parameters = {entry: read.parameter(entry, values[entry]) for entry in entries}
    result = replace(base, indexing=arranger.indexing, parameters=parameters)
    read.require_distinct(*map(columns_by_name, (base.states, parameters, base.definitions)))
    if both := set(map(canonical, result.names)) & set(map(canonical, indexing.declared)):
        raise ModelError(f"{min(both)!r} is an index, so it cannot name anything else.")
    return result


def _uses(texts: Iterable[str], names: Names) -> dict[str, list[Labels]]:
    """The subscripts that ``texts`` write each name with."""
    found: dict[str, list[Labels]] = {}
    for text in texts:
        tokens = indexed_tokens(text, names.find)
        for before, token in pairwise(tokens):
            if token.kind == SUBSCRIPTS:
                found.setdefault(names.find(before.text) or "", []).append(
                    subscripts_in(token.text)
                )
    return found


def _dims_by_shape(indexing: Indexing, name: str, value: Any) -> list[str]:
    """The indices of an array that no text writes with subscripts, if its shape leaves no doubt."""
    originals = list(dict.fromkeys(map(indexing.original, indexing.declared)))
    shape = () if isinstance(value, Mapping | ArraySource) else np.array(value, object).shape
    fitting = [[x for x in originals if len(indexing.labels(x)) == size] for size in shape]
    if not fitting or any(len(indices) != 1 for indices in fitting):
        raise ModelError(
            f"The parameter {name} has several values, but nothing gives it an index. Write it as "
            f"{name}[{originals[0]}], or to run many values, pass them as `params` when you solve."
        )
    return [indices[0] for indices in fitting]


def needs_its_indices(base: Declaration, name: str) -> bool:
    """Whether a parameter's key must give its indices, because the texts do not."""
    uses = _uses(base.texts(), Names([name])).get(name, [])
    axes = zip(*uses, strict=False)
    return not uses or not all(any(indices_in(base.indexing, x) for x in axis) for axis in axes)
