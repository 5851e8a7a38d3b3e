"""What ``fastepi sweep`` samples when the model supplies the ranges, and how it measures them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import fastepi as fe
from fastepi._entries import split_assignment
from fastepi.cli import sweeping, varying
from fastepi.errors import FastepiError, InputError
from fastepi.model.checks import as_number
from fastepi.model.model import Model
from fastepi.sweep.design import points_of
from fastepi.sweep.inventory import read_attributes
from fastepi.sweep.ranges import ranges_of
from fastepi.sweep.recipe import read_recipe
from fastepi.sweep.store import store_path

_USUAL_SPREAD = 0.2


def resumes_one_parameter(
    store: str | None, model: Model, design: str | None, n: int | None, seed: int
) -> bool:
    """Whether the store was begun when --sensitivity alone varied just the main parameter."""
    with suppress(FastepiError, OSError):
        if store and store_path(store).exists():
            begun = read_recipe(read_attributes(store_path(store)), store).get("design")
            plain = sweeping.design_of(model, None, sweeping.design_kind(design, n), n, seed)
            return bool(points_of(plain).record() == begun)
    return False


def ranges_to_sample(
    model: Model, vary: list[str] | None, declared: bool, spread: str | None
) -> tuple[dict[str, Any], str]:
    """The ranges, and notes on them. Bare names in ``vary`` select; its ranges take precedence."""
    given = [text for text in vary or () if split_assignment(text)[1]]
    names = [text.strip() for text in vary or () if text not in given]
    share = None if spread is None else _share(spread)
    if not declared and share is None:
        # One range alone would have a PRCC of 1.
        share = (
            None if sum(x.range is not None for x in model.about.values()) > 1 else _USUAL_SPREAD
        )
    ranges, notes = ranges_of(model, share, names or None)
    own = varying.varied_parameters(model, given, states=True) if given else []
    origin = "over the model's ranges" if share is None else f"within ±{100 * share:g}%"
    others = f", but for {', '.join(item.name for item in own)}" * bool(own)
    hint = "" if declared or spread else " --spread, --ranges or --vary changes that."
    notes = [f"The parameters vary {origin}{others}.{hint}", *notes]
    return ranges | {item.name: item.sampled() for item in own}, "\n".join(notes)


def _share(text: str) -> float:
    """``20%`` or ``0.2``. A bare 1 or more could be either."""
    number = text.strip().lstrip("±")
    share = as_number(number.removesuffix("%"), "--spread") / (100 if number[-1:] == "%" else 1)
    if not (0 < share < 1 or (share == 1 and number[-1] == "%")):
        raise InputError(f"--spread takes a percentage up to 100%, as in 20%, not {text}.")
    return share


def measure(kind: str, sensitivity: str | None, dummy: bool) -> Callable[..., Any]:
    """The measure of sensitivity that suits the design."""
    if dummy and not sensitivity:
        raise InputError("--dummy needs --sensitivity OUTPUT.")
    if dummy and kind == "saltelli":
        raise InputError(
            "--dummy is for PRCC. On a saltelli design its indices would be exactly 0; the "
            "intervals show what chance gives."
        )
    return fe.sobol_indices if kind == "saltelli" else partial(fe.prcc, dummy=dummy)
