from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastepi as fe


def test_eigenvalues_are_drawn_in_the_complex_plane():
    spiral = fe.Model.from_equations({"x": "1 - x - 2*y", "y": "2*x - y"})
    line = fe.equilibria(spiral).plot(Figure().add_subplot()).lines[-1]
    assert_allclose(line.get_xydata(), [[-1, 2], [-1, -2]])
    assert "stable focus" in line.get_label()
