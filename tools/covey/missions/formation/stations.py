"""A formation's `[ground]`: its passes, and how early a run must begin for the first orders to go up."""

import math

from covey.missions.formation.keys import FormationKeys
from covey.scenario.loading import Scenario
from covey.scenario.stations import stations_of
from covey_flight.astro.contacts import Geometry
from covey_flight.astro.visibility import earth_angle_rad
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.legs.contact import USABLE_S, GroundReach
from covey_ground.missions.formation.legs.grid import warm_up_s
from covey_ground.missions.formation.legs.passes import Passes, passes_of

_BEFORE_S = 86_400.0  # how far before t = 0 a first pass is looked for
AFTER_S = 7 * 86_400.0  # and how far past all that the scenario asks passes are predicted


def passes_for(
    scenario: Scenario[FormationKeys],
    track: ReferenceTrack,
    names: list[str],
    starts_s: list[float],
    end_s: float,
) -> tuple[Passes | None, float]:
    """With the time at which the run begins. `starts_s` are those of the scenario's own manoeuvres."""
    tables, lead_s = scenario.tables, scenario.tables.formation.lead_s
    if not (stations := stations_of(scenario, tables.ground)):
        return None, track.start_s
    geometry = Geometry(None, stations, earth_angle_rad(tables.epoch_utc))
    asked_s = [each.t_s for each in tables.commands] + [each.t_s for each in tables.uplinks]
    span_s = (track.start_s - _BEFORE_S, max([end_s, *asked_s]) + AFTER_S)
    passes = passes_of(track, names, geometry, span_s, tables.ground.antennas)
    contact, since_s, first_s = GroundReach(passes.windows_s), span_s[0], 0.0
    for start_s in starts_s:
        opening_s = contact.opening_s(since_s, start_s, lead_s)
        if opening_s is None or opening_s > span_s[1]:
            between = f"between t = {since_s:g} s and the manoeuvre at t = {start_s:g} s"
            raise scenario.error(
                "ground.stations",
                f"no pass of {USABLE_S:g} s falls {between}; add a station, or a longer hold",
            )
        first_s, since_s = min(first_s, opening_s), start_s
    # A GNSS filter must have its orders, and time to settle, before the craft bids or keeps its slot.
    needed_s = first_s - warm_up_s(tables.formation.step_s) if tables.craft.navigation == "gnss" else first_s
    sendable_s = [
        min(needed_s, end_s - USABLE_S)
        for begin_s, end_s in passes.windows_s
        if begin_s <= min(needed_s, end_s - USABLE_S)
    ]
    launch_s = min(track.start_s, math.floor(max(sendable_s, default=first_s)))
    return passes.since(launch_s), launch_s
