"""The sensors and actuators that several apps use, and the ground's switch that ends a run."""

from typing import Annotated

import msgspec

from covey_flight.wire.messages import Actuation, Finite, Reading, State, Vector


class RelativeFix(Reading, frozen=True):
    """The craft's state in the reference orbit's LVLH frame."""

    state_lvlh: State


class Thrust(Actuation, frozen=True):
    """A force along the LVLH axes. It stops by itself, so a silent agent cannot leave it on."""

    force_lvlh_n: Vector
    hold_s: Finite


class Firing(Actuation, frozen=True):
    """For one on/off nozzle: turn it to `direction_lvlh`, open it after `delay_s`, then turn it to `then_lvlh`.

    It stays shut until it points right, and shuts by itself `delay_s + hold_s` after the command.
    """

    direction_lvlh: Vector  # of the force
    delay_s: Finite = 0.0
    hold_s: Finite = 0.0  # zero only turns it
    then_lvlh: Vector | None = None


class ValveShut(Reading, frozen=True):
    """From one nozzle: its valve was shut for this part of a `Firing`, since it had not yet turned and settled.

    The times are counted back from the reading, so that the thruster needs no clock.
    """

    from_ago_s: Finite
    until_ago_s: Finite


class EndRun(Actuation, frozen=True):
    """From the ground: there is nothing left to simulate, or the scenario asks the impossible."""

    reason: str
    bad_input: bool = False


class RunUntil(Actuation, frozen=True):
    """From the ground, whenever its requests change: when all that has been asked for will be done."""

    end_s: Finite
    attended_s: Finite  # no sooner: a run that has an operator goes on after a call-off or an abort


class Sightings(Reading, frozen=True):
    """The craft within reach of the proximity sensor."""

    names: list[str]
    offsets_lvlh: bytes  # each one's state less this craft's: six little-endian float32

    def __post_init__(self) -> None:
        if len(self.offsets_lvlh) != 24 * len(self.names):
            raise ValueError("six numbers are needed for each name")


class Carriers(Reading, frozen=True):
    """The nodes whose carrier the radio detects, with each link's rate (None: the radio's) and light time."""

    peers: dict[str, tuple[Annotated[float, msgspec.Meta(gt=0)] | None, Finite]]


class OrbitFix(Reading, frozen=True):
    """The craft's inertial state, as from a satellite navigation receiver."""

    state: State
    t_s: Finite | None = None  # when it held, by the receiver's clock; now if absent


class Pace(Actuation, frozen=True):
    """From the ground's operator: simulated seconds a second. Zero pauses."""

    rate: Annotated[float, msgspec.Meta(ge=0, le=1e6)]
    until_s: Finite | None = None  # from then on, real time


class Propellant(Actuation, frozen=True):
    """The valve behind all thrusters. Shutting it stops one that is stuck."""

    open: bool
