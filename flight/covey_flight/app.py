"""What an app is: a state machine that takes a `Cycle` of inputs and fills in its outputs."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from types import NoneType
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar, get_args, get_origin

import msgspec

from covey_flight.catalogue import app_name
from covey_flight.declarations import Declaration, DeclaredEvent
from covey_flight.wire.bus import AppConfig, Frame, NodeConfig
from covey_flight.wire.codec import Codec, MalformedError, framed, kind_of, pack
from covey_flight.wire.messages import (
    Actuation,
    Command,
    CommandOutcome,
    Event,
    Mail,
    Message,
    Notice,
    Packet,
    Posted,
    Severity,
)

MONTH_S = 30 * 86_400.0

T = TypeVar("T")
M = TypeVar("M", bound=Message)
Settings = TypeVar("Settings", bound=msgspec.Struct)


class Storage(Protocol):
    """An app's own keys and values. They survive a reboot, and are on disk before any output leaves."""

    @property
    def full(self) -> bool:
        """Whether only the reserve is left. Then take on nothing new of any size."""

    @property
    def room_bytes(self) -> int:
        """About how much more can be written before it is `full`."""

    def get(self, key: str, kind: type[T]) -> T | None: ...
    def put(self, key: str, value: object) -> None: ...
    def delete(self, key: str) -> None: ...
    def items(self, prefix: str, kind: type[T]) -> list[tuple[str, T]]: ...

    def sql(self, statement: str, rows: Iterable[Sequence[object]]) -> list[Any]:
        """For tables of the app's own: runs once for each row of values, and returns the last result."""


class Gauges(dict[str, float]):
    """Numbers by name. Booleans and numpy's numbers are converted, and an array becomes `name_0`, `name_1`, ..."""

    def __setitem__(self, name: str, value: Any) -> None:
        if type(name) is not str:
            name = str(name)
        if type(value) is not float:
            value = value.tolist() if hasattr(value, "tolist") else value
            if isinstance(value, list | tuple):
                for index, each in enumerate(value):
                    self[f"{name}_{index}" if len(value) > 1 else name] = each
                return
            if not hasattr(value, "__float__"):
                raise TypeError(f"the gauge {name} cannot be {value!r:.40}; a gauge is a number")
            value = float(value)
        # What the wire cannot carry is left out of telemetry, as NaN is, and never spoils the whole sample.
        dict.__setitem__(self, name, value if -1e300 <= value <= 1e300 else value * math.inf)

    def update(self, other: Any = (), /, **more: Any) -> None:
        for name, value in dict(other, **more).items():
            self[name] = value

    def setdefault(self, name: str, value: Any = 0.0, /) -> Any:
        if name not in self:
            self[name] = value
        return self.get(name)

    def __ior__(self, other: Any) -> Self:  # type: ignore[override,misc]
        self.update(other)
        return self


@dataclass
class Board:
    """What the apps on one node share."""

    run: str
    key: bytes
    sample: Callable[[], dict[str, float]]  # the gauges, and every app's counters
    gauges: Gauges = field(default_factory=Gauges)  # an app writes here what telemetry should show
    commands: Codec[Command] = field(default_factory=lambda: Codec([]))
    node: NodeConfig = field(default_factory=lambda: NodeConfig("", ()))
    addresses: Collection[str] = ()  # whom the router can carry mail to
    resumed: set[str] = field(default_factory=set)  # tickets of commands that go on from before a reboot
    clock_error_s: float = 0.0  # private

    def command(self, packed: bytes) -> Command:
        if (command := self.commands.unpack(packed)) is None:
            raise MalformedError(f"no app here takes {kind_of(packed)}")
        return command


Letter = tuple[str, Message]  # with its sender


