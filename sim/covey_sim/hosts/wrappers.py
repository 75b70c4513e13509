"""Hosts made of other hosts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from covey_flight.runtime.recording import Recorder
from covey_flight.wire.bus import Farewell, NodeConfig, Reply, Tick, Welcome
from covey_sim.hosts import Hosts
from covey_sim.hosts.local import LocalHosts


class Split(Hosts):
    """Some nodes here, and the rest elsewhere."""

    def __init__(self, here: LocalHosts, elsewhere: Hosts) -> None:
        self.processes, self.refused, self.timing = elsewhere.processes, elsewhere.refused, elsewhere.timing
        self._here, self._elsewhere, self._local = here, elsewhere, set(here.nodes)

    def exchange(self, ticks: Mapping[str, Tick]) -> Mapping[str, Reply]:
        far = self._elsewhere.exchange(
            {name: tick for name, tick in ticks.items() if name not in self._local}
        )
        return {
            **far,
            **self._here.exchange({name: tick for name, tick in ticks.items() if name in self._local}),
        }

    def power_off(self, node: str) -> None:
        (self._here if node in self._local else self._elsewhere).power_off(node)

    def power_on(self, node: str) -> None:
        (self._here if node in self._local else self._elsewhere).power_on(node)

    def stop(self) -> dict[str, Farewell]:
        return self._here.stop() | self._elsewhere.stop()


class Recorded(Hosts):
    """Writes down what some nodes were told and what they answered. For lock-step runs."""

    def __init__(self, inner: Hosts, configs: Sequence[NodeConfig], paths: Mapping[str, Path]) -> None:
        self.processes, self.refused, self.timing = inner.processes, inner.refused, inner.timing
        self._inner, self._configs = inner, {config.name: config for config in configs}
        self._recorders = {name: Recorder(path) for name, path in paths.items()}
        for name, recorder in self._recorders.items():
            recorder.write(Welcome(self._configs[name]))

    def exchange(self, ticks: Mapping[str, Tick]) -> Mapping[str, Reply]:
        replies = self._inner.exchange(ticks)
        for name in ticks.keys() & self._recorders.keys():
            self._recorders[name].write(ticks[name], replies[name])
        return replies

    def power_off(self, node: str) -> None:
        self._inner.power_off(node)

    def power_on(self, node: str) -> None:
        self._inner.power_on(node)
        if node in self._recorders:
            self._recorders[node].write(Welcome(self._configs[node]))

    def stop(self) -> dict[str, Farewell]:
        return self._inner.stop()

    def close(self) -> None:
        for recorder in self._recorders.values():
            recorder.flush()
