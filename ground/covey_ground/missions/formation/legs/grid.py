"""Cuts each leg into the steps of its time grid, on the reference orbit as the ground last knew it."""

import math

import msgspec
import numpy as np

from covey_flight.arrays import Array
from covey_flight.astro.forces import Forces
from covey_flight.astro.orbits import mean_motion_rad_s
from covey_flight.errors import KeyProblem
from covey_flight.missions.formation.guidance.keeping import LOOK_STEPS
from covey_flight.missions.formation.guidance.paths import MAX_STEPS
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.legs.keeping_cost import quickest_rad_s
from covey_ground.missions.formation.terms import FormationTerms

_USUAL_STEP_S, _LONGEST_STEP_S = 20.0, 300.0
_USUAL_STEPS = 2000  # a leg with more gets longer ones, unless the scenario fixes them
_HOLD_STEPS_AN_ORBIT = 24  # a burn of a 24th of an orbit wastes 0.3%
_PIECE_STEPS = 600  # of a hold, in one piece; a craft's memory grows with this, and not with the hold
_MOST_KNOTS = 4_000_000  # thirty years of keeping
_WARM_UP_STEPS, _LEAST_WARM_UP_S = 10, 600.0  # for a GNSS filter to settle before the craft bids


def warm_up_s(step_s: float | None) -> float:
    return max(_WARM_UP_STEPS * (step_s or _USUAL_STEP_S), _LEAST_WARM_UP_S)


def launch_track(
    reference: Array, forces: Forces, drag_m2_kg: float, start_s: float, step_s: float | None
) -> ReferenceTrack:
    """From `start_s` until t = 0, when the reference has this state."""
    spans = ((0.0, math.ceil(-start_s / (step_s or _USUAL_STEP_S))),)
    state, motion_rad_s = tuple(reference.tolist()), mean_motion_rad_s(reference)
    return ReferenceTrack(state, forces, drag_m2_kg, start_s, spans, mean_motion_rad_s=motion_rad_s)


def manoeuvre_track(
    terms: FormationTerms, reference: Array, start_s: float, duration_s: float
) -> ReferenceTrack:
    """With passive safety, guidance must see the orbit after the end too."""
    steps = math.ceil(duration_s / (terms.step_s or _stretched_s(terms, duration_s)) - 1e-9)
    if not 3 <= steps <= MAX_STEPS:
        problem = f"makes {steps} steps; change it or formation.step_s to have 3 to {MAX_STEPS}"
        raise KeyProblem("duration_s", problem)
    track = terms.track.steps_between(reference, start_s, start_s + duration_s, steps)
    if not terms.passive_distance_m:
        return track
    step_s = max(terms.step_s or _USUAL_STEP_S, terms.period_s / _USUAL_STEPS)
    return _looking_ahead(track, math.ceil(terms.period_s / step_s), step_s)


def hold_track(terms: FormationTerms, reference: Array, start_s: float, hold_s: float) -> ReferenceTrack:
    """Its first piece. A hold lasts until another leg begins; `hold_s` only says how long that is likely to be."""
    step_s = terms.hold_step_s or _stretched_s(terms, 0.0 if terms.keep == "fixed" else hold_s)
    if hold_s >= step_s:  # so that the next leg starts on a knot
        steps = math.ceil(hold_s / step_s - 1e-9)
        step_s = hold_s / steps
        if steps > _MOST_KNOTS:
            problem = f"makes {steps:,} steps; raise formation.hold_step_s to have {_MOST_KNOTS:,} at most"
            raise KeyProblem("hold_s", problem)
    track = terms.track.steps_between(reference, start_s, start_s + _PIECE_STEPS * step_s, _PIECE_STEPS)
    if terms.keep == "coast":
        return track
    # A plan covers two orbits, and aims at the best coast for a third.
    orbit_steps = math.ceil(terms.period_s / step_s)
    ahead = 3 * min(orbit_steps, LOOK_STEPS) + (orbit_steps if terms.passive_distance_m else 0)
    return _looking_ahead(track, ahead, step_s)


def _stretched_s(terms: FormationTerms, duration_s: float) -> float:
    step_s = terms.step_s or _USUAL_STEP_S
    orbit_s = math.tau / quickest_rad_s(np.array(terms.track.reference))
    return max(step_s, min(duration_s / _USUAL_STEPS, orbit_s / _HOLD_STEPS_AN_ORBIT, _LONGEST_STEP_S))


def _looking_ahead(track: ReferenceTrack, steps: int, step_s: float) -> ReferenceTrack:
    spans = (*track.spans, (track.end_s + steps * step_s, steps))
    return msgspec.structs.replace(track, spans=spans, ahead=(steps, 0))


class ReferenceOrbit:
    """Predicts the reference from one known state. It goes on from the nearest time that it was asked for before."""

    def __init__(self, terms: FormationTerms, t_s: float, state: Array) -> None:
        self._track, self._known = terms.track, {t_s: state}

    def at(self, t_s: float) -> Array:
        from_s = min(self._known, key=lambda each: abs(each - t_s))
        self._known[t_s] = self._track.coasted(self._known[from_s], from_s, t_s)
        return self._known[t_s]
