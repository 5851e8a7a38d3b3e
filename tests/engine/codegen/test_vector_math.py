"""The vector functions against NumPy in extended precision, in units in the last place."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest

from fastepi.algebra.operations import OPERATIONS
from fastepi.engine.codegen import jit
from fastepi.engine.codegen.flow import Pointer, count, define
from fastepi.engine.codegen.values import I64
from fastepi.engine.codegen.vector_math import FUNCTIONS

NAMES = sorted(set(FUNCTIONS) - {"erf"})
BINARY = ("pow", "atan2")
MOST_ULPS = 4
SIZES = [0, 5e-324, 1e-310, 2.3e-308, 1e-200, 1e-17, 0.5, 1, 2, 3, 709.7, 710.4, 745, 1e22, 1.7e308]
SPECIAL = np.array([*SIZES, *np.negative(SIZES), -0.0, np.inf, -np.inf, np.nan])


@functools.cache
def kernel(name, lanes):
    module = jit.new_module()
    with define(module, "run", 4, exported=True) as function:
        size, out, *inputs = function.args
        for block in count(0, Pointer(size, I64)[0]):
            at = block * (lanes or 1)
            arguments = [Pointer(raw).load(at, lanes) for raw in inputs[: 1 + (name in BINARY)]]
            Pointer(out)[at] = FUNCTIONS[name](*arguments)
    return jit.load(jit.machine_code(module), "run", 4)


def compute(name, *arguments, lanes=8):
    size = len(arguments[0])
    padded = [np.resize(np.asarray(argument, float), size + 8) for argument in arguments]
    arrays = [np.array([-(-size // (lanes or 1))]), np.empty(size + 8), padded[0], padded[-1]]
    kernel(name, lanes)(*(array.ctypes.data for array in arrays))
    return arrays[1][:size]


def samples(name, n=20_000):
    rng = np.random.default_rng(0)
    wide = rng.choice([-1, 1], n) * 10 ** rng.uniform(-300, 300, n)
    near_one = 1 + rng.uniform(-1, 1, n) * 10 ** rng.uniform(-16, 0, n)
    quarter_turns = rng.integers(-2_600_000, 2_600_000, n) * (np.pi / 2)
    ranges = [rng.uniform(-size, size, n) for size in (1, 4, 40, 750, 5e6)]
    x = np.concatenate([wide, near_one, -near_one, quarter_turns, *ranges])
    if name == "pow":  # with results over the whole range, where an error in the log counts most
        extreme = rng.uniform(-745, 710, len(x)) / (np.log(abs(x)) + 1e-18)
        ordinary = rng.uniform(-4, 4, len(x))
        return np.concatenate([abs(x), abs(x), x]), np.concatenate(
            [extreme, ordinary, ordinary // 1]
        )
    return (x, rng.permutation(x)) if name in BINARY else (x,)


def worst_error(name, arguments, lanes=8):
    got = compute(name, *arguments, lanes=lanes)
    with np.errstate(all="ignore"):
        exact = OPERATIONS[name](*(argument.astype(np.longdouble) for argument in arguments))
        rounded = exact.astype(float)
    finite = np.isfinite(rounded)
    np.testing.assert_array_equal(got[~finite], rounded[~finite])
    zero = (exact == 0) & finite
    np.testing.assert_array_equal(np.signbit(got[zero]), np.signbit(rounded[zero]))
    return float(np.max(abs(got[finite] - exact[finite]) / np.spacing(abs(rounded[finite]))))


def special_samples(name):
    return [grid.ravel() for grid in np.meshgrid(*[SPECIAL] * (1 + (name in BINARY)))]


def check_exact_values(lanes=8):
    turns = np.arange(-2000, 2000) * np.pi
    assert (abs(compute("cos", turns, lanes=lanes)) <= 1).all()
    assert (abs(compute("sin", turns + np.pi / 2, lanes=lanes)) <= 1).all()
    assert compute("cos", [0, np.pi], lanes=lanes).tolist() == [1, -1]
    assert compute("exp", [0], lanes=lanes) == 1
    assert compute("log", [1], lanes=lanes) == 0
    assert compute("pow", [1, 7, 2, 0], [0.7, 0, 10, 0.7], lanes=lanes).tolist() == [1, 1, 1024, 0]


@pytest.mark.parametrize("name", NAMES)
def test_accuracy(name):
    assert worst_error(name, samples(name)) <= MOST_ULPS
    assert worst_error(name, special_samples(name)) <= MOST_ULPS


def test_exact_values():
    check_exact_values()


@pytest.mark.parametrize("name", NAMES)
def test_a_lane_does_not_depend_on_the_others(name):
    arguments = samples(name, 200)
    order = np.random.default_rng(1).permutation(len(arguments[0]))
    shuffled = compute(name, *(argument[order] for argument in arguments))
    np.testing.assert_array_equal(shuffled, compute(name, *arguments)[order])


@pytest.mark.parametrize("lanes", [None, 1, 4])
def test_other_widths(lanes):
    for name in ("cos", "pow"):
        assert worst_error(name, samples(name, 200), lanes) <= MOST_ULPS


def test_without_fused_multiply_add():
    environment = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    run = subprocess.run(
        [sys.executable, __file__], env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    errors = dict(line.split() for line in run.stdout.splitlines())
    assert sorted(errors) == NAMES
    assert max(map(float, errors.values())) <= MOST_ULPS, errors


if __name__ == "__main__":
    for function_name in NAMES:
        cases = (samples(function_name, 5000), special_samples(function_name))
        print(function_name, max(worst_error(function_name, case, 2) for case in cases))
    check_exact_values(2)
