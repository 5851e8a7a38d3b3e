"""The search for every equilibrium of many parameter sets, face by face."""

from dataclasses import dataclass

import numpy as np

from fastepi.algebra.batch import Values, take
from fastepi.analysis.core.linearisation import Linearisation, linearise
from fastepi.analysis.core.newton import balance, refine
from fastepi.analysis.equilibria.grouping import group
from fastepi.model.spec import Spec, field_of, infected_mask
from fastepi.model.structure import Laws, Structure, points_on

# The faces of n strains or separate patches number 2^n, and each costs more in a large model.
_MOST_FACES, _MOST_FACES_IF_LARGE, _LARGE = 256, 16, 20
_MATRIX_ENTRIES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Found:
    """Equilibria, sorted by parameter set (``owner``) and then by how many are infected.

    A continuum has one row; ``extent`` is ``(m, 2, states)``, the range of the points met on it.
    """

    owner: np.ndarray
    states: np.ndarray
    dimension: np.ndarray
    extent: np.ndarray
    linear: Linearisation
    starts: int
    all_faces: bool


def find_equilibria(
    structure: Structure,
    laws: Laws | None = None,
    *,
    starts: int = 20,
    everywhere: bool = False,
) -> Found:
    """The equilibria in the region, or ``everywhere``, from ``starts`` guesses on each face."""
    spec, values, n, laws = structure.spec, structure.values, structure.size, laws or structure.laws
    faces, all_faces = _faces_to_search(structure)
    design = _Design(spec, faces, laws, starts, everywhere)
    per_set = design.size * len(spec.states) ** 2
    pieces = []
    for sets in np.array_split(np.arange(n), min(n, 1 + n * per_set // _MATRIX_ENTRIES_AT_ONCE)):
        some, own = structure.take(sets), laws.take(sets)
        points, owner = _converge(some, design, own)
        keep = everywhere | some.take(owner).region.contains(points)
        owner, *rest = _distinct(spec, points[keep], owner[keep], some.values, own)
        pieces.append((sets[owner], *rest))
    owner, states, dimension, extent = map(np.concatenate, zip(*pieces, strict=True))
    linear = linearise(spec, states, take(values, owner), laws.take(owner))
    return Found(owner, states, dimension, extent, linear, design.size, all_faces)


def _faces_to_search(structure: Structure) -> tuple[np.ndarray, bool]:
    spec, values, width = structure.spec, structure.reference, len(structure.infected)
    faces, all_faces = structure.invariant_faces(
        _MOST_FACES if width <= _LARGE else _MOST_FACES_IF_LARGE
    )
    y, field = points_on(faces), field_of(spec)
    rates, sizes = field.rates(y, values), field.sizes(y, values)
    # A state with only outflow cannot be positive at an equilibrium.
    never_negative = (structure.region.box[0] >= 0).all(0)
    faces = faces[~(faces & never_negative & (rates == -sizes) & (sizes > 0)).any(1)]
    always = [np.ones(width, bool), ~infected_mask(spec)]
    return np.unique(np.concatenate([faces, always]), axis=0), all_faces


class _Design:
    """Guesses in units of each state's scale, the same for every parameter set."""

    def __init__(
        self, spec: Spec, faces: np.ndarray, laws: Laws, starts: int, everywhere: bool
    ) -> None:
        rng, infected, width = np.random.default_rng(0), infected_mask(spec), len(spec.states)
        starts = max(6, int(starts * min(1, 12 / width, 8 / len(faces))))
        blocks = []
        for face in faces:
            easy = spec.infected and not (face & infected).any()
            count = max(3, starts // 4) if easy else starts
            # Prevalence runs through many decades, to meet saddles next to the disease-free state.
            decades = 8 * ((np.arange(count) + rng.random(count)) / count)[:, None] ** 2
            rare = infected if spec.infected else rng.random((count, width)) < 0.5
            blocks.append(face * 10 ** -(rng.uniform(0, 1.5, (count, width)) + decades * rare))
        self.on_faces = np.concatenate(blocks)
        self.reach = 10 ** rng.uniform(-2, 8, (len(self.on_faces), 1))
        self.in_box = rng.random((starts, width))
        self.in_box[::2] /= np.maximum(1, self.in_box[::2].sum(1, keepdims=True))
        if everywhere:
            self.in_box = rng.normal(size=(starts, width)) * 10 ** rng.uniform(-1, 1, (starts, 1))
        self.spread = 10 ** rng.uniform(-1, 1, (starts, 1))
        # Only positive equilibria give a scale, so where signs are free, try every scale too.
        self.anywhere = (np.arange(starts) % 2 == 1)[:, None] & (not spec.infected)
        self.any_scale = 10 ** rng.uniform(-3, 7, (starts, 1))
        # One even guess on each face is left to relax. The states of a total share it.
        members = laws.matrix.any(0)
        even = faces * np.where(infected, 0.1, 0.9)
        even /= (members * members.sum(1, keepdims=True)).max(0, initial=1)
        self.on_faces = np.concatenate([self.on_faces, even])
        self.reach = np.concatenate([self.reach, np.ones((len(faces), 1))])
        self.relaxed = np.arange(len(self.reach))[::-1] < len(faces)
        self.size = len(self.on_faces) + starts
        self.faces = faces


def _converge(structure: Structure, design: _Design, laws: Laws) -> tuple[np.ndarray, np.ndarray]:
    """Every equilibrium that some guess leads to, with repeats, and its parameter set."""
    spec, values, n = structure.spec, structure.values, structure.size
    lower, upper = (np.broadcast_to(b, (n, len(spec.states))) for b in structure.region.box)
    bounded = np.isfinite(upper) & (upper > 0)
    scale = np.where(bounded[:, None], upper[:, None], design.reach)
    rough, owner = _balanced(spec, design, scale, values, laws)
    largest = np.zeros(n)
    np.maximum.at(largest, owner, rough.max(1))
    seen = np.where(largest > 0, largest, 1.0)[:, None, None]
    if not bounded.all():
        # With no region to give the scale, the equilibria found so far give it.
        scale = np.where(bounded[:, None], upper[:, None], seen)
        more, more_owner = _balanced(spec, design, scale, values, laws)
        rough, owner = np.concatenate([rough, more]), np.concatenate([owner, more_owner])
    extent = np.where(design.anywhere, design.any_scale, seen * design.spread)
    top = np.where(np.isfinite(upper)[:, None], upper[:, None], extent)
    bottom = np.where(np.isfinite(lower)[:, None], lower[:, None], -extent)
    plain = bottom + design.in_box * (top - bottom)
    if (lower < 0).any():  # the guesses on the faces were all positive
        plain = np.concatenate([np.where(face, plain, 0) for face in design.faces], axis=1)
    owner = np.concatenate([owner, np.repeat(np.arange(n), plain.shape[1])])
    guesses = np.concatenate([rough, plain.reshape(-1, len(spec.states))])
    points, converged = refine(spec, guesses, take(values, owner), laws.take(owner), 45)
    return points[converged], owner[converged]


def _balanced(
    spec: Spec, design: _Design, scale: np.ndarray, values: Values, laws: Laws
) -> tuple[np.ndarray, np.ndarray]:
    guesses = (design.on_faces * scale).reshape(-1, len(spec.states))
    owner, which = np.divmod(np.arange(len(guesses)), len(design.on_faces))
    laws = laws.take(owner)
    if laws.free:  # a guess keeps its free totals, so they have to agree with the fixed ones
        with np.errstate(all="ignore"):
            shares = laws.totals / laws.sums(guesses)
        for row, share in zip(laws.matrix.swapaxes(0, 1), shares.T[..., None], strict=True):
            guesses *= np.where((row > 0) & (share > 0) & (share < np.inf), share, 1.0)
    points, close = balance(spec, guesses, take(values, owner), laws, design.relaxed[which])
    close &= np.isfinite(points).all(1)
    return points[close], owner[close]


def _distinct(
    spec: Spec, points: np.ndarray, owner: np.ndarray, values: Values, laws: Laws
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    leader, dimension = group(spec, points, owner, values, laws)
    low, high = points.copy(), points.copy()
    np.minimum.at(low, leader, points)
    np.maximum.at(high, leader, points)
    heads = np.unique(leader)
    heads = heads[in_order(spec, points[heads], owner[heads])]
    return owner[heads], points[heads], dimension[heads], np.stack([low, high], axis=1)[heads]


def in_order(spec: Spec, points: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The order of `Found`."""
    burden = points[:, infected_mask(spec)].sum(1)
    # In single precision, so that round-off does not decide the order of symmetric equilibria.
    with np.errstate(over="ignore"):
        keys = np.vstack([points.T[::-1], burden]).astype(np.float32)
    return np.lexsort((*keys, owner))
