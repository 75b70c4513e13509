"""From a request and the swarm as it stands to what is asked of the craft. What cannot be flown is a `KeyProblem`."""

import math

import msgspec
import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.errors import KeyProblem
from covey_flight.missions.formation.guidance.bids import FuelRow
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory, Trajectory, propagate
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.messages import Bid, Manoeuvre
from covey_flight.missions.formation.relative_motion import RelativeModel, model_of
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.formats.unused import warn
from covey_ground.missions.formation.agreement.auction import Auction
from covey_ground.missions.formation.agreement.office import Office
from covey_ground.missions.formation.agreement.record import Attempt, Request, Tender, listed
from covey_ground.missions.formation.legs.assignment import least_fuel
from covey_ground.missions.formation.legs.burn_rules import burn_rules
from covey_ground.missions.formation.legs.feasibility import (
    HoldCost,
    check_apart,
    check_coast,
    check_crosslink,
    check_hardware,
)
from covey_ground.missions.formation.legs.grid import hold_track, manoeuvre_track
from covey_ground.missions.formation.legs.keeping_cost import OneOrbit
from covey_ground.missions.formation.legs.leg import Leg
from covey_ground.missions.formation.legs.margins import manoeuvre_rules
from covey_ground.missions.formation.legs.slots import Formation, PlaceProblem, Slot, formation_of


def movers_of(office: Office, request: Request) -> list[str]:
    """In the swarm's own order. An abort goes on without a craft that is adrift, as does a request that names none."""
    named = office.terms.thrusting if request.craft is None else request.craft
    excused = office.swarm.adrift if request.craft is None or request.is_way_back else ()
    return [name for name in office.terms.thrusting if name in named and name not in excused]


def plan_of(office: Office, request: Request, start_s: float, leg: int) -> Tender:
    terms, swarm, movers = office.terms, office.swarm, movers_of(office, request)
    if not movers and not request.is_scripted:
        raise KeyProblem("craft", "no craft can take part; send LeaveSafeMode to one that can thrust")
    aborted = _aborted_leg(office, request)
    track = manoeuvre_track(terms, office.reference.at(start_s), start_s, request.asked.duration_s)
    model, reference = model_of(track), office.reference.at(track.end_s)
    offered = (
        _way_back(office, aborted, reference) if aborted else _asked_for(office, request, movers, reference)
    )
    is_first = not swarm.manoeuvres()
    rules = manoeuvre_rules(terms, track.step_s, deploying=terms.deployment and is_first)
    if terms.has_few_burns:
        rules = rules.with_burns(burn_rules(terms, track, rules))
    order = Manoeuvre(
        leg, 0, track.steps, [slot.state for slot in offered.slots], rules, reserved=offered.reserved
    )

    others = [name for name in terms.vehicles if name not in movers]
    plan = Tender(order, track, offered, movers, {name: swarm.course(name, model) for name in others}, {})
    plan.reference_s = swarm.record.reference_s
    for name in others:
        own = swarm.leg_of(name, track.end_s)
        if own and name in own.slots and name not in swarm.adrift:
            plan.kept[name] = own.slots[name]
        if swarm.leg_of(name, track.end_s, if_in_doubt=True) is not own:
            plan.fallbacks[name] = swarm.course(name, model, if_in_doubt=True)
    if aborted:
        plan.fallbacks |= {name: swarm.course(name, model) for name in movers}
    before = swarm.manoeuvres()[-1:]
    if terms.passive_distance_m and before and not aborted and start_s - before[0].until_s < terms.period_s:
        plan.earlier = {name: before[0].paths[name] for name in before[0].movers if name in movers}
        plan.earlier_track = before[0].track
    # A script was checked as it was loaded, and may end in slots that cannot be held.
    if not request.is_scripted:
        _check_hold(office, request, plan, model, reference)
    return plan


def _aborted_leg(office: Office, request: Request) -> Leg | None:
    parent = office.proposal(request.number) if request.is_way_back else None
    return office.swarm.legs[parent.leg] if parent and parent.leg is not None else None


def _asked_for(office: Office, request: Request, movers: list[str], reference: Array) -> Formation:
    try:
        offered = formation_of(office.terms, request.asked.target, reference, list(office.terms.thrusting))
    except PlaceProblem as problem:
        raise KeyProblem("target", str(problem)) from None
    if request.craft is not None and (
        absent := [name for name in offered.reserved if name not in request.craft]
    ):
        raise KeyProblem(
            "target", f"has a slot for {listed(absent)}, who takes no part; add it to craft, or take it out"
        )
    if adrift := [name for name in offered.reserved if name not in movers]:
        warn(f"the slot for {listed(adrift)} stays empty, since that craft is in safe mode")
    if len(movers) > len(offered.slots):
        cure = "add slots, or name fewer in craft"
        raise KeyProblem("target", f"has {len(offered.slots)} slots for {len(movers)} craft; {cure}")
    return offered


def _way_back(office: Office, aborted: Leg, reference: Array) -> Formation:
    """The slots that the craft left, as they will be by then."""
    terms, slots = office.terms, []
    for name in aborted.movers:
        before = office.swarm.leg_of(name, aborted.from_s, before=aborted.number)
        if before is None or name not in before.slots:
            raise KeyProblem("", f"{name} had no slot to go back to")
        slots.append(before.slots[name].later(terms.keep, reference, terms.track.forces))
    return Formation(slots)


