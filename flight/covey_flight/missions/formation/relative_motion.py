"""Motion relative to a reference orbit, over one span of the time grid.

    x[k+1] = A[k] x[k] + B[k] u[k] + w[k]

A and B are the linearised J2 model (Basu et al., 2023, eqs. 11-13). They are obtained from the inertial variational
equations, so they have no singularity on eccentric or equatorial orbits, and they are exact for thrust held over a
step. The defect w is what they leave out: second-order gravity and differential drag.

Near the reference, w is found by iterating on the path. That iteration multiplies an error by about
(distance / radius) (1 + n t)^2, and so diverges far out or over days. There the model is linearised `about` the
craft's own path instead, which makes it Newton's method on the equations of every step at once.
"""

import copy
import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from covey_flight.arrays import Array, Indices, apply, inverse, norm
from covey_flight.astro.earth import MU_M3_S2
from covey_flight.astro.frames import lvlh_axes, to_lvlh
from covey_flight.errors import RunError
from covey_flight.missions.formation.track import ReferenceTrack, grid_of
from covey_flight.wire.messages import State

T = TypeVar("T")

_MOST_REMEMBERED = 32
_FAR = 0.04  # of the factor above: beyond it, the plain iteration gains less than a digit a pass
_FAR_IN_ONE_STEP = 1e-3  # of the radius: beyond it, the defect changes too much within a step for a trapezoid
_MAX_PASSES = 12
_SCALE_HEIGHT_M = 2e4  # of the atmosphere at 150 km; above that it is more
_CLOSE_ENOUGH_M = 1e-2  # a pass that moves the path by less leaves it a hundred times closer


class DivergenceError(RunError):
    """An iteration did not converge. It says nothing of whether there is an answer."""


class _ShotReference(NamedTuple):
    """The reference flown through each step as a craft is, which shows the error of doing so."""

    stages: list[tuple[Array, Array]]  # its states and accelerations, by step
    axes: Array  # by step and instant
    error: Array  # at the end of each step


def _runge_kutta(rate: Callable[[Array, int], Array], values: Array, h: Array) -> Array:
    """One classical step. `rate` is told which of the four stages it is."""
    k1 = rate(values, 0)
    k2 = rate(values + h / 2 * k1, 1)
    k3 = rate(values + h / 2 * k2, 2)
    return values + h / 6 * (k1 + 2 * (k2 + k3) + rate(values + h * k3, 3))


def _time_first(values: Array) -> Array:
    """The same array, with successive knots side by side in memory. Arithmetic along a whole path is then twice as quick."""
    return np.asfortranarray(values)


def _extent_m(states: Array) -> float:
    return float(np.abs(states[..., :3]).max())


