"""The Li-Muldowney criterion: the long-run mean of a measure of the weighted second compound."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._results import DataFrame, as_dict, as_table
from fastepi._text import state_text
from fastepi.analysis.attractors.horizon import long_span
from fastepi.analysis.attractors.long_run import OUTCOMES, long_run
from fastepi.analysis.core.linearisation import linearise
from fastepi.analysis.core.newton import coincide
from fastepi.analysis.core.tolerances import NEUTRAL
from fastepi.analysis.equilibria.search import find_equilibria
from fastepi.analysis.proofs.domain import sample_size_and_generator
from fastepi.analysis.proofs.language import Language
from fastepi.analysis.proofs.orbits import area_growth_rates, time_averages
from fastepi.analysis.proofs.reduction import Reduction, reduce
from fastepi.analysis.proofs.subject import Subject
from fastepi.analysis.proofs.weighted import WeightedMeasure
from fastepi.errors import InputError
from fastepi.model.model import Model
from fastepi.model.spec import Spec, infected_mask
from fastepi.model.structure import Laws, Structure
from fastepi.solving.system import system_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VANISHING = 1e-30  # a share that changes no sum, and whose powers do not yet underflow
_INTERVALS_PER_SPAN = 16  # so that an interval of an aperiodic orbit still holds several swings


@dataclass(frozen=True, eq=False, repr=False)
class LiMuldowney:
    """The result of `li_muldowney`.

    Attributes
    ----------
    q2 : float
        The largest of ``means``.
    exponent : float
        The largest of ``exponents``. No weight or norm can give a q2 below it.
    verdict : {"supported", "inconclusive"}
        Supported if q2 is negative and there are no ``obstacles``.
    obstacles : tuple of str
        What keeps the criterion from applying.
    starts : ndarray, shape (n, states)
    means, exponents : ndarray, shape (n,)
        For each trajectory, the long-run mean of the measure and the growth rate of the compound
        system; NaN if it did not settle.
    states : tuple of str
    norm : str
    """

    states: tuple[str, ...]
    norm: str
    starts: np.ndarray
    means: np.ndarray
    exponents: np.ndarray
    obstacles: tuple[str, ...]
    _region_note: str

    @property
    def q2(self) -> float:
        """The largest long-run mean of the measure."""
        return float(np.fmax.reduce(self.means))

    @property
    def exponent(self) -> float:
        """The largest growth rate of the compound system."""
        return float(np.fmax.reduce(self.exponents))

    @property
    def verdict(self) -> str:
        """``"supported"`` or ``"inconclusive"``: this criterion cannot refute stability."""
        return "supported" if self.q2 < 0 and not self.obstacles else "inconclusive"

    def __repr__(self) -> str:
        lines = [
            f"Li-Muldowney on ({', '.join(self.states)}) with norm {self.norm}, over "
            f"{len(self.means):,} trajectories: {self.verdict}",
            f"  q2 = {self.q2:+.6g}",
            f"  growth rate of the compound system = {self.exponent:+.6g}",
        ]
        lines += [*(self.obstacles or [self._reading()]), self._region_note]
        return "\n".join(filter(None, lines))

    def _reading(self) -> str:
        if self.q2 < 0:
            return "A negative q2 is evidence of global stability, not proof."
        outlook = "Another" if self.exponent < 0 else "No other"
        return (
            f"This q2 does not show instability. {outlook} weight or norm could make it negative."
        )

    def to_dict(self) -> dict[str, Any]:
        """The result in plain JSON types."""
        return as_dict(self, "verdict q2 exponent states norm obstacles", n=len(self.means))

    def to_pandas(self) -> DataFrame:
        """A row for each trajectory: its start, mean measure and growth rate."""
        starts = zip(self.states, self.starts.T, strict=True)
        return as_table(starts, {"mean measure": self.means, "growth rate": self.exponents})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each trajectory's mean measure and growth rate."""
        from fastepi.plot.proofs import plot_li_muldowney

        return plot_li_muldowney(self, ax)


