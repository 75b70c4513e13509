"""What each craft was asked to do, and when, from the ground's record. A script and a request in flight look alike here."""

import math
from typing import NamedTuple

from covey_ground.missions.formation.legs.leg import Leg


class Stint(NamedTuple):
    """Some craft in one leg, from its start until another leg takes over."""

    leg: Leg
    until_s: float
    craft: list[str]


def stints_of(legs: list[Leg]) -> list[Stint]:
    """In order of their legs. A craft whose answer is missing counts as not having had the order."""
    by_number = {leg.number: leg for leg in legs}
    stints: list[Stint] = []
    replaced_s: dict[str, float] = {}
    for leg in reversed(legs):
        ends: dict[float, list[str]] = {}
        for name in (leg if leg.follows is None else by_number[leg.follows]).craft:
            if (until_s := min(leg.until_s, replaced_s.get(name, math.inf))) > leg.from_s:
                ends.setdefault(until_s, []).append(name)
                replaced_s[name] = leg.from_s
        stints += [Stint(leg, until_s, craft) for until_s, craft in ends.items()]
    return stints[::-1]
