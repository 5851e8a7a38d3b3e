"""One SIR model in three age groups, with indices and written out in NumPy."""

import numpy as np

import fastepi as fe

AGES = ["0-4", "5-64", "65+"]
CONTACTS = np.array([[3.0, 5.5, 0.5], [0.75, 9.0, 1.25], [0.25, 4.0, 2.0]])
SIZES = np.array([100.0, 700.0, 200.0])
START = np.concatenate([SIZES - 1, np.ones(3)])


def sir(ages=AGES, **parameters):
    return fe.Model.from_equations(
        {"S[a]": "-force[a]*S[a]", "I[a]": "force[a]*S[a] - gamma*I[a]"},
        {"beta": 0.05, "gamma": 0.2, "C": CONTACTS, "N": SIZES} | parameters,
        indices={"a": ages, "b": "a"},
        definitions={"force[a]": "beta*sum(C[a,b]*I[b]/N[b], b)"},
        infected=["I"],
        initial={"S[a]": "N[a] - I[a]", "I[a]": 1},
    )


def sir_rates(t, y, beta=0.05, contacts=CONTACTS):
    S, I = y[:3], y[3:]
    cases = beta * S * (contacts @ (I / SIZES))
    return np.concatenate([-cases, cases - 0.2 * I])
