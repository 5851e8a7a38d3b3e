"""Fitting: the speed of bootstrap refits against SciPy's, and how often intervals cover the truth.

    python3 scripts/run.py python -m benchmarks.fitting speed [REFITS_FOR_SCIPY]
    python3 scripts/run.py python -m benchmarks.fitting coverage [DATA_SETS] [CASE...]

Times are processor times on one thread, once the kernel is compiled. All true curves and reference
estimates are SciPy's. Run nothing else meanwhile.
"""

import itertools
import math
import sys
import time
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import fastepi as fe

# Influenza in a boarding school: BMJ 1978;1:578, as digitised by de Vries and others (2006).
DAYS, PUPILS = np.arange(1.0, 15.0), 763
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
RANGES = {"beta": (0.05, 30), "gamma": (0.05, 30)}
SIR = fe.Model.from_equations(
    {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I"},
    {"beta": 1, "gamma": 1, "N": PUPILS},
    infected=["I"],
    initial={"S": "N - I", "I": 1},
)
REFITS, CHECKED, FOUR_DIGITS = 1000, 12, 1e-4


def sir(t, y, beta, gamma):
    infections = beta * y[0] * y[1] / PUPILS
    return [-infections, infections - gamma * y[1]]


def sir_with_slopes(t, y, beta, gamma):
    S, I, S_beta, I_beta, S_gamma, I_gamma = y.tolist()
    by_beta = (S * I + beta * (S_beta * I + S * I_beta)) / PUPILS
    by_gamma = beta * (S_gamma * I + S * I_gamma) / PUPILS
    slopes = [-by_beta, by_beta - gamma * I_beta, -by_gamma, by_gamma - gamma * I_gamma - I]
    return [*sir(t, (S, I), beta, gamma), *slopes]


def scipy_refit(data, start, method, rtol, exact_slopes, tolerance):
    """Least squares from the original estimates, with one solve for both residuals and slopes."""
    rates, y0 = (sir_with_slopes, np.zeros(6)) if exact_slopes else (sir, np.zeros(2))
    y0[:2], last = (PUPILS - 1, 1), {}

    def solved(x):
        if last.get("x") != tuple(x):
            run = solve_ivp(rates, (0, 14), y0, method, DAYS, args=tuple(x), rtol=rtol, atol=rtol)
            last.update(x=tuple(x), y=run.y)
        return last["y"]

    slopes = (lambda x: solved(x)[[3, 5]].T) if exact_slopes else "2-point"
    stops = {"ftol": tolerance, "xtol": tolerance, "gtol": tolerance}
    return least_squares(lambda x: solved(x)[1] - data, start, slopes, method="lm", **stops).x


def timed(call):
    started = time.process_time()
    result = call()
    return time.process_time() - started, result


def speed(count=REFITS):
    """SciPy gets whichever of its settings is fastest among those that are accurate enough."""
    table = {"day": DAYS, "in_bed": IN_BED}
    for _ in range(2):
        took, fit = timed(
            lambda: fe.fit(SIR, table, {"in_bed": "I"}, RANGES, noise="normal", threads=1)
        )
    print(f"The fit itself, with 64 starts and four profiles: {took:.2f} s")
    ours, refits = min((timed(lambda: fit.bootstrap(REFITS)) for _ in range(5)), key=lambda x: x[0])
    data, start = refits.data["in_bed"], [fit.values[name] for name in RANGES]
    estimates = np.column_stack([refits.values[name] for name in RANGES])

    def by_scipy(rows, settings):
        return timed(lambda: np.array([scipy_refit(y, start, *settings) for y in rows]))

    _, reference = by_scipy(data[:CHECKED], ("DOP853", 1e-13, True, 1e-15))
    our_error = np.abs(estimates[:CHECKED] / reference - 1).max()
    print(f"fastepi: {REFITS} refits in {ours:.3f} s, error {our_error:.0e}; {refits.failed} lost")
    trials = []
    for method, rtol, exact in itertools.product(
        ("RK45", "DOP853", "LSODA"), (1e-4, 1e-5, 1e-6, 1e-7, 1e-8), (False, True)
    ):
        settings = method, rtol, exact, rtol / 100
        took, found = by_scipy(data[:CHECKED], settings)
        trials.append((took, np.abs(found / reference - 1).max(), settings))
    for title, allowed in (("equal accuracy", our_error), ("four digits", FOUR_DIGITS)):
        closest = min(error for _, error, _ in trials)
        _, error, settings = min(x for x in trials if x[1] <= max(allowed, closest))
        took, found = by_scipy(data[:count], settings)
        took *= REFITS / count
        print(
            f"SciPy at {title} ({settings[0]}, rtol {settings[1]:g}, "
            f"{'exact' if settings[2] else 'differenced'} slopes): {took:.1f} s "
            f"from {count} refits, error {error:.1e}; {took / ours:.0f} times as long. "
            f"The two differ by at most {np.abs(found / estimates[:count] - 1).max():.1e}"
        )


class Case(NamedTuple):
    model: fe.Model
    times: np.ndarray
    expression: str
    ranges: dict
    noise: str
    truth: dict
    curve: np.ndarray


def school(noise, **scale):
    truth = {"beta": 1.7, "gamma": 0.45}
    run = solve_ivp(
        sir, (0, 14), [PUPILS - 1, 1], t_eval=DAYS, args=(1.7, 0.45), rtol=1e-11, atol=1e-11
    )
    return Case(SIR, DAYS, "I", RANGES, noise, truth | scale | {"R0": 1.7 / 0.45}, run.y[1])


def lockdown():
    """A hundred days of reported onsets in a town, with a lockdown at an unknown date."""
    truth = {"before": 0.6, "after": 0.15, "day": 40.4, "rho": 0.3, "I": 20, "k": 20, "R0": 3}
    model = fe.Model.from_equations(
        {"S": "-beta*S*I/N", "E": "beta*S*I/N - E/4", "I": "E/4 - I/5"},
        {"beta": fe.Schedule(["day"], ["before", "after"]), "N": 30_000}
        | dict.fromkeys(("before", "after", "day", "rho"), 1),
        infected=["E", "I"],
        initial={"S": "N - E - I", "E": "I", "I": 1},
    )

    def rates(t, y):
        S, E, I, _ = y
        infections = (0.6 if t < 40.4 else 0.15) * S * I / 30_000
        return [-infections, infections - E / 4, E / 4 - I / 5, E / 4]

    days = np.arange(101.0)
    run = solve_ivp(rates, (0, 100), [29_960, 20, 20, 0], t_eval=days, rtol=1e-11, atol=1e-9)
    ranges = {
        "before": (0.05, 5),
        "after": (0.01, 5),
        "day": (5, 95),
        "rho": (0, 1),
        "I": (0.1, 1e3),
    }
    curve = 0.3 * np.diff(run.y[3])
    return Case(model, days[1:], "rho*new(E/4)", ranges, "negative-binomial", truth, curve)


CASES = {
    "poisson": lambda: school("poisson"),
    "normal": lambda: school("normal", sd=17),
    "log-normal": lambda: school("log-normal", sdlog=0.3),
    "negative-binomial": lambda: school("negative-binomial", k=12),
    "lockdown": lockdown,
}


def simulated(case, rng):
    if case.noise == "normal":
        return rng.normal(case.curve, case.truth["sd"])
    if case.noise == "log-normal":
        return rng.lognormal(np.log(case.curve), case.truth["sdlog"])
    k = case.truth.get("k")
    return rng.negative_binomial(k, k / (k + case.curve)) if k else rng.poisson(case.curve)


def coverage(count=300, *names):
    """A search has missed the maximum if the truth is more likely than the fit."""
    for name in names or CASES:
        case, rng, sums = CASES[name](), np.random.default_rng(2024), Counter()
        for seed in range(count):
            table = {"t": case.times, "y": simulated(case, rng)}
            options = {"noise": case.noise, "t0": 0, "seed": seed, "threads": 1}
            fit = fe.fit(case.model, table, {"y": case.expression}, case.ranges, **options)
            bands, fresh = fit.bands(n=200, seed=seed), simulated(case, rng)
            for key, true in case.truth.items():
                sums[key] += fit.intervals[key][0] <= true <= fit.intervals[key][1]
                sums[f"{key} open"] += not np.isfinite(fit.intervals[key]).all()
            for kind, true in (("curve", case.curve), ("data", fresh)):
                sums[kind] += np.mean(
                    (bands[f"{kind}_low"] <= true) & (true <= bands[f"{kind}_high"])
                )
            truth = fit.log_likelihood_at({key: case.truth[key] for key in fit.estimated})
            sums["missed"] += truth > fit.log_likelihood
            sums["unconverged"] += not fit.converged or "stopped short" in repr(fit)
        shares = [
            f"{key} {sums[key] / count:.1%}"
            + f" ({sums[f'{key} open']} open)" * (sums[f"{key} open"] > 0)
            for key in (*case.truth, "curve", "data")
        ]
        print(
            f"{name}, {count} data sets (standard error {math.sqrt(0.95 * 0.05 / count):.1%}): "
            f"{', '.join(shares)}; {sums['missed']} missed, {sums['unconverged']} unconverged",
            flush=True,
        )


if __name__ == "__main__":
    which, *rest = sys.argv[1:] or ["both"]
    arguments = [int(word) if word.isdigit() else word for word in rest]
    for part in {"speed": [speed], "coverage": [coverage], "both": [speed, coverage]}[which]:
        part(*arguments)
