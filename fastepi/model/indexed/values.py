"""Values given for a whole vector or matrix, for a part of one or for one entry, by entry."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fastepi._entries import entry_name, position_of, split_entry
from fastepi._text import brief
from fastepi.errors import InputError, ModelError
from fastepi.model.indexed.arrays import Arranger, ArraySource
from fastepi.model.indexed.indexing import Indexing
from fastepi.model.indexed.subscripts import Reach, free_indices, owners, reach_of
from fastepi.model.names import find


def is_array(value: Any) -> bool:
    """Whether ``value`` holds several values, by position or by label."""
    return isinstance(value, ArraySource) or (np.iterable(value) and not isinstance(value, str))


def given_by_entry(indexing: Indexing, given: Any, known: Collection[str]) -> Any:
    """The ``params`` or ``y0`` of a call, with a key for each entry among ``known``.

    A whole vector has its own shape, and a batch of them one more axis in front. Other keys stay.
    """
    if not indexing or not hasattr(given, "items"):
        return given
    own, rest = {}, {}
    has_runs = hasattr(given, "columns") and given.index.dtype.kind in "iu"
    for key, value in given.items():
        name, subscripts = split_entry(key) if isinstance(key, str) else ("", ())
        found = None if key in known and not subscripts else indexing.names.find(name)
        if found is None or indexing.entry(found, [0] * len(indexing.dims[found])) not in known:
            rest[key] = value
        elif has_runs and free_indices(indexing, [key if subscripts else indexing.key(found)]):
            raise InputError(
                f"Each row of a table is a run, so the column {key!r} must name one entry, such as "
                f"{indexing.entries(found)[0]}. Give a whole vector in a dict."
            )
        elif (spelling := entry_name(found, subscripts)) in own:
            raise InputError(f"{spelling} is given twice, once as {key!r}.")
        else:
            own[spelling] = value
    try:
        return rest | spread(Arranger(indexing), own, batch=True)
    except ModelError as error:
        raise InputError(str(error)) from None


def spread(arranger: Arranger, given: Mapping[str, Any], batch: bool = False) -> dict[str, Any]:
    """The value of each entry that ``given`` reaches. One value serves all those of its key."""
    reaches = {key: reach_of(arranger.indexing, key) for key in given}
    values = {key: _of_key(arranger, key, reaches[key], given[key], batch) for key in given}
    # A dict by label reaches only the entries that it names.
    owner = owners({key: reaches[key]._replace(entries=values[key]) for key in given})
    return {entry: values[key][entry] for entry, key in owner.items()}


def _of_key(arranger: Arranger, key: str, reach: Reach, value: Any, batch: bool) -> dict[str, Any]:
    if not (reach.indices and is_array(value)):
        return dict.fromkeys(reach.entries, value)
    shape = arranger.indexing.shape(reach.indices)
    if len(reach.entries) < np.prod(shape):
        raise InputError(f"{key} reaches beyond an end, so it can take only one value for all.")
    entries = np.array(list(reach.entries), object).reshape(shape)
    return _of_entries(arranger, key, reach.indices, entries, value, batch)


def _of_entries(
    arranger: Arranger, key: str, indices: Sequence[str], entries: Any, value: Any, batch: bool
) -> dict[str, Any]:
    if not (indices and is_array(value)):
        return dict.fromkeys(np.ravel(np.array(entries, object)), value)
    if not isinstance(value, Mapping):
        array = arranger.arranged(key, indices, value, batch)
        if array.ndim > len(indices):
            columns = array.reshape(len(array), entries.size).T.copy()
            return dict(zip(entries.flat, columns, strict=True))
        return dict(zip(entries.flat, array.ravel().tolist(), strict=True))
    found: dict[str, Any] = {}
    for label, item in value.items():
        position = position_of(str(label), arranger.indexing.labels(indices[0]))
        if position is None:
            along = arranger.indexing.described(indices[:1])
            raise InputError(f"{key} has no entry {brief(label)} along {along}.")
        found |= _of_entries(arranger, key, indices[1:], entries[position], item, batch)
    return found


def gathered(indexing: Indexing, key: str, values: Mapping[str, Any]) -> Any:
    """The values of the entries of ``key``, as nested lists."""
    reach = reach_of(indexing, key)
    array = np.empty(len(reach.entries), object)
    array[:] = [values[entry] for entry in reach.entries]
    return array.reshape(indexing.shape(reach.indices)).tolist()


class ByEntry(Mapping[str, Any]):
    """Values by entry, where the name of a whole vector or matrix also gives it as an array."""

    def __init__(self, values: Mapping[str, Any], indexing: Indexing) -> None:
        self._values, self._indexing = values, indexing

    def __getitem__(self, key: str) -> Any:
        if key in self._values or not isinstance(key, str):
            return self._values[key]
        if key in self._indexing.dims and self._indexing.entries(key)[0] in self._values:
            array = np.array(gathered(self._indexing, key, self._values))
            array.flags.writeable = False
            return array
        return self._values[find(key, self._values) or key if "[" in key else key]

    def __iter__(self) -> Any:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(dict(self._values))


def entries_if_subscripted(indexing: Indexing, given: Any) -> Any:
    """The names of things to show, with the entries in place of a key such as ``I[a]``."""
    if not indexing or not np.iterable(given):
        return given
    names: list[Any] = []
    for key in [given] if isinstance(given, str) else given:
        name, subscripts = split_entry(key) if isinstance(key, str) else ("", ())
        if not subscripts or (found := indexing.names.find(name)) is None:
            names.append(key)
            continue
        try:
            names += entries_of(indexing, [entry_name(found, subscripts)])
        except ModelError as error:
            raise InputError(str(error)) from None
    return names


def entries_of(indexing: Indexing, keys: Iterable[str]) -> list[str]:
    """The entries that ``keys`` stand for, each once."""
    return list(dict.fromkeys(entry for key in keys for entry in reach_of(indexing, key).entries))
