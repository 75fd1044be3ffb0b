"""The waveform and sequence lists of a Tektronix AWG5200 or AWG70000."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.contract import AwgProfile
from drivers.emulators.faults import Faults
from drivers.emulators.scpi import params
from drivers.emulators.scpi.params import Param, integer, keyword, numbered
from drivers.emulators.scpi.status import Code, ScpiError, quote
from drivers.emulators.scpi.table import CommandTable
from drivers.emulators.tek_waveforms import NamedList, read_rows, rows_to_write

INPUTS = ("ATRigger", "BTRigger", "ITRigger")

_STEP = "SLISt:SEQuence:STEP<n>"
_MAX_TRACKS = 8


@dataclass(eq=False)
class FloatWaveform:
    """Rows of bytes as they came over the wire: four for a sample's level, and one for its markers."""

    name: str
    data: NDArray[np.uint8]
    marks: NDArray[np.uint8]

    def __len__(self) -> int:
        return len(self.data)

    def levels(self) -> NDArray[np.float32]:
        """The samples, from -1 to 1."""
        return self.data.view("<f4")[:, 0]


@dataclass
class Step:
    """One step of a sequence, with the instrument's defaults."""

    tracks: dict[int, FloatWaveform] = field(default_factory=dict)
    repeat: int | str = "ONCE"
    wait: str = "OFF"
    jump: str = "OFF"
    go_to: int | str = "NEXT"


@dataclass(eq=False)
class Sequence:
    """A named sequence, with one track for each channel that it feeds."""

    name: str
    tracks: int
    steps: list[Step]

    def __len__(self) -> int:
        return len(self.steps)


