import numpy as np
import pytest

import fastepi as fe
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import substitute
from fastepi.algebra.printing import to_text
from fastepi.analysis.arrows import arrows_of, meanings
from fastepi.formats.catalog import catalog_names
from fastepi.model.model import spec_of
from fastepi.model.tokens import names_in


def model_of(equations, definitions=None, infected=("I",), **values):
    definitions = definitions or {}
    used = set().union(*map(names_in, [*equations.values(), *definitions.values()]))
    parameters = dict.fromkeys(sorted(used - {*equations, *definitions, "t"}), 0.3) | values
    return fe.Model.from_equations(
        equations, parameters, definitions=definitions, infected=list(infected)
    )


def drawn(model):
    """Each arrow's rate, by its ends: a dot is the outside, and ~ marks production."""
    return {
        f"{a.source or '.'}{'>' if a.moves else '~'}{a.target or '.'}": to_text(a.rate)
        for a in arrows_of(spec_of(model))
    }


def test_a_flow_that_splits_leaves_the_state_that_loses_it():
    equations = {
        "S": "Lam - (force + mu)*S",
        "E": "force*S - k*E",
        "I": "(1 - p)*sigma*E - (mu + d)*I",
        "A": "p*sigma*E - mu*A",
    }
    model = model_of(equations, {"force": "beta*(I + A)/N", "k": "sigma + mu", "N": "S + I"})
    assert drawn(model) == {
        ".>S": "Lam",
        "S>E": "force*S",
        "E>I": "(1 - p)*sigma*E",
        "E>A": "p*sigma*E",
        "S>.": "mu*S",
        "E>.": "mu*E",
        "I>.": "(mu + d)*I",
        "A>.": "mu*A",
    }
    key = meanings(spec_of(model), arrows_of(spec_of(model)))
    assert {name: to_text(x) for name, x in key.items()} == {
        "force": "beta*(I + A)/N",
        "N": "S + I",
    }


def test_births_come_from_outside_even_when_they_equal_deaths():
    equations = {"S": "mu*(S + I) - q*mu*I - b*S*I - mu*S", "I": "q*mu*I + b*S*I - mu*I"}
    assert drawn(model_of(equations)) == {
        ".>S": "mu*(S + I - q*I)",
        ".>I": "q*mu*I",
        "S>I": "b*S*I",
        "S>.": "mu*S",
        "I>.": "mu*I",
    }


def test_cells_move_and_virions_are_made():
    equations = {"T": "d*(1 - T) - b*T*V", "I": "b*T*V - a*I", "V": "n*a*I - c*V - b*T*V"}
    assert drawn(model_of(equations, infected="IV", n=100)) == {
        ".>T": "d",
        "T>I": "b*T*V",
        "I~V": "n*a*I",
        "T>.": "d*T",
        "I>.": "a*I",
        "V>.": "(c + b*T)*V",
    }


def test_the_part_of_a_flow_that_nobody_gains_leaves_the_system():
    found = drawn(model_of({"I": "beta*(1 - I)*I - g*I", "H": "p*g*I"}))
    assert found == {".>I": "beta*(1 - I)*I", "I>H": "p*g*I", "I>.": "g*(1 - p)*I"}


def test_declared_flows_are_drawn_as_they_stand():
    flows = [("S", "I", "beta*S*I"), ("I", "S", "g*I"), ("I", "S", "u*I"), ("I", None, "g*I")]
    values = {"beta": fe.Schedule([5], [1, 2]), "g": 1, "u": 1}
    found = drawn(fe.Model.from_flows(flows, values))
    assert found == {"S>I": "beta*S*I", "I>S": "(g + u)*I", "I>.": "g*I"}


@pytest.mark.parametrize("name", catalog_names())
def test_the_arrows_add_up_to_the_equations(name):
    model = fe.load(name)
    spec, y = spec_of(model), np.random.default_rng(1).random(len(model.states))
    point = {**spec.parameters, **dict(zip(spec.states, y, strict=True)), "t": 0}
    net = dict.fromkeys([*spec.states, None], 0.0)
    for arrow in arrows_of(spec):
        rate = evaluate(substitute([arrow.rate], spec.definitions)[0], point)
        net[arrow.target] += rate
        net[arrow.source] -= rate * arrow.moves
    assert [net[state] for state in spec.states] == pytest.approx(model.rhs(0, y))


def test_an_infection_by_a_sum_of_states_is_no_birth():
    equations = {"S": "-b*(I + A)*S", "I": "b*(I + A)*S - g*I", "A": "g*I"}
    assert drawn(model_of(equations)).keys() == {"S>I", "I>A"}


def test_reactions_in_a_volume_are_written_out_without_it():
    reactions = {"catch": "room*b*S*I", "heal": "room*g*I", "g": "where(t < 9, 1, 2)"}
    model = model_of({"S": "(heal - catch)/room", "I": "(catch - heal)/room"}, reactions)
    assert drawn(model) == {"S>I": "b*S*I", "I>S": "g*I"}
