"""The terms of a manoeuvre of a few burns: what the hardware allows, and what the craft will get wrong."""

import copy
import math
from statistics import NormalDist

import msgspec
import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.missions.formation.guidance.rules import BurnRules, FlightErrors, Rules
from covey_flight.missions.formation.navigation.kalman import NO_THRUST, NavigationFilter, Noise
from covey_flight.missions.formation.relative_motion import model_of
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.legs.margins import hardware_rules, settled_filter
from covey_ground.missions.formation.terms import USUAL_RISK, FormationTerms

_TIGHT_ENCOUNTERS = 3  # that a craft's burns usually leave with no more than their margin
_LEARNING_STEPS, _LEARNING_S = 64, 1500.0  # after both, a filter knows all that it will
_MOST_STEPS = 2048
_UNKNOWN_M_S = 1.0  # stands for a burn of which nothing is known


def burn_rules(terms: FormationTerms, track: ReferenceTrack, rules: Rules) -> BurnRules:
    """The risk is shared among all the swarm's tight encounters, which gives the margin of each."""
    share = (terms.risk or USUAL_RISK) / (_TIGHT_ENCOUNTERS * max(len(terms.thrusting), 1))
    return msgspec.structs.replace(
        hardware_rules(terms),
        sigmas=max(NormalDist().inv_cdf(1 - share), 1.0),
        most=terms.max_burns,
        all_cut_offs=terms.passive_cut_offs == "all",
        errors=FlightErrors() if terms.noise == Noise() else _errors(terms, track, rules),
    )


def _errors(terms: FormationTerms, track: ReferenceTrack, rules: Rules) -> FlightErrors:
    noise = terms.noise.against_chief() if terms.chief and terms.gnss else terms.noise
    vehicle = max(terms.vehicles.values(), key=lambda each: each.drag_m2_kg)
    settled, model = settled_filter(track, noise, vehicle, _learning_steps(track)), model_of(track)
    # A craft bids from where it expects to be, a lead time on. A hold before may leave it elsewhere too.
    coasting = _again(settled)
    for _ in range(min(math.ceil(terms.lead_s / track.step_s), _MOST_STEPS)):
        _step(coasting, has_fix=False)
    off_m = rules.with_burns(hardware_rules(terms)).handover_m / 3 if track.start_s > 0 else 0.0
    start = coasting.covariance + np.diag(np.repeat([off_m, off_m * model.mean_motion_rad_s / 3], 3) ** 2)
    drag_m_s2 = (2**0.5 if terms.chief else 1.0) * terms.noise.drag_fraction * vehicle.drag_m2_kg
    return FlightErrors(
        fraction=noise.thrust_fraction,
        scale=noise.thrust_scale,
        tilt_rad=math.radians(noise.thrust_tilt_deg),
        drag_m_s2=drag_m_s2 * float(norm(model.unit_drag_m_s2).mean()),
        settled=_packed_root(settled.covariance),
        start=_packed_root(start),
        learning=_learning(settled, track),
    )


def _learning(settled: NavigationFilter, track: ReferenceTrack) -> tuple[tuple[float, float], ...]:
    """What the fixes leave unknown of a burn, beyond the settled error, after one step, two, four and so on."""
    estimator, found = _again(settled), []
    estimator.joint[3:6, 3:6] += _UNKNOWN_M_S**2 * np.eye(3)
    for steps in range(1, _learning_steps(track) + 1):
        _step(estimator, has_fix=True)
        if steps.bit_count() == 1:
            excess_2 = np.trace((estimator.covariance - settled.covariance)[3:, 3:]) / 3
            found.append((steps * track.step_s, math.sqrt(max(excess_2, 0.0))))
    return tuple(found)


def _learning_steps(track: ReferenceTrack) -> int:
    return min(max(_LEARNING_STEPS, math.ceil(_LEARNING_S / track.step_s)), _MOST_STEPS)


def _again(estimator: NavigationFilter) -> NavigationFilter:
    other = copy.copy(estimator)
    other.mean, other.joint = estimator.mean.copy(), estimator.joint.copy()
    return other


def _step(estimator: NavigationFilter, has_fix: bool) -> None:
    estimator.knot = 0
    estimator.predict(NO_THRUST)
    if has_fix:
        estimator.correct(np.zeros(6))


def _packed_root(covariance: Array) -> bytes:
    sigmas = np.sqrt(np.diag(covariance)) + 1e-30
    values, vectors = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    return (sigmas[:, None] * vectors * np.sqrt(values.clip(0))).astype("<f4").tobytes()
