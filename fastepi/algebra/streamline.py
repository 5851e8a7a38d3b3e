"""Rewrites that make an expression cheaper or more accurate, changing only its rounding."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fastepi.algebra.graph import ONE, ZERO, Expr, apply, dependents, fold, rebuild, select, walk

_LARGEST_MULTIPLIED_POWER = 32  # the rounding error of the products grows with the power
_SLOW_OPERATION = 4  # the latency of a division or a function, in additions


def keep_small_differences(roots: Sequence[Expr]) -> list[Expr]:
    """Rewrite ``1 - exp(-x)``, ``log(1 + x)`` and ``1 - (1 + x)^k`` to be accurate for tiny x.

    As written they are exactly zero below 1e-16, so an infection that small would never return.
    """

    def visit(node: Expr, args: list[Expr]) -> Expr:
        plain = rebuild(node, args)
        if node.op == "log" and (excess := _excess_over_one(args[0])):
            return apply("log1p", excess)
        if node.op == "sub" and ONE in args:
            other = args[args[0] is ONE]
            if excess := _accurate_excess(other):
                return -excess if args[0] is ONE else excess
        return plain

    return fold(roots, visit)


def _excess_over_one(node: Expr) -> Expr | None:
    if node.op == "add" and ONE in node.args:
        return node.args[node.args[0] is ONE]
    return -node.args[1] if node.op == "sub" and node.args[0] is ONE else None


def _accurate_excess(node: Expr) -> Expr | None:
    """``node - 1`` for an exponential or a power."""
    if node.op == "exp":
        return apply("expm1", node.args[0])
    if node.op != "pow":
        return None
    base, exponent = node.args
    excess = _excess_over_one(base)
    if excess is None and exponent.op == "const":
        return None
    logarithm = apply("log", base) if excess is None else apply("log1p", excess)
    return select(apply("lt", 0, base), apply("expm1", exponent * logarithm), node - 1)


def multiply_out_powers(roots: Sequence[Expr]) -> list[Expr]:
    """Replace whole and half powers by products and square roots."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "pow" and args[1].op == "const":
            exponent = args[1].value
            if abs(exponent) <= _LARGEST_MULTIPLIED_POWER and (2 * exponent).is_integer():
                power = _whole_power(args[0], int(abs(exponent)))
                if exponent % 1:
                    power = power * apply("sqrt", args[0])
                return power if exponent >= 0 else 1 / power
        return rebuild(node, args)

    return fold(roots, visit)


def _whole_power(base: Expr, exponent: int) -> Expr:
    power = ONE
    for bit in bin(exponent)[2:]:
        power = power * power * (base if bit == "1" else ONE)
    return power


class _Multiple(NamedTuple):
    """``sign * coefficient * core``, where only the core varies."""

    sign: int
    coefficient: Expr
    core: Expr

    def magnitude(self) -> Expr:
        return self.coefficient * self.core

    def value(self) -> Expr:
        return self.magnitude() if self.sign > 0 else -self.coefficient * self.core


def gather_coefficients(roots: Sequence[Expr], varying_names: Iterable[str]) -> list[Expr]:
    """Collect all that does not vary into coefficients, which can then be computed once.

    ``-b*S*I/N - d*S - m*S`` becomes ``-(b/N)*(S*I) - (d + m)*S``. Sums are ordered so that their
    slowest term comes last.
    """
    varying = dependents(roots, varying_names)
    nodes = walk(roots, lambda node: node not in varying)
    uses = Counter([*roots, *(arg for node in nodes if node in varying for arg in node.args)])
    sums = {node for node in nodes if node in varying and node.op in ("add", "sub")}
    inner = {arg for node in sums for arg in node.args if arg in sums and uses[arg] == 1}
    terms: dict[Expr, _Multiple] = {}
    depth: dict[Expr, int] = {}
    for node in nodes:
        if node not in varying:
            terms[node] = _fixed_term(node)
        elif node in sums and node not in inner:
            terms[node] = _sum([(s, terms[leaf]) for s, leaf in summands(node, inner)], depth)
        elif node not in inner:
            terms[node] = _product(node, [terms[arg] for arg in node.args])
    return [terms[root].value() for root in roots]


def _fixed_term(node: Expr) -> _Multiple:
    if node.op == "neg" or (node.op == "const" and node.value < 0):
        return _Multiple(-1, -node, ONE)
    return _Multiple(1, node, ONE)


def _product(node: Expr, parts: list[_Multiple]) -> _Multiple:
    if node.op == "neg":
        return parts[0]._replace(sign=-parts[0].sign)
    if node.op in ("mul", "div"):
        a, b = parts
        coefficient = apply(node.op, a.coefficient, b.coefficient)
        return _Multiple(a.sign * b.sign, coefficient, apply(node.op, a.core, b.core))
    return _Multiple(1, ONE, rebuild(node, [part.value() for part in parts]))


def summands(root: Expr, inner: set[Expr]) -> list[tuple[int, Expr]]:
    """The signed terms of a sum, looking through the ``inner`` sums."""
    found, stack = [], [(1, root)]
    while stack:
        sign, node = stack.pop()
        if node is root or node in inner:
            stack += [(-sign if node.op == "sub" else sign, node.args[1]), (sign, node.args[0])]
        else:
            found.append((sign, node))
    return found


def _sum(terms: list[tuple[int, _Multiple]], depth: dict[Expr, int]) -> _Multiple:
    by_core: dict[Expr, _Multiple] = {}
    for sign, term in terms:
        term = term._replace(sign=sign * term.sign)
        if (earlier := by_core.get(term.core)) is not None:
            op = "add" if earlier.sign == term.sign else "sub"
            term = earlier._replace(coefficient=apply(op, earlier.coefficient, term.coefficient))
        by_core[term.core] = term
    for node in walk(by_core, depth.__contains__):
        if node not in depth:
            cost = 1 if node.op in ("add", "sub", "mul", "neg") else _SLOW_OPERATION
            depth[node] = max((cost + depth[arg] for arg in node.args), default=0)
    # A term with no product starts the chain, so that each of the others is one fused operation.
    ordered = sorted(
        by_core.values(),
        key=lambda term: (depth[term.core], ONE not in (term.core, term.coefficient)),
    )
    result = ZERO
    for term in ordered:
        result = apply("add" if term.sign > 0 else "sub", result, term.magnitude())
    return _Multiple(1, ONE, result)
