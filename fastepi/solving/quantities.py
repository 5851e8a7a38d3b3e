"""What a figure of runs shows: states, totals and expressions, and what tells the runs apart."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastepi._entries import columns_by_name, split_entry
from fastepi._text import brief
from fastepi.algebra.graph import Expr, symbol, total
from fastepi.errors import InputError, ModelError
from fastepi.model.grammar import Scope
from fastepi.model.indexed.values import entries_if_subscripted
from fastepi.model.names import canonical, find, resolve_columns
from fastepi.model.parser import parse_named
from fastepi.model.spec import Spec
from fastepi.model.tokens import is_name
from fastepi.model.typesetting import typeset
from fastepi.solving.solution import Solution, solved_spec, varying_parameters

# The effective reproduction number goes by any of these that the model does not use itself.
_EFFECTIVE = ("Rt", "R_t", "R_eff", "Reff", "R(t)")
# Starts lie on one line if their spread across it is less than this share of that along it.
_ON_A_LINE = 1e-9


@dataclass(frozen=True)
class Quantity:
    """One thing to draw. The effective reproduction number has no ``root``."""

    name: str
    root: Expr | None
    is_total: bool = False
    is_state: bool = False
    latex: str = ""


def quantities_of(spec: Spec, given: Any) -> list[Quantity]:
    """One text, or a list or a dict of them by title; by default the states."""
    if given is None:
        given = list(columns_by_name(spec.states))
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        is_list = np.iterable(given) and not isinstance(given, str)
        pairs = [(text, text) for text in (given if is_list else [given])]
    if not pairs:
        raise InputError(f"states must name at least one state, not {brief(given)}.")
    return [item for title, text in pairs for item in _titled(spec, title, text)]


def _titled(spec: Spec, title: Any, text: Any) -> list[Quantity]:
    found = _read(spec, text)
    if title == text:
        return found
    if len(found) == 1:
        return [Quantity(str(title), found[0].root)]
    return [Quantity(f"{title}: {item.name}", item.root) for item in found]


def _read(spec: Spec, text: Any) -> list[Quantity]:
    roots = {name: symbol(name) for name in (*spec.states, *spec.parameters)}
    roots |= {**spec.definitions, **spec.courses}
    names = list(roots)
    if not isinstance(text, str):
        raise InputError(f'states takes names and expressions, such as "I", not {brief(text)}.')
    stems = columns_by_name(names)
    if (word := text.replace(" ", "")) in _EFFECTIVE and find(word, stems) is None:
        if word == "R(t)" and "R" in stems:
            raise InputError(
                "R(t) could mean two things. Write R for the model's own R, or R_eff for the "
                "effective reproduction number."
            )
        return [Quantity("Rt", None, latex="R_t")]
    stem = split_entry(text)[0]
    if find(stem, stems) or (is_name(stem) and canonical(stem) != "t"):
        entries = entries_if_subscripted(spec.indexing, [text])
        return [
            Quantity(
                name,
                total(roots[names[i]] for i in places),
                name not in roots,
                places[0] < len(spec.states),
            )
            for name, places in (resolve_columns(entry, names) for entry in entries)
        ]
    try:
        found = parse_named({text: text}, spec, "what is to be drawn")
    except ModelError as error:
        raise InputError(str(error)) from None
    quantities = [Quantity(name, root) for name, root in found.items()]
    with suppress(ModelError):  # it has subscripts or sums, which read well as they are
        plain = Scope({name: symbol(name) for name in (*stems, "t")}, spec.states)
        return [replace(quantities[0], latex=typeset(plain.parse(text, "")))]
    return quantities


def differences(solution: Solution) -> dict[tuple[str, float | None], np.ndarray]:
    """The values that tell runs apart, by name and, for a state, the time at which it has them.

    States count only if the parameters are not enough. Of starts on one line, one state is.
    """
    parameters = varying_parameters(solution)
    found: dict[tuple[str, float | None], np.ndarray] = {
        (x, None): parameters[x] for x in parameters
    }
    if solution.t is None or solution.y is None or not len(solution.t):
        return found
    if found and np.unique([*found.values()], axis=1).shape[1] == len(solution):
        return found
    starts, infected = solution.y[:, 0], solved_spec(solution).infected
    steps = starts[np.isfinite(starts).all(1)]
    steps = steps - steps[:1]
    columns = sorted(np.flatnonzero(steps.any(0)), key=lambda i: solution.states[i] not in infected)
    if columns:
        lengths = np.linalg.svd(steps[:, columns], compute_uv=False)
        columns = columns if (lengths[1:] > _ON_A_LINE * lengths[0]).any() else columns[:1]
    return found | {(solution.states[i], float(solution.t[0])): starts[:, i] for i in columns}
