"""A cycle is all or nothing, whatever the app, the driver or the disk does."""

import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace
from typing import ClassVar

import msgspec
import numpy as np
import pytest

from covey_flight import App, Codec, Command, Devices, Mail, Notice, RelativeFix, Thrust, pack
from covey_flight.errors import InputError
from covey_flight.runtime.hardware import Hardware
from covey_flight.runtime.namespace import Namespace
from covey_flight.runtime.node import Node
from covey_flight.runtime.store import Store, store_for_run
from covey_flight.wire.bus import Frame, NodeConfig, Tick
from covey_flight.wire.codec import framed
from covey_flight.wire.messages import AppLost, CommandOutcome, Packet
from support.mishaps import eventually, fill, small_disk


class Nothing(msgspec.Struct, frozen=True):
    pass


class Parcel(Mail, frozen=True):
    text: str


class Do(Command, frozen=True):
    text: str


class Knock(Packet, frozen=True):
    text: str


class Hand(Notice, frozen=True):
    kind: str
    text: str


class Porter(App[Nothing]):
    """Stands in for the router and the command service."""

    subscribes = (Hand, CommandOutcome, AppLost)

    def step(self, cycle):
        for hand in cycle.read(Hand):
            if hand.kind == "mail":
                cycle.deliver("ground", pack(Parcel(hand.text)))
            else:
                cycle.execute(hand.text, Do(hand.text))
        for outcome in cycle.read(CommandOutcome):
            cycle.event(f"{outcome.ticket} {outcome.stage}")
        for _ in cycle.read(AppLost):
            cycle.event("safe mode")


class Scribe(App[Nothing]):
    subscribes = (Parcel, Do, Knock, RelativeFix)
    slow = True
    act: ClassVar = staticmethod(lambda app, cycle, text: None)

    def boot(self):
        self.storage.sql("CREATE TABLE IF NOT EXISTS lines (text)", [()])

    def step(self, cycle):
        for _, message in cycle.inbox:
            text = getattr(message, "text", "fix")
            self.storage.put(text, (self.storage.get(text, int) or 0) + 1)
            self.storage.sql("INSERT INTO lines VALUES (?)", [(text,)])
            cycle.event(f"wrote {text}")
            Scribe.act(self, cycle, text)


def node_on(store, real_time=False):
    return Node(
        NodeConfig(
            "sat", (Porter.configured(Nothing()), Scribe.configured(Nothing())), "r", real_time=real_time
        ),
        store,
    )


def texts_until(node, wanted):
    told = []
    eventually(lambda: told.extend(each.text for each in node.step(Tick(1.0)).events) or wanted in told)
    return told


def written(store):
    values = dict(Namespace(store, "Scribe").items("", int))
    assert sorted(text for (text,) in store.read("SELECT text FROM lines")) == sorted(
        text for text, count in values.items() for _ in range(count)
    )
    return values


@pytest.fixture
def act(monkeypatch):
    return lambda function: monkeypatch.setattr(Scribe, "act", function)


@pytest.mark.parametrize("real_time", [False, True])
def test_a_failed_cycle_leaves_nothing_and_only_its_culprit_is_lost(act, real_time):
    act(lambda app, cycle, text: 1 / (text != "bad"))
    node = node_on(store := Store(), real_time)
    for hand in (Hand("mail", "a"), Hand("command", "bad"), Hand("command", "c")):
        node.tell(hand)
    told = texts_until(node, "c completed")
    assert written(store) == {"a": 1, "c": 1} and "wrote bad" not in told and "bad failed" in told
    assert sum("Scribe failed (ZeroDivisionError" in text for text in told) == 1


def test_letters_for_a_busy_slow_app_outlast_a_reboot_and_its_half_done_cycle_does_not(act):
    begun, release = threading.Event(), threading.Event()
    act(lambda *_: begun.set() or release.wait(60))
    node = node_on(store := Store(), real_time=True)
    for hand in (Hand("mail", "a"), Hand("mail", "b"), Hand("command", "c")):
        node.tell(hand)
        eventually(lambda: node.step(Tick(0.0)) and begun.is_set())
    assert written(store) == {}
    node.close()
    release.set()
    texts_until(node_on(store, real_time=True), "c completed")
    node_on(store).step(Tick(2.0))
    assert written(store) == {"a": 1, "b": 1, "c": 1}


