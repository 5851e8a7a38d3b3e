"""Reading SBML with libSBML, and refusing by name what an ODE with triggers cannot say."""

import warnings
from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import libsbml

from fastepi._text import brief, listed
from fastepi.algebra.graph import ONE, ZERO, Expr, const, substitute, symbol, symbol_names
from fastepi.algebra.limits import check_size
from fastepi.errors import ModelError
from fastepi.formats.sbml.logic import truth
from fastepi.formats.sbml.mathml import Mathematics
from fastepi.formats.sbml.quantities import Event, Quantities
from fastepi.formats.sbml.screening import Screened


def _codes(*prefixes: str) -> set[int]:
    return {getattr(libsbml, name) for name in dir(libsbml) if name.startswith(prefixes)}


# Faults in a file after which libSBML has still read all of its mathematics.
_HARMLESS = _codes(
    *("EmptyList", "EmptyUnit", "IncorrectOrderIn", "NoReactantsOrProducts", "InvalidUnit"),
    *("InvalidMetaidSyntax", "DuplicateMetaId", "InvalidSBOTermSyntax"),
)
_MISSING_OR_UNKNOWN_ATTRIBUTE = _codes("AllowedAttributesOn")


class Document:
    """A file's ``quantities``, with its ``title`` and the ``labels`` that it gives to ids."""

    def __init__(self, screened: Screened) -> None:
        self._document = libsbml.readSBMLFromString(screened.xml)  # it owns the model's memory
        _check_reading(self._document, screened.root_line)
        self._model = model = self._document.getModel()
        self.title: str = model.getName() or model.getId()
        self.quantities = Quantities()
        self.labels: dict[str, str] = {}
        self._math = Mathematics(model, screened.meanings, self.quantities.rate_of)
        self._ids: dict[str, Expr] = {}
        _require_formulas(model)
        self._declare()
        self._read_values()
        self._read_rules()
        self._read_events()
        self._read_species(self._read_reactions())
        self.quantities.define_rates()
        self._require_values()

    def _references(self) -> Iterator[Any]:
        for reaction in self._model.getListOfReactions():
            yield from (*reaction.getListOfReactants(), *reaction.getListOfProducts())

    def _declare(self) -> None:
        model, taken = self._model, self.quantities.taken
        items = [*model.getListOfSpecies(), *model.getListOfCompartments()]
        items += [*model.getListOfParameters(), *model.getListOfReactions()]
        items += [reference for reference in self._references() if reference.isSetId()]
        for item in items:
            if not item.isSetId():
                raise ModelError(f"The {item.getElementName()} at line {item.getLine()} has no id.")
            if item.getId() in taken:
                raise ModelError(f"The id {item.getId()} is declared twice.")
            taken[item.getId()] = None
        for item in items:
            name = self.quantities.fresh("t_") if item.getId() == "t" else item.getId()
            self._ids[item.getId()], self.labels[name] = symbol(name), item.getName()

    def _name(self, id: str, where: str) -> str:
        if id not in self._ids:
            raise ModelError(f"In {where}: {brief(id)} is not defined.")
        return str(self._ids[id].value)

    def _formula(self, item: Any, where: str, local: Mapping[str, Expr] | None = None) -> Expr:
        return self._math.read(item.getMath(), ChainMap(dict(local or {}), self._ids), where)

    def _size(self, species: Any) -> Expr:
        """What a species' amount is divided by to give the value of its id."""
        name = self._name(species.getCompartment(), f"the species {species.getId()}")
        compartment = self._model.getCompartment(species.getCompartment())
        is_point = compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0
        return ONE if species.getHasOnlySubstanceUnits() or is_point else symbol(name)

    def _read_values(self) -> None:
        model, values = self._model, {}
        for species in model.getListOfSpecies():
            id, size = species.getId(), self._size(species)
            if species.isSetInitialAmount():
                values[id] = species.getInitialAmount() / size
            elif species.isSetInitialConcentration():
                factor = self._ids[species.getCompartment()] if size is ONE else ONE
                values[id] = species.getInitialConcentration() * factor
        for item in model.getListOfCompartments():
            values[item.getId()] = const(item.getSize() if item.isSetSize() else 1)
        values |= {
            p.getId(): const(p.getValue()) for p in model.getListOfParameters() if p.isSetValue()
        }
        values |= {r.getId(): _stoichiometry(r) for r in self._references() if r.isSetId()}
        starts = self.quantities.starts
        starts |= {self._ids[id].value: value for id, value in values.items()}
        assignments = [item for item in model.getListOfInitialAssignments() if item.isSetMath()]
        _require_once([item.getSymbol() for item in assignments], "initial assignment")
        for item in assignments:
            where = f"the initial assignment to {item.getSymbol()}"
            starts[self._name(item.getSymbol(), where)] = self._formula(item, where)

    def _read_rules(self) -> None:
        quantities = self.quantities
        rules = [rule for rule in self._model.getListOfRules() if rule.isSetMath()]
        for rule in rules:
            if rule.isAlgebraic():
                raise ModelError(
                    f"The algebraic rule at line {rule.getLine()} is not supported: fastepi solves "
                    "ODEs only. If it can be solved for its variable, make it an assignment rule."
                )
            where = f"the rule for {rule.getVariable()}"
            name, formula = self._name(rule.getVariable(), where), self._formula(rule, where)
            if rule.isRate():
                quantities.rates[name] = formula
            else:
                quantities.rules[name] = formula
                quantities.starts.pop(name, None)
        _require_once([rule.getVariable() for rule in rules], "rule")

    def _read_events(self) -> None:
        for number, event in enumerate(self._model.getListOfEvents(), 1):
            name = f"event {event.getId() or number}"
            trigger, delay, priority = event.getTrigger(), event.getDelay(), event.getPriority()
            where = f"the {name}"
            if _has_math(delay) and self._formula(delay, where) is not ZERO:
                raise ModelError(f"The {name} has a delay. Delayed events are not supported.")
            items = [item for item in event.getListOfEventAssignments() if item.isSetMath()]
            _require_once([item.getVariable() for item in items], f"assignment in the {name}")
            changes = {self._name(a.getVariable(), where): self._formula(a, where) for a in items}
            if ruled := changes.keys() & self.quantities.rules.keys():
                raise ModelError(f"The {name} sets {min(ruled)}, which has an assignment rule.")
            if changes and _has_math(trigger):
                self.quantities.events.append(
                    Event(
                        name,
                        truth(self._formula(trigger, where)),
                        changes,
                        at_start=not trigger.getInitialValue(),
                        persistent=trigger.getPersistent(),
                        from_trigger_time=event.getUseValuesFromTriggerTime(),
                        priority=self._formula(priority, where) if _has_math(priority) else None,
                    )
                )

    def _read_reactions(self) -> dict[str, Expr]:
        """Give each reaction its rule; return the net change in each species, by id."""
        reactions, quantities = self._model.getListOfReactions(), self.quantities
        uses = Counter(item.getId() for reaction in reactions for item in _locals(reaction))
        net: dict[str, Expr] = defaultdict(lambda: ZERO)
        for reaction in reactions:
            id, law = reaction.getId(), reaction.getKineticLaw()
            where, rate = f"the reaction {id}", self._ids[id]
            if reaction.isSetFast() and reaction.getFast():
                raise ModelError(
                    f"The reaction {id} is marked fast. Fast reactions are not supported."
                )
            if law is None:
                self._require_idle(reaction)
                continue
            local = {}
            for item in _locals(reaction):
                wish = item.getId()
                is_shared = uses[wish] > 1 or wish in quantities.taken or wish == "t"
                local[wish] = symbol(quantities.fresh(f"{id}_{wish}" if is_shared else wish))
                if item.isSetValue():
                    quantities.starts[local[wish].value] = const(item.getValue())
            quantities.rules[rate.value] = (
                self._formula(law, where, local) if law.isSetMath() else ZERO
            )
            for reference in reaction.getListOfReactants():
                net[reference.getSpecies()] -= self._coefficient(reference, where) * rate
            for reference in reaction.getListOfProducts():
                net[reference.getSpecies()] += self._coefficient(reference, where) * rate
        return net

    def _require_idle(self, reaction: Any) -> None:
        """A reaction with no law is only a drawing, if rules or nothing decide all its species."""
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            species = self._model.getSpecies(reference.getSpecies())
            if species is None or not species.getBoundaryCondition():
                raise ModelError(
                    f"The reaction {reaction.getId()} has no kinetic law, so its rate is unknown."
                )

    def _coefficient(self, reference: Any, where: str) -> Expr:
        if self._model.getSpecies(reference.getSpecies()) is None:
            raise ModelError(f"In {where}: {brief(reference.getSpecies())} is not a species.")
        if _has_math(reference.getStoichiometryMath()):
            formula = self._formula(reference.getStoichiometryMath(), where)
            if not reference.isSetId():
                return formula
            self.quantities.rules[self._ids[reference.getId()].value] = formula
            self.quantities.starts.pop(self._ids[reference.getId()].value, None)
        return self._ids[reference.getId()] if reference.isSetId() else _stoichiometry(reference)

    def _read_species(self, net: Mapping[str, Expr]) -> None:
        """Give rates to what reacts. Where a compartment changes, the amount is the state."""
        quantities, model = self.quantities, self._model
        check_size(sum(not model.getSpecies(id).getBoundaryCondition() for id in net))
        varying = quantities.varying | {s.getId() for s in model.getListOfSpecies()}
        sizes = quantities.written_out(varying)
        amounts: dict[str, tuple[str, Expr]] = {}
        diluted: dict[str, Expr] = {}
        for species in model.getListOfSpecies():
            id, size = species.getId(), self._size(species)
            name = self._ids[id].value
            reacts = id in net and not species.getBoundaryCondition()
            has_rule = name in quantities.rules or name in quantities.rates
            if reacts and (has_rule or species.getConstant()):
                raise ModelError(
                    f"The species {id} is changed by a reaction, but is also constant or has a "
                    "rule. If the reaction should leave it alone, set its boundaryCondition."
                )
            if name in quantities.rates:
                diluted[name] = sizes.get(size.value, size)
            elif not has_rule and (size.value in varying or size.value in sizes):
                amounts[name] = self._by_amount(name, size), size
                name, size = amounts[name][0], ONE
            if reacts:
                quantities.rates[name] = self._conversion(species) * net[id] / size
        for event in quantities.events:
            _conserve_amounts(event.changes, amounts, diluted)

    def _by_amount(self, name: str, size: Expr) -> str:
        quantities = self.quantities
        amount = quantities.fresh(f"{name}_amount")
        if start := quantities.starts.get(name):
            is_amount = start.op == "div" and start.args[1] is size
            quantities.starts[amount] = start.args[0] if is_amount else start * size
        quantities.rules[name] = symbol(amount) / size
        return amount

    def _conversion(self, species: Any) -> Expr:
        id = species.getConversionFactor() or self._model.getConversionFactor()
        return symbol(self._name(id, "a conversion factor")) if id else ONE

    def _require_values(self) -> None:
        """What has no value is left out if nothing needs it."""
        quantities = self.quantities
        roots = [*quantities.starts.values(), *quantities.rules.values()]
        roots += quantities.rates.values()
        for event in quantities.events:
            roots += [event.condition, *event.changes.values(), event.priority or ZERO]
        needed = symbol_names(roots) | quantities.varying
        if missing := needed - {"t", *quantities.starts, *quantities.rules}:
            raise ModelError(f"The file gives no value for {listed(sorted(missing))}.")


