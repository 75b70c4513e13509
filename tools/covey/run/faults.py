"""A scenario's faults, checked against its swarm, and its random ones drawn from the seed."""

from typing import Any

import msgspec

from covey.scenario.keys import RandomFaultTable
from covey.scenario.loading import Scenario
from covey_flight.errors import nearest
from covey_flight.seeds import stream
from covey_flight.wire.messages import GROUND
from covey_sim.config import SimConfig
from covey_sim.faults import AnyFault, Fault, Partition


def faults_of(scenario: Scenario[Any], config: SimConfig) -> list[Fault]:
    keyed = [(f"faults.{index}", fault) for index, fault in enumerate(scenario.tables.faults)]
    craft = [node.name for node in config.nodes if node.name != GROUND]
    for index, table in enumerate(scenario.tables.random_faults):
        key, random = f"random_faults.{index}", stream(scenario.tables.seed, "fault", str(index))
        until_s = (config.earliest_end_s or config.end_s) if table.until_s is None else table.until_s
        if until_s < table.from_s:
            raise scenario.error(f"{key}.from_s", f"is after the last time, {until_s:g} s; lower it")
        names = table.craft or craft
        # Whichever the seed draws.
        _check(scenario, config, [(key, _strike(table, name, 0.0)) for name in names])
        for _ in range(table.count):
            name, t_s = names[random.integers(len(names))], random.uniform(table.from_s, until_s)
            keyed.append((key, _strike(table, name, t_s)))
    _check(scenario, config, keyed)
    return [fault for _, fault in keyed]


def _strike(table: RandomFaultTable, name: str, t_s: float) -> Fault:
    whom = {"side": [name]} if table.kind == "partition" else {"craft": name}
    return msgspec.convert({"kind": table.kind, "t_s": t_s, "duration_s": table.duration_s, **whom}, AnyFault)


def _check(scenario: Scenario[Any], config: SimConfig, keyed: list[tuple[str, Fault]]) -> None:
    for key, fault in keyed:
        if problem := fault_problem(fault, config):
            raise scenario.error(f"{key}.{problem[0]}", problem[1])


def fault_problem(fault: Fault, config: SimConfig) -> tuple[str, str] | None:
    """The key at fault, and what is wrong with it."""
    if problem := _unknown_node(fault, [node.name for node in config.nodes]):
        return problem
    if fault.physical and (not config.world.has_thrusters or fault.craft == GROUND):
        return "kind", f"{fault.kind} strikes only the craft of a formation; choose another kind"
    return None


def check_struck_nodes(scenario: Scenario[Any], names: list[str]) -> None:
    """For a mission whose planning is slow, so that a wrong name is told before it."""
    for index, fault in enumerate(scenario.tables.faults):
        if problem := _unknown_node(fault, names):
            raise scenario.error(f"faults.{index}.{problem[0]}", problem[1])


def _unknown_node(fault: Fault, names: list[str]) -> tuple[str, str] | None:
    for key, name in [
        ("craft", fault.craft),
        *(("side", name) for name in (fault.side if isinstance(fault, Partition) else ())),
    ]:
        if name is not None and name not in names:
            return key, f"there is no {name}; {nearest(name, names)}"
    return None
