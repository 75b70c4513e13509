"""When a request has reached each milestone of `phases.py`."""

import math

from covey_flight.app import Cycle
from covey_flight.missions.formation.track import SAME_INSTANT_S
from covey_ground.missions.formation.agreement.office import Office
from covey_ground.missions.formation.agreement.phases import Milestone, Phase
from covey_ground.missions.formation.agreement.planning import movers_of
from covey_ground.missions.formation.agreement.record import Attempt, Request, listed
from covey_ground.missions.formation.agreement.refusals import why_unsettled
from covey_ground.missions.formation.legs.margins import round_s

_MOST_TRIES = 5  # of a request whose passes keep ending first
LEAST_LEAD_ROUNDS = 10  # in fewer, no negotiation has ever settled and been armed
_SENDING_ROUNDS = 8  # of a pass, that must be left for a clearance and a Go
# These use neither the craft's planners nor their next legs.
_QUIET = (Phase.WAITING, Phase.LAPSED, Phase.UNDER_WAY)


class Milestones:
    """Of one request, at one instant. Each that waits for a time asks to be woken then."""

    def __init__(self, office: Office, cycle: Cycle, request: Request) -> None:
        self._office, self._cycle, self._request = office, cycle, request
        self._now_s, self._phase = cycle.now_s, request.phase

    def is_reached(self, milestone: Milestone) -> bool:
        request, attempt = self._request, self._request.attempt
        match milestone:
            case Milestone.REJECTED:
                return request.is_rejected
            case Milestone.ABORTED:
                return request.is_aborted and not (self._phase is Phase.ARMED and self._is_overdue())
            case Milestone.TRY_AGAIN | Milestone.FAILED:
                if not request.failure:
                    request.failure, request.may_retry = self._setback()
                if self._phase in (Phase.ARMING, Phase.ARMED):
                    return bool(request.failure) and self._can_scrub()
                return bool(request.failure) and request.may_retry == (milestone is Milestone.TRY_AGAIN)
            case Milestone.OPENS:
                opening_s = self._office.opening_s(request, self._now_s)
                return opening_s is not None and self._has_come(opening_s) and self._has_its_turn()
            case Milestone.APPROVED:
                return request.is_approved and (
                    self._phase is Phase.LAPSED or (self._can_send() and self._has_its_turn())
                )
            case Milestone.LAPSES:
                return self._is_overdue()
            case Milestone.RESOLVED:
                way_back = self._office.way_back_of(request)
                return way_back is None or not (way_back.phase.is_unarmed or way_back.phase is Phase.ARMING)
        assert attempt is not None
        return self._is_reached_by(attempt, milestone)

    def _is_reached_by(self, attempt: Attempt, milestone: Milestone) -> bool:
        request = self._request
        leg = None if request.leg is None else self._office.swarm.legs.get(request.leg)
        match milestone:
            case Milestone.STARTED:
                return self._has_come(attempt.start_s)
            case Milestone.ENDED:
                return self._has_come(request.until_s) and bool(leg and leg.craft)
            case Milestone.NOBODY_FLIES:
                return bool(leg and not leg.craft and not leg.doubtful)
            case Milestone.STOOD_DOWN | Milestone.STOOD_DOWN_BY_ABORT:
                is_by_abort = milestone is Milestone.STOOD_DOWN_BY_ABORT
                return bool(leg and leg.is_scrubbed) and request.is_aborted == is_by_abort
            case Milestone.UNANSWERED:
                return (
                    self._has_come(attempt.entered_s + attempt.patience_s)
                    and self._can_scrub()
                    and self._can_send()
                )
            case Milestone.ALL_ANSWERED:
                return self._all_answered(attempt)
        return False  # the procedure itself knows when the bids are unproven, and when paths are agreed

    def _all_answered(self, attempt: Attempt) -> bool:
        """A craft that need not answer is given a while all the same."""
        if not attempt.awaited:
            is_ready = True
        elif set(attempt.awaited) & set(self._needed(attempt)):
            is_ready = False
        else:
            is_ready = self._has_come(attempt.entered_s + attempt.patience_s)
        if self._phase is Phase.RECALLING:
            return is_ready and self._can_scrub()
        return is_ready and (self._phase is not Phase.CLEARING or self._can_send())

    def _needed(self, attempt: Attempt) -> list[str]:
        terms, swarm = self._office.terms, self._office.swarm
        movers = attempt.plan.movers if attempt.plan else movers_of(self._office, self._request)
        if self._phase is Phase.RECALLING:
            return [name for name in movers if name not in swarm.adrift]
        # The others are blind unless the chief shares its fixes on their new grid.
        return [*movers, terms.chief] if terms.chief and terms.gnss else movers

    def _setback(self) -> tuple[str, bool]:
        """Why the attempt has failed, if it has; and whether another may do better."""
        office, request, attempt = self._office, self._request, self._request.attempt
        aborted = office.proposal(request.number) if request.is_way_back else None
        if aborted and self._phase.is_unarmed and self._has_come(aborted.until_s):
            return request.detail or "it was over before a way back could be agreed", False
        if attempt is None or self._phase is Phase.LAPSED:
            return self._why_never(), False
        if aborted and not self._phase.is_unarmed:
            return "", False  # a way back is safe whoever flies it, so it is never scrubbed
        may_retry = request.is_approved and (request.is_way_back or request.tries < _MOST_TRIES)
        # With nobody there to ask again, a script's later legs go on without a craft that is lost. So does an abort.
        goes_on = request.is_way_back or (request.is_scripted and request.craft is None)
        if (lost := self._lost(attempt)) and (self._phase.is_unarmed or not goes_on):
            cure = "" if request.is_scripted or goes_on else "; ask again without it, or after LeaveSafeMode"
            return f"{listed(lost)} went into safe mode{cure}", may_retry and goes_on
        if attempt.plan and self._phase.is_unarmed and (change := self._change_since(attempt)):
            return f"it has gone stale: {change} since it was planned", request.asked.approved and may_retry
        if attempt.refusals:
            return listed(attempt.refusals), request.is_way_back
        return self._lateness(attempt, may_retry)

    def _lost(self, attempt: Attempt) -> list[str]:
        """The craft that are to take part, and are adrift."""
        named = () if self._request.is_way_back else self._request.craft or ()
        movers = attempt.plan.movers if attempt.plan else [name for name in attempt.present if name in named]
        return [name for name in movers if name in self._office.swarm.adrift]

    def _change_since(self, attempt: Attempt) -> str:
        swarm = self._office.swarm
        if changed := sorted(set(attempt.adrift) ^ set(swarm.adrift)):
            return f"{listed(changed)} has changed its mode"
        return "the swarm has had other orders" if attempt.revision != swarm.record.revision else ""

    def _lateness(self, attempt: Attempt, may_retry: bool) -> tuple[str, bool]:
        request, phase = self._request, self._phase
        if phase is Phase.ARMED or not self._is_overdue() or (phase is Phase.NEGOTIATING and attempt.agreed):
            return "", False
        has_pass_ended = (
            attempt.contact_s is not None and attempt.contact_s < self._now_s + attempt.lead_s / 4
        )
        if phase is Phase.PROPOSED:
            if request.is_approved:
                return "no pass came in time to arm the swarm", may_retry
            return ("", False) if request.asked.start_s is None else ("it was not approved in time", False)
        missing = [name for name in attempt.awaited if name in self._needed(attempt)]
        if phase is not Phase.NEGOTIATING:
            reason = f"no answer from {listed(missing)} while {phase.value}" if missing else "its pass ended"
        elif attempt.plan and (
            silent := [name for name in attempt.plan.movers if name not in attempt.proposals]
        ):
            reason = f"no path from {listed(silent)}; allow more formation.lead_s, time or thrust"
        else:
            reason = why_unsettled(self._office.terms, attempt)
        if request.is_way_back:
            return reason, phase is not Phase.NEGOTIATING or request.tries < _MOST_TRIES
        return reason, has_pass_ended and request.tries < _MOST_TRIES

    def _why_never(self) -> str:
        request = self._request
        if self._phase is Phase.LAPSED:
            return ""
        start_s, least_s = request.asked.start_s, LEAST_LEAD_ROUNDS * round_s(self._office.terms.radio)
        if start_s is not None and self._has_come(start_s - least_s):
            return request.detail or "there was no time to agree on it"
        if self._office.opening_s(request, self._now_s) is None:
            return request.detail or "no pass is left in which to agree on it"
        return ""

    def _has_its_turn(self) -> bool:
        """The swarm agrees on one manoeuvre at a time, in the order in which they start."""
        request = self._request
        for other in self._office.open_requests:
            if other is request or (request.is_way_back and other.number == request.number):
                continue
            # Of two proposals, the one that is approved goes first, and makes the other stale.
            only_waits = other.phase is Phase.PROPOSED and (
                self._phase is Phase.PROPOSED or not other.is_approved
            )
            if other.phase not in _QUIET and not only_waits:
                return False
            if (
                other.phase is Phase.WAITING
                and other.is_approved
                and not request.is_way_back
                and self._comes_after(other)
            ):
                return False
        return True

    def _comes_after(self, other: Request) -> bool:
        request = self._request
        if other.start_s is None:
            return other.serial < request.serial
        start_s = (
            self._office.earliest_start_s(request, self._now_s)
            if request.start_s is None
            else request.start_s
        )
        return other.start_s < start_s

    def _can_send(self) -> bool:
        least_s = _SENDING_ROUNDS * round_s(self._office.terms.radio)
        return self._has_come(self._office.contact.next_s(self._now_s, least_s))

    def _can_scrub(self) -> bool:
        attempt = self._request.attempt
        if attempt is None or self._request.is_way_back:
            return False
        if self._phase is Phase.ARMED:  # the recall may wait for a pass
            return not self._is_overdue()
        is_in_reach = self._office.contact.ends_s(self._now_s) > self._now_s
        return is_in_reach and self._now_s <= attempt.deadline_s(Phase.ARMED) + attempt.patience_s / 4

    def _is_overdue(self) -> bool:
        attempt = self._request.attempt
        return attempt is not None and self._has_come(attempt.deadline_s(self._phase))

    def _has_come(self, t_s: float | None) -> bool:
        if t_s is not None and self._now_s + SAME_INSTANT_S < t_s < math.inf:
            self._cycle.wake_at(t_s)
        return t_s is not None and self._now_s + SAME_INSTANT_S >= t_s
