"""Elasticities against the derivatives of closed forms."""

import numpy as np
import pytest

import fastepi as fe
from fastepi.analysis.reproduction import elasticities


def of_formula(r0, values):
    def slope(name):
        moved = r0(**values | {name: values[name] * (1 + 1e-20j)})  # a complex step
        return moved.imag / 1e-20 / moved.real

    return {name: slope(name) for name in values}


def found(equations, values, **options):
    return fe.next_generation(fe.Model.from_equations(equations, values, **options)).elasticities


@pytest.fixture
def no_differences(monkeypatch):
    monkeypatch.delattr(elasticities, "_by_differences")


CLOSED = {"S": "w*V + g*I - b*S*I - v*S", "V": "v*S - w*V", "I": "b*S*I - g*I"}


def test_a_closed_population_follows_its_start(no_differences):
    values = {"b": 1e-6, "g": 0.2, "v": 0.1, "w": 0.3, "N": 1e6}
    expected = of_formula(lambda b, g, v, w, N: b * N * w / (v + w) / g, values)
    assert found(CLOSED, values, infected="I", initial={"S": "N"}) == pytest.approx(expected, 1e-8)


def test_pulses_whose_interval_is_a_parameter(no_differences):
    def r0(b, g, w, N, p, T):
        kept = np.exp(-w * T)
        protected = p / (1 - (1 - p) * kept)  # just after a pulse
        return b * N * (1 - protected * (1 - kept) / (w * T)) / g

    values = {"b": 1.5, "g": 5, "w": 0.3, "N": 10, "p": 0.4, "T": 2}
    pulse = fe.Jump("T/4", {"S": "(1 - p)*S", "V": "V + p*S"}, every="T")
    options = {"infected": "I", "initial": {"S": "N"}, "jumps": [pulse]}
    expected = of_formula(r0, values) | {"v": 0}
    assert found(CLOSED, values | {"v": 0}, **options) == pytest.approx(expected, abs=1e-7)


def test_strains_that_tie_and_a_balance_that_a_parameter_would_break():
    strains = {"S": "1 - S - b*S*(I + J)", "I": "b*S*I - g*I", "J": "b*S*J - g*J"}
    assert found(strains, {"b": 2, "g": 1}, infected=["I", "J"]) == pytest.approx({"b": 1, "g": -1})
    balanced, values = {"S": "(a - 1)*S - b*S*I", "I": "b*S*I - I"}, {"a": 1, "b": 2}
    slopes = found(balanced, values, infected="I", initial={"S": 1})
    assert slopes == pytest.approx({"a": np.nan, "b": 1}, nan_ok=True)
