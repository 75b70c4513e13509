"""Schedules and parameter tables: load, validate, activate at one instant, roll back."""

import hashlib
import itertools
import math
from typing import Annotated, Literal

import msgspec
from msgspec.structs import replace

from covey_flight.app import MONTH_S, App, Cycle
from covey_flight.declarations import DeclaredEvent, Gauge
from covey_flight.services.files import PLAN_FOLDER, FileArrived, FileName
from covey_flight.wire.codec import MalformedError
from covey_flight.wire.messages import GROUND, Command, CommandOutcome, Count, Finite, Mail, Notice
from covey_flight.wire.request_id import RequestId

FORMAT = 1
MAX_STEPS = 200_000
_LATEST_S = 60.0  # a step that is missed by more, say during a reboot, is skipped

Slot = Literal["sequence", "parameters"]


class Parameters(Notice, frozen=True, forbid_unknown_fields=True):
    """The table that the ground can replace. What it leaves out returns to the scenario's value."""

    telemetry_period_s: Annotated[float, msgspec.Meta(ge=0.1, le=1e7)] | None = None
    least_severity: Literal["info", "warning", "error"] = "info"  # of the events that are sent down


class Step(msgspec.Struct, frozen=True, array_like=True):
    t_s: Finite
    relative: bool  # to the step before; for the first, to the activation
    command: bytes
    # If its time has passed by the activation, the plan starts after it and is not stale.
    skippable: bool = False


class Plan(msgspec.Struct, frozen=True):
    """What is uplinked: steps, or else a parameter table."""

    serial: Count  # rises with each plan that the ground makes
    steps: list[Step] = []
    parameters: Parameters | None = None
    format: int = FORMAT

    @property
    def slot(self) -> Slot:
        return "sequence" if self.parameters is None else "parameters"


def step_times_s(steps: list[Step], start_s: float) -> list[float]:
    """A delay counts from when the step before was due, not from when it ran, so none accumulates."""
    times_s, due_s = [], start_s
    for step in steps:
        due_s = due_s + step.t_s if step.relative else step.t_s
        times_s.append(due_s)
    return times_s


class LoadPlan(Command, frozen=True):
    """Validate an uplinked plan and stage it. The active one is untouched."""

    name: FileName
    sha256: Annotated[str, msgspec.Meta(description="The file's digest, in hexadecimal.")]


class ActivatePlan(Command, frozen=True):
    """Make the staged plan the active one."""

    serial: Annotated[Count, msgspec.Meta(description="The plan's, as a check.")]
    at_s: Annotated[Finite | None, msgspec.Meta(description="When; at once if absent.")] = None


class CancelPlan(Command, frozen=True):
    """Drop a staged plan, or roll it back if it is active already."""

    hazardous = True
    serial: Annotated[Count, msgspec.Meta(description="The plan's.")]


class RollBack(Command, frozen=True):
    """Return to the plan before the active one. Its steps that are now past are skipped."""

    hazardous = True
    slot: Slot = "sequence"


class PlanActive(Mail, frozen=True):
    serial: Count


class PlanActivated(DeclaredEvent, frozen=True):
    """A staged sequence or parameter table has taken effect."""

    text = "plan {serial} is active"
    serial: int


class PlanRolledBack(DeclaredEvent, frozen=True):
    """The plan before the active one is back."""

    text, severity = "plan {serial} is rolled back", "warning"
    serial: int


class StepFailed(DeclaredEvent, frozen=True):
    """A command in a sequence has failed. The sequence goes on."""

    text, severity = "plan {serial} step {step} failed: {reason}", "error"
    serial: int
    step: int
    reason: str


class StepsSkipped(DeclaredEvent, frozen=True):
    """Steps of a sequence were missed, as in a reboot."""

    text, severity = "plan {serial} skips steps {first} to {last}, which are too late", "warning"
    serial: int
    first: int
    last: int


class StepTicket(RequestId, frozen=True):
    released_as = r"plan (\d+) step (\d+)"
    serial: int
    step: int


class _Run(msgspec.Struct):
    serial: int
    start_s: float | None = None
    next: int = 0
    timed: bool = False
    stepped_s: float = 0.0  # the clock's jumps, as they stood at the activation or at the last absolute step

    def due_s(self, cycle: Cycle, t_s: float, step: Step) -> float:
        """An absolute step follows the clock when that is set, and a delay keeps its length."""
        return t_s + (cycle.stepped_s - self.stepped_s) if step.relative else t_s

    def pass_step(self, cycle: Cycle, step: Step) -> None:
        self.next += 1
        if not step.relative:
            self.stepped_s = cycle.stepped_s


class _Plans(msgspec.Struct):
    """One slot's state. It is stored as one value, which makes every change atomic."""

    staged: _Run | None = None
    active: _Run | None = None
    previous: _Run | None = None
    newest: int = -1