def test_an_app_that_cannot_boot_or_keeps_failing_is_stopped_and_the_craft_flies_on(act, monkeypatch):
    act(lambda *_: exit(3))
    node, told = node_on(Store()), []
    for count in range(5):
        assert node.healthy == (count < 4)
        node.tell(Hand("command", f"c{count}"))
        told += [each.text for each in node.step(Tick(count)).events]
    assert "c4 failed" in told and "safe mode" not in told and any("is stopped" in text for text in told)
    monkeypatch.setattr(Scribe, "boot", lambda _: [][0])
    assert "Scribe failed (IndexError" in node_on(Store()).step(Tick(0.0)).events[0].text


def test_losing_an_app_that_has_commanded_thrust_means_safe_mode(act):
    act(lambda app, cycle, text: cycle.actuate(Thrust((1 / (text == "first"), 0, 0), 1)))
    node, told = node_on(Store()), []
    for text in ("first", *"abcd"):
        node.tell(Hand("mail", text))
        told += [each.text for each in node.step(Tick(0.0)).events]
    assert "safe mode" in told


def test_everyday_values_are_converted(act):
    def everyday(app, cycle, _):
        app.board.gauges.update(on=True, level=np.float32(0.5), axes=np.array([1, 2]))
        app.counters["turns"] += np.int64(2)
        app.storage.put("fix", np.int64(1))
        cycle.actuate(Thrust(np.array([1, 0, True], np.float32), np.bool_(True)))
        cycle.wake_at(np.float32(7))

    act(everyday)
    node = node_on(Store())
    reply = node.step(Tick(0.0, [pack(RelativeFix((0.0,) * 6))]))
    assert [Codec([Thrust]).unpack(each) for each in reply.actuations] == [Thrust((1.0, 0.0, 1.0), 1.0)]
    assert reply.wake_s == 7 and pack(node.farewell())
    sample = msgspec.convert(node._sample(), dict[str, float])
    assert sample == {"on": 1, "level": 0.5, "axes_0": 1, "axes_1": 2, "turns": 2, "healthy": 1}


@pytest.mark.parametrize(
    "blunder",
    [
        lambda app, cycle: app.board.gauges.update(mode="on"),
        lambda app, cycle: app.counters.update({"turns": None}),
        lambda app, cycle: cycle.actuate(Thrust((np.nan, 0, 0), 1)),
        lambda app, cycle: cycle.actuate(Thrust(np.zeros(2), 1)),
        lambda app, cycle: cycle.actuate(Parcel("no actuation")),
        lambda app, cycle: cycle.post(Parcel(5), "ground"),
        lambda app, cycle: cycle.post(Parcel(""), "ground", priority=9),
        lambda app, cycle: cycle.event("x", "fatal"),
        lambda app, cycle: app.storage.put("x", object()),
        lambda app, cycle: app.storage.sql("COMMIT", [()]),
    ],
)
def test_a_wrong_value_is_blamed_on_the_app_that_gave_it(act, blunder):
    act(lambda app, cycle, _: blunder(app, cycle))
    node = node_on(store := Store())
    reply = node.step(Tick(0.0, [pack(RelativeFix((0.0,) * 6))]))
    [event] = reply.events
    assert event.text.startswith("Scribe failed") and not reply.actuations and written(store) == {}
    assert pack(node.farewell())


@pytest.mark.parametrize("fault", [lambda: float("garbled"), lambda: None, lambda: ["text"], lambda: exit(1)])
def test_a_drivers_fault_is_an_event_and_the_craft_flies_on(fault):
    class Serial(Devices):
        def sense(self, t_s, simulated):
            return fault()

        actuate = sense

    node, hardware = node_on(store := Store()), Hardware([Serial()])
    ticks = [Tick(t_s, [pack(RelativeFix((0.0,) * 6))]) for t_s in range(5)]
    told = [each.text for tick in ticks for each in hardware.step(node, tick).events if "driver" in each.text]
    assert len(told) == 2 and all("the driver Serial raised" in text for text in told)
    assert written(store) == {"fix": 5} and node.farewell().counters["driver_failures"] == 10


def test_a_frame_with_one_wrong_bit_never_reaches_an_app():
    node, frame = node_on(store := Store()), framed(Knock("a"))
    node.step(Tick(0.0, frames=[Frame("b", frame.replace(b"\xa1a", b"\xa1c")), Frame("b", frame)]))
    assert written(store) == {"a": 1} and node.farewell().counters == {"corrupt_frames": 1}


def test_a_tick_that_an_earlier_life_stored_is_answered_and_not_run_again():
    tick, store = Tick(0.0, frames=[Frame("b", framed(Knock("a")))], serial=7), Store()
    first, again = node_on(store).step(tick), node_on(store).step(tick)
    assert again.events == first.events != [] and written(store) == {"a": 1}