def _check_hold(
    office: Office, request: Request, plan: Tender, model: RelativeModel, reference: Array
) -> None:
    """The swarm may be left in these slots for good, beside the craft that take no part. Fills in `barred`."""
    terms, asked, slots, end_s = office.terms, request.asked, plan.offered.slots, plan.track.end_s
    check_coast(terms, slots, reference, end_s)
    room_m = check_apart(terms, slots, reference, end_s)
    check_crosslink(terms, [*slots, *(slot for name, slot in plan.kept.items() if name != terms.chief)])
    check_hardware(terms, [plan.track.step_s, hold_track(terms, reference, end_s, asked.hold_s).step_s])

    orbit = OneOrbit(terms.track, reference)
    others = [(name, path) for paths in (plan.bystanders, plan.fallbacks) for name, path in paths.items()]
    others = [(name, path) for name, path in others if name != terms.chief]
    paths = [_after_the_end(orbit, model, path) for _, path in others]
    # Each craft may stray from its slot by its room, which shrinks to fit.
    # Two that may keep different orders cannot agree on that.
    within_m = terms.least_m + (2 * room_m if plan.fallbacks else 0.0)
    nearest: dict[int, str] = {}
    for each in orbit.passes(orbit.kept(terms.keep, slots), within_m, paths):
        slot, name = each.pair[0], others[each.pair[1]][0]
        plan.barred.setdefault(slot, []).append(name)
        nearest[slot] = f"{name} comes within {max(each.distance_m, 0):.3g} m of {slots[slot].name}"
    allowed = Auction.allowed(plan)
    if not allowed[np.arange(len(plan.movers)), least_fuel(np.where(allowed, 0.0, np.inf))].all():
        if request.is_way_back:
            raise KeyProblem(
                "", f"if it missed the abort, {next(iter(nearest.values()), 'a craft has no slot')}"
            )
        told = listed(list(nearest.values()), 3) or "the slots are reserved for others"
        raise KeyProblem(
            "target", f"too few slots are free: {told}; move them, add others, or have that craft take part"
        )
    if asked.hold_s and terms.keep != "coast" and not request.is_way_back:
        cost = HoldCost(terms, plan.offered, reference, end_s, asked.hold_s, room_m, "target")
        left_m_s = {name: office.swarm.record.craft[name].budget_m_s for name in plan.movers}
        request.keeping_m_s = sum(cost.by_craft_m_s(left_m_s).values())


def _after_the_end(orbit: OneOrbit, model: RelativeModel, path: EncodedTrajectory) -> Trajectory:
    if path.unyielding and (joins := path.unyielding.joins):
        return orbit.kept(joins.kept, [Slot("", joins.slot, joins.slot, True)])[0]
    return orbit.coast(propagate(model, path).states[-1], path.drag_m2_kg)


def check_bystanders(office: Office, plan: Tender, present: list[str]) -> None:
    """The others plan round a bystander's slot, so it must be there."""
    terms, swarm = office.terms, office.swarm
    for name in (name for name in plan.kept if name in present and terms.keep != "coast"):
        told, hold = swarm.record.craft[name], swarm.leg_of(name, swarm.record.craft[name].t_s)
        if hold and hold.is_hold and hold.keep != "coast" and name in hold.slots:
            slot = hold.slots[name].later(hold.keep, office.reference.at(told.t_s), terms.track.forces)
            if (off_m := float(norm(np.subtract(told.state, slot.state)[:3]))) > 2 * terms.tolerance_m:
                cure = "have it take part, wait until it is back, or put it in safe mode"
                raise KeyProblem("craft", f"{name} takes no part, but is {off_m:.0f} m from its slot; {cure}")


def check_reach(office: Office, plan: Tender) -> None:
    """Bids in the craft's place, from where the ground expects them, so that a request need not wait for a pass to fail."""
    model, attempt = model_of(plan.track), Attempt(0.0, 0.0, None, 0, plan=plan)
    starts = {name: office.swarm.course(name, model).state for name in plan.movers}
    rows = {name: _row(office, plan.track, name, start, plan) for name, start in starts.items()}
    wanted = dict.fromkeys(plan.movers, 0)
    while wanted:
        for name, slot in wanted.items():
            rows[name].solve(slot)
            fuel, exact = (
                rows[name].fuel_m_s.astype("<f4").tobytes(),
                np.flatnonzero(rows[name].exact).tolist(),
            )
            attempt.bids[name] = Bid(0, starts[name], office.swarm.record.craft[name].budget_m_s, fuel, exact)
        auction = Auction(model, office.terms.vehicles, attempt)
        wanted = auction.unproven() if auction.bound_m_s < math.inf else {}
    # The bounds prove that it cannot be done. Only exact bids can say by how much.
    for name, row in rows.items() if auction.bound_m_s == math.inf else ():
        row.solve_cheapest(3)
        attempt.bids[name] = msgspec.structs.replace(
            attempt.bids[name], fuel_m_s=row.fuel_m_s.astype("<f4").tobytes()
        )
    if reason := Auction(model, office.terms.vehicles, attempt).why_impossible(is_scripted=False):
        raise KeyProblem("", reason)


def _row(office: Office, track: ReferenceTrack, name: str, start: tuple[float, ...], plan: Tender) -> FuelRow:
    slots = plan.offered.states
    transfer = TransferProblem(
        model_of(track), office.terms.vehicle_in(track, name), 0, track.steps, np.array(start), slots[0]
    )
    return FuelRow(transfer, slots, plan.order.rules.arrival_m)
