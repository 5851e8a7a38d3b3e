"""Where finished pieces go: the part common to all, and arrays in memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastepi._results import Dataset, as_dataset
from fastepi.sweep.bands import RankCounts
from fastepi.sweep.compute import Piece
from fastepi.sweep.layout import PENDING, Layout
from fastepi.sweep.points import Columns
from fastepi.sweep.tiling import Tiling


class Sink:
    """What a sweep keeps track of, wherever its pieces go.

    ``finished`` marks the pieces that need no work, and ``statuses`` counts their runs by code, as
    ``attractor_kinds`` does.
    """

    def __init__(self, layout: Layout, tiling: Tiling) -> None:
        self.layout, self.tiling = layout, tiling
        self.finished = np.zeros(len(tiling), bool)
        self.statuses = np.zeros(PENDING + 1, np.int64)
        self.attractor_kinds = np.zeros(PENDING + 1, np.int64)
        self.needs_pilot = bool(layout.bands)
        self.edges: np.ndarray | None = None
        self.ranks: RankCounts | None = None
        self.ranked = 0  # the pieces before this one are counted in `ranks`

    def start_bands(self, edges: np.ndarray) -> None:
        self.edges, self.ranks = edges, RankCounts.empty(edges)

    def add(self, piece: Piece) -> None:
        """Take the next piece. They come in ascending order."""
        self.count(piece.outputs)
        if self.ranks is not None and piece.ranks is not None and piece.number >= self.ranked:
            self.ranks.add(piece.ranks)
            self.ranked = piece.number + 1

    def count(self, outputs: Columns) -> None:
        if (kinds := outputs.get("attractor_kind")) is not None:
            self.attractor_kinds += np.bincount(kinds.ravel(), minlength=PENDING + 1)
        if (status := outputs["status"]).any():
            self.statuses += np.bincount(status.ravel(), minlength=len(self.statuses))
        else:
            self.statuses[0] += status.size

    def parts(self, piece: Piece) -> Iterator[tuple[str, tuple[slice, ...], np.ndarray]]:
        """Each variable of ``piece``, where it belongs, and its values."""
        where = self.tiling.slices(piece.number)
        for name, label in self.layout.sampled.items():
            yield label, where[:1], piece.sampled[name]
        for name in self.layout.per_run:
            yield name, where, piece.outputs[name]

    def bands(self) -> dict[str, np.ndarray]:
        """The variables of the quantile bands, once every piece is in."""
        if self.ranks is None or self.edges is None:
            return {}
        variables = self.layout.variables
        found = self.ranks.quantiles(self.edges, np.asarray(variables["quantile"].values))
        *leading, states = variables["band"].shape
        values, errors = (array.reshape(*leading, -1) for array in found)
        totals = {"total_band_rank_error": errors[..., states:], "total_band": values[..., states:]}
        own = {"band_rank_error": errors[..., :states], "band": values[..., :states]}
        return totals | own if "total_band" in self.layout.bands else own

    def finish(self) -> Dataset:
        """The result, once every piece is in."""
        raise NotImplementedError


class MemorySink(Sink):
    """Arrays in memory."""

    def __init__(self, layout: Layout, tiling: Tiling, attrs: dict[str, Any]) -> None:
        super().__init__(layout, tiling)
        self._attrs = attrs
        self._arrays = {
            name: np.empty(variable.shape, variable.dtype)
            if variable.values is None
            else variable.values.copy()
            for name, variable in layout.variables.items()
        }

    def add(self, piece: Piece) -> None:
        super().add(piece)
        for name, where, values in self.parts(piece):
            target = self._arrays[name][where]
            target[...] = values.reshape(target.shape)

    def finish(self) -> Dataset:
        arrays = self._arrays | self.bands()
        data = {
            name: (variable.dims, arrays[name], dict(variable.attrs))
            for name, variable in self.layout.variables.items()
        }
        coordinates = {name: data.pop(name) for name in self.layout.coordinates}
        return as_dataset(data, coordinates, **self._attrs)
