"""The ground's side of each leg: it assigns slots, checks the agreed paths and says go. `phases.py` has the table."""

from collections.abc import Mapping

import msgspec
import numpy as np

from covey_flight.app import App, Cycle
from covey_flight.arrays import Array, norm
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory, carried, coasting
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.messages import (
    Assignment,
    Bid,
    BidRequest,
    Distress,
    Go,
    Manoeuvre,
    Objection,
    Proposal,
    Recovered,
    Retarget,
    Scrub,
)
from covey_flight.missions.formation.relative_motion import model_of
from covey_flight.missions.formation.track import ReferenceTrack, grid_of
from covey_flight.wire.codec import MalformedError, pack
from covey_flight.wire.devices import EndRun
from covey_flight.wire.messages import Command
from covey_flight.wire.request_id import RequestId
from covey_ground.missions.formation.auction import Auction, reassign
from covey_ground.missions.formation.holds import HoldTerms, keep_orders
from covey_ground.missions.formation.phases import LEAD_LEFT, TRANSITIONS, Milestone, Phase
from covey_ground.missions.formation.plan_validator import PlanValidator
from covey_ground.missions.formation.record import NO_SLOT, LegRecord, listed, listed_pairs
from covey_ground.ops.commander import CommandEnded, SendCommand


class LegRequest(RequestId, frozen=True):
    """Why a command was sent: to end a phase of this leg, to give a craft another slot, or neither."""

    leg: int
    phase: Phase | None = None
    slot: int | None = None


class CoordinatorSettings(msgspec.Struct, frozen=True):
    track: ReferenceTrack
    vehicles: dict[str, Vehicle]
    manoeuvres: list[Manoeuvre]
    lead_s: float
    max_assignment_solves: int
    holds: list[HoldTerms] = []  # numbered along with the manoeuvres
    chief: str | None = None


class CoordinatorReport(msgspec.Struct):
    legs: list[LegRecord]


class _Health(msgspec.Struct):
    serials: dict[str, int] = {}  # of each craft's last change of mode
    adrift: dict[str, Distress] = {}


