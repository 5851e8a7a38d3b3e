"""Schedules and tables are constant in the end, and a proof is about those values."""

from typing import Any

from fastepi._text import listed, number
from fastepi.algebra.graph import substitute, symbol, symbol_names
from fastepi.analysis.proving.transcript import as_written, number_text, plain_text
from fastepi.checker import Unproved
from fastepi.model.interventions import Schedule, Table
from fastepi.model.model import Model, built


def after_last_change(model: Model, given: dict[str, Any]) -> tuple[Model, dict[str, Any], str]:
    """The model and the ``given`` parameters with nothing that varies, and a note that says so."""
    items = {**model.parameters, **given}.items()
    last = {p: value.values[-1] for p, value in items if isinstance(value, Schedule | Table)}
    if not last:
        return model, given, ""
    if moving := last.keys() & symbol_names(bound.excess for bound in built(model).plain.region):
        raise Unproved(
            f"the region depends on {min(moving)}, which changes with time, so a solution may be "
            "outside it afterwards. Give it a constant value"
        )
    texts = {p: _lasting(model, p, x) for p, x in last.items() if isinstance(x, str)}
    numbers = {p: float(value) for p, value in last.items() if p not in texts}
    values = listed([f"{p} = {texts.get(p) or number(numbers[p])}" for p in last])
    note = (
        f"This is for the values after the last change in time, {values}: a start is the state at "
        "that time, and the theorem covers the solutions that are in the region then."
    )
    constant = {p: value for p, value in given.items() if p not in last}
    return model.replace(parameters=numbers, definitions=texts), constant, note


def _lasting(model: Model, name: str, text: str) -> str:
    """In a schedule's text, its parameter stands for the model's own value of it."""
    parts = built(model)
    root = as_written(parts.declaration, text, name)
    own = symbol(f"({number_text(parts.plain.parameters[name])})")  # a constant would be folded
    return plain_text(substitute([root], {name: own})[0])
