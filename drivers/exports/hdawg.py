"""The Zurich Instruments HDAWG: a SeqC program, its waveforms in the instrument's own format, and its settings."""

import json
import math
from collections.abc import Iterator
from itertools import count
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers.contract import GATE, TRIGGER, AwgSettings, Playlist, Segment, TriggerSource
from drivers.exports.exporter import Export, Exporter, Grid, filled
from drivers.exports.shots import rest_samples, runs_of

_FULL_SCALE_WORD = 32767
_WORD_PER_CODE = 2
"""A marker takes the lowest of its channel's 16 bits, so only even words are used."""
_GRANULARITY, _MIN_LENGTH = 16, 32
_CACHE_PER_WAVE = 2048
"""The most that one waveform takes of the cache. The cache is in pages, so a shorter waveform may save nothing."""
_MAX_DIVIDER = 13
"""The rate is the clock's over 2ⁿ, with n up to this."""
_LONGEST = 2**30
"""The count at which a silence or a loop is split. The compiler wraps counts from 2³¹ on, some without a message."""
_IDLE_SAMPLES = 64
"""The length of the waveform that is looped between shots where ``playZero`` cannot serve."""
_INSTRUCTIONS_PER_WAVE, _INSTRUCTIONS_PER_STEP, _INSTRUCTIONS_PER_LINE = 3, 8, 3
"""Upper bounds, found with the maker's compiler: to fetch a waveform, for a step, and for one line of the program."""
_MARKER_BITS, _MARKER_SOURCES = (0, 2), (4, 6)
"""Marker 1 of a core's first and second output: its bit in the marker word, and its number as a source."""

_Volts = Annotated[float, Field(gt=0, strict=True)]


