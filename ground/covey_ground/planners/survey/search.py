"""The search over initial states: many starts, each climbing by trust-region steps and fresh draws."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import msgspec
import numpy as np

from covey_flight.arrays import Array, Indices, Mask, norm, unit
from covey_ground.planners.survey.problem import Problem, Sortie

_EVALUATIONS_A_TURN = 12
_DRAWS_A_TURN = 20
_FIRST_RADIUS = 0.01  # of the body's size
_FRESH_SHARE = 0.35


class Climber(msgspec.Struct):
    states: list[list[float]]
    radii_m: list[float]  # each craft's trust region
    reward: float = -1.0


class Search(msgspec.Struct):
    """All of a search, so that it can be saved and resumed."""

    climbers: list[Climber] = []
    evaluations: int = 0
    spent_s: float = 0.0
    history: list[tuple[int, float]] = []


def draw_orbits(problem: Problem, seed: Sequence[int]) -> list[Array]:
    """Random near-circular orbits that stay in bounds. Most are within the instruments' range; some may relay."""
    random, limits, found = np.random.default_rng(seed), problem.limits, []
    working_m = np.clip(
        max(each.range_m[1] for each in problem.instruments) + problem.shape.radii_m[0],
        1.5 * limits.radii_m[0],
        limits.radii_m[1],
    )
    for _ in range(_DRAWS_A_TURN):
        radius_m = random.uniform(
            1.3 * limits.radii_m[0], working_m if random.random() < 0.8 else limits.radii_m[1]
        )
        out = unit(random.normal(size=3))
        speed_m_s = math.sqrt(problem.field.gm_m3_s2 / radius_m) * random.uniform(0.9, 1.1)
        state = np.concatenate([radius_m * out, speed_m_s * unit(np.cross(out, random.normal(size=3)))])
        if (
            problem.delta_v_m_s(0, state) <= limits.delta_v_m_s
            and not problem.trouble(problem.long_track_m(state), [problem.carrier_track_m]).any()
        ):
            found.append(state)
    return found


def greedy(problem: Problem, pool: Sequence[Array]) -> list[Array] | None:
    """The paper's baseline: each craft in turn takes the orbit that adds most, as if all data got home."""
    paths = [problem.field.propagate(state, problem.step_s, problem.steps - 1) for state in pool]
    chosen: dict[int, Sortie] = {}
    tracks_m: list[Array] = []
    taken, instrument = np.zeros(len(problem.shape.facets), bool), None
    for craft in sorted(
        range(len(problem.instruments)),
        key=lambda craft: (-problem.instruments[craft].reward, problem.instruments[craft].name),
    ):
        if problem.instruments[craft] != instrument:
            instrument, options = (
                problem.instruments[craft],
                [problem.sortie(craft, *each) for each in zip(pool, paths, strict=True)],
            )
            taken &= not problem.per_instrument
        for option in sorted(options, key=lambda option: -_covered(option, taken)[0]):
            if not problem.trouble(track_m := problem.long_track_m(option.state), tracks_m).any():
                chosen[craft], taken[_covered(option, taken)[1]] = option, True
                tracks_m.append(track_m)
                break
        else:
            return None
    return [chosen[craft].state for craft in sorted(chosen)]


def _covered(sortie: Sortie, taken: Mask) -> tuple[float, Indices]:
    """Each step's best free region, with each region counted once."""
    quality = sortie.quality * ~taken[sortie.region]
    order = np.argsort(sortie.step + 1 / (2 + quality))
    best = order[np.unique(sortie.step[order], return_index=True)[1]]
    regions, first = np.unique(sortie.region[best], return_index=True)
    return float(quality[best[first]].sum()), regions


