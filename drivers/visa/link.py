"""One VISA connection, on which every call ends in bounded time and can be interrupted.

After any failure the link closes for good: a late reply would otherwise answer the next query. VISA's
``clear()`` is no way out, since on a socket it tells the instrument nothing and can spin for ever.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from drivers.contract import AwgError, AwgFault, AwgUnreachable
from drivers.visa.transport import Transport, transport_for
from drivers.visa.watchdog import Watchdog
from drivers.visa.worker import Worker

DEFAULT_VISA = ""  # PyVISA takes a vendor's library where one is installed, else pyvisa-py
PYVISA_PY = "@py"

_ENCODING = "latin-1"  # decodes any byte, so that another program's waveform names cannot break a reply
_QUOTED = 80  # characters of a command that an error repeats
_GOODBYE_S = 0.25  # for an instrument to acknowledge the end of a sound link; a stop may be waiting for it

_Result = TypeVar("_Result")


class Link:
    """Messages to and from one instrument, once ``connect`` has been called.

    Every method raises AwgUnreachable if the connection fails, times out or is interrupted.

    Args:
        device: Names the instrument in errors.
        timeout_s: How long connecting, a write or a reply may take.
    """

    _transport: Transport

    def __init__(self, device: str, timeout_s: float) -> None:
        self._device = device
        self._timeout_s = timeout_s
        self._connected = self._closed = self._interrupted = False
        self._worker = Worker()
        self._watchdog = Watchdog(self._sever)

    @property
    def usable(self) -> bool:
        """False once closed, or if an idle socket has hung up or holds bytes that nobody asked for."""
        return self._connected and not (self._closed or self._worker.abandoned) and self._transport.quiet()

    def connect(self, resource: str, visa: str) -> None:
        """Open the VISA address ``resource`` with the library ``visa``."""
        try:
            manager = pyvisa.ResourceManager(visa)  # loads the library, which does not count against the timeout
        except Exception as error:
            raise AwgUnreachable(f"{self._device}: cannot connect ({error})") from error
        self._attempt("connecting", lambda: self._open(manager, resource))

    def write(self, command: str) -> None:
        """Send one message."""
        self._attempt(command, lambda: self._transport.send(f"{command}\n".encode(_ENCODING)))

    def write_block(self, command: str, payload: bytes | memoryview) -> None:
        """Send ``command``, which ends with its comma, and ``payload`` as a definite-length block."""
        count = str(len(payload))
        head = f"{command}#{len(count)}{count}".encode(_ENCODING)
        self._attempt(command, lambda: self._transport.send(head, payload, b"\n"))

    def query(self, command: str) -> str:
        """Ask for one line."""
        self.write(command)
        return self._attempt(command, self._transport.read_line).decode(_ENCODING).strip()

    def query_block(self, command: str, size: int) -> bytes:
        """Ask for a definite-length block of ``size`` bytes. It is read by count, never up to an LF."""
        self.write(command)
        return self._attempt(command, lambda: self._read_block(command, size))

    @contextmanager
    def allowing(self, timeout_s: float) -> Iterator[None]:
        """Within this block, each write or reply may take ``timeout_s`` in place of the link's own limit."""
        usual_s = self._timeout_s
        self._allow(timeout_s)
        try:
            yield
        finally:
            if not self._closed:
                self._allow(usual_s)

    @contextmanager
    def recallable(self) -> Iterator[None]:
        """If the link fails within this block, what the network has not yet delivered is discarded.

        The operating system would otherwise go on sending it for minutes, and deliver it when a cable is back.
        """
        self._transport.discard_on_close(True)
        try:
            yield
        finally:
            if not self._closed:
                self._transport.discard_on_close(False)

    def interrupt(self) -> None:
        """From any thread, make the call in progress, or else the next one, fail."""
        self._interrupted = True
        self._sever()

    def close(self) -> None:
        """Close this resource only, since PyVISA shares its resource manager with the whole process."""
        if not self._closed:
            self._closed = True
            self._watchdog.close()
            self._worker.finish(self._release, 0 if self._worker.abandoned else _GOODBYE_S)
            self._sever()

    def _open(self, manager: pyvisa.ResourceManager, resource: str) -> None:
        try:
            opened = manager.open_resource(resource, open_timeout=math.ceil(self._timeout_s * 1000))
        except Exception as error:  # pyvisa-py raises a bare Exception when it cannot connect
            raise AwgUnreachable(f"{self._device}: cannot connect ({error})") from error
        if not isinstance(opened, MessageBasedResource):
            opened.close()
            raise AwgUnreachable(f"{self._device}: {resource!r} is not a VISA resource that takes SCPI messages")
        self._transport = transport_for(opened)
        self._connected = True
        self._transport.configure()
        self._transport.set_timeout(self._timeout_s)

    def _release(self) -> None:
        if self._connected:  # perhaps only after the caller had given up
            self._transport.close()

    def _sever(self) -> None:
        self._worker.abandon()
        if self._connected:
            self._transport.sever()

    def _allow(self, timeout_s: float) -> None:
        if timeout_s != self._timeout_s:
            self._timeout_s = timeout_s
            self._attempt("setting the timeout", lambda: self._transport.set_timeout(timeout_s))

    def _read_block(self, command: str, size: int) -> bytes:
        read = self._transport.read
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

    def _attempt(self, what: str, job: Callable[[], _Result]) -> _Result:
        what = what if len(what) <= _QUOTED else f"{what[:_QUOTED]}..."
        if self._closed:
            raise AwgUnreachable(f"{self._device}: the connection was closed before {what}")
        try:
            if self._interrupted:
                raise InterruptedError
            with self._watchdog.watching(self._timeout_s):
                return job() if self._connected and self._transport.wakes_when_severed else self._worker.call(job)
        except BaseException as error:
            self._sever()
            self.close()
            if isinstance(error, AwgError) or not isinstance(error, Exception):
                raise
            raise AwgUnreachable(f"{self._device}: {self._cause(error)} at {what}") from error

    def _cause(self, error: Exception) -> str:
        """Back ends raise VisaIOError, OSError, RPC errors and bare Exceptions."""
        if self._interrupted:
            return "interrupted"
        visa_timeout = getattr(error, "error_code", None) == StatusCode.error_timeout
        if self._watchdog.fired or visa_timeout or isinstance(error, TimeoutError):
            return f"timed out after {self._timeout_s:g} s"
        return f"connection failed ({error})"