class Coordinator(App[CoordinatorSettings]):
    stored_as = "Director"
    subscribes = (Bid, Proposal, Distress, Recovered, CommandEnded)
    slow = True

    def boot(self) -> None:
        settings = self.settings
        self._grid, self._names = grid_of(settings.track), list(settings.vehicles)
        orders: list[Manoeuvre | HoldTerms] = [*settings.manoeuvres, *settings.holds]
        self._orders = sorted(orders, key=lambda order: order.leg)
        self._legs = self.storage.get("legs", list[LegRecord]) or [LegRecord() for _ in self._orders]
        self._health = self.storage.get("health", _Health) or _Health()
        self._review_s: float | None = -np.inf
        self._objections: dict[str, Objection] = {}
        self._validator: PlanValidator | None = None
        self._auction: Auction  # once the bids of a round are in

    def report(self) -> CoordinatorReport:
        return CoordinatorReport(self._legs)

    def step(self, cycle: Cycle) -> None:
        for sender, message in cycle.inbox:
            if isinstance(message, Bid | Proposal) and message.leg < len(self._legs):
                self._note(cycle, self._legs[message.leg], sender, message)
            elif isinstance(message, CommandEnded) and (request := LegRequest.of(message.request)):
                self._answered(cycle, request, message)
            elif isinstance(message, Distress | Recovered) and sender in self._names:
                self._note_health(sender, message)
        for leg, order in zip(self._legs, self._orders, strict=True):
            self._advance(cycle, leg, order)
            if not leg.phase.flies:
                break
            if cycle.now_s < self._grid.times_s[order.last]:
                self._attend(cycle, leg, order)
        self.storage.put("legs", self._legs)

    # What comes in.

    def _note(self, cycle: Cycle, leg: LegRecord, sender: str, mail: Bid | Proposal) -> None:
        if isinstance(mail, Bid) and leg.phase is Phase.BIDDING and sender in leg.awaited:
            leg.awaited.remove(sender)
            leg.bids[sender] = mail
        elif isinstance(mail, Proposal) and sender in leg.bids:
            leg.proposals[sender] = max(leg.proposals.get(sender, mail), mail, key=lambda each: each.serial)
            if self._review_s is None:  # let the rest of this round's proposals come in
                self._review_s = cycle.now_s + self._orders[mail.leg].rules.round_s / 4

    def _answered(self, cycle: Cycle, request: LegRequest, answer: CommandEnded) -> None:
        leg = self._legs[request.leg]
        if answer.stage != "completed":
            leg.refusals.append(f"{answer.craft} refused: {answer.detail}")
        elif request.slot is not None:
            leg.slots[self._names.index(answer.craft)] = request.slot
            cycle.event(f"{answer.craft} has taken another slot, since its own is blocked or taken")
        elif request.phase is leg.phase and answer.craft in leg.awaited and leg.phase is not Phase.BIDDING:
            leg.awaited.remove(answer.craft)

    def _note_health(self, name: str, news: Distress | Recovered) -> None:
        health = self._health
        if news.serial < health.serials.get(name, 0) or (
            isinstance(news, Distress) and news.knot >= len(self._grid.times_s)
        ):
            return
        health.serials[name] = news.serial
        if isinstance(news, Distress):
            health.adrift[name] = max(health.adrift.get(name, news), news, key=lambda each: each.knot)
        else:
            health.adrift.pop(name, None)
        self.storage.put("health", health)

    # The table.

    def _advance(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre | HoldTerms) -> None:
        while True:
            if isinstance(order, Manoeuvre) and order.leg:
                self._excuse(cycle, leg, order)
            ways = (each for each in Milestone if (leg.phase, each) in TRANSITIONS)
            milestone = next((each for each in ways if self._reached(each, cycle, leg, order)), None)
            if milestone is None:
                break
            before, leg.phase = leg.phase, TRANSITIONS[leg.phase, milestone]
            if isinstance(order, Manoeuvre):
                self._enter(cycle, leg, order, before, milestone)
        if (deadline_s := self._deadline_s(leg.phase, order)) > cycle.now_s:
            cycle.wake_at(deadline_s)

    def _reached(
        self, milestone: Milestone, cycle: Cycle, leg: LegRecord, order: Manoeuvre | HoldTerms
    ) -> bool:
        if isinstance(order, HoldTerms):
            return milestone is Milestone.IS_HOLD
        overdue = cycle.now_s >= self._deadline_s(leg.phase, order)
        match milestone:
            case Milestone.CRAFT_LOST:  # but after the last time for a scrub, the others are safer flying on
                return bool(self._health.adrift) and not order.leg and not (overdue and leg.go_sent)
            case Milestone.STARTED:
                return bool(cycle.now_s >= self._grid.times_s[order.first])
            case Milestone.BIDS_UNPROVEN:
                if not leg.awaited:  # the phase that comes next goes on from this auction, whichever it is
                    model = model_of(self.settings.track, order.first)
                    self._auction = Auction(model, self.settings.vehicles, leg, order)
                return not leg.awaited and bool(self._auction.unproven())
            case Milestone.BIDS_PROVEN | Milestone.ALL_ANSWERED:
                return not leg.awaited
            case Milestone.AGREED:
                return self._review(cycle, leg, order, overdue)
            case Milestone.STOOD_DOWN:
                # A craft that never heard the scrub may be flying, and then the run goes on.
                return overdue and not (leg.go_sent and leg.awaited)
        return milestone is Milestone.OVERDUE and overdue

    def _enter(
        self, cycle: Cycle, leg: LegRecord, order: Manoeuvre, before: Phase, milestone: Milestone
    ) -> None:
        taking_part = [name for name in self._names if name not in leg.drifters]
        match leg.phase:
            case Phase.BIDDING if before is Phase.WAITING:
                if chief := self.settings.chief:
                    leg.drifters[chief] = coasting(
                        order.first, order.last - order.first, np.zeros(6), self.settings.track.drag_m2_kg
                    )
                self._ask(cycle, order, dict.fromkeys(taking_part, order))
            case Phase.BIDDING:
                unproven = self._auction.unproven()
                self._ask(
                    cycle, order, {name: BidRequest(order.leg, [slot]) for name, slot in unproven.items()}
                )
            case Phase.NEGOTIATING:
                self._assign(cycle, leg, order)
            case Phase.CLEARING:
                leg.agreed_at_s = cycle.now_s
                cycle.event(f"safe paths agreed, for {leg.agreed_m_s:.4f} m/s")
                self._ask(cycle, order, self._validator_of(order).clearances(leg))
            case Phase.ARMING:
                leg.go_sent = True
                self._ask(
                    cycle, order, {name: Go(order.leg) for name in taking_part if name not in leg.adrift}
                )
            case Phase.GO:
                cycle.event("every craft is armed")
            case Phase.COMMITTED if before is Phase.ARMING:
                cycle.event("the ground was away, and it is too late to call the manoeuvre off", "warning")
            case Phase.SCRUBBED:
                start_s = self._grid.times_s[order.first]
                leg.scrub_reason = (
                    f"no safe plan was agreed by t = {start_s:g} s: {self._why(leg, before, milestone)}"
                )
                cycle.event(leg.scrub_reason, "error")
                self._ask(cycle, order, dict.fromkeys(taking_part, Scrub(order.leg)))
            case Phase.ENDED:
                cycle.actuate(EndRun(leg.scrub_reason))

    def _why(self, leg: LegRecord, before: Phase, milestone: Milestone) -> str:
        if milestone is Milestone.CRAFT_LOST:
            return f"{listed(list(self._health.adrift))} went into safe mode"
        if before is not Phase.NEGOTIATING:
            return listed(leg.refusals) or f"no answer from {listed(leg.awaited)} while {before.value}"
        silent = [name for name in self._names if name not in leg.proposals and name not in leg.drifters]
        reason = (
            f"no path from {listed(silent)}" if silent else f"{listed_pairs(leg.unsafe)} could not be settled"
        )
        return f"{reason}; allow more formation.lead_s, time or thrust"

    def _deadline_s(self, phase: Phase, order: Manoeuvre | HoldTerms) -> float:
        start_s = float(self._grid.times_s[order.first])
        if phase is Phase.SCRUBBED:
            # The run goes on a little, so that the truth shows any craft that starts all the same.
            return start_s + order.rules.round_s
        return start_s - LEAD_LEFT.get(phase, -np.inf) * self.settings.lead_s

    def _ask(self, cycle: Cycle, order: Manoeuvre, commands: Mapping[str, Command]) -> None:
        leg = self._legs[order.leg]
        leg.awaited = list(commands)
        self._send(cycle, order, LegRequest(order.leg, leg.phase), commands)

    def _send(
        self, cycle: Cycle, order: Manoeuvre | HoldTerms, request: LegRequest, commands: Mapping[str, Command]
    ) -> None:
        lifetime_s = float(self._grid.times_s[order.last]) - cycle.now_s
        for name, command in commands.items():
            cycle.publish(SendCommand(request.key, [name], pack(command), lifetime_s))

    # Agreeing on a manoeuvre.

    def _assign(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre) -> None:
        if reason := self._auction.why_impossible():
            cycle.actuate(EndRun(reason, bad_input=True))
            return
        negotiate = self._auction.award(self.settings.max_assignment_solves)
        cycle.event(f"slots assigned; with collisions ignored, {leg.bound_m_s:.4f} m/s would do")
        if leg.handed_on:
            cycle.event(f"tp2 leaves {listed_pairs(leg.handed_on)} to the distributed stage", "warning")
        first_s, earlier = cycle.now_s + order.rules.round_s, self._earlier(order)
        rounds = max(1, int((self._deadline_s(Phase.NEGOTIATING, order) - first_s) / order.rules.round_s) - 1)
        assignments = {
            name: Assignment(order.leg, slot, rank, first_s, rounds, negotiate, leg.drifters, earlier)
            for rank, (name, slot) in enumerate(zip(self._names, leg.slots, strict=True))
            if slot != NO_SLOT
        }
        self._ask(cycle, order, assignments)
        self._review_s = cycle.now_s

    def _earlier(self, order: Manoeuvre) -> dict[str, EncodedTrajectory]:
        """With passive safety: the paths of the manoeuvre before, if it ends less than an orbit before this one begins."""
        before = [each for each in self.settings.manoeuvres if each.leg < order.leg][-1:]
        for each in before if order.rules.spacing.passive_m else ():
            if self._grid.times_s[order.first] - self._grid.times_s[each.last] < self._grid.period_s:
                paths = zip(self._names, self._legs[each.leg].agreed, strict=False)
                return {name: path for name, path in paths if name not in self._legs[order.leg].drifters}
        return {}

    def _validator_of(self, order: Manoeuvre) -> PlanValidator:
        if self._validator is None or self._validator.order is not order:
            names = [*self._names, *filter(None, [self.settings.chief])]
            self._validator = PlanValidator(
                model_of(self.settings.track, order.first), names, order, self._earlier(order)
            )
        return self._validator

    def _review(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre, overdue: bool) -> bool:
        """Checks the proposals, if it is time to. True once there are paths to clear."""
        proposals = [leg.proposals.get(name) for name in self._names if name not in leg.drifters]
        if self._review_s is not None and (cycle.now_s >= self._review_s or overdue):
            self._review_s = None
            if leg.slots and all(proposals):
                objections = self._validator_of(order).review(leg)
                fresh = {
                    name: each for name, each in objections.items() if self._objections.get(name) != each
                }
                self._send(cycle, order, LegRequest(order.leg), fresh)
                self._objections |= objections
                if not leg.unsafe and all(each and each.settled for each in proposals):
                    return True
        if self._review_s is not None:
            cycle.wake_at(self._review_s)
        return overdue and bool(leg.agreed)

    # Craft that are adrift.

    def _drift(self, name: str, order: Manoeuvre, knot: int) -> Array | None:
        """Where a craft that is adrift will be at a knot of this manoeuvre."""
        told = self._health.adrift[name]
        drift = coasting(told.knot, 1, np.array(told.state), self.settings.vehicles[name].drag_m2_kg)
        try:
            return carried(model_of(self.settings.track, order.first), drift, knot).states[-1]
        except MalformedError:
            return None

    def _excuse(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre) -> None:
        """A craft that is adrift takes no part in a later manoeuvre, and the others plan round it while there is time."""
        if cycle.now_s < self._deadline_s(Phase.WAITING, order) or leg.phase.flies or leg.scrub_reason:
            return
        for name in [
            name for name in self._health.adrift if name not in leg.drifters and name not in leg.adrift
        ]:
            leg.adrift.append(name)
            leg.awaited = [each for each in leg.awaited if each != name]
            if (
                leg.phase in (Phase.CLEARING, Phase.ARMING)
                or (state := self._drift(name, order, order.first)) is None
            ):
                continue
            leg.drifters[name] = coasting(
                order.first, order.last - order.first, state, self.settings.vehicles[name].drag_m2_kg
            )
            if leg.slots:
                leg.slots[self._names.index(name)] = NO_SLOT
                leg.agreed, leg.agreed_m_s, self._review_s = [], None, cycle.now_s
                others = [each for each in self._names if each not in leg.drifters]
                self._send(
                    cycle,
                    order,
                    LegRequest(order.leg),
                    dict.fromkeys(others, Objection(order.leg, {}, leg.drifters)),
                )

    def _attend(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre | HoldTerms) -> None:
        """For a leg that is going to be flown, or is being flown."""
        lost = [name for name in self._health.adrift if name not in leg.adrift]
        back = [name for name in leg.adrift if name not in self._health.adrift and name not in leg.drifters]
        leg.adrift = [name for name in (*leg.adrift, *lost) if name not in back]
        leg.recovered = [name for name in dict.fromkeys((*leg.recovered, *back)) if name not in lost]
        if isinstance(order, HoldTerms):
            self._hold(cycle, leg, order)
            return
        for name in lost:  # it frees its own slot, and may block another's
            if (end := self._drift(name, order, order.last)) is not None:
                for craft, slot in reassign(
                    order, leg.slots, list(map(self._names.index, leg.adrift)), end[:3]
                ).items():
                    self._retarget(cycle, leg, order, self._names[craft], slot)
        for name in list(leg.recovered):
            if (free := self._other_slot(leg, order, name)) is not None:
                leg.recovered.remove(name)
                self._retarget(cycle, leg, order, name, free)

    def _hold(self, cycle: Cycle, leg: LegRecord, order: HoldTerms) -> None:
        """Until it begins, a hold follows the slots of the leg before. Its orders go out anew whenever they change."""
        if not leg.slots or cycle.now_s < self._grid.times_s[order.first]:
            leg.slots = list(self._legs[order.leg - 1].slots if order.leg else range(len(self._names)))
        else:
            for craft, name in enumerate(self._names):
                may_move = name not in leg.adrift and (name in leg.recovered or leg.slots[craft] == NO_SLOT)
                if may_move and (free := self._other_slot(leg, order, name)) is not None:
                    leg.slots[craft] = free
        if leg.slots != leg.told_slots:
            leg.told_slots, leg.orders_sent = list(leg.slots), leg.orders_sent + 1
            self._send(
                cycle, order, LegRequest(order.leg), keep_orders(order, leg, self._names, self.settings.chief)
            )
        if cycle.now_s < (start_s := self._grid.times_s[order.first]):
            cycle.wake_at(start_s)

    def _other_slot(self, leg: LegRecord, order: Manoeuvre | HoldTerms, name: str) -> int | None:
        """The nearest free slot, for a craft that has recovered and finds its own given away."""
        own, places_m = leg.slots[self._names.index(name)], np.array(order.slots)[:, :3]
        free = [slot for slot in range(len(places_m)) if slot not in leg.slots]
        if not free or (own != NO_SLOT and leg.slots.count(own) == 1):
            return None
        return free[int(norm(places_m[free] - places_m[own]).argmin())]

    def _retarget(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre, name: str, slot: int) -> None:
        names = [*self._names, *filter(None, [self.settings.chief])]
        others = {other: encoded for other, encoded in zip(names, leg.agreed, strict=True) if other != name}
        self._send(
            cycle,
            order,
            LegRequest(order.leg, slot=slot),
            {name: Retarget(order.leg, order.slots[slot], others)},
        )
