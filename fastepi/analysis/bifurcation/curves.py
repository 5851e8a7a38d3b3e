"""The public curves of bifurcations in two parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastepi._text import brief
from fastepi.analysis.bifurcation.continuation import Curve, follow
from fastepi.analysis.bifurcation.corners import CornerFold
from fastepi.analysis.bifurcation.critical import Critical, Fold, Hopf, Transcritical, corners_of
from fastepi.analysis.bifurcation.exploration import explore, grid_of, seeds_at
from fastepi.analysis.bifurcation.family import Family
from fastepi.analysis.bifurcation.plane import BifurcationCurve, BifurcationCurves, CurvePoint
from fastepi.analysis.bifurcation.regions import Partition
from fastepi.analysis.bifurcation.varied import varied_structure
from fastepi.analysis.equilibria.sliding import thresholds_of
from fastepi.errors import AnalysisError, InputError
from fastepi.model.model import Model
from fastepi.model.structure import Structure

# The lines that are searched, as shares of each range. Just inside the edges, where models often
# degenerate, they meet every curve that is not closed and does not end on another.
_LINES = (1e-3, 0.3819, 0.7236, 1 - 1e-3)
_BESIDE = 0.01  # how far from a special point lines are added, if a curve should start there
_SAME_POINT, _MEETS = 1e-4, 5e-3  # shares of the ranges: found twice, and a curve's end at a point
_MOST_CURVES = 40
# The branches on those lines are not drawn, so their steps and seeds are further apart.
_COARSER = 3
# The curve that starts at a special point of another.
_STARTS = {"bogdanov-takens": "hopf", "turns-backward": "fold"}


def bifurcation_curves(
    model: Model, spans: Mapping[str, Sequence[float]], params: Mapping[str, Any] | None = None
) -> BifurcationCurves:
    """Follow folds, Hopf points and transcritical points through the plane of two parameters.

    Parameters
    ----------
    model : Model
        A model that does not depend on time.
    spans : dict
        Two parameters, each with its range.
    params : mapping, optional
        Numbers that override the model's other parameter values.

    Returns
    -------
    BifurcationCurves
        Its ``curves`` have a ``kind`` and ``values`` of shape (k, 2). Its ``points`` are cusps,
        Bogdanov-Takens and generalised Hopf points, and where a bifurcation turns backward. Its
        ``regions`` say which equilibria lie between the curves.

    Examples
    --------
    >>> import fastepi as fe
    >>> cusp = fe.Model.from_equations({"x": "a + b*x - x^3"}, {"a": 0, "b": 1})
    >>> [point.kind for point in fe.bifurcation_curves(cusp, {"a": (-1, 1), "b": (-1, 1)}).points]
    ['cusp']
    """
    if not isinstance(spans, Mapping) or len(spans) != 2:
        raise InputError(
            f'Give two parameters and their ranges, as in {{"m": (1, 2), "a": (0.1, 1)}}, not '
            f"{brief(spans)}."
        )
    whole, ranges = varied_structure(model, spans, params)
    if len(ranges) < 2:
        raise InputError(f"{brief(list(spans))} are one parameter. Give two.")
    structure = whole.without_counters.autonomous()
    with np.errstate(all="ignore"):
        search = _Search(structure, ranges)
        partition = search.run()
    curves = [_with_counters(whole, ranges, curve) for curve in search.curves]
    points = [_with_counters(whole, ranges, point) for point in search.points]
    notes = [search.account, *partition.notes, whole.counters.note if whole.counters else ""]
    return BifurcationCurves(
        tuple(ranges),
        tuple(ranges.values()),
        whole.spec.states,
        curves,
        sorted(points, key=lambda point: tuple(point.values)),
        partition.regions,
        " ".join(filter(None, notes)),
        _map=partition.map,
    )


def _with_counters(whole: Structure, names: Sequence[str] | Mapping[str, Any], part: Any) -> Any:
    if not whole.counters:
        return part
    values = {**whole.values, **dict(zip(names, part.values.T, strict=True))}
    return replace(part, state=Structure(whole.spec, values).counters.restored(part.state))


def _public(family: Critical, curve: Curve) -> BifurcationCurve:
    coefficients = np.full(len(curve.points), np.nan)
    if family.kind != "fold":
        for i, point in enumerate(curve.points):
            if family.is_regular(point, curve.free):
                coefficients[i] = family.coefficient(point, curve.free, point)
        coefficients[curve.critical] = 0
    states, values = np.hsplit(curve.points, [family.n])
    return BifurcationCurve(family.kind, values, states, coefficients)


class _Search:
    """Finds bifurcations along lines of the plane, and follows each new one as a curve."""

    def __init__(self, structure: Structure, spans: Mapping[str, tuple[float, float]]) -> None:
        self._structure, self._spans = structure, spans
        given = structure.spec, structure.values, spans
        self._plane = Family(*given)
        self._smooth = {x.kind: x for x in (Transcritical(*given), Fold(*given), Hopf(*given))}
        self._corners = [CornerFold(*given, gap) for gap in corners_of(structure.spec)]
        self._low, self._size = self._plane.lower[-2:], self._plane.scale[-2:]
        self._followed: list[tuple[Critical, Curve]] = []
        self.curves: list[BifurcationCurve] = []
        self.points: list[CurvePoint] = []
        self._lines = self._lost = 0
        self._has_branches = self._has_continua = False

    def run(self) -> Partition:
        """Search, and divide the plane by what is found."""
        self._cross([(axis, share) for axis in (0, 1) for share in _LINES])
        if self._has_continua and not self._has_branches:
            raise AnalysisError(
                "The equilibria of this model form continua, as in an epidemic with no births or "
                "loss of immunity, so there are no curves to follow. Sweep R0 over the two "
                "parameters, and draw its contour at 1."
            )
        for point in list(self.points):
            if point.kind in _STARTS and not self._is_met(point):
                shares = (point.values - self._low) / self._size
                self._cross([(i, shares[i] + step) for i in (0, 1) for step in (-_BESIDE, _BESIDE)])
        partition = Partition(self._plane, self.curves)
        if partition.mixed:  # a curve was missed there
            shares = (np.array(partition.mixed) - self._low) / self._size
            self._cross([(axis, place[axis]) for place in shares for axis in (0, 1)])
            partition = Partition(self._plane, self.curves)
        return partition

    @property
    def account(self) -> str:
        sentences = [
            f"Curves were followed from the bifurcations on {self._lines} lines across the plane; "
            "a closed curve that lies between them would be missed. Cycles are not followed."
        ]
        if lost := self._lost + sum(not curve.finished for _, curve in self._followed):
            sentences.append(f"{lost} of the curves could not be followed to the end.")
        if len(self._followed) >= _MOST_CURVES:
            sentences.append(f"Only the first {_MOST_CURVES} were followed.")
        if thresholds_of(self._plane.spec) != ([], True):
            sentences.append("Where an equilibrium meets a threshold, no curve is drawn.")
        return " ".join(sentences)

    def _cross(self, lines: list[tuple[int, float]]) -> None:
        """Search lines, each given by the parameter that it holds and the share of its range."""
        inside = [(axis, share) for axis, share in dict.fromkeys(lines) if 0 < share < 1]
        seeds = [seed for line in inside for seed in self._on_line(*line)]
        if seeds and not self._followed:
            for family in (self._plane, *self._smooth.values(), *self._corners):
                family.scale[:-2] = np.max([scale for *_, scale in seeds], axis=0)
        for kind, seed, free, _ in seeds:
            corners = (x for x in self._corners if kind == x.kind and x.holds(seed))
            family = next(corners, self._smooth[kind])
            met = (c for own, c in self._followed if own is family and (c.free == free).all())
            if len(self._followed) < _MOST_CURVES and not any(
                curve.passes(family, seed) for curve in met
            ):
                self._follow(family, seed, free)

    def _on_line(
        self, axis: int, share: float
    ) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
        """Each bifurcation's kind, point and free coordinates, and the states' scales."""
        names, held = list(self._spans), self._low[axis] + share * self._size[axis]
        values, other = {**self._structure.values, names[axis]: held}, names[1 - axis]
        family = Family(self._structure.spec, values, {other: self._spans[other]})
        family.longest_step *= _COARSER
        seeds, continua = seeds_at(family, grid_of(family)[::_COARSER], in_depth=[0.5])
        self._lines += 1
        self._has_branches |= bool(seeds[:, :-1].any())
        self._has_continua |= continua
        for found in explore(family, seeds)[1]:
            point = np.insert(np.append(found.state, found.value), family.n + axis, held)
            kind = found.kind.replace("pitchfork", "transcritical")
            free = (self._plane.face_of_cycles if kind == "hopf" else self._plane.face_of)(point)
            if kind == "transcritical" and free.all():  # two branches that cross off every face
                self._lost += 1
            else:
                yield kind, point, free, family.scale[:-1]

    def _follow(self, family: Critical, seed: np.ndarray, free: np.ndarray) -> None:
        start = family.correct(seed, family.tangent(seed, free), free, family.units(seed))
        if start is None or len((curve := follow(family, start, free)).points) < 2:
            self._lost += 1
            return
        special = list(family.special_points(curve))
        if special:
            _, places, points = zip(*special, strict=True)
            curve.points = np.insert(curve.points, places, points, axis=0)
            curve.critical = [place + earlier for earlier, place in enumerate(places)]
        ends = family.double_zeros if isinstance(family, Hopf) else []
        for name, _, point in [*special, *(("bogdanov-takens", 0, end) for end in ends)]:
            new = CurvePoint(name, point[-2:], point[:-2])
            if not any(
                old.kind == name and self._gap(old, new.values) < _SAME_POINT for old in self.points
            ):
                self.points.append(new)
        self._followed.append((family, curve))
        self.curves.append(_public(family, curve))

    def _gap(self, point: CurvePoint, values: np.ndarray) -> float:
        return float(np.abs((values - point.values) / self._size).max(-1).min())

    def _is_met(self, point: CurvePoint) -> bool:
        curves = (curve for own, curve in self._followed if own.kind == _STARTS[point.kind])
        return any(self._gap(point, curve.points[[0, -1], -2:]) < _MEETS for curve in curves)
