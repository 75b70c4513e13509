"""What the operator is told as a request goes on, and what its progress means for the other requests and for the run."""

import math

import msgspec

from covey_flight.app import Cycle
from covey_flight.declarations import DeclaredEvent
from covey_flight.errors import KeyProblem
from covey_flight.wire.devices import RunUntil
from covey_ground.missions.formation.agreement.office import Office
from covey_ground.missions.formation.agreement.phases import Phase
from covey_ground.missions.formation.agreement.record import Request, listed
from covey_ground.missions.formation.legs.feasibility import check_apart
from covey_ground.missions.formation.legs.margins import round_s


class ProposalReady(DeclaredEvent, frozen=True):
    """The swarm has agreed on safe paths. `covey proposals` shows them."""

    text = "safe paths agreed, for {delta_v_m_s:.4f} m/s: {title} starts at t = {start_s:g} s, and {standing}"
    title: str
    delta_v_m_s: float
    start_s: float
    standing: str


class PlannedAnew(DeclaredEvent, frozen=True):
    """An attempt at agreement came to nothing, and another follows."""

    text, severity = "{title} is planned again: {why}", "warning"
    title: str
    why: str


class SwarmArmed(DeclaredEvent, frozen=True):
    """Every craft that takes part will start on time, with or without the ground."""

    text = "every craft is armed for {title}"
    title: str


class CalledOff(DeclaredEvent, frozen=True):
    """A manoeuvre will not be flown. The swarm keeps the formation that it has."""

    text, severity = "proposal {number} is called off: {why}", "error"
    number: int
    why: str


class ManoeuvreAborted(DeclaredEvent, frozen=True):
    """The ground knows how an abort ends."""

    text, severity = "manoeuvre {number} is aborted: {how}", "warning"
    number: int
    how: str


EVENTS = (ProposalReady, PlannedAnew, SwarmArmed, CalledOff, ManoeuvreAborted)


def enter(office: Office, cycle: Cycle, request: Request, before: Phase) -> None:
    match request.phase:
        case Phase.WAITING:
            why = request.failure or "its start had passed when it was approved"
            if why != request.detail:
                cycle.event(PlannedAnew(request.title, why))
            request.attempt, request.detail, request.failure = None, why, ""
            if not request.is_way_back or office.contact.next_s(cycle.now_s) > cycle.now_s:
                _answer(office, cycle, request)
        case Phase.PROPOSED:
            attempt = request.attempt
            assert attempt and attempt.agreed_m_s is not None and attempt.start_s is not None
            standing = (
                "is approved"
                if request.is_approved
                else f"waits for Approve until t = {attempt.deadline_s(Phase.PROPOSED):.0f} s"
            )
            cycle.event(ProposalReady(request.title, attempt.agreed_m_s, attempt.start_s, standing))
            request.detail = ""
            if not request.is_approved:
                _answer(office, cycle, request)
        case Phase.LAPSED:
            cycle.event(
                f"{request.title} has lapsed; if it is approved, it is planned again for a later start",
                "warning",
            )
        case Phase.ARMED | Phase.UNDER_WAY if before in (Phase.ARMING, Phase.SCRUBBING, Phase.RECALLING):
            _armed(office, cycle, request, before)
        case Phase.ABORTING:
            _seek_way_back(office, request)
        case Phase.ABORTED:
            _aborted(office, cycle, request, before)
        case Phase.CALLED_OFF:
            _called_off(office, cycle, request, before)
        case Phase.REJECTED:
            request.detail, request.run_until_s = "by the operator", None
            cycle.event(f"{request.title} is rejected")
            _answer(office, cycle, request, "it was rejected")
        case Phase.FLOWN:
            cycle.event(f"{request.title} has reached its end")


def _answer(office: Office, cycle: Cycle, request: Request, problem: str = "") -> None:
    """Ends the operator's command that waits on this request. That of an abort is held by the manoeuvre that it ends."""
    holder = office.proposal(request.number) if request.is_way_back else request
    if holder and holder.ticket:
        if problem:
            cycle.fail(holder.ticket, problem)
        else:
            cycle.complete(holder.ticket)
        holder.ticket = ""


def _armed(office: Office, cycle: Cycle, request: Request, before: Phase) -> None:
    assert request.start_s is not None and request.until_s is not None and request.leg is not None
    if request.phase is Phase.ARMED:
        cycle.event(SwarmArmed(request.title))
    elif before is Phase.ARMING:
        unheard = listed(office.swarm.legs[request.leg].doubtful) or "a craft"
        cycle.event(
            f"{request.title} starts with no word from {unheard}; it is too late to call it off", "warning"
        )
    else:
        cycle.event(
            f"{request.title} starts all the same: not every craft could be reached to scrub it", "warning"
        )
    request.failure = ""
    if request.is_way_back or request.was_armed:
        return
    request.was_armed, request.run_until_s = True, request.until_s + request.asked.hold_s
    if not request.is_aborted:
        _answer(office, cycle, request)
    if not request.is_scripted:
        office.swarm.record.attended_s = request.run_until_s
        for other in office.open_requests:
            if (
                other.serial < request.serial
                and other.asked.start_s is not None
                and other.asked.start_s >= request.start_s
            ):
                drop(other, f"replaced by proposal {request.number}")


