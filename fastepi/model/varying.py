"""Writing schedules and tables into a model's dynamics."""

from collections.abc import Mapping
from dataclasses import replace

from fastepi.algebra import graph
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import TIME, Expr, substitute
from fastepi.algebra.limits import check_size
from fastepi.errors import ModelError
from fastepi.model.interventions import Table, Term, Varying
from fastepi.model.parser import Scope, scope_of
from fastepi.model.spec import Spec

# Beyond this many switches a binary search beats a chain of comparisons.
_LONGEST_CHAIN = 8


def with_varying(
    spec: Spec, varying: Mapping[str, Varying], declared: frozenset[str] = frozenset()
) -> Spec:
    """``spec`` with each parameter in ``varying`` replaced by its course in time.

    The region, the initial values, the period and the times of jumps take its earliest value.
    Those ``declared`` in the model itself have no plain value for a schedule to refer to.
    """
    if not varying:
        return spec
    if both := [name for rule in spec.triggers for name, _ in rule.changes if name in varying]:
        raise ModelError(
            f"A trigger sets {both[0]}, so it cannot also follow a schedule or table. Give each "
            f"a parameter of its own, and define {both[0]} from the two, as their product."
        )
    scope = scope_of(spec, bare="")
    courses, earliest = {}, {}
    for name, value in varying.items():
        allowed = set(spec.parameters) - (set(varying) - {name}) - declared
        with scope.standing_at(spec.indexing.place_of(name)):
            courses[name], earliest[name] = _course(name, value, scope, allowed)
    plain = {name: float(evaluate(earliest[name], spec.parameters)) for name in declared}
    result = spec.substituted(courses)
    result = replace(
        result, parameters={**spec.parameters, **plain}, courses={**courses, **result.courses}
    )
    check_size(len(result.states), result.rhs)
    return _with_constants(result, earliest)


def _course(name: str, value: Varying, scope: Scope, allowed: set[str]) -> tuple[Expr, Expr]:
    if isinstance(value, Table):
        return graph.interpolate(TIME, value.times, value.values), graph.const(value.values[0])

    def read(term: Term) -> Expr:
        if not isinstance(term, str):
            return graph.const(term)
        node = scope.parse(term, f"the schedule for {name}")
        if others := graph.symbol_names([node]) - allowed:
            raise ModelError(
                f"The schedule for {name} uses {min(others)} in {term!r}, but may use only "
                f"parameters that are constant in time. Declare one, such as {min(others)}_0."
            )
        return node

    times, levels = [read(term) for term in value.times], [read(term) for term in value.values]
    if len(times) > _LONGEST_CHAIN and all(node.op == "const" for node in times + levels):
        piece = graph.search([node.value for node in times], TIME)
        return graph.gather([node.value for node in levels], piece), levels[0]
    course = levels[-1]
    for time, before in zip(reversed(times), reversed(levels[:-1]), strict=True):
        course = graph.select(graph.apply("lt", TIME, time), before, course)
    return course, levels[0]


def _with_constants(spec: Spec, values: Mapping[str, Expr]) -> Spec:
    def swap(root: Expr) -> Expr:
        return substitute([root], values)[0]

    jumps = [
        replace(
            jump,
            times=tuple(map(swap, jump.times)),
            every=jump.every and swap(jump.every),
            until=jump.until and swap(jump.until),
        )
        for jump in spec.jumps
    ]
    return replace(
        spec,
        region=tuple(replace(bound, excess=swap(bound.excess)) for bound in spec.region),
        initial={state: swap(value) for state, value in spec.initial.items()},
        initial_as_written={state: swap(x) for state, x in spec.initial_as_written.items()},
        period=spec.period and swap(spec.period),
        jumps=tuple(jumps),
    )