class RelativeModel:
    """From knot `first` to knot `last`, in the grid's own numbers. The arrays of matrices begin at `first`."""

    def __init__(self, track: ReferenceTrack, span: int = 0, anchor: State | None = None) -> None:
        """`anchor` is the reference as the span begins, where it is known better than by prediction."""
        self.track, self.grid = track, grid_of(track)
        # Not itself, since a cycle would keep old models until a full collection.
        self._whole: RelativeModel | None = None
        self.times_s, self.steps_s = self.grid.times_s, self.grid.steps_s
        self.mean_motion_rad_s = self.grid.mean_motion_rad_s
        self.first, self.last = self.grid.window(span)
        self.span_end = self.grid.edges[span + 1]
        self._orbit = self.grid.orbit(span, None if anchor is None else np.array(anchor))
        self.reference = _time_first(np.vstack([self._orbit[:, 0], self._orbit[-1, -1]]))
        self.to_lvlh = _time_first(to_lvlh(self.reference, track.forces))
        self.from_lvlh = _time_first(inverse(self.to_lvlh))
        self._reference_m_s2 = track.forces.acceleration(self.reference, track.drag_m2_kg)
        self._least_radius_m = float(norm(self.reference[:, :3]).min())
        self._reach_m = self._least_radius_m / 2
        self._linearise(self._orbit[..., :3])

    @property
    def whole(self) -> "RelativeModel":
        """The span's model about the reference, of which this may be a part about some path."""
        return self._whole or self

    def remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        """For paths that several apps need. Only those of the last two models are kept."""
        memory = _memory_of(self)
        if (found := memory.get(key)) is None:
            if len(memory) >= _MOST_REMEMBERED:
                memory.pop(next(iter(memory)), None)
            found = memory[key] = make()
        return found

    @functools.cached_property
    def unit_drag_m_s2(self) -> Array:
        """At each knot, in LVLH: the drag on a craft of one square metre a kilogram."""
        forces, whole = self.track.forces, self.whole
        return apply(
            whole.to_lvlh[:, :3, :3],
            forces.acceleration(whole.reference, 1.0) - forces.acceleration(whole.reference),
        )

    @functools.cached_property
    def _strongest_unit_drag_m_s2(self) -> float:
        return float(norm(self.unit_drag_m_s2).max())

    @functools.cached_property
    def _tidal_peak(self) -> float:
        """How many times more an eccentric orbit's perigee pulls a path apart than a circular orbit does."""
        return (MU_M3_S2 / self._least_radius_m**3 / self.mean_motion_rad_s**2) ** 2

    def about(
        self, first: int, states: Array, acceleration_m_s2: Array, drag_m2_kg: float
    ) -> "RelativeModel":
        """The model over one path's knots, linearised about that path. The frame stays the reference's."""
        whole, own = self.whole, copy.copy(self.whole)
        own._whole, own.first, own.last = whole, first, first + len(acceleration_m_s2)
        knots, steps = whole.rows(first, len(states)), whole.rows(first, len(acceleration_m_s2))
        own._orbit, own.reference = whole._orbit[steps], whole.reference[knots]
        own.to_lvlh, own.from_lvlh = whole.to_lvlh[knots], whole.from_lvlh[knots]
        ends_m = whole._shoot(first, states[:-1], acceleration_m_s2, drag_m2_kg)[..., :3]
        offsets_m = np.repeat(ends_m, 2, axis=1)
        own._linearise(own._orbit[..., :3] + (offsets_m[:, :-1] + offsets_m[:, 1:]) / 2)
        return own

    def rows(self, first: int, count: int) -> slice:
        """Where so many knots or steps, from `first` on, are in the arrays."""
        if not self.first <= first <= self.last + 1 - count:
            raise IndexError(f"the model has knots {self.first} to {self.last}, not {count} from {first}")
        return slice(first - self.first, first - self.first + count)

    def carry(self, knot: int | Indices, to: int | Indices) -> Array:
        """The transition matrices between knots."""
        return self.transition[to - self.first] @ self.inverse_transition[knot - self.first]

    def is_far(self, first: int, states: Array) -> bool:
        return self.sensitivity(first, len(states) - 1) * _extent_m(states) > _FAR

    def is_within_reach(self, states: Array) -> bool:
        """Whether these states are still relative motion in any sense. An iteration that leaves this has diverged."""
        return _extent_m(states) < self._reach_m

    def sensitivity(self, first: int, steps: int) -> float:
        """An offset of d metres over these steps has a second-order effect of about d^2 times this."""
        turn_rad = self.mean_motion_rad_s * (self.times_s[first + steps] - self.times_s[first])
        return float((1 + turn_rad) ** 2 / self._least_radius_m)

    def linear(
        self, first: int, state: Array, acceleration_m_s2: Array, defect: Array | None = None
    ) -> Array:
        """The states from knot `first` on, under one LVLH acceleration a step. Several sets of those may be stacked."""
        count = acceleration_m_s2.shape[-2]
        knots = self.rows(first, count + 1)
        changes = np.empty((*acceleration_m_s2.shape[:-2], 6, count + 1)).swapaxes(-1, -2)
        changes[..., 0, :] = self.inverse_transition[knots.start] @ state
        changes[..., 1:, :] = apply(self.influence[self.rows(first, count)], acceleration_m_s2)
        if defect is not None:
            changes[..., 1:, :] += apply(self.inverse_transition[knots][1:], defect)
        return apply(self.transition[knots], changes.cumsum(axis=-2, out=changes))

    def estimate(
        self, first: int, state: Array, acceleration_m_s2: Array, drag_m2_kg: float
    ) -> tuple[Array, float]:
        """The positions from the linear model and the craft's drag at the reference, and a bound on their error.

        An acceleration a that is left out moves a craft by less than 2 a (t + 1 / n)^2. Second-order gravity is
        3 n^2 d^2 / r along the radius and half of that along the track, where alone it counts in full.
        """
        steps = self.rows(first, len(acceleration_m_s2))
        if self.track.forces.density_scale:
            drag_m_s2 = self.unit_drag_m_s2[steps] + self.unit_drag_m_s2[1:][steps]
            acceleration_m_s2 = acceleration_m_s2 + (drag_m2_kg - self.track.drag_m2_kg) / 2 * drag_m_s2
        positions_m = self.linear(first, state, acceleration_m_s2)[:, :3]
        distance_m = float(norm(positions_m).max())
        # Of the air too, which thickens e-fold within a scale height.
        air = drag_m2_kg * self._strongest_unit_drag_m_s2 * math.expm1(min(distance_m / _SCALE_HEIGHT_M, 50))
        missed_m2 = 3 * distance_m**2 + 2 * air * self._least_radius_m / self.mean_motion_rad_s**2
        return positions_m, missed_m2 * self.sensitivity(first, len(acceleration_m_s2)) * self._tidal_peak

    def stepped(self, knot: int, state: Array, acceleration_m_s2: Array, drag_m2_kg: float) -> Array:
        """The state at the next knot, defect included. A filter asks at every step, so this avoids arrays of arrays."""
        row = knot - self.first
        push = self.step_input[row]
        linear = self.step_transition[row].dot(state) + push.dot(acceleration_m_s2)
        if not self._suits_trapezoid(math.hypot(*linear.tolist()[:3])):
            return (
                linear + self.defect(knot, np.array([state, linear]), acceleration_m_s2[None], drag_m2_kg)[0]
            )
        for at, each in ((row, state), (row + 1, linear)):
            offset = self.from_lvlh[at].dot(each)
            real_m_s2 = self.track.forces.components((self.reference[at] + offset).tolist(), drag_m2_kg)
            missed_m_s2 = real_m_s2 - self._reference_m_s2[at] - self._gradient[at].dot(offset[:3])
            linear = linear + push.dot(missed_m_s2.dot(self.from_lvlh[at, :3, :3])) / 2
        return linear

    def defect(self, first: int, states: Array, acceleration_m_s2: Array, drag_m2_kg: float) -> Array:
        """What the linear model misses in each step along these states."""
        knots, steps = self.rows(first, len(states)), self.rows(first, len(states) - 1)
        if self._suits_trapezoid(_extent_m(states)):
            return apply(self.step_input[steps], self._defect_m_s2(knots, states, drag_m2_kg))
        ends = self.whole._shoot(first, states[:-1], acceleration_m_s2, drag_m2_kg)[:, -1]
        linear = apply(self.step_transition[steps], states[:-1]) + apply(
            self.step_input[steps], acceleration_m_s2
        )
        # A craft far ahead has the reference's error of integration too, but in its own axes.
        error, later = (
            self.whole._shot_reference.error[self.whole.rows(first, len(ends))],
            self.reference[knots][1:],
        )
        turn = lvlh_axes(later).swapaxes(1, 2) @ lvlh_axes(later + ends)
        ends = ends + error - (error.reshape(-1, 2, 3) @ turn).reshape(-1, 6)
        return apply(self.to_lvlh[knots][1:], ends) - linear

    def departure_m_s2(self, first: int, states: Array, departures: Array, drag_m2_kg: float) -> Array:
        """The mean acceleration in each step that the linear model misses between a path and departures from it."""
        knots, forces = self.rows(first, len(states)), self.track.forces
        own, offsets = (
            self.reference[knots] + apply(self.from_lvlh[knots], states),
            apply(self.from_lvlh[knots], departures),
        )
        real_m_s2 = forces.acceleration(own + offsets, drag_m2_kg) - forces.acceleration(own, drag_m2_kg)
        return self._missed_m_s2(knots, offsets, real_m_s2)

    def nonlinear(self, first: int, state: Array, acceleration_m_s2: Array, drag_m2_kg: float) -> Array:
        """As `linear`, with the defect that belongs to the path itself."""
        whole, steps = self.whole, len(acceleration_m_s2)
        if not self.is_within_reach(state.reshape(2, 3) / ((1.0,), (self.mean_motion_rad_s,))):
            raise DivergenceError("the path has left the reference orbit altogether")
        states = whole.linear(first, state, acceleration_m_s2)
        if not steps:
            return states
        sensitivity, extent_m = whole.sensitivity(first, steps), _extent_m(states)
        if far := sensitivity * extent_m > _FAR:
            states = whole._along_the_orbit(first, state, acceleration_m_s2)
            extent_m = _extent_m(states)
        model, moved_m = whole, math.inf
        for _ in range(_MAX_PASSES):
            if not extent_m < self._reach_m:
                break
            if far and moved_m * sensitivity > _FAR / 10:
                model = whole.about(first, states, acceleration_m_s2, drag_m2_kg)
            before = states
            if model._suits_trapezoid(extent_m):
                missed_m_s2 = model._defect_m_s2(model.rows(first, steps + 1), states, drag_m2_kg)
                states = model.linear(first, state, acceleration_m_s2 + missed_m_s2)
            else:
                defect = model.defect(first, states, acceleration_m_s2, drag_m2_kg)
                states = model.linear(first, state, acceleration_m_s2, defect)
            if (moved_m := float(np.abs(states - before).max())) < _CLOSE_ENOUGH_M:
                return states
            extent_m = _extent_m(states)
            far = far or sensitivity * extent_m > _FAR
        if steps == 1:
            raise DivergenceError("a path could not be propagated through one step")
        early = whole.nonlinear(first, state, acceleration_m_s2[: steps // 2], drag_m2_kg)
        late = whole.nonlinear(first + steps // 2, early[-1], acceleration_m_s2[steps // 2 :], drag_m2_kg)
        return np.vstack([early, late[1:]])

    def straightened(self, knot: int, state: Array, beside: Array) -> Array:
        """A state as a model that is linear about `beside` must see it: with the arc between them laid along its tangent."""
        reference = self.reference[knot - self.first]
        radius_m = float(norm(reference[:3]))
        centre = np.array([radius_m, reference[:3] @ reference[3:] / radius_m])
        # Position and velocity in the orbit's plane, as complex numbers from the Earth's centre.
        own, other = (centre + each[[0, 3]] + 1j * each[[1, 4]] for each in (state, beside))
        angle = np.angle(own[0] / other[0])
        place_m, speed_m_s = own * np.exp(-1j * angle) + 1j * angle * other - centre
        return np.array([place_m.real, place_m.imag, state[2], speed_m_s.real, speed_m_s.imag, state[5]])

    def _linearise(self, positions_m: Array) -> None:
        """For all steps at once: the response to the initial offset and to LVLH thrust, along these inertial positions."""
        count, instants = positions_m.shape[:2]
        gradient = self.track.forces.gravity_gradient

        def at(instant: int) -> tuple[Array, Array]:
            return gradient(positions_m[:, instant]), lvlh_axes(self._orbit[:, instant]).swapaxes(1, 2)

        def rate(response: Array, stage: int) -> Array:
            pull, axes = fields[(stage + 1) // 2]
            acceleration = pull @ response[:, :3]
            acceleration[:, :, 6:] += axes
            return np.concatenate([response[:, 3:], acceleration], axis=1)

        response, fields = np.tile(np.eye(6, 9), (count, 1, 1)), [at(0)]
        h = (2 * self.steps_s[self.first : self.last] / (instants - 1))[:, None, None]
        for instant in range(0, instants - 1, 2):
            fields = [fields[-1], at(instant + 1), at(instant + 2)]
            response = _runge_kutta(rate, response, h)
        response = self.to_lvlh[1:] @ response

        self._gradient = _time_first(gradient(np.vstack([positions_m[:, 0], positions_m[-1, -1]])))
        self.step_transition = response[:, :, :6] @ self.from_lvlh[:-1]
        self.step_input = response[:, :, 6:].copy()
        transition = np.empty((count + 1, 6, 6))  # from the first knot
        transition[0] = np.eye(6)
        for k, step in enumerate(self.step_transition):
            transition[k + 1] = step.dot(transition[k])
        back = inverse(transition)
        self.transition, self.inverse_transition = _time_first(transition), _time_first(back)
        # Each step's acceleration as an equivalent change of the state at the first knot.
        self.influence = _time_first(back[1:] @ self.step_input)

    def _suits_trapezoid(self, extent_m: float) -> bool:
        """Whether the defect is the mean of an acceleration at the two ends of each step."""
        return self._whole is None and extent_m < _FAR_IN_ONE_STEP * self._least_radius_m

    def _defect_m_s2(self, knots: slice, states: Array, drag_m2_kg: float) -> Array:
        offsets = apply(self.from_lvlh[knots], states)
        real_m_s2 = self.track.forces.acceleration(self.reference[knots] + offsets, drag_m2_kg)
        return self._missed_m_s2(knots, offsets, real_m_s2 - self._reference_m_s2[knots])

    def _missed_m_s2(self, knots: slice, offsets: Array, real_m_s2: Array) -> Array:
        missed = apply(
            self.to_lvlh[knots, :3, :3], real_m_s2 - apply(self._gradient[knots], offsets[..., :3])
        )
        return (missed[..., :-1, :] + missed[..., 1:, :]) / 2

    @functools.cached_property
    def _shot_reference(self) -> _ShotReference:
        states, stages = self.reference[:-1], list[tuple[Array, Array]]()
        h = (2 * self.steps_s[self.first : self.last] / (self._orbit.shape[1] - 1))[:, None]

        def rate(each: Array, _stage: int) -> Array:
            stages.append((each, self.track.forces.acceleration(each, self.track.drag_m2_kg)))
            return np.hstack([each[:, 3:], stages[-1][1]])

        for _ in range(self._orbit.shape[1] // 2):
            states = _runge_kutta(rate, states, h)
        axes = lvlh_axes(self._orbit.reshape(-1, 6)).reshape(*self._orbit.shape[:2], 3, 3)
        return _ShotReference(stages, axes, states - self.reference[1:])

    def _shoot(self, first: int, states: Array, acceleration_m_s2: Array, drag_m2_kg: float) -> Array:
        """Flies every step from its own state, by Encke's method: the inertial offsets at every other instant."""
        steps, reference = self.rows(first, len(states)), self._shot_reference
        thrust_m_s2 = np.einsum("ki,kpij->pkj", acceleration_m_s2, reference.axes[steps])
        flown = [apply(self.from_lvlh[steps], states)]

        def rate(offsets: Array, stage: int) -> Array:
            part = len(flown) - 1
            beside, beside_m_s2 = reference.stages[4 * part + stage]
            real_m_s2 = (
                self.track.forces.acceleration(beside[steps] + offsets, drag_m2_kg) - beside_m_s2[steps]
            )
            return np.hstack([offsets[:, 3:], real_m_s2 + thrust_m_s2[2 * part + (stage + 1) // 2]])

        h = (2 * self.steps_s[first : first + len(states)] / (len(thrust_m_s2) - 1))[:, None]
        for _ in range(len(thrust_m_s2) // 2):
            flown.append(_runge_kutta(rate, flown[-1], h))
        return np.stack(flown, axis=1)

    def _along_the_orbit(self, first: int, state: Array, acceleration_m_s2: Array) -> Array:
        """A first guess at a far path: the linear model, with its y axis bent round the orbit."""
        reference = self.reference[self.rows(first, len(acceleration_m_s2) + 1)]
        radius_m = norm(reference[:, :3])
        climb_m_s = np.einsum("ki,ki->k", reference[:, :3], reference[:, 3:]) / radius_m
        # In the orbit's plane, as complex numbers from the Earth's centre.
        place_m = complex(radius_m[0] + state[0], state[1])
        angle = math.atan2(place_m.imag, place_m.real)
        speed_m_s = complex(climb_m_s[0] + state[3], state[4]) * np.exp(-1j * angle) - climb_m_s[0] * (
            1 - 1j * angle
        )
        bent = np.array(
            [
                abs(place_m) - radius_m[0],
                radius_m[0] * angle,
                state[2],
                speed_m_s.real,
                speed_m_s.imag,
                state[5],
            ]
        )
        x, y, z, vx, vy, vz = self.linear(first, bent, acceleration_m_s2).T
        turn = np.exp(1j * y / radius_m)
        places_m = (radius_m + x) * turn - radius_m
        speeds_m_s = (vx + 1j * vy + climb_m_s * (1 - 1j * y / radius_m)) * turn - climb_m_s
        return np.stack([places_m.real, places_m.imag, z, speeds_m_s.real, speeds_m_s.imag, vz], axis=1)


@functools.lru_cache(maxsize=2)
def _memory_of(_model: RelativeModel) -> dict[Hashable, Any]:
    return {}


def model_of(track: ReferenceTrack, knot: int = 0, anchor: State | None = None) -> RelativeModel:
    """That of the span in which the step from this knot lies."""
    return _model_of(track, grid_of(track).span_of(knot), anchor)


# Models never change, so the apps in one process share them.
_model_of = functools.lru_cache(maxsize=3)(RelativeModel)
