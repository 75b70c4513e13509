"""Takes up an archive of release 0.1 or 0.2, whose ground kept one record for each leg of the scenario.

Its craft fly what they were armed for on the orders that they have. Each such manoeuvre becomes a leg of today's, and
a hold follows the last. What was not yet armed is agreed anew.
"""

import msgspec

from covey_flight.app import Cycle, Storage
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory
from covey_ground.missions.formation.agreement.clearance import legs_of
from covey_ground.missions.formation.agreement.office import Office
from covey_ground.missions.formation.agreement.phases import Phase
from covey_ground.missions.formation.agreement.planning import plan_of
from covey_ground.missions.formation.agreement.record import Attempt
from covey_ground.missions.formation.legs.grid import hold_track
from covey_ground.missions.formation.legs.holds import hold_leg, keep_orders
from covey_ground.missions.formation.legs.script import Script
from covey_ground.missions.formation.legs.slots import Slot


class _LegRecord(msgspec.Struct):
    phase: str = "waiting"
    slots: list[int] = []  # by craft; -1 for none
    agreed: list[EncodedTrajectory] = []  # by craft, and then the chief's
    bound_m_s: float = 0.0
    go_sent: bool = False


class _Health(msgspec.Struct):
    serials: dict[str, int] = {}
    adrift: dict[str, object] = {}


def resume_released(office: Office, cycle: Cycle, storage: Storage, script: Script) -> bool:
    """False if the archive is not such a one."""
    if not (records := storage.get("legs", list[_LegRecord])):
        return False
    swarm, terms, everyone = office.swarm, office.terms, list(office.terms.vehicles)
    health = storage.get("health", _Health) or _Health()
    for name, craft in swarm.record.craft.items():
        craft.serial, craft.is_adrift = health.serials.get(name, 0), name in health.adrift
    swarm.take_numbers(len(records))
    slots = dict(zip(script.start.names, script.start.slots, strict=True))
    slots |= {terms.chief: Slot.origin(terms.chief)} if terms.chief else {}
    track = hold_track(terms, office.reference.at(0.0), 0.0, script.hold_s)
    hold = hold_leg(terms, swarm.take_numbers(1), track, slots, terms.keep, script.hold_s)
    hold.craft, swarm.legs[hold.number] = list(everyone), hold

    for request, number in zip(office.requests, script.released_legs, strict=True):
        record, start_s = (
            records[number] if number < len(records) else _LegRecord(),
            request.asked.start_s or 0.0,
        )
        if not record.agreed or record.phase not in ("arming", "go", "committed"):
            break
        request.craft = [name for name, slot in zip(everyone, record.slots, strict=False) if slot >= 0]
        plan = plan_of(office, request, start_s, swarm.take_numbers(2))
        request.attempt = Attempt(
            start_s - terms.lead_s, terms.lead_s, None, 0, start_s, plan=plan, bound_m_s=record.bound_m_s
        )
        request.attempt.slots = {name: record.slots[everyone.index(name)] for name in plan.movers}
        paths = (msgspec.structs.replace(path, first=0) for path in record.agreed)
        request.attempt.agreed = dict(zip(everyone, paths, strict=True))
        manoeuvre, hold = legs_of(office, request)
        manoeuvre.craft, request.phase, request.was_armed = list(everyone), Phase.UNDER_WAY, True
        swarm.legs |= {manoeuvre.number: manoeuvre, hold.number: hold}

    # The craft know no leg by today's numbers, so this order must stand by itself.
    from_s = hold.track.piece_start_s(cycle.now_s) if cycle.now_s > hold.from_s else hold.from_s
    piece = msgspec.structs.replace(
        hold, track=hold.track.repeated(from_s, office.reference.at(from_s)), follows=None
    )
    office.send(cycle, hold.number, keep_orders(terms, piece, everyone, swarm.adrift))
    cycle.event(
        "the archive is of an earlier release; craft that still run it take new orders once they are updated",
        "warning",
    )
    return True
