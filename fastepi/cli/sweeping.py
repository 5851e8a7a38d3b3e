"""The steps of ``fastepi sweep``: its design, its times, and the account of its result."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import fastepi as fe
from fastepi._entries import columns_by_name, total_title
from fastepi._results import Dataset
from fastepi._text import counted
from fastepi.cli import arguments, terminal, varying
from fastepi.cli.delivery import Delivery
from fastepi.errors import FastepiError, InputError
from fastepi.model.checks import as_number
from fastepi.model.model import Model, spec_of
from fastepi.model.names import find, resolve
from fastepi.sweep import design as designs
from fastepi.sweep import tabular
from fastepi.sweep.derived import output_of
from fastepi.sweep.design import Design, points_of
from fastepi.sweep.layout import free_names
from fastepi.sweep.request import OUTPUTS, for_model
from fastepi.sweep.selection import band_of

_SAMPLES = {
    "random": Design.random,
    "lhs": Design.latin_hypercube,
    "sobol": Design.sobol,
    "saltelli": Design.saltelli,
}
_SUMMARIES = {"peak": "peaks", "minimum": "minima", "integral": "integrals"}
_OUTPUT = re.compile(r"(series|final|peak|minimum|integral)(?:_time)?\((.+)\)")
_MOST_ROWS_SHOWN = 25
_MOST_ROWS_IN_JSON = 100_000


def design_kind(given: str | None, n: int | None) -> str:
    """The kind of design that ``--design`` and ``-n`` ask for."""
    kind = resolve((given or ("lhs" if n else "grid")).lower(), ["grid", *_SAMPLES], "design")
    if kind == "grid" and n:
        raise InputError("A grid takes its size from --vary NAME=LOW:HIGH:COUNT, not from -n.")
    return kind


def design_of(model: Model, vary: list[str] | None, kind: str, n: int | None, seed: int) -> Design:
    """The grid or the sample over what varies."""
    varied = varying.varied_parameters(model, vary, states=True)
    if kind == "grid":
        return Design.grid(varying.grid_of(varied, 21))
    return sample_of({item.name: item.sampled() for item in varied}, kind, n, seed)


def sample_of(ranges: dict[str, Any], kind: str, n: int | None, seed: int) -> Design:
    """The sample of that kind."""
    if kind == "grid":
        raise InputError("--ranges and --spread are for a sample, so leave out --design grid.")
    return _SAMPLES[kind](ranges, n or 1024, seed=seed)


def with_implied(
    model: Model, call: dict[str, Any], given: list[str], points: int | None, wanted: list[Any]
) -> list[str]:
    """The outputs, with any that ``wanted`` needs. A summary that it needs goes into ``call``."""
    needed, own = [], [*model.states, *(x for kind in _SUMMARIES.values() for x in call[kind])]
    for text in filter(None, wanted):
        kind, inside = match.groups() if (match := _OUTPUT.fullmatch(text)) else ("", "")
        if kind in _SUMMARIES:
            call[_SUMMARIES[kind]] = call[_SUMMARIES[kind]] or {inside: inside}
        needed.append("r0" if text.lower() == "r0" and not find(text, own) else kind)
    names = given or ["final", *["series"] * bool(points)]
    if not (given or points) and set(needed) == {"r0"}:  # which needs no start and no span of time
        names = []
    return [*names, *(name for name in OUTPUTS if name in needed and name not in names)]


def look(
    design: Design, contours: str | None, log: bool, time_unit: str | None, of_measures: bool
) -> dict[str, Any]:
    """The arguments of the drawing."""
    if of_measures and (contours or log):
        raise InputError("--contours and --log are for an output, so they need --draw here.")
    if contours and sum(length > 1 for length in points_of(design).shape) != 2:
        raise InputError("--contours is for a map, which needs a grid of two parameters.")
    levels = [as_number(x, "--contours") for x in contours.split(",")] if contours else None
    return {"time_unit": time_unit} | ({} if of_measures else {"log": log, "contours": levels})


def table_design(model: Model, path: str) -> Design:
    """The rows of a file, with the model deciding which of its columns are labels."""
    return designs.design_of(for_model(points_of(path), spec_of(model)))


def with_start_labels(dataset: Dataset, labels: arguments.Labels) -> Dataset:
    """``dataset`` with the labels of ``--starts`` as coordinates."""
    if "y0" not in dataset.data_vars:
        return dataset
    names = free_names(list(labels), set(map(str, [*dataset.variables, *dataset.dims])))
    return dataset.assign_coords(
        {names[title]: ("start", texts, {"note": names[title]}) for title, texts in labels.items()}
    )


def timing(
    model: Model,
    design: Design,
    call: dict[str, Any],
    outputs: list[str],
    time: str | None,
    points: int | None,
) -> dict[str, Any]:
    """``t_span`` and ``t_eval``, where the outputs need them."""
    wanted = {resolve(name, OUTPUTS, "name in --outputs:") for name in outputs}
    if points and wanted.isdisjoint({"series", "bands"}):
        raise InputError("--points needs series or bands among the --outputs.")
    summarises = any(call[kind] for kind in ("peaks", "minima", "integrals"))
    if not (summarises or wanted - {"r0"}):
        return {}
    first = _first_point(design)
    start = {
        find(name, model.states): x[0] for name, x in first.items() if find(name, model.states)
    }
    start |= {name: column[0] for name, column in (call["y0"] or {}).items()}
    if not start:
        arguments.require_initial(model)
    if not (summarises or wanted - {"r0", "attractor"}):
        return {}
    span = arguments.span_or_default(time, model, start)
    if wanted.isdisjoint({"series", "bands"}):
        return {"t_span": span}
    return {"t_span": span, "t_eval": arguments.output_times(span, points or 101)}


def _first_point(design: Design) -> dict[str, np.ndarray]:
    return points_of(design).at(np.arange(1))


def rehearse(
    model: Model, design: Design, call: dict[str, Any], as_table: bool, names: list[str | None]
) -> None:
    """Run one point, to refuse a misspelt output or too long a table before the real work."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the real run gives them
        trial = fe.sweep(model, Design.table(_first_point(design)), progress=False, **call)
    for name in filter(None, names):
        output_of(trial, name)
    if as_table and call["outputs"] != ["bands"]:
        tabular.check_rows(len(design) * _rows(trial))