def climb(
    problem: Problem, climber: Climber, pool: Sequence[Array], aware: bool, seed: Sequence[int]
) -> Climber:
    """One turn. The objective is rough, so one craft moves at a time, and only a move that pays is kept."""
    random, limits = np.random.default_rng(seed), problem.limits
    sorties = [problem.sortie(craft, np.array(state)) for craft, state in enumerate(climber.states)]
    tracks_m, radii_m = [problem.long_track_m(each.state) for each in sorties], list(climber.radii_m)
    schedule = problem.program(sorties, aware).relaxed()
    gradient = problem.gradient(sorties, schedule, aware)
    for _ in range(_EVALUATIONS_A_TURN - 1):
        moved = (_move(problem, sorties, gradient, radii_m, pool, random) for _ in range(20))
        for craft, state, expected in moved:
            others_m = [*tracks_m[:craft], *tracks_m[craft + 1 :], problem.carrier_track_m]
            if (
                problem.delta_v_m_s(craft, state) <= limits.delta_v_m_s
                and not problem.trouble(track_m := problem.long_track_m(state), others_m).any()
            ):
                trial = [*sorties[:craft], problem.sortie(craft, state), *sorties[craft + 1 :]]
                tried = problem.program(trial, aware).relaxed()
                gain = tried.reward - schedule.reward
                radii_m[craft] *= (
                    1 if not expected else 2 if gain > 0.3 * expected else 1 if gain > 0 else 0.4
                )
                if gain > 0:
                    sorties, schedule, tracks_m[craft] = trial, tried, track_m
                    gradient = problem.gradient(sorties, schedule, aware)
                    radii_m[craft] = radii_m[craft] if expected else _FIRST_RADIUS * problem.shape.radii_m[1]
                break
            radii_m[craft] *= 0.5 if expected else 1
    return Climber([each.state.tolist() for each in sorties], radii_m, schedule.reward)


def _move(
    problem: Problem,
    sorties: Sequence[Sortie],
    gradient: Array,
    radii_m: list[float],
    pool: Sequence[Array],
    random: np.random.Generator,
) -> tuple[int, Array, float]:
    """A craft, its new state, and the gain that the gradient promises; zero for a leap."""
    states, size_m = np.array([each.state for each in sorties]), problem.shape.radii_m[1]
    # A change of speed counts as the distance that it makes in one radian of the orbit.
    scale = np.repeat(
        np.column_stack(
            [np.full(len(states), problem.limits.given is None), norm(states[:, 3:]) / norm(states[:, :3])]
        ),
        3,
        axis=1,
    )
    promise = norm(gradient * scale) * radii_m
    craft = int(random.integers(len(states)))
    if random.random() > _FRESH_SHARE and promise.sum() > 1e-3:
        craft = int(random.choice(len(states), p=promise / promise.sum()))
        return (
            craft,
            states[craft] + radii_m[craft] * scale[craft] * unit(gradient[craft] * scale[craft]),
            float(promise[craft]),
        )
    if pool and random.random() < 0.6:
        return craft, pool[int(random.integers(len(pool)))], 0.0
    return craft, states[craft] + 0.1 * size_m * scale[craft] * random.normal(size=6), 0.0


def start_at(problem: Problem, states: Sequence[Array]) -> Climber:
    return Climber(
        [state.tolist() for state in states], [_FIRST_RADIUS * problem.shape.radii_m[1]] * len(states)
    )


def other_starts(problem: Problem, pool: Sequence[Array], count: int, seed: int) -> list[Climber]:
    """The greedy choice from several small random pools."""
    random, size = np.random.default_rng(seed), min(len(pool), 2 * len(problem.instruments))
    found = (
        greedy(problem, [pool[index] for index in random.permutation(len(pool))[:size]])
        for _ in range(count if pool else 0)
    )
    return [start_at(problem, states) for states in found if states]


def advance(
    problem: Problem,
    search: Search,
    pool: Sequence[Array],
    aware: bool,
    seed: int,
    executor: Executor,
    done: Callable[[Search], bool],
) -> None:
    """Turn after turn until `done`. The better half of the starts goes on, down to two that share their best."""
    while not done(search) or search.climbers[0].reward < 0:
        began = time.monotonic()
        seeds = ([seed, search.evaluations, index] for index in range(len(search.climbers)))
        turns = [
            executor.submit(climb, problem, climber, pool, aware, own)
            for climber, own in zip(search.climbers, seeds, strict=True)
        ]
        climbed = sorted((turn.result() for turn in turns), key=lambda climber: -climber.reward)
        search.climbers = climbed[: (len(climbed) + 1) // 2] if len(climbed) > 2 else [climbed[0]] * 2
        search.evaluations += _EVALUATIONS_A_TURN * len(turns)
        search.spent_s += time.monotonic() - began
        search.history.append((search.evaluations, climbed[0].reward))
