"""From agreed paths to the two legs that they make, a manoeuvre and its hold, and to each craft's clearance."""

import msgspec

from covey_flight.missions.formation.guidance.paths import EncodedTrajectory, Unyielding, propagate
from covey_flight.missions.formation.messages import Clearance
from covey_flight.missions.formation.relative_motion import model_of
from covey_ground.missions.formation.agreement.office import Office
from covey_ground.missions.formation.agreement.record import Attempt, Request
from covey_ground.missions.formation.legs.conflicts import neighbour_lists
from covey_ground.missions.formation.legs.grid import hold_track
from covey_ground.missions.formation.legs.holds import hold_leg, keep_orders
from covey_ground.missions.formation.legs.leg import Leg
from covey_ground.missions.formation.legs.margins import hold_rules


def legs_of(office: Office, request: Request) -> tuple[Leg, Leg]:
    terms, attempt = office.terms, request.attempt
    assert attempt is not None and attempt.plan is not None
    plan, number, hold_s = attempt.plan, attempt.plan.order.leg, request.asked.hold_s
    slots = {name: plan.offered.slots[slot] for name, slot in attempt.slots.items()} | plan.kept
    manoeuvre = Leg(
        number=number,
        track=plan.track,
        rules=plan.order.rules,
        keep=terms.keep,
        slots=slots,
        offered=plan.offered,
        is_scripted=request.is_scripted,
        movers=plan.movers,
        paths=attempt.agreed,
        is_way_back=request.is_way_back,
        adrift=list(attempt.adrift),
    )
    track = hold_track(terms, office.reference.at(plan.track.end_s), plan.track.end_s, hold_s)
    hold = hold_leg(terms, number + 1, track, dict(slots), terms.keep, hold_s)
    hold.follows, hold.offered, hold.is_scripted = number, plan.offered, request.is_scripted
    hold.keeping_m_s, hold.adrift = request.keeping_m_s, list(attempt.adrift)
    return manoeuvre, hold


def clearances(office: Office, attempt: Attempt, manoeuvre: Leg, hold: Leg) -> dict[str, Clearance]:
    """All from one set of paths, so that both craft of a pair derive the same wall whatever the radio lost.

    A craft that missed the roll call gets none, and goes on with the orders that it has.
    """
    assert attempt.plan is not None
    terms, plan, model, spacing = (
        office.terms,
        attempt.plan,
        model_of(manoeuvre.track),
        manoeuvre.rules.spacing,
    )
    every = [*manoeuvre.paths.items(), *plan.fallbacks.items()]
    paths = [propagate(model, path) for _, path in every]
    near = neighbour_lists(paths, spacing.watch_m + max(path.berth_m for path in paths))
    holds = keep_orders(terms, hold, attempt.present, office.swarm.adrift)
    without_slot, count = (
        [name for name in terms.vehicles if name not in manoeuvre.slots],
        len(manoeuvre.paths),
    )
    orders = {}
    for index, (name, own) in enumerate(manoeuvre.paths.items()):
        if name not in holds:
            continue
        neighbours = dict(every[other] for other in near[index] if other < count)
        neighbours |= {other: manoeuvre.paths[other] for other in attempt.near.get(name, ())}
        rules, target = manoeuvre.rules, manoeuvre.slots[name].state if name in plan.movers else None
        if (
            target is None
        ):  # it keeps to its deadband, and knows of no wall: nor does it expect one to be kept
            rules = hold_rules(terms, manoeuvre.track.step_s, paths[index].berth_m or hold.room_m)
            neighbours = {
                other: _with_berth(path, spacing.tube_m + spacing.margin_m)
                for other, path in neighbours.items()
            }
        orders[name] = Clearance(
            leg=manoeuvre.number,
            own=own,
            neighbours=neighbours,
            briefing=terms.briefing(name, manoeuvre.track, without_slot),
            rules=rules,
            target=target,
            fallbacks=dict(
                every[other] for other in near[index] if other >= count and every[other][0] != name
            ),
            then=holds[name],
        )
    return orders


def _with_berth(path: EncodedTrajectory, berth_m: float) -> EncodedTrajectory:
    return path if path.unyielding else msgspec.structs.replace(path, unyielding=Unyielding(berth_m))
