"""From a file or an example's name, and overrides, to checked tables."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from covey.examples import example_folders
from covey.scenario.checking import check, line_of
from covey.scenario.keys import MissionKeys, PartTable
from covey.scenario.missions import MISSIONS
from covey.scenario.spellings import plainly
from covey_flight.errors import InputError, KeyProblem, nearest
from covey_flight.parts import Catalogue, PartConfig, allow, blamed
from covey_ground.formats.text import MIB, read_text
from covey_ground.formats.unused import collecting
from covey_sim.devices.catalogue import DEVICES

Tables = TypeVar("Tables", bound=MissionKeys)

_LIMIT_BYTES = 4 * MIB


@dataclass(frozen=True)
class Scenario(Generic[Tables]):
    """A checked scenario: its file's `path`, and its keys as attributes of `tables`.

    `warnings` names what its files hold that will not be used. Every run repeats them.
    """

    path: Path
    tables: Tables
    warnings: tuple[str, ...] = ()
    _overridden: tuple[str, ...] = field(default=(), repr=False, compare=False)  # keys, for errors

    def file(self, name: str) -> Path:
        """A path that the scenario gives, which is relative to the scenario's own file."""
        return self.path.parent / name.replace("\\", "/")

    def error(self, key: str, problem: str) -> InputError:
        """To raise when a key's value cannot be flown. It names the file and the line."""
        return _error(self.path, self._overridden, key, problem)

    def part(self, key: str, catalogue: Catalogue, chosen: str | PartTable) -> PartConfig:
        """For Covey's own missions: the part that a key names, found and checked. It may be in any module."""
        config = PartConfig(chosen) if isinstance(chosen, str) else PartConfig(chosen.name, chosen.settings)
        allow(config.name, self.path.parent)
        try:
            catalogue.settings_of(config)
        except InputError as error:
            raise self.error(key, str(error)) from None
        return config

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """For a planner, which knows the keys but not the file."""
        try:
            yield
        except KeyProblem as problem:
            raise self.error(problem.key, problem.text) from None

    def to_json(self) -> bytes:
        """Every key with its value in this run, defaults and overrides included."""
        saved = {"path": str(self.path.absolute()), "tables": self.tables, "warnings": self.warnings}
        return msgspec.json.format(msgspec.json.encode(saved | {"overridden": self._overridden}))

    @staticmethod
    def from_json(text: bytes) -> "Scenario[Any]":
        """The scenario of a run's `inputs.json`."""
        saved = msgspec.json.decode(text)
        scenario = _convert(Path(saved["path"]), saved["tables"], tuple(saved.get("overridden", ())))
        return replace(scenario, warnings=tuple(saved.get("warnings", ())))


def read_scenario(
    source: str | PathLike[str], overrides: Mapping[str, Any], keys_only: bool = False
) -> Scenario[Any]:
    """`keys_only` leaves out the mission's own check, which may read large files and compile kernels."""
    path = _locate(Path(source))
    try:
        document = tomllib.loads(read_text(path, _LIMIT_BYTES))
    except (ValueError, RecursionError) as error:
        cure = "put text in plain quotes, write numbers with a point and no unit, and use / in paths"
        raise InputError(f"{path}: not valid TOML: {error}; {cure}") from error
    for key, value in overrides.items():
        _override(path, document, key, value)
    scenario = _convert(path, document, tuple(overrides))
    for index, device in enumerate(scenario.tables.devices):
        scenario.part(f"devices.{index}", DEVICES, device)
    if keys_only:
        return scenario
    check_files = MISSIONS.find(name := scenario.tables.mission).check
    with collecting() as remarks:
        (check_files if name in MISSIONS.built_in else blamed(check_files, f"the mission {name}"))(scenario)
    return replace(scenario, warnings=tuple(remarks))


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """`table.key=value` as on the command line. A value that is not TOML is text."""
    key, equals, value = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {assignment}: write it as table.key=value, like radio.loss=0.2")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def assignment_of(key: str, value: Any) -> str:
    """What `parse_assignment` reads back as this key and value."""
    return f"{key}={_as_toml(value)}"


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _as_toml(key)}={_as_toml(item)}"
            for key, item in value.items()
            if item is not None
        )
        return f"{{{','.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _locate(path: Path) -> Path:
    examples = example_folders()
    if path.is_file():
        return path
    for folder in (path, examples.get(str(path))):
        if folder and (folder / "scenario.toml").is_file():
            return folder / "scenario.toml"
    known = [*map(str, sorted(path.parent.glob("*.toml"))), *examples]
    raise InputError(f"{path}: no such scenario file or example; {nearest(str(path), known)}")


def _override(path: Path, document: dict[str, Any], key: str, value: Any) -> None:
    *parents, leaf = key.split(".")
    place: Any = document
    value = plain(value)
    try:
        for part in parents:
            place = place[int(part)] if isinstance(place, list) else place.setdefault(part, {})
        place[int(leaf) if isinstance(place, list) else leaf] = value
    except (ValueError, IndexError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: {key} cannot be set; name a key like radio.loss or faults.0.t_s"
        ) from error


def plain(value: Any) -> Any:
    """A copy in TOML's own types, since Python callers pass numpy values and paths too."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, PathLike):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _convert(path: Path, document: dict[str, Any], overridden: tuple[str, ...]) -> Scenario[Any]:
    name = document.get("mission")
    if not isinstance(name, str):
        problem = "is missing" if name is None else f"cannot be {name!r}"
        raise _error(path, overridden, "mission", f"{problem}; {nearest(str(name), MISSIONS.names())}")
    allow(name, path.parent)
    try:
        keys = MISSIONS.find(name).keys
    except InputError as error:
        raise _error(path, overridden, "mission", str(error)) from None
    if not (isinstance(keys, type) and issubclass(keys, MissionKeys)):
        raise _error(
            path, overridden, "mission", f"the keys of {name} must be a subclass of covey.MissionKeys"
        )
    try:
        return Scenario(path, check(plainly(document, keys), keys), _overridden=overridden)
    except KeyProblem as problem:
        raise _error(path, overridden, problem.key, problem.text) from None


def _error(path: Path, overridden: tuple[str, ...], key: str, problem: str) -> InputError:
    if any(f"{key}.".startswith(f"{each}.") for each in overridden):  # so no line of the file is to blame
        return InputError(f"{path}, as overridden: {key}: {problem}")
    line = line_of(read_text(path, _LIMIT_BYTES), key) if path.is_file() else None
    return InputError(f"{path}{f', line {line}' if line else ''}: {key}: {problem}")
