"""State that a function shares with its events is refused wherever it would act."""

import array
import types

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import xarray as xr
from numpy.testing import assert_allclose

import fastepi as fe
from tests.solving.ivp.problems import START, TIGHT, sir

LOCKED = False


def policy(read, write):
    """A right-hand side that reads a flag, and an event that sets it."""

    def fun(t, y, *args):
        return sir(y, 0.05 if read(*args) else 0.3)

    def event(t, y, *args):
        if y[1] > 0.05:
            write(*args)
        return y[1] - 0.05

    return fun, event


def in_a_closure():
    locked = False

    def lock():
        nonlocal locked
        locked = True

    return policy(lambda: locked, lock)


def lock_globally():
    global LOCKED
    LOCKED = True


def in_a_module():
    module = types.ModuleType("settings")
    exec("locked = False\ndef is_locked(): return locked", vars(module))
    return policy(lambda: module.is_locked(), lambda: setattr(module, "locked", True))


def in_an_item(box, key=0):
    def lock():
        box[key] = 1

    return policy(lambda: box[key], lock)


class Settings:
    def __init__(self):
        self.locked = False


def in_an_attribute(box, lock=lambda box: setattr(box, "locked", True)):
    return policy(lambda: box.locked, lambda: lock(box))


def in_a_series():
    flags = pd.Series({"on": 0})
    return policy(lambda: flags["on"], lambda: flags.update({"on": 1}))


def in_a_log():
    log = []
    return policy(lambda: len(log), lambda: log.append("locked"))


def behind(table, array_of, read):
    def lock():
        array_of(table)[0] = 1

    return policy(lambda: read(table), lock)


SHARED = {
    "values": lambda: behind(pd.Series({"on": 0.0}), lambda s: s.values, lambda s: s["on"]),
    "to_numpy": lambda: behind(pd.Series([0.0]), lambda s: s.to_numpy(), lambda s: s.iloc[0]),
    "asarray": lambda: behind(xr.DataArray([0.0]), np.asarray, lambda array: array.item()),
    "array of a frame": lambda: behind(
        pd.DataFrame({"on": [0.0], "name": "x"}), lambda f: f["on"].values, lambda f: f.loc[0, "on"]
    ),
    "closure": in_a_closure,
    "global": lambda: policy(lambda: LOCKED, lock_globally),
    "module": in_a_module,
    "dict": lambda: in_an_item({"on": 0}, "on"),
    "list": lambda: in_an_item([0]),
    "array": lambda: in_an_item(np.zeros(1)),
    "array with no axes": lambda: in_an_item(np.zeros(()), ()),
    "series": in_a_series,
    "integer array": lambda: in_an_item(np.zeros(1, int)),
    "library's container": lambda: in_an_item(array.array("d", [0])),
    "attribute": lambda: in_an_attribute(Settings()),
    "namespace": lambda: in_an_attribute(types.SimpleNamespace(locked=False)),
    "vars": lambda: in_an_attribute(Settings(), lambda box: vars(box).update(locked=True)),
    "log": in_a_log,
}


@pytest.mark.parametrize("kind", SHARED)
def test_a_flag_that_an_event_sets_is_refused(kind):
    fun, event = SHARED[kind]()
    with pytest.raises(fe.ModelError, match=r"fe\.Trigger"):
        fe.solve_ivp(fun, (0, 300), START, events=event)
    assert not LOCKED


AT_ONCE = {"series", "integer array", "library's container", "array of a frame"}


@pytest.mark.parametrize("kind", [kind for kind in SHARED if kind not in AT_ONCE])
def test_a_flag_that_is_never_set_does_no_harm(kind):
    fun, event = SHARED[kind]()
    ours = fe.solve_ivp(fun, (0, 15), START, events=event, **TIGHT)
    theirs = scipy.integrate.solve_ivp(fun, (0, 15), START, events=event, **TIGHT)
    assert_allclose(ours.y[:, -1], theirs.y[:, -1], rtol=1e-7)


