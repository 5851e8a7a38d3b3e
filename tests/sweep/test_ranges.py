import numpy as np
import pytest
from pytest import approx

import fastepi as fe
from fastepi.sweep.derived import output_of
from tests.sweep.cases import START, TIMES, TOY

MODEL = fe.Model.from_equations(
    {"x": "b*(1 - p - q)*(1 + a*cos(t)) - (1 - e)*k*x + z + s + n"},
    {"b": 0.9, "p": 0.6, "q": 0.3, "a": 0.9, "e": 1, "k": 2, "z": 0, "n": -1}
    | {"s": fe.Schedule([1], [1, 2])},
    about={"k": {"range": (1, 5)}, "z": {"range": (0, 3)}, "s": {"range": (1, 2)}},
)


def test_a_spread_keeps_shares_within_one_and_says_what_it_leaves():
    with pytest.warns(UserWarning, match=r"z \(zero.* s \(following a schedule.*Cut short"):
        ranges = fe.Design.ranges(MODEL, 0.2)
    expected = {"b": (0.72, 1.08), "p": (0.48, 2 / 3), "q": (0.24, 1 / 3), "a": (0.72, 1)}
    expected |= {"e": (0.8, 1), "k": (1.6, 2.4), "n": (-1.2, -0.8)}
    assert ranges == {name: approx(ends) for name, ends in expected.items()}


def test_the_models_own_ranges_are_used_as_they_stand():
    with pytest.warns(UserWarning, match="no range in the model"):
        assert fe.Design.ranges(MODEL) == {"k": (1, 5), "z": (0, 3)}
    ranges = fe.Design.ranges(fe.load("seir-age"), 0.5, names=["N"])
    assert [*ranges.values()] == [(25, 75), (75, 225), (300, 900), (100, 300)]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (TOY, {}, "no range"),
        (MODEL, {"spread": 20}, "0.2 for"),
        (MODEL, {"spread": 0.1, "names": ["b", "z"]}, r"Cannot vary: z \(zero"),
        (MODEL, {"names": ["kk"]}, "Unknown parameter"),
    ],
)
def test_what_cannot_vary_is_refused(model, options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.Design.ranges(model, **options)


def test_a_dummy_has_the_correlation_of_chance():
    design = fe.Design.latin_hypercube({"k": (0.5, 2), "c": (0, 0.5)}, 400)
    ds = fe.sweep(TOY, design, (0, 1), START)
    found = fe.prcc(ds, "x", dummy=True)["prcc"]
    assert 0 < abs(found.sel(parameter="dummy")) < 3 / np.sqrt(400)
    assert found[:2].values == approx(fe.prcc(ds, "x")["prcc"].values, abs=0.01)
    assert found.equals(fe.prcc(ds, "x", dummy=True)["prcc"])


def test_an_output_may_be_an_expression_of_states_parameters_and_time():
    ds = fe.sweep(TOY, {"k": [1, 2, 3]}, (0, 1), START, t_eval=TIMES)
    x = ds["series"].sel(state="x").values
    assert output_of(ds, "series(k*x + t)").values == approx([[1], [2], [3]] * x + TIMES)
    assert output_of(ds, "x^2").values == approx(ds["final"].sel(state="x").values ** 2)
    with pytest.raises(fe.InputError, match="unknown name 'w'"):
        output_of(ds, "x + w")
