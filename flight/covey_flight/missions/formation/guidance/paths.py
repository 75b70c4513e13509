"""A craft's path over one manoeuvre, and the few bytes that describe it."""

import contextlib
import functools
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import msgspec
import numpy as np

from covey_flight.arrays import Array, Indices, Mask, apply, inverse, norm
from covey_flight.astro.forces import Forces
from covey_flight.missions.formation.relative_elements import states_of
from covey_flight.missions.formation.relative_motion import DivergenceError, RelativeModel
from covey_flight.wire.codec import MalformedError
from covey_flight.wire.messages import Count, Finite, State

_BURN = np.dtype([("index", "<u2"), ("steps", "<u2"), ("acceleration_m_s2", "<f4")])
_SOLVER_NOISE_M_S2 = 1e-13  # less is no burn, and not worth its eight bytes
_OUTLINE_CHORDS = 24
_OUTLINE_ERROR = 0.05  # of a path's extent; an outline that may be off by more parts too few craft
MAX_STEPS = 20_000  # three axes of them must fit a burn's index

# A kept slot is six numbers: mean relative elements for `orbit`, and an LVLH state at rest for `fixed`.
Kept = Literal["orbit", "fixed"]


class KeptSlot(msgspec.Struct, frozen=True, array_like=True):
    kept: Kept
    slot: State
    knot: Count  # from which the craft is there


class Unyielding(msgspec.Struct, frozen=True, array_like=True):
    """Of a path whose craft flies by other orders, and so knows nothing of the walls of this manoeuvre."""

    berth_m: Finite  # how far from the path it may be
    joins: KeptSlot | None = None  # where the path ends up, whatever its burns say


class EncodedTrajectory(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True):
    """Fuel-optimal thrust is sparse, so a state and a list of burns describe a whole path.

    A burn is a run of equal values in the steps of the x axis, then of y, then of z.
    """

    first: Count
    steps: Count
    state: State
    drag_m2_kg: Finite
    burns: bytes
    one_nozzle: bool = False  # so its delta-v is the 2-norm
    unyielding: Unyielding | None = None

    def delta_v_m_s(self, steps_s: Array) -> float:
        """`steps_s` are those of its whole grid."""
        return float(
            effort_m_s2(burns_of(self), self.one_nozzle) @ steps_s[self.first : self.first + self.steps]
        )


def effort_m_s2(acceleration_m_s2: Array, one_nozzle: bool) -> Array:
    """What each acceleration costs: thrusters on the axes all fire, and one nozzle points along the sum."""
    return norm(acceleration_m_s2) if one_nozzle else np.abs(acceleration_m_s2).sum(axis=-1)


def hull_of(states: Array, steps_s: Array) -> Array:
    """Four Bezier control points a step. Between two knots the path stays in their convex hull."""
    position, lever = states[:, :3], steps_s[:, None] / 3
    begin, end = position[:-1], position[1:]
    points = [begin, begin + lever * states[:-1, 3:], end - lever * states[1:, 3:], end]
    return np.array([each.T for each in points]).transpose(2, 0, 1)  # successive steps side by side in memory


@dataclass(frozen=True, eq=False)
class Outline:
    """A few chords that stand for a path, where a rough distance will do."""

    corners_m: Array
    sag_m: float  # the farthest that the path is from the same instant's point on them


