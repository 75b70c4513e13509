"""The control loop: fires the stored burn plan, step by step, and keeps the fuel account. It never waits for a solver.

Thrusters on the axes are throttled to the plan's acceleration for the whole step. One nozzle gives the same impulse as
a pulse in the middle of the step, or as soon after as it can be aimed, and then turns towards the next burn.
"""

import itertools
import math
from typing import NamedTuple

import msgspec
import numpy as np

from covey_flight.app import App, Cycle
from covey_flight.arrays import Array, norm, unit
from covey_flight.declarations import DELTA_V_SPENT
from covey_flight.missions.formation.guidance.few_burns.burns import BurnSequence, runs_of
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory, burns_of, effort_m_s2
from covey_flight.missions.formation.messages import (
    SPENT,
    BurnPlan,
    BurnPlanScrubbed,
    CraftSettings,
    Safing,
    StateEstimate,
)
from covey_flight.missions.formation.navigation.commanded import CommandedThrust
from covey_flight.missions.formation.released import released_briefing
from covey_flight.missions.formation.track import SAME_INSTANT_S, grid_of
from covey_flight.wire.devices import Firing, Thrust

_IDLE = np.zeros(3)
_DENSE = 0.6  # of full thrust; gentler steps are steady thrust, which one pulse would not stand for
_WEAKEST = 0.9


class _Step(NamedTuple):
    begin_s: float
    end_s: float
    acceleration_m_s2: Array = _IDLE
    middle_s: float | None = None  # of a nozzle's pulse, if that is not the step's own


