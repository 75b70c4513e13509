"""What operators' tools know of a swarm: its craft, groups, dictionary and passes."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from covey_flight.astro.contacts import Station
from covey_flight.catalogue import app_class, is_built_in
from covey_flight.errors import InputError, nearest
from covey_flight.wire.codec import pack
from covey_flight.wire.messages import GROUND, Command
from covey_ground.ops.dictionary import Dictionary, dictionary_of

EVERYONE = "all"


class Pass(NamedTuple):
    start_s: float
    end_s: float
    station: str
    craft: str


class Fleet(msgspec.Struct, frozen=True):
    epoch: datetime
    apps: dict[str, list[str]]  # by craft
    groups: dict[str, list[str]]
    passes: list[Pass]
    stations: list[Station] = []
    declarations: Dictionary | None = None  # the first release stored none
    ground_apps: list[str] = []  # the mission's own, which may take commands too

    def addressees(self, to: str) -> list[str]:
        """A craft, a group or `all`; or several, with commas between."""
        known = {EVERYONE: list(self.apps), **self.groups, **{craft: [craft] for craft in self.apps}}
        words = [to] if to in known else [word.strip() for word in to.split(",")]
        for word in words:
            if word not in known:
                raise InputError(f"there is no craft or group {word[:64]!r}; {nearest(word, list(known))}")
        return list(dict.fromkeys(craft for word in words for craft in known[word]))

    def commanded(self, to: str) -> list[str]:
        """As `addressees`; or `ground`, if an app there takes commands."""
        return [GROUND] if to == GROUND and self.commands([GROUND]) else self.addressees(to)

    def commands(self, craft: Sequence[str] = ()) -> dict[str, type[Command]]:
        """Those that every one of `craft` takes; with none given, those that any takes."""
        kinds = [
            {kind for app in apps for kind in app_class(app).subscribes if issubclass(kind, Command)}
            for apps in {
                tuple(self.ground_apps if name == GROUND else self.apps[name]) for name in craft or self.apps
            }
        ]
        chosen = set.intersection(*kinds) if craft else set.union(*kinds)
        return {kind.__name__: kind for kind in sorted(chosen, key=lambda kind: kind.__name__)}

    def for_the_ground(self, to: str, name: str) -> type[Command] | None:
        return self.commands([GROUND]).get(name) if to == GROUND else None

    def declared(self) -> Dictionary:
        """Where none was stored, it is what Covey's own apps declare today."""
        apps = {app for own in self.apps.values() for app in own}
        return self.declarations or dictionary_of(sorted(filter(is_built_in, apps)))

    def dictionary(self) -> dict[str, Any]:
        """As `covey dictionary` prints it."""
        return msgspec.to_builtins(self.declared())


def with_files_read(
    command: type[Command] | None, arguments: Mapping[str, Any], locate: Callable[[str], Path] = Path
) -> dict[str, Any]:
    """For arguments that name a file. The sender reads it, so that no request makes the ground open one."""
    readers = command.from_file if command else {}
    return {
        key: readers[key](locate(os.fspath(value))) if key in readers and _is_file_name(value) else value
        for key, value in arguments.items()
    }


def build_command(commands: Mapping[str, type[Command]], name: str, arguments: Mapping[str, Any]) -> bytes:
    """Checked and packed. Arguments may be text, as on a command line."""
    if name not in commands:
        raise InputError(f"there is no command {name[:64]!r}; {nearest(name, list(commands))}")
    if not commands[name].for_operators:
        raise InputError(f"only the ground's planner sends {name}")
    fields = {field.encode_name: field for field in msgspec.structs.fields(commands[name])}
    usage = " ".join(
        [name, *(f"{key}=..." if field.required else f"[{key}=...]" for key, field in fields.items())]
    )
    for key in arguments:
        if key not in fields:
            cure = nearest(key, list(fields)) if fields else "it takes none."
            raise InputError(f"{name} has no argument {key[:64]!r}; {cure} Write: {usage}")
        if key in commands[name].from_file and _is_file_name(arguments[key]):
            raise InputError(f"{name}: {key}: write the list itself here, or name its file to covey send")
    try:
        given = {key: _parsed(value, fields[key].type) for key, value in arguments.items()}
        return pack(msgspec.convert(given, commands[name], strict=False))
    except msgspec.ValidationError as error:
        problem = re.sub(r"(.*) - at `\$\.(.*)`", r"\2: \1", str(error)).replace("`", "")
        raise InputError(f"{name}: {problem}. Write: {usage}") from None


def parse_arguments(words: Sequence[str]) -> dict[str, str]:
    for word in words:
        if "=" not in word:
            raise InputError(f"{word[:64]!r} is not an argument; write each as name=value")
    return dict(word.split("=", 1) for word in words)


def _is_file_name(value: object) -> bool:
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and not value.lstrip().startswith(("[", "{"))
    )


def _parsed(value: Any, kind: Any) -> Any:
    """Lists and tables are typed as in JSON or in a scenario, but text that only looks like one stays text."""
    if not (isinstance(value, str) and value.lstrip().startswith(("[", "{"))):
        return value
    try:
        try:
            structure = msgspec.json.decode(value)
        except msgspec.DecodeError:
            structure = tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return value
    return value if _fits(value, kind) and not _fits(structure, kind) else structure


def _fits(value: Any, kind: Any) -> bool:
    try:
        msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError:
        return False
    return True
