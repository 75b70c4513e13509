"""The kinds of message. An app declares its own by subclassing one of them.

A message's class name is its name on the wire, and its base class says which road it may take, so a
radio frame can never pose as a sensor reading or as a note between two apps.
"""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import msgspec

GROUND = "ground"  # the ground's node name

# The bounds also keep NaN out.
Finite = Annotated[float, msgspec.Meta(ge=-1e300, le=1e300)]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
Vector = tuple[Finite, Finite, Finite]
State = tuple[Finite, Finite, Finite, Finite, Finite, Finite]  # position in m, velocity in m/s
Severity = Literal["info", "warning", "error"]
CommandStage = Literal["queued", "sent", "received", "accepted", "started", "completed", "failed", "expired"]


class Message(msgspec.Struct, frozen=True):
    pass


class Reading(Message, frozen=True):
    """From a sensor."""


class Actuation(Message, frozen=True):
    """To an actuator."""


class Packet(Message, frozen=True):
    """One radio frame to whoever is in reach. It may be lost."""


class Mail(Message, frozen=True):
    """To an app on another node, stored and retried until it has arrived once. Order is not kept."""


class Notice(Message, frozen=True):
    """To the other apps on this node."""


class Command(Message, frozen=True, forbid_unknown_fields=True):
    """From the ground or from a sequence. Its fields and docstring make its entry in the dictionary."""

    for_operators: ClassVar[bool] = True  # false for those that only a ground app can fill in
    hazardous: ClassVar[bool] = False  # a console asks before it sends one
    # Arguments that may be given as the name of a file, each with the function that reads one at a path.
    from_file: ClassVar[dict[str, Callable[[Any], Any]]] = {}


class CommandOutcome(Notice, frozen=True):
    """How far the command with this ticket has got."""

    ticket: str
    stage: CommandStage
    detail: str = ""


class AppLost(Notice, frozen=True):
    """An app kept failing, and has been stopped."""

    app: str


class Event(Notice, frozen=True, omit_defaults=True):
    """Something that an operator should be able to read afterwards."""

    t_s: Finite
    severity: Severity
    text: str
    name: str = ""  # of its declaration, unless it is free text


class Posted(Notice, frozen=True):
    """Packed mail, on its way from an app to the router."""

    to: str
    payload: bytes
    priority: int
    lifetime_s: float
    ticket: str


class Departed(Notice, frozen=True):
    """Mail with this ticket has been on the air for the first time, so it may have arrived."""

    ticket: str


class Recall(Notice, frozen=True):
    """Stop trying to send the mail with this ticket. A `Fate` follows only if this node still held it."""

    ticket: str


class Fate(Notice, frozen=True):
    """What became of mail that was posted with a ticket. Refused mail was never taken: post it again."""

    ticket: str
    fate: Literal["left", "refused", "expired", "recalled"]
