"""SBML's events, as formulas in time, jumps and triggers, against values worked out by hand."""

import math

import pytest

import fastepi as fe
from tests.formats.sbml.documents import (
    SIR,
    compartment,
    event,
    initial,
    load,
    parameters,
    rate,
    rule,
    species,
)


def courses(model, times, params=None):
    sol = fe.solve(model, (0, times[-1]), params=params, t_eval=times, rtol=1e-9)
    assert sol.success.all()
    return lambda id: pytest.approx(sol[id][0].tolist(), rel=1e-7, abs=1e-12)


def test_timed_changes_of_parameters_need_no_triggers(tmp_path):
    model = load(
        tmp_path,
        parameters(a=1, b=1, c=1, d=1, first=None),
        initial("first", "10*a"),
        event("time >= 2", {"a": "a + b"}),
        event("time > 1", {"a": 5}),
        event("time == 2", {"b": "a*time"}),
        event("time > 1 && time < 3", {"c": "exp(-time)"}),
        event("time >= 0", {"d": 9}),
        event("time < 1", {"d": "d + 1"}, held=False),
    )
    assert model.jumps == ()
    course = courses(model, [0, 1, 1.5, 2, 4])
    assert course("a") == [1, 1, 5, 6, 6]
    assert course("b") == [1, 1, 1, 10, 10]
    assert course("c") == [1, 1, *[math.exp(-1)] * 3]
    assert course("d") == [2] * 5
    assert courses(model, [0, 4], {"a_start": 3})("first") == [30, 30]


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [(1, 3, [8, 4, 5]), (3, 1, [8, 9, 4.5]), (-1, 1, [8, 9, 9]), (1, 1, [8, 9, 9])],
)
def test_timed_changes_follow_their_order_when_it_is_swept(tmp_path, start, end, expected):
    model = load(
        tmp_path,
        parameters(k=8, start=1, end=3),
        event("time > start", {"k": "k/2"}),
        event("time > end", {"k": "k + 1"}),
    )
    assert courses(model, [0, 2, 4], {"start": start, "end": end})("k") == expected


def test_doses_are_jumps_that_show_at_their_instant_only_if_it_is_included(tmp_path):
    model = load(
        tmp_path,
        parameters(x=0),
        rate("x", 0),
        event("time >= 0", {"x": 1}, held=False),
        event("time >= 1", {"x": "x + 10"}),
        event("time > 2", {"x": "x + 100"}),
        event("time >= 4", {"x": "x + piecewise(1000, time >= 4, 0)"}),
    )
    assert {type(jump) for jump in model.jumps} == {fe.Jump}
    assert courses(model, [0, 1, 2, 3, 4])("x") == [1, 11, 11, 111, 1111]


def test_events_that_are_due_together(tmp_path):
    model = load(
        tmp_path,
        parameters(x=0, a=1, b=2, c=1, d=2, free=1, winners=0, seen=0, first=None),
        rate("x", 1),
        initial("first", "a"),
        event("x > 1", {"a": "b"}),
        event("x > 1", {"b": "a"}),
        event("x > 2", {"c": "d"}, noted=False),
        event("x > 2", {"d": "c"}, noted=False),
        *[event("x > 2 && free == 1", {"free": 0, "winners": "winners + 1"}, persistent=False)] * 2,
        event("free == 0", {"seen": "time"}),
    )
    course = courses(model, [0, 3], {"a": 7})
    assert (course("a"), course("b"), course("first")) == ([7, 2], [2, 7], [7, 7])
    assert (course("c"), course("d")) == ([1, 2], [2, 2])
    assert (course("winners"), course("seen")) == ([0, 1], [0, 2])


def test_repeated_events_and_a_compartment_that_is_resized(tmp_path):
    model = load(
        tmp_path,
        compartment("town", 1),
        species("A", 8),
        species("B", 8, boundary=True),
        parameters(next=1, weeks=0, week=None, high=1, low=1),
        rate("B", 0),
        rule("week", "floor(time/2)"),
        event("time == next", {"next": "next + 1", "town": "2*town"}),
        event("week > weeks", {"weeks": "week"}),
        event("A > 5", {"high": 2}, held=False),
        event("A > 5", {"low": 2}),
    )
    course = courses(model, [0, 1, 2, 3])
    assert course("A") == [8, 4, 2, 1]
    assert course("B") == [8, 4, 2, 1]
    assert course("weeks") == [0, 0, 1, 1]
    assert (course("high"), course("low")) == ([2] * 4, [1] * 4)


def test_events_that_cannot_move_a_state_do_not_stop_an_analysis(tmp_path):
    idle = parameters(size=0), event("time == 199", {"size": "R"}), event("I < 0", {"I": 0})
    assert fe.r0(load(tmp_path, *SIR, *idle).replace(infected=["I"])) == pytest.approx(3)
    acting = load(tmp_path, *SIR, *idle, event("size > 1", {"beta": 0}))
    with pytest.raises(fe.AnalysisError, match="has triggers"):
        fe.r0(acting.replace(infected=["I"]))
