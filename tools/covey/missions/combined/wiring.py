"""Puts the formation's apps and the imager's on the same craft, and has them share passes by contact graph routing."""

import dataclasses
from collections.abc import Callable

from msgspec.structs import replace

from covey.mission import Flight, Flown, Outcome
from covey.missions.combined.keys import CombinedKeys
from covey.missions.combined.problem import CombinedProblem, problem_of
from covey.missions.formation import outcome as formation_judging
from covey.missions.formation.parts import devices_of
from covey.missions.formation.wiring import agree, apps_of, world_of
from covey.missions.imaging import outcome as imaging_judging
from covey.missions.imaging.operations import payload_of, roomy_radio
from covey.missions.imaging.wiring import plan_scenario
from covey.run.wiring import equip, plan_of
from covey.scenario.loading import Scenario
from covey_flight.arrays import Array
from covey_flight.dtn.policy import Routing
from covey_flight.wire.bus import AppConfig
from covey_flight.wire.messages import GROUND
from covey_ground.missions.imaging.commands import commands_of
from covey_ground.missions.imaging.image_receiver import ImageReceiver, ImageReceiverSettings
from covey_ground.missions.imaging.planning import PlannedImaging
from covey_ground.missions.imaging.replanner import schedule_name
from covey_ground.ops import timeline
from covey_ground.progress import Progress
from covey_sim.config import SimConfig
from covey_sim.missions.combined.world import CombinedWorld
from covey_sim.missions.imaging.mounts import KinematicMount
from covey_sim.missions.imaging.world import Cameras


def plan(scenario: Scenario[CombinedKeys], progress: Progress) -> Outcome:
    problem = problem_of(scenario)
    planned = plan_scenario(problem.imager, problem.imaging, progress)
    moved = agree(scenario, problem.formation, _config(scenario, problem, planned)[0], progress)
    return _joined(problem, moved, imaging_judging.judge_plan(planned))


def prepare(scenario: Scenario[CombinedKeys], progress: Progress) -> Flight:
    problem = problem_of(scenario)
    planned = plan_scenario(problem.imager, problem.imaging, progress)
    config, world = _config(scenario, problem, planned)

    def judge(flown: Flown) -> Outcome:
        moved = formation_judging.judge_flight(
            scenario.tables, problem.formation, world.formation, flown, problem.formation.end_s
        )
        imaged = imaging_judging.judge_flight(
            problem.imager.tables, planned, world.cameras, closed_loop=False
        )
        imaged.summary["frames_relayed"] = len(world.relayed)
        imaged.headline.append(("Relayed by another craft", f"{len(world.relayed):,} frames"))
        return _joined(problem, moved, imaged)

    return Flight(config, judge)


def roster(scenario: Scenario[CombinedKeys]) -> dict[str, list[AppConfig]]:
    return {name: own for name, own in _apps(scenario, problem_of(scenario)).items() if name != GROUND}


def _apps(scenario: Scenario[CombinedKeys], problem: CombinedProblem) -> dict[str, list[AppConfig]]:
    moving = apps_of(scenario, problem.formation)
    aboard = {name: [*moving[name], *payload_of(problem.imaging, name)] for name in problem.formation.names}
    return aboard | {GROUND: moving[GROUND]}


def _config(
    scenario: Scenario[CombinedKeys], problem: CombinedProblem, planned: PlannedImaging
) -> tuple[SimConfig, CombinedWorld]:
    tables, craft, scene = scenario.tables, problem.formation.names, problem.imaging.scene
    start_s, shoot_s = problem.formation.track.start_s, problem.shoot_s
    until_s = shoot_s + tables.imaging.duration_s
    frames = int(planned.plan.schedule.shutter.sum())
    radio, apps = roomy_radio(problem.imager, frames), _apps(scenario, problem)
    apps[GROUND].append(
        ImageReceiver.configured(ImageReceiverSettings(frames, tables.attended_until_s(until_s)))
    )
    schedules = [
        timeline.schedule(
            start_s,
            schedule_name(index),
            name,
            [(shoot_s + t_s, order) for t_s, order in commands_of(planned.first, index, scene)],
        )
        for index, name in enumerate(craft)
    ]
    routing = Routing("cgr", contact_plan=plan_of(list(apps), problem.contacts, radio.rate_bit_s))
    roomy = dataclasses.replace(scenario, tables=replace(tables, radio=radio))
    nodes = equip(roomy, apps, dict.fromkeys(apps, routing), schedules, problem.passes)
    formation = world_of(scenario, problem.formation)

    def state_of(name: str) -> Callable[[float], Array]:
        return lambda _: formation.locate(name)

    mounts = {
        name: KinematicMount(state_of(name), scene.nadir, scene.options.directions, planned.slews.time_s)
        for name in craft
    }
    world = CombinedWorld(formation, Cameras(mounts), problem.contacts, shoot_s)
    devices = devices_of(tables, problem.formation)
    return SimConfig(world, nodes, start_s, problem.end_s, radio, tables.bus, until_s, devices), world


def _joined(problem: CombinedProblem, moved: Outcome, imaged: Outcome) -> Outcome:
    """The imaging part keeps its own clock, which starts at `imaging_start_s`."""
    imaging = {
        ("imaging_baselines" if key == "baselines" else key): value for key, value in imaged.summary.items()
    }
    begins = ("Imaging begins", f"t = {problem.shoot_s:,.0f} s")
    return Outcome(
        moved.summary | imaging | {"imaging_start_s": problem.shoot_s},
        moved.misses + imaged.misses,
        [*moved.headline, begins, *(row for row in imaged.headline if row[0] != "Craft")],
        moved.sections + imaged.sections,
        moved.tables | imaged.tables,
        moved.warnings + imaged.warnings,
        moved.files,
    )
