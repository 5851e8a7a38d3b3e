"""The parameters that a diagram varies, checked."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastepi._text import brief
from fastepi.errors import InputError
from fastepi.model.checks import as_span
from fastepi.model.inputs import bind_one
from fastepi.model.model import Model
from fastepi.model.names import find, resolve
from fastepi.model.structure import Structure


def varied_structure(
    model: Model, given: Mapping[str, Sequence[float]], params: Mapping[str, Any] | None
) -> tuple[Structure, dict[str, tuple[float, float]]]:
    """The model's structure, and each range in ascending order under the model's own name."""
    spans = {}
    for parameter, span in given.items():
        low, high = sorted(as_span(span, "The parameter's range"))
        if low == high:
            raise InputError(f"The parameter's range is two different numbers, not {brief(span)}.")
        spans[resolve(parameter, bind_one(model, params)[1], "parameter")] = low, high
    others = {key: x for key, x in (params or {}).items() if find(key, list(spans)) is None}
    # Given as numbers, so that they replace any schedules that the parameters have.
    numbers = {name: high or low for name, (low, high) in spans.items()}
    return Structure(*bind_one(model, others | numbers)), spans
