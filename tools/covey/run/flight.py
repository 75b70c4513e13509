"""One flight, from a scenario to its run folder. This runs in the sim's process."""

import math
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any, Literal

from msgspec.structs import replace

from covey.mission import Flown, mission_named
from covey.run.faults import faults_of
from covey.run.findings import add_alarms, add_bus, add_commands, add_unused_input
from covey.run.hosting import host_apart, host_here, keyed, with_workers
from covey.run.keys import file_name
from covey.run.own_links import play_devices, wait_to_hear, with_own_links
from covey.run.results import Result, RunFolder
from covey.run.wiring import fleet_in
from covey.run.yamcs import check_yamcs, yamcs_beside
from covey.scenario.loading import Scenario
from covey.scenario.operations import users_devices
from covey_flight.errors import InputError, nearest
from covey_flight.runtime.hardware import Hardware
from covey_flight.wire.bus import NodeConfig
from covey_flight.wire.messages import GROUND
from covey_ground.progress import Progress
from covey_sim.config import SimConfig
from covey_sim.engine import Bus
from covey_sim.faults import Fault
from covey_sim.hosts import Hosts
from covey_sim.hosts.wrappers import Recorded, Split
from covey_sim.pacing import Pacer

_TELL_EVERY_S = 0.05  # of wall time; showing progress can cost more than a tick

# All in this process; the ground here and each agent in a process; each node in a process; each started by hand;
# or the ground here on its own radio, and agents that know nothing of the sim.
Placement = Literal["here", "agents apart", "apart", "by hand", "physics only"]


class Run:
    """A swarm that is ready to fly. It lasts as long as `stack` does."""

    hosts: Hosts

    def __init__(
        self,
        stack: ExitStack,
        folder: RunFolder,
        placement: Placement,
        progress: Progress,
        hardware: Mapping[str, Hardware] | None = None,
    ) -> None:
        """A node that is given `hardware` runs in this process."""
        scenario, tables = folder.scenario, folder.scenario.tables
        if tables.bus.external and placement == "here":
            raise scenario.error("bus.external", "external craft need processes; leave out --in-process")
        if tables.bus.workers and (placement not in ("apart", "agents apart") or tables.bus.realtime):
            cure = "use covey fly, without --in-process or --realtime; a Testbed needs processes=True"
            raise scenario.error("bus.workers", f"workers are processes in lock-step; {cure}")
        if tables.bus.record and tables.bus.realtime:
            raise scenario.error("bus.record", "only a lock-step run can be replayed; leave out --realtime")
        if tables.operations.yamcs:
            if placement == "by hand" or GROUND in tables.bus.external:
                raise scenario.error(
                    "operations.yamcs", "the ground runs elsewhere; start covey gateway beside it"
                )
            check_yamcs(tables.operations.yamcs_port)
        self.folder, self.flight = folder, mission_named(tables.mission).prepare(scenario, progress)
        config = self.flight.config
        faults = self._faults = faults_of(scenario, config)
        port = tables.operations.console_port if tables.operations.attended else None
        nodes = [
            replace(
                node, real_time=bool(tables.bus.realtime), console_port=port if node.name == GROUND else None
            )
            for node in config.nodes
        ]
        self._physics_only = placement == "physics only"
        self._host(stack, nodes, placement, dict(hardware or {}), progress)
        if tables.bus.record:
            paths = {
                node.name: folder.private("recordings") / file_name(node.name, ".recording")
                for node in nodes
                if node.name != GROUND
            }
            self.hosts = stack.enter_context(closing(Recorded(self.hosts, nodes, paths)))
        self.bus = new_bus(scenario, config, self.hosts, faults)
        self.bus.gives_fixes |= self._physics_only
        if tables.bus.realtime or tables.operations.attended:
            self.bus.step(config.start_s)  # the clock starts once the nodes have booted
            if tables.operations.yamcs:
                progress("starting Yamcs", 0.0)
                stack.enter_context(yamcs_beside(folder.path, fleet_in(nodes), tables.operations.yamcs_port))
            self.bus.pacer = Pacer(
                tables.bus.realtime or 1.0, tables.bus.tick_s, config.start_s, self._physics_only
            )

    def _host(
        self,
        stack: ExitStack,
        nodes: list[NodeConfig],
        placement: Placement,
        hardware: dict[str, Hardware],
        progress: Progress,
    ) -> None:
        folder, scenario, names = self.folder, self.folder.scenario, [node.name for node in nodes]
        bus, physics_only = scenario.tables.bus, self._physics_only
        ours = [name for name in names if name not in bus.external and placement != "by hand"]
        for name in hardware.keys() - set(ours):
            raise InputError(f"devices: this run starts no {name}; {nearest(name, ours)}")
        nodes, external, keys = (
            (nodes, [], None)
            if physics_only
            else keyed(folder, with_workers(scenario, nodes), placement == "by hand")
        )
        if bus.links or physics_only:
            nodes, hardware = with_own_links(
                scenario, nodes, [GROUND] if physics_only else ours, hardware, physics_only
            )
        local = {"here": names, "agents apart": [GROUND]}.get(placement, [])
        here = [node for node in nodes if (node.name in local and node.name in ours) or node.name in hardware]
        self.here = host_here(stack, folder, here, hardware)
        self.hosts = self.here
        apart = [node for node in nodes if node.name not in self.here.nodes]
        if physics_only:
            craft = [node.name for node in apart]
            self.hosts = Split(self.here, play_devices(stack, scenario, names, craft, self._faults))
            wait_to_hear(hardware[GROUND], craft, bus.join_s, progress)
        elif apart:
            self.hosts = host_apart(stack, folder, apart, external, keys, progress)
            self.hosts = Split(self.here, self.hosts) if here else self.hosts

    def conclude(self) -> Result:
        scenario = self.folder.scenario
        flown = finish(scenario, self.bus)
        outcome = self.flight.judge(flown)
        add_commands(outcome, flown, self.folder)
        add_alarms(outcome, flown, scenario)
        add_unused_input(outcome, self.bus, scenario, self._faults, self._physics_only)
        add_bus(outcome, flown, self.hosts)
        return self.folder.write(outcome)


