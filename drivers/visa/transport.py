"""Bytes to and from an open VISA resource, and ways to cut the connection under it."""

import math
import select
import socket
import struct
import sys
from contextlib import suppress

from pyvisa.constants import VI_FALSE, VI_NULL, VI_TRUE, ResourceAttribute
from pyvisa.resources import MessageBasedResource

_RECEIVE_BYTES = 1 << 18  # per read of a raw socket: enough that the calls cost little beside the copying
_SPARE_BYTES = 256  # the commands before equal blocks differ a little in length
_LINGER = struct.Struct("HH" if sys.platform == "win32" else "ii")


class Transport:
    """Goes through VISA's own reads and writes, so it serves any back end and any kind of resource.

    Args:
        resource: The open resource.
        sock: The socket under it, where the back end lets us see one.
    """

    wakes_when_severed = False
    """Whether ``sever`` is sure to end a blocked call. If not, calls need a thread that can be left behind."""

    def __init__(self, resource: MessageBasedResource, sock: socket.socket | None) -> None:
        self._resource = resource
        self._socket = sock

    def configure(self) -> None:
        """End messages with LF, and send them without delay."""
        self._resource.read_termination = "\n"
        self._resource.write_termination = "\n"
        # With Nagle's algorithm, a query that follows a write waits some 40 ms.
        self._set_option(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def set_timeout(self, timeout_s: float) -> None:
        """Set the back end's own time limit for a call."""
        self._resource.timeout = math.ceil(timeout_s * 1000)

    def discard_on_close(self, discard: bool) -> None:
        """Choose whether closing the socket drops the bytes that it has not yet delivered."""
        self._set_option(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER.pack(discard, 0))

    def quiet(self) -> bool:
        """False if the peer is known to have hung up, or to have sent bytes that nobody asked for."""
        return self._socket is None or not select.select([self._socket], [], [], 0)[0]

    def send(self, *parts: bytes | memoryview) -> None:
        """Send one message."""
        self._resource.write_raw(b"".join(parts))

    def read_line(self) -> bytes:
        """Read up to an LF, or to the end of the reply."""
        # Not read_raw(): if a reply fills its last chunk exactly, pyvisa-py waits for another until it times out.
        size, chunks = self._resource.chunk_size, list[bytes]()
        while not chunks or (len(chunks[-1]) == size and not chunks[-1].endswith(b"\n")):
            chunks.append(self._resource.read_bytes(size, break_on_termchar=True))
        return b"".join(chunks)

    def read(self, count: int) -> bytes:
        """Read exactly ``count`` bytes, whatever they are."""
        self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, VI_FALSE)
        data = bytearray()
        while len(data) < count:
            # The break also comes at the end of a reply, past which pyvisa-py's HiSLIP would spin for ever.
            if not (chunk := self._resource.read_bytes(count - len(data), _RECEIVE_BYTES, break_on_termchar=True)):
                raise ConnectionError("the reply ended early")
            data += chunk
        self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, VI_TRUE)
        return bytes(data)

    def sever(self) -> None:
        """From any thread, cut the connection under a blocked call. It is of no use afterwards."""
        if self._socket is None:
            with suppress(Exception):  # not every VISA can abort a call; its timeout then ends it
                self._resource.visalib.terminate(self._resource.session, VI_NULL, VI_NULL)  # type: ignore[arg-type]
            return
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        if sys.platform == "win32":  # where only closing is sure to wake a blocked call
            self._socket.close()

    def close(self) -> None:
        """Close the resource. Over VXI-11 this waits for the instrument."""
        self._resource.close()

    def _set_option(self, level: int, option: int, value: int | bytes) -> None:
        if self._socket is not None:
            with suppress(OSError):  # some systems refuse options on a dead connection, which a write reports better
                self._socket.setsockopt(level, option, value)


class SocketTransport(Transport):
    """Goes straight over the raw socket that pyvisa-py opened.

    pyvisa-py itself would write 4096 bytes at a time, and would take a hang-up for silence and spin
    until its timeout.
    """

    wakes_when_severed = True
    _socket: socket.socket

    def __init__(self, resource: MessageBasedResource, sock: socket.socket) -> None:
        super().__init__(resource, sock)
        self._unread = bytearray()
        self._outgoing = memoryview(bytearray())

    def set_timeout(self, timeout_s: float) -> None:
        """Set the socket's time limit for a call."""
        self._socket.settimeout(timeout_s)

    def quiet(self) -> bool:
        """False also if the last reply was longer than what was read of it."""
        return not self._unread and super().quiet()

    def send(self, *parts: bytes | memoryview) -> None:
        """Send one message in one call, which wakes the receiver once."""
        size = sum(map(len, parts))
        if size > len(self._outgoing):  # a buffer that is kept costs no page faults
            self._outgoing = memoryview(bytearray(size + _SPARE_BYTES))
        at = 0
        for part in parts:
            self._outgoing[at : at + len(part)] = part
            at += len(part)
        self._socket.sendall(self._outgoing[:size])

    def read_line(self) -> bytes:
        """Read up to an LF."""
        searched = 0
        while (end := self._unread.find(b"\n", searched)) < 0:
            searched = len(self._unread)
            self._receive()
        return self.read(end + 1)

    def read(self, count: int) -> bytes:
        """Read exactly ``count`` bytes, whatever they are."""
        while len(self._unread) < count:
            self._receive()
        data = bytes(memoryview(self._unread)[:count])
        del self._unread[:count]
        return data

    def _receive(self) -> None:
        self._unread += _unless_hung_up(self._socket.recv(_RECEIVE_BYTES))


class _Vxi11Socket(socket.socket):
    """Raises at a hang-up, which pyvisa-py's VXI-11 client would take for silence and spin on until its timeout."""

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        return _unless_hung_up(super().recv(size, flags))


def transport_for(resource: MessageBasedResource) -> Transport:
    """The best transport for an open resource.

    pyvisa-py's sockets are reached through its internals, so each may be absent. A vendor's VISA shows none.
    """
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    interface = getattr(session, "interface", None)
    if isinstance(interface, socket.socket):
        return SocketTransport(resource, interface)
    if interface is not None and isinstance(vxi11 := getattr(interface, "sock", None), socket.socket):
        interface.sock = _Vxi11Socket(fileno=vxi11.detach())
        return Transport(resource, interface.sock)
    hislip = getattr(interface, "_sync", None)
    return Transport(resource, hislip if isinstance(hislip, socket.socket) else None)


def _unless_hung_up(received: bytes) -> bytes:
    if not received:
        raise ConnectionError("the instrument closed the connection")
    return received
