"""Exact derivatives of expression graphs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from fastepi.algebra.graph import ONE, ZERO, Expr, Operand, apply, as_expr, dependents, fold, select
from fastepi.algebra.operations import STEPWISE

# The slope of each smooth function of one argument x, whose value is y.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "expm1": lambda x, y: apply("exp", x),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
}


def tangents(roots: Sequence[Expr], direction: Mapping[str, Operand]) -> list[Expr]:
    """The derivative of each root along ``direction``, which gives the rate of each symbol.

    With the right-hand side as the direction this is the derivative along trajectories; with
    fresh symbols it is the Jacobian times a vector.
    """

    def visit(node: Expr, rates: list[Expr]) -> Expr:
        if node.op == "symbol":
            return as_expr(direction.get(node.value, ZERO))
        return chain_rule(node, rates)

    return fold(roots, visit)


def displaced(roots: Sequence[Expr], direction: Mapping[str, Operand]) -> list[Expr]:
    """`tangents` that are also right where a root or a power, at zero, has an infinite slope.

    That slope counts for nothing if the base is not displaced, as in ``sqrt(I)`` with no infection,
    or if the power is multiplied by a smooth factor that is zero too, as in ``I/(1 + sqrt(I))``.
    """
    steep: set[Expr] = set()

    def visit(node: Expr, rates: list[Expr]) -> Expr:
        if node.op == "symbol":
            return as_expr(direction.get(node.value, ZERO))
        if (plain := chain_rule(node, rates)) is ZERO:
            return ZERO
        a, b, da, db = node.args[0], node.args[-1], rates[0], rates[-1]
        if not steep.isdisjoint(node.args):
            steep.add(node)
        if _is_steep_at_zero(node) and da is not ZERO:
            steep.add(node)
            slope = chain_rule(node, [ONE, ZERO][: len(rates)])
            by_exponent = chain_rule(node, [ZERO, db]) if node.op == "pow" else ZERO
            return select(abs(a) + abs(da), slope, ZERO) * da + by_exponent
        if node.op in ("mul", "div") and (a in steep) != (b in steep):
            if b in steep:
                return chain_rule(node, [da, _unless_zero(a, db)])
            return chain_rule(node, [_unless_zero(b, da), db])
        return plain

    return fold(roots, visit)


def _is_steep_at_zero(node: Expr) -> bool:
    exponent = node.args[-1]
    is_safe = exponent.op == "const" and not 0 < exponent.value < 1
    return node.op == "sqrt" or (node.op == "pow" and not is_safe)


def _unless_zero(factor: Expr, rate: Expr) -> Expr:
    """``rate``, but 0 where it is not finite and ``factor`` is zero."""
    return select(abs(factor) + apply("lt", abs(rate), math.inf), rate, ZERO)


def derivative(root: Expr, name: str) -> Expr:
    """The partial derivative of ``root`` by the symbol ``name``."""
    return tangents([root], {name: ONE})[0]


def sparse_jacobian(roots: Sequence[Expr], names: Sequence[str]) -> list[dict[int, Expr]]:
    """For each root, its partial derivatives that are not zero, by position in ``names``."""
    columns = {name: column for column, name in enumerate(names)}

    def visit(node: Expr, rows: list[dict[int, Expr]]) -> dict[int, Expr]:
        if node.op == "symbol":
            return {columns[node.value]: ONE} if node.value in columns else {}
        # Long sums are common, and leave all but one entry as they are.
        keeps_first = node.op in ("add", "sub")
        result = dict(rows[0]) if keeps_first else {}
        for column in sorted(set().union(*rows[keeps_first:])):
            result[column] = chain_rule(node, [row.get(column, ZERO) for row in rows])
            if result[column] is ZERO:
                del result[column]
        return result

    return fold(roots, visit)


def jacobian(roots: Sequence[Expr], names: Sequence[str]) -> list[list[Expr]]:
    """The matrix of partial derivatives: a row for each root, a column for each name."""
    columns = range(len(names))
    return [[row.get(j, ZERO) for j in columns] for row in sparse_jacobian(roots, names)]


def is_linear(roots: Sequence[Expr], names: Iterable[str]) -> bool:
    """Whether ``roots`` are built from ``names`` by sums, multiples and fixed choices alone."""
    moving = dependents(roots, names)
    return all(
        node.op in ("symbol", "add", "sub", "neg")
        or (node.op == "mul" and not moving.issuperset(node.args))
        or (node.op == "div" and node.args[1] not in moving)
        or (node.op == "select" and node.args[0] not in moving)
        for node in moving
    )


def chain_rule(node: Expr, rates: list[Expr]) -> Expr:
    """The rate of a node from the rates of its arguments."""
    if node.op in STEPWISE or all(rate is ZERO for rate in rates):
        return ZERO
    a, b, da, db = node.args[0], node.args[-1], rates[0], rates[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *rates)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            by_base = b * a ** (b - 1)
            if b.op != "const":
                by_base = select(b, by_base, ZERO)  # 0^0 is constant, not 0 * inf
            by_exponent = select(node, node * apply("log", a), ZERO)
            return by_base * da + by_exponent * db
        # At a kink these take the side of rising x in max(x, c), max(0, x), min(x, c) and abs(x),
        # so that clipping a state at zero does not hide its growth rate there.
        case "abs":
            return select(apply("lt", a, ZERO), -da, da)
        case "min" if da is ZERO:
            return select(apply("lt", b, a), db, da)
        case "min":
            return select(apply("lt", a, b), da, db)
        case "max" if da is ZERO:
            return select(apply("lt", b, a), da, db)
        case "max":
            return select(apply("lt", a, b), db, da)
        case "select":
            return select(a, rates[1], db)
        case "atan2":
            return (b * da - a * db) / (a * a + b * b)
    return _SLOPES[node.op](a, node) * da
