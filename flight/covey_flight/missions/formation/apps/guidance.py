"""Flies each leg: takes it through its stages, and while it is in force asks the guidance law at every knot."""

from dataclasses import replace

import msgspec
import numpy as np

from covey_flight.app import App, Cycle
from covey_flight.arrays import Array, norm
from covey_flight.declarations import Gauge
from covey_flight.errors import RunError
from covey_flight.missions.formation.apps.hearsay import Hearsay
from covey_flight.missions.formation.apps.outlook import Outlook
from covey_flight.missions.formation.flight_plan import FlightPlan, OrderedLeg
from covey_flight.missions.formation.guidance.evasion import Obstacle
from covey_flight.missions.formation.guidance.law import LAWS, GuidanceLaw, Situation
from covey_flight.missions.formation.guidance.paths import carried, coasting, encode, propagate
from covey_flight.missions.formation.messages import (
    SPENT,
    Assigned,
    BurnPlan,
    BurnPlanScrubbed,
    Clearance,
    Cleared,
    CraftSettings,
    Go,
    Heading,
    Holding,
    Invited,
    Keep,
    Retarget,
    Safing,
    Scrub,
    Standing,
    StateEstimate,
    Strays,
    Unbriefed,
    UnderWay,
    Whereabouts,
)
from covey_flight.missions.formation.released import RELEASED_LEG
from covey_flight.missions.formation.stages import NEEDS_THRUST, REFUSALS, TRANSITIONS, LegCue, LegStage
from covey_flight.missions.formation.tasks import handover_to, task_of
from covey_flight.missions.formation.timetable import Timetable
from covey_flight.missions.formation.track import SAME_INSTANT_S, grid_of
from covey_flight.wire.messages import GROUND

_Order = Assigned | Clearance | Go | Keep | Scrub | Retarget
_CUES: dict[type[_Order], LegCue] = {
    Assigned: LegCue.ASSIGNMENT,
    Clearance: LegCue.CLEARANCE,
    Go: LegCue.GO,
    Keep: LegCue.KEEP,
    Scrub: LegCue.SCRUB,
    Retarget: LegCue.RETARGET,
}
_COMMITTED = (LegStage.ARMED, LegStage.UNDER_WAY)


