"""Vectors and matrices as users hold them, matched to the labels of a model's indices."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastepi._entries import Labels, label_position
from fastepi._text import brief, listed
from fastepi.errors import InputError
from fastepi.model.indexed.indexing import Indexing

Titles: TypeAlias = Sequence[Sequence[str] | None]
# What R, pandas and spreadsheets call rows and columns that have no names: 1, V1, X1, [,1].
_ORDINAL = re.compile(r"(?:V|X|Column ?|\[,?)?([0-9]{1,9})(?:,?\])?")


class Labelled(NamedTuple):
    """Values, with the labels along each axis that has any."""

    values: np.ndarray
    labels: Titles


class ArraySource(ABC):
    """Values whose layout can be told only from the indices that they are for, as in a file."""

    @abstractmethod
    def read(self, name: str, indices: Sequence[str], labels: Sequence[Labels]) -> Labelled:
        """The values of ``name``, which runs over ``indices``; those have ``labels``."""


def names_axis(given: Sequence[str], labels: Labels) -> bool:
    """Whether ``given`` are ``labels`` in some order, or only number them."""
    return len(given) == len(labels) and (_by_label(given, labels) is not None or _is_count(given))


def _by_label(given: Sequence[str], labels: Labels) -> list[int] | None:
    """The place in ``given`` of each of ``labels``."""
    for spelling in (labels, tuple(map(_as_r_title, labels))):
        places = {label_position(text, spelling): place for place, text in enumerate(given)}
        if None not in places and len(places) == len(given) == len(labels):
            return [places[position] for position in range(len(labels))]
    return None


def _as_r_title(label: str) -> str:
    """R's ``read.csv`` turns the title ``0-4`` into ``X0.4``, and that is then saved."""
    return "X" * (not label[:1].isalpha()) + re.sub(r"[^\w.]", ".", label)


def _ordinals(given: Sequence[str]) -> list[int]:
    matches = [_ORDINAL.fullmatch(text) for text in given]
    return [int(match[1]) for match in matches if match] if all(matches) else []


def _is_count(given: Sequence[str]) -> bool:
    return _ordinals(given) in (list(range(len(given))), list(range(1, len(given) + 1)))


def _are_rising(given: Sequence[str]) -> bool:
    return bool(numbers := _ordinals(given)) and numbers == sorted(numbers)


class Arranger:
    """Puts arrays in the order of the indices.

    An index that is a count has no labels to match. The first labelled array then sets the order
    for the others, so that a matrix's columns follow its rows, and a vector the matrix.
    ``indexing`` keeps that order for the arrays of later calls.
    """

    def __init__(self, indexing: Indexing) -> None:
        self.indexing = indexing

    def arranged(self, key: str, indices: Sequence[str], given: Any, batch: bool) -> np.ndarray:
        """``given`` with an axis for each of ``indices``, after any for a ``batch``."""
        shape, labels = self.indexing.shape(indices), list(map(self.indexing.labels, indices))
        if isinstance(given, ArraySource):
            key, (values, titles) = f"{key} in {given}", given.read(key, indices, labels)
        else:
            values, titles = _labelled(key, given, indices)
        if len(shape) == 1 and values.ndim == 2 and 1 in values.shape and not batch:
            keep = int(values.shape[0] == 1)
            values, titles = values.ravel(), titles[keep : keep + 1]
        if len(shape) == 2 and _is_transposed(titles, labels):
            values, titles = values.T, titles[::-1]
        extra = values.ndim - len(shape)
        if extra not in (0, batch) or values.shape[extra:] != shape:
            many = f", or ({', '.join(['n', *map(str, shape)])}) for n runs" * batch
            raise InputError(
                f"{key} has shape {values.shape}, but it runs over "
                f"{self.indexing.described(indices)}, so it needs shape {shape}{many}."
                + _unmatched(titles[-1] if titles else None, labels[-1])
            )
        titles = titles[extra:]
        if len(shape) == 2 and len(set(map(self.indexing.original, indices))) == 1:
            titles = _on_both_sides(titles, labels[0])
        for axis, (index, own) in enumerate(zip(indices, titles, strict=True), extra):
            if own is not None:
                values = values.take(self._order(key, own, index), axis)
        return values

    def _order(self, key: str, given: Sequence[str], index: str) -> Sequence[int]:
        labels = self.indexing.labels(index)
        if len(set(given)) < len(given):
            raise InputError(f"{key} has the label {max(given, key=given.count)!r} twice.")
        if (order := _by_label(given, labels)) is not None:
            return order
        if _is_count(given):
            return range(len(given))
        if not self.indexing.is_count(index):
            raise InputError(
                f"The labels of {key} are not those of {self.indexing.described([index])}."
                + _unmatched(given, labels)
            )
        if sorted(ordinals := _ordinals(given)) == list(range(1, len(given) + 1)):
            return np.argsort(ordinals).tolist()
        return self._order_as_before(key, given, self.indexing.original(index))

    def _order_as_before(self, key: str, given: Sequence[str], index: str) -> Sequence[int]:
        titles = self.indexing.titles
        for earlier in (seen := titles.get(index, ())):
            if order := _by_label(given, earlier) or _by_label([*map(_as_r_title, given)], earlier):
                return order
        for earlier in seen:
            moved = any(label_position(x, earlier) not in (None, i) for i, x in enumerate(given))
            # One table may name age bands by their lower ends, and another by their upper.
            if moved and not (_are_rising(given) and _are_rising(earlier)):
                raise InputError(
                    f"The labels of {key} are only partly those that an earlier array gave "
                    f"{index}, and in another order.{_unmatched(given, earlier)}"
                )
        self.indexing = replace(self.indexing, titles={**titles, index: (*seen, tuple(given))})
        return range(len(given))


