"""One VISA connection, on which every call ends in bounded time.

After any failure the link closes for good: a late reply would otherwise answer the next query. VISA's
``clear()`` is no way out, since on a socket it tells the instrument nothing and can spin for ever.
"""

import math
import select
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyvisa
from pyvisa.constants import VI_FALSE, VI_TRUE, ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource

from drivers.awg.watchdog import Watchdog
from drivers.errors import AwgError, AwgFault, AwgUnreachable

DEFAULT_VISA = ""  # PyVISA takes a vendor's library where one is installed, else pyvisa-py
PYVISA_PY = "@py"

_ENCODING = "latin-1"  # decodes any byte, so that another program's waveform names cannot break a reply


class Link:
    """Messages to and from one instrument. ``device`` names it in errors."""

    def __init__(self, device: str, resource: str, timeout_s: float, visa: str) -> None:
        self._device = device
        self._timeout_s = timeout_s
        self._resource = _open(device, resource, timeout_s, visa)
        self._closed = False
        # pyvisa-py's socket, reached through its internals. A vendor's VISA has none, and needs none.
        session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        interface = getattr(session, "interface", None)
        self._raw_socket = interface if isinstance(interface, socket.socket) else None
        self._socket = self._raw_socket or getattr(interface, "sock", None)  # the latter under VXI-11
        self._watchdog = Watchdog(timeout_s, self._break_socket)
        with self._attempt("connecting"):
            self._resource.timeout = math.ceil(timeout_s * 1000)
            self._resource.read_termination = "\n"
            self._resource.write_termination = "\n"
            if isinstance(self._socket, socket.socket):
                # With Nagle's algorithm, a query that follows a write waits some 40 ms. Some systems
                # refuse the option on a refused connection, which the first write reports better.
                with suppress(OSError):
                    self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def usable(self) -> bool:
        """False once closed, or if an idle socket has hung up or holds bytes that nobody asked for."""
        if self._closed or self._watchdog.fired:
            return False
        return self._raw_socket is None or not select.select([self._raw_socket], [], [], 0)[0]

    def write(self, command: str) -> None:
        self._send(command, b"")

    def write_block(self, command: str, payload: bytes) -> None:
        """Send ``command``, which ends with its comma, and ``payload`` as a definite-length block."""
        count = str(len(payload))
        self._send(command, f"#{len(count)}{count}".encode() + payload)

    def query(self, command: str) -> str:
        self.write(command)
        with self._attempt(command):
            self._await_reply()
            return self._resource.read_raw().decode(_ENCODING).strip()

    def query_block(self, command: str, size: int) -> bytes:
        """Ask for a definite-length block of ``size`` bytes. It is read by count, never up to an LF."""
        self.write(command)
        read = self._resource.read_bytes
        with self._attempt(command):
            self._await_reply()
            self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, VI_FALSE)
            header = read(2)
            if header[:1] == b"#" and header[1:] in b"123456789":
                header += read(int(header[1:]))
            if not header[2:].isdigit() or int(header[2:]) != size:
                raise AwgFault(f"{self._device}: {command} gave {header!r}..., not a block of {size} bytes")
            payload = read(size)
            end = read(1)
            if end == b"\r":
                end = read(1)
            if end != b"\n":
                raise AwgFault(f"{self._device}: {command} gave more than the {size} bytes it announced")
            self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, VI_TRUE)
            return payload

    def close(self) -> None:
        """Close this resource only: PyVISA shares its resource manager with the whole process."""
        if not self._closed:
            self._closed = True
            self._watchdog.close()
            with suppress(Exception):  # a dead connection may fail to close in any back end's own way
                self._resource.close()

    def _send(self, command: str, block: bytes) -> None:
        with self._attempt(command):
            self._resource.write_raw(b"".join((command.encode(_ENCODING), block, b"\n")))

    def _await_reply(self) -> None:
        """Tell a hang-up at once; pyvisa-py would spin until its timeout and then call it one."""
        if self._raw_socket is not None:
            if not select.select([self._raw_socket], [], [], self._timeout_s)[0]:
                raise TimeoutError
            if not self._raw_socket.recv(1, socket.MSG_PEEK):
                raise ConnectionError("the instrument closed the connection")

    def _break_socket(self) -> None:
        """Free a call that is stuck in pyvisa-py, whose socket writes have no timeout."""
        if isinstance(self._socket, socket.socket):
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            if sys.platform == "win32":  # where only closing is sure to wake a blocked call
                self._socket.close()

    @contextmanager
    def _attempt(self, what: str) -> Iterator[None]:
        what = what if len(what) <= 80 else what[:77] + "..."
        if self._closed:
            raise AwgUnreachable(f"{self._device}: the connection was closed before {what}")
        try:
            with self._watchdog.watching():
                yield
        except BaseException as error:
            self.close()
            if isinstance(error, AwgError) or not isinstance(error, Exception):
                raise
            # Back ends raise VisaIOError, OSError, RPC errors and bare Exceptions.
            visa_timeout = getattr(error, "error_code", None) == StatusCode.error_timeout
            if self._watchdog.fired or visa_timeout or isinstance(error, TimeoutError):
                cause = f"timed out after {self._timeout_s:g} s"
            else:
                cause = f"connection failed ({error})"
            raise AwgUnreachable(f"{self._device}: {cause} at {what}") from error


def _open(device: str, resource: str, timeout_s: float, visa: str) -> MessageBasedResource:
    try:
        opened = pyvisa.ResourceManager(visa).open_resource(resource, open_timeout=math.ceil(timeout_s * 1000))
    except Exception as error:  # pyvisa-py raises a bare Exception when it cannot connect
        raise AwgUnreachable(f"{device}: cannot connect ({error})") from error
    if not isinstance(opened, MessageBasedResource):
        opened.close()
        raise AwgUnreachable(f"{device}: {resource!r} is not a VISA resource that takes SCPI messages")
    return opened
