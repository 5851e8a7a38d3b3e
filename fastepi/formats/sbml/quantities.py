"""What an SBML model says, once species, compartments and parameters are all just quantities."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import count

from fastepi.algebra.calculus import tangents
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import ONE, ZERO, Expr, substitute, symbol, symbol_names
from fastepi.errors import ModelError
from fastepi.model.build import in_order


@dataclass(frozen=True, eq=False)
class Event:
    """``changes`` that are made each time ``condition`` becomes true.

    The rest matters only if several are due at once. An event that is not ``persistent`` is dropped
    if another undoes its condition first, and values are computed ``from_trigger_time`` or else
    from what the earlier events left.
    """

    name: str
    condition: Expr
    changes: dict[str, Expr]
    at_start: bool
    persistent: bool
    from_trigger_time: bool
    priority: Expr | None = None


@dataclass
class Quantities:
    """Each quantity has a formula in ``rules``, or else one in ``starts`` and perhaps a rate.

    ``taken`` has every name in use, in the file's order.
    """

    taken: dict[str, None] = field(default_factory=dict)
    starts: dict[str, Expr] = field(default_factory=dict)
    rules: dict[str, Expr] = field(default_factory=dict)
    rates: dict[str, Expr] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    _rate_names: dict[str, str] = field(default_factory=dict)

    def fresh(self, wish: str) -> str:
        """A new name, which is ``wish`` if that is free."""
        names = (f"{wish}_{number}" if number > 1 else wish for number in count(1))
        name = next(name for name in names if name not in self.taken and name != "t")
        self.taken[name] = None
        return name

    @property
    def assigned(self) -> set[str]:
        """The quantities that events change."""
        return {name for event in self.events for name in event.changes}

    @property
    def varying(self) -> set[str]:
        """Time, and all that has a rate or that events change."""
        return {"t", *self.rates, *self.assigned}

    def written_out(self, names: Collection[str]) -> dict[str, Expr]:
        """The rules that depend on ``names``, each in terms of no other such rule."""
        needs = {name: sorted(symbol_names([rule])) for name, rule in self.rules.items()}
        found: dict[str, Expr] = {}
        for name in in_order(needs, "rules"):
            if any(other in found or other in names for other in needs.get(name, ())):
                found[name] = substitute([self.rules[name]], found)[0]
        return found

    def rate_of(self, root: Expr) -> Expr:
        """The rate of change of ``root``, in names that `define_rates` gives their meaning."""
        names = sorted(symbol_names([root]) - {"t"})
        for name in names:
            if name not in self._rate_names:
                self._rate_names[name] = self.fresh(f"rate_of_{name}")
        direction = {name: symbol(self._rate_names[name]) for name in names}
        return tangents([root], direction | {"t": ONE})[0]

    def define_rates(self) -> None:
        """Give a rule to each rate that was asked for, once all rates and rules are known."""
        while missing := [pair for pair in self._rate_names.items() if pair[1] not in self.rules]:
            for name, rate in missing:
                if name in self._rate_names.values():
                    raise ModelError(
                        "A rateOf of something that itself uses rateOf is not supported."
                    )
                rule = self.rules.get(name)
                self.rules[rate] = self.rate_of(rule) if rule else self.rates.get(name, ZERO)

    def resolve_starts(self) -> None:
        """Leave the starts in terms of one another and of constants, with time at 0.

        A quantity with a rule may have had a start until now, which others were to use.
        """
        moving = self.written_out(self.varying)
        formulas = {name: self.rules[name] for name in moving} | self.starts
        needs = {name: sorted(symbol_names([formula])) for name, formula in formulas.items()}
        known = {"t": ZERO}
        for name in in_order(needs, "initial values"):
            if name in formulas:
                formulas[name] = substitute([formulas[name]], known)[0]
                known |= {name: formulas[name]} if name in moving else {}
        self.starts = {name: formulas[name] for name in self.starts if name not in self.rules}

    def start_values(self) -> dict[str, float]:
        """Every quantity at time 0, before any event."""
        formulas, values = self.starts | self.rules, {"t": 0.0}
        needs = {name: sorted(symbol_names([formula])) for name, formula in formulas.items()}
        for name in in_order(needs, "initial values"):
            if name != "t":
                values[name] = float(evaluate(formulas[name], values))
        return values

    def name_starts(self, names: Iterable[str], readers: Iterable[str]) -> dict[str, Expr]:
        """Make the start of each of ``names`` a constant, which the starts of ``readers`` use."""
        constants = {name: symbol(self.fresh(f"{name}_start")) for name in names}
        readers = list(readers)
        for name, constant in constants.items():
            self.starts[constant.value] = self.starts[name]
            readers.append(constant.value)
        new = substitute([self.starts[reader] for reader in readers], constants)
        self.starts |= dict(zip(readers, new, strict=True)) | constants
        return constants
