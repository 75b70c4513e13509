"""Takes each request through the phases of `phases.py`, and does what belongs to entering each."""

import math
from collections.abc import Mapping

import msgspec

from covey_flight.app import Cycle
from covey_flight.errors import KeyProblem
from covey_flight.missions.formation.messages import (
    Assignment,
    Bid,
    BidRequest,
    Go,
    Objection,
    Proposal,
    RollCall,
    Scrub,
)
from covey_flight.missions.formation.relative_motion import model_of
from covey_flight.missions.formation.track import SAME_INSTANT_S, grid_of
from covey_flight.wire.codec import MalformedError
from covey_flight.wire.devices import EndRun
from covey_flight.wire.messages import Command
from covey_ground.missions.formation.agreement import outcomes
from covey_ground.missions.formation.agreement.auction import Auction
from covey_ground.missions.formation.agreement.clearance import clearances, legs_of
from covey_ground.missions.formation.agreement.milestones import Milestones
from covey_ground.missions.formation.agreement.office import Office
from covey_ground.missions.formation.agreement.phases import TRANSITIONS, Milestone, Phase
from covey_ground.missions.formation.agreement.planning import check_bystanders, plan_of
from covey_ground.missions.formation.agreement.record import Attempt, Request, Tender, listed_pairs
from covey_ground.missions.formation.agreement.refusals import why_no_burns, why_too_risky
from covey_ground.missions.formation.agreement.validator import PlanValidator
from covey_ground.missions.formation.legs.margins import round_s
from covey_ground.ops.commander import CommandEnded

# Of lead time. A way back is agreed in under a hundred, and each one lost makes it dearer.
_WAY_BACK_ROUNDS = 240
_ANSWERED = {"Clearance": Phase.CLEARING, "Go": Phase.ARMING}  # the other orders are answered by mail


