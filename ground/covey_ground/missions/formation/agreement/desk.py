"""Takes an operator's commands. One that cannot be carried out fails with the reason and the cure, and changes nothing.

While the swarm is in reach, a command stays open until the swarm has answered: with a proposal, by arming, or with the
way in which an abort ends. If it must wait for a pass or for its time, it completes once the ground has taken it on.
"""

import math

from covey_flight.app import Cycle
from covey_flight.errors import KeyProblem, nearest
from covey_flight.missions.formation.track import SAME_INSTANT_S
from covey_flight.wire.codec import MalformedError
from covey_ground.formats.unused import collecting
from covey_ground.missions.formation.agreement.milestones import LEAST_LEAD_ROUNDS, Milestones
from covey_ground.missions.formation.agreement.office import Office
from covey_ground.missions.formation.agreement.outcomes import drop
from covey_ground.missions.formation.agreement.phases import Milestone, Phase
from covey_ground.missions.formation.agreement.planning import check_reach, plan_of
from covey_ground.missions.formation.agreement.record import Request
from covey_ground.missions.formation.legs.margins import round_s
from covey_ground.missions.formation.requests import Abort, Approve, Reconfigure, Reject

OperatorCommand = Reconfigure | Approve | Reject | Abort

_MOST_OPEN = 100  # of an operator's requests
_FARTHEST_S = 90 * 86_400.0  # ahead; the reference is propagated that far, which takes about ten seconds


