"""The ground's side of a reconfiguration: it assigns slots, checks the agreed paths and says go."""

import dataclasses
import functools
from enum import Enum

import msgspec
import numpy as np

from covey_flight.apps.base import App, Cycle
from covey_flight.apps.formation.protocol import (
    Announcement,
    Armed,
    Assignment,
    Bid,
    BidRequest,
    Clearance,
    Go,
    Manoeuvre,
    Objection,
    Proposal,
    Ready,
    Scrub,
)
from covey_flight.arrays import Array
from covey_flight.astro.relative import Track, model_of
from covey_flight.guidance.negotiation import arrives, opening_path
from covey_flight.guidance.paths import Path, Sketch, redraw
from covey_flight.guidance.transfer import Transfer, Vehicle
from covey_flight.wire.devices import EndRun
from covey_flight.wire.messages import Mail
from covey_ground.planners.formation.assignment import collision_aware, least_fuel
from covey_ground.planners.formation.conflicts import conflicts, neighbour_lists

# As shares of the lead time, counted back from the start of the manoeuvre.
_DECIDE_BY, _ARM_BY = 0.2, 0.08


class DirectorSettings(msgspec.Struct, frozen=True):
    track: Track
    vehicles: dict[str, Vehicle]
    manoeuvres: list[Manoeuvre]
    lead_s: float
    max_assignment_solves: int


class Phase(Enum):
    WAITING = "waiting"
    BIDDING = "bidding"
    NEGOTIATING = "negotiating"
    CLEARING = "clearing"
    ARMING = "arming"
    GO = "go"
    SCRUBBED = "scrubbed"


class LegRecord(msgspec.Struct):
    """What the ground knows of one manoeuvre."""

    phase: Phase = Phase.WAITING
    awaited: list[str] = []
    bids: dict[str, Bid] = {}
    slots: list[int] = []
    bound_m_s: float = 0.0
    handed_on: list[tuple[str, str]] = []
    limit_reached: bool = False
    proposals: dict[str, Proposal] = {}
    unsafe: list[tuple[str, str]] = []
    agreed: list[Sketch] = []  # the cheapest safe set of paths so far
    agreed_m_s: float | None = None
    agreed_at_s: float | None = None
    scrub_reason: str = ""

    def fuel_m_s(self, names: list[str]) -> Array:
        return np.array([np.frombuffer(self.bids[name].fuel_m_s, "<f4") for name in names], float)


class DirectorReport(msgspec.Struct):
    legs: list[LegRecord]