class Procedure:
    def __init__(self, office: Office) -> None:
        self._office = office
        # Of the one attempt that is being agreed. After a reboot they are made anew.
        self._auction: Auction | None = None
        self._validator: PlanValidator | None = None
        self._objections: dict[str, Objection] = {}
        self._review_s: float | None = -math.inf

    # What comes in.

    def hear(self, cycle: Cycle, sender: str, mail: Bid | Proposal) -> None:
        request = self._request_of(mail.leg)
        if not (request and (attempt := request.attempt) and attempt.plan):
            return
        if isinstance(mail, Bid) and request.phase is Phase.BIDDING and sender in attempt.awaited:
            attempt.awaited.remove(sender)
            attempt.bids[sender], self._auction = mail, None
        elif isinstance(mail, Proposal) and request.phase is Phase.NEGOTIATING and sender in attempt.bids:
            attempt.proposals[sender] = max(
                attempt.proposals.get(sender, mail), mail, key=lambda each: each.serial
            )
            soon_s = (
                cycle.now_s + attempt.plan.order.rules.round_s / 4
            )  # when the rest of this round's are in
            self._review_s = soon_s if self._review_s is None else min(self._review_s, soon_s)

    def hear_pathless(self, cycle: Cycle, sender: str, leg: int) -> None:
        request = self._request_of(leg)
        if request and request.phase is Phase.NEGOTIATING and request.plan and request.plan.order.rules.burns:
            self._refuse(cycle, request, why_no_burns(self._office.terms, sender))

    def hear_attendance(self, sender: str, call: int) -> None:
        for request in self._office.open_requests:
            attempt = request.attempt if request.phase in (Phase.CALLING, Phase.RECALLING) else None
            if attempt and attempt.call == call and sender in attempt.awaited:
                attempt.awaited.remove(sender)
                attempt.present += [sender] if request.phase is Phase.CALLING else []

    def hear_answer(self, leg: int, command: str, answer: CommandEnded) -> None:
        request = self._request_of(leg)
        if not (request and (attempt := request.attempt) and attempt.plan):
            return
        if answer.stage == "failed" and command in ("Manoeuvre", *_ANSWERED):
            attempt.refusals.append(f"{answer.craft} refused: {answer.detail}")
        elif (
            answer.stage == "completed"
            and _ANSWERED.get(command) is request.phase
            and answer.craft in attempt.awaited
        ):
            attempt.awaited.remove(answer.craft)

    def _request_of(self, leg: int) -> Request | None:
        return next((request for request in self._office.open_requests if request.leg == leg), None)

    # The table.

    def advance(self, cycle: Cycle) -> None:
        """One request's step may free another's, so this goes round until none moves."""
        while any(self._step(cycle, request) for request in self._office.open_requests):
            pass

    def _step(self, cycle: Cycle, request: Request) -> bool:
        milestones = Milestones(self._office, cycle, request)
        for milestone in (each for each in Milestone if (request.phase, each) in TRANSITIONS):
            if self._is_reached(cycle, request, milestone) or milestones.is_reached(milestone):
                before, request.phase = request.phase, TRANSITIONS[request.phase, milestone]
                if request.attempt:
                    request.attempt.entered_s = cycle.now_s
                self._enter(cycle, request, before)
                return True
        return False

    def _is_reached(self, cycle: Cycle, request: Request, milestone: Milestone) -> bool:
        """The two milestones that take the procedure's own work to tell."""
        if (attempt := request.attempt) is None or attempt.plan is None:
            return False
        if milestone is Milestone.BIDS_UNPROVEN:
            return not attempt.awaited and bool(self._auction_of(attempt).unproven())
        is_agreed = milestone is Milestone.AGREED and self._review(cycle, attempt, attempt.plan)
        return is_agreed and self._has_fair_odds(cycle, request, attempt, attempt.plan)

    def _enter(self, cycle: Cycle, request: Request, before: Phase) -> None:
        office, attempt = self._office, request.attempt
        if request.phase is Phase.CALLING:
            self._open(cycle, request)
        elif request.phase is Phase.BIDDING and before is Phase.CALLING and attempt:
            self._invite(cycle, request, attempt)
        elif attempt and (plan := attempt.plan):
            self._go_on(cycle, request, attempt, plan)
        outcomes.enter(office, cycle, request, before)

    def _go_on(self, cycle: Cycle, request: Request, attempt: Attempt, plan: Tender) -> None:
        office, leg = self._office, plan.order.leg
        match request.phase:
            case Phase.BIDDING:
                unproven = self._auction_of(attempt).unproven()
                self._ask(cycle, request, {name: BidRequest(leg, [slot]) for name, slot in unproven.items()})
            case Phase.NEGOTIATING:
                self._assign(cycle, request, attempt, plan)
            case Phase.PROPOSED:
                attempt.agreed_at_s, attempt.proposals = cycle.now_s, {}
            case Phase.CLEARING:
                attempt.contact_s = self._contact_s(cycle)
                self._ask(cycle, request, clearances(office, attempt, *legs_of(office, request)))
            case Phase.ARMING:
                attempt.contact_s = self._contact_s(cycle)
                manoeuvre, hold = legs_of(office, request)
                cleared = set(attempt.present) - set(attempt.awaited)
                manoeuvre.doubtful = [name for name in office.terms.vehicles if name in cleared]
                manoeuvre.ordered_s = cycle.now_s
                office.swarm.legs |= {manoeuvre.number: manoeuvre, hold.number: hold}
                office.swarm.record.revision += 1
                self._ask(cycle, request, dict.fromkeys(manoeuvre.doubtful, Go(leg)))
            case Phase.RECALLING:
                attempt.call = office.swarm.take_call()
                self._ask(cycle, request, dict.fromkeys(plan.movers, RollCall(attempt.call)))
            case Phase.SCRUBBING:
                manoeuvre = office.swarm.legs[leg]
                told = [name for name in office.terms.vehicles if name in attempt.present]
                manoeuvre.craft, manoeuvre.doubtful, manoeuvre.ordered_s = [], told, cycle.now_s
                manoeuvre.is_recalled = True
                self._ask(cycle, request, dict.fromkeys(told, Scrub(leg)))

    def _ask(self, cycle: Cycle, request: Request, commands: Mapping[str, Command]) -> None:
        assert request.attempt is not None
        request.attempt.awaited = list(commands)
        until_s = request.attempt.deadline_s(request.phase)
        if request.phase is Phase.RECALLING:  # an answer says only that the craft could hear just then
            until_s = min(until_s, self._office.contact.next_s(cycle.now_s, 0.0) + request.attempt.patience_s)
        self._office.send(cycle, -1 if request.leg is None else request.leg, commands, until_s)

    def _contact_s(self, cycle: Cycle) -> float | None:
        ends_s = self._office.contact.ends_s(cycle.now_s)
        return ends_s if ends_s < math.inf else None

    # Agreeing on a manoeuvre.

    def _open(self, cycle: Cycle, request: Request) -> None:
        terms, start_s = self._office.terms, request.asked.start_s
        lead_s = terms.lead_s if start_s is None else min(terms.lead_s, start_s - cycle.now_s)
        if request.is_way_back:
            lead_s = min(lead_s, _WAY_BACK_ROUNDS * round_s(terms.radio))
        call = self._office.swarm.take_call()
        request.attempt = Attempt(
            cycle.now_s, lead_s, self._contact_s(cycle), call, start_s, entered_s=cycle.now_s
        )
        request.tries += 1
        self._ask(cycle, request, dict.fromkeys(terms.vehicles, RollCall(call)))

    def _invite(self, cycle: Cycle, request: Request, attempt: Attempt) -> None:
        office, swarm = self._office, self._office.swarm
        if attempt.start_s is None:
            attempt.opened_s, attempt.start_s = cycle.now_s, self._start_s(cycle, request, attempt)
        attempt.revision, attempt.adrift = swarm.record.revision, swarm.adrift
        self._auction, self._validator, self._objections = None, None, {}
        parent = office.proposal(request.number) if request.is_way_back else None
        try:
            if parent and parent.until_s is not None and attempt.start_s >= parent.until_s:
                raise KeyProblem("", request.detail or "it would be over before a way back could start")
            plan = plan_of(office, request, attempt.start_s, swarm.take_numbers(2))  # and one for its hold
            check_bystanders(office, plan, attempt.present)
        except (KeyProblem, MalformedError) as problem:
            request.failure, request.may_retry = (
                problem.text if isinstance(problem, KeyProblem) else str(problem),
                False,
            )
            return
        attempt.plan = plan
        orders = {
            name: msgspec.structs.replace(plan.order, briefing=office.terms.briefing(name, plan.track, []))
            for name in plan.movers
        }
        self._ask(cycle, request, orders)

    def _start_s(self, cycle: Cycle, request: Request, attempt: Attempt) -> float:
        """On a knot of the leg before, so that a craft that never hears of this one still shares the others' fixes."""
        office = self._office
        start_s = (
            cycle.now_s + attempt.lead_s
            if request.is_way_back
            else office.earliest_start_s(request, cycle.now_s)
        )
        if (before := office.swarm.leg_of(next(iter(office.terms.vehicles)), start_s)) is None:
            return start_s
        steps = math.ceil((start_s - before.from_s - SAME_INSTANT_S) / before.track.step_s)
        return before.from_s + steps * before.track.step_s

    def _auction_of(self, attempt: Attempt) -> Auction:
        assert attempt.plan is not None
        self._auction = self._auction or Auction(
            model_of(attempt.plan.track), self._office.terms.vehicles, attempt
        )
        return self._auction

    def _assign(self, cycle: Cycle, request: Request, attempt: Attempt, plan: Tender) -> None:
        auction, rules = self._auction_of(attempt), plan.order.rules
        reason = auction.why_impossible(request.is_scripted) or self._why_finish(
            request, plan, auction.bound_m_s
        )
        if reason:
            self._refuse(cycle, request, reason)
            return
        negotiate = auction.award(self._office.terms.max_assignment_solves)
        cycle.event(f"slots assigned; with collisions ignored, {attempt.bound_m_s:.4f} m/s would do")
        if attempt.handed_on:
            cycle.event(f"tp2 leaves {listed_pairs(attempt.handed_on)} to the distributed stage", "warning")
        first_s, ranks = cycle.now_s + rules.round_s, list(self._office.terms.vehicles)
        rounds = max(1, int((attempt.deadline_s(Phase.NEGOTIATING) - first_s) / rules.round_s) - 1)
        assignments = {
            name: Assignment(
                leg=plan.order.leg,
                slot=attempt.slots[name],
                rank=rank,
                first_round_s=first_s,
                rounds=rounds,
                negotiate=negotiate,
                drifters=plan.bystanders,
                earlier=plan.earlier,
                earlier_track=plan.earlier_track,
                fallbacks=plan.fallbacks,
            )
            for rank, name in enumerate(ranks)
            if name in attempt.slots
        }
        self._ask(cycle, request, assignments)
        self._review_s = cycle.now_s

    def _refuse(self, cycle: Cycle, request: Request, reason: str) -> None:
        """A script that asks the impossible is bad input, unless an operator has moved the swarm since."""
        request.failure, request.may_retry = reason, False
        if request.is_scripted and not any(
            each.was_armed and not each.is_scripted for each in self._office.requests
        ):
            cycle.actuate(EndRun(reason, bad_input=True))

    def _why_finish(self, request: Request, plan: Tender, bound_m_s: float) -> str:
        """Late in a manoeuvre it is cheaper to finish it, if its slots are safe to hold."""
        parent = self._office.proposal(request.number)
        if not (request.is_way_back and parent and outcomes.is_safe_to_hold(self._office, parent)):
            return ""
        steps_s = grid_of(plan.track).steps_s
        finishing_m_s = sum(plan.fallbacks[name].delta_v_m_s(steps_s) for name in plan.movers)
        if finishing_m_s > bound_m_s:
            return ""
        return f"that takes {finishing_m_s:.3g} m/s, and turning back {bound_m_s:.3g} or more"

    def _has_fair_odds(self, cycle: Cycle, request: Request, attempt: Attempt, plan: Tender) -> bool:
        if not plan.order.rules.burns:
            return True
        (self._validator or PlanValidator(plan)).weigh(attempt, self._office.terms)
        request.failure, request.may_retry = why_too_risky(self._office.terms, attempt), False
        if request.failure:
            cycle.wake_at(cycle.now_s)
        return not request.failure

    def _review(self, cycle: Cycle, attempt: Attempt, plan: Tender) -> bool:
        """Checks the proposals, if it is time to. True once there are paths to propose."""
        is_overdue = cycle.now_s + SAME_INSTANT_S >= attempt.deadline_s(Phase.NEGOTIATING)
        proposals = [attempt.proposals.get(name) for name in plan.movers]
        if self._review_s is not None and (cycle.now_s >= self._review_s or is_overdue):
            self._review_s = None
            is_settled = all(each and each.settled for each in proposals)
            if plan.order.rules.burns and not (is_settled or is_overdue):
                self._review_s = attempt.deadline_s(
                    Phase.NEGOTIATING
                )  # strips take too long to check at every turn
            elif all(proposals):
                self._validator = self._validator or PlanValidator(plan)
                objections = self._validator.review(attempt)
                fresh = {
                    name: each for name, each in objections.items() if self._objections.get(name) != each
                }
                self._office.send(cycle, plan.order.leg, fresh, attempt.deadline_s(Phase.NEGOTIATING))
                self._objections |= objections
                if not attempt.unsafe and is_settled:
                    return True
        if self._review_s is not None:
            cycle.wake_at(self._review_s)
        return is_overdue and bool(attempt.agreed)
