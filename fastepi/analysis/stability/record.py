"""What it takes to rerun a check."""

from __future__ import annotations

from itertools import count
from typing import Any

from fastepi._version import __version__
from fastepi.algebra.batch import Values
from fastepi.algebra.graph import substitute, symbol, symbol_names
from fastepi.algebra.printing import to_text
from fastepi.analysis.attractors.settings import Settings
from fastepi.model.binding import by_name
from fastepi.model.indexed.values import given_by_entry
from fastepi.model.interventions import Schedule, Term
from fastepi.model.model import Model, spec_of
from fastepi.model.names import find
from fastepi.model.parser import parse
from fastepi.model.spec import Spec

_FORMAT = 1


def record_of(
    model: Model, params: Any, values: Values, options: dict[str, Any], settings: Settings
) -> dict[str, Any]:
    """The record, with ``params`` written into the model's text."""
    used = model
    if params is not None:
        used = model.replace(parameters=_declarable(spec_of(model), params, values))
    tuning = {"method": settings.method, "rtol": settings.rtol, "effort": settings.effort}
    return {
        "format": _FORMAT,
        "version": __version__,
        "name": model.name + f" ({model.scenario})" * bool(model.scenario),
        "model": used.to_toml(),
        "parameters": values,
        "options": options | tuning,
    }


def _declarable(spec: Spec, params: Any, values: Values) -> dict[str, Any]:
    """``params`` as a model holds them: a schedule's own plain value needs a name of its own."""
    params = given_by_entry(spec.indexing, params, spec.parameters)
    given = by_name(params, tuple(spec.parameters), "parameter")
    taken = [*spec.states, *spec.parameters, *spec.definitions]
    for name, value in list(given.items()):
        if isinstance(value, Schedule):
            plain = next(f"{name}_{i}" for i in count() if not find(f"{name}_{i}", taken))
            before = [list(value.times), list(value.values)]
            after = [[_renamed(spec, term, name, plain) for term in terms] for terms in before]
            if after != before:
                given |= {name: Schedule(*after), plain: values[name]}
    return given


def _renamed(spec: Spec, term: Term, old: str, new: str) -> Term:
    if not isinstance(term, str) or old not in symbol_names([node := parse(term, spec)]):
        return term
    return to_text(substitute([node], {old: symbol(new)})[0])
