"""``--draw`` of ``fastepi solve``: what it names, the figure, and the same curves as columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastepi._entries import split_entry
from fastepi.analysis import defaults
from fastepi.analysis.reproduction.effective import EffectiveNumber
from fastepi.cli import arguments
from fastepi.cli.comparing import Batch
from fastepi.errors import InputError
from fastepi.model.model import Model, spec_of
from fastepi.model.names import find
from fastepi.model.parts import words
from fastepi.model.tokens import is_name
from fastepi.solving.quantities import quantities_of
from fastepi.solving.solution import Solution, evaluated_along, solved_spec


def shown_of(models: list[Model], draw: list[str] | None, phase: bool) -> Any:
    """The argument ``states`` of the figure, checked before any run."""
    texts = [item for text in draw or () for item in _items(text, models[0])]
    if not texts:
        return defaults.plane(models[0]) if phase else None
    shown = arguments.expressions(texts)
    for model in models:
        quantities = quantities_of(spec_of(model), shown)
        if phase and len(quantities) not in (2, 3):
            raise InputError("--phase needs two or three states, as in --draw S,I.")
        if not model.infected and any(item.root is None for item in quantities):
            raise InputError("Rt needs the infected states. Name them, as in --set infected=E,I.")
    return shown


def _items(text: str, model: Model) -> list[str]:
    """Split at the commas outside brackets, and at spaces between plain names."""
    items, depth, is_quoted = [""], 0, False
    for character in text:
        is_quoted ^= character == '"'
        depth += 0 if is_quoted else (character in "([") - (character in ")]")
        if character == "," and not (depth or is_quoted):
            items.append("")
        else:
            items[-1] += character

    def is_plain(word: str) -> bool:
        return is_name(split_entry(word)[0]) or find(word, model.states) is not None

    found: list[str] = []
    for item in items:
        parts = words(item, "--draw")
        is_list = all(map(is_plain, parts)) and {"if", "and", "or", "not"}.isdisjoint(parts)
        found += parts if is_list else [item.strip()]
    return found


def figure(
    solutions: dict[str, Solution], batches: dict[str, Batch], shown: Any, phase: bool, **look: Any
) -> Any:
    """All scenarios together. Unless ``shown`` says what shares a scale, states may get panels."""
    from fastepi.plot.runs import Names
    from fastepi.plot.solution import MOST_PANELS, needs_panels, plot_solutions

    first, batch = next(zip(solutions.values(), batches.values(), strict=True))
    labelled = [
        (x, Names(name or None, batches[name].start_names)) for name, x in solutions.items()
    ]
    is_comparison = len(solutions) > 1 or bool(batch.columns and batch.count > 1)
    fits = 1 < len(quantities_of(solved_spec(first), None)) <= MOST_PANELS and first.y is not None
    apart = shown is None and ((is_comparison and fits) or needs_panels(first))
    return plot_solutions(labelled, None, shown, phase, apart=apart, **look)


def columns_of(solution: Solution, shown: Any) -> dict[str, np.ndarray]:
    """What is drawn and is not a state, in the rows of the solution's table."""
    runs, at_end, found = np.arange(len(solution)), solution.y is None, {}
    for item in quantities_of(solved_spec(solution), shown) if isinstance(shown, dict) else ():
        if item.root is None:
            found[item.name] = EffectiveNumber(solution).along(runs, at_end).ravel()
        elif not item.is_state:
            found[item.name] = evaluated_along(solution, [item.root], runs, at_end).ravel()
    return found
