"""Where the nodes run: inside the sim's process, or each in its own."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from covey_flight.wire.bus import Farewell, Reply, Tick


@dataclass(slots=True)
class Timing:
    """How quickly one node answers, in wall time."""

    answers: int = 0
    missed: int = 0
    total_s: float = 0.0
    squares_s2: float = 0.0
    worst_s: float = 0.0

    def note(self, latency_s: float) -> None:
        self.answers += 1
        self.total_s += latency_s
        self.squares_s2 += latency_s**2
        self.worst_s = max(self.worst_s, latency_s)

    @property
    def mean_s(self) -> float:
        return self.total_s / max(self.answers, 1)

    @property
    def jitter_s(self) -> float:
        return math.sqrt(max(self.squares_s2 / max(self.answers, 1) - self.mean_s**2, 0))


class Hosts:
    def __init__(self) -> None:
        self.processes = 1  # the sim's own included
        self.timing: defaultdict[str, Timing] = defaultdict(Timing)
        self.refused: Counter[str] = Counter()

    def exchange(self, ticks: Mapping[str, Tick]) -> Mapping[str, Reply]:
        """In real time, replies may be missing, and late ones to earlier ticks may be among them."""
        raise NotImplementedError

    def power_off(self, node: str) -> None:
        raise NotImplementedError

    def power_on(self, node: str) -> None:
        raise NotImplementedError

    def stop(self) -> dict[str, Farewell]:
        raise NotImplementedError

    def close(self) -> None:
        """Release everything, whether or not the run ended well."""
