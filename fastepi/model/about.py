"""What a model says of its parameters. None of it changes the equations."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from fastepi._entries import split_entry
from fastepi._text import brief
from fastepi.errors import InputError, ModelError
from fastepi.model import parts as read
from fastepi.model.checks import as_number
from fastepi.model.indexed.indexing import Indexing
from fastepi.model.names import Names, unknown
from fastepi.model.spec import About


def described(
    old: Mapping[str, About], given: Any, parameters: Collection[str], indexing: Indexing
) -> dict[str, About]:
    """``old`` with the parts that are ``given``, for those names that are still ``parameters``."""
    names, changed = Names(parameters), dict[str, About]()
    for key, parts in read.items(given, "'about'", '{"beta": {"meaning": "transmission"}}'):
        stem, subscripts = split_entry(key) if isinstance(key, str) else (key, ())
        name = read.declared(stem, names, "parameter in 'about':")
        if not set(subscripts) <= set(indexing.declared):
            raise ModelError(f"'about' describes all of {name} at once, not {brief(key)}.")
        if name in changed:
            raise ModelError(f"'about' describes {name} twice.")
        changed[name] = old.get(name, About())._replace(**_parts(name, parts))
    found = {**old, **changed}
    return {name: found[name] for name in parameters if any(found.get(name, ()))}


def _parts(name: str, given: Any) -> dict[str, Any]:
    if isinstance(given, About):
        given = given._asdict()
    elif isinstance(given, str):
        given = {"meaning": given}
    parts: dict[str, Any] = {}
    for key, value in read.items(given, f"what is said about {name}", '{"meaning": "..."}'):
        part = str(key).strip().lower()
        if part not in About._fields:
            raise ModelError(unknown(key, About._fields, f"key about {name}:"))
        if part == "range":
            parts[part] = None if value is None else _range(name, value)
        else:
            text = "" if value is None else read.prose(value, f"{part} of {name}")
            parts[part] = " ".join(text.split())
    return parts


def _range(name: str, given: Any) -> tuple[float, float]:
    what = f"the range of {name}"
    try:
        ends = [as_number(end, what) for end in read.as_list(given, what)]
    except InputError as error:
        raise ModelError(str(error)) from None
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        raise ModelError(
            f"The range of {name} should be [low, high] with low < high, not {brief(given)}."
        )
    return ends[0], ends[1]
