"""Designs a survey's orbits and schedule, and puts them on the bus."""

from typing import Any

import numpy as np

from covey.missions.base import Flight, Flown, Outcome
from covey.missions.nodes import directory_of, equip
from covey.missions.survey.design import Design, Saved, evaluation_cpu_s, scheduled, search_orbits
from covey.missions.survey.layout import lay_out
from covey.missions.survey.report import sections
from covey.missions.survey.tables import SurveyTables
from covey.run.progress import Progress
from covey.scenario.loading import Scenario
from covey_flight.apps.surveyor import Forward, Observe, Surveyor, SurveyorSettings
from covey_flight.arrays import Array
from covey_flight.dtn.policy import Routing
from covey_flight.wire.codec import pack
from covey_flight.wire.messages import GROUND
from covey_ground.ops.agenda import Item, schedule
from covey_ground.planners.relay.contact_plan import packed_plan
from covey_ground.planners.survey.problem import WATCH_STEP_S, Problem
from covey_ground.planners.survey.schedule import one_region_a_slot
from covey_sim.bus import Stage
from covey_sim.worlds.network import Contacts, contacts_of, in_order
from covey_sim.worlds.small_body import SmallBodyWorld

CARRIER = "carrier"
_LEAD_STEPS = 12
_TRUTH_FINER = 4
_SLOWEST_BIT_S = 1000.0  # a link that carries anything carries manifests and schedules at this rate or more
_LEAST_DELIVERED = 0.98

Made = list[tuple[int, int, int]]  # craft, step and region


def plan(scenario: Scenario[SurveyTables], progress: Progress) -> Outcome:
    problem = lay_out(scenario)
    saved = search_orbits(scenario, problem, progress)
    progress("rounding to whole observations", 0.0)
    design = scheduled(problem, saved.aware)
    return _outcome(
        problem, saved, design, _planned(problem, design), design.whole.reward, design.whole.flow_mb
    )


def prepare(scenario: Scenario[SurveyTables], progress: Progress) -> Flight:
    problem, tables = lay_out(scenario), scenario.tables
    saved = search_orbits(scenario, problem, progress)
    design = scheduled(problem, saved.aware)
    names = [*_craft(problem), CARRIER, GROUND]
    states = [each.state for each in design.sorties]
    paths = [
        problem.field.propagate(state, problem.step_s, problem.steps - 1, finer=_TRUTH_FINER)
        for state in states
    ]
    contacts = _contacts(problem, [*states, problem.carrier])
    world = SmallBodyWorld(
        names,
        contacts,
        problem.links_mb([path[:, :, 0] for path in paths])[0],
        problem.sizes_mb,
        problem.step_s,
    )
    routing = Routing(
        "cgr", contact_plan=packed_plan(contacts, list(directory_of(names).values()), tables.radio.rate_bit_s)
    )
    apps = {
        name: [Surveyor.configured(SurveyorSettings(names[:-1], problem.memory_mb, size_mb))]
        for name, size_mb in zip(names, [*problem.sizes_mb.tolist(), None], strict=False)
    }
    start_s = -_LEAD_STEPS * problem.step_s
    nodes = equip(
        scenario, apps | {GROUND: []}, dict.fromkeys(names, routing), _agenda(problem, design, names, start_s)
    )

    def judge(_: Flown) -> Outcome:
        made, truth = (
            world.delivered(),
            [
                problem.sortie(craft, state, path)
                for craft, (state, path) in enumerate(zip(states, paths, strict=True))
            ],
        )
        offers, regions = problem.offers(truth), np.concatenate([each.region for each in truth])
        best: dict[int, float] = {}
        for craft, step, region in made:
            for index in np.flatnonzero((offers.slot == craft * problem.steps + step) & (regions == region)):
                best[offers.region[index]] = max(best.get(offers.region[index], 0.0), offers.reward[index])
        outcome = _outcome(problem, saved, design, made, float(sum(best.values())), world.flow_mb)
        broken_mb = max(world.refused_mb, world.overfull_mb())
        outcome.summary |= {"planned_reward": design.whole.reward, "limits_broken_mb": broken_mb}
        if outcome.summary["reward"] < _LEAST_DELIVERED * design.whole.reward:
            outcome.misses.append(
                f"only {outcome.summary['reward']:.1f} of a planned reward of {design.whole.reward:.1f} reached the carrier"
            )
        if broken_mb > 0.01:
            outcome.misses.append(f"a link or a memory was asked for {broken_mb:.2f} MB too much")
        return outcome

    return Flight(
        Stage(world, nodes, start_s, problem.steps * problem.step_s, tables.radio, tables.bus), judge
    )


def _craft(problem: Problem) -> list[str]:
    return [f"{each.name}-{number}" for number, each in enumerate(problem.instruments, 1)]


