"""SBML's mathematics, as libSBML reads it, turned into graphs."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import libsbml

from fastepi._text import brief
from fastepi.algebra.graph import ONE, TIME, ZERO, Expr, apply, const, gather, select, total
from fastepi.algebra.limits import MAX_DEPTH, check_nodes
from fastepi.errors import LimitError, ModelError
from fastepi.formats.sbml.logic import all_of, any_of, truth
from fastepi.model.functions import COMPARISONS, FUNCTIONS, Function, ceiling, negation

_AVOGADRO = 6.02214179e23  # as SBML Level 3 fixes it
_LARGEST_FACTORIAL = 170  # that a double holds
_DERIVATIVE = "wikipedia.org/wiki/Derivative"  # how COPASI marks its stand-in for rateOf


def _chain(sign: str, *args: Expr) -> Expr:
    return all_of(COMPARISONS[sign](a, b) for a, b in pairwise(args))


def _quotient(a: Expr, b: Expr) -> Expr:
    ratio = a / b
    return select(apply("lt", ratio, ZERO), ceiling(ratio), apply("floor", ratio))


def _root(*args: Expr) -> Expr:
    is_square = len(args) == 1 or args[0] is const(2)
    return apply("sqrt", args[-1]) if is_square else args[1] ** (1 / args[0])


def _factorial(n: Expr) -> Expr:
    table = [float(math.factorial(k)) for k in range(_LARGEST_FACTORIAL + 1)]
    return gather(table, select(apply("eq", apply("floor", n), n), n, -1))


def _piecewise(*args: Expr) -> Expr:
    result = args[-1] if len(args) % 2 else const(math.nan)
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = select(truth(condition), value, result)
    return result


def _exclusive(a: Expr, b: Expr) -> Expr:
    return select(a, negation(truth(b)), truth(b))


def _one_over(name: str, x: Expr) -> Expr:
    return 1 / FUNCTIONS[name].build(x)


def _of_reciprocal(name: str, x: Expr) -> Expr:
    return FUNCTIONS[name].build(1 / x)


def _any_number(build: Callable[..., Expr], fewest: int = 0) -> Function:
    return Function(build, fewest, math.inf)


_SAME = "abs exp floor ln sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh"
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{base}h" for name, base in _RECIPROCALS.items()}
_SIGNS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_BY_NAME: dict[str, Function] = {
    **{f"function_{name}": Function(FUNCTIONS[name].build) for name in _SAME.split()},
    **{f"function_{a}": Function(partial(_one_over, b)) for a, b in _RECIPROCALS.items()},
    **{
        f"function_arc{a}": Function(partial(_of_reciprocal, f"arc{b}"))
        for a, b in _RECIPROCALS.items()
    },
    **{f"relational_{name}": _any_number(partial(_chain, s), 1) for name, s in _SIGNS.items()},
    "plus": _any_number(lambda *terms: total(terms)),
    "times": _any_number(lambda *factors: reduce(operator.mul, factors, ONE)),
    "minus": Function(lambda a, b=None: -a if b is None else a - b, 1, 2),
    "divide": Function(operator.truediv, 2, 2),
    "power": FUNCTIONS["pow"],
    "function_power": FUNCTIONS["pow"],
    "function_root": Function(_root, 1, 2),
    "function_log": Function(lambda *x: FUNCTIONS["log"].build(x[-1], x[0] if x[1:] else 10), 1, 2),
    "function_ceiling": Function(ceiling),
    "function_factorial": Function(_factorial),
    "function_quotient": Function(_quotient, 2, 2),
    "function_rem": Function(lambda a, b: a - b * _quotient(a, b), 2, 2),
    "function_min": _any_number(FUNCTIONS["min"].build, 1),
    "function_max": _any_number(FUNCTIONS["max"].build, 1),
    "function_piecewise": _any_number(_piecewise),
    "logical_and": _any_number(lambda *args: all_of(map(truth, args))),
    "logical_or": _any_number(lambda *args: any_of(map(truth, args))),
    "logical_xor": _any_number(lambda *args: reduce(_exclusive, args, ZERO)),
    "logical_not": Function(lambda x: negation(truth(x))),
    "logical_implies": Function(lambda a, b: select(truth(a), truth(b), ONE), 2, 2),
}
_OPERATORS = {getattr(libsbml, f"AST_{name.upper()}"): entry for name, entry in _BY_NAME.items()}
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: const(math.e),
    libsbml.AST_CONSTANT_PI: const(math.pi),
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
    libsbml.AST_NAME_AVOGADRO: const(_AVOGADRO),
    libsbml.AST_NAME_TIME: TIME,
}


class Mathematics:
    """Reads the formulas of one model, writing out the calls of its function definitions.

    ``meanings`` are as `Screened` has them, and ``rate_of`` gives an expression's rate of change.
    """

    def __init__(
        self, model: Any, meanings: Mapping[str, str], rate_of: Callable[[Expr], Expr]
    ) -> None:
        self._functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._meanings, self._rate_of = meanings, rate_of
        self._results: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        self._calling: list[str] = []
        self._operations = 0

    def read(self, root: Any, names: Mapping[str, Expr], where: str) -> Expr:
        """The graph of a formula in which ids stand for ``names``; errors say it is ``where``."""
        try:
            return self._graph(root, names)
        except ModelError as error:
            raise ModelError(f"In {where}: {error}") from None

    def _graph(self, root: Any, names: Mapping[str, Expr]) -> Expr:
        done: list[Expr] = []
        stack: list[tuple[Any, int | None]] = [(root, None)]
        while stack:
            node, count = stack.pop()
            if count is None:
                count = node.getNumChildren()
                stack.append((node, count))
                stack += [(node.getChild(k), None) for k in reversed(range(count))]
            else:
                first = len(done) - count
                done[first:] = [self._node(node, done[first:], names)]
        return done[0]

    def _node(self, node: Any, args: list[Expr], names: Mapping[str, Expr]) -> Expr:
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
            digits, _, power = repr(node.getMantissa()).partition("e")  # libSBML would round twice
            return const(float(f"{digits}e{int(power or 0) + node.getExponent()}"))
        if node.isNumber():
            return const(node.getValue())
        name = node.getName() or node.getOperatorName() or "unknown"
        if kind == libsbml.AST_NAME:
            if name not in names:
                raise ModelError(f"{brief(name)} is not defined.")
            return names[name]
        self._operations += 1
        check_nodes(self._operations)
        if kind == libsbml.AST_FUNCTION:
            return self._call(name, tuple(args))
        if kind == libsbml.AST_FUNCTION_DELAY:
            if args[1:] != [ZERO]:
                raise ModelError("the delay function is not supported: fastepi solves ODEs only.")
            return args[0]
        function = _OPERATORS.get(kind)
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            function = Function(self._rate_of)
        if function is None:
            raise ModelError(f"the function {brief(name)} is not supported.")
        if not function.fewest <= len(args) <= function.most:
            raise ModelError(f"{name} cannot take {len(args)} argument(s).")
        return function.build(*args)

    def _call(self, name: str, args: tuple[Expr, ...]) -> Expr:
        if meaning := self._meanings.get(name):
            if meaning.endswith(_DERIVATIVE) and len(args) == 1:
                return self._rate_of(args[0])
            raise ModelError(
                f"the function {name} stands for {brief(meaning.rpartition('/')[2])}, as its "
                "annotation says. Random distributions and other such functions are not supported."
            )
        if (name, args) not in self._results:
            self._results[name, args] = self._body(name, args)
        return self._results[name, args]

    def _body(self, name: str, args: tuple[Expr, ...]) -> Expr:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise ModelError(f"the function {brief(name)} is not defined.")
        if name in self._calling:
            raise ModelError(f"the function {name} calls itself.")
        if len(self._calling) >= MAX_DEPTH:
            raise LimitError(f"Functions call one another more than {MAX_DEPTH} levels deep.")
        if (count := function.getNumArguments()) != len(args):
            raise ModelError(f"the function {name} takes {count} argument(s), not {len(args)}.")
        names = {function.getArgument(k).getName(): arg for k, arg in enumerate(args)}
        self._calling.append(name)
        result = self._graph(function.getBody(), names)
        self._calling.pop()
        return result