@functools.lru_cache(maxsize=4)
def _chords(knots: int) -> tuple[Indices, Array]:
    """The knots that are corners, and the weights that give every knot's point on the chords from them."""
    every = np.arange(knots)
    corners = np.append(every[: -1 : max(1, knots // _OUTLINE_CHORDS)], knots - 1)
    return corners, np.array([np.interp(every, corners, only) for only in np.eye(len(corners))])


def _outline(positions_m: Array, error_m: float = 0.0) -> Outline:
    corners, weights = _chords(len(positions_m))
    corners_m = positions_m[corners]
    return Outline(corners_m, float(norm(positions_m - corners_m.T.dot(weights).T).max()) + error_m)


@dataclass(frozen=True, eq=False)
class Trajectory:
    model: RelativeModel
    first: int
    acceleration_m_s2: Array  # (steps, 3)
    states: Array  # (steps + 1, 6)
    drag_m2_kg: float
    one_nozzle: bool = False
    berth_m: float = 0.0  # see `Unyielding`

    @classmethod
    def flown(
        cls,
        model: RelativeModel,
        first: int,
        state: Array,
        acceleration_m_s2: Array,
        drag_m2_kg: float,
        one_nozzle: bool = False,
    ) -> "Trajectory":
        states = model.nonlinear(first, state, acceleration_m_s2, drag_m2_kg)
        return cls(model.whole, first, acceleration_m_s2, states, drag_m2_kg, one_nozzle)

    @property
    def last(self) -> int:
        return self.first + len(self.acceleration_m_s2)

    @property
    def steps_s(self) -> Array:
        return self.model.steps_s[self.first : self.last]

    @property
    def positions_m(self) -> Array:
        return self.states[:, :3]

    @functools.cached_property
    def hull(self) -> Array:
        return hull_of(self.states, self.steps_s)

    @functools.cached_property
    def outline(self) -> Outline:
        return _outline(self.positions_m)

    @functools.cached_property
    def delta_v_m_s(self) -> float:
        return float(effort_m_s2(self.acceleration_m_s2, self.one_nozzle) @ self.steps_s)

    @functools.cached_property
    def burning(self) -> Mask:
        """By step."""
        return np.abs(self.acceleration_m_s2).max(axis=1, initial=0) > _SOLVER_NOISE_M_S2

    @functools.cached_property
    def local_model(self) -> RelativeModel:
        """One that is right for small changes of this path."""
        if self.model.is_far(self.first, self.states):
            return self.model.about(self.first, self.states, self.acceleration_m_s2, self.drag_m2_kg)
        return self.model

    def tail(self, knot: int) -> "Trajectory":
        return self.between(knot, self.last)

    def between(self, first: int, last: int) -> "Trajectory":
        """From one of its knots to any later one. Past its end the craft coasts."""
        begin, end = first - self.first, last - self.first
        acceleration_m_s2, states = self.acceleration_m_s2, self.states
        if last > self.last:
            idle_m_s2 = np.zeros((last - self.last, 3))
            acceleration_m_s2 = np.vstack([acceleration_m_s2, idle_m_s2])
            states = np.vstack(
                [states[:-1], self.model.nonlinear(self.last, states[-1], idle_m_s2, self.drag_m2_kg)]
            )
        return replace(
            self, first=first, acceleration_m_s2=acceleration_m_s2[begin:end], states=states[begin : end + 1]
        )

    def without_thrust(self, model: RelativeModel | None = None) -> Array:
        """The states to which the linear effect of this path's burns, or of similar ones, adds."""
        return self.states - (model or self.model).linear(self.first, np.zeros(6), self.acceleration_m_s2)

    def encode(self) -> EncodedTrajectory:
        return encode(self.first, self.states[0], self.acceleration_m_s2, self.drag_m2_kg, self.one_nozzle)


def slot_states(kept: Kept, slots: Array, reference: Array, forces: Forces) -> Array:
    """By slot and by state of the reference."""
    if kept == "fixed":
        return np.repeat(slots[:, None], len(reference), axis=1)
    return states_of(slots[:, None], reference, forces)


def slot_paths(model: RelativeModel, kept: Kept, slots: Array, last: int) -> list[Trajectory]:
    """From the model's first knot. A fixed slot comes with the thrust that holds it there."""
    first, drag_m2_kg, paths = model.first, model.track.drag_m2_kg, []
    for states in slot_states(kept, slots, model.reference[: last + 1 - first], model.track.forces):
        acceleration_m_s2 = np.zeros((last - first, 3))
        if kept == "fixed":
            steps = model.rows(first, last - first)
            free = apply(model.step_transition[steps], states[:-1])
            free += model.defect(first, states, acceleration_m_s2, drag_m2_kg)
            acceleration_m_s2 = apply(inverse(model.step_input[steps, 3:]), (states[1:] - free)[:, 3:])
        paths.append(Trajectory(model, first, acceleration_m_s2, states, drag_m2_kg))
    return paths


def coasting(first: int, steps: int, state: Array, drag_m2_kg: float) -> EncodedTrajectory:
    return EncodedTrajectory(first, steps, tuple(state.tolist()), drag_m2_kg, b"")


def encode(
    first: int, state: Array, acceleration_m_s2: Array, drag_m2_kg: float, one_nozzle: bool = False
) -> EncodedTrajectory:
    by_axis = acceleration_m_s2.T.ravel()
    (used,) = (np.abs(by_axis) > _SOLVER_NOISE_M_S2).nonzero()
    runs: list[tuple[int, int, float]] = []
    for index, value in zip(used.tolist(), by_axis[used].astype("<f4").tolist(), strict=True):
        if runs and (runs[-1][0] + runs[-1][1], runs[-1][2]) == (index, value):
            runs[-1] = (runs[-1][0], runs[-1][1] + 1, value)
        else:
            runs.append((index, 1, value))
    burns = np.array(runs, _BURN)
    return EncodedTrajectory(
        first, len(acceleration_m_s2), tuple(state.tolist()), drag_m2_kg, burns.tobytes(), one_nozzle
    )


def burns_of(encoded: EncodedTrajectory) -> Array:
    """The acceleration in each step."""
    if len(encoded.burns) % _BURN.itemsize or not 0 < encoded.steps <= MAX_STEPS:
        raise MalformedError("the path has no whole number of burns or steps")
    burns = np.frombuffer(encoded.burns, _BURN)
    acceleration, free = np.zeros(3 * encoded.steps), 0
    for index, steps, value in burns.tolist():
        if not (free <= index < index + steps <= len(acceleration) and abs(value) < 1e9):
            raise MalformedError("the path has an impossible burn")
        acceleration[index : index + steps], free = value, index + steps
    return acceleration.reshape(3, -1).T


# Agents that share a process share each path for as long as one of them holds it.
_propagated = weakref.WeakValueDictionary[tuple[RelativeModel, EncodedTrajectory], Trajectory]()
_outlined = weakref.WeakValueDictionary[tuple[RelativeModel, EncodedTrajectory], Outline]()


def propagate(model: RelativeModel, encoded: EncodedTrajectory) -> Trajectory:
    """The path that its encoding describes. Every node derives the same one, and so the same corridors."""
    if (path := _propagated.get((model, encoded))) is None:
        path = _flown(model, encoded, _burns_within(model, encoded))
        _propagated[model, encoded] = path
    return path


def outline_of(model: RelativeModel, encoded: EncodedTrajectory) -> Outline:
    """Without propagating the path, where the linear model will do. The sag then covers what that misses."""
    if (outline := _outlined.get((model, encoded))) is None:
        with _flyable():
            state, burns = np.array(encoded.state), _burns_within(model, encoded)
            positions_m, error_m = model.estimate(encoded.first, state, burns, encoded.drag_m2_kg)
        is_close = error_m < _OUTLINE_ERROR * float(np.abs(positions_m).max())
        outline = _outline(positions_m, error_m) if is_close else propagate(model, encoded).outline
        _outlined[model, encoded] = outline
    return outline


def _burns_within(model: RelativeModel, encoded: EncodedTrajectory) -> Array:
    if not model.first <= encoded.first <= model.last - encoded.steps:
        raise MalformedError("the path does not fit the time grid")
    return burns_of(encoded)


def carried(model: RelativeModel, encoded: EncodedTrajectory, last: int) -> Trajectory:
    """A path up to `last`. It coasts once it ends."""
    if not model.first <= encoded.first <= last:
        raise MalformedError("the path does not fit the time grid")

    def flown() -> Trajectory:
        acceleration_m_s2, burns = (
            np.zeros((last - encoded.first, 3)),
            burns_of(encoded)[: last - encoded.first],
        )
        acceleration_m_s2[: len(burns)] = burns
        return _flown(model, encoded, acceleration_m_s2)

    return model.remembered((encoded, last), flown)


def _flown(model: RelativeModel, encoded: EncodedTrajectory, burns: Array) -> Trajectory:
    with _flyable():
        state = np.array(encoded.state)
        path = Trajectory.flown(model, encoded.first, state, burns, encoded.drag_m2_kg, encoded.one_nozzle)
        if encoded.unyielding is None:
            return path
        path = replace(path, berth_m=encoded.unyielding.berth_m)
        if (joins := encoded.unyielding.joins) and path.first <= joins.knot < path.last:
            slot = slot_paths(model, joins.kept, np.array([joins.slot]), path.last)[0].tail(joins.knot)
            before = joins.knot - path.first
            return replace(
                path,
                acceleration_m_s2=np.vstack([burns[:before], slot.acceleration_m_s2]),
                states=np.vstack([path.states[:before], slot.states]),
            )
        return path


@contextlib.contextmanager
def _flyable() -> Iterator[None]:
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except (DivergenceError, FloatingPointError, np.linalg.LinAlgError) as error:
        raise MalformedError(f"no craft could fly the path: {error}") from error
