"""`prepare` gives what `solve` gives, call after call and from several threads."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pytest

import fastepi as fe

DECAY = fe.Model.from_equations(
    {"x": "-k*x", "z": "c*z^2"}, {"k": 1, "c": 0}, infected=["x"], initial={"x": "2*k", "z": 1}
)
TIMES = np.linspace(0, 2, 5)
CALLS = [
    ([1.0, 1.0], {"k": 0.5}),
    (np.array([[1, 1], [2, 1], [3, 1]]), {"k": [1, 2, 3]}),
    (np.array([[1, 1], [2, 1], [3, 1]]), {"k": 2}),  # a number where there was an array
    ((3, 1), None),
    (None, {"k": np.float32(1.5)}),
    ({"x": "1/2"}, {"k": "50%"}),
    ([1, 1], {"k": np.linspace(0, 1, 100)}),
    (np.empty((0, 2)), {}),
    (np.arange(4.0)[::2], {"k": np.array([2.0])}),
]


def assert_same(a, b):
    assert {field.name for field in fields(a)} == set(vars(a))
    np.testing.assert_equal(a.to_dict(), b.to_dict())


def test_calls_of_every_shape_in_turn_equal_solve_and_stay_as_they_were():
    run = fe.prepare(DECAY, (0, 2), t_eval=TIMES)
    solutions = [run(*call) for call in CALLS * 2]
    for sol, call in zip(solutions, CALLS * 2, strict=True):
        assert_same(sol, fe.solve(DECAY, (0, 2), *call, TIMES))
        np.testing.assert_allclose(sol["x"], sol["x"][:, :1] * np.exp(-sol["k"] * TIMES), 1e-5)
    assert [sol["x"][0, 0] for sol in solutions[:6]] == [1, 1, 1, 3, 3, 0.5]


def test_a_schedule_in_one_call_leaves_the_next_alone():
    run = fe.prepare(DECAY, (0, 2), t_eval=TIMES)
    ends = [run([1, 1], {"k": k})["x"][0, -1] for k in (1.0, fe.Schedule([1], [1, 3]), 1.0)]
    np.testing.assert_allclose(ends, np.exp([-2, -4, -2]), 1e-5)


def test_neither_the_arguments_nor_a_result_are_shared_with_later_calls():
    times, atol = TIMES.copy(), np.full(2, 1e-12)
    run = fe.prepare(DECAY, (0, 2), t_eval=times, atol=atol)
    first = run([1, 1])
    kept = copy.deepcopy(first.to_dict())
    for array in (times, atol, *(x for x in vars(first).values() if isinstance(x, np.ndarray))):
        array[...] = 1
    assert run([1, 1]).to_dict() == kept


def test_events_peaks_and_integrals_with_more_roots_than_there_was_room_for():
    wave = fe.Model.from_equations({"x": "w*v", "v": "-w*x"}, {"w": 1})
    options = {"events": "x", "peaks": "x", "minima": "v", "integrals": "x^2", "rtol": 1e-9}
    run = fe.prepare(wave, (0, np.pi), **options)
    for w in (2.0, 300.0, 3.0):
        sol = run([1, 0], {"w": w})
        assert_same(sol, fe.solve(wave, (0, np.pi), [1, 0], {"w": w}, **options))
        np.testing.assert_allclose(sol.events["x"].t[0], (np.arange(w) + 0.5) * np.pi / w, 1e-6)
        found = [sol.peak["x"], sol.minimum["v"], sol.integral["x^2"]]
        np.testing.assert_allclose(np.ravel(found), [1, -1, np.pi / 2], 1e-5)


def test_threads_share_one():
    run, rates = fe.prepare(DECAY, (0, 2), t_eval=TIMES), np.linspace(0.1, 30, 2000)
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(lambda k: run([1.0, 1.0], {"k": k}), rates))
    together = run([1, 1], {"k": rates})
    np.testing.assert_array_equal(np.concatenate([sol.y for sol in solutions]), together.y)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda run: pickle.loads(pickle.dumps(run))])
def test_a_copy_runs_by_itself(clone):
    run = fe.prepare(DECAY, (0, 2), t_eval=TIMES)
    run([5, 1])
    assert_same(clone(run)([1, 1]), run([1, 1]))


def test_a_failure_warns_in_the_callers_name_and_the_next_call_is_clean():
    run = fe.prepare(DECAY, (0, 2), t_eval=TIMES)
    with pytest.warns(fe.IntegrationWarning, match="1 of 1 trajectories failed") as caught:
        failed = run([1, 1], {"c": 1.0})
    assert caught[0].filename == __file__
    assert run([1, 1]).success.all()
    assert failed.status[0] == fe.Status.BLOW_UP and np.isnan(failed.final).all()


@pytest.mark.parametrize(
    ("y0", "params", "message"),
    [
        ([1.0, np.nan], None, "finite value for y0"),
        (np.array([np.inf, 1]), None, "finite value for y0"),
        ([10**400, 1], None, "Expected a number for y0"),
        ([-1.0, 1.0], None, "cannot be negative"),
        ([1.0], None, "y0 has shape"),
        (np.ma.array([1.0, 1.0], mask=[0, 1]), None, "finite value for y0"),
        (np.array([1j, 1]), None, "real numbers"),
        ([1, 1], {"k": np.inf}, "finite value for the parameter k"),
        ([1, 1], {"x": 1.0}, "is a state"),
        ([1, 1], {"kk": 1.0}, "kk"),
        ([1, 1], [1.0, 0.0], "by name"),
        ([[1, 1]] * 2, {"k": [1, 2, 3]}, "2 starts but 3 sets"),
    ],
)
def test_bad_input_to_a_call_is_refused(y0, params, message):
    with pytest.raises(fe.InputError, match=message):
        fe.prepare(DECAY, (0, 2))(y0, params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_eval": [1, 3]}, "outside t_span"),
        ({"t_eval": [1, 0.5]}, "sorted"),
        ({"rtol": 0}, "rtol"),
        ({"peaks": "unknown"}, "unknown"),
    ],
)
def test_bad_options_are_refused_before_any_call(options, message):
    with pytest.raises(fe.FastepiError, match=message):
        fe.prepare(DECAY, (0, 2), **options)


def test_solves_that_differ_in_one_option_are_not_taken_for_each_other():
    times = TIMES.copy()

    def solve(span=(0, 2), model=DECAY, **options):
        return fe.solve(model, span, [1, 1], t_eval=times, **options)

    usual = solve()
    assert solve((0, 3)).t_end[0] == 3
    assert solve(max_step=0.01).steps[0] >= 200 > usual.steps[0]
    assert solve(model=DECAY.replace(parameters={"k": 0}))["x"][0, -1] == 1
    times /= 2
    np.testing.assert_allclose(solve()["x"][0], np.exp(-times), 1e-5)


def test_a_larger_model_gives_the_same_on_a_thread_and_on_the_callers():
    rates = {f"y{i}": f"-k*y{i}" for i in range(20)}
    run = fe.prepare(fe.Model.from_equations(rates, {"k": 1}), (0, 1), method="RK45")
    first, again, long, last = (run(np.ones(20), {"k": k}) for k in (1.0, 1.0, 1e4, 1.0))
    np.testing.assert_allclose(first.final, np.exp(-1), 1e-5)
    assert first.to_dict() == again.to_dict() == last.to_dict()
    assert long.success[0] and long.steps[0] > 2000
