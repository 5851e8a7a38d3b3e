"""A model's indices, and which of them each state, parameter and definition runs over."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, TypeAlias

from fastepi._entries import Labels, entry_name, split_entry, subscript_of
from fastepi._text import brief, exact, listed
from fastepi.algebra.limits import check_nodes
from fastepi.errors import ModelError
from fastepi.model.names import Names, canonical, unknown
from fastepi.model.tokens import is_name

# The position, counted from 0, at which each index stands.
Positions: TypeAlias = Mapping[str, int]
_LONGEST_LABEL = 100


@dataclass(frozen=True)
class Indexing:
    """It is false for a model with no indices.

    ``declared`` has the labels of each index, or the name of the index that it is another name for.
    ``dims`` has the indices of each name that has any. For an index that is a count, ``titles`` has
    each set of labels that arrays came with, in the order that they were given.
    """

    declared: Mapping[str, Labels | str] = field(default_factory=dict)
    dims: Mapping[str, Labels] = field(default_factory=dict)
    titles: Mapping[str, tuple[Labels, ...]] = field(default_factory=dict, compare=False)

    def __bool__(self) -> bool:
        return bool(self.declared)

    @cached_property
    def names(self) -> Names:
        """Finds the names that have indices."""
        return Names(self.dims)

    def original(self, index: str) -> str:
        """``index``, or the one that it is another name for."""
        given = self.declared[index]
        return given if isinstance(given, str) else index

    def labels(self, index: str) -> Labels:
        """The labels of an index, in order."""
        return tuple(self.declared[self.original(index)])

    def is_count(self, index: str) -> bool:
        """Whether the index has no labels but its positions."""
        return all(label == str(position) for position, label in enumerate(self.labels(index)))

    @cached_property
    def numbers(self) -> dict[str, list[float]]:
        """What each index is worth in an expression: its labels if numbers, else its positions."""
        return {
            index: _numbers(self.labels(index)) or list(map(float, range(len(self.labels(index)))))
            for index in self.declared
        }

    def coordinates(self, index: str) -> list[Any]:
        """The labels as results show them: numbers, if all of them are."""
        labels = self.labels(index)
        if (values := _numbers(labels)) is None or tuple(map(exact, values)) != labels:
            return list(labels)
        return list(map(int, values)) if all(map(float.is_integer, values)) else values

    def shape(self, indices: Iterable[str]) -> tuple[int, ...]:
        """The length of each of ``indices``."""
        return tuple(len(self.labels(index)) for index in indices)

    def positions(self, indices: Sequence[str]) -> Iterator[dict[str, int]]:
        """Every combination of ``indices``; the last varies fastest."""
        shape = self.shape(indices)
        check_nodes(math.prod(shape))
        return (dict(zip(indices, place, strict=True)) for place in product(*map(range, shape)))

    def subscript(self, index: str, position: int) -> str:
        """The label at ``position``, as it stands between brackets."""
        return self._subscripts[index][position]

    def entry(self, name: str, place: Iterable[int]) -> str:
        """The name of the entry at ``place``."""
        pairs = zip(self.dims[name], place, strict=True)
        return entry_name(name, (self._subscripts[index][position] for index, position in pairs))

    def entries(self, name: str) -> list[str]:
        """The names of all the entries of ``name``; just itself if it has no index."""
        if name not in self.dims:
            return [name]
        check_nodes(math.prod(self.shape(self.dims[name])))
        subscripts = (self._subscripts[index] for index in self.dims[name])
        return [entry_name(name, own) for own in product(*subscripts)]

    def entries_at(self, name: str) -> dict[str, Positions]:
        """Each entry of ``name``, with the positions of the name's own indices there."""
        dims = self.dims.get(name, ())
        places = product(*map(range, self.shape(dims)))
        pairs = zip(self.entries(name), places, strict=True)
        return {entry: dict(zip(dims, place, strict=True)) for entry, place in pairs}

    def place_of(self, entry: str) -> Positions:
        """The positions of the indices of one entry."""
        name, subscripts = split_entry(entry)
        pairs = zip(self.dims.get(name, ()), subscripts, strict=True)
        return {index: self._subscripts[index].index(subscript) for index, subscript in pairs}

    def key(self, name: str) -> str:
        """``name`` with its indices, as ``C[a,b]``."""
        return entry_name(name, self.dims.get(name, ()))

    def with_dims(self, name: str, indices: Sequence[str]) -> Indexing:
        """``name`` over ``indices``, each under the first of its names that is still free."""
        own: list[str] = []
        for original in map(self.original, indices):
            others = (index for index in self.declared if self.original(index) == original)
            own.append(next((index for index in (original, *others) if index not in own), original))
        dims = {key: value for key, value in self.dims.items() if key != name}
        return replace(self, dims=dims | {name: tuple(own)} if own else dims)

    def described(self, indices: Sequence[str]) -> str:
        """``a (young, old)``, for a message."""
        return " by ".join(
            f"{index} (0 to {len(self.labels(index)) - 1})"
            if self.is_count(index)
            else f"{index} ({listed(self.labels(index), 8)})"
            for index in indices
        )

    def as_given(self) -> dict[str, Any]:
        """The indices as `indexing_of` takes them."""
        return {
            index: given
            if isinstance(given, str)
            else (len(given) if self.is_count(index) else list(given))
            for index, given in self.declared.items()
        }

    @cached_property
    def _subscripts(self) -> dict[str, Labels]:
        return {index: tuple(map(subscript_of, self.labels(index))) for index in self.declared}


