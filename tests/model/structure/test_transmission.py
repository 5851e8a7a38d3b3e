"""The infected states that the equations suggest are those that a modeller would name."""

import pytest

import fastepi as fe
from fastepi.analysis.defaults import suggested_infected
from fastepi.formats.catalog import catalog_names

# The equations, with the start of the first state large, and the infected.
CASES = {
    "waning, hospital and deaths": (
        "S: R/50 - S*I/(S + I + R); E: S*I/(S + I + R) - E; I: E - I; H: I/5 - H; "
        "R: 0.8*I + 0.9*H - R/50; D: H/10",
        "E I H",
    ),
    "vectors": ("S: -S*V; I: S*V - I; R: I; M: M*(1 - M) - M*I; V: M*I - V", "I V"),
    "two strains": ("S: 1 - S - S*A - S*B; A: S*A - A; B: S*B + R*B - B; R: A - R*B - R", "A B"),
    "virus and immune cells": ("T: 1 - T - T*V; I: T*V - I - I*Z; V: 9*I - T*V; Z: I*Z - Z", "I V"),
    "traced contacts": ("S: Q - 2*S*I; Q: S*I - Q; I: S*I - I", "I"),
    "implicit susceptibles": ("R: I - R; I: 2*(1 - I - R)*I - I", "I"),
    "no transmission": ("A: 1 - A; B: A - B", ""),
}


@pytest.mark.parametrize("name", CASES)
def test_typical_structures(name):
    equations = dict(line.strip().split(":") for line in CASES[name][0].split(";"))
    model = fe.Model.from_equations(equations, initial={next(iter(equations)): 100})
    assert suggested_infected(model) == tuple(CASES[name][1].split())


@pytest.mark.parametrize("name", catalog_names())
def test_the_catalog(name):
    model = fe.load(name)
    assert suggested_infected(model.replace(infected=[])) == model.infected
