"""What Tektronix's AWG families share: run control, channels and a list of named waveforms."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from drivers.awg.scpi_awg import NAME_PREFIX, ScpiAwg
from drivers.contract import GATE, PROTECT, TRIGGER, Segment
from drivers.visa import Scpi, Setting

MAX_LISTED = 1_000_000  # above the length of any list

_OURS = re.compile(f'"{NAME_PREFIX}([0-9a-f]{{8}})_')


class TekAwg(ScpiAwg):
    """A Tektronix AWG. All its channels share one run state, so those that are not in use are kept switched off."""

    vendors = ("TEKTRONIX",)
    run_command = "AWGC:RUN"
    stop_command = "AWGC:STOP"

    @abstractmethod
    def _waveforms(self, scpi: Scpi) -> list[str]:
        """The names in the waveform list, in quotes."""

    def _markers(self) -> list[tuple[int, int]]:
        """The channel and the number of the gate, of the digitiser's trigger and, if it is wired, of the protection."""
        i, q = self._iq
        return [(i, 1), (i, 2)] + [(q, 1)] * self._settings.protect_marker

    def _marker_arrays(self, segment: Segment) -> tuple[NDArray[np.uint8], NDArray[np.uint8] | None]:
        """What the markers of I's and of Q's channel play, with marker 1 in bit 0 and marker 2 in bit 1."""
        if not self._settings.protect_marker:
            return segment.markers, None
        return segment.markers & np.uint8(GATE | TRIGGER), segment.markers // np.uint8(PROTECT)

    def _channels(self) -> int:
        """The last digit of a model's number is its count of channels."""
        match = re.fullmatch(r"AWG[0-9]+([1248])[A-Z]?", self._model)
        return int(match[1]) if match else self._profile.channels

    def _ask_limits(self, scpi: Scpi) -> Mapping[str, object]:
        return {"channels": self._channels()}

    def _is_running(self, scpi: Scpi) -> bool:
        return scpi.query_int("AWGC:RST?", 0, 2) != 0  # 1 is waiting for a trigger

    def _outputs(self, on: bool) -> list[Setting]:
        channels = range(1, self._channels() + 1)
        return [Setting(f"the state of output {n}", f"OUTP{n}:STAT", int(on and n in self._iq)) for n in channels]

    def _loaded_tag(self, scpi: Scpi) -> int | None:
        return next((int(match[1], 16) for name in self._waveforms(scpi) if (match := _OURS.match(name))), None)


def own_name(tag: int, ending: str) -> str:
    """The name of something that belongs to the upload with this ``tag``, in quotes as it is sent and listed."""
    return f'"{NAME_PREFIX}{tag:08x}_{ending}"'


def waveform_name(tag: int, segment: int, part: str) -> str:
    """The quoted name of ``part`` "i" or "q" of a segment."""
    return own_name(tag, f"{int(segment)}{part}")


def listed(scpi: Scpi, node: str, first: int) -> list[str]:
    """The names in the list at ``node``, whose entries are counted from ``first``."""
    count = scpi.query_int(f"{node}:SIZE?", 0, MAX_LISTED)
    return scpi.query_all([f"{node}:NAME? {first + index}" for index in range(count)])


def first_missing(kind: str, wanted: Iterable[str], present: Iterable[str]) -> str | None:
    """A sentence about the first ``wanted`` name that is not ``present``, or None."""
    there = set(present)
    return next((f"{kind} {name} is missing" for name in wanted if name not in there), None)


def delete_ours(scpi: Scpi, command: str, names: Iterable[str]) -> None:
    """Delete those of ``names`` that echodrive made, with ``command``."""
    for name in names:
        if name.startswith(f'"{NAME_PREFIX}'):
            scpi.apply([f"{command} {name}", "*OPC?"], f"deleting {name}")
