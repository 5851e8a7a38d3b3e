"""The one account of a model's region, signs, totals, population and timing."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fastepi.algebra.batch import Values, count_sets, take
from fastepi.algebra.evaluate import Evaluator, evaluate
from fastepi.algebra.graph import Expr, symbol_names
from fastepi.errors import AnalysisError
from fastepi.model.region import Region
from fastepi.model.spec import Spec, infected_mask, typical
from fastepi.model.structure import population, probes, signs, timing, totals
from fastepi.model.structure.counters import Counters, held_at_start
from fastepi.model.structure.inference import complete_region, require_nonnegative
from fastepi.model.structure.totals import Laws
from fastepi.model.triggers import without_idle_triggers
from fastepi.model.writes import for_analysis

_HAS_TRIGGERS = (
    "This model has triggers, so its equations alone do not say where a state goes. Follow it "
    "with solve or sweep, or analyse one phase at a time: leave the triggers out (jumps=[] in "
    "Model.replace, or in a scenario of its file) and give the parameters that phase's values."
)


class Structure:
    """What a model's equations imply at one parameter set, or at each of ``size`` sets.

    Every part is derived when it is first asked for. Whatever has one answer for the whole batch
    is taken at `reference`. A model whose triggers can move a state has none, so no analysis
    can overlook them.
    """

    def __init__(self, spec: Spec, values: Values, size: int | None = None) -> None:
        spec = without_idle_triggers(spec)
        if spec.triggers:
            raise AnalysisError(_HAS_TRIGGERS)
        spec = for_analysis(spec, values)
        self.spec, self.values = spec, values
        self.size = count_sets(values) if size is None else size
        self.infected = infected_mask(spec)

    def take(self, sets: np.ndarray) -> Structure:
        """The structure of some of the parameter sets."""
        return Structure(self.spec, take(self.values, sets), len(sets))

    @cached_property
    def reference(self) -> dict[str, float]:
        """One parameter set that switches on every term that some set uses."""
        return typical(self.spec, self.values)

    @cached_property
    def region(self) -> Region:
        """The region as it stands, which may be unbounded; see `bounded`."""
        return Region(self.spec, self.values)

    @cached_property
    def enclosed(self) -> Structure:
        """This structure, with bounds inferred for the states that its region leaves without.

        Raises `AnalysisError`, naming those states, if the equations give none.
        """
        if self.region.is_bounded:
            return self
        return Structure(*complete_region(self.region, self.fixed_totals[0]), self.size)

    @cached_property
    def bounded(self) -> Structure:
        """A region to draw starts from: `enclosed`, or with the counters at their start.

        Unlike a proof check, which looks for such faults, it refuses states that turn negative.
        """
        if self.region.is_bounded:
            return self
        if not self.counters:
            require_nonnegative(self.enclosed.region, ~np.isfinite(self.region.tight_box[1]).all(0))
            return self.enclosed
        rest = self.without_counters.bounded
        return Structure(held_at_start(self.spec, self.counters, rest.spec), rest.values, self.size)

    @cached_property
    def roles(self) -> signs.Roles:
        """The states that the engine keeps non-negative, and relatively accurate."""
        if not self.spec.infected:
            return signs.infer_roles(self.spec.states, self.spec.rhs, self.values)
        infected = np.flatnonzero(self.infected).tolist()
        return signs.Roles(tuple(range(len(self.infected))), tuple(infected))

    @cached_property
    def stays_zero(self) -> np.ndarray:
        """The states whose equation vanishes with them, so that they never change sign."""
        return signs.stays_zero(self.spec)

    def vanishing_groups(self, positive: np.ndarray) -> signs.Groups:
        """The ``positive`` states in groups that feed one another when rare, such as strains."""
        return signs.vanishing_groups(self.spec, positive)

    def smallest_faces(self, present: np.ndarray) -> np.ndarray:
        """For each row of states that are present, the smallest invariant face that holds it."""
        return probes.closure(self.spec, present, self.reference)

    def invariant_faces(self, limit: int) -> tuple[np.ndarray, bool]:
        """Up to ``limit`` invariant faces of the orthant, and whether that is all of them."""
        return probes.invariant_faces(self.spec, self.reference, limit)

    @cached_property
    def laws(self) -> Laws:
        """The region's linear equalities, and the conserved sums, whose totals are free."""
        return totals.conservation_laws(self.spec, self.values)

    @cached_property
    def fixed_totals(self) -> tuple[Laws, str]:
        """`laws` with the totals that the model states, and where it states them."""
        return totals.with_stated_totals(self.spec, self.values, self.laws)

    @cached_property
    def counters(self) -> Counters:
        """The states that only count what has happened, such as total cases."""
        return Counters(self.spec, self.values)

    @cached_property
    def without_counters(self) -> Structure:
        """The structure of the other states, which is the one to analyse."""
        return Structure(self.counters.rest, self.values, self.size) if self.counters else self

    @cached_property
    def infectious(self) -> str:
        """The state to show for the infection: one named I, or else one that infects others."""
        return population.infectious(self.spec)

    @cached_property
    def carriers(self) -> np.ndarray:
        """The infected states, with any others that the infection passes through and back."""
        return population.carriers(self.spec, self.reference)

    @cached_property
    def uninfected(self) -> list[Expr]:
        """Each state before anyone was infected, over the parameters and any unknown sizes."""
        return self._before_infection(self.carriers)

    @cached_property
    def population(self) -> Laws:
        """`fixed_totals`, with those still free taken from `uninfected` if it has no unknowns.

        This is for questions about one population, so an upper bound on it counts as its size.
        """
        laws = self.fixed_totals[0]
        if not laws.free or not self.spec.infected:
            return laws
        start = self._before_infection(self.infected)
        if not symbol_names(start) <= self.values.keys():
            return laws
        return laws.through(np.atleast_2d(Evaluator(start)(self.values)))

    @cached_property
    def active(self) -> Spec:
        """The model without any forcing whose amplitude is zero."""
        return timing.without_idle_forcing(self.spec, self.values)

    @property
    def depends_on_time(self) -> bool:
        """Whether the dynamics ever change with time."""
        return bool(self.spec.jumps) or timing.uses_time(self.active)

    @cached_property
    def timing(self) -> timing.Timing:
        """The long-run equations: autonomous, or periodic. Raises `AnalysisError` if neither."""
        return timing.timing_of(self.spec, self.values, self.size)

    @property
    def has_valid_periods(self) -> np.ndarray:
        """The sets in which no period is zero, negative or infinite, which `timing` refuses."""
        return timing.has_valid_periods(self.spec, self.values, self.size)

    @property
    def every_phase(self) -> float:
        """A time by which the equations have taken every form that they take; 0 if unknown."""
        try:
            origin, period = self.timing.origin, self.timing.period
        except AnalysisError:
            origin, period = np.zeros(1), None
        if period is None and self.spec.period:
            period = evaluate(self.spec.period, self.values)
        return float(np.max(origin + (origin if period is None else period)))

    def regimes(self) -> list[np.ndarray]:
        """The parameter sets, with those whose forcing has no amplitude apart from the others."""
        return timing.regimes(self.spec, self.values, self.size)

    def autonomous(self) -> Structure:
        """This structure without ``t``, or an error if the dynamics change with time."""
        if self.spec.jumps:
            raise AnalysisError(
                "This model's state jumps at given times, so it has no equilibria. Analyse it "
                "without the jumps, or use check_stability (fastepi check in the shell) for its "
                "periodic attractors."
            )
        if self.depends_on_time:
            raise AnalysisError(
                "This model depends on time, so it has no equilibria. Give constant values to its "
                "scheduled parameters or set the amplitude of its forcing to 0; check_stability "
                "(fastepi check in the shell) finds the attractors of a periodically forced model."
            )
        return self if self.active is self.spec else Structure(self.active, self.values, self.size)

    def _before_infection(self, infected: np.ndarray) -> list[Expr]:
        laws = self._reference_laws.matrix[0]
        return population.uninfected_population(self.spec, infected, self.reference, laws)

    @cached_property
    def _reference_laws(self) -> Laws:
        is_batch = any(map(np.ndim, self.values.values()))
        return Structure(self.spec, self.reference).laws if is_batch else self.laws
