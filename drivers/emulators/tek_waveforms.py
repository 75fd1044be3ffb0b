"""The waveform list of a Tektronix AWG5000, and its two sample formats."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.emulators import params
from drivers.emulators.faults import Faults
from drivers.emulators.params import Param
from drivers.emulators.status import Code, ScpiError, quote

FULL_SCALE = 8191

_SAMPLE_BYTES = {"INT": 2, "REAL": 5}


@dataclass(eq=False)
class Waveform:
    """Samples as they came over the wire, one row of bytes each."""

    name: str
    kind: str
    data: NDArray[np.uint8]

    def __len__(self) -> int:
        return len(self.data)

    def codes(self) -> NDArray[np.float64]:
        """Signed DAC codes, 0 for zero volts."""
        if self.kind == "REAL":
            return np.rint(_real_levels(self.data) * FULL_SCALE)
        return self.data[:, 0] + 256.0 * (self.data[:, 1] % 64) - FULL_SCALE

    def marker(self, number: int) -> NDArray[np.bool_]:
        """In both formats, markers 1 and 2 are bits 6 and 7 of a sample's last byte."""
        return (self.data[:, -1] & (0x40, 0x80)[number - 1]).astype(np.bool_)


class WaveformList:
    """Named waveforms, within limits on their number, each one's length and their total length."""

    def __init__(self, max_count: int, max_length: int, max_total: int, faults: Faults) -> None:
        self._faults = faults
        self._max_count = max_count
        self._max_length = max_length
        self._free = max_total
        self._by_name: dict[str, Waveform] = {}
        self.listed: list[Waveform] = []

    def find(self, name: Param) -> Waveform:
        text = params.string(name)
        if text not in self._by_name:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, f"no waveform is named {text}")
        return self._by_name[text]

    def name_at(self, index: Param) -> str:
        return quote(self.listed[params.integer(index, 0, len(self.listed) - 1)].name)

    def new(self, name: Param, size: Param, kind: Param) -> None:
        """Unwritten samples are zero bytes, which in the INTEGER format is negative full scale."""
        text = params.string(name)
        length = params.integer(size, 1, self._max_length)
        form = params.keyword(kind, "INTeger", "REAL")
        if not text or text in self._by_name:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, f"the name {text!r} is empty or taken")
        if len(self.listed) >= self._max_count:
            raise ScpiError(Code.OUT_OF_MEMORY, f"the list already holds {self._max_count} waveforms")
        self._faults.allocate(length)
        if length > self._free:
            raise ScpiError(Code.OUT_OF_MEMORY, f"{length} samples asked for, {self._free} free")
        self._by_name[text] = Waveform(text, form, np.zeros((length, _SAMPLE_BYTES[form]), np.uint8))
        self.listed.append(self._by_name[text])
        self._free -= length

    def remove(self, waveform: Waveform) -> None:
        self.listed.remove(self._by_name.pop(waveform.name))
        self._free += len(waveform)

    def clear(self) -> None:
        self._free += sum(map(len, self.listed))
        self._by_name.clear()
        self.listed.clear()

    def write(self, name: Param, first: Param, second: Param | None = None, third: Param | None = None) -> None:
        """``name[,start[,size]],block``, with start and size in samples."""
        waveform = self.find(name)
        *place, last = (param for param in (first, second, third) if param is not None)
        payload = params.block(last)
        width = _SAMPLE_BYTES[waveform.kind]
        start = params.integer(place[0], 0, len(waveform) - 1) if place else 0
        size = params.integer(place[1], 1, len(waveform)) if len(place) > 1 else len(payload) // width
        if len(payload) != size * width:
            raise ScpiError(Code.INVALID_BLOCK_DATA, f"{len(payload)} bytes are not {size} samples of {width}")
        if start + size > len(waveform):
            raise ScpiError(Code.TOO_MUCH_DATA, f"{waveform.name} ends after {len(waveform)} samples")
        rows = np.frombuffer(payload, np.uint8).reshape(size, width)
        if waveform.kind == "REAL" and not np.all(np.abs(_real_levels(rows)) <= 1):
            raise ScpiError(Code.DATA_OUT_OF_RANGE, "a REAL sample is outside -1 to 1")
        waveform.data[start : start + size] = rows
        self._faults.touch(waveform.data[start : start + size])

    def read(self, name: Param, start: Param | None = None, size: Param | None = None) -> bytes:
        waveform = self.find(name)
        first = 0 if start is None else params.integer(start, 0, len(waveform) - 1)
        left = len(waveform) - first
        count = left if size is None else params.integer(size, 1, left)
        self._faults.touch(waveform.data[first : first + count])
        return waveform.data[first : first + count].tobytes()


def _real_levels(rows: NDArray[np.uint8]) -> NDArray[np.float64]:
    with np.errstate(invalid="ignore"):  # a client's bytes may spell a signalling NaN
        return np.frombuffer(rows[:, :4].tobytes(), "<f4").astype(np.float64)
