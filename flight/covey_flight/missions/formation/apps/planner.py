"""Prepares a manoeuvre: bids for the slots, then negotiates a path to the one it is given."""

import dataclasses
import math
from collections.abc import Iterable

import msgspec
import numpy as np

from covey_flight.app import App, Cycle, Letter
from covey_flight.arrays import norm
from covey_flight.declarations import DeclaredEvent
from covey_flight.missions.formation.apps.neighbourhood import Neighbourhood
from covey_flight.missions.formation.guidance.bids import FuelRow
from covey_flight.missions.formation.guidance.consensus import Consensus
from covey_flight.missions.formation.guidance.few_burns.turns import BurnTurns
from covey_flight.missions.formation.guidance.negotiation import Negotiator, Peer, opening_path
from covey_flight.missions.formation.guidance.passive import earlier_paths
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory, propagate
from covey_flight.missions.formation.guidance.priority import PriorityRule
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.messages import (
    SPENT,
    Announcement,
    Assigned,
    Assignment,
    Bid,
    BidRequest,
    Cleared,
    CraftSettings,
    Heading,
    Invited,
    Manoeuvre,
    Objection,
    Pathless,
    Proposal,
    StateEstimate,
    fallback_name,
)
from covey_flight.missions.formation.relative_motion import DivergenceError, RelativeModel, model_of
from covey_flight.missions.formation.released import released_briefing
from covey_flight.missions.formation.timetable import Briefing
from covey_flight.missions.formation.track import grid_of
from covey_flight.wire.messages import GROUND, Message, State

# A short row is solved whole. Of a long one the rest is bounded, and solved only if the ground asks.
_SHORT_ROW, _FIRST_SOLVES = 24, 8
_QUIET_ROUNDS = 2  # one for news to arrive, and one for the answer to it


class NoPathFound(DeclaredEvent, frozen=True):
    """The craft has nothing to propose, so the manoeuvre will be scrubbed."""

    text, severity = "found no path to its slot{cause}", "error"
    cause: str


class _Task(msgspec.Struct):
    """All that must survive a reboot."""

    manoeuvre: Manoeuvre
    state: State | None = None
    budget_m_s: float = 0.0
    exact: list[int] = []
    assignment: Assignment | None = None
    announced: Announcement | None = None
    proposed: Proposal | None = None
    cleared: bool = False
    drifters: dict[str, EncodedTrajectory] = {}

    @property
    def briefing(self) -> Briefing:
        assert self.manoeuvre.briefing is not None
        return self.manoeuvre.briefing

    @property
    def start_s(self) -> float:
        return float(grid_of(self.briefing.track).times_s[self.manoeuvre.first])


def _first_solves(order: Manoeuvre) -> int:
    if order.keep:
        return 1
    # tp2 looks far beyond each craft's cheapest slots.
    return _SHORT_ROW if len(order.slots) <= _SHORT_ROW or order.rules.method == "tp2" else _FIRST_SOLVES


