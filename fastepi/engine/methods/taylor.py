"""The Taylor series method, whose last two terms say how far the series can be trusted.

So the step size is found after the series, and costs no rejected steps. Those terms can vanish by
chance, though, and they know nothing of a kink or a root's branch point ahead. A step is therefore
accepted by its defect: how far the series' slope at its end is from the equations' slope there.
A pulse may vanish at both ends of a step, so the defect is also taken inside where that can be.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from fastepi.engine.codegen.flow import Var, count, when
from fastepi.engine.codegen.values import Mask, Real, larger, smaller, where
from fastepi.engine.codegen.vector_math import rough_power
from fastepi.engine.codegen.workspace import Array, Block
from fastepi.engine.methods.explicit import STIFF_SHARE_OF_LIMIT
from fastepi.engine.methods.step import Attempt, Polynomial, Step

# A state at zero may have no error at all, until it is known how large it gets. This much of the
# given step is therefore always tried, and sizes are guessed from this much of the first terms.
_LEAST_SHARE = 1 / 32
# The last two terms may reach so many tolerances. The error is smaller than either, and larger
# ones get steps rejected.
_BEFORE_LAST, _LAST = 2.0, 0.4
_INSIDE = (3 - math.sqrt(5)) / 2  # the golden section of a step, where no symmetry puts a zero
_ROUGH = 0.5  # the error over the defect where nothing is known of its growth, as for Euler's step


def taylor_for(rtol: float) -> Taylor:
    """The method of the order that costs least at this tolerance."""
    return Taylor(2 * round(3.4 - 0.5 * math.log10(rtol)))


@dataclass(frozen=True)
class Taylor:
    """A `Method` that sums the solution's series up to the power ``degree``."""

    degree: int
    needs_jacobian = suits_stiff = False
    needs_series = True

    @property
    def error_exponent(self) -> int:
        """The power of the step size that the error estimate follows."""
        return self.degree + 1

    @property
    def evaluations(self) -> int:
        """Evaluations of the right-hand side in one step: one for each term."""
        return self.degree

    @property
    def stability_limit(self) -> float:
        """About how far the region of stability reaches along the negative axis."""
        return 1.35 + self.degree / math.e

    def attempt(self, step: Step) -> Attempt:
        """Stage one step, of at most the given size."""
        series = step.equations.series(step, self.degree)
        step.next_phase()
        first = series.row(1)
        guessed = step.weigh(step.shifted(step.y, [_LEAST_SHARE], [first]))
        share, error_over_defect = self._share(step, series, guessed)
        if (rate := step.equations.pulse_rate(step)) is not None:
            share = larger(smaller(1.0 / (rate * step.h), share), _LEAST_SHARE)
        t_new = step.time_at(share)
        t_new = where(t_new > step.t, t_new, step.t_new)
        taken = replace(step, h=t_new - step.t, t_new=t_new)
        theta = taken.h / step.h
        step.next_phase()
        y_new, slope = _point(step, series, guessed, theta)
        step.next_phase()
        f_new, weights = step.equations.rhs(t_new, y_new), step.weigh(y_new)
        error = _defect(step, weights, f_new, slope, theta * error_over_defect)
        if step.equations.keeps_time or not step.equations.is_smooth:
            # A smooth pulse ends with the step only if a stop or the user chose that end. Under a
            # root, one may be zero from any point on.
            suspect = step.running() & (share >= 1.0 if step.equations.is_smooth else True)
            largest = Var(error)
            with when(suspect, rare=step.equations.is_smooth):
                t = taken.time(_INSIDE)
                y, slope = _point(step, series, guessed, (t - step.t) / step.h)
                f = step.equations.rhs(t, y)
                inside = _defect(step, weights, f, slope, theta * _ROUGH)
                largest.set(where(suspect & (inside > error), inside, error))
            error = largest.get()
        step.next_phase()

        def interpolate(target: Block) -> None:
            powers = [theta.like(1.0), theta]
            for k in range(2, self.degree + 1):
                powers.append(powers[k // 2].times(powers[k - k // 2]))
            for i in step.each():
                for k, term in enumerate(series.terms(i)):
                    target[i + k * step.states] = term.times(powers[k]) if k else term

        def looks_stiff() -> Mask:
            return self._looks_stiff(taken, series, y_new, f_new, weights)

        error = error * (1 / step.states)
        return Attempt(
            y_new, f_new, weights, error, interpolate, looks_stiff, taken=taken, series=series
        )

    def _share(self, step: Step, series: Polynomial, weights: Array) -> tuple[Real, Real]:
        """The share of the step to take, and the error that a defect of 1 then stands for."""
        p = self.degree
        # The error is the integral of the defect, which grows like the power p where all is smooth.
        usual = 1 / (p + 1) if step.equations.is_smooth else _ROUGH
        margin = 1 / (usual * (p + 1))
        before_last, last = step.squared_norms(
            weights, series.row(p - 1).__getitem__, series.row(p).__getitem__
        )
        reaches = (
            rough_power((step.measured * (size * margin) ** 2) ** (0.5 / k), (norm, -0.5 / k))
            for k, norm, size in ((p - 1, before_last, _BEFORE_LAST), (p, last, _LAST))
        )
        share = Var(smaller(smaller(*reaches), 1.0))
        error_over_defect = Var(step.h.like(usual))
        too_short = (share.get() < _LEAST_SHARE) & step.running()
        with when(too_short, rare=True):
            is_line = too_short & _diverges(step, series)
            for i in count(0, step.states):
                for k in count(2, p + 1):
                    series.row(k).update(is_line, i, 0.0)
            share.set(where(is_line, 1.0, larger(share.get(), _LEAST_SHARE)))
            error_over_defect.set(where(is_line, _ROUGH, error_over_defect.get()))
        return share.get(), error_over_defect.get()

    def _looks_stiff(
        self, step: Step, series: Polynomial, y: Array, f: Array, weights: Array
    ) -> Mask:
        """The last term lies along the fastest mode, so a move along it gives that one's rate."""
        last = series.row(self.degree)
        (size,) = step.squared_norms(weights, last.__getitem__, inputs_only=True)
        scale = rough_power(1.0, (size, -0.5))
        moved = step.map(lambda i: y[i] + last[i] * scale, inputs_only=True)
        f_moved = step.equations.rhs(step.t_new, moved)
        rise, run = step.squared_norms(
            weights,
            lambda i: step.h * (f_moved[i] - f[i]),
            lambda i: moved[i] - y[i],
            inputs_only=True,
        )
        return rise > run * (STIFF_SHARE_OF_LIMIT * self.stability_limit) ** 2


def _point(step: Step, series: Polynomial, weights: Array, theta: Real) -> tuple[Array, Array]:
    """The states at a share of the step, and their derivatives by that share."""
    y, slope, first = step.space.array(step.states), step.space.array(step.states), series.row(1)
    for i in step.each():
        y[i], slope[i] = _value_and_slope(series.terms(i), theta)
        if not step.equations.is_smooth:
            # Under a root a state can reach zero and stay, while its series rises again.
            line = step.y[i] + first[i] * theta
            empties = (step.y[i] > 0.0) & (step.y[i] * weights[i] < 1.0) & (line < 0.0)
            y[i], slope[i] = where(empties, line, y[i]), where(empties, first[i], slope[i])
    return y, slope


def _defect(step: Step, weights: Array, f: Array, slope: Array, factor: Real) -> Real:
    """The weighted sum of squares of ``factor`` times the gap between the two slopes."""
    h = step.h if step.moving is None else step.h * step.moving
    return step.squared_norms(weights, lambda i: (h * f[i] - slope[i]) * factor)[0]


def _value_and_slope(terms: list[Real], theta: Real) -> tuple[Real, Real]:
    slope, value = terms[-1], terms[-1] * theta + terms[-2]
    for term in terms[-3::-1]:
        slope, value = slope * theta + value, value * theta + term
    return value, slope


def _diverges(step: Step, series: Polynomial) -> Mask:
    """Where the series is of no use, as next to a branch point. Euler's step may still do there."""
    first, last = Var(step.h.like(0.0)), Var(step.h.like(0.0))
    for i in count(0, step.states):
        terms = [abs(series.row(k)[i]) for k in (0, 1, series.degree)]
        first.set(first.get() + terms[0] + terms[1])
        last.set(last.get() + terms[2])
    return ~(last.get() * _LEAST_SHARE**series.degree <= first.get())
