"""What the console's pages show, read from the archive. Each view takes what the page selects, and the time."""

import math
from typing import Annotated, Any, NamedTuple

import msgspec

from covey_flight.declarations import DELTA_V_SPENT
from covey_flight.errors import InputError
from covey_flight.wire.messages import Count
from covey_ground.console.ground_tracks import ground_tracks
from covey_ground.ops.archive import NAMED_EVENTS, Archive, arguments_in
from covey_ground.ops.health import WORST_FIRST, fleet_health

_SHOWN = 200  # rows of a history
_STRETCHES = 6000  # into which a plot's time is cut, for all craft together
_LEAST_STRETCHES, _MOST_STRETCHES = 20, 600  # for each
_RELATIVE = ("x_m", "y_m", "z_m")


class Selection(msgspec.Struct):
    craft: str | None = None
    name: str = ""  # of a gauge
    span_s: Annotated[float, msgspec.Meta(gt=0)] = math.inf  # back from now
    number: Count = 0  # of a file


class _Bar(NamedTuple):
    """On the timeline."""

    craft: str
    start_s: float
    end_s: float
    value: float  # a burn's delta-v, or a sequence's serial number


class Views:
    def __init__(self, archive: Archive) -> None:
        self._archive, fleet = archive, archive.fleet()
        self._fleet = msgspec.structs.replace(fleet, declarations=fleet.declared())

    def about(self, _: Selection, __: float) -> Any:
        fleet = self._fleet
        return {
            "epoch": fleet.epoch,
            "craft": list(fleet.apps),
            "apps": fleet.apps,
            "ground_apps": fleet.ground_apps,
            "groups": fleet.groups,
            "passes": fleet.passes,
            "stations": fleet.stations,
            "dictionary": fleet.declarations,
            "healths": WORST_FIRST,
        }

    def health(self, _: Selection, now_s: float) -> Any:
        return {
            "craft": fleet_health(self._archive, self._fleet, now_s),
            "alarms": self._archive.alarms(only_open=True),
        }

    def history(self, selected: Selection, _: float) -> Any:
        def newest(query: str, order: str) -> list[dict[str, Any]]:
            return self._archive.rows(
                f"{query} WHERE craft = coalesce(?, craft) ORDER BY {order} DESC LIMIT ?",
                selected.craft,
                _SHOWN,
            )

        commands, declared = newest("SELECT * FROM commands", "number"), self._fleet.declared().commands
        for row in commands:
            packed = row.pop("command")
            if declared.get(row["name"], {}).get("operator", True):
                row["arguments"] = arguments_in(packed)
            else:
                row["arguments"] = f"{len(packed):,} bytes from the planner"
        return {
            "commands": commands,
            "uplinks": newest("SELECT * FROM uplinks", "serial"),
            "events": newest(NAMED_EVENTS, "events.rowid"),
            "alarms": newest("SELECT * FROM alarms", "number"),
            "files": newest(
                "SELECT rowid AS number, craft, name, received_s, length(content) AS bytes FROM files",
                "rowid",
            ),
        }

    def gauges(self, selected: Selection, _: float) -> Any:
        """One craft's latest values or, for the fleet, only the names."""
        if selected.craft:
            return self._archive.rows("SELECT name, t_s, value FROM latest WHERE craft = ?", selected.craft)
        return self._archive.rows("SELECT DISTINCT name FROM latest ORDER BY name")

    def series(self, selected: Selection, now_s: float) -> Any:
        """Every craft's. Each stretch of time gives its least and its greatest sample, so that no spike is lost."""
        craft = self._chosen(selected)
        stretches = min(max(_STRETCHES // len(craft), _LEAST_STRETCHES), _MOST_STRETCHES)
        return self._archive.extremes(craft, selected.name, now_s - selected.span_s, now_s, stretches)

    def telemetry(self, selected: Selection, _: float) -> Any:
        query = "SELECT t_s, value FROM telemetry WHERE craft = ? AND name = ? ORDER BY t_s DESC LIMIT 500"
        return {craft: self._archive.rows(query, craft, selected.name) for craft in self._chosen(selected)}

    def positions(self, selected: Selection, now_s: float) -> Any:
        relative: dict[str, dict[str, float]] = {}
        for row in self._archive.latest(_RELATIVE, selected.craft):
            relative.setdefault(row["craft"], {})[row["name"]] = row["value"]
        tracks = ground_tracks(self._archive, selected.craft, self._fleet.epoch, now_s)
        return {"tracks": tracks, "relative": relative}

    def timeline(self, selected: Selection, now_s: float) -> Any:
        """Burns and sequences as telemetry shows them, so each is known only to within a sample."""
        from_s, craft = now_s - selected.span_s, self._chosen(selected)
        armed = "SELECT craft, at_s, serial FROM uplinks WHERE at_s >= ? AND stage IN ('armed', 'active')"
        return {
            "burns": self._burns(craft, from_s),
            "sequences": self._sequences(craft, from_s, now_s),
            "activations": self._archive.rows(armed, from_s),
        }

    def file(self, selected: Selection, _: float) -> bytes:
        for row in self._archive.rows("SELECT content FROM files WHERE rowid = ?", selected.number):
            return bytes(row["content"])
        raise InputError(f"there is no file {selected.number}")

    def _burns(self, craft: list[str], from_s: float) -> list[_Bar]:
        """Each run of samples in which the delta-v that is spent keeps rising."""
        burns: list[_Bar] = []
        for name, before_s, t_s, before, spent in self._archive.changes(craft, DELTA_V_SPENT.name, from_s):
            if before is None or spent <= before:
                continue
            if burns and (burns[-1].craft, burns[-1].end_s) == (name, before_s):
                burns[-1] = burns[-1]._replace(end_s=t_s, value=burns[-1].value + spent - before)
            else:
                burns.append(_Bar(name, before_s, t_s, spent - before))
        return burns

    def _sequences(self, craft: list[str], from_s: float, now_s: float) -> list[_Bar]:
        """Each lasts until its craft's next, or until now. The serial number zero stands for none."""
        bars: list[_Bar] = []
        for name, _, t_s, _, serial in self._archive.changes(craft, "active_sequence", from_s):
            if bars and bars[-1].craft == name:
                bars[-1] = bars[-1]._replace(end_s=t_s)
            bars.append(_Bar(name, t_s, now_s, serial))
        return [each for each in bars if each.value]

    def _chosen(self, selected: Selection) -> list[str]:
        return [selected.craft] if selected.craft else list(self._fleet.apps)
