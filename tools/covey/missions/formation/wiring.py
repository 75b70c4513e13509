"""Puts a formation scenario on the bus. A plan is the same run, stopped before the first burn."""

import dataclasses
from contextlib import closing
from typing import Any

import numpy as np
from msgspec.structs import replace

from covey.mission import Flight, Flown, Outcome
from covey.missions.formation.keys import FormationKeys
from covey.missions.formation.outcome import add_comparison, judge_flight, judge_plan
from covey.missions.formation.parts import (
    OWN_LAW,
    checked_problem,
    compared_laws,
    devices_of,
    laws_of,
    truth_of,
)
from covey.missions.formation.problem import FormationProblem
from covey.missions.formation.report import baselines_section
from covey.run.faults import faults_of
from covey.run.flight import run_bus
from covey.run.hosting import hosts_for_a_plan
from covey.run.wiring import equip, plan_of
from covey.scenario.loading import Scenario
from covey.scenario.operations import groups_of
from covey_flight.astro.timetable import Contacts, contacts_of, in_order
from covey_flight.dtn.policy import Routing
from covey_flight.missions.formation.apps.burn_executor import BurnExecutor
from covey_flight.missions.formation.apps.conjunction_monitor import ConjunctionMonitor
from covey_flight.missions.formation.apps.guidance import Guidance
from covey_flight.missions.formation.apps.health import Health
from covey_flight.missions.formation.apps.navigator import Navigator
from covey_flight.missions.formation.apps.planner import Planner
from covey_flight.missions.formation.messages import CraftSettings
from covey_flight.parts import PartConfig
from covey_flight.services.commands import Commands, CommandsSettings
from covey_flight.wire.bus import AppConfig
from covey_flight.wire.messages import GROUND
from covey_ground.missions.formation.agreement.coordinator import (
    Coordinator,
    CoordinatorReport,
    CoordinatorSettings,
)
from covey_ground.missions.formation.baselines.solve import solve_baseline
from covey_ground.missions.formation.legs.margins import differencing_over
from covey_ground.progress import Progress
from covey_sim.config import SimConfig
from covey_sim.hosts.local import LocalHosts
from covey_sim.missions.formation.passes import FormationInPasses
from covey_sim.missions.formation.world import FormationWorld

_APPS = (Navigator, Health, Planner, ConjunctionMonitor, Guidance, BurnExecutor)


def prepare(scenario: Scenario[FormationKeys], progress: Progress) -> Flight:
    problem = checked_problem(scenario)
    config, world = _config(scenario, problem)

    def judge(flown: Flown) -> Outcome:
        outcome = judge_flight(scenario.tables, problem, world, flown)
        if others := {law: _flown_with(law, scenario, problem, progress) for law in compared_laws(scenario)}:
            add_comparison(scenario.tables, outcome, others)
        return outcome

    return Flight(config, judge)


def _flown_with(
    law: str, scenario: Scenario[FormationKeys], problem: FormationProblem, progress: Progress
) -> Outcome:
    """The same scenario, seed and faults, in lock-step in this process, with every craft on another law."""
    tables = scenario.tables
    tables = replace(
        tables, formation=replace(tables.formation, guidance=law), bus=replace(tables.bus, realtime=None)
    )
    again = Scenario(scenario.path, tables)
    config, world = _config(again, problem)
    with closing(LocalHosts(config.nodes)) as hosts:
        flown = run_bus(again, config, hosts, faults_of(again, config), progress)
    return judge_flight(tables, problem, world, flown)


def plan(scenario: Scenario[FormationKeys], progress: Progress) -> Outcome:
    problem = checked_problem(scenario)
    return agree(scenario, problem, _config(scenario, problem)[0], progress)


