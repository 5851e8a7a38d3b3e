"""A batch's starts and parameter values, as the plain arrays that kernels read."""

from __future__ import annotations

import struct
from functools import partial

import numpy as np

from fastepi.algebra.batch import Values
from fastepi.engine.kernel.arguments import Arguments, address
from fastepi.engine.plan import Plan


class Inputs:
    """Points ``arguments`` at one call's inputs after another's.

    A parameter is an address and a stride. Those that are one number for the whole batch are
    copied into one array, so a call that has no others leaves the addresses as they are.
    """

    y0: np.ndarray
    values: Values

    def __init__(self, plan: Plan, arguments: Arguments) -> None:
        self._plan, self._arguments, count = plan, arguments, len(plan.parameters)
        self._numbers, self._columns = np.empty(count), dict[int, np.ndarray]()
        self._pack = partial(struct.Struct(f"={count}d").pack_into, self._numbers.data, 0)
        self._sources = np.zeros(2 * count, np.uint64)
        self._point_at_numbers()
        arguments.set_arrays({"parameters": self._sources})

    def _point_at_numbers(self) -> None:
        first = address(self._numbers)
        self._sources[::2] = range(first, first + self._numbers.nbytes, self._numbers.itemsize)
        self._sources[1::2], self._columns = 0, {}

    def load(self, y0: np.ndarray, values: Values, all_floats: bool) -> None:
        """Take ``y0`` of shape (1 or n, states), and values that are each a number or (n,)."""
        plan = self._plan
        if plan.changed:
            columns = np.broadcast_arrays(*y0.T, *(values[name] for name in plan.changed))
            y0 = np.column_stack(columns).astype(float, order="C")
        self.y0, self.values = y0, values
        self._arguments.set_array("y0", y0)
        self._arguments.set_integer("y0_stride", y0.shape[1] if len(y0) > 1 else 0)
        if self._columns:
            self._point_at_numbers()
        if all_floats:
            self._pack(*map(values.__getitem__, plan.parameters))
            return
        for k, name in enumerate(plan.parameters):
            if isinstance(value := values[name], float):
                self._numbers[k] = value
            elif (array := np.asarray(value, float)).size == 1:
                self._numbers[k] = array.item()
            else:
                self._columns[k] = np.require(array, float, ["A", "C"])
                self._sources[2 * k : 2 * k + 2] = address(self._columns[k]), 1

    def parameters(self) -> dict[str, np.ndarray]:
        """Each parameter as an array of size 1 or n, by its name in the kernel's system."""
        return {
            name: self._columns.get(k, self._numbers[k : k + 1])
            for k, name in enumerate(self._plan.system.parameters)
        }
