"""Keeps track of the craft that are not on their agreed paths, by sight, by radio and by the ground's word."""

import numpy as np

from covey_flight.app import App, Cycle
from covey_flight.arrays import Array
from covey_flight.declarations import DeclaredEvent
from covey_flight.missions.formation.guidance.paths import Trajectory, carried, coasting, propagate
from covey_flight.missions.formation.guidance.regrid import TimedPath, regridded
from covey_flight.missions.formation.guidance.watch import Watch
from covey_flight.missions.formation.messages import (
    Beware,
    Cleared,
    CraftSettings,
    Holding,
    StateEstimate,
    Strays,
    UnderWay,
    Whereabouts,
    fallback_name,
)
from covey_flight.missions.formation.relative_motion import model_of
from covey_flight.missions.formation.tasks import flown_part, piece_of
from covey_flight.missions.formation.track import SAME_INSTANT_S, grid_of
from covey_flight.wire.codec import MalformedError
from covey_flight.wire.devices import Sightings

_HEARSAY_STEPS = 5  # how long a sighting holds
_DETOUR_STEPS = 10  # of silence, after which a craft in a hold is taken to be back at its slot
_OLDEST_NEWS_S = 1000.0  # a path is told from the present knot, and no step is half as long as this


class StraySighted(DeclaredEvent, frozen=True):
    """The proximity sensor shows a craft that is not where it said that it would be."""

    text, severity = "{craft} is outside its corridor", "warning"
    craft: str


