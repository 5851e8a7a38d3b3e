"""The certificate: a JSON object of format 1, checked for form.

Every number that the theorem depends on is text, so that it is exact.
"""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

from fastepi._text import brief
from fastepi.checker.reading import NAME
from fastepi.errors import InputError

FORMAT, KIND = 1, "fastepi proof of global stability"
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_REQUIRED = ("equations", "region", "equilibrium", "core", "function")


def starred(state: str) -> str:
    """The name of a state's value at the equilibrium."""
    return f"{state}_star"


@dataclass(frozen=True)
class Certificate:
    """A claim, and what is needed to check it. The manual describes each entry."""

    name: str = "model"
    equations: dict[str, str] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    box: dict[str, list[str]] = field(default_factory=dict)
    nonnegative: list[str] = field(default_factory=list)
    region: list[str] = field(default_factory=list)
    infected: list[str] = field(default_factory=list)
    positive: list[str] = field(default_factory=list)
    equilibrium: dict[str, float] = field(default_factory=dict)
    floors: list[str] = field(default_factory=list)
    traps: list[list[str]] = field(default_factory=list)
    majorants: dict[str, str] = field(default_factory=dict)
    core: list[str] = field(default_factory=list)
    function: str = ""

    def to_dict(self) -> dict[str, Any]:
        """The contents of its file."""
        given = {key: value for key, value in vars(self).items() if value or key in _REQUIRED}
        return {"kind": KIND, "format": FORMAT, **given}


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and not UNPRINTABLE.search(value)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300 and math.isfinite(value)


def _list_of(is_item: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and all(map(is_item, value))


def _by_name(is_item: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: (
        isinstance(value, dict)
        and all(
            _is_text(name) and re.fullmatch(NAME, name) and is_item(item)
            for name, item in value.items()
        )
    )


_are_texts = _list_of(_is_text)
_FORMS: dict[str, tuple[Callable[[Any], bool], str]] = {
    **dict.fromkeys(("name", "function"), (_is_text, "a text with no control characters")),
    **dict.fromkeys(
        ("equations", "definitions", "parameters", "majorants"),
        (_by_name(_is_text), 'an object with a text for each name, such as "0.1" in quotes'),
    ),
    **dict.fromkeys(
        ("nonnegative", "region", "infected", "positive", "floors", "core"),
        (_are_texts, "a list of texts"),
    ),
    "box": (
        _by_name(lambda ends: _are_texts(ends) and len(ends) == 2),
        "an object with two texts for each name",
    ),
    "equilibrium": (_by_name(_is_number), "an object with a number for each state"),
    "traps": (_list_of(_are_texts), "a list of lists of texts"),
}


def from_dict(content: Any) -> Certificate:
    """The certificate in ``content``, or an `InputError` that says what is wrong with its form."""
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f'it is not a JSON object whose "kind" is "{KIND}"')
    if type(number := content.get("format")) is not int or number != FORMAT:
        raise InputError(f"its format is {brief(number)}, and this release reads format {FORMAT}")
    entries = {key: value for key, value in content.items() if key not in ("kind", "format")}
    for key in entries.keys() - {entry.name for entry in fields(Certificate)}:
        raise InputError(f"it has an unknown entry {brief(key)}")
    for key in _REQUIRED:
        if key not in entries:
            raise InputError(f'it has no entry "{key}"')
    for key, value in entries.items():
        if not _FORMS[key][0](value):
            raise InputError(f'"{key}" must be {_FORMS[key][1]}, not {brief(value)}')
    found = Certificate(**entries)
    states = [*found.equations]
    names = [*states, *map(starred, states), *found.definitions, *found.parameters, *found.box]
    if len(set(names)) < len(names):
        raise InputError(f"the name {Counter(names).most_common(1)[0][0]} has two meanings")
    if not states or found.equilibrium.keys() != {*states}:
        raise InputError('"equations" and "equilibrium" must name the same states, one or more')
    for key in ("nonnegative", "infected", "positive", "majorants", "core"):
        for name in {*getattr(found, key)} - {*states}:
            raise InputError(f'"{key}" lists {brief(name)}, which is not a state')
    return found
