"""A proof is about the model that was given: its formulas, its values and its schedules."""

import random

import numpy as np
import pytest

import fastepi as fe
from fastepi.analysis.proving.transcript import Transcript, plain_text
from fastepi.checker import Unproved
from fastepi.checker.functions import enclosure
from fastepi.checker.intervals import Interval
from fastepi.checker.polynomials import Ratio
from fastepi.checker.reading import Reader
from fastepi.model.model import built

Model = fe.Model.from_equations
LEAVES = "x β D x 2 3 0.5 1e-1 1_0 ⅓ pi x² β⁻¹ 2⁻¹ .25 x(t)"
FORMS = (
    "A+B A-B A*B A/B A^B (A)^(B) A**-B -A [A] (-A)^2 A-(B) A/(B) √A e^-A A·B A÷B log(A,B) "
    "min(A,B) max(A,B,1) pow(A,B) A*(7//2) abs(A) tanh(A) log10(A) atan(A) cos(A)"
)


def random_formula(rng, depth):
    if not depth:
        return rng.choice(LEAVES.split())
    parts = (random_formula(rng, depth - 1) if c in "AB" else c for c in rng.choice(FORMS.split()))
    return "".join(parts)


def test_the_checker_reads_a_formula_as_the_model_does():
    rng, at, compared = random.Random(0), {"x": 0.7, "β": 0.4}, 0
    for _ in range(200):
        text = random_formula(rng, 2)
        try:
            model = Model({"x": text}, {"β": at["β"]}, definitions={"D": "x - β/3"})
            written = Transcript.of(built(model).declaration, {})
            rate = written.rates["x"]
            reader = Reader({name: Ratio.of(name) for name in at}, written.definitions([rate]))
            ratio = reader.formula(plain_text(rate, written.names), "the test")
            found = enclosure(ratio, {name: Interval.of(value) for name, value in at.items()})
        except (fe.ModelError, Unproved):  # it has no value, or a huge power
            continue
        (expected,) = model.rhs(0, np.array([at["x"]]))
        assert float(found.middle) == pytest.approx(expected, rel=1e-8, abs=1e-9), text
        compared += 1
    assert compared > 150


def test_the_theorem_gives_the_values_that_replace_the_scenarios():
    proof = fe.prove(fe.load("si-removal", "endemic"), {"beta": 0.25})
    assert "disease-free" in proof.theorem
    assert "beta = 0.25" in proof.theorem


@pytest.mark.parametrize(("last", "expected"), [("c[a]/2", [0.5, 1.5]), ("b[a]/4", [0.25, 0.5])])
def test_a_schedule_is_read_for_each_entry(last, expected):
    model = Model(
        {"x[a]": "b[a] - x[a]"},
        {"b": [1, 2], "c": [1, 3]},
        indices={"a": 2},
        region="0 <= x[a] <= 4",
    )
    proof = fe.prove(model, {"b": fe.Schedule([5], [1, last])})
    assert list(proof.equilibrium.values()) == pytest.approx(expected)
