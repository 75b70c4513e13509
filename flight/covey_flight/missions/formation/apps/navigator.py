"""Turns fixes into an estimate at each knot of the time grid, and reports what the fixes show to be broken."""

import math

import msgspec
import numpy as np

from covey_flight.app import App, Cycle
from covey_flight.arrays import Array
from covey_flight.declarations import DeclaredEvent, Gauge
from covey_flight.missions.formation.apps.fix_exchange import FixExchange
from covey_flight.missions.formation.messages import (
    CraftSettings,
    Safing,
    SharedFix,
    StateEstimate,
    ThrusterFault,
)
from covey_flight.missions.formation.navigation.commanded import CommandedThrust
from covey_flight.missions.formation.navigation.diagnosis import Diagnosis
from covey_flight.missions.formation.navigation.kalman import STATES, NavigationFilter, StepThrust
from covey_flight.missions.formation.relative_motion import model_of
from covey_flight.missions.formation.track import grid_of
from covey_flight.wire.devices import Firing, OrbitFix, RelativeFix, Thrust
from covey_flight.wire.messages import State

_COUNTED_BY = 50  # fixes, since each change of a counter is a write to the disk
_GAUGES = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
# So wide that the operator's start tells the filter only the origin.
_START_SIGMAS = np.repeat([100.0, 0.1], 3)
_MOST_SAMPLES = 400  # for the report


class NavigationLog(msgspec.Struct):
    """Estimates spread evenly over the time since the last boot, for a run's report to set beside the truth."""

    times_s: list[float] = []
    states: list[list[float]] = []
    sigmas: list[list[float]] = []


class BadNavigation(DeclaredEvent, frozen=True):
    """The fixes have changed in a way that no force explains."""

    text, severity = "bad navigation: {how}", "warning"
    how: str


class _Saved(msgspec.Struct):
    """With GNSS the filter alone knows where the swarm's origin is, so it must survive a reboot."""

    knot: int
    mean: bytes
    joint: bytes
    anchor: State | None


