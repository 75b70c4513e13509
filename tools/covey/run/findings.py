"""What every flight reports, and is judged on, whatever its mission."""

from typing import Any, get_args

from msgspec.structs import asdict

from covey.mission import Flown, Outcome
from covey.report.common import (
    alarms_section,
    commands_section,
    events_section,
    timing_section,
    traffic_section,
)
from covey.run.results import RunFolder
from covey.run.wiring import fleet_in
from covey.scenario.loading import Scenario
from covey_flight.declarations import AlarmLevel, Limits
from covey_flight.errors import nearest
from covey_flight.services.sequencer import PendingSteps
from covey_flight.wire.codec import Codec
from covey_flight.wire.messages import GROUND
from covey_ground.ops.alarms import AlarmReport
from covey_ground.ops.archive import Archive
from covey_ground.ops.commander import CommandCounts
from covey_ground.ops.timeline import Unmet
from covey_sim.engine import Bus
from covey_sim.faults import Fault
from covey_sim.hosts import Hosts

_PENDING = Codec([PendingSteps])


def add_commands(outcome: Outcome, flown: Flown, folder: RunFolder) -> None:
    counts = flown.report_of(GROUND, CommandCounts)
    twice = sum(count > 1 for count in flown.bus.executed.values())
    outcome.summary["commands"] = asdict(counts) | {"executed_twice": twice}
    outcome.misses += flown.report_of(GROUND, Unmet).problems[:10]
    if twice:
        outcome.misses.append(f"{twice} commands ran twice")
    if failures := flown.total("app_failures"):
        told = (f"{node}: {event.text}" for node, event in flown.bus.events if " failed (" in event.text)
        outcome.misses.append(f"an app failed {failures} times; {next(told, 'events.csv says how')}")
    if failures := flown.total("driver_failures"):
        outcome.warnings.append(f"a driver failed {failures} times; events.csv says how")
    if undone := flown.total("ticks_undone"):
        outcome.warnings.append(f"ticks that a full or damaged store undid: {undone}; events.csv says where")
    if forged := flown.total("mail_forged"):
        outcome.warnings.append(f"mail that the ground refused for its signature: {forged}")
    for fate in ("failed", "skipped"):
        if steps := flown.total(f"steps_{fate}"):
            outcome.warnings.append(f"steps of a sequence {fate}: {steps}; events.csv says which")
    reports = (
        _PENDING.unpack(packed) for farewell in flown.farewells.values() for packed in farewell.reports
    )
    if pending := sum(report.count for report in reports if report):
        outcome.warnings.append(f"steps of a sequence never fell due before the run ended: {pending}")
    tables = folder.scenario.tables
    if counts.sent and (tables.commands or tables.uplinks or tables.operations.attended):
        outcome.headline.append(
            ("Commands", f"{counts.completed} of {counts.sent} completed, {twice} run twice")
        )
        if folder.archive.exists():
            outcome.sections.append(commands_section(Archive(folder.archive)))


def add_alarms(outcome: Outcome, flown: Flown, scenario: Scenario[Any]) -> None:
    report = flown.report_of(GROUND, AlarmReport)
    operations, raised = scenario.tables.operations, report.raised
    outcome.summary["alarms"] = {
        level: sum(severity == level for _, _, severity, _ in raised) for level in get_args(AlarmLevel)
    }
    if raised:
        t_s, craft, _, text = raised[0]
        said = f"alarms raised: {len(raised)}; the first on {craft} at t = {t_s:.0f} s: {text}"
        (outcome.misses if operations.require_no_alarms else outcome.warnings).append(said)
        outcome.sections.append(alarms_section(raised))
    for name, limits in operations.limits.items():
        if name not in report.checked and limits.limits() != Limits():
            cure = nearest(name, list(fleet_in(flown.bus.config.nodes).declared().telemetry.keys() - {name}))
            said = (
                f"operations.limits.{name}: no such gauge came down, so its limits were never checked; {cure}"
            )
            (outcome.misses if operations.require_no_alarms else outcome.warnings).append(said)


def add_unused_input(
    outcome: Outcome, bus: Bus, scenario: Scenario[Any], faults: list[Fault], physics_only: bool
) -> None:
    if late := sum(fault.t_s > bus.now_s for fault in faults):
        outcome.warnings.append(
            f"faults that never began, since the run ended at t = {bus.now_s:.0f} s: {late}"
        )
    tables = scenario.tables
    unused = {
        "links": not tables.bus.links,
        "dtn": not tables.bus.links,
        "ports": not tables.bus.external,
    }
    for key in (key for key, idle in unused.items() if idle and getattr(tables, key) and not physics_only):
        outcome.warnings.append(f"{key} is for real hardware, and this run simulated it; see docs/flatsat.md")
    for kind, nodes_asking in bus.unclaimed.items():
        outcome.warnings.append(
            f"no device took the actuation {kind} from {', '.join(sorted(nodes_asking)[:5])}; "
            "add one under [[devices]], or a driver that keeps it from the sim"
        )


def add_bus(outcome: Outcome, flown: Flown, hosts: Hosts) -> None:
    """Counters, deadlines, radio traffic and events."""
    bus = flown.bus
    counters = sorted({name for farewell in flown.farewells.values() for name in farewell.counters})
    outcome.summary |= {
        "processes": hosts.processes,
        "simulated_s": bus.now_s - bus.config.start_s,
        "radio": {"bytes": dict(bus.radio.traffic.by_kind), "frames": dict(bus.radio.traffic.frames)},
        "counters": {name: flown.total(name) for name in counters} | dict(bus.counters),
        "refused": dict(hosts.refused),
    }
    if bus.pacer and bus.config.clock.realtime and hosts.timing:
        straggler = max(
            hosts.timing, key=lambda name: (hosts.timing[name].missed, hosts.timing[name].worst_s)
        )
        missed = sum(timing.missed for timing in hosts.timing.values())
        nodes = {
            name: {
                "latency_s": each.mean_s,
                "jitter_s": each.jitter_s,
                "worst_s": each.worst_s,
                "missed": each.missed,
            }
            for name, each in hosts.timing.items()
        }
        outcome.summary["realtime"] = {
            "missed_deadlines": missed,
            "straggler": straggler,
            "worst_lag_s": bus.pacer.worst_lag_s,
            "nodes": nodes,
        }
        outcome.headline.append(("Missed deadlines", f"{missed} (straggler: {straggler})"))
        outcome.sections.append(timing_section(hosts.timing, bus.config.clock.tick_s))
    outcome.sections.append(traffic_section(bus.radio.traffic))
    if bus.events:
        outcome.sections.append(events_section(bus.events))
    rows = [(event.t_s, node, event.severity, event.text) for node, event in bus.events]
    outcome.tables["events.csv"] = (("t_s", "node", "severity", "text"), rows)
