"""The block of 64-bit words through which a kernel gets its numbers and arrays."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from llvmlite import ir

from fastepi.engine.codegen.flow import Pointer
from fastepi.engine.codegen.values import F64, I8, I32, I64, Int, Real
from fastepi.engine.codegen.workspace import Workspace

_INTEGERS = (
    "count",  # trajectories to run
    "claim",  # how many of them a thread takes at once
    "y0_stride",
    "stops_stride",
    "time_count",
    "root_capacity",
    "step_capacity",
    "handover_first",  # the first trajectory that has a record in the handover
    "handover_rows",  # how many have one
    "resumes",  # whether trajectories go on from those records
)
_REALS = (
    "t0",
    "t1",
    "rtol",
    "max_step",
    "first_step",  # 0 to choose one
    "max_steps",
    "stiff_budget",  # steps still to go that make a stiff method worth its while
    "underflow_cutoff",  # an underflowed state is reported as 0 up to this multiple of its floor
)
_ARRAYS: dict[str, ir.Type] = {
    "cursor": I64,  # the next trajectory that no thread has claimed
    "cancelled": I64,
    "rows": I64,  # which trajectories to run; null for all
    "y0": F64,
    "parameters": I64,  # the address and the stride of each
    "tables": I64,  # the address of each
    "atol": F64,
    "first_stop": I64,  # where each trajectory's stops begin; the last of them is t1
    "stop_times": F64,
    "stop_jumps": I64,  # a bit for each kind of jump that is due
    "times": F64,  # output times, followed by infinities
    "final": F64,
    "t_end": F64,
    "status": I8,
    "steps": I32,
    "rejected": I32,
    "outputs": F64,  # [trajectory, state, time]
    "maximum": F64,
    "maximum_time": F64,
    "root_count": I64,
    "roots": F64,  # [trajectory, event or trigger, root, time and states]
    "step_records": F64,  # [trajectory, step, time and size and polynomial]
    "sliding": I32,
    "handover": F64,  # [trajectory, record]; see `handover`
}
_POSITIONS = {name: i for i, name in enumerate((*_INTEGERS, *_REALS, *_ARRAYS))}


def address(array: np.ndarray) -> int:
    """Where an array's data start; null if it has none."""
    if not array.size:
        return 0
    try:
        return ctypes.addressof(_byte_at(array))  # in a third of the time that NumPy takes
    except TypeError:  # it is read-only, or not contiguous
        return int(array.ctypes.data)


_byte_at: Callable[[Any], ctypes.c_char] = ctypes.c_char.from_buffer


class Arguments:
    """The block as a caller fills it; what is not set is zero. It keeps its arrays alive."""

    def __init__(self) -> None:
        self._block = bytearray(8 * len(_POSITIONS))
        view = memoryview(self._block)
        self._words, self._reals = view.cast("q"), view.cast("d")
        self._arrays: dict[str, np.ndarray | None] = {}
        self.address = ctypes.addressof(_byte_at(self._block))

    def copy(self) -> Arguments:
        """Another block with the same contents."""
        other = Arguments()
        other._words[:], other._arrays = self._words, dict(self._arrays)
        return other

    def set_integer(self, name: str, value: int) -> None:
        """Set one integer."""
        self._words[_POSITIONS[name]] = value

    def set_numbers(self, numbers: Mapping[str, float]) -> None:
        """Set integers and doubles."""
        for name, value in numbers.items():
            if name in _REALS:
                self._reals[_POSITIONS[name]] = value
            else:
                self._words[_POSITIONS[name]] = int(value)

    def set_array(self, name: str, array: np.ndarray | None) -> None:
        """Point at one array, or at none."""
        self._arrays[name] = array
        self._words[_POSITIONS[name]] = 0 if array is None else address(array)

    def set_arrays(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Point at several arrays."""
        self._arrays.update(arrays)
        for name, array in arrays.items():
            self._words[_POSITIONS[name]] = address(array)


class ArgumentBlock:
    """Stages reads of the block."""

    def __init__(self, space: Workspace) -> None:
        self._space = space

    def integer(self, name: str) -> Int:
        """An integer, or the address of an array."""
        word: Int = self._space.arguments[_POSITIONS[name]]
        return word

    def real(self, name: str) -> Real:
        """A single double."""
        return self.integer(name).from_bits()

    def array(self, name: str) -> Pointer:
        """An array."""
        return Pointer.at(self.integer(name), _ARRAYS[name])
