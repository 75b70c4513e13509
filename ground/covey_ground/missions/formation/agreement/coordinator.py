"""The ground's app for a formation. It hands each message to the part that deals with it, and stores what changes."""

import math

import msgspec

from covey_flight.app import App, Cycle
from covey_flight.missions.formation.messages import (
    Attendance,
    Bid,
    Distress,
    Pathless,
    Proposal,
    Recovered,
    Unbriefed,
)
from covey_flight.wire.codec import encoded
from covey_flight.wire.devices import RunUntil
from covey_ground.missions.formation.agreement import outcomes
from covey_ground.missions.formation.agreement.desk import Desk, OperatorCommand
from covey_ground.missions.formation.agreement.office import Office, OrderSent
from covey_ground.missions.formation.agreement.procedure import Procedure
from covey_ground.missions.formation.agreement.record import Request
from covey_ground.missions.formation.agreement.released import resume_released
from covey_ground.missions.formation.agreement.steward import Steward
from covey_ground.missions.formation.legs.contact import GroundReach, Window
from covey_ground.missions.formation.legs.leg import Leg
from covey_ground.missions.formation.legs.script import Script
from covey_ground.missions.formation.legs.swarm import CraftRecord, Swarm, SwarmRecord
from covey_ground.missions.formation.requests import Abort, Approve, Reconfigure, Reject
from covey_ground.missions.formation.terms import FormationTerms
from covey_ground.ops.commander import CommandEnded

SHELF = "Director"  # as released archives have it
_OLDEST_START_S = 7 * 86_400.0  # after which the scenario's states say nothing of where the craft are


class CoordinatorSettings(msgspec.Struct, frozen=True):
    terms: FormationTerms
    script: Script
    passes_s: list[Window] | None = None  # without stations, the ground is always in reach
    groups: dict[str, list[str]] = {}
    last_command_s: float = -1e300  # of the scenario's own for the ground; a run lasts at least until then


class CoordinatorReport(msgspec.Struct):
    requests: list[Request]
    legs: list[Leg]
    swarm: SwarmRecord
    end_s: float  # when all that was asked for is done


