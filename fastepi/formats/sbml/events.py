"""SBML's events as jumps and triggers.

Triggers that are due together fire in the order listed, each on what the last left, and none is
dropped. Where SBML asks for something else, further triggers first note the values of that instant.
"""

from collections.abc import Iterator
from dataclasses import replace

from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    select,
    substitute,
    symbol,
    symbol_names,
    walk,
)
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.errors import LimitError, ModelError
from fastepi.formats.sbml.logic import all_of, any_of, conjuncts
from fastepi.formats.sbml.quantities import Event, Quantities
from fastepi.formats.sbml.timing import Advancer, Moment, bound_of, moment_of
from fastepi.model.functions import negation

_LONGEST_CASCADE = 100
_MOST_KINDS_OF_JUMP = 60  # the engine takes a few more
_MOST_EVENTS = 1000  # each pair of them is compared


class Events:
    """The events of a model, which this puts in the order in which they fire together."""

    def __init__(self, quantities: Quantities) -> None:
        if len(quantities.events) > _MOST_EVENTS:
            count = len(quantities.events)
            raise LimitError(f"The model has {count:,} events; the limit is {_MOST_EVENTS:,}.")
        self._quantities = quantities
        self._varying = quantities.varying
        self._rules = quantities.written_out(self._varying)
        self._values = quantities.start_values()
        self._conditions: dict[Event, Expr] = {}
        self._moments: dict[Event, Moment | None] = {}
        # The quantities in each event's new values, and in its condition.
        self._reads: dict[Event, set[str]] = {}
        self._watched: dict[Event, set[str]] = {}
        self._keep(sorted(quantities.events, key=self._rank))
        self._check_priorities()

    def _keep(self, events: list[Event]) -> None:
        self._quantities.events = events
        for event in events:
            self._conditions[event] = condition = self._in_full(event.condition)
            self._watched[event] = symbol_names([condition])
            self._moments[event] = moment_of(event, condition, self._varying)
            self._reads[event] = symbol_names(map(self._in_full, event.changes.values()))

    def _in_full(self, root: Expr) -> Expr:
        return substitute([root], self._rules)[0]

    def _rank(self, event: Event) -> tuple[float, bool]:
        """Without priorities any order is right, and the simplest drops the fewest events."""
        priority = event.priority
        return -priority.value if priority and priority.op == "const" else 0.0, event.persistent

    def _may_coincide(self, a: Event, b: Event) -> bool:
        times = [moment.time for moment in (self._moments[a], self._moments[b]) if moment]
        are_fixed = len(times) == 2 and all(time.op == "const" for time in times)
        return not are_fixed or times[0] is times[1]

    def _interfere(self, a: Event, b: Event) -> bool:
        """Whether it can matter which of two events comes first."""
        return self._may_coincide(a, b) and any(
            name in other.changes or name in self._reads[other] or name in self._watched[other]
            for one, other in ((a, b), (b, a))
            for name in one.changes
        )

    def _check_priorities(self) -> None:
        """Priorities are taken only where they come to a fixed order."""
        events = self._quantities.events
        ranked = [event for event in events if event.priority is not None]
        for event in ranked if len(events) > 1 else ():
            assert event.priority is not None
            rivals = [e for e in events if e is not event and self._interfere(event, e)]
            causes = [e for e in rivals if not self._watched[event].isdisjoint(e.changes)]
            problem = ""
            if event.priority.op != "const":
                problem = "is not a plain number"
            elif any(other.priority is event.priority for other in rivals):
                problem = "ties with another, which asks for a random order"
            elif causes and len(rivals) > 1:
                problem = "may put it ahead of events that are already waiting"
            if problem:
                raise ModelError(
                    f"The priority of the {event.name} {problem}. That is not supported."
                )

    def fire_at_start(self) -> None:
        """Make what fires at time 0 part of the initial values, since SBML's output shows it."""
        quantities, events = self._quantities, self._quantities.events
        now: dict[str, Expr] = {"t": ZERO}

        def present(root: Expr) -> Expr:
            return substitute([self._in_full(root)], now)[0]

        held = {event: ZERO if event.at_start else present(event.condition) for event in events}
        fired: set[Event] = set()
        for _ in range(_LONGEST_CASCADE):
            holds = {event: present(event.condition) for event in events}
            tests = {event: all_of([negation(held[event]), holds[event]]) for event in events}
            due = [event for event in events if evaluate(tests[event], self._values)]
            if not due:
                break
            noted = {e: {name: present(new) for name, new in e.changes.items()} for e in due}
            for event in due:
                test, values = tests[event], noted[event]
                if not event.persistent and present(event.condition) is not holds[event]:
                    test = all_of([test, present(event.condition)])
                if not event.from_trigger_time:
                    values = {name: present(new) for name, new in event.changes.items()}
                now |= {k: select(test, new, now.get(k, symbol(k))) for k, new in values.items()}
            held = holds
            fired.update(due)
        else:
            raise ModelError("The events set one another off without end at time 0.")
        names = [name for name in quantities.starts if name in now]
        firsts = quantities.name_starts(names, quantities.starts)
        quantities.starts |= {name: substitute([now[name]], firsts)[0] for name in names}
        kept = [event for event in events if not self._is_over(event, event in fired)]
        self._keep([replace(e, at_start=False) if e in fired else e for e in kept])

    def _is_over(self, event: Event, has_fired: bool) -> bool:
        moment = self._moments[event]
        if moment is None:
            return False
        return moment.happens is ZERO or (has_fired and moment.time is ZERO)

    def as_jumps(self, early: Expr) -> list[JumpRule] | None:
        """The events as jumps, if all change only states, at fixed times that do not interfere."""
        events, advancer = self._quantities.events, self._advancer(early)
        times: dict[tuple[tuple[str, Expr], ...], list[Expr]] = {}
        for k, event in enumerate(events):
            moment = self._moments[event]
            if moment is None or not event.changes.keys() <= self._quantities.rates.keys():
                return None
            # A jump at a negative time is never made, which is right unless it is due at the start.
            is_certain = moment.happens is ONE and (moment.is_after or moment.time.op == "const")
            is_plain = moment.is_after and moment.happens is apply("le", ZERO, moment.time)
            if not (is_certain or is_plain) or any(self._interfere(event, e) for e in events[:k]):
                return None
            time = moment.time if moment.is_after else moment.time * early
            times.setdefault(tuple(self._new_values(event, advancer).items()), []).append(time)
        if len(times) > _MOST_KINDS_OF_JUMP:
            return None
        return [JumpRule(changes, tuple(when)) for changes, when in times.items()]

    def as_triggers(self, early: Expr) -> list[TriggerRule]:
        """The events as triggers, after those that note values in new parameters."""
        events, advancer = self._quantities.events, self._advancer(early)
        noting, acting = [], []
        for k, event in enumerate(events):
            condition, at_start = self._condition(event, advancer)
            earlier = {n for e in events[:k] if self._may_coincide(e, event) for n in e.changes}
            changes = self._new_values(event, advancer)
            notes: dict[str, Expr] = {}
            for name, new in changes.items() if event.from_trigger_time else ():
                if earlier & symbol_names([self._in_full(new)]):
                    changes[name] = self._note(notes, f"{name}_next", new)
            if not event.persistent:
                stands = all_of(self._tests_of_standing(condition, earlier, notes))
                changes = {name: select(stands, new, symbol(name)) for name, new in changes.items()}
            noting += [TriggerRule(condition, tuple(notes.items()), at_start)] * bool(notes)
            acting.append(TriggerRule(condition, tuple(changes.items()), at_start))
        return noting + acting

    def _note(self, notes: dict[str, Expr], wish: str, value: Expr) -> Expr:
        name = self._quantities.fresh(wish)
        self._quantities.starts[name], notes[name] = ZERO, value
        return symbol(name)

    def _tests_of_standing(
        self, condition: Expr, earlier: set[str], notes: dict[str, Expr]
    ) -> Iterator[Expr]:
        """That the ``earlier`` changes have not undone the condition."""
        for part in conjuncts(condition):
            read = symbol_names([self._in_full(part)])
            if read & earlier and read & {"t", *self._quantities.rates}:
                # At a crossing, round-off decides whether the comparison itself holds yet.
                same = [
                    apply("eq", symbol(name), self._note(notes, f"{name}_seen", symbol(name)))
                    for name in sorted(read & earlier)
                ]
                yield any_of([all_of(same), part])
            elif read & earlier:
                yield part

    def _advancer(self, early: Expr) -> Advancer:
        return Advancer(early, self._quantities.rates, self._values)

    def _condition(self, event: Event, advancer: Advancer) -> tuple[Expr, bool]:
        full, moving = self._conditions[event], self._quantities.rates
        if (bound := bound_of(full, moving)) and bound.op == "==":
            return advancer.condition(apply("le", bound.time, TIME)), False
        for bound in (bound_of(node, moving) for node in walk([full]) if node.op == "eq"):
            if bound and symbol_names([bound.time]) & self._varying:
                raise ModelError(
                    f"The {event.name} waits, among other things, for time to equal a value that "
                    "events change. That is not supported: write >= in place of ==."
                )
        advanced = advancer.condition(full)
        return event.condition if advanced is full else advanced, event.at_start

    def _new_values(self, event: Event, advancer: Advancer) -> dict[str, Expr]:
        values = {}
        for name, new in event.changes.items():
            full = self._in_full(new)
            advanced = advancer.value(full, self._conditions[event])
            values[name] = new if advanced is full else advanced
        return values
