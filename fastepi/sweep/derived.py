"""Outputs that are worked out from a sweep's states, such as ``final(E + I)`` and ``series(N)``."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._entries import split_entry
from fastepi._memory import require_memory
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import Expr, symbol_names
from fastepi.errors import InputError, ModelError
from fastepi.model.parser import parse
from fastepi.model.spec import Spec
from fastepi.model.tokens import is_name
from fastepi.sweep.model_record import restored_spec
from fastepi.sweep.recipe import read_recipe
from fastepi.sweep.selection import coordinates_by, select

if TYPE_CHECKING:
    import xarray as xr

_OF_STATES = re.compile(r"(final|series)\((.*)\)", re.DOTALL)


def output_of(dataset: xr.Dataset, output: Any) -> xr.DataArray:
    """`select`, or else a definition or an expression of the final states or of the series."""
    try:
        return select(dataset, output)
    except InputError as unknown:
        if not isinstance(output, str) or "fastepi_recipe" not in dataset.attrs:
            raise
        match, kept = _OF_STATES.fullmatch(output), dataset.data_vars
        kind, text = match.groups() if match else ("final" if "final" in kept else "series", output)
        if kind not in kept or "state" not in dataset[kind].dims:
            raise
        recipe = read_recipe(dataset.attrs, "The dataset")
        spec = restored_spec(recipe["model"], "model")
        try:
            root = parse(text, spec, where="the output")
        except ModelError as error:
            is_misspelt = is_name(re.sub("[()]", "", text)) or split_entry(text)[1]
            raise (unknown if is_misspelt else InputError(str(error))) from None
    time = dataset["time"] if kind == "series" else recipe["t_span"][1]
    return _evaluated(dataset[kind], spec, root, text, time).rename(f"{kind}({text})")


def _evaluated(states: xr.DataArray, spec: Spec, root: Expr, text: str, time: Any) -> xr.DataArray:
    names, swept = symbol_names([root]), coordinates_by(states, "swept")
    # The record has schedules only inside the equations, and none of what triggers set.
    unsure = {name for rule in spec.triggers for name, _ in rule.changes}
    if "t" in symbol_names([*spec.rhs, *spec.definitions.values()]) or spec.jumps:
        unsure |= spec.parameters.keys() - swept.keys() - symbol_names(spec.rhs)
    if changing := names & unsure & spec.parameters.keys():
        raise InputError(
            f"{text} needs {min(changing)}, which may change during a run, and a sweep keeps only "
            "the states. Use solve."
        )
    kept = {str(name): i for i, name in enumerate(states["state"].values)}
    if lost := names - {*kept, *spec.parameters, "t"}:
        raise InputError(f"{text} needs {min(lost)}, which is not in this selection.")
    require_memory(8 * (len(names) + 2) * states.size // len(kept), text, "Select fewer runs.")
    first = states.isel(state=0, drop=True).load()
    given = {**swept, **{name: states.isel(state=kept[name]) for name in names & kept.keys()}}
    values = {
        name: x.variable.set_dims(dict(first.sizes)).values if hasattr(x, "dims") else x
        for name, x in {**spec.parameters, **given, "t": time}.items()
        if name in names
    }
    return first.copy(data=np.where(first.isnull(), np.nan, evaluate(root, values, first.shape)))
