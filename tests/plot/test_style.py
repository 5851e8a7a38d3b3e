import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import fastepi as fe
from fastepi.plot.style import PALETTE, axes, label


def test_new_axes_are_styled_with_no_global_change():
    pyplot.close(pyplot.figure())  # settles the backend
    before = dict(matplotlib.rcParams)
    ax = axes()
    assert ax.plot([0, 1])[0].get_color() == PALETTE[0]
    assert dict(matplotlib.rcParams) == before
    pyplot.close(ax.figure)


def test_the_users_axes_are_used_as_they_are():
    ax = Figure().add_subplot()
    assert axes(ax) is ax and ax.spines["top"].get_visible()
    with pytest.raises(fe.InputError, match="one matplotlib Axes"):
        axes(Figure().subplots(2))


def test_symbols_are_typeset_and_words_are_not():
    assert [label(name) for name in ("I", "delta0", "β", "cases")] == [
        "$I$",
        r"$\delta_{0}$",
        r"$\beta$",
        "cases",
    ]


def test_any_text_can_be_drawn_and_shows_in_a_legend():
    texts = ["$x^$", r"\frac{", "_x", "_ x", "a_b_c", "a\\", r"\$", "x__", "S_é", "a\nb", "y" * 500]
    ax = Figure().add_subplot()
    for text in texts:
        ax.plot([0], label=f"{label(text)}$R_0$")
    assert len(ax.legend().get_texts()) == len(texts)
    ax.figure.draw_without_rendering()