class Director(App[DirectorSettings]):
    subscribes = (Bid, Proposal, Ready, Armed)
    slow = True

    def boot(self) -> None:
        self._model = model_of(self.settings.track)
        self._names = list(self.settings.vehicles)
        self._legs = self.storage.get("legs", list[LegRecord]) or [
            LegRecord() for _ in self.settings.manoeuvres
        ]
        self._review_s: float | None = -np.inf
        self._objections: dict[str, Objection] = {}

    def report(self) -> DirectorReport:
        return DirectorReport(self._legs)

    def step(self, cycle: Cycle) -> None:
        for sender, mail in cycle.letters(Mail):
            if isinstance(mail, Bid | Proposal | Ready | Armed) and mail.leg < len(self._legs):
                self._note(cycle, self._legs[mail.leg], sender, mail)
        for leg, order in zip(self._legs, self.settings.manoeuvres, strict=True):
            self._advance(cycle, leg, order)
            if leg.phase is not Phase.GO:
                break
        self.storage.put("legs", self._legs)

    def _note(self, cycle: Cycle, leg: LegRecord, sender: str, mail: Bid | Proposal | Ready | Armed) -> None:
        answers = {Phase.BIDDING: Bid, Phase.CLEARING: Ready, Phase.ARMING: Armed}
        if type(mail) is answers.get(leg.phase) and sender in leg.awaited:
            leg.awaited.remove(sender)
            if isinstance(mail, Bid):
                leg.bids[sender] = mail
        elif isinstance(mail, Proposal) and sender in leg.bids:
            leg.proposals[sender] = max(leg.proposals.get(sender, mail), mail, key=lambda each: each.serial)
            if self._review_s is None:  # let the rest of this round's proposals come in
                self._review_s = cycle.now_s + self.settings.manoeuvres[mail.leg].rules.round_s / 4

    def _advance(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre) -> None:
        start_s, lead_s = float(self._model.times_s[order.first]), self.settings.lead_s
        deadlines = {
            Phase.WAITING: start_s - lead_s,
            Phase.BIDDING: start_s - _DECIDE_BY * lead_s,
            Phase.NEGOTIATING: start_s - _DECIDE_BY * lead_s,
            Phase.CLEARING: start_s - _ARM_BY * lead_s * 1.5,
            Phase.ARMING: start_s - _ARM_BY * lead_s,
            Phase.SCRUBBED: start_s + order.rules.round_s,
        }
        overdue = cycle.now_s >= deadlines.get(leg.phase, np.inf)
        match leg.phase:
            case Phase.WAITING if overdue:
                self._ask(cycle, leg, Phase.BIDDING, dict.fromkeys(self._names, order))
            case Phase.BIDDING if not leg.awaited:
                self._assign(cycle, leg, order)
            case Phase.NEGOTIATING:
                self._review(cycle, leg, order, overdue)
            case Phase.CLEARING if not leg.awaited:
                self._ask(cycle, leg, Phase.ARMING, dict.fromkeys(self._names, Go(order.leg)))
            case Phase.ARMING if not leg.awaited:
                leg.phase = Phase.GO
                cycle.event("every craft is armed")
            case Phase.SCRUBBED if overdue:
                cycle.actuate(EndRun(leg.scrub_reason))
            case Phase.BIDDING | Phase.CLEARING | Phase.ARMING if overdue:
                silent = _listed(leg.awaited)
                self._scrub(cycle, leg, order, f"no answer from {silent} while {leg.phase.value}")
        cycle.wake_at(deadlines.get(leg.phase, np.inf))

    def _ask(self, cycle: Cycle, leg: LegRecord, phase: Phase, letters: dict[str, Mail]) -> None:
        leg.phase, leg.awaited = phase, list(letters)
        for name, mail in letters.items():
            cycle.post(mail, name)

    def _scrub(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre, reason: str) -> None:
        leg.scrub_reason = f"no safe plan was agreed by t = {self._model.times_s[order.first]:g} s: {reason}"
        cycle.event(leg.scrub_reason, "error")
        self._ask(cycle, leg, Phase.SCRUBBED, dict.fromkeys(self._names, Scrub(order.leg)))

    def _assign(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre) -> None:
        fuel_m_s = leg.fuel_m_s(self._names)
        budgets_m_s = np.array([leg.bids[name].budget_m_s for name in self._names])
        affordable_m_s = np.where(fuel_m_s <= budgets_m_s[:, None], fuel_m_s, np.inf)
        slots = np.array(self._legs[order.leg - 1].slots) if order.keep else least_fuel(affordable_m_s)
        # An optimum over lower bounds that uses only solved entries is the true optimum.
        requests: dict[str, Mail] = {
            name: BidRequest(order.leg, [slot])
            for name, slot in zip(self._names, slots.tolist(), strict=True)
            if slot not in leg.bids[name].exact
        }
        if requests:
            self._ask(cycle, leg, Phase.BIDDING, requests)
            return
        leg.bound_m_s = float(affordable_m_s[np.arange(len(slots)), slots].sum())
        if leg.bound_m_s == np.inf:
            cycle.actuate(EndRun(self._why_impossible(fuel_m_s, budgets_m_s), bad_input=True))
            return
        negotiate = True
        if order.rules.method == "tp2" and not order.keep:
            path_of = functools.cache(functools.partial(self._own_path, leg, order))
            choice = collision_aware(
                affordable_m_s, path_of, order.rules.spacing, self.settings.max_assignment_solves
            )
            slots, leg.limit_reached, negotiate = choice.slots, choice.limit_reached, bool(choice.conflicts)
            leg.handed_on = [(self._names[a], self._names[b]) for a, b in choice.conflicts]
            if negotiate:
                cycle.event(f"tp2 leaves {_pairs(leg.handed_on)} to the distributed stage", "warning")
        leg.slots = slots.tolist()
        cycle.event(f"slots assigned; with collisions ignored, {leg.bound_m_s:.4f} m/s would do")
        first_round_s = cycle.now_s + order.rules.round_s
        decide_s = self._model.times_s[order.first] - _DECIDE_BY * self.settings.lead_s
        rounds = int((decide_s - first_round_s) / order.rules.round_s) - 1
        assignments: dict[str, Mail] = {
            name: Assignment(order.leg, leg.slots[rank], rank, first_round_s, max(rounds, 1), negotiate)
            for rank, name in enumerate(self._names)
        }
        self._ask(cycle, leg, Phase.NEGOTIATING, assignments)

    def _own_path(self, leg: LegRecord, order: Manoeuvre, craft: int, slot: int) -> Path | None:
        """The very path that the craft would plan for itself."""
        name = self._names[craft]
        bid, target = leg.bids[name], np.array(order.slots[slot])
        transfer = Transfer(
            self._model, self.settings.vehicles[name], order.first, order.last, np.array(bid.state), target
        )
        _, path = opening_path(
            dataclasses.replace(transfer, budget_m_s=bid.budget_m_s), order.rules.thrust_reserve
        )
        return path if path and arrives(path, target) else None

    def _why_impossible(self, fuel_m_s: Array, budgets_m_s: Array) -> str:
        needs_m_s = fuel_m_s[np.arange(len(fuel_m_s)), least_fuel(fuel_m_s)]
        if weak := [name for name, need in zip(self._names, needs_m_s, strict=True) if need == np.inf]:
            return (
                f"{_listed(weak)} cannot reach a free slot in time; "
                "raise craft.max_thrust_n, craft.max_thrust_rate_n_s or formation.duration_s"
            )
        worst = int((needs_m_s - budgets_m_s).argmax())
        return (
            f"{self._names[worst]} needs {needs_m_s[worst]:.3g} m/s or more and has {budgets_m_s[worst]:.3g}; "
            "raise craft.delta_v_budget_m_s"
        )

    def _review(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre, overdue: bool) -> None:
        done = False
        if self._review_s is not None and (cycle.now_s >= self._review_s or overdue):
            self._review_s = None
            done = len(leg.proposals) == len(self._names) and self._check(cycle, leg, order)
        if done or (overdue and leg.agreed):
            self._clear(cycle, leg, order)
        elif overdue:
            silent = [name for name in self._names if name not in leg.proposals]
            reason = (
                f"no path from {_listed(silent)}" if silent else f"{_pairs(leg.unsafe)} could not be settled"
            )
            self._scrub(cycle, leg, order, f"{reason}; allow more formation.lead_s, time or thrust")
        elif self._review_s is not None:
            cycle.wake_at(self._review_s)

    def _check(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre) -> bool:
        """Keep the proposals if they are the best safe set yet. True if nothing better will come."""
        told = [leg.proposals[name].announcement for name in self._names]
        paths = [redraw(self._model, announcement.sketch) for announcement in told]
        unsafe = list(conflicts(paths, order.rules.spacing))
        short = [
            craft
            for craft, path in enumerate(paths)
            if not arrives(path, np.array(order.slots[leg.slots[craft]]))
        ]
        leg.unsafe = [(self._names[a], self._names[b]) for a, b in unsafe]
        leg.unsafe += [(self._names[craft], "its slot") for craft in short]
        fuel_m_s = sum(path.delta_v_m_s for path in paths)
        if not leg.unsafe and (leg.agreed_m_s is None or fuel_m_s < leg.agreed_m_s):
            leg.agreed, leg.agreed_m_s = [announcement.sketch for announcement in told], fuel_m_s
        settled = [leg.proposals[name].settled for name in self._names]
        if unaware := {craft for pair in unsafe for craft in pair if settled[craft]}:
            near = neighbour_lists(paths, order.rules.spacing.reach_m)
            for craft in sorted(unaware):
                self._object(cycle, order, craft, {self._names[other]: told[other] for other in near[craft]})
        return all(settled) and not leg.unsafe

    def _object(self, cycle: Cycle, order: Manoeuvre, craft: int, near: dict[str, Announcement]) -> None:
        name, objection = self._names[craft], Objection(order.leg, near)
        if self._objections.get(name) != objection:
            self._objections[name] = objection
            cycle.post(objection, name)

    def _clear(self, cycle: Cycle, leg: LegRecord, order: Manoeuvre) -> None:
        near = neighbour_lists(
            [redraw(self._model, sketch) for sketch in leg.agreed], order.rules.spacing.watch_m
        )
        leg.agreed_at_s = cycle.now_s
        cycle.event(f"safe paths agreed, for {leg.agreed_m_s:.4f} m/s")
        clearances: dict[str, Mail] = {
            name: Clearance(
                order.leg, leg.agreed[craft], {self._names[other]: leg.agreed[other] for other in near[craft]}
            )
            for craft, name in enumerate(self._names)
        }
        self._ask(cycle, leg, Phase.CLEARING, clearances)


def _listed(items: list[str], most: int = 6) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def _pairs(pairs: list[tuple[str, str]]) -> str:
    return _listed([f"{a} with {b}" for a, b in pairs])
