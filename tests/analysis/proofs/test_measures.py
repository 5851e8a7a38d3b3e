from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

import fastepi as fe
from fastepi.analysis.proofs.measures import read_norm, second_compound


def random_matrix(n):
    return np.random.default_rng(n).normal(size=(n, n))


@pytest.mark.parametrize("n", [2, 3, 4, 6])
def test_the_compound_generates_the_minors_of_the_flow(n):
    matrix = random_matrix(n)
    flow, pairs = expm(matrix), list(combinations(range(n), 2))
    minors = [[np.linalg.det(flow[np.ix_(rows, columns)]) for columns in pairs] for rows in pairs]
    assert expm(second_compound(matrix)) == pytest.approx(np.array(minors))


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_measures_are_the_derivatives_of_their_norms(norm):
    matrix, h = random_matrix(6), 1e-7
    slope = (np.linalg.norm(np.eye(6) + h * matrix, norm) - 1) / h
    assert read_norm(norm, 6).measure(matrix) == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("norm", ["max(|u|, |v|+|w|)", "max{|z2| + |z3|, |z1|}", [[0], [2, 1]]])
def test_the_block_measure_is_the_papers_bound(norm):
    b = random_matrix(3)
    first = b[0, 0] + max(abs(b[0, 1]), abs(b[0, 2]))
    second = abs(b[1, 0]) + abs(b[2, 0]) + max(b[1, 1] + abs(b[2, 1]), b[2, 2] + abs(b[1, 2]))
    measure = read_norm(norm, 3).measure(b)
    assert measure == pytest.approx(max(first, second))
    for u, (v, w) in product([1, -1], [(1, 0), (0, 1)]):
        moved = np.abs((np.eye(3) + 1e-7 * b) @ [u, v, w])
        assert (max(moved[0], moved[1] + moved[2]) - 1) / 1e-7 <= measure + 1e-6


@pytest.mark.parametrize("norm", [3, "fro", None, [[0], [1]], [[0, 0], [1, 2]], "max(|u|, |v|)"])
def test_other_norms_are_refused(norm):
    with pytest.raises(fe.InputError, match="norm"):
        read_norm(norm, 3)


def measure_by_linear_programmes(forms, matrix):
    """The largest rate of each form over its own face of the unit ball."""
    ball = {"A_ub": np.vstack([forms, -forms]), "b_ub": np.ones(2 * len(forms))}
    faces = [linprog(-a @ matrix, **ball, A_eq=[a], b_eq=[1], bounds=(None, None)) for a in forms]
    return max(-face.fun for face in faces if face.success)


@pytest.mark.parametrize("seed", range(6))
def test_a_polyhedral_measure_is_the_optimum_over_the_faces(seed):
    rng = np.random.default_rng(seed)
    forms = np.vstack([np.eye(6), rng.integers(-2, 3, (5, 6)) * (rng.random((5, 6)) < 0.35)])
    matrices = rng.normal(size=(2, 6, 6))
    expected = [measure_by_linear_programmes(forms, matrix) for matrix in matrices]
    assert read_norm(forms, 6).measure(matrices) == pytest.approx(expected)
    units = 10.0 ** rng.uniform(-9, 9, 6)
    rescaled = matrices * units / units[:, None]
    assert read_norm(forms * units, 6).measure(rescaled) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "forms"),
    [
        ("max(|u|, |u − v|, |w|)", [[1, 0, 0], [1, -1, 0], [0, 0, 1]]),
        ("max{|2*z1|, 3*|z2|, |z10|/4}", [[2, 0, 0], [0, 3, 0], [0, 0, 0.25]]),
        ("max(|u| + |v|, |v| + |w|)", [[1, 1, 0], [1, -1, 0], [0, 1, 1], [0, 1, -1]]),
        ("max(abs(a + b/2), abs(b), 0.5*abs(c - a))", [[1, 0.5, 0], [0, 1, 0], [-0.5, 0, 0.5]]),
    ],
)
def test_written_forms(text, forms):
    expected = measure_by_linear_programmes(np.array(forms, float), random_matrix(3))
    assert read_norm(text, 3).measure(random_matrix(3)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "norm",
    [
        "max(|u - v|, |v - w|, |w - u|)",
        "max(|u + 1|, |v|, |w|)",
        "max(|u*v|, |v|, |w|)",
        "max(|u| - |v|, |v|, |w|)",
        "max(-2*|u|, |v|, |w|)",
        "max(|u - v|, |v|)",
        "max(|u - v|, |v|, |w)",
        [[1, 0, 0], [0, 1, 0]],
        [[1, 0, 0], [0, 1, 0], [0, 0, np.nan]],
    ],
)
def test_forms_that_make_no_norm_are_refused(norm):
    with pytest.raises(fe.InputError, match="norm"):
        read_norm(norm, 3)
