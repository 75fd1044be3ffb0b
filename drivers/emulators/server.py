"""The socket, threads and common commands that every emulated model shares."""

import select
import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from drivers.emulators.base import Emulator
from drivers.emulators.parser import Command, MessageReader, Token, commands
from drivers.emulators.status import ScpiError, Status
from drivers.emulators.table import CommandTable

LOG_LENGTH = 10_000

_HOST = "127.0.0.1"
_LOG_LINE = 200
_RECEIVE_BYTES = 1 << 18


class ScpiEmulator(Emulator):
    """Serves ``table`` to any number of clients, which share the instrument and its error queue.

    ``intercept`` is the place for faults. It sees each command before it runs, on its connection's
    thread and with no lock held. It may block (a stall), raise ScpiError (a queued error) or
    ConnectionError (a dropped connection), or return another command to run, or None to run none.
    """

    def __init__(self, table: CommandTable, port: int) -> None:
        self.intercept: Callable[[Command], Command | None] = lambda command: command
        self._table = table
        self._lock = threading.Lock()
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

    @property
    def resource(self) -> str:
        return self._resource

    @property
    def log(self) -> tuple[str, ...]:
        with self._lock:
            return tuple(self._log)

    def close(self) -> None:
        self._alarm.close()
        self._acceptor.join()
        with self._lock:
            for client in self._clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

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
                    if replies := self._run(message):
                        client.sendall(b";".join(replies) + b"\n")
        except ScpiError as error:  # an oversized message, whose end cannot be found
            with self._lock:
                self._status.record(error)
        except OSError:
            pass  # the client has gone, and its unfinished message with it
        finally:
            with self._lock:
                self._clients.discard(client)
                client.close()

    def _run(self, message: list[Token]) -> list[bytes]:
        """Carry out a message up to its first error. A query that fails gets no reply."""
        replies = []
        try:
            for received in commands(message):
                with self._lock:
                    self._log.append(str(received)[:_LOG_LINE])
                if (command := self.intercept(received)) is not None:
                    with self._lock:
                        reply = self._table.execute(command)
                    if reply is not None:
                        replies.append(reply)
        except ScpiError as error:
            with self._lock:
                self._status.record(error)
        return replies
