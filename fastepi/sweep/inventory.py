"""What a store should hold, and what it lacks.

Zarr reads a missing chunk as blanks, without complaint, so the files are counted here. Results
are too large to read through; wrong contents fail their checksum when they are read.
"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastepi._entries import has_entries
from fastepi.errors import StoreError
from fastepi.sweep.layout import BANDS
from fastepi.sweep.recipe import read_recipe
from fastepi.sweep.request import VARIABLES
from fastepi.sweep.tiling import Tiling
from fastepi.sweep.zarr_format import (
    ROOT,
    Document,
    consolidated,
    local_store,
    read_document,
    require_zarr,
)

_ABSENT = -1
_CHECKSUM_BYTES = 4
_RESULTS = {"status", *(name for kind in VARIABLES.values() for name in kind)}


@dataclass(frozen=True)
class Faults:
    """``unfinished`` says in words which results are yet to come; ``damaged`` names arrays."""

    unfinished: str
    damaged: list[str]


def read_attributes(root: Path) -> dict[str, Any]:
    """The attributes of the store at ``root``, which hold a recipe that this release can read."""
    try:
        attrs = dict(json.loads((root / ROOT).read_bytes())["attributes"])
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise StoreError(
            f"{root} is not a fastepi sweep, or its record {ROOT} is lost or damaged: {error}"
        ) from error
    read_recipe(attrs, root)
    return attrs


def read_tiling(root: Path) -> Tiling:
    """How the store is divided into pieces, from either copy of the metadata of ``status``."""
    for document in (read_document(root / "status"), consolidated(root).get("status", {})):
        with suppress(KeyError, TypeError):
            return _tiling(document)
    raise StoreError(f"The store {root} is damaged: the metadata of 'status' is lost.")


def _tiling(document: Document) -> Tiling:
    chunk = document["chunk_grid"]["configuration"]["chunk_shape"]
    return Tiling(tuple(document["shape"]), tuple(chunk))


def arrays_of(root: Path) -> dict[str, Document]:
    """The metadata of each array by its folder, from where a reader takes it."""
    found = consolidated(root) or {path.name: read_document(path) for path in root.iterdir()}
    return {key: document for key, document in found.items() if "shape" in document}


def faults_of(root: Path) -> Faults:
    """What is missing from the store, or is not of its size."""
    arrays, tiling = arrays_of(root), read_tiling(root)
    recipe = read_recipe(read_attributes(root), root)
    sampled = "ranges" in recipe["design"]
    damaged, lacks_bands = list(_lost_arrays(recipe, arrays)), False
    pending = np.zeros(tiling.blocks, bool)
    for key, document in arrays.items():
        attrs, sizes = document.get("attributes", {}), _chunk_sizes(root / key, document)
        absent, is_design = sizes == _ABSENT, attrs.keys() & {"swept", "note"}
        sound = bool(read_document(root / key)) and _are_whole(root, key, sizes[~absent], document)
        if (sampled and "swept" in attrs) or (key in _RESULTS and not is_design):
            pending |= _by_piece(absent, tiling)
        elif key in BANDS and not is_design:
            lacks_bands |= bool(absent.any())
        else:
            sound &= not absent.any()
        if not sound:
            damaged.append(attrs.get("fastepi_name", key))
    pieces = f"{pending.sum():,} of its {pending.size:,} pieces" if pending.any() else ""
    return Faults(pieces or "the variable band" * lacks_bands, damaged)


def _lost_arrays(recipe: dict[str, Any], arrays: dict[str, Document]) -> Iterator[str]:
    """Those that the recipe calls for, and of which not even the metadata is left."""
    design, outputs = recipe["design"], recipe["outputs"]
    attributes = [document.get("attributes", {}) for document in arrays.values()]
    there = {*arrays, *(attrs.get("swept", attrs.get("note")) for attrs in attributes)}
    wanted = [name for part in ("values", "notes", "ranges") for name, _ in design.get(part, ())]
    for kind in (*outputs["names"], *outputs["summaries"]):
        wanted += [name for result, dims in VARIABLES[kind].items() for name in (result, *dims)]
    if "bands" in outputs["names"]:
        dims = {"state", *["total_of"] * has_entries(recipe["model"]["states"])}
        wanted += [
            *(name for name, dim in BANDS.items() if dim in dims),
            "quantile",
            "time",
            *sorted(dims),
        ]
    wanted += ["y0", "start"] * any(isinstance(value, str) for value in recipe["y0"].values())
    yield from (name for name in dict.fromkeys(wanted) if name not in there)


def _chunk_sizes(folder: Path, document: Document) -> np.ndarray:
    """The size in bytes of each chunk's file. Files of any other name count for nothing."""
    sizes = np.full(_tiling(document).blocks, _ABSENT, np.int64)

    def visit(path: str, place: tuple[int, ...]) -> None:
        with suppress(OSError):
            if len(place) < sizes.ndim:
                names = set(os.listdir(path))
                for index in range(sizes.shape[len(place)]):
                    if str(index) in names:
                        visit(os.path.join(path, str(index)), (*place, index))
            else:
                sizes[place] = os.path.getsize(path)

    visit(str(folder / "c"), ())
    return sizes


def _are_whole(root: Path, key: str, sizes: np.ndarray, document: Document) -> bool:
    """Numbers are judged by the sizes of their files. Text has no fixed size, so it is read."""
    chunk = math.prod(_tiling(document).chunk)
    codecs = [codec["name"] for codec in document["codecs"]]
    if codecs == ["bytes", "crc32c"]:
        whole = chunk * np.dtype(document["data_type"]).itemsize + _CHECKSUM_BYTES
        return bool((sizes == whole).all())
    if document["data_type"] == "string":
        try:
            require_zarr().open_array(local_store(root), path=key, mode="r")[...]
        except (OSError, KeyError, TypeError, ValueError):
            return False
    return True


def _by_piece(absent: np.ndarray, tiling: Tiling) -> np.ndarray:
    """Which pieces lack a chunk of one array. A sampled coordinate has no axis of starts."""
    axes = len(tiling.blocks)
    if absent.shape[:axes] != tiling.blocks[: absent.ndim]:  # chunked anew by another program
        return np.asarray(absent.any())
    absent = np.asarray(absent.any(axis=tuple(range(axes, absent.ndim))))
    return absent.reshape(absent.shape + (1,) * (axes - absent.ndim))