class Lists:
    """The waveform list and the sequence list. Both count their entries from 1."""

    def __init__(self, profile: AwgProfile, faults: Faults) -> None:
        self._profile = profile
        self._faults = faults
        count = 2 * profile.max_segments
        self.waveforms = NamedList[FloatWaveform]("waveform", count, profile.channels * profile.memory_samples)
        self.sequences = NamedList[Sequence]("sequence", count, 16 * profile.max_steps)

    def add_waveform_commands(self, table: CommandTable) -> None:
        """Add the commands under ``WLISt``."""
        profile, waveforms = self._profile, self.waveforms
        table.add("WLISt:SIZE?", lambda: len(waveforms.listed))
        table.add("WLISt:NAME?", lambda index: waveforms.name_at(index, 1))
        table.add("WLISt:LIST?", lambda: quote(",".join(waveform.name for waveform in waveforms.listed)))
        table.add("WLISt:WAVeform:LMINimum?", lambda: profile.min_length)
        table.add("WLISt:WAVeform:LMAXimum?", lambda: profile.memory_samples)
        table.add("WLISt:WAVeform:GRANularity?", lambda: profile.granularity)
        table.add("WLISt:WAVeform:NEW", self._new_waveform)
        table.add("WLISt:WAVeform:LENGth?", lambda name: len(waveforms.find(name)))
        table.add("WLISt:WAVeform:DATA", self._write_levels)
        table.add("WLISt:WAVeform:DATA?", self._read_levels)
        table.add("WLISt:WAVeform:MARKer:DATA", self._write_marks)
        table.add("WLISt:WAVeform:MARKer:DATA?", self._read_marks)

    def add_sequence_commands(self, table: CommandTable) -> None:
        """Add the commands under ``SLISt``."""
        profile, sequences, step = self._profile, self.sequences, self._step
        table.add("SLISt:SIZE?", lambda: len(sequences.listed))
        table.add("SLISt:NAME?", lambda index: sequences.name_at(index, 1))
        table.add("SLISt:SEQuence:STEP:MAX?", lambda: profile.max_steps)
        table.add("SLISt:SEQuence:STEP:RCOunt:MAX?", lambda: profile.max_loops)
        table.add("SLISt:SEQuence:NEW", self._new_sequence)
        table.add("SLISt:SEQuence:LENGth?", lambda name: len(sequences.find(name)))
        table.add("SLISt:SEQuence:TRACk?", lambda name: sequences.find(name).tracks)
        table.add(f"{_STEP}:TASSet<n>:WAVeform", self._assign)
        table.add(f"{_STEP}:TASSet<n>?", self._assigned)
        table.add(f"{_STEP}:RCOunt", self._set_repeat)
        table.add(f"{_STEP}:GOTO", self._set_go_to)
        table.add(f"{_STEP}:WINPut", lambda k, name, p: setattr(step(k, name), "wait", keyword(p, "OFF", *INPUTS)))
        table.add(f"{_STEP}:EJINput", lambda k, name, p: setattr(step(k, name), "jump", keyword(p, "OFF", *INPUTS)))
        table.add(f"{_STEP}:RCOunt?", lambda k, name: step(k, name).repeat)
        table.add(f"{_STEP}:GOTO?", lambda k, name: step(k, name).go_to)
        table.add(f"{_STEP}:WINPut?", lambda k, name: step(k, name).wait)
        table.add(f"{_STEP}:EJINput?", lambda k, name: step(k, name).jump)

    def playable(self, name: Param) -> FloatWaveform:
        """The named waveform, if its length allows it to play."""
        waveform, profile = self.waveforms.find(name), self._profile
        if len(waveform) < profile.min_length or len(waveform) % profile.granularity:
            raise ScpiError(Code.SETTINGS_CONFLICT, f"a waveform of {len(waveform)} samples cannot be played")
        return waveform

    def _new_waveform(self, name: Param, size: Param) -> None:
        length = integer(size, 1, self._profile.memory_samples)
        text = self.waveforms.vacancy(name, length)
        self._faults.allocate(length)
        self.waveforms.add(FloatWaveform(text, np.zeros((length, 4), np.uint8), np.zeros((length, 1), np.uint8)))

    def _write_levels(self, name: Param, first: Param, second: Param | None = None, third: Param | None = None) -> None:
        place, rows = rows_to_write(self.waveforms.find(name).data, first, second, third)
        levels = rows.view("<f4")
        if levels.size and not -1 <= levels.min() <= levels.max() <= 1:
            raise ScpiError(Code.DATA_OUT_OF_RANGE, "a sample is outside -1 to 1")
        place[:] = rows
        self._faults.touch(place.view("<f4"))

    def _write_marks(self, name: Param, first: Param, second: Param | None = None, third: Param | None = None) -> None:
        place, rows = rows_to_write(self.waveforms.find(name).marks, first, second, third)
        place[:] = rows
        self._faults.touch(place)

    def _read_levels(self, name: Param, start: Param | None = None, size: Param | None = None) -> bytes:
        rows = read_rows(self.waveforms.find(name).data, start, size)
        self._faults.touch(rows.view("<f4"))
        return rows.tobytes()

    def _read_marks(self, name: Param, start: Param | None = None, size: Param | None = None) -> bytes:
        rows = read_rows(self.waveforms.find(name).marks, start, size)
        self._faults.touch(rows)
        return rows.tobytes()

    def _new_sequence(self, name: Param, steps: Param, tracks: Param = "1") -> None:
        count, width = integer(steps, 1, self._profile.max_steps), integer(tracks, 1, _MAX_TRACKS)
        self.sequences.add(Sequence(self.sequences.vacancy(name, count), width, [Step() for _ in range(count)]))

    def _step(self, k: int, name: Param) -> Step:
        return numbered(self.sequences.find(name).steps, k, "step")

    def _assign(self, k: int, track: int, name: Param, waveform: Param) -> None:
        numbered(range(self.sequences.find(name).tracks), track, "track")
        self._step(k, name).tracks[track] = self.playable(waveform)

    def _assigned(self, k: int, track: int, name: Param) -> str:
        numbered(range(self.sequences.find(name).tracks), track, "track")
        waveform = self._step(k, name).tracks.get(track)
        return quote("" if waveform is None else waveform.name)

    def _set_repeat(self, k: int, name: Param, count: Param) -> None:
        self._step(k, name).repeat = params.keyword_or_integer(count, self._profile.max_loops, "ONCE", "INFinite")

    def _set_go_to(self, k: int, name: Param, target: Param) -> None:
        last = len(self.sequences.find(name))
        self._step(k, name).go_to = params.keyword_or_integer(target, last, "FIRSt", "NEXT", "LAST", "END")
