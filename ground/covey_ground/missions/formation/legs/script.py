"""A scenario's own legs, as the requests that an operator could have made. They are checked before anything flies."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import msgspec
import numpy as np

from covey_flight.errors import KeyProblem
from covey_ground.missions.formation.legs.feasibility import (
    HoldCost,
    check_apart,
    check_coast,
    check_crosslink,
    check_hardware,
)
from covey_ground.missions.formation.legs.grid import ReferenceOrbit, hold_track, manoeuvre_track
from covey_ground.missions.formation.legs.slots import Formation, PlaceProblem, formation_of
from covey_ground.missions.formation.places import FormationPlace
from covey_ground.missions.formation.requests import Reconfigure
from covey_ground.missions.formation.terms import FormationTerms


class ScriptedLeg(NamedTuple):
    key: str  # in the scenario: of its target, or of its hold
    duration_s: float
    target: Sequence[FormationPlace] | None = None  # None for a hold


class Script(msgspec.Struct, frozen=True):
    start: Formation
    hold_s: float  # of the start
    requests: list[Reconfigure]
    keeping_m_s: list[float]  # what each hold should cost: that of the start, and the one after each request
    released_legs: list[int]  # each request's place among the legs, by which a released archive knows it
    end_s: float


class ScriptProblem(Exception):
    """Of one place of a target, so that a file's row can be named."""

    def __init__(self, key: str, problem: PlaceProblem) -> None:
        super().__init__(str(problem))
        self.key, self.entry = key, problem.entry


def script_of(
    terms: FormationTerms, start: Formation, legs: Sequence[ScriptedLeg]
) -> tuple[Script, list[Formation]]:
    """With each request's slots. Raises `KeyProblem` or `ScriptProblem`."""
    orbit = ReferenceOrbit(terms, 0.0, np.array(terms.track.reference))
    left_m_s = {name: vehicle.delta_v_budget_m_s for name, vehicle in terms.thrusting.items()}
    # The start is kept by the craft themselves.
    formations = [Formation(start.slots, {name: index for index, name in enumerate(start.names)})]
    holds_s, keeping_m_s, steps_s, t_s = [0.0], [0.0], list[float](), 0.0
    moves: list[tuple[int, float, ScriptedLeg]] = []
    for number, leg in enumerate(legs):
        with _blaming(leg):
            if leg.target is None:
                holds_s[-1] += leg.duration_s
                steps_s.append(hold_track(terms, orbit.at(t_s), t_s, holds_s[-1]).step_s)
                keeping_m_s[-1] += _keeping_m_s(
                    terms, leg, formations[-1], orbit, t_s, left_m_s, is_start=not moves
                )
            else:
                steps_s.append(manoeuvre_track(terms, orbit.at(t_s), t_s, leg.duration_s).step_s)
                formations.append(_slots(terms, leg.target, orbit, t_s + leg.duration_s))
                moves.append((number, t_s, leg))
                holds_s.append(0.0)
                keeping_m_s.append(0.0)
        t_s += leg.duration_s
    for formation in formations:
        check_crosslink(terms, formation.slots)
    check_hardware(terms, steps_s)
    # A later leg goes on without a craft that is adrift. A swarm that has lost one by t = 0 does not begin.
    requests = [
        Reconfigure(
            tuple(leg.target or ()),
            leg.duration_s,
            from_s,
            hold_s,
            None if from_s else tuple(left_m_s),
            approved=True,
        )
        for (_, from_s, leg), hold_s in zip(moves, holds_s[1:], strict=True)
    ]
    script = Script(start, holds_s[0], requests, keeping_m_s, [number for number, _, _ in moves], t_s)
    return script, formations[1:]


@contextmanager
def _blaming(leg: ScriptedLeg) -> Iterator[None]:
    try:
        yield
    except PlaceProblem as problem:
        raise ScriptProblem(leg.key, problem) from None
    except KeyProblem as problem:
        own = {"": leg.key, "hold_s": leg.key, "duration_s": f"{leg.key.rpartition('.')[0]}.duration_s"}
        raise KeyProblem(own.get(problem.key, problem.key), problem.text) from None


def _slots(
    terms: FormationTerms, places: Sequence[FormationPlace], orbit: ReferenceOrbit, end_s: float
) -> Formation:
    craft = list(terms.thrusting)
    formation = formation_of(terms, places, orbit.at(end_s), craft)
    if len(craft) > len(formation.slots):
        raise KeyProblem(
            "", f"has {len(formation.slots)} slots for {len(craft)} craft; add slots or remove craft"
        )
    check_coast(terms, formation.slots, orbit.at(end_s), end_s)
    return formation


def _keeping_m_s(
    terms: FormationTerms,
    leg: ScriptedLeg,
    formation: Formation,
    orbit: ReferenceOrbit,
    t_s: float,
    left_m_s: dict[str, float],
    is_start: bool,
) -> float:
    """And takes it from what each craft has left."""
    if terms.keep == "coast":
        return 0.0
    if is_start and terms.deployment:
        cure = 'give a target, or set formation.keep = "coast"'
        raise KeyProblem(
            "formation.deployment", f"craft that leave a dispenser have no slots to keep; {cure}"
        )
    room_m = check_apart(terms, formation.slots, orbit.at(t_s), t_s, leg.duration_s)
    needs_m_s = HoldCost(terms, formation, orbit.at(t_s), t_s, leg.duration_s, room_m, leg.key).by_craft_m_s(
        left_m_s
    )
    for name, need_m_s in needs_m_s.items():
        left_m_s[name] -= need_m_s
    return sum(needs_m_s.values())
