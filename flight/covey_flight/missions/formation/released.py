"""Flies the settings, stores and recordings of releases 0.1 and 0.2.

Those launched a craft with its whole scenario in its settings, on one track, and their orders named knots of it. Here
that becomes a briefing like any other, for a leg that every order of today's replaces.
"""

from covey_flight.missions.formation.messages import CraftSettings
from covey_flight.missions.formation.timetable import Briefing, LegGrid, Timetable

RELEASED_LEG = -1


def released_briefing(settings: CraftSettings) -> Briefing | None:
    if settings.track is None:
        return None
    members, chief = (each.members, each.chief) if (each := settings.differencing) else (1, None)
    return Briefing(settings.track, members, chief, settings.vehicle.no_thrust)


def timetable_at_launch(settings: CraftSettings) -> Timetable:
    """Empty, unless the settings are a release's."""
    if (briefing := released_briefing(settings)) is None:
        return Timetable()
    start = settings.differencing.start if settings.differencing else None
    return Timetable([LegGrid(RELEASED_LEG, briefing, start=start)])
