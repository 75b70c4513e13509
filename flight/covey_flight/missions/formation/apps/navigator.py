"""Turns fixes into an estimate at each knot of the timetable, and reports what the fixes show to be broken."""

import math
from typing import Any

import msgspec
import numpy as np

from covey_flight.app import App, Cycle
from covey_flight.arrays import Array
from covey_flight.declarations import DeclaredEvent, Gauge, Limits
from covey_flight.missions.formation.apps.fix_exchange import FixExchange
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.messages import (
    CraftSettings,
    Differencing,
    Safing,
    SharedFix,
    StateEstimate,
    ThrusterFault,
    Unbriefed,
)
from covey_flight.missions.formation.navigation.commanded import CommandedThrust
from covey_flight.missions.formation.navigation.diagnosis import Diagnosis
from covey_flight.missions.formation.navigation.grid_place import GridPlace
from covey_flight.missions.formation.navigation.kalman import STATES, NavigationFilter, Noise
from covey_flight.missions.formation.navigation.log import NavigationLog
from covey_flight.missions.formation.released import RELEASED_LEG, timetable_at_launch
from covey_flight.missions.formation.timetable import LegGrid, Timetable
from covey_flight.missions.formation.track import SAME_INSTANT_S, ReferenceTrack
from covey_flight.wire.devices import Firing, OrbitFix, RelativeFix, Thrust, ValveShut
from covey_flight.wire.messages import GROUND, State

_JUMP_S = 0.2
_COUNTED_BY = 50  # fixes, since each change of a counter is a write to the disk
_GAUGES = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
# So wide that the ground's word on where the craft is tells the filter only the origin.
_START_SIGMAS = np.repeat([100.0, 0.1], 3)
# That it propagates over. That takes seconds, and a wrong calendar would take hours.
_LONGEST_GAP_S = 7 * 86_400.0


class BadNavigation(DeclaredEvent, frozen=True):
    """The fixes have changed in a way that no force explains."""

    text, severity = "bad navigation: {how}", "warning"
    how: str


class ClockWrong(DeclaredEvent, frozen=True):
    """The receiver's time stamps disagree with the craft's clock, so the craft goes by them."""

    text, severity, implies = (
        "its clock is {ahead_s:+.2f} s off its receiver's, and is corrected",
        "error",
        {"clock_wrong": 1.0},
    )
    ahead_s: float


class _Saved(msgspec.Struct):
    """With GNSS the filter alone knows where the swarm's origin is, so it must survive a reboot.

    Without, only the track is kept, since the reference of a long hold would take long to propagate again.
    """

    knot: int
    mean: bytes
    joint: bytes
    anchor: State | None
    track: ReferenceTrack | None = None  # a release had only the one in its settings
    leg: int = RELEASED_LEG


