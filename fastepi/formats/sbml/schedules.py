"""Events at known times that change only parameters, as a formula in time for each parameter.

A model with such formulas and no triggers can be analysed, and a run can start at any time.
"""

from collections.abc import Mapping

from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import ONE, ZERO, Expr, apply, select, substitute, symbol_names
from fastepi.formats.sbml.logic import all_of, any_of
from fastepi.formats.sbml.quantities import Event, Quantities
from fastepi.formats.sbml.timing import Moment, moment_of
from fastepi.model.functions import negation

# The most events to write as formulas, by whether their times are numbers and whether they read
# what others set. If parameters decide their order, the formula must allow for every order.
_MOST_EVENTS = {(True, False): 1000, (True, True): 200, (False, False): 20, (False, True): 4}


def write_schedules(quantities: Quantities) -> None:
    """Replace by rules all the events that can be."""
    varying = quantities.varying
    rules = quantities.written_out(varying)
    values = {
        event: dict(zip(event.changes, substitute([*event.changes.values()], rules), strict=True))
        for event in quantities.events
    }
    moments = {
        event: moment
        for event in quantities.events
        if (moment := moment_of(event, substitute([event.condition], rules)[0], varying))
        and event.priority is None
    }
    reads = {event: symbol_names(values[event].values()) - {"t"} for event in quantities.events}
    _keep_self_contained(moments, reads, quantities)
    if not moments or not _is_small(moments, reads):
        return
    starts = quantities.start_values()
    ordered = sorted(
        moments, key=lambda e: (float(evaluate(moments[e].time, starts)), moments[e].is_after)
    )
    targets = {name for event in moments for name in event.changes}
    names = [name for name in quantities.starts if name in targets]
    firsts = quantities.name_starts(names, quantities.starts)
    courses = _Courses({event: moments[event] for event in ordered}, values, firsts)
    for name in names:
        quantities.rules[name] = courses.course(name)
        del quantities.starts[name]
    quantities.events = [event for event in quantities.events if event not in moments]


def _keep_self_contained(
    moments: dict[Event, Moment], reads: Mapping[Event, set[str]], quantities: Quantities
) -> None:
    """Drop events that share a changing quantity with the states or with any other event."""
    while True:
        others = [event for event in quantities.events if event not in moments]
        unknown = {*quantities.rates, *(name for event in others for name in event.changes)}
        needed = unknown.union(*(reads[event] for event in others))
        tied = [e for e in moments if reads[e] & unknown or not needed.isdisjoint(e.changes)]
        if not tied:
            return
        for event in tied:
            del moments[event]


def _are_fixed(moments: Mapping[Event, Moment]) -> bool:
    return all(moment.time.op == "const" for moment in moments.values())


def _is_small(moments: Mapping[Event, Moment], reads: Mapping[Event, set[str]]) -> bool:
    targets = {name for event in moments for name in event.changes}
    is_chained = any(reads[event] & targets for event in moments)
    return len(moments) <= _MOST_EVENTS[_are_fixed(moments), is_chained]


class _Courses:
    """``moments`` are in their usual order, which a change of parameters may upset."""

    def __init__(
        self,
        moments: Mapping[Event, Moment],
        values: Mapping[Event, Mapping[str, Expr]],
        firsts: Mapping[str, Expr],
    ) -> None:
        self._moments, self._values, self._firsts = moments, values, firsts
        self._rank = {event: rank for rank, event in enumerate(values)}
        self._is_in_order = _are_fixed(moments)
        self._known: dict[tuple[Event, str, frozenset[Event]], Expr] = {}

    def course(self, name: str) -> Expr:
        return self._latest(name, {e: moment.has_passed() for e, moment in self._moments.items()})

    def _latest(self, name: str, passed: Mapping[Event, Expr]) -> Expr:
        """What was last given to ``name``, by those of the events that have ``passed``."""
        result, setters = self._firsts[name], [e for e in passed if name in e.changes]
        for k, event in enumerate(setters):
            rivals = [] if self._is_in_order else setters[:k]
            overruled = any_of(
                all_of([self._precedes(event, other), passed[other]]) for other in rivals
            )
            is_last = all_of([passed[event], negation(overruled)])
            result = select(is_last, self._new_value(event, name, passed), result)
        return result

    def _new_value(self, event: Event, name: str, among: Mapping[Event, Expr]) -> Expr:
        """The value that ``event`` gives, when only events ``among`` these can have come before."""
        key = event, name, frozenset(() if self._is_in_order else among)
        if key not in self._known:
            value = self._values[event][name]
            read = sorted(symbol_names([value]) & self._firsts.keys())
            tests = {
                other: all_of([self._moments[other].happens, self._precedes(other, event, True)])
                for other in (among if read else ())
                if other is not event
            }
            earlier = {other: test for other, test in tests.items() if test is not ZERO}
            before = {other: self._latest(other, earlier) for other in read}
            self._known[key] = substitute([value], before | {"t": self._moments[event].time})[0]
        return self._known[key]

    def _precedes(self, a: Event, b: Event, is_to_be_read: bool = False) -> Expr:
        """Whether ``a`` happens before ``b``; or before ``b`` computes its values."""
        first, second = self._moments[a], self._moments[b]
        wins_tie = (first.is_after, self._rank[a]) < (second.is_after, self._rank[b])
        if is_to_be_read and b.from_trigger_time:
            wins_tie = first.is_after < second.is_after
        if first.time is second.time:
            return ONE if wins_tie else ZERO
        return apply("le" if wins_tie else "lt", first.time, second.time)