class Coordinator(App[CoordinatorSettings]):
    stored_as = SHELF
    subscribes = (
        Reconfigure,
        Approve,
        Reject,
        Abort,
        Attendance,
        Bid,
        Proposal,
        Pathless,
        Distress,
        Recovered,
        Unbriefed,
        CommandEnded,
    )
    declares = outcomes.EVENTS
    slow = True

    def boot(self) -> None:
        terms, script = self.settings.terms, self.settings.script
        record = self.storage.get("swarm", SwarmRecord)
        self._is_new = record is None
        legs = {leg.number: leg for _, leg in self.storage.items("leg/", Leg)}
        requests = (
            [request for _, request in self.storage.items("request/", Request)]
            if record
            else _requests_of(script)
        )
        swarm = Swarm(terms, record or _swarm_at_launch(terms, script), legs)
        self._office = Office(swarm, requests, GroundReach(self.settings.passes_s))
        self._desk, self._procedure = Desk(self._office, self.settings.groups), Procedure(self._office)
        self._steward = Steward(self._office)
        self._stored: dict[str, bytes] = {}
        self._told: RunUntil | None = None
        self._now_s = terms.track.start_s
        self.board.resumed.update(request.ticket for request in requests if request.ticket)

    def report(self) -> CoordinatorReport:
        office = self._office
        legs = [leg for _, leg in sorted(office.swarm.legs.items())]
        return CoordinatorReport(office.requests, legs, office.swarm.record, self._run_until().end_s)

    def step(self, cycle: Cycle) -> None:
        self._now_s = cycle.now_s
        if self._is_new:
            self._begin(cycle)
        for sender, message in cycle.inbox:
            if isinstance(message, OperatorCommand):
                self._procedure.advance(cycle)  # so that a command meets each request as it now stands
                self._desk.take(cycle, sender, message)
            elif isinstance(message, CommandEnded):
                if sent := OrderSent.of(message.request):
                    self._procedure.hear_answer(sent.leg, sent.command, message)
                    self._steward.hear_answer(cycle, sent, message)
            elif sender in self.settings.terms.vehicles:
                self._hear(cycle, sender, message)
        self._procedure.advance(cycle)
        self._steward.attend(cycle)
        if (until := self._run_until()) != self._told:
            self._told = until
            cycle.actuate(until)
        self._store()

    def _begin(self, cycle: Cycle) -> None:
        self._is_new, script = False, self.settings.script
        self.storage.put("terms", self.settings.terms)  # for whoever reviews a proposal in the archive
        if cycle.now_s > _OLDEST_START_S and not self.storage.get("legs", msgspec.Raw):
            age = (
                f"the scenario's states are {cycle.now_s / 86_400:.0f} days old, so the swarm gets no orders"
            )
            cycle.event(f"{age}; set a later epoch, or rehearse in a new folder with --start-s", "error")
        elif not resume_released(self._office, cycle, self.storage, script):
            self._steward.brief(cycle, script.start, script.hold_s, script.keeping_m_s[0])

    def _hear(self, cycle: Cycle, sender: str, mail: object) -> None:
        if isinstance(mail, Bid | Proposal):
            self._procedure.hear(cycle, sender, mail)
        elif isinstance(mail, Pathless):
            self._procedure.hear_pathless(cycle, sender, mail.leg)
        elif isinstance(mail, Distress | Recovered):
            self._steward.hear_health(cycle, sender, mail)
        elif isinstance(mail, Attendance):
            self._steward.hear_attendance(cycle, sender, mail)
            self._procedure.hear_attendance(sender, mail.number)
        elif isinstance(mail, Unbriefed):
            self._steward.rebrief(cycle, sender)

    def _run_until(self) -> RunUntil:
        least_s = self.settings.last_command_s
        return outcomes.run_until(self._office, self._now_s, least_s, self.settings.script.hold_s)

    def _store(self) -> None:
        """Only what has changed is written, and what can no longer change is not even looked at."""
        office, swarm = self._office, self._office.swarm
        oldest = min(
            (
                swarm.ordering(leg).number
                for name in swarm.record.craft
                if (leg := swarm.leg_of(name, self._now_s))
            ),
            default=0,
        )
        latest = max((each.number for each in office.requests if each.is_way_back), default=math.inf)
        entries: dict[str, tuple[object, bool]] = {"swarm": (swarm.record, False)}
        entries |= {
            f"leg/{number:09}": (leg, number < oldest and not leg.doubtful)
            for number, leg in swarm.legs.items()
        }
        entries |= {
            f"request/{each.serial:09}": (each, each.phase.is_outcome and each.number != latest)
            for each in office.requests
        }
        for key, (value, is_final) in entries.items():
            if self._stored.get(key) != b"":
                if (packed := encoded(value)) != self._stored.get(key):
                    self.storage.put(key, msgspec.Raw(packed))
                self._stored[key] = b"" if is_final else packed


def _requests_of(script: Script) -> list[Request]:
    """A scenario's own legs are requests like any other, approved in advance."""
    return [
        Request(
            serial=serial,
            number=serial + 1,
            asked=asked,
            craft=None if asked.craft is None else list(asked.craft),
            is_scripted=True,
            is_approved=True,
            keeping_m_s=script.keeping_m_s[serial + 1],
            run_until_s=(asked.start_s or 0.0) + asked.duration_s + asked.hold_s,
        )
        for serial, asked in enumerate(script.requests)
    ]


def _swarm_at_launch(terms: FormationTerms, script: Script) -> SwarmRecord:
    starts = {slot.name: slot.state for slot in script.start.slots}
    craft = {
        name: CraftRecord(0.0, starts.get(name, (0.0,) * 6), vehicle.delta_v_budget_m_s)
        for name, vehicle in terms.vehicles.items()
    }
    return SwarmRecord(craft, 0.0, terms.track.reference, script.end_s)
