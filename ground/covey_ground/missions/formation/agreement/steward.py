"""Looks after the swarm between agreements: its first orders, its holds, craft that fail or recover, and doubts.

After a Go or a Scrub that a craft has not answered, the ground cannot know which way that craft will go. It warns the
others of the path that they do not expect, and calls the craft's roll once the leg has begun.
"""

import math

import msgspec
import numpy as np

from covey_flight.app import Cycle
from covey_flight.arrays import norm
from covey_flight.missions.formation.guidance.paths import coasting
from covey_flight.missions.formation.guidance.regrid import TimedPath
from covey_flight.missions.formation.messages import (
    Attendance,
    Beware,
    Distress,
    Recovered,
    Retarget,
    RollCall,
)
from covey_flight.missions.formation.track import SAME_INSTANT_S
from covey_ground.missions.formation.agreement.office import Office, OrderSent
from covey_ground.missions.formation.agreement.phases import Phase
from covey_ground.missions.formation.legs.grid import hold_track
from covey_ground.missions.formation.legs.holds import hold_leg, keep_orders
from covey_ground.missions.formation.legs.leg import Leg
from covey_ground.missions.formation.legs.slots import Formation, Slot
from covey_ground.ops.commander import CommandEnded

_DOUBT_ROUNDS = 8  # without an answer, after which the others are warned
_OLDEST_NEWS_S = 90 * 86_400.0  # from which a coast would take too long to propagate, and mean nothing


