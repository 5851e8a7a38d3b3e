"""Dense sums, such as those over a contact matrix, found in the graph and staged as loops.

Written out, their code grows with the square of the groups. It then takes long to compile, and
does not stay in the processor's cache.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from fastepi.algebra.graph import ZERO, Expr, apply, fold, rebuild, symbol, walk
from fastepi.algebra.streamline import summands
from fastepi.engine.codegen.flow import Pointer, Var, count
from fastepi.engine.codegen.values import F64, Real, intrinsic
from fastepi.engine.codegen.workspace import Block, Workspace

_ROWS_AT_ONCE = 8  # independent chains, which also share each load
# Smaller or emptier matrices are quicker written out.
_LEAST_SIDE, _LEAST_ENTRIES, _LEAST_DENSITY = 8, 400, 0.5

Row: TypeAlias = dict[Expr, tuple[int, Expr]]  # the sign and the coefficient of each column


@dataclass(frozen=True)
class Matrix:
    """Sums of fixed multiples of the ``columns``, and the symbol that stands for each sum."""

    columns: list[Expr]
    rows: dict[Expr, Row]

    def multiply(
        self, space: Workspace, x: Block, fixed: Block, slots: Mapping[Expr, int]
    ) -> Block:
        """The sums, for columns in ``x``. A coefficient is a number, or has a slot in ``fixed``."""
        lots = -(-len(self.rows) // _ROWS_AT_ONCE)
        size = -(-len(self.rows) // lots)
        rows = [*self.rows.values(), *[{}] * (lots * size - len(self.rows))]
        entries = [
            row.get(column, (1, ZERO))
            for lot in range(lots)
            for column in self.columns
            for row in rows[lot * size : (lot + 1) * size]
        ]
        numbers = Pointer.constants([s * (1.0 if c in slots else c.value) for s, c in entries], F64)
        used = [slots[c] for _, c in entries if c in slots]
        places = Pointer.constants([slots.get(c, used[0]) for _, c in entries] if used else [0])
        result = space.scratch_block(lots * size)
        for lot in count(0, lots):
            totals = [Var(space.real(0.0)) for _ in range(size)]
            for column in count(0, len(self.columns)):
                value, first = x[column], (lot * len(self.columns) + column) * size
                for k, total in enumerate(totals):
                    entry: Real = numbers[first + k]
                    if used:
                        entry = entry.times(fixed[places[first + k]])
                    total.set(intrinsic("fmuladd", value, entry, total.get()))
            for k, total in enumerate(totals):
                result[lot * size + k] = total.get()
        return result


def dense_sums(
    roots: Sequence[Expr], known: Collection[Expr], fixed: Container[Expr]
) -> tuple[list[Expr], list[Matrix]]:
    """``roots`` with a symbol for each dense sum, and those sums. No matrix reads another."""
    nodes = [node for node in walk(roots, known.__contains__) if node not in known]
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    sums = dict.fromkeys(node for node in nodes if node.op in ("add", "sub"))
    inner = {arg for node in sums for arg in node.args if arg in sums and uses[arg] == 1}
    rows: dict[Expr, Row] = {}
    others: dict[Expr, list[tuple[int, Expr]]] = {}
    reads_a_row: set[Expr] = set()
    for node in nodes:
        if node in sums and node not in inner:
            row, rest = _split(summands(node, inner), known, fixed, reads_a_row)
            if len(row) >= _LEAST_SIDE:
                rows[node], others[node] = row, rest
        if node in rows or not reads_a_row.isdisjoint(node.args):
            reads_a_row.add(node)
    names: dict[Expr, Expr] = {}
    matrices = []
    for group in _sharing_columns(rows):
        columns = list(dict.fromkeys(column for node in group for column in rows[node]))
        least = max(_LEAST_ENTRIES, _LEAST_DENSITY * len(group) * len(columns))
        if sum(len(rows[node]) for node in group) >= least:
            numbered = enumerate(group, len(known) + len(names))  # earlier ones are known
            names |= {node: symbol(f"dense sum {k}") for k, node in numbered}
            matrices.append(Matrix(columns, {names[node]: rows[node] for node in group}))
    if not matrices:
        return list(roots), []
    new: dict[Expr, Expr] = {}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        result = names.get(node) or rebuild(node, args)
        for sign, term in others[node] if node in names else ():
            result = apply("add" if sign > 0 else "sub", result, new[term])
        new[node] = result
        return result

    return fold(roots, visit), matrices


def _split(
    terms: list[tuple[int, Expr]],
    known: Container[Expr],
    fixed: Container[Expr],
    excluded: Container[Expr],
) -> tuple[Row, list[tuple[int, Expr]]]:
    """The terms that are multiples by numbers, or else by ``fixed`` values; and the others."""
    by_number: Row = {}
    by_value: Row = {}
    term_of: dict[Expr, int] = {}
    for place, (sign, term) in enumerate(terms):
        if term.op == "mul" and term not in known and term not in excluded:
            factor, column = term.args
            if column not in term_of and (factor.op == "const" or factor in fixed):
                (by_number if factor.op == "const" else by_value)[column] = sign, factor
                term_of[column] = place
    row = max(by_number, by_value, key=len)
    taken = {term_of[column] for column in row}
    return row, [term for place, term in enumerate(terms) if place not in taken]


def _sharing_columns(rows: Mapping[Expr, Row]) -> list[list[Expr]]:
    """The rows in groups: each joins the first of its kind that has most of its columns."""
    groups: list[tuple[bool, set[Expr], list[Expr]]] = []
    for node, row in rows.items():
        has_numbers = next(iter(row.values()))[1].op == "const"
        for kind, columns, members in groups:
            if kind == has_numbers and len(columns.intersection(row)) > _LEAST_DENSITY * len(row):
                columns.update(row)
                members.append(node)
                break
        else:
            groups.append((has_numbers, set(row), [node]))
    return [members for *_, members in groups]
