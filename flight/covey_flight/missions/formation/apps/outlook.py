"""Where a craft expects to be when a manoeuvre starts. That is what it bids from, and what it checks before it arms."""

from dataclasses import dataclass

import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.missions.formation.flight_plan import FlightPlan, OrderedLeg
from covey_flight.missions.formation.guidance.law import GuidanceLaw
from covey_flight.missions.formation.guidance.paths import KeptSlot, Trajectory, slot_states
from covey_flight.missions.formation.messages import StateEstimate
from covey_flight.missions.formation.track import SAME_INSTANT_S

TimedState = tuple[float, Array]


@dataclass(frozen=True)
class Outlook:
    plan: FlightPlan
    estimate: StateEstimate
    law: GuidanceLaw | None  # of the leg in force; None while the craft only coasts
    safe_mode: bool

    def state_at(self, t_s: float, reference: Array) -> Array:
        """`reference` is at `t_s`."""
        estimate = self.estimate
        from_s, state = self.heading(t_s, reference) or (estimate.t_s, np.array(estimate.state))
        return estimate.track.coasted_lvlh(state, estimate.drag_m2_kg, from_s, t_s, reference)

    def heading(self, t_s: float, reference: Array) -> TimedState | None:
        """Where guidance last has a hand on the craft, up to `t_s`. From there it coasts. None if it only coasts."""
        last = self.plan.in_force(t_s - 3 * SAME_INSTANT_S)
        if self.safe_mode or last is None:
            return None
        if last.target is not None:
            return self._in_manoeuvre(last, t_s)
        before = None if last.follows is None else self.plan.leg(last.follows)
        if before and before.target is not None and self.estimate.t_s < last.from_s:
            end_s, end = self._in_manoeuvre(before, before.until_s)
            if last.coasts or norm((end - before.target)[:3]) > before.rules.spacing.tube_m:
                return end_s, end
        if (slot := _slot_of(last)) is None:
            return None
        if self._is_flown_now(last) and (heading := self._in_deadband(t_s)):
            return heading
        forces = self.estimate.track.forces
        return t_s, slot_states(slot.kept, np.array([slot.slot]), reference[None], forces)[0, 0]

    def _is_flown_now(self, leg: OrderedLeg) -> bool:
        return self.law is not None and self.plan.in_force(self.estimate.t_s) is leg

    def _in_manoeuvre(self, leg: OrderedLeg, t_s: float) -> TimedState:
        law = self.law if self._is_flown_now(leg) else None
        if law and t_s < leg.until_s - SAME_INSTANT_S:
            path = law.course or law.task.agreed
            knot = _knot_of(path, t_s)
            return float(path.model.times_s[knot]), path.states[knot - path.first]
        if law and law.heading_lvlh is not None:
            return leg.until_s, law.heading_lvlh
        return leg.until_s, np.array(leg.retarget.target if leg.retarget else leg.target)

    def _in_deadband(self, t_s: float) -> TimedState | None:
        """The plan of a hold, with the present error carried along it. It says little of more than an orbit ahead."""
        estimate, course = self.estimate, self.law.course if self.law else None
        if course is None or t_s > min(
            estimate.t_s + course.model.grid.period_s, course.model.times_s[course.last]
        ):
            return None
        knot = _knot_of(course, t_s)
        error = np.array(estimate.state) - course.states[estimate.knot - course.first]
        state = course.states[knot - course.first] + course.model.carry(estimate.knot, knot) @ error
        return float(course.model.times_s[knot]), state


def _knot_of(path: Trajectory, t_s: float) -> int:
    return min(max(path.model.grid.knot_at(t_s), path.first), path.last)


def _slot_of(leg: OrderedLeg) -> KeptSlot | None:
    if leg.clearance:
        return leg.clearance.own.unyielding.joins if leg.clearance.own.unyielding else None
    if leg.keep and leg.keep.kept != "coast":
        return KeptSlot(leg.keep.kept, leg.keep.slot, leg.keep.first)
    return None
