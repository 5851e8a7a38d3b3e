"""A model's equations in the plain notation of certificates, with every number as it was written.

The model's own graphs cannot serve, since they fold constants in floating point. So its texts are
read again, by parsers for which a number is a symbol unless arithmetic on it is exact.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction

from fastepi._text import exact
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import Expr, apply, const, fold, rebuild, symbol, symbol_names, walk
from fastepi.algebra.printing import name_parts, to_text
from fastepi.checker import Unproved
from fastepi.model.build import build
from fastepi.model.declaration import Declaration
from fastepi.model.grammar import Parser, Scope
from fastepi.model.indexed.expressions import IndexedParser
from fastepi.model.names import canonical
from fastepi.model.spec import Constraint
from fastepi.model.tokens import Token

_ARITHMETIC = "const symbol add sub neg mul div pow"
_ENCLOSED = (
    f"{_ARITHMETIC} exp expm1 log log1p sqrt atan sin cos sinh cosh tanh abs min max".split()
)
_SWITCHES = ("lt", "le", "eq", "select", "floor", "search", "gather")
# Nobody types more digits than this: they are what is left of a fraction such as 1/21.
_TYPED_DIGITS, _LARGEST_DENOMINATOR = 13, 10**6
_LARGEST_WHOLE = 2**26  # a product of two is still exact
_BASES = {"log10": "10", "log2": "2"}
_PI = "(4*atan(1))"


def number_text(value: float) -> str:
    """The decimal or the fraction that was written to give ``value``."""
    if len(Decimal(exact(value)).normalize().as_tuple().digits) > _TYPED_DIGITS:
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        if float(fraction) == value:
            return str(fraction)
    return exact(value)


def _as_symbol(node: Expr) -> Expr:
    """A constant as a symbol whose name is its text."""
    if node.op != "const" or not math.isfinite(node.value):
        return node
    text = _PI if node.value == math.pi else number_text(node.value)
    return symbol(f"({text})" if "/" in text or text[0] == "-" else text)


def _is_whole(node: Expr) -> bool:
    return node.op == "const" and node.value % 1 == 0 and abs(node.value) <= _LARGEST_WHOLE


def _is_literal(name: str) -> bool:
    return name[0] in "0123456789.("


class _Literal(Parser):
    """Small whole numbers stay constants, so that conditions on indices are decided."""

    is_argument = False

    def operand(self) -> Expr:
        token, outer = self.peek(), self.is_argument
        is_power_of_e = token.text == "e" and self.peek(1).kind == "^"
        is_call = token.kind == "name" and self.peek(1).kind in "([{" and token.text != "sum"
        self.is_argument |= token.kind == "√" or is_power_of_e or is_call
        found, self.is_argument = super().operand(), outer
        if is_call and (base := _BASES.get(canonical(token.text))) and found.op == "div":
            return found.args[0] / apply("log", symbol(base))
        if token.kind == "number" and _is_typed(token):
            text = token.text.replace("_", "")
            is_kept = _is_whole(found) and not outer and Decimal(text) == found.value
            return found if is_kept else symbol(text)
        return found if _is_whole(found) and not outer else _as_symbol(found)

    def extend(self, left: Expr, tightness: int) -> Expr | None:
        is_inexact = self.peek().kind in ("/", "^") or not _is_whole(left)
        return super().extend(_as_symbol(left) if is_inexact else left, tightness)


def _is_typed(token: Token) -> bool:
    """Whether its text is the user's, and not the value of a sign such as ⅓."""
    return token.end - token.start == len(token.text)


class _IndexedLiteral(_Literal, IndexedParser):
    pass


class _LiteralDeclaration(Declaration):
    def scope(self, opaque: bool = False) -> Scope:
        scope, kind = super().scope(opaque), _IndexedLiteral if self.indexing else _Literal
        scope.parser = lambda text, where: kind(text, scope, where)  # type: ignore
        return scope


def as_written(declaration: Declaration, text: str, entry: str) -> Expr:
    """The graph of a text that belongs to ``entry``, in which numbers are symbols."""
    scope = _LiteralDeclaration(**vars(declaration)).scope()
    with scope.standing_at(declaration.indexing.place_of(entry)):
        return scope.parse(text, f"the value of {entry}")


def require_enclosures(roots: Iterable[Expr], subject: str) -> None:
    """Raise `Unproved` if the checker has no bounds for an operation in ``roots``."""
    for node in walk(list(roots)):
        if node.op in _SWITCHES:
            raise Unproved(
                f"there is a switch or a table in {subject}, which the method cannot take"
            )
        if node.op not in _ENCLOSED:
            raise Unproved(f"the checker has no enclosure of the function {node.op}, in {subject}")


def _settled(node: Expr, args: list[Expr]) -> Expr:
    """A switch that reads only numbers takes the side that it takes in the model."""
    node = rebuild(node, args)
    test = node.args[0] if node.op == "select" else node
    if node.op not in _SWITCHES or not all(map(_is_literal, names := symbol_names([test]))):
        return node
    numbers = {x: math.pi if x == _PI else float(Fraction(x.strip("()"))) for x in names}
    value = const(float(evaluate(test, numbers)))
    return value if test is node else rebuild(node, [value, *node.args[1:]])


def plain_text(root: Expr, names: Mapping[Expr, str] | None = None) -> str:
    """``root`` as text. A constant is the decimal or the fraction that it stands for."""
    words = _words(root, names or {})
    return words.get(root) or to_text(root, words)


def _words(root: Expr, names: Mapping[Expr, str]) -> dict[Expr, str]:
    return {x: _as_symbol(x).value for x in walk([root]) if x.op == "const"} | dict(names)


def bound_text(bound: Constraint, names: Mapping[Expr, str] | None = None) -> str:
    """``bound`` as one comparison."""
    excess, relation = bound.excess, "==" if bound.equality else "<="
    sides = {"sub": excess.args, "neg": (const(0), *excess.args)}.get(excess.op, (excess, const(0)))
    return f"{plain_text(sides[0], names)} {relation} {plain_text(sides[1], names)}"


@dataclass(frozen=True)
class Transcript:
    """A model's graphs, in which numbers are symbols. ``names`` are its definitions."""

    rates: dict[str, Expr]
    region: tuple[Constraint, ...]
    names: dict[Expr, str]

    @staticmethod
    def of(declaration: Declaration, changes: Mapping[str, float]) -> "Transcript":
        """The model of ``declaration``, with ``changes`` in place of some parameters."""
        bare = replace(declaration, initial={}, period=None, jumps=())
        spec = build(_LiteralDeclaration(**vars(bare)))

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "symbol" and node.value in changes:
                return const(changes[node.value])
            return _settled(node, args) if args else node

        rates, defined = fold(spec.rhs, visit), fold(list(spec.definitions.values()), visit)
        names = {node: x for x, node in zip(spec.definitions, defined, strict=True) if node.args}
        if is_traced(declaration):
            names = name_parts(rates, {*spec.states, *spec.parameters, *spec.definitions}) | names
        region = tuple(replace(h, excess=fold([h.excess], visit)[0]) for h in spec.region)
        return Transcript(dict(zip(spec.states, rates, strict=True)), region, names)

    def definitions(self, roots: Iterable[Expr]) -> dict[str, str]:
        """The text of each definition under ``roots``."""
        nodes = [node for node in walk(list(roots)) if node in self.names]
        return {self.names[x]: to_text(x, _words(x, self.names)) for x in nodes}


def is_traced(declaration: Declaration) -> bool:
    """Whether some equation came as a graph, so that its numbers are already rounded."""
    return any(isinstance(rate, Expr) for rate in declaration.equations.values())