class BurnExecutor(App[CraftSettings]):
    stored_as = "Pilot"
    subscribes = (BurnPlan, BurnPlanScrubbed, Safing, StateEstimate, Thrust, Firing)
    declares = (DELTA_V_SPENT,)

    def boot(self) -> None:
        self._vehicle = self.settings.vehicle
        self._commanded = CommandedThrust(self._vehicle)  # by this app
        self._safe, self._scale = False, 1.0
        self._step = _Step(-math.inf, -math.inf)  # what is wanted now
        self._next: Array = np.zeros(3)  # the direction that the nozzle was last told to turn to
        self.board.gauges[SPENT] = self.storage.get(SPENT, float) or 0.0
        plans = self.storage.get("plans", list[BurnPlan])
        if plans is None and (briefing := released_briefing(self.settings)):
            plans = [BurnPlan(each, briefing) for _, each in self.storage.items("plan/", EncodedTrajectory)]
        # By their starts, with the steps that burn.
        self._plans: dict[float, tuple[BurnPlan, list[_Step]]] = {}
        for plan in plans or ():
            self._load(plan)
        self._merge()

    def step(self, cycle: Cycle) -> None:
        has_news = False
        for _, message in cycle.inbox:
            match message:
                case Safing():
                    self._safe = message.on
                case StateEstimate():
                    self._scale = message.thrust_scale
                case BurnPlan():
                    has_news = True
                    self._load(message)
                case BurnPlanScrubbed():
                    has_news = True
                    self._plans.pop(message.from_s, None)
                case Thrust() | Firing():  # another app's, from the same tank
                    other = CommandedThrust(self._vehicle)
                    other.command(cycle.now_s, message)
                    self._book(self._cost_m_s(other, cycle.now_s))
        if has_news:
            in_force_s = max(
                (each for each in self._plans if each <= cycle.now_s + SAME_INSTANT_S), default=-math.inf
            )
            self._plans = {from_s: each for from_s, each in self._plans.items() if from_s >= in_force_s}
            self.storage.put("plans", [plan for plan, _ in self._plans.values()])
            self._merge()
        if self._vehicle.has_thruster:
            self._fire(cycle)

    def _fire(self, cycle: Cycle) -> None:
        now_s, before = cycle.now_s + SAME_INSTANT_S, self._step
        while self._burns and self._burns[-1].end_s <= now_s:
            self._burns.pop()
        step = self._burns[-1] if self._burns else _Step(math.inf, math.inf)
        if step.begin_s > now_s:
            step = _Step(cycle.now_s, step.begin_s)
        elif self._safe:
            step = _Step(step.begin_s, step.end_s)
        cycle.wake_at(step.end_s)
        is_over = before.end_s <= now_s
        if is_over:
            self._commanded.forget(before.end_s)
        # A new plan may come after its first step has begun, and takes over the rest of it.
        is_news = step.acceleration_m_s2.tolist() != (_IDLE if is_over else before.acceleration_m_s2).tolist()
        self._step = step
        if self._vehicle.nozzle:
            self._pulse(cycle, is_news)
        elif is_news:
            self._throttle(cycle, (step if step.acceleration_m_s2.any() else before).end_s - cycle.now_s)

    def _load(self, plan: BurnPlan) -> None:
        encoded, burns_m_s2 = plan.encoded, burns_of(plan.encoded)
        times_s = grid_of(plan.briefing.track).times_s[encoded.first : encoded.first + encoded.steps + 1]
        may_thrust = msgspec.structs.replace(self._vehicle, no_thrust=plan.briefing.idle_s()).may_thrust(
            times_s
        )
        burns_m_s2 = burns_m_s2 * may_thrust[:, None]
        steps, runs = list[_Step](), runs_of(burns_m_s2)
        for run, following in itertools.zip_longest(runs, runs[1:]):
            is_dense = (norm(burns_m_s2[run[1:-1]]) > _DENSE * self._vehicle.max_acceleration_m_s2).all()
            if plan.is_whole and self._vehicle.nozzle and is_dense:
                burn = BurnSequence.in_steps(times_s[run[0] : run[-1] + 2], burns_m_s2[run])
                first = int(times_s.searchsorted(steps[-1].end_s)) if steps else 0
                steps.append(
                    self._one_pulse(burn, times_s[first : None if following is None else following[0] + 1])
                )
            else:
                steps += [_Step(float(times_s[row]), float(times_s[row + 1]), burns_m_s2[row]) for row in run]
        self._plans[float(times_s[0])] = plan, steps

    def _one_pulse(self, burn: BurnSequence, knots_s: Array) -> _Step:
        """With room for a thruster that is weaker than was thought, between two of these knots.

        A wake-up just before a knot would put off the fix, which must be of the same instant as the others'.
        """
        middle_s, change_m_s = float(burn.times_s[0]), burn.changes_m_s[0]
        reach_s = (
            float(norm(change_m_s)) / self._vehicle.max_acceleration_m_s2 / min(self._scale, _WEAKEST) / 2
        )
        first, last = knots_s.searchsorted([middle_s - reach_s, middle_s + reach_s]) - [1, 0]
        begin_s, end_s = knots_s[[max(first, 0), min(last, len(knots_s) - 1)]].tolist()
        return _Step(begin_s, end_s, change_m_s / (end_s - begin_s), middle_s)

    def _merge(self) -> None:
        """Every step that burns, the last first. Each plan holds until the next one starts."""
        self._burns: list[_Step] = []
        until_s = math.inf
        for from_s, (_, steps) in sorted(self._plans.items(), reverse=True):
            kept = (each for each in reversed(steps) if each.begin_s < until_s - SAME_INSTANT_S)
            self._burns += [each._replace(end_s=min(each.end_s, until_s)) for each in kept]
            until_s = from_s

    def _throttle(self, cycle: Cycle, hold_s: float) -> None:
        firing = self._vehicle.limited(self._step.acceleration_m_s2 / self._scale)
        cost_m_s, left_m_s = float(np.abs(firing).sum()) * hold_s, self._left_m_s(cycle.now_s)
        if cost_m_s > left_m_s:
            firing = firing * left_m_s / cost_m_s
        self._command(cycle, Thrust(tuple((firing * self._vehicle.mass_kg).tolist()), hold_s))

    def _pulse(self, cycle: Cycle, is_news: bool) -> None:
        now_s, commanded, full_m_s2 = cycle.now_s, self._commanded, self._vehicle.max_acceleration_m_s2
        begin_s, end_s, wanted_m_s2, middle_s = self._step
        least_m_s = full_m_s2 * commanded.shortest_s / 2
        later = (
            each
            for each in reversed(self._burns)
            if each.begin_s >= end_s - SAME_INSTANT_S and not self._safe
        )
        then = next(
            (unit(burn) for from_s, until_s, burn, _ in later if norm(burn) * (until_s - from_s) > least_m_s),
            self._next,
        )
        if not is_news and (then == self._next).all():
            return
        if commanded.is_lost(now_s):  # a new order would begin the wait for half a turn anew
            return
        self._next = then
        if not wanted_m_s2.any():
            self._command(cycle, Firing(tuple(then.tolist())))
            return
        fired_m_s = sum(
            ((b - a) * each for a, b, each in commanded.burns(begin_s, commanded.free_s(now_s))), np.zeros(3)
        )
        impulse_m_s = wanted_m_s2 * (end_s - begin_s) / self._scale - fired_m_s
        direction, pulse_s = unit(impulse_m_s), float(norm(impulse_m_s)) / full_m_s2
        # Too short a pulse is rounded to none or to the shortest, whichever is nearer.
        pulse_s = max(pulse_s, commanded.shortest_s) if pulse_s > commanded.shortest_s / 2 else 0.0
        middle_s = (begin_s + end_s) / 2 if middle_s is None else middle_s
        from_s = max(min(middle_s - pulse_s / 2, end_s - pulse_s), commanded.ready_s(now_s, direction))
        pulse_s = min(pulse_s, end_s - from_s, self._left_m_s(now_s) / full_m_s2)
        if pulse_s > 0 and pulse_s >= commanded.shortest_s:
            self._command(
                cycle, Firing(tuple(direction.tolist()), from_s - now_s, pulse_s, tuple(then.tolist()))
            )
        else:
            self._command(cycle, Firing(tuple(then.tolist())))

    def _command(self, cycle: Cycle, order: Thrust | Firing) -> None:
        """Thrust is booked when it is commanded, so what a command cuts short is given back."""
        before_m_s = self._cost_m_s(self._commanded, cycle.now_s)
        self._commanded.command(cycle.now_s, order)
        self._book(self._cost_m_s(self._commanded, cycle.now_s) - before_m_s)
        cycle.actuate(order)

    def _cost_m_s(self, thrust: CommandedThrust, from_s: float) -> float:
        burns, one_nozzle = thrust.burns(from_s, np.inf), self._vehicle.nozzle is not None
        return sum(float(effort_m_s2(each, one_nozzle)) * (end_s - begin_s) for begin_s, end_s, each in burns)

    def _left_m_s(self, now_s: float) -> float:
        spent_m_s = self.board.gauges[SPENT] - self._cost_m_s(self._commanded, now_s)
        return max(self._vehicle.delta_v_budget_m_s - spent_m_s, 0.0)

    def _book(self, more_m_s: float) -> None:
        self.board.gauges[SPENT] += more_m_s
        self.storage.put(SPENT, self.board.gauges[SPENT])
