"""What a careful user would write in numba: the right-hand side, and a scalar RK45 around it."""

import math

import numba
import numpy as np
from scipy.integrate import RK45

from benchmarks.workloads import CONTACTS, GROUPS, PATCHES

compiled = numba.njit(fastmath=True, error_model="numpy")
inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")


def _age_groups(t, y, p, dy):
    for i in range(GROUPS):
        force = 0.0
        for j in range(GROUPS):
            force += CONTACTS[i, j] * y[2 * GROUPS + j]
        cases, onsets, recoveries = p[0] * y[i] * force, 0.2 * y[GROUPS + i], y[2 * GROUPS + i] / 7
        dy[i] = -cases
        dy[GROUPS + i] = cases - onsets
        dy[2 * GROUPS + i] = onsets - recoveries
        dy[3 * GROUPS + i] = recoveries


def _ring(t, y, p, dy):
    for i in range(PATCHES):
        left, right = i - 1 if i else PATCHES - 1, i + 1 if i < PATCHES - 1 else 0
        force = y[PATCHES + i] + 0.05 * (y[PATCHES + left] + y[PATCHES + right])
        cases, recoveries = p[0] * y[i] * force, 0.2 * y[PATCHES + i]
        dy[i], dy[PATCHES + i], dy[2 * PATCHES + i] = -cases, cases - recoveries, recoveries


def compiled_rhs(workload):
    """``rhs(t, y, p, dy)``, which allocates nothing."""
    if loops := {"W5": _age_groups, "W9": _ring}.get(workload.name):
        return compiled(loops)
    rates = compiled(workload.rhs)

    @compiled
    def rhs(t, y, p, dy):
        for i, rate in enumerate(rates(t, y, p, math.cos)):
            dy[i] = rate

    return rhs


def scalar_rk45(workload):
    """``solve(y0, p, end, rtol, atol)``: SciPy's RK45, with loops of lengths known to LLVM."""
    rates, n, first = compiled(workload.rhs), workload.states, 1e-3 * workload.end
    a, c, e = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B]), np.append(RK45.C, 1), RK45.E

    @inlined
    def stage(s, t, h, y, p, k, trial):
        for i in range(n):
            total = 0.0
            for j in range(s):
                total += a[s, j] * k[j, i]
            trial[i] = y[i] + h * total
        slope = rates(t + c[s] * h, trial, p, math.cos)
        for i in range(n):
            k[s, i] = slope[i]

    @compiled
    def solve(y0, parameters, end, rtol, atol):
        final, k, trial, y = np.empty_like(y0), np.empty((7, n)), np.empty(n), np.empty(n)
        for row in range(len(y0)):
            p, t, h = parameters[row], 0.0, first
            for i in range(n):
                y[i] = y0[row, i]
            stage(0, t, h, y, p, k, trial)
            while t < end:
                h = min(h, end - t)
                stage(1, t, h, y, p, k, trial)
                stage(2, t, h, y, p, k, trial)
                stage(3, t, h, y, p, k, trial)
                stage(4, t, h, y, p, k, trial)
                stage(5, t, h, y, p, k, trial)
                stage(6, t, h, y, p, k, trial)
                error = 1e-30
                for i in range(n):
                    total = 0.0
                    for j in range(7):
                        total += e[j] * k[j, i]
                    error += (h * total / (atol + rtol * max(abs(y[i]), abs(trial[i])))) ** 2 / n
                if error <= 1:
                    t += h
                    for i in range(n):
                        y[i], k[0, i] = trial[i], k[6, i]
                h *= min(10.0, max(0.2, 0.9 * error**-0.1))
            for i in range(n):
                final[row, i] = y[i]
        return final

    return solve
