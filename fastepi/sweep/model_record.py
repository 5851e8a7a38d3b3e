"""A model as JSON, exactly, whatever it was written in. Reading one back executes nothing."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from fastepi.algebra import graph
from fastepi.algebra.graph import Expr
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.algebra.operations import OPERATIONS
from fastepi.model.indexed.indexing import Indexing, indexing_of
from fastepi.model.spec import Constraint, Flow, Spec


def model_record(spec: Spec, scheduled: Collection[str] = ()) -> dict[str, Any]:
    """Every field but the name. An expression is the number of its row in ``"nodes"``.

    Only the ``scheduled`` parameters have their courses recorded apart from the equations.
    """
    rows: dict[Expr, int] = {}

    def row(root: Expr | None) -> int | None:
        for node in graph.walk([root], rows.__contains__) if root is not None else ():
            rows.setdefault(node, len(rows))
        return None if root is None else rows[root]

    def new_values(rule: JumpRule | TriggerRule) -> list[list[Any]]:
        return [[name, row(value)] for name, value in rule.changes]

    record: dict[str, Any] = {
        "states": list(spec.states),
        "parameters": [[name, float(value)] for name, value in spec.parameters.items()],
        "infected": list(spec.infected),
        "equations": [row(rate) for rate in spec.rhs],
        "definitions": [[name, row(value)] for name, value in spec.definitions.items()],
        "flows": [[flow.source, flow.target, row(flow.rate)] for flow in spec.flows],
        "region": [[row(bound.excess), bound.equality, bound.text] for bound in spec.region],
        "initial": [[state, row(value)] for state, value in spec.initial.items()],
        "period": row(spec.period),
        "jumps": [
            [new_values(jump), [row(time) for time in jump.times], row(jump.every), row(jump.until)]
            for jump in spec.jumps
        ],
    }
    if spec.triggers:  # a record without them stays as format 1 has it
        record["triggers"] = [
            [row(rule.condition), new_values(rule), rule.at_start] for rule in spec.triggers
        ]
    if spec.written:
        record["written"] = [row(new) for new in spec.written]
    if spec.indexing:
        record["indices"] = [list(pair) for pair in spec.indexing.as_given().items()]
        record["dims"] = [[name, list(own)] for name, own in sorted(spec.indexing.dims.items())]
    if scheduled:
        record["courses"] = [[name, row(spec.courses[name])] for name in sorted(scheduled)]
    return record | {"nodes": [_written(node, rows) for node in rows]}


def _written(node: Expr, rows: dict[Expr, int]) -> list[Any]:
    # Numbers are text here, because JSON has no infinity.
    if node.op == "const":
        return [node.op, repr(node.value)]
    if node.op == "symbol":
        return [node.op, node.value]
    table = [] if node.value is None else [[repr(x) for x in node.table.tolist()]]
    return [node.op, *table, *(rows[arg] for arg in node.args)]


def restored_spec(record: dict[str, Any], name: str) -> Spec:
    """The inverse of `model_record`."""
    nodes: list[Expr] = []
    for op, *rest in record["nodes"]:
        nodes.append(_read(op, rest, nodes))

    def optional(row: int | None) -> Expr | None:
        return None if row is None else nodes[row]

    def new_values(changes: list[Any]) -> tuple[tuple[str, Expr], ...]:
        return tuple((key, nodes[row]) for key, row in changes)

    return Spec(
        states=tuple(record["states"]),
        parameters={key: float(value) for key, value in record["parameters"]},
        rhs=tuple(nodes[row] for row in record["equations"]),
        infected=tuple(record["infected"]),
        definitions={key: nodes[row] for key, row in record["definitions"]},
        flows=tuple(Flow(source, target, nodes[row]) for source, target, row in record["flows"]),
        region=tuple(Constraint(nodes[row], *rest) for row, *rest in record["region"]),
        initial={state: nodes[row] for state, row in record["initial"]},
        period=optional(record["period"]),
        jumps=tuple(
            JumpRule(
                new_values(changes),
                tuple(nodes[row] for row in times),
                optional(every),
                optional(until),
            )
            for changes, times, every, until in record["jumps"]
        ),
        name=name,
        courses={key: nodes[row] for key, row in record.get("courses", ())},
        indexing=recorded_indexing(record),
        written=tuple(nodes[row] for row in record.get("written", ())),
        triggers=tuple(
            TriggerRule(nodes[condition], new_values(changes), bool(at_start))
            for condition, changes, at_start in record.get("triggers", ())
        ),
    )


def recorded_indexing(record: dict[str, Any]) -> Indexing:
    """The indices in a `model_record`."""
    dims = {name: tuple(own) for name, own in record.get("dims", ())}
    return replace(indexing_of(dict(record.get("indices", ()))), dims=dims)


def _read(op: str, rest: list[Any], nodes: list[Expr]) -> Expr:
    if op == "const":
        return graph.const(float(rest[0]))
    if op == "symbol":
        return graph.symbol(str(rest[0]))
    if op in ("search", "gather"):
        lookup = graph.search if op == "search" else graph.gather
        return lookup(np.array(rest[0], float), nodes[rest[1]])
    if op not in OPERATIONS:
        raise ValueError(f"unknown operation {op!r}")
    return graph.apply(op, *(nodes[row] for row in rest))
