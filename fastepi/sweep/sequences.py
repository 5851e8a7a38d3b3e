"""Points of the unit cube as pure functions of a seed and an index.

Any piece of a design can thus be made alone, in any order. Stored sweeps depend on these values,
so they must never change; that is why they use no library's random generator.
"""

from __future__ import annotations

import hashlib
import math
from functools import lru_cache

import numpy as np

_BITS = 52
_SOBOL_BITS = 32
_TABLE_BITS = 11
MOST_SOBOL_POINTS = 2**_SOBOL_BITS


def stream(*labels: object) -> int:
    """The key of an independent stream of random words."""
    digest = hashlib.sha256(" ".join(map(str, labels)).encode()).digest()
    return int.from_bytes(digest[:8], "little")


def words(key: int, index: np.ndarray) -> np.ndarray:
    """Outputs number ``index`` of SplitMix64 (Steele, Lea and Flood, 2014) seeded with ``key``."""
    z = index.astype(np.uint64)
    z += 1
    z *= 0x9E3779B97F4A7C15
    z += key
    z ^= z >> 30
    z *= 0xBF58476D1CE4E5B9
    z ^= z >> 27
    z *= 0x94D049BB133111EB
    z ^= z >> 31
    return z


def uniform(key: int, index: np.ndarray) -> np.ndarray:
    """Independent uniform numbers."""
    return _to_unit(words(key, index) >> (64 - _BITS))


def _to_unit(digits: np.ndarray) -> np.ndarray:
    # The middle of the cell is never 0 or 1, where a quantile function may be infinite.
    return (digits.view(np.int64) + 0.5) * 2.0**-_BITS


def latin(key: int, n: int, index: np.ndarray) -> np.ndarray:
    """One column of a Latin hypercube: each of the ``n`` strata has one point."""
    points = (permuted(key, n, index) + uniform(key, index)) / n
    return np.minimum(points, 1 - 2.0**-53, out=points)


def permuted(key: int, n: int, index: np.ndarray) -> np.ndarray:
    """Entries of a random permutation of ``range(n)``, in memory that grows as ``sqrt(n)``.

    A Feistel network permutes a square of at least ``n`` cells, and is applied again to whatever
    lands beyond ``n`` (Black and Rogaway, 2002).
    """
    shifts = _feistel_shifts(key, math.isqrt(n - 1) + 1)
    result = _feistel(shifts, index)
    beyond = np.flatnonzero(result >= n)
    while beyond.size:
        result[beyond] = _feistel(shifts, result[beyond])
        beyond = beyond[result[beyond] >= n]
    return result


@lru_cache(maxsize=64)
def _feistel_shifts(key: int, side: int) -> np.ndarray:
    rounds = 6 if side < 256 else 4  # a small square needs more to be well mixed
    shifts = words(stream(key, "feistel"), np.arange(rounds * side)) % side
    return shifts.astype(np.uint32).reshape(rounds, side)


def _feistel(shifts: np.ndarray, index: np.ndarray) -> np.ndarray:
    side = shifts.shape[1]
    quotient = index // side
    left, right = quotient.astype(np.uint32), (index - quotient * side).astype(np.uint32)
    for shift in shifts:
        left += shift.take(right, mode="wrap")
        # Modulo `side` with no division: a negative difference wraps round and loses.
        left, right = right, np.minimum(left, left - side)
    return left.astype(np.int64) * side + right


class SobolSequence:
    """The first ``n`` Sobol points, under a linear scramble and a digital shift."""

    def __init__(self, seed: int, dimensions: int, n: int) -> None:
        self._directions = _direction_numbers(dimensions, max(1, (n - 1).bit_length()))
        self._shifts = np.empty(dimensions, np.uint64)
        for j in range(dimensions):
            noise = words(stream(seed, "sobol", j), np.arange(_SOBOL_BITS + 1)) >> (64 - _BITS)
            self._directions[j] = _scrambled(self._directions[j], noise[:-1])
            self._shifts[j] = noise[-1]

    def column(self, j: int, index: np.ndarray) -> np.ndarray:
        """Coordinate ``j`` of the points ``index``."""
        gray = index ^ (index >> 1)
        digits = np.full(index.shape, self._shifts[j])
        for low in range(0, self._directions.shape[1], _TABLE_BITS):
            table = np.zeros(1, np.uint64)
            for direction in self._directions[j, low : low + _TABLE_BITS]:
                table = np.concatenate([table, table ^ direction])
            digits ^= table.take((gray >> low) & (2**_TABLE_BITS - 1))
        return _to_unit(digits)


def _direction_numbers(dimensions: int, count: int) -> np.ndarray:
    """Joe and Kuo's numbers, through SciPy's public interface alone.

    Points ``2**k - 1`` and ``2**k`` differ by number ``k``.
    """
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, scramble=False, bits=_SOBOL_BITS)
    numbers = np.empty((dimensions, count), np.uint64)
    before = engine.random(1)
    for k in range(count):
        if (skipped := 2**k - 1 - engine.num_generated) >= 0:
            before = engine.fast_forward(skipped).random(1)
        after = engine.random(1)
        pair = (np.vstack([before, after]) * 2.0**_SOBOL_BITS).astype(np.uint64)
        numbers[:, k], before = pair[0] ^ pair[1], after
    return numbers


def _scrambled(directions: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """``directions`` times a random lower-triangular bit matrix (Matoušek, 1998)."""
    result = np.zeros_like(directions)
    for digit in range(_SOBOL_BITS):
        column = (1 << (_BITS - 1 - digit)) | (int(noise[digit]) >> (digit + 1))
        result ^= ((directions >> (_SOBOL_BITS - 1 - digit)) & 1) * column
    return result
