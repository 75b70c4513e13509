"""The terms on which a swarm flies a leg, worked out from its noise and its radio."""

import functools
import math

import msgspec
import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.rules import BurnRules, Rules
from covey_flight.missions.formation.guidance.separation import Spacing
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.messages import Differencing
from covey_flight.missions.formation.navigation.kalman import NavigationFilter, Noise, StepThrust
from covey_flight.missions.formation.relative_motion import model_of
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.terms import FormationTerms, RadioTerms

_SETTLING_STEPS = 60
_REACTION_STEPS = 3  # to see an error, to replan and to burn
_BASE_MARGIN_M = 0.2  # for the model's own error, when sensors are perfect
_SIGMAS = 4  # exceeded about once in 16,000 steps
_TYPICAL_BURN_M_S = 0.05  # in one step; a strong thruster seldom runs at full power
_ANNOUNCEMENT_BYTES = 1000  # a generous path
_SHARED_FIX_BYTES = 200
# Of each tolerance: one sigma of what the error of one of the last burns may come to.
_LATE_ERROR_SHARE, _LATE_SPEED_SHARE = 1 / 12, 1 / 8


def manoeuvre_rules(terms: FormationTerms, step_s: float, deploying: bool = False) -> Rules:
    thrust_error, margin_m = _thrust_error(terms.noise), terms.margin_m or _margin_m(terms, step_s)
    late_m_s = min(
        _LATE_ERROR_SHARE * terms.tolerance_m / (2 * step_s), _LATE_SPEED_SHARE * terms.arrival_m_s
    )
    return Rules(
        method=terms.method,
        spacing=Spacing(terms.least_m, margin_m, terms.passive_distance_m or 0.0, deploying),
        windows=terms.windows,
        thrust_reserve=max(terms.thrust_reserve, 3 * terms.noise.thrust_scale),
        round_s=round_s(terms.radio),
        repeats=_repeats(terms.radio),
        tolerance_m=terms.tolerance_m,
        speed_tolerance_m_s=terms.arrival_m_s,
        last_burn_m_s=late_m_s / thrust_error if thrust_error else None,
    )


def hold_rules(terms: FormationTerms, step_s: float, room_m: float) -> Rules:
    """The deadband is each craft's tube, and a detour must clear the others'."""
    rules = manoeuvre_rules(terms, step_s)
    margin_m = min(rules.spacing.margin_m, room_m) + room_m
    spacing = msgspec.structs.replace(rules.spacing, margin_m=margin_m, station_m=room_m)
    return msgspec.structs.replace(
        rules, spacing=spacing, burns=hardware_rules(terms) if terms.spaces_burns else None
    )


def hardware_rules(terms: FormationTerms) -> BurnRules:
    nozzles = [(each.nozzle, each.mass_kg) for each in terms.vehicles.values() if each.nozzle]
    return BurnRules(
        gap_s=terms.min_burn_gap_s,
        turn_s=max((nozzle.slew_s(None, np.zeros(3)) for nozzle, _ in nozzles), default=0.0),
        settling_s=max((nozzle.settling_s for nozzle, _ in nozzles), default=0.0),
        least_m_s=max((nozzle.min_impulse_n_s / mass_kg for nozzle, mass_kg in nozzles), default=0.0),
    )


def round_s(radio: RadioTerms) -> float:
    """Of a negotiation: time for an announcement to reach everyone, twice over."""
    return max(1.0, 2 * _hop_s(radio, _ANNOUNCEMENT_BYTES), 3 * radio.tick_s)


def differencing_over(radio: RadioTerms) -> Differencing:
    """Fixes that come later than a craft waits for them count at the next knot."""
    return Differencing(_hop_s(radio, _SHARED_FIX_BYTES) + 2 * radio.tick_s, _repeats(radio))


