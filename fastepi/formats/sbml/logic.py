"""Conditions as graphs, in forms that can be told apart again when they are written out."""

from collections.abc import Iterable
from functools import reduce

from fastepi.algebra.graph import ONE, ZERO, Expr, apply, select
from fastepi.model.functions import negation

COMPARISONS = ("lt", "le", "eq")


def is_condition(node: Expr) -> bool:
    """Whether a node can only be 0 or 1."""
    seen: set[Expr] = set()
    stack = [node]
    while stack:
        node = stack.pop()
        if node.op == "select":
            stack += {*node.args[1:]} - seen
            seen.update(node.args[1:])
        elif node.op not in COMPARISONS and node not in (ZERO, ONE):
            return False
    return True


def truth(node: Expr) -> Expr:
    """A condition as it is, and a number as whether it is not zero."""
    return node if is_condition(node) else negation(apply("eq", node, ZERO))


def all_of(conditions: Iterable[Expr]) -> Expr:
    """Whether all hold."""
    return reduce(lambda a, b: a if b is ONE else select(a, b, ZERO), conditions, ONE)


def any_of(conditions: Iterable[Expr]) -> Expr:
    """Whether any holds."""
    return reduce(lambda a, b: a if b is ZERO else select(a, ONE, b), conditions, ZERO)


def connective(node: Expr) -> tuple[str, tuple[Expr, ...]]:
    """``"and"``, ``"or"`` or ``"not"`` with its operands; ``""`` if the node is none of them."""
    if node.op == "select":
        test, if_true, if_false = node.args
        if (if_true, if_false) == (ZERO, ONE):
            return "not", (test,)
        if if_false is ZERO and is_condition(if_true):
            return "and", (test,) if if_true is ONE else (test, if_true)
        if if_true is ONE and is_condition(if_false):
            return "or", (test, if_false)
    return "", ()


def conjuncts(condition: Expr) -> list[Expr]:
    """The conditions that must all hold for this one to."""
    found, seen, stack = [], set(), [condition]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            word, operands = connective(node)
            if word == "and":
                stack += reversed(operands)
            else:
                found.append(node)
    return found
