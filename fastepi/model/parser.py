"""Reading a user's text over the names of a model."""

from collections.abc import Mapping

from fastepi.algebra.graph import TIME, Expr, symbol
from fastepi.model.grammar import Functions, Scope
from fastepi.model.indexed.expressions import scope_with
from fastepi.model.spec import Spec

__all__ = ["Scope", "parse", "scope_of"]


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
