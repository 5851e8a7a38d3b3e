"""The names that triggers use, and the conditions that they can wait for."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from fastepi.algebra.calculus import tangents
from fastepi.algebra.graph import ONE, ZERO, Expr, apply, fold, symbol, symbol_names, walk
from fastepi.errors import ModelError
from fastepi.model.interventions import Trigger, terms_of
from fastepi.model.spec import Spec, per_spec
from fastepi.model.tokens import names_in


def names_for_triggers(jumps: Iterable[Any], definitions: Any) -> set[str]:
    """The names in the triggers and in the definitions that they may use, none yet checked."""
    terms = [term for jump in jumps if isinstance(jump, Trigger) for term in terms_of(jump)]
    if terms and isinstance(definitions, Mapping):
        terms += definitions.values()
    return {name for term in terms if isinstance(term, str) for name in names_in(term)}


def check_condition(condition: Expr, text: str, rates: Mapping[str, Expr]) -> None:
    """Refuse what is not true or false, or is true only for an instant that no step would meet."""
    if not fold([condition], _is_truth)[0]:
        raise ModelError(
            f"The trigger {text!r} needs a condition, which is true or false, such as 'I > 0.05'."
        )
    gaps = [node.args[0] - node.args[1] for node in walk([condition]) if node.op == "eq"]
    if any(slope is not ZERO for slope in tangents(gaps, {**rates, "t": ONE})):
        raise ModelError(
            f"The trigger {text!r} tests for equality a value that changes continuously. Write "
            ">= or <= to say from which side it arrives, or use a Jump for fixed times."
        )


def without_idle_triggers(spec: Spec) -> Spec:
    """The model with no triggers if they cannot move a state, and otherwise as it is.

    They may only record something in a parameter, or wait for an epidemic's state to be negative.
    """
    return (spec.triggers and _if_all_idle(spec)) or spec


@per_spec
def _if_all_idle(spec: Spec) -> Spec | None:
    never = {apply("lt", symbol(state), ZERO) for state in spec.states if spec.infected}
    changed = {name for r in spec.triggers if r.condition not in never for name, _ in r.changes}
    read = symbol_names([*spec.rhs, *(new for jump in spec.jumps for _, new in jump.changes)])
    return None if changed & {*read, *spec.states} else replace(spec, triggers=())


def _is_truth(node: Expr, arguments: list[bool]) -> bool:
    if node.op == "select":
        return all(arguments[1:])
    if node.op in ("mul", "min", "max"):
        return all(arguments)
    return node.op in ("lt", "le", "eq") or node is ONE or node is ZERO
