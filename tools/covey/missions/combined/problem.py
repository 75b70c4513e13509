"""Splits a combined scenario into its formation, its imaging schedule and its contacts."""

import dataclasses
import math
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from covey.missions.combined.keys import MAX_CRAFT, CombinedKeys
from covey.missions.formation.orbit_files import reference_of
from covey.missions.formation.parts import checked_problem
from covey.missions.formation.problem import FormationProblem
from covey.missions.formation.wiring import with_crosslinks
from covey.missions.imaging import problem as imaging
from covey.missions.imaging.keys import ImagingKeys, ImagingTable
from covey.scenario.loading import Scenario
from covey_flight.arrays import norm
from covey_flight.astro.earth import RADIUS_M
from covey_flight.astro.timetable import Contacts
from covey_ground.formats.unused import not_used
from covey_ground.missions.formation.legs.passes import Passes
from covey_ground.missions.imaging.commands import WARM_UP_S
from covey_ground.missions.imaging.links import UPLINK_S, Links
from covey_ground.missions.imaging.terms import ImagingProblem
from covey_ground.ops.fleet import Pass
from covey_ground.ops.trajectories import Coasting


@dataclass(frozen=True)
class CombinedProblem:
    formation: FormationProblem
    imager: Scenario[ImagingKeys]  # its t = 0 is `shoot_s`
    imaging: ImagingProblem
    shoot_s: float
    end_s: float
    passes: list[Pass]
    contacts: Contacts


def problem_of(scenario: Scenario[Any]) -> CombinedProblem:
    tables: CombinedKeys = scenario.tables
    moves = checked_problem(scenario, with_stations=False)
    names, track = moves.names, moves.track
    if len(names) > MAX_CRAFT:
        raise scenario.error("formation.start", f"has {len(names)} craft, and this mission takes {MAX_CRAFT}")
    if tables.formation.compare:
        raise scenario.error(
            "formation.compare", "serves the formation mission alone; use a campaign's --sweep"
        )
    if not tables.ground.stations:
        raise scenario.error("ground.stations", "is empty; give at least one station")
    scales = (key for key in ("charge_scale", "load_scale") if getattr(tables.resources, key) != 1)
    not_used(scenario.path, "keys of a true battery", (f"resources.{key}" for key in scales))
    shoot_s = moves.end_s + WARM_UP_S
    end_s = shoot_s + tables.imaging.duration_s + tables.imaging.downlink_s
    # Slots are assigned in flight, so the ground plans every craft's pointing and passes on the reference orbit.
    span_s = (track.start_s - shoot_s, end_s - shoot_s)
    reference = Coasting(np.array(track.reference), -shoot_s, span_s, track.forces, track.drag_m2_kg)
    imager = _imager(scenario, moves, shoot_s)
    scene = imaging.problem_of(imager, dict.fromkeys(names, reference))
    links = Links(scene)
    passes = [
        each._replace(start_s=each.start_s + shoot_s, end_s=each.end_s + shoot_s) for each in links.passes
    ]
    _check_passes(scenario, moves, passes)
    stations = links.contacts.copy()
    stations["start_s"] += shoot_s
    stations["end_s"] += shoot_s
    # A burn would spoil an image, so the swarm coasts until the last one has been taken and has come down.
    vehicles = {
        name: replace(vehicle, no_thrust=(*vehicle.no_thrust, (moves.end_s, end_s)))
        for name, vehicle in moves.terms.vehicles.items()
    }
    moves = dataclasses.replace(
        moves, terms=replace(moves.terms, vehicles=vehicles), passes=Passes(passes, stations)
    )
    return CombinedProblem(
        moves, imager, scene, shoot_s, end_s, passes, with_crosslinks(moves, stations, end_s)
    )


def _imager(
    scenario: Scenario[CombinedKeys], moves: FormationProblem, shoot_s: float
) -> Scenario[ImagingKeys]:
    tables, reference = scenario.tables, reference_of(scenario)
    # A slot may swing out to twice its present distance from the reference; seen from perigee, that is this angle.
    reach_m = 2 * float(norm([moves.start, *moves.targets][-1].states[:, :3]).max())
    height_m = 1e3 * reference.semi_major_axis_km * (1 - reference.eccentricity) - RADIUS_M
    if (margin_deg := math.degrees(reach_m / height_m)) >= tables.imaging.fov_deg / 2:
        raise scenario.error(
            "imaging.fov_deg", f"is too narrow for so wide a formation; raise it above {2 * margin_deg:.2g}"
        )
    schedule = ImagingTable(
        **asdict(tables.imaging), margin_deg=margin_deg, lead_s=shoot_s - moves.track.start_s
    )
    own = ImagingKeys(mission="imaging", imaging=schedule, ground=tables.ground, resources=tables.resources)
    epoch = tables.epoch_utc + timedelta(seconds=shoot_s)
    return Scenario(scenario.path, replace(own, epoch=epoch, radio=tables.radio))


def _check_passes(scenario: Scenario[CombinedKeys], moves: FormationProblem, passes: list[Pass]) -> None:
    lead_s = scenario.tables.formation.lead_s
    for first_s in {0.0, *(each.start_s or 0.0 for each in moves.script.requests)}:
        if not any(
            min(each.end_s, first_s) - max(each.start_s, first_s - lead_s) >= UPLINK_S for each in passes
        ):
            raise scenario.error(
                "ground.stations",
                f"no pass of {UPLINK_S:g} s falls in the lead time before t = {first_s:g} s; "
                "add a station, or raise formation.lead_s",
            )
