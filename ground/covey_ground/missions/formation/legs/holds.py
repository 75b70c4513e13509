"""The orders for a hold. Slots are known to stay apart, so each craft keeps its own with no word to the others."""

import math
from collections.abc import Collection

import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.messages import Keep, KeepMode
from covey_flight.missions.formation.track import ReferenceTrack
from covey_flight.wire.messages import State
from covey_ground.missions.formation.legs.conflicts import neighbour_lists
from covey_ground.missions.formation.legs.keeping_cost import ClosePass, OneOrbit
from covey_ground.missions.formation.legs.leg import Leg
from covey_ground.missions.formation.legs.margins import hold_rules
from covey_ground.missions.formation.legs.slots import Slot
from covey_ground.missions.formation.terms import FormationTerms

_LEAST_ROOM_M = 0.05  # for slots that are barely apart; the run's own judge then has the last word
_NOWHERE = Slot.origin("")


def room_between(terms: FormationTerms, closest: ClosePass) -> float:
    """How far from its slot a craft may be: room = min(tolerance, (closest pass of two slots - least distance) / 2)."""
    return min(terms.tolerance_m, max((closest.distance_m - terms.least_m) / 2, _LEAST_ROOM_M))


def hold_leg(
    terms: FormationTerms,
    number: int,
    track: ReferenceTrack,
    slots: dict[str, Slot],
    keep: KeepMode,
    hold_s: float,
) -> Leg:
    """A script may ask for slots that stay apart only for its own short hold. Then the room is judged on that."""
    distinct, closest = list(dict.fromkeys(slots.values())), ClosePass()
    for span_s in (math.inf, hold_s) if keep != "coast" else ():
        if span_s and (span_s == math.inf or closest.distance_m < terms.least_m):
            orbit = OneOrbit(terms.track, np.array(track.reference), span_s)
            closest = orbit.closest(orbit.kept(keep, distinct), terms.least_m + 2 * terms.tolerance_m)
    rules = hold_rules(terms, track.step_s, room_between(terms, closest))
    return Leg(number=number, track=track, rules=rules, keep=keep, slots=slots, hold_s=hold_s)


def keep_orders(
    terms: FormationTerms,
    hold: Leg,
    craft: Collection[str],
    adrift: list[str],
    starts: dict[str, State] | None = None,
) -> dict[str, Keep]:
    """One that is adrift gets its order too, for when it recovers. One with no slot is to coast."""
    # A slot that was given away has two craft, and the one that is not adrift is there.
    holders = {hold.slots[name]: name for name in sorted(hold.slots, key=lambda name: name not in adrift)}
    near = _near(terms, hold, list(holders), np.array(hold.track.reference))
    without_slot = [name for name in terms.vehicles if name not in hold.slots]
    orders = {}
    for name in craft:
        slot = hold.slots.get(name)
        others = [each for each in (*near.get(slot, ()), slot) if each and holders[each] != name]
        orders[name] = Keep(
            leg=hold.number,
            serial=hold.serial,
            first=0,
            last=hold.track.steps,
            kept=hold.keep if slot else "coast",
            slot=(slot or _NOWHERE).kept(hold.keep),
            neighbours={holders[each]: each.kept(hold.keep) for each in others},
            rules=hold.rules,
            briefing=terms.briefing(name, hold.track, without_slot),
            expected_s=hold.from_s + hold.hold_s if hold.hold_s else None,
            start=(starts or {}).get(name),
            follows=hold.follows,
        )
    return orders


def _near(
    terms: FormationTerms, hold: Leg, slots: list[Slot], reference: Array
) -> dict[Slot | None, list[Slot]]:
    if hold.keep == "coast" or not slots:
        return {}
    lists = neighbour_lists(
        OneOrbit(terms.track, reference).kept(hold.keep, slots), hold.rules.spacing.watch_m
    )
    return {slot: [slots[other] for other in others] for slot, others in zip(slots, lists, strict=True)}
