"""The ranges of a sensitivity analysis: those that a model gives, or its values plus or minus."""

from __future__ import annotations

from typing import Any, NamedTuple

from fastepi._entries import columns_by_name, split_entry
from fastepi._text import listed
from fastepi.errors import InputError
from fastepi.model.checks import as_number
from fastepi.model.indexed.values import entries_if_subscripted
from fastepi.model.model import Model, spec_of
from fastepi.model.names import resolve_columns
from fastepi.model.parts import words
from fastepi.model.shares import share_groups

_MOST_ENTRIES = 20  # of an array that varies unasked; more would swamp the other parameters

Ranges = dict[str, tuple[float, float]]


class Chosen(NamedTuple):
    """The ranges, and a sentence on each kind of parameter that was left out or cut short."""

    ranges: Ranges
    notes: list[str]


def ranges_of(model: Model, spread: Any = None, names: Any = None) -> Chosen:
    """As `Design.ranges`. A parameter that is named and cannot vary is an error."""
    known = list(spec_of(model).parameters)
    if spread is not None and not 0 < (spread := as_number(spread, "spread")) <= 1:
        raise InputError(f"spread is a share of each value, such as 0.2 for ±20%, not {spread:g}.")
    wanted = known
    if names is not None:
        keys = entries_if_subscripted(spec_of(model).indexing, words(names, "names"))
        wanted = [known[i] for key in keys for i in resolve_columns(key, known, "parameter")[1]]
    sizes = {name: len(own) for name, own in columns_by_name(known).items()}
    ranges: Ranges = {}
    fixed: dict[str, list[str]] = {}
    for name in wanted:
        value, stem = model.parameters[name], split_entry(name)[0]
        given = model.about[stem].range if stem in model.about else None
        if not isinstance(value, float):
            fixed.setdefault("following a schedule or table", []).append(stem)
        elif spread is None and given is None:
            fixed.setdefault("with no range in the model", []).append(stem)
        elif spread is not None and value == 0:
            fixed.setdefault("zero, of which no percentage is a range", []).append(name)
        elif names is None and sizes[stem] > _MOST_ENTRIES:
            fixed.setdefault(f"with over {_MOST_ENTRIES} entries, unless named", []).append(stem)
        elif spread is not None:
            ranges[name] = value - spread * abs(value), value + spread * abs(value)
        elif given is not None:
            ranges[name] = given
    left = {why: listed(list(dict.fromkeys(own)), 12) for why, own in fixed.items()}
    if not ranges or (names is not None and any(_is_lost(own, ranges) for own in fixed.values())):
        causes = "; ".join(f"{own} ({why})" for why, own in left.items()) or "no parameter is named"
        advice = " Give ranges under 'about', or a spread." * (spread is None and bool(known))
        raise InputError(f"Cannot vary: {causes if known else 'there is no parameter'}.{advice}")
    notes = [f"Held fixed: {own} ({why})." for why, own in left.items()]
    if spread is not None and (cut := _cut_shares(model, ranges)):
        notes.append(f"Cut short, so that shares stay within 1: {listed(cut, 12)}.")
    return Chosen(ranges, notes)


def _is_lost(names: list[str], ranges: Ranges) -> bool:
    """Whether one of them has no entry that varies."""
    return not columns_by_name(names).keys() <= columns_by_name(ranges).keys()


def _cut_shares(model: Model, ranges: Ranges) -> list[str]:
    """Lower the upper ends in ``ranges`` so that no shares can add up to more than 1."""
    spec, cut = spec_of(model), {}
    up_to_one = {name for name, x in model.about.items() if x.range and x.range[1] == 1}
    declared = [(x,) for x in ranges if split_entry(x)[0] in up_to_one and spec.parameters[x] <= 1]
    for group in [*declared, *share_groups(spec)]:
        room = max(1 - sum(spec.parameters[name] for name in group), 0)
        rises = {name: ranges[name][1] - spec.parameters[name] for name in group if name in ranges}
        if (needed := sum(rises.values())) > room:
            for name, rise in rises.items():
                ranges[name] = ranges[name][0], spec.parameters[name] + rise / needed * room
                cut[name] = f"{name} to {ranges[name][1]:.4g}"
    return list(cut.values())
