"""What the bus asks of a mission's physics."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import msgspec
import numpy as np

from covey_flight.arrays import Array, Mask
from covey_flight.wire.bus import Frame
from covey_flight.wire.messages import Actuation, Reading
from covey_sim.faults import Fault, InForce


class RadioPath(msgspec.Struct, frozen=True, order=True, gc=False):
    """The way from one radio to another."""

    distance_m: float
    rate_bit_s: float = math.inf  # what the path allows; the radio may be slower


class Audience(Mapping[str, RadioPath]):
    """Those of a swarm that hear one broadcast. It stays in arrays, since a round of n broadcasts has n^2 paths."""

    def __init__(self, places: Mapping[str, int], distances_m: Array, hears: Mask) -> None:
        """`places` numbers the whole swarm from zero, in order, and the arrays have an entry for each of it."""
        self._places, self._distances_m, self._hears = places, distances_m, hears

    def __getitem__(self, name: str) -> RadioPath:
        if not self._hears[place := self._places[name]]:
            raise KeyError(name)
        return RadioPath(float(self._distances_m[place]))

    def __iter__(self) -> Iterator[str]:
        return itertools.compress(self._places, self._hears.tolist())

    def __len__(self) -> int:
        return int(np.count_nonzero(self._hears))

    @property
    def distances_m(self) -> Array:
        return self._distances_m[self._hears]

    def also_in(self, other: "Audience") -> "Audience":
        """`other` is of the same swarm."""
        return Audience(self._places, self._distances_m, self._hears & other._hears)


class World:
    """Holds the truth. Every method but `advance` speaks of the time last advanced to."""

    actuators: tuple[type[Actuation], ...] = ()
    has_thrusters = False  # and so can suffer the physical faults

    def advance(self, t_s: float) -> None:
        """Move the truth on to this time."""
        raise NotImplementedError

    def links(self, sender: str, to: str | None, range_m: float) -> Mapping[str, RadioPath]:
        """Who can hear `sender` now: `to` alone, or anyone if that is None.

        `range_m` is the radio's reach between craft.
        """
        raise NotImplementedError

    def sense(self, node: str) -> list[Reading]:
        """What the node reads at this tick, apart from its simulated devices."""
        return []

    def actuate(self, node: str, actuation: Actuation) -> None:
        """Obey an actuation of one of the classes in `actuators`."""
        raise NotImplementedError

    def locate(self, node: str) -> Array | None:
        """A craft's inertial state about the Earth, where that means something."""
        return None

    def truth(self, node: str) -> dict[str, Array]:
        """For tests: the craft's state, by frame."""
        return {} if (state := self.locate(node)) is None else {"eci": state}

    def relative_states(self) -> tuple[Sequence[str], Array]:
        """The names of all craft, and their states in a formation's LVLH frame."""
        raise NotImplementedError("this mission has no formation")

    def push(self, node: str, nozzle: str, force_lvlh_n: Array, until_s: float, from_s: float) -> None:
        """A device thrusts: see `TrueCraft.push`."""
        raise NotImplementedError("the craft of this mission follow fixed orbits")

    def foresee(self, fault: Fault) -> None:
        """Hear of any fault as it is injected, which may be long before it begins."""

    def afflict(self, node: str, faults: InForce) -> None:
        """One of the node's physical faults has begun or ended."""

    def overhear(self, sender: str, frame: Frame) -> None:
        """See each frame as it is sent."""

    def cut_power(self, node: str) -> None:
        """The node's computer has stopped, and so do its actuators."""

    def next_event_s(self) -> float:
        """When the world next wants to wake a node, for instance because a link opens."""
        return math.inf

    def interrupts(self) -> Iterable[str]:
        """The nodes to wake now."""
        return ()
