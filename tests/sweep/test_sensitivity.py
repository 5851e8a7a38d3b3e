import json

import numpy as np
import pytest
from scipy import stats

import fastepi as fe
from fastepi.sweep import estimators
from tests.sweep.cases import START, TIMES, TOY

ISHIGAMI = fe.Model.from_equations(
    {"y": "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"}, parameters={"a": 0, "b": 0, "c": 0}
)
# Ishigami and Homma's function: the variances due to a, to b, and to a with c.
PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 8 * 0.01 * np.pi**8 / 225])
V_A, V_B, V_AC = PARTS / PARTS.sum()
EXACT = {"first_order": [V_A, V_B, 0], "total_order": [V_A + V_AC, V_B, V_AC]}
WEIGHTS = np.array([1.0, -0.5, 0.0])


@pytest.fixture(scope="module")
def ishigami():
    design = fe.Design.saltelli(dict.fromkeys("abc", (-np.pi, np.pi)), 4096)
    return fe.sweep(ISHIGAMI, design, (0, 1), [0])


def gaussian_prcc():
    """For y = WEIGHTS @ x + noise, all standard normal: Spearman's rho is 6/pi asin(r/2)."""
    rho = 6 / np.pi * np.arcsin(WEIGHTS / np.sqrt(WEIGHTS @ WEIGHTS + 1) / 2)
    return rho / np.sqrt(1 - rho @ rho + rho**2)


def test_sobol_indices_of_the_ishigami_function(ishigami):
    result = fe.sobol_indices(ishigami, "y")
    for name, exact in EXACT.items():
        np.testing.assert_allclose(result[name], exact, atol=0.01)
        assert np.all((result[f"{name}_low"] < exact) & (exact < result[f"{name}_high"].values))
    assert (result.runs, result.failed, result.used) == (20480, 0, 20480)


def test_sobol_indices_agree_with_scipy_at_any_scale(ishigami):
    y = ishigami["final"].values.reshape(-1, 5).T
    samples = {"f_A": y[None, 0], "f_B": y[None, 1], "f_AB": y[2:, None]}
    expected = stats.sobol_indices(func=samples, n=4096)
    result = fe.sobol_indices(ishigami, 1e-200 * (ishigami["final"].sel(state="y") + 1e3))
    np.testing.assert_allclose(result["first_order"], expected.first_order, atol=1e-9)
    np.testing.assert_allclose(result["total_order"], expected.total_order, atol=1e-9)


def test_sobol_intervals_cover_at_their_level():
    a, b = np.random.default_rng(0).uniform(-np.pi, np.pi, (2, 500, 1, 3, 600))
    x = np.concatenate([a, b, np.where(np.eye(3, dtype=bool)[:, :, None], b, a)], axis=1)
    y = np.sin(x[:, :, 0]) * (1 + 0.1 * x[:, :, 2] ** 4) + 7 * np.sin(x[:, :, 1]) ** 2
    found = estimators.variance_shares(y, 0.9)
    for name, exact in EXACT.items():
        covered = (exact > found[f"{name}_low"].T) & (exact < found[f"{name}_high"].T)
        np.testing.assert_allclose(covered.mean(axis=0), 0.9, atol=0.04)


def test_prcc_intervals_cover_and_p_values_hold_their_size():
    rng, exact, covered, false_alarms = np.random.default_rng(0), gaussian_prcc(), [], []
    for _ in range(500):
        x = rng.normal(size=(150, 3))
        y = np.exp(x @ WEIGHTS + rng.normal(size=150))[:, None]
        found = estimators.partial_rank_correlations(x, y, 0.9)
        covered.append((found["prcc_low"][:, 0] < exact) & (exact < found["prcc_high"][:, 0]))
        false_alarms.append(found["p_value"][2, 0] < 0.1)
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=0.04)
    assert np.mean(false_alarms) == pytest.approx(0.1, abs=0.04)


def test_prcc_is_the_correlation_of_rank_residuals_and_reports_failed_runs():
    design = fe.Design.latin_hypercube({"k": (0.5, 2), "c": (0, 3), "a": (0, 1.25)}, 200)
    with pytest.warns(fe.IntegrationWarning):
        ds = fe.sweep(TOY, design, (0, 1), START)
    with pytest.warns(fe.IntegrationWarning, match="40 of 200 runs failed"):
        result = fe.prcc(ds, ds["final"].sel(state="x").fillna(0))
    kept = ds.isel(run=ds["a"].values < 1)
    ranks = stats.rankdata([kept["k"], kept["c"], kept["a"], kept["final"][:, 0]], axis=1).T
    for j in range(3):
        others = np.column_stack([np.ones(160), np.delete(ranks[:, :3], j, axis=1)])
        pair = ranks[:, [j, 3]]
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        assert result["prcc"][j] == pytest.approx(np.corrcoef(residuals.T)[0, 1], abs=1e-9)
    assert "160 of 200 runs used; 40 failed" in repr(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["failed"] == 40
    assert result.to_pandas().index.tolist() == ["k", "c", "a"]


def test_a_failed_run_takes_its_whole_group_out_of_sobol_indices():
    design = fe.Design.saltelli({"k": (0.5, 2), "a": (0, 1.25)}, 64)
    with pytest.warns(fe.IntegrationWarning):
        ds = fe.sweep(TOY, design, (0, 1), START)
    with pytest.warns(fe.IntegrationWarning, match="biased"):
        result = fe.sobol_indices(ds, "x")
    blown = ds["a"].values.reshape(-1, 4) > 1
    assert (result.failed, result.used) == (blown.sum(), 4 * np.sum(~blown.any(axis=1)))


def test_prcc_over_time_on_a_grid_with_a_parameter_that_has_no_effect():
    ds = fe.sweep(TOY, {"k": [1, 2, 3], "a": [0, 0.2, 0.4], "c": [0]}, (0, 1), START, t_eval=TIMES)
    found = fe.prcc(ds, ds["series"].sel(state="x").round(4))["prcc"]
    assert found.dims == ("parameter", "time")
    assert found[:, 0].isnull().all()
    np.testing.assert_allclose(found[:, 1:], [[-1] * 4, [0] * 4], atol=1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda ds: fe.prcc(ds, "peak(y)"), r"choices are final\(y\)"),
        (lambda ds: fe.prcc(ds, "y", confidence=95), "between 0 and 1"),
        (lambda ds: fe.prcc(ds["final"], "y"), "dataset of a sweep"),
        (lambda ds: fe.prcc(ds, ds["final"][::-1]), "in order"),
        (lambda ds: fe.prcc(ds, ds["final"] * 0), "same in every run"),
        (lambda ds: fe.prcc(ds.isel(run=slice(4)), "y"), "6 are needed"),
        (lambda ds: fe.prcc(ds.assign_coords(b=ds["b"].copy(data=ds["a"])), "y"), "told apart"),
        (lambda ds: fe.sobol_indices(ds.sortby("a"), "y"), "own order"),
        (
            lambda ds: fe.sobol_indices(fe.sweep(ISHIGAMI, {"a": [1, 2, 3]}, (0, 1), [0]), "y"),
            "prcc",
        ),
    ],
)
def test_a_question_with_no_answer_is_explained(ishigami, ask, message):
    with pytest.raises(fe.FastepiError, match=message):
        ask(ishigami)
