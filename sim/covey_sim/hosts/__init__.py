"""Where the nodes run: inside the sim's process, or each in its own."""

from collections.abc import Mapping
from typing import Protocol

from covey_flight.wire.bus import Farewell, Reply, Tick


class Hosts(Protocol):
    processes: int  # the sim's own included

    def exchange(self, ticks: Mapping[str, Tick]) -> Mapping[str, Reply]: ...
    def power_off(self, node: str) -> None: ...
    def power_on(self, node: str) -> None: ...
    def stop(self) -> dict[str, Farewell]: ...

    def close(self) -> None:
        """Release everything, whether or not the run ended well."""