def li_muldowney(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    weight: Any = None,
    norm: Any = "inf",
    states: Sequence[str] | None = None,
    eliminate: Mapping[str, str] | None = None,
    y0: Any = None,
    n: int = 200,
    seed: int = 0,
) -> LiMuldowney:
    """Estimate the Li-Muldowney quantity q2, and the growth rate that it bounds.

    With J^[2] the second additive compound of the Jacobian and P the weight, q2 is the largest
    long-run mean, over trajectories, of the Lozinskii measure of P_f P^-1 + P J^[2] P^-1. Each
    trajectory is followed until it has settled, so transients take no part. The model's interior
    equilibria, unstable ones too, are trajectories of the ensemble.

    Parameters
    ----------
    model : Model
    params : dict, optional
        Values that override the model's.
    weight : str, list or list of lists, optional
        P as one expression times the identity, as a diagonal, or in full. The identity by default.
        Components are the pairs of states in the order (1, 2), (1, 3), ..., (2, 3), ...
    norm : {"inf", 1, 2}, str or list of lists, optional
        A block norm is written ``"max(|u|, |v|+|w|)"`` or ``[[0], [1, 2]]``; ``"block"`` is
        that one. A largest of absolute linear forms is written ``"max(|u|, |u - v|, |w|)"``, or
        as a matrix with a row for each form. Components are in the order of their names.
    states : list of str, optional
        The states to keep, in order. One that is left out must be eliminated or decoupled.
    eliminate : dict, optional
        States and the expressions that replace them, such as ``{"R": "1 - S - I"}``.
    y0 : array or dict, optional
        Starts for the whole model, in place of the random ones and the equilibria.
    n : int, optional
        The number of random starts in the region.
    seed : int, optional

    Returns
    -------
    LiMuldowney
        ``q2``, and ``exponent``, the growth rate of the compound system, which needs no norm or
        weight. A positive ``q2`` is inconclusive: it does not show instability.

    Examples
    --------
    >>> import fastepi as fe
    >>> result = fe.li_muldowney(fe.load("sivs"), {"q": 0.2}, weight="S/I", norm=[[0], [1, 2]])
    >>> round(result.q2, 6), round(result.exponent, 6), result.verdict
    (0.2, -0.131635, 'inconclusive')
    """
    subject = Subject(model, params, weight, states, eliminate)
    n, rng = sample_size_and_generator(n, seed)

    def read(subject: Subject) -> tuple[Subject, Structure, Reduction, WeightedMeasure]:
        structure = subject.structure.autonomous()
        language = Language(structure)
        reduction = reduce(language, states, eliminate)
        measure = WeightedMeasure(language, reduction, structure.values, weight, norm)
        return subject, structure, reduction, measure

    try:
        subject, structure, reduction, measure = read(subject)
    except InputError as error:
        try:  # the weight or the norm may have been written for the model with its counters
            subject, structure, reduction, measure = read(Subject(model, params, subject.states))
        except InputError:
            raise error from None
    values = structure.values
    if y0 is None:
        structure = structure.enclosed
        whole, notes = structure.region.sample(n, rng), subject.notes(structure.region)
    else:
        whole, notes = subject.given(y0), subject.notes(None)
    reduction.require_invariant(values, whole)
    begin = reduction.project(whole)
    if np.isnan(measure(begin)).all():
        place = state_text(reduction.reduced.states, begin[0])
        raise InputError(f"The weight is singular or undefined at every start, such as {place}.")
    at_rest = _interior_equilibria(reduction, structure) if y0 is None else begin[:0]
    run = long_run(reduction.reduced, values, begin)
    outcomes = np.append(np.array(OUTCOMES)[run.outcome], ["equilibrium"] * len(at_rest))
    limits = np.vstack([run.state, at_rest])
    periods = np.append(run.period, np.full(len(at_rest), np.nan))
    means, exponents = _rates(reduction.reduced, values, measure, outcomes, limits, periods, rng)
    obstacles = _obstacles(reduction.reduced, outcomes, limits, means)
    return LiMuldowney(
        reduction.reduced.states,
        measure.norm.name,
        np.vstack([begin, at_rest]),
        means,
        exponents,
        tuple(obstacles),
        "\n".join(notes),
    )


