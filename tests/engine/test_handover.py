"""Under "auto" a trajectory goes on from where it turned stiff, with all that it had found.

x and v turn on the unit circle. From t = on, z is pulled to x at the rate k, so it is stiff.
"""

import numpy as np
import pytest

import fastepi as fe
from fastepi.engine import integrate as engine
from fastepi.engine.options import Options
from fastepi.model.model import spec_of
from fastepi.solving.system import system_of

CIRCLE = {"x": "-v", "v": "x", "z": "k*(t > on)*(x - z)"}
PLAIN = fe.Model.from_equations(CIRCLE, {"k": 1e6, "on": 20})
# `above` is the time spent with x > 1/2; `doses` and `turns` count jumps and firings.
BUSY = fe.Model.from_equations(
    CIRCLE | {"above": "x > 0.5", "doses": "0", "fading": "-fading/20"},
    {"k": 1e6, "on": 20, "turns": 0},
    jumps=[
        fe.Jump(3, {"doses": "doses + 1"}, every=7),
        fe.Trigger("v < -0.5", {"turns": "turns + 1"}),
    ],
)
END, TIMES = 12 * np.pi, np.linspace(0, 12 * np.pi, 41)
ONSETS = np.array([0, 6.5, 17, 20, 23.5, 99])  # on each side of both thresholds, and never


def busy(on):
    start, asked = [1, 0, 0, 0, 0, 1], {"events": "x", "peaks": "v*fading", "integrals": "x^2"}
    return fe.solve(BUSY, (0, END), start, {"on": on}, TIMES, rtol=1e-8, **asked)


def test_outputs_events_peaks_sides_and_triggers_carry_over():
    sol = busy(ONSETS)
    assert sol.stiff.tolist() == [True] * 5 + [False]
    rows = np.ones((len(ONSETS), 1))
    np.testing.assert_allclose(sol["x"], rows * np.cos(TIMES), atol=1e-6)
    np.testing.assert_allclose(sol["z"], np.cos(TIMES) * (ONSETS[:, None] < TIMES), atol=3e-6)
    np.testing.assert_allclose(sol.events["x"].t, rows * (np.arange(12) + 0.5) * np.pi, 1e-6)
    np.testing.assert_allclose(sol.peak_time["v*fading"], np.arctan(20), 1e-6)
    np.testing.assert_allclose(sol.integral["x^2"], END / 2, 1e-6)
    np.testing.assert_allclose(sol["above"][:, -1], END / 3, 1e-6)
    np.testing.assert_array_equal(sol["doses"], rows * np.ceil((TIMES - 3) / 7))
    np.testing.assert_allclose(
        sol.triggers["v < -0.5"].t, rows * (np.arange(6) * 2 + 7 / 6) * np.pi, 1e-6
    )
    assert sol.final_parameters["turns"].tolist() == [6] * 6


def test_the_bits_depend_on_neither_the_batch_nor_the_room_for_records(monkeypatch):
    alone = [busy(on) for on in ONSETS]
    monkeypatch.setattr(engine, "_HANDOVER_DOUBLES", 400)
    together = busy(np.tile(ONSETS, 15))
    for name in ("y", "steps", "rejected", "stiff"):
        expected = np.concatenate([getattr(sol, name) for sol in alone] * 15)
        np.testing.assert_array_equal(getattr(together, name), expected)


def plain(**options):
    system, values = system_of(spec_of(PLAIN)), {"k": 1e6, "on": 20.0}
    options = Options(rtol=1e-8, record_steps=True, **options)
    return engine.integrate(system, (0, 21), np.array([[1.0, 0, 0]]), values, options)


def test_the_steps_before_are_the_explicit_methods_and_are_kept():
    run = plain()
    (explicit,), _ = run.before_stiff
    assert run.stiff[0] and 20 < run.step_t[0, explicit] < 20.01
    assert run.steps[0] - explicit <= run.factorisations[0] < run.steps[0]
    assert (np.diff(run.step_t[0]) > 0).all()
    np.testing.assert_allclose(run.step_y[0, :, 0], np.cos(run.step_t[0]), atol=1e-6)


def test_what_has_no_steps_left_to_go_on_with_starts_again():
    decay = fe.Model.from_equations({"y": "1e6*(1 - y)"})
    both, alone = (fe.solve(decay, (0, 1), [2], method=name) for name in ("auto", "Rosenbrock"))
    tried = int(alone.steps[0] + alone.rejected[0])
    assert both.steps[0] > tried + 1
    sol = fe.solve(decay, (0, 1), [2], max_steps=both.steps[0] + both.rejected[0] - 1)
    assert sol.stiff[0] and sol.steps[0] == alone.steps[0] and sol.final[0, 0] == pytest.approx(1)


def test_a_terminal_event_in_the_very_step_that_turns_stiff_ends_the_run():
    model = fe.Model.from_equations({"y": "1e6*(1 - y)"}, {"end": 1})
    ends = np.geomspace(1e-5, 1e-2, 3000)  # several in each step
    sol = fe.solve(model, (0, 1), [2], {"end": ends}, events=fe.Event("t - end", terminal=True))
    assert not sol.stiff[0] and sol.stiff[-1]
    assert (sol.status == fe.Status.TERMINATED).all()
    np.testing.assert_allclose(sol.t_end, ends, 1e-9)