class ConjunctionMonitor(App[CraftSettings]):
    stored_as = "Lookout"
    subscribes = (UnderWay, Holding, Cleared, StateEstimate, Sightings, Whereabouts, Beware)
    declares = (StraySighted,)
    slow = True

    def boot(self) -> None:
        self._watch: Watch | None = None
        self._fallbacks: dict[str, Trajectory] = {}
        self._told: dict[str, Whereabouts] = {}  # by each craft of itself
        self._silences: dict[str, int] = {}  # in steps since then
        self._seen: dict[str, Whereabouts] = {}  # by anyone else
        self._sightings: Sightings | None = None
        self._beware(self.storage.get("beware", Beware) or Beware(0, {}))

    def step(self, cycle: Cycle) -> None:
        for sender, message in cycle.inbox:
            match message:
                case UnderWay():
                    self._begin_manoeuvre(message)
                case Holding():
                    self._watch = Watch(
                        *flown_part(piece_of(message.order, message.estimate)), message.order.rules.spacing
                    )
                    self._fallbacks = {}
                case Cleared() if message.adrift is not None:
                    # The others have recovered. One that has since gone adrift says so again at the next knot.
                    self._told = {name: news for name, news in self._told.items() if name in message.adrift}
                case Beware() if message.serial > self._warning_serial:
                    self._beware(message)
                    self.storage.put("beware", message)
                case Whereabouts() if message.name != self.name:
                    self._hear(cycle, sender, message)
                case Sightings():
                    self._sightings = message
                case StateEstimate() if self._watch and _covers(self._watch, message):
                    self._look(cycle, self._watch, message)

    def _begin_manoeuvre(self, leg: UnderWay) -> None:
        model = model_of(leg.track, leg.own.first)
        neighbours = {name: propagate(model, encoded) for name, encoded in leg.neighbours.items()}
        self._watch = Watch(propagate(model, leg.own), neighbours, leg.spacing)
        self._fallbacks = {name: propagate(model, encoded) for name, encoded in leg.fallbacks.items()}
        self._told = {name: news for name, news in self._told.items() if news.drifting}

    def _beware(self, warning: Beware) -> None:
        self._warning_serial = warning.serial
        self._warned = {
            fallback_name(name): Whereabouts(fallback_name(name), path.encoded, True, path.t_s, path.step_s)
            for name, path in warning.paths.items()
            if name != self.name
        }

    def _hear(self, cycle: Cycle, sender: str, news: Whereabouts) -> None:
        if news.t_s is None and self.settings.track:  # from a release, on its one track
            grid = grid_of(self.settings.track)
            knot = min(news.encoded.first, len(grid.steps_s) - 1)
            news = Whereabouts(
                news.name, news.encoded, news.drifting, *map(float, (grid.times_s[knot], grid.steps_s[knot]))
            )
        elif news.t_s is None or abs(news.t_s - cycle.now_s) > _OLDEST_NEWS_S:
            self.counters["malformed_messages"] += 1
            return
        if sender == news.name:
            self._told[news.name], self._silences[news.name] = news, 0
        else:
            self._seen[news.name] = news

    def _look(self, cycle: Cycle, watch: Watch, estimate: StateEstimate) -> None:
        knot, own = estimate.knot, np.array(estimate.state)
        self._silences = {name: self._silences[name] + 1 for name in self._told}
        self._told = {
            name: news
            for name, news in self._on_grid(watch, self._told).items()
            if news.drifting or not watch.spacing.station_m or self._silences[name] < _DETOUR_STEPS
        }
        self._warned, self._seen = self._on_grid(watch, self._warned), self._on_grid(watch, self._seen)
        if self._sightings and self._sightings.names:
            names = self._sightings.names
            states = own + np.frombuffer(self._sightings.offsets_lvlh, "<f4").reshape(-1, 6)
            for index in watch.strays(knot, names, states[:, :3], own[:3]):
                if not self._as_told(watch, names[index], knot, states[index]):
                    self._sight(cycle, watch, names[index], knot, states[index])
        self._sightings = None
        self._seen = {
            name: news
            for name, news in self._seen.items()
            if 0 <= knot - _first(watch, news) < _HEARSAY_STEPS and not self._explained(watch, news)
        }
        if strays := [
            each for each in (self._warned | self._told | self._seen).values() if _first(watch, each) <= knot
        ]:
            cycle.publish(Strays(estimate.t_s, strays))

    def _on_grid(self, watch: Watch, some: dict[str, Whereabouts]) -> dict[str, Whereabouts]:
        """On the knots of this leg, and without any that no craft could fly. One that begins after the leg waits."""
        model, found = watch.model, {}
        for name, news in some.items():
            try:
                if _first(watch, news) < watch.last:
                    if not _is_on_grid(watch, news):
                        encoded = regridded(model, TimedPath(news.t_s or 0.0, news.step_s, news.encoded))
                        t_s, step_s = float(model.times_s[encoded.first]), float(model.steps_s[encoded.first])
                        news = Whereabouts(name, encoded, news.drifting, t_s, step_s)
                    carried(model, news.encoded, watch.last)
                found[name] = news
            except MalformedError:
                self.counters["malformed_messages"] += 1
        return found

    def _as_told(self, watch: Watch, name: str, knot: int, state: Array) -> bool:
        """Whether it is on its own detour, or on a path that its other orders would have it fly."""
        told = (self._told.get(name), self._warned.get(fallback_name(name)))
        paths = [
            carried(watch.model, each.encoded, watch.last)
            for each in told
            if each and _first(watch, each) <= knot
        ]
        paths += [self._fallbacks[name]] if name in self._fallbacks else []
        within_m = watch.spacing.tube_m + watch.spacing.margin_m
        return any(
            np.abs(state - path.states[knot - path.first])[:3].max() < within_m + path.berth_m
            for path in paths
        )

    def _explained(self, watch: Watch, seen: Whereabouts) -> bool:
        """A witness may have missed what the craft said of itself."""
        told = self._told.get(seen.name)
        newer = told is not None and _first(watch, told) > seen.encoded.first
        return newer or self._as_told(watch, seen.name, seen.encoded.first, np.array(seen.encoded.state))

    def _sight(self, cycle: Cycle, watch: Watch, name: str, knot: int, state: Array) -> None:
        if name not in self._seen:
            cycle.event(StraySighted(name))
        model = watch.model
        path = coasting(knot, watch.last - knot, state, model.track.drag_m2_kg)
        self._seen[name] = Whereabouts(
            name, path, True, float(model.times_s[knot]), float(model.steps_s[knot])
        )
        cycle.transmit(self._seen[name])


def _covers(watch: Watch, estimate: StateEstimate) -> bool:
    """At the first knot of a leg, the watch is still that of the one before."""
    if not watch.first <= estimate.knot < watch.last:
        return False
    return bool(abs(watch.model.times_s[estimate.knot] - estimate.t_s) < SAME_INSTANT_S)


def _first(watch: Watch, news: Whereabouts) -> int:
    """The first knot of the watch's grid from which the news holds."""
    return int(watch.model.times_s.searchsorted((news.t_s or 0.0) - SAME_INSTANT_S))


def _is_on_grid(watch: Watch, news: Whereabouts) -> bool:
    knot, model = news.encoded.first, watch.model
    if not watch.first <= knot < watch.last:
        return False
    off_s = max(abs(model.times_s[knot] - (news.t_s or 0.0)), abs(model.steps_s[knot] - news.step_s))
    return bool(off_s < SAME_INSTANT_S)
