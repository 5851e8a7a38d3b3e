"""What is to be proved: a model's lasting equations, its region and its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from fastepi._text import brief
from fastepi.algebra.calculus import sparse_jacobian
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import Expr, substitute, symbol_names
from fastepi.analysis.proving.schedules import after_last_change
from fastepi.analysis.proving.transcript import (
    Transcript,
    bound_text,
    is_traced,
    number_text,
    plain_text,
    require_enclosures,
)
from fastepi.checker import UNPRINTABLE, Certificate, Unproved, starred
from fastepi.errors import InputError
from fastepi.model.binding import by_name
from fastepi.model.checks import as_span
from fastepi.model.declaration import Declaration
from fastepi.model.indexed.values import given_by_entry
from fastepi.model.inputs import bind_one
from fastepi.model.model import Model, built
from fastepi.model.parser import scope_of
from fastepi.model.spec import Constraint
from fastepi.model.structure import Structure

MOST_IN_BOX = 6
_GIVE = "Give the model a region that states the total"
_DEPENDS_ON_TIME = (
    "the equations depend on time, which only schedules and tables may, until they end"
)
# An inferred limit is taken to be a parameter, or a ratio of two, if it is one to round-off.
_SAME_LIMIT, _MOST_PARAMETERS_TRIED = 1e-13, 300
# Or else a simple fraction. Failing that it is raised a little, which keeps the region invariant.
_SIMPLE_DENOMINATOR, _ROOM = 10_000, 1.01


@dataclass(frozen=True)
class Subject:
    """``structure`` is at the centre of the box, without counters and with a bounded region."""

    structure: Structure
    box: dict[str, tuple[float, float]]
    claim: Certificate
    notes: tuple[str, ...]

    @property
    def corners(self) -> list[dict[str, float]]:
        """The values of the box's parameters at each of its corners; none if there is no box."""
        return _corners(self.box)

    @property
    def rates(self) -> list[Expr]:
        """The equations, without the terms that a parameter of zero switches off."""
        values = self.structure.values.items()
        zeros = {name: 0.0 for name, value in values if value == 0 and name not in self.box}
        return substitute(self.structure.spec.rhs, zeros)


def _corners(box: Mapping[str, tuple[float, float]]) -> list[dict[str, float]]:
    return [dict(zip(box, ends, strict=True)) for ends in product(*box.values()) if box]


def _by_entry(model: Model, params: Any) -> dict[str, Any]:
    spec = built(model).spec
    entries = given_by_entry(spec.indexing, {} if params is None else params, spec.parameters)
    return by_name(entries, tuple(spec.parameters), "parameter")


def checked_box(model: Model, params: Any, box: Any) -> dict[str, tuple[float, float]]:
    """``box`` by declared names, or an error."""
    if box is None:
        return {}
    if not hasattr(box, "items"):
        raise InputError(f"Give box by name, as {{'beta': (0.2, 0.3)}}, not {brief(box)}.")
    known = tuple(built(model).spec.parameters)
    items = by_name(box, known, "parameter").items()
    spans = {name: as_span(ends, f"The range of {name}") for name, ends in items}
    for name, (low, high) in spans.items():
        if low > high:
            raise InputError(f"The range of {name} must rise, not run from {low:g} to {high:g}.")
        if name in _by_entry(model, params):
            raise InputError(f"{name} has both a value and a range. Give it one of them.")
    if len(spans) > MOST_IN_BOX:
        raise InputError(f"A box can have up to {MOST_IN_BOX} parameters, not {len(spans)}.")
    return spans


def subject_of(
    model: Model, params: Any, box: dict[str, tuple[float, float]], positive: list[str]
) -> Subject:
    """Raises `Unproved` or `AnalysisError` if the theorem cannot be about this model."""
    given = _by_entry(model, params)
    given |= {name: (low + high) / 2 for name, (low, high) in box.items()}
    model, given, schedule_note = after_last_change(model, given)
    spec, values = bind_one(model, given)
    if spec.triggers or spec.jumps or spec.written:
        raise Unproved("the state or a parameter jumps, so the equations alone do not decide")
    whole = Structure(spec, values)
    if whole.depends_on_time:
        raise Unproved(_DEPENDS_ON_TIME)
    structure = whole.without_counters.autonomous().enclosed
    declaration = built(model).declaration
    claim = _claim(declaration, whole, structure, box)
    claim.positive.extend(x for x in structure.spec.states if x in positive)
    notes = [schedule_note, whole.counters.note]
    if any(bound.inferred for bound in structure.spec.region):
        notes.append("The region has bounds that were inferred from the equations.")
        scope = scope_of(structure.spec)  # so that it moves with the parameters as the claim's does
        texts = [*claim.region, *(f"{x} >= 0" for x in claim.nonnegative if not spec.infected)]
        bounds = tuple(bound for text in texts for bound in scope.constraints(text, "the region"))
        structure = Structure(replace(structure.spec, region=bounds), structure.values)
    notes += [
        "The proof is of the equations as traced, whose constants are already rounded."
    ] * is_traced(declaration)
    return Subject(structure, box, claim, tuple(filter(None, notes)))