def agree(
    scenario: Scenario[Any], problem: FormationProblem, config: SimConfig, progress: Progress
) -> Outcome:
    last_s = (problem.script.requests[-1].start_s if problem.script.requests else None) or 0.0
    faults, config = (
        faults_of(scenario, config),
        dataclasses.replace(config, end_s=last_s - 1e-3, is_open_ended=False),
    )
    with hosts_for_a_plan(scenario, config.nodes) as hosts:
        flown = run_bus(scenario, config, hosts, faults, progress)
    outcome = judge_plan(scenario.tables, problem, flown)
    if later := sum(each.to == GROUND and each.t_s > config.end_s for each in scenario.tables.commands):
        outcome.warnings.append(
            f"commands for the ground that come too late to be part of a plan: {later}; covey fly runs them"
        )
    first = next((leg for leg in flown.report_of(GROUND, CoordinatorReport).legs if not leg.is_hold), None)
    if first and (names := scenario.tables.formation.baselines):
        progress("solving the baselines", 0.0)
        baselines = outcome.summary["baselines"] = {
            name: solve_baseline(name, problem.terms, problem.start, first) for name in names
        }
        outcome.headline += [(name, f"{found['delta_v_m_s']:.4f} m/s") for name, found in baselines.items()]
        outcome.sections.append(baselines_section(baselines))
    return outcome


def _config(scenario: Scenario[FormationKeys], problem: FormationProblem) -> tuple[SimConfig, FormationWorld]:
    tables, world, apps = scenario.tables, world_of(scenario, problem), apps_of(scenario, problem)
    config = SimConfig(
        world=world,
        nodes=(),
        start_s=problem.track.start_s,
        end_s=problem.end_s,
        radio=tables.radio,
        clock=tables.bus,
        devices=devices_of(tables, problem),
        is_open_ended=True,
    )
    if (passes := problem.passes) is None:
        return dataclasses.replace(config, nodes=equip(scenario, apps)), world
    # A station that cannot serve every craft at once reaches the others through those that it does.
    contacts, routing = passes.contacts, Routing()
    if (tables.ground.antennas or len(problem.names)) < len(problem.names):
        contacts = with_crosslinks(problem, contacts, float(contacts["end_s"].max(initial=problem.end_s)))
        routing = Routing("cgr", contact_plan=plan_of(list(apps), contacts, tables.radio.rate_bit_s))
    nodes = equip(scenario, apps, dict.fromkeys(apps, routing), passes=passes.passes)
    return dataclasses.replace(config, world=FormationInPasses(world, contacts), nodes=nodes), world


def with_crosslinks(problem: FormationProblem, stations: Contacts, until_s: float) -> Contacts:
    a, b = np.triu_indices(len(problem.names), 1)
    return in_order([contacts_of(a, b, np.tile([problem.track.start_s, until_s], (len(a), 1))), stations])


def world_of(scenario: Scenario[Any], problem: FormationProblem) -> FormationWorld:
    truth = truth_of(scenario, problem.names, problem.masses_kg, problem.drags_m2_kg)
    track, has_chief = problem.track, bool(problem.terms.chief)
    return FormationWorld(np.array(track.reference), problem.starts, truth, track.start_s, has_chief)


def apps_of(scenario: Scenario[Any], problem: FormationProblem) -> dict[str, list[AppConfig]]:
    """A craft is launched knowing its own hardware and its radio. All the rest is the ground's, and comes as orders."""
    terms, laws = problem.terms, laws_of(scenario, problem.start.names)
    differencing, apps = differencing_over(terms.radio) if terms.gnss else None, {}
    for name, vehicle in terms.vehicles.items():
        law = laws.get(name, PartConfig(OWN_LAW))
        settings = CraftSettings(replace(vehicle, no_thrust=()), terms.noise, law, differencing)
        apps[name] = [app.configured(settings) for app in _APPS]
    coordinator = CoordinatorSettings(
        terms=terms,
        script=problem.script,
        passes_s=problem.passes.windows_s if problem.passes else None,
        groups=groups_of(scenario, problem.names),
        last_command_s=max(
            (each.t_s for each in scenario.tables.commands if each.to == GROUND), default=-1e300
        ),
    )
    return apps | {GROUND: [Commands.configured(CommandsSettings()), Coordinator.configured(coordinator)]}