def _conserve_amounts(
    changes: dict[str, Expr], amounts: Mapping[str, tuple[str, Expr]], diluted: Mapping[str, Expr]
) -> None:
    """Make an event set amounts, and rescale the concentrations whose compartment it resizes."""
    for name in [name for name in changes if name in amounts]:
        amount, size = amounts[name]
        changes[amount] = changes.pop(name) * size
    for name, size in diluted.items():
        if (resized := substitute([size], changes)[0]) is not size:
            changes[name] = changes.get(name, symbol(name)) * size / resized


def _check_reading(document: Any, root_line: int) -> None:
    if document.getLevel() == 1:
        raise ModelError("SBML Level 1 is not supported. Convert the file to Level 2 or 3.")
    doubts = []
    for error in map(document.getError, range(document.getNumErrors())):
        code = error.getErrorId()
        # Editors leave the namespaces of Level 3's drawings on the root of a Level 2 file.
        is_namespace = code == libsbml.NotSchemaConformant and error.getLine() == root_line
        if not (error.isError() or error.isFatal()) or code in _HARMLESS or is_namespace:
            continue
        detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())[:300]
        if detail.startswith("Reference:"):
            detail = f"{error.getShortMessage()}."
        message = f"Line {error.getLine()} is not valid SBML: {detail}"
        if code not in _MISSING_OR_UNKNOWN_ATTRIBUTE:
            raise ModelError(message)
        doubts.append(message)
    if document.getModel() is None:
        raise ModelError("The SBML file has no model.")
    if doubts:
        warnings.warn(
            f"{doubts[0]} Unknown attributes are ignored, and missing ones take the defaults of "
            f"Level 2; the file has {len(doubts)} such fault(s).",
            stacklevel=2,
        )


def _require_formulas(model: Any) -> None:
    """Only from Level 3 Version 2 on may an element leave out its formula, and then do nothing."""
    if (model.getLevel(), model.getVersion()) >= (3, 2):
        return
    items = [*model.getListOfRules(), *model.getListOfInitialAssignments()]
    items += [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
    for event in model.getListOfEvents():
        items += [event.getTrigger(), event.getDelay(), *event.getListOfEventAssignments()]
    for item in items:
        if item is not None and not item.isSetMath():
            raise ModelError(
                f"The {item.getElementName()} at line {item.getLine()} has no formula."
            )


def _has_math(item: Any) -> bool:
    return item is not None and item.isSetMath()


def _locals(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return [] if law is None else [law.getParameter(k) for k in range(law.getNumParameters())]


def _stoichiometry(reference: Any) -> Expr:
    is_given = reference.getLevel() < 3 or reference.isSetStoichiometry()
    return const(reference.getStoichiometry() / reference.getDenominator() if is_given else 1)


def _require_once(ids: list[str], what: str) -> None:
    for id, count in Counter(ids).items():
        if count > 1:
            raise ModelError(f"{id} has more than one {what}.")
