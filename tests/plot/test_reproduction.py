from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastepi as fe
from tests.analysis.epidemics import open_sir


def test_elasticities_are_bars_with_the_largest_on_top():
    ax = fe.next_generation(open_sir()).plot(Figure().add_subplot())
    assert_allclose([bar.get_width() for bar in ax.patches], [-5 / 6, 1, 1, -7 / 6])
