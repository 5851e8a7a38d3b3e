"""Finding the design and the outputs in a sweep's dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._entries import columns_by_name
from fastepi._text import brief
from fastepi.errors import InputError
from fastepi.model.indexed.dimensions import with_indices
from fastepi.model.indexed.indexing import Indexing
from fastepi.model.names import find, unknown
from fastepi.sweep.request import VARIABLES

if TYPE_CHECKING:
    import xarray as xr

# Each variable that a run can have, and the dimension that tells its members apart.
_MEMBERS = {
    name: dims[-1] if dims else None for kind in VARIABLES.values() for name, dims in kind.items()
}
# The least of a total is not the total of the least, so an attractor's range has none.
_ADDITIVE = ("final", "series", "attractor_state")


def by_index(dataset: xr.Dataset, indexing: Indexing) -> xr.Dataset:
    """``dataset`` with variables such as ``final_I``, which have the dimensions of the indices."""
    names = [*(name for name, dim in _MEMBERS.items() if dim == "state"), "band"]
    return with_indices(dataset, indexing, {name: f"{name}_" for name in names})


def checked(dataset: Any, variable: str = "status") -> xr.Dataset:
    """``dataset``, if it is the result of a sweep and has ``variable``."""
    import xarray as xr

    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Expected the dataset of a sweep, not a {type(dataset).__name__}.")
    if variable not in dataset.data_vars:
        hint = " Sweep with t_eval and quantiles." if variable == "band" else ""
        raise InputError(f"The dataset has no variable {variable!r}.{hint}")
    return dataset


def coordinates_by(dataset: xr.Dataset | xr.DataArray, role: str) -> dict[str, xr.DataArray]:
    """The coordinates that are ``"swept"`` or a ``"note"``, by the user's names, in order."""
    found = [coordinate for coordinate in dataset.coords.values() if role in coordinate.attrs]
    found.sort(key=lambda coordinate: (coordinate.attrs.get("position", 0), str(coordinate.name)))
    return {coordinate.attrs[role]: coordinate for coordinate in found}


def all_outputs(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each output by its name, such as ``final(I)``. Nothing is read yet."""
    found = {}
    for variable, dim in _MEMBERS.items():
        if variable not in dataset.data_vars:
            continue
        array = dataset[variable]
        if dim is None:
            found[variable] = array
        elif dim not in array.dims:  # the user has selected one
            found[f"{variable}({array[dim].item() if dim in array.coords else ''})"] = array
        else:
            for i, member in enumerate(array[dim].values):
                found[f"{variable}({member})"] = array.isel({dim: i}, drop=True)
    return found


def main_outputs(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """`all_outputs`, but one for each indexed state, which keeps ``state`` to be `summed` over."""
    found, states = {}, dataset["state"].values if "state" in dataset.dims else ()
    whole = {states[i]: (name, own) for name, own in columns_by_name(states).items() for i in own}
    for title, array in all_outputs(dataset).items():
        variable, _, member = title[:-1].partition("(")
        name, columns = whole.get(member, (member, []))
        if name == member or variable not in _ADDITIVE:
            found[title] = array
        elif f"{variable}({name})" not in found:
            found[f"{variable}({name})"] = dataset[variable].isel(state=columns)
    return found


def summed(array: xr.DataArray) -> xr.DataArray:
    """One of the `main_outputs`, as one number for each run."""
    return array.sum("state", skipna=False) if "state" in array.dims else array


def output_names(dataset: xr.Dataset) -> list[str]:
    """The texts that `select` accepts."""
    return list(main_outputs(dataset) | all_outputs(dataset))


def select(dataset: xr.Dataset, output: Any) -> xr.DataArray:
    """One output, named. A bare name is the first output of it: a state's is its final value.

    That of an indexed state is its total.
    """
    import xarray as xr

    if isinstance(output, xr.DataArray):
        if output.dtype.kind not in "fiub":
            raise InputError(f"The output must hold numbers, not {output.dtype}.")
        return output.rename("output" if output.name is None else str(output.name))
    if not isinstance(output, str):
        raise InputError(f"output must be a name or a DataArray, not {brief(output)}.")
    outputs = main_outputs(dataset) | all_outputs(dataset)
    for text in (output, *(f"{variable}({output})" for variable in _MEMBERS), output.lower()):
        if name := find(text, outputs):
            return summed(outputs[name]).rename(name)
    if output in dataset.data_vars:
        return dataset[output]
    raise InputError(unknown(output, outputs, "output"))


def band_of(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """The quantiles over time of a state, or of the total of an indexed one."""
    is_total = name not in np.ravel(dataset["state"].values)
    variable, dim = ("total_band", "total_of") if is_total else ("band", "state")
    band = checked(dataset, variable)[variable]
    for lost in {dim, "quantile", "time"} - set(band.dims):
        band = band.expand_dims(lost)
    return band.sel({dim: name}).transpose("quantile", "time")


def flag_names(array: xr.DataArray) -> dict[int, str]:
    """The meaning of each code of ``status`` or ``attractor_kind``; empty for other variables."""
    meanings = array.attrs.get("flag_meanings", "").split()
    return dict(zip(map(int, array.attrs.get("flag_values", ())), meanings, strict=True))
