"""No analysis answers for a model with triggers as though it had none."""

import inspect

import numpy as np
import pytest

import fastepi as fe
from fastepi.analysis import defaults
from tests.lockdowns import HYSTERESIS

SIS = fe.Model.from_equations(
    {"S": "1 - beta*S*I - S", "I": "beta*S*I - d*I"},
    {"beta": 3, "d": 2},
    infected="I",
    region="S + I <= 1",
    initial=[0.9, 0.1],
    jumps=[fe.Trigger("I > 0.1", {"beta": 1})],
)
ANALYSES = {
    "basins": lambda m: fe.basins(m, {"S": [0.2, 0.4], "I": [0.1, 0.2]}),
    "bifurcation": lambda m: fe.bifurcation(m, "beta", (1, 4)),
    "bifurcation_curves": lambda m: fe.bifurcation_curves(m, {"beta": (1, 4), "d": (1, 3)}),
    "check_hypotheses": lambda m: fe.check_hypotheses(m, conditions="beta*S*I >= 0"),
    "check_invariance": fe.check_invariance,
    "check_lyapunov": lambda m: fe.check_lyapunov(m, "I"),
    "check_stability": lambda m: fe.check_stability(m, n=10),
    "check_stability_across": lambda m: fe.check_stability_across(m, {"beta": [1, 3]}, n=10),
    "equilibria": fe.equilibria,
    "li_muldowney": fe.li_muldowney,
    "next_generation": fe.next_generation,
    "persistence": fe.persistence,
    "r0": fe.r0,
    "threshold": lambda m: fe.threshold(m, "beta"),
    "r0 of many": lambda m: fe.r0(m, {"beta": [1, 3]}),
    "stability of starts": lambda m: fe.check_stability(m, starts=[[0.5, 0.1]]),
    "swept r0": lambda m: fe.sweep(m, {"beta": [1, 3]}, outputs="r0"),
    "swept attractor": lambda m: fe.sweep(m, {"beta": [1, 3]}, outputs="attractor"),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_refuses_and_says_what_to_do(name):
    with pytest.raises(fe.AnalysisError, match=r"has triggers.*solve or sweep.*jumps=\[\]"):
        ANALYSES[name](SIS)


def test_nothing_is_proved():
    proof = fe.prove(SIS)
    assert not proof.proved and "jumps" in proof.reason


def test_every_public_function_of_a_model_is_considered():
    functions = {name: getattr(fe, name) for name in fe.__all__ if name.islower()}
    of_models = {
        name for name, f in functions.items() if "model" in inspect.signature(f).parameters
    }
    assert of_models - ANALYSES.keys() == {"fit", "load", "prepare", "prove", "solve", "sweep"}


def test_one_phase_is_analysed_as_the_refusal_advises():
    assert fe.r0(SIS.replace(jumps=[]), {"beta": [3, 1]}) == pytest.approx([1.5, 0.5])


def test_a_region_is_used_if_given_but_never_inferred():
    assert defaults.region_of(HYSTERESIS).contains(np.array([0.5, 0.25, 0.25]))
    with pytest.raises(fe.AnalysisError, match="not inferred for a model with triggers"):
        defaults.region_of(HYSTERESIS.replace(region=[]))
