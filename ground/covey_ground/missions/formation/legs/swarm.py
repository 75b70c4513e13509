"""What the ground believes of its swarm: the legs that each craft flies, its health, and where it last said it was."""

import math

import msgspec
import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.paths import (
    EncodedTrajectory,
    KeptSlot,
    Unyielding,
    burns_of,
    coasting,
    encode,
)
from covey_flight.missions.formation.guidance.regrid import TimedPath, regridded
from covey_flight.missions.formation.relative_motion import RelativeModel
from covey_flight.missions.formation.track import SAME_INSTANT_S
from covey_flight.wire.messages import State
from covey_ground.missions.formation.legs.leg import Leg
from covey_ground.missions.formation.terms import FormationTerms


class CraftRecord(msgspec.Struct, array_like=True):
    t_s: float
    state: State  # in LVLH, then
    budget_m_s: float  # what it then had left
    is_adrift: bool = False
    serial: int = 0  # of its last change of mode
    has_reported: bool = False  # until then, its state is the operator's word


class SwarmRecord(msgspec.Struct):
    craft: dict[str, CraftRecord]
    reference_s: float  # when the reference was last known, from the operator or from a fix
    reference: State
    attended_s: float  # until when a run with an operator goes on
    has_fix: bool = False
    next_leg: int = 0
    next_call: int = 0
    revision: int = 0  # rises whenever what a craft is going to do changes, which makes any proposal stale
    warning_serial: int = 0
    warned_of: list[str] = []


class Swarm:
    def __init__(self, terms: FormationTerms, record: SwarmRecord, legs: dict[int, Leg]) -> None:
        self.terms, self.record, self.legs = terms, record, legs

    @property
    def adrift(self) -> list[str]:
        return [name for name, craft in self.record.craft.items() if craft.is_adrift]

    def take_numbers(self, count: int) -> int:
        """For so many legs. Returns the first."""
        self.record.next_leg += count
        return self.record.next_leg - count

    def take_call(self) -> int:
        self.record.next_call += 1
        return self.record.next_call

    def ordering(self, leg: Leg) -> Leg:
        """The leg whose orders brought this one."""
        return leg if leg.follows is None else self.legs[leg.follows]

    def leg_of(
        self, craft: str, t_s: float, if_in_doubt: bool = False, before: float = math.inf
    ) -> Leg | None:
        """The leg in force, by the craft's own rule, of those numbered `before` this.

        A leg that it only may have counts `if_in_doubt`.
        """
        for leg in (leg for number, leg in sorted(self.legs.items(), reverse=True) if number < before):
            ordering = self.ordering(leg)
            has_it = craft in ordering.craft or (if_in_doubt and craft in ordering.doubtful)
            if has_it and leg.from_s <= t_s + SAME_INSTANT_S:
                return leg
        return None

    def manoeuvres(self) -> list[Leg]:
        """That any craft flies or may fly, in order."""
        return [
            leg for _, leg in sorted(self.legs.items()) if not leg.is_hold and (leg.craft or leg.doubtful)
        ]

    def busy_until_s(self) -> float:
        """A manoeuvre that was called off does not count, though one craft may be flying it."""
        return max(
            (leg.until_s for leg in self.manoeuvres() if leg.craft or not leg.is_scrubbed), default=-math.inf
        )

    def course(self, craft: str, model: RelativeModel, if_in_doubt: bool = False) -> EncodedTrajectory:
        """The path that it flies over a new leg's time, if it takes no part in that leg."""
        track, told = model.track, self.record.craft[craft]
        leg, drag_m2_kg = (
            self.leg_of(craft, track.start_s, if_in_doubt),
            self.terms.vehicles[craft].drag_m2_kg,
        )
        slot = leg.slots.get(craft) if leg and not told.is_adrift else None
        if leg and slot and craft in leg.movers:
            path = regridded(model, TimedPath(leg.from_s, leg.track.step_s, leg.paths[craft]))
            burns_m_s2, known = np.zeros((track.steps, 3)), burns_of(path)[: track.steps]
            burns_m_s2[: len(known)] = known
            path = encode(0, np.array(path.state), burns_m_s2, drag_m2_kg, path.one_nozzle)
            knot, berth_m = (
                int(model.times_s.searchsorted(leg.until_s - SAME_INSTANT_S)),
                3**0.5 * leg.rules.spacing.tube_m,
            )
        elif leg and slot and leg.keep != "coast":
            path = coasting(
                0,
                track.steps,
                np.array(slot.later(leg.keep, model.reference[0], track.forces).state),
                drag_m2_kg,
            )
            hold = leg if leg.is_hold else self.legs[leg.number + 1]
            knot, berth_m = 0, hold.room_m if self.terms.vehicles[craft].has_thruster else 0.0
        else:
            return coasting(
                0, track.steps, self.drifted(craft, track.start_s, model.reference[0]), drag_m2_kg
            )
        joins = None if leg.keep == "coast" else KeptSlot(leg.keep, slot.kept(leg.keep), knot)
        return msgspec.structs.replace(path, unyielding=Unyielding(berth_m, joins))

    def drifted(self, craft: str, t_s: float, reference: Array) -> Array:
        """Where it is at this time if it coasts: from its last report, or from the end of a manoeuvre since then."""
        told, leg = self.record.craft[craft], self.leg_of(craft, t_s)
        from_s, state = told.t_s, told.state
        has_moved = leg and leg.follows is not None and craft in self.ordering(leg).movers
        if leg and has_moved and leg.from_s > from_s and not told.is_adrift:
            from_s, state = leg.from_s, leg.slots[craft].state
        drag_m2_kg = self.terms.vehicles[craft].drag_m2_kg
        return self.terms.track.coasted_lvlh(np.array(state), drag_m2_kg, from_s, t_s, reference)