def _interior_equilibria(reduction: Reduction, structure: Structure) -> np.ndarray:
    """Random starts miss a saddle, or the source inside a cycle, but the supremum must not."""
    states = reduction.project(find_equilibria(structure, structure.population).states)
    return states[~_died_out(reduction.reduced, states)]


def _died_out(spec: Spec, states: np.ndarray) -> np.ndarray:
    return (states[:, infected_mask(spec)] == 0).any(-1)


def _rates(
    spec: Spec,
    values: Mapping[str, float],
    measure: WeightedMeasure,
    outcomes: np.ndarray,
    limits: np.ndarray,
    periods: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Two rows: the mean measure and the compound's growth rate; NaN for unsettled trajectories."""
    rates = np.full((2, len(limits)), np.nan)
    if (rows := outcomes == "equilibrium").any():
        rates[:, rows] = _at_equilibria(spec, values, measure, limits[rows])
    system = system_of(spec)
    durations, intervals = periods.copy(), periods.copy()
    if (rows := outcomes == "aperiodic").any():
        durations[rows] = long_span(system, values, 0, limits[rows][0])
        intervals[rows] = durations[rows] / _INTERVALS_PER_SPAN
    if (rows := np.isfinite(durations)).any():
        rates[0, rows] = time_averages(measure, system, values, limits[rows], durations[rows])
        rates[1, rows] = area_growth_rates(system, values, limits[rows], intervals[rows], rng)
    return rates


def _at_equilibria(
    spec: Spec, values: Mapping[str, float], measure: WeightedMeasure, states: np.ndarray
) -> np.ndarray:
    others = ~coincide(states[:1], states)  # most are one equilibrium, which is worked out once
    distinct = np.vstack([states[:1], states[others]])
    # A conserved total is no law here: its zero is an eigenvalue of the compound's Jacobian too.
    no_laws = Laws(np.empty((1, 0, len(spec.states))), np.empty((1, 0)))
    linear = linearise(spec, distinct, values, no_laws)
    jacobians = np.where(linear.smooth[:, None, None], linear.jacobian, 0)
    approached = np.array([_approach(*pair) for pair in zip(distinct, jacobians, strict=True)])
    rates = np.array([measure(approached), linear.real_parts[:, :2].sum(-1)])
    # A rate that is zero but for round-off must not pass for a negative one.
    rates[np.abs(rates) <= linear.error[:, :2].max(-1)] = 0
    return np.where(linear.smooth, rates, np.nan)[:, others * others.cumsum()]


def _approach(state: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """``state`` with its zeros as a trajectory has them near the end, so that E/I has a value."""
    zero = state == 0
    if not zero.any():
        return state
    rates, directions = np.linalg.eig(jacobian[np.ix_(zero, zero)])
    # Several modes are left where the slowest does not reach every state, as R does not reach I.
    direction = np.zeros(zero.sum())
    for rank, mode in enumerate(np.abs(directions.T[np.argsort(-rates.real)])):
        unreached = (direction == 0) & (mode > NEUTRAL)
        direction[unreached] = mode[unreached] * (_VANISHING if rank else 1)
    near = state.copy()
    near[zero] = _VANISHING * (np.abs(state).max() or 1) * direction
    return near


def _obstacles(
    spec: Spec, outcomes: np.ndarray, limits: np.ndarray, means: np.ndarray
) -> list[str]:
    """What keeps the criterion from applying, whatever the sign of q2."""
    counts = {
        "did not settle, or meet a singular weight, and are left out": np.isnan(means).sum(),
        "do not tend to an equilibrium": np.isin(outcomes, ["cycle", "aperiodic"]).sum(),
        "lose the infection, and the criterion needs it to persist": _died_out(spec, limits).sum(),
    }
    found = [
        f"{count} of {len(means)} trajectories {what}." for what, count in counts.items() if count
    ]
    rest = limits[outcomes == "equilibrium"]
    if not coincide(rest[:1], rest).all():
        found.append(
            "There is more than one equilibrium, and the criterion needs a unique one. If a total "
            "is conserved, eliminate a state."
        )
    return found
