"""The time grids of the legs that a craft is to fly, end to end.

Each leg brings a grid of its own, so a knot's number means nothing outside its leg. Apps and craft that may be on
different legs speak of a knot by its time.
"""

import functools
import math

import msgspec
import numpy as np

from covey_flight.astro.orbits import coast
from covey_flight.astro.sun import in_sunlight, sun_direction
from covey_flight.missions.formation.track import SAME_INSTANT_S, ReferenceTrack, grid_of
from covey_flight.wire.messages import Count, Notice, State

_ECLIPSE_LOOK_S = 20.0


class Briefing(msgspec.Struct, frozen=True, omit_defaults=True):
    """What an order says of the world in which its leg is flown. A craft knows none of this at launch."""

    track: ReferenceTrack
    members: Count = 1  # of the swarm, this craft included
    chief: str | None = None  # the craft that is the origin; without one, the swarm's mean says where that is
    no_thrust: tuple[tuple[float, float], ...] = ()  # from and until, for this craft
    adrift: tuple[str, ...] = ()  # the craft that the ground knows to be so
    epoch_days: float | None = None  # from J2000 to t = 0, for a craft that may not thrust in eclipse

    def idle_s(self, piece: ReferenceTrack | None = None) -> tuple[tuple[float, float], ...]:
        """When the craft may not thrust, in this leg or in a later piece of its hold."""
        if self.epoch_days is None:
            return self.no_thrust
        return self.no_thrust + eclipses_s(piece or self.track, self.epoch_days)


@functools.lru_cache(maxsize=4)
def eclipses_s(track: ReferenceTrack, epoch_days: float) -> tuple[tuple[float, float], ...]:
    """Of the reference. Each is widened by a look and a half, for the penumbra and the formation's size."""
    times_s = np.arange(track.start_s, track.spans[-1][0] + 2 * _ECLIPSE_LOOK_S, _ECLIPSE_LOOK_S)
    reference = coast(track.reference_at(track.start_s), times_s.tolist(), track.forces, track.drag_m2_kg)
    is_dark = ~in_sunlight(reference[:, :3], sun_direction(epoch_days, times_s))
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_dark, [0]]))).reshape(-1, 2) - [0, 1]
    return tuple(
        (from_s, until_s)
        for from_s, until_s in (times_s[edges] + _ECLIPSE_LOOK_S * np.array([-1.5, 1.5])).tolist()
    )


class LegGrid(msgspec.Struct, frozen=True):
    leg: int
    briefing: Briefing
    endless: bool = False  # a hold: the first span of its track repeats until another leg begins
    start: State | None = None  # where the ground expects the craft as the track starts

    @property
    def from_s(self) -> float:
        return self.briefing.track.start_s

    def knots_around(self, t_s: float) -> tuple[float, float]:
        """The times of the last knot at or before `t_s`, and of the next. There is none after the end."""
        track = self.briefing.track
        if self.endless:
            count = math.floor((t_s - track.start_s + SAME_INSTANT_S) / track.step_s)
            return track.start_s + count * track.step_s, track.start_s + (count + 1) * track.step_s
        grid = grid_of(track)
        knot = grid.knot_at(t_s)
        next_s = float(grid.times_s[knot + 1]) if knot < len(grid.steps_s) else math.inf
        return float(grid.times_s[knot]), next_s


class Timetable(Notice, frozen=True):
    """From guidance, whenever a leg is armed or scrubbed. The legs are in the order of their numbers."""

    legs: list[LegGrid] = []

    def at(self, t_s: float) -> LegGrid | None:
        """Of the legs that have begun, the one that was ordered last is in force."""
        return next((leg for leg in reversed(self.legs) if leg.from_s <= t_s + SAME_INSTANT_S), None)

    def knots_around(self, t_s: float) -> tuple[float, float]:
        """As for one leg. The start of the next leg is a knot too, and may cut a step short."""
        leg = self.at(t_s)
        last_s, next_s = leg.knots_around(t_s) if leg else (-math.inf, math.inf)
        starts_s = (each.from_s for each in self.legs if leg is None or each.leg > leg.leg)
        return last_s, min([next_s, *starts_s])
