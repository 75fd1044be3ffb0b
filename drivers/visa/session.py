"""A driver's link over time: replaced after a failure, and open to interruption from another thread."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drivers.contract import AwgUnreachable, PlaylistRefused
from drivers.visa.link import DEFAULT_VISA, PYVISA_PY, Link

PROMPT_S = 1.0
"""How long to wait for an instrument while a stop is waiting: half of the 2 s in which one should get through."""


class Session:
    """Holds at most one link to an instrument.

    Args:
        device: Names the instrument in errors.
        resource: Its VISA address.
        pure_python: Whether to use pyvisa-py even where a vendor's VISA is installed.
        lost: Called whenever the link is given up, since the instrument may change unseen from then on.
    """

    def __init__(self, device: str, resource: str, *, pure_python: bool, lost: Callable[[], None]) -> None:
        self.closed = False
        self._device = device
        self._resource = resource
        self._visa = PYVISA_PY if pure_python else DEFAULT_VISA
        self._lost = lost
        self._guard = threading.Lock()  # for the attributes below, which interrupt() uses
        self._link: Link | None = None
        self._calls = 0  # under way; the stop that follows a failure lies within the call that failed
        self._interrupted = False  # the innermost call
        self._hurried = False  # the outermost call was interrupted, so whatever it still does has little time

    @property
    def link(self) -> Link | None:
        """The link, if there is one that is fit for use."""
        return self._link if self._link is not None and self._link.usable else None

    @contextmanager
    def call(self) -> Iterator[None]:
        """Mark one use of the instrument, which ``interrupt`` can break off. Any error but a refusal costs the link."""
        if self.closed:
            raise AwgUnreachable(f"{self._device}: the driver has been closed")
        with self._guard:
            self._hurried &= self._calls > 0
            self._calls, self._interrupted = self._calls + 1, False
        try:
            yield
        except BaseException as error:
            if not isinstance(error, PlaylistRefused):
                self._disconnect()
            raise
        finally:
            with self._guard:
                self._calls -= 1

    @contextmanager
    def reconnecting(self, timeout_s: float) -> Iterator[Link]:
        """Open a new link, and keep it unless the block fails. A write or a reply on it may take ``timeout_s``."""
        self._disconnect()
        link = Link(self._device, min(timeout_s, PROMPT_S) if self._hurried else timeout_s)
        with self._guard:
            self._link = link
            if self._interrupted:
                link.interrupt()
        try:
            link.connect(self._resource, self._visa)
            yield link
        except BaseException:
            self._disconnect()
            raise

    def interrupt(self) -> None:
        """From any thread, make the call that is under way fail. With none, do nothing."""
        with self._guard:
            if self._calls:
                self._interrupted = self._hurried = True
                if self._link is not None:
                    self._link.interrupt()

    def close(self) -> None:
        """Give up the link, and refuse all further calls."""
        self.closed = True
        self._disconnect()

    def _disconnect(self) -> None:
        self._lost()
        with self._guard:
            link, self._link = self._link, None
        if link is not None:
            link.close()