class Desk:
    def __init__(self, office: Office, groups: dict[str, list[str]]) -> None:
        self._office, self._groups = office, groups

    def take(self, cycle: Cycle, ticket: str, command: OperatorCommand) -> None:
        try:
            match command:
                case Reconfigure():
                    request, is_prompt = self._reconfigure(cycle, command)
                case Approve():
                    request, is_prompt = self._approve(cycle, command.number)
                case Reject():
                    request, is_prompt = self._reject(command.number), False
                case Abort():
                    request, is_prompt = self._abort(cycle)
        except KeyProblem as problem:
            cycle.fail(ticket, f"{problem.key}: {problem.text}" if problem.key else problem.text)
            return
        if is_prompt:
            if request.ticket:
                cycle.complete(request.ticket)
            request.ticket = ticket
            cycle.defer(ticket)

    def _reconfigure(self, cycle: Cycle, asked: Reconfigure) -> tuple[Request, bool]:
        office, now_s = self._office, cycle.now_s
        if not office.swarm.legs:
            raise KeyProblem(
                "", "the swarm has had no orders, since the scenario's epoch is long past; set a later one"
            )
        if sum(not each.is_scripted for each in office.open_requests) >= _MOST_OPEN:
            raise KeyProblem("", f"{_MOST_OPEN} proposals are open; Reject some")
        number = 1 + max((each.number for each in office.requests), default=0)
        request = Request(
            len(office.requests), number, asked, self._craft_named(asked), is_approved=asked.approved
        )
        if asked.start_s is not None:
            self._check_start(request, asked.start_s, now_s)
        if (opening_s := office.opening_s(request, now_s)) is None:
            raise KeyProblem(
                "start_s",
                "no pass is predicted before then; give a later one, after a pass of `covey passes`",
            )
        start_s = office.earliest_start_s(request, opening_s) if asked.start_s is None else asked.start_s
        self._check_overlap(request, start_s)
        with collecting() as remarks:
            try:
                plan = plan_of(office, request, start_s, 0)
                # Where an earlier request is still to move the swarm, only the craft will know where they start from.
                if not any(
                    each.is_approved and each.phase.is_unarmed and (each.start_s or 0) < start_s
                    for each in office.open_requests
                ):
                    check_reach(office, plan)
            except MalformedError as error:
                raise KeyProblem(
                    "", f"a craft that takes no part cannot be predicted that far ({error}); start sooner"
                ) from None
            except KeyProblem as problem:
                raise KeyProblem(problem.key or "target", problem.text) from None
        office.requests.append(request)
        waits = "" if opening_s <= now_s else f", and waits until t = {opening_s:.0f} s to be agreed"
        cycle.event(f"proposal {number} is asked for{waits}")
        for remark in remarks:
            cycle.event(f"proposal {number}: {remark}", "warning")
        return request, Milestones(office, cycle, request).is_reached(Milestone.OPENS)

    def _craft_named(self, asked: Reconfigure) -> list[str] | None:
        if asked.craft is None:
            return None
        terms = self._office.terms
        known = {"all": list(terms.thrusting), **self._groups, **{name: [name] for name in terms.vehicles}}
        words = list(asked.craft) if not isinstance(asked.craft, str) else [asked.craft]
        if isinstance(asked.craft, str) and asked.craft not in known:
            words = [word.strip() for word in asked.craft.split(",")]
        for word in words:
            if word not in known:
                raise KeyProblem(
                    "craft", f"there is no craft or group {word[:64]!r}; {nearest(word, list(known))}"
                )
            if word in terms.vehicles and word not in terms.thrusting:
                raise KeyProblem("craft", f"{word} has no thruster; leave it out")
        return [name for name in terms.thrusting if any(name in known[word] for word in words)]

    def _check_start(self, request: Request, start_s: float, now_s: float) -> None:
        cure = "give a later one, or leave it out to start as soon as possible"
        if start_s < max(now_s, 0.0):
            since = f"it is t = {now_s:.0f} s" if now_s > 0 else "the scenario begins at t = 0"
            raise KeyProblem("start_s", f"t = {start_s:g} s is in the past, since {since}; {cure}")
        if start_s - now_s < (least_s := 3 * LEAST_LEAD_ROUNDS * round_s(self._office.terms.radio)):
            raise KeyProblem("start_s", f"leaves under {least_s:.0f} s to agree on it; {cure}")
        if start_s - now_s > _FARTHEST_S:
            raise KeyProblem("start_s", f"is over {_FARTHEST_S / 86_400:.0f} days ahead; ask nearer the time")

    def _check_overlap(self, request: Request, start_s: float) -> None:
        """A script's legs that start later are replaced, and proposals with no fixed start are only alternatives."""
        office, end_s = self._office, start_s + request.asked.duration_s
        for other in office.open_requests:
            if other.start_s is None or other.until_s is None or other.is_way_back:
                continue
            is_firm = other.is_approved or (
                other.asked.start_s is not None and request.asked.start_s is not None
            )
            is_within = other.start_s <= start_s < other.until_s - SAME_INSTANT_S
            if other.is_scripted and other.phase.is_unarmed and other.start_s >= start_s:
                continue
            if is_firm and (
                is_within or start_s < other.start_s < (end_s if other.phase.is_unarmed else math.inf)
            ):
                undo = f"Reject number={other.number}" if other.phase.is_unarmed else "Abort"
                span = f"from t = {other.start_s:g} to {other.until_s:g} s"
                raise KeyProblem(
                    "start_s", f"overlaps proposal {other.number}, {span}; start after that, or send {undo}"
                )
        if start_s < (busy_s := office.swarm.busy_until_s()) - SAME_INSTANT_S:
            raise KeyProblem("start_s", f"overlaps the abort that ends at t = {busy_s:g} s; start after that")

    def _open(self, number: int) -> Request:
        if (request := self._office.proposal(number)) is None:
            raise KeyProblem("number", f"there is no proposal {number}; covey proposals lists them")
        if request.phase.is_outcome:
            why = f" ({request.detail})" if request.detail else ""
            raise KeyProblem(
                "number", f"proposal {number} is {request.phase.value}{why}; send Reconfigure for a new one"
            )
        return request

    def _approve(self, cycle: Cycle, number: int) -> tuple[Request, bool]:
        request = self._open(number)
        if request.is_approved:
            raise KeyProblem("number", f"proposal {number} is approved already, and {request.phase.value}")
        request.is_approved = True
        if request.attempt and request.attempt.agreed_at_s is not None:
            cycle.event(f"proposal {number} is approved")
        else:
            cycle.event(f"proposal {number} is approved in advance, with no paths to review yet", "warning")
        return request, request.phase is not Phase.WAITING and self._office.contact.next_s(
            cycle.now_s
        ) <= cycle.now_s

    def _reject(self, number: int) -> Request:
        request = self._open(number)
        if not request.phase.is_unarmed:
            raise KeyProblem("number", f"proposal {number} is {request.phase.value}; send Abort to end it")
        request.is_rejected = True
        return request

    def _abort(self, cycle: Cycle) -> tuple[Request, bool]:
        """It ends what is armed or under way, and drops whatever was approved to come after."""
        office = self._office
        proposals = [each for each in office.open_requests if not each.is_way_back]
        flying = [each for each in proposals if not each.phase.is_unarmed]
        # One that is approved and being agreed is about to be armed, and the operator cannot tell the difference.
        targets = flying or [each for each in proposals if each.is_approved and each.attempt]
        if not targets:
            if office.swarm.busy_until_s() > cycle.now_s:
                raise KeyProblem(
                    "", f"the swarm is ending an abort already, until t = {office.swarm.busy_until_s():g} s"
                )
            raise KeyProblem("", "no manoeuvre is armed or under way; Reject drops a proposal that is not")
        if all(each.is_aborted for each in targets):
            raise KeyProblem("", f"manoeuvre {targets[0].number} is being aborted already")
        for request in proposals:
            if request in targets:
                request.is_aborted = True
            elif request.is_approved:
                drop(request, f"manoeuvre {targets[0].number} was aborted")
        is_in_reach = office.contact.next_s(cycle.now_s) <= cycle.now_s
        if not is_in_reach:
            cycle.event(
                f"the abort waits for the pass at t = {office.contact.next_s(cycle.now_s):.0f} s", "warning"
            )
        return targets[-1], is_in_reach