def _planned(problem: Problem, design: Design) -> Made:
    regions = np.concatenate([each.region for each in design.sorties])
    return [
        (*divmod(int(design.offers.slot[index]), problem.steps), int(regions[index]))
        for index in np.flatnonzero(design.whole.share > 0.5)
    ]


def _contacts(problem: Problem, states: list[Array]) -> Contacts:
    """One for each pair and step, from some steps before the survey. The carrier always hears the ground."""
    spans = ((-problem.step_s, _LEAD_STEPS), (problem.step_s, problem.steps - 1))
    back, forth = (
        np.array([problem.field.propagate(state, *span, finer=_TRUTH_FINER)[:, :, 0] for state in states])
        for span in spans
    )
    positions_m = np.concatenate([back[:, :0:-1], forth], axis=1)
    rates_bit_s = problem.radio.rate_bit_s(positions_m[:, None], positions_m[None])[0]
    a, b, step = np.nonzero((rates_bit_s > 0) & ~np.tri(len(states), dtype=bool)[..., None])
    links = contacts_of(a, b, problem.step_s * (step[:, None] - _LEAD_STEPS + np.array([0.0, 1.0])))
    links["rate_bit_s"] = np.maximum(rates_bit_s[a, b, step], _SLOWEST_BIT_S)
    return in_order(
        [
            links,
            contacts_of(
                len(states) - 1, len(states), problem.step_s * np.array([[-_LEAD_STEPS, problem.steps]])
            ),
        ]
    )


def _agenda(problem: Problem, design: Design, names: list[str], start_s: float) -> list[Item]:
    steps: list[list[tuple[float, bytes]]] = [[] for _ in problem.instruments]
    for craft, step, region in _planned(problem, design):
        steps[craft].append((step * problem.step_s, pack(Observe(region))))
    for craft, to, step in np.argwhere(design.whole.flow_mb > 1e-7).tolist():
        if craft != to:
            steps[craft].append(
                (
                    step * problem.step_s + 1,
                    pack(Forward(names[to], float(design.whole.flow_mb[craft, to, step]))),
                )
            )
    return [
        schedule(start_s, "survey", name, sorted(own)) for name, own in zip(names, steps, strict=False) if own
    ]


def _stable_days(problem: Problem, design: Design) -> float:
    """How long after the survey every orbit stays in bounds, up to the time that was asked."""
    tracks_m = [problem.long_track_m(each.state) for each in design.sorties]
    bad = np.any(
        [
            problem.trouble(own, [*tracks_m[:craft], problem.carrier_track_m])
            for craft, own in enumerate(tracks_m)
        ],
        axis=0,
    )
    return (
        bad.argmax() * WATCH_STEP_S - problem.steps * problem.step_s if bad.any() else problem.limits.stable_s
    ) / 86_400


def _outcome(
    problem: Problem, saved: Saved, design: Design, made: Made, reward: float, flow_mb: Array
) -> Outcome:
    baseline, names, stable_days = (
        scheduled(problem, saved.agnostic),
        _craft(problem),
        _stable_days(problem, design),
    )
    states = [each.state for each in design.sorties]
    summary: dict[str, Any] = {
        "reward": reward,
        "reward_bound": design.relaxed.reward,
        "reward_one_region_a_slot": float(
            one_region_a_slot(design.offers, design.relaxed.share) @ design.offers.reward
        ),
        "baselines": {"agnostic": baseline.whole.reward},
        "observations": len(made),
        "evaluations": saved.aware.evaluations,
        "evaluation_cpu_s": evaluation_cpu_s(problem, states),
        "stable_days": stable_days,
    }
    misses = (
        []
        if stable_days >= problem.limits.stable_s / 86_400
        else [f"the orbits stay in bounds only {stable_days:.1f} days after the survey"]
    )
    misses += (
        []
        if made
        else ["no observation can reach the carrier; check the instruments' ranges and the link's rate"]
    )
    gain = f" ({reward / baseline.whole.reward - 1:+.0%})" if baseline.whole.reward else ""
    headline = [
        ("Reward", f"{reward:.1f} (bound {design.relaxed.reward:.1f})"),
        ("Agnostic baseline", f"{baseline.whole.reward:.1f}{gain}"),
        ("Observations delivered", f"{len(made):,}"),
        ("Stable afterwards", f"{stable_days:.1f} days"),
    ]
    orbits = [
        (name, *state, problem.delta_v_m_s(craft, state))
        for craft, (name, state) in enumerate(zip(names, states, strict=True))
    ]
    files: Any = {
        "orbits.csv": (("craft", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s", "delta_v_m_s"), orbits),
        "observations.csv": (
            ("t_s", "craft", "region"),
            sorted((step * problem.step_s, names[craft], region) for craft, step, region in made),
        ),
    }
    return Outcome(
        summary, misses, headline, sections(problem, names, saved, design, baseline, made, flow_mb), files
    )
