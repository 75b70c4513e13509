"""What the parts of the coordinator share: the swarm, the requests, the passes, and the way to command a craft."""

import math
from collections.abc import Mapping

import numpy as np

from covey_flight.app import Cycle
from covey_flight.missions.formation.track import SAME_INSTANT_S
from covey_flight.wire.codec import pack
from covey_flight.wire.messages import Command
from covey_flight.wire.request_id import RequestId
from covey_ground.missions.formation.agreement.record import Request
from covey_ground.missions.formation.legs.contact import GroundReach
from covey_ground.missions.formation.legs.grid import ReferenceOrbit, warm_up_s
from covey_ground.missions.formation.legs.swarm import Swarm
from covey_ground.ops.commander import SendCommand

STANDING_S = 30 * 86_400.0  # the lifetime of an order that holds whenever it arrives


class OrderSent(RequestId, frozen=True):
    leg: int
    command: str
    slot: str | None = None  # the name of the one that a craft is offered in mid-manoeuvre


class Office:
    def __init__(self, swarm: Swarm, requests: list[Request], contact: GroundReach) -> None:
        self.swarm, self.terms, self.requests, self.contact = swarm, swarm.terms, requests, contact
        self.take_reference()

    def take_reference(self) -> None:
        record = self.swarm.record
        self.reference = ReferenceOrbit(self.terms, record.reference_s, np.array(record.reference))

    @property
    def open_requests(self) -> list[Request]:
        return [request for request in self.requests if not request.phase.is_outcome]

    def proposal(self, number: int) -> Request | None:
        return next((each for each in self.requests if each.number == number and not each.is_way_back), None)

    def way_back_of(self, request: Request) -> Request | None:
        return next(
            (each for each in self.requests if each.number == request.number and each.is_way_back), None
        )

    def send(
        self,
        cycle: Cycle,
        leg: int,
        commands: Mapping[str, Command],
        until_s: float | None = None,
        slot: str | None = None,
    ) -> None:
        """No craft starts a command after `until_s`."""
        lifetime_s = STANDING_S if until_s is None else until_s - cycle.now_s
        for name, command in commands.items() if lifetime_s > 0 else ():
            key = OrderSent(leg, type(command).__name__, slot).key
            cycle.publish(SendCommand(key, [name], pack(command), lifetime_s))

    def earliest_start_s(self, request: Request, now_s: float) -> float:
        """For one with no fixed start, if its roll is called now: after its lead time, and after what is approved."""
        start_s = max(now_s + self.terms.lead_s, 0.0, self.swarm.busy_until_s())
        approved = [each for each in self.open_requests if each.is_approved and each.serial < request.serial]
        for each in sorted(approved, key=lambda each: math.inf if each.start_s is None else each.start_s):
            if each.start_s is None:  # it comes first, whenever that is
                start_s += each.asked.duration_s
            elif each.start_s <= start_s + SAME_INSTANT_S:
                start_s = max(start_s, each.start_s + each.asked.duration_s)
        return start_s

    def opening_s(self, request: Request, now_s: float) -> float | None:
        """When to call its roll; None if no pass is left. What is to be reviewed is agreed as soon as it can be."""
        if (
            self.terms.gnss and not request.is_scripted
        ):  # a craft must know where it is heading before it bids
            now_s = max(now_s, self.terms.track.start_s + warm_up_s(self.terms.step_s))
        start_s, soonest_s = request.asked.start_s, self.contact.next_s(now_s)
        if request.is_way_back or start_s is None:
            start_s = self.earliest_start_s(request, soonest_s) if soonest_s < math.inf else None
            if request.is_way_back or start_s is None or not request.is_approved:
                return None if start_s is None else soonest_s
            return (
                self.contact.opening_s(now_s, start_s, self.terms.lead_s)
                if start_s > soonest_s + self.terms.lead_s
                else soonest_s
            )
        latest_s = self.contact.opening_s(now_s, start_s, self.terms.lead_s)
        return latest_s if request.is_approved or latest_s is None else min(soonest_s, latest_s)