class Navigator(App[CraftSettings]):
    subscribes = (RelativeFix, OrbitFix, SharedFix, Thrust, Firing, Safing)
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
        BadNavigation,
    )

    def boot(self) -> None:
        self._tested = 0
        settings = self.settings
        self._grid, self._thrust = grid_of(settings.track), CommandedThrust(settings.vehicle)
        self._exchange = (
            FixExchange(settings.track, settings.differencing, self.counters)
            if settings.differencing
            else None
        )
        saved = self.storage.get("filter", _Saved)
        self._anchor = saved.anchor if saved else None
        # Of the last fix, and of the last estimate.
        self._fixed_knot = self._told_knot = saved.knot if saved else -1
        self._commanded: Array = np.zeros(3)
        # What fired as the power failed.
        self._doubt_m_s2 = settings.vehicle.max_acceleration_m_s2 if saved else 0.0
        self._log, self._log_stride = NavigationLog(), 1
        self._is_placed = False
        self._start(saved.knot if saved else 0)
        if saved:
            self._filter.mean = np.frombuffer(saved.mean).copy()
            self._filter.joint = np.frombuffer(saved.joint).reshape(STATES, STATES).copy()
        elif settings.differencing:
            self._filter.place(np.array(settings.differencing.start), _START_SIGMAS)

    def report(self) -> NavigationLog:
        return self._log

    def step(self, cycle: Cycle) -> None:
        for _, message in cycle.inbox:
            if isinstance(message, Thrust | Firing):
                self._thrust.command(cycle.now_s, message)
            elif isinstance(message, Safing):
                self._thrust.shut_off(cycle.now_s)
                self._diagnosis.start_afresh()
        times_s, knot = self._grid.times_s, self._grid.knot_at(cycle.now_s)
        if knot + 1 < len(times_s):
            cycle.wake_at(times_s[knot + 1])
        if self._exchange:
            self._difference(cycle, knot, self._exchange)
        elif knot > self._told_knot and cycle.now_s <= times_s[knot] + 1e-6:
            self._take_relative(cycle, knot)

    def _start(self, knot: int) -> None:
        settings, differencing = self.settings, self.settings.differencing
        noise = settings.noise.against_chief() if differencing and differencing.chief else settings.noise
        model = model_of(settings.track, knot, self._anchor)
        self._filter = NavigationFilter(model, noise, settings.vehicle, knot, inertial=bool(differencing))
        bias = np.array(self.storage.get("bias", list[float]) or np.zeros(6))
        self._diagnosis = Diagnosis(self._filter, settings.vehicle.max_acceleration_m_s2, bias)

    def _take_relative(self, cycle: Cycle, knot: int) -> None:
        fixes = [np.array(fix.state_lvlh) - self._diagnosis.bias for fix in cycle.read(RelativeFix)]
        if self._is_placed:
            self._predict(knot)
            if fixes:
                self._correct(cycle, fixes[-1] - self._filter.expected_fix)
        elif fixes:
            self._start(knot)
            self._filter.restart(fixes[-1])
            self._is_placed, self._fixed_knot = True, knot
        if self._is_placed:
            self._tell(cycle)

    def _difference(self, cycle: Cycle, knot: int, exchange: FixExchange) -> None:
        exchange.listen(cycle)
        if knot > self._told_knot and knot > exchange.knot:
            # Fixes may have come after the last estimate had to go out.
            if (late := exchange.innovation()) is not None:
                self._correct(cycle, late)
            self._predict(knot, exchange)
            exchange.begin(knot, self._commanded)
        if exchange.knot != knot:
            return
        exchange.share(cycle, self._filter, self._diagnosis)
        if self._told_knot < knot and exchange.is_over(cycle):
            if (innovation := exchange.innovation()) is not None:
                self._correct(cycle, innovation)
            self._tell(cycle)
            self.storage.put(
                "filter",
                _Saved(knot, self._filter.mean.tobytes(), self._filter.joint.tobytes(), self._anchor),
            )

    def _predict(self, knot: int, exchange: FixExchange | None = None) -> None:
        estimator, times_s = self._filter, self._grid.times_s
        while estimator.knot < knot:
            thrust: StepThrust = self._thrust.take(*times_s[estimator.knot : estimator.knot + 2].tolist())
            self._diagnosis.predict(thrust, self._doubt_m_s2)
            self._commanded, self._doubt_m_s2 = thrust.mean_m_s2, 0.0
            if estimator.knot == estimator.model.span_end < len(times_s) - 1:
                self._anchor = exchange.origin_at(estimator.knot) if exchange else None
                estimator.move_to(model_of(self.settings.track, estimator.knot, self._anchor))

    def _correct(self, cycle: Cycle, innovation: Array) -> None:
        failed, how = self._diagnosis.correct(innovation)
        self._fixed_knot = self._filter.knot
        self._tested += 1
        if self._tested % _COUNTED_BY == 0:
            self.counters["fixes_tested"] += _COUNTED_BY
        if failed == "thruster" and not (self._exchange and self._exchange.blames_another()):
            self.counters["navigation_alarms"] += 1
            cycle.publish(ThrusterFault(how))
        elif failed == "navigation":
            self.counters["navigation_alarms"] += 1
            cycle.event(BadNavigation(how))
            self.storage.put("bias", self._diagnosis.bias.tolist())

    def _tell(self, cycle: Cycle) -> None:
        estimator, knot = self._filter, self._filter.knot
        state, covariance = tuple(estimator.state.tolist()), estimator.covariance.ravel().tolist()
        sigmas = [math.sqrt(max(variance, 0.0)) for variance in covariance[::7]]
        scale, drag_m2_kg = estimator.thrust_scale, estimator.drag_m2_kg
        pointing, self._told_knot = self._thrust.pointing(cycle.now_s), knot
        self.board.gauges.update(
            zip(_GAUGES, state, strict=True),
            sigma_m=max(sigmas[:3]),
            thrust_scale=scale,
            drag_m2_kg=drag_m2_kg,
        )
        cycle.publish(
            StateEstimate(
                knot,
                state,
                tuple(self._commanded.tolist()),
                covariance,
                knot - self._fixed_knot,
                drag_m2_kg,
                scale,
                None if pointing is None else tuple(pointing.tolist()),
                self._anchor,
            )
        )
        if knot % self._log_stride == 0:
            self._note(float(self._grid.times_s[knot]), list(state), sigmas)

    def _note(self, t_s: float, state: list[float], sigmas: list[float]) -> None:
        log = self._log
        log.times_s.append(t_s)
        log.states.append(state)
        log.sigmas.append(sigmas)
        if len(log.times_s) > _MOST_SAMPLES:
            self._log, self._log_stride = (
                NavigationLog(log.times_s[::2], log.states[::2], log.sigmas[::2]),
                2 * self._log_stride,
            )
