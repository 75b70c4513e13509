"""Runs a set of apps: a tick in, a reply out. The same class serves agents and the ground.

An app's cycle is a transaction: its letters are consumed, its writes kept and its outputs sent together, or not at
all. If the app raises, its cycle is undone and it starts again from its storage. If the disk fails, the whole tick is
undone, every app starts again, and the tick is tried once more with storage declared full.
"""

import math
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import msgspec

from covey_flight.app import Board, Cycle
from covey_flight.errors import InputError
from covey_flight.parts import PartError, described
from covey_flight.runtime.clock_check import ClockCheck
from covey_flight.runtime.dispatcher import Dispatcher
from covey_flight.runtime.namespace import Namespace
from covey_flight.runtime.slot import DURABLE, AppSlot, SlowJob
from covey_flight.runtime.store import Store, StoreError
from covey_flight.wire.bus import Farewell, NodeConfig, Reply, Tick
from covey_flight.wire.codec import pack
from covey_flight.wire.messages import AppLost, Command, CommandOutcome, Event, Mail, Notice, Severity
from covey_flight.wire.segments import Segmenter

_MAX_PASSES = 100  # in one tick, so that two apps that answer each other cannot hang it
_HEARTBEAT_S = 120.0  # of wall time, that a slow app may take over one cycle
_WARY_S = 60.0  # storage counts as full for this long after a write has failed
_DISK_RETRY_S = 10.0  # between tries while nothing at all can be stored
_APP_FAULTS = (Exception, SystemExit)


