"""The lists of a Tektronix AWG, and the two sample formats of an AWG5000."""

from collections.abc import Sized
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.emulators.faults import Faults
from drivers.emulators.scpi import params
from drivers.emulators.scpi.params import Param
from drivers.emulators.scpi.status import Code, ScpiError, quote

FULL_SCALE = 8191

_SAMPLE_BYTES = {"INT": 2, "REAL": 5}

Rows = NDArray[np.uint8]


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


class Named(Sized, Protocol):
    """Something with a name and a length."""

    name: str


_Item = TypeVar("_Item", bound=Named)


class NamedList(Generic[_Item]):
    """Named items, within limits on their number and their total length."""

    def __init__(self, kind: str, max_count: int, max_total: int) -> None:
        self._kind = kind
        self._max_count = max_count
        self._free = max_total
        self._by_name: dict[str, _Item] = {}
        self.listed: list[_Item] = []

    def find(self, name: Param) -> _Item:
        """The item with this name."""
        text = params.string(name)
        if text not in self._by_name:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, f"no {self._kind} is named {text}")
        return self._by_name[text]

    def name_at(self, index: Param, first: int) -> str:
        """The quoted name at ``index``, which counts from ``first``."""
        return quote(self.listed[params.integer(index, first, first + len(self.listed) - 1) - first].name)

    def vacancy(self, name: Param, length: int) -> str:
        """The name's text, if an item of that name and length can be added."""
        text = params.string(name)
        if not text or text in self._by_name:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, f"the name {text!r} is empty or taken")
        if len(self.listed) >= self._max_count:
            raise ScpiError(Code.OUT_OF_MEMORY, f"the list already holds {self._max_count} {self._kind}s")
        if length > self._free:
            raise ScpiError(Code.OUT_OF_MEMORY, f"a length of {length} asked for, {self._free} free")
        return text

    def add(self, item: _Item) -> None:
        """Add an item for which ``vacancy`` has found room."""
        self._by_name[item.name] = item
        self.listed.append(item)
        self._free -= len(item)

    def delete(self, name: Param) -> list[_Item]:
        """Remove the named item, or ``ALL``, and return what went."""
        if not isinstance(name, params.Quoted):
            params.keyword(name, "ALL")
            return self.clear()
        item = self.find(name)
        self.listed.remove(self._by_name.pop(item.name))
        self._free += len(item)
        return [item]

    def clear(self) -> list[_Item]:
        """Remove every item, and return them."""
        gone, self.listed = self.listed, []
        self._by_name.clear()
        self._free += sum(map(len, gone))
        return gone


class WaveformList(NamedList[Waveform]):
    """The waveform list of an AWG5000."""

    def __init__(self, max_count: int, max_length: int, max_total: int, faults: Faults) -> None:
        super().__init__("waveform", max_count, max_total)
        self._max_length = max_length
        self._faults = faults

    def new(self, name: Param, size: Param, kind: Param) -> None:
        """Make a waveform of zero bytes, which in the INTEGER format is negative full scale."""
        length = params.integer(size, 1, self._max_length)
        form = params.keyword(kind, "INTeger", "REAL")
        text = self.vacancy(name, length)
        self._faults.allocate(length)
        self.add(Waveform(text, form, np.zeros((length, _SAMPLE_BYTES[form]), np.uint8)))

    def write(self, name: Param, first: Param, second: Param | None = None, third: Param | None = None) -> None:
        """Store samples. The parameters after the name are ``[start[,size],]block``."""
        waveform = self.find(name)
        place, rows = rows_to_write(waveform.data, first, second, third)
        if waveform.kind == "REAL" and not np.all(np.abs(_real_levels(rows)) <= 1):
            raise ScpiError(Code.DATA_OUT_OF_RANGE, "a REAL sample is outside -1 to 1")
        place[:] = rows
        self._faults.touch(place)

    def read(self, name: Param, start: Param | None = None, size: Param | None = None) -> bytes:
        """The bytes of the samples, all of them by default."""
        rows = read_rows(self.find(name).data, start, size)
        self._faults.touch(rows)
        return rows.tobytes()


def rows_to_write(stored: Rows, *given: Param | None) -> tuple[Rows, Rows]:
    """From ``[start[,size],]block``, counted in samples: the part of ``stored`` to write, and the block's rows."""
    *place, last = (param for param in given if param is not None)
    payload, (length, width) = params.block(last), stored.shape
    start = params.integer(place[0], 0, length - 1) if place else 0
    size = params.integer(place[1], 1, length) if len(place) > 1 else len(payload) // width
    if len(payload) != size * width:
        raise ScpiError(Code.INVALID_BLOCK_DATA, f"{len(payload)} bytes are not {size} samples of {width}")
    if start + size > length:
        raise ScpiError(Code.TOO_MUCH_DATA, f"the waveform ends after {length} samples")
    return stored[start : start + size], np.frombuffer(payload, np.uint8).reshape(size, width)


def read_rows(stored: Rows, start: Param | None, size: Param | None) -> Rows:
    """``size`` rows from ``start`` on. The defaults are the first row and all that follow."""
    first = 0 if start is None else params.integer(start, 0, len(stored) - 1)
    left = len(stored) - first
    return stored[first : first + (left if size is None else params.integer(size, 1, left))]


def _real_levels(rows: NDArray[np.uint8]) -> NDArray[np.float64]:
    with np.errstate(invalid="ignore"):  # a client's bytes may spell a signalling NaN
        return np.frombuffer(rows[:, :4].tobytes(), "<f4").astype(np.float64)
