"""The legs that a craft has been told of, each at its stage. `stages.py` has the table.

Of the armed legs that have begun, the one with the highest number is in force. So a later order replaces whatever was
to come after its start, and scrubbing it brings that back.
"""

import math

import msgspec

from covey_flight.app import Storage
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.messages import Assigned, Clearance, CraftSettings, Keep, Retarget
from covey_flight.missions.formation.released import released_briefing, timetable_at_launch
from covey_flight.missions.formation.stages import TRANSITIONS, LegCue, LegStage
from covey_flight.missions.formation.timetable import Briefing, LegGrid, Timetable
from covey_flight.missions.formation.track import SAME_INSTANT_S, grid_of
from covey_flight.wire.messages import State

_FLYING = (LegStage.ARMED, LegStage.UNDER_WAY, LegStage.FLOWN)
_MOST_IDLE = 16  # legs that came to nothing, remembered so that a late order cannot revive one


class _Orders(msgspec.Struct):
    """Of one leg, as they are stored."""

    assigned: Assigned | None = None
    clearance: Clearance | None = None
    retarget: Retarget | None = None
    keep: Keep | None = None
    stage: LegStage = LegStage.UNASSIGNED
    # Release 1 stored these two in place of a stage.
    armed: bool = False
    scrubbed: bool = False

    def __post_init__(self) -> None:
        if self.assigned and self.stage is LegStage.UNASSIGNED:
            waiting = LegStage.CLEARED if self.clearance else LegStage.ASSIGNED
            self.stage = LegStage.SCRUBBED if self.scrubbed else LegStage.ARMED if self.armed else waiting


class OrderedLeg:
    """A leg whose clearance, or whose order to keep a slot, has come."""

    def __init__(self, number: int, orders: _Orders, briefing: Briefing, rules: Rules) -> None:
        self.number, self.briefing, self.rules = number, briefing, rules
        self.clearance, self.keep, self.retarget = orders.clearance, orders.keep, orders.retarget
        self.target: State | None = None  # of a manoeuvre in which the craft takes part
        times_s = grid_of(briefing.track).times_s
        if self.clearance:
            first, last = self.clearance.own.first, self.clearance.own.first + self.clearance.own.steps
            self.target = (
                orders.assigned.target if self.is_released and orders.assigned else self.clearance.target
            )
        else:
            assert self.keep is not None
            first, last = self.keep.first, self.keep.last
        self.from_s = float(times_s[first])
        self.until_s = math.inf if self.keep and not self.is_released else float(times_s[last])

    @property
    def is_released(self) -> bool:
        return not any(order and order.briefing for order in (self.clearance, self.keep))

    @property
    def follows(self) -> int | None:
        return self.keep.follows if self.keep else None

    @property
    def coasts(self) -> bool:
        if self.clearance:
            unyielding = self.clearance.own.unyielding
            return self.target is None and not (unyielding and unyielding.joins)
        return self.keep is not None and self.keep.kept == "coast"


class FlightPlan:
    def __init__(self, storage: Storage, settings: CraftSettings) -> None:
        self._storage, self._settings = storage, settings
        self._orders = {int(key): orders for key, orders in storage.items("leg/", _Orders)}
        self._legs = {
            number: leg for number, orders in self._orders.items() if (leg := self._leg_of(number, orders))
        }
        self._oldest = storage.get("oldest", int) or 0  # lower numbers have been forgotten

    def leg(self, number: int) -> OrderedLeg | None:
        return self._legs.get(number)

    def stage(self, number: int) -> LegStage:
        if orders := self._orders.get(number):
            return orders.stage
        return LegStage.FLOWN if number < self._oldest else LegStage.UNASSIGNED

    def at_stage(self, stage: LegStage) -> list[OrderedLeg]:
        return [leg for number, leg in self._legs.items() if self.stage(number) is stage]

    def unreadable(self) -> list[_Orders]:
        """Orders of a release, once an update has replaced the settings that held their track."""
        return [
            orders
            for number, orders in self._orders.items()
            if (orders.clearance or orders.keep) and number not in self._legs
        ]

    def flying(self) -> list[OrderedLeg]:
        """Those that are armed, under way or flown, in order."""
        return [leg for _, leg in sorted(self._legs.items()) if self._flies(leg)]

    def in_force(self, t_s: float) -> OrderedLeg | None:
        return next((leg for leg in reversed(self.flying()) if leg.from_s <= t_s + SAME_INSTANT_S), None)

    def timetable(self) -> Timetable:
        grids = [
            LegGrid(leg.number, leg.briefing, leg.until_s == math.inf, leg.keep.start if leg.keep else None)
            for leg in self.flying()
            if not leg.is_released
        ]
        return Timetable([*timetable_at_launch(self._settings).legs, *grids])

    def with_order(self, order: Assigned | Clearance | Keep | Retarget) -> OrderedLeg | None:
        """The leg as it would be. None if the orders do not make one."""
        return self._leg_of(order.leg, self._orders_with(order))

    def move(self, number: int, cue: LegCue, order: object = None) -> None:
        orders = self._orders_with(order) if order else self._orders.get(number) or _Orders()
        orders.stage = TRANSITIONS[self.stage(number), cue]
        self._orders[number] = orders
        if order and (leg := self._leg_of(number, orders)):
            self._legs[number] = leg
        self._storage.put(f"leg/{number}", orders)

    def keep_time(self, now_s: float) -> None:
        has_moved = False
        for number, leg in self._legs.items():
            for cue, due_s in ((LegCue.START, leg.from_s), (LegCue.END, leg.until_s)):
                if now_s >= due_s - SAME_INSTANT_S and (self.stage(number), cue) in TRANSITIONS:
                    self.move(number, cue)
                    has_moved = True
        if has_moved or len(self._orders) > _MOST_IDLE:
            self._forget(now_s)

    def _forget(self, now_s: float) -> None:
        """All before the leg in force, and the oldest of those that came to nothing."""
        if (leg := self.in_force(now_s)) and not leg.is_released:
            self._oldest = max(self._oldest, leg.number if leg.follows is None else leg.follows)
            self._storage.put("oldest", self._oldest)
        idle = sorted(self._orders.keys() - {leg.number for leg in self.flying()})
        for number in {*idle[:-_MOST_IDLE], *(each for each in self._orders if each < self._oldest)}:
            del self._orders[number]
            self._legs.pop(number, None)
            self._storage.delete(f"leg/{number}")

    def _flies(self, leg: OrderedLeg) -> bool:
        if self.stage(leg.number) not in _FLYING:
            return False
        if leg.is_released:  # what follows a scrub was planned on the manoeuvre's having been flown
            return all(self.stage(number) is not LegStage.SCRUBBED for number in range(leg.number))
        return leg.follows is None or (leg.follows in self._legs and self.stage(leg.follows) in _FLYING)

    def _orders_with(self, order: object) -> _Orders:
        assert isinstance(order, Assigned | Clearance | Keep | Retarget)
        orders = self._orders.get(order.leg) or _Orders()
        if isinstance(order, Keep) and orders.keep and order.serial <= orders.keep.serial:
            return orders
        return msgspec.structs.replace(orders, **{type(order).__name__.lower(): order})

    def _leg_of(self, number: int, orders: _Orders) -> OrderedLeg | None:
        if not (order := orders.clearance or orders.keep):
            return None
        briefing = order.briefing or released_briefing(self._settings)
        rules = order.rules or (orders.assigned.rules if orders.assigned else None)
        return OrderedLeg(number, orders, briefing, rules) if briefing and rules else None
