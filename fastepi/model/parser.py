"""Reading a user's text over the names of a model."""

from collections.abc import Mapping
from functools import partial
from itertools import starmap
from typing import Any

from fastepi._entries import entry_name
from fastepi.algebra.graph import TIME, Expr, symbol
from fastepi.model.grammar import Functions, Scope
from fastepi.model.indexed.expressions import scope_with
from fastepi.model.indexed.subscripts import text_at
from fastepi.model.spec import Spec

__all__ = ["Scope", "parse", "parse_named", "scope_of"]


def scope_of(
    spec: Spec,
    extra: Mapping[str, Expr] | None = None,
    functions: Functions | None = None,
    bare: str = "total",
) -> Scope:
    """The states, parameters and definitions of ``spec``, time, and ``extra``.

    An indexed name with no subscripts stands for its total, or as ``bare`` says for its entry.
    """
    values = {name: symbol(name) for name in (*spec.states, *spec.parameters)}
    values |= {**spec.definitions, "t": TIME, **(extra or {})}
    return scope_with(values, spec.states, spec.indexing, functions, bare)


def parse(
    text: str,
    spec: Spec,
    extra: Mapping[str, Expr] | None = None,
    functions: Functions | None = None,
    where: str = "the expression",
) -> Expr:
    """The graph of ``text`` over the names of ``spec``, ``t`` and ``extra``.

    A name in ``extra`` may end in a star, as ``S*``. Each of ``functions`` is called with the
    graphs of its arguments, and may raise `ModelError`. A scheduled parameter stands for its
    course in time, as it does in the equations.
    """
    return scope_of(spec, {**spec.courses, **(extra or {})}, functions).parse(text, where)


def parse_named(texts: Mapping[Any, str], spec: Spec, where: str) -> dict[Any, Expr]:
    """`parse` of each text, by name. One that leaves indices free is read for each entry.

    ``{"cases": "force[a]*S[a]"}`` gives ``cases[0]`` and so on, and ``I[a]`` gives ``I[0]``.
    """
    scope, indexing, found = scope_of(spec, spec.courses), spec.indexing, {}
    for name, text in texts.items():
        for at, root in scope.each(partial(scope.parse, text, where)):
            own = entry_name(name, starmap(indexing.subscript, at.items())) if at else name
            found[text_at(indexing, text, at) if at and name == text else own] = root
    return found
