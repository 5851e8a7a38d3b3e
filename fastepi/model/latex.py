"""A model's equations as LaTeX, with its indices and sums as they were written."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from fastepi._entries import entry_name
from fastepi.algebra.graph import Expr, symbol
from fastepi.model.declaration import Declaration
from fastepi.model.indexed.expressions import IndexedParser, IndexedScope
from fastepi.model.interventions import Trigger
from fastepi.model.names import Names
from fastepi.model.tokens import Token
from fastepi.model.typesetting import Sums, latex_name, typeset
from fastepi.model.writing import MOST_LINES, written_equations


class Sides(NamedTuple):
    """Both sides of the first equations and definitions, and whether those are all."""

    shown: list[tuple[str, str]]
    are_all: bool


def sides_of(declaration: Declaration) -> Sides:
    """The sides of a declaration that is all text. Flows that make no equations stand alone."""
    reader = Reader(declaration)
    sides = [
        (rf"\frac{{d{latex_name(state)}}}{{dt}}", text)
        for state, text in written_equations(declaration).items()
    ] or [
        (rf"\mathrm{{flow}}\left({_end(source)} \to {_end(target)}\right)", str(rate))
        for source, target, rate in declaration.flows
    ]
    sides += [(latex_name(name), str(text)) for name, text in declaration.definitions.items()]
    shown = [(left, reader.latex(text)) for left, text in sides[:MOST_LINES]]
    return Sides(shown, len(shown) == len(sides))


def _end(state: str | None) -> str:
    return r"\emptyset" if state is None else latex_name(state)


def to_latex(declaration: Declaration) -> str:
    """`sides_of` and the triggers as an ``aligned`` environment, with dots for any left out."""
    sides, reader = sides_of(declaration), Reader(declaration)
    lines = [f"{left} &= {right}" for left, right in sides.shown] + [r"&\vdots"] * (
        not sides.are_all
    )
    triggers = [jump for jump in declaration.jumps if isinstance(jump, Trigger)]
    lines += [reader.trigger(trigger) for trigger in triggers[:MOST_LINES]]
    lines += [r"&\vdots"] * (len(triggers) > MOST_LINES)
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


class Reader:
    """Typesets texts that use the names of a declaration, and any further ``functions``."""

    def __init__(self, declaration: Declaration, functions: Collection[str] = ()) -> None:
        self.scope = declaration.scope(opaque=True)
        self.scope.functions = {name: partial(self._call, name) for name in functions}
        self.scope.function_names = Names(functions)
        self.calls: dict[Expr, tuple[str, tuple[Expr, ...]]] = {}

    def latex(self, text: str, is_condition: bool = False) -> str:
        self.calls.clear()
        if isinstance(self.scope, IndexedScope):
            parser = Unexpanded(text, self.scope)
            root, sums = parser.whole(), parser.sums
        else:
            root, sums = self.scope.parse(text, "the model"), {}
        found = typeset(root, is_condition, sums)
        for node, (name, arguments) in reversed(self.calls.items()):
            inside = ", ".join(typeset(x, sums=sums) for x in arguments)
            found = found.replace(typeset(node), rf"{latex_name(name)}\left({inside}\right)")
        return found

    def _call(self, name: str, *arguments: Expr) -> Expr:
        node = symbol(f"call {len(self.calls)}")
        self.calls[node] = name, arguments
        return node

    def trigger(self, trigger: Trigger) -> str:
        changes = r",\ ".join(
            rf"{latex_name(name)} \leftarrow {self.latex(str(new))}"
            for name, new in trigger.changes.items()
        )
        return rf"&\text{{when }} {self.latex(trigger.when, is_condition=True)}: \quad {changes}"


class Unexpanded(IndexedParser):
    """Keeps each index, each name with subscripts and each sum as a symbol."""

    def __init__(self, text: str, scope: IndexedScope) -> None:
        super().__init__(text, scope, "the model")
        self.sums: Sums = {}

    def index_value(self, token: Token) -> Expr:
        return symbol(token.text)

    def entry(self, token: Token, name: str, subscripts: tuple[str, ...]) -> Expr:
        if self.peek().kind == "(":
            self.arguments(self.take())
        return symbol(entry_name(name, subscripts))

    def sum(self, token: Token) -> Expr:
        opening = self.take()
        words, indices = self.summation(opening)
        end = self.position + len(words)
        with self.reading_bare("" if indices else "entry"):
            term = self.expression()
        self.end_sum(opening, end)
        node = symbol(f"sum {len(self.sums)}")
        self.sums[node] = (indices or self.own_indices(token, words), term)
        return node
