"""From an SBML file to an ordinary declaration, in which each id means what it does in SBML."""

import math
import re
from collections.abc import Mapping, Sequence
from importlib import import_module

from fastepi.algebra.graph import ONE, ZERO, Expr, symbol, symbol_names
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.errors import MissingExtraError
from fastepi.formats.sbml.container import xml_text
from fastepi.formats.sbml.events import Events
from fastepi.formats.sbml.quantities import Quantities
from fastepi.formats.sbml.schedules import write_schedules
from fastepi.formats.sbml.screening import screened
from fastepi.formats.sbml.timing import JUST_BEFORE
from fastepi.formats.sbml.wording import Wording
from fastepi.model import declaration as declare
from fastepi.model.declaration import Declaration
from fastepi.model.interventions import Jump, Trigger

Rule = JumpRule | TriggerRule


def read_sbml(data: bytes, name: str) -> Declaration:
    """The model in the bytes of an SBML file, called ``name`` unless the file names it."""
    xml = screened(xml_text(data))
    try:
        import_module("libsbml")
    except ImportError as error:
        raise MissingExtraError(
            "Reading SBML needs python-libsbml: pip install 'fastepi[sbml]'"
        ) from error
    from fastepi.formats.sbml.document import Document

    document = Document(xml)
    quantities = document.quantities
    quantities.resolve_starts()
    write_schedules(quantities)
    events, early = Events(quantities), symbol(quantities.fresh("just_before"))
    events.fire_at_start()
    rules: Sequence[Rule] = events.as_jumps(early) or events.as_triggers(early)
    _separate_constants(quantities)
    if not quantities.rates:  # a model needs a state
        clock = quantities.fresh("clock")
        quantities.starts[clock], quantities.rates[clock] = ZERO, ONE
    prose = {
        "name": document.title or name,
        "description": _legend(document.labels, quantities),
        "source": ", ".join(dict.fromkeys(xml.publications)),
    }
    return _declaration(quantities, rules, early.value, prose)


def _separate_constants(quantities: Quantities) -> None:
    """Leave no constant reading a changing quantity, and no changing parameter with a formula.

    A constant can then be a definition, through which a change of any parameter flows.
    """
    starts, rates = quantities.starts, quantities.rates
    for name in quantities.assigned:
        if name not in rates and not _is_number(starts[name]):
            rates[name] = ZERO
    varying = quantities.varying
    constants = [name for name in starts if name not in varying]
    read: set[str] = set()
    while more := symbol_names(starts[name] for name in [*constants, *read]) & varying - read:
        read |= more
    stand_ins = quantities.name_starts([name for name in starts if name in read], constants)
    # A parameter stays one, so its start is kept in a state that never changes.
    for name in stand_ins.keys() - rates.keys():
        kept = stand_ins[name].value
        starts[name], starts[kept], rates[kept] = starts[kept], symbol(name), ZERO


def _is_number(node: Expr) -> bool:
    return node.op == "const" and math.isfinite(node.value)


def _declaration(
    quantities: Quantities, rules: Sequence[Rule], early: str, prose: Mapping[str, str]
) -> Declaration:
    order = {name: position for position, name in enumerate(quantities.taken)}
    states = sorted(quantities.rates, key=order.__getitem__)
    fixed = {
        name: start for name, start in quantities.starts.items() if name not in quantities.rates
    }
    numbers = {name: start.value for name, start in fixed.items() if _is_number(start)}
    formulas = {name: start for name, start in fixed.items() if name not in numbers}
    formulas |= quantities.rules
    roots = [*formulas.values(), *(quantities.rates[state] for state in states)]
    roots += [quantities.starts[state] for state in states]
    for rule in rules:
        roots += rule.times if isinstance(rule, JumpRule) else [rule.condition]
        roots += [new for _, new in rule.changes]
    text = Wording(roots, quantities)
    definitions = {name: text(formula) for name, formula in formulas.items()} | text.definitions
    if early in symbol_names(roots):
        definitions[early] = JUST_BEFORE
    return declare.completed(
        declare.of_equations({state: text(quantities.rates[state]) for state in states}),
        numbers | text.parameters,
        definitions,
        initial={state: text(quantities.starts[state]) for state in states},
        jumps=[_worded(rule, text) for rule in rules],
        **prose,
    )


def _worded(rule: Rule, text: Wording) -> Jump | Trigger:
    changes = {name: text(new) for name, new in rule.changes}
    if isinstance(rule, JumpRule):
        return Jump(map(text, rule.times), changes)
    return Trigger(str(text(rule.condition)), changes, at_start=rule.at_start)


def _legend(labels: Mapping[str, str], quantities: Quantities) -> str:
    """The names that the file gives to states and parameters, where their ids do not show them."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", text).casefold()

    entries = [
        f"{id} is {' '.join(label.split())}"
        for id, label in labels.items()
        if (id in quantities.rates or _is_number(quantities.starts.get(id, symbol(id))))
        and letters(label) not in letters(id)
    ]
    return f"{'; '.join(entries)}." if entries else ""
