"""The division of a sweep's runs into pieces."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tiling:
    """Blocks of shape ``chunk`` over an array of runs.

    A block spans whole trailing axes and part of one more, so that it is both a stretch of
    consecutive runs and exactly one Zarr chunk.
    """

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], most_runs: int) -> Tiling:
        """Nearly equal pieces of at most ``most_runs``."""
        chunk: list[int] = []
        for length in reversed(shape):
            blocks = -(-length // most_runs)
            chunk.insert(0, -(-length // blocks))
            most_runs = most_runs // length if blocks == 1 else 1
        return cls(shape, tuple(chunk))

    @property
    def blocks(self) -> tuple[int, ...]:
        """The number of blocks along each axis."""
        return tuple(-(-n // size) for n, size in zip(self.shape, self.chunk, strict=True))

    def __len__(self) -> int:
        return math.prod(self.blocks)

    def place(self, piece: int) -> tuple[int, ...]:
        """The position of ``piece`` among the blocks."""
        return tuple(map(int, np.unravel_index(piece, self.blocks)))

    def slices(self, piece: int) -> tuple[slice, ...]:
        """The part of the array that ``piece`` covers."""
        return tuple(
            slice(i * size, min((i + 1) * size, length))
            for i, size, length in zip(self.place(piece), self.chunk, self.shape, strict=True)
        )

    def runs(self, piece: int) -> range:
        """The flat indices of the runs in ``piece``."""
        first, count = 0, 1
        for part, length in zip(self.slices(piece), self.shape, strict=True):
            first, count = first * length + part.start, count * (part.stop - part.start)
        return range(first, first + count)