def test_on_a_full_disk_small_writes_go_on_and_a_large_one_sends_nothing(act, tmp_path):
    def hoard(app, cycle, text):
        if text == "large":
            app.storage.sql("CREATE TABLE hoard AS SELECT zeroblob(3000000)", [()])

    act(hoard)
    with small_disk(tmp_path / "disk") as disk, closing(store_for_run(disk / "s.sqlite", "r")) as store:
        node = node_on(store)
        node.step(Tick(0.0))
        fill(disk)
        assert Namespace(store, "any").full
        for number in range(300):
            node.tell(Hand("mail", str(number)))
            assert [each.text for each in node.step(Tick(1.0)).events] == [f"wrote {number}"]
        node.tell(Hand("mail", "large"))
        [event] = node.step(Tick(2.0)).events
        assert "nothing can be stored" in event.text and not node.committed
        node.tell(Hand("mail", "after"))
        node.step(Tick(3.0))
        with closing(Store(disk / "s.sqlite")) as reopened:
            assert written(reopened) == dict.fromkeys([*map(str, range(300)), "after"], 1)


def test_whichever_page_is_zeroed_the_store_is_set_aside_or_reads_right(tmp_path):
    with closing(store_for_run(tmp_path / "whole.sqlite", "r")) as store:
        node = node_on(store)
        for number in range(400):
            node.tell(Hand("mail", f"letter number {number}"))
        node.step(Tick(0.0))
    whole, verdicts = (tmp_path / "whole.sqlite").read_bytes(), set()
    for page in range(len(whole) // 4096)[:14]:
        damaged = whole[: 4096 * page] + bytes(4096) + whole[4096 * (page + 1) :]
        (path := tmp_path / f"{page}.sqlite").write_bytes(damaged)
        with closing(store_for_run(path, "r")) as store:
            told = [each.text for each in node_on(store).step(Tick(1.0)).events]
            verdicts.add(bool(told))
            assert len(written(store)) == (0 if told else 400)
        if told:
            assert f"{page}-damaged.sqlite" in told[0]
            assert (tmp_path / f"{page}-damaged.sqlite").read_bytes() == damaged
    assert True in verdicts


def test_a_file_that_is_no_store_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes " * 100)
    with pytest.raises(InputError, match="cannot be used as a store"):
        Store(tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "my notes " * 100


@pytest.mark.parametrize(("durable", "level"), [(False, 1), (True, 2)])
def test_a_durable_store_syncs_each_commit(tmp_path, durable, level):
    with closing(Store(tmp_path / "s.sqlite", durable)) as store:
        assert store.read("PRAGMA synchronous") == [(level,)]


@pytest.mark.long
def test_a_store_waits_out_another_programs_lock(tmp_path):
    node = node_on(store := store_for_run(tmp_path / "s.sqlite", "r"))
    node.step(Tick(0.0))
    other = sqlite3.connect(tmp_path / "s.sqlite", check_same_thread=False)
    other.execute("BEGIN EXCLUSIVE")
    threading.Timer(7, other.close).start()
    node.tell(Hand("mail", "a"))
    assert [each.text for each in node.step(Tick(1.0)).events] == ["wrote a"] and written(store) == {"a": 1}


@pytest.mark.parametrize(("free_bytes", "log_mb"), [(10**8, 1), (10**10, 4)])
def test_the_log_is_long_only_on_a_roomy_disk(tmp_path, monkeypatch, free_bytes, log_mb):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free_bytes))
    with closing(store_for_run(tmp_path / "s.sqlite", "r")) as store:
        for number in range(120):
            store.write("INSERT OR REPLACE INTO entries VALUES ('app', 'key', ?)", [bytes([number]) * 50_000])
            store.commit()
        assert (tmp_path / "s.sqlite-wal").stat().st_size // 2**20 == log_mb


def test_many_rows_are_inserted_and_undone_together():
    def rows():
        row = [0]
        for row[0] in (1, np.int64(2), 3):
            yield row

    with closing(Store()) as store:
        storage = Namespace(store, "app")
        storage.sql("CREATE TABLE own (number)", [()])
        storage.sql("INSERT INTO own VALUES (?)", rows())
        storage.keep()
        assert storage.sql("INSERT INTO own VALUES (?) returning number", [(4,), (5,)]) == [(5,)]
        storage.undo()
        storage.sql("INSERT INTO own VALUES (?)", rows())
        storage.undo()
        assert storage.sql("SELECT number FROM own", [()]) == [(1,), (2,), (3,)]
