"""Bytes to and from an open VISA resource, and a way to break off a call that is blocked on it."""

import math
import select
import socket
import sys
from contextlib import suppress

from pyvisa.constants import VI_FALSE, VI_NULL, VI_TRUE, ResourceAttribute
from pyvisa.resources import MessageBasedResource

_RECEIVE_BYTES = 1 << 18
_SPARE_BYTES = 256  # the commands before equal blocks differ a little in length


class Transport:
    """Through VISA's own reads and writes. This serves any back end and any kind of resource."""

    def __init__(self, resource: MessageBasedResource, sock: socket.socket | None) -> None:
        self._resource = resource
        self._socket = sock

    def set_timeout(self, timeout_s: float) -> None:
        self._resource.timeout = math.ceil(timeout_s * 1000)

    def configure(self) -> None:
        self._resource.read_termination = "\n"
        self._resource.write_termination = "\n"
        if self._socket is not None:
            # With Nagle's algorithm, a query that follows a write waits some 40 ms. Some systems
            # refuse the option on a refused connection, which the first write reports better.
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def quiet(self) -> bool:
        """False if the peer is known to have hung up, or to have sent bytes that nobody asked for."""
        return True

    def send(self, *parts: bytes | memoryview) -> None:
        """Send one message."""
        self._resource.write_raw(b"".join(parts))

    def read_line(self) -> bytes:
        return self._resource.read_raw()

    def read(self, count: int) -> bytes:
        """Exactly ``count`` bytes, whatever they are."""
        self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, VI_FALSE)
        data = self._resource.read_bytes(count)
        self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, VI_TRUE)
        return data

    def sever(self) -> None:
        """Wake a blocked call from another thread. The connection is of no use afterwards."""
        if self._socket is None:
            with suppress(Exception):  # not every VISA can abort a call; its timeout then ends it
                self._resource.visalib.terminate(self._resource.session, VI_NULL, VI_NULL)  # type: ignore[arg-type]
            return
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        if sys.platform == "win32":  # where only closing is sure to wake a blocked call
            self._socket.close()


class SocketTransport(Transport):
    """Straight over the raw socket that pyvisa-py opened.

    pyvisa-py itself would write 4096 bytes at a time, and would take a hang-up for silence and spin
    until its timeout.
    """

    _socket: socket.socket

    def __init__(self, resource: MessageBasedResource, sock: socket.socket) -> None:
        super().__init__(resource, sock)
        self._unread = bytearray()
        self._outgoing = memoryview(bytearray())

    def set_timeout(self, timeout_s: float) -> None:
        self._socket.settimeout(timeout_s)

    def quiet(self) -> bool:
        return not self._unread and not select.select([self._socket], [], [], 0)[0]

    def send(self, *parts: bytes | memoryview) -> None:
        # One call wakes the receiver once, and a buffer that is kept costs no page faults.
        size = sum(map(len, parts))
        if size > len(self._outgoing):
            self._outgoing = memoryview(bytearray(size + _SPARE_BYTES))
        at = 0
        for part in parts:
            self._outgoing[at : at + len(part)] = part
            at += len(part)
        self._socket.sendall(self._outgoing[:size])

    def read_line(self) -> bytes:
        searched = 0
        while (end := self._unread.find(b"\n", searched)) < 0:
            searched = len(self._unread)
            self._receive()
        return self.read(end + 1)

    def read(self, count: int) -> bytes:
        while len(self._unread) < count:
            self._receive()
        data = bytes(memoryview(self._unread)[:count])
        del self._unread[:count]
        return data

    def _receive(self) -> None:
        if not (data := self._socket.recv(_RECEIVE_BYTES)):
            raise ConnectionError("the instrument closed the connection")
        self._unread += data


def transport_for(resource: MessageBasedResource) -> Transport:
    """pyvisa-py's sockets are reached through its internals, so each may be absent. A vendor's VISA has none."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    interface = getattr(session, "interface", None)
    if isinstance(interface, socket.socket):
        return SocketTransport(resource, interface)
    inner = getattr(interface, "sock", None) or getattr(interface, "_sync", None)  # VXI-11, HiSLIP
    return Transport(resource, inner if isinstance(inner, socket.socket) else None)
