"""One VISA connection, on which every call ends in bounded time.

After any failure the link closes for good: a late reply would otherwise answer the next query. VISA's
``clear()`` is no way out, since on a socket it tells the instrument nothing and can spin for ever.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from drivers.contract import AwgError, AwgFault, AwgUnreachable
from drivers.visa.transport import transport_for
from drivers.visa.watchdog import Watchdog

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
        self._interrupted = False
        self._transport = transport_for(self._resource)
        self._watchdog = Watchdog(self._transport.sever)
        with self._attempt("connecting"):
            self._transport.configure()
            self._transport.set_timeout(timeout_s)

    @property
    def usable(self) -> bool:
        """False once closed, or if an idle socket has hung up or holds bytes that nobody asked for."""
        return not (self._closed or self._interrupted or self._watchdog.fired) and self._transport.quiet()

    def write(self, command: str) -> None:
        """Send one message."""
        with self._attempt(command):
            self._transport.send(f"{command}\n".encode(_ENCODING))

    def write_block(self, command: str, payload: bytes | memoryview) -> None:
        """Send ``command``, which ends with its comma, and ``payload`` as a definite-length block."""
        count = str(len(payload))
        with self._attempt(command):
            self._transport.send(f"{command}#{len(count)}{count}".encode(_ENCODING), payload, b"\n")

    def query(self, command: str, timeout_s: float | None = None) -> str:
        """Ask for one line. ``timeout_s`` replaces the link's own for this query."""
        usual_s = self._timeout_s
        self._allow(timeout_s or usual_s)
        self.write(command)
        with self._attempt(command):
            reply = self._transport.read_line()
        self._allow(usual_s)
        return reply.decode(_ENCODING).strip()

    def _allow(self, timeout_s: float) -> None:
        if timeout_s != self._timeout_s:
            self._timeout_s = timeout_s
            with self._attempt("setting the timeout"):
                self._transport.set_timeout(timeout_s)

    def query_block(self, command: str, size: int) -> bytes:
        """Ask for a definite-length block of ``size`` bytes. It is read by count, never up to an LF."""
        self.write(command)
        read = self._transport.read
        with self._attempt(command):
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
            return payload

    def interrupt(self) -> None:
        """From any thread, make the call in progress, or else the next one, fail."""
        self._interrupted = True
        if not self._closed:
            self._transport.sever()

    def close(self) -> None:
        """Close this resource only: PyVISA shares its resource manager with the whole process."""
        if not self._closed:
            self._closed = True
            self._watchdog.close()
            with suppress(Exception):  # a dead connection may fail to close in any back end's own way
                self._resource.close()

    @contextmanager
    def _attempt(self, what: str) -> Iterator[None]:
        what = what if len(what) <= 80 else what[:77] + "..."
        if self._closed:
            raise AwgUnreachable(f"{self._device}: the connection was closed before {what}")
        try:
            if self._interrupted:
                raise InterruptedError
            with self._watchdog.watching(self._timeout_s):
                yield
        except BaseException as error:
            self.close()
            if isinstance(error, AwgError) or not isinstance(error, Exception):
                raise
            # Back ends raise VisaIOError, OSError, RPC errors and bare Exceptions.
            visa_timeout = getattr(error, "error_code", None) == StatusCode.error_timeout
            if self._interrupted:
                cause = "interrupted"
            elif self._watchdog.fired or visa_timeout or isinstance(error, TimeoutError):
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
