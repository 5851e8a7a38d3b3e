"""A model's indices as the dimensions of a dataset."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fastepi._entries import columns_by_name
from fastepi._results import Dataset
from fastepi.model.indexed.indexing import Indexing
from fastepi.model.names import picked


def with_indices(dataset: Dataset, indexing: Indexing, prefixes: Mapping[str, str]) -> Dataset:
    """``dataset`` with a variable over its own indices for each indexed state.

    ``prefixes`` names the variables to take apart along ``state``: ``{"final": "final_"}`` gives
    ``final_I``. A name that the dataset already uses gets an underscore. Nothing is read or copied.
    """
    if not indexing or "state" not in dataset.coords:
        return dataset
    states = list(map(str, dataset["state"].values))
    taken = {*dataset.variables, *dataset.dims}
    names = [name for name in columns_by_name(states) if name in indexing.dims]
    used = dict.fromkeys(index for name in names for index in indexing.dims[name])
    dims = dict(zip(used, _free(used, taken), strict=True))
    added: dict[str, Any] = {}
    for source, prefix in prefixes.items():
        if source in dataset.data_vars and dataset[source].dims[-1:] == ("state",):
            for name, title in zip(names, _free([prefix + x for x in names], taken), strict=True):
                own = [dims[index] for index in indexing.dims[name]]
                is_stored = "source" in dataset.encoding
                added[title] = _part(dataset[source].variable, name, states, own, is_stored)
    coordinates = {dims[index]: indexing.coordinates(index) for index in used}
    return dataset.assign_coords(coordinates).assign(added)


def _part(variable: Any, name: str, states: Sequence[str], dims: list[str], is_stored: bool) -> Any:
    import xarray as xr

    if not is_stored:
        return xr.Variable((*variable.dims[:-1], *dims), picked(name, states, variable.values))
    columns = picked(name, states, np.arange(len(states)))
    part = variable.isel(state=xr.Variable(dims, columns))
    part.encoding = {}
    return part


def _free(names: Any, taken: set[Any]) -> Iterator[str]:
    for name in names:
        while name in taken:
            name += "_"
        taken.add(name)
        yield name
