"""From what a sequencer would step through on one channel to the samples at its connectors."""

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.contract import Playback
from drivers.emulators.scpi.status import Code, ScpiError

_Piece = TypeVar("_Piece", bound=Sized)
_Scalar = TypeVar("_Scalar", bound=np.generic)

# Shots, each a list of (stored samples, plays).
Cycle = list[list[tuple[_Piece, int]]]


@dataclass(frozen=True)
class Track(Generic[_Scalar]):
    """What one connector plays.

    Attributes:
        cycle: The stored pieces that it steps through.
        decode: Turns a stored piece into volts or marker states.
        held: The index of the cycle's sample that it holds before the first shot, or None if it waits at zero.
    """

    cycle: Cycle[Any]
    decode: Callable[[Any], NDArray[_Scalar]]
    held: int | None = None

    def unrolled(self) -> NDArray[_Scalar]:
        """The samples of the whole cycle."""
        return np.concatenate([np.tile(self.decode(piece), plays) for shot in self.cycle for piece, plays in shot])


@dataclass(frozen=True)
class Tracks:
    """What the five connectors play, still in loops."""

    sample_rate_hz: float
    i_volts: Track[np.float64]
    q_volts: Track[np.float64]
    gate: Track[np.bool_]
    trigger: Track[np.bool_]
    protect: Track[np.bool_]
    trigger_period_s: float | None

    def unrolled(self) -> Playback:
        """The whole cycle, as ``Emulator.playback`` gives it."""
        i, q = self.i_volts.unrolled(), self.q_volts.unrolled()
        gate, trigger, protect = (track.unrolled() for track in (self.gate, self.trigger, self.protect))
        starts = tuple(accumulate(_lengths(self.i_volts.cycle)[:-1], initial=0))
        waiting = _held(i, self.i_volts.held), _held(q, self.q_volts.held)
        return Playback(self.sample_rate_hz, i, q, gate, trigger, starts, self.trigger_period_s, waiting, protect)

    def looped(self) -> list[list[tuple[Playback, int]]]:
        """The pieces of each shot with their plays, as ``Emulator.loops`` gives them."""
        tracks: dict[str, Track[Any]] = {
            name: getattr(self, name) for name in ("i_volts", "q_volts", "gate", "trigger", "protect")
        }
        pieces: dict[tuple[int, ...], Playback] = {}

        def piece_of(steps: Sequence[Sequence[tuple[Any, int]]]) -> Playback:
            """From each track's own steps."""
            key = tuple(number for own in steps for stored, plays in own for number in (id(stored), plays))
            if key not in pieces:
                own_tracks: dict[str, Any] = {
                    n: Track([list(own)], t.decode) for (n, t), own in zip(tracks.items(), steps, strict=True)
                }
                pieces[key] = replace(self, **own_tracks).unrolled()
            return pieces[key]

        shots = []
        for shot in zip(*(track.cycle for track in tracks.values()), strict=True):
            if len({tuple((len(stored), plays) for stored, plays in own) for own in shot}) == 1:
                shots.append(
                    [(piece_of([[(stored, 1)] for stored, _ in step]), step[0][1]) for step in zip(*shot, strict=True)]
                )
            else:  # the channels loop differently, so they can only be set side by side whole
                shots.append([(piece_of(shot), 1)])
        return shots


def require_in_step(i: Cycle[_Piece], q: Cycle[_Piece]) -> None:
    """Raise ScpiError unless I and Q play equally many shots of equal lengths."""
    if _lengths(i) != _lengths(q):
        raise ScpiError(Code.SETTINGS_CONFLICT, "the shots of I and Q differ in number or in length")


def _held(volts: NDArray[np.float64], index: int | None) -> float:
    return 0.0 if index is None else float(volts[index])


def _lengths(cycle: Cycle[_Piece]) -> list[int]:
    return [sum(len(piece) * plays for piece, plays in shot) for shot in cycle]
