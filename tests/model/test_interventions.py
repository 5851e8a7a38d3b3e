import numpy as np
import pytest

import fastepi as fe
from fastepi.model.inputs import bind_one
from fastepi.model.region import Region

MODEL = fe.Model.from_equations(
    {"x": "rate"}, {"rate": 8, "start": 2}, region="0 <= x <= rate", initial={"x": "rate"}
)
TIMES = np.array([-1, 0, 1.99, 2, 3, 5, 9.0])


def course(model=MODEL, times=TIMES, **params):
    return model.rhs(times, [0], params)[:, 0].tolist()


def test_a_schedule_switches_at_its_times():
    expected = [1, 1, 1, 7, 7, 3, 3]
    assert course(rate=fe.Schedule([2, 5], [1, 7, 3])) == expected
    assert course(rate=fe.Schedule([0, 2, 5], [1, 7, 3])) == expected


def test_a_long_schedule_switches_in_the_same_way():
    days = np.arange(1, 366)
    assert course(rate=fe.Schedule(days, np.arange(366) ** 2)) == [0, 0, 1, 4, 9, 25, 81]


def test_a_schedule_may_scale_the_value_that_it_replaces():
    assert course(rate=fe.Schedule("start", ["rate", "rate/2"])) == [8, 8, 8, 4, 4, 4, 4]


def test_a_switch_time_can_be_swept():
    model = MODEL.replace(parameters={"rate": fe.Schedule("start", [0, 1])})
    assert course(model, times=3, start=[1, 3, 5]) == [1, 1, 0]


def test_a_table_is_interpolated():
    table = fe.Table([0, 4, 6], [1, 3, -1])
    np.testing.assert_allclose(course(rate=table), np.interp(TIMES, table.times, table.values))


def test_a_number_overrides_the_models_schedule():
    model = MODEL.replace(parameters={"rate": fe.Schedule(2, [0, 1])})
    assert course(model, rate=5) == [5] * len(TIMES)


def test_the_region_and_the_start_take_the_earliest_value():
    model = MODEL.replace(parameters={"rate": fe.Schedule(1, ["3*start", 1])})
    assert model.initial == {"x": 6}
    assert Region(*bind_one(model, {"start": 10})).bounds[1] == [30]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fe.Schedule([1], [1, 2, 3]), "needs 2 values"),
        (lambda: fe.Schedule([2, 1], [1, 2, 3]), "must ascend"),
        (lambda: fe.Schedule([1], [1, np.nan]), "NaN"),
        (lambda: fe.Table([0, 1], [1]), "as many values"),
        (lambda: fe.Table([0, 0], [1, 2]), "must ascend"),
        (lambda: fe.Jump(1, {}), "new values by state"),
        (lambda: fe.Jump(1, {"x": 0}, every=0), "must be positive"),
        (lambda: fe.Jump(1, {"x": 0}, until=5), "needs 'every'"),
        (lambda: course(rate=fe.Schedule("x", [0, 1])), "uses x"),
        (lambda: MODEL.replace(parameters={"rate": fe.Schedule(1, ["rate", 0])}), "uses rate"),
    ],
)
def test_bad_interventions_name_the_cause(make, message):
    with pytest.raises(fe.FastepiError, match=message):
        make()
