"""Names of states, parameters and definitions, however they are typed or pasted."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

import numpy as np

from fastepi._entries import (
    Labels,
    columns_by_name,
    entry_name,
    label_position,
    shape_of,
    split_entry,
    unquoted,
)
from fastepi._text import brief, listed
from fastepi.errors import InputError

_SPELLINGS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _SPELLINGS.split(), strict=True))
GREEK |= {letter.upper(): word.capitalize() for letter, word in GREEK.items()}

INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff"
_DROPPED = str.maketrans({"∆": "Δ", "ɛ": "ε"} | dict.fromkeys(INVISIBLE + "{}"))
_SPELLED_OUT = str.maketrans(GREEK)
_AFTER_STEM = re.compile(r"^([^\W\d_]+)_(?=[^_])")


def canonical(name: str) -> str:
    """The form in which two names are the same name: ``δ₀`` is ``δ0``, and ``µ`` is ``μ``."""
    return unicodedata.normalize("NFKC", name).translate(_DROPPED).strip()


def _spelled_out(name: str) -> str:
    return _AFTER_STEM.sub(r"\1", canonical(name)).translate(_SPELLED_OUT)


class Names:
    """Finds a declared name from another spelling of it.

    ``δ₀``, ``δ_0`` and ``delta0`` find each other unless the model declares more than one.
    """

    def __init__(self, declared: Iterable[str]) -> None:
        self.declared = dict.fromkeys(declared)
        self._canonical = {canonical(name): name for name in self.declared}
        self._spelled_out: dict[str, str | None] = {}
        for name in self.declared:
            key = _spelled_out(name)
            self._spelled_out[key] = None if key in self._spelled_out else name
        if "t_" in self.declared:  # how a `t` that is not time is imported
            self._spelled_out.setdefault("t", "t_")

    def find(self, name: str) -> str | None:
        """The declared spelling of ``name``, if it has one."""
        if name in self.declared:
            return name
        found = self._canonical.get(canonical(name)) or self._spelled_out.get(_spelled_out(name))
        return self._entry(*split_entry(name)) if found is None and "[" in name else found

    def _entry(self, name: str, subscripts: Labels) -> str | None:
        """``β[Young, "old"]`` finds ``beta[young,old]``."""
        names, axes = self._arrays
        if (
            not subscripts
            or (stem := names.find(name)) is None
            or len(axes[stem]) != len(subscripts)
        ):
            return None
        own = []
        for subscript, axis in zip(subscripts, axes[stem], strict=True):
            if (
                position := label_position(unquoted(subscript), tuple(map(unquoted, axis)))
            ) is None:
                return None
            own.append(axis[position])
        return entry if (entry := entry_name(stem, own)) in self.declared else None

    @cached_property
    def _arrays(self) -> tuple["Names", dict[str, list[Labels]]]:
        """The names that have entries, and the subscripts along each axis of each."""
        places: dict[str, list[Labels]] = {}
        for name, subscripts in map(split_entry, self.declared):
            if subscripts:
                places.setdefault(name, []).append(subscripts)
        axes = {
            name: [tuple(dict.fromkeys(axis)) for axis in zip(*rows, strict=False)]
            for name, rows in places.items()
        }
        return Names(axes), axes

    def resolve(self, name: object, kind: str) -> str:
        """The declared spelling of ``name``, or an `InputError` with a suggestion."""
        found = self.find(name) if isinstance(name, str) else None
        if found is None:
            raise InputError(unknown(name, self.declared, kind))
        return found


def find(name: str, known: Collection[str]) -> str | None:
    """The spelling that ``name`` has in ``known``, if any."""
    return name if name in known else Names(known).find(name)


def resolve(name: object, known: Collection[str], kind: str = "state") -> str:
    """The spelling that ``name`` has in ``known``, or an `InputError` with a suggestion."""
    if isinstance(name, str) and name in known:
        return name
    return Names(known).resolve(name, kind)


def resolve_columns(
    name: object, known: Sequence[str], kind: str = "state"
) -> tuple[str, list[int]]:
    """The spelling of ``name`` and its place in ``known``, or the places of all its entries."""
    if isinstance(name, str) and name not in known:
        columns = columns_by_name(known)
        if (found := find(name, columns)) is not None:
            return found, columns[found]
    found = resolve(name, known, kind)
    return found, [known.index(found)]


def picked(name: object, known: Sequence[str], y: np.ndarray) -> np.ndarray:
    """What ``y`` has for ``name`` along its last axis, with an axis for each of its indices."""
    found, columns = resolve_columns(name, known)
    if found in known:
        return y[..., columns[0]]
    is_unbroken = columns[-1] - columns[0] < len(columns)  # then it needs no copy
    own = y[..., slice(columns[0], columns[-1] + 1) if is_unbroken else columns]
    return own.reshape(*y.shape[:-1], *shape_of([known[column] for column in columns]))


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that ``name`` most looks like a slip for."""
    plain = {_spelled_out(other).casefold(): other for other in known}
    matches = difflib.get_close_matches(_spelled_out(name[:100]).casefold(), plain, n=1)
    return plain[matches[0]] if matches else None


def unknown(name: object, known: Collection[str], kind: str) -> str:
    """The message for a ``kind`` of name that is not among ``known``."""
    names = list(known)
    columns = columns_by_name(names)
    if (stem := find(split_entry(str(name))[0], columns.keys() - set(names))) is not None:
        entries = [names[column] for column in columns[stem]]
        problem = "has no such entry" if "[" in str(name) else "has an index, so name one entry"
        return f"Unknown {kind} {brief(name)}: {stem} {problem}. They are {listed(entries, 8)}."
    if len(columns) < len(names):
        known = [stem if stem in known else f"{stem}[...]" for stem in columns]
    guess = closest(str(name), known)
    hint = f" Did you mean {guess!r}?" if guess else ""
    choices = f"The choices are {listed(known)}." if known else "There are none."
    return f"Unknown {kind} {brief(name)}.{hint} {choices}"
