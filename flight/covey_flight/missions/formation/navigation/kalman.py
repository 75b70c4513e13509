"""A Kalman filter on the relative state, stepping along the grid.

Its 17 states are the LVLH state x, the receiver's wandering error b, the error d of the craft's drag, and the
thruster's error of scale s and of direction t (a small rotation).

    predict   x = A x + B ((1 + s) u + t x u + d drag) + defect(x)      b = exp(-step / correlation) b
              P = F P F' + Q
    correct   z = x + T b + noise      K = P H' (H P H' + R)^-1      P = (I - K H) P (I - K H)' + K R K'

T turns the receiver's axes into LVLH. Q holds the thruster's own noise on the command u, and an unmodelled
acceleration. The last form (Joseph's) keeps P positive when sensors are nearly perfect. Products are written
with `dot`, which on matrices this small takes half the time of `@`.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from covey_flight.arrays import Array, inverse, norm, unit
from covey_flight.astro.earth import MU_M3_S2
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.relative_motion import RelativeModel

STATES = 17
_X, _WANDER, _DRAG, _SCALE, _TILT = slice(0, 6), slice(6, 12), 12, 13, slice(14, 17)
_UNMODELLED_M_S2 = 5e-7  # a third of a small craft's drag in low orbit, or ten times its radiation pressure
_LOW_ORBIT_M = 7.5e6  # beyond this radius that falls off, to the radiation pressure itself
# Of the central gravity's gradient: the higher harmonics, and the model's own rounding.
_UNMODELLED_GRADIENT = 3e-4
_DENSITY_ERROR = 0.5  # of any model of the atmosphere; it also changes by a third of that in an orbit
_FLOOR = np.diag(np.repeat([1e-7, 1e-10], 3) ** 2)  # of R: keeps the filter regular when sensors are perfect
_EYE_3, _EYE, _POSITIONS = np.eye(3), np.eye(STATES), np.diag(np.repeat([1.0, 0.0], 3))


class Noise(msgspec.Struct, frozen=True):
    """One sigma of each error."""

    position_m: float = 0.0
    velocity_m_s: float = 0.0
    thrust_fraction: float = 0.0
    correlation_s: float = 0.0  # of the first two; zero is white
    thrust_scale: float = 0.0
    thrust_tilt_deg: float = 0.0
    drag_fraction: float = 0.0

    def against_chief(self) -> "Noise":
        """A chief's errors are in every difference too."""
        both = {
            key: math.sqrt(2) * getattr(self, key) for key in ("position_m", "velocity_m_s", "drag_fraction")
        }
        return msgspec.structs.replace(self, **both)


class StepThrust(NamedTuple):
    """What was commanded in one step."""

    mean_m_s2: Array
    lead_m: Array  # how much farther it moves the craft than that mean would, by coming early in the step
    uneven: bool = False  # it changed part-way


NO_THRUST = StepThrust(np.zeros(3), np.zeros(3))