def drop(request: Request, why: str) -> None:
    """For one that is not armed, and gives way to something that the operator has asked for since."""
    if request.phase.is_unarmed:
        request.failure, request.may_retry, request.is_replaced = why, False, True


def _seek_way_back(office: Office, request: Request) -> None:
    """It takes as long as the manoeuvre itself, so it has the same steps, and ends after any craft that flies on."""
    assert request.plan is not None
    asked = msgspec.structs.replace(request.asked, start_s=None, approved=True)
    way_back = Request(
        len(office.requests), request.number, asked, request.plan.movers, is_way_back=True, is_approved=True
    )
    office.requests.append(way_back)


def is_safe_to_hold(office: Office, request: Request) -> bool:
    assert request.plan is not None
    end_s = request.plan.track.end_s
    try:
        check_apart(office.terms, request.plan.offered.slots, office.reference.at(end_s), end_s)
    except KeyProblem:
        return False
    return True


def _aborted(office: Office, cycle: Cycle, request: Request, before: Phase) -> None:
    way_back = office.way_back_of(request)
    if way_back is None:
        request.detail = "before its start"
        request.end_s = request.start_s
        is_awaited = request.start_s is not None and (request.was_armed or request.is_scripted)
        request.run_until_s = _a_little_after_start(office, request) if is_awaited else None
    elif way_back.phase is Phase.CALLED_OFF:
        request.detail = f"the swarm finishes it, since {way_back.detail}"
        if not is_safe_to_hold(office, request):
            request.detail += "; its slots are not safe to hold, so ask for others"
        request.end_s = request.run_until_s = request.until_s
    else:
        request.detail = f"the swarm turns back at t = {way_back.start_s:g} s, to the slots that it left"
        request.end_s = request.run_until_s = way_back.until_s
    if way_back and (adrift := office.swarm.adrift):
        request.detail += f"; {listed(adrift)} cannot thrust, and will not be there"
    cycle.event(ManoeuvreAborted(request.number, request.detail))
    if not any(other.is_aborted and other is not request for other in office.open_requests):
        _answer(office, cycle, request)
    elif request.ticket:  # the abort goes on to the manoeuvre before
        next(other for other in office.open_requests if other.is_aborted).ticket, request.ticket = (
            request.ticket,
            "",
        )


def _called_off(office: Office, cycle: Cycle, request: Request, before: Phase) -> None:
    why = request.failure or "no craft started"
    if request.is_way_back:
        request.detail = why
        if (parent := office.proposal(request.number)) and parent.phase is Phase.ABORTED:
            _aborted(office, cycle, parent, before)
        return
    if request.is_replaced:
        request.detail, request.run_until_s = why, None
        cycle.event(f"{request.title} is called off: {why}")
    else:
        by = "" if request.start_s is None or before is Phase.PROPOSED else f" by t = {request.start_s:g} s"
        request.detail = f"no safe plan was agreed{by}: {why}" if by or before is not Phase.PROPOSED else why
        request.run_until_s = _a_little_after_start(office, request) if request.is_scripted else None
        cycle.event(CalledOff(request.number, request.detail))
        for other in office.open_requests if request.is_scripted else ():
            if other.is_scripted:
                drop(other, f"it was to follow proposal {request.number}")
    request.is_refused = bool(request.ticket)
    _answer(office, cycle, request, request.detail)


def _a_little_after_start(office: Office, request: Request) -> float:
    """So that the truth shows any craft that starts all the same."""
    assert request.start_s is not None
    return request.start_s + round_s(office.terms.radio)


def run_until(office: Office, now_s: float, least_s: float, first_hold_s: float) -> RunUntil:
    """The last request to have its way says when a run ends. Any that is still open keeps it going."""
    decided = [
        (each.start_s or 0.0, each.serial, each.run_until_s)
        for each in office.requests
        if each.run_until_s is not None
    ]
    ends_s = [least_s, max(decided)[2] if decided else first_hold_s]
    for request in office.open_requests:
        if request.phase is Phase.WAITING and not request.is_scripted:
            opening_s = office.opening_s(request, now_s)
            ends_s.append(
                max(now_s if opening_s is None else opening_s, request.start_s or -math.inf)
                + office.terms.lead_s
            )
        elif request.attempt and request.phase is not Phase.LAPSED:
            started_s = (
                request.attempt.opened_s + request.attempt.lead_s
                if request.start_s is None
                else request.start_s
            )
            ends_s.append(
                started_s
                + (request.asked.duration_s if request.phase.has_started else round_s(office.terms.radio))
            )
    # A craft that may have missed a scrub is flown to the end, to see what comes of it.
    ends_s += [
        leg.until_s
        for leg in office.swarm.manoeuvres()
        if leg.is_scrubbed and set(leg.movers) & {*leg.craft, *leg.doubtful}
    ]
    return RunUntil(max(ends_s), max(*ends_s, office.swarm.record.attended_s))
