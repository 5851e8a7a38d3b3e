"""An indexed model as it was written: one state for each compartment, with subscripts and sums."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from fastepi._entries import columns_by_name, entry_name, position_of, split_entry
from fastepi.algebra.graph import ZERO, Expr, fold, rebuild, substitute, symbol, symbol_names
from fastepi.algebra.printing import to_text
from fastepi.analysis.reproduction.terms import Term, add_up, opened, summands
from fastepi.model.declaration import Declaration
from fastepi.model.indexed.subscripts import indices_in
from fastepi.model.latex import Unexpanded
from fastepi.model.spec import Flow, Spec
from fastepi.model.typesetting import Sums

_SOME_SHARE = 0.3  # the value of a symbol that has none of its own; 1 less it is positive


class Compartments:
    """``spec`` has a state such as ``S[a]`` for each, and any other entry or sum as a parameter.

    ``within`` says which states each such parameter is made of. ``moves`` are the flows between
    the entries of one compartment, such as ageing, which leave its total as it is.
    """

    def __init__(self, declaration: Declaration, whole: Spec) -> None:
        self._indexing, self._whole = declaration.indexing, whole
        self._scope: Any = declaration.scope(opaque=True)
        self._boxes = {x: self._indexing.key(x) for x in columns_by_name(whole.states)}
        self.sums: Sums = {}
        self.moves: list[Flow] = []
        self.meanings = {key: self.read(x) for key, x in declaration.definitions.items()}
        flows = [Flow(source, target, self.read(x)) for source, target, x in declaration.flows]
        named = self._written_out()
        equations: dict[str, dict[str, list[Term]]] = {name: {} for name in self._boxes}
        for key, text in declaration.equations.items():
            (rate,) = substitute([self.read(text)], named)
            equations[split_entry(key)[0]][self._spelled(key)] = summands(rate)
        rhs = [self._equation(name, own) if own else ZERO for name, own in equations.items()]
        self.moves += [x for x in flows if self._box(x.source) == self._box(x.target)]
        flows = [
            Flow(self._box(x.source), self._box(x.target), substitute([x.rate], named)[0])
            for x in flows
            if x not in self.moves
        ]
        others = symbol_names([*rhs, *named.values(), *(x.rate for x in flows)])
        others -= {*self._boxes.values(), "t"}
        self.within = {name: self._made_of(name) for name in others}
        self.spec = Spec(
            tuple(self._boxes.values()),
            {name: whole.parameters.get(name, _SOME_SHARE) for name in others},
            tuple(rhs),
            tuple(self._boxes[name] for name in columns_by_name(whole.infected)),
            named,
            tuple(flows),
        )

    def read(self, text: Any) -> Expr:
        """The graph of ``text``, in which equal sums and equal entries are one symbol."""
        parser = Unexpanded(str(text), self._scope)
        root, same = parser.whole(), dict[str, Expr]()

        def alike(node: Expr) -> Expr:
            names = symbol_names([node]) - same.keys()
            return substitute([node], same | {x: symbol(self._spelled(x)) for x in names})[0]

        for node, (indices, term) in parser.sums.items():
            same[node.value] = self._sum(indices, alike(term))
        return alike(root)

    def _sum(self, indices: Sequence[str], term: Expr) -> Expr:
        node = symbol(f"sum({to_text(term)}, {', '.join(indices)})")
        self.sums[node] = indices, term
        return node

    def _renamed(self, root: Expr, subscripts: dict[str, str]) -> Expr:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node in self.sums:
                indices, term = self.sums[node]
                free = {old: new for old, new in subscripts.items() if old not in indices}
                return self._sum(indices, self._renamed(term, free))
            if node.op != "symbol":
                return rebuild(node, args)
            name, own = split_entry(node.value)
            return symbol(entry_name(name, (subscripts.get(x, x) for x in own)))

        return fold([root], visit)[0]

    def _with_subscripts(self, term: Term, subscripts: dict[str, str]) -> Term:
        parts = term.factors, term.divisors
        return Term(
            term.weight, *(tuple(self._renamed(x, subscripts) for x in own) for own in parts)
        )

    def _spelled(self, key: str) -> str:
        """``E[-1]`` under the label of that entry, and a bare ``E`` with its indices."""
        name, subscripts = split_entry(key)
        dims, own = self._indexing.dims.get(name, ()), []
        for dim, subscript in zip(dims, subscripts or dims, strict=True):
            is_fixed = not indices_in(self._indexing, subscript)
            place = position_of(subscript, self._indexing.labels(dim)) if is_fixed else None
            label = None if place is None else self._indexing.subscript(dim, place)
            own.append(label or subscript.replace(" ", ""))
        return entry_name(name, own)

    def _box(self, key: str | None) -> str | None:
        return key and self._boxes[split_entry(key)[0]]

    def _written_out(self) -> dict[str, Expr]:
        """The definitions that have one formula, each in terms of no other such."""
        formulas = Counter(split_entry(key)[0] for key in self.meanings)
        named = {k: x for k, x in self.meanings.items() if formulas[split_entry(k)[0]] == 1}
        for _ in named:
            if symbol_names(named.values()).isdisjoint(named):
                break
            named = dict(zip(named, substitute([*named.values()], named), strict=True))
        return named

    def _made_of(self, name: str) -> set[str]:
        if symbol(name) in self.sums:
            return set().union(*map(self._made_of, symbol_names([self.sums[symbol(name)][1]])))
        entries = self._indexing.entries(split_entry(name)[0])
        used = symbol_names(self._whole.definitions.get(x) or symbol(x) for x in entries)
        return {self._boxes[stem] for stem in columns_by_name(used) if stem in self._boxes}

    def _equation(self, name: str, equations: dict[str, list[Term]]) -> Expr:
        """The terms of the general equation, and those that only some entries have."""
        keys = sorted(equations, key=lambda key: -len(self._free(key)))
        equations = {key: self._apart(equations[key], key) for key in keys}
        terms = list[Term]()
        for key in keys:
            has = {_form(self._at(x, keys[0], key)) for x in terms}
            terms += [x for x in equations[key] if _form(x) not in has]
        for axis in range(len(self._indexing.dims.get(name, ()))):
            terms = self._without_steps(terms, equations, keys[0], axis)
        return add_up(terms)

    def _free(self, key: str) -> list[str]:
        return [x for x in split_entry(key)[1] if x in self._indexing.declared]

    def _apart(self, terms: list[Term], key: str) -> list[Term]:
        """With brackets opened in a chain of stages, and what all entries feed as one's share."""
        name = split_entry(key)[0]

        def has_own(factor: Expr, parts: list[Term], rest: Term) -> bool:
            own = {x for x in symbol_names([factor]) if split_entry(x)[0] == name}
            is_rate = not any(map(self._made_of, symbol_names([factor])))
            is_loss = rest.weight < 0 and symbol(key) in rest.factors
            return len(own) > 1 or (is_rate and is_loss and all(x.weight > 0 for x in parts))

        return [self._unsummed(term, key) for term in opened(add_up(terms), has_own)]

    def _unsummed(self, term: Term, key: str) -> Term:
        """``gamma*sum(I)`` as ``gamma*I[a]``, which is what flows from each entry of I."""
        varying = [x for x in term.factors if any(map(self._made_of, symbol_names([x])))]
        if term.weight < 0 or len(varying) != 1 or varying[0] not in self.sums:
            return term
        indices, inside = self.sums[varying[0]]
        own = {index: self._indexing.original(index) for index in indices}
        taken = {self._indexing.original(x) for x in self._free(key)}
        if len(self._made_of(varying[0].value)) > 1 or len({*own.values()} - taken) < len(own):
            return term
        factors = tuple(self._renamed(inside, own) if x in varying else x for x in term.factors)
        return replace(term, factors=factors)

    def _at(self, term: Term, general: str, key: str) -> Term:
        """A term of the ``general`` equation as it reads for the entries of ``key``."""
        pairs = zip(split_entry(general)[1], split_entry(key)[1], strict=True)
        return self._with_subscripts(term, {a: b for a, b in pairs if a in self._indexing.declared})

    def _without_steps(
        self, terms: list[Term], equations: dict[str, list[Term]], general: str, axis: int
    ) -> list[Term]:
        """What each entry passes to the next cancels, but for what the last one passes on."""
        name, subscripts = split_entry(general)
        if (index := subscripts[axis]) not in self._indexing.declared:
            return terms

        def key_at(subscript: str) -> str:
            return entry_name(name, [subscript if x == index else x for x in subscripts])

        last = key_at(self._indexing.subscript(index, -1))
        for loss in [x for x in terms if x.weight < 0 and symbol(general) in x.factors]:
            step = self._with_subscripts(loss, {index: f"{index}-1"}).times(Term(-1.0))
            if gain := next((x for x in terms if _form(x) == _form(step)), None):
                self.moves.append(Flow(key_at(f"{index}-1"), general, gain.size))
                out = self._at(loss, general, last)
                leaves = _form(out) in map(_form, equations.get(last, [out]))
                terms = [x for x in terms if x is not gain and x is not loss] + [out] * leaves
        return terms


def _form(term: Term) -> tuple[Any, ...]:
    """What is equal for terms that differ only in the order of their factors."""
    parts = chain(map(to_text, term.factors), (f"/{to_text(x)}" for x in term.divisors))
    return term.weight, *sorted(parts)
