"""From a model as it was written to the graphs that everything else works on, and back.

This is where indices are expanded: each key and text is read once for every entry.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter

from fastepi._entries import columns_by_name, split_entry
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import ZERO, Expr, as_expr, substitute, symbol_names
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.algebra.limits import check_size
from fastepi.errors import ModelError
from fastepi.model.declaration import Declaration, FlowRow
from fastepi.model.functions import FUNCTIONS
from fastepi.model.indexed.indexing import Positions
from fastepi.model.indexed.subscripts import by_entry, entry_at, free_indices, require_all, text_at
from fastepi.model.interventions import Jump, Schedule, Table, Trigger, Varying
from fastepi.model.parts import Formula
from fastepi.model.spec import Constraint, Flow, Spec
from fastepi.model.tokens import names_in
from fastepi.model.triggers import check_condition


def build(declaration: Declaration) -> Spec:
    """The graphs of ``declaration``, in which scheduled parameters are still plain symbols."""
    return _Builder(declaration).spec()


def varying_of(declaration: Declaration) -> dict[str, Varying]:
    """The parameters that have a schedule or a table."""
    items = declaration.parameters.items()
    return {name: value for name, value in items if isinstance(value, Schedule | Table)}


def triggers_of(declaration: Declaration) -> list[Trigger | TriggerRule]:
    """Those of the jumps that wait for a condition."""
    return [jump for jump in declaration.jumps if isinstance(jump, Trigger | TriggerRule)]


def conditions_of(declaration: Declaration) -> list[str]:
    """The condition of each trigger as it was written, with labels in place of its indices."""
    texts = [x.when if isinstance(x, Trigger) else None for x in triggers_of(declaration)]
    if not declaration.indexing or None in texts:
        return [text or "trigger" for text in texts]
    scope = declaration.scope(opaque=True)
    return [
        text_at(declaration.indexing, text, at)
        for text in filter(None, texts)
        for at, _ in scope.each(partial(scope.parse, text, "a trigger's condition"))
    ]


def declaration_of(spec: Spec) -> Declaration:
    """A declaration that builds into the same graphs as ``spec``."""
    return Declaration(
        spec.states,
        equations={} if spec.flows else dict(zip(spec.states, spec.rhs, strict=True)),
        flows=tuple((flow.source, flow.target, flow.rate) for flow in spec.flows),
        parameters=spec.parameters,
        definitions=spec.definitions,
        infected=spec.infected,
        region=spec.region,
        initial=spec.initial,
        period=spec.period,
        jumps=(*spec.jumps, *spec.triggers),
        name=spec.name,
        written=spec.written,
        indexing=spec.indexing,
        about=spec.about,
    )


class _Builder:
    def __init__(self, declaration: Declaration) -> None:
        self.declaration, self.scope = declaration, declaration.scope()
        self.indexing = declaration.indexing

    def spec(self) -> Spec:
        declaration = self.declaration
        definitions = self.definitions()
        flows = tuple(flow for row in declaration.flows for flow in self.flows(row))
        rhs = _net_flows(declaration.states, flows) if declaration.flows else self.equations()
        check_size(len(rhs), rhs)
        varying, written = varying_of(declaration), self.initial_as_written()
        jumps = [jump for jump in declaration.jumps if isinstance(jump, Jump | JumpRule)]
        return Spec(
            states=declaration.states,
            parameters={k: 0.0 if k in varying else v for k, v in declaration.parameters.items()},  # type: ignore[misc]
            rhs=rhs,
            infected=declaration.infected,
            definitions=definitions,
            flows=flows,
            region=self.region(),
            initial=(initial := self.initial(written)),
            initial_as_written={} if written == initial else written,
            period=self.period(),
            jumps=tuple(rule for jump in jumps for rule in self.jumps(jump)),
            name=declaration.name,
            written=declaration.written,
            triggers=tuple(x for own in triggers_of(declaration) for x in self.triggers(own, rhs)),
            indexing=self.indexing,
            about=declaration.about,
        )

    def read(self, formula: Formula, where: str, at: Positions | None = None) -> Expr:
        if not isinstance(formula, str):
            return as_expr(formula)
        with self.scope.standing_at(self.scope.at if at is None else at):
            return self.scope.parse(formula, where)

    def entries(self, given: Mapping[str, Formula], what: str, at: Positions) -> dict[str, Expr]:
        """The graph for each entry that ``given`` has a formula for."""
        formulas = by_entry(self.indexing, given, at).items()
        return {entry: self.read(x, f"{what} {entry}", own) for entry, (x, own) in formulas}

    def constant(self, formula: Formula, where: str) -> Expr:
        node = self.read(formula, where)
        if variables := symbol_names([node]) & self.scope.variables:
            raise ModelError(f"Only parameters can be used in {where}, not {min(variables)}.")
        return node

    def definitions(self) -> dict[str, Expr]:
        for name in self.declaration.definitions.keys() & FUNCTIONS.keys():
            self.refuse_calls_of(name)
        formulas = by_entry(self.indexing, self.declaration.definitions)
        for name in in_order(self.needs(formulas), "definitions"):
            formula, at = formulas[name]
            self.scope.values[name] = self.read(formula, f"the definition of {name}", at)
        return {name: self.scope.values[name] for name in formulas}

    def needs(self, formulas: Mapping[str, tuple[Formula, Positions]]) -> dict[str, set[str]]:
        """The definitions that each one uses."""
        texts = {name: text for name, (text, _) in formulas.items() if isinstance(text, str)}
        defined, find = set(columns_by_name(formulas)), self.scope.names.find
        words = {text: defined & set(map(find, names_in(text))) for text in set(texts.values())}
        needs = {name: words[texts[name]] if name in texts else set() for name in formulas}
        if self.indexing:  # c[k] may use c[k-1], so only reading it tells which entries it needs
            outline = self.declaration.scope(opaque=True)
            for name in filter(needs.get, texts):
                with outline.standing_at(formulas[name][1]):
                    root = outline.parse(texts[name], f"the definition of {name}")
                needs[name] = symbol_names([root]) & formulas.keys()
        return needs

    def refuse_calls_of(self, name: str) -> None:
        """``step(t)`` could mean a definition of that name or the built-in function."""
        own = self.declaration.definitions[name]
        others = " ; ".join(text for text in self.declaration.texts() if text is not own)
        for call in re.finditer(rf"\b{name} *\(([^()]*)\)", others):
            if set(map(str.strip, call[1].split(","))) <= self.scope.variables:
                raise ModelError(
                    f"{call[0]} could be your definition or the built-in function {name}. Give "
                    "the definition another name."
                )

    def equations(self) -> tuple[Expr, ...]:
        rates = self.entries(self.declaration.equations, "the equation for", {})
        require_all(self.indexing, columns_by_name(self.declaration.states), rates, "equation")
        return tuple(rates[state] for state in self.declaration.states)

    def flows(self, row: FlowRow) -> list[Flow]:
        """A flow for each position of the indices in its ends, if those are two entries."""
        source, target, rate = row
        where = f"the flow from {source or 'outside'} to {target or 'outside'}"
        keys, flows = [end for end in (source, target) if end], []
        for at in self.indexing.positions(free_indices(self.indexing, keys)):
            try:
                ends = {key: entry_at(self.indexing, *split_entry(key), at) for key in keys}
            except ModelError as error:
                raise ModelError(f"In {where}: {error}") from None
            if len(set(ends.values()) - {None}) == len(keys):
                own = self.read(rate, where, at)
                flows.append(Flow(source and ends[source], target and ends[target], own))
        return flows

    def region(self) -> tuple[Constraint, ...]:
        bounds: list[Constraint] = []
        for item in self.declaration.region:
            bounds += self.bounds(item) if isinstance(item, str) else [item]
        for bound in bounds:
            if "t" in symbol_names([bound.excess]):
                raise ModelError(f"The region cannot depend on time, as {bound.text!r} does.")
        return tuple(bounds)

    def bounds(self, text: str) -> list[Constraint]:
        """The bounds in ``text``, each for every position of the indices that it uses."""
        found = self.scope.each(lambda: self.scope.constraints(text, "the region"))
        bounds: list[Constraint] = []
        for own in zip(*(each for _, each in found), strict=True):
            distinct = {x.excess: (x, at) for x, (at, _) in zip(own, found, strict=True)}
            bounds += [
                replace(x, text=text_at(self.indexing, x.text, at)) if len(distinct) > 1 else x
                for x, at in distinct.values()
            ]
        return bounds

    def initial_as_written(self) -> dict[str, Expr]:
        given, states = self.declaration.initial, self.declaration.states
        if not given:
            return {}
        return dict.fromkeys(states, ZERO) | self.entries(given, "the initial value of", {})

    def initial(self, written: dict[str, Expr]) -> dict[str, Expr]:
        values = dict(written)
        needs = {s: symbol_names([value]) & self.scope.variables for s, value in values.items()}
        for state in in_order(needs, "initial values"):
            if state == "t":
                raise ModelError("An initial value cannot depend on time.")
            values[state] = substitute([values[state]], values)[0]
        return values

    def period(self) -> Expr | None:
        if self.declaration.period is None:
            return None
        period = self.constant(self.declaration.period, "the period")
        if not varying_of(self.declaration):
            value = evaluate(period, self.declaration.parameters)  # type: ignore[arg-type]
            if not value > 0:
                raise ModelError(f"The period must be positive, not {float(value):g}.")
        return period

    def jumps(self, jump: Jump | JumpRule) -> list[JumpRule]:
        """One rule, or one for each position of the indices in its times."""
        if isinstance(jump, JumpRule):
            return [jump]

        def timing() -> JumpRule:
            return JumpRule(
                (),
                tuple(self.constant(time, "the time of a jump") for time in jump.times),
                None if jump.every is None else self.constant(jump.every, "a jump's 'every'"),
                None if jump.until is None else self.constant(jump.until, "a jump's 'until'"),
            )

        return [
            replace(rule, changes=tuple(self.entries(jump.changes, "the jump in", at).items()))
            for at, rule in self.scope.each(timing)
        ]

    def triggers(self, trigger: Trigger | TriggerRule, rhs: tuple[Expr, ...]) -> list[TriggerRule]:
        """One rule, or one for each position of the indices in its condition."""
        if isinstance(trigger, TriggerRule):
            return [trigger]
        definitions = columns_by_name(self.declaration.definitions)
        if defined := [name for name in columns_by_name(trigger.changes) if name in definitions]:
            raise ModelError(
                f"The trigger {trigger.when!r} sets {defined[0]}, which is a definition. It can "
                "set states and parameters, such as one that the definition uses."
            )
        rates, rules = dict(zip(self.declaration.states, rhs, strict=True)), []
        for at, when in self.scope.each(lambda: self.read(trigger.when, "a trigger's condition")):
            check_condition(when, trigger.when, rates)
            changes = self.entries(trigger.changes, "the value that a trigger gives", at)
            rules.append(TriggerRule(when, tuple(changes.items()), trigger.at_start))
        return rules


def in_order(needs: Mapping[str, Iterable], what: str) -> list[str]:
    """The names, each after those that it ``needs``."""
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1][::-1][:20])
        raise ModelError(f"The {what} depend on themselves in a circle: {circle}.") from None


def _net_flows(states: tuple[str, ...], flows: tuple[Flow, ...]) -> tuple[Expr, ...]:
    net = dict.fromkeys(states, ZERO)
    for flow in flows:
        if flow.source is not None:
            net[flow.source] -= flow.rate
        if flow.target is not None:
            net[flow.target] += flow.rate
    return tuple(net.values())