class Planner(App[CraftSettings]):
    subscribes = (Manoeuvre, BidRequest, Assignment, Announcement, Objection, Cleared, Heading, StateEstimate)
    declares = (NoPathFound,)
    slow = True

    def boot(self) -> None:
        self._heading: Heading | None = None
        self._estimate: StateEstimate | None = None
        self._adopt(self.storage.get("task", _Task))

    def _adopt(self, task: _Task | None) -> None:
        if task and (briefing := task.manoeuvre.briefing or released_briefing(self.settings)):
            task.manoeuvre = msgspec.structs.replace(task.manoeuvre, briefing=briefing)
        self._task = task if task and task.manoeuvre.briefing else None
        self._has_invited = False
        self._row: FuelRow | None = None
        self._negotiator: Negotiator | None = None
        self._heard = Neighbourhood(task.manoeuvre.rules.heed_m if task else 0.0, self.counters)
        self._round, self._quiet = -1, 0
        self._has_news = True

    def step(self, cycle: Cycle) -> None:
        # In a large swarm, nearly all letters are announcements.
        others = [message for _, message in cycle.inbox if type(message) is not Announcement]
        for message in others:
            match message:
                case StateEstimate():
                    self._estimate = message
                case Heading():
                    self._heading = message
                case Manoeuvre() if not self._task or message.leg > self._task.manoeuvre.leg:
                    self._adopt(_Task(message))
                    self.storage.put("task", self._task)
        if self._task and not self._task.cleared and cycle.now_s < self._task.start_s:
            self._work(cycle, self._task, others)

    def _work(self, cycle: Cycle, task: _Task, others: list[Message]) -> None:
        if not self._has_invited:
            self._has_invited, reference = True, self._model(task).reference[0]
            cycle.publish(Invited(task.manoeuvre.leg, task.start_s, tuple(reference.tolist())))
        if not task.exact and self._estimate and self._heading and self._heading.leg == task.manoeuvre.leg:
            task.state = self._expected(task, self._heading, self._estimate)
            task.budget_m_s = self.settings.vehicle.delta_v_budget_m_s - self.board.gauges.get(SPENT, 0.0)
            if (slot := task.manoeuvre.reserved.get(self.name)) is None:
                self._bid(cycle, task, [], _first_solves(task.manoeuvre))
            else:
                self._bid(cycle, task, [slot], 0)
        self._hear(task, cycle.inbox)
        self._obey(cycle, task, others)
        if self._heading and self._heading in others and self._estimate:
            self._follow_heading(task, self._heading, self._estimate)
        if task.assignment and not task.cleared and self._quiet < _QUIET_ROUNDS:
            round_s = task.manoeuvre.rules.round_s
            number = math.floor((cycle.now_s - task.assignment.first_round_s) / round_s + 1e-6)
            begun_s = task.assignment.first_round_s + number * round_s
            # Turns are taken at the start of a round, when all of the last round's news is in.
            if number > self._round and cycle.now_s - begun_s < round_s / 100:
                self._round = number
                self._take_turn(cycle, task, task.assignment)
            cycle.wake_at(begun_s + round_s)

    def _obey(self, cycle: Cycle, task: _Task, messages: list[Message]) -> None:
        for message in messages:
            if getattr(message, "leg", None) != task.manoeuvre.leg:
                continue
            match message:
                case Objection():
                    self._hear(task, message.neighbours.items())
                    if message.drifters.keys() - task.drifters.keys():
                        task.drifters, self._has_news, self._quiet = task.drifters | message.drifters, True, 0
                        self.storage.put("task", task)
                case BidRequest() if task.state and not task.assignment:
                    self._bid(cycle, task, message.slots, 0)
                case Assignment() if task.state and not task.assignment:
                    # The other slots are dropped, since the task is stored again at every turn.
                    target = task.manoeuvre.slots[message.slot]
                    task.manoeuvre = msgspec.structs.replace(task.manoeuvre, slots=[target], reserved={})
                    task.assignment, self._row = msgspec.structs.replace(message, slot=0), None
                    task.drifters = task.drifters | message.drifters
                    for name, path in message.fallbacks.items():
                        if name != self.name:
                            task.drifters[fallback_name(name)] = path
                    cycle.publish(Assigned(message.leg, target, task.manoeuvre.rules))
                    self.storage.put("task", task)
                case Cleared():
                    task.cleared = True
                    self._adopt(task)
                    self.storage.put("task", task)

    def _hear(self, task: _Task, letters: Iterable[Letter]) -> None:
        leg, odometer_m = task.manoeuvre.leg, task.announced.odometer_m if task.announced else 0.0
        if self._heard.hear(letters, leg, odometer_m):
            self._has_news, self._quiet = True, 0

    def _model(self, task: _Task) -> RelativeModel:
        return model_of(task.briefing.track, task.manoeuvre.first)

    def _expected(self, task: _Task, heading: Heading, estimate: StateEstimate) -> State:
        """The state that the whole plan starts from: where the craft coasts to, once guidance has done with it."""
        from_s, state = (heading.t_s, heading.state) if heading.state else (estimate.t_s, estimate.state)
        model = self._model(task)
        start = model.track.coasted_lvlh(
            np.array(state), estimate.drag_m2_kg, from_s, task.start_s, model.reference[0]
        )
        return tuple(start.tolist())

    def _follow_heading(self, task: _Task, heading: Heading, estimate: StateEstimate) -> None:
        """If the leg before changes its end, as for another slot, the path is planned anew from there."""
        if heading.leg != task.manoeuvre.leg or task.state is None:
            return
        state = self._expected(task, heading, estimate)
        if norm(np.subtract(state, task.state)[:3]) > task.manoeuvre.rules.spacing.tube_m / 2:
            task.state, self._row, self._negotiator = state, None, None
            self._has_news, self._quiet = True, 0
            self.storage.put("task", task)

    def _transfer(self, task: _Task, slot: int) -> TransferProblem:
        order, state = task.manoeuvre, np.array(task.state)
        target = np.array(order.slots[slot])
        vehicle = msgspec.structs.replace(self.settings.vehicle, no_thrust=task.briefing.idle_s())
        return TransferProblem(self._model(task), vehicle, order.first, order.last, state, target)

    def _bid(self, cycle: Cycle, task: _Task, slots: list[int], more: int) -> None:
        assert task.state is not None
        if self._row is None:
            self._row = FuelRow(
                self._transfer(task, 0), np.array(task.manoeuvre.slots), task.manoeuvre.rules.arrival_m
            )
            slots = [*task.exact, *slots]
        for slot in slots:
            self._row.solve(slot)
        self._row.solve_cheapest(more)
        task.exact = np.flatnonzero(self._row.exact).tolist()
        fuel = self._row.fuel_m_s.astype("<f4").tobytes()
        cycle.post(Bid(task.manoeuvre.leg, task.state, task.budget_m_s, fuel, task.exact), GROUND)
        self.storage.put("task", task)

    def _take_turn(self, cycle: Cycle, task: _Task, assignment: Assignment) -> None:
        problem, is_new = "", self._negotiator is None
        try:
            negotiator = self._negotiator = self._negotiator or self._open(task, assignment)
        except DivergenceError as error:
            negotiator, problem = None, f", since its iteration diverged: {error}"
        if negotiator is None:
            cycle.event(NoPathFound(problem))
            cycle.post(Pathless(task.manoeuvre.leg), GROUND)
            self._quiet = _QUIET_ROUNDS
            return
        changed = task.announced is None or (is_new and task.announced.encoded.state != task.state)
        if task.announced and self._has_news and not changed:
            peers = self._heard.near(negotiator.path, task.announced.odometer_m)
            # Held, so that a path that has not changed is the same object at the next turn.
            self._drifters = {
                name: Peer(-1 - index, propagate(self._model(task), each))
                for index, (name, each) in enumerate(task.drifters.items())
            }
            peers |= self._drifters
            changed = negotiator.revise(self._round, peers)
        self._has_news = changed or negotiator.restless
        self._quiet = 0 if self._has_news else self._quiet + 1
        if changed:
            self._announce(cycle, task, negotiator, assignment.negotiate)
        # The ground keeps the best safe set of proposals, to fly if time runs out.
        if not negotiator.rough:
            self._propose(cycle, task, settled=self._quiet == _QUIET_ROUNDS)

    def _open(self, task: _Task, assignment: Assignment) -> Negotiator | None:
        rules = task.manoeuvre.rules
        full = dataclasses.replace(self._transfer(task, assignment.slot), budget_m_s=task.budget_m_s)
        is_told = task.announced is not None and task.announced.encoded.state == task.state
        told = propagate(full.model, task.announced.encoded) if task.announced and is_told else None
        if rules.burns:
            earlier = earlier_paths(
                full.model, assignment.earlier_track or task.briefing.track, assignment.earlier
            )
            others = [each for name, each in earlier.items() if name != self.name]
            return BurnTurns.opened(full, rules, assignment.rank, others, told)
        transfer, path = opening_path(full, rules)
        if (path := told or path) is None:
            return None
        if rules.method == "consensus":
            return Consensus(transfer, rules, assignment.rank, path, assignment.rounds)
        return PriorityRule(transfer, rules, assignment.rank, path)

    def _announce(self, cycle: Cycle, task: _Task, negotiator: Negotiator, aloud: bool) -> None:
        encoded, last = negotiator.path.encode(), task.announced
        version, odometer_m = 0, 0.0
        if last:
            before = propagate(self._model(task), last.encoded)
            moved_m = float(norm(negotiator.path.positions_m - before.positions_m).max())
            version, odometer_m = last.version + 1, last.odometer_m + moved_m
        leg, rules = task.manoeuvre.leg, task.manoeuvre.rules
        task.announced = Announcement(
            leg, negotiator.rank, version, odometer_m, negotiator.stuck, encoded, negotiator.rough
        )
        self.storage.put("task", task)
        self._shown = propagate(self._model(task), encoded)  # held, so that agents in this process share it
        for _ in range(rules.repeats if aloud or last else 0):
            cycle.transmit(task.announced)

    def _propose(self, cycle: Cycle, task: _Task, settled: bool) -> None:
        assert task.announced is not None
        last = task.proposed
        if last is None or last.announcement != task.announced or (settled and not last.settled):
            task.proposed = Proposal(
                task.manoeuvre.leg, last.serial + 1 if last else 0, task.announced, settled
            )
            cycle.post(task.proposed, GROUND)
            self.storage.put("task", task)
