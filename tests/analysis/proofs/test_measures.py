from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import expm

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