NO_INDICES = Indexing()


def indexing_of(indices: Any) -> Indexing:
    """The indices that a user gave: each a count, a list of labels or another's name."""
    if indices is None:
        return NO_INDICES
    if not isinstance(indices, Mapping):
        raise ModelError(f'Give the indices by name, as {{"a": 16}}, not {brief(indices)}.')
    declared = {_index_name(key): _labels(key, value) for key, value in indices.items()}
    for index, given in declared.items():
        visited = [index]
        while isinstance(given, str):
            if given not in declared:
                raise ModelError(
                    f"The index {index} must be a count, a list of labels or the name of another. "
                    + unknown(given, declared.keys() - {index}, "index")
                )
            if given in visited:
                raise ModelError(f"The index {index} only names indices that name it in turn.")
            visited.append(given)
            declared[index], given = given, declared[given]
        if both := declared.keys() & set(given):
            raise ModelError(f"{min(both)!r} is both an index and a label. Rename the index.")
    return Indexing(declared)


def _index_name(key: Any) -> str:
    if not isinstance(key, str) or not is_name(key.strip()) or canonical(key) == "t":
        raise ModelError(f"{brief(key)} cannot name an index: use a word or a letter other than t.")
    return key.strip()


def _labels(index: str, given: Any) -> Labels | str:
    if isinstance(given, str):
        return given.strip()
    if _is_number(given) and 1 <= given < math.inf and given == int(given):
        check_nodes(int(given))
        return tuple(map(str, range(int(given))))
    if isinstance(given, Mapping | set | frozenset) or not isinstance(given, Iterable):
        raise ModelError(
            f"The index {index} must be a count of at least 1, a list of labels or the name of "
            f"another index, not {brief(given)}."
        )
    labels: dict[str, None] = {}
    for item in given:
        label = exact(item) if _is_number(item) else item.strip() if isinstance(item, str) else ""
        if not (0 < len(label) <= _LONGEST_LABEL and label.isprintable()) or '"' in label:
            raise ModelError(
                f"{brief(item)} cannot be a label of the index {index}: give a number, or a short "
                "text with no double quotes."
            )
        if label in labels:
            raise ModelError(f"The index {index} has the label {label!r} twice.")
        labels[str(label)] = None
        check_nodes(len(labels))
    if not labels:
        raise ModelError(f"The index {index} needs at least one label.")
    return tuple(labels)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _numbers(labels: Labels) -> list[float] | None:
    try:
        values = [float(label) for label in labels if "_" not in label]
    except ValueError:
        return None
    return values if len(values) == len(labels) and all(map(math.isfinite, values)) else None
