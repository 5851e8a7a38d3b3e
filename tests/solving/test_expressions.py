"""Definitions, parameters and expressions are read from a solution as states are."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe

DECAY = fe.Model.from_equations(
    {"x": "-outflow", "y": "outflow"},
    {"k": 1, "β": 2},
    definitions={"outflow": "k*x", "N": "x + y"},
    initial={"x": 1},
)
TIMES = np.array([0, 0.5, 1.5, 2])


def test_each_trajectory_has_its_own_parameters():
    k = np.array([0.5, 1, 2, 3])  # as many as there are times
    sol = fe.solve(DECAY, (0, 2), params={"k": k}, t_eval=TIMES)
    expected = k[:, None] * np.exp(-k[:, None] * TIMES)
    k[:] = 0
    assert_allclose(sol["outflow"], expected, rtol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(sol))["k*(N - y)"], expected, rtol=1e-4)
    assert_array_equal(sol["beta*t"], np.tile(2 * TIMES, (4, 1)))


@pytest.mark.parametrize("declared", [True, False])
def test_a_scheduled_parameter_follows_its_schedule_in_every_expression(declared):
    change = {"k": fe.Schedule([1], [1, "β"])}
    model, params = (DECAY.replace(parameters=change), None) if declared else (DECAY, change)
    sol = fe.solve(model, (0, 2), params=params, t_eval=TIMES, integrals="k*x")
    assert sol["k"].tolist() == [[1, 1, 2, 2]]
    assert_allclose(sol["k*x"][0], [1, np.exp(-0.5), 2 * np.exp(-2), 2 * np.exp(-3)], rtol=1e-5)
    assert_allclose(sol.integral["k*x"], 1 - np.exp(-3), rtol=1e-5)


def test_a_parameter_that_a_trigger_sets_has_its_value_at_each_time():
    model = DECAY.replace(jumps=fe.Trigger("x < 0.5", {"k": 0}))
    sol = fe.solve(model, (0, 2), params={"k": [1, 0.1]}, t_eval=TIMES)
    expected = [[1, np.exp(-0.5), 0, 0], 0.1 * np.exp(-0.1 * TIMES)]
    assert_allclose(sol["outflow"], expected, rtol=1e-5)


def test_nothing_has_a_value_after_a_trajectory_has_ended():
    sol = fe.solve(DECAY, (0, 2), t_eval=TIMES, events=fe.Event("x < 0.5", terminal=True))
    for text in ("k", "x > 0", "1"):
        assert_array_equal(sol[text], [[1, 1, np.nan, np.nan]])


def test_mistakes_are_named():
    sol = fe.solve(DECAY, (0, 2), t_eval=TIMES)
    for key, message in [("outflo", "Did you mean 'outflow'"), ("x +", "too early"), (0, "0")]:
        with pytest.raises(fe.InputError, match=message):
            sol[key]
    with pytest.raises(fe.InputError, match="t_eval"):
        fe.solve(DECAY, (0, 2))["N"]


def test_a_stored_sweep_keeps_the_schedule_that_its_integral_names(tmp_path):
    model = DECAY.replace(parameters={"k": fe.Schedule([1], [1, "β"])})
    call = {"design": {"β": [2, 3]}, "t_span": (0, 2), "integrals": ["k*x"], "store": tmp_path}
    fe.sweep(model, **call)
    assert_allclose(fe.rerun_sweep(tmp_path)["integral"][:, 0], 1 - np.exp([-3, -4]), rtol=1e-5)
    # As the releases that ignored the schedule recorded it.
    header = json.loads((tmp_path / "zarr.json").read_text())
    recipe = json.loads(header["attributes"]["fastepi_recipe"])
    del recipe["model"]["courses"]
    header["attributes"]["fastepi_recipe"] = json.dumps(recipe)
    (tmp_path / "zarr.json").write_text(json.dumps(header))
    with pytest.warns(UserWarning, match="wrong where they use k"):
        fe.sweep(model, **call)
