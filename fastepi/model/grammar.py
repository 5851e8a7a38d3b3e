"""Reading users' text as expression graphs. The text is never executed.

Python's own parser is no use here: it has keywords (``lambda``), gives ``^`` the wrong
precedence, rewrites Unicode names and recurses on long sums.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

from fastepi._text import brief
from fastepi.algebra.graph import Expr, apply, const, select, symbol_names
from fastepi.algebra.limits import MAX_DEPTH, MAX_EXPRESSION_LENGTH, check_nodes
from fastepi.errors import LimitError, ModelError
from fastepi.model import functions as ops
from fastepi.model import hints
from fastepi.model.functions import COMPARISONS, FUNCTIONS, LEFT_TO_RIGHT, Function
from fastepi.model.names import Names, canonical
from fastepi.model.spec import Constraint
from fastepi.model.tokens import Token, tokenize

T = TypeVar("T")
Functions: TypeAlias = Mapping[str, Callable[..., Expr]]

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_OPERAND_STARTS = ("name", "number", "√", *_CLOSERS)
_TOO_DEEP = f"this is nested too deeply; the limit is {MAX_DEPTH} levels."


class Scope:
    """What the names in a text stand for.

    ``values`` may be filled in later, so long as each name has its value before it is used.
    ``variables`` are the names that may follow a definition as its arguments, as in ``f(S, I)``.
    ``opaque`` are definitions that stand as bare symbols, whose arguments go unchecked.
    ``at`` is where each index stands, if the model has any.
    """

    def __init__(
        self,
        values: dict[str, Expr],
        variables: tuple[str, ...] = (),
        functions: Functions | None = None,
    ) -> None:
        self.values = values
        self.names = Names(values)
        self.variables = {*variables, "t"}
        self.functions = dict(functions or {})
        self.function_names = Names(self.functions)
        self.opaque: set[str] = set()
        self.nodes: set[Expr] = set()
        self.at: Mapping[str, int] = {}

    def parse(self, text: str, where: str) -> Expr:
        """The graph of ``text``; errors say that it is ``where``."""
        return self.parser(text, where).whole()

    def constraints(self, text: str, where: str) -> list[Constraint]:
        """The bounds in a text such as ``0 <= S <= 1 and I <= S``."""
        return self.parser(text, where).constraints()

    def tokens(self, text: str) -> list[Token]:
        """The tokens of ``text``."""
        return tokenize(text)

    def parser(self, text: str, where: str) -> Parser:
        """What reads ``text`` in this scope."""
        return Parser(text, self, where)

    def each(self, read: Callable[[], T]) -> list[tuple[Mapping[str, int], T]]:
        """What ``read`` gives at every position of the indices that its texts leave free."""
        return [(self.at, read())]

    @contextmanager
    def standing_at(self, at: Mapping[str, int]) -> Iterator[None]:
        """Read texts with the indices at these positions."""
        before, self.at = self.at, at
        try:
            yield
        finally:
            self.at = before


class Parser:
    """Precedence climbing, which recurses only where the text nests."""

    def __init__(self, text: str, scope: Scope, where: str) -> None:
        if not isinstance(text, str):
            raise ModelError(f"Expected text for {where}, not {brief(text)}.")
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise LimitError(
                f"There are {len(text):,} characters in {where}; the limit is "
                f"{MAX_EXPRESSION_LENGTH:,}."
            )
        self.text, self.scope, self.where = text, scope, where
        self.tokens = scope.tokens(text)
        self.position = self.depth = 0

    def whole(self) -> Expr:
        result = self.expression()
        if self.peek().text in (",", ".", ";") and self.peek(1).kind == "end":
            self.take()  # the punctuation of the sentence that it was copied from
        self.expect("end")
        return result

    def constraints(self) -> list[Constraint]:
        found: list[Constraint] = []
        while True:
            found += self.bounds()
            if self.peek().text not in ("and", "&", "&&", ","):
                self.expect("end")
                return found
            self.take()

    def bounds(self) -> list[Constraint]:
        found: list[Constraint] = []
        start, left = self.peek().start, self.expression(ops.SUM)
        while self.peek().kind in ("<", "<=", ">", ">=", "==", "="):
            sign = self.take().kind
            next_start, right = self.peek().start, self.expression(ops.SUM)
            excess = right - left if ">" in sign else left - right
            text = self.text[start : self.peek().start].strip()
            found.append(Constraint(excess, sign in ("==", "="), text, strict=sign in ("<", ">")))
            start, left = next_start, right
        if not found:
            if self.peek().kind in _OPERAND_STARTS and self.peek().text not in ("and", "or"):
                raise self.unexpected()
            raise self.error(self.peek(), "a bound needs <=, >= or ==, as in 'S + I + R <= 1'.")
        return found

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, kind: str) -> None:
        if self.peek().kind != kind:
            raise self.unexpected()
        self.take()

    def error(self, token: Token, problem: str, kind: type[Exception] = ModelError) -> Exception:
        return kind(hints.located(self.where, self.text, token, problem))

    def unexpected(self) -> Exception:
        previous = self.tokens[self.position - 1] if self.position else None
        return self.error(self.peek(), hints.unexpected(self.peek(), previous))

    def unknown_name(self, token: Token) -> Exception:
        return self.error(token, hints.unknown_name(token.text, self.scope.names))

    def refuse(self, node: Expr, error: Exception) -> None:
        """``node`` has no value."""
        raise error

    def checked(self, node: Expr, token: Token) -> Expr:
        if node.op == "const" and not math.isfinite(node.value):
            if math.isnan(node.value) or token.kind not in ("number", "^", "*"):
                self.refuse(node, self.error(token, "this has no finite value."))
            problem = "this has no finite value: the limit is about 1e308."
            self.refuse(node, self.error(token, problem, LimitError))
        self.scope.nodes.add(node)
        check_nodes(len(self.scope.nodes))
        return node

    def expression(self, tightness: int = 0) -> Expr:
        """The longest expression whose operators bind at least as tightly as ``tightness``."""
        if self.depth > MAX_DEPTH:
            raise self.error(self.peek(), _TOO_DEEP, LimitError)
        self.depth += 1
        left = self.operand()
        while (longer := self.extend(left, tightness)) is not None:
            left = longer
        self.depth -= 1
        return left

    def extend(self, left: Expr, tightness: int) -> Expr | None:
        token = self.tokens[self.position]
        operator = token.text if token.kind == "name" else token.kind
        if operator in LEFT_TO_RIGHT and LEFT_TO_RIGHT[operator][0] >= tightness:
            self.take()
            level, build = LEFT_TO_RIGHT[operator]
            right = self.expression(level + 1)
            result = build(left, right)
            if operator in ("/", "//", "%") and right.op == "const" and right.value == 0:
                self.refuse(result, self.error(token, "this divides by zero."))
            return self.checked(result, token)
        if operator == "^":
            self.take()
            return self.checked(left ** self.expression(ops.SIGN), token)
        if operator in COMPARISONS and tightness <= ops.COMPARISON:
            return self.comparisons(left)
        if operator == "if" and tightness <= ops.CONDITIONAL:
            self.take()
            condition = self.expression(ops.OR)
            if self.peek().text != "else":
                raise self.error(self.peek(), "'else' is missing: write 'a if condition else b'.")
            self.take()
            return self.checked(select(condition, left, self.expression()), token)
        return None

    def comparisons(self, left: Expr) -> Expr:
        result = const(1)
        while self.peek().kind in COMPARISONS:
            token = self.take()
            right = self.expression(ops.SUM)
            holds = COMPARISONS[token.kind](left, right)
            result, left = self.checked(ops.conjunction(result, holds), token), right
        return result

    def operand(self) -> Expr:
        token = self.tokens[self.position]
        if token.kind not in ("-", "+", *_OPERAND_STARTS):
            raise self.unexpected()
        self.take()
        match token.kind:
            case "number":
                result = const(float(token.text))
            case "name":
                result = self.named(token)
            case "-":
                result = -self.expression(ops.SIGN)
            case "+":
                result = self.expression(ops.SIGN)
            case "√":
                result = apply("sqrt", self.expression(ops.SIGN))
            case _:
                result = self.expression()
                self.close(token)
        return self.checked(result, token)

    def close(self, opening: Token) -> None:
        closer = _CLOSERS[opening.kind]
        if self.peek().kind != closer and self.peek().kind in ("end", *_CLOSERS.values()):
            raise self.error(opening, f"this {opening.text!r} is never closed by {closer!r}.")
        self.expect(closer)

    def named(self, token: Token) -> Expr:
        name = self.scope.names.find(token.text)
        if token.text == "not" and name is None:
            return ops.negation(self.expression(ops.NOT))
        if name is not None and f"{name}*" in self.scope.values and self.take_star():
            return self.scope.values[f"{name}*"]
        if self.peek().kind in _CLOSERS:
            return self.call(token, name)
        if name is not None:
            return self.scope.values[name]
        if canonical(token.text) in ("pi", "π"):
            return const(math.pi)
        # A bare `e` is more often a forgotten parameter than Euler's number.
        if canonical(token.text) == "e" and self.peek().kind == "^":
            self.take()
            return apply("exp", self.expression(ops.SIGN))
        raise self.unknown_name(token)

    def take_star(self) -> bool:
        """Take the star of ``S*`` or ``S^*``, if that is what comes next and not a product."""
        star, after = self.peek(), self.peek(1)
        if star.text == "^" and after.kind == "*":
            self.position += 2
            return True
        if star.start != self.peek(-1).end or star.text not in ("*", "**"):
            return False
        before_operand = after.kind in _OPERAND_STARTS
        if star.text == "**":
            unclear = before_operand and after.kind != "number"
        else:
            unclear = before_operand and after.start > star.end
        if unclear:
            name = self.peek(-1).text
            raise self.error(star, f"this is ambiguous: write ({name}*)*x, {name}*x or {name}^x.")
        if star.text == "**" or before_operand:
            return False
        self.take()
        return True

    def call(self, token: Token, name: str | None) -> Expr:
        function = FUNCTIONS.get(canonical(token.text))
        if (hook := self.scope.function_names.find(token.text)) is not None:
            function = Function(self.scope.functions[hook], 1, math.inf)
        if function is None and name is not None:
            return self.with_variables(name)
        if function is None:
            raise self.error(token, hints.unknown_function(token.text, self.scope.names))
        args = self.arguments(self.take(), function.lists)
        if not function.fewest <= len(args) <= function.most:
            count = {function.fewest: "", math.inf: " or more"}.get(function.most, " or 2")
            raise self.error(
                token, f"{token.text} takes {function.fewest}{count} argument(s), not {len(args)}."
            )
        try:
            return function.build(*args)
        except ModelError as error:
            raise self.error(token, str(error)) from None

    def arguments(self, opening: Token, lists: tuple[int, ...] = ()) -> list[Any]:
        args: list[Any] = []
        while True:
            args.append(self.numbers() if len(args) in lists else self.expression())
            if self.peek().kind != ",":
                self.close(opening)
                return args
            self.take()

    def numbers(self) -> list[float]:
        opening = self.peek()
        items = self.arguments(self.take()) if opening.kind == "[" else []
        if not items or any(item.op != "const" for item in items):
            raise self.error(opening, "expected a list of numbers, such as [0, 10, 20].")
        return [item.value for item in items]

    def with_variables(self, name: str) -> Expr:
        """``S(t)``, ``beta(t)`` or ``f(S, I)``: a name with the variables that it depends on."""
        value, opening = self.scope.values[name], self.position
        args = self.arguments(self.take())
        given = {arg.value if arg.op == "symbol" else None for arg in args}
        own = symbol_names([value]) & self.scope.variables
        is_definition = value.op != "symbol"
        is_of_time = given == {"t"} and name != "t"
        if is_of_time or (is_definition and given == own) or name in self.scope.opaque:
            return value
        self.position = opening
        if is_definition and own:
            raise self.error(
                self.peek(),
                f"{name} is a definition in terms of {', '.join(sorted(own))}, and takes no other "
                f"arguments. To multiply, write '{name}*('.",
            )
        raise self.unexpected()
