"""From the texts on a command line to a model, a span of time and starts."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fastepi._entries import columns_by_name, entry_name, split_assignment, split_entry
from fastepi._memory import require_memory
from fastepi._text import brief
from fastepi.cli.arrays import array_in
from fastepi.cli.terminal import tell
from fastepi.errors import InputError
from fastepi.formats.catalog import is_sbml_file, load
from fastepi.formats.columns import split_for_model
from fastepi.formats.tables import TableFile
from fastepi.model.binding import by_name
from fastepi.model.checks import as_number
from fastepi.model.declaration import revised
from fastepi.model.model import Model, built, declared
from fastepi.model.names import Names, unknown
from fastepi.model.tokens import is_name, names_in

Labels = dict[str, np.ndarray]

_SETTINGS = ("region", "period", "infected")
_NAMED = re.compile(r"([^=]+)=(?!=)(.*)", re.DOTALL)
_LISTED = re.compile(r'(?:\[(?:"[^"]*"|[^\[\]"])*\]|[^,])+')  # not at the comma of I[a,low]
_ANOTHER = re.compile(r"[,;\s]\w+\s*=(?!=)")


def load_model(source: str, scenario: str | None, changes: Iterable[str] | None) -> Model:
    """The model with its scenario, and then each ``--set``."""
    model = load(source, scenario)
    if changes:
        parts = _sorted_changes(model, [assignment(text, "--set", "beta=0.3") for text in changes])
        changed = revised(built(model).declaration, **parts)
        model = declared(replace(changed, scenario=model.scenario))
    if not model.infected and is_sbml_file(source):
        _suggest_infected(model)
    return model


def _suggest_infected(model: Model) -> None:
    from fastepi.analysis.defaults import suggested_infected

    likely = ",".join(suggested_infected(model))
    advice = f"--set infected={likely}" if likely else "none, but --set infected=... names them."
    tell(f"SBML names no infected states. The equations suggest {advice}")


def assignment(text: str, flag: str, example: str) -> tuple[str, str]:
    """The two sides of ``NAME=VALUE``."""
    name, _, value = (part.strip() for part in split_assignment(text))
    if not (name and value):
        raise InputError(f"{flag} takes NAME=VALUE, as in {flag} {example}, not {brief(text)}.")
    return name, value


def _sorted_changes(model: Model, pairs: list[tuple[str, str]]) -> dict[str, Any]:
    """The changes as arguments of `revised`. Of two for one name, the later holds."""
    states, definitions = columns_by_name(model.states), columns_by_name(model.definitions)
    known = Names([*columns_by_name(model.parameters), *definitions, *states])
    keys = [(split_entry(key), value) for key, value in pairs]
    changes = {entry_name(known.find(name) or name, own): value for (name, own), value in keys}
    new = (name.partition("(")[0] for name in columns_by_name(changes))
    everything = Names([*known.declared, *new, *model.indices, "t"])
    words = {name: set(map(everything.find, names_in(value))) for name, value in changes.items()}
    parts: dict[str, Any] = {"parameters": {}, "definitions": {}, "initial": {}}
    for key, value in changes.items():
        name = split_entry(key)[0]
        is_new = name not in known.declared
        if (is_new and name in _SETTINGS) or _names_the_infected(model, name, value):
            lists = {"region": value.split(";"), "infected": comma_list(value)}
            parts[name] = lists.get(name, value)
        elif _ANOTHER.search(value):
            raise InputError(f"Give each change its own --set, not {brief(f'{name}={value}')}.")
        elif (array := array_in(model, key, value)) is not None:
            parts["initial" if name in states else "parameters"][key] = array
        elif name in states:
            parts["initial"][key] = value if any(words[key]) else as_number(value, key)
        elif is_new and is_name(name) and not any(name in used for used in words.values()):
            raise InputError(unknown(name, known.declared, "name in --set:"))
        elif name in definitions or "(" in name or any(words[key]):
            parts["definitions"][key] = value
        else:
            parts["parameters"][key] = as_number(value, key)
    return {key: part for key, part in parts.items() if part}


def _names_the_infected(model: Model, name: str, value: str) -> bool:
    """Where a state is itself called ``infected``, a list of states still means the setting."""
    words = comma_list(value)
    is_list = len(words) > 1 or words == [name]
    return name == "infected" and is_list and all(map(Names(model.states).find, words))


def time_span(text: str) -> tuple[float, float]:
    """``END`` or ``START:END``."""
    ends = text.split(":")
    if len(ends) > 2 or not all(map(str.strip, ends)):
        raise InputError(f"--time takes END or START:END, as in --time 0:100, not {brief(text)}.")
    start, end = (as_number(part, "--time") for part in ["0", *ends][-2:])
    return start, end


def span_or_default(text: str | None, model: Model, y0: Any) -> tuple[float, float]:
    """``--time``, or else a span that suits the first start, with a note that says so."""
    from fastepi.analysis.attractors.horizon import horizon

    if text is not None:
        return time_span(text)
    end, outbreak = horizon(model, y0)
    if outbreak:
        tell(f"Solving the first outbreak, to t = {outbreak:g}; --time {end:g} shows more.")
    else:
        tell(f"Solving to t = {end:g}; --time changes that.")
    return 0.0, outbreak or end


def output_times(span: tuple[float, float], points: int) -> np.ndarray:
    """Even times over the span; a single one is its end."""
    require_memory(8 * points, f"A list of {points:,} times", "Ask for fewer --points.")
    return np.linspace(*span, points) if points > 1 else np.array(span[1:])


def expressions(texts: Iterable[str] | None) -> dict[str, str]:
    """Each ``EXPR`` or ``NAME=EXPR``, by name."""
    named = {}
    for text in texts or ():
        match = _NAMED.fullmatch(text)
        name, formula = match.groups() if match and is_name(match[1].strip()) else (text, text)
        named[name.strip()] = formula.strip()
    return named


def labelled_starts(path: str | None, model: Model) -> tuple[dict[str, np.ndarray] | None, Labels]:
    """The columns of a table of starts by state, and its other columns, which label its rows."""
    if path is None:
        return None, {}
    others = dict.fromkeys(columns_by_name(model.definitions), "definition")
    others |= dict.fromkeys(model.parameters, "parameter")
    table = TableFile(path)
    values, labels = split_for_model(table, model.states, "state", others)
    with table.named_in_errors():
        return by_name(values, model.states, "state"), labels


def read_starts(path: str | None, model: Model) -> dict[str, np.ndarray] | None:
    """The columns of a table of starts, by state."""
    return labelled_starts(path, model)[0]


def require_initial(model: Model) -> None:
    """Say how to give a start on the command line, if the model has none."""
    if not model.initial:
        raise InputError(
            "The model has no initial values. Give them in its file under [initial], or as in "
            f"--set {model.states[0]}=1 (the other states then start at 0), or use --starts FILE."
        )


def comma_list(text: str) -> list[str]:
    """The names in ``S,I``."""
    return [name.strip() for name in _LISTED.findall(text) if name.strip()]


def refuse_together(given: dict[str, Any]) -> None:
    """Refuse options, by flag, of which one would have to be ignored."""
    flags = [flag for flag, value in given.items() if value is not None and value is not False]
    if len(flags) > 1:
        raise InputError(f"{flags[0]} and {flags[1]} cannot be used together.")


def require_plot(plot: str | None, given: dict[str, Any]) -> None:
    """Refuse options, by flag, that describe a plot when there is none."""
    if plot is None and (flags := [flag for flag, value in given.items() if value]):
        raise InputError(f"{flags[0]} describes a plot, so it needs --plot FILE.")