@dataclass(slots=True)
class Cycle:
    """One run of one app."""

    now_s: float
    inbox: list[Letter] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    actuations: list[Actuation] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    deliveries: list[tuple[str, bytes]] = field(default_factory=list)
    executions: list[tuple[str, Command]] = field(default_factory=list)
    wake_s: float = math.inf
    stepped_s: float = 0.0  # the sum of all jumps of the clock

    @property
    def monotonic_s(self) -> float:
        """For measuring delays: unlike `now_s`, it does not jump when the clock is set."""
        return self.now_s - self.stepped_s

    def read(self, kind: type[M]) -> Iterator[M]:
        """The messages of this class that have come since the last cycle."""
        return (body for _, body in self.inbox if isinstance(body, kind))

    def letters(self, kind: type[M]) -> Iterator[tuple[str, M]]:
        """As `read`, with the name of the node that sent each; or, for a command, its ticket."""
        return ((sender, body) for sender, body in self.inbox if isinstance(body, kind))

    def transmit(self, packet: Packet, to: str | None = None) -> None:
        """Send one radio frame, to one node or to all in reach. It may be lost."""
        self.frames.append(Frame(to, framed(packet)))

    def post(
        self, mail: Mail, to: str, priority: int = 1, lifetime_s: float = MONTH_S, ticket: str = ""
    ) -> None:
        """Priorities run from 0 to 2, the most urgent. With a ticket, a `Fate` follows."""
        self.notices.append(Posted(to, pack(mail), priority, lifetime_s, ticket))

    def deliver(self, sender: str, payload: bytes) -> None:
        """Hand mail that has arrived to the apps on this node."""
        self.deliveries.append((sender, payload))

    def execute(self, ticket: str, command: Command) -> None:
        """Have the app that takes this command run it."""
        self.executions.append((ticket, command))

    def fail(self, ticket: str, reason: str) -> None:
        """Without this or `defer`, a command is complete when the step that read it returns."""
        self.notices.append(CommandOutcome(ticket, "failed", reason))

    def defer(self, ticket: str) -> None:
        """The command goes on after this cycle. End it later with `complete` or `fail`."""
        self.notices.append(CommandOutcome(ticket, "started"))

    def complete(self, ticket: str) -> None:
        self.notices.append(CommandOutcome(ticket, "completed"))

    def publish(self, notice: Notice) -> None:
        """Tell the other apps on this node."""
        self.notices.append(notice)

    def actuate(self, actuation: Actuation) -> None:
        """Command a device. Other apps that subscribe to its class hear of it."""
        self.actuations.append(actuation)

    def event(self, text: str | DeclaredEvent, severity: Severity = "info") -> None:
        """Tell the operator. A declared event has its own severity."""
        if isinstance(text, DeclaredEvent):
            self.notices.append(Event(self.now_s, text.severity, str(text), type(text).__name__))
        else:
            self.notices.append(Event(self.now_s, severity, text))

    def wake_at(self, t_s: float) -> None:
        """Ask to run again by then. Every cycle must ask anew; the earliest request holds."""
        self.wake_s = min(self.wake_s, float(t_s))


class App(Generic[Settings]):
    """An app runs once at boot, then whenever a subscribed message arrives or its wake-up is due."""

    subscribes: tuple[type[Message], ...] = ()
    declares: tuple[Declaration, ...] = ()  # its gauges and events
    stored_as: ClassVar[str] = ""  # its namespace in the store, if that is not the name of its class
    slow: ClassVar[bool] = False  # it calls solvers, so in real time it runs beside the control loop

    def __init__(self, name: str, settings: Settings, storage: Storage, board: Board) -> None:
        self.name = name
        self.settings = settings
        self.storage = storage
        self.board = board
        self.counters: Counter[str] = Counter()
        self.boot()

    def boot(self) -> None:
        """Set up, from the settings and from whatever an earlier life left in storage."""

    def step(self, cycle: Cycle) -> None:
        """Read the cycle's messages, and fill in its outputs."""
        raise NotImplementedError

    def report(self) -> msgspec.Struct | None:
        """What the app knows at the end of a run, for the run's report."""
        return None

    @classmethod
    def configured(cls, settings: Settings) -> AppConfig:
        """This app with these settings, for a mission to put on a node."""
        return AppConfig(app_name(cls), msgspec.msgpack.encode(settings))

    @classmethod
    def settings_class(cls) -> Any:
        """What fills in `App[...]`, here or in a base. An app that names none has no settings."""
        for kind in cls.__mro__:
            for base in vars(kind).get("__orig_bases__", ()):
                origin = get_origin(base)
                if origin and issubclass(origin, App) and not isinstance(get_args(base)[0], TypeVar):
                    return get_args(base)[0]
        return NoneType
