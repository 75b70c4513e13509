"""The seam between an agent and its hardware."""

import importlib

from covey_flight.errors import InputError
from covey_flight.wire.bus import Reply, Tick


class Devices:
    """Subclass it to put real sensors and actuators in the loop. As it stands, all are simulated.

    Readings and actuations are packed messages: see `covey_flight.wire.codec` and `wire.devices`.
    Both methods run inside the control loop, so they must return quickly.
    """

    def sense(self, t_s: float, simulated: list[bytes]) -> list[bytes]:
        """The readings that the apps get. Replace those of the sensors that are real."""
        return simulated

    def actuate(self, t_s: float, actuations: list[bytes]) -> list[bytes]:
        """Drive the real actuators, and return what the sim should apply."""
        return actuations

    def close(self) -> None:
        """Leave the hardware safe. Called however the agent ends, short of a kill."""


def load_devices(name: str) -> Devices:
    module, _, attribute = name.partition(":")
    try:
        devices = getattr(importlib.import_module(module), attribute)()
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"--devices {name}: {error}; name a subclass of Devices as module:Class") from error
    if not isinstance(devices, Devices):
        raise InputError(f"--devices {name}: not a subclass of covey_flight.Devices")
    return devices


def sensed(devices: Devices, tick: Tick) -> Tick:
    return Tick(tick.t_s, devices.sense(tick.t_s, tick.readings), tick.frames, tick.storage_full)


def actuated(devices: Devices, reply: Reply) -> Reply:
    reply.actuations = devices.actuate(reply.t_s, reply.actuations)
    return reply
