"""A node behind ZeroMQ: it joins the sim and answers its ticks until told to stop."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from covey_flight.errors import InputError, RunError
from covey_flight.runtime.devices import Devices, actuated, sensed
from covey_flight.runtime.keys import Keys
from covey_flight.runtime.node import Node
from covey_flight.runtime.store import Store, store_for_run
from covey_flight.runtime.watchdog import Watchdog
from covey_flight.wire.bus import (
    MAX_MESSAGE_BYTES,
    PROTOCOL,
    Busy,
    Farewell,
    Hello,
    NodeConfig,
    Refusal,
    Stop,
    Tick,
    Welcome,
)
from covey_flight.wire.codec import Codec, MalformedError, pack

_FROM_SIM: Codec[Welcome | Refusal | Tick | Stop] = Codec([Welcome, Refusal, Tick, Stop])
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
_BROKEN_OFF = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_PULSE_S = 1.0
_LONELY_MS = 5000  # after which it says hello again, in case the sim has restarted


@dataclass
class Client:
    name: str
    address: str
    store_path: Path | None = None
    keys: Keys | None = None
    devices: Devices = field(default_factory=Devices)
    make_node: Callable[[NodeConfig, Store], Node] = Node

    def serve(self) -> None:
        if not self.keys and not self.address.startswith("ipc://"):
            raise InputError(
                f"{self.address} needs --key FILE: TCP links are always encrypted (see covey keygen)"
            )
        self._working, self._over = threading.Event(), threading.Event()
        self._warned = False
        with zmq.Context() as context, ExitStack() as stack:
            stack.enter_context(closing(self.devices))
            socket = stack.enter_context(self._socket(context))
            refusals = stack.enter_context(socket.get_monitor_socket(_REFUSED | _BROKEN_OFF))
            self._connect(socket)
            pulse = threading.Thread(target=self._pulse, args=(context,), daemon=True)
            pulse.start()
            stack.callback(pulse.join)
            stack.callback(self._over.set)
            self._converse(socket, refusals)

    def _converse(self, socket: zmq.Socket[bytes], refusals: zmq.Socket[bytes]) -> None:
        node: Node | None = None
        store: Store | None = None
        run = ""
        poller, watchdog = zmq.Poller(), Watchdog()
        poller.register(socket, zmq.POLLIN)
        poller.register(refusals, zmq.POLLIN)
        _send(socket, Hello(PROTOCOL, self.name))
        with ExitStack() as stores, ExitStack() as life:
            while True:
                self._working.clear()
                ready = dict(poller.poll(_LONELY_MS))
                self._working.set()
                if node is None or node.healthy:
                    watchdog.feed()
                if refusals in ready:
                    self._explain(recv_monitor_message(refusals)["event"])
                if not ready:
                    _send(socket, Hello(PROTOCOL, self.name))
                if socket not in ready:
                    continue
                match _unpacked(socket.recv()):
                    case Refusal(reason):
                        raise RunError(f"the sim refused {self.name}: {reason}")
                    case Welcome(config):
                        life.close()
                        if store is None or config.run != run:  # a store in memory must outlast a reboot too
                            stores.close()
                            run = config.run
                            store = stores.enter_context(closing(store_for_run(self.store_path, run)))
                        own = (
                            msgspec.structs.replace(config, key=self.keys.command_key)
                            if self.keys
                            else config
                        )
                        node = life.enter_context(closing(self.make_node(own, store)))
                    case Tick() as tick if node:
                        _send(socket, actuated(self.devices, node.step(sensed(self.devices, tick))))
                    case Stop() if node:
                        _send(socket, node.farewell())
                        return

    def _explain(self, event: int) -> None:
        if event == _REFUSED:
            raise RunError(
                f"the sim refused the key of {self.name}; use the file that covey keygen made for it"
            )
        if self.keys and not self._warned:  # a sim that is restarting looks the same, so keep trying
            self._warned = True
            print(
                f"{self.address} breaks the handshake off; are both keys from the same covey keygen?",
                file=sys.stderr,
            )

    def _socket(self, context: zmq.Context[zmq.Socket[bytes]]) -> zmq.Socket[bytes]:
        socket = context.socket(zmq.DEALER)
        socket.linger = 0
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.routing_id = os.urandom(12).hex().encode()  # fixed, so that it is known again after a break
        if self.keys and not self.address.startswith("ipc://"):
            socket.curve_publickey, socket.curve_secretkey = (
                self.keys.public.encode(),
                self.keys.secret.encode(),
            )
            socket.curve_serverkey = self.keys.peers.get("sim", self.keys.public).encode()
            socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 10_000
        return socket

    def _connect(self, socket: zmq.Socket[bytes]) -> None:
        try:
            socket.connect(self.address)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot connect to {self.address!r}: write it like tcp://127.0.0.1:5700"
            ) from error

    def _pulse(self, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        """Tell the sim that this process lives while it computes. A socket belongs to one thread."""
        with self._socket(context) as socket:
            self._connect(socket)
            while not self._over.wait(_PULSE_S):
                if self._working.is_set():
                    _send(socket, Busy(self.name))


def _send(socket: zmq.Socket[bytes], message: msgspec.Struct) -> None:
    # Only a farewell is worth waiting for at exit; the default, forever, would hang on any lost message.
    socket.linger = 5000 if isinstance(message, Farewell) else 0
    with suppress(zmq.Again):
        socket.send(pack(message), zmq.NOBLOCK)


def _unpacked(payload: bytes) -> Welcome | Refusal | Tick | Stop | None:
    try:
        return _FROM_SIM.unpack(payload)
    except MalformedError:
        return None
