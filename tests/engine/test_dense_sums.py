"""Sums over a contact matrix are staged as loops, and mean what they say."""

import numpy as np
import pytest

import fastepi as fe
from fastepi.algebra.graph import symbol, total
from fastepi.engine.codegen.dense_sums import dense_sums
from tests.engine.problems import reference

GROUPS = 27  # rows that do not fill the last lot
RANDOM = np.random.default_rng(0)
# Some entries are zero and some negative.
CONTACTS = RANDOM.uniform(-0.2, 1, (GROUPS,) * 2) * (RANDOM.random((GROUPS,) * 2) < 0.9) / GROUPS


def rates(t, y, beta):
    """One matrix of numbers, and one of values that depend on a parameter and read the first."""
    force = CONTACTS @ (y / (1 + y)) + 0.1 * y * y
    return (1 - y) * ((beta * CONTACTS.T) @ force + force) - y


@pytest.mark.parametrize("method", ["RK45", "Taylor"])
def test_dense_sums_agree_with_scipy(method):
    model = fe.Model.from_function(rates, [f"y{k}" for k in range(GROUPS)], {"beta": 1})
    y0, betas = np.linspace(0.1, 0.6, GROUPS), [2.0, 9.0]
    sol = fe.solve(model, (0, 3), y0, {"beta": betas}, [0.7, 3], method, 1e-8)
    for path, beta in zip(sol.y, betas, strict=True):
        expected = reference(rates, (0, 3), y0, t_eval=[0.7, 3], args=(beta,))
        np.testing.assert_allclose(path, expected.y.T, rtol=1e-6)


def test_a_full_matrix_is_found_and_a_band_is_not():
    columns = [symbol(f"x{k}") for k in range(GROUPS)]

    def matrices(entries):
        rows = [total(c * x for c, x in zip(row, columns, strict=True)) for row in entries]
        return dense_sums(rows, (), ())[1]

    (found,) = matrices(CONTACTS)
    assert len(found.rows) == len(found.columns) == GROUPS
    assert matrices(np.triu(np.tril(CONTACTS, 5), -5)) == []
