"""Curves that can be told apart, and one colour for each sign."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from pytest import approx

import fastepi as fe
from fastepi.plot.solution import plot_apart
from fastepi.plot.style import NEGATIVE, POSITIVE
from fastepi.plot.sweep import plot_sweep
from tests.analysis.epidemics import open_sir
from tests.sweep.cases import START, TOY, sveir_r0

DECAY = fe.Model.from_equations({"x": "-k*x", "y": "k*x"}, {"k": 1}, definitions={"out": "k*x"})
TIMES = np.linspace(0, 1, 5)


@pytest.fixture
def ax():
    yield Figure().add_subplot()
    pyplot.close("all")


def runs(k=1, x=1):
    return fe.solve(DECAY, (0, 1), {"x": x, "y": 0}, {"k": k}, TIMES)


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def colours(ax):
    return [to_hex(line.get_color()) for line in ax.lines]


def test_a_few_runs_are_named_by_what_differs(ax):
    runs([1, 2, 2.00001]).plot(ax, states="x")
    assert entries(ax) == ["$k$ = 1", "$k$ = 2", "$k$ = 2.00001"]
    assert len(set(colours(ax))) == 3
    assert ax.lines[1].get_ydata() == approx(np.exp(-2 * TIMES), rel=1e-5)
    assert entries(runs(x=[1, 3]).plot()) == ["$x$(0) = 1", "$x$(0) = 3", "$x$", "$y$"]


def test_many_runs_take_their_colours_from_a_bar(ax):
    runs(np.geomspace(0.01, 1, 30)).plot(ax, states="x")
    bar = ax.figure.axes[1]
    assert (bar.get_ylabel(), bar.get_yscale()) == ("$k$", "log")
    assert bar.get_ylim() == approx((0.01, 1)) and len(set(colours(ax))) == 30


def test_labels_name_solutions_on_shared_axes_or_groups_of_runs(ax):
    for name, k in {"slow": 1, "$fast": 2}.items():
        runs(k).plot(ax, states="x", label=name)
    assert entries(ax) == ["slow", r"\$fast"] and len(set(colours(ax))) == 2
    grouped = runs([1, 2, 3]).plot(states="x", label=["town", "farm", "town"])
    first, second, third = colours(grouped)
    assert entries(grouped) == ["town", "farm"] and first == third != second


def test_definitions_and_sums_are_drawn_over_time_and_at_the_end(ax):
    runs(2).plot(ax, states={"out": "out", "all": "x + y"}, log=True, time_unit="days")
    assert ax.lines[0].get_ydata() == approx(2 * np.exp(-2 * TIMES), rel=1e-5)
    assert ax.lines[1].get_ydata() == approx(np.ones(5))
    assert (entries(ax), ax.get_xlabel(), ax.get_yscale()) == (["out", "all"], "time (days)", "log")
    final = fe.solve(DECAY, (0, 1), [1, 0]).plot(states="out + t")
    assert final.lines[0].get_ydata() == approx([np.exp(-1) + 1], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": ["one"]}, "each of 2 runs"),
        ({"log": "z"}, "log must be"),
        ({"states": "-x", "log": True}, "positive values"),
        ({"states": "x + w"}, "unknown name"),
        ({"states": ["x", "Rt"]}, "scale of its own"),
        ({"time_unit": 7}, "must be text"),
    ],
)
def test_bad_options_are_refused(ax, options, message):
    with pytest.raises(fe.InputError, match=message):
        runs([1, 2]).plot(ax, **options)


def test_panels_of_one_run_need_no_legend(ax):
    figure = plot_apart(runs(), ["x", "y"]).figure
    assert [panel.get_ylabel() for panel in figure.axes] == ["$x$", "$y$"] and not figure.legends


def test_a_sweeps_curves_are_named_too(ax):
    plot_sweep(fe.sweep(TOY, {"k": [1, 2]}, (0, 1), START, t_eval=TIMES), "series(x)", ax)
    assert entries(ax) == ["$k$ = 1", "$k$ = 2"] and len(set(colours(ax))) == 2


def test_contours_of_r0_lie_at_the_values_written_on_them(ax):
    grid = {"m": np.linspace(0.1, 1.5, 15), "mu": np.linspace(0, 1, 40)}
    ds = fe.sweep(fe.load("sveir"), grid, outputs=["r0"])
    fe.plot_heatmap(ds, "r0", contours=[2, 3, 99], ax=ax)
    written = {text.get_text(): sveir_r0(*text.get_position()) for text in ax.texts}
    assert written == approx({"$R_0 = 1$": 1, "2": 2, "3": 3}, rel=0.01)
    with pytest.raises(fe.InputError, match="among the outputs"):
        fe.plot_heatmap(ds.rename(r0="other"), "other", contours=True)


def test_positive_has_one_colour_in_bars_and_maps(ax):
    ds = fe.sweep(TOY, {"k": np.arange(1, 6), "c": np.arange(5) / 9}, (0, 1), START)
    signed = ds["k"] - 9 * ds["c"] - 1
    for drawn in (fe.prcc(ds, signed).plot(), fe.next_generation(open_sir()).plot()):
        found = {(bar.get_width() > 0, to_hex(bar.get_facecolor())) for bar in drawn.patches}
        assert found == {(True, POSITIVE.lower()), (False, NEGATIVE.lower())}
    mesh = fe.plot_heatmap(ds, signed, ax=ax).collections[0]
    assert [to_hex(mesh.to_rgba(x)) for x in (4, -4)] == [POSITIVE.lower(), NEGATIVE.lower()]
