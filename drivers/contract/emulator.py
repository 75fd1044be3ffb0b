"""What every emulator offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

FAULTS: tuple[str, ...] = ("stall", "late", "drop", "memory_full", "error", "corrupt", "power_cycle", "slow_run")
"""The kinds of fault that `Emulator.inject` takes."""


@dataclass(frozen=True, eq=False)
class Playback:
    """What the connectors would put out during one cycle, with its shots end to end and its loops unrolled.

    Attributes:
        sample_rate_hz: The rate of the AWG's clock.
        i_volts: The I output, with shape (samples,), like the next three.
        q_volts: The Q output.
        gate: The amplifier's gate.
        trigger: The digitiser's trigger.
        shot_starts: The indices of the samples at which the AWG waits for a trigger.
        trigger_period_s: The internal timer's period, or None if the triggers come from outside.
        waiting_volts: The I and Q outputs while the AWG waits for the cycle's first trigger.
        protect: The spare marker, which protects the receiver, with shape (samples,).
    """

    sample_rate_hz: float
    i_volts: NDArray[np.float64]
    q_volts: NDArray[np.float64]
    gate: NDArray[np.bool_]
    trigger: NDArray[np.bool_]
    shot_starts: tuple[int, ...] = (0,)
    trigger_period_s: float | None = None
    waiting_volts: tuple[float, float] = (0.0, 0.0)
    protect: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))


class Emulator(ABC):
    """An emulated AWG that serves SCPI on a loopback socket. Any thread may inspect it."""

    @property
    @abstractmethod
    def resource(self) -> str:
        """The VISA address to connect to."""

    @property
    @abstractmethod
    def emitting(self) -> bool:
        """Whether it is running, or waiting for a trigger, with any output on."""

    @property
    @abstractmethod
    def memory_used(self) -> int:
        """Samples loaded on the fullest channel. A waveform counts once, however often it plays."""

    @property
    @abstractmethod
    def log(self) -> tuple[str, ...]:
        """The most recent commands, oldest first. A block appears as its size only."""

    @abstractmethod
    def playback(self, *, channels: tuple[int, int] | None = None) -> Playback:
        """What one cycle of triggers would play once started, whatever the state of the outputs now.

        Args:
            channels: The channels of I and Q. They default to the settings of the driver that started this
                emulator, or else to 1 and 2.

        Raises:
            NotLoaded: The channels have nothing to play, or the sequence would never end.
        """

    @abstractmethod
    def loops(self, *, channels: tuple[int, int] | None = None) -> list[list[tuple[Playback, int]]]:
        """``playback`` without the unrolling: for each shot, its pieces and how often each plays.

        A piece that plays in several places is the same object in each.
        """

    @abstractmethod
    def inject(
        self, kind: str, *, after_commands: int = 0, in_block: bool = False, delay_s: float = 60.0, repeat: bool = False
    ) -> None:
        """Let ``after_commands`` commands pass, then strike at the first that ``kind`` can affect.

        ===========  =================================================================================
        stall        The connection is neither read nor answered any more. New connections are served
        late         A query is carried out, but its reply is held back for ``delay_s``
        drop         The connection closes, part of the way through a block or a reply if there is one
        memory_full  A new waveform is refused for want of memory
        error        A command that is no query is refused, and an error is queued
        corrupt      One stored sample changes, among those being written or read
        power_cycle  Every connection closes, memory is lost and the settings are reset
        slow_run     The run command takes ``delay_s``, and no stop cancels it. On an AWG5200 or
                     AWG70000 every other command waits for it, whichever connection sent it
        ===========  =================================================================================

        ``in_block`` waits for a command that carries a block. A fault strikes once, or with ``repeat``
        at every chance until ``clear_faults``.
        """

    @abstractmethod
    def clear_faults(self) -> None:
        """Forget the faults that are waiting, send late replies, end slow runs, and close stalled connections."""

    @abstractmethod
    def close(self) -> None:
        """Drop every connection and stop serving. A second call does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()
