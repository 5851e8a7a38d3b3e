"""The names of the entries of a vector or a matrix, such as ``I[young]`` and ``C[0,1]``.

Below the model, each entry is an ordinary state or parameter under such a name. No other name has
brackets, so a result needs only its names to put the entries together again.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

Labels = tuple[str, ...]

_QUOTES = "\"'"
_NEEDS_QUOTES = re.compile(r"[\[\](),]|^'")
_SUBSCRIPT = re.compile(
    r"""\s*("[^"]*"|'[^']*'|(?:[^\[\](),"]|\((?:[^()]|\([^()]*\))*\))*+)\s*([,\]])"""
)
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,9}")
_FOLDED = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | {" ": None, "’": "'"})


def subscript_of(label: str) -> str:
    """``label`` as it stands between brackets."""
    return f'"{label}"' if _NEEDS_QUOTES.search(label) else label


def entry_name(name: str, subscripts: Iterable[str]) -> str:
    """``C[a,b]``, or just the name if there are no subscripts."""
    inside = ",".join(subscripts)
    return f"{name}[{inside}]" if inside else name


def read_subscripts(text: str, bracket: int) -> tuple[Labels, int] | None:
    """The subscripts after the ``[`` at ``bracket``, and where they end; None if they never do."""
    found, end = [], bracket + 1
    while (match := _SUBSCRIPT.match(text, end)) and match[1]:
        found.append(match[1].strip())
        end = match.end()
        if match[2] == "]":
            return tuple(found), end
    return None


def split_entry(text: str) -> tuple[str, Labels]:
    """The name and the subscripts of ``C[a, b]``. Any other text is a name with none."""
    text = text.strip()
    bracket = text.find("[")
    if bracket > 0 and (read := read_subscripts(text, bracket)) and read[1] == len(text):
        return text[:bracket].rstrip(), read[0]
    return text, ()


def split_assignment(text: str) -> tuple[str, str, str]:
    """``text.partition("=")``, but not at the sign in a label, as in ``N[>=65]=3``."""
    bracket = text.partition("=")[0].find("[")
    read = read_subscripts(text, bracket) if bracket > 0 else None
    key, sign, value = text[read[1] if read else 0 :].partition("=")
    return text[: read[1] if read else 0] + key, sign, value


def unquoted(subscript: str) -> str:
    """The label that a subscript spells."""
    is_quoted = len(subscript) > 1 and subscript[0] in _QUOTES and subscript[-1] == subscript[0]
    return subscript[1:-1] if is_quoted else subscript


def _folded(label: str) -> str:
    plain = unicodedata.normalize("NFKC", label).translate(_FOLDED).casefold()
    return plain.removesuffix(".0") if _WHOLE_NUMBER.fullmatch(plain[:-2]) else plain


@lru_cache(maxsize=64)
def _positions(labels: Labels) -> tuple[dict[str, int], dict[str, int | None], bool]:
    alike: dict[str, int | None] = {}
    for position, key in enumerate(map(_folded, labels)):
        alike[key] = None if key in alike else position
    exact = {label: position for position, label in enumerate(labels)}
    return exact, alike, any(map(_WHOLE_NUMBER.fullmatch, labels))


def label_position(label: str, labels: Labels) -> int | None:
    """Where ``label`` is, whatever its case, spaces and kind of dash, unless those matter."""
    exact, alike, _ = _positions(labels)
    return exact[label] if label in exact else alike.get(_folded(label))


def position_of(subscript: str, labels: Labels) -> int | None:
    """Where a fixed subscript points. One that is no label counts from 0, or from -1 at the end.

    Among labels that are whole numbers, a count from 0 would pass for a label, so it is not read.
    """
    if (position := label_position(unquoted(subscript), labels)) is not None:
        return position
    if _WHOLE_NUMBER.fullmatch(number := _folded(subscript)):
        stop = 0 if _positions(labels)[2] else len(labels)
        if -len(labels) <= int(number) < stop:
            return int(number) % len(labels)
    return None


def columns_by_name(names: Iterable[str]) -> dict[str, list[int]]:
    """Where the entries of each vector or matrix are among ``names``, and each plain name."""
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        columns.setdefault(split_entry(name)[0] if name[-1:] == "]" else name, []).append(column)
    return columns


def has_entries(names: Iterable[str]) -> bool:
    """Whether any of ``names`` is an entry."""
    return any(name[-1:] == "]" and split_entry(name)[1] for name in names)


def totals(names: Sequence[str], y: Any) -> tuple[list[str], np.ndarray]:
    """Each name once, and ``y`` with the entries of each summed along its last axis."""
    import numpy as np  # not above, since `fastepi --help` loads this module

    y, columns = np.asarray(y), columns_by_name(names)
    if len(columns) == len(names):
        return list(columns), y[..., : len(names)]
    return list(columns), np.stack([y[..., own].sum(-1) for own in columns.values()], axis=-1)


def shape_of(entries: Sequence[str]) -> tuple[int, ...]:
    """The shape of the vector or matrix that has these entries, or of just a list of them."""
    places = [split_entry(entry)[1] for entry in entries]
    shape = tuple(len(set(axis)) for axis in zip(*places, strict=True))
    return shape if math.prod(shape) == len(entries) else (len(entries),)


def total_title(name: str, names: Sequence[str]) -> str:
    """``total I`` if ``names`` has entries of ``name``, and otherwise the name itself."""
    return name if name in names else f"total {name}"
