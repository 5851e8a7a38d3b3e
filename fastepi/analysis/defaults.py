"""What to look at when the user does not say: starts, a parameter and its range, and a plane."""

import warnings
from contextlib import suppress
from itertools import compress

import numpy as np

from fastepi._entries import columns_by_name, split_entry
from fastepi._memory import require_memory
from fastepi.algebra.calculus import derivative
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import ONE, ZERO, symbol, symbol_names, total, walk
from fastepi.analysis.attractors.horizon import round_up
from fastepi.analysis.reproduction.r0 import r0
from fastepi.analysis.reproduction.threshold import threshold
from fastepi.errors import AnalysisError
from fastepi.model.inputs import bind_one
from fastepi.model.model import Model
from fastepi.model.region import Region
from fastepi.model.structure import Structure, likely_infected
from fastepi.model.triggers import without_idle_triggers
from fastepi.solving.solution import Solution
from fastepi.solving.solve import solve_quietly

# Shares of a span. Even times alone would cut the top off an early spike.
_FIGURE_TIMES = np.union1d(np.linspace(0, 1, 2001), np.geomspace(1e-5, 0.1, 1000))
_MOST_TRIED = 40  # parameters; a search for a threshold costs hundreds of values of R0


def region_of(model: Model) -> Region:
    """The model's region, with any bounds that have to be inferred."""
    spec, values = bind_one(model)
    if not without_idle_triggers(spec).triggers:
        return Structure(spec, values).bounded.region
    if not (region := Region(spec, values)).is_bounded:
        raise AnalysisError(
            "Bounds are not inferred for a model with triggers, which may carry it beyond them. "
            'Give it a region that bounds every state, such as "S + I + R == 1".'
        )
    return region


def suggested_infected(model: Model) -> tuple[str, ...]:
    """The states that look infected, from the form of the equations."""
    return likely_infected(bind_one(model)[0])


def random_starts(region: Region, n: int, seed: int) -> np.ndarray:
    """``n`` starts, uniform in the region."""
    require_memory(8 * n * len(region.spec.states), f"{n:,} starts", "Ask for fewer.")
    return region.sample(n, np.random.default_rng(seed))


def runs_to_draw(model: Model, span: tuple[float, float], starts: np.ndarray) -> Solution:
    """The runs at enough times for a smooth figure, or an error if none succeeds."""
    times = np.append(span[0] + (span[1] - span[0]) * _FIGURE_TIMES[:-1], span[1])
    runs = solve_quietly(model, span, starts, None, times)
    if not runs.success.any():
        which = "The run" if len(runs) == 1 else "No run succeeded. The first"
        raise AnalysisError(f"{which} failed at t = {runs.t_end[0]:.6g}: {runs.status[0].message}.")
    return runs


def main_parameter(model: Model) -> str:
    """The parameter most like a transmission rate, among those that can bring R0 to 1, if any."""
    names = _by_likeness(model)
    with suppress(AnalysisError):
        tried = names[:_MOST_TRIED] if np.isfinite(r0(model)) else []
        return next((name for name in tried if _threshold(model, name) is not None), names[0])
    return names[0]


def _by_likeness(model: Model) -> list[str]:
    """The constants of the equations, with those first that act most like a transmission rate."""
    spec, values = bind_one(model)
    with suppress(AnalysisError):  # it has triggers
        spec = Structure(spec, values).without_counters.spec
    used = symbol_names(spec.rhs)
    names = [name for name, x in model.parameters.items() if name in used and isinstance(x, float)]
    if not names:
        raise AnalysisError("The model has no parameter to vary.")
    # One entry of a matrix seldom decides anything, and there are hundreds of them.
    names = [name for name in names if not split_entry(name)[1]] or names
    if not spec.infected:
        return names
    sick = set(spec.infected)
    with suppress(AnalysisError):
        sick = set(compress(spec.states, Structure(spec, values).carriers))
    rates = dict(zip(spec.states, spec.rhs, strict=True))
    infected = total(rates.pop(name) for name in spec.states if name in sick)
    others = total(rates.values())
    # With some infected, and with none.
    points = {s: np.array([0.1, 0.0]) if s in sick else 1.0 for s in spec.states}

    def likeness(name: str) -> tuple[float, ...]:
        slope = derivative(infected, name)
        slopes = Evaluator([slope, derivative(others, name)])(values | {"t": 0.0} | points, (2,))
        (gain, loss), (imported, _) = np.nan_to_num(slopes)
        is_linear = derivative(slope, name) is ZERO
        meets = any(state not in sick for state in symbol_names([slope]) & set(spec.states))
        return gain > 0, not imported, meets, loss < 0, is_linear, gain * values[name]

    return sorted(names, key=likeness, reverse=True)


def parameter_range(model: Model, name: str) -> tuple[float, float] | None:
    """Round ends that take in the present value and, if there is one, that at which R0 = 1.

    None unless ``name`` is a parameter with a constant value.
    """
    if not isinstance(present := model.parameters.get(name), float):
        return None
    marks = [value for value in (present, _threshold(model, name)) if value is not None]
    if not (sizes := [abs(value) for value in marks if value]):
        return 0.0, 1.0
    low, high = round_up(min(sizes) / 5) * all(marks), round_up(1.5 * max(sizes))
    if max(sizes) <= 1 and ONE - symbol(name) in walk(bind_one(model)[0].rhs):  # a share
        high = min(high, 1.0)
    return (low, high) if min(marks) >= 0 else (-high, -low if max(marks) <= 0 else high)


def threshold_note(model: Model, name: str) -> str:
    """Where a parameter brings R0 to 1; empty if nothing is infected."""
    if (value := _threshold(model, name)) is not None:
        return f"R0 = 1 at {name} = {value:.6g}."
    return f"No feasible value of {name} was found to give R0 = 1." * bool(model.infected)


def _threshold(model: Model, name: str) -> float | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # that it is not feasible
            value = threshold(model, name)
    except AnalysisError:
        return None
    return float(value) if value.feasible else None


def plane(model: Model) -> list[str]:
    """Two states to draw against each other: the first uninfected one, and the infectious one.

    A counter is drawn only if there is no other. Indexed states are totals, if there are two.
    """
    if len(model.states) < 2:
        raise AnalysisError("A model with one state has no phase plane.")
    spec, values = bind_one(model)
    structure = Structure(spec.without_triggers(), values)
    names = sorted(spec.states, key=lambda name: name in structure.counters.names)
    up = structure.without_counters.infectious if spec.infected else names[1]
    others = [name for name in names if name != up]
    if apart := [name for name in others if split_entry(name)[0] != split_entry(up)[0]]:
        others = apart
    across = min(others, key=lambda s: (s in structure.counters.names, s in spec.infected))
    return list(columns_by_name([across, up])) if apart else [across, up]
