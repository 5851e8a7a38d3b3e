"""The model's expressions inside a kernel.

What depends on parameters alone, or on them, the modes and the stretch between two stops, is
computed once and kept in the lane. Small expressions are staged where they are used; large ones
become routines.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

from llvmlite import ir

from fastepi._text import listed
from fastepi.algebra.calculus import sparse_jacobian, tangents
from fastepi.algebra.graph import ONE, TIME, ZERO, Expr, dependents, symbol, symbol_names, walk
from fastepi.algebra.limits import MAX_NODES
from fastepi.algebra.operations import STEPWISE
from fastepi.algebra.streamline import gather_coefficients, multiply_out_powers
from fastepi.engine.codegen.dense_sums import dense_sums
from fastepi.engine.codegen.flow import Pointer
from fastepi.engine.codegen.lowering import Lowering
from fastepi.engine.codegen.routines import cut
from fastepi.engine.codegen.values import Mask, Real, where
from fastepi.engine.codegen.vector_math import FUNCTIONS
from fastepi.engine.codegen.workspace import Array, Block
from fastepi.engine.kernel.blueprint import MIDDLE, Blueprint, rate_of
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.series import stage_series
from fastepi.engine.methods.recurrence import Recurrence
from fastepi.engine.methods.registry import names_without_jacobian
from fastepi.engine.methods.step import Polynomial, Step, entry
from fastepi.engine.pulses import pulse_rate
from fastepi.errors import LimitError

_PARTIAL = {"sqrt", "pow", "log", "log1p", "asin", "acos", "gather"}  # can give NaN
_NOT_SMOOTH = {"sqrt", "pow", "asin", "acos", "atan2", "abs", "min", "max", *STEPWISE}

Loaders = dict[Expr, Callable[[], Real]]


class Expressions:
    """The right-hand side in the form that a method needs, and its derivatives."""

    def __init__(self, blueprint: Blueprint) -> None:
        system = blueprint.system
        self._states, self.varying_names = system.states, (*system.states, "t")
        self.plain = multiply_out_powers(system.rhs)
        self.operations = {node.op for node in walk(system.rhs)}
        self.forced = "t" in symbol_names(system.rhs)
        self.jacobian: dict[tuple[int, int], Expr] = {}
        self.dfdt: list[Expr] = []
        # Fast flows of a stiff model must cancel between equations to the last bit: no regrouping.
        self.regrouped = not blueprint.method.suits_stiff
        self.rhs = self.plain
        if self.regrouped:
            self.rhs = gather_coefficients(self.plain, self.varying_names)
        if not blueprint.method.needs_jacobian:
            return
        rows = sparse_jacobian(system.rhs, system.states[: system.linearised])
        places = [(i, j) for i, row in enumerate(rows) for j in row]
        derivatives = [rows[i][j] for i, j in places]
        derivatives += tangents(system.rhs, {"t": ONE}) if self.forced else []
        if (size := len(walk(derivatives))) > 2 * MAX_NODES:
            raise LimitError(
                f"the Jacobian has {size:,} operations, and the limit is {2 * MAX_NODES:,}; "
                f"these methods need none: {listed(names_without_jacobian())}"
            )
        derivatives = multiply_out_powers(derivatives)
        self.jacobian = dict(zip(places, derivatives, strict=False))
        self.dfdt = derivatives[len(places) :]

    @cached_property
    def forcing(self) -> list[Expr]:
        """The largest parts of the right-hand side that are costly and vary with time alone."""
        of_state, of_time = dependents(self.rhs, self._states), dependents(self.rhs, "t")
        parts = [n for n in walk(self.rhs, lambda n: n not in of_state) if n not in of_state]
        return [
            part
            for part in parts
            if any(node.op in FUNCTIONS and node in of_time for node in walk([part]))
        ]

    @property
    def per_step(self) -> list[Expr]:
        """All that is evaluated in each step."""
        return [*self.rhs, *self.jacobian.values(), *self.dfdt]


class Equations:
    """Stages evaluations, and owns the lane's parameters and what follows from them."""

    def __init__(self, lanes: Lanes, expressions: Expressions, watched: Sequence[Expr]) -> None:
        self._lanes, self._space, self._expressions = lanes, lanes.space, expressions
        system = lanes.system
        self.forced = expressions.forced
        self.can_be_nan = not _PARTIAL.isdisjoint(expressions.operations)
        varying = dependents(expressions.plain, expressions.varying_names)
        self.is_smooth = _NOT_SMOOTH.isdisjoint(node.op for node in varying)
        clocks = (rate is not ZERO and rate not in varying for rate in expressions.plain)
        self.keeps_time = self.forced or any(clocks)
        read = symbol_names(system.rhs)
        self.inputs = [i for i, name in enumerate(system.states) if name in read]
        self.jacobian_pattern = list(expressions.jacobian)
        self.linearised, self.tangents = system.linearised, len(system.varied)
        self.modes = self._space.frame_block(len(system.modes))
        self.middle = self._space.frame_cell()
        self._fixed = _fixed_parts([*expressions.per_step, *watched], expressions.varying_names)
        self.parameters = self._space.frame_block(len(system.parameters) + len(self._fixed))
        self._fixed_values = self.parameters.part(len(system.parameters))
        self._moving = None if self.forced else self._space.frame_cell()
        self._forcing_at: dict[Real, Loaders] = {}
        self._routines: dict[str, ir.Function] = {}
        self._time = self._space.scratch_cell()

    def moving(self) -> Real | None:
        """0 in lanes that are exactly at an equilibrium and 1 elsewhere, or ``None`` if forced."""
        return None if self._moving is None else self._moving.get()

    def lowering(
        self,
        t: Real,
        y: Array,
        *,
        fuse: bool = True,
        hoisted: bool = True,
        also: Loaders | None = None,
    ) -> Lowering:
        """An evaluator at ``(t, y)``, where ``also`` gives further symbols."""
        known = self._inputs(lambda: t, y) | (self._hoisted() if hoisted else {}) | (also or {})
        return Lowering(
            self._space.width, known, self._table, fuse, fuse and self._expressions.regrouped
        )

    def precompute_forcing(self, times: Iterable[Real]) -> None:
        """Evaluate the forcing at all of a step's times in one phase.

        It does not depend on the states, so there it need not wait for any stage.
        """
        if self._space.unrolled and self._expressions.forcing:
            for t in times:
                lower = self.lowering(t, {})
                values = {node: lower(node) for node in self._expressions.forcing}
                self._forcing_at[t] = {n: partial(self._space.real, v) for n, v in values.items()}
            self._lanes.phases.next()

    def rhs(self, t: Real, y: Array) -> Array:
        """The right-hand side."""
        result = self._space.array(self._lanes.states)
        self.assign("rhs", dict(enumerate(self._expressions.rhs)), t, y, result)
        return result

    def linearise(self, t: Real, y: Array, matrix: Array) -> Array:
        """Write the Jacobian's entries to ``matrix``, and return ``df/dt``."""
        n, expressions = self._lanes.states, self._expressions
        entries = {entry(i, j, self.linearised): x for (i, j), x in expressions.jacobian.items()}
        dfdt = self._space.array(n)
        for name, roots, target in (
            ("jacobian", entries, matrix),
            ("dfdt", dict(enumerate(expressions.dfdt)), dfdt),
        ):
            self.assign(name, roots, t, y, target)
            if self.can_be_nan:  # a power law's slope is infinite at zero, where a state may rest
                for place in self._space.each(sorted(roots)):
                    target[place] = where(abs(target[place]) < float("inf"), target[place], 0.0)
        return dfdt

    def series(self, step: Step, order: int) -> Polynomial:
        """The solution's Taylor series in the share of ``step``, up to the power ``order``."""
        recurrence = Recurrence(self._expressions.rhs, self._lanes.system.states)
        return stage_series(self, recurrence, step, order)

    def pulse_rate(self, step: Step) -> Real | None:
        """The reciprocal of the longest step that can miss no pulse, if there can be one."""
        rates = {name: rate_of(name) for name in self._lanes.system.states}
        if (root := pulse_rate(self._lanes.system.rhs, rates)) is None:
            return None
        also = _loaders(rates.values(), step.f)
        if self._space.unrolled:
            return self.lowering(step.t, step.y, also=also)(root)
        result = self._space.scratch_block(1)
        self.call("pulse rate", {0: root}, step.t, self._lanes.y, result, also=also)
        return result[0]

    def refresh(self, mask: Mask) -> None:
        """In the lanes of ``mask``, recompute all that follows from parameters, time and state."""
        lanes, space = self._lanes, self._space
        t, fixed = lanes.t.get(), space.array(len(self._fixed))
        self.assign("fixed", dict(enumerate(self._fixed)), t, lanes.y, fixed, hoisted=False)
        for i in space.each(range(len(self._fixed))):
            self._fixed_values.update(mask, i, fixed[i])
        if space.unrolled:  # rounded as NumPy would, to know an exact equilibrium
            plain = self.lowering(t, lanes.y, fuse=False, hoisted=False)
            f: Array = {i: plain(root) for i, root in enumerate(self._expressions.plain)}
        else:
            f = self.rhs(t, lanes.y)
        if self._moving is not None:
            self._moving.update(mask, 0.0)
        for i in lanes.each_state():
            lanes.f.update(mask, i, f[i])
            if self._moving is not None:
                self._moving.update(mask & f[i].ne(0.0), 1.0)

    def _inputs(self, t: Callable[[], Real], y: Array) -> Loaders:
        system = self._lanes.system
        known = _loaders(map(symbol, system.states), y)
        known |= _loaders(map(symbol, system.parameters), self.parameters)
        known |= _loaders(system.modes, self.modes)
        return known | {TIME: t, MIDDLE: self.middle.get}

    def _hoisted(self) -> Loaders:
        return _loaders(self._fixed, self._fixed_values)

    def _table(self, node: Expr) -> Pointer:
        number = self._lanes.system.tables.index(node.value)
        return Pointer.at(self._lanes.arguments.array("tables")[number])

    def assign(
        self,
        name: str,
        roots: Mapping[int, Expr],
        t: Real,
        y: Any,
        target: Any,
        hoisted: bool = True,
    ) -> None:
        """Stage ``target[place] = root`` for all ``roots``, in line or as a call."""
        if self._space.unrolled:
            lower = self.lowering(t, y, hoisted=hoisted, also=self._forcing_at.get(t))
            for place, root in roots.items():
                target[place] = lower(root)
            return
        self.call(name, roots, t, y, target, hoisted)

    def call(
        self,
        name: str,
        roots: Mapping[int, Expr],
        t: Real,
        y: Block,
        target: Block,
        hoisted: bool = True,
        also: Loaders | None = None,
    ) -> None:
        """`assign` as a call, of a routine that is staged once for each ``name``."""
        if name not in self._routines:
            known = (self._hoisted() if hoisted else {}) | (also or {})
            self._routines[name] = self._routine(name, roots, known)
        self._time.set(t)
        self._space.call(self._routines[name], y.address(), target.address())

    def _routine(self, name: str, roots: Mapping[int, Expr], extra: Loaders) -> ir.Function:
        """A routine of the states and the target: the matrices' columns, their sums, the rest."""
        space, parameters = self._space, list(map(symbol, self._lanes.system.parameters))
        slots = {node: k for k, node in enumerate(self._fixed, len(parameters)) if node in extra}
        slots |= {node: k for k, node in enumerate(parameters)}
        rest, matrices = dense_sums(list(roots.values()), extra, slots)
        if not (matrices and self._expressions.regrouped):
            return self._written_out(name, roots, extra)
        known = dict(extra)
        with space.routine(name, 2) as (whole, (y, target)):
            for matrix in matrices:
                x = space.scratch_block(len(matrix.columns))
                columns = self._written_out(name, dict(enumerate(matrix.columns)), extra)
                space.call(columns, y, x.address())
                known |= _loaders(matrix.columns, x)
                known |= _loaders(matrix.rows, matrix.multiply(space, x, self.parameters, slots))
            space.call(self._routine(name, dict(zip(roots, rest, strict=True)), known), y, target)
        return whole

    def _written_out(self, name: str, roots: Mapping[int, Expr], extra: Loaders) -> ir.Function:
        space = self._space
        parts, passed_on = cut(roots, extra, self._expressions.regrouped)
        carried = space.scratch_block(len(passed_on))
        known = self._inputs(self._time.get, {}) | extra
        states = list(map(symbol, self._lanes.system.states))

        with space.routine(name, 2) as (whole, pointers):
            for stores in parts:
                with space.routine(name, 2) as (part, own):
                    y, target = map(space.block_at, own)
                    known |= _loaders(states, y)
                    lower = Lowering(
                        space.width, known, self._table, True, self._expressions.regrouped
                    )
                    for node, place in stores:
                        if place is None:
                            carried[passed_on[node]] = lower(node)
                            known[node] = partial(carried.__getitem__, passed_on[node])
                        else:
                            target[place] = lower(node)
                space.call(part, *pointers)
        return whole


def _loaders(nodes: Iterable[Expr], array: Array) -> Loaders:
    return {node: partial(array.__getitem__, i) for i, node in enumerate(nodes)}


def _fixed_parts(roots: Sequence[Expr], varying_names: Sequence[str]) -> list[Expr]:
    """The largest parts of ``roots`` that take some computing and do not vary within a stretch."""
    varying = dependents(roots, varying_names)
    return [
        node
        for node in walk(roots, lambda node: node not in varying)
        if node not in varying and node.args
    ]
