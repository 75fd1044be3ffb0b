"""Playlists, a bare-socket SCPI client and faults for the emulator."""

import socket
import threading
import time
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from drivers import Playlist, Segment

MODEL = "tek-awg5014"
PATIENT = {"timeout_s": 3600.0, "run_timeout_s": 3600.0}


def noise(length, seed=0, max_code=8191, idle=(0, 0)):
    """Random codes and markers, with an idle sample at each end."""
    rng = np.random.default_rng(seed)
    i, q = rng.integers(-max_code, max_code + 1, (2, length), dtype=np.int16)
    markers = rng.integers(0, 4, length, dtype=np.uint8)
    for array, end in zip((i, q, markers), (*idle, 0), strict=True):
        array[[0, -1]] = end
    return Segment(i, q, markers)


def playlist(segments=None, steps=None, rate=1e9, volts=0.25, repetition=100.0):
    if segments is None:
        segments, steps = (noise(250), noise(301, 1)), ((0, 1), (1, 5), (0, 2)) if steps is None else steps
    if steps is None:
        steps = [(index, 1) for index in range(len(segments))]
    return Playlist(rate, volts, tuple(segments), tuple(steps), repetition)


def shot_for(profile, seed=0, **changes):
    """A playlist with a loop that fits ``profile``, and so any model."""
    idle = changes.get("idle_codes", (0, 0))
    lengths = (profile.min_length, profile.min_length + 3 * profile.granularity)
    segments = [noise(length, seed + k, profile.max_code, idle) for k, length in enumerate(lengths)]
    return replace(playlist(segments, ((0, 1), (1, 5), (0, 2))), **changes)


def single_for(profile, length=None, seed=0):
    """One segment played once, which needs no sequencer."""
    return playlist([noise(length or profile.min_length, seed, profile.max_code)])


def assert_plays(emulator, wanted, max_code=8191):
    def unrolled(part):
        return np.concatenate([getattr(wanted.segments[k], part) for k, n in wanted.steps for _ in range(n)])

    played = emulator.playback()
    assert played.sample_rate_hz == wanted.sample_rate_hz
    np.testing.assert_array_equal(played.i_volts, unrolled("i") * (wanted.range_volts / max_code), strict=True)
    np.testing.assert_array_equal(played.q_volts, unrolled("q") * (wanted.range_volts / max_code), strict=True)
    np.testing.assert_array_equal(played.gate, np.isin(unrolled("markers"), (1, 3)), strict=True)
    np.testing.assert_array_equal(played.trigger, np.isin(unrolled("markers"), (2, 3)), strict=True)
    starts = np.cumsum([0, *(wanted.segments[k].i.size * n for k, n in wanted.steps)])
    looped = [(piece, plays) for shot in emulator.loops() for piece, plays in shot]
    for name in ("i_volts", "q_volts", "gate", "trigger"):
        joined = np.concatenate([np.tile(getattr(piece, name), plays) for piece, plays in looped])
        np.testing.assert_array_equal(joined, getattr(played, name))
    assert played.shot_starts == tuple(starts[list(wanted.waits)])


def block(payload):
    count = str(len(payload))
    return f"#{len(count)}{count}".encode() + payload


def port_of(emulator):
    return int(emulator.resource.split("::")[2])


class Client:
    """Another program on the same instrument. It shares no code with the driver."""

    def __init__(self, emulator):
        self.socket = socket.create_connection(("127.0.0.1", port_of(emulator)), timeout=10)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")

    def ask(self, query):
        self.socket.sendall(query.encode("latin-1") + b"\n")
        return self.replies.readline().decode("latin-1").removesuffix("\n")

    def error_after(self, message):
        """The number of the first error that ``message`` queues, or 0."""
        self.socket.sendall((message if isinstance(message, bytes) else message.encode("latin-1")) + b"\n")
        return int(self.ask("SYST:ERR?").split(",")[0])

    def do(self, *messages):
        for message in messages:
            assert self.error_after(message) == 0, message

    def load(self, name, payload, kind="INT"):
        samples = len(payload) // {"INT": 2, "REAL": 5}[kind]
        self.do(f'WLIS:WAV:NEW "{name}",{samples},{kind}', f'WLIS:WAV:DATA "{name}",'.encode() + block(payload))

    def names(self):
        return [self.ask(f"WLIS:NAME? {index}") for index in range(int(self.ask("WLIS:SIZE?")))]

    def is_off(self):
        return self.ask("AWGC:RST?;:OUTP1?;:OUTP2?;:OUTP3?;:OUTP4?") == "0;0;0;0;0"

    def close(self):
        self.replies.close()
        self.socket.close()


def in_background(call, *arguments):
    """A future of the call. Its thread cannot keep the tests from ending if the call hangs."""
    future = Future()

    def run():
        try:
            future.set_result(call(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def until(condition):
    """Wait for something that another thread brings about."""
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)


def once(emulator, start, fault):
    """Pass the next command that begins with ``start`` through ``fault``."""
    pending = [fault]
    emulator.intercept = lambda c: pending.pop()(c) if pending and str(c).startswith(start) else c


def at_command(emulator, number, fault):
    """Pass command ``number``, counted from 0, through ``fault``. Returns the growing list of commands."""
    seen = []

    def intercept(command):
        seen.append(command)
        return fault(command) if len(seen) == number + 1 else command

    emulator.intercept = intercept
    return seen


def drop(command):
    raise ConnectionError


def ignore(command):
    return None
