"""VXI-11, HiSLIP and raw-socket servers on loopback, in front of an emulator.

Each link gets a connection of its own to the emulator, so every fault that the emulator can show comes through.
A gateway adds the faults that belong to the network. It shares no code with pyvisa-py or the drivers.
"""

import select
import socket
import struct
import threading
from contextlib import suppress

from tests.drivers.support import port_of


class Gateway:
    """Passes a raw socket through. The subclasses speak a protocol on the client's side.

    Add "connect" or "close" to ``hangs_at`` to leave that step unanswered. ``hanging`` is set once one has been.
    """

    address = "TCPIP::127.0.0.1::{}::SOCKET"

    def __init__(self, emulator):
        self.emulator = emulator
        self.hangs_at = set()
        self.hanging = threading.Event()
        self.links = set()
        self._silent = set()
        self._closed = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.resource = self.address.format(self._listener.getsockname()[1])
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def close_links(self):
        """Hang up, as an instrument does on links that have been idle."""
        for client in list(self.links):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def silence_links(self):
        """Let the present links die without a sign, as when a firewall forgets them. New ones are served."""
        self._silent |= self.links

    def __enter__(self):
        return self

    def __exit__(self, *exc_info):
        self._closed = True
        socket.create_connection(self._listener.getsockname()).close()  # wakes the acceptor
        self._acceptor.join()
        self.close_links()

    def _accept(self):
        with self._listener:
            while True:
                client = self._listener.accept()[0]
                if self._closed:
                    return client.close()
                self.links.add(client)
                threading.Thread(target=self._link, args=(client,), daemon=True).start()

    def _link(self, client):
        with client, suppress(OSError), socket.create_connection(("127.0.0.1", port_of(self.emulator))) as instrument:
            for end in (client, instrument):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._serve(client, instrument)
        self.links.discard(client)

    def _serve(self, client, instrument):
        self._step("connect", client)
        while True:
            if readable(client, instrument) is client:
                instrument.sendall(self._some(client))
            else:
                client.sendall(some(instrument))

    def _step(self, name, client):
        if name in self.hangs_at:
            self._hang(client)

    def _hang(self, client):
        """Answer nothing until the client hangs up."""
        self.hanging.set()
        while True:
            some(client)

    def _some(self, client, most=1 << 18):
        data = some(client, most)
        if client in self._silent:
            self._hang(client)
        return data

    def _exactly(self, client, count):
        data = bytearray()
        while len(data) < count:
            data += self._some(client, count - len(data))
        return bytes(data)


class Vxi11Gateway(Gateway):
    """The core channel of VXI-11: ONC RPC calls in records, on a port that the address gives."""

    address = "TCPIP::127.0.0.1,{}::INSTR"
    CREATE_LINK, WRITE, READ, DESTROY_LINK = 10, 11, 12, 23
    LAST_FRAGMENT, MAX_WRITE = 1 << 31, 1 << 16
    TERMCHAR_SET = 0x80
    BY_COUNT, BY_TERMCHAR, BY_END = 1, 2, 4
    NOT_SUPPORTED, TIMED_OUT = 8, 15

    def _serve(self, client, instrument):
        unread = bytearray()
        while True:
            call = self._record(client)
            xid, *_, procedure = struct.unpack_from(">6I", call)
            arguments = call[40:]  # after two empty credentials
            if procedure == self.CREATE_LINK:
                self._step("connect", client)
                result = struct.pack(">4I", 0, 1, 0, self.MAX_WRITE)
            elif procedure == self.WRITE:
                size = struct.unpack_from(">5I", arguments)[4]
                instrument.sendall(arguments[20 : 20 + size])
                result = struct.pack(">2I", 0, size)
            elif procedure == self.READ:
                result = self._read(client, instrument, unread, arguments)
            elif procedure == self.DESTROY_LINK:
                self._step("close", client)
                result = struct.pack(">I", 0)
            else:
                result = struct.pack(">I", self.NOT_SUPPORTED)
            client.sendall(struct.pack(">7I", self.LAST_FRAGMENT | 24 + len(result), xid, 1, 0, 0, 0, 0) + result)

    def _record(self, client):
        record, mark = b"", 0
        while not mark & self.LAST_FRAGMENT:
            (mark,) = struct.unpack(">I", self._exactly(client, 4))
            record += self._exactly(client, mark & ~self.LAST_FRAGMENT)
        return record

    def _read(self, client, instrument, unread, arguments):
        _, most, timeout_ms, _, flags, termchar = struct.unpack_from(">6I", arguments)
        if not unread:
            if (ready := readable(client, instrument, timeout_ms / 1000)) is None:
                return struct.pack(">3I", self.TIMED_OUT, 0, 0)
            if ready is client:
                raise ConnectionError  # it can only have hung up
            unread += whole_reply(instrument)
        found = unread.find(termchar, 0, most) + 1 if flags & self.TERMCHAR_SET else 0
        data = bytes(unread[: found or most])
        del unread[: len(data)]
        reason = self.BY_COUNT * (len(data) == most) | self.BY_TERMCHAR * bool(found) | self.BY_END * (not unread)
        return struct.pack(">3I", 0, reason, len(data)) + data + bytes(-len(data) % 4)


class HislipGateway(Gateway):
    """HiSLIP in synchronised mode. A session is two connections, and SCPI travels on the first."""

    address = "TCPIP::127.0.0.1::hislip0,{}::INSTR"
    HEADER = struct.Struct(">2sBBIQ")
    INITIALIZE, DATA, DATA_END, MAX_SIZE, ASYNC_INITIALIZE = 0, 6, 7, 15, 17
    MAX_MESSAGE = 1 << 16

    def _serve(self, client, instrument):
        def send(kind, parameter=0, payload=b""):
            client.sendall(self.HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload)

        message_id, most = 0, self.MAX_MESSAGE - self.HEADER.size
        while True:
            if readable(client, instrument) is instrument:
                reply = whole_reply(instrument)
                for at in range(0, len(reply), most):
                    send(self.DATA if at + most < len(reply) else self.DATA_END, message_id, reply[at : at + most])
                continue
            _, kind, _, parameter, size = self.HEADER.unpack(self._exactly(client, self.HEADER.size))
            payload = self._exactly(client, size)
            if kind in (self.DATA, self.DATA_END):
                message_id = parameter
                instrument.sendall(payload)
            elif kind == self.MAX_SIZE:
                send(kind + 1, 0, struct.pack(">Q", self.MAX_MESSAGE))
            elif kind in (self.INITIALIZE, self.ASYNC_INITIALIZE):
                self._step("connect", client)
                send(kind + 1, 0x0100_0001)  # version 1.0, session 1


GATEWAYS = {"socket": Gateway, "vxi11": Vxi11Gateway, "hislip": HislipGateway}


def readable(client, instrument, timeout_s=None):
    return next(iter(select.select([client, instrument], [], [], timeout_s)[0]), None)


def some(sock, most=1 << 18):
    if not (data := sock.recv(most)):
        raise ConnectionError
    return data


def whole_reply(instrument):
    """One line, or one block with its LF."""
    reply = bytearray(some(instrument))
    while len(reply) < _block_end(reply) + 1 or not reply.endswith(b"\n"):
        reply += some(instrument)
    return bytes(reply)


def _block_end(reply):
    digits = int(reply[1:2] or 0) if reply.startswith(b"#") else 0
    return digits and 2 + digits + int(reply[2 : 2 + digits] or 0)