def fly_through(folder: RunFolder, placement: Placement, progress: Progress) -> Result:
    with ExitStack() as stack:
        run = Run(stack, folder, placement, progress)
        run_to_end(run.bus, progress, folder.scenario.tables.operations.attended)
        progress("writing the report", 1.0)
        return run.conclude()


def run_bus(
    scenario: Scenario[Any], config: SimConfig, hosts: Hosts, faults: list[Fault], progress: Progress
) -> Flown:
    """For a plan that is made by running the apps."""
    run_to_end(bus := new_bus(scenario, config, hosts, faults), progress)
    return finish(scenario, bus)


def new_bus(scenario: Scenario[Any], config: SimConfig, hosts: Hosts, faults: list[Fault]) -> Bus:
    bus = Bus(config, hosts, scenario.tables.seed)
    for name, device in users_devices(scenario, [node.name for node in config.nodes if node.name != GROUND]):
        bus.devices.attach(name, device)
    bus.gives_fixes = scenario.tables.operations.period_s is not None
    for fault in faults:
        bus.inject(fault)
    return bus


def run_to_end(bus: Bus, progress: Progress, attended: bool = False) -> None:
    told, was_flying = -math.inf, False
    while bus.step(end_s := bus.until.attended_s if attended else bus.until.end_s):
        if time.monotonic() < told + _TELL_EVERY_S and was_flying == (bus.now_s >= 0):
            continue
        told, was_flying = time.monotonic(), bus.now_s >= 0
        if bus.now_s < 0:
            progress("uplinking and planning", 1 - bus.now_s / bus.config.start_s)
        else:
            progress("flying", bus.now_s / max(end_s, 1e-9))


def finish(scenario: Scenario[Any], bus: Bus) -> Flown:
    if bus.ending and bus.ending.bad_input:
        raise InputError(f"{scenario.path}: {bus.ending.reason}")
    return Flown(bus, bus.finish())