class PendingSteps(msgspec.Struct):
    count: int  # of the active sequence and of one that is armed


class SequencerSettings(msgspec.Struct, frozen=True):
    pass


class Sequencer(App[SequencerSettings]):
    subscribes = (FileArrived, LoadPlan, ActivatePlan, CancelPlan, RollBack, CommandOutcome)
    declares = (
        Gauge("active_sequence", "The serial number of the active sequence; 0 for none.", type="int"),
        Gauge(
            "active_parameters", "The serial number of the active parameter table; 0 for none.", type="int"
        ),
        Gauge("steps_failed", "Commands in sequences that have failed.", type="int"),
        Gauge("steps_skipped", "Steps of sequences that were missed.", type="int"),
        PlanActivated,
        PlanRolledBack,
        StepFailed,
        StepsSkipped,
    )

    def boot(self) -> None:
        self._slots: dict[str, _Plans] = {"sequence": _Plans(), "parameters": _Plans()} | dict(
            self.storage.items("slot/", _Plans)
        )
        self._steps: list[tuple[float, Step]] = []
        self._unannounced = {slot for slot, plans in self._slots.items() if plans.active}

    def report(self) -> PendingSteps:
        active, staged = self._slots["sequence"].active, self._slots["sequence"].staged
        runs = [active, staged if staged and staged.start_s is not None else None]
        return PendingSteps(sum(len(self._plan(run).steps) - run.next for run in runs if run))

    def step(self, cycle: Cycle) -> None:
        before = msgspec.msgpack.encode(self._slots)
        self._activate_due(cycle)
        for ticket, message in cycle.inbox:
            match message:
                case FileArrived() if message.name.startswith(PLAN_FOLDER):
                    self._shelve(cycle.now_s, message.content)
                case CommandOutcome(stage="failed") if step := StepTicket.of(message.ticket):
                    cycle.event(StepFailed(step.serial, step.step, message.detail))
                    self.counters["steps_failed"] += 1
                case LoadPlan() | ActivatePlan() | CancelPlan() | RollBack() if problem := self._obey(
                    cycle, message
                ):
                    cycle.fail(ticket, problem)
        self._activate_due(cycle)
        self._announce(cycle)
        self._run_due(cycle)
        if msgspec.msgpack.encode(self._slots) != before:
            self._save()

    def _shelve(self, now_s: float, content: bytes) -> None:
        """A plan is known by its digest: two may have one name, and the load says which it means."""
        for digest, arrived_s in self.storage.items("arrived/", float):
            if arrived_s < now_s - MONTH_S:  # its load has expired
                self._unshelve(digest)
        digest = hashlib.sha256(content).hexdigest()
        self.storage.put(f"file/{digest}", content)
        self.storage.put(f"arrived/{digest}", float(now_s))

    def _unshelve(self, key: str) -> bytes | None:
        content = self.storage.get(f"file/{key}", bytes)
        self.storage.delete(f"file/{key}")
        self.storage.delete(f"arrived/{key}")
        return content

    def _obey(self, cycle: Cycle, command: LoadPlan | ActivatePlan | CancelPlan | RollBack) -> str:
        """Why it is refused, if it is."""
        if isinstance(command, LoadPlan):
            return self._load(cycle.now_s, command)
        if isinstance(command, RollBack):
            return self._roll_back(cycle, command.slot)
        for slot, plans in self._slots.items():
            if plans.staged and plans.staged.serial == command.serial:
                if isinstance(command, ActivatePlan):
                    return self._arm(cycle.now_s, plans.staged, command.at_s)
                plans.staged = None
                return ""
            if isinstance(command, CancelPlan) and plans.active and plans.active.serial == command.serial:
                return self._roll_back(cycle, slot)
        if isinstance(command, CancelPlan):  # it may have overtaken the plan's own load
            self.storage.put(f"cancelled/{command.serial}", True)
            return ""
        return f"plan {command.serial} is not staged"

    def _load(self, now_s: float, command: LoadPlan) -> str:
        content = self._unshelve(command.sha256) or self._unshelve(command.name)  # release 1 kept it by name
        if content is None:
            return f"no new file under {PLAN_FOLDER} has the digest given for {command.name}"
        if hashlib.sha256(content).hexdigest() != command.sha256:
            return "corrupt: its digest does not match"
        try:
            plan = msgspec.msgpack.decode(content, type=Plan)
            if len(plan.steps) > MAX_STEPS:
                return f"too large: {len(plan.steps)} steps, and the limit is {MAX_STEPS}"
            for step in plan.steps:
                self.board.command(step.command)
        except (ValueError, msgspec.DecodeError, RecursionError, MalformedError) as error:
            return f"corrupt: {error}"
        plans = self._slots[plan.slot]
        if plan.format > FORMAT:
            return f"its format is {plan.format}, newer than {FORMAT}"
        if plan.serial <= plans.newest or self.storage.get(f"cancelled/{plan.serial}", bool):
            return f"stale: plan {plan.serial} was cancelled, or is not newer than plan {plans.newest}"
        if plans.staged and plans.staged.start_s is not None:
            return f"plan {plans.staged.serial} waits for its activation; cancel it first"
        if problem := _timing_problem(plan, now_s):
            return problem
        self.storage.put(f"plan/{plan.serial}", plan)
        plans.staged, plans.newest = _Run(plan.serial), plan.serial
        return ""

    def _arm(self, now_s: float, staged: _Run, at_s: float | None) -> str:
        if at_s is not None and at_s < now_s:
            return f"stale: t = {at_s:g} s has passed"
        start_s = now_s if at_s is None else at_s
        if not (problem := _timing_problem(self._plan(staged), start_s)):
            staged.start_s, staged.timed = start_s, at_s is not None
        return problem

    def _roll_back(self, cycle: Cycle, slot: str) -> str:
        plans = self._slots[slot]
        if plans.active is None:
            return f"no {slot} is active"
        cycle.event(PlanRolledBack(plans.active.serial))
        plans.active, plans.previous = plans.previous, None
        if run := plans.active:
            plans.active = replace(run)
            for t_s, step in self._timed_steps(run)[run.next :]:
                if plans.active.due_s(cycle, t_s, step) >= cycle.now_s:
                    break
                plans.active.pass_step(cycle, step)
        self._unannounced.add(slot)
        return ""

    def _activate_due(self, cycle: Cycle) -> None:
        for slot, plans in self._slots.items():
            start_s = plans.staged.start_s if plans.staged else None
            if plans.staged and start_s is not None and start_s <= cycle.now_s:
                cycle.event(PlanActivated(plans.staged.serial))
                if plans.staged.timed:  # its command was answered long ago
                    cycle.post(PlanActive(plans.staged.serial), GROUND, priority=2)
                plans.staged.stepped_s = cycle.stepped_s
                plans.staged.next = _passed(self._plan(plans.staged), start_s)
                plans.previous, plans.active, plans.staged = plans.active, plans.staged, None
                self._unannounced.add(slot)
            elif start_s is not None:
                cycle.wake_at(start_s)

    def _announce(self, cycle: Cycle) -> None:
        for slot in sorted(self._unannounced):
            run = self._slots[slot].active
            plan = self._plan(run) if run else Plan(0)
            self.board.gauges[f"active_{slot}"] = plan.serial
            if slot == "parameters":
                cycle.publish(plan.parameters or Parameters())
            else:
                self._steps = self._timed_steps(run) if run else []
        self._unannounced.clear()

    def _run_due(self, cycle: Cycle) -> None:
        run, skipped = self._slots["sequence"].active, []
        while run and run.next < len(self._steps):
            planned_s, step = self._steps[run.next]
            if (t_s := run.due_s(cycle, planned_s, step)) > cycle.now_s:
                cycle.wake_at(t_s)
                break
            run.pass_step(cycle, step)
            if cycle.now_s - t_s > _LATEST_S:
                skipped.append(run.next)
            else:
                cycle.execute(StepTicket(run.serial, run.next).key, self.board.command(step.command))
                self.counters["steps_run"] += 1
        if run and skipped:
            self.counters["steps_skipped"] += len(skipped)
            cycle.event(StepsSkipped(run.serial, skipped[0], skipped[-1]))

    def _plan(self, run: _Run) -> Plan:
        return self.storage.get(f"plan/{run.serial}", Plan) or Plan(run.serial)

    def _timed_steps(self, run: _Run) -> list[tuple[float, Step]]:
        steps = self._plan(run).steps
        return list(zip(step_times_s(steps, run.start_s or 0.0), steps, strict=True))

    def _save(self) -> None:
        for slot, plans in self._slots.items():
            stored = self.storage.get(f"slot/{slot}", _Plans) or _Plans()
            for serial in _serials(stored) - _serials(plans):
                self.storage.delete(f"plan/{serial}")
            self.storage.put(f"slot/{slot}", plans)


def _serials(plans: _Plans) -> set[int]:
    return {run.serial for run in (plans.staged, plans.active, plans.previous) if run}


def _passed(plan: Plan, start_s: float) -> int:
    """How many of the first steps a plan that starts then leaves out."""
    late = (step.skippable and not step.relative and step.t_s < start_s for step in plan.steps)
    return sum(itertools.takewhile(bool, late))


def _timing_problem(plan: Plan, start_s: float) -> str:
    before_s, passed = start_s, _passed(plan, start_s)
    for number, t_s in enumerate(step_times_s(plan.steps, start_s)[passed:], passed + 1):
        if not before_s <= t_s < math.inf:
            return f"stale: step {number} is for t = {t_s:g} s, and it would be {before_s:g} s by then"
        before_s = t_s
    return ""
