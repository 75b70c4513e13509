"""The latest path heard from every craft, and which of them are near enough to matter."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from covey_flight.app import Letter
from covey_flight.arrays import nearest_points, norm
from covey_flight.missions.formation.guidance.negotiation import Peer
from covey_flight.missions.formation.guidance.paths import Outline, Trajectory, outline_of, propagate
from covey_flight.missions.formation.guidance.separation import offsets_between
from covey_flight.missions.formation.messages import Announcement
from covey_flight.wire.codec import MalformedError

_PATHS_AT_ONCE = 64  # measured together, and so held in memory together
_CLOSE = 1.1  # of the reach; a craft that is ruled out by less would soon need another look


@dataclass(slots=True)
class _Heard:
    announcement: Announcement
    # The two paths cannot be within reach until their odometers add up to this.
    clear_until_m: float = -1.0
    near_until_m: float = -1.0  # nor out of reach until they add up to this
    path: Trajectory | None = None  # kept only while it is near
    outline: Outline | None = None
    was_close: bool = False  # at the last measure, so that its outline would not rule it out


class Neighbourhood:
    def __init__(self, reach_m: float, counters: Counter[str]) -> None:
        self._reach_m = reach_m
        self._heard: dict[str, _Heard] = {}
        # Only these can be near until this craft's odometer reads `_listed_until_m`.
        self._shortlist: dict[str, _Heard] = {}
        self._listed_until_m = -np.inf
        self._counters = counters

    def hear(self, letters: Iterable[Letter], leg: int, own_odometer_m: float) -> bool:
        """Takes the announcements of a leg. True if there is news from a craft that may be near."""
        has_news, known, listed_until_m = False, self._heard, self._listed_until_m
        for name, told in letters:
            if type(told) is not Announcement or told.leg != leg:
                continue
            if (heard := known.get(name)) is None:
                known[name] = self._shortlist[name] = _Heard(told)
                has_news = True
            elif told.version > heard.announcement.version:
                heard.announcement, heard.path, heard.outline = told, None, None
                if told.odometer_m + listed_until_m >= heard.clear_until_m:
                    self._shortlist[name] = heard
                has_news = has_news or told.odometer_m + own_odometer_m >= heard.clear_until_m
        return has_news

    def near(self, own: Trajectory, own_odometer_m: float) -> dict[str, Peer]:
        if own_odometer_m > self._listed_until_m:
            self._shortlist, self._listed_until_m = self._heard, own_odometer_m + self._reach_m
        self._shortlist = {
            name: heard
            for name, heard in self._shortlist.items()
            if heard.announcement.odometer_m + self._listed_until_m >= heard.clear_until_m
        }
        maybe = {
            name: heard
            for name, heard in self._shortlist.items()
            if (told := heard.announcement).odometer_m + own_odometer_m >= heard.clear_until_m
            and (told.encoded.first, told.encoded.steps) == (own.first, own.last - own.first)
        }
        self._rule_out(own, own_odometer_m, [heard for heard in maybe.values() if heard.path is None])
        close = [
            heard
            for heard in maybe.values()
            if heard.announcement.odometer_m + own_odometer_m >= heard.clear_until_m
        ]
        for first in range(0, len(close), _PATHS_AT_ONCE):
            self._measure(own, own_odometer_m, close[first : first + _PATHS_AT_ONCE])
        peers = {
            name: Peer(
                heard.announcement.rank, heard.path, heard.announcement.stuck, heard.announcement.rough
            )
            for name, heard in maybe.items()
            if heard.path
        }
        return dict(sorted(peers.items(), key=lambda item: item[1].rank))

    def _rule_out(self, own: Trajectory, own_odometer_m: float, some: list[_Heard]) -> None:
        """Most of a large swarm is far away, as the outlines show. Those paths are never propagated."""
        outlined: list[tuple[_Heard, Outline]] = []
        for heard in some if self._reach_m < np.inf else ():
            if not heard.was_close:
                with suppress(MalformedError):  # which is counted when the path is measured
                    heard.outline = heard.outline or outline_of(own.model, heard.announcement.encoded)
                    outlined.append((heard, heard.outline))
        if outlined:
            bounds_m = lower_bounds_m(own.outline, [outline for _, outline in outlined])
            for (heard, _), bound_m in zip(outlined, bounds_m, strict=True):
                if bound_m > _CLOSE * self._reach_m:
                    heard.clear_until_m = (
                        heard.announcement.odometer_m + own_odometer_m + bound_m - self._reach_m
                    )

    def _measure(self, own: Trajectory, own_odometer_m: float, some: list[_Heard]) -> None:
        """Keeps the paths of those that are near, and notes for how long each answer holds."""
        unsure: list[tuple[_Heard, Trajectory]] = []
        for heard in some:
            try:
                heard.path = heard.path or propagate(own.model, heard.announcement.encoded)
            except MalformedError:
                self._counters["malformed_messages"] += 1
                continue
            if heard.announcement.odometer_m + own_odometer_m >= heard.near_until_m:
                unsure.append((heard, heard.path))
        if not unsure:
            return
        offsets_m = offsets_between(own, [path for _, path in unsure])
        distances_m = norm(nearest_points(offsets_m)).min(axis=1).tolist()
        for (heard, _), distance_m in zip(unsure, distances_m, strict=True):
            travelled_m, spare_m = heard.announcement.odometer_m + own_odometer_m, distance_m - self._reach_m
            heard.clear_until_m, heard.near_until_m = travelled_m + spare_m, travelled_m - spare_m
            heard.was_close = distance_m <= _CLOSE * self._reach_m
            if spare_m > 0:
                heard.path = None


def lower_bounds_m(own: Outline, others: list[Outline]) -> list[float]:
    """On the least distance between paths on the same knots."""
    corners_m = np.array([other.corners_m for other in others], order="F")
    sags_m = own.sag_m + np.array([other.sag_m for other in others])
    return (norm(nearest_points(own.corners_m - corners_m)).min(axis=1) - sags_m).tolist()