def _on_both_sides(titles: Titles, labels: Labels) -> Titles:
    """A matrix among the same groups that has labels on one side has that order on the other."""
    for own, other in (titles, titles[::-1]):
        if not own or _is_count(own):
            continue
        if not other or (_is_count(other) and not (_ordinals(own) and _by_label(other, labels))):
            return [own, own]
    return titles


def _is_transposed(titles: Titles, labels: Sequence[Labels]) -> bool:
    def matches(axes: Sequence[Labels]) -> int:
        pairs = zip(titles, axes, strict=True)
        return sum(bool(x and not _is_count(x) and _by_label(x, own)) for x, own in pairs)

    return len(titles) == 2 and matches(labels[::-1]) > 0 == matches(labels)


def _unmatched(given: Sequence[str] | None, labels: Labels) -> str:
    if not given or _is_count(given) or _is_count(labels):
        return ""
    found = {text: label_position(text, labels) for text in given}
    strange = [repr(text) for text, position in found.items() if position is None]
    lacking = [repr(x) for position, x in enumerate(labels) if position not in found.values()]
    parts = [f"{verb} {listed(x, 6)}" for verb, x in (("has", strange), ("lacks", lacking)) if x]
    return f" It {', and '.join(parts)}." * bool(parts)


def _labelled(key: str, given: Any, indices: Sequence[str]) -> Labelled:
    """A list, an array, or an object of pandas or xarray."""
    if hasattr(given, "dims") and hasattr(given, "coords"):
        given = given.transpose(..., *(indices if set(indices) <= set(given.dims) else ()))
        axes = [given.coords[dim].values if dim in given.coords else None for dim in given.dims]
        return Labelled(given.values, [x if x is None else _texts(x) for x in axes])
    if hasattr(given, "axes") and hasattr(given, "to_numpy"):
        return _from_pandas(given, len(indices))
    if isinstance(given, np.ndarray):
        values = np.ma.filled(given.astype(float), np.nan) if hasattr(given, "mask") else given
        return Labelled(np.asarray(values), [None] * given.ndim)
    values = np.array(given.toarray() if hasattr(given, "toarray") else given, object)
    if not values.ndim:
        raise InputError(f"Expected numbers for {key}, in a list or an array, not {brief(given)}.")
    if any(isinstance(item, list | tuple | np.ndarray) for item in values.flat):
        raise InputError(f"The rows of {key} differ in length.")
    return Labelled(values, [None] * values.ndim)


def _from_pandas(table: Any, ndim: int) -> Labelled:
    if table.ndim == 1 and table.index.nlevels == ndim == 2:
        levels = [table.index.unique(level) for level in range(2)]
        table = table.unstack().reindex(index=levels[0], columns=levels[1])
    elif table.ndim == 2 and table.shape[1] > 1 and table.dtypes.iloc[0].kind not in "fiub":
        table = table.set_index(table.columns[0])  # the labels, as read_csv leaves them
    # pandas numbers what has no labels, and keeps the numbers when rows are sorted or dropped.
    axes = [
        None if type(x).__name__ == "RangeIndex" and x.step == 1 else _texts(x) for x in table.axes
    ]
    return Labelled(table.to_numpy(), axes)


def _texts(labels: Any) -> list[str]:
    return [str(label).strip() for label in labels]