class Navigator(App[CraftSettings]):
    subscribes = (Timetable, RelativeFix, OrbitFix, SharedFix, Thrust, Firing, ValveShut, Safing)
    declares = (
        *(
            Gauge(name, "The estimated state in LVLH.", "m/s" if name.endswith("_s") else "m")
            for name in _GAUGES
        ),
        Gauge("sigma_m", "One sigma of the estimated position, on its worst axis.", "m"),
        Gauge("thrust_scale", "The thrust given over the thrust commanded, as estimated."),
        Gauge("drag_m2_kg", "The drag coefficient times area over mass, as estimated.", "m2/kg"),
        Gauge("fixes_tested", "Fixes that were tested for a fault, in fifties.", type="int"),
        Gauge("navigation_alarms", "Fixes that showed a failed thruster or receiver.", type="int"),
        Gauge(
            "clock_wrong",
            "One while the receiver shows the clock to be wrong.",
            type="bool",
            limits=Limits(warning_high=0),
        ),
        BadNavigation,
        ClockWrong,
    )

    def boot(self) -> None:
        settings = self.settings
        self._timetable = self.storage.get("timetable", Timetable) or timetable_at_launch(settings)
        self._thrust = CommandedThrust(settings.vehicle)
        self._exchange = settings.differencing and FixExchange(
            self.name, settings.differencing, self.counters
        )
        self._log = NavigationLog()
        self._clock_error_s = self._stepped_s = 0.0
        self._tested = self._steps_without_fix = 0
        self._commanded: Array = np.zeros(3)
        self._doubt_m_s2, self._told_s = 0.0, -math.inf
        self._fix: tuple[float, Array] | None = None  # the newest relative one, and its time
        self._is_placed = self._has_asked = False
        self._place: GridPlace | None = None
        saved = self.storage.get("filter", _Saved)
        if saved and (track := saved.track or settings.track):
            self._place = GridPlace(saved.leg, track, saved.knot, saved.anchor)
            if saved.mean and (leg := self._timetable.at(self._place.t_s)):
                self._start(self._place, leg)
                self._filter.mean = np.frombuffer(saved.mean).copy()
                self._filter.joint = np.frombuffer(saved.joint).reshape(STATES, STATES).copy()
                self._told_s = self._place.t_s
                self._doubt_m_s2 = settings.vehicle.max_acceleration_m_s2  # what fired as the power failed

    def report(self) -> NavigationLog:
        return self._log

    def step(self, cycle: Cycle) -> None:
        for _, message in cycle.inbox:
            if isinstance(message, Thrust | Firing):
                self._thrust.command(cycle.now_s, message)
            elif isinstance(message, ValveShut):
                self._thrust.take_out(cycle.now_s - message.from_ago_s, cycle.now_s - message.until_ago_s)
                self.counters["pulses_cut_short"] += 1
            elif isinstance(message, RelativeFix):
                self._fix = cycle.now_s, np.array(message.state_lvlh)
            elif isinstance(message, Timetable) and message != self._timetable:
                self._timetable, self._has_asked = message, False
                self.storage.put("timetable", message)
            elif isinstance(message, Safing):
                self._thrust.shut_off(cycle.now_s)
                if self._is_placed:
                    self._diagnosis.start_afresh()
        self._mind_clock(cycle)
        knot_s, next_s = self._timetable.knots_around(cycle.now_s)
        cycle.wake_at(next_s)
        if (leg := self._timetable.at(cycle.now_s)) is None or not self._can_reach(cycle, leg, next_s):
            return
        if self._exchange:
            self._difference(cycle, leg, knot_s, self._exchange)
        elif knot_s > self._told_s + SAME_INSTANT_S:
            self._take_relative(cycle, leg, knot_s)

    def _mind_clock(self, cycle: Cycle) -> None:
        if (error_s := self.board.clock_error_s) != self._clock_error_s:
            self._clock_error_s, self.board.gauges["clock_wrong"] = error_s, float(bool(error_s))
            if error_s:
                cycle.event(ClockWrong(error_s))
        if self._is_placed and abs(cycle.stepped_s - self._stepped_s) > _JUMP_S:
            # Across a jump that nothing could correct, a burn lasted longer or shorter than it seemed to.
            self._doubt_m_s2 = self.settings.vehicle.max_acceleration_m_s2
            self._diagnosis.start_afresh()
        self._stepped_s = cycle.stepped_s

    def _can_reach(self, cycle: Cycle, leg: LegGrid, next_s: float) -> bool:
        """Whether it can bring its estimate up to now. If it cannot go on, it asks the ground once for new orders."""
        if self._place and cycle.now_s - self._place.t_s > _LONGEST_GAP_S:
            self._place, self._is_placed = None, False
        is_recent = self._place is not None or cycle.now_s - leg.from_s <= _LONGEST_GAP_S
        if not (is_recent and next_s < math.inf) and not self._has_asked:
            self._has_asked = True
            cycle.post(Unbriefed(), GROUND)
        return is_recent

    def _start(self, place: GridPlace, leg: LegGrid) -> None:
        settings, gnss = self.settings, self._exchange is not None
        noise = settings.noise.against_chief() if gnss and leg.briefing.chief else settings.noise
        self._filter = NavigationFilter(place.model, noise, settings.vehicle, place.knot, inertial=gnss)
        bias = np.array(self.storage.get("bias", list[float]) or np.zeros(6))
        self._diagnosis = Diagnosis(self._filter, settings.vehicle.max_acceleration_m_s2, bias)
        self._place, self._is_placed = place, True

    def _carried(self, state: Array, from_s: float, place: GridPlace) -> Array:
        return place.track.coasted_lvlh(
            state, self.settings.vehicle.drag_m2_kg, from_s, place.t_s, place.reference
        )

    def _take_relative(self, cycle: Cycle, leg: LegGrid, knot_s: float) -> None:
        fix = self._fix[1] if self._fix and self._fix[0] == cycle.now_s else None
        is_at_knot = cycle.now_s <= knot_s + SAME_INSTANT_S
        if self._is_placed and is_at_knot:
            self._predict(knot_s)
            if fix is not None:
                self._correct(cycle, fix - self._diagnosis.bias - self._filter.expected_fix)
            self._tell(cycle, knot_s)
        # Before its first estimate a craft has never thrust, so any fix can be carried back to the last knot.
        elif not self._is_placed and fix is not None and (is_at_knot or self._place is None):
            self._start(place := GridPlace.on(leg, knot_s, self._place), leg)
            self._filter.restart(self._carried(fix - self._diagnosis.bias, cycle.now_s, place))
            self._save(place, with_filter=False)
            self._tell(cycle, knot_s)

    def _difference(self, cycle: Cycle, leg: LegGrid, knot_s: float, exchange: FixExchange) -> None:
        if not self._is_placed:
            self._start(place := GridPlace.on(leg, knot_s, self._place), leg)
            self._filter.place(
                self._carried(np.array(leg.start or np.zeros(6)), leg.from_s, place), _START_SIGMAS
            )
            self._diagnosis.settle()
            if cycle.now_s > knot_s + SAME_INSTANT_S:  # its fix would be of another epoch than the others'
                self._told_s = knot_s
        exchange.listen(cycle, self._timetable)
        if knot_s > max(self._told_s, exchange.t_s) + SAME_INSTANT_S:
            # Fixes may have come after the last estimate had to go out.
            if (late := exchange.innovation()) is not None:
                self._correct(cycle, late)
            self._predict(knot_s)
            assert self._place is not None
            exchange.begin(self._place, knot_s, leg.briefing, self._commanded)
        if abs(exchange.t_s - knot_s) > SAME_INSTANT_S:
            return
        exchange.share(cycle, self._filter, self._diagnosis)
        if self._told_s < knot_s - SAME_INSTANT_S and exchange.is_over(cycle):
            if (innovation := exchange.innovation()) is not None:
                self._correct(cycle, innovation)
            self._tell(cycle, knot_s)
            assert self._place is not None
            self._save(self._place, with_filter=True)

    def _predict(self, until_s: float) -> None:
        assert self._place is not None
        place = self._place
        while place.t_s < until_s - SAME_INSTANT_S:
            next_s = self._timetable.knots_around(place.t_s)[1]
            self._step_on(place := place.with_step_to(next_s))
            thrust = self._thrust.take(place.t_s, next_s)
            self._diagnosis.predict(thrust, self._doubt_m_s2)
            self._commanded, self._doubt_m_s2 = thrust.mean_m_s2, 0.0
            self._steps_without_fix += 1
            place, leg = place.following(), self._timetable.at(next_s)
            if leg and not place.is_on(leg):
                place = GridPlace.on(leg, next_s, place, self._exchange.origin if self._exchange else None)
                if not self._exchange:
                    self._save(place, with_filter=False)
        self._step_on(place)

    def _step_on(self, place: GridPlace) -> None:
        self._place = place
        if place.model is not self._filter.model:
            self._filter.move_to(place.model, place.knot)

    def _save(self, place: GridPlace, with_filter: bool) -> None:
        mean, joint = (
            (self._filter.mean.tobytes(), self._filter.joint.tobytes()) if with_filter else (b"", b"")
        )
        self.storage.put("filter", _Saved(place.knot, mean, joint, place.anchor, place.track, place.leg))

    def _correct(self, cycle: Cycle, innovation: Array) -> None:
        failed, how = self._diagnosis.correct(innovation)
        self._steps_without_fix = 0
        self._tested += 1
        if self._tested % _COUNTED_BY == 0:
            self.counters["fixes_tested"] += _COUNTED_BY
        is_own = self.settings.vehicle.has_thruster and not (
            self._exchange and self._exchange.blames_another()
        )
        if failed == "thruster" and is_own:
            self.counters["navigation_alarms"] += 1
            cycle.publish(ThrusterFault(how))
        elif failed == "navigation":
            self.counters["navigation_alarms"] += 1
            cycle.event(BadNavigation(how))
            self.storage.put("bias", self._diagnosis.bias.tolist())

    def _tell(self, cycle: Cycle, knot_s: float) -> None:
        estimator, place = self._filter, self._place
        assert place is not None
        state, covariance = tuple(estimator.state.tolist()), estimator.covariance.ravel().tolist()
        sigmas = [math.sqrt(max(variance, 0.0)) for variance in covariance[::7]]
        pointing, self._told_s = self._thrust.pointing(cycle.now_s), knot_s
        self.board.gauges.update(
            zip(_GAUGES, state, strict=True),
            sigma_m=max(sigmas[:3]),
            thrust_scale=estimator.thrust_scale,
            drag_m2_kg=estimator.drag_m2_kg,
        )
        cycle.publish(
            StateEstimate(
                t_s=place.t_s,
                leg=place.leg,
                track=place.track,
                knot=place.knot,
                anchor=place.anchor,
                state=state,
                acceleration_m_s2=tuple(self._commanded.tolist()),
                covariance=covariance,
                steps_without_fix=self._steps_without_fix,
                drag_m2_kg=estimator.drag_m2_kg,
                thrust_scale=estimator.thrust_scale,
                pointing=None if pointing is None else tuple(pointing.tolist()),
                origin=self._exchange.origin if self._exchange else None,
            )
        )
        self._log.note(place.t_s, list(state), sigmas)


class ChiefBeacon(Navigator):
    """All that a chief of release 0.2 ran. Its settings were a track and a number of repeats."""

    @classmethod
    def settings_class(cls) -> Any:
        return _BeaconSettings

    def boot(self) -> None:
        given: Any = self.settings
        vehicle = Vehicle(1.0, 0.0, None, given.track.drag_m2_kg, 0.0)
        differencing = Differencing(0.0, given.repeats, chief=self.name)
        self.settings = CraftSettings(vehicle, Noise(), differencing=differencing, track=given.track)
        super().boot()


class _BeaconSettings(msgspec.Struct, frozen=True):
    track: ReferenceTrack
    repeats: int
