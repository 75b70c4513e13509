"""All nodes in this process, for large swarms and campaigns. Their stores live in memory."""

from collections.abc import Mapping, Sequence

from covey_flight.runtime.node import Node
from covey_flight.runtime.store import Store
from covey_flight.wire.bus import Farewell, NodeConfig, Reply, Tick


class LocalHosts:
    processes = 1

    def __init__(self, configs: Sequence[NodeConfig]) -> None:
        self._configs = {config.name: config for config in configs}
        self._stores = {name: Store() for name in self._configs}
        self._nodes = {name: Node(config, self._stores[name]) for name, config in self._configs.items()}

    def exchange(self, ticks: Mapping[str, Tick]) -> Mapping[str, Reply]:
        return {name: self._nodes[name].step(tick) for name, tick in ticks.items()}

    def power_off(self, node: str) -> None:
        del self._nodes[node]

    def power_on(self, node: str) -> None:
        self._nodes[node] = Node(self._configs[node], self._stores[node])

    def stop(self) -> dict[str, Farewell]:
        return {name: self._nodes[name].farewell() for name in self._configs}

    def close(self) -> None:
        for store in self._stores.values():
            store.close()