class Hdawg(Exporter):
    """An HDAWG4 or HDAWG8. One core plays I and Q, with the gate beside I and the digitiser's trigger beside Q."""

    model: ClassVar[str] = "zi-hdawg"
    title: ClassVar[str] = "Zurich Instruments HDAWG"
    software: ClassVar[str] = "LabOne"
    no_spare_marker: ClassVar[str] = "the gate and the trigger take both marker outputs of the core"
    guarded: ClassVar[tuple[str, ...]] = ("ranges_volts", "share_of_range", "play_zero", "holds_idle_codes")
    wiring: ClassVar[tuple[str, ...]] = ("i_channel", "q_channel", "trigger_level_volts", "trigger_slope")

    share_of_range: float = Field(
        default=0.5, gt=0, le=1, description="The peak output over the range: 0.5 into 50 ohm, and 1 with no load."
    )
    ranges_volts: tuple[_Volts, ...] = Field(
        default=(0.2, 0.4, 0.6, 0.8, 1.0, 2.0, 3.0, 4.0, 5.0), min_length=1, strict=False, description="Output ranges."
    )
    max_clock_hz: float = Field(default=2.4e9, gt=0, description="The fastest sample clock.")
    min_clock_hz: float = Field(
        default=1e8, gt=0, description="Unconfirmed: the slowest sample clock. Lower rates divide it by a power of 2."
    )
    play_zero: bool = Field(
        default=True,
        description="Unconfirmed: playZero gives 0 V and low markers. If false, silences are looped waveforms.",
    )
    holds_idle_codes: bool = Field(
        default=True, description="Unconfirmed: the outputs hold a mixer's offsets while they wait for a trigger."
    )
    memory_samples: int = Field(
        default=2**26, ge=_MIN_LENGTH, description="Waveform memory. The option ME has eight times as much."
    )
    cache_samples: int = Field(
        default=2**18, ge=2 * _CACHE_PER_WAVE, description="The FPGA's cache. Beyond it, playback can have gaps."
    )
    max_instructions: int = Field(default=2**14, ge=64, description="The length of the compiled program.")

    @property
    def rates_hz(self) -> tuple[float, float]:
        return self.min_clock_hz / 2**_MAX_DIVIDER, self.max_clock_hz

    @property
    def full_scales_volts(self) -> tuple[float, ...]:
        return tuple(sorted(self.share_of_range * volts for volts in self.ranges_volts))

    def _grid(self, full_scale_volts: float) -> Grid:
        max_code = _FULL_SCALE_WORD // _WORD_PER_CODE
        return Grid(
            max_code=max_code,
            range_volts=full_scale_volts * max_code * _WORD_PER_CODE / _FULL_SCALE_WORD,
            granularity=_GRANULARITY,
            min_length=_MIN_LENGTH,
            memory_samples=self.memory_samples - _IDLE_SAMPLES,
            max_segments=self.cache_samples // _CACHE_PER_WAVE - 1,  # one place is kept for the idle waveform
            max_steps=self.max_instructions // (2 * _INSTRUCTIONS_PER_STEP),  # half is left for all but the steps
            loops_shots=True,
        )

    def _problems(self, settings: AwgSettings, sample_rate_hz: float) -> Iterator[str]:
        if (settings.i_channel - 1) // 2 != (settings.q_channel - 1) // 2:
            yield (
                f"q_channel is {settings.q_channel} and i_channel is {settings.i_channel}, but one core of the "
                f"{self.model} must play both; use outputs 1 and 2, 3 and 4, 5 and 6, or 7 and 8"
            )
        if sample_rate_hz * 2 ** self._divider(sample_rate_hz) > self.max_clock_hz:
            yield f"sample_rate_hz is {sample_rate_hz:g}, which no clock of the {self.model} gives by halving"

    def _divider(self, sample_rate_hz: float) -> int:
        return max(0, math.ceil(math.log2(self.min_clock_hz / sample_rate_hz)))

    def _write(self, playlist: Playlist, settings: AwgSettings, trigger: TriggerSource) -> Export:
        external = trigger == "external"
        if external and any(playlist.idle_codes) and not self.holds_idle_codes:
            raise self._refusal(
                "it rests on the mixer's offsets between shots, and the profile fact holds_idle_codes is false; "
                'set awg.trigger = "internal", or null the mixer with a DC supply'
            )
        program = _Program(playlist, self.play_zero)
        number = count(1)
        for shots, repeats in runs_of(playlist):
            first = len(program.lines)
            for shot in shots:
                program.lines += [f"// Shot {next(number)}", *["waitWave();", "waitDigTrigger(1);"] * external]
                for index, plays in shot.steps:
                    program.play(playlist.segments[index], plays)
                if not external:
                    program.rest(rest_samples(playlist, shot, _GRANULARITY, _MIN_LENGTH))
            if repeats > 1:
                program.lines[first:] = [
                    f"repeat ({repeats}) {{",
                    *(f"  {line}" for line in program.lines[first:]),
                    "}",
                ]
        if program.instructions > self.max_instructions:
            raise self._refusal(
                f"it may take {program.instructions} instructions, and the profile fact max_instructions is "
                f"{self.max_instructions}; use fewer shots or fewer different delays"
            )
        i_first, setup = settings.i_channel < settings.q_channel, self._setup(playlist, settings, external)
        files = {
            "program.seqc": program.text().encode(),
            **{f"waves/{index}.bin": _vector(wave, i_first) for wave, index in program.waves.items()},
            "settings.json": json.dumps(setup | {"waves": len(program.waves)}, indent=1).encode(),
            "load.py": filled("zi-hdawg-load.txt").encode(),
        }
        pacing = "Each shot waits for trigger input {}." if external else "The shots then repeat with no trigger."
        instructions = self._instructions(
            i=settings.i_channel,
            q=settings.q_channel,
            core=(settings.i_channel + 1) // 2,
            pacing=pacing.format(min(settings.i_channel, settings.q_channel)),
        )
        return Export(files, instructions)

    def _setup(self, playlist: Playlist, settings: AwgSettings, external: bool) -> dict[str, object]:
        """The core, its clock, and every node that alters the output, in the order in which they are set."""
        core, divider = (settings.i_channel - 1) // 2, self._divider(playlist.sample_rate_hz)
        awg, clock_hz = f"awgs/{core}", float(playlist.sample_rate_hz * 2**divider)
        nodes: dict[str, float] = {f"sigouts/{2 * core}/on": 0, f"sigouts/{2 * core + 1}/on": 0, f"{awg}/enable": 0}
        nodes |= {"system/awg/channelgrouping": 0, "system/clocks/sampleclock/freq": clock_hz}
        nodes |= {f"{awg}/time": divider, f"{awg}/single": 1}
        for side, output in enumerate((2 * core, 2 * core + 1)):
            nodes |= {
                f"sigouts/{output}/direct": 0,
                f"sigouts/{output}/range": round(self._full_scale(playlist.range_volts) / self.share_of_range, 9),
                f"sigouts/{output}/offset": 0.0,
                f"sigouts/{output}/delay": 0.0,
                f"sigouts/{output}/filter": 0,
                f"sigouts/{output}/precompensation/enable": 0,
                f"sines/{output}/enables/0": 0,
                f"sines/{output}/enables/1": 0,
                f"{awg}/outputs/{side}/modulation/mode": 0,
                f"{awg}/outputs/{side}/amplitude": 1.0,
                f"{awg}/outputs/{side}/gains/{side}": 1.0,
                f"{awg}/outputs/{side}/hold": int(any(playlist.idle_codes)),
                f"triggers/out/{output}/source": _MARKER_SOURCES[side],
            }
        if external:
            nodes[f"{awg}/auxtriggers/0/channel"] = 2 * core
            nodes[f"{awg}/auxtriggers/0/slope"] = 2 if settings.trigger_slope == "falling" else 1
            if settings.trigger_level_volts is not None:
                nodes[f"triggers/in/{2 * core}/level"] = settings.trigger_level_volts
        return {"core": core, "clock_hz": clock_hz, "nodes": nodes}


