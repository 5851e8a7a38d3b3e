"""The second additive compound of a matrix, and Lozinskii measures for several norms."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np

from fastepi.analysis.proofs.polyhedral import PolyhedralMeasure, component_order, written_forms
from fastepi.errors import InputError

_NORMS = (
    'Use 1, 2, "inf", a text such as "max(|u|, |v|+|w|)" or "max(|u|, |u - v|, |w|)", blocks such '
    "as [[0], [1, 2]], or a matrix whose rows are linear forms."
)
_NAME = r"\|(?:\d+|[^\W\d]\w*)\|"  # not |2u|, which has a coefficient
_SUM = rf"{_NAME}(?:\+{_NAME})*"


def second_compound(matrices: np.ndarray) -> np.ndarray:
    """The second additive compound over the last two axes, with pairs in lexicographic order."""
    n = matrices.shape[-1]
    first, second = np.triu_indices(n, 1)
    rows, columns, source_rows, source_columns, signs = _off_diagonal_entries(n)
    compound = np.zeros((*matrices.shape[:-2], len(first), len(first)))
    compound[..., rows, columns] = signs * matrices[..., source_rows, source_columns]
    diagonal = np.arange(len(first))
    compound[..., diagonal, diagonal] = matrices[..., first, first] + matrices[..., second, second]
    return compound


@cache
def _off_diagonal_entries(n: int) -> np.ndarray:
    """Pairs that share one index are coupled through their other two."""
    position = {pair: i for i, pair in enumerate(combinations(range(n), 2))}
    entries = []
    for pair, row in position.items():
        for shared, old in (pair, pair[::-1]):
            for new in set(range(n)) - set(pair):
                column = position[min(shared, new), max(shared, new)]
                entries.append((row, column, old, new, 1 - 2 * ((old < shared) != (new < shared))))
    return np.array(entries, int).reshape(-1, 5).T


@dataclass(frozen=True)
class Norm:
    """A vector norm, with its Lozinskii measure over the last two axes of an array."""

    name: str
    measure: Callable[[np.ndarray], np.ndarray]


def read_norm(norm: Any, size: int) -> Norm:
    """The norm that a user named, for vectors of ``size`` components."""
    name = re.sub(r"\s", "", str(norm)).removesuffix(".0")
    name = re.sub(r"^[lL]_?(?=1$|2$|inf)", "", name)
    if name == "2":
        return Norm(name, _euclidean_measure)
    if name == "1":
        blocks = [list(range(size))]
    elif name.lower() in ("inf", "infinity", "∞", "max"):
        name, blocks = "inf", [[i] for i in range(size)]
    elif name.lower() == "block" and size == 3:
        name, blocks = "max(|u|, |v|+|w|)", [[0], [1, 2]]
    elif isinstance(norm, str):
        if not (blocks := _written_blocks(name)):
            return _polyhedral(norm, _read_forms(norm), size)
        name = norm
    elif (forms := _matrix_of_forms(norm, size)) is not None:
        return _polyhedral(f"the largest of {len(forms)} absolute linear forms", forms, size)
    else:
        name, blocks = str(norm), _blocks(norm)
    if sorted(i for block in blocks for i in block) != list(range(size)) or not all(blocks):
        raise InputError(
            f"The norm {name} must use each of the compound's {size} components once"
            f" (as blocks, they are numbered from 0 to {size - 1})."
        )
    return Norm(name, partial(_block_measure, blocks))


def _blocks(norm: Any) -> list[list[int]]:
    try:
        return [[i.__index__() for i in block] for block in norm]
    except (TypeError, AttributeError):
        raise InputError(f"Unknown norm {norm!r}. {_NORMS}") from None


def _written_blocks(text: str) -> list[list[int]]:
    """The blocks of ``max(|u|, |v|+|w|)``, in the order of their names; none for another text."""
    if not re.fullmatch(rf"{_SUM}|max[({{]{_SUM}(?:,{_SUM})*[)}}]", text):
        return []
    blocks = [re.findall(r"\|(\w+)\|", part) for part in text.split(",")]
    names = component_order({name for block in blocks for name in block})
    is_shared = len(names) < sum(map(len, blocks))
    return [] if is_shared else [[names.index(name) for name in block] for block in blocks]


def _read_forms(text: str) -> np.ndarray:
    if "|" not in text and "abs" not in text:
        raise InputError(f"Unknown norm {text!r}. {_NORMS}")
    return written_forms(text)


def _matrix_of_forms(norm: Any, size: int) -> np.ndarray | None:
    """Blocks hold each component once, so they never have as many entries as such a matrix."""
    try:
        forms = np.array(norm, float)
    except (TypeError, ValueError):
        return None
    return forms if forms.ndim == 2 and forms.size > size and forms.shape[1] == size else None


def _polyhedral(name: str, forms: np.ndarray, size: int) -> Norm:
    if forms.shape[1] != size:
        raise InputError(
            f"The norm {name} names {forms.shape[1]} components, and the compound has {size}."
        )
    return Norm(name, PolyhedralMeasure(forms))


def _euclidean_measure(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(matrices + matrices.mT)[..., -1] / 2


def _block_measure(blocks: Sequence[Sequence[int]], matrices: np.ndarray) -> np.ndarray:
    """The largest over blocks i of mu_1(B_ii) plus the 1-norms of the B_ij beside it.

    This is the measure itself for one block and for blocks of one, and otherwise the upper
    bound on it that Li-Muldowney proofs use.
    """
    diagonal = np.arange(matrices.shape[-1])
    sizes = np.abs(matrices)
    sizes[..., diagonal, diagonal] = matrices[..., diagonal, diagonal]
    order = np.concatenate(blocks)
    edges = np.cumsum([0, *map(len, blocks[:-1])])
    column_sums = np.add.reduceat(sizes[..., order[:, None], order], edges, axis=-2)
    return np.maximum.reduceat(column_sums, edges, axis=-1).sum(-1).max(-1)
