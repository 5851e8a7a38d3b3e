"""The public calls that run, open and rerun a sweep."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fastepi._results import Dataset
from fastepi._text import listed
from fastepi.errors import StoreError
from fastepi.model.model import Model
from fastepi.sweep.inventory import arrays_of, faults_of, read_attributes
from fastepi.sweep.model_record import recorded_indexing
from fastepi.sweep.recipe import read_recipe, restored_request
from fastepi.sweep.releases import warn_of_wrong_r0
from fastepi.sweep.request import outputs_of, request_of
from fastepi.sweep.run import run_sweep
from fastepi.sweep.selection import by_index
from fastepi.sweep.store import store_path
from fastepi.sweep.zarr_format import REPAIR, open_dataset

Texts = Sequence[str] | Mapping[str, str]
Folder = str | os.PathLike[str]


def sweep(
    model: Model,
    design: Any,
    t_span: ArrayLike | None = None,
    y0: Any = None,
    params: Mapping[str, Any] | None = None,
    *,
    outputs: Sequence[str] | None = None,
    t_eval: ArrayLike | None = None,
    peaks: Texts = (),
    minima: Texts = (),
    integrals: Texts = (),
    quantiles: ArrayLike | None = None,
    method: str = "auto",
    rtol: float = 1e-6,
    atol: ArrayLike | None = None,
    max_step: float = math.inf,
    first_step: float | None = None,
    max_steps: float = 1e6,
    threads: int | None = None,
    store: Folder | None = None,
    client: Any = None,
    piece_size: int | None = None,
    progress: bool | None = None,
) -> Dataset:
    """Run a model at every point of a design, crossed with its starts.

    Parameters
    ----------
    model
        The model.
    design
        A dict of arrays (a grid), a DataFrame or CSV file (a table), or a `Design`.
    t_span
        Start and end time. Not needed for ``"r0"`` and ``"attractor"``.
    y0
        As in `solve`. Several starts add the dimension ``start``.
    params
        Fixed values that override the model's.
    outputs
        Any of ``"final"``, ``"series"``, ``"bands"``, ``"r0"`` and ``"attractor"``. By default
        ``"final"``, with ``"bands"`` if ``quantiles`` is given, else ``"series"`` if ``t_eval`` is.
    t_eval
        The times of the series and the bands.
    peaks, minima, integrals
        Expressions to summarise in each run, as in `solve`.
    quantiles
        The levels of the bands; by default the median and the central 50% and 95%.
    method, rtol, atol, max_step, first_step, max_steps, threads, progress
        As in `solve`. On a cluster each piece has one thread by default.
    store
        A folder for the result, as Zarr. The same call resumes an interrupted sweep.
    client
        A ``dask.distributed.Client``, or the address of its scheduler.
    piece_size
        The most runs in one task and one chunk. It does not change the results.

    Returns
    -------
    xarray.Dataset
        The outputs and a ``status`` for each run. A failed run keeps its place, as NaN. With a
        store, values are read when they are used. An indexed state ``I`` adds ``final_I`` and the
        like, with a dimension for each of its indices.

    Examples
    --------
    >>> import fastepi as fe
    >>> grid = {"m": [0.5, 1.0, 1.5], "mu": [0.1, 0.2]}
    >>> fe.sweep(fe.load("sveir"), grid, t_span=(0, 50))["final"].dims
    ('m', 'mu', 'state')
    """
    wanted = outputs_of(
        outputs, t_span, t_eval, quantiles, peaks=peaks, minima=minima, integrals=integrals
    )
    solver = {"method": method, "rtol": rtol, "atol": atol}
    solver |= {"max_step": max_step, "first_step": first_step, "max_steps": max_steps}
    request = request_of(model, design, y0, params, wanted, solver)
    return run_sweep(request, store, client, threads, piece_size, progress)


def open_sweep(store: Folder) -> Dataset:
    """Open a stored sweep, with a warning if it is unfinished or has lost files.

    Examples
    --------
    >>> import tempfile
    >>> import fastepi as fe
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = fe.sweep(fe.load("sveir"), {"m": [0.5, 1.0]}, (0, 50), store=folder)
    ...     fe.open_sweep(folder)["status"].values.tolist()
    [0, 0]
    """
    root = _existing(store)
    dataset, faults = open_dataset(root), faults_of(root)
    if faults.damaged:
        warnings.warn(
            f"The store {store} is damaged: files of {listed(faults.damaged)} are lost or cut "
            f"short, so their values are blank or cannot be read. {REPAIR}",
            stacklevel=2,
        )
    if faults.unfinished:
        warnings.warn(
            f"The sweep in {store} is unfinished: it lacks {faults.unfinished}. What is missing "
            "reads as NaN, or as status 255 (pending). The call that began it resumes it.",
            stacklevel=2,
        )
    warn_of_wrong_r0(dataset.attrs, lambda: restored_request(_inputs(root), store), store, 2)
    return by_index(dataset, recorded_indexing(read_recipe(dataset.attrs, store).get("model", {})))


def rerun_sweep(
    source: Folder | Dataset,
    *,
    store: Folder | None = None,
    client: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Dataset:
    """Run a sweep again from its own record: the model and design are not needed.

    Parameters
    ----------
    source
        A store, or the dataset that a sweep returned.
    store, client, threads, progress
        As in `sweep`. With ``store=source``, an unfinished sweep is completed in place.

    Examples
    --------
    >>> import fastepi as fe
    >>> first = fe.sweep(fe.load("sveir"), {"m": [0.5, 1.0]}, (0, 50))
    >>> fe.rerun_sweep(first).identical(first)
    True
    """
    import xarray as xr

    if isinstance(source, xr.Dataset):
        request = restored_request(source, "The dataset")
    else:
        request = restored_request(_inputs(_existing(source)), source, f" {REPAIR}")
    return run_sweep(request, store, client, threads, None, progress)


def _existing(store: Folder) -> Path:
    root = store_path(store)
    if not root.exists():
        raise StoreError(f"There is no store at {root}.")
    read_attributes(root)
    return root


def _inputs(root: Path) -> Dataset:
    """The arrays that a recipe refers to. Damage to any other does not hinder a rerun."""
    others = [
        key
        for key, document in arrays_of(root).items()
        if key not in ("time", "y0")
        and {"swept", "note"}.isdisjoint(document.get("attributes", ()))
    ]
    return open_dataset(root, without=others)
