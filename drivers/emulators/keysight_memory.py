"""One channel of a Keysight M8190A: its segments, its sequence table, and the path through them."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.emulators.cycle import Cycle
from drivers.emulators.faults import Faults
from drivers.emulators.scpi import params
from drivers.emulators.scpi.params import Param, integer
from drivers.emulators.scpi.status import Code, ScpiError

TABLE_ENTRIES = 2**19 - 1
LAST_ID = 2**19  # of a segment
WORD_MAX = 2**32 - 1
MARKER_BITS = 0b11  # of a sample

_WIDTHS = {"WPR": (14, 48), "WSP": (12, 64)}  # the DAC's bits, and the samples in a vector
_MIN_VECTORS, _MIN_IDLE_VECTORS = 5, 10  # in a segment, and in an idle entry
_LINEAR_VECTORS = 257  # must play between two jumps in memory
_ENTRY_WORDS = 6
_BLANK = (0,) * _ENTRY_WORDS
_IDLE, _ENDS, _BEGINS, _MARKED = 31, 30, 28, 24  # bits of an entry's control word
_SEQUENCE_ADVANCE, _SEGMENT_ADVANCE = 20, 16  # where its two fields of four bits begin
_AUTO, _REPEAT = 0, 2  # values of those fields

Words = NDArray[np.int16]


@dataclass(eq=False)
class Segment:
    """Stored sample words, and the name that a client gave them."""

    words: Words
    name: str = ""


@dataclass(frozen=True)
class Entry:
    """A stretch that the sequencer plays. ``segment`` is None for an idle entry."""

    words: Words
    plays: int
    then_waits: bool
    segment: int | None


class Memory:
    """One channel's segments and sequence table. Wherever it appears, ``order`` is NumPy's sign for a byte order."""

    def __init__(self, capacity: int, last_id: int, faults: Faults) -> None:
        self.width = "WSP"
        self.segments: dict[int, Segment] = {}  # in the order in which they lie in memory
        self.table: dict[int, tuple[int, ...]] = {}
        self.sequences: list[int] = []  # lengths of those reserved with SEQuence:DEFine
        self._capacity = capacity
        self._last_id = last_id
        self._faults = faults

    @property
    def bits(self) -> int:
        """The DAC's bits in the present mode."""
        return _WIDTHS[self.width][0]

    @property
    def vector(self) -> int:
        """The samples in a vector. Lengths and offsets are multiples of it."""
        return _WIDTHS[self.width][1]

    @property
    def used(self) -> int:
        """Samples stored."""
        return sum(segment.words.size for segment in self.segments.values())

    def set_width(self, width: Param) -> None:
        """Change the DAC mode. That loses the segments, since the other mode has another granularity."""
        if (chosen := params.keyword(width, "WPRecision", "WSPeed")) != self.width:
            self.width = chosen
            self.segments = {}

    def find(self, number: Param) -> Segment:
        """The segment with this id."""
        if (segment := self.segments.get(integer(number, 1, self._last_id))) is None:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, f"there is no segment {params.show(number)}")
        return segment

    def catalogue(self) -> str:
        """Answer ``TRAC:CAT?`` with pairs of id and length."""
        return ",".join(f"{number},{self.segments[number].words.size}" for number in sorted(self.segments)) or "0,0"

    def define(self, number: Param, length: Param) -> None:
        """Make a segment of zeros."""
        key, size = integer(number, 1, self._last_id), self._vectors(length, _MIN_VECTORS * self.vector, WORD_MAX)
        if key in self.segments:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, f"segment {key} exists")
        self._faults.allocate(size)
        if size > (free := self._capacity - self.used):
            raise ScpiError(Code.OUT_OF_MEMORY, f"{size} samples asked for, {free} free")
        self.segments[key] = Segment(np.zeros(size, np.int16))

    def delete(self, number: Param) -> None:
        """Delete a segment."""
        self.find(number)
        del self.segments[integer(number, 1, self._last_id)]

    def write(self, order: str, number: Param, offset: Param, data: tuple[Param, ...]) -> None:
        """Store samples from ``offset`` on."""
        words = self.find(number).words
        start, values = self._vectors(offset, 0, words.size), _values(data, f"{order}i2")
        if start + values.size > words.size:
            raise ScpiError(Code.TOO_MUCH_DATA, f"the segment ends after {words.size} samples")
        words[start : start + values.size] = values
        self._faults.touch(words[start : start + values.size])

    def read(self, number: Param, offset: Param, length: Param) -> str:
        """Samples as decimal words with commas between them."""
        words = self.find(number).words
        start = self._vectors(offset, 0, words.size)
        part = words[start : start + self._vectors(length, 1, words.size - start)]
        self._faults.touch(part)
        return _decimals()[part.view(np.uint16)].tobytes().translate(None, b"\0")[:-1].decode()

    def write_table(self, order: str, index: Param, data: tuple[Param, ...]) -> None:
        """Store entries of six words each, from ``index`` on."""
        values = _values(data, f"{order}u4")
        if values.size % _ENTRY_WORDS:
            raise ScpiError(Code.MISSING_PARAMETER, f"{values.size} words are no whole number of entries")
        first = integer(index, 0, TABLE_ENTRIES - values.size // _ENTRY_WORDS)
        self.table.update(enumerate(map(tuple, values.reshape(-1, _ENTRY_WORDS).tolist()), first))

    def read_table(self, index: Param, length: Param) -> str:
        """``length`` words of the table from entry ``index`` on, as decimal text."""
        first = integer(index, 0, TABLE_ENTRIES - 1)
        count, odd = divmod(integer(length, _ENTRY_WORDS, _ENTRY_WORDS * (TABLE_ENTRIES - first)), _ENTRY_WORDS)
        if odd:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, "an entry has 6 words")
        return ",".join(str(word) for k in range(first, first + count) for word in self.table.get(k, _BLANK))

    def sequence(self, first: int) -> list[Entry]:
        """The sequence that begins at table index ``first``."""
        control, plays, *_ = self.table.get(first, _BLANK)
        if not control >> _BEGINS & 1:
            raise ScpiError(Code.SETTINGS_CONFLICT, f"no sequence begins at entry {first}")
        if control >> _SEQUENCE_ADVANCE & 15 != _AUTO or plays < 1:
            raise ScpiError(Code.SETTINGS_CONFLICT, "only a sequence that plays and advances by itself is emulated")
        entries: list[Entry] = []
        for index in range(first, TABLE_ENTRIES):
            if index not in self.table:
                break
            entries.append(self._entry(index))
            if self.table[index][0] >> _ENDS & 1:
                self._check_linear_playtime(entries)
                return entries * plays
        raise ScpiError(Code.SETTINGS_CONFLICT, f"the sequence from entry {first} has no end")

    def _entry(self, index: int) -> Entry:
        control, _, plays, fourth, fifth, end = self.table[index]
        if control >> _IDLE:  # idle: a code, held for a number of samples
            if fifth < _MIN_IDLE_VECTORS * self.vector:
                raise ScpiError(Code.SETTINGS_CONFLICT, f"idle entry {index} is under {_MIN_IDLE_VECTORS} vectors long")
            word = np.array((fourth << 16 - self.bits) & 0xFFFF, np.uint16).view(np.int16)
            return Entry(np.broadcast_to(word, fifth), 1, False, None)
        words, advance = self.find(str(fourth)).words[fifth : end + 1], control >> _SEGMENT_ADVANCE & 15
        if advance not in (_AUTO, _REPEAT) or not plays or not words.size:
            raise ScpiError(
                Code.SETTINGS_CONFLICT, f"entry {index} is empty, or advances in a way that is not emulated"
            )
        return Entry(words if control >> _MARKED & 1 else words & ~MARKER_BITS, plays, advance == _REPEAT, fourth)

    def _check_linear_playtime(self, entries: list[Entry]) -> None:
        """The real instrument may just play wrongly. The tail of a sequence is exempt."""
        following, played, at = dict(pairwise(self.segments)), 0, None
        for entry in entries:
            if at is not None and entry.segment not in (None, following.get(at)):
                if played < _LINEAR_VECTORS * self.vector:
                    raise ScpiError(Code.SETTINGS_CONFLICT, f"a jump after a linear playtime of {played} samples")
                played = 0
            played, at = played + entry.words.size, entry.segment or at

    def _vectors(self, param: Param, low: int, high: int) -> int:
        if (samples := integer(param, low, high)) % self.vector:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, f"{samples} is no multiple of {self.vector}")
        return samples


