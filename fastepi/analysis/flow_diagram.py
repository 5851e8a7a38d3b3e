"""What a model's flow diagram says: its boxes, its arrows and the lines of its key."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from fastepi._entries import columns_by_name, split_entry
from fastepi.algebra.graph import Expr, symbol, symbol_names
from fastepi.algebra.printing import to_text
from fastepi.analysis.arrows import arrows_of, meanings
from fastepi.analysis.compartments import Compartments
from fastepi.errors import LimitError
from fastepi.model.interventions import Jump, Trigger
from fastepi.model.model import Model, built
from fastepi.model.typesetting import Sums, latex_name, typeset
from fastepi.model.writes import warn_of_writes
from fastepi.model.writing import as_text

MOST_BOXES = 25  # more cannot be read on one page
_LONGEST_TEXT = 400


class Formula(NamedTuple):
    """As LaTeX, and as plain text for where that cannot be set."""

    latex: str
    text: str


class Link(NamedTuple):
    """An `Arrow` between the boxes of these numbers."""

    source: int | None
    target: int | None
    rate: Formula
    moves: bool


class FlowDiagram:
    """A box for each compartment, however many entries it has. A line of ``key`` is in pieces."""

    def __init__(self, model: Model) -> None:
        spec, declaration = built(model).spec, built(model).declaration
        if (count := len(columns_by_name(spec.states))) > MOST_BOXES:
            raise LimitError(
                f"A flow diagram shows up to {MOST_BOXES} states, and this model has {count:,}."
            )
        warn_of_writes(spec, "a flow diagram")
        self.taken = set(declaration.names)
        self.key: list[list[Formula | str]] = []
        self._sums: Sums = {}
        written = as_text(declaration) if spec.indexing or declaration.jumps else declaration
        read: Callable[[object], Expr]
        if spec.indexing:
            whole = Compartments(written, spec)
            spec, self._sums, read = whole.spec, whole.sums, whole.read
            arrows = arrows_of(spec, whole.within) if spec.flows or not written.flows else []
            for move in whole.moves:
                ends = (self._formula(symbol(str(x))) for x in (move.source, move.target))
                self.key.append([next(ends), " → ", next(ends), ":  ", self._formula(move.rate)])
            rates = [x.rate for x in arrows] + [x.rate for x in whole.moves]
            named = dict(self._used(rates, whole.meanings))
        else:
            arrows, scope = arrows_of(spec), written.scope(opaque=True)
            named, read = meanings(spec, arrows), lambda text: scope.parse(str(text), "a jump")
        self.boxes = [self._formula(symbol(name)) for name in spec.states]
        self.is_infected = [name in spec.infected for name in spec.states]
        box = {name: i for i, name in enumerate(spec.states)}
        self.links = [
            Link(box.get(x.source or ""), box.get(x.target or ""), self._formula(x.rate), x.moves)
            for x in arrows
        ]
        self.key += [[self._formula(symbol(k)), " = ", self._formula(x)] for k, x in named.items()]
        self.key += [self._change(x, read) for x in written.jumps if isinstance(x, Jump | Trigger)]

    def _formula(self, root: Expr, is_condition: bool = False) -> Formula:
        text = to_text(root, longest=_LONGEST_TEXT)
        return Formula(typeset(root, is_condition, self._sums), text)

    def _used(self, rates: list[Expr], defined: dict[str, Expr]) -> Iterator[tuple[str, Expr]]:
        """The definitions that ``rates`` name, with any subscripts and inside any sum."""
        waiting = dict(defined)
        while rates:
            names = symbol_names(rates)
            rates = [self._sums[symbol(x)][1] for x in names if symbol(x) in self._sums]
            for key in [key for key in waiting if split_entry(key)[0] in columns_by_name(names)]:
                rates.append(waiting.pop(key))
                yield key, rates[-1]

    def _change(self, jump: Jump | Trigger, read: Callable[[object], Expr]) -> list[Formula | str]:
        line: list[Formula | str]
        if isinstance(jump, Trigger):
            line = ["when ", self._formula(read(jump.when), is_condition=True)]
        else:
            line = ["at ", Formula("t", "t"), " = ", self._formula(read(jump.times[0]))]
            line += [", …"] * (len(jump.times) > 1)
            line += [] if jump.every is None else [" and every ", self._formula(read(jump.every))]
            line += [] if jump.until is None else [" until ", self._formula(read(jump.until))]
        for i, (name, new) in enumerate(jump.changes.items()):
            changed = Formula(latex_name(name), name)
            line += [",  " if i else ":  ", changed, " ← ", self._formula(read(new))]
        return line
