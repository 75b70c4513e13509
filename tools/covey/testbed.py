"""A swarm under a test's control."""

import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TypeVar

from covey.api import Where, load
from covey.run.benches import LiveSwarm, OwnSwarm
from covey.run.faults import fault_problem
from covey.run.flight import Run
from covey.run.results import Result, RunFolder
from covey.scenario.checking import check
from covey.scenario.loading import plain
from covey_flight.errors import InputError, KeyProblem, RunError, nearest
from covey_flight.runtime.devices import Devices, load_devices
from covey_flight.runtime.hardware import Hardware
from covey_flight.services.files import MAX_FILE_BYTES
from covey_ground.formats.text import read_bytes
from covey_ground.formats.unused import collecting
from covey_ground.ops.fleet import with_files_read
from covey_ground.progress import quietly
from covey_sim.faults import AnyFault

T = TypeVar("T")
Record = dict[str, Any]


class Testbed:
    """Time moves only inside its methods. Time-outs are in simulated seconds, and raise `TimeoutError`.

    Use it in a `with` block, or through the pytest fixture `testbed`. `devices` gives craft their drivers, by name:
    each a `Devices`, a subclass or "module:Class". Such a craft runs in this process, so the test can look at its driver.
    """

    __test__ = False

    def __init__(
        self,
        scenario: Where,
        overrides: Mapping[str, Any] | None = None,
        *,
        out: Where | None = None,
        processes: bool = False,
        devices: Mapping[str, Devices | type[Devices] | str] | None = None,
    ) -> None:
        loaded = load(scenario, overrides)
        if loaded.tables.operations.period_s is None:
            loaded = load(scenario, {**(overrides or {}), "operations.telemetry_period_s": 10})
        if not isinstance(devices, Mapping | None):
            raise InputError('devices needs the names of their craft, like devices={"sat1": MyDriver()}')
        hardware = {craft: Hardware([_driver(each)]) for craft, each in (devices or {}).items()}
        with ExitStack() as stack:
            place = out or stack.enter_context(tempfile.TemporaryDirectory())
            folder = stack.enter_context(RunFolder(place, loaded, time.monotonic()))
            run = Run(stack, folder, "agents apart" if processes else "here", quietly, hardware)
            self._begin(OwnSwarm(run), stack)

    @classmethod
    def attach(cls, run: Where) -> Self:
        """Command a run that is live already: one with a console, or a standalone ground. `run` is its folder.

        Its time passes by itself, and it goes on afterwards. `inject`, `truth` and `finish` need a sim of one's own.
        """
        testbed = cls.__new__(cls)
        testbed._begin(LiveSwarm(Path(run)), ExitStack())
        return testbed

    def _begin(self, swarm: OwnSwarm | LiveSwarm, stack: ExitStack) -> None:
        self._swarm, self._archive, self._stack = swarm, swarm.archive, stack.pop_all()
        self._fleet = swarm.fleet
        self._acted_s: float | None = None  # when the first action since the last `advance` began
        self._returned: Counter[tuple[object, ...]] = Counter()  # events that waits have found since then

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def now_s(self) -> float:
        return self._swarm.now_s

    def advance(self, seconds: float) -> None:
        """Let this much simulated time pass."""
        until_s, self._acted_s = self.now_s + seconds, None
        self._returned.clear()
        while self._swarm.wait_for_news(until_s):
            pass

    def send(self, to: str, command: str, /, timeout_s: float = 600.0, **arguments: Any) -> list[Record]:
        """Send a command and wait for it to complete on every addressee. A failure raises `RunError`."""
        self._act()
        with collecting() as remarks:
            arguments = with_files_read(self._fleet.for_the_ground(to, command), arguments, self._locate)
        for remark in remarks:
            warnings.warn(remark, stacklevel=2)
        key = self._swarm.send(to, command, _without_arrays(arguments), timeout_s + 1)
        return self._outcome(command, lambda: self._archive.commands(key), {"completed"}, timeout_s)

    def uplink(self, to: str, file: Where, timeout_s: float = 3600.0) -> list[Record]:
        """Uplink a file and wait until it is stored or, if it is a plan, active."""
        self._act()
        key = self._swarm.uplink(to, Path(file), read_bytes(Path(file), MAX_FILE_BYTES))
        return self._outcome(str(file), lambda: self._archive.uplinks(key), {"active", "stored"}, timeout_s)

    def wait_for_telemetry(
        self, craft: str, name: str, until: Callable[[float], bool] = lambda _: True, timeout_s: float = 600.0
    ) -> float:
        """The first value sampled from now on that passes `until`, once it has reached the ground."""
        self._archive.check_names(craft, None)
        since_s = self.now_s

        def found() -> float | None:
            return next(
                (
                    row["value"]
                    for row in self._archive.telemetry(craft, name, since_s)
                    if until(row["value"])
                ),
                None,
            )

        return self._wait(f"{name} of {craft}", found, timeout_s)

    def wait_for_event(
        self, text: str, craft: str | None = None, timeout_s: float = 600.0, since_s: float | None = None
    ) -> Record:
        """The first event that holds `text`, once it has reached the ground.

        It looks from `since_s`. Without that it looks from now or, so that it finds what they caused, from the
        commands, uplinks and faults since the last `advance`; then it passes over events that it has returned before.
        """
        self._archive.check_names(craft, None)
        from_s = next(each for each in (since_s, self._acted_s, self.now_s) if each is not None)

        def found() -> Record | None:
            seen = self._returned.copy() if since_s is None else Counter()
            for row in self._archive.events(craft, from_s):
                seen[identity := tuple(row.values())] -= 1
                if text in row["text"] and seen[identity] < 0:
                    self._returned[identity] += self._acted_s is not None
                    return row
            return None

        return self._wait(f"an event with {text!r}", found, timeout_s)

    def alarms(self) -> list[Record]:
        """Every alarm so far, the newest first, with `craft`, `name`, `severity`, `text` and its times."""
        return self._archive.alarms()

    def require_no_alarms(self) -> None:
        """Raise `AssertionError` if any alarm has been raised, even one whose cause has gone."""
        if alarms := self.alarms():
            said = (
                f"{each['craft']} at t = {each['raised_s']:g} s: {each['text']}" for each in alarms[::-1][:10]
            )
            raise AssertionError(f"alarms raised: {len(alarms)}; {'; '.join(said)}")

    def inject(self, kind: str, **keys: Any) -> None:
        """The keys are those of a `[[faults]]` entry; `t_s` is now by default."""
        try:
            fault = check(plain({"kind": kind, "t_s": self.now_s, **keys}), AnyFault)  # type: ignore[arg-type,var-annotated]
        except KeyProblem as problem:
            raise InputError(f"{problem.key.lstrip('.')}: {problem.text}") from None
        if wrong := fault_problem(fault, self._run.bus.config):
            raise InputError(": ".join(wrong))
        self._act()
        self._run.bus.inject(fault)

    def truth(self, craft: str) -> dict[str, list[float]]:
        """What the sim knows and no node does: the craft's `eci` state and, in a formation, its `lvlh` state."""
        if craft not in (known := list(self._fleet.apps)):
            raise InputError(f"there is no craft {craft}; {nearest(craft, known)}")
        return {frame: state.tolist() for frame, state in self._run.bus.world.truth(craft).items()}

    def finish(self) -> Result:
        """Fly until all that has been asked for is done, and score the run."""
        run = self._run
        while run.bus.step(max(run.bus.until.end_s, run.bus.now_s)):
            pass
        return run.conclude()

    @property
    def _run(self) -> Run:
        if isinstance(self._swarm, LiveSwarm):
            raise InputError("a testbed that is attached to a live run can only do what an operator can")
        return self._swarm.run

    def _locate(self, name: str) -> Path:
        """A file that an argument names is in the working folder, or else beside the scenario."""
        is_beside = isinstance(self._swarm, OwnSwarm) and not Path(name).exists()
        return self._run.folder.scenario.file(name) if is_beside else Path(name)

    def _act(self) -> None:
        if self._acted_s is None:
            self._acted_s = self.now_s

    def _outcome(
        self, what: str, rows_now: Callable[[], list[Record]], good: set[str], timeout_s: float
    ) -> list[Record]:
        def ended() -> list[Record] | None:
            rows = rows_now()
            for row in rows:
                if row["stage"] in ("failed", "expired"):
                    raise RunError(f"{what} {row['stage']} on {row['craft']}: {row['detail']}")
            return rows if rows and all(row["stage"] in good for row in rows) else None

        return self._wait(what, ended, timeout_s)

    def _wait(self, what: str, found: Callable[[], T | None], timeout_s: float) -> T:
        until_s = self.now_s + timeout_s
        while (result := found()) is None:
            if not self._swarm.wait_for_news(until_s):
                raise TimeoutError(f"waited for {what} until t = {self.now_s:g} s")
        return result


def _without_arrays(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_arrays(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_without_arrays(each) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _driver(given: Devices | type[Devices] | str) -> Devices:
    devices = load_devices(given) if isinstance(given, str) else given() if isinstance(given, type) else given
    if not isinstance(devices, Devices):
        raise InputError(f"devices: {given!r} is no driver; subclass covey_flight.Devices")
    return devices