def navigation_sigmas(terms: FormationTerms) -> Array:
    """Of a settled filter's position and velocity."""
    noise = terms.noise.against_chief() if terms.chief and terms.gnss else terms.noise
    if not (noise.position_m or noise.velocity_m_s):
        return np.zeros(2)
    return _settled_sigmas(
        terms.track, noise, max(terms.thrusting.values(), key=lambda each: each.drag_m2_kg)
    )


def speed_sigma_m_s(terms: FormationTerms, step_s: float) -> float:
    """Of a craft's velocity just after a burn."""
    return math.hypot(navigation_sigmas(terms)[1], _burn_sigma_m_s(terms, step_s))


def _repeats(radio: RadioTerms) -> int:
    """Enough that all copies of a frame are lost less than once in a hundred times."""
    return min(8, math.ceil(math.log(0.01) / math.log(radio.loss))) if 0 < radio.loss < 1 else 1


def _hop_s(radio: RadioTerms, size_bytes: int) -> float:
    return radio.delay_s + 8 * size_bytes * _repeats(radio) / radio.rate_bit_s


def _thrust_error(noise: Noise) -> float:
    """One sigma, as a share of a burn. The scale is mostly known by the time that it matters."""
    return math.hypot(noise.thrust_fraction, math.radians(noise.thrust_tilt_deg), noise.thrust_scale / 2)


def _burn_sigma_m_s(terms: FormationTerms, step_s: float) -> float:
    strongest_m_s2 = max(vehicle.max_acceleration_m_s2 for vehicle in terms.vehicles.values())
    return _thrust_error(terms.noise) * min(strongest_m_s2 * step_s, _TYPICAL_BURN_M_S)


def _margin_m(terms: FormationTerms, step_s: float) -> float:
    """A quarter of the margin is each craft's own: how far it can stray before a replan takes hold."""
    # A relative fix is a safe bound on the filter's error by itself. Differences of fixes need the filter's own word.
    position_m, velocity_m_s = terms.noise.position_m, terms.noise.velocity_m_s
    if terms.gnss:
        position_m, velocity_m_s = navigation_sigmas(terms).tolist()
    drift_m = math.hypot(velocity_m_s, _burn_sigma_m_s(terms, step_s)) * _REACTION_STEPS * step_s
    # A wide formation's model errs by more, and has the room.
    base_m = max(_BASE_MARGIN_M, min(terms.tolerance_m / 25, terms.safe_distance_m / 250))
    coarsest_m = max(coarseness_m(each, step_s) for each in terms.vehicles.values())
    return base_m + 4 * (_SIGMAS * math.hypot(position_m, drift_m) + coarsest_m)


@functools.lru_cache(maxsize=4)
def _settled_sigmas(track: ReferenceTrack, noise: Noise, vehicle: Vehicle) -> Array:
    """Of the position and of the velocity, on their worst axes, once the navigation filter has settled on a coast."""
    return (
        np.sqrt(np.diag(settled_filter(track, noise, vehicle, _SETTLING_STEPS).covariance))
        .reshape(2, 3)
        .max(axis=1)
    )


def settled_filter(track: ReferenceTrack, noise: Noise, vehicle: Vehicle, steps: int) -> NavigationFilter:
    """On a coast through the track's first step, again and again."""
    estimator = NavigationFilter(model_of(track), noise, vehicle, 0)
    estimator.restart(np.zeros(6))
    for _ in range(steps):
        estimator.knot = 0
        estimator.predict(StepThrust(np.zeros(3), np.zeros(3)))
        estimator.correct(np.zeros(6))
    return estimator


def coarseness_m(vehicle: Vehicle, step_s: float) -> float:
    """How far the smallest pulse carries a craft, before the nozzle can be turned round to undo it."""
    if not (nozzle := vehicle.nozzle):
        return 0.0
    turn_s = math.pi / nozzle.slew_rate_rad_s if nozzle.slew_rate_rad_s else 0.0
    return nozzle.min_impulse_n_s / vehicle.mass_kg * max(_REACTION_STEPS * step_s, turn_s + step_s)
