"""Translation of expression graphs into staged vector code."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence

from fastepi.algebra.graph import Expr, walk
from fastepi.engine.codegen.flow import Pointer, Var, count
from fastepi.engine.codegen.values import Mask, Real, intrinsic, larger, smaller, where
from fastepi.engine.codegen.vector_math import FUNCTIONS

_DIRECT: dict[str, Callable[..., Real | Mask]] = {
    "add": operator.add,
    "sub": operator.sub,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "lt": operator.lt,
    "le": operator.le,
    "eq": Real.eq,
    "sqrt": lambda x: intrinsic("sqrt", x),
    "floor": lambda x: intrinsic("floor", x),
}


class Lowering:
    """Stages expressions, each node once.

    ``known`` gives a loader for each node whose value exists already, the symbols among them.
    With ``fuse=False`` every product is rounded by itself, as NumPy does, so that the result does
    not depend on the code around it. With ``fuse_shared`` even a product that several sums share is
    fused into each, where LLVM would keep it in a register or spill it.
    """

    def __init__(
        self,
        width: int,
        known: dict[Expr, Callable[[], Real]],
        table: Callable[[Expr], Pointer],
        fuse: bool,
        fuse_shared: bool,
    ) -> None:
        self._width, self._known, self._table, self._fuse = width, known, table, fuse
        self._fuse_shared = fuse_shared
        self._values: dict[Expr, Real | Mask] = {}

    def __call__(self, root: Expr) -> Real:
        """The value of ``root``."""
        return self._number(self._lower(root))

    def truth(self, root: Expr) -> Mask:
        """Where ``root`` is not zero."""
        return self._truth(self._lower(root))

    def _lower(self, root: Expr) -> Real | Mask:
        for node in walk([root], lambda node: node in self._values or node in self._known):
            if node not in self._values:
                loader = self._known.get(node)
                self._values[node] = loader() if loader else self._operate(node)
        return self._values[root]

    def _operate(self, node: Expr) -> Real | Mask:
        if node.op == "const":
            return Real.of(node.value, self._width)
        if self._fuse_shared and (product := self._fusable(node)):
            return self._fused(node, product)
        operands = [self._values[arg] for arg in node.args]
        if node.op == "select":
            return where(self._truth(operands[0]), *map(self._number, operands[1:]))
        args = [self._number(operand) for operand in operands]
        match node.op:
            case "mul":
                return args[0] * args[1] if self._fuse else args[0].times(args[1])
            case "min" | "max":
                return _extremum(node, args)
            case "search":
                return _search(self._table(node), len(node.table), args[0])
            case "gather":
                return _gather(self._table(node), len(node.table), args[0])
        return (_DIRECT.get(node.op) or FUNCTIONS[node.op])(*args)

    def _fusable(self, node: Expr) -> Expr | None:
        if node.op in ("add", "sub"):
            for arg in reversed(node.args):
                if arg.op == "mul" and arg not in self._known:
                    return arg
        return None

    def _fused(self, node: Expr, product: Expr) -> Real:
        comes_first = product is not node.args[1]
        a, b, other = (
            self._number(self._values[x]) for x in (*product.args, node.args[comes_first])
        )
        if node.op == "sub":
            a, other = (a, -other) if comes_first else (-a, other)
        return intrinsic("fmuladd", a, b, other)

    @staticmethod
    def _number(value: Real | Mask) -> Real:
        return where(value, 1.0, 0.0) if isinstance(value, Mask) else value

    @staticmethod
    def _truth(value: Real | Mask) -> Mask:
        return value if isinstance(value, Mask) else value.ne(0.0)


def _extremum(node: Expr, args: Sequence[Real]) -> Real:
    """``min`` or ``max`` that passes a NaN on, so that it rejects the step."""
    pick = smaller if node.op == "min" else larger
    a, b = reversed(args) if node.args[1].op == "const" else args
    if any(arg.op == "const" for arg in node.args):
        return pick(a, b)
    return where(a.ne(a), a, pick(a, b))


def _gather(table: Pointer, length: int, index: Real) -> Real:
    inside = (index >= 0.0) & (index < float(length))
    return where(inside, table.gather(where(inside, index, 0.0).to_int()), float("nan"))


def _search(knots: Pointer, length: int, x: Real) -> Real:
    """Binary search with the same number of probes in every lane."""
    found, stride = Var(x.like(0.0)), Var(x.like(2.0 ** (length.bit_length() - 1)))
    for _ in count(0, length.bit_length()):
        trial = smaller(found.get() + stride.get(), float(length))
        found.set(where(x < knots.gather((trial - 1.0).to_int()), found.get(), trial))
        stride.set(stride.get() * 0.5)
    return found.get()
