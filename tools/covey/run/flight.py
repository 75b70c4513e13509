"""One flight, from a scenario to its run folder. This runs in the sim's process."""

import sys
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from msgspec.structs import asdict

from covey.missions import mission_named
from covey.missions.base import Flight, Flown
from covey.report.common import events_section, traffic_section
from covey.run.progress import Progress
from covey.run.results import Result, RunFolder
from covey.scenario.loading import Scenario
from covey_flight.errors import InputError, nearest
from covey_flight.wire.messages import GROUND
from covey_ground.ops.agenda import Unmet
from covey_ground.ops.commander import CommandCounts
from covey_sim.bus import Bus, Stage
from covey_sim.hosts import Hosts
from covey_sim.hosts.local import LocalHosts


def fly_locally(folder: RunFolder, progress: Progress) -> Result:
    flight = _prepare(folder.scenario, progress)
    with closing(LocalHosts(flight.stage.nodes)) as hosts:
        return _fly(folder, flight, hosts, progress)


def fly_remotely(folder: RunFolder, address: str, start_nodes: bool, progress: Progress) -> Result:
    """Listen at `address` for the nodes, which are started here or else by hand."""
    from covey_sim.hosts.remote import RemoteHosts

    flight = _prepare(folder.scenario, progress)
    missing = [node.name for node in flight.stage.nodes]
    with closing(RemoteHosts(flight.stage.nodes, folder.scenario.tables.bus, address)) as hosts:

        def on_join(name: str | None) -> None:
            if name in missing:
                missing.remove(name)
            activity = (
                "starting processes"
                if start_nodes
                else f"waiting at {hosts.address} for {', '.join(missing[:4])}"
            )
            progress(activity, 1 - len(missing) / len(flight.stage.nodes))

        on_join(None)
        hosts.gather(
            {name: _command(folder, name, hosts.address) for name in missing if start_nodes}, on_join
        )
        return _fly(folder, flight, hosts, progress)


def run_bus(scenario: Scenario[Any], stage: Stage, hosts: Hosts, progress: Progress) -> Flown:
    tables = scenario.tables
    bus = Bus(stage, hosts, tables.seed)
    for fault in tables.faults:
        bus.inject(fault)
    while bus.step(stage.end_s):
        if bus.now_s < 0:
            progress("uplinking and planning", 1 - bus.now_s / stage.start_s)
        else:
            progress("flying", bus.now_s / max(stage.end_s, 1e-9))
    if bus.ending and bus.ending.bad_input:
        raise InputError(f"{scenario.path}: {bus.ending.reason}")
    return Flown(bus, bus.finish())


def check_faults(scenario: Scenario[Any], stage: Stage) -> None:
    names = [node.name for node in stage.nodes]
    for index, fault in enumerate(scenario.tables.faults):
        if fault.craft is not None and fault.craft not in names:
            raise scenario.error(
                f"faults.{index}.craft", f"there is no {fault.craft}; {nearest(fault.craft, names)}"
            )


def _prepare(scenario: Scenario[Any], progress: Progress) -> Flight:
    flight = mission_named(scenario.tables.mission).prepare(scenario, progress)
    check_faults(scenario, flight.stage)
    return flight


def _command(folder: RunFolder, node: str, address: str) -> Sequence[str]:
    # -P keeps the user's working folder off the import path.
    python, store = [sys.executable, "-P", "-m"], str(folder.store_of(node).absolute())
    if node == GROUND:
        return [*python, "covey_ground.ops.main", address, store]
    return [
        *python,
        "covey_flight.runtime.main",
        f"--name={node}",
        "--connect",
        address,
        "--store",
        store,
        "--child",
    ]


def _fly(folder: RunFolder, flight: Flight, hosts: Hosts, progress: Progress) -> Result:
    flown = run_bus(folder.scenario, flight.stage, hosts, progress)
    progress("writing the report", 1.0)
    bus, outcome = flown.bus, flight.judge(flown)
    counters = sorted({name for farewell in flown.farewells.values() for name in farewell.counters})
    twice, failures = sum(count > 1 for count in bus.executed.values()), flown.total("app_failures")
    outcome.misses += flown.report_of(GROUND, Unmet).problems[:10]
    outcome.misses += [f"{twice} commands ran twice"] * bool(twice) + [
        f"apps failed {failures} times; see events.csv"
    ] * bool(failures)
    outcome.summary |= {
        "processes": hosts.processes,
        "simulated_s": bus.now_s - flight.stage.start_s,
        "commands": asdict(flown.report_of(GROUND, CommandCounts)) | {"executed_twice": twice},
        "radio": {"bytes": dict(bus.radio.traffic.by_kind), "frames": dict(bus.radio.traffic.frames)},
        "counters": {name: flown.total(name) for name in counters} | dict(bus.counters),
    }
    outcome.sections += [traffic_section(bus.radio.traffic), events_section(bus.events)]
    rows = [(event.t_s, node, event.severity, event.text) for node, event in bus.events]
    outcome.tables["events.csv"] = (("t_s", "node", "severity", "text"), rows)
    return folder.write(outcome)