def test_records_that_change_are_told_from_a_flag_that_does_not():
    notes = {"calls": 0, "peak": 0.0, "since": np.nan, "seen": [], "rates": np.zeros(2)}

    def fun(t, y, level):
        notes["calls"] += 1
        notes["rates"][:] = sir(y, 0.05 if t > notes["since"] else 0.3)
        return notes["rates"].copy()

    def event(t, y, level):
        notes["peak"] = max(notes["peak"], y[1])
        if y[1] > 0.01:
            notes["seen"].append(t)
        if y[1] > level:
            notes["since"] = t
        return y[0] - 0.5

    assert fe.solve_ivp(fun, (0, 300), START, events=event, args=(0.4,)).t_events[0].size == 1
    with pytest.raises(fe.ModelError, match="earlier calls"):
        fe.solve_ivp(fun, (0, 300), START, events=event, args=(fe.PerTrajectory([0.4, 0.2]),))


@pytest.mark.parametrize("is_due", [lambda gap: gap > 0, lambda gap: abs(gap) < 1e-9])
@pytest.mark.parametrize("terminal", [False, True])
def test_a_flag_that_is_set_at_a_root_is_refused(is_due, terminal):
    box = [False]

    def event(t, y):
        if is_due(y[1] - 0.05):
            box[0] = True
        return y[1] - 0.05

    with pytest.raises(fe.ModelError, match=r"near t = 20\.1"):
        events = fe.Event(event, terminal=terminal)
        fe.solve_ivp(lambda t, y: sir(y, 0.05 if box[0] else 0.3), (0, 300), START, events=events)


def test_a_flag_in_the_arguments_is_refused():
    fun, event = policy(lambda p, _: p["on"], lambda p, _: p.update(on=True))
    with pytest.raises(fe.ModelError, match=r"fe\.Trigger"):
        fe.solve_ivp(fun, (0, 300), START, events=event, args=({"on": False}, 0.5))


def test_an_event_that_another_arms_is_refused():
    armed = [False]
    _, arm = policy(None, lambda: armed.insert(0, True))
    with pytest.raises(fe.ModelError, match=r"fe\.Trigger"):
        events = [lambda t, y: y[1] - 0.01 if armed[0] else 1, arm]
        fe.solve_ivp(lambda t, y: sir(y), (0, 300), START, events=events)


def test_flags_that_matter_only_in_turn_or_apart_are_refused():
    chain, apart = dict.fromkeys("abc", False), dict.fromkeys("ab", False)

    def in_turn(t, y):
        beta = 0.05 if chain["c"] else 0.3
        chain["c"], chain["b"], chain["a"] = chain["b"], chain["a"], y[1] > 0.05
        return sir(y, beta)

    def one_without_the_other(t, y):
        rates = sir(y, 0.05 if apart["a"] and not apart["b"] else 0.3)
        if y[1] > 0.05:
            apart["a"] = True
            return rates
        if t > 200:
            apart["b"] = True
        return rates

    for fun in (in_turn, one_without_the_other):
        with pytest.raises(fe.ModelError, match="earlier calls"):
            fe.solve_ivp(fun, (0, 300), START)


def test_records_caches_and_buffers_may_be_shared():
    notes, buffer = {"calls": 0, "times": [], "phase": "start"}, np.zeros(2)

    def fun(t, y):
        notes["calls"] += 1
        notes["times"].append(t)
        notes["phase"] = "rates"
        if "beta" not in notes:
            notes["beta"] = np.poly1d([0.3])
        buffer[:] = sir(y, notes["beta"](0))
        return buffer.copy()

    def peak(t, y):
        notes["phase"] = "event"
        if y[1] > 0.05:
            notes["seen"] = True
        return fun(t, y)[1]

    ours = fe.solve_ivp(fun, (0, 100), START, events=peak, **TIGHT)
    assert notes == {"calls": 0, "times": [], "phase": "start"}
    assert ours.y_events[0][0, 0] == pytest.approx(1 / 3, rel=1e-7)


def test_events_of_a_model_may_not_pass_it_a_flag():
    fun, event = in_a_closure()
    model = fe.Model.from_function(fun, ["S", "I"])
    with pytest.raises(fe.ModelError, match=r"fe\.Trigger"):
        fe.solve(model, (0, 300), START, events=event)
    assert fe.solve(model, (0, 15), START, events=event).success.all()