class NavigationFilter:
    def __init__(
        self, model: RelativeModel, noise: Noise, vehicle: Vehicle, knot: int, inertial: bool = False
    ) -> None:
        """It knows nothing until `place` is called. `inertial` says along which axes the receiver errs."""
        self.model, self.noise, self.knot = model, noise, knot
        self._vehicle, self._inertial = vehicle, inertial
        self._sigma = np.repeat([noise.position_m, noise.velocity_m_s], 3)
        unlike_m2_kg = _DENSITY_ERROR * abs(vehicle.drag_m2_kg - model.track.drag_m2_kg)
        self._drag_sigma = math.hypot(noise.drag_fraction * vehicle.drag_m2_kg, unlike_m2_kg)
        self._tilt_rad, self._direction = math.radians(noise.thrust_tilt_deg), np.zeros(3)
        self._wanders, self._steady_s = bool(noise.correlation_s), 0.0
        self._priors = np.concatenate(
            [
                np.zeros(6),
                self._sigma * self._wanders,
                [self._drag_sigma, noise.thrust_scale],
                np.full(3, self._tilt_rad),
            ]
        )
        self.mean, self.joint = np.zeros(STATES), np.diag(self._priors**2)
        self._measure()

    @property
    def state(self) -> Array:
        return self.mean[_X]

    @property
    def covariance(self) -> Array:
        return self.joint[_X, _X]

    @property
    def drag_m2_kg(self) -> float:
        return self._vehicle.drag_m2_kg + float(self.mean[_DRAG])

    @property
    def thrust_scale(self) -> float:
        return 1 + min(max(float(self.mean[_SCALE]), -0.5), 0.5)  # beyond this the thruster has failed

    @property
    def expected_fix(self) -> Array:
        return self.sensing.dot(self.mean)

    @property
    def spread(self) -> Array:
        """The covariance of the next innovation."""
        return self.sensing.dot(self.joint).dot(self.sensing.T) + self._fix_covariance

    def move_to(self, model: RelativeModel, knot: int) -> None:
        """On to another model, at its knot of this same time."""
        self.model, self.knot = model, knot
        self._measure()

    def place(self, state: Array, sigmas: Array) -> None:
        """Forget where the craft was."""
        self.mean[_X], self.joint[_X], self.joint[:, _X] = state, 0, 0
        self.joint[_X, _X] = np.diag(sigmas**2)

    def restart(self, innovation: Array) -> None:
        """Believe this one fix, and nothing that came before it."""
        self.place(self.state + innovation, np.zeros(6))
        through = np.eye(STATES)
        through[_X, _WANDER] = -self.sensing[:, _WANDER]
        self.joint = through @ self.joint @ through.T
        self.joint[_X, _X] += self._fix_covariance

    def forget_thruster(self) -> None:
        """What a failed thruster taught the filter is worthless."""
        errors = slice(_SCALE, STATES)
        self.mean[errors], self.joint[errors], self.joint[:, errors] = 0, 0, 0
        self.joint[errors, errors] = np.diag(self._priors[errors] ** 2)

    def predict(self, thrust: StepThrust, doubt_m_s2: float = 0.0) -> tuple[Array, Array]:
        """Move one step on. `doubt_m_s2` is thrust that may have acted unrecorded. Returns F, and B."""
        model, knot, commanded = self.model, self.knot, thrust.mean_m_s2
        row, step_s = knot - model.first, float(model.steps_s[knot])
        transition, push = model.step_transition[row], model.step_input[row]
        change, noise = (each.copy() for each in self._steady_parts(step_s))
        change[_X, _X], change[_X, _DRAG] = transition, push.dot(model.unit_drag_m_s2[row])
        given_m_s2, (x, y, z) = commanded, commanded.tolist()
        if burning := bool(x or y or z):
            if self._vehicle.nozzle:
                self._turn_to(unit(commanded))
            # From s and t to acceleration.
            errors = np.array([[x, 0.0, z, -y], [y, -z, 0.0, x], [z, y, -x, 0.0]])
            given_m_s2 = commanded + errors.dot(self.mean[_SCALE:])
            change[_X, _SCALE:] = push.dot(errors)
        state = model.stepped(knot, self.state, given_m_s2, self.drag_m2_kg)
        if burning:
            state[:3] += thrust.lead_m

        self.mean = change.dot(self.mean)
        self.mean[_X] = state
        noise[_X, _X] = self._motion_noise(thrust, push, step_s, doubt_m_s2)
        self.joint = change.dot(self.joint).dot(change.T) + noise
        self.knot += 1
        if self._inertial:  # otherwise H and R never change
            self._measure()
        return change, push

    def correct(self, innovation: Array, inverse_spread: Array | None = None) -> Array:
        """Returns I - K H."""
        weight = inverse(self.spread) if inverse_spread is None else inverse_spread
        gain = weight.dot(self.sensing.dot(self.joint)).T
        kept = _EYE - gain.dot(self.sensing)
        self.mean = self.mean + gain.dot(innovation)
        self.joint = kept.dot(self.joint).dot(kept.T) + gain.dot(self._fix_covariance).dot(gain.T)
        return kept

    def _steady_parts(self, step_s: float) -> tuple[Array, Array]:
        """Of F and Q: those of the errors, which depend on the length of the step alone."""
        if not math.isclose(step_s, self._steady_s):
            change, variances = _EYE.copy(), np.zeros(STATES)
            kept = math.exp(-step_s / self.noise.correlation_s) if self._wanders else 0.0
            change[_WANDER, _WANDER] *= kept
            variances[_WANDER] = (1 - kept**2) * self._priors[_WANDER] ** 2
            variances[_DRAG] = (self._drag_sigma / 3) ** 2 * step_s / self.model.grid.period_s
            self._steady_s, self._steady = step_s, (change, np.diag(variances))
        return self._steady

    def _measure(self) -> None:
        """H and R at this knot."""
        axes = self.model.to_lvlh[self.knot - self.model.first] if self._inertial else _EYE[_X, _X]
        self.sensing = _EYE[_X].copy()
        self.sensing[:, _WANDER] = axes
        self._fix_covariance = _FLOOR if self._wanders else (axes * self._sigma**2).dot(axes.T) + _FLOOR

    def _turn_to(self, direction: Array) -> None:
        """A nozzle's tilt turns with the body, whose roll is not known. So it is forgotten over a radian of slew."""
        kept, self._direction = math.exp(-norm(direction - self._direction)), direction
        self.mean[_TILT] *= kept
        self.joint[_TILT] *= kept
        self.joint[:, _TILT] *= kept
        self.joint[_TILT, _TILT] += (1 - kept**2) * self._tilt_rad**2 * _EYE_3

    def _motion_noise(self, thrust: StepThrust, push: Array, step_s: float, doubt_m_s2: float) -> Array:
        radius_m = float(norm(self.model.reference[self.knot - self.model.first, :3]))
        gradient, distance_m = MU_M3_S2 / radius_m**3, float(norm(self.mean[:3]))
        steady_m_s2 = _UNMODELLED_M_S2 * min(max((_LOW_ORBIT_M / radius_m) ** 2, 0.1), 1.0)
        unmodelled_m_s2 = math.hypot(
            steady_m_s2,
            _UNMODELLED_GRADIENT * gradient * distance_m,
            doubt_m_s2,
        )
        # The frame turns during a step, so a pulse does not quite act as its mean does.
        turn_rad, thrust_m_s2 = math.sqrt(gradient) * step_s, float(norm(thrust.mean_m_s2))
        pulsed_m_s2 = thrust.uneven * thrust_m_s2 * turn_rad / 6
        covariance = (unmodelled_m_s2**2 + (pulsed_m_s2 * turn_rad) ** 2) * push.dot(push.T)
        if thrust_m_s2 and self.noise.thrust_fraction:
            by_axis = push * (self.noise.thrust_fraction * thrust.mean_m_s2)
            # One nozzle errs on all axes together.
            effect = by_axis.sum(axis=1, keepdims=True) if self._vehicle.nozzle else by_axis
            covariance += effect.dot(effect.T)
        return covariance + (unmodelled_m_s2**2 / 12 + pulsed_m_s2**2) * step_s**4 * _POSITIONS
