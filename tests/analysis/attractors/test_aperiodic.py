"""Chaos, quasi-periodic motion, and transients that resemble them."""

import numpy as np
import pytest

import fastepi as fe
from fastepi.analysis.attractors.atlas import Atlas
from fastepi.analysis.attractors.detectors import PeriodicOrbits
from fastepi.analysis.attractors.detectors.interface import Examined
from fastepi.analysis.attractors.long_run import OUTCOMES, long_run
from fastepi.analysis.attractors.settings import Settings
from fastepi.model.inputs import bind_one
from fastepi.model.structure import Structure

LORENZ = fe.Model.from_equations(
    {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"},
    {"r": 28},
    region=["-20 <= x <= 20", "-20 <= y <= 20", "0 <= z <= 50"],
)
# Lorenz's x shakes w in a double well, and with enough force throws it across now and then.
SHAKEN = fe.Model.from_equations(
    {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z", "w": "rate*(w - w^3) + leak*x"},
    {"rate": 1, "leak": 0.02},
)


def test_the_lorenz_attractor_is_one_with_its_published_exponent():
    report = fe.check_stability(LORENZ, n=30, claim="attractor")
    (attractor,) = report.attractors
    assert (report.verdict, attractor.kind, attractor.period) == ("supported", "aperiodic", None)
    assert attractor.exponent == pytest.approx(0.906, abs=0.02)


def test_a_stiff_state_hides_no_chaos():
    # It makes a step so short that an oscillation takes thousands of them.
    found = long_run(*bind_one(SHAKEN, {"rate": 1e4}), np.ones((1, 4)), method="DOP853")
    assert OUTCOMES[found.outcome[0]] == "aperiodic"


@pytest.mark.parametrize(("leak", "sets"), [(0.02, 2), (0.06, 1)])
def test_aperiodic_sets_are_distinct_only_if_trajectories_stay_apart(leak, sets):
    starts = [[1, 1, 1, 1], [1, 2, 3, -1]]
    report = fe.check_stability(
        SHAKEN, {"leak": leak}, starts=starts, claim="attractor", method="DOP853"
    )
    assert [attractor.kind for attractor in report.attractors] == ["aperiodic"] * sets
    assert report.verdict == ("supported" if sets == 1 else "refuted")


def test_chaos_that_switches_too_rarely_to_be_seen_refutes_nothing():
    # With this leak w does change wells, but only about once in a million oscillations.
    starts = [[1, 1, 1, 1], [1, 2, 3, -1]]
    report = fe.check_stability(
        SHAKEN, {"leak": 0.05}, starts=starts, claim="attractor", method="DOP853"
    )
    assert (report.verdict, report.witness) == ("inconclusive", None)
    assert "may be only one attractor" in report.reason


def test_a_chaotic_transient_is_no_attractor():
    # Below r = 24.06 every trajectory ends on one of the two foci, at z = r - 1.
    result = fe.basins(LORENZ, {"x": range(1, 25), "z": [20]}, {"r": 23.3}, base={"y": 1})
    assert [attractor.state[2] for attractor in result.attractors] == pytest.approx([22.3, 22.3])
    assert result.undecided == 0


def test_chaos_is_no_attractor_while_a_rare_state_is_on_its_way_back():
    # w takes until t = 1400 to reach 1, where r = 8 leaves only the foci at z = 7.
    lorenz = {"x": "10*(y - x)", "y": "x*(28 - 20*w - z) - y", "z": "x*y - 8/3*z"}
    model = fe.Model.from_equations(lorenz | {"w": "w*(1 - w)/10"}, {})
    found = long_run(*bind_one(model, None), np.array([[1, 1, 1, 1e-60]]), method="DOP853")
    assert found.state[0, 2:] == pytest.approx([7, 1])


def test_an_attracting_torus_is_aperiodic_with_no_exponent():
    # A limit cycle of period 2 pi, and a third state that follows a forcing of period 1.
    model = fe.Model.from_equations(
        {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)", "z": "cos(2*pi*t) - z"}, {}
    )
    starts = [[0.1, 0, 0], [2, 1, 1]]
    report = fe.check_stability(model, starts=starts, claim="attractor", method="RK45")
    (attractor,) = report.attractors
    assert (attractor.kind, attractor.count) == ("aperiodic", 2)
    assert attractor.exponent == pytest.approx(0, abs=2e-3)


def test_an_unstable_orbit_of_many_loops_is_no_attractor():
    # Rössler's system at c = 6 is chaotic in narrow bands round orbits of 10 and 20 loops.
    model = fe.Model.from_equations({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - 6)"}, {})
    spec, values = bind_one(model, None)
    y = np.random.default_rng(0).uniform(0, 5, (256, 3))
    atlas, sets = Atlas(Structure(spec, values), y[None], Settings("DOP853")), np.zeros(256, int)
    duration = np.full(256, 1000.0)
    y = atlas.flow.advance(sets, y, duration, 1e5).final
    rows = Examined(2, sets, y, duration, 1e5, pace=duration / 1e5)
    assert sum(map(len, PeriodicOrbits(atlas.flow, atlas.scales).search(rows, atlas.table))) == 0
