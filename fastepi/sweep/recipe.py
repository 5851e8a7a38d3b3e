"""The record from which a sweep can be recognised and run again."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastepi._entries import columns_by_name
from fastepi._plain import plain
from fastepi._results import Dataset
from fastepi._version import __version__
from fastepi.errors import FastepiError, InputError, StoreError
from fastepi.formats.cells import tidied
from fastepi.model.about import described
from fastepi.model.model import model_of
from fastepi.sweep import distributions
from fastepi.sweep.design import design_of
from fastepi.sweep.model_record import model_record, restored_spec
from fastepi.sweep.points import Grid, Points, Rows, Sample, digest
from fastepi.sweep.request import Request, outputs_of, request_of
from fastepi.sweep.selection import coordinates_by

NEWEST_FORMAT = 3
_RELEASE_WITHOUT_WRITES = "0.1.0"  # recorded no writes to y, even of a function that had them
_RELEASES_WITHOUT_TAYLOR, _WITHOUT_TAYLOR = ("0.1.0", "0.2.0"), "without Taylor"


def attributes(request: Request) -> dict[str, Any]:
    """The attributes of a sweep's dataset and store."""
    spec = request.spec
    # Descriptions change no value, so they stay out of the recipe that a resumed sweep matches.
    about = {"fastepi_about": json.dumps(plain(spec.about))} if spec.about else {}
    return {
        "model": spec.name,
        "fastepi_format": 3 if spec.indexing else 2 if spec.triggers or spec.written else 1,
        "fastepi_version": __version__,
        "fastepi_recipe": json.dumps(_recipe(request), separators=(",", ":"), allow_nan=False),
        **about,
    } | ({"fastepi_auto": _WITHOUT_TAYLOR} if request.without_taylor else {})


def with_methods_of(request: Request, attrs: Mapping[str, Any]) -> Request:
    """``request`` with the choice of methods that gave a store or a dataset its values."""
    began = attrs.get("fastepi_version")
    is_earlier = began in _RELEASES_WITHOUT_TAYLOR and began != __version__
    is_kept = is_earlier or attrs.get("fastepi_auto") == _WITHOUT_TAYLOR
    return replace(request, without_taylor=is_kept and request.solver["method"] == "auto")


def _recipe(request: Request) -> dict[str, Any]:
    outputs, max_step = request.outputs, request.solver["max_step"]
    return {
        "design": request.points.record(),
        "t_span": outputs.t_span,
        "y0": {state: digest(x) if x.ndim else float(x) for state, x in request.y0.items()},
        "outputs": {
            "names": outputs.names,
            "t_eval": None if outputs.t_eval is None else digest(outputs.t_eval),
            "quantiles": None if outputs.quantiles is None else outputs.quantiles.tolist(),
            "summaries": {kind: list(texts.items()) for kind, texts in outputs.summaries.items()},
        },
        "solver": request.solver | {"max_step": max_step if math.isfinite(max_step) else None},
        "model": model_record(request.spec, request.scheduled_in_summaries),
    }


def read_recipe(attrs: Mapping[str, Any], where: object) -> dict[str, Any]:
    """The recipe in the attributes of a store or dataset."""
    version = attrs.get("fastepi_format")
    if not isinstance(version, int | np.integer):
        raise StoreError(f"{where} is not a fastepi sweep.")
    if version > NEWEST_FORMAT:
        raise StoreError(
            f"{where} has format {version}, from fastepi {attrs.get('fastepi_version')}. "
            f"This release reads formats up to {NEWEST_FORMAT}; upgrade it."
        )
    try:
        return dict(json.loads(attrs["fastepi_recipe"]))
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise StoreError(f"The recipe of {where} is damaged: {error!r}") from error


def differences(old: dict[str, Any], new: dict[str, Any], began: object = None) -> list[str]:
    """What differs between two recipes, in words. ``began`` is the release that wrote ``old``."""
    found = [part for part in new if part != "model" and old.get(part) != new[part]]
    before, after = dict(old.get("model", {})), dict(new["model"])
    if began == _RELEASE_WITHOUT_WRITES and after.pop("written", None):
        after["nodes"] = after["nodes"][: len(before.get("nodes", ()))]
    if "courses" not in before and after.pop("courses", None):  # see `warn_of_ignored_schedules`
        after["nodes"] = after["nodes"][: len(before.get("nodes", ()))]
    values, new_values = dict(before.pop("parameters", ())), dict(after.pop("parameters"))
    if before != after or list(values) != list(new_values):
        return ["model", *found]
    changed = [name for name in values if values[name] != new_values[name]]
    return [f"{name} ({values[name]}, now {new_values[name]})" for name in changed] + found


