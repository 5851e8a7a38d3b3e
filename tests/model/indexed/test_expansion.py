"""An indexed model is the model that one would write out by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi.formats.files import read_declaration
from fastepi.model.model import declared, spec_of
from tests.groups import AGES, CONTACTS, SIZES, sir, sir_rates

Y = np.random.default_rng(0).uniform(1, 2, 12)


def chain(equations, parameters=None, indices=None, **options):
    return fe.Model.from_equations(equations, parameters, indices=indices or {"k": 3}, **options)


def reloaded(model):
    return declared(read_declaration(model.to_toml(), "model"))


def test_rates_and_starts_by_age():
    model = sir()
    assert model.states == ("S[0-4]", "S[5-64]", "S[65+]", "I[0-4]", "I[5-64]", "I[65+]")
    assert model.infected == model.states[3:]
    assert_allclose(model.rhs(0, Y[:6]), sir_rates(0, Y[:6]))
    assert_array_equal(model.initial["S"], SIZES - 1)
    assert_array_equal(model.parameters["C"], CONTACTS)
    assert model.parameters["C[0-4, 65+]"] == CONTACTS[0, 2]
    assert dict(model.indices) == {"a": AGES, "b": "a"}


def test_two_indices_and_a_double_sum():
    w = np.arange(36.0).reshape(3, 2, 3, 2)
    model = chain(
        {"x[a, r]'": "sum(w[a,r,b,s]*x[b,s], b, s) - m[r]*x[a,r] + sum(x[a,r], r) - sum(x)"},
        {"w": w, "m": [2, 3]},
        {"a": 3, "r": ["low", "high"], "b": "a", "s": "r"},
    )
    x = Y[:6].reshape(3, 2)
    expected = np.einsum("arbs,bs->ar", w, x) - [2, 3] * x + x.sum(1, keepdims=True) - x.sum()
    assert model.states[:3] == ("x[0,low]", "x[0,high]", "x[1,low]")
    assert_allclose(model.rhs(0, Y[:6]), expected.ravel())
    assert_allclose(reloaded(model).rhs(0, Y[:6]), expected.ravel())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x[k-1]", [0, 1, 2]),
        ("x[k+1] - x[k]", [1, 2, -4]),
        ("x[k-1]/n[k-1] + 1", [1, 1.1, 1.1]),
        ("(x[k+1] + x[k+2])/(n[k+1] + n[k+2])", [0.1, 0.1, 0]),
        ("x[(k+1) % 3] + 10*x[mod(k-1, 3)]", [42, 14, 21]),
        ("x[0] + x[-1]*k", [1, 5, 9]),
        ("1/k if k > 0 else 7", [7, 1, 0.5]),
        ("sum(x[j]*(j != k), j)", [6, 5, 3]),
        ("running[k]", [1, 3, 7]),
    ],
)
def test_neighbours_and_the_ends(text, expected):
    running = {"running[k]": "running[k-1] + x[k]"}
    model = chain({"x[k]": text}, {"n": [10, 20, 40]}, {"k": 3, "j": "k"}, definitions=running)
    assert_allclose(model.rhs(0, [1, 2, 4]), expected)


def test_numbers_as_labels_are_values_and_neighbours_go_by_position():
    model = chain({"x[k]": "k + x[k-1]", "x[5]": "x[20]"}, None, {"k": [5, 10, 20]})
    assert_allclose(model.rhs(0, [1, 2, 4]), [4, 11, 22])


@pytest.mark.parametrize("order", [1, -1])
def test_an_end_has_its_own_equation_wherever_that_stands(order):
    equations = [("E[0]", "5 - E[0]"), ("E[k]", "E[k-1] - E[k]"), ("E[-1]", "E[1]")]
    assert_allclose(chain(dict(equations[::order])).rhs(0, [1, 2, 4]), [4, -1, 2])


def test_flows_between_stages_and_patches_lose_nobody():
    move = np.array([[9, 1, 2], [3, 9, 4], [5, 6, 9.0]])
    flows = [("x[i]", "x[j]", "move[i,j]*x[i]"), ("x[i]", "x[i+1]", "x[i]"), ("x[i]", "D", "x[i]")]
    model = fe.Model.from_flows(flows, {"move": move}, indices={"i": 3, "j": "i"})
    x = np.array([1, 2, 4.0])
    expected = [*(x @ move - move.sum(1) * x + [-1, 1 - 2, 2] - x), 7]
    written_out = chain(dict(model.equations), dict(model.parameters), dict(model.indices))
    for own in (model, reloaded(model), written_out):
        assert_allclose(own.rhs(0, [*x, 0]), expected)
    assert r"\mathrm{flow}\left(x_{i} \to x_{i+1}\right) &= x_{i}" in model.to_latex()


def test_a_bound_holds_for_each_entry_or_for_a_sum():
    region = spec_of(sir().replace(region=["S[a] + I[a] <= N[a] and sum(I) <= 9"])).region
    texts = [f"S[{a}] + I[{a}] <= N[{a}]" for a in AGES]
    assert [bound.text for bound in region] == [*texts, "sum(I) <= 9"]


SHUFFLED = pd.DataFrame(CONTACTS, AGES, AGES).iloc[[2, 0, 1], [1, 2, 0]]


@pytest.mark.parametrize(
    "matrix",
    [
        CONTACTS.tolist(),
        pd.DataFrame(CONTACTS),
        SHUFFLED,
        SHUFFLED.reset_index(),
        SHUFFLED.stack(),
        SHUFFLED.to_dict("index"),
        xr.DataArray(SHUFFLED, dims=("a", "b")).T,
    ],
)
def test_a_matrix_is_matched_by_label(matrix):
    assert_array_equal(sir(C=matrix).parameters["C"], CONTACTS)
    assert_allclose(sir(C=1).rhs(0, Y[:6], {"C": matrix}), sir_rates(0, Y[:6]))


def test_under_a_count_the_first_labels_set_the_order():
    model = sir(3, C=SHUFFLED, N=pd.Series(SIZES, AGES))
    assert_array_equal(model.parameters["C"], CONTACTS[np.ix_([2, 0, 1], [2, 0, 1])])
    assert_array_equal(model.parameters["N"], SIZES[[2, 0, 1]])


def test_a_vector_is_no_batch_and_an_entry_may_be_one():
    model, y = sir(), Y[:6]
    assert_allclose(model.rhs(0, y, {"N": 2 * SIZES}), sir_rates(0, y, beta=0.025))
    both = model.rhs(0, y, {"C": [CONTACTS, 2 * CONTACTS]})
    assert_allclose(both, [sir_rates(0, y), sir_rates(0, y, beta=0.1)])
    rows = model.rhs(0, y, {"C[65+, 0–4]": [0, 1, 2], "C": np.zeros((3, 3))})
    assert_allclose(rows[:, 2], -0.05 * y[2] * y[3] / SIZES[0] * np.arange(3))
    with pytest.raises(fe.InputError, match=r"needs shape \(3,\), or \(n, 3\) for n runs"):
        model.rhs(0, y, {"N": [1, 2]})
    with pytest.raises(fe.InputError, match="Each row of a table is a run"):
        model.rhs(0, y, pd.DataFrame({"N": SIZES}))


def test_replace_changes_an_entry_a_row_or_all_and_the_file_keeps_it():
    model = sir().replace(
        parameters={"C[0-4,b]": [7, 8, 9], "N": {"65+": 5}, "C[2,2]": fe.Schedule([1], [3, 4])},
        initial={"I": [1, 2, 3], "S[0-4]": 0},
    )
    for own in (model, reloaded(model), pickle.loads(pickle.dumps(model))):
        assert own.parameters["C"][0].tolist() == [7, 8, 9]
        assert own.parameters["C[65+,65+]"] == fe.Schedule([1], [3, 4])
        assert list(own.initial.values()) == [0, SIZES[1] - 2, 2, 1, 2, 3]
    flat = model.replace(definitions={"force[b]": "beta"}, initial={"S": 1})
    assert_allclose(flat.rhs(0, Y[:6])[:3], -0.05 * Y[:3])
    assert flat.initial["S"].tolist() == [1, 1, 1]


def test_a_schedule_for_a_matrix_may_use_its_indices():
    halved = {"C": fe.Schedule([1], ["C[a,b]", "C[a,b]/2"])}
    assert_allclose(sir().rhs(2, Y[:6], halved), sir_rates(0, Y[:6], beta=0.025))


def test_awkward_labels_stay_text():
    labels = ["[0,5)", "Côte d'Ivoire", r"$\input{x}%<b>"]
    model = reloaded(chain({"x[k]": 'x["[0,5)"]', "x[côte d’ivoire]": "2"}, None, {"k": labels}))
    assert model.states[0] == 'x["[0,5)"]'
    assert_allclose(model.rhs(0, [3, 0, 0]), [3, 2, 3])
    latex = chain({"x[k]": f"x[{labels[2]}]"}, None, {"k": labels}).to_latex()
    assert r"\input" not in latex and "$" not in latex and "%" not in latex


def test_latex_and_the_summary_keep_the_indices():
    latex, summary = sir().to_latex(), repr(sir())
    assert r"\frac{dS_{a}}{dt} &= -\mathrm{force}_{a}\, S_{a}" in latex
    assert r"\beta\, \sum_{b} \frac{C_{a,b}\, I_{b}}{N_{b}}" in latex
    assert (
        r"\left(2\, \sum_{k} x_{k}\right)\, x_{k-1}"
        in chain({"x[k]": "2*sum(x)*x[k-1]"}).to_latex()
    )
    assert "S[a]' = -force[a]*S[a]" in summary and "C=(3 x 3 values)" in summary


@pytest.mark.parametrize(
    ("equations", "parameters", "message"),
    [
        ({"x[k]": "-x"}, {}, r"x has an index. Write x\[k\] for an entry, or sum\(x\)"),
        ({"x[k]": "x[j]"}, {}, "nothing says which j is meant"),
        ({"x[k]": "x[3]"}, {}, r"no entry '3' along k \(0 to 2\)"),
        ({"x[k]": "x[k,j]"}, {}, "x has 1 index"),
        ({"x[k]": "x[k/2]"}, {}, "not a whole number"),
        ({"x[k]": "x[k-n]"}, {"n": 1}, "indices and numbers alone"),
        ({"x[k]": "1/k"}, {}, "divides by zero"),
        ({"x[k]": "log(x[k-1])"}, {}, "beyond an end"),
        ({"x[k,r]": "x[r,k]"}, {}, "runs over k there, not r"),
        ({"x[k]": "sum(x[j])"}, {}, "say which index"),
        ({"x[k]": "sum(x + y)", "y": "0"}, {}, "say which index"),
        ({"x[k]": "1", "x[j]": "2"}, {}, "given twice"),
        ({"x[k,low]": "1", "x[0,r]": "2"}, {}, r"x\[0,low\] is given twice"),
        ({"x[k+1]": "1"}, {}, r"no equation for x\[0\]"),
        ({"x[k]": "k"}, {"k": 1}, "is an index"),
        ({"x[k]": "c"}, {"c": [1, 2, 3, 4]}, "nothing gives it an index"),
        ({"x[k]": "c[k]"}, {"c": [1, 2]}, r"c has shape \(2,\).*needs shape \(3,\)"),
        ({"x[k]": "c[k]"}, {"c": [1, np.nan, 2]}, r"c\[1\]"),
        ({"x[k]": "c[k,k]"}, {"c": [[1, 2], [3]]}, "differ in length"),
        ({"x[r]": "c[r]"}, {"c": {"low": 1}}, r"no value for c\[mid\], c\[high\]"),
        ({"x[r]": "c[r]"}, {"c": pd.Series(1, ["low", "mod", "high"])}, "'mod', and lacks 'mid'"),
    ],
)
def test_mistakes_are_named(equations, parameters, message):
    with pytest.raises(fe.ModelError, match=message):
        chain(equations, parameters, {"k": 3, "j": "k", "r": ["low", "mid", "high"]})


@pytest.mark.parametrize("given", [0, 2.5, True, [], ["x", "x"], ["k"], "k", "z", {"x", "y"}])
def test_bad_indices(given):
    with pytest.raises(fe.ModelError, match="index"):
        chain({"x[k]": "1"}, None, {"k": given})


def test_sizes_are_limited_before_any_work():
    for equations, indices in [
        ({"x[k]": "1"}, {"k": 10**12}),
        ({"x[k,j]": "1"}, {"k": 100, "j": "k"}),
        ({"x": "sum(0, k, j)"}, {"k": 10**4, "j": "k"}),
    ]:
        with pytest.raises(fe.LimitError):
            chain(equations, None, indices)


def test_a_subscript_needs_indices():
    with pytest.raises(fe.ModelError, match=r"\[indices\]"):
        fe.Model.from_equations({"x[k]": "1"})


def test_under_a_count_starts_and_later_values_follow_the_first_labels():
    first, other = pd.Series(SIZES, AGES), pd.Series(SIZES, AGES).iloc[::-1]
    model = chain({"E[k]": "N[k]"}, {"N": first}, initial={"E": other})
    assert_array_equal(model.initial["E"], SIZES)
    assert_array_equal(model.replace(parameters={"N": 2 * other}).parameters["N"], 2 * SIZES)
    assert_array_equal(model.rhs(0, Y[:3], {"N": 2 * other}), 2 * SIZES)


def test_under_a_count_labels_that_partly_match_are_not_taken_in_order():
    def product(first, second):
        values = {"N": pd.Series([1, 2, 3], first), "u": pd.Series([1, 10, 100], second)}
        return chain({"E[k]": "N[k]*u[k]"}, values).rhs(0, Y[:3])

    with pytest.raises(fe.ModelError, match="has 'kids', and lacks 'young'"):
        product(["young", "adult", "old"], ["old", "adult", "kids"])
    assert_array_equal(product([0, 5, 10], [5, 10, 15]), [1, 20, 300])
    assert_array_equal(product(["X0.4", "X5.9", "X10."], ["10+", "5-9", "0-4"]), [100, 20, 3])
