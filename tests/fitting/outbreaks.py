"""Published outbreaks, and one model that most tests share, so that few kernels are compiled."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import fastepi as fe

SIR = fe.Model.from_equations(
    {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I"},
    {"beta": 1, "gamma": 1, "N": 763, "rho": 1},
    infected=["I"],
    initial={"S": "N - I", "I": 1},
)
RANGES = {"beta": (0.05, 30), "gamma": (0.05, 30)}
# Influenza in a boarding school: BMJ 1978;1:578, as digitised by de Vries and others (2006).
SCHOOL = {
    "day": list(range(1, 15)),
    "in_bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4],
}
# Plague in Eyam (Raggett 1982), from S = 254 and I = 7.
EYAM = {
    "month": [0.5, 1, 1.5, 2, 2.5, 3, 4],
    "S": [235, 201, 153, 121, 110, 97, 83],
    "I": [14, 22, 29, 20, 8, 8, 0],
}


@cache
def school(noise):
    options = {"noise": noise, "time": "day", "t0": 0, "derived": {"days ill": "1/gamma"}}
    return fe.fit(SIR, SCHOOL, {"in_bed": "I"}, RANGES, starts=16, **options)


def by_scipy(times, beta, gamma, N=763, I=1):
    """S and I at ``times``, from time 0. ``beta`` may be a function of time."""

    def rates(t, y):
        infections = (beta(t) if callable(beta) else beta) * y[0] * y[1] / N
        return [-infections, infections - gamma * y[1]]

    span = 0, np.max(times)
    return solve_ivp(rates, span, [N - I, I], "DOP853", times, rtol=1e-11, atol=1e-11).y
