"""What every emulator offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Playback:
    """One shot at the connectors, loops unrolled: four arrays of one length."""

    sample_rate_hz: float
    i_volts: NDArray[np.float64]
    q_volts: NDArray[np.float64]
    gate: NDArray[np.bool_]
    trigger: NDArray[np.bool_]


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
    def playback(self) -> Playback:
        """What one trigger would play once started, whatever the state of the outputs now.

        Raises NotLoaded if I and Q have nothing to play, or if the sequence would never end.
        """

    @abstractmethod
    def close(self) -> None:
        """Drop every connection and stop serving. A second call does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()
