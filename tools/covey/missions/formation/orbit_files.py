"""A formation's reference and starts from orbit files. Each gives its state at t = 0, and is flown from there."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from covey.missions.formation.keys import FormationKeys, ReferenceTable
from covey.scenario.keys import OrbitTable
from covey.scenario.loading import Scenario
from covey.scenario.orbits import files_among, trajectories_of
from covey_flight.arrays import Array
from covey_flight.astro.forces import Forces
from covey_flight.astro.frames import to_lvlh
from covey_flight.astro.mean_orbit import MeanOrbit, solve_kepler
from covey_ground.formats.orbits import holds_orbits
from covey_ground.formats.unused import collecting, warn
from covey_ground.missions.formation.terms import MAX_CRAFT

_ROUNDING_M = 1e-4


def reference_of(scenario: Scenario[Any]) -> OrbitTable:
    """As osculating elements, however the scenario gives it."""
    tables: FormationKeys = scenario.tables
    given = (
        tables.reference
        if isinstance(tables.reference, ReferenceTable)
        else ReferenceTable(orbits=tables.reference)
    )
    if given.orbits is None and given.semi_major_axis_km is None:
        raise scenario.error("reference.semi_major_axis_km", "is missing; give it, or reference.orbits")
    if given.orbits is None:
        return given.elements()
    files = files_among(given.orbits)
    wanted = [given.craft] if given.craft is not None else []
    with collecting() as remarks:
        states = _states(scenario, "reference.craft", files, wanted)
    if len(states) > 1 and tables.formation.chief not in states:
        raise scenario.error(
            "reference",
            f"its files hold {len(states):,} craft; give reference.orbits with reference.craft, or formation.chief",
        )
    if files != files_among(tables.formation.start):  # or else reading the starts says the same
        for remark in remarks:
            warn(remark)
    try:
        return _elements(states.get(tables.formation.chief or "", next(iter(states.values()))))
    except ValueError as error:
        raise scenario.error("reference", f"is no orbit that a formation can fly: {error}") from None


def start_files(scenario: Scenario[FormationKeys]) -> list[str]:
    """Those of `formation.start` if it gives orbits, and not places."""
    start = scenario.tables.formation.start
    if isinstance(start, str):
        with collecting():
            return [start] if holds_orbits(scenario.file(start)) else []
    if 0 < len(files := files_among(start)) < len(start):
        raise scenario.error("formation.start", "give either files of orbits or places, not both")
    return files


def starts_lvlh(scenario: Scenario[FormationKeys], files: list[str], reference: Array) -> dict[str, Array]:
    formation, turn = scenario.tables.formation, to_lvlh(reference, scenario.tables.environment.assumed())
    states = _states(scenario, "formation.only", files, formation.only)
    warn(
        "formation.start: only each orbit's state at t = 0 is used. From TLEs or OMMs that is good to about a kilometre"
    )
    offsets = {name: turn @ (state - reference) for name, state in states.items()}
    # The craft that is the reference lies at the origin, but for the rounding of its elements.
    return {name: offset * (np.abs(offset).max() > _ROUNDING_M) for name, offset in offsets.items()}


def _states(
    scenario: Scenario[FormationKeys], key: str, files: list[str], wanted: Sequence[str | int]
) -> dict[str, Array]:
    found = trajectories_of(
        scenario, key, files, wanted, scenario.tables.formation, (0, 0), (0, 0), MAX_CRAFT
    )
    return {name: states_at(np.zeros(1))[0] for name, states_at in found.items()}


def _elements(state: Array) -> OrbitTable:
    orbit = MeanOrbit.of(state, Forces(j2=False))
    e, eccentric = orbit.eccentricity, float(solve_kepler(orbit.anomaly, orbit.eccentricity))
    true = math.atan2(math.sqrt(1 - e * e) * math.sin(eccentric), math.cos(eccentric) - e)
    return OrbitTable(
        orbit.axis_m / 1e3, e, *map(math.degrees, (orbit.inclination, orbit.raan, orbit.perigee, true))
    )
