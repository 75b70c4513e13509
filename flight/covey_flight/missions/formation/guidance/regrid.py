"""Moves a path from one leg's time grid to another's. Craft that disagree on the leg still have the time in common."""

import math

import msgspec
import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory, burns_of, encode, propagate
from covey_flight.missions.formation.relative_motion import RelativeModel
from covey_flight.missions.formation.track import SAME_INSTANT_S
from covey_flight.wire.codec import MalformedError
from covey_flight.wire.messages import Finite


class TimedPath(msgspec.Struct, frozen=True, array_like=True):
    """A path that says when its steps are, and so needs no grid."""

    t_s: Finite  # of its first knot
    step_s: Finite
    encoded: EncodedTrajectory


def regridded(model: RelativeModel, path: TimedPath) -> EncodedTrajectory:
    """From the first knot that both have reached. Each new step gets the impulse that falls within it."""
    knot = max(model.first, int(model.times_s.searchsorted(path.t_s - SAME_INSTANT_S)))
    if knot >= model.last or not path.step_s > 0:
        raise MalformedError("the path does not fit the time grid")
    burns_m_s2, times_s = burns_of(path.encoded), model.times_s[knot : model.last + 1]
    own_s = path.t_s + path.step_s * np.arange(len(burns_m_s2) + 1)
    state = _state_at(model, knot, path, burns_m_s2)
    times_s = times_s[: max(int(times_s.searchsorted(own_s[-1] - SAME_INSTANT_S)), 1) + 1]
    sums_m_s = np.vstack([np.zeros(3), path.step_s * burns_m_s2.cumsum(axis=0)])
    impulses_m_s = np.diff([np.interp(times_s, own_s, axis) for axis in sums_m_s.T]).T
    acceleration_m_s2 = impulses_m_s / np.diff(times_s)[:, None]
    return encode(knot, state, acceleration_m_s2, path.encoded.drag_m2_kg, path.encoded.one_nozzle)


def _state_at(model: RelativeModel, knot: int, path: TimedPath, burns_m_s2: Array) -> Array:
    """Whole steps are flown on the path's own grid, and the rest is a coast that carries its share of a burn."""
    track, reference, t_s = model.track, model.reference[knot - model.first], float(model.times_s[knot])
    whole = min(math.floor((t_s - path.t_s + SAME_INSTANT_S) / path.step_s), len(burns_m_s2))
    state, from_s, drag_m2_kg = np.array(path.encoded.state), path.t_s, path.encoded.drag_m2_kg
    if not model.is_within_reach(state.reshape(2, 3) / ((1.0,), (model.mean_motion_rad_s,))):
        raise MalformedError("no craft could fly the path")
    if whole > 0 and burns_m_s2.any():
        from_s = path.t_s + whole * path.step_s
        own = track.steps_between(track.coasted(reference, t_s, path.t_s), path.t_s, from_s, whole)
        state = propagate(RelativeModel(own), encode(0, state, burns_m_s2[:whole], drag_m2_kg)).states[-1]
    state = track.coasted_lvlh(state, drag_m2_kg, from_s, t_s, reference)
    if 0 <= whole < len(burns_m_s2):
        state = state + np.outer([(t_s - from_s) ** 2 / 2, t_s - from_s], burns_m_s2[whole]).ravel()
    return state
