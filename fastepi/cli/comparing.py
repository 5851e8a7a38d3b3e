"""The runs of ``fastepi solve``: for each scenario, every value of ``--vary`` from every start."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastepi._memory import require_memory
from fastepi.analysis import defaults
from fastepi.analysis.attractors.horizon import horizon
from fastepi.cli import arguments, varying
from fastepi.cli.terminal import tell
from fastepi.errors import InputError
from fastepi.formats.catalog import load
from fastepi.model.model import Model

_BASELINE = "baseline"  # the model as it stands, unless it has a scenario of that name
_USUAL_COUNT = 5


def models_of(source: str, given: list[str] | None, changes: list[str] | None) -> dict[str, Model]:
    """The model under each scenario that ``--scenario`` names, alone or in a list."""
    if not given or (len(given) == 1 and "," not in given[0] and given[0] != _BASELINE):
        return {"": arguments.load_model(source, given[0] if given else None, changes)}
    known = load(source).scenarios
    names = [x for text in given for x in ([text] if text in known else arguments.comma_list(text))]
    return {
        name: arguments.load_model(
            source, name if name in known or name != _BASELINE else None, changes
        )
        for name in dict.fromkeys(names or given)
    }


@dataclass(frozen=True)
class Batch:
    """The arguments of one call of `solve`, with columns that say what each run is."""

    model: Model
    y0: dict[str, np.ndarray] | None
    params: dict[str, np.ndarray]
    columns: dict[str, np.ndarray]
    start_names: list[str] | None
    count: int
    has_many_starts: bool
    note: str

    def first_start(self) -> dict[str, float] | None:
        """That of the first run."""
        return {name: column[0] for name, column in self.y0.items()} if self.y0 else None

    def extremes(self) -> list[Model]:
        """The model at the first and the last of the varied values."""
        ends = [{name: float(x[i]) for name, x in self.params.items()} for i in (0, -1)]
        return [self.model.replace(parameters=x) for x in ends] if self.params else [self.model]


def batch_of(
    model: Model, vary: list[str] | None, starts: str | None, n: int | None, seed: int
) -> Batch:
    """Every combination of the values and the starts, with the starts varying fastest."""
    (y0, labels), note = arguments.labelled_starts(starts, model), ""
    if n:
        region = defaults.region_of(model)
        rows, note = defaults.random_starts(region, n, seed), region.note
        y0 = dict(zip(model.states, rows.T, strict=True))
    varied = varying.varied_parameters(model, vary, states=True) if vary else []
    axes, y0 = varying.grid_of(varied, _USUAL_COUNT), y0 or {}
    if both := axes.keys() & y0.keys():
        raise InputError(f"The starts give {min(both)} already, so --vary cannot.")
    shape = (*map(len, axes.values()), max(map(len, y0.values()), default=1))
    count = math.prod(shape)
    require_memory(8 * count * (len(shape) + len(y0)), f"{count:,} runs", "Use fastepi sweep.")
    *places, start = np.unravel_index(np.arange(count), shape)
    values = {name: axes[name][place] for name, place in zip(axes, places, strict=True)}
    given = {name: column[start] for name, column in y0.items()} if axes else y0
    given |= {name: column for name, column in values.items() if name in model.states}
    if not given:
        arguments.require_initial(model)
    labels = {title: texts[start] for title, texts in labels.items()}
    titled = {f"{name}(0)" if name in model.states else name: x for name, x in values.items()}
    return Batch(
        model,
        given or None,
        {name: column for name, column in values.items() if name not in given},
        titled | labels,
        _start_names(labels),
        count,
        bool(y0),
        "\n".join(filter(None, [note, varying.ranges_note(model, varied)])),
    )


def common_span(time: str | None, batches: list[Batch]) -> tuple[float, float]:
    """``--time``, or else a span in which the slowest of the runs compared has had its outbreak."""
    first, *others = [(model, x.first_start()) for x in batches for model in x.extremes()]
    if time is not None or not others:
        return arguments.span_or_default(time, *first)
    spans = [horizon(*run) for run in (first, *others)]
    end = max(span.outbreak or 0 for span in spans) or max(span.end for span in spans)
    tell(f"Solving to t = {end:g}; --time changes that.")
    return 0.0, end


def _start_names(labels: dict[str, Any]) -> list[str] | None:
    """The first column of labels that tells any starts apart."""
    columns = ([str(text) for text in texts] for texts in labels.values())
    return next((texts for texts in columns if len(set(texts)) > 1), None)
