"""Where the craft will be if their own model is true, and how far that can be trusted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covey_flight.arrays import Array, apply, norm
from covey_flight.astro.earth import RADIUS_M
from covey_flight.astro.frames import from_lvlh
from covey_flight.astro.orbits import coast
from covey_flight.missions.formation.guidance.paths import propagate, slot_states
from covey_flight.missions.formation.relative_motion import RelativeModel, model_of
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.legs.leg import Leg
from covey_ground.missions.formation.legs.margins import navigation_sigmas, speed_sigma_m_s
from covey_ground.missions.formation.terms import FormationTerms

_COAST_STEP_S = 30.0
# What a prediction under J2 and drag leaves out of an orbit, as white noise in its acceleration, in m2/s3 on each axis.
# The rest of the Earth's field is about 1e-4 m/s2 at the surface, falls off with the fourth power of the radius or
# faster, and changes sign every ten minutes or so. The Sun and the Moon add about 1e-6 m/s2, and more far out.
_FIELD_M_S2, _FIELD_LASTS_S = 1.5e-4, 600.0
_TIDE_S2 = 2e-13  # the Moon's and the Sun's gradient, which lasts for a good part of an orbit
_MOST_STEPS = 2000  # over which the reference's error is carried to the start of a manoeuvre


class Prediction(NamedTuple):
    times_s: Array
    states: Array  # inertial, by time and body: the reference, and then each craft
    thrust_m_s2: Array  # in LVLH, by step and craft


def predict(terms: FormationTerms, starts_lvlh: Array, legs: Sequence[Leg], until_s: float) -> Prediction:
    """From t = 0, through legs that follow one another. In a hold each craft is on its slot, and keeping costs nothing."""
    track, names = terms.track, list(terms.vehicles)
    reference = np.array(track.reference)
    bodies = np.vstack([reference, reference + apply(from_lvlh(reference, track.forces), starts_lvlh)])
    parts = [Prediction(np.zeros(1), bodies[None], np.zeros((0, len(names), 3)))]
    for leg, end_s in zip(legs, [*(each.from_s for each in legs[1:]), until_s], strict=True):
        if end_s > max(leg.from_s, 0.0):
            part = _through(terms, leg, end_s, parts[-1].states[-1])
            if (
                not leg.is_hold
            ):  # it starts where the craft believe they are, and a jump in a burn would pass for speed
                parts[-1].states[-1] = part.states[0]
            parts.append(Prediction(part.times_s[1:], part.states[1:], part.thrust_m_s2))
    return Prediction(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _through(terms: FormationTerms, leg: Leg, end_s: float, before: Array) -> Prediction:
    track, steps = terms.track, math.ceil((end_s - leg.from_s) / leg.track.step_s - 1e-6)
    times_s = np.minimum(leg.from_s + leg.track.step_s * np.arange(steps + 1), end_s)
    reference = coast(before[0], times_s.tolist(), track.forces, track.drag_m2_kg)
    states, thrust_m_s2 = (
        np.repeat(reference[:, None], len(before), axis=1),
        np.zeros((steps, len(before) - 1, 3)),
    )
    frames = from_lvlh(reference, track.forces)
    for craft, (name, vehicle) in enumerate(terms.vehicles.items()):
        if name in leg.paths:
            path = propagate(model_of(leg.track), leg.paths[name])
            states[:, 1 + craft] += apply(frames, path.states[: steps + 1])
            thrust_m_s2[:, craft] = path.acceleration_m_s2[:steps] * (name in leg.movers)
        elif name in leg.slots and leg.keep != "coast":
            slot = np.array([leg.slots[name].kept(leg.keep)])
            states[:, 1 + craft] += apply(frames, slot_states(leg.keep, slot, reference, track.forces)[0])
        else:
            states[:, 1 + craft] = coast(
                before[1 + craft], times_s.tolist(), track.forces, vehicle.drag_m2_kg
            )
    return Prediction(times_s, states, thrust_m_s2)


def coast_after(terms: FormationTerms, before: Prediction, span_s: float) -> Prediction:
    times_s = before.times_s[-1] + np.linspace(0, span_s, round(span_s / _COAST_STEP_S) + 1)
    drags_m2_kg = np.array([terms.track.drag_m2_kg, *(each.drag_m2_kg for each in terms.vehicles.values())])
    states = coast(before.states[-1].T, times_s.tolist(), terms.track.forces, drags_m2_kg).swapaxes(1, 2)
    return Prediction(times_s, states, np.zeros((len(times_s) - 1, len(terms.vehicles), 3)))


def covariances(terms: FormationTerms, model: RelativeModel, known_s: float, tube_m: float) -> Array:
    """Of a craft's inertial state at each knot of a model, whose reference was last known at `known_s`.

    It is the sum of two parts. The whole swarm shares the error of the reference, which grows as

        P[k+1] = A[k] P[k] A[k]' + (q / step) B[k] B[k]'

    from the receivers' own error, with q the forces that the model leaves out. Each craft also strays from its path,
    but never out of its tube, whose half-width is taken as three sigma.
    """
    track = model.track
    covariance = np.diag(np.repeat(np.square(terms.orbit_sigmas), 3))
    if (gap_s := track.start_s - known_s) > 0:
        steps = min(math.ceil(gap_s / _COAST_STEP_S), _MOST_STEPS)
        earlier = track.steps_between(track.reference_at(known_s), known_s, track.start_s, steps)
        covariance = _grown(RelativeModel(earlier), covariance)[-1]
    sigma_m, sigma_m_s = navigation_sigmas(terms)[0], speed_sigma_m_s(terms, track.step_s)
    own = [math.hypot(sigma_m, tube_m / 3), math.hypot(sigma_m_s, model.mean_motion_rad_s * tube_m / 3)]
    return _grown(model, covariance) + model.from_lvlh @ np.diag(
        np.repeat(np.square(own), 3)
    ) @ model.from_lvlh.swapaxes(1, 2)


def _grown(model: RelativeModel, inertial: Array) -> Array:
    radii_m = norm(model.reference[:, :3])
    field_m_s2, tide_m_s2 = _FIELD_M_S2 * (RADIUS_M / radii_m) ** 4, _TIDE_S2 * radii_m
    densities = (
        field_m_s2**2 * _FIELD_LASTS_S * (radii_m / RADIUS_M) ** 1.5 + tide_m_s2**2 * model.grid.period_s / 2
    )
    found = [model.to_lvlh[0] @ inertial @ model.to_lvlh[0].T]
    for step, (transition, push) in enumerate(zip(model.step_transition, model.step_input, strict=True)):
        found.append(
            transition @ found[-1] @ transition.T + densities[step] / model.steps_s[step] * push @ push.T
        )
    return model.from_lvlh @ np.array(found) @ model.from_lvlh.swapaxes(1, 2)


def with_orbit_after(track: ReferenceTrack, period_s: float) -> ReferenceTrack:
    """A manoeuvre's track, and one more orbit of like steps."""
    steps = min(math.ceil(period_s / track.step_s), _MOST_STEPS)
    spans = (track.spans[0], (track.end_s + period_s, steps))
    return ReferenceTrack(
        track.reference,
        track.forces,
        track.drag_m2_kg,
        track.start_s,
        spans,
        (steps, 0),
        track.epoch_s,
        track.mean_motion_rad_s,
    )
