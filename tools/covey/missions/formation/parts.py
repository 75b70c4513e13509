"""The guidance laws, forces and simulated devices that a formation scenario asks for."""

from typing import Any

import numpy as np

from covey.missions.formation.keys import FormationKeys
from covey.missions.formation.problem import FormationProblem, problem_of
from covey.scenario.loading import Scenario
from covey.scenario.operations import craft_named
from covey_flight.missions.formation.guidance.law import LAWS
from covey_flight.parts import PartConfig
from covey_flight.seeds import stream
from covey_sim.physics.force import FORCES, Surroundings, Truth

OWN_LAW = "mpc"
_SIGHT = 3  # safe distances: time to see a stray and to dodge it


def checked_problem(scenario: Scenario[Any], with_stations: bool = True) -> FormationProblem:
    """With its parts found too."""
    problem = problem_of(scenario, with_stations)
    laws_of(scenario, problem.start.names)
    compared_laws(scenario)
    _forces(scenario)
    return problem


def laws_of(scenario: Scenario[FormationKeys], craft: list[str]) -> dict[str, PartConfig]:
    chosen = scenario.tables.formation.guidance
    law = scenario.part("formation.guidance", LAWS, chosen)
    steered = (
        craft if isinstance(chosen, str) else craft_named(scenario, "formation.guidance.on", chosen.on, craft)
    )
    return dict.fromkeys(craft, PartConfig(OWN_LAW)) | dict.fromkeys(steered, law)


def law_name(tables: FormationKeys) -> str:
    chosen = tables.formation.guidance
    return chosen if isinstance(chosen, str) else chosen.name


def compared_laws(scenario: Scenario[FormationKeys]) -> list[str]:
    names = scenario.tables.formation.compare
    if names is None:
        return [] if law_name(scenario.tables) == OWN_LAW else [OWN_LAW]
    return [scenario.part("formation.compare", LAWS, name).name for name in names]


def truth_of(
    scenario: Scenario[FormationKeys], names: list[str], mass_kg: list[float], drag_m2_kg: list[float]
) -> Truth:
    """The reference orbit is put first, as a craft of the `[craft]` table. Each craft's drag is drawn about the one given."""
    tables, craft, environment = scenario.tables, scenario.tables.craft, scenario.tables.environment
    draws = np.array([stream(tables.seed, "drag", name).standard_normal() for name in names])
    surroundings = Surroundings(
        ["reference", *names],
        np.array([craft.mass_kg, *mass_kg]),
        np.append(
            craft.drag_coefficient * craft.area_m2 / craft.mass_kg,
            drag_m2_kg * (1 + tables.noise.drag_fraction * draws).clip(0),
        ),
        tables.epoch_utc,
        tables.seed,
        environment.j2,
        environment.density_scale * environment.drag,
        craft.drag_coefficient or 1.0,
    )
    return Truth(surroundings, _forces(scenario))


def devices_of(tables: FormationKeys, problem: FormationProblem) -> list[tuple[str, PartConfig]]:
    def errors(*keys: str) -> dict[str, Any]:
        return {key: getattr(tables.noise, key) for key in keys}

    gnss, reach_m = tables.craft.navigation == "gnss", tables.craft.sight_m
    fix = errors(
        "position_m",
        "velocity_m_s",
        "correlation_s",
        *(("common_position_m", "common_velocity_m_s") if gnss else ()),
    )
    receiver = PartConfig("gnss-receiver" if gnss else "relative-receiver", fix)
    devices = []
    for (name, vehicle), own in zip(problem.terms.vehicles.items(), problem.craft, strict=True):
        devices.append((name, receiver))
        if not vehicle.has_thruster:
            continue
        if reach_m or not gnss:
            sight = {"reach_m": _SIGHT * tables.formation.safe_distance_m if reach_m is None else reach_m}
            devices.append(
                (name, PartConfig("proximity-sensor", sight | errors("position_m", "velocity_m_s")))
            )
        thrust = {"max_thrust_n": vehicle.max_thrust_n} | errors(
            "thrust_fraction", "thrust_scale", "thrust_tilt_deg"
        )
        if nozzle := vehicle.nozzle:
            thrust |= {key: getattr(own, key) for key in ("min_impulse_n_s", "slew_rate_deg_s", "settling_s")}
            thrust |= errors("slew_fraction")
        devices.append((name, PartConfig("single-thruster" if nozzle else "axes-thruster", thrust)))
    return devices


def _forces(scenario: Scenario[FormationKeys]) -> list[PartConfig]:
    environment = scenario.tables.environment
    if getattr(environment.truth, "name", environment.truth) == "full" and not environment.j2:
        raise scenario.error(
            "environment.j2",
            'the full truth is always oblate; leave this out, or set environment.truth = "j2"',
        )
    added = [
        scenario.part(f"environment.forces.{index}", FORCES, each)
        for index, each in enumerate(environment.forces)
    ]
    return [scenario.part("environment.truth", FORCES, environment.truth), *added]
