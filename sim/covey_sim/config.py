"""What a run of the sim is made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import msgspec

from covey_flight.keys import Positive, Table, about
from covey_flight.parts import PartConfig
from covey_flight.wire.bus import NodeConfig
from covey_sim.radio import RadioTable
from covey_sim.world import World


class BusTable(Table, frozen=True):
    """The sim's clock, and how it reaches the nodes."""

    resolution_s: Annotated[float, about("Frames arrive on a grid this fine.", ge=1e-6, le=60)] = 0.05
    realtime: Annotated[
        Positive | None, about("Simulated seconds a second, waiting for nobody; lock-step if absent.")
    ] = None
    tick_s: Annotated[
        float, about("In real time: wall time between ticks, and each one's deadline.", ge=1e-3, le=60)
    ] = 0.1
    external: Annotated[tuple[str, ...], about("Craft whose agents you start yourself; or workers.")] = ()
    listen: Annotated[str, about("Where they connect.")] = "tcp://127.0.0.1:5700"
    keys: Annotated[str | None, about("A folder from `covey keygen`; needed beyond loopback.")] = None
    join_s: Annotated[
        Positive | None, about("In real time: wall time to wait for them before starting without.")
    ] = None
    silence_s: Annotated[float, about("Wall time without a sign of life that ends the run.", ge=2)] = 20.0
    answer_s: Annotated[float, about("Wall time that a process may work on one tick.", gt=0)] = 900.0
    links: Annotated[
        bool, about("Frames go over the nodes' own `links`, not the sim's radio. Needs real time.")
    ] = False
    durable: Annotated[
        bool, about("The run's own stores wait for the disk, to survive a power cut. Boards do by default.")
    ] = False
    record: Annotated[bool, about("Keep every agent's inputs and outputs, for `covey replay`.")] = False
    workers: Annotated[
        Annotated[int, msgspec.Meta(ge=1, le=1000)] | None,
        about("Host the agents in this many processes, named `worker-1` and so on. Lock-step only."),
    ] = None


@dataclass(frozen=True)
class SimConfig:
    """All that a mission hands to the sim. `radio` and `clock` are the scenario's tables `radio` and `bus`."""

    world: World
    nodes: Sequence[NodeConfig]  # the ground and every craft
    start_s: float
    end_s: float
    radio: RadioTable
    clock: BusTable
    earliest_end_s: float | None = None  # if the ground may end the run before `end_s`
    devices: Sequence[tuple[str, PartConfig]] = ()  # the simulated sensors and actuators, each with its craft
    is_open_ended: bool = False  # the ground may move `end_s`, as its operator asks for more
