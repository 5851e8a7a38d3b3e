"""Writing a model as SBML Level 3 Version 2.

States are species in one compartment of size 1, and flows are reactions. Definitions, schedules and
tables are assignment rules, and jumps and triggers are events.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element, indent, tostring

from fastepi.algebra.evaluate import Evaluator, evaluate
from fastepi.algebra.graph import (
    TIME,
    ZERO,
    Expr,
    apply,
    fold,
    rebuild,
    symbol,
    symbol_names,
    walk,
)
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.algebra.printing import name_parts
from fastepi.formats.sbml.logic import all_of
from fastepi.formats.sbml.markup import Markup, element
from fastepi.formats.sbml.quantities import Quantities
from fastepi.formats.sbml.timing import bound_of
from fastepi.model.functions import ceiling
from fastepi.model.names import GREEK
from fastepi.model.spec import Spec

_SBML = "http://www.sbml.org/sbml/level3/version2/core"
_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ROUND_OFF_IN_REPEATS = 1e-9  # so that a series of jumps includes `until` when it lands there


def sbml_text(spec: Spec, description: str = "") -> str:
    """The text of an SBML file with the same mathematics as ``spec``."""
    model = _Writer(spec).model()
    if description:
        paragraph = element("p", text=description, xmlns="http://www.w3.org/1999/xhtml")
        model.insert(0, element("notes", paragraph))
    root = element("sbml", model, xmlns=_SBML, level="3", version="2")
    indent(root)
    text = _NOT_IN_XML.sub(" ", tostring(root, "unicode"))
    # Pure ASCII is the same file in whatever encoding it is saved.
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def sbml_ids(names: Iterable[str]) -> dict[str, str]:
    """A distinct id for each name: the name itself if SBML allows it, and ``S_0`` for ``S[0]``."""
    names = list(names)
    ids = Quantities(taken=dict.fromkeys(filter(_ID.fullmatch, names)))
    return {name: name if _ID.fullmatch(name) else ids.fresh(_as_id(name)) for name in names}


def _as_id(name: str) -> str:
    spelled = unicodedata.normalize("NFKD", name).translate(str.maketrans(GREEK))
    letters = "".join(c for c in spelled if not unicodedata.combining(c))
    plain = "_".join(re.findall(r"[A-Za-z0-9_]+", letters))
    return plain if _ID.fullmatch(plain) else f"_{plain}"


class _Writer:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._rules = {**spec.courses, **spec.definitions}
        names = dict.fromkeys([*spec.states, *spec.parameters, *self._rules])
        self._names = Quantities(taken=names)
        self._values = {k: v for k, v in spec.parameters.items() if k not in self._rules}
        self._starts = dict(spec.initial_as_written or spec.initial)
        self._events = [event for jump in spec.jumps for event in self._timed_events(jump)]
        self._events += map(self._shown_later, spec.triggers)
        self._room = self._names.fresh("population")
        self._reactions = {
            self._names.fresh(f"{flow.source or 'outside'}_to_{flow.target or 'outside'}"): flow
            for flow in spec.flows
        }
        self._rates = {} if spec.flows else dict(zip(spec.states, spec.rhs, strict=True))
        self._named = self._parts()
        self._ids = sbml_ids(names)
        self._markup = Markup(self._ids, self._named)

    def _timed_events(self, jump: JumpRule) -> Iterator[TriggerRule]:
        """With ``>``, an output at the time of a jump shows the state before it, as ours does."""
        for time in jump.times:
            if jump.every is None:
                yield TriggerRule(apply("lt", time, TIME), jump.changes)
                continue
            repeats = symbol(self._names.fresh("repeats"))
            self._values[repeats.value] = 0.0
            self._starts[repeats.value] = apply("max", ceiling(-time / jump.every), ZERO)
            tests = [apply("lt", time + repeats * jump.every, TIME)]
            if jump.until is not None:
                most = (jump.until - time) / jump.every + _ROUND_OFF_IN_REPEATS
                tests.append(apply("le", repeats, most))
            yield TriggerRule(all_of(tests), (*jump.changes, (repeats.value, repeats + 1)))

    def _shown_later(self, rule: TriggerRule) -> TriggerRule:
        """A trigger that fires just after the instant, where SBML's output would show it fired."""
        spec = self._spec

        def visit(node: Expr, args: list[Expr]) -> Expr:
            node = rebuild(node, args)
            bound = bound_of(node, spec.states)
            if bound and (rule.at_start or evaluate(bound.time, spec.parameters) != 0):
                later = {">=": apply("lt", bound.time, TIME), "<": apply("le", TIME, bound.time)}
                return later.get(bound.op, node)
            return node

        condition = fold([rule.condition], visit)[0]
        if rule.at_start:
            start = Evaluator([spec.initial.get(s, ZERO) for s in spec.states])(spec.parameters)
            scope = {**spec.parameters, **dict(zip(spec.states, start, strict=True)), "t": 0.0}
            if evaluate(condition, scope):
                condition = all_of([apply("lt", ZERO, TIME), condition])
        return replace(rule, condition=condition)

    def _parts(self) -> dict[Expr, str]:
        """The nodes to write by name: the definitions, and what else is long or repeated."""
        named = {node: name for name, node in reversed(self._rules.items()) if node.args}
        roots = [*self._rules.values(), *self._rates.values(), *self._starts.values()]
        roots += [flow.rate for flow in self._reactions.values()]
        for event in self._events:
            roots += [event.condition, *(new for _, new in event.changes)]
        short: dict[Expr, Expr] = {}
        bodies = {}
        for node in walk(roots):
            bodies[node] = short[node] = rebuild(node, [short[arg] for arg in node.args])
            if node in named:
                short[node] = symbol(named[node])
        long = name_parts([*dict.fromkeys(bodies[root] for root in roots)], self._names.taken)
        for node, body in bodies.items():
            if body in long and node not in named and node.op != "search":
                named[node] = self._names.fresh("part")
                self._rules[named[node]] = node
        return named

    def model(self) -> Element:
        spec, math = self._spec, self._markup.math
        assigned = {name for event in self._events for name, _ in event.changes}
        parameters = [
            self._item("parameter", name, self._given(name, "value"), constant=name not in assigned)
            for name in self._values
        ]
        parameters += [self._item("parameter", name, {}, constant=False) for name in self._rules]
        rules = [
            element(
                "assignmentRule",
                math(rule, in_full=self._named.get(rule) == name),
                variable=self._ids[name],
            )
            for name, rule in self._rules.items()
        ]
        rules += [
            element("rateRule", math(x), variable=self._ids[s]) for s, x in self._rates.items()
        ]
        size = {"size": "1", "spatialDimensions": "3"}
        lists = {
            "Compartments": [self._item("compartment", self._room, size, constant=True)],
            "Species": [self._species(state) for state in spec.states],
            "Parameters": parameters,
            "InitialAssignments": [
                element("initialAssignment", math(start), symbol=self._ids[name])
                for name, start in self._starts.items()
                if start.op != "const"
            ],
            "Rules": rules,
            "Reactions": [self._reaction(name) for name in self._reactions],
            "Events": [self._event(k) for k in range(len(self._events))],
        }
        children = [element(f"listOf{kind}", *items) for kind, items in lists.items() if items]
        return element("model", *children, name=spec.name)

    def _item(self, tag: str, name: str, attributes: Mapping[str, str], **flags: bool) -> Element:
        label = {"name": name} if name != self._ids[name] else {}
        words = {key: str(flag).lower() for key, flag in flags.items()}
        return Element(tag, {"id": self._ids[name], **label, **attributes, **words})

    def _given(self, name: str, attribute: str) -> dict[str, str]:
        start = self._starts.get(name)
        if start is None:
            return {attribute: repr(float(self._values.get(name, 0)))}
        return {attribute: repr(start.value)} if start.op == "const" else {}

    def _species(self, state: str) -> Element:
        attributes = {"compartment": self._ids[self._room], **self._given(state, "initialAmount")}
        flags = {"hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
        return self._item("species", state, attributes, **flags)

    def _reaction(self, name: str) -> Element:
        flow, reaction = self._reactions[name], self._item("reaction", name, {}, reversible=True)
        for kind, state in (("Reactants", flow.source), ("Products", flow.target)):
            if state is not None:
                fixed = {"species": self._ids[state], "stoichiometry": "1", "constant": "true"}
                reaction.append(element(f"listOf{kind}", Element("speciesReference", fixed)))
        read = symbol_names([flow.rate]) - {flow.source, flow.target}
        if modifiers := [self._ids[state] for state in self._spec.states if state in read]:
            references = (element("modifierSpeciesReference", species=id) for id in modifiers)
            reaction.append(element("listOfModifiers", *references))
        reaction.append(element("kineticLaw", self._markup.math(flow.rate)))
        return reaction

    def _event(self, position: int) -> Element:
        """Events that are due together fire in our order, each on what the last left."""
        event, math = self._events[position], self._markup.math
        trigger = element(
            "trigger",
            math(event.condition, is_condition=True),
            initialValue=str(not event.at_start).lower(),
            persistent="true",
        )
        priority = element("priority", math(ZERO + (len(self._events) - position)))
        assignments = [
            element("eventAssignment", math(new), variable=self._ids[name])
            for name, new in event.changes
        ]
        return element(
            "event",
            trigger,
            *[priority] * (len(self._events) > 1),
            element("listOfEventAssignments", *assignments),
            useValuesFromTriggerTime="false",
        )
