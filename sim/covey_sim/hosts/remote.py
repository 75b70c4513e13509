"""Nodes in processes of their own, reached over ZeroMQ."""

import contextlib
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import msgspec
import zmq

from covey_flight.errors import InputError, RunError
from covey_flight.wire.bus import (
    MAX_MESSAGE_BYTES,
    PROTOCOL,
    Busy,
    Farewell,
    Hello,
    NodeConfig,
    Refusal,
    Reply,
    Stop,
    Tick,
    Welcome,
)
from covey_flight.wire.codec import Codec, MalformedError, pack
from covey_sim.bus import BusTable
from covey_sim.hosts.children import Children, cause_of_death

Answer = TypeVar("Answer", Hello, Reply, Farewell)

_FROM_NODES: Codec[Hello | Reply | Busy | Farewell] = Codec([Hello, Reply, Busy, Farewell])
_POLL_MS = 200


class RemoteHosts:
    def __init__(self, configs: Sequence[NodeConfig], table: BusTable, address: str) -> None:
        self.processes = len(configs) + 1
        self._configs = {config.name: config for config in configs}
        self._table = table
        self._routes: dict[str, bytes] = {}
        self._names: dict[bytes, str] = {}
        self._children = Children({})
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 0
        self._socket.router_mandatory = True  # or a message to a lost peer vanishes silently
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.rcvtimeo = _POLL_MS
        self._socket.backlog = 2 * len(configs) + 100
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot listen on {address}: {error.strerror}; choose another address"
            ) from error
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def gather(self, commands: Mapping[str, Sequence[str]], on_join: Callable[[str], None]) -> None:
        """Start the nodes that have a command, and wait for those and for any started by hand."""
        self._children = Children(commands)
        names = list(commands)
        # A few at a time, so that each is up well within the silence limit however many there are.
        batch = 4 * (os.cpu_count() or 1)
        for first in range(0, len(names), batch):
            for name in names[first : first + batch]:
                self._children.start(name)
            self._await(Hello, names[first : first + batch], on_join)
        self._await(Hello, list(self._configs), on_join, patient=True)

    def exchange(self, ticks: Mapping[str, Tick]) -> Mapping[str, Reply]:
        for name, tick in ticks.items():
            self._send(name, tick)
        return self._await(Reply, list(ticks))

    def power_off(self, node: str) -> None:
        # A node started by hand is not ours to kill. It starts afresh at its next Welcome.
        if node in self._children.commands:
            self._children.kill(node)
            del self._names[self._routes.pop(node)]

    def power_on(self, node: str) -> None:
        if node in self._children.commands:
            self._children.start(node)
            self._await(Hello, [node])
        else:
            self._send(node, Welcome(self._configs[node]))

    def stop(self) -> dict[str, Farewell]:
        for name in self._configs:
            self._send(name, Stop())
        farewells = self._await(Farewell, list(self._configs))
        for name in list(self._children.running):
            self._children.kill(name, grace_s=5.0)
        return {name: farewells[name] for name in self._configs}

    def close(self) -> None:
        for name in list(self._children.running):
            self._children.kill(name)
        self._context.destroy()

    def _send(self, name: str, message: msgspec.Struct) -> None:
        try:
            self._socket.send_multipart([self._routes[name], pack(message)], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            raise RunError(f"the process of {name} has gone") from error

    def _await(
        self,
        kind: type[Answer],
        names: Sequence[str],
        on_join: Callable[[str], None] | None = None,
        patient: bool = False,
    ) -> dict[str, Answer]:
        answers: dict[str, Answer] = {}
        began = checked = time.monotonic()
        heard = {name: began for name in names if kind is not Hello or name not in self._routes}
        while heard:
            name, message = self._receive()
            now = time.monotonic()
            if isinstance(message, Hello) and on_join:
                on_join(name)
            if name in heard:
                heard[name] = now
                if isinstance(message, kind):
                    answers[name] = message
                    del heard[name]
            if now - checked > _POLL_MS / 1e3:
                checked = now
                self._check_children(kind is Farewell)
                if not patient:
                    self._check_silence(heard, began, now)
        return answers

    def _check_children(self, may_leave: bool) -> None:
        for name, status in self._children.dead().items():
            if status or not may_leave:
                raise RunError(f"the process of {name} {cause_of_death(status)}")

    def _check_silence(self, heard: Mapping[str, float], began: float, now: float) -> None:
        for name, last in heard.items():
            if now - last > self._table.silence_s:
                raise RunError(
                    f"the process of {name} was silent for {self._table.silence_s:g} s (bus.silence_s)"
                )
            if now - began > self._table.answer_s:
                raise RunError(
                    f"the process of {name} gave no answer in {self._table.answer_s:g} s (bus.answer_s)"
                )

    def _receive(self) -> tuple[str, Hello | Reply | Busy | Farewell | None]:
        try:
            route, *parts = self._socket.recv_multipart()
            message = _FROM_NODES.unpack(parts[0])
        except (zmq.Again, MalformedError):
            return "", None
        if isinstance(message, Hello):
            return (message.name, message) if self._admit(route, message) else ("", None)
        return (message.name if isinstance(message, Busy) else self._names.get(route, "")), message

    def _admit(self, route: bytes, hello: Hello) -> bool:
        if hello.protocol != PROTOCOL:
            reason = (
                f"it speaks protocol {hello.protocol} and the sim {PROTOCOL}; install the same Covey on both"
            )
        elif hello.name not in self._configs:
            reason = f"the scenario has no such node; it has {', '.join(list(self._configs)[:12])}"
        elif hello.name in self._routes:
            reason = "a node of that name has joined already"
        else:
            self._routes[hello.name], self._names[route] = route, hello.name
            self._send(hello.name, Welcome(self._configs[hello.name]))
            return True
        with contextlib.suppress(zmq.ZMQError):
            self._socket.send_multipart([route, pack(Refusal(reason))], zmq.NOBLOCK)
        return False
