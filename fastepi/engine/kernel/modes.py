"""Between two steps: changing sides, starting and ending a slide, and firing triggers.

Each change is made and its outcome then measured, in rounds, until a round changes nothing. So a
trajectory slides if the field beyond a threshold that it has just crossed sends it back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from fastepi.engine.codegen.flow import Index, Pointer, Var, count, loop, when
from fastepi.engine.codegen.values import Int, Mask, Real, larger, smaller, where
from fastepi.engine.kernel.guards import Guards, name_of
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.saltation import Saltation
from fastepi.engine.kernel.tolerance import Tolerance
from fastepi.engine.kernel.triggers import Triggers, elapsed
from fastepi.engine.status import NEEDS_SLOT, Status

# So many crossings in a row, each within this share of the time so far, are piling up at a point
# where surfaces meet.
_MOST_HASTY_CROSSINGS, _HASTY = 1000.0, 1e-9
# After so many, a function that would not move by its tolerance in the time of a whole pile is at
# rest on its threshold, as x - y is at a symmetric equilibrium. Only round-off crosses there.
_HASTY_CROSSINGS_AT_REST = 16.0
# Orbits spiral into a surface of order 2 for ever. They slide once they stay within the tolerance
# of it, but not one below this rtol: ten times the crossings give only two more digits.
_NARROWEST_SPIRAL = 1e-8
# How a slide ends: on the switch's side, on its other side, or wherever its function is.
_STAY, _TURN_BACK, _BY_VALUE = 1.0, 2.0, 3.0


def _lookup(values: Sequence[int], index: Index) -> Int:
    found: Int = Pointer.constants([*map(int, values), 0])[index]
    return found


class Modes:
    """Stages all changes of mode."""

    def __init__(
        self,
        lanes: Lanes,
        guards: Guards,
        triggers: Triggers | None,
        tolerance: Tolerance,
        refresh: Callable[[Mask], None],
        saltation: Saltation | None = None,
    ) -> None:
        self._lanes, self._guards, self._triggers = lanes, guards, triggers
        self._tolerance, self._refresh, space = tolerance, refresh, lanes.space
        self._switching, self._saltation = guards.switching, saltation
        self._can_slide = any(self._switching.orders)
        self._due, self._hit, self._lifted = (space.frame_cell() for _ in range(3))
        self._last_crossing, self._hasty = space.frame_cell(), space.frame_cell()
        self._occupied = space.frame_block(guards.slots)
        # Each switch's rate and push before this crossing.
        self._before = [space.scratch_block(guards.switches) for _ in range(2)]

    def start(self) -> None:
        """Set up lanes whose state has just been loaded."""
        if self._saltation:
            self._saltation.start()
        self._guards.start()
        self._due.set(1.0)
        self._last_crossing.set(self._lanes.t.get())
        for cell in (self._hit, self._hasty, self._lifted):
            cell.set(0.0)
        for s in count(0, self._guards.slots):
            self._occupied[s] = 0.0
        if self._triggers:
            self._triggers.start()

    def note(self, accepted: Mask, lifted: Mask) -> None:
        """Keep for `settle` what `Crossings` found in a step, and if a state was lifted to zero."""
        self._lifted.set(where(lifted, 1.0, 0.0))
        found = where(accepted, self._guards.found.get(), 0.0)
        self._hit.set(found)
        self._due.set(where(accepted, abs(found) + self._guards.drifted.get(), 0.0))

    def settle(self, at_stop: Mask | None, pass_stops: Callable[[], None]) -> None:
        """Bring the modes up to date in the lanes that need it, after any jumps at a stop."""
        lanes, guards = self._lanes, self._guards
        due, hit = lanes.running() & (self._due.get() > 0.0), self._hit.get()
        if at_stop is not None:  # a jump may undo the crossing
            due, hit = due | at_stop, where(at_stop, 0.0, hit)
        with when(due, rare=True):
            guards.remember()
            if self._saltation:
                self._saltation.begin(due, self._triggers.held if self._triggers else None)
            pass_stops()
            due &= lanes.running()
            hit = where(due, hit, 0.0)
            self._count_crossing(hit.ne(0.0))
            guards.weigh()
            self._refresh(due)
            guards.measure()
            if self._saltation:
                self._saltation.measure_crossings()
            self._rounds(due, hit, self._cross(hit))
            if self._saltation:
                self._saltation.end(due)
            guards.set_bounds(due)
            self._due.set(0.0)

    def _count_crossing(self, mask: Mask) -> None:
        lanes = self._lanes
        hasty = lanes.t.get() - self._last_crossing.get() < elapsed(lanes) * _HASTY
        self._hasty.update(mask, where(hasty, self._hasty.get() + 1.0, 0.0))
        self._last_crossing.update(mask, lanes.t.get())
        lanes.end(mask & (self._hasty.get() > _MOST_HASTY_CROSSINGS), float(Status.SLIDING))

    def _cross(self, hit: Real) -> Mask:
        """Change the side of the switch that cut the step short; return where that was done."""
        guards, crossed = self._guards, Var(hit.ne(hit))
        direction = where(hit < 0.0, -1.0, 1.0)
        piling_up = self._hasty.get() > _HASTY_CROSSINGS_AT_REST
        pile_time = elapsed(self._lanes) * (_HASTY * _MOST_HASTY_CROSSINGS)
        for k in count(0, guards.switches):
            self._before[0][k], self._before[1][k] = guards.rate[k], guards.push[k]
            mine = abs(hit).eq(name_of(k)) & guards.slot[k].eq(0.0)
            with when(mine):
                level = where(hit < 0.0, guards.low[k], guards.high[k])
                mine &= (guards.value[k] - level) * direction >= -guards.tolerance(k)
                # If the field leads back, only the step's own error has crossed.
                spurious = guards.rate[k] * direction < 0.0
                spurious |= piling_up & (abs(guards.rate[k]) * pile_time < guards.tolerance(k))
                guards.loosen(mine & spurious, k)
                mine &= ~spurious
                if self._saltation:
                    self._saltation.before_crossing(mine, k)
                # A compartment that was lifted back to zero is on the threshold, not past it.
                lands = mine & guards.value[k].eq(level) & guards.side[k].ne(level)
                lands &= self._lifted.get() > 0.0
                guards.take_side(lands, k, level)
                guards.cross(mine & ~lands, k, level, direction)
                crossed.set(crossed.get() | mine)
        return crossed.get()

    def _rounds(self, due: Mask, hit: Real, crossed: Mask) -> None:
        """In each round a lane makes the first kind of change that it needs."""
        lanes, guards, saltation = self._lanes, self._guards, self._saltation
        active, stale, untried = Var(due & lanes.running()), Var(crossed), Var(crossed)
        unused_hit, off_surface = Var(where(crossed, 0.0, hit)), Var(due)
        cascade = Var(hit.like(0.0))
        with loop() as leave_if:
            with when(stale.get()):
                self._refresh(stale.get())
                guards.measure()
            quiet = active.get() & ~self._take_sides(active.get())
            if self._can_slide:
                trying = quiet & untried.get()
                untried.set(untried.get() & ~trying)
                quiet &= ~self._begin_slide(trying, hit)
            if guards.slots:
                ended = self._end_slide(quiet, unused_hit.get())
                unused_hit.set(where(quiet, 0.0, unused_hit.get()))
                quiet &= ~ended
            if saltation:
                saltation.set_off(active.get() & ~quiet)
            if guards.slots:
                lanes.end(quiet & guards.ambiguous[0].ne(0.0), float(Status.SLIDING))
                moved = self._put_back(quiet & off_surface.get())
                off_surface.set(off_surface.get() & ~quiet)
                quiet &= ~moved
            if saltation:
                saltation.note_conditions(quiet, guards.holds)
                quiet &= ~saltation.pass_dates(quiet)
            if self._triggers:
                quiet &= ~self._triggers.fire(quiet & lanes.running(), cascade, saltation)
            active.set(active.get() & ~quiet & lanes.running())
            stale.set(active.get())
            leave_if(~active.get().any())

    def _take_sides(self, mask: Mask) -> Mask:
        """Follow functions that a jump or another switch has moved; return where any was."""
        guards, changed = self._guards, Var(mask.like(False))
        for k in count(0, guards.switches):
            moved = mask & guards.has_moved_off(k)
            with when(moved):
                guards.take_side(moved, k, guards.value[k])
                changed.set(changed.get() | moved)
        return changed.get()

    def _begin_slide(self, mask: Mask, hit: Real) -> Mask:
        """Slide on the surface just crossed if it attracts; return where it does."""
        guards, switching, began = self._guards, self._switching, Var(mask.like(False))
        direction = where(hit < 0.0, -1.0, 1.0)
        for k in count(0, guards.switches):
            order = _lookup(switching.orders, k)
            before, after = self._before[1][k] * direction, guards.push[k] * direction
            mine = mask & abs(hit).eq(name_of(k)) & (before > 0.0) & (after < 0.0) & (order > 0)
            with when(mine):
                widening = larger(_NARROWEST_SPIRAL / self._lanes.arguments.real("rtol"), 1.0)
                reach = guards.tolerance(k) * (widening * 2.0) * smaller(before, -after)
                mine &= (guards.rate[k] * guards.rate[k] <= reach) | order.eq(1)
                if self._saltation:  # the phase of an endless spiral has no derivative
                    self._saltation.give_up(mine & order.eq(2))
                    mine &= order.eq(1)
                cluster = _lookup(switching.clusters, k)
                slot = self._free_slot(mine, cluster)
                self._lanes.end(mine & slot.eq(0.0), float(NEEDS_SLOT))
                if guards.slots:
                    guards.hold(mine, k, slot)
                    self._join(mine, cluster, slot)
                began.set(began.get() | mine)
        return began.get()

    def _free_slot(self, mask: Mask, cluster: Int) -> Real:
        """Take a slot of a cluster, and return its number; 0 if there is none."""
        number, firsts = Var(self._lanes.space.real(0.0)), self._switching.first_slots
        if self._guards.slots:
            for s in count(_lookup(firsts, cluster), _lookup(firsts, cluster + 1)):
                takes = mask & number.get().eq(0.0) & self._occupied[s].eq(0.0)
                number.set(where(takes, name_of(s), number.get()))
                self._occupied.update(takes, s, 1.0)
        return number.get()

    def _join(self, mask: Mask, cluster: Int, slot: Real) -> None:
        """Put into a new slot the other switches that are the same surface, written otherwise.

        They are at a threshold too, and have turned round too. One that only happened to be there
        soon drifts off, which ends the slide, and then comes back by itself.
        """
        guards, switching = self._guards, self._switching
        for k in count(0, guards.switches):
            own = _lookup(switching.clusters, k)
            can_join = (own.eq(cluster) | (own < 0)) & _lookup(switching.can_jump, k).ne(0)
            value, low, high = guards.value[k], guards.low[k], guards.high[k]
            level = where(value - low < high - value, low, high)
            near = abs(value - level) <= guards.tolerance(k)
            rate, push = (block[k] for block in self._before)
            rate_turned = rate * guards.rate[k] < 0.0
            turned = rate_turned | (push * guards.push[k] < 0.0)
            joins = mask & can_join & guards.slot[k].eq(0.0) & near & turned
            with when(joins):
                direction = where(where(rate_turned, rate, push) < 0.0, -1.0, 1.0)
                guards.cross(joins, k, level, direction)
                guards.hold(joins, k, -slot)
                if self._saltation:
                    self._saltation.joins(joins, k)

    def _end_slide(self, mask: Mask, hit: Real) -> Mask:
        """Empty one slot whose surface no longer holds the trajectory; return where one was."""
        guards = self._guards
        slot, how = Var(hit.like(0.0)), Var(hit.like(0.0))

        def choose(where_so: Mask, number: Real, manner: float) -> None:
            slot.set(where(mask & where_so, number, slot.get()))
            how.set(where(mask & where_so, manner, how.get()))

        for s in count(0, guards.slots):  # the last reason wins
            here, there = (
                (self._occupied[s] > 0.0) & (~(guards.value[g] > 0.0) | hit.eq(-name_of(g)))
                for g in (s * 2 + guards.switches, s * 2 + (guards.switches + 1))
            )
            choose(here, name_of(s), _STAY)
            choose(there, name_of(s), _TURN_BACK)
            choose(here & there, name_of(s), _BY_VALUE)
        for k in count(0, guards.switches):
            left = guards.is_outside(k) | abs(hit).eq(name_of(k))
            choose(guards.slot[k].ne(0.0) & left, abs(guards.slot[k]), _BY_VALUE)
        ended = slot.get() > 0.0
        with when(ended):
            for k in count(0, guards.switches):
                member = ended & abs(guards.slot[k]).eq(slot.get())
                side = where(how.get().eq(_STAY), guards.side[k], guards.other[k])
                side = where(how.get().eq(_BY_VALUE), guards.value[k], side)
                guards.take_side(member, k, side, guards.level(k))
                guards.slot.update(member, k, 0.0)
            for s in count(0, guards.slots):
                self._occupied.update(slot.get().eq(name_of(s)), s, 0.0)
        return ended

    def _put_back(self, mask: Mask) -> Mask:
        """Undo any drift from the surfaces; return where there was some."""
        guards, off = self._guards, Var(mask.like(False))
        guards.set_bounds(mask)
        for k in count(0, guards.switches):
            spirals = (guards.slot[k] > 0.0) & _lookup(self._switching.orders, k).eq(2)
            off.set(off.get() | (mask & (guards.has_drifted(k, guards.value[k]) | spirals)))
        with when(off.get()):
            guards.put_back(off.get())
            self._tolerance.correct(off.get())
        return off.get()

    def finish(self, lane: Index) -> None:
        """Write on how many surfaces one lane was sliding, and how often its triggers fired."""
        surfaces = Var(Real.of(0.0))
        for s in count(0, self._guards.slots):
            surfaces.set(surfaces.get() + self._occupied.address(s)[lane])
        self._lanes.arguments.array("sliding")[self._lanes.row_of(lane)] = surfaces.get().to_int()
        if self._triggers:
            self._triggers.finish(lane)