class Guidance(App[CraftSettings]):
    subscribes = (*_CUES, Standing, Invited, Safing, StateEstimate, Strays)
    declares = (
        Gauge("replans", "Plans made in flight.", type="int"),
        Gauge("detours", "Plans made outside the corridor, to keep clear of a stray.", type="int"),
        Gauge("burn_plans_given_up", "Manoeuvres of a few burns that went on by MPC instead.", type="int"),
        Gauge("solver_failures", "Replans that failed, and left the last plan in force.", type="int"),
        Gauge(
            "replans_not_passively_safe",
            "Plans that were adopted, though a cut-off would break the passive distance.",
            type="int",
        ),
    )
    slow = True

    def boot(self) -> None:
        self._plan = FlightPlan(self.storage, self.settings)
        if any(each.clearance and each.stage in _COMMITTED for each in self._plan.unreadable()):
            # The others count on it to fly that path. Failing here has the update rolled back.
            raise RunError(
                "it is armed for a manoeuvre that only its old software can fly; update it in a hold"
            )
        self._hearsay = Hearsay(self._plan)
        self._timetable: Timetable | None = None  # as the other apps last heard it
        self._estimate: StateEstimate | None = None
        self._leg: OrderedLeg | None = None  # in force
        self._law: GuidanceLaw | None = None
        self._invited = self.storage.get("invited", Invited)
        self._heading: Heading | None = None
        self._safe = self._resumes = False

    def step(self, cycle: Cycle) -> None:
        self._plan.keep_time(cycle.now_s)
        has_orders = self._timetable is None
        if self._timetable is None and self._plan.unreadable() and not self._plan.flying():
            cycle.post(Unbriefed(), GROUND)
        for ticket, message in [*cycle.inbox, *(("", each) for each in self._hearsay.listen(cycle))]:
            if isinstance(message, Safing):
                self._resumes, self._safe = self._safe and not message.on, message.on
            elif isinstance(message, Invited):
                self._invited, self._heading = message, None
                self.storage.put("invited", message)
            elif isinstance(message, _Order):
                has_orders, problem = True, self._obey(cycle, message)
                if problem and ticket and not isinstance(message, Assigned):
                    cycle.fail(ticket, problem)
        if has_orders and (timetable := self._plan.timetable()) != self._timetable:
            self._timetable = timetable
            cycle.publish(timetable)
        estimates = list(cycle.read(StateEstimate))
        if estimates:
            self._estimate = estimates[-1]
            self._fly(cycle, self._estimate)
        if estimates or self._heading is None:
            self._tell_heading(cycle)
        self._hearsay.speak(cycle)

    # Orders.

    def _obey(self, cycle: Cycle, order: _Order) -> str:
        """Why it cannot, if it cannot."""
        plan, cue, stage = self._plan, _CUES[type(order)], self._plan.stage(order.leg)
        leg = plan.leg(order.leg) if isinstance(order, Go | Scrub) else plan.with_order(order)
        if self._safe and cue in NEEDS_THRUST and not (leg and leg.coasts):
            return "it is in safe mode"
        if (stage, cue) not in TRANSITIONS or (leg is None and isinstance(order, Clearance | Keep)):
            return REFUSALS[stage]
        if leg and isinstance(order, Clearance | Go) and stage is not LegStage.ARMED:
            if problem := self._start_problem(leg):
                return problem
        elif isinstance(order, Retarget) and not (self._law and self._retarget(cycle, self._law, order)):
            return "that slot is out of reach"
        plan.move(order.leg, cue, None if isinstance(order, Go | Scrub) else order)
        if isinstance(order, Clearance):
            cycle.publish(Cleared(order.leg, order.briefing.adrift if order.briefing else None))
        elif isinstance(order, Go) and leg and leg.clearance:
            cycle.publish(BurnPlan(leg.clearance.own, leg.briefing, bool(leg.rules.burns)))
        elif isinstance(order, Scrub) and leg and stage is LegStage.ARMED:
            cycle.publish(BurnPlanScrubbed(leg.from_s))
        if isinstance(order, Clearance | Retarget | Keep) and order.then:
            self._obey(cycle, order.then)
        plan.keep_time(cycle.now_s)
        return ""

    def _start_problem(self, leg: OrderedLeg) -> str:
        """A path is agreed from where the craft then expected to be, and on the fuel that it then had."""
        if leg.target is None or leg.clearance is None or (outlook := self._outlook()) is None:
            return ""
        own, grid = leg.clearance.own, grid_of(leg.briefing.track)
        expected = outlook.state_at(leg.from_s, grid.anchor(grid.span_of(own.first)))
        off_m = float(norm((expected - own.state)[:3]))
        if off_m > leg.rules.spacing.tube_m + leg.rules.tolerance_m:
            return f"it will be {off_m:.0f} m from the start of its agreed path"
        needs_m_s, left_m_s = own.delta_v_m_s(grid.steps_s), self._left_m_s()
        if needs_m_s > left_m_s + leg.rules.arrival_m * grid.mean_motion_rad_s:
            return f"its path needs {needs_m_s:.3g} m/s, and it has {left_m_s:.3g}"
        return ""

    def _retarget(self, cycle: Cycle, law: GuidanceLaw, order: Retarget) -> bool:
        model = law.task.agreed.model
        others = {name: propagate(model, encoded) for name, encoded in order.others.items()}
        step = model.grid.knot_at(cycle.now_s) + 1 - law.task.agreed.first
        return law.retarget(step, np.array(order.target), others)

    def _outlook(self) -> Outlook | None:
        return Outlook(self._plan, self._estimate, self._law, self._safe) if self._estimate else None

    def _tell_heading(self, cycle: Cycle) -> None:
        invited, outlook = self._invited, self._outlook()
        if invited is None or outlook is None or cycle.now_s >= invited.t_s or self._plan.leg(invited.leg):
            return
        heading = Heading(invited.leg, invited.t_s, None)
        if found := outlook.heading(invited.t_s, np.array(invited.reference)):
            heading = Heading(invited.leg, found[0], tuple(found[1].tolist()))
        if heading != self._heading:
            self._heading = heading
            cycle.publish(heading)

    def _left_m_s(self) -> float:
        return self.settings.vehicle.delta_v_budget_m_s - self.board.gauges.get(SPENT, 0.0)

    # Flying.

    def _fly(self, cycle: Cycle, estimate: StateEstimate) -> None:
        leg = self._plan.in_force(estimate.t_s)
        # An order may come after its leg has begun, and then the navigator is on its grid only from the next knot.
        is_on_grid = leg is not None and estimate.leg == (RELEASED_LEG if leg.is_released else leg.number)
        if leg is None or not is_on_grid or estimate.t_s >= leg.until_s - SAME_INSTANT_S:
            self._leg = self._law = None
            return
        if self._is_new(leg, estimate):
            self._law = self._begin(cycle, leg, estimate)
        self._leg = leg
        if self._law and not self._safe:
            strays = [news for each in cycle.read(Strays) if each.t_s == estimate.t_s for news in each.craft]
            self._steer(cycle, self._law, leg, estimate, strays)
        elif leg.coasts and self.name in leg.briefing.adrift and not self._safe:
            # It has left safe mode, and has no slot to go back to. The others must still know where it drifts.
            path = coasting(estimate.knot, 1, np.array(estimate.state), estimate.drag_m2_kg)
            cycle.transmit(Whereabouts(self.name, path, True, estimate.t_s, estimate.track.step_s))
        self._resumes = False

    def _is_new(self, leg: OrderedLeg, estimate: StateEstimate) -> bool:
        """Whether the law is to be made anew: for another leg, another slot to keep, or the next piece of a hold."""
        if self._leg is None or (leg.number, leg.keep) != (self._leg.number, self._leg.keep):
            return True
        agreed = self._law.task.agreed if self._law else None
        return agreed is not None and estimate.t_s >= agreed.model.times_s[agreed.last] - SAME_INSTANT_S

    def _begin(self, cycle: Cycle, leg: OrderedLeg, estimate: StateEstimate) -> GuidanceLaw | None:
        vehicle = msgspec.structs.replace(
            self.settings.vehicle, no_thrust=leg.briefing.idle_s(estimate.track)
        )
        if leg.coasts or not vehicle.has_thruster:
            return None
        task = task_of(self.name, vehicle, leg, estimate)
        if order := leg.clearance:
            cycle.publish(
                UnderWay(leg.briefing.track, order.own, order.neighbours, order.fallbacks, leg.rules.spacing)
            )
        elif leg.keep:
            cycle.publish(Holding(leg.keep, estimate))
        law: GuidanceLaw = LAWS.build(self.settings.law, task)
        if task.station:
            self._burn(cycle, law, leg, task.agreed.tail(estimate.knot).acceleration_m_s2, estimate)
        if leg.retarget:
            self._retarget(cycle, law, leg.retarget)
        return law

    def _steer(
        self,
        cycle: Cycle,
        law: GuidanceLaw,
        leg: OrderedLeg,
        estimate: StateEstimate,
        strays: list[Whereabouts],
    ) -> None:
        knot, agreed = estimate.knot, law.task.agreed
        if self._resumes:
            law.resume()
        now = Situation(
            t_s=cycle.now_s,
            step=knot - agreed.first,
            state_lvlh=np.array(estimate.state),
            acceleration_m_s2=np.array(estimate.acceleration_m_s2),
            budget_m_s=self._left_m_s(),
            strays=[
                Obstacle(
                    each.name, carried(agreed.model, each.encoded, agreed.last).tail(knot), each.drifting
                )
                for each in strays
            ],
            event=cycle.event,
            counters=self.counters,
            covariance=np.array(estimate.covariance).reshape(6, 6),
            steps_without_fix=estimate.steps_without_fix,
            drag_m2_kg=estimate.drag_m2_kg,
            thrust_scale=estimate.thrust_scale,
            pointing_lvlh=None if estimate.pointing is None else np.array(estimate.pointing),
        )
        if law.task.station and (following := self._following(leg)):
            now = replace(now, handover=handover_to(following, agreed.model, estimate.drag_m2_kg))
        answer = law.steer(now)
        if law.detour:  # at every step, since any one frame may be lost
            path, step_s = law.detour.tail(knot).encode(), float(agreed.model.steps_s[knot])
            cycle.transmit(Whereabouts(self.name, path, False, estimate.t_s, step_s))
        if answer is not None:
            self._burn(cycle, law, leg, np.atleast_2d(np.array(answer, float)), estimate)

    def _following(self, leg: OrderedLeg) -> OrderedLeg | None:
        return next((each for each in self._plan.flying() if each.number > leg.number), None)

    def _burn(
        self, cycle: Cycle, law: GuidanceLaw, leg: OrderedLeg, given_m_s2: Array, estimate: StateEstimate
    ) -> None:
        agreed, vehicle = law.task.agreed, self.settings.vehicle
        burns = np.zeros((agreed.last - estimate.knot, 3))
        burns[: len(given_m_s2)] = vehicle.limited(given_m_s2[: len(burns)])
        encoded = encode(estimate.knot, np.array(estimate.state), burns, vehicle.drag_m2_kg)
        briefing = msgspec.structs.replace(leg.briefing, track=agreed.model.track)
        cycle.publish(BurnPlan(encoded, briefing, bool(leg.rules.burns)))