def shots(entries: list[Entry], continuous: bool) -> Cycle[Words]:
    """Cut at the waits. In continuous mode the sequence starts by itself, and begins again after its end."""
    cycle: Cycle[Words] = [[]]
    for entry in entries:
        cycle[-1].append((entry.words, entry.plays))
        if entry.then_waits:
            cycle.append([])
    if continuous and len(cycle) > 1:
        # What comes before the first wait is part of the waiting only if it cannot be told from it.
        untriggered = cycle.pop(0)
        level = entries[-1].words[-1]
        if level & MARKER_BITS or any((words != level).any() for words, _ in untriggered):
            raise ScpiError(Code.SETTINGS_CONFLICT, "the sequence plays before its first trigger")
    return [shot for shot in cycle if shot] or [[(entry.words, entry.plays) for entry in entries]]


@cache
def _decimals() -> NDArray[np.bytes_]:
    """Every word as a signed decimal and a comma, padded with zero bytes."""
    return np.array([f"{word}," for word in (*range(2**15), *range(-(2**15), 0))], "S8")


def _values(data: tuple[Param, ...], dtype: str) -> NDArray[np.integer]:
    """From one block, or from numbers."""
    if not data:
        raise ScpiError(Code.MISSING_PARAMETER, "no data")
    if len(data) == 1 and isinstance(data[0], bytes):
        if len(data[0]) % np.dtype(dtype).itemsize:
            raise ScpiError(Code.INVALID_BLOCK_DATA, f"{len(data[0])} bytes are no whole number of words")
        return np.frombuffer(data[0], dtype)
    limits = np.iinfo(dtype)
    return np.array([integer(value, limits.min, limits.max) for value in data], dtype)
