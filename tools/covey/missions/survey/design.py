"""Runs the baseline and the search within their limits, saving as it goes so that Ctrl-C loses little."""

import contextlib
import hashlib
import statistics
import time
from dataclasses import dataclass

import msgspec
import numpy as np

from covey.missions.survey.tables import SurveyTables
from covey.run.executors import executor_for
from covey.run.progress import Progress
from covey.scenario.loading import Scenario
from covey_flight.arrays import Array
from covey_ground.cache import cache_folder
from covey_ground.planners.survey.problem import Problem, Sortie
from covey_ground.planners.survey.schedule import Offers, Schedule
from covey_ground.planners.survey.search import Search, advance, draw_orbits, greedy, other_starts, start_at

_MOST_DRAWS_A_SAMPLE = 2  # in turns of twenty draws


class Saved(msgspec.Struct):
    pool: list[list[float]] = []
    draws: int = 0
    preparing_s: float = 0.0
    agnostic: Search = msgspec.field(default_factory=Search)
    aware: Search = msgspec.field(default_factory=Search)


@dataclass(frozen=True)
class Design:
    sorties: list[Sortie]
    offers: Offers
    relaxed: Schedule
    whole: Schedule


def scheduled(problem: Problem, search: Search) -> Design:
    sorties = [
        problem.sortie(craft, np.array(state)) for craft, state in enumerate(search.climbers[0].states)
    ]
    relaxed = (program := problem.program(sorties)).relaxed()
    return Design(sorties, problem.offers(sorties), relaxed, program.whole(relaxed))


def evaluation_cpu_s(problem: Problem, states: list[Array], repeats: int = 5) -> float:
    """The median, from the states alone to the reward and its gradient."""
    times_s = []
    for _ in range(repeats):
        began = time.process_time()
        sorties = [problem.sortie(craft, state) for craft, state in enumerate(states)]
        problem.gradient(sorties, problem.program(sorties).relaxed())
        times_s.append(time.process_time() - began)
    return statistics.median(times_s)


def search_orbits(scenario: Scenario[SurveyTables], problem: Problem, progress: Progress) -> Saved:
    survey, seed = scenario.tables.survey, scenario.tables.seed
    inputs = (
        msgspec.json.encode([seed, survey, scenario.tables.body])
        + problem.field.table.tobytes()
        + problem.shape.vertices_m.tobytes()
    )
    path, saved = cache_folder() / f"survey-{hashlib.sha256(inputs).hexdigest()[:24]}.json", Saved()
    with contextlib.suppress(OSError, msgspec.DecodeError):
        saved = msgspec.json.decode(path.read_bytes(), type=Saved)

    def save() -> None:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(msgspec.json.encode(saved))

    def done(search: Search) -> bool:
        allowed_s = max(survey.time_limit_s - saved.preparing_s, survey.time_limit_s / 2) / 2
        share = (
            search.spent_s / allowed_s
            if survey.max_evaluations is None
            else search.evaluations / max(survey.max_evaluations, 1)
        )
        save()
        progress("searching orbits" if search is saved.aware else "searching for the baseline", share)
        return share >= 1

    began = time.monotonic()
    with executor_for(survey.scheduler) as executor:
        while (
            problem.limits.given is None
            and len(saved.pool) < survey.samples
            and saved.draws < _MOST_DRAWS_A_SAMPLE * survey.samples
        ):
            progress("drawing stable orbits", len(saved.pool) / survey.samples)
            for turn in [
                executor.submit(draw_orbits, problem, [seed, saved.draws + index]) for index in range(2)
            ]:
                saved.pool += [state.tolist() for state in turn.result()]
            saved.draws += 2
            save()
        pool = list(np.array(saved.pool))
        if not saved.aware.climbers:
            first = start_at(problem, _first_states(scenario, problem, pool))
            saved.agnostic.climbers, saved.aware.climbers = (
                [first],
                [first, *other_starts(problem, pool, survey.starts - 1, seed)],
            )
            saved.preparing_s = time.monotonic() - began
        advance(problem, saved.agnostic, pool, False, seed, executor, done)
        advance(problem, saved.aware, pool, True, seed, executor, done)
    with contextlib.suppress(OSError):
        path.unlink()
    return saved


def _first_states(scenario: Scenario[SurveyTables], problem: Problem, pool: list[Array]) -> list[Array]:
    if problem.limits.given is not None:
        return list(problem.limits.given)
    if not pool or (states := greedy(problem, pool)) is None:
        cure = "lower it or survey.safe_distance_km, or raise survey.delta_v_budget_m_s or survey.samples"
        raise scenario.error(
            "survey.stable_days", f"too few orbits stay in bounds that long ({len(pool)} found); {cure}"
        )
    return states