class Node:
    def __init__(self, config: NodeConfig, store: Store) -> None:
        self.name = config.name
        self.solving_s = 0.0  # wall time spent in slow apps, in lock-step
        self.committed = True  # whether the last tick, with what it was told, reached the store
        self._store, self._namespace = store, Namespace(store, "node")
        self._board = Board(config.run, config.key, self._sample, node=config)
        self._slots = [AppSlot(app, store, config.real_time) for app in config.apps]
        # In real time, solves run beside the control loop and never in it.
        self._worker = ThreadPoolExecutor(1) if config.real_time else None
        self._segmenter = Segmenter(config.frame_bytes)
        self.dispatcher = Dispatcher(self.name, self._segmenter, self._count)
        self._route = self.dispatcher.route
        self._told: list[Notice] = []
        self._announcements: list[tuple[str, Severity]] = []
        self._losses: list[tuple[AppSlot, str]] = []
        self._stepped_s, self._wary_until_s = 0.0, -math.inf
        self._clock_check = ClockCheck()
        self._counters: Counter[str] = Counter()
        self._outside_counters: Counter[str] = Counter()
        try:
            self._boot()
        except StoreError:  # the first tick tries again
            self._subscribe()

    @property
    def healthy(self) -> bool:
        """Whether every app still answers. A watchdog is fed only while this holds."""
        now_s = time.monotonic()
        return not any(
            slot.stopped or ((job := slot.job) and now_s - job.began_s > _HEARTBEAT_S) for slot in self._slots
        )

    def tell(self, notice: Notice) -> None:
        """Hand the apps a notice from outside, for the next tick."""
        self._told.append(notice)

    def announce(self, text: str, severity: Severity) -> None:
        """Have the next tick tell the operator."""
        self._announcements.append((text, severity))

    def restart(self) -> None:
        """Have every app start again from its storage before the next tick."""
        self._must_restart = True

    def count(self, counter: str, number: int = 1) -> None:
        """For what happens outside the apps, in a driver or on a link."""
        self._outside_counters[counter] += number

    def step(self, tick: Tick) -> Reply:
        corrected = self._clock_check.corrected(tick)
        self._board.clock_error_s = self._clock_check.error_s
        return self._clock_check.on_the_clock(self._step(corrected), tick)

    def _step(self, tick: Tick) -> Reply:
        for _ in range(2):
            try:
                if self._store.fault:
                    self._start_over(tick.t_s)
                elif self._must_restart:
                    self._boot()
                reply = self._transact(tick)
            except StoreError:
                continue
            self.committed = True
            if self._told or self._announcements or self._outside_counters:
                self._told, self._announcements, self._outside_counters = [], [], Counter()
            return reply
        # Nothing was stored, so nothing is acknowledged or done: only the bad news leaves.
        news = [Event(tick.t_s, "error", f"nothing can be stored ({self._store.fault}), so the apps wait")]
        reply = Reply(tick.t_s, events=news if self.committed else [], wake_s=tick.t_s + _DISK_RETRY_S)
        self.committed, self._told = False, []
        return reply

    def farewell(self) -> Farewell:
        if self._worker:
            self._worker.shutdown(cancel_futures=True)
        self.close()
        reports = []
        for slot in self._slots:
            try:
                if slot.app and (report := slot.app.report()) is not None:
                    reports.append(pack(report))
            except _APP_FAULTS as error:
                traceback.print_exception(error)
                self._counters["app_failures"] += 1
        return Farewell(dict(self._all_counters() + self._outside_counters), reports)

    def close(self) -> None:
        """A slow cycle that is under way is abandoned, with its writes."""
        if self._worker:
            self._worker.shutdown(wait=False, cancel_futures=True)

    def _boot(self) -> None:
        self._must_restart = False
        self._answered: tuple[int, Reply] | None = None
        self._counters = Counter(self._namespace.get("counters", dict[str, int]) or {})
        self._counters_changed = False
        self._answered = self._namespace.get("answered", tuple[int, Reply])
        self._board.resumed.clear()
        for slot in self._slots:
            slot.reset()
            self._start(slot)
            if lost := slot.restore_inbox():
                self._count("messages_dropped", lost)
            self._board.resumed.update(ticket for ticket, body in slot.inbox if isinstance(body, Command))
        self._subscribe()

    def _subscribe(self) -> None:
        self.dispatcher.subscribe(self._slots)
        self._board.commands = self.dispatcher.commands

    def _start(self, slot: AppSlot) -> None:
        """An app that cannot boot has nothing to go back to, and is stopped."""
        while not slot.stopped:
            try:
                return slot.start(self.name, self._board)
            except _APP_FAULTS as error:
                if self._store.fault:
                    raise self._store.fault from error
                if slot.built_in and not slot.failures and isinstance(error, InputError | PartError):
                    raise  # its settings are at fault, and the user must mend them
                slot.storage.undo()
                slot.failures += 1
                if slot.stopped:
                    self._count("app_failures")
                    self._lose(slot, f"({_reason(slot, error)}) at boot")
        return None

    def _lose(self, slot: AppSlot, how: str) -> None:
        self._losses.append((slot, f"{slot.name} failed {how} and is stopped"))

    def _report_losses(self, reply: Reply) -> None:
        """The craft flies on without a user's app, unless that had a hand on the actuators."""
        for slot, text in self._losses:
            self._report(Event(reply.t_s, "error", text), reply)
            if slot.built_in or slot.has_actuated:
                self._route(self.name, AppLost(slot.name))
        self._losses.clear()

    def _start_over(self, now_s: float) -> None:
        fault = self._store.fault
        self._store.recover()
        if fault and not fault.damaged:
            if now_s >= self._wary_until_s:
                self.announce(
                    f"a write failed ({fault}); the tick is undone, and storage counts as full", "error"
                )
            self._wary_until_s = now_s + _WARY_S
        self.count("ticks_undone")
        self._boot()

    def _transact(self, tick: Tick) -> Reply:
        if tick.serial and self._answered and self._answered[0] == tick.serial:
            # An earlier life stored this tick and died before its reply had left.
            return msgspec.structs.replace(self._answered[1], wake_s=tick.t_s)
        store, reply = self._store, Reply(tick.t_s)
        store.declared_full = tick.storage_full or tick.t_s < self._wary_until_s
        if tick.stepped_s != self._stepped_s:  # the clock has jumped, so every wake-up must be asked anew
            self._stepped_s = tick.stepped_s
            for slot in self._slots:
                slot.wake_s = min(slot.wake_s, tick.t_s) if slot.wake_s < math.inf else math.inf
        for notice in self._told:
            self._route(self.name, notice)
        for reading in tick.readings:
            self.dispatcher.sense(reading)
        if tick.frames:
            self.dispatcher.hear(tick.frames, tick.t_s)
        if self._announcements or store.news:
            self._announcements += [(text, "error") for text in store.news]
            store.news.clear()
            for text, severity in self._announcements:
                self._report(Event(tick.t_s, severity, text), reply)

        # In their configured order, so each app sees what those before it said in this same tick.
        for repeat in range(_MAX_PASSES):
            for slot in self._slots:
                if slot.job:
                    if not slot.job.future.done():
                        continue
                    job, slot.job = slot.job, None
                    self._collect(slot, job.cycle, job.future.exception(), reply)
                if slot.inbox or (not repeat and slot.wake_s <= tick.t_s):
                    self._run(slot, reply)
            if self._losses:
                self._report_losses(reply)
            if not any(slot.inbox and not slot.job for slot in self._slots):
                break
        self._finish(tick, reply)
        return reply

    def _finish(self, tick: Tick, reply: Reply) -> None:
        wake_s = math.inf
        for slot in self._slots:
            if slot.job or slot.inbox or slot.stored:
                slot.store_inbox()
            if not slot.job and (due_s := tick.t_s if slot.inbox else slot.wake_s) < wake_s:
                wake_s = due_s
        reply.wake_s = wake_s if wake_s < math.inf else None
        if self._outside_counters:
            self._counters.update(self._outside_counters)
        if self._counters_changed or self._outside_counters:
            self._namespace.put("counters", dict(self._all_counters()))
            self._counters_changed = False
        if tick.serial and self._store.writing:  # frames are left out: the radio may lose any
            self._namespace.put("answered", (tick.serial, msgspec.structs.replace(reply, frames=[])))
        # Acknowledged means stored: nothing leaves before this.
        self._store.commit()
        if reply.frames and self._segmenter.frame_bytes:
            reply.frames = self._segmenter.cut(reply.frames)

    def _run(self, slot: AppSlot, reply: Reply) -> None:
        cycle, error = slot.next_cycle(reply.t_s, self._stepped_s, self._board), None
        if slot.app is None or slot.stopped:
            self._discard(cycle, "its app has been stopped")
        elif slot.beside and self._worker:
            slot.job = SlowJob(self._worker.submit(slot.app.step, cycle), cycle, time.monotonic())
        else:
            began = time.perf_counter()
            try:
                slot.app.step(cycle)
            except _APP_FAULTS as raised:  # one app's fault must not take the others down
                error = raised
            if slot.kind.slow:
                self.solving_s += time.perf_counter() - began
            self._collect(slot, cycle, error, reply)

    def _collect(self, slot: AppSlot, cycle: Cycle, error: BaseException | None, reply: Reply) -> None:
        if not error:
            try:
                actuations = [pack(each) for each in cycle.actuations]
                counted = slot.app.counters.total() if slot.app and slot.app.counters else 0
                slot.storage.keep()
            except Exception as raised:
                error = raised
        if self._store.fault:
            raise self._store.fault
        if error:
            return self._recover(slot, cycle, error, reply)
        if counted != slot.counted:
            slot.counted, self._counters_changed = counted, True
        slot.wake_s = cycle.wake_s
        if slot.takes_commands:  # or a thousand frames would be looked through for one
            self._complete_commands(cycle, reply)
        reply.frames += cycle.frames
        reply.actuations += actuations
        for actuation in cycle.actuations:  # so that a navigator knows of thrust, whoever commands it
            slot.has_actuated = True
            self._route(self.name, actuation, but=slot)
        for notice in cycle.notices:
            if isinstance(notice, Event):
                named = self._board.node.describes
                self._report(notice if named else msgspec.structs.replace(notice, name=""), reply)
            else:
                self._route(self.name, notice)
        for sender, payload in cycle.deliveries:
            self.dispatcher.deliver(sender, payload)
        for ticket, command in cycle.executions:
            self._route(ticket, command)
        return None

    def _complete_commands(self, cycle: Cycle, reply: Reply) -> None:
        """A command is complete when its app returns, unless the app said otherwise."""
        for ticket in [ticket for ticket, body in cycle.inbox if type(body) in self.dispatcher.command_kinds]:
            reply.executed.append(ticket)
            if not any(isinstance(each, CommandOutcome) and each.ticket == ticket for each in cycle.notices):
                self._route(self.name, CommandOutcome(ticket, "completed"))

    def _recover(self, slot: AppSlot, failed: Cycle, error: BaseException, reply: Reply) -> None:
        """Undo the cycle, and start the app again from its storage.

        Its letters may have been acknowledged. If it had several, they are tried again one at a time, so that only
        the one that it cannot take is lost.
        """
        slot.storage.undo()
        self._counters += slot.counters()
        if slot.app:
            slot.app.counters.clear()
        reason = _reason(slot, error)
        if slot.excused:
            slot.excused = False
        else:
            slot.failures += 1
            self._count("app_failures")
            if not slot.stopped:
                self._report(
                    Event(reply.t_s, "error", f"{slot.name} failed ({reason}) and is restarted"), reply
                )
        again = [letter for letter in failed.inbox if isinstance(letter[1], DURABLE)]
        if again and len(failed.inbox) > 1 and not slot.stopped:
            slot.inbox[:0], slot.suspects, slot.excused = again, len(again), True
        else:
            self._discard(failed, reason)
        if slot.stopped:
            self._lose(slot, f"again ({reason})")
        else:
            self._start(slot)
            slot.wake_s, slot.counted = reply.t_s, 0

    def _discard(self, cycle: Cycle, reason: str) -> None:
        for ticket, body in cycle.inbox:
            if isinstance(body, Command):
                self._route(self.name, CommandOutcome(ticket, "failed", reason))
            elif isinstance(body, Mail):
                self._count("messages_dropped")

    def _report(self, event: Event, reply: Reply) -> None:
        reply.events.append(event)
        self._route(self.name, event)

    def _count(self, counter: str, number: int = 1) -> None:
        self._counters[counter] += number
        self._counters_changed = True

    def _all_counters(self) -> Counter[str]:
        totals = self._counters.copy()
        for slot in self._slots:
            if slot.app and slot.app.counters:
                totals.update(slot.counters())
        return +totals

    def _sample(self) -> dict[str, float]:
        return {**self._all_counters(), **self._board.gauges, "healthy": self.healthy + 0.0}


def _reason(slot: AppSlot, error: BaseException) -> str:
    """A user's part is named with its place. A fault in Covey's own code is a bug, which deserves its traceback."""
    if isinstance(error, PartError):
        return str(error)
    if slot.built_in:
        traceback.print_exception(error)
        return repr(error)
    return described(error)