def as_begun(request: Request, stored: dict[str, Any]) -> Request:
    """``request`` in the form in which the first release recorded it, if ``stored`` has that form.

    That release tidied the labels of a file, left out an unnamed index that was not plain text,
    and ran a custom sample again as a table. Its stores must still resume.
    """
    points, design = request.points, stored.get("design")
    if isinstance(points, Grid) or points.record() == design:
        return request
    if isinstance(points, Sample):
        forms = [Rows(points.drawn)] if points.drawn else []
    else:
        tidy = {name: np.array(list(map(tidied, x)), object) for name, x in points.notes.items()}
        unindexed = {name: x for name, x in points.notes.items() if name != "index"}
        forms = [Rows(points.columns, notes) for notes in (tidy, unindexed)]
    return next((replace(request, points=x) for x in forms if x.record() == design), request)


def restored_request(dataset: Dataset, where: object, advice: str = "") -> Request:
    """The request that gave ``dataset``. ``advice`` ends the error if an array has changed."""
    recipe = read_recipe(dataset.attrs, where)
    try:
        request = _request(recipe, dataset)
    except FastepiError as error:
        if not isinstance(error, InputError):  # the arguments were sound when they were recorded
            raise
        raise StoreError(f"{where} was cut or changed after the sweep: {error}{advice}") from error
    except (KeyError, IndexError, TypeError, ValueError) as error:
        message = f"{where} lacks part of what the sweep needs: {error!r}.{advice}"
        raise StoreError(message) from error
    again = json.loads(attributes(request)["fastepi_recipe"])
    from_arrays = {"y0", "outputs", *["design"] * ("values" in recipe["design"])}
    if changed := set(differences(recipe, again)) & from_arrays:
        raise StoreError(
            f"{where} was cut or changed after the sweep: see its {min(changed)}.{advice}"
        )
    return with_methods_of(request, dataset.attrs)


def _request(recipe: dict[str, Any], dataset: Dataset) -> Request:
    wanted, solver = recipe["outputs"], recipe["solver"]
    outputs = outputs_of(
        wanted["names"],
        recipe["t_span"],
        wanted["t_eval"] and dataset["time"].values,
        wanted["quantiles"],
        **{kind: dict(texts) for kind, texts in wanted["summaries"].items()},
    )
    if "y0" in dataset.data_vars and "state" not in dataset.coords:
        dataset = dataset.assign_coords(state=recipe["model"]["states"])
    y0 = {
        state: dataset["y0"].sel(state=state).values if isinstance(value, str) else value
        for state, value in recipe["y0"].items()
    }
    spec = restored_spec(recipe["model"], str(dataset.attrs["model"]))
    given = json.loads(dataset.attrs.get("fastepi_about", "{}"))
    about = described({}, given, columns_by_name(spec.parameters), spec.indexing)
    model = model_of(replace(spec, about=about))
    design = design_of(_points(recipe["design"], dataset))
    solver = solver | {"max_step": solver["max_step"] or math.inf}
    return request_of(model, design, y0, None, outputs, solver)


def _points(record: dict[str, Any], dataset: Dataset) -> Points:
    swept, notes = coordinates_by(dataset, "swept"), coordinates_by(dataset, "note")
    if record["kind"] == "grid":
        return Grid({name: swept[name].values for name, _ in record["values"]})
    if record["kind"] == "table":
        return Rows(
            {name: swept[name].values for name, _ in record["values"]},
            {name: notes[name].values.astype(object) for name, _ in record["notes"]},
        )
    ranges = {name: distributions.restored(name, given) for name, given in record["ranges"]}
    if not any(isinstance(given, distributions.Custom) for given in ranges.values()):
        return Sample(record["kind"], ranges, record["n"], record["seed"])
    # A custom distribution cannot be rebuilt, but what was drawn from it is in the result.
    drawn = {name: swept[name].values for name in ranges}
    if any(np.isnan(values).any() for values in drawn.values()):
        raise StoreError(
            "This unfinished sweep samples a custom distribution, which a store cannot hold. "
            "Resume it by repeating the call to sweep."
        )
    sample = Sample(record["kind"], ranges, record["n"], record["seed"], drawn)
    # A selection from the sample, or another order of it, is just a table.
    return sample if sample.has_its_own_draws() else Rows(drawn)