class _Program:
    """The body of a SeqC program's endless loop, and the index of each waveform that it plays."""

    def __init__(self, playlist: Playlist, play_zero: bool) -> None:
        self.lines: list[str] = []
        self.waves: dict[Segment, int] = {}
        i, q = (np.full(_IDLE_SAMPLES, code, np.int16) for code in playlist.idle_codes)
        self._idle = Segment(i, q, np.zeros(_IDLE_SAMPLES, np.uint8))
        candidates = (self._idle, *playlist.segments) if play_zero else ()
        self._silent = {one for one in candidates if not (one.i.any() or one.q.any() or one.markers.any())}

    @property
    def instructions(self) -> int:
        """An upper bound on the compiled length. The lines that declare and loop count as three more waveforms."""
        lines = sum(1 + line.count("repeat") for line in self.lines if "//" not in line)
        return _INSTRUCTIONS_PER_LINE * lines + _INSTRUCTIONS_PER_WAVE * (len(self.waves) + 3)

    def play(self, segment: Segment, plays: int) -> None:
        if segment in self._silent:
            self._zeros(len(segment.i) * plays)
        else:
            index = self.waves.setdefault(segment, len(self.waves))
            self._repeat(f"playWave(1, wa{index}, 2, wb{index});", plays)

    def rest(self, samples: int) -> None:
        if samples and self._idle in self._silent:
            self._zeros(samples)
        elif samples:
            self.play(self._idle, -(-samples // _IDLE_SAMPLES))

    def text(self) -> str:
        declarations = [
            line
            for wave, index in self.waves.items()
            for line in (
                *(f"wave w{side}{index} = placeholder({len(wave.i)}, true, false);" for side in "ab"),
                f"assignWaveIndex(1, wa{index}, 2, wb{index}, {index});",
            )
        ]
        return "\n".join([*declarations, "", "while (true) {", *(f"  {line}" for line in self.lines), "}", ""])

    def _zeros(self, samples: int) -> None:
        whole, left = divmod(samples - _MIN_LENGTH, _LONGEST)
        self._repeat(f"playZero({_LONGEST});", whole)
        self._repeat(f"playZero({left + _MIN_LENGTH});", 1)

    def _repeat(self, statement: str, count: int) -> None:
        outer, left = divmod(count, _LONGEST)
        if outer:
            self._repeat(f"repeat ({_LONGEST}) {{ {statement} }}", outer)
        if left:
            self.lines.append(statement if left == 1 else f"repeat ({left}) {{ {statement} }}")


def _vector(segment: Segment, i_first: bool) -> bytes:
    """Three little-endian words for each sample: the core's first output, its second, and the markers."""
    words = np.zeros((len(segment.i), 3), "<i2")
    outputs = [(segment.i, GATE), (segment.q, TRIGGER)]
    for side, (codes, marker) in enumerate(outputs if i_first else outputs[::-1]):
        words[:, side] = codes * _WORD_PER_CODE
        words[:, 2] |= (segment.markers & marker) // marker << _MARKER_BITS[side]
    return words.tobytes()
