"""Passes a Go or a Scrub from craft to craft, so that a pass that ends between two of them cannot split the swarm.

A craft that is cleared and hears no Go asks its neighbours, who answer if they are armed or have scrubbed. One that
has scrubbed says so until the start. Nothing is sent when every craft hears the ground in good time.
"""

from covey_flight.app import Cycle
from covey_flight.missions.formation.flight_plan import FlightPlan, OrderedLeg
from covey_flight.missions.formation.messages import Go, Scrub, Standing
from covey_flight.missions.formation.stages import LegStage

_LEAST_ROUNDS = 8  # between two words on one leg; by then the ground's own Go has had many tries
_SHARE_OF_TIME_LEFT = 0.1  # and no less than this, so that a start that is hours away costs few frames


class Hearsay:
    def __init__(self, plan: FlightPlan) -> None:
        self._plan = plan
        self._due_s: dict[tuple[int, LegStage], float] = {}

    def listen(self, cycle: Cycle) -> list[Go | Scrub]:
        """Answers questions, and returns the orders that this craft has missed."""
        heard, missed = {(each.leg, each.stage) for each in cycle.read(Standing)}, list[Go | Scrub]()
        for number, told in sorted(heard):
            if (leg := self._plan.leg(number)) is None or cycle.now_s >= leg.from_s:
                continue
            stage = self._plan.stage(number)
            if told == "scrubbed" and stage in (LegStage.CLEARED, LegStage.ARMED):
                missed.append(Scrub(number))
            elif told == "armed" and stage is LegStage.CLEARED:
                missed.append(Go(number))
            elif told == "cleared" and stage is LegStage.ARMED:
                _say(cycle, leg, Standing(number, "armed"))
        return missed

    def speak(self, cycle: Cycle) -> None:
        due_s = {}
        for stage in (LegStage.CLEARED, LegStage.SCRUBBED):
            for leg in self._plan.at_stage(stage):
                if leg.is_released or cycle.now_s >= leg.from_s:
                    continue
                wait_s = max(
                    _LEAST_ROUNDS * leg.rules.round_s, _SHARE_OF_TIME_LEFT * (leg.from_s - cycle.now_s)
                )
                first_s = cycle.now_s + _LEAST_ROUNDS * leg.rules.round_s * (stage is LegStage.CLEARED)
                next_s = self._due_s.get((leg.number, stage), first_s)
                if cycle.now_s >= next_s:
                    _say(
                        cycle,
                        leg,
                        Standing(leg.number, "cleared" if stage is LegStage.CLEARED else "scrubbed"),
                    )
                    next_s = cycle.now_s + wait_s
                due_s[leg.number, stage] = next_s
                cycle.wake_at(next_s)
        self._due_s = due_s


def _say(cycle: Cycle, leg: OrderedLeg, standing: Standing) -> None:
    for _ in range(leg.rules.repeats):
        cycle.transmit(standing)
