"""Reading a text with subscripts and sums, at given positions of its indices."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TypeVar

from fastepi._entries import columns_by_name
from fastepi.algebra.graph import (
    ZERO,
    Expr,
    const,
    fold,
    rebuild,
    symbol,
    symbol_names,
    total,
    walk,
)
from fastepi.algebra.limits import MAX_NODES
from fastepi.errors import LimitError, ModelError
from fastepi.model.functions import FUNCTIONS
from fastepi.model.grammar import Functions, Parser, Scope
from fastepi.model.indexed.indexing import Indexing, Positions
from fastepi.model.indexed.subscripts import (
    SUBSCRIPTS,
    FreeIndexError,
    entry_at,
    indexed_tokens,
    indices_in,
    subscripts_in,
)
from fastepi.model.names import Names, canonical
from fastepi.model.spec import Constraint
from fastepi.model.tokens import Token, names_in

T = TypeVar("T")
# An entry beyond an end, until the term that holds it is known. No name can be this.
_BEYOND = symbol("[beyond]")
# Terms that vanish make no operations, so the limit on those would not stop nested sums.
_MOST_TERMS = 4 * MAX_NODES


class IndexedScope(Scope):
    """A scope whose ``values`` have entries, and whose texts are read at the positions ``at``.

    An indexed name with no subscripts is refused, unless ``bare`` says that it stands for its
    ``"total"``, or for its ``"entry"`` at the present positions.
    """

    def __init__(
        self,
        values: dict[str, Expr],
        variables: tuple[str, ...],
        functions: Functions | None,
        indexing: Indexing,
        bare: str = "",
    ) -> None:
        super().__init__({}, variables, functions)
        self.values, self.names = values, Names(columns_by_name(values))
        self.indexing, self.bare = indexing, bare
        self.terms = 0
        self.sums: dict[tuple[object, ...], Expr] = {}
        self._tokens: dict[str, list[Token]] = {}
        self._last_text = ""

    def tokens(self, text: str) -> list[Token]:
        def takes_subscripts(word: str) -> bool:
            return word in self.indexing.dims or canonical(word) not in FUNCTIONS

        if text not in self._tokens:
            self._tokens[text] = indexed_tokens(text, takes_subscripts)
        return self._tokens[text]

    def parser(self, text: str, where: str) -> Parser:
        self._last_text = text
        return IndexedParser(text, self, where)

    def each(self, read: Callable[[], T]) -> list[tuple[Positions, T]]:
        outer, indices = self.at, list[str]()
        while True:
            try:
                found: list[tuple[Positions, T]] = []
                for at in self.indexing.positions(indices):
                    with self.standing_at({**outer, **at}):
                        found.append((self.at, read()))
                return found
            except FreeIndexError as error:
                indices = self._in_order([*indices, error.index], self._last_text)

    def _in_order(self, indices: list[str], text: str) -> list[str]:
        """As the name in ``text`` with most of them has them, or else as they were declared.

        The order in which they turn up would make ``w[r]*S[a,r]`` the transpose of ``S[a,r]*w[r]``.
        """
        widest: list[str] = []
        for token, following in pairwise(self.tokens(text)):
            used = self.indexing.dims.get(self.names.find(token.text) or "", ())
            if following.kind == SUBSCRIPTS:
                subscripts = subscripts_in(following.text)
                used = tuple(x for own in subscripts for x in indices_in(self.indexing, own))
            if len(own := [x for x in dict.fromkeys(used) if x in indices]) > max(len(widest), 1):
                widest = own
        return sorted(indices, key=[*widest, *self.indexing.declared].index)


class IndexedParser(Parser):
    """A sum reads its term again for each position, so the graph is as if written out."""

    scope: IndexedScope

    def __init__(self, text: str, scope: IndexedScope, where: str) -> None:
        super().__init__(text, scope, where)
        self.indexing, self.bare = scope.indexing, scope.bare
        self.reaches_beyond = False
        self.faults: dict[Expr, Exception] = {}
        self.of_totals: set[Expr] = set()

    def whole(self) -> Expr:
        return self.finished(super().whole())

    def constraints(self) -> list[Constraint]:
        found = super().constraints()
        return [
            Constraint(self.finished(x.excess), x.equality, x.text, strict=x.strict) for x in found
        ]

    def finished(self, root: Expr) -> Expr:
        """``root`` without the terms that reach beyond an end, if all the rest has a value."""
        if self.faults:
            for node in walk([root]):
                if node in self.faults:
                    raise self.faults[node]
        if not self.reaches_beyond:
            return root
        (root,) = fold([root], _without_terms_beyond)
        for node in walk([root]):
            if (node.op == "const" and not math.isfinite(node.value)) or (
                node.op == "div" and node.args[1] is ZERO
            ):
                raise self.error(
                    self.tokens[0], "this has no value where a neighbour beyond an end is 0."
                )
        return ZERO if root is _BEYOND else root

    def refuse(self, node: Expr, error: Exception) -> None:
        # `1/(i - j) if i != j else 0` is sound, so only what is left at the end counts.
        if node.op != "const" or not math.isfinite(node.value):
            self.faults.setdefault(node, error)

    def checked(self, node: Expr, token: Token) -> Expr:
        if self.of_totals and not self.of_totals.isdisjoint(node.args):
            if token.kind in ("*", "/") and self.of_totals.issuperset(node.args):
                raise self.error(
                    token,
                    "this could be worked out for each entry or for the totals. Write sum(x*y) "
                    "for the one, and sum(x)*sum(y) for the other.",
                )
            self.of_totals.add(node)
        return super().checked(node, token)

    def named(self, token: Token) -> Expr:
        name, following = self.scope.names.find(token.text), self.peek()
        if token.text in self.indexing.declared and following.kind != SUBSCRIPTS:
            return self.index_value(token)
        if token.text == "sum" and following.kind == "(" and name is None:
            return self.sum(token)
        if name is None and following.kind == SUBSCRIPTS:
            raise self.unknown_name(token)
        if name is not None and following.kind == SUBSCRIPTS:
            return self.entry(token, name, subscripts_in(self.take().text))
        if name is None or name not in self.indexing.dims:
            return super().named(token)
        if following.kind == "[":
            raise self.error(following, f"write the subscripts as in {self.indexing.key(name)}.")
        return self.without_subscripts(token, name)

    def index_value(self, token: Token) -> Expr:
        if token.text not in self.scope.at:
            raise self.free(token, token.text)
        return const(self.indexing.numbers[token.text][self.scope.at[token.text]])

    def free(self, token: Token, index: str) -> FreeIndexError:
        problem = f"nothing says which {index} is meant. Give a label, or write sum(..., {index})."
        return FreeIndexError(index, str(self.error(token, problem)))

    def entry(self, token: Token, name: str, subscripts: tuple[str, ...]) -> Expr:
        try:
            entry = entry_at(self.indexing, name, subscripts, self.scope.at)
        except FreeIndexError as error:
            raise self.free(token, error.index) from None
        except ModelError as error:
            raise self.error(token, str(error)) from None
        is_starred = (
            f"{entry or self.indexing.entries(name)[0]}*" in self.scope.values and self.take_star()
        )
        if entry is None:
            self.reaches_beyond = True
            return _BEYOND
        value = self.value_of(token, entry + "*" * is_starred)
        return self.with_variables(entry) if self.peek().kind == "(" else value

    def value_of(self, token: Token, entry: str) -> Expr:
        if entry not in self.scope.values:
            raise self.error(token, f"{entry} cannot be used here.")
        return self.scope.values[entry]

    def without_subscripts(self, token: Token, name: str) -> Expr:
        if self.bare == "entry":
            return self.entry(token, name, self.indexing.dims[name])
        if self.bare != "total":
            raise self.error(
                token,
                f"{name} has an index. Write {self.indexing.key(name)} for an entry, or "
                f"sum({name}) for the total.",
            )
        result = total(self.value_of(token, entry) for entry in self.indexing.entries(name))
        self.of_totals.add(result)
        return result

    def sum(self, token: Token) -> Expr:
        """``sum(C[a,b]*I[b], b)``, or ``sum(S + I)`` over all the entries of its names."""
        opening = self.take()
        term, indices = self.summation(opening)
        bare = "" if indices else "entry"
        indices = indices or self.own_indices(token, term)
        first, end = self.position, self.position + len(term)
        # A total that is the same in every equation is read once.
        words = names_in(self.text[opening.end : self.tokens[end].start]) - set(indices)
        key = (self.text, first, *(pair for pair in self.scope.at.items() if pair[0] in words))
        if (result := self.scope.sums.get(key)) is None:
            result = ZERO
            for at in self.indexing.positions(indices):
                self.position = first
                self.count_term(token)
                with self.scope.standing_at({**self.scope.at, **at}), self.reading_bare(bare):
                    result = self.checked(result + self.expression(), token)
            if not (self.faults or self.reaches_beyond):
                self.scope.sums[key] = result
        else:
            self.position = end
        self.end_sum(opening, end)
        return result

    def end_sum(self, opening: Token, end_of_term: int) -> None:
        if self.position != end_of_term:
            raise self.unexpected()
        while self.peek().kind == ",":
            self.position += 2
        self.close(opening)

    def summation(self, opening: Token) -> tuple[list[Token], list[str]]:
        """The tokens of a sum's term, and the indices that follow it."""
        arguments: list[list[Token]] = [[]]
        depth = 0
        for token in self.tokens[self.position : -1]:
            depth += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
            if depth < 0:
                break
            if token.kind == "," and not depth:
                arguments.append([])
            else:
                arguments[-1].append(token)
        else:
            raise self.error(opening, "this '(' is never closed by ')'.")
        term, indices = arguments[0], list[str]()
        for words in arguments[1:]:
            index = words[0].text if len(words) == 1 else ""
            if index not in self.indexing.declared or index in indices:
                problem = f"a sum runs over distinct indices: {', '.join(self.indexing.declared)}."
                raise self.error(words[0] if words else opening, problem)
            indices.append(index)
        return term, indices

    def own_indices(self, token: Token, term: list[Token]) -> list[str]:
        """The indices of a sum that names none. They must be those of every name in it."""
        names = [self.scope.names.find(x.text) or "" for x in term if x.kind == "name"]
        dims = {self.indexing.dims[name] for name in names if name in self.indexing.dims}
        others = [self.scope.values[x] for x in names if x and x not in self.indexing.dims]
        # In sum(E + I), an I with no index would count once for each entry of E.
        repeats = any(word.kind in ("+", "-") for word in term) and (
            symbol_names(others) & self.scope.variables
        )
        if len(dims) != 1 or repeats or any(word.kind == SUBSCRIPTS for word in term):
            index = next(iter(self.indexing.declared))
            raise self.error(
                token, f"say which index this sum runs over, as in sum(x[{index}], {index})."
            )
        return list(dims.pop())

    def count_term(self, token: Token) -> None:
        self.scope.terms += 1
        if self.scope.terms > _MOST_TERMS:
            raise self.error(
                token, f"the sums have more than {_MOST_TERMS:,} terms in all.", LimitError
            )

    @contextmanager
    def reading_bare(self, bare: str) -> Iterator[None]:
        before, self.bare = self.bare, bare
        yield
        self.bare = before


def _without_terms_beyond(node: Expr, args: list[Expr]) -> Expr:
    if node.op in ("mul", "div", "neg") and _BEYOND in args:
        return _BEYOND
    if node.op in ("add", "sub") and set(args) == {_BEYOND}:
        return _BEYOND
    return rebuild(node, [ZERO if arg is _BEYOND else arg for arg in args])


def scope_with(
    values: dict[str, Expr],
    variables: tuple[str, ...],
    indexing: Indexing,
    functions: Functions | None = None,
    bare: str = "",
) -> Scope:
    """A scope that reads subscripts and sums if the model has indices."""
    if not indexing:
        return Scope(values, variables, functions)
    return IndexedScope(values, variables, functions, indexing, bare)