def _claim(
    declaration: Declaration,
    whole: Structure,
    structure: Structure,
    box: Mapping[str, tuple[float, float]],
) -> Certificate:
    spec, counters = structure.spec, set(whole.counters.names)
    require_enclosures(spec.rhs, "the equations")
    require_enclosures((bound.excess for bound in spec.region), "the region")
    # Forcing of no amplitude has to go, since a certificate has no time.
    idle = [p for p, value in whole.values.items() if value == 0 and p not in box]
    is_timed = "t" in symbol_names(whole.spec.rhs)
    written = Transcript.of(declaration, dict.fromkeys(idle * is_timed, 0.0))
    stated = [h for h in written.region if counters.isdisjoint(symbol_names([h.excess]))]
    kept = {bound.excess for bound in whole.spec.region}
    derived = [h for h in spec.region if h.excess not in kept]  # inferred, or without counters
    is_sized_by_start = any(h.inferred and h.equality for h in derived) or bool(whole.laws.free)
    if is_sized_by_start and (moving := box.keys() & symbol_names(whole.spec.initial.values())):
        raise Unproved(
            f"the initial values, and so perhaps a total, depend on {min(moving)}. {_GIVE}"
        )
    cases = [structure, *(_enclosed_at(whole, corner) for corner in _corners(box) if derived)]
    texts = [_inferred_text(bound, cases) for bound in derived]
    roots = [*(written.rates[x] for x in spec.states), *(bound.excess for bound in stated)]
    require_enclosures(roots, "the equations")
    scope = scope_of(spec)
    names = symbol_names([*roots, *(h.excess for x in texts for h in scope.constraints(x, x))])
    if "t" in names:
        raise Unproved(_DEPENDS_ON_TIME)
    if strays := (names | {*spec.definitions}) & {*counters, *map(starred, spec.states)}:
        raise Unproved(f"the equations use the name {min(strays)}, which a certificate cannot")
    title = declaration.name + f" ({declaration.scenario})" * bool(declaration.scenario)
    is_signed = structure.region.nonnegative | (structure.region.box[0, 0] >= 0)
    used = [name for name in spec.parameters if name in names and name not in box]
    return Certificate(
        name=UNPRINTABLE.sub(" ", title),
        equations={x: plain_text(written.rates[x], written.names) for x in spec.states},
        definitions=written.definitions(roots),
        parameters={name: number_text(structure.values[name]) for name in used},
        box={name: [*map(number_text, ends)] for name, ends in box.items()},
        nonnegative=[x for x, signed in zip(spec.states, is_signed, strict=True) if signed],
        region=[*(bound_text(bound, written.names) for bound in stated), *texts],
        infected=list(spec.infected),
    )


def _inferred_text(bound: Constraint, cases: list[Structure]) -> str:
    """A bound whose limit was worked out in floating point, with a limit that is exact.

    ``cases`` are at the centre of the box, and at its corners.
    """
    structure = cases[0]
    states, relation = structure.spec.states, "==" if bound.equality else "<="
    (weights,) = sparse_jacobian([bound.excess], states)
    (offset,) = substitute([bound.excess], dict.fromkeys(states, 0.0))
    if not bound.inferred or offset.op != "const" or offset.value == 0:
        return bound_text(bound)
    left = " + ".join(
        states[k]
        if (text := plain_text(weight)) == "1"
        else f"{text if not weight.args else f'({text})'}*{states[k]}"
        for k, weight in sorted(weights.items())
    )
    place = structure.spec.region.index(bound)
    if any(len(case.spec.region) != len(structure.spec.region) for case in cases):
        raise Unproved("no one region could be inferred for the whole box")
    origin = dict.fromkeys(states, 0.0)
    limits = np.array(
        [-evaluate(c.spec.region[place].excess, {**c.values, **origin}) for c in cases]
    )
    short = float(f"{limits.max():.12g}")
    if np.ptp(limits) <= _SAME_LIMIT * abs(short) and short == float(f"{short:.8g}"):
        return f"{left} {relation} {number_text(short)}"
    names = list(structure.spec.parameters)[:_MOST_PARAMETERS_TRIED]
    table = np.array([[1.0, *(case.values[name] for name in names)] for case in cases])
    misses = abs(table[:, None, :] / table[:, :, None] / limits[:, None, None] - 1).max(0)
    for below, above in np.argwhere(misses < _SAME_LIMIT)[:1]:
        words = ["1", *names]
        return f"{left} {relation} {words[above]}" + f"/{words[below]}" * bool(below)
    if bound.equality and np.ptp(limits) > 0:
        raise Unproved(f"a conserved total changes within the box. {_GIVE}")
    simple = Fraction(limits[0]).limit_denominator(_SIMPLE_DENOMINATOR)
    if np.allclose(limits, float(simple), _SAME_LIMIT, 0):
        return f"{left} {relation} {simple}"
    return (
        f"{left} == {number_text(limits[0])}"
        if bound.equality
        else f"{left} <= {limits.max() * _ROOM:.3g}"
    )


def _enclosed_at(whole: Structure, corner: Mapping[str, float]) -> Structure:
    return Structure(whole.spec, {**whole.values, **corner}).without_counters.autonomous().enclosed
