import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import fastepi as fe

# x = x0/(1 - k x0 t), y = y0 exp(-t) and z = z0 + t.
MODEL = fe.Model.from_equations({"x": "k*x^2", "y": "-y", "z": "1"}, {"k": 0})
TIMES = np.linspace(0, 1, 5)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def runs(n, times=TIMES, **options):
    return fe.solve(
        MODEL, (0, 1), {"x": 1, "y": np.linspace(1, 2, n), "z": 0}, t_eval=times, **options
    )


def test_one_run_has_a_labelled_line_for_each_state():
    ax = runs(1).plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$x$", "$y$", "$z$"]
    assert ax.lines[1].get_ydata() == approx(np.exp(-TIMES), rel=1e-5)


def test_many_runs_become_bands_of_a_sample():
    ax = runs(50_000).plot(states="y")
    (median,) = ax.lines
    assert median.get_ydata() == approx(1.5 * np.exp(-TIMES), rel=0.01)
    outer = ax.collections[0].get_paths()[0].vertices
    assert outer[:, 1].max() == approx(1.975, rel=0.01)
    assert "10,000 of 50,000" in ax.get_title()


def test_with_no_series_the_final_states_are_drawn():
    assert runs(1, None).plot().lines[0].get_ydata() == approx([1, np.exp(-1), 1], rel=1e-5)
    box = runs(101, None).plot(states=["y"]).patches[0].get_path().vertices[:, 1]
    assert [box.min(), box.max()] == approx(np.exp(-1) * np.array([1.25, 1.75]), rel=1e-5)


@pytest.mark.parametrize("times", [TIMES, None])
@pytest.mark.parametrize("phase", [False, True])
@pytest.mark.parametrize("k", [[0, 0, 5], [5, 5, 5]])
def test_failed_runs_are_left_out_and_counted(times, phase, k):
    with pytest.warns(fe.IntegrationWarning):
        ax = runs(3, times, params={"k": k}).plot(phase=phase)
    assert f"{k.count(5)} failed" in ax.get_title()
    assert all(np.isfinite(line.get_xydata()).all() for line in ax.lines)
    assert bool(ax.lines) == (0 in k)


def test_phase_portraits_in_two_and_three_states():
    z, y = runs(1).plot(states=["z", "y"], phase=True).lines[0].get_data()
    assert y == approx(np.exp(-z), rel=1e-5)
    ax = runs(500).plot(states=["x", "y", "z"], phase=True)
    assert (ax.get_zlabel(), ax.get_title()) == ("$z$", "a random 100 of 500 runs")
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": "w"}, "Unknown state"),
        ({"states": []}, "at least one"),
        ({"states": "x", "phase": True}, "two or three"),
        ({"states": ["x", "y", "z"], "phase": True}, "projection"),
    ],
)
def test_a_bad_choice_of_states_is_refused(options, message):
    with pytest.raises(fe.InputError, match=message):
        runs(1).plot(pyplot.gca(), **options)