def _rows(dataset: Dataset) -> int:
    times = dataset.sizes["time"] if "series" in dataset.data_vars else 1
    return dataset["status"].size * times


def deliver(
    delivery: Delivery,
    dataset: Dataset,
    facts: dict[str, Any],
    draw: str | None,
    sensitivity: str | None,
    measure: Callable[[Dataset, str], Any],
    look: dict[str, Any],
    note: str,
) -> None:
    """Hand over the sweep, even if the sensitivity that was asked for turns out not to exist."""
    summary = tabular.summary(dataset) | facts
    _note_cut_peaks(summary)
    measures, problem = None, None
    try:
        measures = measure(dataset, sensitivity) if sensitivity else None
    except FastepiError as error:
        problem = error
    delivery.send(
        dataset,
        text=lambda: _account(dataset, summary) + (f"\n\n{measures!r}" if measures else ""),
        content=lambda: summary | _values(dataset) | {"sensitivity": measures},
        table=lambda: tabular.to_frame(dataset),
        draw=lambda: (
            measures.plot(**look) if measures and not draw else _drawing(dataset, draw, look)
        ),
        note=note,
    )
    if problem is None and summary["failed"] == summary["runs"]:
        problem = FastepiError("No run succeeded.")
    if problem is not None:
        raise problem


def _drawing(dataset: Dataset, output: str | None, look: dict[str, Any]) -> Any:
    from fastepi.plot.sweep import plot_sweep

    return plot_sweep(dataset, output, **look)


def _note_cut_peaks(summary: dict[str, Any]) -> None:
    """A span that suits one parameter set can end before a slower outbreak has peaked."""
    for name, found in summary["outputs"].items():
        if name.startswith("peak_time(") and found["max"] == summary["t_span"][1]:
            terminal.tell(
                f"In some runs {name.replace('_time', '', 1)} is at the end of the span, "
                f"t = {found['max']:g}. A longer --time may find a higher one."
            )


def _values(dataset: Dataset) -> dict[str, Any]:
    """The table of runs and that of the bands, as columns by name, where they are small."""
    has_bands = "band" in dataset.data_vars  # a label may have that name too
    runs = dataset.drop_vars("band") if has_bands else dataset
    return {
        "results": _columns(runs) if _rows(dataset) <= _MOST_ROWS_IN_JSON else None,
        "bands": _columns(dataset[["band"]]) if has_bands else None,
    }


def _columns(dataset: Dataset) -> dict[str, list[Any]]:
    return {str(name): column.tolist() for name, column in tabular.to_frame(dataset).items()}


def _account(dataset: Dataset, summary: dict[str, Any]) -> str:
    sizes = " x ".join(f"{size:,}" for size in summary["dims"].values())
    title = f"{counted(summary['runs'], 'run')} of {summary['model']}"
    title += f" over {', '.join(summary['swept'])}" + f" ({sizes})" * (len(summary["dims"]) > 1)
    title += ", from t = {:g} to {:g}".format(*summary["t_span"]) if summary["t_span"] else ""
    title += f", stored in {summary['store']}" if summary["store"] else ""
    hidden = _uninformative(summary["outputs"])
    parts = [f"{title}\n{_counts('status', summary['statuses'])}"]
    if _rows(dataset) <= _MOST_ROWS_SHOWN and summary["outputs"]:
        frame = tabular.to_frame(dataset, totals=True).drop(columns=hidden)
        parts.append(terminal.columns([list(frame.columns), *frame.itertuples(index=False)]))
    elif summary["outputs"]:
        ranges = {name: found for name, found in summary["outputs"].items() if "mean" in found}
        rows = [[name, *found.values()] for name, found in ranges.items() if name not in hidden]
        parts.append(terminal.columns([["", "least", "mean", "greatest"], *rows]))
        parts += [_counts(name, x) for name, x in summary["outputs"].items() if name not in ranges]
    if "band" in dataset.data_vars:
        header = [
            f"t = {float(dataset['time'][-1]):g}",
            *(f"{100 * q:g}%" for q in dataset["quantile"].values),
        ]
        states = list(dataset["state"].values)
        rows = [
            [total_title(name, states), *band_of(dataset, name).isel(time=-1).values]
            for name in columns_by_name(states)
        ]
        parts.append(terminal.columns([header, *rows]))
    return "\n\n".join(parts)


def _uninformative(outputs: dict[str, Any]) -> list[str]:
    """The range and the period of attractors that are all points."""
    if not {"cycle", "aperiodic"}.isdisjoint(outputs.get("attractor_kind", ())):
        return []
    extents = ("attractor_low", "attractor_high", "attractor_period")
    return [name for name in outputs if name.startswith(extents)]


def _counts(name: str, counts: dict[str, int]) -> str:
    return f"{name}: " + ", ".join(f"{count:,} {key}" for key, count in counts.items())
