"""How `echodrive serve` ends. The outputs go off first, and nothing else can keep the process alive."""

import os
import queue
import signal
import sys
import threading
import time
from types import FrameType

import uvicorn

from service.cli import console
from service.instrument.owner import Owner

GRACE_S = 2
"""How long requests that are under way may take to end."""
_TIDY_S = GRACE_S + 3.0
"""How long the service may take to end by itself once the outputs are off. A locked store could take a minute."""
LAST_WORDS_S = 1.0
"""How long an ending process waits for somebody to read its output."""
_CTRL_CLOSE_EVENT = 2


class Server(uvicorn.Server):
    """A server that switches off at the first Ctrl+C, SIGTERM or closed terminal, before it waits for anything.

    A second signal skips the waits, but not the attempt to switch off. The exit status is 1 if "off" was not confirmed.
    """

    def __init__(self, config: uvicorn.Config, owner: Owner) -> None:
        super().__init__(config)
        self._owner = owner
        self._signals: queue.SimpleQueue[int] = queue.SimpleQueue()  # the one queue that a signal handler may use
        self._first_signal = threading.Event()
        for target in (self._end_in_good_order, self._end_in_a_hurry):
            threading.Thread(target=target, name="ending", daemon=True).start()
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # ignored under nohup
                signal.signal(number, self.handle_exit)
        if sys.platform == "win32":
            import ctypes

            self._console_handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(self._on_console_event)
            ctypes.windll.kernel32.SetConsoleCtrlHandler(self._console_handler, True)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Take a signal. This interrupts the main thread anywhere, so it only passes the signal on."""
        self.should_exit = True
        self._signals.put(sig)

    def _on_console_event(self, event: int) -> int:
        if event == _CTRL_CLOSE_EVENT:  # Windows ends the process as soon as this returns
            self._owner.close()
        return 0

    def _end_in_good_order(self) -> None:
        self._signals.get()
        self._first_signal.set()
        self._owner.shut_off()
        time.sleep(_TIDY_S)
        self._exit()

    def _end_in_a_hurry(self) -> None:
        self._first_signal.wait()
        self._signals.get()
        self._owner.shut_off(hurry=True)
        self._exit()

    def _exit(self) -> None:
        confirmed = self._owner.close()
        console.restore(LAST_WORDS_S)
        os._exit(0 if confirmed else 1)  # the store is safe against this, as it is against a kill