class Steward:
    def __init__(self, office: Office) -> None:
        self._office, self._swarm, self._terms = office, office.swarm, office.terms

    def brief(self, cycle: Cycle, start: Formation, hold_s: float, keeping_m_s: float) -> None:
        """The first orders: coast until t = 0, and keep the start from then on."""
        terms, swarm, everyone = self._terms, self._swarm, list(self._terms.vehicles)
        slots = dict(zip(start.names, start.slots, strict=True))
        slots |= {terms.chief: Slot.origin(terms.chief)} if terms.chief else {}
        reference = np.array(terms.track.reference)
        keep = "coast" if terms.deployment else terms.keep  # craft in a dispenser have no slots to keep
        lead = hold_leg(terms, swarm.take_numbers(1), terms.track, slots, "coast", 0.0)
        hold = hold_leg(
            terms, swarm.take_numbers(1), hold_track(terms, reference, 0.0, hold_s), dict(slots), keep, hold_s
        )
        lead.craft, hold.craft = everyone, list(everyone)
        hold.offered, hold.is_scripted, hold.keeping_m_s = start, True, keeping_m_s
        swarm.legs |= {lead.number: lead, hold.number: hold}
        launch, starts = (
            self._office.reference.at(lead.from_s),
            {name: slot.state for name, slot in slots.items()},
        )
        earlier = {
            name: tuple(swarm.drifted(name, lead.from_s, launch).tolist()) for name in everyone if terms.gnss
        }
        holds = keep_orders(terms, hold, everyone, [], starts)
        orders = keep_orders(terms, lead, everyone, [], earlier)
        self._office.send(
            cycle,
            lead.number,
            {name: msgspec.structs.replace(each, then=holds[name]) for name, each in orders.items()},
        )

    def rebrief(self, cycle: Cycle, name: str) -> None:
        """For a craft that lacks the hold that it is in. Its orders begin with the present piece."""
        hold = self._swarm.leg_of(name, cycle.now_s)
        if hold is None or not hold.is_hold:
            return
        hold.serial += 1
        start_s = hold.track.piece_start_s(cycle.now_s)
        reference = self._office.reference.at(start_s)
        piece = msgspec.structs.replace(
            hold, track=hold.track.repeated(start_s, reference), follows=None, hold_s=0.0
        )
        slot = hold.slots.get(name) if hold.keep != "coast" else None
        start = (
            slot.later(hold.keep, reference, hold.track.forces).state
            if slot
            else self._swarm.drifted(name, start_s, reference)
        )
        self._office.send(
            cycle,
            hold.number,
            keep_orders(self._terms, piece, [name], self._swarm.adrift, {name: tuple(start)}),
        )

    # What comes in.

    def hear_health(self, cycle: Cycle, name: str, news: Distress | Recovered | Attendance) -> None:
        """Mail keeps no order, so the count of a craft's changes of mode says which news is the latest."""
        craft = self._swarm.record.craft[name]
        if news.serial < craft.serial:
            return
        craft.serial = news.serial
        craft.is_adrift = news.safe_mode if isinstance(news, Attendance) else isinstance(news, Distress)
        if isinstance(news, Recovered) or news.t_s is None or abs(news.t_s - cycle.now_s) > _OLDEST_NEWS_S:
            return
        if news.t_s >= craft.t_s or not craft.has_reported:
            craft.t_s, craft.state, craft.has_reported = news.t_s, news.state, True

    def hear_attendance(self, cycle: Cycle, name: str, told: Attendance) -> None:
        swarm, record = self._swarm, self._swarm.record
        self.hear_health(cycle, name, told)
        record.craft[name].budget_m_s = min(told.budget_m_s, self._terms.vehicles[name].delta_v_budget_m_s)
        record.next_leg = max([record.next_leg, *(leg + 1 for leg in told.legs)])
        is_newer = told.t_s > record.reference_s or not record.has_fix
        if (
            told.origin
            and is_newer
            and abs(told.t_s - cycle.now_s) < _OLDEST_NEWS_S
            and name not in swarm.adrift
        ):
            record.reference_s, record.reference, record.has_fix = told.t_s, told.origin, True
            self._office.take_reference()
        for leg in swarm.manoeuvres():
            if name in leg.doubtful and told.answered_s >= leg.from_s:  # nothing can change its mind any more
                self._settle(cycle, leg, name, flies=leg.number in told.legs)
        own = swarm.leg_of(name, told.answered_s)
        if (
            own
            and own.number > max(told.legs, default=-1)
            and told.answered_s > own.from_s + self._terms.lead_s
        ):
            self.rebrief(cycle, name)

    def hear_answer(self, cycle: Cycle, sent: OrderSent, answer: CommandEnded) -> None:
        leg, name = self._swarm.legs.get(sent.leg), answer.craft
        if leg is None:
            return
        if answer.stage == "failed" and sent.command == "Keep":
            cycle.event(f"{name} refused its orders to hold: {answer.detail}", "error")
        if answer.stage != "completed":
            return
        if sent.command == "Go" and name in leg.doubtful and not leg.is_recalled:
            self._settle(cycle, leg, name, flies=True)
        elif sent.command == "Scrub" and name in leg.doubtful:
            leg.is_scrubbed = True
            self._settle(cycle, leg, name, flies=False)
        elif sent.command == "Retarget" and sent.slot is not None:
            self._give_slot(cycle, leg, name, leg.offered.slots[leg.offered.names.index(sent.slot)])
            cycle.event(f"{name} has taken another slot, since its own is blocked or taken")

    def _settle(self, cycle: Cycle, leg: Leg, name: str, flies: bool) -> None:
        leg.doubtful.remove(name)
        if flies:
            leg.craft.append(name)
        self._swarm.record.revision += 1
        if name in leg.movers and flies == leg.is_scrubbed:
            did = (
                "never heard the scrub, and started all the same"
                if flies
                else "never heard the Go, and did not start"
            )
            cycle.event(f"{name} {did}; ask for a new formation to bring it back", "error")

    # What is due.

    def attend(self, cycle: Cycle) -> None:
        swarm = self._swarm
        in_force = {leg.number for name in self._terms.vehicles if (leg := swarm.leg_of(name, cycle.now_s))}
        for leg in [
            leg
            for number, leg in sorted(swarm.legs.items())
            if number in in_force or leg.from_s > cycle.now_s
        ]:
            if swarm.ordering(leg).craft and cycle.now_s < leg.until_s:
                self._mind_health(cycle, leg)
        self._mind_doubts(cycle)
        self._reunite(cycle)

    def _mind_health(self, cycle: Cycle, leg: Leg) -> None:
        adrift = self._swarm.adrift
        lost = [name for name in adrift if name not in leg.adrift]
        back = [name for name in leg.adrift if name not in adrift]
        leg.adrift, leg.recovered = (
            adrift,
            [name for name in dict.fromkeys((*leg.recovered, *back)) if name not in adrift],
        )
        if cycle.now_s < leg.from_s and leg.recovered:
            cycle.wake_at(leg.from_s)
        # One that is lost frees its own slot, and may block another's.
        for name in (name for name in lost if name in leg.movers):
            for other, slot in self._displaced_by(name, leg).items():
                self._retarget(cycle, leg, other, slot)
        for name in list(leg.recovered) if not leg.is_hold or cycle.now_s >= leg.from_s else ():
            if (free := _free_slot(leg, name)) is None:
                if leg.is_hold and name not in leg.slots:
                    leg.recovered.remove(name)
                    cycle.event(
                        f"{name} can thrust again, but has no slot; ask for a formation that has it",
                        "warning",
                    )
                continue
            leg.recovered.remove(name)
            if leg.is_hold:
                self._give_slot(cycle, leg, name, free)
            else:
                self._retarget(cycle, leg, name, free)

    def _displaced_by(self, name: str, leg: Leg) -> dict[str, Slot]:
        """New slots for the craft whose own will be blocked by one that drifts: the nearest free."""
        end_m = self._swarm.drifted(name, leg.until_s, self._office.reference.at(leg.until_s))[:3]
        spacing, reserved = (
            leg.rules.spacing,
            [leg.offered.slots[each] for each in leg.offered.reserved.values()],
        )

        def is_blocked(slot: Slot) -> bool:
            return bool(norm(slot.state[:3] - end_m) < spacing.safe_m + spacing.margin_m + spacing.tube_m)

        flying = {other: leg.slots[other] for other in leg.movers if other not in leg.adrift}
        free = [
            slot
            for slot in leg.offered.slots
            if slot not in (*flying.values(), *reserved) and not is_blocked(slot)
        ]
        moves = {}
        for other, slot in flying.items():
            if free and is_blocked(slot) and slot not in reserved:
                moves[other] = free.pop(free.index(_nearest(free, slot)))
        return moves

    def _retarget(self, cycle: Cycle, leg: Leg, name: str, slot: Slot) -> None:
        hold = self._swarm.legs[leg.number + 1]
        changed = msgspec.structs.replace(hold, slots=hold.slots | {name: slot}, serial=hold.serial + 1)
        then = keep_orders(self._terms, changed, [name], self._swarm.adrift)[name]
        hold.serial += 1
        others = {other: path for other, path in leg.paths.items() if other != name}
        self._office.send(
            cycle, leg.number, {name: Retarget(leg.number, slot.state, others, then)}, leg.until_s, slot.name
        )

    def _give_slot(self, cycle: Cycle, leg: Leg, name: str, slot: Slot) -> None:
        """Everyone's hold then has another neighbour, and perhaps less room."""
        hold = leg if leg.is_hold else self._swarm.legs[leg.number + 1]
        leg.slots[name] = hold.slots[name] = slot
        hold.rules = hold_leg(self._terms, hold.number, hold.track, hold.slots, hold.keep, hold.hold_s).rules
        hold.serial += 1
        self._swarm.record.revision += 1
        told = [*self._swarm.ordering(hold).craft, *self._swarm.ordering(hold).doubtful]
        self._office.send(cycle, hold.number, keep_orders(self._terms, hold, told, self._swarm.adrift))

    def _mind_doubts(self, cycle: Cycle) -> None:
        office, record, paths = self._office, self._swarm.record, dict[str, TimedPath]()
        for leg in self._swarm.manoeuvres():
            if leg.doubtful and not leg.is_asked:
                cycle.wake_at(leg.from_s if cycle.now_s < leg.from_s else math.inf)
                if cycle.now_s >= leg.from_s:
                    leg.is_asked = True
                    office.send(
                        cycle, leg.number, dict.fromkeys(leg.doubtful, RollCall(self._swarm.take_call()))
                    )
            odd = self._odd_ones(leg, cycle.now_s)
            if odd and cycle.now_s < (due_s := leg.ordered_s + _DOUBT_ROUNDS * leg.rules.round_s):
                cycle.wake_at(due_s)
            else:
                paths |= odd
        if sorted(paths) != record.warned_of:
            record.warned_of, record.warning_serial = sorted(paths), record.warning_serial + 1
            office.send(cycle, -1, dict.fromkeys(self._terms.thrusting, Beware(record.warning_serial, paths)))

    def _odd_ones(self, leg: Leg, now_s: float) -> dict[str, TimedPath]:
        """The craft that may not do as the others do, each with the path that it then flies.

        A way back needs no warning, since it was agreed with every craft's other path in it.
        """
        if leg.is_way_back or not (leg.is_scrubbed or (leg.craft and now_s >= leg.from_s)):
            return {}
        found = {}
        for name in leg.movers:
            if (self._swarm.leg_of(name, max(now_s, leg.from_s)) or leg).number > leg.number + 1:
                continue
            path = leg.paths[name]
            if leg.is_scrubbed and name in (*leg.craft, *leg.doubtful):
                found[name] = TimedPath(leg.from_s, leg.track.step_s, path)
            elif not leg.is_scrubbed and name not in (*leg.craft, *leg.doubtful):
                found[name] = TimedPath(
                    leg.from_s, leg.track.step_s, coasting(0, 1, np.array(path.state), path.drag_m2_kg)
                )
        return found

    def _reunite(self, cycle: Cycle) -> None:
        """Craft that have ended up in different holds know neither one another's slots nor knots. They get one hold."""
        swarm, terms, now_s = self._swarm, self._terms, cycle.now_s
        if any(each.phase not in (Phase.WAITING, Phase.LAPSED) for each in self._office.open_requests):
            return
        sure = [
            name
            for name in terms.vehicles
            if swarm.leg_of(name, math.inf) is swarm.leg_of(name, math.inf, True)
        ]
        holds = {name: hold for name in sure if (hold := swarm.leg_of(name, math.inf))}
        if len({hold.number for hold in holds.values()}) < 2:
            return
        last = max(holds.values(), key=lambda hold: hold.from_s)
        if now_s < last.from_s:
            cycle.wake_at(last.from_s)
            return
        start_s = last.from_s + last.track.step_s * math.ceil(
            (now_s + SAME_INSTANT_S - last.from_s) / last.track.step_s
        )
        track = last.track.repeated(start_s, self._office.reference.at(start_s))
        slots = {
            name: hold.slots[name]
            for name in terms.vehicles
            if (hold := swarm.leg_of(name, math.inf)) and name in hold.slots
        }
        hold = hold_leg(terms, swarm.take_numbers(1), track, slots, last.keep, 0.0)
        hold.craft, hold.adrift = sure, swarm.adrift
        swarm.legs[hold.number] = hold
        swarm.record.revision += 1
        self._office.send(cycle, hold.number, keep_orders(terms, hold, sure, swarm.adrift))


def _free_slot(leg: Leg, name: str) -> Slot | None:
    """The nearest, for a craft that has recovered and finds its own given away. A script's hold takes in any craft."""
    own, taken = leg.slots.get(name), list(leg.slots.values())
    free = [slot for slot in leg.offered.slots if slot not in taken]
    needs_one = taken.count(own) > 1 if own else leg.is_hold and leg.is_scripted
    return _nearest(free, own or free[0]) if free and needs_one else None


def _nearest(slots: list[Slot], to: Slot) -> Slot:
    return min(slots, key=lambda slot: math.dist(slot.state[:3], to.state[:3]))
