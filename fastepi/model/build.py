"""From a model as it was written to the graphs that everything else works on, and back."""

import re
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import ZERO, Expr, as_expr, substitute, symbol_names
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.algebra.limits import check_size
from fastepi.errors import ModelError
from fastepi.model.declaration import Declaration, Formula
from fastepi.model.functions import FUNCTIONS
from fastepi.model.interventions import Jump, Schedule, Table, Trigger, Varying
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
    )


class _Builder:
    def __init__(self, declaration: Declaration) -> None:
        self.declaration, self.scope = declaration, declaration.scope()

    def spec(self) -> Spec:
        declaration = self.declaration
        definitions = self.definitions()
        flows = tuple(
            Flow(a, b, self.read(rate, f"the flow from {a or 'outside'} to {b or 'outside'}"))
            for a, b, rate in declaration.flows
        )
        rhs = _net_flows(declaration.states, flows) if flows else self.equations()
        check_size(len(rhs), rhs)
        varying, written = varying_of(declaration), self.initial_as_written()
        return Spec(
            states=declaration.states,
            parameters={k: 0.0 if k in varying else v for k, v in declaration.parameters.items()},  # type: ignore[misc]
            rhs=rhs,
            infected=declaration.infected,
            definitions=definitions,
            flows=flows,
            region=self.region(),
            initial=self.initial(written),
            initial_as_written=written,
            period=self.period(),
            jumps=tuple(self.jump(j) for j in declaration.jumps if isinstance(j, Jump | JumpRule)),
            name=declaration.name,
            written=declaration.written,
            triggers=tuple(self.trigger(trigger, rhs) for trigger in triggers_of(declaration)),
        )

    def read(self, formula: Formula, where: str) -> Expr:
        return self.scope.parse(formula, where) if isinstance(formula, str) else as_expr(formula)

    def constant(self, formula: Formula, where: str) -> Expr:
        node = self.read(formula, where)
        if variables := symbol_names([node]) & self.scope.variables:
            raise ModelError(f"Only parameters can be used in {where}, not {min(variables)}.")
        return node

    def definitions(self) -> dict[str, Expr]:
        formulas = self.declaration.definitions
        for name in formulas.keys() & FUNCTIONS.keys():
            self.refuse_calls_of(name)
        needs = {
            name: {self.scope.names.find(word) for word in names_in(text)} & formulas.keys()
            for name, text in formulas.items()
            if isinstance(text, str)
        }
        for name in in_order(dict.fromkeys(formulas, ()) | needs, "definitions"):
            self.scope.values[name] = self.read(formulas[name], f"the definition of {name}")
        return {name: self.scope.values[name] for name in formulas}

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
        items = self.declaration.equations.items()
        return tuple(self.read(formula, f"the equation for {state}") for state, formula in items)

    def region(self) -> tuple[Constraint, ...]:
        bounds: list[Constraint] = []
        for item in self.declaration.region:
            bounds += (
                self.scope.constraints(item, "the region") if isinstance(item, str) else [item]
            )
        for bound in bounds:
            if "t" in symbol_names([bound.excess]):
                raise ModelError(f"The region cannot depend on time, as {bound.text!r} does.")
        return tuple(bounds)

    def initial_as_written(self) -> dict[str, Expr]:
        given, states = self.declaration.initial, self.declaration.states
        if not given:
            return {}
        return {s: self.read(given.get(s, 0.0), f"the initial value of {s}") for s in states}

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

    def jump(self, jump: Jump | JumpRule) -> JumpRule:
        if isinstance(jump, JumpRule):
            return jump
        changes = [(s, self.read(new, f"the jump in {s}")) for s, new in jump.changes.items()]
        return JumpRule(
            tuple(changes),
            tuple(self.constant(time, "the time of a jump") for time in jump.times),
            None if jump.every is None else self.constant(jump.every, "a jump's 'every'"),
            None if jump.until is None else self.constant(jump.until, "a jump's 'until'"),
        )

    def trigger(self, trigger: Trigger | TriggerRule, rhs: tuple[Expr, ...]) -> TriggerRule:
        if isinstance(trigger, TriggerRule):
            return trigger
        if defined := [name for name in trigger.changes if name in self.declaration.definitions]:
            raise ModelError(
                f"The trigger {trigger.when!r} sets {defined[0]}, which is a definition. It can "
                "set states and parameters, such as one that the definition uses."
            )
        condition = self.read(trigger.when, "a trigger's condition")
        rates = dict(zip(self.declaration.states, rhs, strict=True))
        check_condition(condition, trigger.when, rates)
        changes = tuple(
            (name, self.read(new, f"the value that a trigger gives {name}"))
            for name, new in trigger.changes.items()
        )
        return TriggerRule(condition, changes, trigger.at_start)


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
