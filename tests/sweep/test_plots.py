import io

import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import fastepi as fe
from fastepi.plot.sweep import plot_sweep
from tests.sweep.cases import START, TIMES, TOY, relaxed, sveir_r0


@pytest.fixture
def ax():
    return Figure().subplots()


def only(ax, kind):
    (found,) = (artist for artist in ax.collections if isinstance(artist, kind))
    return found


def test_the_contour_of_a_heat_map_lies_where_r0_is_one(ax):
    grid = {"m": np.linspace(1.5, 0.1, 15), "A": [3, 6], "mu": np.linspace(0, 1, 40)}
    ds = fe.sweep(fe.load("sveir"), grid, outputs=["r0"])
    assert fe.plot_heatmap(ds, ds["r0"].sel(A=6), ax=ax) is ax
    m, mu = only(ax, ContourSet).get_paths()[0].vertices.T
    assert len(m) > 30
    np.testing.assert_allclose(sveir_r0(m, mu), 1, atol=1e-3)
    assert only(ax, QuadMesh).get_array()[0, -1] == pytest.approx(sveir_r0(1.5, 0))
    with pytest.raises(fe.InputError, match="two parameters"):
        fe.plot_heatmap(ds, "r0")


def test_a_heat_map_shows_failed_runs_and_geometric_axes(ax):
    with pytest.warns(fe.IntegrationWarning):
        ds = fe.sweep(TOY, {"k": [0.01, 0.1, 1], "a": [0, 0.5, 2]}, (0, 1), START)
    fe.plot_heatmap(ds, "x", log=True, ax=ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    assert only(ax, QuadMesh).get_array().mask.tolist() == [[False] * 3] * 2 + [[True] * 3]
    assert ax.get_legend().get_texts()[0].get_text() == "failed or no value (3)"


def test_bands_are_a_median_and_nested_areas(ax):
    ds = fe.sweep(TOY, {"k": [1, 2, 3]}, (0, 1), START, t_eval=TIMES, outputs=["bands"])
    fe.plot_bands(ds, "x", ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), relaxed(TIMES, 2), rtol=1e-5)
    assert len(ax.collections) == 2
    assert ax.get_title() == "median, 25–75%, 2.5–97.5%"


def test_a_tornado_has_the_strongest_parameter_on_top_and_draws_any_name(ax):
    design = fe.Design.latin_hypercube({"k": (0.5, 2), "a": (0, 0.1), "c": (0, 0.5)}, 200)
    ds = fe.sweep(TOY, design, (0, 1), START)
    result = fe.prcc(ds, ds["final"].sel(state="x").rename(r"cost in $\oops{$"))
    result.plot(ax)
    assert [bar.get_width() for bar in ax.patches] == result["prcc"][[1, 2, 0]].values.tolist()
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)


@pytest.mark.parametrize(
    ("design", "options", "lines", "collections"),
    [
        ({"k": [1, 2]}, {}, 1, 0),
        ({"k": [1, 2], "c": [0, 1]}, {}, 0, 1),
        ({"k": [1, 2], "c": [0, 1], "a": [0, 0.1]}, {}, 1, 0),
        (fe.Design.random({"k": (1, 2)}, 9), {}, 1, 0),
        ({"k": [1, 2, 3]}, {"t_eval": TIMES, "outputs": ["series"]}, 3, 0),
        ({"k": [1, 2, 3]}, {"t_eval": TIMES, "quantiles": [0.1, 0.9]}, 0, 2),
    ],
)
def test_every_sweep_has_a_drawing(ax, design, options, lines, collections):
    plot_sweep(fe.sweep(TOY, design, (0, 1), START, **options), ax=ax)
    assert (len(ax.lines), len(ax.collections)) == (lines, collections)
