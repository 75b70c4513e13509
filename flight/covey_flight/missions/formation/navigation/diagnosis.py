"""Tells a failed thruster from a failed sensor, by what the navigation filter did not expect.

A fault that hides in the noise of any one fix is found by gathering evidence. One that stands out at once is judged
step by step: a force changes the velocity, and moves the craft by no more than that velocity would in the time. A
position that jumps by more is the sensor's doing, and is taken as a bias from then on.

Either way a thruster is blamed only for an error of the size of its own thrust, never for one that is merely certain.
That is what keeps errors of the model from raising alarms.
"""

import numpy as np

from covey_flight.arrays import Array, inverse, norm
from covey_flight.missions.formation.navigation.evidence import FaultEvidence, Suspicion
from covey_flight.missions.formation.navigation.kalman import NO_THRUST, NavigationFilter, StepThrust

GATE = 60.0  # on a chi-squared of six degrees of freedom: once in 10^10 fixes
_FLAWLESS = 0.01  # on the same: only a perfect receiver agrees so well, and only if nothing has failed
_SECOND_GATE = 20.0  # just after a fix beyond it, when the filter has forgotten all: once in 400
_PROOF = 45.0  # on one of three: once in 10^9 for each onset
_HINT = 8.0  # that the step before must have given, since one odd step may be a late command
_STRIKES = 2  # likewise
_STUCK_SHARE = 0.3  # of full thrust; in a pair that differences its fixes, each craft sees half of a fault
_LOST_SHARE = 0.4  # of the thrust commanded: far beyond any error of scale
_SETTLING_FIXES = 10  # that agree, in a row; a craft has then heard each of the others, even if half is lost
_STUCK, _DEAD = "a thruster is stuck open", "its thrusters give no force"


class Diagnosis:
    def __init__(self, estimator: NavigationFilter, max_acceleration_m_s2: float, bias: Array) -> None:
        self.bias = bias  # of the fixes, in LVLH
        self.evidence = 0.0  # against the thruster, at the last fix
        self._filter, self._most_m_s2 = estimator, max_acceleration_m_s2
        self._evidence = FaultEvidence()
        self._strikes, self._was_odd = 0, False
        self._to_settle = 0  # fixes
        self._last_jump: Array | None = None
        self._thrust, self._span_s = NO_THRUST, 0.0  # since the last fix

    def settle(self) -> None:
        """For craft that start from a rough guess. Until all have heard one another, each has its own idea of the origin.

        A fix that jumps then shows no fault, but that the craft has been wrong.
        """
        self._to_settle = _SETTLING_FIXES

    def predict(self, thrust: StepThrust, doubt_m_s2: float = 0.0) -> None:
        """Moves the filter one step on."""
        self._span_s += float(self._filter.model.steps_s[self._filter.knot])
        self._thrust = thrust
        self._evidence.predict(*self._filter.predict(thrust, doubt_m_s2), thrust.mean_m_s2)

    def correct(self, innovation: Array) -> tuple[str, str]:
        """Corrects the filter. Returns what seems to have failed (thruster or navigation) and how, if anything."""
        estimator, weight = self._filter, inverse(self._filter.spread)
        last_jump, hinted, span_s = self._last_jump, self.evidence > _HINT, self._span_s
        if (nis := float(innovation.dot(weight).dot(innovation))) < _FLAWLESS:
            self._evidence.clear()
            suspicion = Suspicion(0.0)
        else:
            suspicion = self._evidence.weigh(innovation, estimator.sensing, weight)
        self._last_jump, self.evidence, self._span_s = None, suspicion.evidence, 0.0
        how = (
            _DEAD
            if suspicion.lost_share > _LOST_SHARE
            else _STUCK * (suspicion.stuck_m_s2 > _STUCK_SHARE * self._most_m_s2)
        )
        proven = bool(how and hinted and suspicion.evidence > _PROOF)
        gate, self._was_odd = _SECOND_GATE if self._was_odd else GATE, False
        if self._to_settle and nis >= gate:
            estimator.restart(innovation)
            self.start_afresh()
            self.settle()
            return "", ""
        if nis < gate or not span_s:
            self._to_settle = max(self._to_settle - 1, 0)
            self._evidence.correct(estimator.correct(innovation, weight))
            if norm(self._thrust.mean_m_s2) >= 0.3 * self._most_m_s2:  # a real burn went as it should
                self._strikes = 0
            return ("thruster", how) if proven else ("", "")

        self._evidence.clear()
        # Thrust that changed within a step moves the craft otherwise than its mean would.
        slack_m = 8 * float(np.sqrt(np.diag(estimator.spread)[:3].max())) + 1e-3
        slack_m += self._thrust.uneven * float(norm(self._thrust.mean_m_s2)) * span_s**2 / 2
        if norm(innovation[:3]) > norm(innovation[3:]) * span_s + slack_m:
            self.evidence = 0.0
            return "navigation", self._absorb(innovation, last_jump, span_s)
        estimator.restart(innovation)
        self._was_odd = True
        return ("thruster", how) if proven else self._strike(innovation[3:] / span_s)

    def start_afresh(self) -> None:
        """After an alarm, or the end of one."""
        self._filter.forget_thruster()
        self._evidence.clear()
        self._strikes, self.evidence = 0, 0.0

    def _strike(self, odd_m_s2: Array) -> tuple[str, str]:
        commanded_m_s2 = self._thrust.mean_m_s2
        self._strikes += bool(
            norm(odd_m_s2) > 0.4 * max(float(norm(commanded_m_s2)), 0.375 * self._most_m_s2)
        )
        if self._strikes < _STRIKES:
            return "", ""
        # The blame may be passed to another craft, and then the next step decides.
        self._strikes = _STRIKES - 1
        against = -(odd_m_s2 @ commanded_m_s2) > 0.8 * norm(odd_m_s2) * norm(commanded_m_s2)
        return "thruster", _DEAD if against and norm(odd_m_s2) < 1.5 * norm(commanded_m_s2) else _STUCK

    def _absorb(self, jump: Array, last_jump: Array | None, span_s: float) -> str:
        if last_jump is None or norm(jump[:3] - last_jump[:3]) > 0.5 * norm(jump[:3]):
            self.bias, self._last_jump = self.bias + jump, jump
            return f"its fixes jumped by {norm(jump[:3]):.2f} m, which is taken as a bias"
        # The same jump twice running: the positions are right, and the velocity is what is biased.
        undone = last_jump + np.append(np.zeros(3), jump[:3] / span_s)
        self.bias, self._strikes = self.bias - undone, 0
        self._filter.restart(jump + undone)
        return f"its measured velocity is off by {norm(jump[:3]) / span_s:.2g} m/s, which is taken as a bias"
