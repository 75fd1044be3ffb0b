"""A 10 M-sample upload, read-back apart, against the same bytes over a bare socket.

    python -m tests.benchmarks.upload

The receivers run in another process, as an instrument would. The bare socket sends the driver's own
commands and blocks, encoded beforehand, in one call. It sends them to the same emulator, and to a sink
that only puts them into fresh memory.
"""

import multiprocessing
import socket
import time
from unittest.mock import patch

import numpy as np

from drivers import AWG_MODELS, awg_profile, open_awg, start_emulator
from drivers.awg.plan import Plan
from drivers.visa.transport import SocketTransport
from tests.benchmarks.timing import print_machine
from tests.drivers.support import port_of, single_for

SAMPLES = 10_000_032  # a multiple of every granularity
REPEATS = 9


def receive(model, pipe):
    """Serve an emulator, and be the sink for as many bytes as the pipe says."""
    with start_emulator(model) as emulator, socket.create_server(("127.0.0.1", 0)) as sink:
        pipe.send((emulator.resource, port_of(emulator), sink.getsockname()[1]))
        while size := pipe.recv():
            with sink.accept()[0] as peer:
                room = np.empty(size, np.uint8).data
                while room:
                    room = room[peer.recv_into(room) :]
                peer.sendall(b"1\n")


def bare(port, stream):
    with socket.create_connection(("127.0.0.1", port)) as peer, peer.makefile("rb") as replies:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        start = time.perf_counter()
        peer.sendall(stream)
        reply = replies.readline().strip()
        elapsed = time.perf_counter() - start
    if reply not in (b"1", b'0,"No error"'):
        raise RuntimeError(f"the receiver answered {reply!r}")
    return elapsed


def recorded(awg, playlist):
    """An upload's bytes without its queries, and one query to end on."""
    messages, send = [], SocketTransport.send

    def noting(self, *parts):
        if b"?" not in parts[0]:
            messages.extend(map(bytes, parts))
        send(self, *parts)

    with patch.object(SocketTransport, "send", noting):
        awg.upload(playlist)
    return b"".join([*messages, b"SYST:ERR?\n"])


def timed(awg, playlist):
    """The time of an upload without the reading back of its samples, and the time of that."""
    spent, read_back = [], Plan.first_wrong_sample

    def timing(self, scpi):
        start = time.perf_counter()
        problem = read_back(self, scpi)
        spent.append(time.perf_counter() - start)
        return problem

    with patch.object(Plan, "first_wrong_sample", timing):
        start = time.perf_counter()
        if not awg.upload(playlist).transferred:
            raise RuntimeError("the transfer was skipped")
        return time.perf_counter() - start - sum(spent), sum(spent)


def measure(model):
    playlist = single_for(awg_profile(model), SAMPLES)
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=receive, args=(model, theirs), daemon=True)
    process.start()
    resource, port, sink = ours.recv()
    wipe = b"*RST;:WLIS:WAV:DEL ALL;*OPC?\n" if model == "tek-awg5014" else b"*RST;*OPC?\n"
    rows = []
    with open_awg(model, resource) as awg:
        stream = recorded(awg, playlist)
        for _ in range(REPEATS):  # in turns, so that a busy moment does not fall on one of them only
            bare(port, wipe)
            same = bare(port, stream)
            bare(port, wipe)
            ours.send(len(stream))
            rows.append((same, bare(sink, stream), *timed(awg, playlist)))
    ours.send(0)
    process.join()
    return len(stream), *np.min(rows, axis=0)


def main():
    print_machine()
    print("| Model | MB | Upload | Bare, to the emulator | Ratio | Bare, to a sink | Ratio | Read-back |")
    print("|---" * 8 + "|")
    for model in AWG_MODELS:
        size, same, sink, upload, read_back = measure(model)
        print(
            f"| `{model}` | {size / 1e6:.0f} | {upload * 1e3:.0f} ms | {same * 1e3:.0f} ms | {upload / same:.2f} "
            f"| {sink * 1e3:.0f} ms | {upload / sink:.2f} | {read_back * 1e3:.0f} ms |"
        )


if __name__ == "__main__":
    main()
