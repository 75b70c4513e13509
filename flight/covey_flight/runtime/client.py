"""A node behind ZeroMQ: it joins the sim and answers its ticks until told to stop."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq

from covey_flight.errors import InputError, RunError
from covey_flight.runtime.node import Node
from covey_flight.runtime.store import Store
from covey_flight.wire.bus import MAX_MESSAGE_BYTES, PROTOCOL, Busy, Hello, Refusal, Stop, Tick, Welcome
from covey_flight.wire.codec import Codec, MalformedError, pack

_FROM_SIM: Codec[Welcome | Refusal | Tick | Stop] = Codec([Welcome, Refusal, Tick, Stop])
_PULSE_S = 1.0


def serve(name: str, address: str, store_path: Path | None) -> None:
    store = Store(store_path)
    working = threading.Event()
    node: Node | None = None
    with (
        zmq.Context() as context,
        _connect(context, address) as socket,
        _pulse(context, address, name, working),
    ):
        socket.send(pack(Hello(PROTOCOL, name)))
        while True:
            working.clear()
            payload = socket.recv()
            working.set()
            try:
                message = _FROM_SIM.unpack(payload)
            except MalformedError:
                continue
            match message:
                case Refusal(reason):
                    raise RunError(f"the sim refused {name}: {reason}")
                case Welcome(config):
                    node = Node(config, store)
                case Tick() if node:
                    socket.send(pack(node.step(message)))
                case Stop() if node:
                    socket.send(pack(node.farewell()))
                    store.close()
                    return


def _connect(context: zmq.Context[zmq.Socket[bytes]], address: str) -> zmq.Socket[bytes]:
    socket = context.socket(zmq.DEALER)
    socket.linger = 2000  # the default, forever, hangs the exit on one undeliverable message
    socket.maxmsgsize = MAX_MESSAGE_BYTES
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"cannot connect to {address!r}: write it like tcp://127.0.0.1:5700") from error
    return socket


@contextmanager
def _pulse(
    context: zmq.Context[zmq.Socket[bytes]], address: str, name: str, working: threading.Event
) -> Iterator[None]:
    """Tell the sim that this process lives while it computes. A socket belongs to one thread."""
    over = threading.Event()

    def beat() -> None:
        with _connect(context, address) as socket:
            socket.linger = 0
            while not over.wait(_PULSE_S):
                if working.is_set() and socket.poll(0, zmq.POLLOUT):
                    socket.send(pack(Busy(name)))

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
