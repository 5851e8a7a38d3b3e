"""Pulses that are flat, or zero, wherever a long step would look. Their areas have closed forms."""

import math

import numpy as np
import pytest
from scipy.special import beta

import fastepi as fe
from tests.engine.problems import equations

DATES = np.linspace(20, 80, 61)


def areas(rate, **options):
    """The integral of ``rate`` over 100 days for each date ``c``; ``s`` is time, as a state."""
    model = equations({"s": "1", "y": rate}, {"c": 50, "a": 1.5})
    return fe.solve(model, (0, 100), [0, 1], {"c": DATES}, **options).final[:, 1] - 1


@pytest.mark.parametrize("method", ["auto", "Taylor"])
@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("(t - c)^a*(c + 1 - t)^a if c < t < c + 1 else 0", beta(2.5, 2.5)),
        ("sqrt(max(0, 1 - (t - c)^2))", math.pi / 2),
        ("sqrt(max(0, 1 - (s - c)^2))", math.pi / 2),
    ],
)
def test_a_pulse_that_is_zero_at_both_of_its_switches(rate, area, method):
    np.testing.assert_allclose(areas(rate, method=method), area, atol=1e-4)


@pytest.mark.parametrize("clock", ["t", "s"])
def test_a_bump_that_is_flat_at_both_ends_of_the_first_step(clock):
    model = equations({"s": "1", "y": f"4^20*{clock}^20*(1 - {clock})^20"})
    sol = fe.solve(model, (0, 1), [0, 1], method="Taylor", first_step=1)
    assert sol.final[0, 1] == pytest.approx(1 + 4**20 * beta(21, 21), rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("(1 + (t - c)^2)^(-7)", beta(0.5, 6.5)),
        ("y/(y + y*(3*(t - c))^6)", 2 * math.pi / 9),
        ("5*(t - c)/sinh(5*(t - c))", math.pi**2 / 10),
    ],
)
def test_a_smooth_pulse_in_time_is_found_at_any_date(rate, area):
    np.testing.assert_allclose(areas(rate), area, atol=1e-4)


@pytest.mark.parametrize(
    ("rate", "area"),
    [("2^(-(s - c)^2)", math.sqrt(math.pi / math.log(2))), ("1/(1 + (s - c)^2)^7", beta(0.5, 6.5))],
)
def test_a_series_does_not_step_over_a_smooth_pulse_in_a_state(rate, area):
    np.testing.assert_allclose(areas(rate, method="Taylor"), area, atol=1e-4)


def test_a_power_of_a_half_wave_has_a_value_at_its_stops():
    sol = fe.solve(equations({"y": "max(0, sin(t))^a"}, {"a": 1.5}), (0, 20 * math.pi), [1])
    assert sol.final[0, 0] == pytest.approx(1 + 10 * beta(0.5, 1.25), rel=2e-5)
