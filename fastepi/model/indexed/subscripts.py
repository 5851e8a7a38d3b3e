"""Which entries a name with subscripts stands for, as in ``S[a]``, ``E[k-1]`` and ``I[old]``."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from fastepi._entries import Labels, entry_name, position_of, read_subscripts, split_entry
from fastepi._text import brief, counted, listed
from fastepi.algebra.graph import Expr, substitute, symbol
from fastepi.errors import ModelError
from fastepi.model.grammar import Scope
from fastepi.model.indexed.indexing import Indexing, Positions
from fastepi.model.tokens import Token, names_in, tokenize

SUBSCRIPTS = "subscripts"  # the kind of the one token for all of `[a, b]`


class FreeIndexError(ModelError):
    """A text uses an index that stands at no position."""

    def __init__(self, index: str, message: str = "") -> None:
        super().__init__(message or f"nothing says which {index} is meant.")
        self.index = index


def indexed_tokens(text: str, takes_subscripts: Callable[[str], Any]) -> list[Token]:
    """The tokens of ``text``, with one for the brackets after a name, since labels are any text."""
    tokens: list[Token] = []
    for token in tokenize(text):
        if tokens and tokens[-1].kind == SUBSCRIPTS and token.start < tokens[-1].end:
            continue
        after_name = token.kind == "[" and tokens and tokens[-1].kind == "name"
        read = (
            after_name and takes_subscripts(tokens[-1].text) and read_subscripts(text, token.start)
        )
        if read:
            token = Token(SUBSCRIPTS, text[token.start : read[1]], token.start, read[1])
        tokens.append(token)
    return tokens


@lru_cache(maxsize=1024)
def subscripts_in(brackets: str) -> Labels:
    """The subscripts in the text of such a token."""
    return split_entry(f"x{brackets}")[1]


def indices_in(indexing: Indexing, subscript: str) -> list[str]:
    """The indices that a subscript uses; none if it is a label."""
    if subscript in indexing.declared:
        return [subscript]
    used = sorted(_words(subscript) & indexing.declared.keys())
    if used and any(
        position_of(subscript, indexing.labels(i)) is not None for i in indexing.declared
    ):
        return []
    return used


@lru_cache(maxsize=1024)
def _words(subscript: str) -> set[str]:
    return set() if subscript[0] in "\"'" else names_in(subscript)


def entry_at(indexing: Indexing, name: str, subscripts: Labels, at: Positions) -> str | None:
    """The entry that ``name[subscripts]`` is at ``at``; None for a neighbour beyond an end."""
    dims = indexing.dims.get(name, ())
    if len(subscripts) != len(dims):
        has = f"{counted(len(dims), 'index', 'indices')}, as {indexing.key(name)}"
        raise ModelError(f"{name} has {has if dims else 'no index'}, not {len(subscripts)}.")
    place = [_position(indexing, name, *pair, at) for pair in zip(dims, subscripts, strict=True)]
    if all(
        0 <= position < size for position, size in zip(place, indexing.shape(dims), strict=True)
    ):
        return indexing.entry(name, place) if dims else name
    return None


def _position(indexing: Indexing, name: str, dim: str, subscript: str, at: Positions) -> int:
    used = indices_in(indexing, subscript)
    if not used:
        if (position := position_of(subscript, indexing.labels(dim))) is None:
            raise ModelError(
                f"{name} has no entry {brief(subscript)} along {indexing.described([dim])}. A "
                f"subscript is an index, a neighbour such as {dim}-1, or a label."
            )
        return position
    for index in used:
        if indexing.original(index) != indexing.original(dim):
            raise ModelError(
                f"{indexing.key(name)} runs over {dim} there, not {index}. If {index} is a second "
                f"name for the same groups, declare {index} as {indexing.original(dim)!r}."
            )
        if index not in at:
            raise FreeIndexError(index)
    if subscript in at:
        return at[subscript]
    (value,) = substitute(
        [_arithmetic(subscript, tuple(used))], {index: at[index] for index in used}
    )
    if not value.value.is_integer():
        raise ModelError(f"the subscript {subscript} is {value.value:g}, not a whole number.")
    return int(value.value)


@lru_cache(maxsize=1024)
def _arithmetic(subscript: str, indices: Labels) -> Expr:
    try:
        return Scope({index: symbol(index) for index in indices}).parse(subscript, "a subscript")
    except ModelError:
        raise ModelError(
            f"the subscript {brief(subscript)} must be arithmetic on indices and numbers alone, "
            f"such as {indices[0]}-1."
        ) from None


def free_indices(indexing: Indexing, keys: Iterable[str]) -> list[str]:
    """The indices in the subscripts of ``keys``, in order."""
    subscripts = (subscript for key in keys for subscript in split_entry(key)[1])
    return list(dict.fromkeys(index for own in subscripts for index in indices_in(indexing, own)))


class Reach(NamedTuple):
    """The entries that a key stands for, as its free ``indices`` run through their positions."""

    indices: Sequence[str]
    entries: Mapping[str, Positions]


def reach_of(indexing: Indexing, key: str, outer: Positions | None = None) -> Reach:
    """The entries of a key such as ``S[a]``, ``S[0,r]`` or, for all of them, ``S``."""
    (name, subscripts), outer = split_entry(key), outer or {}
    if not subscripts:
        entries = {entry: {**outer, **at} for entry, at in indexing.entries_at(name).items()}
        return Reach(indexing.dims.get(name, ()), entries)
    indices = [index for index in free_indices(indexing, [key]) if index not in outer]
    found: dict[str, Positions] = {}
    try:
        for at in indexing.positions(indices):
            if (entry := entry_at(indexing, name, subscripts, at := {**outer, **at})) in found:
                raise ModelError(f"it stands for {entry} more than once.")
            if entry is not None:
                found[entry] = at
    except ModelError as error:
        raise ModelError(f"In {key}: {error}") from None
    return Reach(indices, found)


def owners(reaches: Mapping[str, Reach]) -> dict[str, str]:
    """The key that holds for each entry: of those that reach it, the one within all the others."""
    claims: dict[str, list[str]] = {}
    order = sorted(reaches, key=lambda key: (len(reaches[key].entries), len(reaches[key].indices)))
    for key in order:
        for entry in reaches[key].entries:
            claims.setdefault(entry, []).append(key)
    for (key, *others), entry in {tuple(keys): entry for entry, keys in claims.items()}.items():
        for other in others:
            own, wider = reaches[key], reaches[other]
            is_alike = (len(own.entries), len(own.indices)) == (
                len(wider.entries),
                len(wider.indices),
            )
            if is_alike or not own.entries.keys() <= wider.entries.keys():
                advice = (
                    "Keep one."
                    if own.entries.keys() == wider.entries.keys()
                    else "Give it its own."
                )
                raise ModelError(f"{entry} is given twice, by {key} and by {other}. {advice}")
    return {entry: keys[0] for entry, keys in claims.items()}


def by_entry(
    indexing: Indexing, given: Mapping[str, Any], outer: Positions | None = None
) -> dict[str, tuple[Any, Positions]]:
    """For each entry that ``given`` reaches, its formula and the positions to read that at."""
    if not indexing:
        return {key: (formula, {}) for key, formula in given.items()}
    reaches = {key: reach_of(indexing, key, outer) for key in given}
    owner = owners(reaches)
    names = dict.fromkeys(split_entry(key)[0] for key in given)
    return {
        entry: (given[owner[entry]], reaches[owner[entry]].entries[entry])
        for name in names
        for entry in indexing.entries(name)
        if entry in owner
    }


def require_all(indexing: Indexing, names: Iterable[str], given: Iterable[str], what: str) -> None:
    """Refuse a vector or a matrix of which only some entries are ``given``."""
    present = set(given)
    for name in names:
        if missing := [entry for entry in indexing.entries(name) if entry not in present]:
            raise ModelError(
                f"There is no {what} for {listed(missing, 6)}. One for {indexing.key(name)} holds "
                "for every entry that has none of its own."
            )


def text_at(indexing: Indexing, text: str, at: Positions) -> str:
    """``text`` with labels in place of the indices ``at``, which is how results name it."""
    parts, end, unseen = [], 0, dict(at)
    for token in indexed_tokens(text, indexing.names.find) if at else ():
        if token.kind == SUBSCRIPTS:
            own = subscripts_in(token.text)
            shown = [indexing.subscript(x, at[x]) if x in at else x for x in own]
            parts += [text[end : token.start], entry_name("", shown)]
            end, unseen = token.end, {index: x for index, x in unseen.items() if index not in own}
    rest = [
        f"{index} = {indexing.subscript(index, position)}" for index, position in unseen.items()
    ]
    return "".join([*parts, text[end:]]) + f" for {', '.join(rest)}" * bool(rest)
