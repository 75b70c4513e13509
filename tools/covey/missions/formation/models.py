"""The model study of Basu et al. (section III): three linear models against nonlinear truth."""

import math
from collections.abc import Callable

import numpy as np

from covey.mission import Outcome
from covey.missions.formation.keys import FormationKeys
from covey.missions.formation.orbit_files import reference_of
from covey.missions.formation.parts import truth_of
from covey.missions.formation.problem import problem_of
from covey.report.figures import axis, chart, colour, limit, line
from covey.report.page import Section
from covey.scenario.keys import OrbitTable
from covey.scenario.loading import Scenario
from covey_flight.arrays import Array, apply, norm, unit
from covey_flight.astro.earth import J2
from covey_flight.astro.orbits import mean_motion_rad_s
from covey_flight.missions.formation.relative_motion import RelativeModel
from covey_flight.missions.formation.track import ReferenceTrack
from covey_flight.seeds import stream
from covey_ground.missions.formation.baselines.hill import hill_step
from covey_ground.missions.formation.legs.slots import match_energy
from covey_ground.progress import Progress
from covey_sim.physics.cluster import Cluster

_DISTANCES_M = np.array([10, 30, 100, 250, 500, 1000, 1500, 3000, 6000, 10_000.0])
_SAMPLES, _ORBITS, _STEPS_PER_ORBIT = 150, 5, 140
_PROFILES = ("none", "sinusoid", "pulses", "aperiodic")
_MODELS = ("linear_j2", "hill", "hill_j2")

Stepper = Callable[[int], tuple[Array, Array]]  # a step's transition and input matrices


def study_models(scenario: Scenario[FormationKeys], progress: Progress) -> Outcome:
    tables, given = scenario.tables, problem_of(scenario).track
    reference, random = reference_of(scenario).state(), stream(tables.seed, "models")
    period_s, steps = 2 * math.pi / mean_motion_rad_s(reference), _ORBITS * _STEPS_PER_ORBIT
    model = RelativeModel(
        ReferenceTrack(given.reference, given.forces, given.drag_m2_kg, 0.0, ((_ORBITS * period_s, steps),))
    )
    positions_m = np.repeat(_DISTANCES_M, _SAMPLES)[:, None] * unit(
        random.normal(size=(_SAMPLES * len(_DISTANCES_M), 3))
    )
    starts = match_energy(np.hstack([positions_m, np.zeros_like(positions_m)]), reference, given.forces)
    steppers: list[Stepper] = [
        lambda k: (model.step_transition[k], model.step_input[k]),
        _hill(model, reference_of(scenario), 0.0),
        _hill(model, reference_of(scenario), J2 * given.forces.j2),
    ]

    samples = [f"start {number}" for number in range(len(starts))]
    forces = truth_of(
        scenario, samples, [tables.craft.mass_kg] * len(starts), [given.drag_m2_kg] * len(starts)
    )
    rows, sections, tolerance_m = [], [], tables.formation.tolerance_m
    for number, profile in enumerate(_PROFILES):
        progress("flying the thrust profiles", number / len(_PROFILES))
        thrust_m_s2 = _profile(profile, steps, random) * tables.craft.max_thrust_n / tables.craft.mass_kg
        truth = Cluster(reference, starts, forces)
        errors_m = _errors_m(truth, starts, steppers, thrust_m_s2, float(model.steps_s[0]))
        worst_m, good_orbits = errors_m[-1], (errors_m <= tolerance_m).sum(axis=0) / _STEPS_PER_ORBIT
        rows += [
            (
                profile,
                name,
                distance_m,
                errors_m[_STEPS_PER_ORBIT - 1, m, d],
                worst_m[m, d],
                good_orbits[m, d],
            )
            for m, name in enumerate(_MODELS)
            for d, distance_m in enumerate(_DISTANCES_M)
        ]
        sections += _sections(profile, worst_m, good_orbits, tolerance_m)

    reach_m = {
        name: max(
            (row[2] for row in rows if row[:2] == ("none", name) and row[3] <= tolerance_m), default=0.0
        )
        for name in _MODELS
    }
    headline = [
        (f"{name}: within {tolerance_m:g} m for an orbit, coasting", f"out to {far_m:g} m")
        for name, far_m in reach_m.items()
    ]
    header = (
        "thrust",
        "model",
        "distance_m",
        "error_1_orbit_m",
        f"error_{_ORBITS}_orbits_m",
        "orbits_within_tolerance",
    )
    return Outcome({"accurate_to_m": reach_m}, [], headline, sections, {"models.csv": (header, rows)})


def _errors_m(
    truth: Cluster, starts: Array, steppers: list[Stepper], thrust_m_s2: Array, step_s: float
) -> Array:
    """The worst error so far, by step, model and starting distance."""
    predicted, errors_m = np.array([starts] * len(steppers)), []
    for k, thrust in enumerate(thrust_m_s2):
        truth.advance(step_s, np.broadcast_to(thrust, (len(starts), 3)))
        for states, stepper in zip(predicted, steppers, strict=True):
            transition, push = stepper(k)
            states[:] = apply(transition, states) + push @ thrust
        misses_m = norm((predicted - truth.seen_in_lvlh())[..., :3])
        errors_m.append(misses_m.reshape(len(steppers), -1, _SAMPLES).max(axis=2))
    return np.maximum.accumulate(errors_m)


def _hill(model: RelativeModel, reference: OrbitTable, j2: float) -> Stepper:
    axis_m = 1e3 * reference.semi_major_axis_km
    inclination_rad = math.radians(reference.inclination_deg)
    step = hill_step(model.mean_motion_rad_s, axis_m, inclination_rad, j2, float(model.steps_s[0]))
    return lambda _: step


def _profile(name: str, steps: int, random: np.random.Generator) -> Array:
    """Thrust as a share of the most, on each axis."""
    orbits = (np.arange(steps)[:, None] + 0.5) / _STEPS_PER_ORBIT
    if name == "sinusoid":
        return np.sin(4 * np.pi * orbits + random.uniform(0, 2 * np.pi, 3))
    if name == "pulses":
        return random.choice([-1.0, 0.0, 1.0], (steps, 3), p=[0.02, 0.96, 0.02])
    if name == "aperiodic":
        return np.cos(2 * np.pi * orbits * (2 + orbits) + random.uniform(0, 2 * np.pi, 3))
    return np.zeros((steps, 3))


def _sections(profile: str, worst_m: Array, good_orbits: Array, tolerance_m: float) -> list[Section]:
    def curves(values: Array) -> list[dict[str, object]]:
        return [
            line(name, _DISTANCES_M, values[m], line={"color": colour(m)}) for m, name in enumerate(_MODELS)
        ]

    distance = axis("starting distance (m)", type="log")
    errors = [*curves(worst_m), limit("tolerance", _DISTANCES_M[[0, -1]].tolist(), tolerance_m)]
    return [
        Section(
            f"Thrust {profile}: error",
            f"The worst of {_SAMPLES} starts at each distance, over {_ORBITS} orbits.",
            chart(errors, "", "", xaxis=distance, yaxis=axis("error (m)", type="log")),
        ),
        Section(
            f"Thrust {profile}: useful time",
            f"Until the worst start is {tolerance_m:g} m off.",
            chart(curves(good_orbits), "", "orbits", xaxis=distance),
        ),
    ]
