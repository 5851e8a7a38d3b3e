import pytest
from matplotlib.figure import Figure

import fastepi as fe


def test_stable_stretches_are_solid_and_unstable_ones_dashed():
    fold = fe.Model.from_equations({"x": "p - x^2"}, {"p": 0})
    ax = fe.bifurcation(fold, "p", (-1, 1)).plot(Figure().add_subplot())
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["stable"].get_linestyle() == "-" and min(lines["stable"].get_ydata()) > -1e-9
    assert lines["unstable"].get_linestyle() == "--" and max(lines["unstable"].get_ydata()) < 1e-9
    assert abs(lines["fold"].get_xydata()).max() < 1e-9


def test_a_threshold_near_the_left_edge_gets_a_logarithmic_axis():
    model = fe.Model.from_equations({"I": "b*I*(1 - I) - I"}, {"b": 40}, infected=["I"])
    diagrams = (fe.bifurcation(model, "b", span) for span in [(0.2, 60), (0.02, 6)])
    assert [diagram.plot().get_xscale() for diagram in diagrams] == ["log", "linear"]


def test_against_r0_with_a_small_fold_drawn_again():
    diagram = fe.bifurcation(fe.load("sveir", scenario="bistable"), "m", (0.1, 20))
    ax = diagram.plot(Figure().add_subplot(), against="R0")
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    critical = 1.089755 / 1.393824  # R0 is in proportion to m
    assert lines["fold"][0, 0] == pytest.approx(critical)
    assert lines["transcritical"][0] == pytest.approx([1, 0])
    (inset,) = ax.child_axes
    low, high = inset.get_xlim()
    assert low < critical < 1 < high < low + 3 * (1 - critical)
    with pytest.raises(fe.InputError, match="against"):
        diagram.plot(against="I")
