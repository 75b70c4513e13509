"""Bytes to and from a serial port or a TCP server. It never blocks, and the other end may come and go."""

import errno
import math
import os
import select
import socket
import time
from contextlib import suppress
from typing import Any

from covey_flight.errors import InputError
from covey_flight.runtime.links.address import PortAddress
from covey_flight.runtime.logbook import Logbook

_RETRY_S = 1.0
_CONNECT_S = 5.0
_READ_BYTES = 2**16
_MOST_UNSENT_BYTES = 2**16  # a minute at 9,600 bit/s


class Outages:
    """Says when a port goes and when it returns, once each, and spaces out the tries in between."""

    def __init__(self, label: str, logbook: Logbook) -> None:
        self._label, self._logbook = label, logbook
        self._down, self._retry_s = False, -math.inf

    @property
    def may_try(self) -> bool:
        return time.monotonic() >= self._retry_s

    def failed(self, error: Exception) -> None:
        if not self._down:
            code = getattr(error, "errno", None)
            reason = os.strerror(code) if code and code > 0 else str(error).partition(" (")[0]
            self._logbook.say(f"{self._label} cannot be used ({reason}); trying again each second", "error")
            self._logbook.counters["port_failures"] += 1
        self._down, self._retry_s = True, time.monotonic() + _RETRY_S

    def opened(self) -> None:
        if self._down:
            self._logbook.say(f"{self._label} works again")
        self._down = False


class ByteStream:
    def __init__(self, address: PortAddress, label: str, logbook: Logbook) -> None:
        self.openings = 0  # so that a user of the stream can tell that the device may have been reset
        self._address, self._logbook = address, logbook
        self._outages = Outages(f"{label} {address.text}", logbook)
        self._end: Any = None
        self._connecting_until_s: float | None = None
        self._unsent = bytearray()

    @property
    def is_open(self) -> bool:
        return self._end is not None and self._connecting_until_s is None

    def fileno(self) -> int | None:
        """To wait on, where the system allows that."""
        return (
            self._end.fileno() if self.is_open and (os.name == "posix" or not self._address.device) else None
        )

    def read(self) -> bytes:
        try:
            if not self._ready():
                return b""
            self._flush()
            if self._address.device:
                return bytes(self._end.read(_READ_BYTES))
            if not (data := self._end.recv(_READ_BYTES)):
                raise OSError("the other end has closed it")
            return bytes(data)
        except BlockingIOError:
            return b""
        except (OSError, ValueError) as error:  # pyserial's errors are of these two kinds
            self._fail(error)
            return b""

    def write(self, data: bytes) -> bool:
        """All of it or none. False if it is dropped."""
        if not self.is_open or len(self._unsent) + len(data) > _MOST_UNSENT_BYTES:
            return False
        self._unsent += data
        try:
            self._flush()
        except OSError as error:
            self._fail(error)
        return self.is_open

    def close(self) -> None:
        if self._end is not None:
            with suppress(OSError):
                self._end.close()
        self._end, self._connecting_until_s, self._unsent = None, None, bytearray()

    def _flush(self) -> None:
        with suppress(BlockingIOError):
            if self._unsent and not self._address.device:
                del self._unsent[: self._end.send(self._unsent)]
            elif self._unsent and os.name == "posix":  # pyserial would spin while the port's buffer is full
                del self._unsent[: os.write(self._end.fileno(), self._unsent)]
            elif self._unsent:
                del self._unsent[: self._end.write(self._unsent)]

    def _ready(self) -> bool:
        if self._end is None and self._outages.may_try:
            self._connecting_until_s = time.monotonic() + _CONNECT_S
            self._end = _open_serial(self._address) if self._address.device else _dial(self._address)
        if self._connecting_until_s is not None and (self._address.device or self._has_connected()):
            self._connecting_until_s = None
            self.openings += 1
            self._outages.opened()
        return self.is_open

    def _has_connected(self) -> bool:
        settled = any(select.select([], [self._end], [self._end], 0))
        late = time.monotonic() > (self._connecting_until_s or 0)
        code = self._end.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) if settled else errno.ETIMEDOUT * late
        if code:
            raise OSError(code, os.strerror(code))
        return settled

    def _fail(self, error: Exception) -> None:
        self.close()
        self._outages.failed(error)


def _open_serial(address: PortAddress) -> Any:
    try:
        import serial
    except ImportError:
        raise InputError(f"{address.text} needs pyserial: pip install pyserial") from None
    try:
        return serial.Serial(address.device, address.baud, timeout=0, write_timeout=0)
    except Exception as error:  # termios has an error class of its own
        raise OSError(getattr(error, "errno", None), str(error)) from error


def _dial(address: PortAddress) -> socket.socket:
    family, where = address.resolved(socket.SOCK_STREAM)
    end = socket.socket(family, socket.SOCK_STREAM)
    end.setblocking(False)
    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if (code := end.connect_ex(where)) not in (0, errno.EINPROGRESS, errno.EWOULDBLOCK):
        end.close()
        raise OSError(code, os.strerror(code))
    return end


class DatagramSocket:
    """A UDP socket that is bound as soon as its address is free and its interface up."""

    def __init__(self, address: PortAddress, label: str, logbook: Logbook) -> None:
        self._address, self._outages = address, Outages(f"{label} {address.text}", logbook)
        self._socket: socket.socket | None = None
        self._resolved: dict[PortAddress, tuple[float, Any]] = {}  # with the time of the next try

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    def fileno(self) -> int | None:
        return self._socket.fileno() if self._socket else None

    def receive(self, most: int = 2000) -> list[tuple[bytes, Any]]:
        """Datagrams and their senders; a bounded number, so that a flood cannot stop the control loop."""
        if self._socket is None and self._outages.may_try:
            self._bind()
        datagrams = []
        for _ in range(most if self._socket else 0):
            try:
                datagrams.append(self._socket.recvfrom(2**16))  # type: ignore[union-attr]
            except BlockingIOError:
                break
            except OSError:  # some systems report here that an earlier datagram found nobody
                continue
        return datagrams

    def where(self, address: PortAddress) -> Any:
        """A socket address, or None while the name cannot be resolved."""
        retry_s, where = self._resolved.get(address, (-math.inf, None))
        if where is None and time.monotonic() >= retry_s:
            with suppress(OSError):
                where = address.resolved(socket.SOCK_DGRAM)[1]
            self._resolved[address] = time.monotonic() + 30 * _RETRY_S, where
        return where

    def send(self, data: bytes, where: Any) -> bool:
        with suppress(OSError, TypeError):  # the second is for an address of the other family
            return bool(self._socket and where and self._socket.sendto(data, where))
        return False

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _bind(self) -> None:
        try:
            family, where = self._address.resolved(socket.SOCK_DGRAM)
            self._socket = socket.socket(family, socket.SOCK_DGRAM)
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**21)
            self._socket.bind(where)
        except OSError as error:
            self.close()
            self._socket = None
            self._outages.failed(error)
        else:
            self._outages.opened()


class OnLine:
    """A radio or driver with a port of its own, which the node can wait on and the self-test can try."""

    line: ByteStream | DatagramSocket
