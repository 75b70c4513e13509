"""The shape that every mission has."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import msgspec

from covey.report.page import Section
from covey.scenario.loading import Scenario, Tables
from covey.scenario.missions import MISSIONS
from covey_flight.errors import RunError
from covey_flight.parts import blamed, guard
from covey_flight.wire.bus import AppConfig, Farewell
from covey_flight.wire.codec import Codec
from covey_ground.ops.archive import Archive
from covey_ground.progress import Progress
from covey_sim.config import SimConfig
from covey_sim.engine import Bus
from covey_sim.world import World

Report = TypeVar("Report", bound=msgspec.Struct)


@dataclass
class Outcome:
    """What a plan or a flight comes to. The run folder is written from it.

    `tables` gives each CSV file's header and rows, by its name. `files` gives, for any other file, a function that
    writes it at a path.
    """

    summary: dict[str, Any]
    misses: list[str]  # one sentence for each limit that was missed; none means success
    headline: list[tuple[str, str]]  # the short table, in the terminal and atop the report
    sections: list[Section] = field(default_factory=list)
    tables: dict[str, tuple[Sequence[str], Iterable[Sequence[object]]]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files: dict[str, Callable[[Path], None]] = field(default_factory=dict)


@dataclass(frozen=True)
class Flown:
    """A run that is over."""

    bus: Bus  # private
    farewells: Mapping[str, Farewell]  # private

    def report_of(self, node: str, kind: type[Report]) -> Report:
        """What the app that reports a `kind` knew at the end."""
        codec = Codec([kind])
        for packed in self.farewells[node].reports:
            if report := codec.unpack(packed):
                return report
        raise RunError(f"{node} was absent at the end, and the run cannot be scored without it")

    def total(self, counter: str) -> int:
        """A counter, summed over the apps of every node."""
        return sum(farewell.counters.get(counter, 0) for farewell in self.farewells.values())


@dataclass(frozen=True)
class Flight:
    """What the sim is to run, and a `judge` that takes every figure from the world's truth once it has."""

    config: SimConfig
    judge: Callable[[Flown], Outcome]


class Reviewable(Protocol):
    """Something that the ground has planned, for an operator to review."""

    def summary(self) -> dict[str, Any]: ...
    def figures(self) -> dict[str, Any]: ...
    def export(self, folder: Path) -> list[Path]: ...


@dataclass(frozen=True)
class Mission(Generic[Tables]):
    """A kind of scenario.

    `keys` declares its tables. `prepare` serves `covey fly` and `plan`, if there is one, `covey plan`. `check` runs
    as the scenario is loaded, and raises `scenario.error(...)` for what cannot be flown. `studies` are analyses
    that a command of their own asks for. `roster` gives each craft's apps, for a mission that is slow to prepare.
    `proposals` is for Covey's own missions.
    """

    keys: type[Tables]
    prepare: Callable[[Scenario[Tables], Progress], Flight]
    plan: Callable[[Scenario[Tables], Progress], Outcome] | None = None
    check: Callable[[Scenario[Tables]], object] = lambda _: None
    studies: Mapping[str, Callable[[Scenario[Tables], Progress], Outcome]] = field(default_factory=dict)
    roster: Callable[[Scenario[Tables]], Mapping[str, Sequence[AppConfig]]] | None = None
    proposals: Callable[[Archive], Sequence[Reviewable]] = lambda _: ()


def mission_named(name: str) -> Mission[Any]:
    """Whatever goes wrong in a user's mission, its world or its judge is put down to it."""
    mission: Mission[Any] = MISSIONS.find(name)
    if name in MISSIONS.built_in:
        return mission
    label = f"the mission {name}"

    def returning(kind: type, function: Callable[..., Any]) -> Callable[..., Any]:
        cure = f"return a covey.{kind.__name__}"
        return blamed(function, label, lambda result, *_: "" if isinstance(result, kind) else cure)

    def prepare(scenario: Scenario[Any], progress: Progress) -> Flight:
        flight = returning(Flight, mission.prepare)(scenario, progress)
        guard(flight.config.world, World, f"the world of {label}")
        return Flight(flight.config, returning(Outcome, flight.judge))

    return replace(mission, prepare=prepare, plan=mission.plan and returning(Outcome, mission.plan))
