"""The socket, threads and common commands that every emulated model shares."""

import re
import select
import socket
import threading
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

from drivers.contract import Emulator, NotLoaded, Playback
from drivers.emulators.cycle import Tracks
from drivers.emulators.faults import Faults
from drivers.emulators.scpi.parser import Command, MessageReader, Token, commands
from drivers.emulators.scpi.status import Code, ScpiError, Status
from drivers.emulators.scpi.table import CommandTable

LOG_LENGTH = 10_000

_HOST = "127.0.0.1"
_LOG_LINE = 200  # characters of a command that the log keeps
_RECEIVE_BYTES = 1 << 18


class ScpiEmulator(Emulator):
    """Serves ``table`` to any number of clients, which share the instrument and its error queue.

    A model fills the table and implements the abstract methods, which are called with the lock held.
    Its memory consults ``faults`` for the two kinds that need to know about samples.

    ``intercept`` serves tests that need more than ``inject``. It sees each command before it runs, on
    its connection's thread and with no lock held. It may block, raise ScpiError or ConnectionError,
    or return another command to run, or None to run none.
    """

    waits_for_run: ClassVar[str]  # the headers that wait for a slow run command, as a regular expression

    def __init__(self, table: CommandTable, faults: Faults, port: int) -> None:
        self.iq_channels = (1, 2)
        self.faults = faults
        self.intercept: Callable[[Command], Command | None] = lambda command: command
        self._table = table
        self._lock = threading.Condition()
        self._slow_runs: list[threading.Thread] = []
        self._queued: deque[object] = deque()  # one token for each command that waits behind a slow run
        self._log: deque[str] = deque(maxlen=LOG_LENGTH)
        self._status = Status()
        table.add("*CLS", self._status.clear)
        table.add("*ESR?", self._status.read_events)
        table.add("*STB?", self._status.status_byte)
        table.add("*OPC?", lambda: 1)  # commands finish before the next one is read
        table.add("*WAI", lambda: None)
        table.add("SYSTem:ERRor[:NEXT]?", self._status.next_error)

        self._clients: set[socket.socket] = set()
        self._listener = socket.create_server((_HOST, port))
        self._listener.setblocking(False)
        self._resource = f"TCPIP::{_HOST}::{self._listener.getsockname()[1]}::SOCKET"
        # Closing a listener does not wake its thread on every system; closing one of a pair does.
        self._alarm, self._woken = socket.socketpair()
        self._acceptor = threading.Thread(target=self._accept, name="awg-emulator", daemon=True)
        self._acceptor.start()

    @abstractmethod
    def _power_on(self) -> None:
        """Lose the memory and reset every setting."""

    @abstractmethod
    def _tracks(self, i_channel: int, q_channel: int) -> Tracks:
        """Raises ScpiError if there is nothing to play."""

    def _run_command(self, begin: Callable[[], None]) -> None:
        """For a model's run command to call. ``begin`` starts the run: now, or when a slow run ends."""
        if not (fault := self.faults.strike("slow_run")):
            begin()
            return

        def finish() -> None:
            fault.cleared.wait(fault.delay_s)
            with self._lock:
                if thread in self._slow_runs:  # or else it went with the power
                    self._slow_runs.remove(thread)
                    try:
                        begin()
                    except ScpiError as error:
                        self._status.record(error)
                self._lock.notify_all()

        thread = threading.Thread(target=finish, name="awg-slow-run", daemon=True)
        self._slow_runs.append(thread)
        thread.start()

    def _await_turn(self, command: Command) -> None:
        """Commands that a slow run holds up are carried out after it, in the order of their arrival."""
        if (self._slow_runs or self._queued) and re.fullmatch(self.waits_for_run, command.header):
            self._queued.append(token := object())
            self._lock.wait_for(lambda: not self._slow_runs and self._queued[0] is token)
            self._queued.popleft()
            self._lock.notify_all()

    def playback(self, *, channels: tuple[int, int] | None = None) -> Playback:
        """What one cycle would play. See ``Emulator.playback``."""
        with self._lock:
            return self._playing(channels).unrolled()

    def loops(self, *, channels: tuple[int, int] | None = None) -> list[list[tuple[Playback, int]]]:
        """The same in loops. See ``Emulator.loops``."""
        with self._lock:
            return self._playing(channels).looped()

    def _playing(self, channels: tuple[int, int] | None) -> Tracks:
        try:
            return self._tracks(*(channels or self.iq_channels))
        except ScpiError as error:
            raise NotLoaded(f"the emulated AWG has no shot to play: {error}") from None

    def inject(
        self, kind: str, *, after_commands: int = 0, in_block: bool = False, delay_s: float = 60.0, repeat: bool = False
    ) -> None:
        """Add a fault. See ``Emulator.inject``."""
        with self._lock:
            self.faults.add(kind, after_commands, in_block, delay_s, repeat)

    def clear_faults(self) -> None:
        """Forget the waiting faults, and end those that have struck."""
        with self._lock:
            self.faults.clear()

    @property
    def resource(self) -> str:
        """The VISA address of the raw socket."""
        return self._resource

    @property
    def log(self) -> tuple[str, ...]:
        """The last ``LOG_LENGTH`` commands, oldest first."""
        with self._lock:
            return tuple(self._log)

    def close(self) -> None:
        """Drop every connection and stop serving."""
        self._alarm.close()
        self._acceptor.join()
        with self._lock:
            self._hang_up()
            self.faults.clear()

    def _hang_up(self) -> None:
        for client in self._clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        self._clients.clear()
        self._slow_runs.clear()
        self._lock.notify_all()

    def _accept(self) -> None:
        with self._listener, self._woken:
            while self._woken not in select.select([self._listener, self._woken], [], [])[0]:
                try:
                    client, _ = self._listener.accept()
                except (BlockingIOError, ConnectionError):  # the client gave up first
                    continue
                with self._lock:
                    self._clients.add(client)
                threading.Thread(target=self._serve, args=(client,), name="awg-client", daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        reader = MessageReader()
        try:
            client.setblocking(True)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := client.recv(_RECEIVE_BYTES):
                for message in reader.feed(data):
                    if replies := self._run(client, message):
                        client.sendall(b";".join(replies) + b"\n")
                if reader.in_block:
                    self._fail_in_block()
        except ScpiError as error:  # an oversized message, whose end cannot be found
            with self._lock:
                self._status.record(error)
        except OSError:
            pass  # the client has gone, and its unfinished message with it
        finally:
            with self._lock:
                self._clients.discard(client)
                client.close()

    def _run(self, client: socket.socket, message: list[Token]) -> list[bytes]:
        """Carry out a message up to its first error. A query that fails gets no reply."""
        replies: list[bytes] = []
        try:
            for received in commands(message):
                with self._lock:
                    self._log.append(str(received)[:_LOG_LINE])
                if (command := self.intercept(received)) is not None:
                    self._execute(client, command, replies)
        except ScpiError as error:
            with self._lock:
                self._status.record(error)
        finally:
            with self._lock:
                if conflict := self._table.coupled.settle():
                    self._status.record(conflict)
        return replies

    def _execute(self, client: socket.socket, command: Command, replies: list[bytes]) -> None:
        """Carry out ``command`` and add its reply to ``replies``, unless a fault strikes."""
        faults, is_query = self.faults, command.header.endswith("?")
        with self._lock:
            self._await_turn(command)
            if client not in self._clients:  # what it had sent went with the power
                raise ConnectionError
            faults.begin_command(any(isinstance(param, bytes) for param in command.params))
            if faults.strike("power_cycle"):
                self._power_on()
                self._status.power_on()
                self._hang_up()
                raise ConnectionError
            stall = faults.strike("stall")
            drop = None if stall else faults.strike("drop")
            late = faults.strike("late") if is_query and not (stall or drop) else None
            if not (stall or drop or is_query) and faults.strike("error"):
                raise ScpiError(Code.HARDWARE_ERROR, f"injected at {command.header}")
            if not stall and (is_query or not drop) and (reply := self._table.execute(command)) is not None:
                replies.append(reply)
        if late:
            late.cleared.wait(late.delay_s)
        if stall:
            stall.cleared.wait()
        if drop:
            whole = b";".join(replies)
            client.sendall(whole[: len(whole) // 2])
        if stall or drop:
            raise ConnectionError

    def _fail_in_block(self) -> None:
        """A block too long to arrive at once meets a stall or a drop while it is still being sent."""
        with self._lock:
            fault = self.faults.strike_in_block("stall") or self.faults.strike_in_block("drop")
        if fault:
            if fault.kind == "stall":
                fault.cleared.wait()
            raise ConnectionError
