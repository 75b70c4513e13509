"""Safe mode, in which the propellant is shut off and the craft tells everyone where it is drifting; and roll calls."""

from covey_flight.app import App, Cycle
from covey_flight.declarations import DeclaredEvent
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory
from covey_flight.missions.formation.messages import (
    SPENT,
    Attendance,
    CraftSettings,
    Distress,
    Recovered,
    RollCall,
    Safing,
    StateEstimate,
    ThrusterFault,
    Whereabouts,
)
from covey_flight.missions.formation.timetable import Timetable
from covey_flight.missions.formation.track import SAME_INSTANT_S
from covey_flight.wire.devices import Propellant
from covey_flight.wire.messages import GROUND, AppLost, Command

_REPORT_STEPS = 50  # between reports to the ground, which plans the others' later legs round this craft
_MOST_CALLS = 4  # one for each thing that the ground may be waiting on


class EnterSafeMode(Command, frozen=True):
    """Shut the propellant off and drift. The neighbours steer round the craft."""

    hazardous = True


class LeaveSafeMode(Command, frozen=True):
    """Open the propellant again, and make for the slot."""

    hazardous = True


class EnteredSafeMode(DeclaredEvent, frozen=True):
    """The propellant is shut off, and the craft drifts."""

    text, severity, implies = "enters safe mode: {why}", "error", {"safe_mode": 1.0}
    why: str


class LeftSafeMode(DeclaredEvent, frozen=True):
    """The propellant is open again."""

    text, implies = "leaves safe mode {why}", {"safe_mode": 0.0}
    why: str


class Health(App[CraftSettings]):
    subscribes = (ThrusterFault, AppLost, EnterSafeMode, LeaveSafeMode, StateEstimate, RollCall, Timetable)
    declares = (EnteredSafeMode, LeftSafeMode)

    def boot(self) -> None:
        self._safe = self.storage.get("safe", bool) or False
        self._serial = self.storage.get("serial", int) or 0
        self._announced = False
        self._estimate: StateEstimate | None = None
        self._unreported: int | None = None  # estimates since the last report, if there has been one
        self._legs = self.storage.get("legs", list[int]) or []
        self._calls = self.storage.get("calls", list[int]) or []  # that wait for an estimate

    def step(self, cycle: Cycle) -> None:
        for _, message in cycle.inbox:
            match message:
                case StateEstimate():
                    self._estimate = message
                    self._unreported = None if self._unreported is None else self._unreported + 1
                case Timetable():
                    self._legs = [each.leg for each in message.legs if each.leg >= 0]
                    self.storage.put("legs", self._legs)
                case RollCall():
                    self._calls = [*self._calls, message.number][-_MOST_CALLS:]
                    self.storage.put("calls", self._calls)
                case ThrusterFault():
                    self._switch(cycle, True, message.text)
                case AppLost():
                    self._switch(cycle, True, f"{message.app} has been stopped")
                case EnterSafeMode() | LeaveSafeMode():
                    self._switch(cycle, isinstance(message, EnterSafeMode), "by command")
        if self._safe and not self._announced:
            self._apply(cycle)
        self.board.gauges["safe_mode"] = float(self._safe)
        if self._estimate and self._calls:
            self._answer(cycle, self._estimate)
        if self._estimate and self._is_adrift:
            self._tell_of_drift(cycle, self._estimate)

    @property
    def _is_adrift(self) -> bool:
        """A craft with no thruster is never anywhere but where the others expect it."""
        return self._safe and self.settings.vehicle.has_thruster

    def _answer(self, cycle: Cycle, estimate: StateEstimate) -> None:
        has_origin = estimate.origin is not None and abs(estimate.origin[0] - estimate.t_s) < SAME_INSTANT_S
        for number in self._calls:
            attendance = Attendance(
                number=number,
                answered_s=cycle.now_s,
                t_s=estimate.t_s,
                state=estimate.state,
                origin=estimate.origin[1] if estimate.origin and has_origin else None,
                budget_m_s=self.settings.vehicle.delta_v_budget_m_s - self.board.gauges.get(SPENT, 0.0),
                legs=self._legs,
                safe_mode=self._is_adrift,
                serial=self._serial,
            )
            cycle.post(attendance, GROUND, priority=2)
        self._calls = []
        self.storage.delete("calls")

    def _tell_of_drift(self, cycle: Cycle, estimate: StateEstimate) -> None:
        if any(cycle.read(StateEstimate)):
            coasting = EncodedTrajectory(estimate.knot, 1, estimate.state, estimate.drag_m2_kg, b"")
            for _ in range(3):  # there is no time to wait for the next step if it is lost
                cycle.transmit(Whereabouts(self.name, coasting, True, estimate.t_s, estimate.track.step_s))
        # At once, and not at the next knot: the ground may be about to say go.
        if self._unreported is None or self._unreported >= _REPORT_STEPS:
            cycle.post(
                Distress(estimate.knot, estimate.state, self._serial, estimate.t_s), GROUND, priority=2
            )
            self._unreported = 0

    def _switch(self, cycle: Cycle, safe: bool, why: str) -> None:
        if safe != self._safe:
            cycle.event(EnteredSafeMode(why) if safe else LeftSafeMode(why))
            self._safe, self._unreported, self._serial = safe, None, self._serial + 1
            if not safe:
                cycle.post(Recovered(self._serial), GROUND, priority=2)
            self.storage.put("serial", self._serial)
            self.storage.put("safe", safe)
            self._apply(cycle)

    def _apply(self, cycle: Cycle) -> None:
        cycle.actuate(Propellant(open=not self._safe))
        cycle.publish(Safing(self._safe))
        self._announced = True
