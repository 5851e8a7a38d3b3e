import pytest

import fastepi as fe


def sir(region, infection="beta*S*I/N", **options):
    return fe.Model.from_equations(
        {"S": f"-{infection}", "I": f"{infection} - gamma*I", "R": "gamma*I"},
        parameters={"beta": 0.3, "gamma": 0.1, "N": 1e7},
        infected=["I"],
        region=region,
        **options,
    )


@pytest.mark.parametrize("name", ["sirs-vaccination", "seiv", "sivs", "sirs-immigration", "sveir"])
def test_the_papers_regions_are_invariant(name):
    model = fe.load(name)
    result = fe.check_invariance(model, n=200)
    assert result.holds and len(result.findings) == 1 + len(model.states)


def test_a_bound_that_is_a_little_too_tight_leaks():
    result = fe.check_invariance(fe.load("sivs"), within="S + I + V <= 2 - 1e-9", n=200)
    (leak,) = [finding for finding in result if not finding.holds]
    assert leak.witness.sum() == pytest.approx(2 - 1e-9, abs=1e-14)
    assert leak.value == pytest.approx(1e-10 - 0.2 * leak.witness[1], rel=1e-3)


def test_constant_removal_drives_a_compartment_below_zero():
    result = fe.check_invariance(fe.load("sveir", definitions={"g": "gamma"}), n=200)
    assert not result["I >= 0"].holds and result["S >= 0"].holds
    _, E, I, _, _ = result.witness
    assert I == 0 and 0.8 * E < 0.3


def test_an_equality_must_be_conserved():
    assert fe.check_invariance(sir("S + I + R == N"), n=200).holds
    result = fe.check_invariance(sir("S + I + 1.001*R == N"), n=200)
    assert result.findings[0].value == pytest.approx(1e-4 * result.witness[1])


@pytest.mark.parametrize(("radius", "holds"), [(1, True), (1.5, True), (0.999, False)])
def test_a_curved_region(radius, holds):
    model = fe.Model.from_equations(
        {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"},
        parameters={"r": radius},
        region=["x^2 + y^2 <= r^2", "-2 <= x <= 2", "-2 <= y <= 2"],
    )
    assert fe.check_invariance(model, n=200).holds is holds


@pytest.mark.parametrize(("amplitude", "holds"), [(1, True), (1.001, False)])
def test_forcing_is_checked_over_a_period(amplitude, holds):
    model = sir("S + I + R == N", f"(1 + {amplitude}*cos(2*pi*t))*beta*S*I/N", period=1)
    assert fe.check_invariance(model, within="S <= N/2", n=200).holds is holds


@pytest.mark.parametrize(("moved", "holds"), [("R + 0.5*S", True), ("R + 0.6*S", False)])
def test_a_jump_must_land_inside(moved, holds):
    pulse = fe.Jump(times=[10], changes={"S": "0.5*S", "R": moved})
    model = sir("S + I + R <= N").replace(jumps=[pulse])
    assert fe.check_invariance(model, n=200)["S + I + R <= N after jump 1"].holds is holds
