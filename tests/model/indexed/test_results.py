"""Results keep a model's indices, and accounts give totals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fastepi as fe
from fastepi.sweep.tabular import summary
from tests.groups import AGES, CONTACTS, SIZES, START, sir, sir_rates

TIMES = np.array([0, 10, 20, 40.0])
MODEL = sir()


def expected(beta=0.05, contacts=CONTACTS, start=START):
    run = solve_ivp(sir_rates, (0, 40), start, "DOP853", TIMES, args=(beta, contacts), rtol=1e-10)
    return run.y.T


@pytest.fixture(scope="module")
def sol():
    return fe.solve(MODEL, (0, 40), params={"beta": [0.05, 0.08]}, t_eval=TIMES)


def test_a_solution_has_an_axis_for_each_free_index(sol):
    y = np.array([expected(), expected(0.08)])
    S, I = y[..., :3], y[..., 3:]
    force = np.reshape([0.05, 0.08], (2, 1, 1)) * (I / SIZES) @ CONTACTS.T
    for text, values in {
        "I": I,
        "I[65+]": I[..., 2],
        "force": force,
        "(S + I)/N": (S + I) / SIZES,
        "sum(I)/sum(N[a], a)": I.sum(-1) / 1000,
        "C[a,b]*I[b]": CONTACTS * I[..., None, :],
    }.items():
        assert sol[text].shape == values.shape
        assert_allclose(sol[text], values, rtol=1e-4, err_msg=text)
    dataset = sol.to_xarray()
    assert dataset["I"].dims == ("run", "time", "a")
    assert_allclose(dataset["final_S"].sel(a="5-64"), S[:, -1, 1], rtol=1e-4)


def test_accounts_and_plots_show_totals(sol):
    assert "of S[a], I[a]" in repr(sol) and "final total I = " in repr(sol)
    ax = sol.plot()
    lines, entries = ax.lines, [text.get_text() for text in ax.get_legend().get_texts()]
    assert [entries[2:], len(lines)] == [["total $S$", "total $I$"], 4]
    assert_allclose(lines[2].get_ydata(), expected()[:, 3:].sum(1), rtol=1e-4)
    assert len(sol.plot(states="I[a]").lines) == 6


def test_a_start_by_vector_and_the_integral_of_a_total():
    run = fe.solve(MODEL, (0, 40), {"S": SIZES, "I": [0, 0, 5]}, integrals="gamma*I")
    final = expected(start=[*SIZES, 0, 0, 5])[-1]
    assert_allclose(run.final[0], final, rtol=1e-4)
    assert_allclose(run.integral["gamma*I"], 1005 - final.sum(), rtol=1e-4)
    by_age = fe.sweep(MODEL, {"beta": [0.05]}, (0, 40), integrals={"cases": "force[a]*S[a]"})
    cases = by_age["integral"].sel(integral_of=[f"cases[{age}]" for age in AGES])
    assert_allclose(cases[0], START[:3] - expected()[-1, :3], rtol=1e-4)
    with pytest.raises(fe.ModelError, match="for each entry or for the totals"):
        fe.solve(MODEL, (0, 40), integrals="force*S")


def test_each_patch_has_its_own_trigger_and_a_jump_ages_all():
    model = fe.Model.from_equations(
        {"x[p]": "r[p]"},
        {"r": [1, 2]},
        indices={"p": ["north", "south"]},
        jumps=[fe.Trigger("x[p] > 4", {"r[p]": 0}), fe.Jump(5, {"x[p]": "x[p-1]/2"})],
    )
    run = fe.solve(model, (0, 6), [0, 0], t_eval=[1, 3, 6])
    assert {name: x.t[0, 0] for name, x in run.triggers.items()} == pytest.approx(
        {"x[north] > 4": 4, "x[south] > 4": 2}
    )
    assert_allclose(run["r"][0], [[1, 2], [1, 0], [0, 0]])
    assert_allclose(run.final[0], [0, 2])


def test_stages_in_a_chain_give_an_erlang_delay():
    model = fe.Model.from_flows(
        [("E[k]", "E[k+1]", "2*E[k]"), ("E[-1]", "I", "2*E[-1]")],
        indices={"k": 3},
        initial={"E[0]": 1},
    )
    exact = expm(2 * (np.eye(4, k=-1) - np.diag([1, 1, 1, 0])))[:, 0]
    assert_allclose(fe.solve(model, (0, 1)).final[0], exact, rtol=1e-5)


def test_a_stored_sweep_of_one_entry(tmp_path):
    values, options = [0.5, 4, 9], {"t_eval": TIMES, "outputs": ["final", "series", "bands"]}
    call = (MODEL, {"C[0-4, 65+]": values}, (0, 40), None, {"C": 2 * CONTACTS})
    memory = fe.sweep(*call, quantiles=[0, 1], **options)
    assert fe.sweep(*call, quantiles=[0, 1], **options, store=tmp_path).identical(memory)
    stored = fe.open_sweep(tmp_path)
    assert stored.identical(memory) and fe.rerun_sweep(tmp_path).identical(memory)
    runs = np.array(
        [expected(contacts=np.where(np.eye(3, k=2), x, 2 * CONTACTS))[:, 3:] for x in values]
    )
    assert stored.attrs["fastepi_format"] == 3
    assert stored["series_I"].dims == ("C[0-4,65+]", "time", "a")
    assert_array_equal(stored["a"], AGES)
    assert_allclose(stored["series_I"], runs, rtol=1e-4)
    totals = runs.sum(-1)
    extremes = [totals.min(0), totals.max(0)]
    assert_allclose(stored["total_band"].sel(total_of="I"), extremes, rtol=1e-4)
    assert summary(stored)["outputs"]["final(I)"]["max"] == pytest.approx(totals[:, -1].max(), 1e-4)
    assert len(fe.plot_bands(stored).get_legend().texts) == 2
    with pytest.raises(fe.InputError, match="N has an index, so name one entry"):
        fe.sweep(MODEL, {"N": SIZES}, (0, 40))


def test_r0_and_the_endemic_state_of_the_catalogs_model():
    model = fe.load("seir-age")
    C, N, u = (model.parameters[name] for name in ("C", "N", "u"))
    generation = 0.03 * 5 * u[:, None] * C
    assert fe.r0(model) == pytest.approx(np.abs(np.linalg.eigvals(generation)).max())
    assert fe.r0(model, {"C": np.eye(4)}) == pytest.approx(0.15)
    half = {"E[a]": "force[a]*S[a]", "E[-1]": []}
    assert fe.next_generation(model, new_infections=half).F.any(1).tolist()[:4] == [1, 1, 1, 0]
    share = np.full(4, 0.01)  # of each group that is infectious, by iteration to the fixed point
    for _ in range(500):
        share = generation @ share / (1 + (3 + 5 + 365) / 5 * generation @ share)
    endemic = fe.equilibria(model)[-1]
    assert_allclose(endemic["I"], share * N)
    assert f"total I = {share @ N:.7g}" in repr(endemic)


def test_a_large_matrix_is_compiled_in_but_for_what_a_call_or_a_trigger_changes():
    model = fe.Model.from_equations(
        {"x": "sum(w[i,j], i, j)"},
        {"w": np.ones((8, 8))},
        indices={"i": list("ABCDEFGH"), "j": "i"},
        jumps=[fe.Trigger("t > 1", {"w[A,A]": 0})],
    )
    run = fe.prepare(model, (0, 2))
    for params, rate in [(None, 64), ({"w[b, c]": 3}, 66), ({"w[-1,j]": 0}, 56)]:
        assert run([0], params).final[0, 0] == pytest.approx(2 * rate - 1)


def test_the_order_of_factors_does_not_transpose_a_result():
    start, w, v = np.array([[1.0, 2], [3, 4]]), np.array([1, 2]), np.array([1, 10])
    model = fe.Model.from_equations(
        {"S[r,a]": "-w[a]*v[r]*S[r,a]"}, {"w": w, "v": v}, indices={"a": 2, "r": ["lo", "hi"]}
    )
    sol = fe.solve(model, (0, 1), {"S": start}, t_eval=[0], integrals={"out": "w[a]*S[r,a]"})
    for text in ("S*w", "w*S", "w[a]*S[r,a]"):
        assert_array_equal(sol[text][0, 0], start * w)
    for text in ("w*v", "v*w"):
        assert_array_equal(sol[text][0, 0], np.outer(w, v))
    assert list(sol.integral) == ["out[lo,0]", "out[lo,1]", "out[hi,0]", "out[hi,1]"]
