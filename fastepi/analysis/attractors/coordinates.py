"""Stored coordinates: the states as they are, except in thin layers by the invariant faces.

By a face on which states vanish, `depth` compresses them. By any other face of `planes`, the kernel
follows the gap as a further state, and between runs the gap's depth is stored as a position within
the layer. So arrays keep the model's width, and no face is reached by round-off.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi.algebra.batch import pick, scope_at
from fastepi.algebra.evaluate import Evaluator, evaluate
from fastepi.algebra.graph import Expr, apply, dependents, symbol, symbol_names, total, walk
from fastepi.algebra.sparse import components
from fastepi.algebra.surfaces import surfaces
from fastepi.analysis.attractors import depth, planes
from fastepi.analysis.attractors.log_scale import LogScale, log_scale
from fastepi.analysis.attractors.settings import KERNEL_SLACK, TRACE
from fastepi.engine.system import System
from fastepi.model.spec import Spec, field_of
from fastepi.model.structure import Groups, Structure, generic
from fastepi.solving.system import system_of

if TYPE_CHECKING:
    from fastepi.analysis.attractors.scales import Scales

# The layer by a face, as a share of its limit: below the resolution, and with half a double's
# digits left. A gap of depth d within it is stored as 1 / (1 + log(1 + d)) of it.
LAYER = 1e-8
# In the plain equations, the default tolerance leaves two digits of a gap this small.
_COARSE_GAP = 1e-4
# States at this share of their sizes stand for zero; one that is then fed above its fourth root,
# as by a square root, has a source of its own.
_ALL_BUT_ZERO = 1e-100
# The parameter sets and phases at which to see which states feed which.
_LOOKS = 16
# The parameter that holds the smallest total of a group that the plain equations may follow.
FLOOR = "floor of a group"


class Coordinates:
    """The stored coordinates of a model. ``sets`` broadcasts against the rows of ``y``.

    ``unsigned`` marks the states that no start has below zero, and ``values_at`` gives the
    parameters of some sets at some phases of the long-run equations.

    Attributes
    ----------
    groups, vanishing
        The states that are compressed together, and a mask of all of them.
    divisors
        Sets of them that make the equations 0/0 when they vanish together.
    faces
        The planes whose gaps are further states of the kernel.
    """

    def __init__(
        self,
        structure: Structure,
        scales: Scales,
        typical: np.ndarray,
        unsigned: np.ndarray,
        values_at: Callable[..., dict[str, Any]],
    ) -> None:
        spec, self._width = structure.timing.late, scales.width
        self._may_vanish = tuple(name for name, x in structure.values.items() if not np.all(x))
        sets = np.linspace(0, scales.size - 1, _LOOKS).astype(int)
        values = values_at(sets, generic(_LOOKS, 0, 1))
        y = scales.magnitude[sets] * generic((_LOOKS, scales.width)) / scales.width
        chains = scales.infected
        if not chains.any():
            relative = np.isin(range(scales.width), system_of(structure.spec).relative)
            chains = relative & unsigned & ~structure.stays_zero
        gone, self.divisors = _vanishing_divisors(
            spec, y, values, unsigned | scales.nonnegative, scales.rate[sets, None]
        )
        # A conserved total keeps its states from vanishing together.
        kept = [set(np.flatnonzero(law)) for law in structure.laws.matrix[0] if law.any()]
        self.divisors = [own for own in self.divisors if not any(law <= {*own} for law in kept)]
        self.vanishing = scales.positive | chains | (gone & bool(self.divisors))
        self.groups = _groups(spec, y, values, chains, self.vanishing)
        self.faces, self._held = planes.delicate_planes(
            structure, typical, scales.magnitude, values_at
        )
        self._gaps = tuple((scales.width + k,) for k in range(len(self.faces)))

    def plain(self, system: System) -> System:
        """``system`` in true coordinates.

        It halts at about the states that are `unresolved`, and once a group falls below `FLOOR`.
        """
        y = list(map(symbol, system.states))
        system = replace(system, parameters=(*system.parameters, FLOOR))
        masses = (total(abs(y[i]) for i in own) for own in self.groups)
        near = [apply("lt", 0.0, mass) * apply("lt", mass, symbol(FLOOR)) for mass in masses]
        near += [apply("lt", total(abs(y[i]) for i in own), depth.SHALLOW) for own in self.divisors]
        near += [apply("lt", abs(1 - f.dot(y) / f.limit), _COARSE_GAP / 2) for f in self.faces]
        return replace(planes.holding(system, self._held)[0], halt=total(near) if near else None)

    def stored(self, system: System) -> System:
        """``system`` over the states that `unpacked` gives."""
        system, leaks = planes.holding(system, self._held)
        system, more = planes.with_gaps(system, self.faces)
        return depth.compressed(system, self.groups + self._gaps, self._may_vanish, leaks + more)

    def logarithmic(self, system: System) -> LogScale | None:
        """``system`` with its groups on a logarithmic scale, if only they need care."""
        if self.faces or self.divisors or self._held:
            return None
        return log_scale(system, self.groups, self._may_vanish)

    def unresolved(self, sets: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The rows, in true coordinates, from which the plain equations cannot go on."""
        found = np.zeros(len(y), bool)
        for own in self.divisors:
            found |= np.abs(y[:, own]).sum(1) < 2 * depth.SHALLOW
        for face in self.faces:
            found |= np.abs(face.gap(sets, y)) < _COARSE_GAP
        return found

    def lost(self, sets: np.ndarray, start: np.ndarray, y: np.ndarray, floor: float) -> np.ndarray:
        """The rows that the plain equations took from ``start`` to a ``y`` too near a face."""
        found = self.unresolved(sets, y)
        if not y.min(initial=np.inf) > 2 * floor:
            found |= depth.is_deep(y, self.groups, (1 + KERNEL_SLACK) * floor)
            found |= (self.vanishing & (start > 0) & (np.abs(y) < TRACE)).any(1)
        return found

    def differ(self, sets: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The rows whose stored and true coordinates may not be the same."""
        return depth.is_deep(y, self.groups) | self.unresolved(sets, y)

    def unpacked(self, sets: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Stored states as the kernel takes them, and the side of each face that they are on."""
        if not self.faces:
            return y, y[..., :0]
        sides, logs = self._gap_logs(sets, y)
        gaps = depth.from_logs(logs, tuple((k,) for k in range(len(self.faces))))
        return np.concatenate([self._moved(sets, y, sides * np.exp(logs)), gaps], -1), sides

    def packed(self, sets: np.ndarray, z: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """The kernel's states as stored ones."""
        if not self.faces:
            return z
        logs = depth.true_logs(z, self._gaps)[..., self._width :]
        return self._with_gaps(sets, z[..., : self._width], sides, logs)

    def to_stored(self, sets: np.ndarray, y: np.ndarray) -> np.ndarray:
        """True states in stored coordinates."""
        gaps = self._seen_gaps(sets, y)
        with np.errstate(divide="ignore"):
            y = self._with_gaps(sets, y, np.sign(gaps), np.log(np.abs(gaps)))
        return depth.to_stored(y, self.groups)

    def to_true(self, sets: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Stored states as true ones, which may round onto a face."""
        return depth.to_true(self.unpacked(sets, y)[0][..., : self._width], self.groups)

    def logs(self, sets: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The logs of the true sizes of stored states, and then of the gaps to the faces."""
        return np.concatenate([depth.true_logs(y, self.groups), self._gap_logs(sets, y)[1]], -1)

    def with_logs(self, sets: np.ndarray, y: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """``y`` with these `logs` of its vanishing states, and of gaps that are within a layer."""
        sizes = depth.from_logs(logs[..., : self._width], self.groups)
        sides = self._gap_logs(sets, y)[0]
        y = np.where(self.vanishing, np.copysign(sizes, y), y)
        return self._with_gaps(sets, y, sides, logs[..., self._width :])

    def _seen_gaps(self, sets: np.ndarray, y: np.ndarray) -> np.ndarray:
        gaps = [face.gap(sets, y) for face in self.faces]
        return np.stack(gaps, -1) if gaps else y[..., :0]

    def _gap_logs(self, sets: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gaps = self._seen_gaps(sets, y)
        with np.errstate(all="ignore"):
            share = np.abs(gaps) / LAYER
            logs = np.log(LAYER) + np.where(share < 1, -np.expm1(1 / share - 1), np.log(share))
        return np.where(gaps < 0, -1.0, 1.0), np.where(logs < -depth.DEEPEST, -np.inf, logs)

    def _with_gaps(
        self, sets: np.ndarray, y: np.ndarray, sides: np.ndarray, logs: np.ndarray
    ) -> np.ndarray:
        depths = np.log(LAYER) - logs
        layered = sides * LAYER / (1 + np.log1p(depths.clip(0)))
        return self._moved(sets, y, np.where(depths > 0, layered, np.inf))

    def _moved(self, sets: np.ndarray, y: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """``y`` with those of ``gaps`` that are within a layer; the largest term makes the move."""
        for k, face in enumerate(self.faces):
            y, numbers = y.copy(), pick(face.numbers, sets)
            terms = numbers * y[..., face.columns]
            moves = np.where(np.abs(gaps[..., k]) < LAYER, face.gap(sets, y) - gaps[..., k], 0)
            largest = np.abs(terms).argmax(-1)[..., None] == np.arange(len(face.columns))
            y[..., face.columns] += largest * moves[..., None] / np.where(largest, numbers, 1)
        return y


def _vanishing_divisors(
    spec: Spec, y: np.ndarray, values: dict[str, Any], gone: np.ndarray, rate: np.ndarray
) -> tuple[np.ndarray, list[list[int]]]:
    """Those of ``gone`` that can vanish together, and their sets that then make a divisor zero."""
    moving, field = dependents(spec.rhs, spec.states), field_of(spec)
    nodes = (node for node in walk(spec.rhs) if node in moving)
    divisors = [
        node.args[node.op == "div"]
        for node in nodes
        if node.op == "div" or (node.op == "pow" and _may_be_negative(node.args[1], values))
    ]
    if not (divisors := [node for node in dict.fromkeys(divisors) if node in moving]):
        return gone, []
    while True:
        rates = field.rates(np.where(gone, _ALL_BUT_ZERO * y, y), values)
        if not (fed := gone & (np.abs(rates) > _ALL_BUT_ZERO**0.25 * y * rate).any(0)).any():
            break
        gone = gone & ~fed
    zero = (Evaluator(divisors)(scope_at(spec.states, y * ~gone, values)) == 0).any(0)
    read = (symbol_names([node]) for node, is_zero in zip(divisors, zero, strict=True) if is_zero)
    found = {tuple(i for i in np.flatnonzero(gone) if spec.states[i] in names) for names in read}
    return gone, [list(map(int, own)) for own in sorted(found) if own]


def _may_be_negative(power: Expr, values: dict[str, Any]) -> bool:
    return not symbol_names([power]) <= values.keys() or bool((evaluate(power, values) < 0).any())


def _groups(
    spec: Spec, y: np.ndarray, values: dict[str, Any], chains: np.ndarray, vanishing: np.ndarray
) -> Groups:
    """States that all feed one another when rare keep their proportions; any other is alone."""
    field, feeds = field_of(spec), np.zeros((len(chains),) * 2, bool)
    # A shared total would let a switch reach states that it does not, and change how they slide.
    if chains.sum() > 1 and all(own.order == 1 for own in surfaces(spec.rhs, spec.states)):
        slopes = field.sparse(y * ~chains, values)[2]
        feeds = field.pattern.dense((np.isfinite(slopes) & (slopes > 0)).any(0))
    linked = components(feeds & chains & chains[:, None], strong=True)
    return tuple(tuple(np.flatnonzero(own).tolist()) for own in linked if vanishing[own].all())
