"""Drawings of stability reports, basin maps and scans."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fastepi as fe
from tests.analysis.stability.systems import FOLD, TRANSCRITICAL, bistable, line


def drawn(result, **options):
    ax = Figure().add_subplot()
    assert result.plot(ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax, {line.get_label().partition(",")[0]: line.get_xydata() for line in ax.lines}


def test_a_report_shows_attractors_saddles_and_the_witness():
    report = fe.check_stability(bistable(), n=300)
    _, lines = drawn(report, states=("E", "I"))
    assert lines["endemic equilibrium"][0] == pytest.approx([2.405515, 0.734475])
    assert lines["unstable equilibrium"][0, 1] == pytest.approx(0.070221, abs=1e-6)
    assert np.array_equal(lines["witness"][0], report.witness[1:3])


def test_a_model_of_one_state_can_be_drawn():
    _, lines = drawn(fe.check_stability(line(), {"c1": -1, "c2": 1}, n=60))
    assert lines["diverged"][:, 0].min() > 1


@pytest.mark.parametrize(("space", "scale"), [(np.linspace, "linear"), (np.geomspace, "log")])
def test_a_basin_map_has_the_first_state_across(space, scale):
    result = fe.basins(bistable(), {"S": np.linspace(0, 8, 12), "I": space(1e-3, 2, 9)})
    ax, _ = drawn(result)
    assert np.array_equal([*ax.images, *ax.collections][0].get_array(), result.labels.T)
    assert ax.get_yscale() == scale


def test_a_scan_shades_the_bistable_window_up_to_the_threshold():
    ax, lines = drawn(fe.check_stability_across(bistable(), {"m": np.linspace(1, 1.5, 26)}, n=20))
    (window,) = ax.patches
    ends = [window.get_x(), window.get_x() + window.get_width()]
    assert ends == pytest.approx([FOLD, TRANSCRITICAL], abs=0.011)
    assert lines["$R_0 = 1$"][0, 0] == pytest.approx(TRANSCRITICAL)


@pytest.mark.parametrize("paired", [False, True])
def test_a_scan_of_two_parameters_names_each_outcome(paired):
    over = {"m": [1, 1.25, 1.5], "gamma": [0.99, 1, 1.01]}
    ax, _ = drawn(fe.check_stability_across(bistable(), over, n=10, paired=paired))
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert sum(text.startswith(("supported", "refuted")) for text in texts) == 3
